"""Distributions that cost next to nothing to make, and the protocol that they follow."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterable, Sequence
from statistics import NormalDist
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

T_co = TypeVar("T_co", covariant=True)

_INF = math.inf
_HALF_LOG_TAU = math.log(math.tau) / 2
_probit = NormalDist().inv_cdf
_NUMBER = (float, int)
_LEAST, _NEARLY_ONE = sys.float_info.min, math.nextafter(1, 0)


class Distribution(Protocol[T_co]):
    """What `sample` and `observe` take: any object with these two methods.

    One over whole numbers can also have `support`, the pair of its least and greatest values. Exact
    inference can then enumerate it. If the greatest is `math.inf`, it also needs `log_tail(k)`, the
    logarithm of the probability of a value above `k`.

    >>> import math
    >>> class Laplace:
    ...     def draw(self, rng):
    ...         return rng.laplace()
    ...     def log_prob(self, value):
    ...         return -abs(value) - math.log(2)
    >>> exact_reify(lambda: observe(Laplace(), 0.0)).evidence
    0.5
    """

    def draw(self, rng: np.random.Generator) -> T_co:
        """One value, using no randomness but `rng`."""

    def log_prob(self, value: Any) -> float:
        """The logarithm of the density or probability, and -inf outside the support."""


class Light:
    """A distribution of the library's own. `key` is its name and its parameters."""

    __slots__ = ("key",)

    scalar = True  # Observing an array means observing each of its items.
    support: Any = None
    _quantile: Any = None  # Turns a uniform number into a draw, in order, if that is cheap.
    key: tuple[str, Any]

    def log_prob(self, value: Any) -> float:
        raise NotImplementedError

    def _log_prob_all(self, values: Sequence[float]) -> float:
        return sum(map(self.log_prob, values))

    def __repr__(self) -> str:
        return f"{self.key[0]}({', '.join(map(repr, self.key[1]))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Light) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


def _real(value: Any, what: str, least: float = -sys.float_info.max, most: float = _INF) -> float:
    if isinstance(value, _NUMBER) and least <= value < most:
        return float(value)
    if isinstance(value, str) or not hasattr(value, "__float__") or np.ndim(value):
        raise TypeError(f"{what} must be one number, not {value!r}.")
    number = float(value)
    if not (math.isfinite(number) and least <= number <= most):
        needed = {_LEAST: "finite and above 0", 0: "finite and not negative"}.get(least, "finite")
        raise ValueError(f"{what} must be {'from 0 to 1' if most == 1 else needed}, not {value!r}.")
    return number


def _times_log(a: float, x: float) -> float:
    """`a * log(x)`, with its limit at x = 0."""
    return a * math.log(x) if x else -a * _INF if a else 0.0


class Normal(Light):
    """The normal distribution, by its mean and standard deviation.

    >>> round(Normal(0, 1).log_prob(0), 4)
    -0.9189
    """

    __slots__ = ()

    def __init__(self, mean: float = 0.0, sd: float = 1.0) -> None:
        self.key = "Normal", (_real(mean, "Normal's mean"), _real(sd, "Normal's sd", _LEAST))

    def draw(self, rng: np.random.Generator) -> float:
        mean, sd = self.key[1]
        return mean + sd * rng.standard_normal()  # type: ignore[no-any-return]

    def _quantile(self, u: float) -> Any:
        mean, sd = self.key[1]
        return mean + sd * _probit(u)

    def log_prob(self, value: float) -> float:
        mean, sd = self.key[1]
        z: float = (value - mean) / sd
        return -0.5 * z * z - math.log(sd) - _HALF_LOG_TAU

    def _log_prob_all(self, values: Sequence[float]) -> float:
        mean, sd = self.key[1]
        z: float = math.dist(values, (mean,) * len(values)) / sd  # Saves a call for each value.
        return -0.5 * z * z - len(values) * (math.log(sd) + _HALF_LOG_TAU)


