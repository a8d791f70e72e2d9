"""Turns a graph into a table, and what its solver finds wrong into errors and warnings."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

from kakuritu.control.frames import where
from kakuritu.errors import LimitError
from kakuritu.inference.exact.graph import START, Graph
from kakuritu.inference.exact.solve.calls import Solution, solve
from kakuritu.inference.exact.solve.elimination import GainError
from kakuritu.model.questions import Choice
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, log, mul, to_float, total

# Weights whose sum is this far from 1 look rounded: 0.33 three times is, and 0.9 in all is not.
_EXACT, _ROUNDED = 1e-14, 0.0201
_MAGNIFIED = 3  # Times the rounding. A probability that it moves further is worth a warning.
_SLIGHT = 1e-7  # A smaller rounding counts as this much.
_FAR = 0.05  # So is evidence whose log it moves by this much.


def solved(graph: Graph, untaken: Mapping[int, Weight]) -> Solution:
    """Solve the graph, or raise a LimitError that points at the loop that has no solution."""
    try:
        return solve(graph, untaken)
    except GainError as error:
        seldom = " A recursion that is left less than once in 1e15 rounds cannot be solved either."
        raise LimitError(
            f"The loop through the choice at {where(graph.site(error.state))} gains weight each "
            "time round, so its evidence is infinite. Look for a density, a factor() or weights "
            f"that sum to more than 1.{seldom * (graph.owners[error.state] != START)}"
        ) from None


def table_of(
    graph: Graph,
    untaken: Mapping[int, Weight],
    is_limited: bool,
    endless: Any,
    warn: Callable[[str], None],
) -> Table[Any]:
    """Give the weight of each outcome. Open options are unexplored.

    Runs that never end count as the outcome `endless`. If that is `...`, they are unexplored in a
    search that `is_limited`, and otherwise an error.
    """
    found, tally = solved(graph, untaken), Tally()
    tally.weights = {key: found.weights[state] for key, state in graph.outcomes.items()}
    tally.outcomes = graph.tally.outcomes.copy()
    if message := _magnified_rounding(graph, untaken, found):
        warn(message)
    if (weight := total(found.endless.values())) and endless is not ...:
        tally.add(weight, endless)
    elif weight and not is_limited:
        state = max(found.endless, key=found.endless.__getitem__)
        raise LimitError(
            f"Runs of weight {to_float(weight):.6g} never end: the "
            f"{'recursion' if state in graph.results else 'loop'} through the choice at "
            f"{where(graph.site(state))} can be entered and never left. Give it a way out, or give "
            "exact_reify endless=outcome to count such runs as that outcome."
        )
    return Table._of(tally, add(found.unexplored, weight if endless is ... else 0))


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
