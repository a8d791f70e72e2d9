"""Finds the mean of what the edges add to the counters, with no table of their values.

Give each path its weight times its counter. An edge passes that on as it does the weight, and adds
its own amount times the weight that takes it. So it solves the same equations as the visits do,
with other arrivals. A mean of 1e12 costs what a mean of 10 does.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from kakuritu.inference.exact.solve.calls import Solution
from kakuritu.inference.exact.solve.visits import Visits, spread
from kakuritu.table.weights import Weight, add, div, mul


def means(found: Solution) -> dict[int, dict[Hashable, Any]]:
    """Give, by outcome, the mean of each counter over the runs that end there."""
    graph, reach = found.graph, found.weights
    # Gains and losses are solved apart, since the solvers take no weight below 0.
    arrivals: dict[tuple[Hashable, int], list[Weight]] = defaultdict(lambda: [0] * len(graph))
    for edge, amounts in graph.increments.items():
        weight, target = mul(reach[graph.sources[edge]], graph.weights[edge]), graph.targets[edge]
        for name, amount in amounts.items():
            if amount:
                sums = arrivals[name, 1 if amount > 0 else -1]
                sums[target] = add(sums[target], mul(weight, abs(amount)))
    ends: dict[int, dict[Hashable, Any]] = {state: {} for state in graph.outcomes.values()}
    for (name, sign), sums in arrivals.items():
        spread(graph, found.parts, found.leaving, found.untaken, Visits(sums, [], {}))
        for state, each in ends.items():
            if sums[state]:
                each[name] = each.get(name, 0) + sign * div(sums[state], reach[state])
    return ends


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
