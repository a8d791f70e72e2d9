"""Hears what a run's frames cannot show: what `sum` and the like have taken, and when a call ends.

The state of such a *consumer* is in variables of C, but it follows from the items that a generator,
or a mapped function, has given it. Only code that has been met in such a call is listened to.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from types import CodeType, FrameType, GeneratorType
from typing import Any, TypeVar

from kakuritu.state.code import hooks, structs
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.hooks import GAVE, STARTED, Event, Hook
from kakuritu.state.code.iterators import producer
from kakuritu.state.code.memory import Layout
from kakuritu.state.scalars import is_flat

T = TypeVar("T")

_BUSY = "while other tools have Python's hooks,"


class ReadAgain(Exception):
    """States are read in a new way from now on, so the search has to begin again."""


class Heard:
    """The items that one call has taken. `state` is the consumer's, before the `items` listed."""

    __slots__ = ("code", "frame", "is_open", "items", "offset", "source", "state")

    def __init__(self, source: Any, offset: int) -> None:
        self.source, self.offset = source, offset
        self.items: list[Any] = []
        self.state: Any = None
        self.is_open = False  # The function has been called, and has not returned.
        try:
            found = producer(source)
        except (UnreadableError, structs.LayoutError):
            found = None
        is_generator = type(found) is GeneratorType
        self.frame: FrameType | None = found.gi_frame if is_generator else None
        # That of the producer. It is None if the items cannot be known.
        self.code: CodeType | None = found and (found.gi_code if is_generator else found.__code__)


Saved = list[tuple[Any, list[Any], bool]]


class Listener:
    """Listens for one search. It hears only inside `during`, and says so if asked elsewhere."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._codes: dict[int, CodeType] = {}
        self._producers: set[int] = set()  # The ids of those that give items to a consumer.
        # By the id of a consumer's calling code and an offset: the slot of the iterator, and
        # whether that has been popped.
        self._slots: dict[tuple[int, int], tuple[int, bool]] = {}
        self._heard: dict[FrameType, Heard] = {}  # By the frame that calls the consumer.
        self._hook: Hook | None = None
        self.is_hearing = self._was_on = False
        # A frame, and what is to be called when that returns or raises.
        self.awaited: tuple[FrameType, Callable[[Event, Any], None]] | None = None

    def during(self, run: Callable[[], T], is_hearing: bool = True) -> T:
        """Make one run of the model. If it is not heard from its start, it needs `restore`."""
        hook = self._hook
        self._was_on = hook is not None and hook.is_on()  # For a search around this one.
        try:
            self.is_hearing = is_hearing
            if hook is not None and is_hearing:
                hook.turn(True)
            return run()
        finally:
            self.is_hearing, self.awaited = False, None
            self._heard.clear()
            if hook is not None:
                hook.turn(self._was_on)

    def without_hook(self, handler: Callable[[Any, Any], T]) -> Callable[[Any, Any], T]:
        """Wrap a handler so that the hook of 3.11, which would slow it, is off meanwhile."""
        if (hook := self._hook) is None:
            return handler

        def paused(run: Any, question: Any) -> T:
            self.is_hearing &= hook.is_on()
            hook.turn(False)
            try:
                return handler(run, question)
            finally:
                hook.turn((self.is_hearing and not run.dead) or self._was_on)

        return paused

    def listen(self, code: CodeType, name: str, hears_start: bool = False) -> None:
        """Hear this code from the next run on."""
        try:
            self._hook = hooks.listen(self, code, self._hook, hears_start)
            self._codes[id(code)] = code
        except hooks.BusyError:
            raise UnreadableError(f"`{name}`, {_BUSY}") from None

    def taken_by(
        self, frame: FrameType, source: Any, name: str, place: Callable[[], Any] | None
    ) -> Heard:
        """Give what the consumer that this frame has called has taken from the source so far.

        `place` gives the offsets of the call, and what `_slots` is to hold for them. A caller that
        has given that before may leave it out.
        """
        heard = self._record(frame, source)
        code, known = heard.code, self._slots.get((id(frame.f_code), frame.f_lasti))
        if code is None:
            raise UnreadableError(f"`{name}` over a {type(source).__name__}")
        if id(code) not in self._producers or known is None:
            self.listen(code, name, hears_start=True)
            self._producers.add(id(code))
            if place is not None:
                offsets, slot = place()
                self._slots |= {(id(frame.f_code), offset): slot for offset in offsets}
            raise ReadAgain
        if not (self.is_hearing and self._record_at(frame) is heard):
            raise UnreadableError(f"`{name}`, {_BUSY}")
        return heard

    def _record(self, frame: FrameType, source: Any) -> Heard:
        heard = self._heard.get(frame)
        if heard is None or heard.source is not source or heard.offset != frame.f_lasti:
            heard = self._heard[frame] = Heard(source, frame.f_lasti)
        return heard

    def _record_at(self, frame: FrameType | None) -> Heard | None:
        """Give the record of the call that a frame is making, if it is at a consumer's place."""
        known = frame and self._slots.get((id(frame.f_code), frame.f_lasti))
        if frame is None or not known:
            return None
        heard, (slot, is_popped) = self._heard.get(frame), known
        is_same = heard is not None and heard.offset == frame.f_lasti
        if heard and is_same and id(heard.source) == self._layout.address_in(frame, slot):
            return heard
        if not (is_popped or self._layout.holds(frame, slot)):
            return None
        return self._record(frame, self._layout.read(frame, [slot])[0])

    def hear(self, frame: FrameType, event: Event, value: Any) -> None:
        """Take note of what a frame has done."""
        if self._slots:
            self._hear_item(frame, event, value)
        if self.awaited is not None and self.awaited[0] is frame and event is not STARTED:
            self.awaited[1](event, value)

    def _hear_item(self, frame: FrameType, event: Event, item: Any) -> None:
        heard = self._record_at(frame.f_back)
        if heard is None or heard.code is not frame.f_code or heard.frame not in (None, frame):
            return
        if event is GAVE:
            heard.items.append(item)
            heard.is_open = False
        elif event is STARTED and heard.frame is None:
            if heard.is_open:  # The last call raised, which ended the consumer's call too.
                heard.code = None
            heard.is_open = True

    def _records(self, frame: FrameType | None) -> Iterator[Heard]:
        while frame is not None and self._slots:
            is_known = (id(frame.f_code), frame.f_lasti) in self._slots
            if is_known and (heard := self._record_at(frame)) is not None:
                yield heard
            frame = frame.f_back

    def save(self, frame: FrameType) -> Saved | None:
        """Keep what has been heard up to here, so that a replay need not listen on its way.

        None if there is no need, or if an item is mutable, and so is this run's own.
        """
        if not (self._codes and self.is_hearing):
            return None
        records = list(self._records(frame))
        if not all(heard.code and all(map(is_flat, heard.items)) for heard in records):
            return None
        return [(heard.state, heard.items.copy(), heard.is_open) for heard in records]

    def restore(self, frame: FrameType, saved: Saved) -> None:
        """Begin to hear, in a run that has come unheard to the state in which this was saved."""
        records = list(self._records(frame))
        for heard, (state, items, is_open) in zip(records, saved, strict=False):
            heard.state, heard.items, heard.is_open = state, items.copy(), is_open
        self.is_hearing = len(records) == len(saved)
        if self._hook is not None:
            self._hook.reach(frame)

    def close(self) -> None:
        """Stop listening."""
        hooks.forget(self, self._codes.values())
        self._codes, self._producers, self._slots, self._hook = {}, set(), {}, None
