"""The ways through a graph that a run can take: from the start, or on from where it is.

A run cannot be put into a state. It has to get there by making choices, so these ways are logs.
"""

from __future__ import annotations

import sys
from array import array
from collections import deque
from collections.abc import Iterator

from kakuritu.control.log import Entry
from kakuritu.inference.exact.graph import START, Graph

_NONE = -1
_FAR = 2**31 - 1
_NEAR = 6  # Edges. An open state up to twice as far is reached sooner than by starting again.


class Routes:
    """Keeps a short way to each state, and the edges that leave it. Call `add` for each edge."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.depths = array("i", [0])  # By state: the choices on its way that branch, with its own.
        self._parents = array("i", [_NONE])  # The last edge of that way.
        self._latest = array("i", [_NONE])  # The last edge that was found to leave it.
        self._unpassed = array("i", [_NONE])  # The last that may still lead to an open state.
        self._earlier = array("i")  # By edge: the one that had left its source before.
        self._evidence: dict[int, list[Entry]] = {}  # By edge: what follows its choice in a log.
        # The last way that was asked for, and where in it each of its states lies.
        self._log: list[Entry] = []
        self._positions = {START: 0}

    def add(self, edge: int, source: int, target: int, evidence: list[Entry]) -> None:
        """Take note of the graph's newest edge, and of the evidence that a run meets along it."""
        depths, choice = self.depths, self._graph.choices[target]
        while target >= len(depths):
            depths.append(_FAR)
            self._parents.append(_NONE)
            self._latest.append(_NONE)
            self._unpassed.append(_NONE)
        self._earlier.append(self._latest[source])
        self._latest[source] = self._unpassed[source] = edge
        if evidence:
            self._evidence[edge] = evidence
        if choice and (depth := depths[source] + (len(choice.weights) > 1)) < depths[target]:
            depths[target], self._parents[target] = depth, edge

    def leaving(self, state: int) -> Iterator[int]:
        """Go through the edges that leave a state, the newest first."""
        edge = self._latest[state]
        while edge != _NONE:
            yield edge
            edge = self._earlier[edge]

    def entries(self, edges: list[int]) -> list[Entry]:
        """Give the log of a run along these edges."""
        graph, evidence = self._graph, self._evidence
        log: list[Entry] = []
        for edge in edges:
            if choice := graph.choices[graph.sources[edge]]:
                log.append((choice, choice.answers[graph.options[edge]]))
            if edge in evidence:
                log += evidence[edge]
        return log

    def path_to(self, state: int) -> list[Entry]:
        """Give the log of a run from the start to this state."""
        graph, positions, log, edges = self._graph, self._positions, self._log, []
        while state not in positions:  # It usually begins as the last one did.
            edges.append(self._parents[state])
            state = graph.sources[edges[-1]]
        while next(reversed(positions)) != state:
            positions.popitem()
        del log[positions[state] :]
        edges.reverse()
        position, evidence = len(log) - (state == START), self._evidence
        log += self.entries(edges)
        for edge in edges:
            position += 1 + len(evidence[edge]) if edge in evidence else 1
            positions[graph.targets[edge]] = position
        return log.copy()

    def way_to_open(self, state: int, max_depth: int = sys.maxsize) -> list[int] | None:
        """Find a few known edges, from a state with no open option to one that has some.

        An edge that has led to none is never tried again, so all the searches take linear time.
        """
        graph, unpassed, earlier = self._graph, self._unpassed, self._earlier
        path = [state]
        while path:
            edge = unpassed[path[-1]]
            if edge == _NONE:
                path.pop()
            elif (target := graph.targets[edge]) in path or self.depths[target] > max_depth:
                pass
            elif graph.open[target]:
                return [unpassed[each] for each in path]
            elif len(path) < 2 * _NEAR:
                path.append(target)
                continue
            else:  # From halfway, what is open this way is not near.
                del path[_NEAR:]
            if path:
                unpassed[path[-1]] = earlier[unpassed[path[-1]]]
        return None

    def shorten(self) -> None:
        """Give each state its shortest known way. That by which it was found may be longer."""
        graph, depths = self._graph, self.depths
        is_seen, todo = bytearray(len(graph)), deque([START])
        while todo:
            state = todo.popleft()
            for edge in self.leaving(state):
                target = graph.targets[edge]
                if not is_seen[target] and (choice := graph.choices[target]):
                    branches = len(choice.weights) > 1
                    is_seen[target], self._parents[target] = True, edge
                    depths[target] = depths[state] + branches
                    (todo.append if branches else todo.appendleft)(target)
        self._positions = {START: 0}
