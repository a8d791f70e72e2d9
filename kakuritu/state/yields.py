"""What a generator has yielded to a function written in C, from which that one's state follows.

It is seen by `sys.monitoring`, or before Python 3.12 by a profile function, and only for the code
of generators that have been met in such a call. A user's profiler is never displaced.
"""

from __future__ import annotations

import math
import operator
import sys
import threading
from collections.abc import Callable
from fractions import Fraction
from types import CodeType, FrameType
from typing import Any

from kakuritu.state.kinds import is_flat

_monitoring: Any = getattr(sys, "monitoring", None)
_FREE_TOOLS = (4, 3)  # The ids that no kind of tool has a claim to.
_NUMBERS = frozenset({int, bool, float, Fraction})
_ORDERED = ({int}, {bool}, {str})  # Equal ones are the same, so their order is lost.

_listeners: dict[int, tuple[Yields, ...]] = {}  # By the id of a generator's code.
_tool: list[int] = []
_lock = threading.Lock()


class Yielded:
    """To one call. `state` is that of the consumer after the first `used` values."""

    __slots__ = ("caller", "offset", "state", "used", "values")

    def __init__(self, caller: Any) -> None:
        self.caller, self.offset = caller, caller and caller.f_lasti
        self.values: list[Any] = []
        self.used = 0
        self.state: Any = None


class Yields:
    """For one search. If it `is_profiling`, it hears only while `PROFILE` is the profiler."""

    def __init__(self) -> None:
        self.codes: dict[int, CodeType] = {}
        self.by_frame: dict[FrameType, Yielded] = {}
        self.is_profiling = False
        self.is_listening = True

    def watch(self, code: CodeType) -> bool:
        """From the next run on. False if there is no way to."""
        with _lock:
            if _monitoring is None:
                if sys.getprofile() not in (None, _profile):
                    return False
                self.is_profiling = True
            elif _take_tool():
                _monitoring.set_local_events(_tool[0], code, _monitoring.events.PY_YIELD)
            else:
                return False
            self.codes[id(code)] = code
            _listeners[id(code)] = (*_listeners.get(id(code), ()), self)
        return True

    def close(self) -> None:
        self.by_frame.clear()
        with _lock:
            for key, code in self.codes.items():
                _listeners[key] = tuple(each for each in _listeners[key] if each is not self)
                if not _listeners[key]:
                    del _listeners[key]
                    if _tool:
                        _monitoring.set_local_events(_tool[0], code, 0)
            if _tool and not _listeners:
                _monitoring.register_callback(_tool[0], _monitoring.events.PY_YIELD, None)
                _monitoring.free_tool_id(_tool.pop())
        self.codes, self.is_profiling = {}, False

    def save(self, frame: FrameType | None) -> list[Any] | None:
        """What the running generators have yielded, so that a replay need not listen up to here.

        None if that is mutable, and so is this run's own.
        """
        saved: list[Any] = []
        for each in self._generators(frame):
            found = self.to(each.f_back, each)
            saved.append((found.state, found.values[found.used :]))
            if not all(map(is_flat, saved[-1][1])):
                return None
        return saved

    def restore(self, frame: FrameType, saved: list[Any]) -> None:
        for each, (state, values) in zip(self._generators(frame), saved, strict=False):
            found = self.by_frame[each] = Yielded(each.f_back)
            found.state, found.values = state, values.copy()

    def _generators(self, frame: FrameType | None) -> list[FrameType]:
        found = []
        while frame is not None:
            if id(frame.f_code) in self.codes:
                found.append(frame)
            frame = frame.f_back
        return found

    def to(self, caller: Any, generator: FrameType) -> Yielded:
        found = self.by_frame.get(generator)
        if (
            found is None
            or found.caller is not caller
            or found.offset != (caller and caller.f_lasti)
        ):
            found = self.by_frame[generator] = Yielded(caller)
        return found


def _take_tool() -> bool:
    for tool in () if _tool else _FREE_TOOLS:
        if _monitoring.get_tool(tool) is None:
            _monitoring.use_tool_id(tool, "kakuritu")
            _monitoring.register_callback(tool, _monitoring.events.PY_YIELD, _on_yield)
            _tool.append(tool)
            break
    return bool(_tool)


def _on_yield(code: CodeType, _: int, value: Any) -> None:
    for listener in _listeners.get(id(code), ()):
        if listener.is_listening:
            frame = sys._getframe(1)
            listener.to(frame.f_back, frame).values.append(value)


def _profile(frame: FrameType, event: str, value: Any) -> None:
    if event == "return" and id(frame.f_code) in _listeners:
        for listener in _listeners.get(id(frame.f_code), ()):
            listener.to(frame.f_back, frame).values.append(value)


PROFILE = _profile

# How each consumer's state follows from the values. It is None if that cannot be told.
# The list holds the call's other arguments.
Summary = Callable[[Yielded, list[Any]], Any]


def _fold(combine: Callable[[Any, Any], Any], start: int) -> Summary:
    def summary(yielded: Yielded, others: list[Any]) -> Any:
        if yielded.state is None:
            yielded.state = (others[0] if others else start), 0.0
            if not _is_number(yielded.state[0]):
                return None
        total, error = yielded.state
        for value in yielded.values[yielded.used :]:
            if type(value) not in _NUMBERS and not _is_number(value):
                return None
            before, total = total, combine(total, value)
            if type(value) is float and _monitoring and combine is operator.add:
                # From 3.12, `sum` carries its rounding error along.
                large, small = (before, value) if abs(before) >= abs(value) else (value, before)
                error += (large - total) + small
        yielded.used, yielded.state = len(yielded.values), (total, error)
        return (total, error) if error else (total,)

    return summary


def _is_number(value: Any) -> bool:
    kind = type(value)
    return kind in _NUMBERS or (kind.__module__ == "numpy" and kind.__hash__ is not None)


def _best(pick: Callable[..., Any]) -> Summary:
    def summary(yielded: Yielded, others: list[Any]) -> Any:
        new = yielded.values[yielded.used :]
        if any(map(callable, others)) or not all(is_flat(x) or _is_number(x) for x in new):
            return None
        if new:
            yielded.state = (pick((*(yielded.state or ()), *new)),)
            yielded.used = len(yielded.values)
        return yielded.state or ()

    return summary


def _in_order(yielded: Yielded, others: list[Any]) -> Any:
    values = yielded.values
    if len(values) < 2 or any(map(callable, others)) or set(map(type, values)) not in _ORDERED:
        return values
    return sorted(values)


def _all(yielded: Yielded, _: object) -> Any:
    return tuple(yielded.values)


def _distinct(yielded: Yielded, _: object) -> Any:
    return tuple(set(yielded.values)) if all(map(is_flat, yielded.values)) else None


CONSUMERS: dict[int, Summary] = {
    id(sum): _fold(operator.add, 0),
    id(math.prod): _fold(operator.mul, 1),
    id(max): _best(max),
    id(min): _best(min),
    id(sorted): _in_order,
    **dict.fromkeys(map(id, (list, tuple, str.join)), _all),
    **dict.fromkeys(map(id, (set, frozenset)), _distinct),
}
