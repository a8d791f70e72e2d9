"""Has an object changed since it was read?"""

from __future__ import annotations

import contextlib
import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import chain, compress, repeat
from types import CellType, FunctionType
from typing import Any, NamedTuple

from kakuritu.state.code.names import LAZY_IMPORT, Global
from kakuritu.state.scalars import SCALARS
from kakuritu.state.values.attributes import split
from kakuritu.state.values.kinds import Composite, Kind, Parts
from kakuritu.state.values.table import kind_of, token_of

# Costs are counted in items compared.
_NEAR_AT_FIRST, _NEAR = 8000, 320  # What each glance looks at, during the warm-up and after it.
_WARM_UP = 48  # Glances.
_OBJECT = 24  # An object that needs a call of Python code.
_CREDIT = 16  # What each glance earns towards a look at the rest.
_FIRST_CREDIT = 2 * 10**7  # For looks at large data.

_LAZY = functools.cached_property
_NOT_DATA = (Global, CellType, FunctionType, type, Composite)
_CONTAINERS = frozenset({list, dict, set})
_PLAIN = SCALARS | {tuple, list, dict, set, frozenset, range}
_thing, _parts = operator.itemgetter(0), operator.itemgetter(2)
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


class Watch:
    """Mutable objects, as they were read.

    `changed` looks at them all. `glance` costs a few microseconds however many there are. It looks
    at those that are *near*: at first as many as fit, and later a few, and the `suspects`. It
    looks at the rest twice early on, and then as often as its calls have paid for.

    A variable is changed by its name, which makes it a suspect. Data can be changed under any name.
    """

    def __init__(
        self,
        readings: Iterable[Reading] = (),
        suspects: Callable[[], Collection[int]] | None = None,
    ) -> None:
        self.near: dict[int, Reading] = {}
        self.far: dict[int, Reading] = {}
        self._suspects = suspects
        self._named: Collection[int] | None = None  # The suspects, once they have been asked for.
        self._room, self._far_cost = _NEAR_AT_FIRST, 0
        self._glances, self._next_look = 0, 1
        self._quick: QuickCheck | None = None
        self._quick_far: QuickCheck | None = None
        self._far_data: dict[int, int] = {}  # The cost of each.
        self._rows = _Rows()  # They are far too.
        self._data_credit = _FIRST_CREDIT
        for reading in readings:
            self.add(reading)

    def add(self, reading: Reading, may_be_near: bool = True) -> None:
        """Also to take a change as it is."""
        thing, kind, _ = reading
        key = id(thing)
        cost = kind.size(thing) + _OBJECT // 4
        if key in self.near:
            self.near[key], self._quick = reading, None
            if cost <= _NEAR:
                return
            del self.near[key]  # It is a large cache, which would cost too much to follow.
            may_be_near = False
        if may_be_near and key not in self.far and cost <= self._room:
            is_quick = type(thing) in (Global, CellType) or kind.views(thing) is not None
            self._room -= cost if is_quick else cost + _OBJECT
            self.near[key], self._quick = reading, None
        else:
            self._far_cost += (cost + _OBJECT) * (key not in self.far)
            self.far[key], self._quick_far = reading, None
            if _is_data(reading):
                self._far_data[key] = cost

    def add_rows(self, rows: Sequence[list[Any]]) -> bool:
        """A fast path for lists of scalars. False if they should be added one by one, as near."""
        cost = sum(map(len, rows)) + len(rows) * (_OBJECT // 4)
        if cost <= min(self._room, _NEAR):
            return False
        self._rows.add(rows, cost)
        self._far_cost += cost
        return True

    def _check_rows(self, exact: bool = False) -> None:
        if self._rows.rows and not self._rows.holds(exact):
            self._dissolve_rows()

    def _dissolve_rows(self) -> None:
        rows, self._rows = self._rows, _Rows()
        for reading in rows.readings():
            self.add(reading, may_be_near=False)

    def has(self, thing: Any) -> bool:
        return id(thing) in self.near or id(thing) in self.far

    def readings(self) -> list[Reading] | None:
        """None if it has rows too, which are many."""
        return None if self._rows.rows else [*self.near.values(), *self.far.values()]

    def drop(self, thing: Any) -> None:
        if self.far.pop(id(thing), None):
            self._quick_far = None
        if self.near.pop(id(thing), None):
            self._quick = None

    def changed(self) -> list[Reading]:
        self._check_rows(exact=True)
        return find_changed([*self.near.values(), *self.far.values()])

    def changed_data(self, earned: int) -> list[Reading]:
        """Of the data that are not near, if the caller has earned that many comparisons."""
        self._data_credit += earned
        if not (self._far_data or self._rows.rows) or self._data_credit <= 0:
            return []
        self._check_rows()
        self._data_credit -= sum(self._far_data.values()) + self._rows.size // 4
        return find_changed([self.far[key] for key in self._far_data if key in self.far])

    def glance(self) -> list[Reading]:
        self._glances += 1
        if self._glances >= self._next_look:
            return self._look()
        if not self.near or (self._quick is not None and self._quick.holds()):
            return []
        return self._changed_near()

    def _changed_near(self) -> list[Reading]:
        changed = find_changed(list(self.near.values()))
        is_early = self._glances < 2
        self._quick = None if changed or is_early else QuickCheck(self.near.values(), self._named)
        return changed

    def _changed_far(self) -> list[Reading]:
        self._check_rows()
        if not self.far or (self._quick_far is not None and self._quick_far.holds()):
            return []
        changed = find_changed(list(self.far.values()))
        is_early = self._glances < _WARM_UP
        self._quick_far = (
            None if changed or is_early else QuickCheck(self.far.values(), self._named)
        )
        return changed

    def _look(self) -> list[Reading]:
        count = self._glances
        has_far = self.far or self._rows.rows
        if self._suspects is not None and count in (1 if has_far else 2, _WARM_UP):
            self._named = self._suspects()
            if self._named and any(map(self._named.__contains__, map(id, self._rows.rows))):
                self._dissolve_rows()
        if count == _WARM_UP or (count == 1 and self.far):
            self._sort(is_warm=count == _WARM_UP)
        is_same = not self.near or (self._quick is not None and self._quick.holds())
        changed = [] if is_same else self._changed_near()
        if count not in (1, _WARM_UP):
            changed += self._changed_far()
        wait = max(self._far_cost // _CREDIT, 4 if has_far else _WARM_UP)
        self._next_look = {1: 2, 2: 8}.get(count, count + wait)
        if count < _WARM_UP:
            self._next_look = min(self._next_look, _WARM_UP)
        return changed

    def _sort(self, is_warm: bool) -> None:
        """Suspects are near, whatever their size."""
        suspects = self._named or ()
        if is_warm:
            is_same = self._quick is not None and self._quick.holds()
            changed = () if is_same else {id(reading.thing) for reading in self._changed_near()}
            readings, self.near, self._room = self.near, {}, _NEAR
            for key, reading in readings.items():
                if key in changed or key in suspects:
                    self.near[key] = reading
                else:
                    self.add(reading, may_be_near=self._suspects is None or _is_data(reading))
        if not is_warm:
            self.near |= {key: self.far.pop(key) for key in suspects if key in self.far}
        self._quick = self._quick_far = None


def _is_data(reading: Reading) -> bool:
    return type(reading[0]) is list or not issubclass(type(reading[0]), _NOT_DATA)


def find_changed(readings: list[Reading]) -> list[Reading]:
    if len(readings) > _OBJECT:  # Large data are mostly lists, which can be compared all at once.
        things = list(map(_thing, readings))
        are_lists = list(map(operator.is_, map(type, things), repeat(list)))
        lists = list(compress(things, are_lists))
        held = list(map(_parts, compress(readings, are_lists)))
        if _are_identical(lists, held):
            readings = list(compress(readings, map(operator.not_, are_lists)))
    return list(filter(Reading.has_changed, readings))


def _are_identical(lists: list[Any], others: list[Any]) -> bool:
    items = chain.from_iterable(lists), chain.from_iterable(others)
    return list(map(len, lists)) == list(map(len, others)) and all(map(operator.is_, *items))


class _Rows:
    """Lists of scalars, compared with copies. A reading of each would cost far more."""

    def __init__(self) -> None:
        self.rows: list[list[Any]] = []
        self.copies: list[list[Any]] = []
        self.size = 0

    def add(self, rows: Sequence[list[Any]], size: int) -> None:
        self.rows += rows
        self.copies += map(list.copy, rows)
        self.size += size

    def holds(self, exact: bool) -> bool:
        """If not `exact`, it overlooks a change to an equal value, as `QuickCheck` does."""
        if exact:
            return _are_identical(self.rows, self.copies)
        try:
            return self.rows == self.copies
        except Exception:  # A new item's `==` has raised this.
            return False

    def readings(self) -> Iterable[Reading]:
        return map(Reading, self.rows, repeat(kind_of(list)), self.copies)


class QuickCheck:
    """Says that none of the readings has changed, if it can, with no Python call for each.

    Plain containers that are not `suspects` are compared with copies, which is five times as fast.
    That overlooks a change to an equal value, as from 0 to 0.0, until `Watch.changed` is called.
    """

    def __init__(self, readings: Iterable[Reading], suspects: Collection[int] | None) -> None:
        self.containers: list[Any] = []
        self.copies: list[Any] = []
        self.cells: list[Any] = []
        self.namespaces: list[dict[str, Any]] = []
        self.names: list[str] = []
        self.views: list[Any] = []
        self.instances: list[Any] = []  # Their classes and their dicts can be replaced.
        self.others: list[Reading] = []
        for reading in readings:
            thing, kind, parts = reading
            is_data = suspects is not None and id(thing) not in suspects
            if is_data and type(thing) in _CONTAINERS and _PLAIN.issuperset(map(type, parts)):
                self.containers.append(thing)
                self.copies.append(parts if type(thing) is list else thing.copy())
            elif type(thing) is Global:
                self.namespaces.append(thing.namespace)
                self.names.append(thing.name)
            elif type(thing) is CellType and parts:
                self.cells.append(thing)
            elif (views := kind.views(thing)) is None:
                self.others.append(reading)
            else:
                self.views += views
                if kind.has_attributes and not kind.covers_attributes:
                    self.instances.append(thing)
        self.with_dicts = [thing for thing in self.instances if type(thing).__dictoffset__]
        self.items, self.lengths = list(self._items()), list(map(len, self.views))

    def _items(self) -> Iterable[Any]:
        variables = map(dict.get, self.namespaces, self.names)
        holders = map(type, self.instances), map(vars, self.with_dicts)
        return chain(
            variables, map(_contents, self.cells), *holders, chain.from_iterable(self.views)
        )

    def holds(self) -> bool:
        try:
            if self.containers != self.copies or list(map(len, self.views)) != self.lengths:
                return False
            if self.items and not all(map(operator.is_, self._items(), self.items)):
                return False
        except Exception:  # A variable was deleted, or a new item's `==` has raised this.
            return False
        return not (self.others and any(map(Reading.has_changed, self.others)))
