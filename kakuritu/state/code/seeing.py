"""Cuts the values of a frame down to what the rest of its run can see, as a state is read."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Container, Sequence
from types import FrameType
from typing import Any, NamedTuple, Protocol

from kakuritu.state.code import views
from kakuritu.state.code.consumers import total_of, total_so_far
from kakuritu.state.code.counters import Counted, Part, addends, counted
from kakuritu.state.code.flow import Flow
from kakuritu.state.code.instructions import Op
from kakuritu.state.code.listening import ReadAgain
from kakuritu.state.code.liveness import CALLS, Wait
from kakuritu.state.code.uses import Resolver, Spot, call_use, result_of
from kakuritu.state.code.views import ALL, RETURNED, Sight

KINDS: dict[type, str] = {list: "list", str: "str", set: "set", frozenset: "set"}
_RESULT = -1  # In place of a slot: the value that a frame is waiting for.


class Future:
    """What the rest of a run does with the values of a frame that waits at one step."""

    def __init__(self, flow: Flow, wait: Wait, resolve: Resolver) -> None:
        self._flow, self._wait, self._resolve = flow, wait, resolve
        self._sights: dict[tuple[int, str], Sequence[Sight]] = {}
        self._counted: dict[tuple[int, str], Counted | None] = {}
        self.slots = () if wait.is_tail else (*wait.variables, *wait.stack)
        self.is_function = not flow.code.co_flags & inspect.CO_GENERATOR
        self.addends = addends(flow, wait) if self.is_function else None
        # The slots that are counters if they hold numbers, by their positions among the values.
        found = ((n, self.counted(slot, "")) for n, slot in enumerate(self.slots))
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
        if slot == _RESULT:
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
            is_whole = ALL in found or (RETURNED in found and not self.is_function)
            self._sights[slot, kind] = (ALL,) if is_whole else sorted(found, key=repr)
        return self._sights[slot, kind]

    def counted(self, slot: int, measure: str) -> Counted | None:
        if (slot, measure) not in self._counted:
            start = self._start(slot) if self.is_function or slot == _RESULT else None
            self._counted[slot, measure] = start and counted(
                self._flow, *start, measure, self._resolve, slot == _RESULT
            )
        return self._counted[slot, measure]


class _Amount(NamedTuple):
    """A value that is a counter, if the result of its `owner` comes to be the outcome."""

    at: int  # Its position among all the values that have been read.
    owner: FrameType
    how: Counted
    value: Any
    name: str


class Callers(Protocol):
    def __call__(self, frame: FrameType, /) -> Future | None:
        """Give the future of a frame's caller, if that gets what the frame returns as it is."""


