"""Runs a model, and adds the states and edges that it meets to a graph.

A run that comes to a state with an open option takes it, and goes on. If there is none, it follows
known edges to a state that has one. It came by another history, so that also tests the merge: it
must ask the recorded questions, and arrive at the recorded state (`checks.py`).

A choice whose state is not read is a state of its own, with which nothing merges. With no reading
at all, the graph is the model's tree. Some calls have states of their own (`calls/`).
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
from kakuritu.inference.exact.calls.keys import MovedError
from kakuritu.inference.exact.calls.returns import Calls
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
from kakuritu.model.memo import is_result
from kakuritu.model.questions import Choice, Equal
from kakuritu.state.code.hooks import RAISED, Event
from kakuritu.state.code.listening import ReadAgain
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
_STEP_BYTES = 64  # Of an entry in the path to a result.
_LONG_RESULT = 4  # Choices. It pays not to listen while a longer path to a result is replayed.
_NOWHERE = -1

MakeOrder = Callable[[Graph, Routes, DepthLimit], Order]


class FullError(TooLargeError):
    """The graph has no more room."""


class _Goal(NamedTuple):
    """The state to which known edges are taking a run, and its position in the log."""

    state: int
    position: int
    is_test: bool  # The run only checks a merge, and is to take no open option.


class _Stop(NamedTuple):
    """A choice at which a replay is to be woken, and the entries that it follows from there."""

    position: int
    entries: list[Entry]
    wake: Callable[[ModelRun, FrameType], object]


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
        self._calls = (
            lines.keys
            and lines.policy
            and Calls(self.graph, lines.keys, lines.policy, self._on_end)
        )
        self._first_edges: dict[int, int] = {}  # By result: the edge that its first caller takes.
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
        self._stop: _Stop | None = None
        self._expected: int | None = None  # The result of a known call that it is checking.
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
        # Listening is slow, and what has been heard up to the state may be known.
        first, self._goal, self._stop, self._expected = state, None, None, None
        if self._calls and self._calls.shares(entry := self.graph.owners[state]) and entry != state:
            first, position = entry, self.routes.positions[entry]
            self._stop = _Stop(position, log[position:], partial(self._find_call, entry))
        is_deaf = first in self._heard
        if is_deaf or self.graph.callees:
            self._source, self._goal = _NOWHERE, _Goal(state, len(log), False)
            del log[self.routes.positions[first] :]
        elif state != START:
            log.append((self.graph.choice(state), self._take(state, len(log))))
        run = Run(self.origin, log, self._answer, self._prior)
        try:
            self._end(run, self.lines.execute(run, not is_deaf))
        except (ReplayError, MovedError):
            if self.merges or self.graph.callees:
                raise self._checks.mismatch() from None
            raise
        except RecursionError:
            if self.order.may_stop_short and self.graph.callees:  # That way is left unexplored.
                self.routes.depths[max(self._source, state, key=lambda n: n != _NOWHERE)] = (
                    self.depth.limit + 1
                )
                self.order.reorder()
            elif self._goal is None or not self._goal.is_test:
                raise
        finally:
            if self._calls:
                self._calls.forget_run()
        self.work += len(log) + 1 + _EDGE_WORK * (len(self.graph.weights) - edges)
        self._checks.settle_doubt()

    def _end(self, run: ModelRun, value: Any) -> None:
        if run.dead and not run.failed:  # It was dropped. If it was on an edge, that stays open.
            return
        if self._stop is not None or (self._is_in_call() and value is not FAILED):
            raise MovedError
        if self._goal is not None:
            self._checks.compare_end(run, self._goal.state, value)
        elif value is FAILED:
            self._link(FAILURE, self._prior, [], False)
            self._note_merge()
        else:
            self._link(self.graph.outcome(value), run.weight, run.log[self._start :], False)

    def _is_in_call(self) -> bool:
        return self._calls is not None and self._calls.entry != START

    # Choices

    def _answer(self, run: ModelRun, choice: Choice) -> Any:
        """The handler: find the run's state, add the edge that it came by, and send it on."""
        frame = asking_frame()
        if self._stop is not None:
            return self._wake(run, choice, frame, self._stop)
        if self._goal is not None:
            return self._arrive(run, choice, frame, self._goal)
        if type(choice) is not Choice or len(choice.weights) > MAX_WIDTH:
            require_listed(run, choice, MAX_WIDTH)
        log = run.log
        if self._pruning.has_use() or len(log) % LONG_PATH == LONG_PATH - 1:
            choice = self._pruning.pruned(choice, self.lines.functions)
        line, key = self.lines.read(run, choice, frame)
        entry = self._calls.entry if self._calls else START
        state = self._known.get(key if entry == START else (entry, key))
        if state is None:
            return self._go_on(run, self._add_state(run, choice, line, key, frame))
        self._link(state, run.weight, log[self._start :], False)
        self.merges += 1
        if entry != START:
            self._note_merge()
        if line.note_merge() and self._checks.begin_test(line, len(log)):
            return self._test(run, state)
        return self._go_on(run, state)

    def _add_state(
        self, run: ModelRun, choice: Choice, line: Line, key: Hashable, frame: FrameType
    ) -> int:
        """Add the run's state, and the entries of the calls that begin there. Give the last."""
        graph, lines, calls = self.graph, self.lines, self._calls
        entry = calls.entry if calls else START
        states = [state := graph.add_state(choice, line.number, entry)]
        if key is not None:
            assert calls and lines.policy
            self._known[key if entry == START else (entry, key)], self._checks.keys[state] = (
                state,
                key,
            )
            self._bytes += lines.note_new(line, key, frame)
            if entry != START and lines.policy.note_state(calls.function(), key):
                lines.restart(run)
            if line.is_sampled():
                lines.consider(run, choice, frame)
            states += calls.add(run, state, key)
            if (heard := lines.heard(frame)) is not None:
                self._heard |= dict.fromkeys(states, heard)
        self._link(state, run.weight, run.log[self._start :], True)
        for state in states[1:]:
            self.routes.add_entry(state)
            self.order.offer(state)
        if run.point is not None and self.origin.level.session.sources.has_once:
            self._points.add(run.point)
        if id(choice) not in self._counted:
            self._counted.add(id(choice))
            listed = 0 if type(choice.weights) is Equal else len(choice.weights)
            self._bytes += _CHOICE_BYTES + _OPTION_BYTES * listed
        if state in graph.callees:
            self._bytes += _OPTION_BYTES * graph.open[state]
        else:
            self._add_losses(state, choice)
        if self.routes.depths[state] > self.depth.limit and not self.depth.extends(lines, frame):
            self.has_gone_deep = True
            if not self.order.is_limited:  # Or it matters only when its turn comes.
                self._deep = self._deep or (state, len(graph.weights) + _PATIENCE)
        return state

    def _add_losses(self, state: int, choice: Choice) -> None:
        """Take note of the weight of a choice that none of its options has."""
        graph = self.graph
        if choice.unexplored:
            edge = graph.add_edge(state, -1, UNEXPLORED, choice.unexplored)
            self.routes.add(edge, state, UNEXPLORED, [])
        if choice.pruned:
            graph.lose(state, choice.pruned)
        whole = add(choice.total, choice.unexplored or choice.pruned or 0)
        if whole != 1 and not (type(whole) is float and abs(whole - 1) < _ROUNDING):
            graph.lose(state, add(1, -whole))

    def _link(self, target: int, weight: Weight, evidence: list[Entry], is_new: bool) -> None:
        """Add the edge that the run is on."""
        source, self._source = self._source, _NOWHERE
        edge = self.graph.add_edge(source, self._option, target, weight)
        if source in self.graph.callees:
            if self.graph.callers[self.graph.callees[source]][0] == source:
                self._first_edges[self._option] = edge
        elif evidence:
            self.graph.lose(source, add(self._prior, -weight))
        self._bytes += _ENTRY_BYTES * len(evidence)
        self.routes.add(edge, source, target, evidence)
        self.order.add(edge, is_new)

    def _go_on(self, run: ModelRun, state: int) -> Any:
        """Take an open option of this state, or of one nearby. Drop the run if it should not."""
        position, limit = len(run.log), self.depth.limit
        if position > self._most_entries or self._frames() > self._most_frames:
            self._check_length(run)
        if self.routes.depths[state] > limit or not self.order.goes_on(state):
            run.drop()
        if self.graph.open[state]:
            return self._leave(run, state, [])
        if not (edges := self.routes.way_to_open(state, limit)):
            run.drop()
        entries, state = self.routes.entries(edges), self.graph.targets[edges[-1]]
        if not self._checks.may_compare(state):
            return self._leave(run, state, entries)
        self._goal = _Goal(state, position + len(entries), False)
        return self._follow(run, entries)

    def _leave(self, run: ModelRun, state: int, entries: list[Entry]) -> Any:
        """Follow these entries to a state, and take one of its open options."""
        position = len(run.log) + len(entries)
        if state in self.graph.callees:
            return self._take_result(run, state, entries)
        answer = self._take(state, position)
        run.weight = self._prior
        return (
            self._follow(run, [*entries, (self.graph.choice(state), answer)]) if entries else answer
        )

    def _follow(self, run: ModelRun, entries: list[Entry]) -> Any:
        if self._calls:
            self._calls.unentered = None
        return run.follow(entries)

    def _frames(self) -> int:
        return max(self.lines.frames, self._calls.depth()) if self._calls else 0

    def _check_length(self, run: ModelRun) -> None:
        """Drop a run that has had its turn, or whose calls have gone deep."""
        frames = self._frames()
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
        if self.graph.owners[state] != START and not self._is_in_call():
            self._find_call(state, run, frame)
        elif not self.lines.hear_from(frame, self._heard.get(state)):
            if is_test or self._checks.may_compare(state):
                self._checks.compare(run, state, frame)
        return self._test(run, state) if is_test else self._leave(run, state, [])

    def _test(self, run: ModelRun, state: int) -> Any:
        """Go on by known edges, to the next state that is to be checked, or to an outcome."""
        if not (edges := self._checks.next_leg(state)):
            run.drop()
        entries = self.routes.entries(edges)
        self._goal = _Goal(self.graph.targets[edges[-1]], len(run.log) + len(entries), True)
        return self._follow(run, entries)

    # Calls

    def _find_call(self, state: int, run: ModelRun, frame: FrameType) -> None:
        assert self._calls
        self.lines.hear_from(frame, self._heard.get(state))
        try:
            self._calls.find(run, state, frame)
        except MovedError as error:
            run.abandon(error)
        except ReadAgain:
            self.lines.restart(run)

    def _wake(self, run: ModelRun, choice: Choice, frame: FrameType, stop: _Stop) -> Any:
        self._stop, recorded = None, stop.entries[0][0]
        if len(run.log) != stop.position or (
            choice is not recorded and check_repeat(choice, recorded)
        ):
            run.abandon(MovedError())
        stop.wake(run, frame)
        return run.follow(stop.entries)

    def _take_result(self, run: ModelRun, caller: int, entries: list[Entry]) -> Any:
        """Follow these entries to a caller, and then the path to one of its open results."""
        assert self._calls and self.lines.states
        graph, calls, listener = self.graph, self._calls, self.lines.states.reader.listener
        result = self.order.option(caller, graph.choice(caller))
        path, entry = self.routes.paths[result], graph.callees[caller]
        self._begin_edge(run, caller, result, len(run.log) + len(entries) + len(path))
        if calls.unentered and not entries and len(graph.callers[entry]).bit_count() == 1:
            calls.enter(run, entry, calls.unentered)  # It must end as it did for its first caller.
            self._expected = result
        last = next(n for n in reversed(range(len(path))) if type(path[n][0]) is Choice)
        if last >= _LONG_RESULT and not entries and listener.is_hearing:  # Nothing need be heard.
            listener.is_hearing = False
            self._stop = _Stop(
                len(run.log) + last, path[last:], lambda *_: setattr(listener, "is_hearing", True)
            )
            path = path[:last]
        return self._follow(run, entries + path)

    def _begin_edge(self, run: ModelRun, caller: int, result: int, start: int) -> None:
        self._source, self._option, self._start = caller, result, start
        self._prior = run.weight = 1

    def _note_merge(self) -> bool:
        """Count a path of the run's call that has merged or failed. Say whether a test is due."""
        calls, policy = self._calls, self.lines.policy
        return bool(
            calls and policy and calls.entry != START and policy.note_merge(calls.function())
        )

    def _on_end(self, run: ModelRun, event: Event, value: Any) -> None:
        """Add the result to which the run's call has come, and send the run on in its caller."""
        assert self._calls and self.lines.states
        calls, goal, expected = self._calls, self._goal, self._expected
        if run.dead:
            return
        if (
            event is RAISED
            and value is not None
            and not (isinstance(value, Exception) and is_result(value))
        ):
            self.lines.states.reader.listener.is_hearing = False  # In case the model catches it.
            return
        if self._stop is not None or run.position != len(run.log):
            run.abandon(MovedError())
        key = self.lines.result_key(run, value, event is RAISED)
        if expected is not None:
            self._checks.compare_result(run, expected, key)
            self._expected = None
            calls.leave(run)
        elif goal is not None:
            self._checks.compare_result(run, goal.state, key)
            run.drop()
        else:
            self._return(run, *self._add_result(run, key))

    def _add_result(self, run: ModelRun, key: Hashable) -> tuple[int, bool]:
        """Add the edge that has ended the run's call. Give the result, and whether to test it."""
        assert self._calls and self.lines.policy
        graph, entry, evidence = self.graph, self._calls.entry, run.log[self._start :]
        if (result := self._known.get((entry, key))) is not None:
            self._link(result, run.weight, evidence, False)
            self.merges += 1
            return result, self._note_merge()
        result = graph.add_result(entry)
        self._link(result, run.weight, evidence, True)
        if key is not None:
            self._known[entry, key], self._checks.keys[result] = result, key
            self._bytes += self.lines.size_of(key)
        self._bytes += _STEP_BYTES * len(self.routes.paths[result])
        for caller in graph.callers[entry]:
            self._bytes += _OPTION_BYTES
            self.order.offer(caller)
        if self.routes.spans[result] > self.depth.limit and not self.order.may_stop_short:
            self._deep = result, 0
        if self.lines.policy.note_result(self._calls.function()):
            self.lines.restart(run)
        return result, False

    def _return(self, run: ModelRun, result: int, is_test: bool) -> None:
        """Let the run go on in the first caller, if it has something to find or to test there."""
        assert self._calls
        graph, position = self.graph, len(run.log)
        caller = graph.callers[self._calls.entry][0]
        edge = None if result in graph.waiting[caller] else self._first_edges[result]
        if edge is None:
            goes_on = self.order.goes_on(caller, result) and not self._deep
        else:
            target = graph.targets[edge]
            goes_on = target != FAILURE and (
                is_test or bool(graph.open[target] and self.order.goes_on(target))
            )
        if not goes_on or position > self._most_entries or not self._calls.leave(run):
            run.drop()
        if edge is None:
            self._begin_edge(run, caller, result, position)
        else:
            self._checks.begin_test_of_result()
            self._goal = _Goal(target, position + len(self.routes.evidence(edge)), is_test)
