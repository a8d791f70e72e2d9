"""A model as a graph of states, and the weight that reaches each of them."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from kakuritu.control.log import Entry
from kakuritu.model.questions import Choice
from kakuritu.table.weights import HUGE, TINY, Weight, add, div, mul, total

_CANCELLED = 1e-12
_MAX_DENSE = 6000


class Node:
    """A state at a choice, or with no choice an outcome. Its edges are in three lists."""

    __slots__ = (
        *("choice", "line", "first", "taken", "targets", "weights", "routes", "places", "lost"),
        *("parent", "route", "depth", "sources", "mass", "passed", "way_out", "heard", "key"),
    )

    def __init__(self, choice: Any = None, line: Any = None, first: int = 0) -> None:
        self.choice: Choice = choice
        self.line = line
        self.first, self.taken = first, 0  # Options are taken in turn, starting with that one.
        self.targets: list[Node] = []
        self.weights: list[Weight] = []
        self.routes: list[Any] = []  # The log along each edge, or if that is one entry, its answer.
        self.places: dict[Node, int] | None = None  # Of the edges that several paths add to.
        self.lost: Weight = 0  # 1 less the weight of all edges, found without that subtraction.
        self.parent: Node | None = None  # By a short way from the root...
        self.route = 0  # ...the edge that leads here...
        self.depth = 0  # ...and the choices that it takes.
        self.sources = 0  # Edges that lead here.
        self.mass: Weight = 0
        self.passed = 0  # Edges that are known to lead to nothing open.
        self.way_out: int | None = None  # An edge towards an outcome.
        self.heard: list[Any] | None = None  # What `sum` and the like have taken, up to there.
        self.key: Any = None  # Its state, if that has been read.

    def entries(self, edge: int) -> list[Entry]:
        route = self.routes[edge]
        return route if type(route) is list else [(self.choice, route)]

    def add_edge(self, target: Node, weight: Weight, route: Any) -> int:
        """Or add to the one that earlier calls have made. Gives its number."""
        if self.places is None:
            self.places = {}
        edge = self.places.setdefault(target, len(self.targets))
        if edge < len(self.targets):
            self.weights[edge] = add(self.weights[edge], weight)
        else:
            self.targets.append(target)
            self.weights.append(weight)
            self.routes.append(route)
            target.sources += 1
        return edge


def shorten(root: Node, limit: int) -> Node | None:
    """Give each state its way from the root, breadth first. Stops at one deeper than `limit`."""
    seen, todo = {root}, deque([root])
    while todo:
        node = todo.popleft()
        for edge, target in enumerate(node.targets):
            if target not in seen and target.choice is not None:
                seen.add(target)
                todo.append(target)
                steps = sum(_is_branching(asked) for asked, _ in node.entries(edge))
                target.parent, target.route = node, edge
                target.depth = node.depth + steps + (node is root)
                if target.depth > limit:
                    return target
    return None


def _is_branching(question: Any) -> bool:
    return type(question) is Choice and len(question.weights) > 1


class Trapped(Exception):
    """A cycle has no solution. It is never left, or else its weight `grows`."""

    def __init__(self, node: Node, grows: bool) -> None:
        self.node, self.grows = node, grows


def solve(root: Node, nodes: list[Node], open_weight: Any = None) -> list[Node]:
    """Set each node's `mass` to the weight of all the paths to it, however often they pass it.

    `open_weight(node)` is that of its options that are not taken. Given that, cycles that are never
    left are returned, by one node each that has their mass, and raise no error.
    """
    waiting = {}
    for node in nodes:
        node.mass, waiting[node] = 0, node.sources
    root.mass = 1
    ready = [node for node in nodes if not node.sources]
    for node in ready:  # Most graphs have no cycle, and this is all that they need.
        del waiting[node]
        _spread(node)
        for target in node.targets:
            waiting[target] -= 1
            if not waiting[target]:
                ready.append(target)
    traps = []
    for component in reversed(list(_components(list(waiting)))):
        inside = set(component)
        if len(component) > 1 or component[0] in component[0].targets:
            try:
                _solve_cycles(component, inside, open_weight)
            except Trapped as trap:
                if trap.grows or open_weight is None:
                    raise
                component[0].mass = total([node.mass for node in component])
                traps.append(component[0])
                continue
        for node in component:
            _spread(node, inside)
    return traps


def _spread(node: Node, skipped: Any = ()) -> None:
    mass = node.mass
    is_float = type(mass) is float
    for target, weight in zip(node.targets, node.weights, strict=True):
        if target in skipped:
            continue
        before = target.mass
        if is_float and type(before) is float and TINY < (share := mass * weight) < HUGE > before:
            target.mass = before + share
        else:
            target.mass = add(before, mul(mass, weight))


def _components(nodes: list[Node]) -> Iterator[list[Node]]:
    """The strongly connected ones, each before those that lead to it, by Tarjan's algorithm."""
    numbers: dict[Node, float] = {}
    stack: list[Node] = []
    for start in nodes:
        if start in numbers:
            continue
        numbers[start] = len(numbers)
        path: list[list[Any]] = [[start, iter(start.targets), numbers[start], len(stack)]]
        stack.append(start)
        while path:
            top = path[-1]
            for target in top[1]:
                if target not in numbers:
                    numbers[target] = len(numbers)
                    path.append([target, iter(target.targets), numbers[target], len(stack)])
                    stack.append(target)
                    break
                top[2] = min(top[2], numbers[target])
            else:
                node, _, lowest, height = path.pop()
                if lowest < numbers[node]:
                    path[-1][2] = min(path[-1][2], lowest)
                else:
                    yield stack[height:]
                    numbers.update(dict.fromkeys(stack[height:], float("inf")))
                    del stack[height:]


