"""Runs a model, and adds the states and edges that it meets to a graph.

A run that comes to a state with an open option takes it, and goes on. If there is none, it follows
known edges to a state that has one. It came by another history, so that also tests the merge: it
must ask the recorded questions, and arrive at the recorded state (`checks.py`).

A choice whose state is not read is a state of its own, with which nothing merges. With no reading
at all, the graph is the model's tree.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable
from functools import partial
from types import FrameType
from typing import Any, NamedTuple

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.log import Entry, Point, check_repeat
from kakuritu.control.run import FAILED, Run, asking_frame
from kakuritu.errors import ReplayError
from kakuritu.inference.exact.checks import Checks
from kakuritu.inference.exact.endless import (
    MAX_PATH,
    MAX_WIDTH,
    DepthLimit,
    TooLargeError,
    blame_recursion,
)
from kakuritu.inference.exact.graph import FAILURE, START, UNEXPLORED, Graph
from kakuritu.inference.exact.lines import Line, Lines
from kakuritu.inference.exact.orders import Order
from kakuritu.inference.exact.pruning import LONG_PATH, Pruning
from kakuritu.inference.exact.routes import Routes
from kakuritu.model.level import ModelRun
from kakuritu.model.questions import Choice, Equal
from kakuritu.table.weights import Weight, add
from kakuritu.tree import require_listed

MAX_BYTES = 2**30
FULL = f"The graph of states has reached its limit of {MAX_BYTES >> 20:,} MiB"
# As tracemalloc finds them, with the solver's share.
_STATE_BYTES, _EDGE_BYTES, _ENTRY_BYTES, _CHOICE_BYTES, _OPTION_BYTES = 160, 120, 200, 400, 48
_MORE_FRAMES = 100  # That a run may add by going on, if the model recurs.
_PATIENCE = 100_000  # Edges, in which a shorter way may be found to a state that seems too deep.
_REPLAYS_PER_EDGE = 4  # After so many, finding the shortest ways costs less than they have.
_ROUNDING = 1e-14  # Weights whose sum is this near to 1 are taken to lose nothing.
_LEAST_RUN = 1000  # Choices. Most runs get to an outcome, by which later merges can be tested.
_EDGE_WORK = 20  # An edge takes about as long as replaying so many choices.
_NOWHERE = -1

MakeOrder = Callable[[Graph, Routes, DepthLimit], Order]


class FullError(TooLargeError):
    """The graph has no more room."""


class _Goal(NamedTuple):
    """The state to which known edges are taking a run, and its position in the log."""

    state: int
    position: int
    is_test: bool  # The run only checks a merge, and is to take no open option.


class Explorer:
    """A search that can be paused. `lines` reads the states, and `order` says what comes next."""

    def __init__(self, lines: Lines, max_depth: int, make_order: MakeOrder) -> None:
        self.lines, self.origin = lines, lines.origin
        self.graph = Graph(lines.sites)
        self.routes, self.depth = Routes(self.graph), DepthLimit(max_depth)
        self.order = make_order(self.graph, self.routes, self.depth)
        self.log: list[Entry] = []  # That of the last run.
        self.work = self.merges = 0
        self.has_gone_deep = False  # A run was dropped for its depth, or that of its calls.
        self._checks = Checks(lines, self.graph, self.routes)
        self._pruning = self.origin.level.session.own(Pruning)
        self._known: dict[Hashable, int] = {}  # The states that have been read, by their keys.
        self._heard: dict[int, Any] = {}  # By state: what `sum` and the like have taken up to it.
        self._counted: set[int] = set()  # The ids of the choices whose bytes are counted.
        self._points: set[Point] = set()  # They hold the results of `once`, however many there are.
        self._bytes = self._replayed = self._shortened_at = 0
        self._deep: tuple[int, int] | None = None  # A state that seems too deep, and when to judge.
        self._is_done = False

        # Of the current run: the edge that it is on, and where that edge's evidence begins.
        self._source, self._option, self._start = START, 0, 0
        self._prior: Weight = 1  # The weight of that option.
        self._goal: _Goal | None = None
        self._most_entries = self._most_frames = 0

    def is_done(self) -> bool:
        return self._is_done

    def share_done(self) -> float:
        return self.order.share_done()

    def advance(self, work: int) -> None:
        """Make at least one run, and stop once this many choices have been made or replayed."""
        try:
            on_fresh_stack(partial(self._walk, self.work + work))
        except RecursionError as error:
            blame_recursion(len(self.log), error, self.order.is_limited)

    # Runs

    def _walk(self, until: int) -> None:
        while self.work < until and not self._is_done:
            state = self._next_open()
            if state is None:
                self._is_done = True
            else:
                self._run(state, until - self.work)

    def _next_open(self) -> int | None:
        graph, depths, order = self.graph, self.routes.depths, self.order
        if graph.open[START] and not self.work:
            return START
        edges = len(graph.weights)
        if self._bytes + _STATE_BYTES * len(graph) + _EDGE_BYTES * edges > MAX_BYTES:
            if order.may_stop_short:
                return None
            raise FullError(
                f"{FULL}, and the tree is too large to enumerate, so the model is refused. Give "
                "exact_reify a looser tolerance=, or use sample_reify."
            )
        if (state := order.next()) is None:
            return None
        deep = None
        if self._deep is not None and edges >= self._deep[1]:
            (deep, _), self._deep = self._deep, None
        is_due = self._replayed > 2 * self._shortened_at + _REPLAYS_PER_EDGE * edges
        if deep or depths[state] > self.depth.limit or is_due:
            self.routes.shorten()
            order.reorder()
            state, self._shortened_at = order.next(), self._replayed
            for each in filter(None, (state, deep)):
                if depths[each] > self.depth.limit:
                    raise self.depth.refusal(graph.site(each), order.is_limited)
        return state

    def _run(self, state: int, work: int) -> None:
        """Go to this state, take an option there, and go on for about that much work."""
        log = self.log = self.routes.path_to(state)
        edges = len(self.graph.weights)
        self._replayed += len(log)
        # A run that ends early has to be replayed, so each may at least double its length.
        self._most_entries, self._most_frames = (
            2 * len(log) + max(work // _EDGE_WORK, _LEAST_RUN),
            0,
        )
        # Listening to generators is slow, and what they have given up to the state may be known.
        is_deaf, self._goal = state in self._heard, None
        if is_deaf:
            self._source, self._goal = _NOWHERE, _Goal(state, len(log), False)
        elif state != START:
            log.append((self.graph.choice(state), self._take(state, len(log))))
        run = Run(self.origin, log, self._answer, self._prior)
        try:
            self._end(run, self.lines.execute(run, not is_deaf))
        except ReplayError:
            if self.merges:
                raise self._checks.mismatch() from None
            raise
        except RecursionError:
            if self._goal is None or not self._goal.is_test:
                raise
        self.work += len(log) + 1 + _EDGE_WORK * (len(self.graph.weights) - edges)
        self._checks.settle_doubt()

    def _end(self, run: ModelRun, value: Any) -> None:
        if run.dead and not run.failed:  # It was dropped. If it was on an edge, that stays open.
            return
        if self._goal is not None:
            self._checks.compare_end(run, self._goal.state, value)
        elif value is FAILED:
            self._link(FAILURE, self._prior, [], False)
        else:
            self._link(self.graph.outcome(value), run.weight, run.log[self._start :], False)

    # Choices

    def _answer(self, run: ModelRun, choice: Choice) -> Any:
        """The handler: find the run's state, add the edge that it came by, and send it on."""
        frame = asking_frame()
        if self._goal is not None:
            return self._arrive(run, choice, frame, self._goal)
        if type(choice) is not Choice or len(choice.weights) > MAX_WIDTH:
            require_listed(run, choice, MAX_WIDTH)
        log = run.log
        if self._pruning.has_use() or len(log) % LONG_PATH == LONG_PATH - 1:
            choice = self._pruning.pruned(run, choice)
        line, key = self.lines.read(run, choice, frame)
        state = self._known.get(key)
        if state is None:
            state = self._add_state(run, choice, line, key, frame)
        else:
            self._link(state, run.weight, log[self._start :], False)
            self.merges += 1
            if line.note_merge() and self._checks.begin_test(line, len(log)):
                return self._test(run, state)
        return self._go_on(run, state)

    def _add_state(
        self, run: ModelRun, choice: Choice, line: Line, key: Hashable, frame: FrameType
    ) -> int:
        graph, lines = self.graph, self.lines
        state = graph.add_state(choice, line.number)
        self._link(state, run.weight, run.log[self._start :], True)
        if key is not None:
            self._known[key], self._checks.keys[state] = state, key
            self._bytes += lines.note_new(line, key, frame)
            if (heard := lines.heard(frame)) is not None:
                self._heard[state] = heard
        if run.point is not None and self.origin.level.session.sources.has_once:
            self._points.add(run.point)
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
        if self.routes.depths[state] > self.depth.limit and not self.depth.extends(lines, frame):
            self.has_gone_deep = True
            if not self.order.is_limited:  # Or it matters only when its turn comes.
                self._deep = self._deep or (state, len(graph.weights) + _PATIENCE)
        return state

    def _link(self, target: int, weight: Weight, evidence: list[Entry], is_new: bool) -> None:
        """Add the edge that the run is on."""
        source, self._source = self._source, _NOWHERE
        edge = self.graph.add_edge(source, self._option, target, weight)
        if evidence:
            self.graph.lose(source, add(self._prior, -weight))
            self._bytes += _ENTRY_BYTES * len(evidence)
        self.routes.add(edge, source, target, evidence)
        self.order.add(edge, is_new)

    def _go_on(self, run: ModelRun, state: int) -> Any:
        """Take an open option of this state, or of one nearby. Drop the run if it should not."""
        position, limit = len(run.log), self.depth.limit
        if position > self._most_entries or self.lines.frames > self._most_frames:
            self._check_length(run)
        if self.routes.depths[state] > limit or not self.order.goes_on(state):
            run.drop()
        if self.graph.open[state]:
            answer = self._take(state, position)
        elif edges := self.routes.way_to_open(state, limit):
            entries, state = self.routes.entries(edges), self.graph.targets[edges[-1]]
            position += len(entries)
            if self._checks.may_compare(state):
                self._goal = _Goal(state, position, False)
            else:
                entries.append((self.graph.choice(state), self._take(state, position)))
            answer = run.follow(entries)
        else:
            run.drop()
        run.weight = self._prior
        return answer

    def _check_length(self, run: ModelRun) -> None:
        """Drop a run that has had its turn, or whose calls have gone deep."""
        frames = self.lines.frames
        if not self._most_frames:
            self._most_frames = min(frames + _MORE_FRAMES, sys.getrecursionlimit() - _MORE_FRAMES)
        if len(run.log) > max(MAX_PATH, self.depth.limit) and not self.order.may_stop_short:
            run.abandon(self.depth.refusal(None, self.order.is_limited))
        self.has_gone_deep |= frames > self._most_frames
        if len(run.log) > self._most_entries or frames > self._most_frames:
            run.drop()

    def _take(self, state: int, position: int) -> Any:
        """Begin the next edge of a state, at that position of the log, and give its answer."""
        choice: Any = self.graph.choices[state]
        option = self._option = self.order.option(state, choice)
        self._source, self._start, self._prior = state, position + 1, choice.weights[option]
        return choice.answers[option]

    # Known edges

    def _arrive(self, run: ModelRun, choice: Choice, frame: FrameType, goal: _Goal) -> Any:
        """Answer the choice at which known edges have ended, and check the state there."""
        (state, position, is_test), self._goal = goal, None
        recorded = self.graph.choices[state]
        if recorded is None or len(run.log) != position:
            run.abandon(ReplayError() if recorded is None else run.ended_early(choice))
        if choice is not recorded and (error := check_repeat(choice, recorded)):
            run.abandon(error)
        if not self.lines.hear_from(frame, self._heard.get(state)):
            self._checks.compare(run, state, frame)
        if is_test:
            return self._test(run, state)
        answer = self._take(state, position)
        run.weight = self._prior
        return answer

    def _test(self, run: ModelRun, state: int) -> Any:
        """Go on by known edges, to the next state that is to be checked, or to an outcome."""
        if not (edges := self._checks.next_leg(state)):
            run.drop()
        entries = self.routes.entries(edges)
        self._goal = _Goal(self.graph.targets[edges[-1]], len(run.log) + len(entries), True)
        return run.follow(entries)