class Uniform(Light):
    """A real number between `low` and `high`.

    >>> Uniform(0, 1).log_prob(2)
    -inf
    """

    __slots__ = ()

    def __init__(self, low: float = 0.0, high: float = 1.0) -> None:
        self.key = "Uniform", (_real(low, "Uniform's low"), _real(high, "Uniform's high"))
        if not low < high:
            raise ValueError(f"Uniform's low must be below its high, not {low!r} and {high!r}.")

    def draw(self, rng: np.random.Generator) -> float:
        return self._quantile(rng.random())  # type: ignore[no-any-return]

    def _quantile(self, u: float) -> Any:
        low, high = self.key[1]
        return low + (high - low) * u

    def log_prob(self, value: float) -> float:
        low, high = self.key[1]
        return -math.log(high - low) if low <= value <= high else -_INF


class Exponential(Light):
    """The wait for an event that happens at this `rate`. Its mean is `1 / rate`.

    >>> Exponential(1).log_prob(2)
    -2.0
    """

    __slots__ = ()

    def __init__(self, rate: float = 1.0) -> None:
        self.key = "Exponential", (_real(rate, "Exponential's rate", _LEAST),)

    def draw(self, rng: np.random.Generator) -> float:
        return rng.standard_exponential() / self.key[1][0]  # type: ignore[no-any-return]

    def _quantile(self, u: float) -> Any:
        return -math.log(u) / self.key[1][0]

    def log_prob(self, value: float) -> float:
        rate: float = self.key[1][0]
        return math.log(rate) - rate * value if value >= 0 else -_INF


class Gamma(Light):
    """The gamma distribution, by shape and scale as in NumPy. Its mean is `shape * scale`.

    >>> Gamma(2, scale=1).log_prob(1)
    -1.0
    """

    __slots__ = ()

    def __init__(self, shape: float, scale: float = 1.0) -> None:
        shape, scale = _real(shape, "Gamma's shape", _LEAST), _real(scale, "Gamma's scale", _LEAST)
        self.key = "Gamma", (shape, scale)

    def draw(self, rng: np.random.Generator) -> float:
        return max(float(rng.gamma(*self.key[1])), _LEAST)  # A small shape can round to zero.

    def log_prob(self, value: float) -> float:
        shape, scale = self.key[1]
        if not 0 <= value < _INF:
            return -_INF
        constant: float = math.lgamma(shape) + shape * math.log(scale)
        return _times_log(shape - 1, value) - float(value / scale) - constant


class Beta(Light):
    """A probability, after `a - 1` successes and `b - 1` failures.

    >>> Beta(1, 1).log_prob(0.25)
    0.0
    """

    __slots__ = ()

    def __init__(self, a: float, b: float) -> None:
        self.key = "Beta", (_real(a, "Beta's a", _LEAST), _real(b, "Beta's b", _LEAST))

    def draw(self, rng: np.random.Generator) -> float:
        return min(max(float(rng.beta(*self.key[1])), _LEAST), _NEARLY_ONE)

    def log_prob(self, value: float) -> float:
        a, b = self.key[1]
        if not 0 <= value <= 1:
            return -_INF
        constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return constant + _times_log(a - 1, value) + _times_log(b - 1, 1 - value)


