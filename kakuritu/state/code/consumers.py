"""The functions in C that use up an iterator, and how the state of each follows from its items.

A summary takes what has been heard and the call's other arguments. It gives values that fix the
consumer's state, or None if it cannot tell. It may fold the items into `heard.state`.
"""

from __future__ import annotations

import collections
import ctypes
import functools
import math
import random
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from types import GeneratorType
from typing import Any, NamedTuple

from kakuritu.state.code.listening import Heard
from kakuritu.state.scalars import is_flat

Summary = Callable[[Heard, Sequence[Any]], Sequence[Any] | None]

_NUMBERS = frozenset({int, bool, float, Fraction})
_WHOLE = frozenset({int, bool})
_MOST_ITEMS = 256
_ORDERED = ({int}, {bool}, {str})  # Equal ones are the same, so their order is lost.
_LONG = 1 << 8 * ctypes.sizeof(ctypes.c_long) - 1
_INTS, _FLOATS, _OBJECTS = range(3)  # The three loops of `sum`. It never goes back to one.


def _is_number(value: Any) -> bool:
    kind = type(value)
    return kind in _NUMBERS or (kind.__module__ == "numpy" and kind.__hash__ is not None)


class _Sum(NamedTuple):
    """Does what `sum` does in C. From 3.12 that carries along the rounding error of floats."""

    carried: tuple[type, ...]  # The types of the items whose error it keeps.

    def start(self, total: Any) -> tuple[int, Any, float]:
        if not self.carried:
            return _OBJECTS, total, 0.0
        is_small = type(total) is int and -_LONG <= total < _LONG
        return _INTS if is_small else _FLOATS if type(total) is float else _OBJECTS, total, 0.0

    def add(self, state: tuple[int, Any, float], item: Any) -> tuple[int, Any, float]:
        loop, before, error = state
        kind = type(item)
        is_small = kind in (int, bool) and -_LONG <= item < _LONG
        if loop == _INTS:
            total = before + item
            if is_small and -_LONG <= total < _LONG:
                return _INTS, total, 0.0
            return _FLOATS if type(total) is float else _OBJECTS, total, 0.0
        if loop == _FLOATS and kind in self.carried:
            item = float(item)
            large, small = (before, item) if abs(before) >= abs(item) else (item, before)
            return _FLOATS, before + item, error + ((large - (before + item)) + small)
        if loop == _FLOATS and is_small:
            return _FLOATS, before + item, error
        return _OBJECTS, self.result(state) + item, 0.0

    def result(self, state: tuple[int, Any, float]) -> Any:
        _, total, error = state
        return total + error if error and math.isfinite(error) else total


@functools.cache
def _this_pythons_sum() -> _Sum | None:
    """Find the model of `sum` that gives its results, on terms of every kind in many orders."""
    rng = random.Random(0)
    terms: list[Any] = [
        0.1,
        0.3,
        1e17,
        -1e17,
        1e17,
        -1e17,
        1,
        3,
        True,
        1 << 40,
        _LONG - 1,
        -_LONG,
        1 << 70,
    ]
    trials = [rng.choices([*terms, Fraction(1, 3)], k=6) for _ in range(150)]
    for model in _Sum(()), _Sum((float,)), _Sum((float, int, bool)):
        ends = (functools.reduce(model.add, rest, model.start(first)) for first, *rest in trials)
        sums = (sum(rest, first) for first, *rest in trials)
        if all(repr(model.result(a)) == repr(b) for a, b in zip(ends, sums, strict=True)):
            return model
    return None


def _take_numbers(heard: Heard, start: Any) -> list[Any] | None:
    items = heard.items
    if not (_NUMBERS.issuperset(map(type, items)) or all(map(_is_number, items))):
        return None
    if not _is_number(start):
        return None
    heard.items = []
    return items