def _solve_cycles(component: list[Node], inside: set[Node], open_weight: Any) -> None:
    """Eliminate one state after another, in the manner of Grassmann, Taksar and Heyman.

    A state is left with the sum of its other edges and of what it loses. That is 1 less its loop,
    but needs no subtraction, so a cycle that is seldom left loses no digits.
    """
    rows: dict[Node, dict[Node, Weight]] = {node: {} for node in component}
    columns: dict[Node, set[Node]] = {node: set() for node in component}
    leaves: dict[Node, Weight] = {}
    for node in component:
        row, leaving = rows[node], [node.lost, open_weight(node) if open_weight else 0]
        for target, weight in zip(node.targets, node.weights, strict=True):
            if target not in inside:
                leaving.append(weight)
            elif target is not node:
                row[target] = add(row.get(target, 0), weight)
                columns[target].add(node)
        leaves[node] = total([weight for weight in leaving if weight])
    if not any(leaves.values()):
        raise Trapped(component[0], grows=False)
    numbers = {node: number for number, node in enumerate(component)}
    heap = [(len(rows[node]) * len(columns[node]), numbers[node]) for node in component]
    heapq.heapify(heap)
    done: list[tuple[Node, Weight, list[tuple[Node, Weight]]]] = []
    may_be_dense = True
    while heap:
        cost, number = heapq.heappop(heap)
        node = component[number]
        if node not in rows or cost != len(rows[node]) * len(columns[node]):
            continue
        if may_be_dense and cost > 100 + len(rows) ** 2 / 2000 and len(rows) <= _MAX_DENSE:
            if _solve_dense(rows, leaves):
                break
            may_be_dense = False
        row = rows.pop(node)
        leaving_in_all = _leaving(node, total(row.values()), leaves[node])
        sources = [
            (source, rows[source].pop(node))
            for source in sorted(columns.pop(node), key=numbers.__getitem__)
        ]
        done.append((node, leaving_in_all, sources))
        shares = [(target, _divide(weight, leaving_in_all)) for target, weight in row.items()]
        leaves_share = leaves[node] and _divide(leaves[node], leaving_in_all)
        for target, share in shares:
            columns[target].discard(node)
            if node.mass:
                target.mass = add(target.mass, mul(node.mass, share))
        for source, weight in sources:
            edges = rows[source]
            if leaves_share:
                leaves[source] = add(leaves[source], mul(weight, leaves_share))
            for target, share in shares:
                if target is not source:
                    edges[target] = add(edges.get(target, 0), mul(weight, share))
                    columns[target].add(source)
        for other in *row, *(source for source, _ in sources):
            heapq.heappush(heap, (len(rows[other]) * len(columns[other]), numbers[other]))
    for node, leaving_in_all, sources in reversed(done):
        arriving = [node.mass, *(mul(source.mass, weight) for source, weight in sources)]
        node.mass = _divide(total([weight for weight in arriving if weight]), leaving_in_all)


def _leaving(node: Node, to_others: Weight, out: Weight) -> Weight:
    whole = add(to_others, out)
    if not whole > (mul(_CANCELLED, to_others) if isinstance(whole, float) and out < 0 else 0):
        raise Trapped(node, grows=True)
    return whole


def _divide(a: Weight, b: Weight) -> Weight:
    return Fraction(a, b) if type(a) is int and type(b) is int else div(a, b)  # type: ignore[return-value]


def _solve_dense(rows: dict[Node, dict[Node, Weight]], leaves: dict[Node, Weight]) -> bool:
    """The same, with NumPy, once most states touch each other. False unless floats will do."""
    nodes = list(rows)
    size, numbers = len(nodes), {node: number for number, node in enumerate(nodes)}
    unit = max(node.mass for node in nodes)
    masses = [node.mass and div(node.mass, unit) for node in nodes]
    found = [*(w for row in rows.values() for w in row.values()), *map(leaves.get, nodes), *masses]
    kinds = set(map(type, found))
    if float not in kinds or not kinds <= {float, int}:
        return False
    # One more column is for leaving, and one more row for arriving.
    matrix = np.zeros((size + 1, size + 1))
    for node, row in rows.items():
        matrix[numbers[node], [numbers[target] for target in row]] = list(row.values())
    matrix[:size, size], matrix[size, :size] = [leaves[node] for node in nodes], masses
    wholes, visits = np.zeros(size), np.ones(size + 1)
    try:
        with np.errstate(all="raise"):
            for k in range(size):  # A row and a column are brought up to date only in their turn.
                matrix[k, k + 1 :] += matrix[k, :k] @ matrix[:k, k + 1 :]
                matrix[k + 1 :, k] += matrix[k + 1 :, :k] @ matrix[:k, k]
                to_others, out = float(matrix[k, k + 1 : size].sum()), float(matrix[k, size])
                wholes[k] = _leaving(nodes[k], to_others, out)
                matrix[k, k + 1 :] /= wholes[k]
            for k in reversed(range(size)):
                visits[k] = visits[k + 1 :] @ matrix[k + 1 :, k] / wholes[k]
    except FloatingPointError:
        return False
    if not (visits > 1e-250).all():
        return False
    for node, count in zip(nodes, visits.tolist(), strict=False):
        node.mass = mul(unit, count)
    return True
