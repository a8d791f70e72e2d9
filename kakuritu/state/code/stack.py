"""What the frames of a running model hold: all that the rest of its run depends on."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Container, Hashable, Iterator
from functools import partial
from types import CodeType, FrameType, GeneratorType
from typing import Any, NamedTuple

from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.flow import UNKNOWN, Flow, flow_of
from kakuritu.state.code.future import Future
from kakuritu.state.code.instructions import LOOP_SLOTS, Op, UnknownCodeError
from kakuritu.state.code.iterators import items_left
from kakuritu.state.code.listening import Listener
from kakuritu.state.code.liveness import Wait, sees_all, wait_at
from kakuritu.state.code.memory import Layout
from kakuritu.state.code.passages import NO_FACTS, Consuming, Facts, Passage, See
from kakuritu.state.code.seeing import Seeing
from kakuritu.state.scalars import is_flat


class _Place(NamedTuple):
    """A step at which a frame waits. It keeps its code and its globals alive."""

    number: int
    wait: Wait
    slots: tuple[int, ...]  # The live variables, the stack, and the cells that are only written.
    flow: Flow
    namespace: dict[str, Any]
    future: Future | None  # None if views are not safe here.
    is_tail: bool


class Split(NamedTuple):
    """Where a call begins: how many values and cells belong to it, and its outermost frame."""

    values: int
    cells: int
    frame: FrameType


class StackReader:
    """Reads from a frame up to the first whose code is `bottom`, which is left out.

    `meet` is called with the first frame at each place. It says whether other code may read that
    frame's variables, and may raise UnreadableError. A run has to be made through
    `listener.during`, or no call of `sum` can be read.
    """

    def __init__(
        self,
        layout: Layout,
        bottom: CodeType,
        meet: Callable[[FrameType], bool],
        facts: Facts = NO_FACTS,
    ) -> None:
        self.listener = Listener(layout)
        self.depth = 0  # How many frames there were, at the last reading.
        self.cells: list[Any] = []  # Those of them that the frames will only write to.
        self.splits: list[Split] = []  # The calls among them, innermost first.
        self._layout, self._bottom = layout, bottom
        self._meet, self._facts = meet, facts
        self.seeing = Seeing(self, facts.is_constant)
        self._places: dict[tuple[int, int, int], _Place] = {}
        self._numbers: dict[Hashable, int] = {}
        self._consuming: dict[int, Consuming | None] = {}  # By the number of a place.

    def read(
        self,
        frame: FrameType | None,
        until: FrameType | None = None,
        functions: Container[int] = (),
        most: int = 0,
        callee: Any = None,
        skip: int = 0,
    ) -> list[Any]:
        """List, for each frame that holds anything, a number for its place and then its values.

        It reads as far as the frame `until`, or until it has split off `most` calls. Those are
        calls of the code whose ids are in `functions`. A tail call only goes on with another.
        The values of the first `skip` calls may be left out.
        """
        found: list[Any] = []
        cells: list[Any] = []
        splits: list[Split] = []
        places, bottom, read = self._places, self._bottom, self._layout.read_if_direct
        self.depth, self.cells, self.splits = 0, cells, splits
        self.seeing.begin(functions)
        split: Split | None = None  # It is made once a frame outside it holds anything.
        # The outermost frame so far that does more than add to a result, and what the others add.
        owner: tuple[int, int, FrameType | None] = 0, 0, None
        added: list[Any] = []
        while frame is not None and (code := frame.f_code) is not bottom:
            place = places.get((id(code), frame.f_lasti, id(frame.f_globals))) or self._place(frame)
            is_tail, amount = place.is_tail, None
            if is_tail and callee is None:
                holds = False
            elif skip and not is_tail and len(splits) + (split is not None) < skip:
                found.append(place.number)
                holds = True
            elif (values := read(frame, callee, place.slots)) is not None and is_tail:
                holds = False
            else:
                size, amount = len(found), self._add_frame(frame, callee, place, values, found)
                holds = len(found) > size
            self.depth += 1
            if amount is not None:
                added.append(amount)
            elif holds:
                owner, added = (len(found), len(cells), frame), []
            if holds and split is not None:
                splits.append(split)
                if len(splits) == most:
                    return found
                split = None
            if frame is until:
                return found
            if functions and id(code) in functions:
                split = Split(len(found), len(cells), frame)
            callee, frame = frame, frame.f_back
        if frame is None or until is not None:
            raise UnreadableError("a call this deep, or made by nested inference")
        if added:  # Those frames are as good as tail calls, so they split no call off.
            found[owner[0] :], self.cells[owner[1] :] = ["added to"], []
            self.splits = [each for each in self.splits if each.values < owner[0]]
        self.seeing.take_counters(found, owner[2], added)
        return found

    def _add_frame(
        self, frame: FrameType, callee: Any, place: _Place, values: Any, found: list[Any]
    ) -> Any:
        """Add what a frame holds. If it only adds to its call's result, give how much.

        `values` are those of its slots, or None if code in C lies between it and its callee.
        """
        number, wait, slots, _, _, future, is_tail = place
        kept = None
        if values is None:
            see = partial(self.seeing.see_taken, future, frame, len(found) + 2) if future else None
            kept = self._kept_in_c(frame, callee, place, see)
            found += (~number, len(kept), *kept) if kept else ()
            values = self._layout.read(frame, slots)
        if is_tail:
            return None
        found.append(number)
        if wait.cells:
            self.cells += values[-len(wait.cells) :]
            del values[-len(wait.cells) :]
        amount = None
        if future is not None:
            amount = self.seeing.adds(future, values) if future.addends and not kept else None
            if viewed := self.seeing.see(future, frame, values, len(found)):
                self.cells += viewed
        found += values
        return amount

    def forget_places(self) -> None:
        self._places = {}

    def is_outermost(self, frame: FrameType) -> bool:
        """Say whether what this frame returns is the run's outcome."""
        return frame.f_back is not None and frame.f_back.f_code is self._bottom

    def caller_of(self, callee: FrameType, is_direct: bool = True) -> Future | None:
        """Give the future of a frame's caller. If `is_direct`, no code in C may lie between."""
        frame = callee.f_back
        if frame is None or frame.f_code is self._bottom:
            return None
        if is_direct and not self._layout.is_direct(frame, callee):
            return None
        place = self._places.get((id(frame.f_code), frame.f_lasti, id(frame.f_globals)))
        return (place or self._place(frame)).future

    def _kept_in_c(
        self, frame: FrameType, callee: Any, place: _Place, see: See | None
    ) -> list[Any]:
        known = self._consuming.get(place.number)
        if known and (kept := known.kept(self._layout, frame, callee, self.listener, see)):
            return kept
        passage = Passage(self._layout, place.flow, place.wait, frame, callee, self._facts, see)
        try:
            kept = passage.kept(self.listener)
            if place.number not in self._consuming:
                self._consuming[place.number] = passage.as_consuming()
            return kept
        except UnknownCodeError as error:
            raise UnreadableError(f"a function, because {error},") from None

    def _place(self, frame: FrameType) -> _Place:
        code, namespace = frame.f_code, frame.f_globals
        is_open = self._meet(frame)
        try:
            flow = flow_of(code)
            wait = wait_at(flow, frame.f_lasti, is_open)
        except UnknownCodeError as error:
            raise UnreadableError(f"`{code.co_name}`, because {error},") from None
        # By the code's value, since a class that the model defines may get new code in each run.
        number = self._numbers.setdefault((code, wait, id(namespace)), len(self._numbers))
        slots = () if wait.is_tail else (*wait.variables, *wait.stack, *wait.cells)
        resolve = None if is_open or sees_all(flow) else self._facts.resolver(frame)
        place = _Place(
            number,
            wait,
            slots,
            flow,
            namespace,
            resolve and Future(flow, wait, resolve),
            wait.is_tail,
        )
        self._places[id(code), frame.f_lasti, id(namespace)] = place
        return place

    def unneeded(self, frame: FrameType | None) -> Iterator[tuple[int, int, Any]]:
        """Give each object that the frames hold and will not read, after its place and its slot."""
        while frame is not None and frame.f_code is not self._bottom:
            place = self._places[id(frame.f_code), frame.f_lasti, id(frame.f_globals)]
            slots = [
                slot
                for slot in range(len(place.flow.names))
                if slot not in place.wait.variables or place.is_tail
            ]
            pairs = zip(slots, self._layout.read(frame, slots), strict=True)
            yield from ((place.number, slot, x) for slot, x in pairs if not is_flat(x))
            frame = frame.f_back

    def _waiting(self, frame: FrameType | None) -> Iterator[tuple[FrameType, _Place]]:
        """Go through the frames that have been read before, and hold anything."""
        while frame is not None and frame.f_code is not self._bottom:
            place = self._places.get((id(frame.f_code), frame.f_lasti, id(frame.f_globals)))
            if place is not None and not place.is_tail:
                yield frame, place
            frame = frame.f_back

    def variables(self, frame: FrameType) -> Iterator[tuple[FrameType, str | None, Any]]:
        """Give the frames' values with their names, for a message. Most operands have no name."""
        for each, place in self._waiting(frame):
            names, values = dict(enumerate(place.flow.names)), self._layout.read(each, place.slots)
            loops, flow = _loops(place), place.flow
            for slot, origin in zip(place.wait.stack, flow.stacks[place.wait.index], strict=False):
                if origin != UNKNOWN and flow.steps[origin].op is Op.LOAD:  # As in `n += flip()`.
                    names[slot] = names[flow.steps[origin].argument]
            for slot, value in zip(place.slots, values, strict=True):
                if slot not in loops and slot not in place.wait.cells:
                    kept = place.future.kept_of(slot, value) if place.future else value
                    yield each, names.get(slot), kept

    def loop_progress(self, frame: FrameType) -> tuple[Hashable, list[int]]:
        """Say where the loops are, and how many items each has left, outermost first."""
        where: list[int] = []
        left: list[int] = []
        for each, place in self._waiting(frame):
            counts = self._items_left(each, place)
            where += [place.number] * bool(counts)
            left[:0] = counts
        return tuple(where), left

    def _items_left(self, frame: FrameType, place: _Place) -> list[int]:
        """Count what is left of a frame's loops, and of those in the generators that they use."""
        counts: list[int] = []
        for slot in _loops(place):
            iterator, *index = self._layout.read(frame, range(slot, slot + LOOP_SLOTS))
            is_suspended = type(iterator) is GeneratorType and iterator.gi_suspended
            if is_suspended and (inner := iterator.gi_frame):
                with contextlib.suppress(UnreadableError):
                    counts += self._items_left(inner, self._place(inner))
            has_index = index and type(index[0]) is int
            counts += [len(iterator) - index[0]] if has_index else items_left(iterator)
        return counts


def _loops(place: _Place) -> list[int]:
    """Find the first slot of each loop that the frame is in."""
    flow, wait = place.flow, place.wait
    found = [wait.stack[-LOOP_SLOTS]] if wait.op is Op.NEXT else []
    for height, origin in enumerate(flow.stacks[wait.index][: len(wait.stack)]):
        is_from_loop = origin != UNKNOWN and flow.steps[origin].op is Op.NEXT
        if is_from_loop and len(flow.stacks[origin]) - flow.steps[origin].takes == height:
            found.append(wait.stack[height])
    return found
