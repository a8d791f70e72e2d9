"""The orders in which an explorer can take the open options of a graph."""

from __future__ import annotations

import heapq
import itertools
import math
from array import array
from collections.abc import Mapping, Sequence
from time import monotonic
from typing import NamedTuple, Protocol

from kakuritu.control.frames import where
from kakuritu.errors import LimitError
from kakuritu.inference.exact.endless import DepthLimit
from kakuritu.inference.exact.graph import FAILURE, START, Graph
from kakuritu.inference.exact.routes import Routes
from kakuritu.inference.exact.solve.calls import Solution, solve
from kakuritu.inference.exact.solve.elimination import GainError
from kakuritu.model.questions import Choice, Equal
from kakuritu.table import weights
from kakuritu.table.weights import Weight, add, div, mul

_STATE_BITS = 32
# A run may go on while its next option is this light beside the heaviest. That saves
# most replays on the coupon collector.
_LIGHTER = math.log(1e-4)
_GROWTH = 6  # The graph is solved again when it has grown by one part in so many.
_GAIN = 1 + 1e-9


class Order(Protocol):
    """Says which option is to be taken next, and when the search is over."""

    is_limited: bool  # It may stop before every option is taken.
    has_gains: bool  # If so: some branch weighs more than its parent.
    may_stop_short: bool  # What is too deep or too large is left out, and not refused.

    def add(self, edge: int, is_new: bool) -> None:
        """Take note of the graph's newest edge, and of whether its target is new."""

    def offer(self, state: int) -> None:
        """Take note of a new entry, or of a caller that has gained an option."""

    def next(self) -> int | None:
        """Give the open state to which a new run is to go. None if the search is over."""

    def goes_on(self, state: int, option: int | None = None) -> bool:
        """Say whether a run that has come to this state is to go on, by this option or by any."""

    def option(self, state: int, choice: Choice) -> int:
        """Give the open option of a state that is to be taken now."""

    def reorder(self) -> None:
        """Take note that the depths of states have changed."""

    def untaken(self) -> dict[int, Weight]:
        """Give the weight of each state's open options, once the search is over."""

    def share_done(self) -> float: ...


class ShallowestFirst:
    """Takes every option. A run goes on while it can, and a new one takes the nearest option."""

    is_limited = has_gains = may_stop_short = False

    def __init__(self, graph: Graph, routes: Routes, _: DepthLimit) -> None:
        self._graph, self._depths = graph, routes.depths
        self._heap: list[int] = []  # Each is a depth and a state, in one number.
        self._firsts = array("i")  # By state: the option that it takes first...
        self._habits: dict[int, int] = {}  # ...which is this one of its place.

    def add(self, edge: int, is_new: bool) -> None:
        graph = self._graph
        target = graph.targets[edge]
        if graph.choices[target] is None:  # The run has ended. Try first what lets one go on.
            source, has_ended = graph.sources[edge], graph.owners[target] == START
            if has_ended and source != START and graph.options[edge] == self._firsts[source]:
                self._habits[graph.places[source]] = self._firsts[source] + 1
        elif is_new:
            self.offer(target)

    def offer(self, state: int) -> None:
        graph, firsts = self._graph, self._firsts
        if state > len(firsts):
            firsts.extend([0] * (state - len(firsts)))
        if state == len(firsts):
            firsts.append(self._habits.get(graph.places[state], 0) % (graph.open[state] or 1))
        heapq.heappush(self._heap, self._depths[state] << _STATE_BITS | state)

    def next(self) -> int | None:
        while self._heap:
            if self._graph.open[state := self._heap[0] % (1 << _STATE_BITS)]:
                return state
            heapq.heappop(self._heap)
        return None

    def goes_on(self, state: int, option: int | None = None) -> bool:
        return True

    def option(self, state: int, choice: Choice) -> int:
        if state in self._graph.waiting:
            return next(iter(self._graph.waiting[state]))
        return (self._firsts[state] - self._graph.open[state]) % len(choice.weights)

    def reorder(self) -> None:
        states = itertools.compress(itertools.count(), self._graph.open)
        self._heap = sorted(self._depths[state] << _STATE_BITS | state for state in states)

    def untaken(self) -> dict[int, Weight]:
        return {}

    def share_done(self) -> float:
        edges = len(self._graph.weights)
        return edges / (edges + 4 * len(self._heap) + 1)


