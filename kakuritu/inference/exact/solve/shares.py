"""Finds the share of time that a Markov chain spends in each state, in the long run.

In the end the chain is trapped in a set of states that all lead to each other. There it comes back
to any one of them again and again, so the shares are as the visits between two such returns. That
holds for a periodic chain too, which never settles.
"""

from __future__ import annotations

from kakuritu.inference.exact.graph import Graph
from kakuritu.inference.exact.solve.components import Groups, components
from kakuritu.inference.exact.solve.elimination import Cycle
from kakuritu.inference.exact.solve.visits import Visits, cut_out, solve_cycle, spread
from kakuritu.table.weights import Weight, add, mul, ratio, total


def shares(graph: Graph) -> dict[int, Weight]:
    """Give the share of each state that has any. The weights from each state must sum to 1."""
    found = Visits(_at_first(len(graph)), [], {})
    leaving = Groups.by(graph.sources, len(graph))
    spread(graph, components(len(graph), graph.sources, graph.targets), leaving, {}, found)
    result: dict[int, Weight] = {}
    for states in found.cycles:
        if chance := found.trapped.get(states[0]):
            cycle, _ = cut_out(graph, states, leaving, found.weights, {})
            visits = solve_cycle(_until_return(cycle), states)
            unit = ratio(chance, total(visits))
            result |= {state: mul(unit, each) for state, each in zip(states, visits, strict=True)}
    return result


def _at_first(size: int) -> list[Weight]:
    return [1, *[0] * (size - 1)]


def _until_return(cycle: Cycle) -> Cycle:
    """Make the cycle that starts in this one's first state, and is left on coming back there."""
    size = len(cycle.exits)
    cut = Cycle([], [], [], [0] * size, _at_first(size))
    for source, target, weight in zip(cycle.sources, cycle.targets, cycle.weights, strict=True):
        if target:
            cut.sources.append(source)
            cut.targets.append(target)
            cut.weights.append(weight)
        else:
            cut.exits[source] = add(cut.exits[source], weight)
    return cut if size > 1 else cut._replace(exits=[1])