class Dirichlet(Light):
    """An array of probabilities that sum to 1, one for each of the `concentrations`.

    >>> Dirichlet([1, 1]).log_prob([0.25, 0.75])
    0.0
    """

    __slots__ = ()

    scalar = False

    def __init__(self, concentrations: Iterable[float]) -> None:
        if not isinstance(concentrations, Iterable):
            raise TypeError(f"Dirichlet takes a list of concentrations, not {concentrations!r}.")
        alphas = tuple(_real(x, "A Dirichlet concentration", _LEAST) for x in concentrations)
        if len(alphas) < 2:
            raise ValueError("Dirichlet needs at least two concentrations.")
        self.key = "Dirichlet", (alphas,)

    def draw(self, rng: np.random.Generator) -> NDArray[np.float64]:
        return np.maximum(rng.dirichlet(self.key[1][0]), _LEAST)

    def log_prob(self, value: Iterable[float]) -> float:
        alphas, shares = self.key[1][0], [float(x) for x in value]
        if len(shares) != len(alphas):
            raise ValueError(f"{self!r} gives {len(alphas)} numbers, not {len(shares)}.")
        if min(shares) < 0 or abs(sum(shares) - 1) > 1e-9:
            return -_INF
        terms = (_times_log(a - 1, x) - math.lgamma(a) for a, x in zip(alphas, shares, strict=True))
        return math.lgamma(sum(alphas)) + sum(terms)


class _Count(Light):
    """A distribution over whole numbers from 0, with one peak, near `_mean`."""

    __slots__ = ("_mean", "support")

    _mean: float
    support: tuple[int, float]

    def _log_mass(self, k: int) -> float:
        raise NotImplementedError

    def log_prob(self, value: float) -> float:
        if not 0 <= value <= self.support[1] or value % 1 != 0:
            return -_INF
        return self._log_mass(int(value))

    def log_tail(self, k: int) -> float:
        """The logarithm of the probability of a value above `k`."""
        if k < self._mean - 1:
            return math.log1p(-math.exp(self._log_sum_from(k, -1)))
        return self._log_sum_from(k + 1, 1)

    def _log_sum_from(self, k: int, step: int) -> float:
        """Sum away from the peak, until the terms no longer count."""
        first = self.log_prob(k)
        whole = term = 1.0
        while first > -_INF and term > 1e-17 * whole:
            k += step
            term = math.exp(self.log_prob(k) - first)
            whole += term
        return first + math.log(whole)


class Poisson(_Count):
    """The number of events, when `rate` of them are expected.

    >>> Poisson(2).log_prob(0)
    -2.0
    """

    __slots__ = ()

    def __init__(self, rate: float) -> None:
        self._mean = _real(rate, "Poisson's rate", 0)
        self.key, self.support = ("Poisson", (self._mean,)), (0, _INF if rate else 0)

    def draw(self, rng: np.random.Generator) -> int:
        return int(rng.poisson(self._mean))

    def _log_mass(self, k: int) -> float:
        return _times_log(k, self._mean) - self._mean - math.lgamma(k + 1)


class Binomial(_Count):
    """The number of successes in `n` tries, each with probability `p`.

    >>> Binomial(3, 1).log_prob(3)
    0.0
    """

    __slots__ = ()

    def __init__(self, n: int, p: float) -> None:
        if not hasattr(n, "__index__") or n < 0:
            raise ValueError(f"Binomial's n must be a whole number from 0, not {n!r}.")
        n, p = operator.index(n), _real(p, "Binomial's p", 0, 1)
        self.key, self.support, self._mean = ("Binomial", (n, p)), (0, n), n * p

    def draw(self, rng: np.random.Generator) -> int:
        return int(rng.binomial(*self.key[1]))

    def _log_mass(self, k: int) -> float:
        n, p = self.key[1]
        ways = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        failures = (n - k) * math.log1p(-p) if p < 1 else _times_log(n - k, 0)
        return float(ways + _times_log(k, p) + failures)


class Geometric(_Count):
    """Failures before a success. Samplers draw the far tail of `geometric` from this."""

    __slots__ = ()

    def __init__(self, p: float) -> None:
        self.key, self.support = ("Geometric", (float(p),)), (0, _INF)

    def draw(self, rng: np.random.Generator) -> int:
        return int(rng.standard_exponential() / -math.log1p(-self.key[1][0]))

    def _log_mass(self, k: int) -> float:
        return math.log(self.key[1][0]) + self.log_tail(k - 1)

    def log_tail(self, k: int) -> float:
        return (k + 1) * math.log1p(-self.key[1][0])
