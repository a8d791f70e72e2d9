"""Samplers work in rounds, here or in other processes. What they found makes the table."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from kakuritu.display.progress import Progress
from kakuritu.inference import options
from kakuritu.inference.parallel.pool import WorkerPool
from kakuritu.inference.parallel.transport import require_portable
from kakuritu.inference.parallel.witnesses import Witness, verify, witnesses
from kakuritu.inference.randomness import Seed, entropy_of
from kakuritu.inference.sampling.rare import RareOptions
from kakuritu.model.level import ModelOrigin
from kakuritu.model.scope import Scope
from kakuritu.table import weights
from kakuritu.table.sampling import FEW_PATHS, Sampling
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, mul

Tick = Callable[[Callable[[], float]], None] | None

_SAMPLES = 1000


@dataclass
class Round:
    """What `samples` samples found."""

    samples: int
    tally: Tally = field(default_factory=Tally)
    squares: Weight = 0  # The sum of the squared weights of the paths that were found by chance.
    lucky: Weight = 0  # And of their weights.
    gambled: Weight = 0  # A variance that no spread shows, if all that was risked was lost.
    # What each half of a walk found: see `shares`. Once closed, an outcome is its tally's position.
    halves: dict[int, dict[Any, Weight]] = field(default_factory=dict)
    is_paired: bool = False
    has_drawn: bool = False  # From a distribution that it could not list.
    rare: RareOptions = field(default_factory=RareOptions)

    @property
    def is_exact(self) -> bool:
        return not self.halves

    def add(self, weight: Weight, value: Any, half: int | None) -> None:
        key = self.tally.add(weight, value)
        if half is not None:
            self.squares = add(self.squares, mul(weight, weight))
            self.lucky = add(self.lucky, weight)
            part = self.halves.get(half) or self.halves.setdefault(half, {})
            part[key] = add(part[key], weight) if key in part else weight

    def close(self, groups: Iterable[int], is_paired: bool) -> None:
        """Keys need not survive the way to another process, but the tally's order does."""
        places = {key: place for place, key in enumerate(self.tally.weights)}
        halves = [2 * group + side for group in groups for side in range(1 + is_paired)]
        parts = {half: self.halves.get(half, {}) for half in halves}
        self.halves = {half: {places[k]: w for k, w in x.items()} for half, x in parts.items()}
        self.is_paired = is_paired

    @staticmethod
    def sum(rounds: list[Round], scales: Sequence[Any] | None = None) -> Round:
        """Of closed rounds. The scales are made floats unless the weights are Fractions."""
        merged = Round(sum(played.samples for played in rounds))
        kinds: set[type] = {type(w) for played in rounds for w in played.tally.weights.values()}
        scales = [x if Fraction in kinds else float(x) for x in scales or ()] or [1] * len(rounds)
        for played, scale in zip(rounds, scales, strict=True):
            merged.tally.absorb(played.tally, scale)
            merged.squares = add(merged.squares, mul(played.squares, mul(scale, scale)))
            merged.gambled = add(merged.gambled, mul(played.gambled, mul(scale, scale)))
            merged.lucky = add(merged.lucky, mul(played.lucky, scale))
            merged.rare.absorb(played.rare, scale)
            merged.is_paired |= played.is_paired
        places = {key: place for place, key in enumerate(merged.tally.weights)}
        for played, scale in zip(rounds, scales, strict=True):
            moved = [places[key] for key in played.tally.weights]
            for half, part in played.halves.items():
                whole = merged.halves.setdefault(half, {})
                for old, weight in weights.scaled(part, scale).items():
                    place = moved[old]
                    whole[place] = add(whole[place], weight) if place in whole else weight
        return merged


# A job plays some rounds of a model. It takes the origin, and something to call as it goes along.
Job = Callable[[ModelOrigin, Tick], list[Round]]


