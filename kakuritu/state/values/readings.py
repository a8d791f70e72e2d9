"""What an object held when it was read, and whether it still does."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import operator
from collections import defaultdict
from collections.abc import Iterable
from types import CellType, FunctionType
from typing import Any, NamedTuple

from kakuritu.state.code.names import LAZY_IMPORT, Global
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.attributes import split
from kakuritu.state.values.kinds import Kind, Parts
from kakuritu.state.values.table import token_of

_LAZY = functools.cached_property
_END = (object(),)  # Follows the items of each view, so that none can pass to the next unseen.
_contents = operator.attrgetter("cell_contents")


class Reading(NamedTuple):
    """One object, and what it held."""

    thing: Any
    kind: Kind
    parts: Parts

    def has_changed(self) -> bool:
        thing, kind, parts = self
        return not same_parts(parts, kind.parts(thing))

    def restore(self) -> bool:
        """Make the object hold that again. False if it cannot be done."""
        if self.kind.fill is not None:
            with contextlib.suppress(TypeError, ValueError, AttributeError):
                self.kind.fill(self.thing, self.parts)
        return not self.has_changed()

    def has_only_grown(self) -> bool:
        """Has it kept all that it held, and only filled what was empty, as a cache does?"""
        thing, now = self.thing, self.kind.parts(self.thing)
        if type(thing) in (dict, defaultdict):
            old, new = len(self.parts) // 2, len(now) // 2
            kept = [*now[:old], *now[new : new + old]]
            return new >= old and same_parts(self.parts[: 2 * old], kept)
        if type(thing) is list:
            return same_parts(self.parts, now[: len(self.parts)])
        if type(thing) in (Global, CellType):
            return all(part is None or type(part) is LAZY_IMPORT for part in self.parts)
        changed = self.changed_attributes()
        before = split(self.parts)[1] if changed else {}
        return changed is not None and all(
            issubclass(type(was := before.get(name, getattr(type(thing), name, None))), _LAZY)
            or was is None
            for name in changed
        )

    def has_only_gained_defaults(self) -> bool:
        """Is it a defaultdict that has merely been read?"""
        if type(self.thing) is not defaultdict or not self.has_only_grown():
            return False
        factory: Any = self.thing.default_factory
        is_constant = type(factory) is FunctionType and not factory.__code__.co_names
        if not (is_constant and not factory.__closure__) and factory not in (int, float, str, bool):
            return False
        gained = list(self.thing.values())[len(self.parts) // 2 :]
        return same_parts(gained, [factory()] * len(gained))

    def changed_attributes(self) -> list[str] | None:
        """None if anything else has changed."""
        if not self.kind.has_attributes:
            return None
        (head, old, rest), (new_head, new, new_rest) = (
            split(self.parts),
            split(self.kind.parts(self.thing)),
        )
        if not same_parts((head, *rest), (new_head, *new_rest)):
            return None
        absent = object()
        return [n for n in old | new if not same_parts([old.get(n, absent)], [new.get(n, absent)])]


def same_parts(old: Parts, new: Parts) -> bool:
    if len(old) != len(new):
        return False
    return all(map(operator.is_, old, new)) or all(map(_same, old, new))


def _same(old: Any, new: Any) -> bool:
    return old is new or ((token := token_of(old)) is not None and token == token_of(new))


def find_changed(readings: Iterable[Reading]) -> list[Reading]:
    return list(filter(Reading.has_changed, readings))


class Readings:
    """Readings that are compared again and again, by the ids of their objects.

    Once they have been found unchanged twice, all their items are laid out in one tuple, whose
    addresses are compared in C. The agents' benchmarks take several times as long without that.
    """

    def __init__(self, readings: Iterable[Reading] = ()) -> None:
        self.by_id = {id(reading.thing): reading for reading in readings}
        self._looks = 0  # In a row, that have found no change.
        self._laid_out: _LaidOut | None = None

    def add(self, reading: Reading) -> None:
        self.by_id[id(reading.thing)], self._laid_out, self._looks = reading, None, 0

    def pop(self, key: int) -> Reading | None:
        if key in self.by_id:
            self._laid_out, self._looks = None, 0
        return self.by_id.pop(key, None)

    def changed(self) -> list[Reading]:
        if not self.by_id or (self._laid_out is not None and self._laid_out.holds()):
            return []
        changes = find_changed(self.by_id.values())
        self._looks = 0 if changes else self._looks + 1
        self._laid_out = _LaidOut(self.by_id.values()) if self._looks >= 2 else None
        return changes


class _LaidOut:
    """The items that some objects hold now, and live views of where they hold them."""

    def __init__(self, readings: Iterable[Reading]) -> None:
        self.cells: list[Any] = []
        self.namespaces: list[dict[str, Any]] = []
        self.names: list[str] = []
        self.views: list[Any] = []
        self.instances: list[Any] = []  # Their classes and their dicts can be replaced.
        self.others: list[Reading] = []  # These have no views.
        for reading in readings:
            thing, kind, parts = reading
            if type(thing) is Global:
                self.namespaces.append(thing.namespace)
                self.names.append(thing.name)
            elif type(thing) is CellType and parts:
                self.cells.append(thing)
            elif (views := kind.views(thing)) is None:
                self.others.append(reading)
            else:
                self.views += (each for view in views for each in (view, _END))
                if kind.has_attributes and not kind.covers_attributes:
                    self.instances.append(thing)
        self.with_dicts = [thing for thing in self.instances if type(thing).__dictoffset__]
        self.items = self._items()  # While they are held, no other object can take their addresses.
        self.addresses = _addresses(self.items)

    def _items(self) -> tuple[Any, ...]:
        items: list[Any] = functools.reduce(operator.iadd, self.views, [])
        if self.names or self.cells:
            items += *map(dict.get, self.namespaces, self.names), *map(_contents, self.cells)
        if self.instances:
            items += *map(type, self.instances), *map(vars, self.with_dicts)
        return tuple(items)

    def holds(self) -> bool:
        try:
            is_same = _addresses(self._items()) == self.addresses
        except (ValueError, RuntimeError, ctypes.ArgumentError) as error:
            pass_on_signal(error)
            return False  # A variable was deleted, another thread is writing, or the stack is full.
        return is_same and not (self.others and any(map(Reading.has_changed, self.others)))


def _addresses(items: tuple[Any, ...]) -> bytes:
    """Give the ids of the items, as the tuple stores them. `==` would take 1.0 for 1."""
    return ctypes.string_at(id(items) + tuple.__basicsize__, len(items) * tuple.__itemsize__)
