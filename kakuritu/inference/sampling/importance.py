"""`sample_reify`: importance sampling with look-ahead (§4)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from kakuritu.control.run import Origin
from kakuritu.display.progress import Progress
from kakuritu.inference import options
from kakuritu.inference.parallel.pool import pool_for
from kakuritu.inference.randomness import Randomness, Seed, entropy_of, randomness_for
from kakuritu.inference.sampling.lookahead import LookaheadPolicy
from kakuritu.inference.sampling.rounds import (
    Job,
    Round,
    Tick,
    checked,
    combine,
    count_rounds,
    merge,
    play,
    split,
)
from kakuritu.inference.sampling.walk import Walk
from kakuritu.model.scope import Scope, check_function, infer
from kakuritu.table.table import Table

T = TypeVar("T")

# A larger round wastes fewer runs on paths that another has taken. More rounds give a better
# standard error, and more to share among workers.
_ROUNDS = 8
_LEAST_ROUND = 4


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
    `seconds` alone, it uses them all. Before it picks a branch it tries each one as far as its
    next choice, so it avoids those that fail at once. `lookahead=0` never does, `1` always does,
    `2` looks two choices ahead, and the default learns where it pays.

    Inside a model and with no `seed`, the sampler's own random choices are the model's.

    >>> def model():
    ...     for _ in range(10):
    ...         condition(flip(0.1))
    >>> f"{sample_reify(model, 1, seed=0).evidence:.3g}"
    '1e-10'
    """
    check_function(model, "sample_reify")
    samples = None if samples is None else options.whole(samples, "samples")
    seconds = None if seconds is None else options.positive(seconds, "seconds")
    lookahead = None if lookahead is None else options.whole(lookahead, "lookahead", 0)
    pool, entropy = pool_for(workers, executor), entropy_of(seed)
    if seconds is not None and entropy is None:
        raise ValueError(
            "Inside a model, sample_reify(seconds=...) needs a seed: a replay could not repeat "
            "choices whose number depends on the clock."
        )

    def work(scope: Scope) -> Table[T]:
        jobs: list[Job]
        if seconds is None:
            budgets = _budgets(samples or 1000)
            jobs = [partial(_fixed, lookahead, entropy, n, b) for n, b in enumerate(budgets)]
        else:
            count = min(pool.size if pool else 1, samples or math.inf)
            limits = split(samples, int(count)) if samples else [math.inf] * int(count)
            jobs = [
                partial(_timed, lookahead, entropy, n, x, seconds) for n, x in enumerate(limits)
            ]
        with Progress("sample_reify", progress, scope.nested) as bar:
            rounds = play(scope, jobs, pool, bar)
        return checked(combine(rounds), sum(played.samples for played in rounds), scope)

    return infer((model, "sample", samples, entropy, seconds, lookahead), work)


def _budgets(samples: int) -> list[int]:
    return split(samples, count_rounds(samples, max(min(_ROUNDS, samples // _LEAST_ROUND), 1)))


def one_round(
    origin: Origin,
    randomness: Randomness,
    budget: int,
    lookahead: int | None,
    policy: LookaheadPolicy | None = None,
    tick: Tick = None,
) -> Round:
    played = Round(budget)
    walk = Walk(
        origin, randomness, lookahead, lambda w, at, lucky: played.add(w, at.value, lucky), policy
    )
    walk.run(budget, tick and (lambda: tick(lambda: 1 - walk.budget_left() / budget)))
    played.is_exact = not walk.by_chance
    return played


def _fixed(
    lookahead: int | None, entropy: int | None, number: int, budget: int, origin: Origin, tick: Tick
) -> list[Round]:
    randomness = randomness_for(entropy, origin.parent, number)
    return [one_round(origin, randomness, budget, lookahead, tick=tick)]


def _timed(
    lookahead: int | None,
    entropy: int | None,
    stream: int,
    samples: float,
    seconds: float,
    origin: Origin,
    tick: Tick,
) -> list[Round]:
    """Rounds sized by how long the last one took. To cut one short would bias the estimate."""
    began, budget, policy = monotonic(), 1, LookaheadPolicy()
    if origin.root is None:
        origin.level.session.deadline = began + seconds
    rounds: list[Round] = []
    clock = tick and (lambda _: tick(lambda: (monotonic() - began) / seconds))
    for number in itertools.count():
        started, randomness = monotonic(), randomness_for(entropy, origin.parent, stream, number)
        played = one_round(origin, randomness, budget, lookahead, policy, clock)
        if played.is_exact:
            return [played]
        rounds.append(played)
        took, left = monotonic() - started, seconds - (monotonic() - began)
        samples -= budget
        fits = budget * min(left, seconds / _ROUNDS) / max(took, 1e-6)
        budget = int(min(max(fits, 1), 4 * budget, samples))
        if not budget or left < min(took, seconds / _ROUNDS) / 4 or left <= 0:
            break
    # The first rounds are too small for their spread to say anything about the others'.
    largest = max(played.samples for played in rounds)
    small = list(itertools.takewhile(lambda played: 2 * played.samples < largest, rounds))
    return [merge(small), *rounds[len(small) :]] if 1 < len(small) < len(rounds) - 2 else rounds
