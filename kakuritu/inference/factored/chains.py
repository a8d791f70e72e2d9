"""A body that reads memos one after another, as a chain of small variables.

Its runs are merged as `exact_reify` merges them, into a graph whose nodes read a variable or make a
choice. The nodes that read are then put in layers, each of which reads one variable. Which node the
body has come to after a layer is a variable too. Its parents are the node before, and the value.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from types import FrameType
from typing import Any

from kakuritu.control.run import Origin, Run
from kakuritu.inference.exact.advice import Line
from kakuritu.inference.exact.graph import Node
from kakuritu.inference.exact.merging import Merger
from kakuritu.inference.factored.variables import Path, Variable
from kakuritu.model.level import EXHAUSTIVE
from kakuritu.model.questions import Choice
from kakuritu.state.code.memory import Layout
from kakuritu.table import weights
from kakuritu.table.weights import Weight, add, mul

_MAX_WIDTH = 2000  # Nodes, in one layer.
_JUDGED, _LEAST_MERGED = 20_000, 0.1  # Of that many edges, this share must have merged.
_NORMALIZED = 1e-13

Spread = dict[Node, Weight]


class ReadGraph(Merger):
    """Every choice is a node, so that each read has edges of its own."""

    narrowest = 1

    def __init__(self, origin: Origin, layout: Layout, max_depth: int) -> None:
        origin.level.abilities, origin.kept = EXHAUSTIVE, set()
        super().__init__(origin, layout, max_depth)

    def _forget(self) -> None:
        super()._forget()
        self._widths: Counter[Hashable] = Counter()
        self._widest = self._deepest = 0

    def _key_if_unread(self) -> Hashable:
        return object()

    def _new_node(self, run: Run, choice: Choice, line: Line, frame: FrameType) -> Node:
        node = super()._new_node(run, choice, line, frame)
        self._deepest = max(self._deepest, node.depth)
        if variable := _read_by(node):
            self._widths[variable, node.depth] += 1
            self._widest = max(self._widest, self._widths[variable, node.depth])
        return node

    def is_too_wide(self) -> bool:
        edges = self.edges - 4 * self._deepest  # The first runs cannot merge.
        is_barren = edges > _JUDGED and self.merges < _LEAST_MERGED * edges
        return is_barren or self._widest > _MAX_WIDTH


def _read_by(node: Node) -> Variable | None:
    source = node.choice and node.choice.source
    return source if type(source) is Variable else None


def chain_of(
    graph: ReadGraph, label: Callable[[], str], finish: Callable[[Variable], None]
) -> tuple[Variable, list[Any]] | None:
    """The last link, and the outcome that each of its values stands for. None for a cycle."""
    order = _in_order(graph.root)
    if order is None:
        return None
    spreads = _spreads(order)
    link, nodes = _link(label, [({}, spreads[graph.root])])
    finish(link)
    for variable, layer in _layers(order):
        rows: list[tuple[dict[Variable, int], Spread]] = []
        for place, node in enumerate(nodes):
            if node not in layer:
                rows.append(({link: place}, {node: 1}))
                continue
            found: dict[int, Spread] = {index: {} for index in range(len(variable.values))}
            for edge, (target, weight) in enumerate(zip(node.targets, node.weights, strict=True)):
                _absorb(found[node.entries(edge)[0][1]], spreads[target], weight)
            rows += [({link: place, variable: index}, spread) for index, spread in found.items()]
        link, nodes = _link(label, rows)
        finish(link)
    return link, [graph.values[node] for node in nodes]


def _link(
    label: Callable[[], str], rows: list[tuple[dict[Variable, int], Spread]]
) -> tuple[Variable, list[Node]]:
    link, places = Variable(lambda: f"the state of {label()}", is_state=True), dict[Node, int]()
    for reads, spread in rows:
        link.lossy |= abs(weights.total(spread.values()) - 1) > _NORMALIZED
        for node, weight in spread.items():
            link.paths.append(Path(reads, weight, places.setdefault(node, len(places)), None))
    link.values = list(range(len(places)))
    return link, list(places)


def _in_order(root: Node) -> list[Node] | None:
    """Each before those that it leads to."""
    order, waiting = [root], dict[Node, int]()
    for node in order:
        for target in node.targets:
            waiting[target] = waiting.get(target, target.sources) - 1
            if not waiting[target]:
                order.append(target)
    return None if any(waiting.values()) else order


def _spreads(order: list[Node]) -> dict[Node, Spread]:
    """From each node: the weight with which it comes to each read, or outcome, that can be next."""
    spreads: dict[Node, Spread] = {}
    for node in reversed(order):
        if node is not order[0] and (node.choice is None or _read_by(node)):
            spreads[node] = {node: 1}
            continue
        spreads[node] = {}
        for target, weight in zip(node.targets, node.weights, strict=True):
            _absorb(spreads[node], spreads[target], weight)
    return spreads


def _absorb(spread: Spread, other: Spread, scale: Weight) -> None:
    for node, weight in other.items():
        spread[node] = add(spread.get(node, 0), mul(scale, weight))


def _layers(order: list[Node]) -> Iterator[tuple[Variable, set[Node]]]:
    """Any order in which a node comes after its sources is right. One with few layers is fast.

    So a variable goes first if all the nodes that read it are ready. If there is none, the node
    goes first that has most reads still before it, so that no path runs ahead of the others.
    """
    ranks, waiting = {node: rank for rank, node in enumerate(order)}, dict[Node, int]()
    unready, heights = Counter(map(_read_by, order)), dict[Node, int]()
    for node in reversed(order):
        heights[node] = max(map(heights.__getitem__, node.targets), default=0) + bool(
            _read_by(node)
        )
    ready: dict[Variable, set[Node]] = {}
    heap: list[tuple[bool, int, int, Variable]] = []
    done = [order[0]]
    while True:
        for node in done:
            for target in node.targets:
                waiting[target] = waiting.get(target, target.sources) - 1
                if waiting[target]:
                    continue
                if (variable := _read_by(target)) is None:
                    done.append(target)
                    continue
                ready.setdefault(variable, set()).add(target)
                unready[variable] -= 1
                turn = unready[variable] > 0, -heights[target], ranks[target]
                heapq.heappush(heap, (*turn, variable))
        while heap and order[heap[0][2]] not in ready.get(heap[0][3], ()):
            heapq.heappop(heap)
        if not heap:
            return
        variable = heapq.heappop(heap)[3]
        layer = ready.pop(variable)
        yield variable, layer
        done = sorted(layer, key=ranks.__getitem__)