def checked_budget(
    name: str, samples: Any, seconds: Any, seed: Seed
) -> tuple[int | None, float | None, int | None]:
    """The samples, which are None only if there are seconds, and the seed as its entropy."""
    seconds = None if seconds is None else options.positive(seconds, "seconds")
    default = _SAMPLES if seconds is None else None
    samples = default if samples is None else options.whole(samples, "samples")
    entropy = entropy_of(seed)
    if seconds is not None and entropy is None:
        raise ValueError(
            f"Inside a model, {name}(seconds=...) needs a seed: a replay could not repeat "
            "choices whose number depends on the clock."
        )
    return samples, seconds, entropy


def count_rounds(samples: int, least: int) -> int:
    """Large jobs get more rounds, for more workers. It is a multiple of 8, to share out evenly."""
    return max(least, 8 * (math.isqrt(samples) // 256))


def split(samples: int, rounds: int) -> list[int]:
    return [samples // rounds + (index < samples % rounds) for index in range(rounds)]


def play(
    origin: ModelOrigin, jobs: Sequence[Job], pool: WorkerPool | None, bar: Progress
) -> list[Round]:
    """The rounds of all the jobs, in order, which is the same wherever they ran."""
    if pool:
        paths = witnesses(origin)
        tasks = [(paths, index < pool.window, job) for index, job in enumerate(jobs)]
        results = pool.map(origin, _play_in_worker, tasks, bar)
        return [played for result in results for played in result]
    rounds: list[Round] = []
    for index, job in enumerate(jobs):

        def tick(share: Callable[[], float], done: int = index) -> None:
            bar.update(lambda: (done + share()) / len(jobs))

        rounds += job(origin, tick if bar else None)
    return rounds


def _play_in_worker(paths: list[Witness], is_early: bool, job: Job) -> list[Round]:
    verify(paths if is_early else paths[:1])
    continuation = paths[0].path
    with Scope(continuation.model) as scope:
        rounds = job(continuation.origin_in(scope), None)
    for played in rounds:
        require_portable(played.tally)
    return rounds


def estimate(
    scope: Scope, played: Round, sampled: Weight = 1, efforts: Sequence[float] | None = None
) -> Table[Any]:
    """`sampled` is the weight that was left to chance. Halves that are not paired are independent
    estimates, which took these `efforts`.

    If a fair number of samples has not been enough for the errors to be trusted, it warns.
    """
    tally = played.tally
    if played.is_exact:
        return Table._of(tally)
    evidence, paths, one_path = weights.total(tally.weights.values()), 0.0, 1.0
    if evidence:
        weight = div(played.squares, played.lucky) if played.lucky else div(sampled, played.samples)
        one_path = max(float(min(div(weight, evidence), 1)), 1e-100)
        paths = 1 / one_path / float(max(div(played.lucky, evidence), one_path))
        risk = float(min(div(played.gambled, mul(evidence, evidence)), 1))
        one_path = max(one_path, math.sqrt(risk))
    keys = list(tally.weights)
    parts = [{keys[n]: w for n, w in part.items()} for _, part in sorted(played.halves.items())]
    if evidence and not scope.nested and played.samples >= 5 * FEW_PATHS:
        warn_if_unsure(scope, paths, played.rare.suspect(evidence))
    efforts = efforts or [1 / len(parts)] * len(parts)
    sampling = Sampling.of(tally.weights, efforts, parts, paths, one_path, played.is_paired)
    return Table._of(tally, 0, sampling)


def warn_if_unsure(scope: Scope, paths: float, line: Any) -> None:
    if paths < FEW_PATHS:
        scope.session.warn_once(
            "This estimate rests on very few successful paths, so it and its standard errors may "
            "be far off. Take more samples, or try mh_reify."
        )
    elif line is not None:
        scope.session.warn_once(
            f"A rare option of the choice in `{line[0]}`, at line {line[1]}, has hardly been "
            "tried. It could hold much of the evidence, so this estimate and its standard errors "
            "may be far off. Take more samples, or try mh_reify."
        )
