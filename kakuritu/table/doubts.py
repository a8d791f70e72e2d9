"""Finds out when a number that is read from a table may be wrong, though the table is right.

A search that stopped early has left weight out, and nothing says where that lies. Floats that
differ only by rounding are one outcome to the user, and several to the table.
"""

from __future__ import annotations

import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from kakuritu.table import numerals
from kakuritu.table.weights import Weight, add

MOVES = 1e-3  # A figure is in doubt if it may be off by this share of itself.

_SPAN = 100  # The growth of a tail is measured over weights that differ so many times.
_STEEPEST = 0.999  # A tail that grows as fast as its weight falls has no mean.
_DIGITS = 12  # Floats that agree in so many are taken to differ only by rounding.
_COLLECTIONS = (set, frozenset, list, tuple, range)


def warn(message: str) -> None:
    """Give a RuntimeWarning at the line of the user's code that has asked the table."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("kakuritu."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def unexplored(what: str, share: Weight) -> str:
    """Word the warning that this share of the weight, which is unexplored, may move a figure."""
    return (
        f"The search left out {numerals.probability(share, False)} of the weight, and that may "
        f"move {what}. Search further, with a smaller tolerance= or more paths= or seconds=. "
        "bounds(value) gives the range of a probability, and expectation(model) an exact mean."
    )


def shift_of_mean(shares: Any, values: Any, left_out: float) -> tuple[float, float]:
    """Estimate how far the weight that is left out may move a mean. Give the mean's scale too.

    That weight is taken to lie beyond the farthest value, in a tail that goes on growing as the
    last of the explored one does. No table can rule out a rare value that is farther still.
    """
    mean = float(shares @ values)
    away = abs(values - mean)
    order = np.argsort(-away, kind="stable")
    beyond, away = shares[order].cumsum() + left_out, away[order]
    scale = max(abs(mean), float(shares[order] @ away))
    if not math.isfinite(scale):
        return math.nan, 1
    if not away[0] > 1e-15 * scale:  # Only one value has been seen.
        return left_out * (scale or 1), scale or 1
    near = min(int(beyond.searchsorted(_SPAN * beyond[0])), len(away) - 1)
    is_tail = beyond[near] < 0.5 and len(np.unique(away[: near + 1])) > 2
    growth = math.log(away[0] / away[near]) / math.log(beyond[near] / beyond[0]) if is_tail else 0
    return left_out * float(away[0]) / (1 - min(growth, _STEEPEST)), scale


def rounded(value: Any) -> Hashable:
    """Give the key of an outcome's key, with its floats cut short."""
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}")
    return tuple(map(rounded, value)) if type(value) is tuple else value


def by_rounding(weights: Iterable[tuple[Hashable, Weight]]) -> dict[Hashable, Weight]:
    """Add up the weights of the outcomes that differ only by rounding."""
    found: dict[Hashable, Weight] = defaultdict(int)
    for key, weight in weights:
        short = rounded(key)
        found[short] = add(found[short], weight)
    return found


def split_by_rounding(what: str) -> str:
    """Word the warning that outcomes which differ only by rounding move a figure."""
    return (
        f"Some outcomes are floats that differ only by rounding, and that moves {what}. Round them "
        "first, as in table.map(lambda x: round(x, 9)), or count in ints or Fractions."
    )


def is_many_outcomes(value: Any, outcomes: Collection[Any]) -> bool:
    """Say whether a value that is no outcome seems to be meant as several of them."""
    if not isinstance(value, _COLLECTIONS) or not value:
        return False
    return not any(
        isinstance(each, Sequence | set | frozenset) and not isinstance(each, str)
        for each in outcomes
    )
