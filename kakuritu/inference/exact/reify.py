"""`exact_reify`: inference by enumeration (§3)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from kakuritu.control.fiber import here
from kakuritu.display.progress import Progress
from kakuritu.inference import options
from kakuritu.inference.exact.best_first import BestFirst
from kakuritu.inference.exact.depth_first import MAX_DEPTH, DepthFirst, enumerate_all
from kakuritu.inference.exact.subtrees import enumerate_with
from kakuritu.inference.parallel.pool import WorkerPool, pool_for
from kakuritu.model.records import take_first
from kakuritu.model.scope import Scope, check_function, infer
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally

T = TypeVar("T")


def exact_reify(
    model: Callable[[], T],
    *,
    tolerance: float | None = None,
    paths: int | None = None,
    seconds: float | None = None,
    max_depth: int = MAX_DEPTH,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Table[T]:
    """The weight of each outcome of `model`, by running it once for each path.

    With `tolerance` (unexplored weight relative to the evidence found), `paths` (successful ones)
    or `seconds`, it takes the likeliest branches first and stops at the first of those limits. The
    table then says how much is `unexplored`. A path with more than `max_depth` branching choices
    raises `LimitError`. `workers` or `executor` spreads a full enumeration over processes.

    >>> dict(exact_reify(lambda: flip() + flip()))
    {2: 0.25, 1: 0.5, 0: 0.25}
    >>> exact_reify(lambda: geometric(0.5), tolerance=0.01).unexplored
    0.0078125
    """
    if tolerance is paths is seconds is progress is workers is executor is None:
        # The usual nested call, which replays make many times.
        run = getattr(here(), "active", None)
        if run is not None and run.world is None and max_depth is MAX_DEPTH:
            level = run.origin.level
            table: Table[T] | None = level and level.first and take_first(run, model)
            if table is not None:
                return table
    check_function(model, "exact_reify")
    pool = pool_for(workers, executor)
    max_depth = options.whole(max_depth, "max_depth")
    if tolerance is paths is seconds is None:
        given = (model,) if max_depth is MAX_DEPTH else (model, max_depth)
        return infer(given, partial(_enumerate, max_depth, progress, pool))
    if pool:
        raise ValueError(
            "The likeliest-first search of tolerance=, paths= and seconds= runs in one process. "
            "Leave out workers= and executor=."
        )
    limits = (
        None if tolerance is None else options.positive(tolerance, "tolerance"),
        None if paths is None else options.whole(paths, "paths"),
        None if seconds is None else options.positive(seconds, "seconds"),
        max_depth,
    )
    return infer((model, *limits), partial(_search, limits, progress))


def _search(limits: Any, progress: bool | None, scope: Scope) -> Table[Any]:
    with Progress("exact_reify", progress, scope.nested) as bar:
        return BestFirst(scope.origin(scope.model), *limits).run(bar)


def _enumerate(
    max_depth: int, progress: bool | None, pool: WorkerPool | None, scope: Scope
) -> Table[Any]:
    origin = scope.origin(scope.model)
    if scope.nested and progress is None:
        return enumerate_all(origin, max_depth)
    tally = Tally()
    search = DepthFirst(origin, tally.add, max_depth)
    with Progress("exact_reify", progress, scope.nested) as bar:
        if pool:
            return enumerate_with(pool, search, tally, bar)
        search.finish(partial(bar.update, search.share_done) if bar else None)
    return Table._of(tally, search.unexplored)
