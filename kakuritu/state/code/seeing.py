"""Cuts the values of a frame down to what the rest of its run can see, as a state is read."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Container, Sequence
from types import FrameType
from typing import Any, NamedTuple, Protocol

from kakuritu.state.code import unseen, views
from kakuritu.state.code.consumers import total_of, total_so_far
from kakuritu.state.code.counters import ITEMS, Counted, Part
from kakuritu.state.code.future import KINDS, RESULT, Future
from kakuritu.state.code.listening import ReadAgain
from kakuritu.state.code.unseen import SEEN, UNSEEN, Seen
from kakuritu.state.code.views import ALL, RETURNED, Sight


class Wanted(NamedTuple):
    """What a search needs to know of the outcome. The less that is, the more states merge."""

    is_amount: Callable[[Any], bool] | None = None  # What a counter may hold, if it may have any.
    items: bool = False  # Each item of a list by itself, and not the list.
    outcome: bool = True  # If not, it needs nothing.


EVERYTHING = Wanted()
_VIEWED = frozenset(KINDS)


class _Amount(NamedTuple):
    """A value that is a counter, if the result of its `owner` comes to be the outcome."""

    at: int  # Its position among all the values that have been read.
    owner: FrameType
    how: Counted
    value: Any
    name: str


class Callers(Protocol):
    """Finds the frames around one that has been read."""

    def caller_of(self, callee: FrameType, is_direct: bool = True) -> Future | None:
        """Give the future of a frame's caller, if that gets what the frame returns as it is."""

    def is_outermost(self, frame: FrameType) -> bool:
        """Say whether what this frame returns is the run's outcome."""


