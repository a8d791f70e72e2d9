"""`sample_reify`: importance sampling with look-ahead (§4)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from kakuritu.inference import options
from kakuritu.inference.parallel.pool import pool_for
from kakuritu.inference.procedure import SAMPLING, Procedure, perform
from kakuritu.inference.randomness import Seed, randomness_for
from kakuritu.inference.sampling.lookahead import LookaheadPolicy
from kakuritu.inference.sampling.rounds import (
    Job,
    Round,
    Tick,
    checked_budget,
    count_rounds,
    estimate,
    play,
)
from kakuritu.inference.sampling.shares import CERTAIN, MOST_PAIRS, Shares
from kakuritu.inference.sampling.top import Branch, Top, divide
from kakuritu.inference.sampling.walk import Walk
from kakuritu.model.level import ModelOrigin
from kakuritu.table import weights
from kakuritu.table.table import Table
from kakuritu.table.weights import Weight

T = TypeVar("T")

_JOBS, _LEAST_JOB = 8, 24  # Samples.
_MAX_WALK = 200_000  # Its draws may all be waiting at once.
_STRETCH = 1.25  # Of a plan. Light branches keep their first shares, so more would be uneven.
_TOP_SHARE, _TRIAL_SHARE, _MAIN_SHARE, _LEAST_SHARE = 0.04, 0.01, 0.9, 0.04  # Of the seconds.


def sample_reify(
    model: Callable[[], T],
    samples: int | None = None,
    *,
    seed: Seed = None,
    seconds: float | None = None,
    lookahead: int | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Table[T]:
    """An unbiased estimate of `exact_reify(model)`, by importance sampling with look-ahead.

    It stops after `samples` (1,000 by default) or about `seconds`, whichever comes first. Given
    `seconds` alone, it uses them all. It takes the heaviest branches for certain, and a tree with
    fewer paths than samples comes out exact.

    Before it picks a branch it tries each one as far as its next choice, so it avoids those that
    fail at once. `lookahead=0` never does, `1` always does, `2` looks two choices ahead, and the
    default learns where it pays.

    Inside a model and with no `seed`, the sampler's own random choices are the model's.

    >>> def model():
    ...     for _ in range(10):
    ...         condition(flip(0.1))
    >>> f"{sample_reify(model, 1, seed=0).evidence:.3g}"
    '1e-10'
    """
    lookahead = None if lookahead is None else options.whole(lookahead, "lookahead", 0)
    pool = pool_for(workers, executor)
    total, seconds, entropy = checked_budget("sample_reify", samples, seconds, seed)

    def work(call: Procedure) -> Table[T]:
        (scope, origin, bar), began = call, monotonic()
        budget = total or math.inf
        if seconds is not None:
            origin.level.limit_time(began + seconds)

        def has_time() -> bool:
            bar.update(float)
            share = _TOP_SHARE * (4 if top.may_be_small else 1)
            return seconds is None or monotonic() < began + share * seconds

        top = Top(origin)
        branches = top.open(budget, has_time)
        if not branches:
            return Table._of(top.certain)
        left = max(budget - top.ended, (budget + 1) / 2)
        count = (pool.size if pool else 1) if seconds else count_rounds(int(left), _JOBS)
        groups = divide(branches, max(int(min(count, left / _LEAST_JOB)), 1))
        whole = sum(branch.share for group in groups for branch in group)
        time = seconds and max(began + seconds - monotonic(), _TOP_SHARE * seconds)
        jobs: list[Job] = []
        for number, group in enumerate(groups):
            size = left * sum(branch.share for branch in group) / whole
            job = _Job(group, number, size, lookahead, entropy, top.evidence, top.heaviest)
            jobs.append(job.fixed if time is None else partial(job.timed, time))
        rounds = play(origin, jobs, pool, bar)
        mass = weights.total([branch.mass for branch in branches])
        return estimate(scope, Round.sum([Round(0, tally=top.certain), *rounds]), mass)

    return perform(
        "sample_reify", model, work, SAMPLING, (total, entropy, seconds, lookahead), progress
    )


def one_walk(
    walk_with: Callable[..., Walk], budget: int, branches: Sequence[Branch], tick: Tick
) -> Round:
    played = Round(budget)
    walk = walk_with(report=lambda weight, stop, half: played.add(weight, stop.value, half))
    walk.run(budget, tick and (lambda: tick(lambda: 1 - walk.budget_left() / budget)), branches)
    played.rare, played.samples, played.has_drawn = walk.rare, max(walk.spent, 1), walk.has_drawn
    played.gambled = walk.gambled
    played.close(walk.shares.groups, walk.shares.is_paired)
    return played


@dataclass
class _Job:
    """Some of the branches that the top has left."""

    branches: list[Branch]
    number: int
    samples: float
    lookahead: int | None
    entropy: int | None
    evidence: Weight
    heaviest: tuple[Weight, int]

    def _walk(
        self,
        origin: ModelOrigin,
        count: int,
        policy: LookaheadPolicy | None,
        left: Callable[[Walk], Any],
        report: Any,
    ) -> Walk:
        randomness = randomness_for(self.entropy, origin.parent, self.number, count)
        shares = Shares(randomness, self.samples >= CERTAIN, 4 * self.number + MOST_PAIRS * count)
        walk = Walk(origin, shares, self.lookahead, report, policy)
        walk.evidence, walk.heaviest, walk.left = self.evidence, self.heaviest, left
        return walk

    def fixed(self, origin: ModelOrigin, tick: Tick) -> list[Round]:
        budget = max(round(self.samples), 1)
        walk = partial(self._walk, origin, 0, None, lambda walk: budget - walk.spent)
        return [one_walk(walk, budget, self.branches, tick)]

    def timed(self, seconds: float, origin: ModelOrigin, tick: Tick) -> list[Round]:
        """Short walks find how fast the model is. To cut one short would bias the estimate."""
        began, budget, policy = monotonic(), 2, LookaheadPolicy()
        origin.level.limit_time(began + seconds)
        clock = tick and (lambda _: tick(lambda: (monotonic() - began) / seconds))
        rounds: list[Round] = []
        plans: list[int] = []
        samples, rate, is_trial = self.samples, 0.0, True

        def left(walk: Walk) -> float:
            if is_trial:
                return budget - walk.spent
            taken, trial = monotonic() - started, _TRIAL_SHARE * seconds
            speed = (walk.spent + rate * trial) / (taken + trial)
            most = min(samples, _STRETCH * budget) - walk.spent
            return min(speed * (began + seconds - started - taken), most)

        while True:
            started, walk = monotonic(), partial(self._walk, origin, len(rounds), policy, left)
            played = one_walk(walk, budget, self.branches, clock)
            if played.is_exact:
                return [played]
            rounds.append(played)
            plans.append(budget)
            took, time = max(monotonic() - started, 1e-6), began + seconds - monotonic()
            samples, rate = samples - played.samples, played.samples / took
            is_trial = is_trial and took < _TRIAL_SHARE * seconds
            most = 4 * budget if is_trial else min(_MAIN_SHARE * rate * time, 128 * budget)
            budget = int(min(most, samples, _MAX_WALK))
            if budget < 2 or time < _LEAST_SHARE * seconds:
                break
        worths = [plan**1.5 for plan in plans]  # A long walk is worth more than its length.
        return [Round.sum(rounds, [worth / sum(worths) for worth in worths])]
