"""`mh_reify`: Metropolis-Hastings over the log."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any, TypeVar, cast

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.inference import options
from kakuritu.inference.parallel.pool import pool_for
from kakuritu.inference.procedure import SAMPLING, Procedure, perform
from kakuritu.inference.randomness import Seed, randomness_for
from kakuritu.inference.sampling.chain import Chain
from kakuritu.inference.sampling.guided import first_worlds
from kakuritu.inference.sampling.rounds import (
    Round,
    Tick,
    checked_budget,
    play,
    split,
)
from kakuritu.inference.sampling.trace import Recorder, Trace, conclude
from kakuritu.model.level import ModelOrigin
from kakuritu.table.table import Table

T = TypeVar("T")

_LEAST_BURN_IN = 400
_STARTS = 20  # From which the chains together look for peaks.
_MOST_FIRST_WORLDS = 256


def mh_reify(
    model: Callable[[], T],
    samples: int | None = None,
    *,
    seed: Seed = None,
    seconds: float | None = None,
    burn_in: int | None = None,
    chains: int = 4,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Table[T]:
    """The frequencies of outcomes along Metropolis-Hastings chains. There is no `evidence`.

    The `chains` share the `samples` (1,000 by default) or the `seconds`, and stop at whichever
    comes first. Each first takes `burn_in` steps that are not counted, in which it tunes its
    proposals: by default a third of its run, and at least 400. There is a RuntimeWarning if the
    chains have not mixed, in their choices or in the outcome.

    >>> from kakuritu.distributions import Normal
    >>> def model():
    ...     mean = sample(Normal(0, 1))
    ...     observe(Normal(mean, 1), 4.0)
    ...     return mean
    >>> round(mh_reify(model, 4000, seed=0).expectation())
    2
    """
    burn_in = None if burn_in is None else options.whole(burn_in, "burn_in", 0)
    chains = options.whole(chains, "chains")
    pool = pool_for(workers, executor)
    total, seconds, entropy = checked_budget("mh_reify", samples, seconds, seed)
    sizes = [math.inf] * chains if total is None else split(total, min(chains, total))
    warm = max(sizes[0] / 2, _LEAST_BURN_IN) if burn_in is None else burn_in
    starts = max(_STARTS // len(sizes), _STARTS // 4)
    turns = math.ceil(len(sizes) / (pool.size if pool else 1))
    time = math.inf if seconds is None else seconds / turns

    def work(call: Procedure) -> Table[T]:
        jobs = [
            partial(_chain, entropy, n, size, warm, time, starts) for n, size in enumerate(sizes)
        ]
        traces = cast(list[Trace], play(call.origin, jobs, pool, call.bar))
        table, message = conclude(traces, is_checked=entropy is not None)
        if message is not None:
            call.scope.session.warn_once(message)
        return table

    return perform(
        "mh_reify", model, work, SAMPLING, (total, entropy, seconds, warm, chains), progress
    )


def _chain(
    entropy: int | None,
    number: int,
    size: float,
    burn_in: float,
    seconds: float,
    starts: int,
    origin: ModelOrigin,
    tick: Tick,
) -> list[Round]:
    randomness, began = randomness_for(entropy, origin.parent, number), monotonic()
    is_timed = seconds < math.inf
    if is_timed:
        origin.level.limit_time(began + seconds)
    budget = 1 if entropy is None else 16 if is_timed else min(burn_in // 8 + 1, _MOST_FIRST_WORLDS)
    # On a stack of its own, as the chain is, or the caller's lines would be in the addresses.
    note = partial(tick, float) if tick else bool
    first, *rivals = on_fresh_stack(partial(first_worlds, origin, randomness, int(budget), note))
    chain, recorder = Chain(origin, randomness, first, starts), Recorder(rivals)

    def time_taken() -> float:
        return (monotonic() - began) / seconds if is_timed else 0

    def share_of_burn_in(more: int) -> float:
        steps = chain.steps + more
        return max(steps / burn_in, 3 * time_taken() * (steps + 1) / (chain.steps + 1))

    def note_progress() -> None:
        if tick is not None:
            tick(lambda: max(chain.steps / (burn_in + size), time_taken()))

    def walk() -> None:
        if burn_in:
            chain.burn_in(share_of_burn_in, note_progress)
        trace = recorder.trace
        while trace.samples < size and not (trace.samples and time_taken() >= 1):
            chain.step()
            recorder.note(chain.world)
            note_progress()

    on_fresh_stack(walk)
    recorder.trace.chances = dict(chain.chances)
    return [recorder.trace]
