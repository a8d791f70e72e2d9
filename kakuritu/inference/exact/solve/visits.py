"""Finds the weight that reaches each state of a graph, however often a path passes it.

The weights solve `visits[t] = sum(visits[s] * weight for each edge from s to t)`, with 1 at the
start. An outcome is passed only once, so its visits are its weight in the table.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from kakuritu.inference.exact.graph import Graph
from kakuritu.inference.exact.solve import elimination, sparse
from kakuritu.inference.exact.solve.components import Groups, Part
from kakuritu.inference.exact.solve.elimination import Cycle, GainError
from kakuritu.table.weights import Weight, add, mul, total

_LARGE = 200  # States. A smaller cycle is eliminated about as fast, as on a 14 by 14 grid.
GAIN = 1e-9  # A smaller one is no more than rounding, and cannot magnify an error.


class Visits(NamedTuple):
    weights: list[Weight]  # By state.
    cycles: list[list[int]]  # The sets of states that lie on cycles together.
    # The weight that enters each cycle that is never left, by one of its states.
    trapped: dict[int, Weight]


def spread(
    graph: Graph,
    parts: Iterable[Part],
    leaving: Groups,
    untaken: Mapping[int, Weight],
    found: Visits,
) -> None:
    """Send the weight that `found` has at these states along their edges, one part after another.

    `untaken` has the weight of each state's options that have no edge. It raises GainError for a
    cycle that gains weight each time round.
    """
    reach = found.weights
    for part in parts:
        if isinstance(part, int):
            _send(graph, reach, reach[part], leaving.of(part))
            continue
        if not any(reach[state] for state in part):
            continue
        found.cycles.append(part)
        cycle, ways_out = cut_out(graph, part, leaving, reach, untaken)
        if not (any(cycle.exits) or any(ways_out)):
            found.trapped[part[0]] = total(cycle.arrivals)
            continue
        for state, weight, edges in zip(part, solve_cycle(cycle, part), ways_out, strict=True):
            reach[state] = weight
            if edges:
                _send(graph, reach, weight, edges)


def solve_cycle(cycle: Cycle, states: list[int]) -> list[Weight]:
    """Give the visits of a cycle's states. A GainError names one by its number in the graph."""
    try:
        return (len(states) >= _LARGE and sparse.solve(cycle)) or elimination.solve(cycle)
    except GainError as error:
        raise GainError(states[error.state]) from None


def _send(graph: Graph, reach: list[Weight], weight: Weight, edges: list[int]) -> None:
    """Send the weight of a state along these edges of its."""
    for edge in edges:
        target = graph.targets[edge]
        reach[target] = add(reach[target], mul(weight, graph.weights[edge]))


def cut_out(
    graph: Graph,
    states: list[int],
    leaving: Groups,
    reach: list[Weight],
    untaken: Mapping[int, Weight],
) -> tuple[Cycle, list[list[int]]]:
    """Cut these states out of the graph. Also list, for each, its edges that lead elsewhere."""
    numbers = {state: number for number, state in enumerate(states)}
    loops: list[Weight] = [0] * len(states)
    cycle, ways_out = Cycle([], [], [], [], [reach[state] for state in states]), []
    priors, targets, weights, has_gains = graph.priors, graph.targets, graph.weights, False
    for source, state in enumerate(states):
        lost, first, edges = graph.lost.get(state, 0), len(cycle.weights), []
        exits = untaken.get(state, 0)
        for edge in leaving.of(state):
            target, weight = numbers.get(targets[edge]), weights[edge]
            if target is None:
                edges.append(edge)
                exits = add(exits, priors.get(edge, weight))
                continue
            if edge in priors:
                lost = add(lost, add(priors[edge], -weight))
            if target == source:
                loops[source] = add(loops[source], weight)
            else:
                cycle.sources.append(source)
                cycle.targets.append(target)
                cycle.weights.append(weight)
        if lost < -GAIN:  # It might cancel against the exits.
            has_gains, lost, exits = True, 1, -total([loops[source], *cycle.weights[first:]])
        cycle.exits.append(add(lost, exits))
        ways_out.append(edges)
    return cycle._replace(loops=loops) if has_gains else cycle, ways_out
