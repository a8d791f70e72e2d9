"""Checked parameters: each is a float, or the `Values` of an array."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kakuritu.distributions.data import Array, as_array, axes_of, position
from kakuritu.errors import brief

_MAX = sys.float_info.max


class Range(NamedTuple):
    least: float
    most: float
    words: str


REAL = Range(-_MAX, _MAX, "finite")
POSITIVE = Range(math.ulp(0), _MAX, "finite and above 0")
NOT_NEGATIVE = Range(0, _MAX, "finite and not negative")
SHARE = Range(0, 1, "from 0 to 1")
WHOLE = Range(0, _MAX, "a whole number from 0")


class Values:
    """A copy of an array, which compares and hashes as a whole."""

    __slots__ = ("array", "labels")

    def __init__(self, array: Array, labels: Sequence[Any] = ()) -> None:
        self.array, self.labels = array, labels

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Values) and np.array_equal(self.array, other.array)

    def __hash__(self) -> int:
        return hash((self.array + 0.0).tobytes())

    def __repr__(self) -> str:
        return brief(self.array.tolist())


def parameter(value: Any, what: str, allowed: Range = REAL) -> Any:
    if isinstance(value, (float, int)) and allowed[0] <= value <= allowed[1]:
        return float(value)
    array = as_array(value, what)
    if array.size and not allowed.least <= array.min() <= array.max() <= allowed.most:
        raise _refusal(array, ~((allowed.least <= array) & (array <= allowed.most)), what, allowed)
    return Values(array.copy(), axes_of(value)) if array.ndim else float(array)


def whole(value: Any, what: str) -> Any:
    """An int or `Values`. A row of a frame has its counts as floats."""
    if type(value) is int and value >= 0:
        return value
    found = parameter(value, what, WHOLE)
    array = np.asarray(plain(found))
    if (array % 1).any():
        raise _refusal(array, array % 1 != 0, what, WHOLE)
    return found if array.ndim else int(value)


def vector(value: Any, what: str, allowed: Range = REAL) -> Values:
    """With at least one axis."""
    found = parameter(list(value) if hasattr(value, "__next__") else value, what, allowed)
    if not isinstance(found, Values) or not found.array.shape[-1]:
        raise TypeError(f"{what} must be a list or an array of numbers, not {brief(value)}.")
    return found


def probabilities(value: Any, what: str) -> Values:
    """Normalized along the last axis."""
    found = vector(value, what, NOT_NEGATIVE)
    totals = found.array.sum(-1, keepdims=True)
    if not totals.all():
        raise ValueError(f"{what} must have a weight above zero{position(totals[..., 0] == 0)}.")
    found.array /= totals
    return found


def plain(found: Any) -> Any:
    return found.array if type(found) is Values else found


def _refusal(array: Array, wrong: Array, what: str, allowed: Range) -> ValueError:
    value = float(array[wrong].flat[0])
    advice = " If data are missing, drop their rows first." * (value != value)
    return ValueError(f"{what} must be {allowed.words}, not {value}{position(wrong)}.{advice}")
