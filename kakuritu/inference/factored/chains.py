"""A body that reads memos one after another, as a chain of small variables.

Its runs are merged as `exact_reify` merges them, into a graph whose states read a variable or make
a choice. The states that read are then put in layers, each of which reads one variable. The state
that the body has come to after a layer is a variable too. Its parents are the state before, and the
value that was read.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.graph import FAILURE, START, Graph
from kakuritu.inference.exact.solve.components import Groups, without_cycles
from kakuritu.inference.factored.variables import Path, Variable
from kakuritu.table import weights
from kakuritu.table.weights import Weight, add, mul

_MAX_WIDTH = 2000  # States, in one layer.
_JUDGED, _LEAST_MERGED = 20_000, 0.1  # Of that many edges, this share must have merged.
_NORMALIZED = 1e-13

Spread = dict[int, Weight]


class Widths:
    """Judges a graph as it grows, by how many states read each variable at each depth."""

    def __init__(self, explorer: Explorer) -> None:
        self.explorer = explorer
        self._counts: Counter[tuple[Variable, int]] = Counter()
        self._judged = self._widest = self._deepest = 0

    def is_too_wide(self) -> bool:
        graph, depths = self.explorer.graph, self.explorer.routes.depths
        for state in range(self._judged, len(graph)):
            if variable := _read_by(graph, state):
                self._counts[variable, depths[state]] += 1
                self._widest = max(self._widest, self._counts[variable, depths[state]])
            self._deepest = max(self._deepest, depths[state] if graph.choices[state] else 0)
        self._judged = len(graph)
        edges = len(graph.weights) - 4 * self._deepest  # The first runs cannot merge.
        is_barren = edges > _JUDGED and self.explorer.builder.merges < _LEAST_MERGED * edges
        return is_barren or self._widest > _MAX_WIDTH


def _read_by(graph: Graph, state: int) -> Variable | None:
    choice = graph.choices[state]
    return choice.source if choice and type(choice.source) is Variable else None


def chain_of(
    graph: Graph, label: Callable[[], str], finish: Callable[[Variable], None]
) -> tuple[Variable, list[Any]] | None:
    """Give the last link, and the outcome that each of its values stands for. None for a cycle."""
    order = without_cycles(len(graph), graph.sources, graph.targets)
    if order is None:
        return None
    leaving = Groups.by(graph.sources, len(graph))
    spreads = _spreads(graph, leaving, order)
    link, states = _link(label, [({}, spreads[START])])
    finish(link)
    for variable, layer in _layers(graph, leaving, order):
        rows: list[tuple[dict[Variable, int], Spread]] = []
        for place, state in enumerate(states):
            if state not in layer:
                rows.append(({link: place}, {state: 1}))
                continue
            found: dict[int, Spread] = {index: {} for index in range(len(variable.values))}
            for edge in leaving.of(state):
                index = graph.choice(state).answers[graph.options[edge]]
                _absorb(found[index], spreads[graph.targets[edge]], graph.weights[edge])
            rows += [({link: place, variable: index}, spread) for index, spread in found.items()]
        link, states = _link(label, rows)
        finish(link)
    outcomes = {state: key for key, state in graph.outcomes.items()}
    return link, [outcomes[state] for state in states]


def _link(
    label: Callable[[], str], rows: list[tuple[dict[Variable, int], Spread]]
) -> tuple[Variable, list[int]]:
    link, places = Variable(lambda: f"the state of {label()}", is_state=True), dict[int, int]()
    for reads, spread in rows:
        link.lossy |= abs(weights.total(spread.values()) - 1) > _NORMALIZED
        for state, weight in spread.items():
            link.paths.append(Path(reads, weight, places.setdefault(state, len(places)), None))
    link.values = list(range(len(places)))
    return link, list(places)


def _spreads(graph: Graph, leaving: Groups, order: list[int]) -> dict[int, Spread]:
    """Give the weight with which each state comes to each read, or outcome, that can be next."""
    spreads: dict[int, Spread] = {}
    for state in reversed(order):
        is_stop = _read_by(graph, state) or (graph.choices[state] is None and state > FAILURE)
        spreads[state] = {state: 1} if is_stop else {}
        for edge in () if is_stop else leaving.of(state):
            _absorb(spreads[state], spreads[graph.targets[edge]], graph.weights[edge])
    return spreads


def _absorb(spread: Spread, other: Spread, scale: Weight) -> None:
    for state, weight in other.items():
        spread[state] = add(spread.get(state, 0), mul(scale, weight))


def _layers(graph: Graph, leaving: Groups, order: list[int]) -> Iterator[tuple[Variable, set[int]]]:
    """Group the states that read into layers, each of which reads one variable.

    Any order in which a state comes after its sources is right, and one with few layers is fast. So
    a variable goes first if all the states that read it are ready. If there is none, the state goes
    first that has most reads still before it, so that no path runs ahead of the others.
    """
    ranks, waiting = {state: rank for rank, state in enumerate(order)}, Counter(graph.targets)
    targets = [[graph.targets[edge] for edge in leaving.of(state)] for state in range(len(graph))]
    unready, heights = Counter(_read_by(graph, state) for state in order), dict[int, int]()
    for state in reversed(order):
        below = max(map(heights.__getitem__, targets[state]), default=0)
        heights[state] = below + bool(_read_by(graph, state))
    ready: dict[Variable, set[int]] = {}
    heap: list[tuple[bool, int, int, Variable]] = []
    done = [START]
    while True:
        for target in (target for state in done for target in targets[state]):
            waiting[target] -= 1
            if waiting[target]:
                continue
            if (variable := _read_by(graph, target)) is None:
                done.append(target)
                continue
            ready.setdefault(variable, set()).add(target)
            unready[variable] -= 1
            heapq.heappush(heap, (unready[variable] > 0, -heights[target], ranks[target], variable))
        while heap and order[heap[0][2]] not in ready.get(heap[0][3], ()):
            heapq.heappop(heap)
        if not heap:
            return
        variable = heapq.heappop(heap)[3]
        layer = ready.pop(variable)
        yield variable, layer
        done = sorted(layer, key=ranks.__getitem__)
