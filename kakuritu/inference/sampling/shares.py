"""How a walk shares its budget among the options of a choice, so that its error can be measured.

Options with a large share are taken for certain. The others are sampled twice, independently, and
all that lies below a pick belongs to that *half*. The square of the difference between two halves
is an unbiased estimate of the variance that they add. So one walk can spend the whole budget, and
still has as many degrees of freedom as there are pairs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from kakuritu.inference.randomness import Randomness
from kakuritu.table import weights
from kakuritu.table.weights import Weight, div, mul

CERTAIN = 1.5  # A share that is worth two samples.
MOST_PAIRS = 8  # At one choice. With more, each half would be spread less evenly.
_GROUPS = 32  # Pairs are added up in this many groups.
_PER_PAIR = 6  # Samples, before a choice gets another pair.


class Pick(NamedTuple):
    option: int
    share: Any  # Its budget if it is certain. If not, how often it is picked on average.
    half: int | None  # None if it is certain. Halves 2n and 2n + 1 are a pair.


class Shares:
    """If not `is_paired`, each choice is sampled once, which is a little more efficient."""

    def __init__(self, randomness: Randomness, is_paired: bool = False, first: int = 0) -> None:
        self.randomness, self.is_paired = randomness, is_paired
        self.groups: set[int] = set()  # Those that have been used.
        self._next = first

    def halves(self, pairs: int) -> list[int]:
        if not self.is_paired:
            self.groups.add(0)
            return [0]
        groups = [(self._next + n) % _GROUPS for n in range(pairs)]
        self._next += pairs
        self.groups.update(groups)
        return [half for group in groups for half in (2 * group, 2 * group + 1)]

    def once(self, masses: Sequence[Weight], total: Weight, budget: Any, half: int) -> list[Pick]:
        """By systematic sampling."""
        picks = self.randomness.thin(masses, total, budget)
        if len(picks) < len(masses) or any(share < 1 for _, share in picks):
            self.groups.add(half // 2)
        return [Pick(option, share, None if share >= 1 else half) for option, share in picks]

    def among(self, masses: Sequence[Weight], total: Weight, budget: Any, pairs: int) -> list[Pick]:
        """At a choice that was reached for certain."""
        if not self.is_paired or len(masses) < 2:
            return self.once(masses, total, budget, 0)
        shares = self.randomness.shares(masses, total, budget)
        small = [option for option, share in enumerate(shares) if share < CERTAIN]
        rest = sum(shares[option] for option in small)
        if len(small) == 1 and rest >= 1:
            small = []
        picks = [Pick(n, x, None) for n, x in enumerate(shares) if x >= CERTAIN or not small]
        if not small:
            return picks
        halves = self.halves(max(min(int(rest / _PER_PAIR), pairs), 1))
        # With a whole number of picks, each half gets exactly the weight of these options.
        each = max(round(rest / len(halves)), 1) if rest >= 1 else div(rest, 2)
        light = [masses[option] for option in small]
        whole = weights.total(light)
        for half in halves:
            for index, share in self.randomness.thin(light, whole, each):
                picks.append(Pick(small[index], mul(min(share, 1), len(halves)), half))
        return picks
