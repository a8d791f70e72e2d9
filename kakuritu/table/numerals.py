"""Weights and probabilities as text."""

from __future__ import annotations

from typing import Any

import numpy as np

from kakuritu.display import text
from kakuritu.table import weights


def weight(number: Any, digits: int = 6) -> str:
    """A weight of any size. An int or a Fraction is exact, unless it is too long to read."""
    if isinstance(number, float):
        return f"{number:.{digits}g}"
    return text.exact(number) or f"{weights.to_float(number):.{digits}g}"


def probability(p: Any, exact: bool = True) -> str:
    """Four decimals, so that a column lines up, or an exponent where they would hide the value."""
    if exact and weights.is_fraction(p) and p.denominator < 10**9:
        return str(p)
    p = weights.to_float(p)
    return f"{p:.4f}" if p >= 0.001 or not p else f"{p:.1e}"


def is_unrounded(number: Any) -> bool:
    return isinstance(number, float | np.floating) and float(f"{number:.6g}") != number
