"""Notices that a particle filter has lost the variety of one part of its state.

A real number that the steps only carry along can lose values at each step, and never gains any.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from kakuritu.state.scalars import SCALARS
from kakuritu.table.numerals import is_unrounded
from kakuritu.table.parts import numbers_in
from kakuritu.table.table import Table

_PARTS = 32
_VARIED, _FEW = 30, 10  # Effective numbers of values.
_EVERY = 4  # Steps.


class Variety:
    def __init__(self, particles: int) -> None:
        self._least = max(particles // 10, _VARIED)
        self._steps = 0
        self._seen: dict[int, Any] = {}  # By part: its values, when it was last varied.

    def collapsed(self, table: Table[Any]) -> str | None:
        """A warning, if a part has."""
        self._steps += 1
        if self._steps > _EVERY and self._steps % _EVERY:
            return None
        outcomes, keys = table._tally.outcomes, table._tally.weights
        values: Any = (
            [outcomes[k].value if k in outcomes else k for k in keys] if outcomes else keys
        )
        probabilities = np.array(table._probabilities())
        for place, column in enumerate(itertools.islice(_columns(values), _PARTS)):
            is_real = ~np.isnan(column)
            found, which = np.unique(column[is_real], return_inverse=True)
            shares = np.bincount(which, np.maximum(probabilities[is_real], 1e-100))
            count = shares.sum() ** 2 / (shares @ shares) if len(found) else 0
            if len(found) >= self._least and count >= _VARIED:
                # A value that many have is not a draw.
                self._seen[place] = found[shares < 3 * shares.sum() / _VARIED]
            elif 0 < count < _FEW and _are_among(found, self._seen.get(place, found[:0])):
                return (
                    f"Part {place} of the filter's state has collapsed to very few of the values "
                    "that it had, so its spread is too small and the tables may be far off. For a "
                    "parameter that never changes, compare the evidence of a filter for each of "
                    "some values, or use mh_reify."
                )
        return None


def _columns(values: Collection[Any]) -> Iterator[Any]:
    """For each part of the states, its floats, and NaN for whatever else is there."""
    kinds = set(map(type, values))
    if kinds == {float}:
        rows: Iterable[Iterable[Any]] = [values]
    else:
        is_flat = kinds == {tuple} and SCALARS.issuperset(map(type, itertools.chain(*values)))
        rows = itertools.zip_longest(*(values if is_flat else map(numbers_in, values)))
    for row in rows:
        yield np.array([x if isinstance(x, float) else math.nan for x in row])


def _are_among(found: Any, seen: Any) -> bool:
    return bool(np.isin(found, seen).all()) and all(map(is_unrounded, found))
