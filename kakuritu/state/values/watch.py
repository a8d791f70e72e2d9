"""Watches many objects for changes, at a small cost for each look."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from types import CellType, FunctionType

from kakuritu.state.code.names import Global
from kakuritu.state.values.kinds import Composite
from kakuritu.state.values.readings import Reading, Readings, find_changed

# Costs are counted in items compared.
_NEAR_AT_FIRST, _NEAR = 8000, 320  # What each glance looks at, during the warm-up and after it.
_WARM_UP = 48  # Glances.
_OBJECT = 24  # An object that needs a call of Python code.
_CREDIT = 16  # What each glance earns towards a look at the rest.
_FIRST_CREDIT = 2 * 10**7  # For looks at large data.

_NOT_DATA = (Global, CellType, FunctionType, type, Composite)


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
        self.near, self._variables, self._data = Readings(), Readings(), Readings()
        self._suspects = suspects
        self._room, self._far_cost, self._data_cost = _NEAR_AT_FIRST, 0, 0
        self._glances, self._next_look = 0, 1
        self._data_credit = _FIRST_CREDIT
        for reading in readings:
            self.add(reading)

    def add(self, reading: Reading, may_be_near: bool = True) -> None:
        """Start watching an object, or accept its present contents as the baseline."""
        thing, kind, _ = reading
        key, cost = id(thing), kind.size(thing) + _OBJECT // 4
        far = self._data if _is_data(reading) else self._variables
        if key in self.near.by_id and cost <= _NEAR:
            self.near.add(reading)
        elif (
            self.near.pop(key) is None
            and may_be_near
            and key not in far.by_id
            and cost <= self._room
        ):
            has_views = type(thing) in (Global, CellType) or kind.views(thing) is not None
            self._room -= cost if has_views else cost + _OBJECT
            self.near.add(reading)
        else:  # It is too large, as a cache may have become.
            if key not in far.by_id:
                self._far_cost += cost
                self._data_cost += cost * (far is self._data)
            far.add(reading)

    def _groups(self) -> tuple[Readings, ...]:
        return self.near, self._variables, self._data

    def has(self, thing: object) -> bool:
        return any(id(thing) in group.by_id for group in self._groups())

    def readings(self) -> list[Reading]:
        return [reading for group in self._groups() for reading in group.by_id.values()]

    def drop(self, thing: object) -> None:
        for group in self._groups():
            group.pop(id(thing))

    def changed(self) -> list[Reading]:
        return find_changed(self.readings())

    def changed_data(self, earned: int) -> list[Reading]:
        """Look at the data that are not near, if the caller has earned that many comparisons."""
        self._data_credit += earned
        if self._data_credit <= 0:
            return []
        self._data_credit -= self._data_cost
        return self._data.changed()

    def glance(self) -> list[Reading]:
        self._glances = count = self._glances + 1
        if count < self._next_look:
            return self.near.changed()
        has_far = self._variables.by_id or self._data.by_id
        wait = max(self._far_cost // _CREDIT, 4 if has_far else _WARM_UP)
        self._next_look = {1: 2, 2: 8}.get(count, count + wait)
        if count < _WARM_UP:
            self._next_look = min(self._next_look, _WARM_UP)
        if count not in (1, _WARM_UP):
            return [change for group in self._groups() for change in group.changed()]
        if has_far or count == _WARM_UP:
            self._sort(is_warm=count == _WARM_UP)
        return self.near.changed()

    def _sort(self, is_warm: bool) -> None:
        """Make the suspects near, whatever their size. After the warm-up, few others stay so."""
        kept = {id(change.thing) for change in self.near.changed()}
        kept.update(self._suspects() if self._suspects else ())
        if is_warm:
            readings, self.near, self._room = self.near.by_id, Readings(), _NEAR
            for key, reading in readings.items():
                if key in kept:
                    self.near.add(reading)
                else:
                    self.add(reading, may_be_near=self._suspects is None or _is_data(reading))
            return
        for key in kept:
            if (found := self._variables.pop(key) or self._data.pop(key)) is not None:
                self.near.add(found)


def _is_data(reading: Reading) -> bool:
    return type(reading[0]) is list or not issubclass(type(reading[0]), _NOT_DATA)
