"""The coordinates in which a chain moves a draw: unbounded ones, where it can.

A chain keeps the coordinates, and the model gets the nearest float. So a `Beta(0.001, 0.001)` that
is 1 to hundreds of places still has its true density.
"""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from kakuritu.distributions.light import Beta, Dirichlet, Exponential, Gamma, Normal, Uniform

_LEAST, _NEARLY_ONE = sys.float_info.min, math.nextafter(1, 0)
_MAX_LOG = 700.0


class Coordinates:
    """A distribution of coordinates. These are the values themselves."""

    def __init__(self, distribution: Any) -> None:
        self._of = distribution

    def draw(self, rng: np.random.Generator) -> Any:
        return self.locate(self._of.draw(rng))

    def log_prob(self, z: Any) -> float:
        return float(self._of.log_prob(z))

    def value(self, z: Any) -> Any:
        return z

    def locate(self, value: Any) -> Any:
        return value


def _log_gamma_draw(rng: np.random.Generator, shape: Any) -> Any:
    """A small shape would underflow, so take that of one more, and scale it down."""
    size = np.shape(shape) or None
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(size) / shape


def _softplus(z: float) -> float:
    return max(z, 0) + math.log1p(math.exp(-abs(z)))


class _LogGamma(Coordinates):
    def __init__(self, shape: float, scale: float) -> None:
        self.shape, self.shift = shape, math.log(scale)

    def draw(self, rng: np.random.Generator) -> float:
        return float(_log_gamma_draw(rng, self.shape)) + self.shift

    def log_prob(self, z: float) -> float:
        if max(z, z - self.shift) > _MAX_LOG:
            return -math.inf
        return self.shape * (z - self.shift) - math.exp(z - self.shift) - math.lgamma(self.shape)

    def value(self, z: float) -> float:
        return max(math.exp(min(z, _MAX_LOG)), _LEAST)

    def locate(self, value: float) -> float:
        return math.log(max(value, _LEAST))


class _LogitBeta(Coordinates):
    def __init__(self, a: float, b: float, low: float = 0.0, high: float = 1.0) -> None:
        self.a, self.b, self.low, self.width = a, b, low, high - low

    def draw(self, rng: np.random.Generator) -> float:
        return float(_log_gamma_draw(rng, self.a) - _log_gamma_draw(rng, self.b))

    def log_prob(self, z: float) -> float:
        a, b = self.a, self.b
        constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return constant - a * _softplus(-z) - b * _softplus(z)

    def value(self, z: float) -> float:
        return self.low + self.width * min(max(math.exp(-_softplus(-z)), _LEAST), _NEARLY_ONE)

    def locate(self, value: float) -> float:
        share = min(max((value - self.low) / self.width, _LEAST), _NEARLY_ONE)
        return math.log(share) - math.log1p(-share)


class _LogGammas(Coordinates):
    """A Dirichlet draw is these, normalized."""

    def __init__(self, concentrations: Any) -> None:
        self._shapes = np.asarray(concentrations, float)

    def draw(self, rng: np.random.Generator) -> Any:
        return _log_gamma_draw(rng, self._shapes)

    def log_prob(self, z: Any) -> float:
        if z.max() > _MAX_LOG:
            return -math.inf
        constant = sum(map(math.lgamma, self._shapes.tolist()))
        return float(self._shapes @ z - np.exp(np.maximum(z, -_MAX_LOG)).sum() - constant)

    def value(self, z: Any) -> Any:
        shares = np.exp(np.maximum(z - z.max(), -_MAX_LOG))
        return shares / shares.sum()

    def locate(self, value: Any) -> Any:
        return np.log(np.maximum(value, _LEAST)) + math.log(self._shapes.sum())


class _Bounded(Coordinates):
    """A SciPy distribution with a least value, and perhaps a greatest. They may be arrays."""

    def __init__(self, distribution: Any, low: Any, width: Any) -> None:
        self._of, self._low, self._width = distribution, low, width

    def log_prob(self, z: Any) -> float:
        if self._width is None:
            slope = z
        else:
            slope = np.log(self._width) - np.logaddexp(0, z) - np.logaddexp(0, -z)
        if not np.all(np.abs(z) < _MAX_LOG):
            return -math.inf
        return float(self._of.log_prob(self.value(z)) + np.sum(slope))

    def value(self, z: Any) -> Any:
        z = np.clip(z, -_MAX_LOG, _MAX_LOG)
        return _plain(
            self._low + (np.exp(z) if self._width is None else self._width / (1 + np.exp(-z)))
        )

    def locate(self, value: Any) -> Any:
        above = np.asarray(value - self._low)
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.log(above) - (0 if self._width is None else np.log(self._width - above))
        return _plain(z)


class _Interval(_Bounded):
    """With another class, since a coordinate of the one kind is none of the other."""


def _plain(x: Any) -> Any:
    return x if np.ndim(x) else float(x)


def coordinates_of(distribution: Any) -> Coordinates:
    kind = type(distribution)
    if kind is Normal:
        return Coordinates(distribution)
    if kind is Gamma:
        return _LogGamma(*distribution.key[1])
    if kind is Exponential:
        return _LogGamma(1.0, 1 / distribution.key[1][0])
    if kind is Beta:
        return _LogitBeta(*distribution.key[1])
    if kind is Uniform:
        return _LogitBeta(1.0, 1.0, *distribution.key[1])
    if kind is Dirichlet:
        return _LogGammas(distribution.key[1][0])
    inner = getattr(distribution, "inner", None) if kind.__name__ == "_Adapter" else None
    if type(inner).__name__ == "dirichlet_frozen":
        return _LogGammas(inner.alpha)  # type: ignore[union-attr]
    if inner is not None and not distribution.discrete and hasattr(inner, "support"):
        low, high = inner.support()
        if np.isfinite(low).all() and np.isfinite(high).all():
            return _Interval(distribution, low, high - low)
        if np.isfinite(low).all() and np.isinf(high).all():
            return _Bounded(distribution, low, None)
    return Coordinates(distribution)
