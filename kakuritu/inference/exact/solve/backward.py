"""Finds how often each edge is taken, given the evidence that comes before it and after it.

Seen from its outcome, a run is a Markov chain that goes backward. It came into a state by each edge
with that edge's share of the state's weight. So the forward solver serves for this pass too.
"""

from __future__ import annotations

import copy

from kakuritu.inference.exact.solve.calls import Solution
from kakuritu.inference.exact.solve.components import Groups
from kakuritu.inference.exact.solve.visits import Visits, spread
from kakuritu.table.weights import Weight, mul, ratio, total


def passes(found: Solution) -> list[Weight]:
    """Give, by edge outside the calls, the mean number of times that a successful run takes it."""
    graph, reach, back = found.graph, found.weights, copy.copy(found.graph)
    back.sources, back.targets, back.lost, back.priors = graph.targets, graph.sources, {}, {}
    edges = zip(graph.sources, graph.weights, graph.targets, strict=True)
    back.weights = [reach[to] and ratio(mul(reach[of], w), reach[to]) for of, w, to in edges]
    visits: list[Weight] = [0] * len(graph)
    evidence = total([reach[state] for state in graph.outcomes.values()])
    for state in graph.outcomes.values():
        visits[state] = ratio(reach[state], evidence)
    spread(
        back, found.parts[::-1], Groups.by(graph.targets, len(graph)), {}, Visits(visits, [], {})
    )
    return [
        visits[to] and mul(visits[to], w) for to, w in zip(graph.targets, back.weights, strict=True)
    ]
