"""What an object and everything in it was like at one moment.

A replay makes its own lists, closures and instances, and the first run's may have been mutated
since. A likeness answers two questions about them: is this new object that run's version of the old
one, and has the old one changed?
"""

from __future__ import annotations

import functools
import math
import operator
import sys
import types
import zlib
from collections import deque
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

import numpy as np

from kakuritu.table.outcomes import SCALARS, attributes, is_immutable

_BUDGET = 5000  # Objects looked into. Any more are opaque: like nothing but themselves.
_CELL_BUDGET = 50
_MAX_DEPTH = 40
_MAX_ARRAY_BYTES = 1 << 20
_LEAVES = SCALARS | {types.CodeType}
_FIXED = frozenset({tuple, frozenset, types.FunctionType, types.MethodType})
_ELSEWHERE: Any = ...  # Stands for an object that was left in another process.


class Composite:
    """A class of the library's own that says which of its parts make it what it is."""

    __slots__ = ()

    def _parts(self) -> Sequence[Any]:
        raise NotImplementedError


def _cell(cell: types.CellType) -> Sequence[Any]:
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()


def _function(f: types.FunctionType) -> Sequence[Any]:
    return (f.__code__, f.__defaults__, f.__kwdefaults__, *(f.__closure__ or ()))


def _array(array: Any) -> Sequence[Any] | None:
    if array.dtype == object:
        return (*array.shape, *array.ravel().tolist())
    is_large = array.nbytes > _MAX_ARRAY_BYTES
    contents = zlib.crc32(array.ravel().view(np.uint8)) if is_large else array.tobytes()
    return (array.dtype.str, *array.shape, contents)


def _instance(thing: Any) -> Sequence[Any]:
    kind = type(thing)
    return [
        part
        for name, value in attributes(thing)
        if not isinstance(getattr(kind, name, None), functools.cached_property)
        for part in (name, value)
    ]


_PARTS: dict[type, Callable[[Any], Sequence[Any] | None]] = {
    types.CellType: _cell,
    types.FunctionType: _function,
    types.MethodType: lambda method: (method.__func__, method.__self__),
    types.BuiltinMethodType: lambda method: (method.__name__, method.__self__),
    types.SimpleNamespace: _instance,
    functools.partial: lambda f: (f.func, f.args, f.keywords),
    tuple: lambda items: items,
    list: lambda items: items,
    deque: tuple,
    set: lambda items: sorted(items, key=repr),
    frozenset: lambda items: sorted(items, key=repr),
    dict: lambda mapping: (*mapping, *mapping.values()),
    bytearray: lambda data: (bytes(data),),
    np.ndarray: _array,
}


def _parts_of(thing: Any) -> Sequence[Any] | None:
    """What the thing is made of, or None if that is hidden."""
    kind: Any = type(thing)
    if kind in _PARTS:
        return _PARTS[kind](thing)
    if isinstance(thing, Composite):
        return thing._parts()
    if kind.__new__ is object.__new__:
        return _instance(thing)
    for base in kind.__mro__:
        if base in _PARTS:
            parts = _PARTS[base](thing)
            return None if parts is None else (*parts, *_instance(thing))
    return None


@functools.lru_cache(1024)
def is_installed(module: str, kind: Any = object) -> bool:
    """Is this another library's? Its containers do not count, since their items are the user's."""
    if issubclass(kind, Composite | dict | list | set | tuple):
        return False
    package = module.partition(".")[0]
    path = getattr(sys.modules.get(package), "__file__", None) or ""
    return package in sys.stdlib_module_names or "-packages" in path


def _equal(old: Any, new: Any) -> bool:
    return type(old) is type(new) and bool(old == new or (old != old and new != new))


class Likeness:
    """One object. Its `parts` are scalars and other likenesses, or None if it is opaque.

    A `pinned` likeness matches the very same object and no other.
    """

    __slots__ = ("flat", "kind", "parts", "pinned", "size", "thing")

    def __init__(self, thing: Any) -> None:
        self.thing = thing
        self.kind = type(thing).__qualname__
        self.parts: Sequence[Any] | None = None
        self.flat = False  # All the parts are scalars.
        self.pinned = False
        self.size = 1

    def is_mutable(self) -> bool:
        return self.parts is not None and type(self.thing) not in _FIXED

    def has_changed(self) -> bool:
        """Does the object hold other things than it did? This looks one level down."""
        if self.parts is None or type(self.thing) in _FIXED:
            return False
        parts = _parts_of(self.thing)
        if parts is None or len(parts) != len(self.parts):
            return True
        if self.flat and all(map(operator.is_, self.parts, parts)):
            return False
        return not all(
            old.thing is new if type(old) is Likeness else old is new or _equal(old, new)
            for old, new in zip(self.parts, parts, strict=True)
        )

    def pin(self) -> None:
        """Pin this, and everything in it that could be mutated or told apart by identity."""
        if not self.pinned:
            self.pinned = True
            for part in () if self.flat else self.parts or ():
                if type(part) is Likeness:
                    part.pin()

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        # In another process nothing is the very same object, and the thing may not pickle.
        # What has changed since, such as a call counter, can no longer be told by its parts.
        parts = None if self.pinned or self.has_changed() else self.parts
        state = {"thing": _ELSEWHERE, "kind": self.kind, "parts": parts, "flat": self.flat}
        return None, state | {"pinned": False, "size": self.size}


