"""`exact_reify`: inference by enumeration (§3)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from kakuritu.control.fiber import here
from kakuritu.control.threads import require_no_collection
from kakuritu.display.progress import Progress
from kakuritu.errors import brief
from kakuritu.inference import options
from kakuritu.inference.exact.best_first import Limits
from kakuritu.inference.exact.depth_first import MAX_DEPTH
from kakuritu.inference.exact.search import Search, enumerate_all
from kakuritu.inference.exact.subtrees import enumerate_with
from kakuritu.inference.parallel.pool import WorkerPool, pool_for
from kakuritu.model.records import recorded, take_first
from kakuritu.model.scope import Scope, check_function, nested, perform
from kakuritu.table.table import Table

T = TypeVar("T")


def exact_reify(
    model: Callable[[], T],
    *,
    merge: bool | None = None,
    tolerance: float | None = None,
    paths: int | None = None,
    seconds: float | None = None,
    max_depth: int = MAX_DEPTH,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Table[T]:
    """The weight of each outcome of `model`, exactly.

    Runs that reach the same state are merged, and cycles are solved, so plain loops are fine, as
    are endless ones with finitely many states. By default a small tree is simply enumerated.
    `merge=True` merges from the first choice, and `False` never does.

    With `tolerance` (unexplored weight relative to the evidence found), `paths` (successful ones)
    or `seconds`, it takes the likeliest branches first and stops at the first of those limits. The
    table then says how much is `unexplored`. A state that takes more than `max_depth` choices to
    reach raises `LimitError`. `workers` or `executor` spreads a full enumeration over processes.

    >>> dict(exact_reify(lambda: flip() + flip()))
    {2: 0.25, 1: 0.5, 0: 0.25}
    >>> exact_reify(lambda: geometric(0.5), tolerance=0.01).unexplored
    0.0078125
    """
    if merge is tolerance is paths is seconds is workers is executor is None and not progress:
        # The usual nested call, which agents and their replays make many times.
        run = getattr(here(), "active", None)
        if run is not None and max_depth is MAX_DEPTH and (level := run.origin.level) is not None:
            table: Table[T] | None = level.first and take_first(run, model)
            if table is not None:
                return table
            require_no_collection()
            check_function(model, "exact_reify")
            return recorded(run, (model,), partial(nested, model, enumerate_nested), True)
    check_function(model, "exact_reify")
    pool = pool_for(workers, executor)
    max_depth = options.whole(max_depth, "max_depth")
    if merge is not None and type(merge) is not bool:
        raise TypeError(f"merge must be True, False or None, not {brief(merge)}.")
    if tolerance is paths is seconds is None:
        given = (model,) if max_depth is MAX_DEPTH and merge is None else (model, max_depth, merge)
        return perform(given, partial(_search, max_depth, None, merge, progress, pool))
    if pool:
        raise ValueError(
            "The likeliest-first search of tolerance=, paths= and seconds= runs in one process. "
            "Leave out workers= and executor=."
        )
    limits = Limits(
        None if tolerance is None else options.positive(tolerance, "tolerance"),
        None if paths is None else options.whole(paths, "paths"),
        None if seconds is None else options.positive(seconds, "seconds"),
        max_depth,
    )
    return perform(
        (model, *limits, merge), partial(_search, max_depth, limits, merge, progress, None)
    )


def enumerate_nested(scope: Scope) -> Table[Any]:
    return enumerate_all(scope.origin(scope.model))


def _search(
    max_depth: int,
    limits: Limits | None,
    merge: bool | None,
    progress: bool | None,
    pool: WorkerPool | None,
    scope: Scope,
) -> Table[Any]:
    origin = scope.origin(scope.model)
    if scope.nested and limits is None and merge is None and not progress:
        return enumerate_all(origin, max_depth)
    if limits is not None:
        limits = limits.from_now()
        if limits.seconds is not None and not scope.nested:
            scope.session.deadline = limits.began + limits.seconds
    with Progress("exact_reify", progress, scope.nested) as bar:
        search = Search(origin, max_depth, limits, merge, bar)
        return search.run() if pool is None else enumerate_with(pool, search, bar)
