"""Keeps track of which call a run is in, and waits for that call to end."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from types import FrameType
from typing import Any

from kakuritu.inference.exact.calls.keys import Call, CallKeys, MovedError, Start
from kakuritu.inference.exact.calls.policy import Policy
from kakuritu.inference.exact.graph import START, Graph
from kakuritu.model.level import ModelRun
from kakuritu.model.questions import Choice
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.hooks import Event


class Calls:
    """The calls of one graph. `on_end` is told when the one that a run is in returns or raises.

    A call is explored only inside its first caller. So the calls around a state are always the
    same, and one of them can be found by counting outward from the run's choice.
    """

    def __init__(
        self,
        graph: Graph,
        keys: CallKeys,
        policy: Policy,
        on_end: Callable[[ModelRun, Event, Any], None],
    ) -> None:
        self.entry = START  # Of the call that the run is in.
        self.unentered: Call | None = None  # A known call that has begun at the run's last choice.
        self._graph, self._keys, self._policy, self._on_end = graph, keys, policy, on_end
        self._entries: dict[Start, int] = {}
        self._starts: dict[int, Start] = {}
        self._functions: dict[int, int] = {}  # By entry: the id of its function's code.
        self._around: list[tuple[int, Call | None]] = []  # Those that this run has seen.

    def forget_run(self) -> None:
        self.entry, self.unentered, self._around, self._keys.current = START, None, [], None
        self._keys.entered = []

    def depth(self) -> int:
        """Count the calls that this run has entered, and is still in."""
        return len(self._around)

    def function(self) -> int:
        """Give the id of the code whose call the run is in."""
        return self._functions[self.entry]

    def shares(self, entry: int) -> bool:
        """Say whether a call shares objects with its callers. Only its entry tells which."""
        return entry != START and bool(self._starts[entry].shared)

    def add(self, run: ModelRun, state: int, key: Hashable) -> list[int]:
        """Add the calls that begin at a new state, and enter those that are new. List these."""
        graph, added = self._graph, list[int]()
        for call in self._keys.entered:
            entry, function = self._entries.get(call.start), id(call.frame.f_code)
            self._policy.note_caller(function, (self.entry, None if added else key))
            if entry is not None:
                graph.add_call(state, entry)
                self.unentered = call
                break
            entry = graph.add_entry(graph.choices[state], graph.places[state])
            self._entries[call.start], self._starts[entry] = entry, call.start
            self._functions[entry] = function
            graph.add_call(state, entry)
            self.enter(run, entry, call)
            added.append(state := entry)
        return added

    def enter(self, run: ModelRun, entry: int, call: Call) -> None:
        self._around.append((self.entry, self._keys.current))
        self._wait(run, entry, call)

    def _wait(self, run: ModelRun, entry: int, call: Call | None) -> None:
        self.entry, self._keys.current = entry, call
        awaited = None if call is None else (call.frame, partial(self._on_end, run))
        self._keys.states.reader.listener.awaited = awaited

    def find(self, run: ModelRun, state: int, frame: FrameType) -> None:
        """Find the call of the state to which a replay has come. It may raise MovedError."""
        graph, entry, depth, inner = self._graph, self._graph.owners[state], 1, state
        while inner in graph.callees:
            inner, depth = graph.callees[inner], depth + 1
        choice: Choice = graph.choice(state)
        functions, start = self._policy.functions, self._starts[entry]
        try:
            self._wait(run, entry, self._keys.find(run, choice, frame, functions, depth, start))
        except UnreadableError:
            raise MovedError from None

    def leave(self, run: ModelRun) -> bool:
        """Go back to the caller of the call that has ended. False if the run cannot go on there."""
        entry = self._graph.owners[self._graph.callers[self.entry][0]]
        if self._around or entry == START:
            self._wait(run, *(self._around.pop() if self._around else (START, None)))
            return True
        try:
            if self.shares(entry):
                return False
            call = self._keys.find_caller(self._policy.functions, self._starts[entry])
        except (UnreadableError, MovedError):
            return False
        self._wait(run, entry, call)
        return True
