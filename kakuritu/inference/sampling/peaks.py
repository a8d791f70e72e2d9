"""Finds a peak of a log density and its shape, by Newton's method with finite differences.

A random walk needs a long time to reach a narrow ridge, and longer to learn its direction. This
takes a few times d² runs. Nothing that it finds can bias a chain: it only shapes the proposals.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Array = Any

_STEP = 0.1  # Of the differences, in units of the current shape.
_MOST_GROWTH = 5.0  # Of the shape along one axis, in one iteration.
_PATIENCE, _MAX_ITERATIONS = 4, 80


@dataclass
class Shape:
    """A centre, and a matrix that turns standard normal numbers into deviations from it."""

    centre: Array
    root: Array

    def __post_init__(self) -> None:
        self.inverse = np.linalg.inv(self.root)
        self.log_volume = float(np.linalg.slogdet(self.root)[1])

    def standardize(self, z: Array) -> Array:
        return self.inverse.dot(z - self.centre)  # For small arrays, twice as fast as `@`.

    def place(self, u: Array) -> Array:
        return self.centre + self.root.dot(u)


@dataclass
class Peak:
    shape: Shape
    log_mass: float  # As Laplace would estimate it, but for a constant.
    is_reached: bool


def cost_of_iteration(size: int) -> int:
    return size * (size + 3) // 2 + 3


def climb(
    density: Callable[[Array], float], z: Array, root: Array, may_go_on: Callable[[], bool]
) -> Peak | None:
    """The point with most mass, not the highest. A funnel's neck is high, and holds nothing."""
    height, best, idle = density(z), None, 0
    for _ in range(_MAX_ITERATIONS):
        if not (may_go_on() and math.isfinite(height)) or idle >= _PATIENCE:
            break
        found = _differences(density, z, root, height)
        if found is None:
            root, idle = root / 4, idle + 0.5  # type: ignore[assignment]
            continue
        slope, bend = found
        curvatures, axes = np.linalg.eigh(-bend)
        lengths = np.maximum(np.abs(curvatures), _MOST_GROWTH**-2) ** -0.5
        root, step = root @ axes * lengths, axes.T @ slope * lengths
        is_settled = curvatures.min() > 0.25 and curvatures.max() < 4
        is_reached = bool(is_settled and step @ step < 0.05)
        try:
            shape = Shape(z, root)
        except np.linalg.LinAlgError:
            break
        peak = Peak(shape, height + shape.log_volume, is_reached)
        is_better = best is None or peak.log_mass > best.log_mass + 0.01
        if is_better or (is_reached and best and peak.log_mass > best.log_mass - len(z) - 2):
            best = peak
        idle = 0 if is_better else idle + 1
        if is_reached:
            break
        z, height = _along(density, z, root @ step, height)
    return best


def _differences(
    density: Callable[[Array], float], z: Array, root: Array, height: float
) -> tuple[Array, Array] | None:
    steps = _STEP * root.T
    up, down = (np.array([density(z + sign * step) for step in steps]) for sign in (1, -1))
    if not np.isfinite([up, down]).all():
        return None
    bend = np.diag(up + down - 2 * height)
    for i, j in itertools.combinations(range(len(z)), 2):
        bend[i, j] = bend[j, i] = density(z + steps[i] + steps[j]) - up[i] - up[j] + height
    slope, bend = (up - down) / (2 * _STEP), bend / _STEP**2
    return (slope, bend) if np.isfinite(bend).all() and np.abs(bend).max() < 1e100 else None


def _along(
    density: Callable[[Array], float], z: Array, step: Array, height: float
) -> tuple[Array, float]:
    """A higher point in that direction, if there is one."""
    length, best = 1.0, (z, height)
    for _ in range(30):
        found = density(z + length * step)
        if found > best[1]:
            best = z + length * step, found
            if length < 1:
                break
            length *= 2
        elif best[0] is not z:
            break
        else:
            length /= 3
    return best