class Seeing:
    """Applies views to the values of one reading, frame by frame, and finds its counters.

    `is_amount` says which values a counter may hold. With none, there are no counters.
    """

    def __init__(self, caller_of: Callers, is_constant: Callable[[Any], bool]) -> None:
        self.totals: dict[Part, Any] = {}  # What the last reading's counters hold.
        self.names: dict[Part, str] = {}  # Of each counter that has been used.
        self.is_amount: Callable[[Any], bool] | None = None
        # A value has had items that its view cannot take. It may then show what earlier views hid.
        self.has_kept_more = False
        self.counting: set[int] = set()  # The ids of the code that has held one.
        self._is_constant = is_constant
        self._caller_of, self._given_up = caller_of, set[Part]()
        self._amounts: list[_Amount] = []
        self._functions: Container[int] = ()
        # By the id of a generator's frame: the future of the frame whose `sum` is using it up.
        self._summed: dict[int, Future] = {}

    def begin(self, functions: Container[int]) -> None:
        """Begin a reading. All is seen of what a call of these functions returns."""
        self.totals, self._amounts, self._functions, self._summed = {}, [], functions, {}

    def let_go(self) -> None:
        self._amounts = []

    def give_up(self, part: Part) -> None:
        """Keep this part of the outcome in the state. Raise ReadAgain if it has been left out."""
        self._given_up.add(part)
        if self.names.pop(part, None) is not None:
            raise ReadAgain

    def _caller(self, frame: FrameType) -> Future | None:
        """Give the future of the frame that gets what this one returns, if that is known."""
        code = frame.f_code
        is_hidden = id(code) in self._functions or code.co_flags & inspect.CO_GENERATOR
        return None if is_hidden else self._caller_of(frame)

    def _view(self, future: Future, frame: Any, slot: int, kind: str, items: Any) -> Any:
        sights = list(future.sights(slot, kind))
        while RETURNED in sights:
            sights.remove(RETURNED)
            caller, frame = self._caller(frame), frame.f_back
            sights += caller.sights(_RESULT, kind) if caller else [ALL]
        view = None if ALL in sights else views.view_of(items, sights)
        self.has_kept_more |= view is None and ALL not in sights
        return view

    def _count_list(self, future: Future, frame: Any, slot: int, items: Any, at: int) -> None:
        how, name = future.counted(slot, "list"), future.name(slot)
        while how is not None and how.measure == "list":
            caller, frame = self._caller(frame), frame.f_back
            how = caller.counted(_RESULT, "list") if caller else None
        if how is not None:
            value = len(items) if how.measure == "len()" else total_so_far(items)
            self._amounts.append(_Amount(at, frame, how, value, name))

    def see(self, future: Future, frame: FrameType, values: list[Any], at: int) -> list[Any]:
        """Put views in place of a frame's values, which are to lie from `at` on. List those."""
        viewed: list[Any] = []
        for n, how in future.counters if self.is_amount else ():
            self._amounts.append(
                _Amount(at + n, frame, how, values[n], future.name(future.slots[n]))
            )
        if KINDS.keys().isdisjoint(map(type, values)):
            return viewed
        for n, (slot, value) in enumerate(zip(future.slots, values, strict=False)):
            if (kind := KINDS.get(type(value))) is None or self._is_constant(value):
                continue
            if (view := self._view(future, frame, slot, kind, value)) is None:
                continue
            values[n] = view
            viewed += [value] if type(value) in (list, set) else []
            if kind == "list" and self.is_amount:
                self._count_list(future, frame, slot, value, at + n)
        return viewed

    def see_taken(
        self,
        future: Future,
        frame: FrameType,
        at: int,
        name: str,
        state: Sequence[Any],
        before: int,
        generator: FrameType | None,
    ) -> Sequence[Any]:
        """Give the view of a consumer's state, which is to lie so many values after `at`.

        `generator` is the frame of its source, if the items come straight from there.
        """
        if name == "sum" and self.is_amount and (how := future.counted(_RESULT, "")):
            how, self._summed[id(generator)] = how._replace(is_added_to=True), future
            self._amounts.append(_Amount(at + before, frame, how, total_of(state), ""))
            return [tuple(state)]
        view = name in ("list", "sorted") and self._view(future, frame, _RESULT, name, list(state))
        if name == "list" and view and self.is_amount:
            self._count_list(future, frame, _RESULT, state, at + before)
        return [view] if view else state

    def adds(self, future: Future, values: list[Any]) -> Any:
        """Give what a frame will add to its call's result, if it does no more. Otherwise None."""
        if future.addends is None or self.is_amount is None or () in self._given_up:
            return None
        found = [values[future.slots.index(slot)] for slot in future.addends[0]]
        return sum(found, future.addends[1]) if all(map(self.is_amount, found)) else None

    def take_counters(self, found: list[Any], owner: FrameType | None, added: list[Any]) -> None:
        """Take the owner's counters out of the values. Its callers add so much to its result."""
        if self.is_amount is None:
            return
        if added:
            self.totals[()] = sum(added)
            self.names.setdefault((), "")
        for at, first, how, value, name in self._amounts:
            part, is_added_to = self._part_for(first, how, owner)
            if part is None or part in self._given_up or not (is_added_to or part in self.names):
                continue
            if not self.is_amount(value):
                self.give_up(part)
                continue
            found[at], self.totals[part] = None, self.totals.get(part, 0) + value
            self.names[part] = self.names.get(part) or name
            self.counting.add(id(first.f_code))

    def _part_for(
        self, frame: Any, how: Counted, owner: FrameType | None
    ) -> tuple[Part | None, bool]:
        """Follow a helper's counter out through its callers, which must count its result."""
        found: Counted | None = how
        while found is not None and frame is not owner:
            caller = self._summed.get(id(frame)) or self._caller(frame)
            found = caller.counted(_RESULT, "") if caller and not found.part else None
            frame = frame.f_back
        return found.part if found else None, how.is_added_to
