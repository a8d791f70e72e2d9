"""Adds states and edges to a graph, and keeps its routes, its order and its size up to date."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from kakuritu.control.log import Entry
from kakuritu.inference.exact.endless import DepthLimit, TooLargeError
from kakuritu.inference.exact.graph import START, UNEXPLORED, Graph
from kakuritu.inference.exact.lines import Lines
from kakuritu.inference.exact.orders import Order
from kakuritu.inference.exact.outcomes import Listed, part_of, with_parts
from kakuritu.inference.exact.routes import Routes
from kakuritu.inference.exact.trip import NOWHERE, Trip
from kakuritu.model.level import ModelRun
from kakuritu.model.questions import Choice, Equal
from kakuritu.state.code.counters import ITEMS
from kakuritu.state.code.listening import ReadAgain
from kakuritu.state.values.copies import copy_of
from kakuritu.table.weights import Weight, add

MAX_BYTES = 2**30
FULL = f"The graph of states has reached its limit of {MAX_BYTES >> 20:,} MiB"
# As tracemalloc finds them, with the solver's share.
STATE_BYTES, EDGE_BYTES, _ENTRY_BYTES, _CHOICE_BYTES, _OPTION_BYTES = 160, 120, 200, 400, 48
EDGE_WORK = 20  # An edge takes about as long as replaying so many choices.
_LARGE_KEY, _READ_BYTES = 10_000, 50  # Reading so many bytes of a large key takes as long as one.
_AMOUNTS_BYTES = 300
_PATIENCE = 100_000  # Edges, in which a shorter way may be found to a state that seems too deep.
_REPLAYS_PER_EDGE = 4  # After so many, finding the shortest ways costs less than they have.
_ROUNDING = 1e-14  # Weights whose sum is this near to 1 are taken to lose nothing.

MakeOrder = Callable[[Graph, Routes, DepthLimit], Order]


class FullError(TooLargeError):
    """The graph has no more room."""


class Builder:
    """A graph as it grows. `trip` says which edge is the next to be added."""

    def __init__(self, lines: Lines, max_depth: int, make_order: MakeOrder) -> None:
        self.graph, self.trip = Graph(lines.sites), Trip()
        self.routes, self.depth = Routes(self.graph), DepthLimit(max_depth)
        self.order = make_order(self.graph, self.routes, self.depth)
        self.keys: dict[int, Hashable] = {}  # Of the states that have been read.
        self.merges = 0
        self.work = 0  # That its edges and its large keys have taken, in choices replayed.
        self.replayed = 0  # How many choices runs have replayed to get to their states.
        self._lines = lines
        self._amounts: dict[Any, Any] = {}  # What the next edge adds to the counters.
        self._items: tuple[int, list[Any]] | None = None
        self._known: dict[Hashable, int] = {}  # Those states, by their calls and their keys.
        self._counted: set[int] = set()  # The ids of the choices whose bytes are counted.
        self._bytes = 0  # Beside those that each state and each edge take.
        self._shortened_at = 0
        self._deep: tuple[int, int] | None = None  # A state that seems too deep, and when to judge.

    def next_open(self) -> int | None:
        """Give the state whose option is to be taken next, or refuse a graph that is too large."""
        graph, depths, order = self.graph, self.routes.depths, self.order
        edges = len(graph.weights)
        if self._bytes + STATE_BYTES * len(graph) + EDGE_BYTES * edges > MAX_BYTES:
            if order.may_stop_short:
                return None
            raise FullError(
                FULL,
                ", and the tree is too large to enumerate, so the model is refused. Give "
                "exact_reify a looser tolerance=, or use sample_reify.",
            )
        if (state := order.next()) is None:
            return None
        deep = None
        if self._deep is not None and edges >= self._deep[1]:
            (deep, _), self._deep = self._deep, None
        is_due = self.replayed > 2 * self._shortened_at + _REPLAYS_PER_EDGE * edges
        if deep or depths[state] > self.depth.limit or is_due:
            self.routes.shorten()
            order.reorder()
            state, self._shortened_at = order.next(), self.replayed
            for each in filter(None, (state, deep)):
                if depths[each] > self.depth.limit and each in self.routes.spans:
                    self._lines.has_long_result = True
                if depths[each] > self.depth.limit:
                    raise self.depth.refusal(graph.site(each), order.is_limited)
        return state

    def suspect(self, state: int) -> None:
        """Take note of a state that seems too deep. It is refused if no shorter way is found."""
        if not self.order.is_limited:  # Or it matters only when its turn comes.
            self._deep = self._deep or (state, len(self.graph.weights) + _PATIENCE)

    def find(self, key: Hashable) -> int | None:
        """Give the state with this key, in the call that the run is in."""
        return self._known.get(key if self.trip.entry == START else (self.trip.entry, key))

    def name(self, state: int, key: Hashable) -> None:
        """Give a new state its key."""
        entry = self.graph.owners[state]
        self._known[key if entry == START else (entry, key)], self.keys[state] = state, key
        self._bytes += (size := self._lines.size_of(key))
        self.work += size // _READ_BYTES if size > _LARGE_KEY else 0

    def add_losses(self, state: int, choice: Choice) -> None:
        """Take note of a new state's choice, and of the weight that none of its options has."""
        graph = self.graph
        if state in graph.callees:
            self._bytes += _OPTION_BYTES * graph.open[state]
            return
        if id(choice) not in self._counted:
            self._counted.add(id(choice))
            listed = 0 if type(choice.weights) is Equal else len(choice.weights)
            self._bytes += _CHOICE_BYTES + _OPTION_BYTES * listed
        if choice.unexplored:
            edge = graph.add_edge(state, -1, UNEXPLORED, choice.unexplored)
            self.routes.add(edge, state, UNEXPLORED, [])
        if choice.pruned:
            graph.lose(state, choice.pruned)
        whole = add(choice.total, choice.unexplored or choice.pruned or 0)
        if whole != 1 and not (type(whole) is float and abs(whole - 1) < _ROUNDING):
            graph.lose(state, add(1, -whole))

    def count(self, totals: dict[Any, Any], listed: Any, run: ModelRun | None = None) -> None:
        """Take note of what the counters hold at the end of the edge that the run is on.

        If one of them is the length of a list, the edge also gets the new items of `listed`.
        """
        before, self.trip.totals = self.trip.totals, totals
        if lost := before.keys() - totals.keys():
            self._give_up(lost, run)
        if (start := before.get(ITEMS, 0)) < totals.get(ITEMS, 0):
            self._items = start, list(listed[start:])
            if not all(map(self._is_steady, self._items[1])):
                self._give_up([ITEMS], run)
        # A counter that is new to the run is noted even at 0, so that every path to here has it.
        changed = (part for part, total in totals.items() if before.get(part) != total)
        self._amounts = {part: _plain(totals[part] - before.get(part, 0)) for part in changed}

    def _is_steady(self, item: Any) -> bool:
        """Say whether an item will be the same when the run ends, and in any run that merges."""
        shared: list[Any] = []
        fixed = self._lines.origin.level.session.outside.fixed
        return copy_of(item, shared) is item and all(id(each) in fixed for each in shared)

    def _give_up(self, parts: Iterable[Any], run: ModelRun | None) -> None:
        assert self._lines.seeing
        for part in parts:
            with contextlib.suppress(ReadAgain):
                self._lines.seeing.give_up(part)
        self._lines.restart(run)

    def add_outcome(self, value: Any, weight: Weight, evidence: list[Entry]) -> None:
        """Add the edge by which a run has ended. Its outcome has 0 in place of each counter."""
        is_amount = self._lines.wanted.is_amount
        if not self._lines.wanted.outcome:
            value = None
        elif ITEMS in self.trip.totals:
            self.count({ITEMS: len(value)} if type(value) in (list, tuple) else {}, value)
            value = Listed(type(value), len(value))
        elif self.trip.totals and is_amount:
            found = {part: part_of(value, part) for part in self.trip.totals}
            self.count(
                {part: x for part, x in found.items() if is_amount(x) and type(x) is not bool}, None
            )
            value = with_parts(value, dict.fromkeys(found, 0))
        self.link(self.graph.outcome(value), weight, evidence, False)

    def link(self, target: int, weight: Weight, evidence: list[Entry], is_new: bool) -> None:
        """Add the edge that the run is on."""
        graph, trip = self.graph, self.trip
        source, trip.source = trip.source, NOWHERE
        edge = graph.add_edge(source, trip.option, target, weight)
        if evidence and source not in graph.callees:
            if weight > trip.prior:
                graph.priors[edge] = trip.prior
            else:
                graph.lose(source, add(trip.prior, -weight))
        self._bytes, self.work = self._bytes + _ENTRY_BYTES * len(evidence), self.work + EDGE_WORK
        if self._amounts:
            graph.increments[edge], self._amounts = self._amounts, {}
            self._bytes += _AMOUNTS_BYTES
        if self._items:
            graph.items[edge], self._items = self._items, None
            self._bytes += _AMOUNTS_BYTES + _OPTION_BYTES * len(graph.items[edge][1])
        self.routes.add(edge, source, target, evidence)
        self.order.add(edge, is_new)

    def add_result(self, key: Hashable, weight: Weight, evidence: list[Entry]) -> int:
        """Add a new way in which the run's call can end, and the edge that leads to it."""
        graph, entry = self.graph, self.trip.entry
        self.link(result := graph.add_result(entry), weight, evidence, True)
        if key is not None:
            self.name(result, key)
        self._bytes += _OPTION_BYTES * (len(self.routes.paths[result]) + len(graph.callers[entry]))
        for caller in graph.callers[entry]:
            self.order.offer(caller)
        if self.routes.spans[result] > self.depth.limit and not self.order.may_stop_short:
            self._deep = result, 0  # It is judged at once, since the next may be twice as deep.
        return result


def _plain(amount: Any) -> Any:
    return float(amount) if isinstance(amount, float) else amount  # It may be one of NumPy's.
