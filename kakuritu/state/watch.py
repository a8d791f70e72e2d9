"""Has an object changed since it was read?"""

from __future__ import annotations

import contextlib
import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from itertools import chain
from types import CellType, FunctionType
from typing import Any, NamedTuple

from kakuritu.state.foreign import token_of
from kakuritu.state.kinds import Identity, Kind, Parts, split
from kakuritu.state.names import Global

# Costs are counted in items compared.
_NEAR, _NEAR_ITEM = 320, 140  # What each glance looks at: in all, and of one object.
_OBJECT = 24  # An object that needs a call of Python code.
_WARM_UP = 48  # Glances, after which only the objects that are suspected stay near.
_FREE = 128  # Glances that are taken as earned from the start.
_CREDIT = 16  # What each glance earns towards a look at the rest.

_END = (object(),)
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
        """Has it kept all that it held, and gained only keys, or cached properties?"""
        thing, now = self.thing, self.kind.parts(self.thing)
        if type(thing) in (dict, defaultdict):
            old, new = len(self.parts) // 2, len(now) // 2
            kept = [*now[:old], *now[new : new + old]]
            return new >= old and same_parts(self.parts[: 2 * old], kept)
        changed = self.changed_attributes()
        return changed is not None and all(
            isinstance(getattr(type(thing), name, None), functools.cached_property)
            and name not in split(self.parts)[1]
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


class Watch:
    """Mutable objects, as they were read.

    `changed` looks at them all. `glance` costs a few microseconds however many there are: it looks
    at the small objects that were read first, and at the rest less and less often.
    """

    def __init__(
        self, readings: Iterable[Reading] = (), suspects: Callable[[], Container[int]] | None = None
    ) -> None:
        self._suspects = suspects
        self.near: dict[int, Reading] = {}
        self.far: dict[int, Reading] = {}
        self._near_cost = self._far_cost = self._glances = 0
        self._next_look = 4
        self._quick: _Quick | None = None
        for reading in readings:
            self.add(reading)

    def add(self, reading: Reading) -> None:
        """Also to take a change as it is."""
        thing, kind, parts = reading
        key = id(thing)
        if key in self.far:
            self.far[key] = reading
            return
        size = kind.size(thing)
        cost = _NEAR
        if type(thing) is Global or type(thing) is CellType:
            # What was imported is seldom assigned again.
            cost = _NEAR if parts and type(thing) is Global and _is_library(parts[0]) else 2
        elif size <= _NEAR_ITEM and self._near_cost + size < _NEAR:
            cost = size + (_OBJECT if kind.views(thing) is None else 2)
        if key in self.near or (cost <= _NEAR_ITEM and self._near_cost + cost <= _NEAR):
            self._near_cost += cost * (key not in self.near)
            self.near[key], self._quick = reading, None
        else:
            self.far[key] = reading
            self._far_cost += size + _OBJECT

    def drop(self, thing: Any) -> None:
        self.far.pop(id(thing), None)
        if self.near.pop(id(thing), None):
            self._quick = None

    def changed(self) -> list[Reading]:
        return find_changed([*self.near.values(), *self.far.values()])

    def glance(self) -> list[Reading]:
        self._glances = count = self._glances + 1
        if count >= self._next_look:
            return self._look()
        if not self.near or (self._quick is not None and self._quick.holds()):
            return []
        changed = find_changed(list(self.near.values()))
        self._quick = None if changed or count < 3 else _Quick(self.near.values())
        return changed

    def _look(self) -> list[Reading]:
        """At everything, if the glances so far have earned it."""
        count, wait = self._glances, self._far_cost // _CREDIT
        self._next_look = count + max(min(wait, 3 * count), 1 if self.far else _WARM_UP)
        if wait > count + _FREE:
            self._next_look = wait - _FREE
            changed = find_changed(list(self.near.values()))
        else:
            changed = self.changed()
        if self._suspects is not None and not changed:
            if count < _WARM_UP:
                self._next_look = min(self._next_look, _WARM_UP)
            else:
                self._keep_near(self._suspects())
        return changed

    def _keep_near(self, suspects: Container[int]) -> None:
        readings = [*self.near.values(), *(r for key, r in self.far.items() if key in suspects)]
        self.near, self._quick, self._near_cost, self._suspects = {}, None, 0, None
        for reading in readings:
            key = id(reading.thing)
            self.far.pop(key, None)
            if key in suspects:
                self.add(reading)
            else:
                self.far[key] = reading
                self._far_cost += len(reading.parts) + _OBJECT


def find_changed(readings: list[Reading]) -> list[Reading]:
    if len(readings) > _OBJECT:  # Large data are mostly lists, which can be compared all at once.
        lists = [thing for thing, _, _ in readings if type(thing) is list]
        held = [parts for thing, _, parts in readings if type(thing) is list]
        items = chain.from_iterable(lists), chain.from_iterable(held)
        if list(map(len, lists)) == list(map(len, held)) and all(map(operator.is_, *items)):
            readings = [reading for reading in readings if type(reading.thing) is not list]
    return list(filter(Reading.has_changed, readings))


def _is_library(value: Any) -> bool:
    return type(value) is Identity or (callable(value) and token_of(value) is not None)


class _Quick:
    """Says that none of the readings has changed, if it can, with no Python call for each."""

    def __init__(self, readings: Iterable[Reading]) -> None:
        self.cells: list[Any] = []
        self.namespaces: list[dict[str, Any]] = []
        self.names: list[str] = []
        self.views: list[Iterable[Any]] = []
        self.others: list[Reading] = []
        for reading in readings:
            thing, kind, parts = reading
            if type(thing) is Global:
                self.namespaces.append(thing.namespace)
                self.names.append(thing.name)
            elif type(thing) is CellType and parts:
                self.cells.append(thing)
            elif (views := kind.views(thing)) is not None:
                self.views += [*views, _END]
            else:
                self.others.append(reading)
        self.items = list(self._items())

    def _items(self) -> Iterable[Any]:
        variables = map(dict.get, self.namespaces, self.names)
        return chain(variables, map(_contents, self.cells), *self.views)

    def holds(self) -> bool:
        try:
            is_same = all(map(operator.is_, self._items(), self.items))
        except (ValueError, RuntimeError):  # A variable was deleted, or another thread is at work.
            return False
        return is_same and not (self.others and any(map(Reading.has_changed, self.others)))
