"""Finds the heaviest paths to a state, through cycles and calls.

A path ends with an edge, which follows a path to its source. From a caller it also takes in a path
to one of the call's results. The heaviest is found as Dijkstra does, in the form that Knuth gave it
for grammars. Further ones are found only when they are asked for, as Huang and Chiang do in *Better
k-best Parsing* (2005).

Dijkstra's order needs weights that only fall, and a density may be above 1. So a state's turn goes
by its path's share of all the weight that reaches it, which no edge can raise.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from kakuritu.inference.exact.graph import START, Graph
from kakuritu.inference.exact.solve.calls import Solution
from kakuritu.inference.exact.solve.components import Groups
from kakuritu.table.weights import log

_NO_EDGE = -1


class _Path(NamedTuple):
    """A path, by its last edge and the ranks of the paths that this joins."""

    cost: float  # Minus the log of its weight.
    edge: int
    ranks: tuple[int, ...]  # At the edge's source, and from a caller also at the result.


class Paths:
    """The paths to each state of a solved graph, the heaviest first."""

    def __init__(self, graph: Graph, found: Solution) -> None:
        self._graph, self._costs = graph, [-log(weight) for weight in graph.weights]
        self._arriving = Groups.by(graph.targets, len(graph))
        self._ranked: dict[int, list[_Path]] = {}
        self._candidates: dict[int, list[_Path]] = {}
        self._spent: set[int] = set()  # The states that have no further path.
        self._find_heaviest(found)

    def to(self, state: int) -> Iterator[list[int]]:
        """Go through the paths to a state. Each is the edges of its choices, in a run's order."""
        rank = 0
        while rank < len(self._ranked[state]):
            yield self._edges(state, rank)
            self._find_next(state)
            rank += 1

    def _joined(self, edge: int) -> tuple[int, ...]:
        """List the states whose paths an edge joins."""
        source = self._graph.sources[edge]
        return (source, self._graph.options[edge]) if source in self._graph.callees else (source,)

    def _path(self, edge: int, ranks: tuple[int, ...]) -> _Path:
        pairs = zip(self._joined(edge), ranks, strict=True)
        cost = sum(self._ranked[state][rank].cost for state, rank in pairs)
        return _Path(cost + self._costs[edge], edge, ranks)

    def _first(self, edge: int) -> _Path | None:
        """Give the heaviest path that ends with an edge, if all that it joins have been found."""
        joined = self._joined(edge)
        is_ready = all(map(self._ranked.__contains__, joined))
        return self._path(edge, (0,) * len(joined)) if is_ready else None

    def _find_heaviest(self, found: Solution) -> None:
        graph, ranked, reach = self._graph, self._ranked, list(map(log, found.weights))
        takers = defaultdict(list)  # By result: the edges by which callers go on from it.
        for caller in graph.callees:
            for edge in found.leaving.of(caller):
                takers[graph.options[edge]].append(edge)
        heap = [(0.0, entry, _Path(0, _NO_EDGE, ())) for entry in sorted([START, *graph.results])]
        while heap:
            _, state, path = heapq.heappop(heap)
            if state in ranked:
                continue
            ranked[state] = [path]
            for edge in found.leaving.of(state) + takers.get(state, []):
                if (target := graph.targets[edge]) not in ranked and (onward := self._first(edge)):
                    heapq.heappush(heap, (onward.cost + reach[target], target, onward))

    def _find_next(self, state: int) -> None:
        """Add a state's next path. That may first need the next path of each state on its last."""
        todo = [state]
        while todo:
            state = todo[-1]
            _, edge, ranks = self._ranked[state][-1]
            joined = () if edge == _NO_EDGE else self._joined(edge)
            # Only one of two ways to raise both ranks is taken, so that no path comes twice.
            raised = [n for n in range(len(joined)) if n or not any(ranks[1:])]
            missing = [joined[n] for n in raised if len(self._ranked[joined[n]]) <= ranks[n] + 1]
            if unknown := [each for each in missing if each not in self._spent]:
                todo.append(unknown[0])
                continue
            if state not in self._candidates:
                others = (each for each in self._arriving.of(state) if each != edge)
                self._candidates[state] = sorted(filter(None, map(self._first, others)))
            heap = self._candidates[state]
            for n in raised:
                if ranks[n] + 1 < len(self._ranked[joined[n]]):
                    later = (*ranks[:n], ranks[n] + 1, *ranks[n + 1 :])
                    heapq.heappush(heap, self._path(edge, later))
            if heap:
                self._ranked[state].append(heapq.heappop(heap))
            else:
                self._spent.add(state)
            todo.pop()

    def _edges(self, state: int, rank: int) -> list[int]:
        edges, todo = [], [(state, rank)]
        while todo:  # From the end backward.
            state, rank = todo.pop()
            _, edge, ranks = self._ranked[state][rank]
            if edge != _NO_EDGE:
                todo += zip(self._joined(edge), ranks, strict=True)
                if len(ranks) == 1 and self._graph.sources[edge] != START:
                    edges.append(edge)
        return edges[::-1]
