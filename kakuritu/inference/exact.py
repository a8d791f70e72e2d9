"""`exact_reify`: inference by enumeration (§3)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from kakuritu.control.fiber import here
from kakuritu.inference import options
from kakuritu.inference.best_first import BestFirst
from kakuritu.inference.depth_first import MAX_DEPTH, DepthFirst, enumerate_all
from kakuritu.inference.parallel import Crew, hire
from kakuritu.inference.progress import Progress
from kakuritu.inference.subtrees import enumerate_with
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
    limited = not (tolerance is paths is seconds is None)
    if not limited and max_depth is MAX_DEPTH and progress is workers is executor is None:
        # The usual nested call, which replays make many times.
        run = getattr(here(), "world", None)
        if run is not None and run.taken is None and run.origin.first is not None:
            table: Table[T] | None = run.origin.first.take(run, model)
            if table is not None:
                return table
        check_function(model, "exact_reify")
        return infer((model,), _plain)

    check_function(model, "exact_reify")
    tolerance = None if tolerance is None else options.positive(tolerance, "tolerance")
    paths = None if paths is None else options.whole(paths, "paths")
    seconds = None if seconds is None else options.positive(seconds, "seconds")
    max_depth = options.whole(max_depth, "max_depth")
    crew = hire(workers, executor)
    if crew and limited:
        raise ValueError(
            "The likeliest-first search of tolerance=, paths= and seconds= runs in one process. "
            "Leave out workers= and executor=."
        )

    def work(scope: Scope) -> Table[T]:
        if not limited:
            return _enumerate(scope, max_depth, progress, crew)
        with Progress("exact_reify", progress, scope) as bar:
            return BestFirst(scope.origin(model), tolerance, paths, seconds, max_depth).run(bar)

    return infer((model, tolerance, paths, seconds, max_depth), work)


def _plain(scope: Scope) -> Table[Any]:
    if scope.nested:
        return enumerate_all(scope.origin(scope.model))
    return _enumerate(scope, MAX_DEPTH, None, None)


def _enumerate(
    scope: Scope, max_depth: int, progress: bool | None, crew: Crew | None
) -> Table[Any]:
    tally = Tally()
    search = DepthFirst(scope.origin(scope.model), tally.add, max_depth)
    with Progress("exact_reify", progress, scope) as bar:
        if crew:
            return enumerate_with(crew, search, tally, bar)
        done = partial(bar.update, lambda: 1 - search.share_left(search.forks))
        search.finish(done if bar else None)
    return Table._of(tally, search.unexplored)
