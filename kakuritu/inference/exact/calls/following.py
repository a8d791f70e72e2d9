"""Follows a run into calls and out of them, and adds their entries and results to the graph.

A call is explored only inside its first caller. So the calls around a state are always the same,
and a replay finds one of them by counting outward from its choice.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from types import FrameType
from typing import Any

from kakuritu.control.frames import where
from kakuritu.control.log import Entry
from kakuritu.inference.exact.builder import Builder
from kakuritu.inference.exact.calls.ahead import Ahead, ahead_of
from kakuritu.inference.exact.calls.keys import Call, Start
from kakuritu.inference.exact.checks import Checks
from kakuritu.inference.exact.graph import FAILURE, START
from kakuritu.inference.exact.lines import Lines
from kakuritu.inference.exact.trip import Goal, Stop
from kakuritu.model.level import ModelRun
from kakuritu.model.memo import is_result
from kakuritu.model.questions import Choice
from kakuritu.state.code.foresight import DOOMED, UNSEEN
from kakuritu.state.code.hooks import RAISED, Event

_LONG_PATH = 4  # Entries. It pays to stop listening while a longer path to a result is replayed.


class Calls:
    """The calls of one graph."""

    def __init__(self, lines: Lines, builder: Builder, checks: Checks) -> None:
        assert lines.keys and lines.policy
        self._lines, self._keys, self._policy = lines, lines.keys, lines.policy
        self._listener = lines.keys.states.reader.listener
        self._builder, self._graph, self._trip = builder, builder.graph, builder.trip
        self._checks = checks
        self._entries: dict[Start, int] = {}
        self._starts: dict[int, Start] = {}
        self._functions: dict[int, int] = {}  # By entry: the id of its function's code.
        self._ahead: dict[int, Ahead] = {}  # By caller, if it only computes with a result.
        self._values: dict[int, Any] = {}  # By result, if that is no more than a plain value.
        self.forget_run()

    def forget_run(self) -> None:
        self._around: list[Call | None] = []  # The calls that the run has been seen to be in.
        self._known: tuple[int, int, Call] | None = None  # A new caller, its position and its call.
        self._expected: int | None = None  # The result that the run's call is to come to.
        self._keys.current, self._keys.entered = None, []

    def shares(self, entry: int) -> bool:
        """Say whether a call shares objects with its callers. Only its entry tells which."""
        return entry != START and bool(self._starts[entry].shared)

    def note_merge(self) -> bool:
        """Count a path of the run's call that has merged or failed. Say whether a test is due."""
        entry = self._trip.entry
        return entry != START and self._policy.note_merge(self._functions[entry])

    # Into a call

    def add(self, run: ModelRun, state: int, key: Any) -> list[int]:
        """Add the calls that begin at a new state, and enter those that are new. List these."""
        graph, added, owner = self._graph, list[int](), self._trip.entry
        if owner != START and self._policy.note_state(self._functions[owner], key):
            self._lines.restart(run)
        for call in self._keys.entered:
            entry, function = self._entries.get(call.start), id(call.frame.f_code)
            self._policy.note_caller(function, state if added else (owner, key[:-1]))
            if ahead := ahead_of(self._keys.states, self._keys.current, call):
                self._ahead[state] = ahead
            if entry is not None:
                graph.add_call(state, entry)
                self._known = state, len(run.log), call
                break
            entry = graph.add_entry(graph.choices[state], graph.places[state])
            self._entries[call.start], self._starts[entry] = entry, call.start
            self._functions[entry] = function
            graph.add_call(state, entry)
            self._enter(run, entry, call)
            added.append(state := entry)
        return added

    def _enter(self, run: ModelRun, entry: int, call: Call) -> None:
        self._around.append(self._keys.current)
        self._wait(run, entry, call)

    def _wait(self, run: ModelRun, entry: int, call: Call | None) -> None:
        self._trip.entry, self._keys.current = entry, call
        self._listener.awaited = call and (call.frame, partial(self._on_end, run))

    def find(self, run: ModelRun, state: int, frame: FrameType) -> None:
        """Find the call of the state to which a replay has come."""
        graph, entry, depth, inner = self._graph, self._graph.owners[state], 1, state
        while inner in graph.callees:
            inner, depth = graph.callees[inner], depth + 1
        given = graph.choice(state), frame, self._lines.functions, depth, self._starts[entry]
        if (call := self._lines.unless_unread(run, None, self._keys.find, *given)) is None:
            self._policy.give_up_all(f"a state inside one cannot be read, at {where()}")
            self._lines.restart(run)
        if call is False:
            run.abandon(self._checks.mismatch())
        self._wait(run, entry, call)

    # Past a call

    def take_result(self, run: ModelRun, caller: int, entries: list[Entry]) -> Any:
        """Follow these entries to a caller, and then the path to one of its open results."""
        graph, listener, position = self._graph, self._listener, len(run.log)
        result = self._builder.order.option(caller, graph.choice(caller))
        path, entry = self._builder.routes.paths[result], graph.callees[caller]
        self._trip.take(caller, result, position + len(entries) + len(path), 1)
        run.weight = 1
        is_due = len(graph.callers[entry]).bit_count() == 1
        if is_due and not entries and self._known and self._known[:2] == (caller, position):
            self._expected = result  # The call must end as it did for its first caller.
            self._enter(run, entry, self._known[2])
        last = len(path) - 1
        while type(path[last][0]) is not Choice:
            last -= 1
        if last >= _LONG_PATH and not entries and listener.is_hearing:
            listener.is_hearing, path, rest = False, path[:last], path[last:]
            self._trip.stop = Stop(position + last, rest, self._hear_again)
        return run.follow(entries + path)

    def _hear_again(self, *_: object) -> None:
        self._listener.is_hearing = True

    def foresee(self, caller: int) -> bool:
        """Add a caller's next edge without a run, if that can be done. See `ahead.py`."""
        if (ahead := self._ahead.get(caller)) is None:
            return False
        result = self._builder.order.option(caller, self._graph.choice(caller))
        value = ahead(self._values[result]) if result in self._values else UNSEEN
        if (key := self._keys.plain_result(value)) is None and value is not DOOMED:
            return False
        self._trip.entry = self._graph.owners[caller]
        self._trip.take(caller, result, 0, 1)
        if value is DOOMED:
            self._builder.link(FAILURE, 1, [], False)
            self.note_merge()
        else:
            self._add_result(None, key, value)
        return True

    # Out of a call

    def _on_end(self, run: ModelRun, event: Event, value: Any) -> None:
        """Add the result to which the run's call has come, and send the run on in its caller."""
        trip, is_raised = self._trip, event is RAISED
        if run.dead:
            return
        if is_raised and not (value is None or (isinstance(value, Exception) and is_result(value))):
            self._listener.is_hearing = False  # In case the model catches it.
            return
        if trip.stop is not None or run.position != len(run.log):
            run.abandon(self._checks.mismatch())
        key = self._lines.unless_unread(run, None, self._keys.result, value, is_raised)
        if self._expected is not None:
            self._checks.compare_result(run, self._expected, key)
            self._expected = None
            self._wait(run, self._graph.owners[trip.source], self._around.pop())
            return
        if trip.goal is not None:
            self._checks.compare_result(run, trip.goal.state, key)
            run.drop()
        self._return(run, *self._add_result(run, key, value))

    def _add_result(self, run: ModelRun | None, key: Hashable, value: Any) -> tuple[int, bool]:
        """Add the edge that has ended a call. Give the result, and whether to test a merge."""
        builder, entry = self._builder, self._trip.entry
        weight, evidence = (run.weight, run.log[self._trip.start :]) if run else (1, [])
        if (result := builder.find(key)) is not None:
            builder.link(result, weight, evidence, False)
            builder.merges += 1
            return result, self.note_merge()
        result = builder.add_result(key, weight, evidence)
        if key is not None and key == self._keys.plain_result(value):
            self._values[result] = value
        if self._policy.note_result(self._functions[entry], len(self._graph.results[entry])):
            self._lines.restart(run)
        return result, False

    def _return(self, run: ModelRun, result: int, is_test: bool) -> None:
        """Let the run go on in the first caller, if it has something to find or to test there."""
        graph, trip, position = self._graph, self._trip, len(run.log)
        order, routes, caller = (
            self._builder.order,
            self._builder.routes,
            graph.callers[trip.entry][0],
        )
        if result in graph.waiting[caller]:
            is_near = routes.spans[result] <= self._builder.depth.limit
            goes_on = is_near and order.goes_on(caller, result)
            trip.take(caller, result, position, 1)
            run.weight = 1
        else:
            target = graph.targets[edge := routes.first_edges[result]]
            goes_on = target != FAILURE and (
                is_test or (graph.open[target] > 0 and order.goes_on(target))
            )
            trip.goal = Goal(target, position + len(routes.evidence(edge)), is_test)
            trip.totals = routes.totals(trip.totals, [edge])
            self._checks.restart_test()
        if not (
            goes_on and position <= trip.most_entries and self._leave(run, graph.owners[caller])
        ):
            run.drop()

    def _leave(self, run: ModelRun, entry: int) -> bool:
        """Wait for the call around the one that has ended. False if that cannot be found."""
        call = self._around.pop() if self._around else None
        if call is None and entry != START:
            start, functions = self._starts[entry], self._lines.functions
            if start.shared or not (call := self._keys.find_caller(functions, start)):
                return False
        self._wait(run, entry, call)
        return True
