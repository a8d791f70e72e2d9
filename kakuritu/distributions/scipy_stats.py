"""Lets `scipy.stats` distributions follow the `Distribution` protocol, without importing SciPy."""

from __future__ import annotations

import copy
import math
import sys
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from kakuritu.distributions.data import Array, as_array, axes_of, position
from kakuritu.distributions.light import NUMBERS, Light, Shape
from kakuritu.distributions.vectors import Multinomial
from kakuritu.errors import brief

_TAKE_ROWS = ("multivariate_normal", "multivariate_t", "multinomial", "dirichlet_multinomial")
_GIVE_A_BATCH = ("dirichlet", "multinomial", "multivariate_hypergeom", "vonmises_fisher")

_WIDE = (np.dtype(float), np.dtype(int))

_shapes: weakref.WeakKeyDictionary[Any, Shape] = weakref.WeakKeyDictionary()  # Of draws.


def adapt(thing: Any) -> Light | None:
    """A frozen, multivariate or new-style distribution, or None for anything else."""
    stats = sys.modules.get("scipy.stats")
    if stats is None or not any(hasattr(thing, name) for name in ("logpdf", "logpmf", "rvs")):
        return None
    family = type(thing).__name__
    if isinstance(thing, type) or getattr(thing, "numargs", None) or family.endswith("_gen"):
        name = getattr(thing, "name", None) or getattr(thing, "__name__", family[:-4])
        if getattr(thing, "numargs", True):
            raise TypeError(f"scipy.stats.{name} needs its parameters: write {name}(...).")
    if not hasattr(thing, "support"):
        return SciPyJoint(thing)
    if hasattr(thing, "rvs"):
        is_discrete = isinstance(getattr(thing, "dist", thing), stats.rv_discrete)
    else:
        is_discrete = any(base.__name__ == "DiscreteDistribution" for base in type(thing).__mro__)
    return SciPyNumbers(thing, is_discrete)


def _widened(inner: Any) -> Any:
    """SciPy computes in the type of its parameters, and reads what is under a mask."""
    given = *inner.args, *inner.kwds.values()
    if all(type(x) in NUMBERS or (type(x) is np.ndarray and x.dtype in _WIDE) for x in given):
        return inner

    def widen(x: Any) -> Any:
        array = as_array(x, f"A parameter of {inner.dist.name}")
        if np.isnan(array).any():
            raise ValueError(
                f"A parameter of {inner.dist.name} is NaN or another gap{position(np.isnan(array))}"
                ". If data are missing, drop their rows first."
            )
        return array.astype(int) if np.asarray(x).dtype.kind in "iu" else array

    wide = copy.copy(inner)
    wide.args, wide.kwds = (
        tuple(map(widen, inner.args)),
        {n: widen(x) for n, x in inner.kwds.items()},
    )
    return wide


class _SciPy(Light):
    inner: Any
    name: str

    def _parameters(self) -> list[Any]:
        return []

    def _checked(self, draw: Callable[[], Any]) -> Array:
        try:
            value = np.asarray(draw())
        except ValueError as error:
            raise self._invalid() from error
        if np.isnan(value).any():
            raise self._invalid()
        return value

    def _invalid(self) -> ValueError:
        return ValueError(f"The parameters of {self!r} are not valid.")

    def _refuse(self, reason: str) -> TypeError:
        return TypeError(f"scipy.stats.{self.name} {reason}")


