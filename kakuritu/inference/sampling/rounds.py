"""Samplers work in independent rounds, here or in other processes. Their spread is the error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from kakuritu.control.run import Origin
from kakuritu.display.progress import Progress
from kakuritu.inference.parallel.pool import WorkerPool
from kakuritu.inference.parallel.transport import require_portable
from kakuritu.inference.parallel.witnesses import Witness, verify, witnesses
from kakuritu.model.level import SAMPLING
from kakuritu.model.scope import Scope
from kakuritu.table import weights
from kakuritu.table.sampling import FEW_PATHS, Sampling
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, mul

Tick = Callable[[Callable[[], float]], None] | None


@dataclass
class Round:
    """What `samples` samples found. The tally divided by `scale` estimates the exact table."""

    samples: int
    scale: int = 1
    tally: Tally = field(default_factory=Tally)
    squares: Weight = 0  # The sum of the squared weights of the paths that were found by chance.
    is_exact: bool = False
    stuck: dict[Any, Any] = field(default_factory=dict)  # The choices that a chain never changed.

    def add(self, weight: Weight, value: Any, lucky: bool = True) -> None:
        self.tally.add(weight, value)
        if lucky:
            self.squares = add(self.squares, mul(weight, weight))


# A job plays some rounds of a model. It takes the origin, and something to call as it goes along.
Job = Callable[[Origin, Tick], list[Round]]


def count_rounds(samples: int, least: int) -> int:
    """Large jobs get more rounds, for more workers. It is a multiple of 8, to share out evenly."""
    return max(least, 8 * (math.isqrt(samples) // 256))


def split(samples: int, rounds: int) -> list[int]:
    return [samples // rounds + (index < samples % rounds) for index in range(rounds)]


def play(scope: Scope, jobs: Sequence[Job], pool: WorkerPool | None, bar: Progress) -> list[Round]:
    """The rounds of all the jobs, in order, which is the same wherever they ran."""
    origin = scope.origin(scope.model)
    origin.level.abilities, origin.kept = SAMPLING, set()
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
        if rounds[0].is_exact:
            break
    return rounds


def _play_in_worker(paths: list[Witness], is_early: bool, job: Job) -> list[Round]:
    verify(paths if is_early else paths[:1])
    continuation = paths[0].path
    with Scope(continuation.model) as scope:
        origin = continuation.origin_in(scope)
        origin.level.abilities = SAMPLING
        rounds = job(origin, None)
    for played in rounds:
        require_portable(played.tally)
    return rounds


def merge(rounds: list[Round]) -> Round:
    """The mean of the rounds' estimates, each counted by its samples."""
    merged = Round(sum(played.samples for played in rounds))
    for played in rounds:
        scale = _scale(played, merged.samples)
        merged.tally.absorb(played.tally, scale)
        merged.squares = add(merged.squares, mul(played.squares, mul(scale, scale)))
    return merged


def _scale(played: Round, samples: int) -> Any:
    scale = Fraction(played.samples, samples * played.scale)
    return scale if Fraction in set(map(type, played.tally.weights.values())) else float(scale)


def checked(table: Table[Any], samples: float, scope: Scope) -> Table[Any]:
    """The table, with a warning if a fair number of samples came down to a few lucky paths."""
    paths = table._sampling.paths if table._sampling else math.inf
    if not scope.nested and samples >= 10 * FEW_PATHS and 0 < paths < FEW_PATHS / 2:
        scope.session.warn_once(
            "This estimate rests on very few successful paths, so it and its standard errors may "
            "be far off. Take more samples, or try mh_reify."
        )
    return table


def combine(rounds: list[Round], has_evidence: bool = True) -> Table[Any]:
    if rounds[0].is_exact:
        return Table._of(rounds[0].tally)
    merged = merge(rounds)
    evidence = weights.total(merged.tally.weights.values())
    paths = float(div(mul(evidence, evidence), merged.squares)) if merged.squares else math.inf
    parts = [
        (played.samples / merged.samples, _scale(played, merged.samples), played.tally.weights)
        for played in rounds
    ]
    return Table._of(merged.tally, 0, Sampling.of(parts, paths if evidence else 0, has_evidence))
