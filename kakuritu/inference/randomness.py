"""Where a sampler's own randomness comes from: a seed, or the model that called it (§2.4)."""

from __future__ import annotations

import itertools
import numbers
import random
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from kakuritu.distributions.reals import Normal
from kakuritu.errors import brief
from kakuritu.inference.lattice import AXES, Lattice
from kakuritu.model.choices import flip
from kakuritu.model.level import ModelRun, current_model
from kakuritu.model.once import once
from kakuritu.model.questions import Choice, Draw, Equal, weighted
from kakuritu.model.sample import sample
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.table.weights import Weight, div, mul

Seed: TypeAlias = "int | np.random.Generator | None"

_FLOAT = frozenset({float})
_SLIVER = 1e-12
_SEED = (
    "\nA sampler inside the model has no seed, so its draws are the model's own choices. Give it "
    "one, such as seed=0, to make its table a fixed result."
)


def entropy_of(seed: Seed) -> int | None:
    """A seed as an int. None means that the enclosing model is to make the choices."""
    run = current_model()
    if seed is None:
        return None if run else random.SystemRandom().getrandbits(128)
    if isinstance(seed, np.random.Generator):
        if run is None:
            return _next_seed(seed)
        # Every replay advances the generator, as it must if the model made it. If it came from
        # outside, replays get other numbers, so the first run's is the one that counts.
        drawn = run.origin.level.session.sources.allowing_draws(lambda: _next_seed(seed))
        return once(_first, _Hidden(drawn))
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be an int or a numpy.random.Generator, not {brief(seed)}.")
    if seed < 0:
        raise ValueError(f"seed cannot be negative, but it is {seed}.")
    return int(seed)


def _next_seed(generator: np.random.Generator) -> int:
    return int.from_bytes(generator.bytes(16), "little")


class _Hidden(Composite):
    """An argument of `once` that does not tell one call from another."""

    def __init__(self, value: int) -> None:
        self.value = value

    def _parts(self) -> Parts:
        return ()


def _first(hidden: _Hidden) -> int:
    return hidden.value


def randomness_for(entropy: int | None, parent: ModelRun | None, *stream: int) -> Randomness:
    """Each `stream` gets a spawned seed of its own, so that it can run in any process."""
    if entropy is None:
        assert parent is not None
        return _ModelRandomness(parent)
    return Randomness(np.random.SeedSequence(entropy, spawn_key=stream))


class Randomness:
    exact = False  # Whether it is worth keeping Fractions in what is asked.

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._seed = seed
        self._stream = random.Random(int.from_bytes(seed.generate_state(8)[4:].tobytes(), "little"))
        self._uniform = self._stream.random

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self._seed.spawn(1)[0])

    def pick(self, choice: Choice) -> int:
        """An option, in proportion to its weight."""
        if type(choice.weights) is Equal:
            return self.below(len(choice.weights))
        return bisect_right(choice.cumulative or choice.cumulate(), self._uniform())

    def _among(self, weights: Sequence[Weight], total: Weight) -> int:
        if type(weights) is Equal:
            return self.below(len(weights))
        ends = list(itertools.accumulate(self.shares(weights, total, 1)))
        return bisect_right(ends, self._uniform(), 0, len(ends) - 1)

    def answer(self, question: Choice | Draw) -> Any:
        """An answer from the prior."""
        if isinstance(question, Draw):
            return self.draw(question.distribution)
        return question.answers[self.pick(question)]

    def below(self, n: int) -> int:
        return int(self._uniform() * n) if n < 2**20 else self._stream.randrange(n)

    def chance(self, p: Weight) -> bool:
        return self._uniform() < p

    def draw(self, distribution: Any) -> Any:
        return distribution.draw(self.generator)

    def normals(self, count: int) -> Any:
        return self.generator.standard_normal(count)

    def shares(self, masses: Sequence[Weight], total: Weight, budget: Any) -> list[Weight]:
        if type(total) is float or not self.exact:
            budget = float(budget)
        if type(total) is float and 1e-150 < total < 1e150 and _FLOAT.issuperset(map(type, masses)):
            return [budget * (mass / total) for mass in masses]
        return [mul(budget, div(mass, total)) for mass in masses]

    def thin(self, masses: Sequence[Weight], total: Weight, budget: Any) -> list[tuple[int, Any]]:
        """The options to take, each with its share of the budget, by systematic sampling."""
        if not masses or (len(masses) == 1 and budget >= 1):
            return [(0, budget)] if masses else []
        if budget == 1:
            option = self._among(masses, total)
            return [(option, div(masses[option], total))]
        shares = self.shares(masses, total, budget)
        small = [share for share in shares if share < 1]
        picks, point = [], self.offset(small) if small else 0
        for option, share in enumerate(shares):
            if share >= 1:
                picks.append((option, share))
            else:
                point -= share
                if point < 0:
                    picks.append((option, share))
                    point += 1
        return picks

    def lattice(self, count: int) -> Lattice | None:
        return Lattice(count, [self._uniform() for _ in range(AXES)])

    def offset(self, shares: Sequence[Weight]) -> Weight:
        """Where systematic sampling starts, when it lays these shares end to end."""
        return self._uniform()


class _ModelRandomness(Randomness):
    """Each draw is a choice of the enclosing model, so the sampler can itself be enumerated."""

    exact = True

    def __init__(self, parent: ModelRun) -> None:
        self._parent = parent
        parent.origin.level.session.advice = _SEED

    def _among(self, weights: Sequence[Weight], total: Weight) -> int:
        if len(weights) == 1:
            return 0
        if type(weights) is Equal:
            question = Choice("uniform", ("uniform", weights.n), weights, range(weights.n), 1)
        else:
            shares = [div(weight, total) for weight in weights]
            question = weighted("sampler", shares, shares, None)
        return self._parent.host(self._parent.ask, question)  # type: ignore[no-any-return]

    def pick(self, choice: Choice) -> int:
        return self._among(choice.weights, choice.total)

    def below(self, n: int) -> int:
        return self._among(Equal(n), 1)

    def chance(self, p: Weight) -> bool:
        return p >= 1 or self._parent.host(flip, p)

    def draw(self, distribution: Any) -> Any:
        return self._parent.host(sample, distribution)

    def normals(self, count: int) -> Any:
        return np.array([self.draw(Normal()) for _ in range(count)])

    def lattice(self, count: int) -> None:
        return None

    def offset(self, shares: Sequence[Weight]) -> Weight:
        # The picks change only where the offset passes the end of a share. So there are finitely
        # many cases, and any point between two such cuts stands for its case.
        cuts: list[Weight] = [0]
        for cut in sorted(end % 1 for end in itertools.accumulate(shares)):
            margin = _SLIVER if isinstance(cut, float) else 0
            if cuts[-1] + margin < cut < 1 - margin:
                cuts.append(cut)
        spans = list(itertools.pairwise([*cuts, 1]))
        low, high = spans[self._among([high - low for low, high in spans], 1)]
        return (low + high) / 2
