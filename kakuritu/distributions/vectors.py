"""Distributions of vectors. Further axes, of parameters or of data, come before a vector's own."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kakuritu.distributions.counts import Binomial
from kakuritu.distributions.data import Array
from kakuritu.distributions.light import Light, Shape, log_gammas, times_logs
from kakuritu.distributions.parameters import POSITIVE, Values, probabilities, vector, whole
from kakuritu.distributions.reals import LEAST

_ROUNDING = 1e-6  # Data in single precision sum to 1 no more nearly.


class _Vector(Light):
    __slots__ = ()

    @property
    def _event(self) -> Shape:  # type: ignore[override]
        return (np.shape(self._parameters()[-1])[-1],)

    def log_prob(self, value: Any) -> Any:
        value = list(value) if hasattr(value, "__next__") else value
        if np.shape(value)[-1:] != self._event:
            self._check_fit(np.shape(value), ())
        return super().log_prob(value)


class Dirichlet(_Vector):
    """An array of probabilities that sum to 1, one for each of the `concentrations`.

    >>> Dirichlet([1, 1]).log_prob([0.25, 0.75])
    0.0
    """

    __slots__ = ()

    _axes = (1,)
    _range = "shares that sum to 1"

    def __init__(self, concentrations: Any) -> None:
        found = vector(concentrations, "Dirichlet's concentrations", POSITIVE)
        self.key, self._batch = ("Dirichlet", (found,)), found.array.shape[:-1]

    def __setstate__(self, state: Any) -> None:
        """Tables of formats 1 and 2 have its concentrations as a tuple."""
        super().__setstate__(state)
        if type(self.key[1][0]) is tuple:
            self.key = "Dirichlet", (Values(np.array(self.key[1][0])),)

    def draw(self, rng: np.random.Generator) -> Any:
        if not self._batch:
            shares = rng.dirichlet(self._parameters()[0])
            return np.maximum(shares / shares.sum(), LEAST)  # So that a lone share is exactly 1.
        drawn = [self._item(index).draw(rng) for index in np.ndindex(self._batch)]  # type: ignore[attr-defined]
        return np.reshape(drawn, self._batch + self._event)

    def _log_probs(self, x: Array, alphas: Any) -> Array:
        terms = times_logs(alphas - 1, x) - log_gammas(alphas)
        return np.where(self._is_in_range(x), log_gammas(alphas.sum(-1)) + terms.sum(-1), -math.inf)

    def _is_in_range(self, x: Array) -> Array:
        return (x.min(-1) >= 0) & (abs(x.sum(-1) - 1) <= _ROUNDING)


class Multinomial(_Vector):
    """How many of `n` tries fall into each class, by the weights `p`, which are normalized.

    >>> round(exact_reify(lambda: sample(Multinomial(2, [1, 1]))[0]).prob(1), 6)
    0.5
    """

    __slots__ = ()

    _axes = (0, 1)
    _is_discrete = True
    _range = "whole numbers from 0"

    def __init__(self, n: Any, p: Any) -> None:
        self.key = "Multinomial", (whole(n, "Multinomial's n"), probabilities(p, "Multinomial's p"))
        self._batch = self._find_batch()

    def draw(self, rng: np.random.Generator) -> Any:
        n, p = self._parameters()
        return rng.multinomial(np.asarray(n, int), p, self._batch or None)

    def _compose(self, sample: Callable[[Any], Any]) -> Any:
        if self._batch:
            return super()._compose(sample)
        (left, p), counts = self._parameters(), []
        for share, rest in zip(p.tolist(), p[::-1].cumsum()[::-1].tolist(), strict=True):
            counts.append(sample(Binomial(left, min(share / rest, 1))) if left and share else 0)
            left -= counts[-1]
        return np.array(counts)

    def _log_probs(self, x: Array, n: Any, p: Any) -> Array:
        is_valid = self._is_in_range(x)
        x = np.where(is_valid[..., None], x, 0)
        found = log_gammas(n + 1) + (times_logs(x, p) - log_gammas(x + 1)).sum(-1)
        return np.where(is_valid & (x.sum(-1) == n), found, -math.inf)

    def _is_in_range(self, x: Array) -> Array:
        return ((x >= 0) & (x % 1 == 0)).all(-1)


class MultivariateNormal(_Vector):
    """A vector of normal numbers, by its mean and its matrix of covariances.

    With `missing="skip"`, the parts of a vector that were seen still count.

    >>> round(MultivariateNormal([0, 0], [[1, 0], [0, 1]]).log_prob([0, 0]), 4)
    -1.8379
    """

    __slots__ = ("_root",)

    _axes = (1, 2)

    def __init__(self, mean: Any, cov: Any) -> None:
        mean = vector(mean, "MultivariateNormal's mean")
        cov = vector(cov, "MultivariateNormal's cov")
        size, matrix = mean.array.shape[-1], cov.array
        if matrix.shape[-2:] != (size, size):
            raise ValueError(
                f"MultivariateNormal's mean has {size} numbers, so its cov must have the shape "
                f"{size, size}, not {matrix.shape}. For independent numbers, use Normal."
            )
        self.key = "MultivariateNormal", (mean, cov)
        self._batch = self._find_batch()
        try:
            if np.abs(matrix - matrix.swapaxes(-1, -2)).max() > 1e-6 * np.abs(matrix).max():
                raise np.linalg.LinAlgError
            self._root = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError(
                "MultivariateNormal's cov must be symmetric and positive definite. If rounding "
                "has spoiled that, add a little to its diagonal."
            ) from None

    def draw(self, rng: np.random.Generator) -> Any:
        noise = rng.standard_normal((*self._batch, *self._event, 1))
        return self._parameters()[0] + (self._root @ noise)[..., 0]

    def _log_probs(self, x: Array, *parameters: Any) -> Array:
        return _log_normal(x - parameters[0], self._root)

    def _is_in_range(self, x: Array) -> Array:
        return np.isfinite(x).all(-1)

    def _log_probs_with_gaps(self, x: Array, gaps: Array) -> Array:
        """Each missing part becomes a standard normal 0 that nothing depends on."""
        mean, cov = self._parameters()
        cov = np.where(gaps[..., None] | gaps[..., None, :], np.eye(self._event[0]), cov)
        found = _log_normal(np.where(gaps, 0, x - mean), np.linalg.cholesky(cov))
        return found + gaps.sum(-1) * math.log(math.tau) / 2


def _log_normal(deviations: Array, root: Array) -> Array:
    size = root.shape[-1]
    if root.ndim == 2:  # One solution serves all the rows.
        z = np.linalg.solve(root, deviations.reshape(-1, size).T).T.reshape(deviations.shape)
    else:
        z = np.linalg.solve(root, deviations[..., None])[..., 0]
    volume = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(-1)
    found = -0.5 * (z * z).sum(-1) - volume - size * math.log(math.tau) / 2
    return np.where(np.isinf(deviations).any(-1), -math.inf, found)
