"""Turns a graph into a table, and what its solver finds wrong into errors and warnings."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

from kakuritu.control.frames import where
from kakuritu.errors import LimitError
from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.graph import Graph
from kakuritu.inference.exact.orders import Limits, solved
from kakuritu.inference.exact.outcomes import plus
from kakuritu.inference.exact.solve.calls import Solution, solve
from kakuritu.inference.exact.solve.counters import EndlessError, TooManyError, Until, convolve
from kakuritu.inference.exact.solve.elimination import GainError
from kakuritu.inference.exact.solve.sweep import UnsolvedError
from kakuritu.model.questions import Choice
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, log, mul, to_float, total

# Weights whose sum is this far from 1 look rounded: 0.33 three times is, and 0.9 in all is not.
_EXACT, _ROUNDED = 1e-14, 0.0201
_GRACE = 0.2  # Seconds that the counters get, if the search has taken all the time.
_MOSTLY = 100  # Times as much is unexplored as a further search could bring to an end.
_SUMMED, _SUMS = 1e-13, 10_000  # The rounding of a sum over the outcomes, and its most in a solver.
_MAGNIFIED = 3  # Times the rounding. A probability that it moves further is worth a warning.
_SLIGHT = 1e-7  # A smaller rounding counts as this much.
_FAR = 0.05  # So is evidence whose log it moves by this much.


def table_of(explorer: Explorer, endless: Any = ..., limits: Limits | None = None) -> Table[Any]:
    """Give the weight of each outcome. Open options are unexplored.

    Runs that never end count as the outcome `endless`. If that is `...`, they are unexplored in a
    search with limits, and otherwise an error. It may raise UnsolvedError, if there are counters.
    """
    graph, untaken, tally = explorer.graph, explorer.order.untaken(), Tally()
    found = solved(graph, untaken)
    warn_of_rounding(graph, untaken, found, explorer.origin.level.session.warn_once)
    if (weight := total(found.endless.values())) and endless is ... and limits is None:
        advice = "give exact_reify endless=outcome to count such runs as that outcome."
        raise never_ends(graph, found, f"Give it a way out, or {advice}")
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


def warn_of_rounding(
    graph: Graph, untaken: Mapping[int, Weight], found: Solution, warn: Callable[[str], None]
) -> None:
    if message := _magnified_rounding(graph, untaken, found):
        warn(message)


def _magnified_rounding(graph: Graph, untaken: Mapping[int, Weight], found: Solution) -> str | None:
    """Word a warning if weights on a cycle nearly sum to 1, and that changes the answer much."""
    choices = {state: graph.choices[state] for state in found.cycles if state not in graph.callees}
    totals = {state: whole for state, each in choices.items() if each and (whole := _rounded(each))}
    if not totals or not graph.outcomes:
        return None
    scaled = copy.copy(graph)
    edges = zip(graph.sources, graph.weights, strict=True)
    scaled.weights = [div(w, totals[state]) if state in totals else w for state, w in edges]
    scaled.lost = graph.lost | {
        state: div(add(graph.lost.get(state, 0), -add(1, -whole)), whole)
        for state, whole in totals.items()
    }
    try:
        evidence, meant = _answer(graph, solve(scaled, untaken))
    except GainError:
        return None
    as_given, probabilities = _answer(graph, found)
    pairs = zip(probabilities, meant, strict=True)
    what, (now, then) = "A probability", max(pairs, key=lambda pair: abs(pair[0] - pair[1]))
    if abs(now - then) <= _MAGNIFIED * max(_SLIGHT, *(abs(whole - 1) for whole in totals.values())):
        what, now, then = "The evidence", as_given, evidence
        if not (now and then) or abs(log(div(now, then))) < _FAR:
            return None
    worst = max(totals, key=lambda state: mul(found.weights[state], abs(totals[state] - 1)))
    return (
        f"The weights of {graph.choice(worst).describe()} at {where(graph.site(worst))} sum to "
        f"{float(totals[worst]):.10g}, and a loop multiplies by that each time round. {what} comes "
        f"out as {float(now):.3g}, where weights that sum to 1 would give {float(then):.3g}. Use "
        "choice(values, weights), which normalizes, and factor() for a weight that is meant."
    )


def _rounded(choice: Choice) -> Weight:
    """Give the sum of the weights that a user gave to `dist`, if it is nearly 1. Otherwise 0."""
    is_given = choice.name == "dist" and type(choice.source) is not Tally
    whole = add(choice.total, choice.pruned)
    return whole if is_given and _EXACT < abs(whole - 1) < _ROUNDED else 0


def _answer(graph: Graph, found: Solution) -> tuple[Weight, list[Weight]]:
    """Give the evidence, and the probability of each outcome and of never ending."""
    weights = [found.weights[state] for state in graph.outcomes.values()]
    weights.append(total(found.endless.values()))
    evidence = total(weights)
    return evidence, [float(weight and div(weight, evidence)) for weight in weights]
