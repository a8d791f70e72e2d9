"""Systematic sampling for continuous draws: points spread evenly through a cube.

The lattice is shifted at random along each axis. So any one point is uniform and its coordinates
are independent, which keeps each walk unbiased, while together they leave no gaps.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np

from kakuritu.distributions.light import Light

_IRRATIONAL = [(5**0.5 - 1) / 2, *(n**0.5 % 1 for n in (2, 3, 7, 11, 13, 19))]  # Far from ratios.
_POINTS_PER_AXIS, _CANDIDATES = 8, 32

AXES = 1 + len(_IRRATIONAL)


def size_near(count: int) -> int:
    """A prime, so that the points are spread evenly across a diagonal too, as `x < y` needs."""
    if count < _POINTS_PER_AXIS << 1:
        return count
    nearby = (count + sign * gap for gap in itertools.count() for sign in (-1, 1))
    return next(n for n in nearby if all(n % factor for factor in range(2, math.isqrt(n) + 1)))


class Lattice:
    def __init__(self, count: int, shifts: list[float]) -> None:
        self._count, self._shifts = count, shifts
        self._strides = [1 / count]

    def draw(self, distribution: Any, point: int, axis: int) -> float | None:
        """None if the lattice has too few axes, or cannot be laid on this distribution."""
        if axis >= AXES or not isinstance(distribution, Light) or distribution._batch:
            return None
        if (quantile := distribution._quantile) is None:
            return None
        while axis >= len(self._strides):
            self._strides.append(_stride(self._count, len(self._strides)))
        return quantile((point * self._strides[axis] + self._shifts[axis]) % 1 or 0.5)  # type: ignore[no-any-return]


@functools.lru_cache(1024)
def _stride(count: int, axis: int) -> float:
    """From one point to the next.

    A multiple of `1 / count` makes the last point lead back to the first. With no seam, the error
    for a smooth peak falls exponentially. Too few points would line up, and get an irrational one.
    """
    if not axis:
        return 1 / count
    if count < _POINTS_PER_AXIS << axis:
        return _IRRATIONAL[axis - 1]
    spread = (int(n * _IRRATIONAL[0] % 1 * count / 2) + 1 for n in range(8 * _CANDIDATES))
    steps = [step for step in dict.fromkeys(spread) if math.gcd(step, count) == 1][:_CANDIDATES]
    points = np.arange(count // 2 + 1)  # The other half mirrors these.
    so_far = math.prod(_kernel(points * _stride(count, earlier)) for earlier in range(axis))
    so_far[-1] /= 2 - count % 2  # type: ignore[index]
    errors = (_kernel(np.outer(steps, points) / count) * so_far).sum(1)
    return steps[int(np.argmin(errors.round(9)))] / count


def _kernel(x: Any) -> Any:
    """Summed over the points, its product along the axes gives the error for a smooth function."""
    x = x % 1
    return 2 + 6 * (x * x - x)