class Album:
    """Likenesses taken together, so that an object met twice has one."""

    __slots__ = ("budget", "closures", "installed", "known", "likenesses", "max_bytes")

    def __init__(self, known: Container[int] = (), closures: bool = True, installed: bool = True):
        self.known = known  # Ids of objects that every replay will share: no need to look inside.
        self.closures = closures  # Whether to look inside functions...
        self.installed = installed  # ...and inside other libraries' objects, which keep caches.
        self.likenesses: dict[int, Likeness] = {}
        self.budget = 0
        self.max_bytes: float = _MAX_ARRAY_BYTES  # A larger array is opaque.

    def take(self, thing: Any, budget: int = _BUDGET) -> Any:
        self.budget = budget
        return self._take(thing, _MAX_DEPTH)

    def _take(self, thing: Any, depth: int) -> Any:
        kind: Any = type(thing)
        if kind in _LEAVES:
            return thing
        likeness = self.likenesses.get(id(thing))
        if likeness is not None:
            return likeness
        if kind not in _PARTS and is_immutable(thing) and not isinstance(thing, type):
            return thing
        likeness = self.likenesses[id(thing)] = Likeness(thing)
        if kind is types.CellType:  # One large variable must not hide the ones after it.
            self.budget = max(self.budget, _CELL_BUDGET)
        if id(thing) in self.known or self.budget <= 0 or not depth:
            return likeness
        if not self.closures and (kind is types.FunctionType or isinstance(thing, Composite)):
            return likeness
        if not self.installed and kind not in _PARTS and is_installed(kind.__module__, kind):
            return likeness
        if isinstance(thing, np.ndarray) and thing.nbytes > self.max_bytes:
            return likeness
        parts = _parts_of(thing)
        if parts is None:
            return likeness
        self.budget -= 1
        if SCALARS.issuperset(map(type, parts)):
            likeness.flat, likeness.parts, likeness.size = True, tuple(parts), 1 + len(parts)
        elif len(parts) <= self.budget:
            taken, size = [], 1
            for part in parts:
                if type(part) not in _LEAVES:
                    part = self._take(part, depth - 1)
                taken.append(part)
                size += part.size if type(part) is Likeness else 1
            likeness.parts, likeness.size = taken, size
        return likeness

    def changed(self) -> list[Likeness]:
        return [likeness for likeness in self.likenesses.values() if likeness.has_changed()]


def watch(things: Iterable[Any], thorough: bool = False) -> Album | None:
    """An album that will tell if these objects are mutated, or None if it could never tell."""
    album = Album(closures=thorough, installed=False)
    if thorough:
        album.max_bytes = math.inf
    for thing in things:
        album.take(thing, 10**7 if thorough else 100)
    album.likenesses = {key: like for key, like in album.likenesses.items() if like.is_mutable()}
    return album if album.likenesses else None


class Comparison:
    """Compares things with likenesses. The very same object always matches, changed or not."""

    __slots__ = ("paired",)

    def __init__(self) -> None:
        self.paired: dict[Likeness, Any] = {}

    def match(self, old: Any, new: Any) -> bool:
        if type(old) is not Likeness:
            return old is new or _equal(old, new)
        return self._match_same(old) if old.thing is new else self._match_other(old, new)

    def _match_same(self, old: Likeness) -> bool:
        return True

    def _match_other(self, old: Likeness, new: Any) -> bool:
        if type(old.thing) is not type(new) and (
            old.thing is not _ELSEWHERE or old.kind != type(new).__qualname__
        ):
            return False
        if old.parts is None:
            return _by_value(old.thing) and _equal(old.thing, new)
        return not old.pinned and self._match_parts(old, new)

    def _match_parts(self, old: Likeness, new: Any) -> bool:
        if old in self.paired:
            return self.paired[old] is new
        self.paired[old] = new
        was, parts = old.parts or (), _parts_of(new)
        if parts is None or len(parts) != len(was):
            return False
        if old.flat and all(map(operator.is_, was, parts)):
            return True
        return all(map(self.match, was, parts))


class LooseComparison(Comparison):
    """Lets an object that is opaque or pinned match any other of its type."""

    __slots__ = ("unpinned",)

    def __init__(self) -> None:
        super().__init__()
        self.unpinned = False  # Another object has stood for a pinned one.

    def _match_other(self, old: Likeness, new: Any) -> bool:
        if old.kind != type(new).__qualname__:
            return False
        if old.parts is None:
            return not _by_value(old.thing) or _equal(old.thing, new)
        self.unpinned |= old.pinned
        return old.pinned or old in self.paired or self._match_parts(old, new)


class StrictComparison(Comparison):
    """Wants the very same object to be unchanged too, unless it is pinned or too large to check.

    With `forgive`, one that has changed is pinned instead.
    """

    __slots__ = ("forgive", "forgiven", "verdicts")

    def __init__(self, forgive: bool = False) -> None:
        super().__init__()
        self.forgive, self.forgiven = forgive, False
        self.verdicts: dict[Likeness, bool] = {}

    def _match_same(self, old: Likeness) -> bool:
        if old.pinned or old.parts is None or (len(old.parts) > 16 and old.size > 256):
            return True
        if self.forgive and old not in self.paired and old.has_changed():
            old.pinned = self.forgiven = True
            return True
        return self._match_parts(old, old.thing)

    def _match_parts(self, old: Likeness, new: Any) -> bool:
        verdict = self.verdicts.get(old, True) and super()._match_parts(old, new)
        self.verdicts[old] = verdict
        return verdict


def _by_value(thing: Any) -> bool:
    kind: Any = type(thing)
    return kind.__eq__ is not object.__eq__ and kind.__hash__ is not None and kind not in _PARTS
