"""`exact_reify`: inference by enumeration (§3)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import EllipsisType
from typing import Any, TypeVar

from kakuritu.errors import brief
from kakuritu.inference import options
from kakuritu.inference.exact.endless import MAX_DEPTH
from kakuritu.inference.exact.enumeration import enumerate_all, enumerate_likeliest
from kakuritu.inference.exact.orders import Limits
from kakuritu.inference.exact.subtrees import enumerate_with
from kakuritu.inference.parallel.pool import pool_for
from kakuritu.inference.procedure import EXHAUSTIVE, STOPS_EARLY, Procedure, perform
from kakuritu.table.table import Table

T = TypeVar("T")


def exact_reify(
    model: Callable[[], T],
    *,
    merge: bool | None = None,
    tolerance: float | None = None,
    paths: int | None = None,
    seconds: float | None = None,
    endless: T | EllipsisType = ...,
    max_depth: int = MAX_DEPTH,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Table[T]:
    """The weight of each outcome of `model`, exactly.

    Runs that reach the same state are merged, and cycles are solved, so plain loops are fine, as
    are endless ones with finitely many states. A call is solved once for all its callers, so
    recursion is fine too. By default a small tree is simply enumerated. `merge=True` merges from
    the first choice, and `False` never does.

    Runs that never end count as the outcome `endless`. Without that they raise `LimitError`, or in
    a search with limits they are unexplored.

    With `tolerance` (unexplored weight relative to the evidence found), `paths` (successful ones)
    or `seconds`, it takes the likeliest branches first and stops at the first of those limits. The
    table then says how much is `unexplored`. A state that takes more than `max_depth` choices to
    reach raises `LimitError`. `workers` or `executor` spreads a full enumeration over processes.

    >>> dict(exact_reify(lambda: flip() + flip()))
    {2: 0.25, 1: 0.5, 0: 0.25}
    >>> exact_reify(lambda: geometric(0.5), tolerance=0.01).unexplored
    0.0078125
    >>> def dies_out():
    ...     return flip(0.2) or (dies_out() and dies_out())
    >>> round(exact_reify(dies_out, endless=False).prob(True), 9)
    0.25
    """
    pool = pool_for(workers, executor)
    max_depth = options.whole(max_depth, "max_depth")
    if merge is not None and type(merge) is not bool:
        raise TypeError(f"merge must be True, False or None, not {brief(merge)}.")
    limits = Limits(
        None if tolerance is None else options.positive(tolerance, "tolerance"),
        None if paths is None else options.whole(paths, "paths"),
        None if seconds is None else options.positive(seconds, "seconds"),
    )
    if pool and any(limits):
        raise ValueError(
            "The likeliest-first search of tolerance=, paths= and seconds= runs in one process. "
            "Leave out workers= and executor=."
        )

    def work(call: Procedure) -> Table[T]:
        if any(limits):
            return enumerate_likeliest(call.origin, limits, max_depth, merge, call.bar, endless)
        search = enumerate_all if pool is None else partial(enumerate_with, pool)
        return search(call.origin, max_depth, merge, call.bar, endless)

    abilities = STOPS_EARLY if any(limits) else EXHAUSTIVE
    given = max_depth, merge, *limits, *(() if endless is ... else (endless,))
    return perform("exact_reify", model, work, abilities, given, progress)
