"""Samplers work in independent rounds, here or in other processes. Their spread is the error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from kakuritu.control.run import Origin
from kakuritu.inference.parallel import Crew
from kakuritu.inference.progress import Progress
from kakuritu.inference.transport import Cargo, pack, require_portable
from kakuritu.model.scope import Scope
from kakuritu.table import weights
from kakuritu.table.sampling import Sampling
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

    def add(self, weight: Weight, value: Any, lucky: bool = True) -> None:
        self.tally.add(weight, value)
        if lucky:
            self.squares = add(self.squares, mul(weight, weight))


# A job plays some rounds of a model. It takes the origin, and something to call as it goes along.
Job = Callable[[Origin, Tick], list[Round]]


def split(samples: int, rounds: int) -> list[int]:
    return [samples // rounds + (index < samples % rounds) for index in range(rounds)]


def play(scope: Scope, jobs: Sequence[Job], crew: Crew | None, bar: Progress) -> list[Round]:
    """The rounds of all the jobs, in order, which is the same wherever they ran."""
    origin = scope.origin(scope.model)
    origin.sampling, origin.kept = True, set()
    if crew:
        cargo = pack(Cargo.of_first_stop(origin))
        results = crew.map(_play_abroad, [(cargo, job) for job in jobs], bar)
        return [played for result in results for played in result]
    rounds: list[Round] = []
    for index, job in enumerate(jobs):

        def tick(share: Callable[[], float], done: int = index) -> None:
            bar.update(lambda: (done + share()) / len(jobs))

        rounds += job(origin, tick if bar else None)
        if rounds[0].is_exact:
            break
    return rounds


def _play_abroad(cargo: Cargo, job: Job) -> list[Round]:
    with Scope(cargo.model) as scope:
        origin = cargo.unload(scope)
        origin.sampling = True
        rounds = job(origin, None)
    for played in rounds:
        require_portable(played.tally)
    return rounds


def pool(rounds: list[Round], has_evidence: bool = True) -> Table[Any]:
    """The mean of the rounds' estimates, each counted by its samples."""
    if rounds[0].is_exact:
        return Table._of(rounds[0].tally)
    samples = sum(played.samples for played in rounds)
    tally, parts = Tally(), []
    squares: Weight = 0
    for played in rounds:
        found = played.tally.weights
        scale: Any = Fraction(played.samples, samples * played.scale)
        if not any(map(weights.is_fraction, found.values())):
            scale = float(scale)
        tally.absorb(played.tally, scale)
        parts.append((played.samples / samples, {key: mul(w, scale) for key, w in found.items()}))
        squares = add(squares, mul(played.squares, mul(scale, scale)))
    evidence = weights.total(tally.weights.values())
    paths = float(div(mul(evidence, evidence), squares)) if squares else math.inf
    sampling = Sampling.of(parts, paths if evidence else 0, has_evidence)
    return Table._of(tally, 0, sampling)
