"""What the library's own distributions have in common, and the protocol that they follow."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from kakuritu.distributions.data import (
    Array,
    RaggedError,
    as_array,
    axes_of,
    flattened,
    require_same_order,
)
from kakuritu.distributions.parameters import Values, plain
from kakuritu.errors import brief

T_co = TypeVar("T_co", covariant=True)

Shape = tuple[int, ...]

NUMBERS = frozenset({float, int, bool})

_WHAT = "What observe() takes under this distribution"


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
    """A distribution of the library's own. `key` is its name and its parameters.

    Each has its density twice: in `log_prob` for one number, and in `_log_probs` for arrays.
    """

    __slots__ = ("_batch", "key")

    key: tuple[str, Any]
    _batch: Shape  # Of the independent values in one draw.
    _event: Shape = ()  # Of each of them.
    _axes: tuple[int, ...] = (0, 0, 0)  # How many axes of each parameter belong to one value.

    support: Any = None
    _range = "finite numbers"  # The values that some parameters could give.
    _quantile: Any = None  # Turns a uniform number into a draw, in order, if that is cheap.
    _is_discrete = False

    def log_prob(self, value: Any) -> Any:
        """For an array, an array: one entry for each independent value."""
        with np.errstate(all="ignore"):
            found = self._log_probs(as_array(value, "The value"), *self._parameters())
        return found if np.ndim(found) else float(found)

    def _log_probs(self, x: Array, *parameters: Any, **_: Any) -> Array:
        raise NotImplementedError

    def _is_in_range(self, x: Array) -> Array:
        return np.isfinite(x)

    def _compose(self, sample: Callable[[Any], Any]) -> Any:
        """Of a discrete one whose draws are arrays: a draw, from draws of single numbers."""
        drawn = [sample(self._item(index)) for index in np.ndindex(self._batch)]
        return np.array(drawn, int).reshape(self._batch + self._event)

    # Arrays of parameters

    def _parameters(self) -> list[Any]:
        return list(map(plain, self.key[1]))

    def _shapes(self) -> list[Shape]:
        pairs = zip(map(np.shape, self._parameters()), self._axes, strict=False)
        return [shape[: len(shape) - axes] for shape, axes in pairs]

    def _find_batch(self) -> Shape:
        arrays = [x for x in self.key[1] if type(x) is Values]
        if len(arrays) == 1 and not any(self._axes):
            return arrays[0].array.shape  # type: ignore[no-any-return]
        if len(arrays) > 1:
            require_same_order(arrays[0].labels, arrays[1].labels, f"{self.key[0]}'s parameters")
        try:
            return np.broadcast_shapes(*self._shapes())
        except ValueError:
            shapes = " and ".join(str(x.array.shape) for x in arrays)
            raise ValueError(
                f"{self.key[0]}'s parameters have the shapes {shapes}, which do not broadcast."
            ) from None

    def _item(self, index: Shape) -> Light:
        """The distribution of one value of the batch."""
        items = (
            np.broadcast_to(x, self._batch + np.shape(x)[len(shape) :])[index]
            for x, shape in zip(self._parameters(), self._shapes(), strict=True)
        )
        return type(self)(*items)

    def _sized(self, size: Shape) -> Self:
        if not fits(self._batch, size):
            raise ValueError(
                f"size={size} is the shape of the whole draw, as in NumPy, and the parameters of "
                f"{self.key[0]} have the shape {self._batch}. For that many draws of each, write "
                f"size={size + self._batch}."
            )
        sized = copy.copy(self)
        sized._batch = size
        return sized

    # Data

    def _as_data(self, value: Any) -> Array:
        if self._batch or self._event:
            x = as_array(value, _WHAT)
            self._check_fit(x.shape, axes_of(value))
            return x
        try:
            return as_array(value, _WHAT)
        except RaggedError:
            return flattened(value, _WHAT)

    def _check_fit(self, shape: Shape, labels: Sequence[Any]) -> None:
        """Each datum is to count once, so the parameters may be spread over the data, not back."""
        rows = len(shape) - len(self._event)
        if shape[max(rows, 0) :] != self._event or not fits(self._batch, shape[:rows]):
            advice = " A column does not pair with a row: use ravel()." * (
                1 in (*self._batch, *shape) and math.prod(self._batch) == math.prod(shape)
            )
            raise ValueError(
                f"A value of shape {shape} does not fit {self.key[0]}, whose parameters give "
                f"values of shape {self._batch + self._event}.{advice}"
            )
        if labels:
            require_same_order(self._labels(), labels, f"The data and {self.key[0]}'s parameters")

    def _labels(self) -> Sequence[Any]:
        return [axis for x in self.key[1] if type(x) is Values for axis in x.labels]

    def _log_likelihood(self, x: Array) -> float:
        """Of data that fit, and have no gaps. NumPy's warnings are off."""
        return float(self._log_probs(x, *self._parameters()).sum())

    def _log_likelihood_of_list(self, values: Sequence[float]) -> float:
        """A fast path, for a few plain numbers and no arrays of parameters."""
        return float(sum(map(self.log_prob, values)))

    def _log_probs_with_gaps(self, x: Array, gaps: Array) -> Array:
        """0 for a value that is missing."""
        axes = tuple(range(-len(self._event), 0))
        if (gaps.any(axes) != gaps.all(axes)).any():
            raise ValueError(
                f"{self.key[0]} cannot skip a part of a value that is missing, only a whole one."
            )
        return np.where(gaps.all(axes), 0, self._log_probs(x, *self._parameters()))

    def __repr__(self) -> str:
        return f"{self.key[0]}({', '.join(map(brief, self.key[1]))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Light) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __setstate__(self, state: Any) -> None:
        """Those in tables of formats 1 and 2 have no `_batch`."""
        self._batch = ()
        for part in state if isinstance(state, tuple) else [state]:
            for name, value in (part or {}).items():
                setattr(self, name, value)


def fits(part: Shape, whole: Shape) -> bool:
    """Does the one broadcast to the other?"""
    pairs = zip(part[::-1], whole[::-1], strict=False)
    return part == whole or (len(part) <= len(whole) and all(a in (1, b) for a, b in pairs))


def times_log(a: float, x: float) -> float:
    """`a * log(x)`, with its limit at x = 0."""
    return a * math.log(x) if x else -a * math.inf if a else 0.0


def times_logs(a: Array, x: Array) -> Array:
    return np.where(a == 0, 0, a * np.log(x))


def log_gammas(x: Array) -> Array:
    """NumPy has none, and SciPy is slow to import. They must all be above 0."""
    if type(x) is not np.ndarray:
        return math.lgamma(x)
    return np.fromiter(map(math.lgamma, x.ravel().tolist()), float, x.size).reshape(x.shape)