class SciPyNumbers(_SciPy):
    """Of one number, or with arrays of parameters, of independent ones."""

    def __init__(self, inner: Any, is_discrete: bool) -> None:
        self.inner, self._is_discrete = inner, is_discrete
        self.is_frozen = hasattr(inner, "rvs")
        self._given_labels: list[Any] = []
        if hasattr(inner, "kwds"):
            self._given_labels = [
                axis for x in (*inner.args, *inner.kwds.values()) for axis in axes_of(x)
            ]
            self.inner = _widened(inner)
        self.name = getattr(getattr(inner, "dist", inner), "name", None) or type(inner).__name__
        self._batch = np.broadcast_shapes(*map(np.shape, self._given()))

    def __repr__(self) -> str:
        return super().__repr__() if self.is_frozen else brief(self.inner)

    def _labels(self) -> list[Any]:
        return self._given_labels

    def _given(self) -> list[Any]:
        inner = self.inner
        if not self.is_frozen:
            return list(inner.support())
        given = [*getattr(inner, "args", ()), *getattr(inner, "kwds", {}).values()]
        return [inner.support()[0]] if self.name == "poisson_binom" else given

    @cached_property
    def key(self) -> tuple[str, Any]:  # type: ignore[override]
        inner = self.inner
        if not self.is_frozen:
            return self.name, (repr(inner),)
        given = *getattr(inner, "args", ()), *getattr(inner, "kwds", {}).values()
        return self.name, tuple(np.asarray(x).tolist() for x in given)

    def split(self) -> tuple[tuple[Any, ...], Any, Any]:
        """Of a frozen one: its shape parameters, its `loc` and its `scale`."""
        inner = self.inner
        return inner.dist._parse_args(*inner.args, **inner.kwds)  # type: ignore[no-any-return]

    def ends(self) -> tuple[Any, Any]:
        """Between which its draws lie. SciPy wraps those of two circular ones into one turn."""
        if self.name in ("vonmises", "wrapcauchy") and hasattr(self.inner, "dist"):
            _, loc, scale = self.split()
            if np.any(scale != 1) or (self.name == "wrapcauchy" and np.any(loc)):
                raise self._refuse(
                    "wraps its draws into one turn, so with this loc or scale they do not follow "
                    "its own density. Shift or scale the draw yourself."
                )
            if self.name == "vonmises":
                return -math.pi, math.pi
        return self.inner.support()  # type: ignore[no-any-return]

    @cached_property
    def support(self) -> tuple[Any, Any] | None:
        if not self._is_discrete or self._batch:
            return None
        low, high = self.inner.support()
        if low != low or high != high:
            raise self._invalid()
        family = getattr(self.inner, "dist", self.inner)
        loc = self.split()[1] if family is not self.inner else low if math.isfinite(low) else 0
        if loc % 1 or (hasattr(family, "xk") and np.any(family.xk % 1)):
            raise self._refuse(
                "is discrete, but here not over whole numbers. Add the offset to the draw "
                "yourself, or write choice(values, weights)."
            )
        return tuple(int(x) if math.isfinite(x) else float(x) for x in (low, high))  # type: ignore[return-value]

    def draw(self, rng: np.random.Generator) -> Any:
        inner, batch = self.inner, self._batch
        if self.is_frozen:
            value = self._checked(lambda: inner.rvs(size=batch or None, random_state=rng))
        else:
            own = np.shape(inner.support()[0])
            if batch[len(batch) - len(own) :] != own:
                raise self._refuse(f"needs a size that ends in the shape of its parameters, {own}.")
            value = self._checked(lambda: inner.sample(batch[: len(batch) - len(own)], rng=rng))
        if self._is_discrete and not (value % 1).any() and (not batch or value.dtype.kind != "f"):
            return value.reshape(batch) if batch else int(value.item())
        return value.reshape(batch) if batch else value.item()

    def _item(self, index: Shape) -> Light:
        inner = self.inner
        if not np.ndim(inner.support()[0]) and not any(map(np.ndim, self._given())):
            return SciPyNumbers(inner, self._is_discrete)
        if not hasattr(inner, "dist") or self.name == "poisson_binom":
            raise self._refuse("with arrays of parameters cannot be taken apart. Write a loop.")

        def item(x: Any) -> Any:
            return np.broadcast_to(x, self._batch)[index]

        named = {name: item(x) for name, x in inner.kwds.items()}
        return SciPyNumbers(inner.dist(*map(item, inner.args), **named), self._is_discrete)

    def _log_probs(self, x: Array, *parameters: Any) -> Array:
        return np.asarray(self.inner.logpmf(x) if self._is_discrete else self.inner.logpdf(x))

    def _is_in_range(self, x: Array) -> Array:
        return np.ones(x.shape, bool)  # With another `loc`, it could give any.

    def log_tail(self, k: int) -> float:
        with np.errstate(divide="ignore"):
            return float(self.inner.logsf(k) if self.is_frozen else self.inner.logccdf(k))

    def log_head(self, k: int) -> float:
        with np.errstate(divide="ignore"):
            return float(self.inner.logcdf(k))


