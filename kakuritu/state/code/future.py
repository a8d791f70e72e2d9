"""What the rest of a run does with each value of a waiting frame, worked out once."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Sequence
from types import CodeType
from typing import Any

from kakuritu.state.code import unseen, views
from kakuritu.state.code.counters import Counted, addends, counted, only_grows
from kakuritu.state.code.flow import Flow
from kakuritu.state.code.instructions import Op
from kakuritu.state.code.liveness import CALLS, Wait
from kakuritu.state.code.unseen import SEEN, Follower, Seen
from kakuritu.state.code.uses import (
    ANY,
    Resolver,
    Spot,
    call_use,
    constant,
    generator_given,
    makers,
    makers_of_variable,
    result_of,
)
from kakuritu.state.code.views import ALL, RETURNED, Sight

KINDS: dict[type, str] = {list: "list", str: "str", set: "set", frozenset: "set"}
_ON_THE_WAY_OUT = frozenset({"return", "list()", "tuple()"})
RESULT = -1  # In place of a slot: the value that a frame is waiting for.


class Future:
    """What the rest of a run does with the values of a frame that waits at one step."""

    def __init__(self, flow: Flow, wait: Wait, resolve: Resolver) -> None:
        self._flow, self._wait, self._resolve = flow, wait, resolve
        self._sights: dict[tuple[int, str], Sequence[Sight]] = {}
        self._counted: dict[tuple[int, str], Counted | None] = {}
        self._seen: dict[tuple[int, Seen], Seen] = {}
        self._shown: dict[Hashable, Sequence[Sight]] = {}
        self._growing: dict[int, Sequence[Sight] | None] = {}
        self.slots = () if wait.is_tail else (*wait.variables, *wait.stack)
        self.is_function = not flow.code.co_flags & inspect.CO_GENERATOR
        self.addends = addends(flow, wait) if self.is_function else None
        # The slots that are counters if they hold numbers, by their positions among the values.
        constants = {
            x
            for x, n in zip(wait.stack, flow.stacks[wait.index], strict=False)
            if constant(flow, n) is not ANY
        }
        found = ((n, self.counted(x, "")) for n, x in enumerate(self.slots) if x not in constants)
        self.counters = [(n, how) for n, how in found if how and self.is_function]

    def name(self, slot: int) -> str:
        return self._flow.names[slot] if 0 <= slot < len(self._flow.names) else ""

    def kept_of(self, slot: int, value: Any) -> Any:
        """Give what the state keeps of a slot's value, as far as this frame tells."""
        if (kind := KINDS.get(type(value))) is None:
            return None if type(value) is int and self.counted(slot, "") else value
        if {ALL, RETURNED}.intersection(sights := self.sights(slot, kind)):
            return value
        is_counter = kind == "list" and self.counted(slot, kind)
        return None if is_counter else views.view_of(value, sights) or value

    def _start(self, slot: int) -> tuple[int, Spot] | None:
        flow, index, first = self._flow, self._wait.index, len(self._flow.names)
        if slot == RESULT:
            return result_of(flow, index) if self._wait.op in CALLS else None
        is_cell = self.name(slot) in (*flow.code.co_cellvars, *flow.code.co_freevars)
        return None if is_cell else (index, slot if slot < first else ~(slot - first))

    def sights(self, slot: int, kind: str) -> Sequence[Sight]:
        """List what is seen of a slot's value, in an order that is always the same."""
        if (slot, kind) not in self._sights:
            flow, start, found = self._flow, self._start(slot), {ALL}
            if kind == "sorted" and self._wait.op is Op.CALL:  # Of what `sorted` has taken.
                use = call_use(flow, self._wait.index, 2, self._resolve)
                found = views.sights_by(flow, use, "list", self._resolve)
            elif start and kind != "sorted":
                found = views.sights_of(flow, *start, kind, self._resolve)
            self._sights[slot, kind] = self._in_order(found)
        return self._sights[slot, kind]

    def _in_order(self, found: set[Sight]) -> Sequence[Sight]:
        is_whole = ALL in found or (RETURNED in found and not self.is_function)
        return (ALL,) if is_whole else sorted(found, key=repr)

    def counted(self, slot: int, measure: str) -> Counted | None:
        if (slot, measure) not in self._counted:
            start = self._start(slot) if self.is_function or slot == RESULT else None
            self._counted[slot, measure] = start and counted(
                self._flow, *start, measure, self._resolve, slot == RESULT
            )
        return self._counted[slot, measure]

    # For a search that does not ask for the outcome

    def seen(self, slot: int, of_result: Seen) -> Seen:
        """Say how much is seen of a slot's value, if that much is seen of the frame's result."""
        if (slot, of_result) not in self._seen:
            follower, start = Follower(self._flow, self._resolve, of_result), self._start(slot)
            self._seen[slot, of_result] = follower.seen_at(*start) if start else SEEN
        return self._seen[slot, of_result]

    def seen_of_items(self, generator: CodeType | None, of_result: Seen) -> int:
        """Say how much is seen of the items that the frame's call of a consumer is taking.

        If a `generator` is given, they have to come straight from that.
        """
        flow, index = self._flow, self._wait.index
        if self._wait.op is not Op.CALL or flow.steps[index].argument != 1:
            return unseen.ALL
        name = call_use(flow, index, 2, self._resolve).name
        is_direct = generator is None or generator is generator_given(flow, index)
        if not is_direct or name not in ("list()", "tuple()", "text"):
            return unseen.ALL
        return max(self.seen(RESULT, of_result)[0], unseen.TEXT * (name == "text"))

    def shown(self, slot: int, kind: str, of_result: Seen, most: int) -> Sequence[Sight]:
        """Do as `sights` does, but leave out the uses that see at `most` that much."""
        if (key := (slot, kind, of_result, most)) not in self._shown:
            follower = Follower(self._flow, self._resolve, of_result)
            self._shown[key] = self._but(slot, kind, lambda use: follower.seen_by([use]) <= most)
        return self._shown[key]

    def _but(self, slot: int, kind: str, is_blind: views.Blind) -> Sequence[Sight]:
        if (start := self._start(slot)) is None:
            return (ALL,)
        return self._in_order(views.sights_of(self._flow, *start, kind, self._resolve, is_blind))

    # For a search that asks for each item of the outcome

    def growing(self, slot: int) -> Sequence[Sight] | None:
        """List what else is seen of a list that only grows, and is then returned. Else None."""
        if slot not in self._growing:
            flow, height, found = self._flow, slot - len(self._flow.names), None
            if slot == RESULT:
                made: list[int] | None = []
            elif height < 0:
                made = makers_of_variable(flow, slot)
            else:
                made = makers(flow, flow.stacks[self._wait.index][height])
            is_returned = self.is_function and self.counted(slot, "items")
            if is_returned and only_grows(flow, made, self._resolve):
                found = self._but(slot, "list", lambda use: use.name in _ON_THE_WAY_OUT)
            self._growing[slot] = None if found is None or ALL in found else found
        return self._growing[slot]
