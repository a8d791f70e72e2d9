"""Makes the table of an origin's runs, by the quicker search. Every exact procedure uses this."""

from __future__ import annotations

import contextlib
import math
from functools import partial
from typing import Any

from kakuritu.display.progress import Progress
from kakuritu.inference.exact.depth_first import SMALL_TREE, Enumeration
from kakuritu.inference.exact.endless import MAX_DEPTH
from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.lines import Lines
from kakuritu.inference.exact.orders import HeaviestFirst, Limits
from kakuritu.inference.exact.scheduler import Scheduler
from kakuritu.inference.exact.solve.sweep import UnsolvedError
from kakuritu.inference.exact.tables import table_of
from kakuritu.model.level import ModelOrigin
from kakuritu.state.code.seeing import EVERYTHING, Wanted
from kakuritu.table.table import Table

_COUNTED_TREE = 64_000  # The work before states are read, if `paths` counts runs: a few thousand.


def enumerate_all(
    origin: ModelOrigin,
    max_depth: int = MAX_DEPTH,
    merge: bool | None = None,
    bar: Progress | None = None,
    endless: Any = ...,
) -> Table[Any]:
    """Take every path."""
    tree = Enumeration(origin, max_depth)
    explorer = Scheduler(tree, max_depth, merge, bar, wanted=COUNTED).run()
    return tree.table() if explorer is None else table_of(explorer, endless)


def enumerate_likeliest(
    origin: ModelOrigin,
    limits: Limits,
    max_depth: int,
    merge: bool | None,
    bar: Progress,
    endless: Any,
) -> Table[Any]:
    """Take the likeliest branches first, up to these limits."""
    limits = limits.from_now()
    if limits.seconds is not None:
        origin.level.limit_time(limits.began + limits.seconds, is_exact=True)
    origin.kept = set()  # Its runs come back to old paths.
    tree = UnreadGraph(Lines(origin, None), max_depth, partial(HeaviestFirst, limits, True))
    if limits.paths is not None:
        tree.budget, tree.paths = _COUNTED_TREE, limits.paths
    order = partial(HeaviestFirst, limits, False)
    # `paths` counts runs, which counters would take together.
    for wanted in (COUNTED, EVERYTHING)[limits.paths is not None :]:
        explorer = Scheduler(tree, max_depth, merge, bar, order=order, wanted=wanted).run() or tree
        with contextlib.suppress(UnsolvedError):
            table = table_of(explorer, endless, limits)
            break
    if explorer is not tree and limits.is_late():  # The graph may have had little of the time.
        table = min(table, table_of(tree, endless, limits), key=lambda each: each.unexplored)
    if table.unexplored and (tree.order.has_gains or explorer.order.has_gains):
        origin.level.session.warn_once(
            "The model has weights or densities above 1, so the branches that the search left "
            "out may weigh more than `unexplored` says, and `bounds` may be too tight. Scale "
            "the weights so that none gains: subtract a constant inside factor()."
        )
    return table


def _is_whole(value: Any) -> bool:
    """Say whether a counter may hold this, in a table. Floats would round by their order."""
    return type(value) is int or type(value) is bool


COUNTED = Wanted(_is_whole)


class UnreadGraph(Explorer):
    """A model's tree, kept as a graph in which nothing merges.

    Once it has used its `budget` of work, the graph of states takes over. That is for good, unless
    the tree needs only so many `paths`.
    """

    patience, max_depth = math.inf, MAX_DEPTH  # A search with limits is never probed.
    budget, paths = SMALL_TREE, math.inf

    def turn(self) -> float:
        return self.budget

    def size(self) -> float:
        return self.paths