class SciPyJoint(_SciPy):
    """Of a vector or a matrix."""

    def __init__(self, inner: Any) -> None:
        self.inner, self._batch = inner, ()
        self.name = type(inner).__name__.removesuffix("_frozen")
        self._is_discrete = self.name == "multinomial"  # So it can be taken apart.
        if self.name == "normal_inverse_gamma":
            raise self._refuse("has two values at once. Draw from invgamma, and then from norm.")

    @cached_property
    def key(self) -> tuple[str, Any]:  # type: ignore[override]
        own = vars(self.inner)
        found = (own[name] for name in ("mean", "loc", "alpha", "df", "n", "p") if name in own)
        return self.name, tuple(np.asarray(x).tolist() for x in found)

    @property
    def _event(self) -> Shape:  # type: ignore[override]
        inner = self.inner
        if self.name == "gaussian_kde":
            return (inner.d,) if inner.d > 1 else ()
        if self.name == "dirichlet_multinomial":
            return tuple(np.shape(inner.alpha))
        if inner not in _shapes:
            _shapes[inner] = np.shape(self.draw(np.random.default_rng(0)))
        return _shapes[inner]

    def draw(self, rng: np.random.Generator) -> Any:
        inner = self.inner
        if self.name == "gaussian_kde":
            value = inner.resample(1, rng).reshape(self._event)
        elif not hasattr(inner, "rvs"):
            raise self._refuse("can be observed, but SciPy cannot draw from it.")
        else:
            value = self._checked(lambda: inner.rvs(random_state=rng))
        if self.name in _GIVE_A_BATCH and value.ndim > 1 and len(value) == 1:
            value = value[0]
        return value if value.ndim else value.item()

    def _compose(self, sample: Callable[[Any], Any]) -> Any:
        return Multinomial(self.inner.n, self.inner.p)._compose(sample)

    def has_density(self) -> bool:
        return hasattr(self.inner, "logpdf") or hasattr(self.inner, "logpmf")

    def _as_data(self, value: Any) -> Array:
        if not self.has_density():
            raise self._refuse("can be sampled, but SciPy has no density for it.")
        return super()._as_data(value)

    def _log_probs(self, x: Array, *parameters: Any) -> Array:
        event = self._event
        rows = x.shape[: x.ndim - len(event)]
        if self.name in _TAKE_ROWS and len(event) == 1 and np.isfinite(x).all():
            return np.reshape(self._log_prob_of(x), rows)
        found = [np.sum(self._log_prob_of(x[index])) for index in np.ndindex(rows)]
        return np.reshape(found, rows)

    def _log_prob_of(self, x: Array) -> Any:
        """SciPy raises, for some values that it cannot give."""
        inner, name = self.inner, self.name
        if not np.isfinite(x).all() or (name.endswith("wishart") and not np.allclose(x, x.T)):
            return -math.inf
        if name == "multivariate_hypergeom" and not (x % 1).any():
            x = x.astype(int)
        try:
            return inner.logpdf(x) if hasattr(inner, "logpdf") else inner.logpmf(x)
        except (ValueError, TypeError):
            if name in _TAKE_ROWS and x.ndim > len(self._event):
                return [self._log_prob_of(row) for row in x]
            if name == "dirichlet" and x.min() == 0 and abs(x.sum() - 1) < 1e-9:
                return math.inf
            return -math.inf

    def _is_in_range(self, x: Array) -> Array:
        return np.ones(x.shape[: x.ndim - len(self._event)], bool)