def _sum(heard: Heard, others: Sequence[Any]) -> Sequence[Any] | None:
    model, start = _this_pythons_sum(), others[0] if others else 0
    if model is None:
        return _each_flat(heard, others)
    if (items := _take_numbers(heard, start)) is None:
        return None
    heard.state = functools.reduce(model.add, items, heard.state or model.start(start))
    return heard.state if heard.state[2] else heard.state[:2]  # type: ignore[no-any-return]


def total_of(state: Sequence[Any]) -> Any:
    """Give what `sum` would return now, from its summary. None if that is not known."""
    return sum(state[1:]) if _this_pythons_sum() else None


def sum_so_far(items: Sequence[Any]) -> Sequence[Any]:
    """Summarize `sum` after these items. It raises TypeError if that cannot be done quickly."""
    if _WHOLE.issuperset(map(type, items)) and sum(map(abs, items)) < _LONG:
        return [sum(items)]
    if (
        len(items) > _MOST_ITEMS
        or not (model := _this_pythons_sum())
        or total_so_far(items) is None
    ):
        raise TypeError
    return functools.reduce(model.add, items, model.start(0))


def total_so_far(items: Sequence[Any]) -> Any:
    """Give the sum of these items, or None unless they are plain numbers."""
    return sum(items) if _NUMBERS.issuperset(map(type, items)) else None


def _product(heard: Heard, others: Sequence[Any]) -> Sequence[Any] | None:
    [start] = heard.state or others or [1]
    if (items := _take_numbers(heard, start)) is None:
        return None
    heard.state = (math.prod(items, start=start),)
    return heard.state  # type: ignore[no-any-return]


def _best(pick: Callable[[Iterable[Any]], Any]) -> Summary:
    def summary(heard: Heard, others: Sequence[Any]) -> Sequence[Any] | None:
        items = heard.items
        if any(map(callable, others)) or not all(is_flat(x) or _is_number(x) for x in items):
            return None
        if items:
            heard.state, heard.items = (pick([*(heard.state or ()), *items]),), []
        return heard.state or ()

    return summary


def _in_order(heard: Heard, others: Sequence[Any]) -> Sequence[Any]:
    items = heard.items
    if len(items) < 2 or any(map(callable, others)) or set(map(type, items)) not in _ORDERED:
        return items
    return sorted(items)


def each(heard: Heard, _: object) -> Sequence[Any]:
    """Summarize a consumer that only keeps its items, until it has them all."""
    return heard.items


def _each_flat(heard: Heard, _: object) -> Sequence[Any] | None:
    """Summarize one that looks into each item as it comes, so that a later change would mislead."""
    return heard.items if all(map(is_flat, heard.items)) else None


def _distinct(heard: Heard, _: object) -> Sequence[Any] | None:
    return tuple(set(heard.items)) if all(map(is_flat, heard.items)) else None


class Consumer(NamedTuple):
    """`position` is that of the iterator among the arguments. With no summary, they hold all."""

    position: int
    summary: Summary | None = None


CONSUMERS: dict[int, Consumer] = {
    # These keep nothing between two items...
    **dict.fromkeys(map(id, (any, all, next)), Consumer(0)),
    **dict.fromkeys(map(id, (GeneratorType.send, GeneratorType.__next__)), Consumer(0)),
    # ...these put each item straight into their first argument...
    **dict.fromkeys(map(id, (list.extend, collections.deque.extend)), Consumer(1)),
    id(collections._count_elements): Consumer(1),  # type: ignore[attr-defined]
    # ...and these keep something that follows from the items.
    id(sum): Consumer(0, _sum),
    id(math.prod): Consumer(0, _product),
    id(max): Consumer(0, _best(max)),
    id(min): Consumer(0, _best(min)),
    id(sorted): Consumer(0, _in_order),
    **dict.fromkeys(map(id, (list, tuple)), Consumer(0, each)),
    id(str.join): Consumer(1, each),
    **dict.fromkeys(map(id, (set, frozenset)), Consumer(0, _distinct)),
    **dict.fromkeys(map(id, (dict, math.fsum)), Consumer(0, _each_flat)),
}
