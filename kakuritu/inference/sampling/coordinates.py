"""The coordinates in which a chain moves a draw: unbounded ones, where it can.

A chain keeps the coordinates, and the model gets the nearest float. So a `Beta(0.001, 0.001)` that
is 1 to hundreds of places still has its true density.
"""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from kakuritu.distributions import reals
from kakuritu.distributions.light import Light, Shape, log_gammas
from kakuritu.distributions.reals import LEAST, NEARLY_ONE
from kakuritu.distributions.scipy_stats import SciPyJoint, SciPyNumbers
from kakuritu.distributions.vectors import Dirichlet

_MAX_LOG = 700.0
_FREE = ("multivariate_normal", "multivariate_t", "matrix_normal", "matrix_t", "gaussian_kde")

# The same formulas serve one number and an array. NumPy would be slow for the one.
_ONE = SimpleNamespace(
    exp=math.exp,
    log=math.log,
    log_gamma=math.lgamma,
    softplus=lambda z: max(z, 0) + math.log1p(math.exp(-abs(z))),
    clip=lambda x, low, high: min(max(x, low), high),
    most=float,
    total=float,
    plain=float,
)
_MANY = SimpleNamespace(
    exp=np.exp,
    log=np.log,
    log_gamma=log_gammas,
    softplus=lambda z: np.logaddexp(0, z),
    clip=np.clip,
    most=lambda x: np.max(x, initial=-math.inf),
    total=lambda x: float(np.sum(x)),
    plain=np.asarray,
)


class Coordinates:
    """A distribution of coordinates. These are the values themselves."""

    def __init__(self, distribution: Any) -> None:
        self._of = distribution

    def draw(self, rng: np.random.Generator) -> Any:
        return self.locate(self._of.draw(rng))

    def log_prob(self, z: Any) -> float:
        found = self._of.log_prob(z)
        return found if type(found) is float else float(np.sum(found))

    def value(self, z: Any) -> Any:
        return z

    def locate(self, value: Any) -> Any:
        return value


class Rigid(Coordinates):
    """A value such as a unit vector or a symmetric matrix, which any nudge would spoil."""


def _log_gamma_draw(rng: np.random.Generator, shape: Any, size: Shape) -> Any:
    """A small shape would underflow, so take that of one more, and scale it down."""
    with np.errstate(over="ignore"):
        below = np.minimum(rng.standard_exponential(size or None) / np.asarray(shape), 1e300)
    return np.log(rng.standard_gamma(shape + 1, size or None)) - below


class _LogGamma(Coordinates):
    def __init__(self, size: Shape, shape: Any, scale: Any, low: Any = 0.0) -> None:
        self.size, self.of = size, _MANY if size else _ONE
        self.shape, self.shift, self.low = shape, self.of.log(scale), low

    def draw(self, rng: np.random.Generator) -> Any:
        return self.of.plain(_log_gamma_draw(rng, self.shape, self.size) + self.shift)

    def log_prob(self, z: Any) -> float:
        of, u = self.of, z - self.shift
        if max(of.most(z), of.most(u)) > _MAX_LOG:
            return -math.inf
        return of.total(self.shape * u - of.exp(u) - of.log_gamma(self.shape))  # type: ignore[no-any-return]

    def value(self, z: Any) -> Any:
        return self.low + self.of.exp(self.of.clip(z, -708.0, _MAX_LOG))

    def locate(self, value: Any) -> Any:
        return self.of.log(self.of.clip(value - self.low, LEAST, math.inf))


class _LogitBeta(Coordinates):
    def __init__(self, size: Shape, a: Any, b: Any, low: Any = 0.0, width: Any = 1.0) -> None:
        self.size, self.of = size, _MANY if size else _ONE
        self.a, self.b, self.low, self.width = a, b, low, width

    def draw(self, rng: np.random.Generator) -> Any:
        first, second = (_log_gamma_draw(rng, shape, self.size) for shape in (self.a, self.b))
        return self.of.plain(first - second)

    def log_prob(self, z: Any) -> float:
        a, b, of = self.a, self.b, self.of
        constant = of.log_gamma(a + b) - of.log_gamma(a) - of.log_gamma(b)
        return of.total(constant - a * of.softplus(-z) - b * of.softplus(z))  # type: ignore[no-any-return]

    def value(self, z: Any) -> Any:
        of = self.of
        return self.low + self.width * of.clip(of.exp(-of.softplus(-z)), LEAST, NEARLY_ONE)

    def locate(self, value: Any) -> Any:
        share = self.of.clip((value - self.low) / self.width, LEAST, NEARLY_ONE)
        return self.of.log(share) - self.of.log(1 - share)


class _LogGammas(Coordinates):
    """A Dirichlet draw is these, normalized."""

    def __init__(self, size: Shape, concentrations: Any) -> None:
        self._shapes = np.broadcast_to(np.asarray(concentrations, float), size)

    def draw(self, rng: np.random.Generator) -> Any:
        return _log_gamma_draw(rng, self._shapes, self._shapes.shape)

    def log_prob(self, z: Any) -> float:
        if z.max(initial=0) > _MAX_LOG:
            return -math.inf
        terms = self._shapes * z - np.exp(np.maximum(z, -_MAX_LOG)) - log_gammas(self._shapes)
        return float(terms.sum())

    def value(self, z: Any) -> Any:
        shares = np.exp(np.maximum(z - z.max(-1, keepdims=True), -_MAX_LOG))
        return shares / shares.sum(-1, keepdims=True)

    def locate(self, value: Any) -> Any:
        return np.log(np.maximum(value, LEAST) * self._shapes.sum(-1, keepdims=True) + LEAST)


