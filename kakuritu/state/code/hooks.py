"""The interpreter's hooks, which tell when a function starts, gives a value or raises.

From 3.12 that is `sys.monitoring`, for just the code that is listened to. On 3.11 it is a trace
function, or a profile function if a debugger has that. A user's hook is never displaced.
"""

from __future__ import annotations

import enum
import sys
import threading
from collections.abc import Callable, Iterable
from types import CodeType, FrameType
from typing import Any, NamedTuple, Protocol

from kakuritu.state.code.instructions import is_returning

_monitoring: Any = getattr(sys, "monitoring", None)
_FREE_TOOLS = (4, 3)  # The ids that no kind of tool has a claim to.
# There it must be local: a global one crashes when a frame of a suspended greenlet unwinds.
_HAS_LOCAL_UNWIND = sys.version_info >= (3, 15)


class Event(enum.Enum):
    STARTED = enum.auto()
    GAVE = enum.auto()  # By `return` or `yield`.
    RAISED = enum.auto()  # The value is the exception, or None if that is not known.


STARTED, GAVE, RAISED = Event


class Ear(Protocol):
    is_hearing: bool
    awaited: Any  # If it is None, the ear needs no exceptions.

    def hear(self, frame: FrameType, event: Event, value: Any) -> None: ...


class Hook(NamedTuple):
    """A hook of 3.11. It slows all code down, so it is on only while it is needed."""

    get: Callable[[], Any]
    set: Callable[[Any], None]
    function: Callable[[FrameType, str, Any], Any]

    def is_on(self) -> bool:
        return self.get() is self.function

    def turn(self, is_on: bool) -> None:
        """Turn it on or off, unless the user has set another."""
        if self.get() is (None if is_on else self.function):
            self.set(self.function if is_on else None)

    def reach(self, frame: FrameType | None) -> None:
        """Let it hear of this frame and its callers, which have started while it was off."""
        while frame is not None and self.function is _trace:
            if id(frame.f_code) in _ears:
                frame.f_trace, frame.f_trace_lines = _trace, False
            frame = frame.f_back


_ears: dict[int, tuple[Ear, ...]] = {}  # By the id of the code that they listen to.
_tool: list[int] = []
_lock = threading.Lock()
_last_raised: list[Any] = []  # On 3.11: a frame, its offset, and the exception.


class BusyError(Exception):
    """Other tools have taken all the hooks."""


def listen(ear: Ear, code: CodeType, hook: Hook | None, hears_start: bool) -> Hook | None:
    """Tell the ear what this code does. On 3.11 that needs a hook: the one given, or a free one."""
    with _lock:
        if _monitoring is None:
            free = (each for each in _HOOKS if each.get() in (None, each.function))
            if (hook := hook or next(free, None)) is None:
                raise BusyError
        else:
            tool, events = _tool[0] if _tool else _take_tool(), _monitoring.events
            wanted = events.PY_RETURN | events.PY_YIELD | events.PY_START * hears_start
            wanted |= events.PY_UNWIND * _HAS_LOCAL_UNWIND
            _monitoring.set_local_events(
                tool, code, wanted | _monitoring.get_local_events(tool, code)
            )
        _ears[id(code)] = tuple(dict.fromkeys((*_ears.get(id(code), ()), ear)))
    return hook


def forget(ear: Ear, codes: Iterable[CodeType]) -> None:
    """Stop telling the ear of this code, and give the hooks back if nobody else needs them."""
    with _lock:
        for code in codes:
            _ears[id(code)] = tuple(each for each in _ears[id(code)] if each is not ear)
            if not _ears[id(code)]:
                del _ears[id(code)]
                if _tool:
                    _monitoring.set_local_events(_tool[0], code, 0)
        _last_raised.clear()
        if _tool and not _ears:
            _register(_tool[0], None, None, None)
            _monitoring.free_tool_id(_tool.pop())


def _take_tool() -> int:
    tool = next((each for each in _FREE_TOOLS if _monitoring.get_tool(each) is None), None)
    if tool is None:
        raise BusyError
    _monitoring.use_tool_id(tool, "kakuritu")
    _tool.append(tool)
    _register(tool, *map(_callback, Event))
    return tool


def _register(tool: int, on_start: Any, on_value: Any, on_raise: Any) -> None:
    events = _monitoring.events
    _monitoring.register_callback(tool, events.PY_START, on_start)
    _monitoring.register_callback(tool, events.PY_RETURN, on_value)
    _monitoring.register_callback(tool, events.PY_YIELD, on_value)
    _monitoring.register_callback(tool, events.PY_UNWIND, on_raise)
    if not _HAS_LOCAL_UNWIND:
        _monitoring.set_events(tool, events.PY_UNWIND if on_raise else 0)


def _callback(event: Event) -> Callable[..., None]:
    def tell(code: CodeType, _: int, value: Any = None) -> None:
        for ear in _ears.get(id(code), ()):
            if ear.is_hearing:
                ear.hear(sys._getframe(1), event, value)

    return tell


def _profile(frame: FrameType, name: str, value: Any) -> None:
    if id(frame.f_code) not in _ears or name not in ("call", "return"):
        return
    event = STARTED if name == "call" else GAVE
    if event is GAVE and value is None and not is_returning(frame.f_code, frame.f_lasti):
        # An exception that is raised again has no event, so the last may be another.
        *place, error = _last_raised or [None]
        event, value = RAISED, error if place == [frame, frame.f_lasti] else None
    for ear in _ears.get(id(frame.f_code), ()):
        if ear.is_hearing:
            ear.hear(frame, event, value)


def _trace(frame: FrameType, name: str, value: Any) -> Any:
    if id(frame.f_code) not in _ears:
        return None
    if name == "exception" and any(ear.awaited for ear in _ears.get(id(frame.f_code), ())):
        _last_raised[:] = frame, frame.f_lasti, value[1]
    frame.f_trace_lines = False
    _profile(frame, name, value)
    return _trace


_HOOKS = Hook(sys.gettrace, sys.settrace, _trace), Hook(sys.getprofile, sys.setprofile, _profile)
