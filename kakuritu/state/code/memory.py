"""Reads a frame's variables and value stack from memory.

No public API shows the stack, which holds each loop's iterator and each pending operand. So the
layout is found by probing a frame that holds known objects, comparing addresses before following
any. Nothing is ever written. If a probe fails, `layout()` is None, and nobody may read.
"""

from __future__ import annotations

import ctypes
import functools
import sys
from _ctypes import PyObj_FromPtr
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any, NamedTuple

_WORD = ctypes.sizeof(ctypes.c_void_p)
_SHIFT = _WORD.bit_length() - 1
_HEADER = 16  # Words. An interpreter frame's variables begin within these.
_NEWEST = (3, 15)
# From 3.12 the interpreter puts a frame of its own where C calls back. On 3.11 the caller of C
# shows it instead, by not saying how far its stack is in use.
_MARKS_CALLBACKS = sys.version_info >= (3, 12)

# All of memory as arrays, from its first word on, since a null pointer cannot be indexed.
_words: Any = ctypes.cast(_WORD, ctypes.POINTER(ctypes.c_size_t))
_ints: Any = ctypes.cast(4, ctypes.POINTER(ctypes.c_int32))
_objects: Any = ctypes.cast(_WORD, ctypes.POINTER(ctypes.py_object))
_object_at: Callable[[int], Any] = PyObj_FromPtr


class Unbound:
    """Stands for an empty slot."""


class Offsets(NamedTuple):
    """Where things lie, in words. `link` is in a frame object, and leads to the interpreter's."""

    link: int
    previous: int  # The interpreter frame that has called this one.
    function: int
    first: int  # The first slot.
    top: int  # How far the stack is in use. This one is in bytes.
    is_pointer: bool  # From 3.14 that is an address, and before it is a count.


class Layout:
    """Reads the frames that stand still: callers of the current one, and suspended generators.

    A *slot* is an index into a frame's variables, which its stack follows. From 3.14 the low bits
    of a slot may mark a borrowed reference, or a small int that is held in place of an object.
    """

    def __init__(self, offsets: Offsets) -> None:
        self._link, self._previous, self._function, self._first = (n - 1 for n in offsets[:4])
        self._top, self._is_pointer = offsets[4:]

    def _start(self, frame: FrameType) -> int:
        return _words[(id(frame) >> _SHIFT) + self._link] >> _SHIFT  # type: ignore[no-any-return]

    def read(self, frame: FrameType, slots: Sequence[int]) -> list[Any]:
        """Give what these slots hold. The caller answers for it that they are in use."""
        return self.read_if_direct(frame, None, slots) or []

    def read_if_direct(
        self, frame: FrameType, callee: FrameType | None, slots: Sequence[int]
    ) -> list[Any] | None:
        """Read the slots, or give None if anything lies between the frame and its callee."""
        address = _words[(id(frame) >> _SHIFT) + self._link]
        if callee is None:
            pass
        elif not _MARKS_CALLBACKS:
            if _ints[((address + self._top) >> 2) - 1] < 0:
                return None
        elif (
            _words[(_words[(id(callee) >> _SHIFT) + self._link] >> _SHIFT) + self._previous]
            != address
        ):
            return None
        base, found = (address >> _SHIFT) + self._first, []
        for slot in slots:
            word = _words[base + slot]
            if word and not word & 3:
                found.append(_objects[base + slot])
            elif word & 3 == 3:
                found.append(word >> 2)
            else:
                found.append(_object_at(word & ~1) if word > 3 else Unbound)
        return found

    def address_in(self, frame: FrameType, slot: int) -> int:
        """Give the id of what a slot holds, or last held. This is safe for any slot."""
        start = _words[(id(frame) >> _SHIFT) + self._link] >> _SHIFT
        return _words[start + self._first + slot] & ~1  # type: ignore[no-any-return]

    def function(self, frame: FrameType) -> Any:
        """Give the function object that a frame is running."""
        return _object_at(_words[self._start(frame) + self._function] & ~1)

    def in_use(self, frame: FrameType) -> int:
        """Count the slots in use. It is -1 if the frame is in a call of C, and has not said."""
        address = self._start(frame) << _SHIFT
        if self._is_pointer:
            pointer = _words[((address + self._top) >> _SHIFT) - 1]
            return int((pointer - address) >> _SHIFT) - self._first - 1 if pointer else -1
        return _ints[((address + self._top) >> 2) - 1]  # type: ignore[no-any-return]

    def holds(self, frame: FrameType, slot: int) -> bool:
        """Say whether an operand of the current step is still there, as it is in a call of C."""
        count = self.in_use(frame)
        return count == -1 or count > slot

    def is_direct(self, frame: FrameType, callee: FrameType) -> bool:
        """Say whether the interpreter itself made this call, so that nothing lies between them."""
        return self.read_if_direct(frame, callee, ()) is not None

    def is_being_made(self, instance: object, callee: FrameType) -> bool:
        """Say whether the hidden frame that 3.13 puts beneath `__init__` holds this instance."""
        between = _words[self._start(callee) + self._previous] >> _SHIFT
        return bool(_words[between + self._first] & ~1 == id(instance))


