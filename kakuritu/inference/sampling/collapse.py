"""Notices that a particle filter has lost the variety of one part of its state.

A real number that the steps only carry along can lose values at each step, and never gains any.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import Any

from kakuritu.table.numerals import is_unrounded, numbers_in
from kakuritu.table.table import Table

_PARTS = 32
_VARIED, _FEW = 30, 10  # Effective numbers of values.
_EVERY = 4  # Steps.


class Variety:
    def __init__(self, particles: int) -> None:
        self._least = max(particles // 10, _VARIED)
        self._steps = 0
        self._seen: dict[int, set[float]] = {}  # By part: its values, when it was last varied.

    def collapsed(self, table: Table[Any]) -> str | None:
        """A warning, if a part has."""
        self._steps += 1
        if self._steps > _EVERY and self._steps % _EVERY:
            return None
        parts: dict[int, dict[float, float]] = defaultdict(lambda: defaultdict(float))
        outcomes = table._tally.outcomes
        for key, p in zip(table._tally.weights, table._probabilities(), strict=True):
            numbers = numbers_in(outcomes[key].value if key in outcomes else key)
            for place, x in enumerate(itertools.islice(numbers, _PARTS)):
                if isinstance(x, float):
                    parts[place][x] += p
        for place, shares in parts.items():
            squares, whole = sum(p * p for p in shares.values()), sum(shares.values())
            count = whole**2 / squares if squares else 0
            if len(shares) >= self._least and count >= _VARIED:
                heavy = 3 * whole / _VARIED  # A value that many have is not a draw.
                self._seen[place] = {x for x, p in shares.items() if p < heavy and is_unrounded(x)}
            elif 0 < count < _FEW and self._seen.get(place, set()).issuperset(shares):
                return (
                    f"Part {place} of the filter's state has collapsed to very few of the values "
                    "that it had, so its spread is too small and the tables may be far off. For a "
                    "parameter that never changes, compare the evidence of a filter for each of "
                    "some values, or use mh_reify."
                )
        return None