class Seeing:
    """Applies views to the values of one reading, frame by frame, and finds its counters."""

    def __init__(self, callers: Callers, is_constant: Callable[[Any], bool]) -> None:
        self.totals: dict[Part, Any] = {}  # What the last reading's counters hold.
        self.names: dict[Part, str] = {}  # Of each counter that has been used.
        self.listed: list[Any] = []  # The list whose length is among those, as `ITEMS`.
        self.wanted = EVERYTHING
        # A value has had items that its view cannot take. It may then show what earlier views hid.
        self.has_kept_more = False
        self.counting: set[int] = set()  # The ids of the code that has held one.
        self._is_constant = is_constant
        self._callers, self._given_up = callers, set[Part]()
        self._amounts: list[_Amount] = []
        self._functions: Container[int] = ()
        # By the id of a generator's frame: the future of the frame whose `sum` is using it up.
        self._summed: dict[int, Future] = {}
        self._results: dict[int, Seen] = {}  # By the id of a frame: see `seen_of_result`.

    def begin(self, functions: Container[int]) -> None:
        """Begin a reading. All is seen of what a call of these functions returns."""
        self.totals, self._functions = {}, functions
        self.let_go()

    def let_go(self) -> None:
        if self._amounts or self._results:
            self._amounts, self._summed, self._results = [], {}, {}

    def give_up(self, part: Part) -> None:
        """Keep this part of the outcome in the state. Raise ReadAgain if it has been left out."""
        self._given_up.add(part)
        if self.names.pop(part, None) is not None:
            raise ReadAgain

    def _caller(self, frame: FrameType) -> Future | None:
        """Give the future of the frame that gets what this one returns, if that is known."""
        code = frame.f_code
        is_hidden = id(code) in self._functions or code.co_flags & inspect.CO_GENERATOR
        return None if is_hidden else self._callers.caller_of(frame)

    def _sights(
        self, future: Future, frame: Any, slot: int, kind: str, most: int | None = None
    ) -> list[Sight]:
        """List what a frame and its callers see of a value. See `Future.shown` for `most`."""
        each: Future | None = future
        sights = [RETURNED]
        while RETURNED in sights:
            sights.remove(RETURNED)
            if each is None:
                return [ALL]
            if most is None:
                sights += each.sights(slot, kind)
            else:
                sights += each.shown(slot, kind, self.seen_of_result(frame), most)
            each, frame, slot = (
                self._caller(frame) if RETURNED in sights else None,
                frame.f_back,
                RESULT,
            )
        return sights

    def _view(self, future: Future, frame: FrameType, slot: int, kind: str, items: Any) -> Any:
        sights = self._sights(future, frame, slot, kind)
        view = None if ALL in sights else views.view_of(items, sights)
        self.has_kept_more |= view is None and ALL not in sights
        return view

    def _count_list(self, future: Future, frame: Any, slot: int, items: Any, at: int) -> None:
        how, name = future.counted(slot, "list"), future.name(slot)
        while how is not None and how.measure == "list":
            caller, frame = self._caller(frame), frame.f_back
            how = caller.counted(RESULT, "list") if caller else None
        if how is not None:
            value = len(items) if how.measure == "len()" else total_so_far(items)
            self._amounts.append(_Amount(at, frame, how, value, name))

    def see(self, future: Future, frame: FrameType, values: list[Any], at: int) -> list[Any]:
        """Put views in place of a frame's values, which are to lie from `at` on. List those."""
        if not self.wanted.outcome:
            return self._hide(future, frame, values)
        viewed: list[Any] = []
        for n, how in future.counters if self.wanted.is_amount else ():
            self._amounts.append(
                _Amount(at + n, frame, how, values[n], future.name(future.slots[n]))
            )
        if _VIEWED.isdisjoint(map(type, values)):
            return viewed
        for n, (slot, value) in enumerate(zip(future.slots, values, strict=False)):
            if (kind := KINDS.get(type(value))) is None or self._is_constant(value):
                continue
            view = self._list_items(future, frame, slot, value) if self.wanted.items else None
            if (view := view or self._view(future, frame, slot, kind, value)) is None:
                continue
            values[n] = view
            viewed += [value] if type(value) in (list, set) else []
            if kind == "list" and self.wanted.is_amount:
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
        if not self.wanted.outcome and name in ("list", "tuple", "join"):
            seen = future.seen_of_items(None, self.seen_of_result(frame))
            if unseen.can_hide(list(state), seen):
                return []
            self.has_kept_more |= seen != unseen.ALL
        if name == "sum" and self.wanted.is_amount and (how := future.counted(RESULT, "")):
            how, self._summed[id(generator)] = how._replace(is_added_to=True), future
            self._amounts.append(_Amount(at + before, frame, how, total_of(state), ""))
            return [tuple(state)]
        view = name in ("list", "sorted") and self._view(future, frame, RESULT, name, list(state))
        if name == "list" and view and self.wanted.is_amount:
            self._count_list(future, frame, RESULT, state, at + before)
        return [view] if view else state

    def adds(self, future: Future, values: list[Any]) -> Any:
        """Give what a frame will add to its call's result, if it does no more. Otherwise None."""
        if future.addends is None or self.wanted.is_amount is None or () in self._given_up:
            return None
        found = [values[future.slots.index(slot)] for slot in future.addends[0]]
        return sum(found, future.addends[1]) if all(map(self.wanted.is_amount, found)) else None

    def take_counters(self, found: list[Any], owner: FrameType | None, added: list[Any]) -> None:
        """Take the owner's counters out of the values. Its callers add so much to its result."""
        if self.wanted.is_amount is None or not (added or self._amounts):
            return
        if added:
            self.totals[()] = sum(added)
            self.names.setdefault((), "")
        for at, first, how, value, name in self._amounts:
            part, sign = self._part_for(first, how, owner)
            if part is None or part in self._given_up:
                continue
            if not (how.is_added_to or part in self.names):
                continue
            if not self.wanted.is_amount(value):
                self.give_up(part)
                continue
            found[at], self.totals[part] = None, self.totals.get(part, 0) + sign * value
            self.names[part] = self.names.get(part) or name
            self.counting.add(id(first.f_code))

    def _part_for(
        self, frame: Any, how: Counted, owner: FrameType | None
    ) -> tuple[Part | None, int]:
        """Follow a helper's counter out through its callers. Give its part, and its sign there."""
        found: Counted | None = how
        sign = how.sign
        while found is not None and frame is not owner:
            caller = self._summed.get(id(frame)) or self._caller(frame)
            found = caller.counted(RESULT, "") if caller and not found.part else None
            frame, sign = frame.f_back, sign * (found.sign if found else 1)
        return found.part if found else None, sign

    # For a search that asks for each item of the outcome

    def _list_items(self, future: Future, frame: Any, slot: int, items: Any) -> Any:
        """Give the view of a list that only grows until it is the outcome. None for any other."""
        sights = future.growing(slot) if type(items) is list else None
        code, name = frame.f_code, future.name(slot)
        while sights is not None and not self._callers.is_outermost(frame):
            caller, frame = self._caller(frame), frame.f_back
            more = caller.growing(RESULT) if caller else None
            sights = None if more is None else [*sights, *more]
        if sights is None or ITEMS in self._given_up:
            return None
        if (view := views.view_of(items, [Sight("len()"), *sights])) is not None:
            self.totals[ITEMS], self.listed, self.names[ITEMS] = len(items), items, name
            self.counting.add(id(code))
        return view

    # For a search that does not ask for the outcome

    def seen_of_result(self, frame: Any) -> Seen:
        """Say how much the rest of the run sees of what a frame returns, or of what it yields."""
        if self.wanted.outcome:
            return SEEN
        waiting: list[tuple[FrameType, Future]] = []
        while (seen := self._results.get(id(frame))) is None:
            is_function = not frame.f_code.co_flags & inspect.CO_GENERATOR
            if (caller := self._callers.caller_of(frame, is_function)) is None:
                seen = UNSEEN if is_function and self._callers.is_outermost(frame) else SEEN
                break
            waiting.append((frame, caller))
            frame = frame.f_back
        for frame, caller in reversed(waiting):
            if frame.f_code.co_flags & inspect.CO_GENERATOR:
                seen = (caller.seen_of_items(frame.f_code, seen),) * len(seen)
            else:
                seen = caller.seen(RESULT, seen)
            self._results[id(frame)] = seen
        return seen

    def cut_down(self, value: Any, seen: Seen) -> Any:
        """Give a value with names in place of what is unseen."""
        self.has_kept_more |= unseen.shows_more(value, seen)
        return unseen.cut_down(value, seen)

    def _hide(self, future: Future, frame: FrameType, values: list[Any]) -> list[Any]:
        """Do as `see` does, and also hide what only goes into the outcome."""
        of_result, viewed = self.seen_of_result(frame), []
        for n, (slot, value) in enumerate(zip(future.slots, values, strict=False)):
            kind, seen = KINDS.get(type(value)), future.seen(slot, of_result)
            if kind is None:
                values[n] = value if seen == SEEN else self.cut_down(value, seen)
            elif not self._is_constant(value) or seen != SEEN:
                values[n] = self._shown(future, frame, slot, kind, value) or value
            if values[n] is not value and type(value) in (list, set, dict):
                viewed.append(value)
        return viewed

    def _shown(self, future: Future, frame: FrameType, slot: int, kind: str, value: Any) -> Any:
        """Give the view of a list, a text or a set by those uses that lead to more than the end."""
        for most in (unseen.NOTHING, unseen.TEXT) if kind != "set" else ():
            if ALL not in (sights := self._sights(future, frame, slot, kind, most)):
                view = views.view_of(value, sights) if unseen.can_hide(value, most) else None
                self.has_kept_more |= view is None
                return view
        return self._view(future, frame, slot, kind, value)
