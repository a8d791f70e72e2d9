"""Distributions of whole numbers from 0."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from kakuritu.distributions.data import Array
from kakuritu.distributions.light import NUMBERS, Light, log_gammas, times_log, times_logs
from kakuritu.distributions.parameters import NOT_NEGATIVE, SHARE, parameter, probabilities, whole

_INF = math.inf
_MOST_EXACT = 1000  # Tries. The Fractions for more would have thousands of digits.
_MAX_RATE = 1e18  # NumPy draws no more than fits in 64 bits.


@functools.lru_cache(64)
def _exactly(weights: tuple[Fraction, ...], tries: int) -> list[Fraction]:
    """List the exact probability of each value.

    For one try, those are the weights, normalized. Otherwise the weights are the probabilities of
    a miss and of a hit, and the values are the numbers of hits.
    """
    if tries == 1:
        return [Fraction(weight) / sum(weights) for weight in weights]
    miss, hit = weights
    return [math.comb(tries, k) * hit**k * miss ** (tries - k) for k in range(tries + 1)]


class Count(Light):
    """`support` is None for an array of them. If that is endless, it has one peak, near `_mean`."""

    __slots__ = ("_exact", "_mean", "support")

    _mean: float
    _exact: tuple[Any, ...]  # Set only if it has Fractions: their weights, and a number of tries.
    _is_discrete = True
    _range = "whole numbers from 0"

    def _log_mass(self, k: int) -> float:
        raise NotImplementedError

    def _log_masses(self, k: Array, *parameters: Any, **_: Any) -> Array:
        """Of whole numbers from 0."""
        raise NotImplementedError

    def _weights(self) -> Sequence[float] | None:
        """Of all its values, if they are its parameters."""
        return None

    def _fractions(self) -> Sequence[Fraction] | None:
        """List the probabilities of all its values, if it was given Fractions. See `_exact`."""
        exact = getattr(self, "_exact", None)
        return exact and _exactly(*exact)

    def log_prob(self, value: Any) -> Any:
        if self._batch or type(value) not in NUMBERS:
            return super().log_prob(value)
        if not 0 <= value <= self.support[1] or value % 1 != 0:
            return -_INF
        return self._log_mass(int(value))

    def _log_probs(self, x: Array, *parameters: Any) -> Array:
        is_valid = self._is_in_range(x)
        return np.where(is_valid, self._log_masses(np.where(is_valid, x, 0), *parameters), -_INF)

    def _is_in_range(self, x: Array) -> Array:
        return (x >= 0) & (x % 1 == 0)

    def log_tail(self, k: int) -> float:
        """The logarithm of the probability of a value above `k`."""
        if k < self._mean - 1:
            return math.log1p(-math.exp(self._log_sum_from(k, -1)))
        return self._log_sum_from(k + 1, 1)

    def _log_sum_from(self, k: int, step: int) -> float:
        """Sum away from the peak, until the terms no longer count."""
        first: float = self.log_prob(k)
        whole = term = 1.0
        while first > -_INF and term > 1e-17 * whole:
            k += step
            term = math.exp(self.log_prob(k) - first)
            whole += term
        return first + math.log(whole)


class Bernoulli(Count):
    """1 with probability `p`, and otherwise 0. True and False can be observed too.

    >>> dict(exact_reify(lambda: sample(Bernoulli(0.25))))
    {0: 0.75, 1: 0.25}
    """

    __slots__ = ()

    _range = "0 and 1"

    def __init__(self, p: Any = 0.5) -> None:
        if type(p) is Fraction:
            self._exact = (1 - p, p), 1
        self._mean = p = parameter(p, "Bernoulli's p", SHARE)
        self.key = "Bernoulli", (p,)
        self._batch, self.support = ((), (0, 1)) if type(p) is float else (self._find_batch(), None)

    def draw(self, rng: np.random.Generator) -> Any:
        return rng.binomial(1, self._parameters()[0], self._batch or None)

    def _weights(self) -> Sequence[float]:
        return 1 - self._mean, self._mean

    def _log_mass(self, k: int) -> float:
        return math.log1p(-self._mean) if not k and self._mean < 1 else times_log(1, k * self._mean)

    def _log_masses(self, k: Array, *parameters: Any) -> Array:
        return np.where(k, np.log(parameters[0]), np.log1p(-parameters[0]))

    def _is_in_range(self, x: Array) -> Array:
        return (x == 0) | (x == 1)


class Categorical(Count):
    """One of `0, 1, ...`, by the weights `p`, which are normalized along their last axis.

    >>> dict(exact_reify(lambda: sample(Categorical([1, 0, 3]))))
    {0: 0.25, 2: 0.75}
    """

    __slots__ = ()

    _axes = (1,)

    def __init__(self, p: Any) -> None:
        if type(p) in (list, tuple) and {Fraction} <= set(map(type, p)) <= {Fraction, int}:
            self._exact = tuple(p), 1
        p = probabilities(p, "Categorical's p")
        if p.array.ndim == len(p.labels) == 1 and list(p.labels[0]) != list(range(p.array.size)):
            raise TypeError(
                "Categorical gives the positions 0, 1, ..., and this Series has other labels. "
                "Pass it to dist() or observe() as it is, or pass its .to_numpy() here."
            )
        self.key, self._batch = ("Categorical", (p,)), p.array.shape[:-1]
        p.labels = p.labels[:-1]
        self.support = None if self._batch else (0, len(p.array) - 1)

    def draw(self, rng: np.random.Generator) -> Any:
        ends = self._parameters()[0].cumsum(-1)
        drawn = (ends <= rng.random((*self._batch, 1)) * ends[..., -1:]).sum(-1)
        return drawn if self._batch else int(drawn)

    def _weights(self) -> Sequence[float]:
        return self._parameters()[0].tolist()  # type: ignore[no-any-return]

    def _log_mass(self, k: int) -> float:
        return times_log(1, self._parameters()[0][k])

    def _log_masses(self, k: Array, p: Any) -> Array:
        shape, count = np.broadcast_shapes(k.shape, p.shape[:-1]), p.shape[-1]
        index = np.broadcast_to(np.minimum(k, count - 1).astype(int), shape)[..., None]
        chosen = np.take_along_axis(np.broadcast_to(p, (*shape, count)), index, -1)[..., 0]
        return np.where(k < count, np.log(chosen), -_INF)

    def log_tail(self, k: int) -> float:
        return times_log(1, self._parameters()[0][max(k + 1, 0) :].sum())


class Poisson(Count):
    """The number of events, when `rate` of them are expected.

    >>> Poisson(2).log_prob(0)
    -2.0
    """

    __slots__ = ()

    def __init__(self, rate: Any) -> None:
        self._mean = rate = parameter(rate, "Poisson's rate", NOT_NEGATIVE)
        self.key = "Poisson", (rate,)
        if type(rate) is float:
            self._batch, self.support = (), (0, _INF if rate else 0)
        else:
            self._batch, self.support = self._find_batch(), None

    def draw(self, rng: np.random.Generator) -> Any:
        rate = self._parameters()[0] if self._batch else self._mean
        if (np.max(rate, initial=0) if self._batch else rate) < _MAX_RATE:
            return rng.poisson(rate, self._batch or None)
        if self._batch:
            raise ValueError(
                f"An array cannot hold draws from Poisson, with a rate of {_MAX_RATE}."
            )
        return int(rate) + round(math.sqrt(rate) * rng.standard_normal())  # No skew is left.

    def _log_mass(self, k: int) -> float:
        return times_log(k, self._mean) - self._mean - math.lgamma(k + 1)

    def _log_masses(self, k: Array, *parameters: Any) -> Array:
        return times_logs(k, parameters[0]) - parameters[0] - log_gammas(k + 1)


class Binomial(Count):
    """The number of successes in `n` tries, each with probability `p`.

    >>> Binomial(3, 1).log_prob(3)
    0.0
    """

    __slots__ = ()

    def __init__(self, n: Any, p: Any) -> None:
        n = whole(n, "Binomial's n")
        if type(p) is Fraction and type(n) is int and n <= _MOST_EXACT:
            self._exact = (1 - p, p), n
        p = parameter(p, "Binomial's p", SHARE)
        self.key = "Binomial", (n, p)
        if type(n) is int and type(p) is float:
            self._batch, self.support, self._mean = (), (0, n), n * p
        else:
            self._batch, self.support = self._find_batch(), None

    def draw(self, rng: np.random.Generator) -> Any:
        if not self._batch:
            return int(rng.binomial(*self.key[1]))
        n, p = self._parameters()
        return rng.binomial(np.asarray(n, int), p, self._batch)

    def _log_mass(self, k: int) -> float:
        n, p = self.key[1]
        ways = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        failures = (n - k) * math.log1p(-p) if p < 1 else times_log(n - k, 0)
        return float(ways + times_log(k, p) + failures)

    def _log_masses(self, k: Array, n: Any, p: Any) -> Array:
        left = np.maximum(n - k, 0)
        ways = log_gammas(n + 1) - log_gammas(k + 1) - log_gammas(left + 1)
        failures = np.where(left == 0, 0, left * np.log1p(-p))
        return np.where(k <= n, ways + times_logs(k, p) + failures, -_INF)


class Geometric(Count):
    """Failures before a success. Samplers draw the far tail of `geometric` from this."""

    __slots__ = ()

    def __init__(self, p: float) -> None:
        self.key, self._batch, self.support = ("Geometric", (float(p),)), (), (0, _INF)

    def draw(self, rng: np.random.Generator) -> int:
        return int(rng.standard_exponential() / -math.log1p(-self.key[1][0]))

    def _log_mass(self, k: int) -> float:
        return math.log(self.key[1][0]) + self.log_tail(k - 1)

    def log_tail(self, k: int) -> float:
        return (k + 1) * math.log1p(-self.key[1][0])
