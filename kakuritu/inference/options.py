"""Checks of the options that several procedures take."""

from __future__ import annotations

import math
import numbers
import operator
from typing import Any

from kakuritu.errors import brief


def whole(value: Any, name: str, least: int = 1) -> int:
    if type(value) is not int:
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be a whole number, such as 10_000, not {brief(value)}.")
        value = operator.index(value)
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return value  # type: ignore[no-any-return]


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {brief(value)}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be finite and above 0, not {brief(value)}.")
    return float(value)
