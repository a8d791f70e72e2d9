"""`expectation`: the exact mean of a model's outcome, with no table of its counters."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from kakuritu.errors import LimitError
from kakuritu.inference.exact.depth_first import Enumeration
from kakuritu.inference.exact.endless import MAX_DEPTH, TooLargeError
from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.orders import solved
from kakuritu.inference.exact.outcomes import plus, with_parts
from kakuritu.inference.exact.scheduler import Scheduler
from kakuritu.inference.exact.solve.means import limits, means
from kakuritu.inference.exact.tables import never_ends, warn_of_rounding
from kakuritu.inference.procedure import EXHAUSTIVE, Procedure, perform
from kakuritu.table.parts import by_part
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally

# What an edge adds is found by subtraction, so a larger float would swallow its digits.
_LARGE = 2.0**32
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


def _is_number(value: Any) -> bool:
    """Say whether a counter may hold this, in a mean."""
    if type(value) in (int, bool, Fraction):
        return True
    return isinstance(value, float) and abs(value) < _LARGE


def _means(call: Procedure) -> Table[Any]:
    """Make a table with the model's mean: each outcome stands for those that differ in counters."""
    tree = Enumeration(call.origin, MAX_DEPTH)
    scheduler = Scheduler(tree, MAX_DEPTH, None, call.bar, is_amount=_is_number)
    try:
        explorer = scheduler.search()
    except TooLargeError as error:
        refusal = LimitError(f"{_NO_COUNTER}\n{scheduler.explain()}".rstrip())
        raise refusal.with_traceback(error.__traceback__) from None
    return tree.table() if explorer is None else _from_graph(explorer)


def _from_graph(explorer: Explorer) -> Table[Any]:
    graph, tally = explorer.graph, Tally()
    found = solved(graph, {})
    warn_of_rounding(graph, {}, found, explorer.origin.level.session.warn_once)
    added = means(found)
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
        raise never_ends(graph, found, "Give it a way out, or count its rounds in the outcome.")
    return Table([(1, mean)])
