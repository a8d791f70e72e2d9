"""Reads a running frame's variables and value stack from memory. This is the one unsafe file.

No public API shows the stack, which holds each loop's iterator and each pending operand. So the
layout is found by probing a frame that holds known objects, comparing addresses before following
any. Nothing is ever written. If a probe fails, `layout()` is None, and nobody may read.
"""

from __future__ import annotations

import ctypes
import functools
import operator
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

_WORD = ctypes.sizeof(ctypes.c_void_p)
_SHIFT = _WORD.bit_length() - 1
_HEADER = 16  # Words. An interpreter frame's variables begin within these.
_NEWEST = (3, 14)

# All of memory as arrays, from its first word on, since a null pointer cannot be indexed.
_words: Any = ctypes.cast(_WORD, ctypes.POINTER(ctypes.c_size_t))
_objects: Any = ctypes.cast(_WORD, ctypes.POINTER(ctypes.py_object))
_ints: Any = ctypes.cast(4, ctypes.POINTER(ctypes.c_int32))


class Unbound:
    """Stands for an empty slot."""


class Layout:
    """A *slot* is an index into a frame's variables, which its stack follows.

    The frame must be one of the current stack's callers, so that it stands still.
    """

    def __init__(self, link: int, first: int, top: int, is_tagged: bool) -> None:
        self._link, self._first, self._top = link - 1, first - 1, top
        self._is_tagged = is_tagged  # From 3.14 low bits mark references, and the top is a pointer.

    def read(self, frame: FrameType, slots: Sequence[int]) -> list[Any]:
        """The caller answers for it that these slots are in use."""
        base = (_words[(id(frame) >> _SHIFT) + self._link] >> _SHIFT) + self._first
        if self._is_tagged:
            return [_untag(_words[base + slot]) for slot in slots]
        return [_objects[base + slot] if _words[base + slot] else Unbound for slot in slots]

    def reader(self, slots: Sequence[int], in_use: int) -> Callable[[FrameType], Any]:
        """A fast path: gives `read(frame, slots)` if that many are in use, or else None."""
        link, top, first = self._link, (self._top >> 2) - 1, self._first
        last: list[Any] = [0, None]  # The same call is mostly at the same address.

        def read(frame: FrameType) -> Any:
            address = _words[(id(frame) >> _SHIFT) + link]
            if _ints[(address >> 2) + top] != in_use:
                return None
            if address != last[0]:
                base = (address >> _SHIFT) + first
                last[:] = address, operator.itemgetter(*[base + slot for slot in slots])
            try:
                return last[1](_objects)
            except ValueError:  # An empty slot.
                return self.read(frame, slots)

        def read_plainly(frame: FrameType) -> Any:
            return self.read(frame, slots) if self.in_use(frame) == in_use else None

        def read_none(frame: FrameType) -> Any:
            return (
                () if _ints[(_words[(id(frame) >> _SHIFT) + link] >> 2) + top] == in_use else None
            )

        def read_one(frame: FrameType) -> Any:
            address = _words[(id(frame) >> _SHIFT) + link]
            if _ints[(address >> 2) + top] != in_use:
                return None
            index = (address >> _SHIFT) + first + slots[0]
            return (_objects[index] if _words[index] else Unbound,)

        return read_plainly if self._is_tagged else (read_none, read_one, read)[min(len(slots), 2)]

    def in_use(self, frame: FrameType) -> int:
        """How many slots are, or -1 if the frame is in a call through C and has not said."""
        address = _words[(id(frame) >> _SHIFT) + self._link]
        if self._is_tagged:
            pointer = _words[((address + self._top) >> _SHIFT) - 1]
            return int((pointer - address) >> _SHIFT) - self._first - 1 if pointer else -1
        return _ints[((address + self._top) >> 2) - 1]  # type: ignore[no-any-return]


def _untag(word: int) -> Any:
    if word & 3 == 3:
        return word >> 2
    return ctypes.cast(word & ~1, ctypes.py_object).value if word > 1 else Unbound


def _word_at(address: int) -> int:
    return int(_words[(address >> _SHIFT) - 1])


def _probe(a: object, b: object, c: object) -> Any:
    """A generator, because its frame lies inside it, at addresses that are known to be readable."""
    yield [c, a, b, c, a, _look(sys._getframe(), a, b, c)][-1]


def _look(frame: FrameType, *known: object) -> Any:
    generator: Any = known[0][0]  # type: ignore[index]
    code, start = frame.f_code, id(generator)
    end = start + type(generator).__basicsize__ + (code.co_nlocals + code.co_stacksize) * _WORD
    variables = [id(thing) for thing in known]
    wanted = [*variables, *(variables[index] for index in (2, 0, 1, 2, 0))]
    links = [n for n in range(2, 8) if start < _word_at(id(frame) + n * _WORD) < end]
    if len(links) != 1:
        return None
    address = _word_at(id(frame) + links[0] * _WORD)
    words = [_word_at(each) for each in range(address, end - _WORD + 1, _WORD)]
    for first in range(_HEADER):
        if [word & ~1 for word in words[first : first + len(wanted)]] == wanted:
            pointer = address + (first + len(wanted)) * _WORD
            if pointer in words[:first]:
                return links[0], first, words.index(pointer) * _WORD, True
            for offset in range(0, first * _WORD, 4):
                if _ints[((address + offset) >> 2) - 1] == len(wanted):
                    return links[0], first, offset, False
    return None


@functools.cache
def layout() -> Layout | None:
    is_known = sys.implementation.name == "cpython" and sys.version_info[:2] <= _NEWEST
    if not is_known or "t" in getattr(sys, "abiflags", ""):  # Free threading counts in other ways.
        return None
    holder: list[Any] = []
    holder.append(_probe(holder, object(), object()))
    found = next(holder[0])
    holder.clear()
    return Layout(*found) if found and _passes_test(Layout(*found)) else None


def _passes_test(found: Layout) -> bool:
    """On a plain frame, in a call from Python and in one through C."""

    def look(_: object = None) -> tuple[int, list[Any]]:
        frame = sys._getframe(1)
        return found.in_use(frame), found.read(frame, range(4))

    def call(f: Callable[..., Any], marker: object, through_c: bool) -> Any:
        return [marker, next(map(f, "a")) if through_c else f()][1]

    marker = object()
    (direct, first), (indirect, second) = call(look, marker, False), call(look, marker, True)
    is_read = first == [look, marker, False, marker] and second == [look, marker, True, marker]
    return bool(is_read and direct == 4 and (indirect == -1 or indirect >= 7))
