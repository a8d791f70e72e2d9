"""Hears what a generator, or a mapped function, gives to a consumer in C such as `sum`.

The consumer's state is in variables of C, but it follows from the items that it has taken. They
are heard through `sys.monitoring`, or on 3.11 a profile function, and only for code that has been
met in such a call. A user's profiler is never displaced.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FrameType, GeneratorType
from typing import Any, TypeVar

from kakuritu.state.code import structs
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.instructions import is_returning
from kakuritu.state.code.iterators import producer
from kakuritu.state.code.memory import Layout
from kakuritu.state.scalars import is_flat

T = TypeVar("T")

_monitoring: Any = getattr(sys, "monitoring", None)
_FREE_TOOLS = (4, 3)  # The ids that no kind of tool has a claim to.
_STARTED: Any = object()  # Heard in place of an item, when a function is called.

_listeners: dict[int, tuple[Listener, ...]] = {}  # By the id of a producer's code.
_tool: list[int] = []
_lock = threading.Lock()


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
        # By the id of a consumer's calling code and an offset: the slot of the iterator, and
        # whether that has been popped.
        self._slots: dict[tuple[int, int], tuple[int, bool]] = {}
        self._heard: dict[FrameType, Heard] = {}  # By the frame that calls the consumer.
        self._is_hearing = self._is_paused = False

    def during(self, run: Callable[[], T], is_hearing: bool = True) -> T:
        """Make one run of the model. If it is not heard from its start, it needs `restore`."""
        around = sys.getprofile()
        try:
            self._is_hearing = is_hearing
            if is_hearing and self._needs_hook():
                sys.setprofile(_profile)
            return run()
        finally:
            self._is_hearing = False
            self._heard.clear()
            if sys.getprofile() is _profile or around is _profile:
                sys.setprofile(around)

    def _needs_hook(self) -> bool:
        return _monitoring is None and bool(self._codes) and sys.getprofile() is None

    def without_hook(self, handler: Callable[[Any, Any], T]) -> Callable[[Any, Any], T]:
        """Wrap a handler so that 3.11's profile function, which would slow it, is off meanwhile."""

        def paused(run: Any, question: Any) -> T:
            was_on = sys.getprofile() is _profile
            if was_on:
                sys.setprofile(None)
            self._is_hearing &= was_on
            self._is_paused = True
            try:
                return handler(run, question)
            finally:
                self._is_paused = False
                if (self._is_hearing or was_on) and self._needs_hook():
                    sys.setprofile(_profile)

        return paused if _monitoring is None and self._codes else handler

    def taken_by(self, frame: FrameType, source: Any, name: str, place: Callable[[], Any]) -> Heard:
        """Give what the consumer that this frame has called has taken from the source so far.

        `place` gives the offsets of the call, and what `_slots` is to hold for them.
        """
        heard = self._record(frame, source)
        code, known = heard.code, self._slots.get((id(frame.f_code), frame.f_lasti))
        if code is None:
            raise UnreadableError(f"`{name}` over a {type(source).__name__}")
        if id(code) not in self._codes or known is None:
            self._listen(code, name)
            offsets, slot = place()
            self._slots |= {(id(frame.f_code), offset): slot for offset in offsets}
            raise ReadAgain
        is_on = _monitoring is not None or self._is_paused or sys.getprofile() is _profile
        if not (self._is_hearing and is_on and self._record_at(frame) is heard):
            raise UnreadableError(f"`{name}`, while a profiler is running,")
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

    def _hear(self, frame: FrameType, item: Any) -> None:
        heard = self._record_at(frame.f_back)
        if heard is None or heard.code is not frame.f_code or heard.frame not in (None, frame):
            return
        if item is not _STARTED:
            heard.items.append(item)
            heard.is_open = False
        elif heard.frame is None:
            if heard.is_open:  # The last call raised, which ended the consumer's call too.
                heard.code = None
            heard.is_open = True

    def _records(self, frame: FrameType | None) -> Iterator[Heard]:
        while frame is not None:
            if (heard := self._record_at(frame)) is not None:
                yield heard
            frame = frame.f_back

    def save(self, frame: FrameType) -> Saved | None:
        """Keep what has been heard up to here, so that a replay need not listen on its way.

        None if there is no need, or if an item is mutable, and so is this run's own.
        """
        if not (self._codes and self._is_hearing):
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
        self._is_hearing = len(records) == len(saved)
        if not self._is_paused and self._needs_hook():
            sys.setprofile(_profile)

    def _listen(self, code: CodeType, name: str) -> None:
        """Hear this code from the next run on."""
        with _lock:
            if not (sys.getprofile() in (None, _profile) if _monitoring is None else _take_tool()):
                raise UnreadableError(f"`{name}`, while a profiler is running,")
            if id(code) not in self._codes:
                self._codes[id(code)] = code
                _listeners[id(code)] = (*_listeners.get(id(code), ()), self)
                if _monitoring is not None:
                    _monitoring.set_local_events(_tool[0], code, sum(_callbacks()))

    def close(self) -> None:
        """Stop listening, and give the interpreter's hooks back if nobody else needs them."""
        with _lock:
            for key, code in self._codes.items():
                _listeners[key] = tuple(each for each in _listeners[key] if each is not self)
                if not _listeners[key]:
                    del _listeners[key]
                    if _tool:
                        _monitoring.set_local_events(_tool[0], code, 0)
            if _tool and not _listeners:
                _register(dict.fromkeys(_callbacks()).items())
                _monitoring.free_tool_id(_tool.pop())
        self._codes, self._slots = {}, {}


def _callbacks() -> dict[int, Any]:
    events = _monitoring.events
    return dict.fromkeys([events.PY_START, events.PY_RETURN, events.PY_YIELD], _on_event)


def _register(callbacks: Iterable[tuple[int, Any]]) -> None:
    for event, callback in callbacks:
        _monitoring.register_callback(_tool[0], event, callback)


def _take_tool() -> bool:
    for tool in () if _tool else _FREE_TOOLS:
        if _monitoring.get_tool(tool) is None:
            _monitoring.use_tool_id(tool, "kakuritu")
            _tool.append(tool)
            _register(_callbacks().items())
            break
    return bool(_tool)


def _on_event(code: CodeType, _: int, item: Any = _STARTED) -> None:
    for listener in _listeners.get(id(code), ()):
        if listener._is_hearing:
            listener._hear(sys._getframe(1), item)


def _profile(frame: FrameType, event: str, item: Any) -> None:
    if id(frame.f_code) in _listeners and event in ("call", "return"):
        code = frame.f_code
        has_raised = event == "return" and item is None and not is_returning(code, frame.f_lasti)
        for listener in () if has_raised else _listeners.get(id(code), ()):
            if listener._is_hearing:
                listener._hear(frame, item if event == "return" else _STARTED)
