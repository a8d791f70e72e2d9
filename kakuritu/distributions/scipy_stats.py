"""Lets `scipy.stats` distributions follow the `Distribution` protocol, without importing SciPy."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from kakuritu.distributions.light import Light


def adapt(thing: Any) -> Light | None:
    """A frozen, multivariate or new-style distribution, or None for anything else."""
    stats = sys.modules.get("scipy.stats")
    if stats is None or not (hasattr(thing, "logpdf") or hasattr(thing, "logpmf")):
        return None
    if isinstance(thing, type) or getattr(thing, "numargs", None):
        name = getattr(thing, "name", None) or thing.__name__
        raise TypeError(f"scipy.stats.{name} needs its parameters: write {name}(...).")
    if hasattr(thing, "rvs"):
        discrete = isinstance(getattr(thing, "dist", thing), stats.rv_discrete)
    else:
        discrete = any(base.__name__ == "DiscreteDistribution" for base in type(thing).__mro__)
    return _Adapter(thing, discrete)


class _Adapter(Light):
    scalar = False  # SciPy takes whole arrays itself.

    def __init__(self, inner: Any, discrete: bool) -> None:
        self.inner = inner
        self.discrete = discrete
        self.frozen = hasattr(inner, "rvs")

    @property
    def key(self) -> tuple[str, Any]:  # type: ignore[override]
        inner = self.inner
        if hasattr(inner, "args"):
            parameters = (*inner.args, *inner.kwds.values())
            return inner.dist.name, tuple(np.asarray(x).tolist() for x in parameters)
        if self.frozen:
            found = (
                vars(inner)[name] for name in ("mean", "alpha", "n", "p") if name in vars(inner)
            )
            name = getattr(inner, "name", type(inner).__name__)
            return name, tuple(np.asarray(x).tolist() for x in found)
        return type(inner).__name__, (repr(inner),)

    @property
    def support(self) -> tuple[Any, Any] | None:
        if not self.discrete:
            return None
        low, high = self.inner.support()
        if np.ndim(low) or np.ndim(high):
            return None
        if low != low or high != high:
            raise self._invalid()
        family = getattr(self.inner, "dist", self.inner)
        is_shifted = math.isfinite(low) and low % 1
        if is_shifted or (hasattr(family, "xk") and np.any(family.xk % 1)):
            raise TypeError(
                f"{self!r} is discrete, but not over whole numbers. Add the offset to the draw "
                "yourself, or write choice(values, weights)."
            )
        return tuple(int(x) if math.isfinite(x) else float(x) for x in (low, high))  # type: ignore[return-value]

    def draw(self, rng: np.random.Generator) -> Any:
        try:
            value = self.inner.rvs(random_state=rng) if self.frozen else self.inner.sample(rng=rng)
        except ValueError as error:
            raise self._invalid() from error
        value = np.asarray(value)
        if np.isnan(value).any():
            raise self._invalid()
        if value.ndim > 1 and value.shape[0] == 1 and not hasattr(self.inner, "support"):
            value = value[0]  # Some multivariate ones give a batch of one.
        if value.ndim:
            return value
        return int(value) if self.discrete and value % 1 == 0 else value.item()

    def log_prob(self, value: Any) -> float:
        inner = self.inner
        log_prob = inner.logpmf if self.discrete or not hasattr(inner, "logpdf") else inner.logpdf
        shape, width = np.shape(value), getattr(inner, "dim", None)
        if type(inner).__name__ == "dirichlet_frozen":
            if len(shape) != 1:
                raise self._misfit(shape)
            if _off_the_simplex(value):
                return -math.inf  # SciPy would raise.
        with np.errstate(divide="ignore", invalid="ignore"):
            result = log_prob(value)
        # SciPy would broadcast, and so count each datum many times.
        if hasattr(inner, "support") and np.shape(result) != shape:
            raise self._misfit(shape)
        if isinstance(width, int) and width > 1 and shape[-1:] != (width,):
            raise self._misfit(shape)
        return float(np.sum(result))

    def _misfit(self, shape: tuple[int, ...]) -> ValueError:
        return ValueError(f"A value of shape {shape} does not fit the parameters of {self!r}.")

    def log_tail(self, k: int) -> float:
        with np.errstate(divide="ignore"):
            return float(self.inner.logsf(k) if self.frozen else self.inner.logccdf(k))

    def log_head(self, k: int) -> float:
        with np.errstate(divide="ignore"):
            return float(self.inner.logcdf(k))

    def _invalid(self) -> ValueError:
        return ValueError(f"The parameters of {self!r} are not valid.")


def _off_the_simplex(value: Any) -> bool:
    return bool(np.min(value) < 0 or abs(np.sum(value) - 1) > 1e-9)
