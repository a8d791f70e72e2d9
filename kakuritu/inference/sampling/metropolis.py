"""`mh_reify`: single-site Metropolis-Hastings over the log.

A step changes one choice. The run is replayed up to it, and each later choice reuses the answer
that was given at the same *address* (the lines that led to it, and how many came before it there),
or is drawn afresh. Fresh and dropped choices come from their priors, so they cancel out of the
acceptance ratio. What is left is the evidence, the reused answers, the proposal, and the number of
choices.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from operator import truediv
from time import monotonic
from typing import Any, TypeVar

import numpy as np

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.frames import call_chain
from kakuritu.control.log import Entry, Point
from kakuritu.control.run import FAILED, Origin, Run
from kakuritu.control.server import Stop
from kakuritu.display.progress import Progress
from kakuritu.distributions.light import Beta, Exponential, Gamma, Normal, Uniform
from kakuritu.errors import ZeroEvidenceError
from kakuritu.inference import options
from kakuritu.inference.parallel.pool import pool_for
from kakuritu.inference.randomness import Randomness, Seed, entropy_of, randomness_for
from kakuritu.inference.sampling.convergence import disagreement
from kakuritu.inference.sampling.lookahead import LookaheadPolicy
from kakuritu.inference.sampling.rounds import Round, Tick, combine, play, split
from kakuritu.inference.sampling.walk import Walk
from kakuritu.model.questions import Choice, Draw, Evidence
from kakuritu.model.scope import Scope, check_function, infer
from kakuritu.state.copies import copy_of
from kakuritu.state.equality import key_of
from kakuritu.table import weights
from kakuritu.table.table import Table
from kakuritu.table.weights import Weight, mul

T = TypeVar("T")

_FRESH_TAIL = (
    0.05  # Steps that reuse nothing. Without them, choices that must agree would be stuck.
)
_FROM_PRIOR = 0.08  # Steps that redraw a number, and do not nudge it.
_ORDERED = 8  # A choice with more options than this is nudged too: neighbours are often alike...
_FROM_LIST = 0.4  # ...but not always, so it is redrawn more often.
# A nudge has two humps, so it is seldom too small to matter. Its size is tuned to this acceptance.
_HUMP, _ACCEPTANCE = 0.95, 0.3
_STUCK_STEPS = 20  # For each choice. With fewer, one may keep its answer by mere chance.
_SEARCH_SECONDS, _SEARCH_RUNS = 5.0, 50
_LIGHT = frozenset({Beta, Exponential, Gamma, Normal, Uniform})
_STANDARD = Normal()
_HUMP_WIDTH = math.sqrt(1 - _HUMP**2)


def mh_reify(
    model: Callable[[], T],
    samples: int = 1000,
    *,
    seed: Seed = None,
    burn_in: int | None = None,
    chains: int = 4,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Table[T]:
    """The frequencies of outcomes along Metropolis-Hastings chains. There is no `evidence`.

    The `chains` share the `samples`, and each sample changes one choice. Each chain first takes
    `burn_in` steps that are not counted, in which it tunes its proposals: by default a tenth of
    its samples, and at least 200. The spread of the chains gives `stderr`, and a RuntimeWarning if
    they disagree.

    >>> from kakuritu.distributions import Beta, Exponential, Gamma, Normal, Uniform
    >>> def model():
    ...     mean = sample(Normal(0, 1))
    ...     observe(Normal(mean, 1), 4.0)
    ...     return mean
    >>> round(mh_reify(model, 4000, seed=0).expectation())
    2
    """
    check_function(model, "mh_reify")
    samples, chains = options.whole(samples, "samples"), options.whole(chains, "chains")
    sizes = split(samples, min(chains, samples))
    warm = max(sizes[0] // 10, 200) if burn_in is None else options.whole(burn_in, "burn_in", 0)
    pool, entropy = pool_for(workers, executor), entropy_of(seed)

    def work(scope: Scope) -> Table[T]:
        jobs = [partial(_chain, entropy, number, size, warm) for number, size in enumerate(sizes)]
        with Progress("mh_reify", progress, scope.nested) as bar:
            rounds = play(scope, jobs, pool, bar)
        if entropy is not None and (message := disagreement(rounds)):
            scope.session.warn_once(message)
        return combine(rounds, has_evidence=False)

    return infer((model, "mh", samples, entropy, warm, chains), work)


@dataclass(slots=True)
class _Pick:
    """A choice that a step can change."""

    position: int
    question: Any
    answer: Any
    log_prior: float
    weight: Weight  # The evidence up to and including it.


Address = tuple[Hashable, int]


@dataclass(slots=True)
class _World:
    log: list[Entry]
    addresses: list[Address]
    picks: dict[Address, _Pick]
    log_weight: float
    value: Any
    point: Point | None  # Keeps its records.


class _Rerun:
    """The handler of one proposed run, which goes on from some of the `picks` of an old one."""

    def __init__(
        self, randomness: Randomness, picks: dict[Address, _Pick], reuse: dict[Address, _Pick]
    ):
        self.randomness, self.picks, self.reuse = randomness, picks, reuse
        self.counts: dict[Hashable, int] = dict(picks.keys())
        self.log_ratio = 0.0
        self.script: list[Any] = []  # Answers that are given in advance, last first.

    def __call__(self, run: Run, question: Any) -> Any:
        given = self.script.pop() if self.script else None
        if type(question) is Choice:
            if not question.weights:
                run.abandon()
            run.weight = mul(run.weight, question.total)
            if len(question.weights) == 1:
                return question.answers[0]
            site: Hashable = call_chain(), question.answers
        else:
            name, parameters = question.key
            site = call_chain(), name
            if type(question.distribution) not in _LIGHT:  # An array must keep its size.
                site = site, *(len(x) for x in parameters if type(x) in (list, tuple))
        count = self.counts[site] = self.counts.get(site, -1) + 1
        old = self.reuse.get((site, count))
        if old is None:
            answer = self.randomness.answer(question) if given is None else given[0]
            log_prior = _log_prior(question, answer)
        elif old.question is question or _is_same_draw(old.question, question):
            answer, log_prior = old.answer, old.log_prior
        else:
            answer, log_prior = old.answer, _log_prior(question, old.answer)
            if log_prior == -math.inf:
                run.abandon()
            self.log_ratio += log_prior - old.log_prior
        self.picks[site, count] = _Pick(len(run.log), question, answer, log_prior, run.weight)
        return answer

    def world(self, origin: Origin, log: list[Entry], weight: Weight) -> _World | None:
        run = Run(origin, log, self, weight)
        value = run.execute()
        if value is FAILED:
            return None
        log_weight = weights.log(run.weight)
        return _World(log, list(self.picks), self.picks, log_weight, copy_of(value), run.point)


def _is_same_draw(old: Any, new: Any) -> bool:
    """Only these distributions show all their parameters in the key."""
    return type(new) is Draw and type(new.distribution) in _LIGHT and old.key == new.key


def _log_prior(question: Choice | Draw, answer: Any) -> float:
    if isinstance(question, Draw):
        log_prior = float(question.distribution.log_prob(answer))
        return log_prior if log_prior < math.inf else -math.inf  # A pole has no probability.
    weight = question.weights[question.answers.index(answer)]
    return weights.log(weight) - weights.log(question.total)


class _Chain:
    def __init__(self, origin: Origin, randomness: Randomness, log: list[Entry]) -> None:
        self.origin, self.randomness = origin, randomness
        self.scales: dict[Address, tuple[float, int]] = {}  # With how often each has been tuned.
        rerun = _Rerun(randomness, {}, {})
        rerun.script = [(answer,) for q, answer in reversed(log) if type(q) is not Evidence]
        Run(origin, log, rerun, 1).execute()  # A replay, to check that the model repeats itself.
        world = rerun.world(origin, [], 1)
        assert world is not None
        self.world = world
        self.stuck = dict(world.picks)  # The choices that have kept their first answers.

    def step(self, tune: bool) -> bool:
        """Propose a change, and say whether the world has moved."""
        old, randomness = self.world, self.randomness
        if not old.addresses:
            return False
        index = randomness.below(len(old.addresses))
        address = old.addresses[index]
        pick = old.picks[address]
        fresh_tail = randomness.chance(_FRESH_TAIL)
        from_prior = _FROM_PRIOR if type(pick.question) is Draw else _FROM_LIST
        nudged = not fresh_tail and _is_numeric(pick) and not randomness.chance(from_prior)
        answer = self._nudge(address, pick) if nudged else randomness.answer(pick.question)
        if type(pick.question) is Choice and answer == pick.answer and not fresh_tail:
            return False
        is_possible = type(pick.question) is Draw or answer in pick.question.answers
        log_prior = _log_prior(pick.question, answer) if is_possible else -math.inf
        acceptance, new = 0.0, None
        if log_prior > -math.inf:
            kept = {earlier: old.picks[earlier] for earlier in old.addresses[:index]}
            kept[address] = _Pick(pick.position, pick.question, answer, log_prior, pick.weight)
            rerun = _Rerun(randomness, kept, {} if fresh_tail else old.picks)
            log = [*old.log[: pick.position], (pick.question, answer)]
            new = rerun.world(self.origin, log, pick.weight)
        if new is not None:
            log_ratio = new.log_weight - old.log_weight + rerun.log_ratio
            log_ratio += math.log(len(old.addresses) / len(new.addresses))
            log_ratio += log_prior - pick.log_prior if nudged else 0  # A nudge is symmetric.
            acceptance = math.exp(min(log_ratio, 0))
        if tune and nudged:
            scale, tuned = self.scales[address]
            scale *= math.exp(2 * (acceptance - _ACCEPTANCE) / (tuned + 1) ** 0.4)
            self.scales[address] = scale, tuned + 1
        if new is None or not randomness.chance(acceptance):
            return False
        self.world = new
        for touched in list(self.stuck) if fresh_tail else [address]:
            first, now = self.stuck.get(touched), new.picks.get(touched)
            if first and (now is None or now.answer is not first.answer):
                del self.stuck[touched]
        return True

    def _nudge(self, address: Address, pick: _Pick) -> Any:
        randomness, value = self.randomness, pick.answer
        if address not in self.scales:
            self.scales[address] = self._first_scale(address), 0
        scale = self.scales[address][0]
        if isinstance(value, int):
            return value + (1 + randomness.below(min(int(scale), 2**40) + 1)) * (
                2 * randomness.below(2) - 1
            )
        step = scale * (_HUMP + _HUMP_WIDTH * randomness.draw(_STANDARD))
        step = step if randomness.chance(0.5) else -step
        if isinstance(value, float):
            return value + step
        moved = value.copy()
        step = step if moved.dtype.kind == "f" else round(step)
        moved.flat[randomness.below(moved.size)] += step
        if randomness.chance(0.5):  # Keep the sum, for a draw whose items must add up.
            moved.flat[randomness.below(moved.size)] -= step
        return moved

    def _first_scale(self, address: Address) -> float:
        """That of the same line's last draw, if any. It must not depend on the world."""
        site, count = address
        return self.scales.get((site, count - 1), (1.0,))[0]