class Limits(NamedTuple):
    """When a search is to stop early: at the first of these that is given."""

    tolerance: float | None
    paths: int | None
    seconds: float | None
    began: float = 0

    def from_now(self) -> Limits:
        return self._replace(began=monotonic())

    def is_late(self) -> bool:
        return self.seconds is not None and monotonic() - self.began >= self.seconds


class _Ranking:
    """The options of a choice, heaviest last, so that the open ones are the first few."""

    __slots__ = ("options", "sums")

    def __init__(self, choice: Choice) -> None:
        found = choice.weights
        self.options: Sequence[int] = range(len(found))[::-1]
        self.sums: list[Weight] | None = None
        if type(found) is not Equal:
            self.options = sorted(self.options, key=found.__getitem__)
            self.sums = list(itertools.accumulate(map(found.__getitem__, self.options), add))

    def weight_of(self, count: int) -> Weight:
        return self.sums[count - 1] if self.sums else count / len(self.options)


class HeaviestFirst:
    """Takes the option that most weight reaches, until one of the limits is met.

    The graph is solved now and then. In between, the weight that reaches a state is estimated by
    adding up its edges as they are found. One that `is_strict` never takes a lighter option first.
    """

    def __init__(
        self, limits: Limits, is_strict: bool, graph: Graph, routes: Routes, depth: DepthLimit
    ) -> None:
        self._limits, self._graph, self._depths, self._depth = limits, graph, routes.depths, depth
        self.may_stop_short = limits.seconds is not None
        self.is_limited, self.has_gains = True, False
        self._reach: list[Weight] = [1.0]  # For each time that a state's call is made...
        self._calls: dict[int, Weight] = {START: 1}  # ...and how often that is, by its entry.
        self._rankings: dict[int, _Ranking] = {}  # By the id of a choice, which the graph keeps.
        # Minus the log of a weight, a tie-break, a state, and how many options it then had open.
        self._heap: list[tuple[float, int, int, int]] = []
        self._ties = itertools.count(0, -1)  # The newest goes first, since its run may be alive.
        self._slack, self._closeness = 0 if is_strict else _LIGHTER, 0.0
        self._successes = self._next_solution = 0
        self._has_enough = self._has_merged = False  # With no merge, the estimates are exact.

    def add(self, edge: int, is_new: bool) -> None:
        graph, reach = self._graph, self._reach
        source, target, weight = graph.sources[edge], graph.targets[edge], graph.weights[edge]
        reach += [0.0] * (len(graph) - len(reach))
        share = mul(weight, reach[graph.options[edge]]) if source in graph.callees else weight
        reach[target] = add(reach[target], mul(reach[source], share))
        before, after = graph.choices[source], graph.choices[target]
        # A distribution sums to 1, whatever the rounding in its far tail says.
        onward = mul(weight, after.total) if after and after.name != "sample" else weight
        option = (
            before.weights[graph.options[edge]] if before and source not in graph.callees else 1
        )
        self.has_gains |= onward is not option and onward > mul(option, _GAIN)
        self._successes += after is None and target != FAILURE and graph.owners[target] == START
        self._has_merged |= after is not None and not is_new
        self._queue(source)
        self._queue(target)

    def offer(self, state: int) -> None:
        graph, reach, self._has_merged = self._graph, self._reach, True
        if state in graph.callers and not reach[state]:
            caller, reach[state] = graph.callers[state][0], 1.0
            self._calls[state] = mul(self._calls.get(graph.owners[caller], 0), reach[caller])
        self._queue(state)

    def _queue(self, state: int) -> None:
        count = self._graph.open[state]
        if count and not (self.may_stop_short and self._depths[state] > self._depth.limit):
            entry = -self._log_weight(state), next(self._ties), state, count
            heapq.heappush(self._heap, entry)

    def _log_weight(self, state: int, option: int | None = None) -> float:
        graph, reach, choice = self._graph, self._reach, self._graph.choice(state)
        option = self.option(state, choice) if option is None else option
        weight = reach[option] if state in graph.callees else choice.weights[option]
        return weights.log(mul(mul(self._calls.get(graph.owners[state], 0), reach[state]), weight))

    def _has_open(self) -> bool:
        """Drop the entries at the top of the heap that are out of date, and say if any is left."""
        while self._heap and self._heap[0][3] != self._graph.open[self._heap[0][2]]:
            heapq.heappop(self._heap)
        return bool(self._heap)

    def next(self) -> int | None:
        if self._successes >= (self._limits.paths or math.inf) or self._limits.is_late():
            return None
        is_due = self._limits.tolerance or self._has_merged
        if is_due and len(self._graph.weights) >= self._next_solution and not self._has_enough:
            self._take_stock()
        return None if self._has_enough or not self._has_open() else self._heap[0][2]

    def goes_on(self, state: int, option: int | None = None) -> bool:
        if not self._graph.open[state] or not self._has_open() or self._limits.is_late():
            return False
        return self._log_weight(state, option) >= self._slack - self._heap[0][0]

    def option(self, state: int, choice: Choice) -> int:
        if state in self._graph.waiting:
            return max(self._graph.waiting[state], key=self._reach.__getitem__)
        return self._ranking(choice).options[self._graph.open[state] - 1]

    def _ranking(self, choice: Choice) -> _Ranking:
        known = self._rankings.get(id(choice))
        return known or self._rankings.setdefault(id(choice), _Ranking(choice))

    def reorder(self) -> None:
        self._heap = []
        for state in itertools.compress(itertools.count(), self._graph.open):
            self._queue(state)

    def untaken(self) -> dict[int, Weight]:
        graph = self._graph
        counts = itertools.compress(enumerate(graph.open), graph.open)
        return {
            state: self._ranking(choice).weight_of(count) if (choice := graph.choices[state]) else 1
            for state, count in counts
            if state not in graph.callees
        }

    def _take_stock(self) -> None:
        """Solve the graph as it stands, and see whether the weight that is still open is small."""
        graph, tolerance, untaken = self._graph, self._limits.tolerance, self.untaken()
        if tolerance and graph.increments:  # The rest is for the values of the counters.
            tolerance /= 2 + 2 * tolerance
        reach, cost = self._reach, len(untaken) + len(graph.outcomes) // 8 + len(graph) // 32
        if self._has_merged:
            found, cost = solved(graph, untaken), len(graph.weights)
            reach, left, self._calls = found.weights, found.open, found.calls
            self._reach = [w if isinstance(w, float) else weights.to_float(w) for w in reach]
            self.reorder()
        else:
            left = weights.total([mul(reach[state], weight) for state, weight in untaken.items()])
        evidence = weights.total([reach[state] for state in graph.outcomes.values()])
        if tolerance and evidence:
            self._has_enough = left <= mul(tolerance, evidence)
            if tolerance < 1 and left:
                self._closeness = weights.log(div(left, evidence)) / math.log(tolerance)
        self._next_solution = len(graph.weights) + cost // _GROWTH + 1

    def share_done(self) -> float:
        limits = self._limits
        time_taken = (monotonic() - limits.began) / (limits.seconds or math.inf)
        return max(self._closeness, self._successes / (limits.paths or math.inf), time_taken)


def solved(graph: Graph, untaken: Mapping[int, Weight]) -> Solution:
    """Solve the graph, or raise a LimitError that points at the loop that has no solution."""
    try:
        return solve(graph, untaken)
    except GainError as error:
        seldom = " Or else it is left too seldom: a recursion needs more than once in 1e15 rounds."
        raise LimitError(
            f"The loop through the choice at {where(graph.site(error.state))} gains weight each "
            "time round, so its evidence is infinite. Look for a density, a factor() or weights "
            f"that sum to more than 1.{seldom * (graph.owners[error.state] != START)}"
        ) from None
