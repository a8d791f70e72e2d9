"""The parts of an outcome: its keys, its fields or its positions."""

from __future__ import annotations

import builtins
import dataclasses
import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from kakuritu.display import text
from kakuritu.errors import brief

Columns = dict[Hashable, list[Any]]

DICTS: tuple[type[dict[Any, Any]], ...] = (dict, getattr(builtins, "frozendict", dict))  # 3.15 on.
_NUMBERS = (float, int, np.floating, np.integer, np.bool_, Fraction)


def parts_of(value: Any) -> Mapping[Hashable, Any] | None:
    if isinstance(value, DICTS):
        return value
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    if isinstance(value, tuple | list):
        return dict(enumerate(value))
    if isinstance(value, np.ndarray) and value.ndim:
        return dict(enumerate(value.tolist() if value.dtype.kind in "biuf" else value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return None


def is_record(value: Any) -> bool:
    """Its parts are different things, where those of a list or an array are more of the same."""
    return isinstance(value, (*DICTS, tuple)) or dataclasses.is_dataclass(type(value))


def part(value: Any, key: Any) -> Any:
    parts = parts_of(value)
    if parts is not None and isinstance(key, Hashable) and key in parts:
        return np.array(parts[key]) if getattr(value, "ndim", 0) > 1 else parts[key]
    if isinstance(value, tuple | list | np.ndarray) and isinstance(key, int) and parts:
        if -len(parts) <= key < len(parts):
            return value[key]
    elif not isinstance(value, DICTS) and isinstance(key, str):
        is_method = callable(getattr(type(value), key, None))
        if hasattr(value, key) and not is_method:
            return getattr(value, key)
    found = "no parts" if not parts else f"the parts {text.line(repr(list(parts)[:30]), 200)}"
    raise ValueError(f"The outcome {brief(value)} has no part {brief(key)}. It has {found}.")


def columns_of(values: Sequence[Any]) -> Columns | None:
    """None unless they all have the same parts."""
    first = parts_of(values[0])
    if first is None or len(set(map(type, values))) > 1:
        return None
    if isinstance(values[0], tuple | list):  # A million of them must be quick.
        if set(map(len, values)) != {len(first)}:
            return None
        return dict(zip(first, map(list, zip(*values, strict=True)), strict=True))
    rows = [parts_of(value) or {} for value in values]
    if any(row.keys() != first.keys() for row in rows):
        return None
    return {name: [row[name] for row in rows] for name in first}


def title(name: Hashable, value: Any, before: str = "") -> str:
    """Of that part of such a value, which is itself called `before`."""
    if isinstance(name, str):
        return f"{before}{'.' * bool(before)}{text.line(name, 30)}"
    return text.label(name, 30) if isinstance(value, DICTS) and not before else f"{before}[{name}]"


def leaves_of(values: Sequence[Any], most: int) -> tuple[dict[str, list[Any]], int]:
    """The first parts that have none of their own, by title; and about how many there are."""

    def walk(values: Sequence[Any], before: str, levels: int) -> Iterator[tuple[str, list[Any]]]:
        columns = columns_of(values) if levels else None
        if not columns:
            yield before, list(values)
        for name, column in (columns or {}).items():
            yield from walk(column, title(name, values[0], before), levels - 1)

    found: dict[str, list[Any]] = {}
    for name, column in itertools.islice(walk(values, "", 4), most):
        found[name if name not in found else f"{name} ({len(found)})"] = column
    count = len(found) if len(found) < most else sum(1 for _ in walk(values[:1], "", 4))
    return found, max(count, len(found))


def by_part(values: Sequence[Any], summarize: Callable[[Sequence[Any]], Any]) -> Any:
    """A value shaped like these, with a summary of each part. Arrays are summarized whole."""
    first = values[0]
    is_number = dataclasses.is_dataclass(first) and hasattr(first, "__add__")
    columns = None if is_number or isinstance(first, np.ndarray) else columns_of(values)
    if columns is None:
        return summarize(values)
    found = {name: by_part(column, summarize) for name, column in columns.items()}
    if isinstance(first, tuple) and hasattr(first, "_make"):
        return first._make(found.values())
    if isinstance(first, tuple | list):
        return tuple(found.values()) if isinstance(first, tuple) else list(found.values())
    return found


def numbers_in(value: Any) -> Iterator[Any]:
    """All the parts of an outcome, in order. One that is no number gives 0, to keep the places."""
    if isinstance(value, _NUMBERS):
        yield value
    elif (parts := parts_of(value)) is None:
        yield 0
    else:
        for each in parts.values():
            if isinstance(each, _NUMBERS):
                yield each
            else:
                yield from numbers_in(each)
