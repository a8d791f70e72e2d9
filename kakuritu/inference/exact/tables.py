"""Turns a graph into a table, and what its solver finds wrong into errors and warnings."""

from __future__ import annotations

import math
from time import monotonic
from typing import Any

from kakuritu.control.frames import where
from kakuritu.errors import LimitError
from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.graph import Graph
from kakuritu.inference.exact.orders import Limits, solved
from kakuritu.inference.exact.outcomes import plus
from kakuritu.inference.exact.rounding import warn_of_rounding
from kakuritu.inference.exact.solve.calls import Solution
from kakuritu.inference.exact.solve.counters import EndlessError, TooManyError, Until, convolve
from kakuritu.inference.exact.solve.sweep import UnsolvedError
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, mul, to_float, total

_GRACE = 0.2  # Seconds that the counters get, if the search has taken all the time.
_MOSTLY = 100  # Times as much is unexplored as a further search could bring to an end.
_SUMMED, _SUMS = 1e-13, 10_000  # The rounding of a sum over the outcomes, and its most in a solver.
_SLIGHT = 1e-7  # The error in what a convolution has left out.


def table_of(explorer: Explorer, endless: Any = ..., limits: Limits | None = None) -> Table[Any]:
    """Give the weight of each outcome. Open options are unexplored.

    Runs that never end count as the outcome `endless`. If that is `...`, they are unexplored in a
    search with limits, and otherwise an error. It may raise UnsolvedError, if there are counters.
    """
    graph, untaken, tally = explorer.graph, explorer.order.untaken(), Tally()
    found = solved(graph, untaken)
    warn_of_rounding(graph, untaken, found, explorer.origin.level.session.warn_once)
    if (weight := total(found.endless.values())) and endless is ... and limits is None:
        advice = ", or give exact_reify endless=outcome to count such runs as that outcome"
        is_other = explorer.origin.level.abilities.name
        raise never_ends(graph, found, f"Give it a way out{'' if is_other else advice}.")
    unexplored = add(found.unexplored, weight if endless is ... else 0)
    if graph.increments and graph.outcomes:
        unexplored = add(unexplored, _add_counted(explorer, found, limits, tally))
    else:
        tally.weights = {key: found.weights[state] for key, state in graph.outcomes.items()}
        tally.outcomes = graph.tally.outcomes.copy()
    if endless is not ... and found.unexplored > mul(_MOSTLY, found.open) > 0:
        explorer.origin.level.session.warn_once(
            f"Runs of weight {to_float(found.unexplored):.3g} are unexplored, and most of them "
            "seem never to end. They cannot count as endless= while a choice in their recursion "
            "has options that were not tried. Give each such choice a bound."
        )
    if weight and endless is not ...:
        tally.add(weight, endless)
    return Table._of(tally, unexplored)


def never_ends(graph: Graph, found: Solution, advice: str) -> LimitError:
    state = max(found.endless, key=found.endless.__getitem__)
    return LimitError(
        f"Runs of weight {to_float(total(found.endless.values())):.6g} never end: the "
        f"{'recursion' if state in graph.results else 'loop'} through the choice at "
        f"{where(graph.site(state))} can be entered and never left. {advice}"
    )


def _add_counted(
    explorer: Explorer, found: Solution, limits: Limits | None, tally: Tally
) -> Weight:
    """Add each outcome with each value of its counters. Give the weight of those left out."""
    graph, until = explorer.graph, None
    evidence = total([found.weights[state] for state in graph.outcomes.values()])
    if limits is not None:
        share = (limits.tolerance or 0) / (2 + 2 * (limits.tolerance or 0))
        end = max(limits.began + (limits.seconds or math.inf), monotonic() + _GRACE)
        until = Until(mul(evidence, share), end)
    try:
        values, left = convolve(found, until)
    except EndlessError as error:
        assert explorer.lines.seeing
        name = explorer.lines.seeing.names[error.counter]  # type: ignore[index]
        raise LimitError(
            "The table is endless. Give exact_reify a tolerance=, paths= or seconds= to list the "
            "likeliest outcomes, or use expectation() for their mean.\n"
            f"{f'`{name}`' if name else 'A total'}, at {where(graph.site(error.state))}, keeps "
            "taking new values."
        ) from None
    except TooManyError:
        raise LimitError(
            "The outcome takes too many values to list. Use expectation() for its mean, or "
            "sample_reify."
        ) from None
    for key, state in graph.outcomes.items():
        outcome = graph.tally.value(key)
        for totals, weight in values[state]:
            tally.add(weight, plus(outcome, totals))
    # Some of what is left in a cycle would not have come to an outcome.
    missing = left and add(mul(evidence, 1 + _SUMMED), -total(tally.weights.values()))
    if missing > add(mul(left, 1 + _SLIGHT), mul(evidence, _SUMS * _SUMMED)):
        raise UnsolvedError  # What was left out would have gained weight later.
    return min(left, missing) if missing > 0 else left
