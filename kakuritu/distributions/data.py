"""Numbers as people have them, as arrays of doubles. A gap of any kind becomes NaN."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence, Set
from typing import Any

import numpy as np

from kakuritu.errors import brief

Array = Any

_PLAIN = frozenset({float, int, bool})
_FLOATS = (float, np.floating)


class RaggedError(ValueError):
    pass


def is_gap(value: Any) -> bool:
    """Say whether this is None, NaN, pandas's NA or NaT, Arrow's null, or a masked entry."""
    if value is None or isinstance(value, _FLOATS):
        return value is None or bool(value != value)
    return is_marked_gap(value)


def is_marked_gap(value: Any) -> bool:
    is_null = hasattr(type(value), "as_py") and value.as_py() is None
    return is_null or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def has_gap(value: Any) -> bool:
    """Of a value that need not be numbers."""
    if isinstance(value, list | tuple):
        return any(map(has_gap, value))
    if not (isinstance(value, np.ndarray) or hasattr(value, "to_numpy")) or is_gap(value):
        return is_gap(value)
    try:
        return bool(np.isnan(as_array(value, "")).any())
    except TypeError:
        return any(map(is_gap, np.ravel(value).tolist()))


def as_array(value: Any, what: str) -> Array:
    """It may be the very array that was given."""
    if type(value) is np.ndarray:
        if value.dtype.kind in "biuf":
            return value.astype(float, copy=False)
        if value.dtype.kind == "O":
            return as_array(value.tolist(), what)
    elif is_gap(value):
        return np.array(math.nan)
    elif isinstance(value, np.ndarray):
        data = np.asarray(value)
        if hasattr(value, "mask"):
            data = np.where(value.mask, math.nan, data)
        return as_array(data, what)
    elif hasattr(value, "as_py"):  # An item of an Arrow array.
        return as_array(value.as_py(), what)
    elif hasattr(value, "to_pylist") and hasattr(value, "to_numpy"):  # Arrow's nulls need a copy.
        return as_array(value.to_numpy(zero_copy_only=False), what)
    elif hasattr(value, "to_numpy"):
        return as_array(value.to_numpy(), what)
    elif isinstance(value, str | bytes | Mapping | Set | complex):
        pass
    elif hasattr(value, "__array__"):
        return as_array(np.asarray(value), what)
    elif isinstance(value, Collection):
        return _stack(list(value), what)
    elif hasattr(value, "__float__"):
        return np.array(float(value))
    advice = " Use list() of an iterator." * hasattr(value, "__next__")
    raise TypeError(f"{what} must be a number or an array of numbers, not {brief(value)}.{advice}")


def _stack(items: list[Any], what: str) -> Array:
    if _PLAIN.issuperset(map(type, items)):
        return np.array(items, float)
    rows = [as_array(item, what) for item in items]
    if len({row.shape for row in rows}) > 1:
        raise RaggedError(f"{what} has rows of different lengths.")
    return np.array(rows)


def flattened(value: Any, what: str) -> Array:
    """Its rows may have different lengths."""
    try:
        return as_array(value, what).ravel()
    except RaggedError:
        return np.concatenate([flattened(row, what) for row in value])


def labels_of(value: Any) -> Any:
    """The index of a pandas Series, or else None."""
    return value.index if hasattr(value, "iloc") and value.ndim == 1 else None


def axes_of(value: Any) -> Sequence[Any]:
    """The labels along each axis of a Series or a frame, or of the rows in a list."""
    if type(value) in (list, tuple) and value:
        value = value[0]
    return value.axes if hasattr(value, "iloc") else ()


def require_same_order(one: Sequence[Any], other: Sequence[Any], what: str) -> None:
    """Of the axes of two values. Different labels may well be meant, as a lagged column's are."""
    for first, second in itertools.product(one, other):
        if len(first) == len(second) and not first.equals(second) and set(first) == set(second):
            raise ValueError(
                f"{what} have the same labels in different orders, and would be paired by "
                "position. Put them in one order, with reindex(), or pass .to_numpy() if that is "
                "meant."
            )


def position(flags: Array) -> str:
    """For a message: where the first of them is true."""
    index = [int(n) for n in np.unravel_index(np.argmax(flags), np.shape(flags))]
    return f" at position {index[0] if len(index) == 1 else tuple(index)}" if index else ""


def gap_error(value: Any, where: str = "") -> ValueError:
    found = "NaN" if isinstance(value, _FLOATS) else brief(value)
    found = f"NaN or another gap{where}" if where else found
    return ValueError(
        f'observe() was given a missing value: {found}. Pass missing="skip" to leave out what is '
        "missing."
    )