def keeps_popped_operands() -> bool:
    """Say whether an operand stays in its slot once popped. A JIT may never put it there."""
    return not (hasattr(sys, "_jit") and sys._jit.is_enabled())


def _word_at(address: int) -> int:
    return int(_words[(address >> _SHIFT) - 1])


def _probe(a: object, b: object, c: object) -> Any:
    """Hold known objects. A generator's frame lies inside it, at addresses that are readable."""
    yield [c, a, b, c, a, _look(sys._getframe(), a, b, c)][-1]


def _look(frame: FrameType, *known: object) -> Offsets | None:
    """Find the offsets in the frame of `_probe`, which is the caller."""
    generator: Any = known[0][0]  # type: ignore[index]
    code, start = frame.f_code, id(generator)
    end = start + type(generator).__basicsize__ + (code.co_nlocals + code.co_stacksize) * _WORD
    variables = [id(thing) for thing in known]
    wanted = [*variables, *(variables[index] for index in (2, 0, 1, 2, 0))]
    links = [n for n in range(2, 8) if start < _word_at(id(frame) + n * _WORD) < end]
    if len(links) != 1:
        return None
    address = _word_at(id(frame) + links[0] * _WORD)
    words = [_word_at(each) & ~1 for each in range(address, end - _WORD + 1, _WORD)]
    first = next((n for n in range(_HEADER) if words[n : n + len(wanted)] == wanted), 0)
    own = _word_at(id(sys._getframe()) + links[0] * _WORD)
    callers = [_word_at(own + n * _WORD) for n in range(first)]
    if address not in callers or id(_probe) not in words[:first]:
        return None
    found = links[0], callers.index(address), words.index(id(_probe)), first
    pointer = address + (first + len(wanted)) * _WORD
    if pointer in words[:first]:
        return Offsets(*found, words.index(pointer) * _WORD, True)
    for offset in range(0, first * _WORD, 4):
        if _ints[((address + offset) >> 2) - 1] == len(wanted):
            return Offsets(*found, offset, False)
    return None


def _passes_test(found: Layout) -> bool:
    """Read a plain frame, in a call from Python and in one through C."""

    def look(_: object = None) -> tuple[Any, ...]:
        frame = sys._getframe(1)
        is_direct = found.is_direct(frame, sys._getframe())
        return is_direct, found.holds(frame, 4), found.function(frame), *found.read(frame, range(4))

    def call(f: Callable[..., Any], marker: object, through_c: bool) -> Any:
        return [marker, next(map(f, "a")) if through_c else f()][1]

    marker = object()
    return all(
        call(look, marker, through_c)
        == (not through_c, through_c, call, look, marker, through_c, marker)
        for through_c in (False, True)
    )


@functools.cache
def _tested_layout() -> Layout | None:
    holder: list[Any] = []
    holder.append(_probe(holder, object(), object()))
    offsets = next(holder[0])
    holder.clear()
    return Layout(offsets) if offsets and _passes_test(Layout(offsets)) else None


def _known_obstacle() -> str | None:
    if sys.implementation.name != "cpython":
        return f"this Python is {sys.implementation.name}, and only CPython's frames can be read"
    if sys.version_info[:2] > _NEWEST:
        return "this kakuritu reads the frames of Python up to {}.{} only".format(*_NEWEST)
    if "t" in getattr(sys, "abiflags", ""):
        return "this is a free-threaded build of Python, whose frames cannot be read"
    if getattr(sys, "is_stack_trampoline_active", bool)():
        return (
            "support for the perf profiler (-X perf or PYTHONPERFSUPPORT) puts C between all frames"
        )
    return None


def layout() -> Layout | None:
    """Give the reader of this Python's frames, or None. `obstacle` then says why."""
    return None if _known_obstacle() else _tested_layout()


def obstacle() -> str:
    """Say why there is no layout, as a clause that can follow "because"."""
    return _known_obstacle() or (
        "this Python's frames failed the reader's self-test, as they do under a debugger or a "
        "compiler that takes over the evaluation of frames"
    )