class _Log(Coordinates):
    """Of the distance from the one end of the support. `side` is -1 if that is the upper one."""

    def __init__(self, distribution: Light, end: Any = 0.0, side: float = 1.0) -> None:
        self._of, self.of = distribution, _MANY if distribution._batch else _ONE
        self._end, self._side = end, side

    def draw(self, rng: np.random.Generator) -> Any:
        return _unless_at_pole(self, self._of.draw(rng))

    def log_prob(self, z: Any) -> float:
        if not self.of.most(abs(z)) < _MAX_LOG:
            return -math.inf
        return self.of.total(self._of.log_prob(self.value(z)) + z)  # type: ignore[no-any-return]

    def value(self, z: Any) -> Any:
        of = self.of
        return of.plain(self._end + self._side * of.exp(of.clip(z, -_MAX_LOG, _MAX_LOG)))

    def locate(self, value: Any) -> Any:
        return self.of.log(self.of.clip(self._side * (value - self._end), LEAST, math.inf))


class _LogNormal(_Log):
    """The logarithm has a density of its own, also where its exponential is no float."""

    def __init__(self, distribution: Light) -> None:
        super().__init__(distribution)
        self._normal = reals.Normal(*distribution._parameters())._sized(distribution._batch)

    def draw(self, rng: np.random.Generator) -> Any:
        return self._normal.draw(rng)

    def log_prob(self, z: Any) -> float:
        return self.of.total(self._normal.log_prob(z))  # type: ignore[no-any-return]


class _Logit(_LogitBeta):
    def __init__(self, distribution: Light, low: Any, width: Any) -> None:
        super().__init__(distribution._batch, 1.0, 1.0, low, width)
        self._of = distribution

    def draw(self, rng: np.random.Generator) -> Any:
        return _unless_at_pole(self, self._of.draw(rng))

    def log_prob(self, z: Any) -> float:
        of = self.of
        found = self._of.log_prob(self.value(z)) + of.log(self.width)
        return super().log_prob(z) + of.total(found)  # type: ignore[no-any-return]

    def value(self, z: Any) -> Any:
        return self.of.plain(super().value(z))


def _unless_at_pole(coordinates: Coordinates, value: Any) -> Any:
    """A draw that has rounded to a pole has lost its place. NaN has no density, so that shows."""
    z = coordinates.locate(value)
    return z if Coordinates.log_prob(coordinates, value) < math.inf else z * math.nan


def coordinates_of(distribution: Any) -> Coordinates:
    kind = type(distribution)
    if kind is reals.Normal or not isinstance(distribution, Light):
        return Coordinates(distribution)
    size, parameters = distribution._batch, distribution._parameters()
    if kind is reals.Gamma:
        return _LogGamma(size, *parameters)
    if kind is reals.Exponential:
        return _LogGamma(size, 1.0, 1 / parameters[0])
    if kind is reals.Beta:
        return _LogitBeta(size, *parameters)
    if kind is reals.Uniform:
        return _LogitBeta(size, 1.0, 1.0, parameters[0], parameters[1] - parameters[0])
    if kind is reals.LogNormal:
        return _LogNormal(distribution)
    if kind in (reals.HalfNormal, reals.HalfCauchy):
        return _Log(distribution)
    if kind is Dirichlet:
        return _LogGammas(size + distribution._event, *parameters)
    if isinstance(distribution, SciPyJoint):
        return _of_joint(distribution)
    if isinstance(distribution, SciPyNumbers) and not distribution._is_discrete:
        return _of_numbers(distribution)
    return Coordinates(distribution)


def _of_joint(distribution: SciPyJoint) -> Coordinates:
    if not distribution.has_density():
        raise TypeError(
            f"mh_reify needs a density, and SciPy has none for {distribution.name}. "
            "Use sample_reify."
        )
    if distribution.name == "dirichlet":
        return _LogGammas(distribution._event, distribution.inner.alpha)
    is_free = distribution.name in _FREE or hasattr(distribution.inner, "logpmf")
    return Coordinates(distribution) if is_free else Rigid(distribution)


def _of_numbers(distribution: SciPyNumbers) -> Coordinates:
    size, plain = distribution._batch, (_MANY if distribution._batch else _ONE).plain
    if distribution.name in ("beta", "gamma") and hasattr(distribution.inner, "dist"):
        shapes, loc, scale = distribution.split()  # These often have a pole.
        *shapes, loc, scale = map(plain, (*shapes, loc, scale))  # type: ignore[assignment]
        if distribution.name == "beta":
            return _LogitBeta(size, shapes[0], shapes[1], loc, scale)
        return _LogGamma(size, shapes[0], scale, loc)
    low, high = map(plain, distribution.ends())
    if np.isfinite(low).all() and np.isfinite(high).all():
        return _Logit(distribution, low, high - low)
    if np.isfinite(low).all() and np.isinf(high).all():
        return _Log(distribution, low)
    if np.isinf(low).all() and np.isfinite(high).all():
        return _Log(distribution, high, -1.0)
    return Coordinates(distribution)
