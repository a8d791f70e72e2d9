"""A fast path beside `Snapshot`: is this call made of the very same things as an earlier one?

Most repeated calls are a new closure or tuple around the same objects and equal scalars. That can
be told in a tenth of the time that a snapshot takes. A mismatch says nothing.
"""

from __future__ import annotations

from types import CellType, FunctionType
from typing import Any

from kakuritu.state.snapshot import Fingerprint

_EQUAL_IS_SAME = frozenset({int, str, Fingerprint})
_MAX_ITEMS = 16


def contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return cell


class Closure:
    __slots__ = ("cells", "code", "defaults")

    def __init__(self, f: FunctionType) -> None:
        self.code, self.defaults = f.__code__, pattern_of(f.__defaults__)
        self.cells = [(n, cell, contents(cell)) for n, cell in enumerate(f.__closure__ or ())]

    def matches(self, f: Any) -> bool:
        if type(f) is not FunctionType or f.__code__ is not self.code or f.__kwdefaults__:
            return False
        closure: Any = f.__closure__
        for index, old, was in self.cells:
            cell = closure[index]
            if cell is not old:
                try:
                    now = cell.cell_contents
                except ValueError:
                    return False
                if now is not was and not (type(now) is type(was) and _is_equal(was, now)):
                    return False
        return f.__defaults__ is self.defaults or matches(self.defaults, f.__defaults__)


def pattern_of(value: Any) -> Any:
    if type(value) is tuple and len(value) <= _MAX_ITEMS:
        return tuple(map(pattern_of, value))
    return Closure(value) if type(value) is FunctionType else value


def matches(pattern: Any, value: Any) -> bool:
    if pattern is value:
        return True
    if type(pattern) is Closure:
        return pattern.matches(value)
    return type(pattern) is type(value) and _is_equal(pattern, value)


def _is_equal(old: Any, new: Any) -> bool:
    kind = type(old)
    if kind is tuple:
        return len(old) == len(new) <= _MAX_ITEMS and all(map(matches, old, new))
    return (kind in _EQUAL_IS_SAME or (kind is float and bool(old))) and bool(old == new)
