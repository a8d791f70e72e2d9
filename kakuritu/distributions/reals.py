"""Distributions of real numbers."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from kakuritu.distributions.data import Array
from kakuritu.distributions.light import NUMBERS, Light, log_gammas, times_log, times_logs
from kakuritu.distributions.parameters import POSITIVE, parameter
from kakuritu.errors import brief

LEAST, NEARLY_ONE = sys.float_info.min, math.nextafter(1, 0)

_INF, _FLOATS = math.inf, frozenset({float})
_HALF_LOG_TAU, _LOG_2 = math.log(math.tau) / 2, math.log(2)
_probit = NormalDist().inv_cdf


class Real(Light):
    __slots__ = ()

    def draw(self, rng: np.random.Generator) -> Any:
        if self._batch:
            return self._draw(rng, self._batch, *self._parameters())
        return float(self._draw(rng, None, *self.key[1]))

    def log_prob(self, value: Any) -> Any:
        if self._batch or type(value) not in NUMBERS:
            return super().log_prob(value)
        return self._log_density(value, *self.key[1])

    def _keep(self, name: str, *parameters: Any) -> None:
        """Store the checked parameters, and the shape that any arrays among them give."""
        self.key = name, parameters
        self._batch = () if _FLOATS.issuperset(map(type, parameters)) else self._find_batch()

    _draw: Callable[..., Any]  # Takes a generator, a size and the parameters.
    _log_density: Callable[..., float]  # Takes one number, and the parameters.


class _Positive(Real):
    __slots__ = ()

    _range = "finite numbers from 0"

    def _is_in_range(self, x: Array) -> Array:
        return (x >= 0) & (x < _INF)


class Normal(Real):
    """The normal distribution, by its mean and standard deviation.

    >>> round(Normal(0, 1).log_prob(0), 4)
    -0.9189
    >>> Normal([0, 1], 1).log_prob([0, 0]).round(4).tolist()
    [-0.9189, -1.4189]
    """

    __slots__ = ()

    def __init__(self, mean: Any = 0.0, sd: Any = 1.0) -> None:
        if type(mean) in NUMBERS and type(sd) in NUMBERS and -1e308 < mean < 1e308 > sd > 0:
            self.key, self._batch = ("Normal", (mean + 0.0, sd + 0.0)), ()  # The commonest call.
            return
        mean, sd = parameter(mean, "Normal's mean"), parameter(sd, "Normal's sd", POSITIVE)
        self._keep("Normal", mean, sd)

    def draw(self, rng: np.random.Generator) -> Any:
        if self._batch:
            return rng.normal(*self._parameters(), self._batch)  # type: ignore[call-overload]
        mean, sd = self.key[1]
        return mean + sd * rng.standard_normal()

    def _quantile(self, u: float) -> Any:
        mean, sd = self.key[1]
        return mean + sd * _probit(u)

    def log_prob(self, value: Any) -> Any:
        if self._batch or type(value) not in NUMBERS:
            return super().log_prob(value)
        mean, sd = self.key[1]
        z = (value - mean) / sd
        return -0.5 * z * z - math.log(sd) - _HALF_LOG_TAU

    def _log_probs(self, x: Array, mean: Any, sd: Any) -> Array:
        return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - _HALF_LOG_TAU

    def _log_likelihood(self, x: Array) -> float:
        mean, sd = self._parameters()
        if type(sd) is not float:
            return super()._log_likelihood(x)
        z = (x - mean) / sd  # Saves four passes over the data.
        return -0.5 * float(np.vdot(z, z)) - int(x.size) * (math.log(sd) + _HALF_LOG_TAU)

    def _log_likelihood_of_list(self, values: Sequence[float]) -> float:
        mean, sd = self.key[1]
        z: float = math.dist(values, (mean,) * len(values)) / sd  # Saves a call for each value.
        return -0.5 * z * z - len(values) * (math.log(sd) + _HALF_LOG_TAU)


class StudentT(Real):
    """Student's t with `df` degrees of freedom: like a normal distribution, with heavier tails.

    >>> round(StudentT(1).log_prob(0), 4)
    -1.1447
    """

    __slots__ = ()

    def __init__(self, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        df, loc = parameter(df, "StudentT's df", POSITIVE), parameter(loc, "StudentT's loc")
        scale = parameter(scale, "StudentT's scale", POSITIVE)
        self._keep("StudentT", df, loc, scale)

    def _draw(self, rng: np.random.Generator, size: Any, df: Any, loc: Any, scale: Any) -> Any:
        return loc + scale * np.clip(rng.standard_t(df, size), -1e300, 1e300)

    def _log_density(self, value: float, df: float, loc: float, scale: float) -> float:
        spread = _log_one_plus_square((value - loc) / scale / math.sqrt(df))
        return _log_peak_of_t(df) - math.log(scale) - (df + 1) / 2 * spread

    def _log_probs(self, x: Array, df: Any, loc: Any, scale: Any) -> Array:
        peak = _log_peak_of_t(df) if type(df) is float else np.vectorize(_log_peak_of_t, "d")(df)
        spread = _log_one_plus_squares((x - loc) / scale / np.sqrt(df))
        return peak - np.log(scale) - (df + 1) / 2 * spread


def _log_peak_of_t(df: float) -> float:
    if df > 1e4:  # The difference below would lose its digits.
        return -_HALF_LOG_TAU - 0.25 / df
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2


def _log_one_plus_square(z: float) -> float:
    return math.log1p(z * z) if -1e150 < z < 1e150 else 2 * math.log(abs(z))


def _log_one_plus_squares(z: Array) -> Array:
    found = np.log1p(z * z)
    return found if np.isfinite(found).all() else np.logaddexp(0, 2 * np.log(np.abs(z)))


class Uniform(Real):
    """A real number between `low` and `high`.

    >>> Uniform(0, 1).log_prob(2)
    -inf
    """

    __slots__ = ()

    def __init__(self, low: Any = 0.0, high: Any = 1.0) -> None:
        low, high = parameter(low, "Uniform's low"), parameter(high, "Uniform's high")
        self._keep("Uniform", low, high)
        if not (np.less(*self._parameters()).all() if self._batch else low < high):
            raise ValueError(
                f"Uniform's low must be below its high, not {brief(low)} and {brief(high)}."
            )

    def draw(self, rng: np.random.Generator) -> Any:
        low, high = self._parameters() if self._batch else self.key[1]
        return low + (high - low) * rng.random(self._batch or None)

    def _quantile(self, u: float) -> Any:
        low, high = self.key[1]
        return low + (high - low) * u

    def _log_density(self, value: float, low: float, high: float) -> float:
        return -math.log(high - low) if low <= value <= high else -_INF

    def _log_probs(self, x: Array, low: Any, high: Any) -> Array:
        return np.where((low <= x) & (x <= high), -np.log(high - low), -_INF)


class Exponential(_Positive):
    """The wait for an event that happens at this `rate`. Its mean is `1 / rate`.

    >>> Exponential(1).log_prob(2)
    -2.0
    """

    __slots__ = ()

    def __init__(self, rate: Any = 1.0) -> None:
        rate = parameter(rate, "Exponential's rate", POSITIVE)
        self._keep("Exponential", rate)

    def draw(self, rng: np.random.Generator) -> Any:
        (rate,) = self._parameters() if self._batch else self.key[1]
        return rng.standard_exponential(self._batch or None) / rate

    def _quantile(self, u: float) -> Any:
        return -math.log(u) / self.key[1][0]

    def _log_density(self, value: float, rate: float) -> float:
        return math.log(rate) - rate * value if value >= 0 else -_INF

    def _log_probs(self, x: Array, rate: Any) -> Array:
        return np.where(x >= 0, np.log(rate) - rate * x, -_INF)


class Gamma(_Positive):
    """The gamma distribution, by shape and scale as in NumPy. Its mean is `shape * scale`.

    >>> Gamma(2, scale=1).log_prob(1)
    -1.0
    """

    __slots__ = ()

    def __init__(self, shape: Any, scale: Any = 1.0) -> None:
        shape = parameter(shape, "Gamma's shape", POSITIVE)
        scale = parameter(scale, "Gamma's scale", POSITIVE)
        self._keep("Gamma", shape, scale)

    def draw(self, rng: np.random.Generator) -> Any:
        if self._batch:
            shape, scale = self._parameters()
            return np.maximum(rng.gamma(shape, scale, self._batch), LEAST)
        return max(float(rng.gamma(*self.key[1])), LEAST)  # A small shape can round to zero.

    def _log_density(self, value: float, shape: float, scale: float) -> float:
        if not 0 <= value < _INF:
            return -_INF
        constant = math.lgamma(shape) + shape * math.log(scale)
        return times_log(shape - 1, value) - value / scale - constant

    def _log_probs(self, x: Array, shape: Any, scale: Any) -> Array:
        found = times_logs(shape - 1, x) - x / scale - log_gammas(shape) - shape * np.log(scale)
        return np.where(self._is_in_range(x), found, -_INF)


class LogNormal(_Positive):
    """A positive number whose logarithm is `Normal(mu, sigma)`.

    >>> round(LogNormal(0, 1).log_prob(1), 4)
    -0.9189
    """

    __slots__ = ()

    def __init__(self, mu: Any = 0.0, sigma: Any = 1.0) -> None:
        mu, sigma = parameter(mu, "LogNormal's mu"), parameter(sigma, "LogNormal's sigma", POSITIVE)
        self._keep("LogNormal", mu, sigma)

    def _draw(self, rng: np.random.Generator, size: Any, mu: Any, sigma: Any) -> Any:
        return np.exp(np.clip(rng.normal(mu, sigma, size), -708, 709))

    def _quantile(self, u: float) -> Any:
        mu, sigma = self.key[1]
        return math.exp(min(max(mu + sigma * _probit(u), -708), 709))

    def _log_density(self, value: float, mu: float, sigma: float) -> float:
        if not value > 0:
            return -_INF
        z = (math.log(value) - mu) / sigma
        return -0.5 * z * z - math.log(sigma) - math.log(value) - _HALF_LOG_TAU

    def _log_probs(self, x: Array, mu: Any, sigma: Any) -> Array:
        logs = np.log(x)
        found = -0.5 * ((logs - mu) / sigma) ** 2 - np.log(sigma) - logs - _HALF_LOG_TAU
        return np.where(x > 0, found, -_INF)


class HalfNormal(_Positive):
    """The size of a draw from `Normal(0, scale)`: a prior for a standard deviation.

    >>> round(HalfNormal(1).log_prob(0), 4)
    -0.2258
    """

    __slots__ = ()

    def __init__(self, scale: Any = 1.0) -> None:
        scale = parameter(scale, "HalfNormal's scale", POSITIVE)
        self._keep("HalfNormal", scale)

    def _draw(self, rng: np.random.Generator, size: Any, scale: Any) -> Any:
        return abs(rng.standard_normal(size)) * scale

    def _quantile(self, u: float) -> Any:
        return -_probit(u / 2) * self.key[1][0]

    def _log_density(self, value: float, scale: float) -> float:
        z = value / scale
        return _LOG_2 - 0.5 * z * z - math.log(scale) - _HALF_LOG_TAU if value >= 0 else -_INF

    def _log_probs(self, x: Array, scale: Any) -> Array:
        found = _LOG_2 - 0.5 * (x / scale) ** 2 - np.log(scale) - _HALF_LOG_TAU
        return np.where(x >= 0, found, -_INF)


class HalfCauchy(_Positive):
    """A positive number with the median `scale`, and a very heavy tail.

    >>> round(HalfCauchy(1).log_prob(1), 4)
    -1.1447
    """

    __slots__ = ()

    def __init__(self, scale: Any = 1.0) -> None:
        scale = parameter(scale, "HalfCauchy's scale", POSITIVE)
        self._keep("HalfCauchy", scale)

    def _draw(self, rng: np.random.Generator, size: Any, scale: Any) -> Any:
        return abs(rng.standard_cauchy(size)) * scale

    def _quantile(self, u: float) -> Any:
        return math.tan(u * math.pi / 2) * self.key[1][0]

    def _log_density(self, value: float, scale: float) -> float:
        spread = _log_one_plus_square(value / scale)
        return math.log(2 / math.pi) - math.log(scale) - spread if value >= 0 else -_INF

    def _log_probs(self, x: Array, scale: Any) -> Array:
        found = math.log(2 / math.pi) - np.log(scale) - _log_one_plus_squares(x / scale)
        return np.where(x >= 0, found, -_INF)


class Beta(Real):
    """A probability, after `a - 1` successes and `b - 1` failures.

    >>> Beta(1, 1).log_prob(0.25)
    0.0
    """

    __slots__ = ()

    _range = "numbers from 0 to 1"

    def __init__(self, a: Any, b: Any) -> None:
        a, b = parameter(a, "Beta's a", POSITIVE), parameter(b, "Beta's b", POSITIVE)
        self._keep("Beta", a, b)

    def draw(self, rng: np.random.Generator) -> Any:
        if self._batch:
            a, b = self._parameters()
            return np.clip(rng.beta(a, b, self._batch), LEAST, NEARLY_ONE)
        return min(max(float(rng.beta(*self.key[1])), LEAST), NEARLY_ONE)

    def _log_density(self, value: float, a: float, b: float) -> float:
        if not 0 <= value <= 1:
            return -_INF
        constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return constant + times_log(a - 1, value) + times_log(b - 1, 1 - value)

    def _log_probs(self, x: Array, a: Any, b: Any) -> Array:
        constant = log_gammas(a + b) - log_gammas(a) - log_gammas(b)
        found = constant + times_logs(a - 1, x) + times_logs(b - 1, 1 - x)
        return np.where(self._is_in_range(x), found, -_INF)

    def _is_in_range(self, x: Array) -> Array:
        return (x >= 0) & (x <= 1)
