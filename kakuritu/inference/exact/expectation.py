"""`expectation`: the exact mean of a model's outcome, with no table of its counters."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from kakuritu.errors import LimitError
from kakuritu.inference.exact.depth_first import Enumeration
from kakuritu.inference.exact.endless import MAX_DEPTH, TooLargeError
from kakuritu.inference.exact.orders import solved
from kakuritu.inference.exact.outcomes import plus, with_parts
from kakuritu.inference.exact.rounding import warn_of_rounding
from kakuritu.inference.exact.scheduler import Scheduler, Search
from kakuritu.inference.exact.solve.calls import Solution
from kakuritu.inference.exact.solve.means import lengths, limits, means
from kakuritu.inference.exact.solve.sweep import UnsolvedError
from kakuritu.inference.exact.tables import never_ends
from kakuritu.inference.procedure import EXHAUSTIVE, Procedure, perform
from kakuritu.state.code.seeing import Wanted
from kakuritu.table.parts import by_part
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally

# What an edge adds is found by subtraction, so a larger float may swallow its digits. The mean is
# then kept only if the error is under that share of it.
LARGE, _PRECISION = 2.0**32, 1e-9
_NO_COUNTER = (
    "The model has too many states for an exact mean, and may be endless. A count needs no states "
    "if it is only added to, and returned as it is on every path: `n += 1` in a loop, and then "
    "`return n`. Scale the mean afterwards. Or come close with "
    "exact_reify(model, tolerance=1e-12).expectation(), or use sample_reify."
)


def expectation(model: Callable[[], Any], *, progress: bool | None = None) -> Any:
    """The exact mean of the outcome of `model`, given the evidence.

    It goes part by part through a tuple, a list or a dict, as `Table.expectation` does. A number
    that the model only adds to and returns is solved for directly, so its mean may be a billion
    steps. That is `inf` if some runs count for ever. Any other outcome costs what its table does.

    >>> def throws():
    ...     count = 1
    ...     while uniform(6) != 5:
    ...         count += 1
    ...     return count
    >>> round(expectation(throws), 9)
    6.0
    """
    return perform("expectation", model, _means, EXHAUSTIVE, (), progress).expectation()


class Numbers:
    """Says whether a counter may hold a value, in a mean. It notes the largest float that does."""

    def __init__(self, limit: float) -> None:
        self._limit, self.largest = limit, 0.0

    def __call__(self, value: Any) -> bool:
        if isinstance(value, float) and abs(value) < self._limit:
            self.largest = max(self.largest, abs(value))
            return True
        return type(value) in (int, bool, Fraction)


def _means(call: Procedure) -> Table[Any]:
    """Make a table with the model's mean: each outcome stands for those that differ in counters."""
    with contextlib.suppress(UnsolvedError):
        return _search(call, Numbers(math.inf))
    return _search(call, Numbers(LARGE))


def _search(call: Procedure, numbers: Numbers) -> Table[Any]:
    """Do as `_means` does, or raise UnsolvedError if a large float may have swallowed digits."""
    tree = Enumeration(call.origin, MAX_DEPTH)

    def tick(search: Search) -> None:
        if search is tree and numbers.largest >= LARGE:  # The graph may have failed a check.
            raise UnsolvedError

    scheduler = Scheduler(tree, MAX_DEPTH, None, call.bar, tick=tick, wanted=Wanted(numbers))
    try:
        explorer = scheduler.search()
    except TooLargeError as error:
        refusal = LimitError(f"{_NO_COUNTER}\n{scheduler.explain()}".rstrip())
        raise refusal.with_traceback(error.__traceback__) from None
    if explorer is None:
        return tree.table()
    found = solved(explorer.graph, {})
    added = means(found)
    if numbers.largest >= LARGE:
        lost, steps = math.ulp(numbers.largest), lengths(found)
        if any(lost * steps[n] > _PRECISION * abs(x) for n in added for x in added[n].values()):
            raise UnsolvedError
    warn_of_rounding(explorer.graph, {}, found, call.scope.session.warn_once)
    return _with_means(found, added)


def _with_means(found: Solution, added: dict[int, dict[Any, Any]]) -> Table[Any]:
    """Make the table of the graph's outcomes, each with the means of its counters in it."""
    graph, tally = found.graph, Tally()
    for key, state in graph.outcomes.items():
        tally.add(found.weights[state], plus(graph.tally.value(key), added[state]))
    table = Table._of(tally, found.unexplored)
    if not found.endless:
        return table
    # A run that never ends has no outcome. So each part of the mean must be one that it counts.
    endless, parts = limits(found), list[Any]()
    mean = with_parts(table.expectation() if table else 0, endless) if table or () in endless else 0
    by_part([mean], parts.extend)
    if not all(map(math.isinf, parts)):
        advice = "Give it a way out. A mean is `inf` only if every part of it just grows in there."
        raise never_ends(graph, found, advice)
    return Table([(1, mean)])
