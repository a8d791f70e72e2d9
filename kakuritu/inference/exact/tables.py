"""Turns a graph into a table, and what its solver finds wrong into errors and warnings."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

from kakuritu.control.frames import where
from kakuritu.errors import LimitError
from kakuritu.inference.exact.graph import UNEXPLORED, Graph
from kakuritu.inference.exact.solve.elimination import GainError
from kakuritu.inference.exact.solve.visits import Visits, visits
from kakuritu.model.questions import Choice
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, log, mul, total

# Weights whose sum is this far from 1 look rounded: 0.33 three times is, and 0.9 in all is not.
_EXACT, _ROUNDED = 1e-9, 0.0201
_MAGNIFIED = 3  # Times the rounding. A probability that it moves further is worth a warning.
_FAR = 0.05  # So is evidence whose log it moves by this much.


def solved(graph: Graph, untaken: Mapping[int, Weight], allows_traps: bool) -> Visits:
    """Solve the graph, or raise a LimitError that points at the loop that has no solution."""
    try:
        found = visits(graph, untaken)
    except GainError as error:
        raise LimitError(
            f"The loop through the choice at {where(graph.site(error.state))} gains weight each "
            "time round, so its evidence is infinite. Look for a density, a factor() or weights "
            "that sum to more than 1."
        ) from None
    for state in () if allows_traps else found.trapped:
        raise LimitError(
            f"The loop through the choice at {where(graph.site(state))} can be entered and never "
            "left, so the model may not end. Give it a way out, or give exact_reify seconds= to "
            "count such paths as unexplored."
        )
    return found


def table_of(
    graph: Graph, untaken: Mapping[int, Weight], allows_traps: bool, warn: Callable[[str], None]
) -> Table[Any]:
    """Give the weight of each outcome. Open options, and loops that never end, are unexplored."""
    found = solved(graph, untaken, allows_traps)
    reach, tally = found.weights, Tally()
    tally.weights = {key: reach[state] for key, state in graph.outcomes.items()}
    tally.outcomes = graph.tally.outcomes
    left = [mul(reach[state], weight) for state, weight in untaken.items()]
    if message := _magnified_rounding(graph, untaken, found):
        warn(message)
    left += reach[UNEXPLORED], *found.trapped.values()
    return Table._of(tally, total([weight for weight in left if weight]))


def _magnified_rounding(graph: Graph, untaken: Mapping[int, Weight], found: Visits) -> str | None:
    """Word a warning if weights on a cycle nearly sum to 1, and that changes the answer much."""
    choices = {state: graph.choice(state) for cycle in found.cycles for state in cycle}
    totals = {state: whole for state, choice in choices.items() if (whole := _rounded(choice))}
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
        evidence, meant = _answer(graph, visits(scaled, untaken))
    except GainError:
        return None
    as_given, probabilities = _answer(graph, found)
    pairs = zip(probabilities, meant, strict=True)
    what, (now, then) = "A probability", max(pairs, key=lambda pair: abs(pair[0] - pair[1]))
    if abs(now - then) <= _MAGNIFIED * max(abs(whole - 1) for whole in totals.values()):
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


def _answer(graph: Graph, found: Visits) -> tuple[Weight, list[Weight]]:
    """Give the evidence, and the probability of each outcome."""
    weights = [found.weights[state] for state in graph.outcomes.values()]
    evidence = total(weights)
    return evidence, [float(weight and div(weight, evidence)) for weight in weights]
