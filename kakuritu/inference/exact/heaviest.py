"""The graph of states, opened where the most weight arrives, so that it can stop early."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from types import FrameType
from typing import Any

from kakuritu.control.run import Origin, Run
from kakuritu.errors import LimitError
from kakuritu.inference.exact.advice import Line
from kakuritu.inference.exact.best_first import Limits, Order, beyond_depth, warn_of_gains
from kakuritu.inference.exact.graph import Node
from kakuritu.inference.exact.merging import Merger
from kakuritu.model.questions import Choice
from kakuritu.state.code.memory import Layout
from kakuritu.table import weights
from kakuritu.table.table import Table
from kakuritu.table.weights import Weight, add, mul

_LIGHTER = 1e-4  # Than the heaviest open edge. A run goes on while its own are no lighter.
_GAIN = -1e-9


class HeaviestFirst(Merger):
    """Between two solutions of the graph, a node's `mass` is an estimate that runs add to."""

    def __init__(self, origin: Origin, layout: Layout, limits: Limits) -> None:
        super().__init__(origin, layout, limits.max_depth)
        self.limits = limits

    def _forget(self) -> None:
        super()._forget()
        self.root.mass = 1
        self.orders: dict[int, Order] = {}
        self.floor: Weight = 0
        self.next_solution = 0
        self.result: Table[Any] | None = None
        self.has_enough = False

    def is_done(self) -> bool:
        return self.has_enough

    def share_done(self) -> float:
        result = self.result
        if result is None:
            return 0
        return self.limits.share_done(self.successes, result.evidence, result.unexplored)

    def table(self) -> Table[Any]:
        if not self.has_enough:
            self._take_stock()
        assert self.result is not None
        if self.result.unexplored and any(node.lost < _GAIN for node in self.nodes):
            warn_of_gains(self.origin)
        return self.result

    def _take_stock(self) -> None:
        traps = self._solve(self._open_weight)
        if traps and self.limits.seconds is None:
            self._solve(None)  # It raises the error, since nothing else would end the search.
        opened = [node for node in self.nodes if node.choice and self._open_weight(node)]
        left = weights.total(
            [mul(node.mass, self._open_weight(node)) for node in opened if node.mass]
        )
        given_up = weights.total([node.mass for node in (self.unexplored, *traps) if node.mass])
        self.result = self._table(add(left, given_up))
        self.open = []
        for node in opened:
            self._queue(node)
        self.has_enough = self.limits.is_within_tolerance(self.result.evidence, left)
        self.has_enough |= not self.open
        self.next_solution = self.edges + max(self.edges // 4, 8)

    def _order(self, choice: Choice) -> Order:
        return self.orders.get(id(choice)) or self.orders.setdefault(id(choice), Order(choice))

    def _open_weight(self, node: Node) -> Weight:
        return self._order(node.choice).left(node.taken)

    def _next_weight(self, node: Node) -> Weight:
        options: Sequence[int] = self._order(node.choice).options
        return mul(node.mass, node.choice.weights[options[node.taken]])

    def _queue(self, node: Node) -> None:
        is_too_deep = node.depth > self.depth.limit and self.limits.seconds is not None
        if node.taken < len(node.choice.weights) and not is_too_deep:
            entry = -weights.log(self._next_weight(node)), -next(self.ties), node
            heapq.heappush(self.open, entry)

    def _next_open(self) -> Node | None:
        limits = self.limits
        if limits.is_over(self.successes):
            self._take_stock()
            self.has_enough = True
        while not self.has_enough:
            if self.edges >= self.next_solution or not self.open:
                self._take_stock()
                continue
            node = heapq.heappop(self.open)[2]
            if node.taken < len(node.choice.weights):
                if node.depth > self.depth.limit:
                    self._require_shallow()
                    self.next_solution = 0
                    continue
                self.floor = mul(self._next_weight(node), _LIGHTER)
                return node
        return None

    def _unread(self, run: Run, choice: Choice, line: Line, frame: FrameType) -> Any:
        return self._go_on(run, self._new_node(run, choice, line, frame))

    def _note_deep(self, run: Run, node: Node) -> None:
        """That matters only when its turn comes."""

    def _link(self, run: Run, source: Node, node: Node) -> None:
        is_known = node.sources > 0
        super()._link(run, source, node)
        node.mass = add(node.mass, mul(weights.to_float(source.mass), run.weight))
        if is_known and node.choice:
            self._queue(node)

    def _go_on(self, run: Run, node: Node) -> Any:
        is_open = node.taken < len(node.choice.weights)
        is_near = is_open and node.depth <= self.depth.limit
        if not is_near or not self.floor or self._next_weight(node) < self.floor:
            run.drop()
        return super()._go_on(run, node)

    def _take(self, node: Node, position: int) -> Any:
        node.first = self._order(node.choice).options[node.taken] - node.taken
        answer = super()._take(node, position)
        self._queue(node)
        return answer

    def _too_deep(self, line: Line) -> LimitError:
        return beyond_depth(self.max_depth, line.site, self.explain())
