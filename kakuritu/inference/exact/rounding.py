"""Warns when a cycle magnifies the rounding in weights that were meant to sum to 1.

The graph is solved a second time, with those weights normalized, and the two answers are compared.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

from kakuritu.control.frames import where
from kakuritu.inference.exact.graph import Graph
from kakuritu.inference.exact.solve.calls import Solution, solve
from kakuritu.inference.exact.solve.elimination import GainError
from kakuritu.inference.exact.solve.means import means
from kakuritu.model.questions import Choice
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, is_nearly_one, log, mul, total

_MAGNIFIED = 3  # Times the rounding. An answer that it moves further is worth a warning.
_SLIGHT = 1e-7  # A smaller rounding counts as this much.
_FAR = 0.05  # Evidence is worth a warning if its log moves by this much.


def warn_of_rounding(
    graph: Graph, untaken: dict[int, Weight], found: Solution, warn: Callable[[str], None]
) -> None:
    """Warn if weights on a cycle nearly sum to 1, and that changes the answer much."""
    if not any(map(_rounded, filter(None, set(graph.choices)))):
        return
    choices = {state: graph.choices[state] for state in found.cycles if state not in graph.callees}
    totals = {state: whole for state, each in choices.items() if each and (whole := _rounded(each))}
    if not totals or not graph.outcomes:
        return
    try:
        meant = solve(_normalized(graph, totals), untaken)
    except GainError:
        return
    least = _MAGNIFIED * max(_SLIGHT, *(abs(whole - 1) for whole in totals.values()))
    for what, now, then in _changes(found, meant, least):
        worst = max(totals, key=lambda state: mul(found.weights[state], abs(totals[state] - 1)))
        digits = next((n for n in range(3, 12) if f"{now:.{n}g}" != f"{then:.{n}g}"), 12)
        warn(
            f"The weights of {graph.choice(worst).describe()} at {where(graph.site(worst))} sum to "
            f"{float(totals[worst]):.10g}, and a loop multiplies by that each time round. {what} "
            f"comes out as {now:.{digits}g}, where weights that sum to 1 would give "
            f"{then:.{digits}g}. Use choice(values, weights), which normalizes, and factor() for a "
            "weight that is meant."
        )
        break


def _rounded(choice: Choice) -> Weight:
    """Give the sum of the weights that a user gave to `dist`, if it is nearly 1. Otherwise 0."""
    is_given = type(choice.source) is not Tally or choice.source.may_be_rounded
    whole = add(choice.total, choice.pruned)
    return whole if choice.name == "dist" and is_given and is_nearly_one(whole) else 0


def _normalized(graph: Graph, totals: dict[int, Weight]) -> Graph:
    """Copy a graph, with the weights of these states divided by their totals."""
    scaled = copy.copy(graph)
    edges = zip(graph.sources, graph.weights, strict=True)
    scaled.weights = [div(w, totals[state]) if state in totals else w for state, w in edges]
    scaled.lost = graph.lost | {
        state: div(add(graph.lost.get(state, 0), -add(1, -whole)), whole)
        for state, whole in totals.items()
    }
    return scaled


def _changes(found: Solution, meant: Solution, least: float) -> Iterator[tuple[str, float, float]]:
    """Name each figure in which two solutions differ much, and give it for both."""
    (evidence, shares), (other, others) = _answer(found), _answer(meant)
    now, then = max(zip(shares, others, strict=True), key=lambda pair: abs(pair[0] - pair[1]))
    if abs(now - then) > least:
        yield "A probability", now, then
    if evidence and other and abs(log(div(evidence, other))) >= _FAR:
        yield "The evidence", float(evidence), float(other)
    for counted, intended in zip(means(found).values(), means(meant).values(), strict=True):
        for now, then in zip(counted.values(), intended.values(), strict=True):
            if abs(now - then) > least * max(abs(then), 1):
                yield "The mean of a count", float(now), float(then)


def _answer(found: Solution) -> tuple[Weight, list[float]]:
    """Give the evidence, and the probability of each outcome and of never ending."""
    weights = [found.weights[state] for state in found.graph.outcomes.values()]
    weights.append(total(found.endless.values()))
    evidence = total(weights)
    return evidence, [float(weight and div(weight, evidence)) for weight in weights]
