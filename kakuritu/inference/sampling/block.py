"""Moves of all the real numbers of a world at once, shaped by what the burn-in has seen."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kakuritu.distributions.reals import Gamma
from kakuritu.inference.randomness import Randomness
from kakuritu.inference.sampling.peaks import Array, Shape
from kakuritu.inference.sampling.worlds import Address, World

_MAX_HISTORY = 4000
_FREEDOM = 7  # Of the t. Its heavy tails keep a chain from sticking where the shape is too thin.
_GOOD_FIT = 0.55  # The share of draws from a peak's t that must be accepted.
_LEAPS = 0.1  # Differences that are taken whole, which can lead from one peak to another.
_HOPS = 0.25  # Moves between peaks, if several are known.


class Step:
    """A size, tuned until about this share of the proposals is accepted."""

    __slots__ = ("most", "size", "target", "tries")

    def __init__(self, size: float, target: float = 0.3, most: float = 1e150) -> None:
        self.size, self.target, self.most, self.tries = size, target, most, 0

    def tune(self, acceptance: float) -> None:
        self.tries += 1
        change = math.exp(2 * (acceptance - self.target) / self.tries**0.5)
        self.size = min(max(self.size * change, 1e-150), self.most)


class Block:
    def __init__(self, world: World, addresses: list[Address], sizes: list[float]) -> None:
        """`sizes` are those of single steps, by address."""
        self.addresses = addresses
        self._forms = [np.shape(world.picks[address].z) for address in addresses]
        self._is_flat = not any(self._forms)
        centre: Array = self.read(world)
        self.size = len(centre)
        scales = np.repeat(sizes, [math.prod(form) for form in self._forms]) / 2
        self.shapes = [Shape(centre, np.diag(scales))]  # One for each peak.
        self._is_peak = False  # The shape is that of a peak, and has not been found wanting.
        self._fit = [0.0, 0]  # The acceptances of the moves around it, and how many they are.
        self.history: list[Array] = []
        self.share = 5 / 9  # Of the moves around the shape. The rest are by differences.
        self._set_freedom(_FREEDOM)
        self._around = Step(min(2 / self.size**0.5, 1), most=1)
        self._across = Step(2.38 / (2 * self.size) ** 0.5, 0.25)
        self._progress = {self._around: [0.0, 0], self._across: [0.0, 0]}  # Squares, and tries.
        self._accepted = 0.0
        self._last: tuple[Step, Array, Array] | None = None  # From where, and to where.
        self._read: tuple[World | None, Any] = None, None

    def _set_freedom(self, freedom: int) -> None:
        self._freedom, self._spread = freedom, Gamma((freedom + self.size) / 2, 2)
        # The ends of the last step. Each has its shape, its place in that, and the t's divisor.
        self._points: tuple[tuple[Array, Shape, Array, float], ...] = ()

    def is_poor(self) -> bool:
        """Do its moves do no better than those of one number at a time?"""
        return self._around.size**2 * self.size < 3 and self._around.size < 0.5

    def read(self, world: World) -> Array | None:
        if not all(map(world.picks.__contains__, self.addresses)):
            return None
        parts = [world.picks[address].z for address in self.addresses]
        return np.array(parts) if self._is_flat else np.concatenate([np.ravel(z) for z in parts])

    def position(self, world: World) -> Array | None:
        if self._read[0] is not world:
            self._read = world, self.read(world)
        return self._read[1]

    def note_move(self, world: World, z: Array) -> None:
        """It has been accepted, so it need not be read back."""
        self._read = world, z

    def split(self, z: Array) -> dict[Address, Any]:
        if self._is_flat:
            return dict(zip(self.addresses, z.tolist(), strict=True))
        parts = np.split(z, np.cumsum([math.prod(form) for form in self._forms[:-1]], dtype=int))
        pairs = zip(parts, self._forms, strict=True)
        values = (part.reshape(form).copy() if form else float(part[0]) for part, form in pairs)
        return dict(zip(self.addresses, values, strict=True))

    def adopt(self, shapes: list[Shape], is_sure: bool) -> None:
        self.shapes, self._is_peak, self._fit = shapes, is_sure, [0.0, 0]
        if is_sure:
            self._around.size = 1.0
            self._set_freedom(_FREEDOM + 2 * self.size)
        self.history, self._accepted = [], 0.0

    def propose(self, z: Array, randomness: Randomness) -> tuple[Array, float]:
        """The new point, and the log odds of the way back over the way there."""
        shapes, history, self._last = self.shapes, self.history, None
        index = randomness.below(len(shapes))
        if len(shapes) > 1 and randomness.chance(_HOPS):
            one, other = shapes[index], shapes[index - 1 - randomness.below(len(shapes) - 1)]
            return other.place(one.standardize(z)), other.log_volume - one.log_volume
        if len(history) < 4 * self.size + 4 or randomness.chance(self.share):
            return self._crank_nicolson(shapes[index], z, randomness)
        first = len(history) // 2
        a, b = (history[first + randomness.below(len(history) - first)] for _ in range(2))
        if randomness.chance(_LEAPS):
            return z + a - b, 0.0
        new = z + self._across.size * (a - b)
        self._last = self._across, z, new
        return new, 0.0

    def _crank_nicolson(
        self, shape: Shape, z: Array, randomness: Randomness
    ) -> tuple[Array, float]:
        """A step that would leave a multivariate t as it is. At its full size, a draw from that."""
        size, freedom = self._around.size, self._freedom
        for point in self._points:
            if point[0] is z and point[1] is shape:
                break
        else:
            u = shape.standardize(z)
            point = z, shape, u, freedom + float(u.dot(u))
        *_, old, before = point
        u = randomness.normals(self.size)
        u *= size * math.sqrt(before / randomness.draw(self._spread))
        if size < 1:
            u += math.sqrt(1 - size * size) * old
        new, after = shape.place(u), freedom + float(u.dot(u))
        self._points, self._last = (point, (new, shape, u, after)), (self._around, z, new)
        return new, (freedom + self.size) / 2 * math.log(after / before)

    def tune(self, acceptance: float) -> None:
        if self._last is not None:
            step, old, new = self._last
            if step is self._around:
                self._fit = [self._fit[0] + acceptance * step.size**2, self._fit[1] + 1]
            step.tune(acceptance)
            moved = self.shapes[0].inverse.dot(new - old)
            square = float(moved.dot(moved))
            self._accepted += acceptance * max(min(square / 3, self.size), 0.5)
            self._progress[step][0] += acceptance * min(square, 4 * self.size)
            self._progress[step][1] += 1

    def note(self, world: World) -> None:
        if (z := self.position(world)) is not None:
            self.history.append(z)
            if len(self.history) > 2 * _MAX_HISTORY:
                del self.history[::2]

    def refit(self) -> None:
        """To the later half of the history, leaning on the last shape where that has few points."""
        around, across = (squares / (tries + 1) for squares, tries in self._progress.values())
        self.share = min(max(around / (around + across + 1e-300), 5 / 9), 8 / 9)
        shape, rows = self.shapes[0], self.history[len(self.history) // 2 :]
        if len(self.shapes) > 1 or len(rows) < 10:
            return
        if self._is_peak and self._fit[0] > _GOOD_FIT * self._fit[1]:
            return  # So few points could only make it worse.
        self._is_peak = False
        self._set_freedom(_FREEDOM)
        points = min(self._accepted / 2 / self.size, len(rows))
        weight = points / (points + 1 + self.size)
        found = (np.array(rows) - shape.centre) @ shape.inverse.T
        mean = found.mean(0)
        shrunk = min(self._around.size**2 * (self.size + 4) / 2, 1)  # If it has proved too wide.
        spread = weight * (found - mean).T @ (found - mean) / len(rows)
        spread += (1 - weight) * shrunk * np.eye(self.size)
        try:
            root = shape.root @ np.linalg.cholesky(spread)
            self.shapes = [Shape(shape.place(mean), root)]
        except np.linalg.LinAlgError:
            return
        self._around.tries = min(self._around.tries, 10)
        self._across.tries = min(self._across.tries, 10)
