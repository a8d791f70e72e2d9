"""Finds the mean of what the edges add to the counters, with no table of their values.

Give each path its weight times its counter. An edge passes that on as it does the weight, and adds
its own amount times the weight that takes it. So it solves the same equations as the visits do,
with other arrivals. A mean of 1e12 costs what a mean of 10 does.
"""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from kakuritu.inference.exact.solve.calls import Solution
from kakuritu.inference.exact.solve.visits import Visits, spread
from kakuritu.table.weights import add, div, mul

_CANCELLED = 100  # Times a mean. Gains and losses that are larger have cost it digits.


def means(found: Solution) -> dict[int, dict[Hashable, Any]]:
    """Give, by outcome, the mean of each counter over the runs that end there."""
    graph, counters = found.graph, defaultdict[Hashable, dict[int, Any]](dict)
    for edge, each in graph.increments.items():
        for name, amount in each.items():
            counters[name][edge] = amount
    ends: dict[int, dict[Hashable, Any]] = {state: {} for state in graph.outcomes.values()}
    for name, amounts in counters.items():
        net, gross = _added(found, amounts)
        if any(gross[n] > _CANCELLED * abs(net[n]) and type(net[n]) is float for n in ends):
            _refine(found, amounts, net, gross)
        for state, each in ends.items():
            each[name] = net[state]
    return ends


def lengths(found: Solution) -> list[Any]:
    """Give, by state, the mean number of edges on the way to it."""
    return _added(found, dict.fromkeys(range(len(found.graph.weights)), 1))[0]


def _added(found: Solution, amounts: dict[int, Any]) -> tuple[list[Any], list[Any]]:
    """Give, by state, the mean of what these edges have added, and that of its size."""
    graph, reach = found.graph, found.weights
    # Gains and losses are solved apart, since the solvers take no weight below 0.
    gains, losses = both = [list[Any]([0] * len(graph)) for _ in range(2)]
    for edge, amount in amounts.items():
        weight, target = mul(reach[graph.sources[edge]], graph.weights[edge]), graph.targets[edge]
        if amount:
            sums = gains if amount > 0 else losses
            sums[target] = add(sums[target], mul(weight, abs(amount)))
    for sums in filter(any, both):
        spread(graph, found.parts, found.leaving, found.untaken, Visits(sums, [], {}))
        sums[:] = [x and div(x, y) if y else 0 for x, y in zip(sums, reach, strict=True)]
    return list(map(operator.sub, gains, losses)), list(map(operator.add, gains, losses))


def _refine(found: Solution, amounts: dict[int, Any], net: list[Any], gross: list[Any]) -> None:
    """Solve for the error in `net`, so that an offset, such as a time stamp, cancels exactly."""
    graph = found.graph
    levels = [round(mean) if type(mean) is float and math.isfinite(mean) else 0 for mean in net]
    edges = enumerate(zip(graph.sources, graph.targets, strict=True))
    rest = {
        n: amounts.get(n, 0) + (levels[source] - levels[target]) for n, (source, target) in edges
    }
    for state, (error, size) in enumerate(zip(*_added(found, rest), strict=True)):
        if size < gross[state]:
            net[state] = levels[state] + error


def limits(found: Solution) -> dict[Hashable, float]:
    """Give the counters that grow, or fall, without end in every loop that is never left."""
    graph, each_loop = found.graph, []
    for part in found.parts:
        if not isinstance(part, int) and part[0] in found.endless:
            edges = (edge for state in part for edge in found.leaving.of(state))
            amounts = (pair for edge in edges for pair in graph.increments.get(edge, {}).items())
            each_loop.append({(name, math.copysign(math.inf, n)) for name, n in amounts if n})
    if len(each_loop) < len(found.endless):
        return {}
    everywhere, anywhere = set.intersection(*each_loop), set.union(*each_loop)
    return {name: limit for name, limit in everywhere if (name, -limit) not in anywhere}