def _is_numeric(pick: _Pick) -> bool:
    if type(pick.question) is Choice:
        return len(pick.question.weights) > _ORDERED
    value = pick.answer
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 0 and value.dtype.kind in "fi"
    return isinstance(value, float | int) and not isinstance(value, bool)


def _first_world(origin: Origin, randomness: Randomness) -> list[Entry]:
    """The log of a possible world, found by look-ahead sampling with a growing budget."""
    deadline, runs, policy, budget = monotonic() + _SEARCH_SECONDS, 0, LookaheadPolicy(), 1
    found: list[tuple[Weight, Stop]] = []

    def tick() -> None:
        nonlocal runs
        runs += 1
        if runs > _SEARCH_RUNS and not found and monotonic() > deadline:
            raise ZeroEvidenceError(
                f"mh_reify found no possible world in {_SEARCH_SECONDS:.0f} seconds. The evidence "
                "may be impossible. If it is only unlikely, observe() each part of it where that "
                "part is drawn, in place of one condition() at the end."
            )

    while not found:
        walk = Walk(
            origin, randomness, None, lambda weight, stop, _: found.append((weight, stop)), policy
        )
        walk.run(budget, tick)
        if not found and not walk.by_chance:
            raise ZeroEvidenceError("Every path failed: the evidence is impossible.")
        budget = min(2 * budget, 4096)
    masses = [weight for weight, _ in found]
    return found[randomness.pick(Choice("sampler", None, masses, (), weights.total(masses)))][1].log


def _chain(
    entropy: int | None, number: int, size: int, burn_in: int, origin: Origin, tick: Tick
) -> list[Round]:
    randomness, played = randomness_for(entropy, origin.parent, number), Round(size, scale=size)
    log = _first_world(origin, randomness)

    def walk() -> None:
        chain, tally, key, counted = _Chain(origin, randomness, log), played.tally, None, False
        for done in range(burn_in + size):
            if chain.step(tune=done < burn_in):
                counted = False
            if counted:
                tally.weights[key] += 1
            elif done >= burn_in:
                key, counted = tally.add(1, chain.world.value), True
            if tick is not None:
                tick(partial(truediv, done, burn_in + size))

        if burn_in + size >= _STUCK_STEPS * len(chain.world.picks):
            played.stuck = {address: key_of(pick.answer) for address, pick in chain.stuck.items()}

    on_fresh_stack(walk)
    return [played]
