"""The ways through a graph that a run can take: from the start, or on from where it is.

A run cannot be put into a state. It has to get there by making choices, so these ways are logs.
"""

from __future__ import annotations

import heapq
import sys
from array import array
from collections.abc import Iterable, Iterator
from typing import Any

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
        self.paths: dict[int, list[Entry]] = {}  # By result: the log from its call's entry.
        self.spans: dict[int, int] = {}  # How many choices of that add to a caller's depth.
        self.first_edges: dict[int, int] = {}  # The edge that its call's first caller has for it.
        # The last way that was asked for, and where in it each of its states lies.
        self._log: list[Entry] = []
        self._totals: dict[int, dict[Any, Any]] = {}
        self.positions = {START: 0}
        self.have_changed = False  # Some state has had another way since `forget_path`.

    def add(self, edge: int, source: int, target: int, evidence: list[Entry]) -> None:
        """Take note of the graph's newest edge, and of the evidence that a run meets along it."""
        if target >= len(self.depths):
            self._make_room(target)
        self._earlier.append(self._latest[source])
        self._latest[source] = self._unpassed[source] = edge
        if evidence:
            self._evidence[edge] = evidence
        graph, depths = self._graph, self.depths
        if source in graph.callees and graph.callers[graph.callees[source]][0] == source:
            self.first_edges[graph.options[edge]] = edge
        if (
            depths[source] < depths[target]
            and (depth := self._depth_after(edge)) < self.depths[target]
        ):
            self.have_changed |= self._parents[target] != _NONE
            self.depths[target], self._parents[target] = depth, edge
            if self._graph.choices[target] is None:
                self._trace(target)

    def add_entry(self, entry: int) -> None:
        """Take note of a new call. A run is at its entry when it is at its first caller."""
        self._make_room(entry)
        self.depths[entry] = self.depths[self._graph.callers[entry][0]]

    def _make_room(self, state: int) -> None:
        while state >= len(self.depths):
            self.depths.append(_FAR)
            self._parents.append(_NONE)
            self._latest.append(_NONE)
            self._unpassed.append(_NONE)

    def _depth_after(self, edge: int) -> int:
        """Give the depth of an edge's target by way of it. No way to the model's end is needed."""
        graph = self._graph
        source, target = graph.sources[edge], graph.targets[edge]
        depth = self.depths[source]
        if source in graph.callees:
            depth += self.spans[graph.options[edge]]
        if (choice := graph.choices[target]) is not None:
            return depth + (len(choice.weights) > 1)
        return _FAR if graph.owners[target] == START else depth

    def _trace(self, result: int) -> None:
        """Keep the way from a call's entry to one of its results."""
        entry, state, edges = self._graph.owners[result], result, []
        while state != entry:
            edges.append(self._parents[state])
            state = self._graph.sources[edges[-1]]
        self.paths[result] = self.entries(edges[::-1])
        self.spans[result] = self.depths[result] - self.depths[entry]

    def leaving(self, state: int) -> Iterator[int]:
        """Go through the edges that leave a state, the newest first."""
        edge = self._latest[state]
        while edge != _NONE:
            yield edge
            edge = self._earlier[edge]

    def entries(self, edges: list[int]) -> list[Entry]:
        """Give the log of a run along these edges."""
        log: list[Entry] = []
        for edge in edges:
            self._extend(log, edge)
        return log

    def totals(self, before: dict[Any, Any], edges: Iterable[int]) -> dict[Any, Any]:
        """Add to these totals what the edges add to the counters."""
        for amounts in filter(None, map(self._graph.increments.get, edges)):
            before = before | {part: before.get(part, 0) + n for part, n in amounts.items()}
        return before

    def totals_at(self, state: int) -> dict[Any, Any]:
        """Give what the counters hold at the end of the last path that was asked for."""
        return self._totals.get(state, {})

    def evidence(self, edge: int) -> list[Entry]:
        return self._evidence.get(edge, [])

    def _extend(self, log: list[Entry], edge: int) -> None:
        graph = self._graph
        if (source := graph.sources[edge]) in graph.callees:
            log += self.paths[graph.options[edge]]
        elif choice := graph.choices[source]:
            log.append((choice, choice.answers[graph.options[edge]]))
        if edge in self._evidence:
            log += self._evidence[edge]

    def path_to(self, state: int) -> list[Entry]:
        """Give the log of a run from the start to this state. `positions` then has its states."""
        graph, positions, log, parents, states = (
            self._graph,
            self.positions,
            self._log,
            self._parents,
            [],
        )
        while state not in positions:  # It usually begins as the last one did.
            states.append(state)
            edge = parents[state]
            state = graph.callers[state][0] if edge == _NONE else graph.sources[edge]
        while next(reversed(positions)) != state:
            self._totals.pop(positions.popitem()[0], None)
        del log[positions[state] :]
        totals = self._totals.get(state)
        for state in reversed(states):
            if (edge := parents[state]) != _NONE:
                self._extend(log, edge)
            if edge in graph.increments:
                totals = self.totals(totals or {}, [edge])
            if totals:
                self._totals[state] = totals
            positions[state] = len(log)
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
        is_done, heap = bytearray(len(graph)), [(0, START, _NONE)]
        while heap:
            depth, state, edge = heapq.heappop(heap)
            if is_done[state]:
                continue
            is_done[state], depths[state], self._parents[state] = True, depth, edge
            if (entry := graph.callees.get(state)) and graph.callers[entry][0] == state:
                heapq.heappush(heap, (depth, entry, _NONE))
            for edge in self.leaving(state):
                if not is_done[graph.targets[edge]] and (depth := self._depth_after(edge)) < _FAR:
                    heapq.heappush(heap, (depth, graph.targets[edge], edge))
        for result in self.paths:
            self._trace(result)
        self.forget_path()
        self.have_changed = True

    def forget_path(self) -> None:
        """Make the next path from the ways as they are now, and not from the last path."""
        self.positions, self._totals, self.have_changed = {START: 0}, {}, False
