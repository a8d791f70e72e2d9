"""What is worth showing of a table: its likeliest outcomes, or a summary of many numbers."""

from __future__ import annotations

import math
from collections.abc import Hashable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kakuritu.table import weights
from kakuritu.table.parts import leaves_of
from kakuritu.table.sampling import Sampling
from kakuritu.table.summaries import reach
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight

Array: TypeAlias = NDArray[np.float64]

MAX_ROWS = 20
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

# Exact types, because a subclass could run any code when it is compared or converted.
_WHOLE = frozenset({int, *(np.dtype(code).type for code in np.typecodes["AllInteger"])})
_REAL = frozenset({float, Fraction, Decimal, weights.Wide, np.half, np.single, np.double})
NUMBERS = _WHOLE | _REAL
_SUMMABLE = NUMBERS | {bool, np.bool_}


class Contents(NamedTuple):
    """All that a table holds."""

    tally: Tally
    evidence: Weight
    unexplored: Weight
    sampling: Sampling | None
    failures: Any  # What can explain an empty one, if anything.


class Row(NamedTuple):
    value: Any
    probability: Weight
    stderr: float  # NaN if the table was not sampled, or has no estimate of its error.


class Summary(NamedTuple):
    mean: float
    stderr: float  # Of the mean.
    sd: float
    quantiles: list[float]


class Survey:
    """A table that is not empty, as parallel arrays, so that a million outcomes are quick."""

    def __init__(self, table: Contents) -> None:
        self.table = table
        self.sampling = table.sampling
        self.keys: list[Hashable] = list(table.tally.weights)
        self.weights = list(table.tally.weights.values())
        # The table's own copies, which are only read here.
        own = table.tally.outcomes
        self.values: list[Any] = self.keys
        if own:
            self.values = [key if (o := own.get(key)) is None else o.value for key in self.keys]
        self.kinds = set(map(type, self.values))
        self.numeric = self.kinds <= NUMBERS
        self.whole = self.kinds <= _WHOLE
        self.logs = _relative_logs(self.weights)
        shares = np.exp2(np.maximum(self.logs, -900))  # The floor spares all later underflow.
        self.probabilities: Array = shares / shares.sum()

    def likeliest(self, most: int) -> tuple[list[Row], Weight]:
        """That many rows in the order to show them, and the probability of all the others."""
        order = np.argsort(-self.logs, kind="stable")
        kept, rest = order[:most].tolist(), order[most:]
        if self.numeric:
            kept.sort(key=lambda index: _rank(self.values[index]))
        rows = [
            Row(self.values[i], self._share(self.weights[i]), self._error(self.keys[i]))
            for i in kept
        ]
        if not len(rest):
            return rows, 0
        # Not 1 minus the rest, which would round a small remainder away.
        top = rest[0]
        multiple = np.exp2(np.maximum(self.logs[rest] - self.logs[top], -900)).sum()
        return rows, weights.mul(self._share(self.weights[top]), float(multiple))

    def _share(self, weight: Weight) -> Weight:
        return weights.div(weight, self.table.evidence)

    def _error(self, key: Hashable) -> float:
        return math.nan if self.sampling is None else self.sampling.error(key)

    def columns(self, most: int) -> tuple[dict[str, Array], list[str], int]:
        """Many real outcomes, or the first parts of them, by name. Then the names of the parts
        that are not numbers, and how many parts there are.

        There are none if rows would say more: for few outcomes, whole numbers, or other values.
        """
        if len(self.values) <= MAX_ROWS:
            return {}, [], 0
        parts, size = leaves_of(self.values, most)
        kinds = {name: set(map(type, part)) for name, part in parts.items()}
        columns = {name: as_floats(parts[name]) for name in parts if kinds[name] <= _SUMMABLE}
        finite = all_finite(columns) if columns else None
        reals = (x for name, x in columns.items() if kinds[name] & _REAL)
        if not any(len(np.unique(x[finite])) > MAX_ROWS for x in reals):
            return {}, [], 0
        return columns, [name for name in parts if name not in columns], size

    def of(self, column: list[Any]) -> tuple[Survey, list[int]]:
        """That of one part of the outcomes, and the place in it of each outcome's."""
        tally = Tally()
        keys = list(map(tally.add, self.weights, column))
        sampling = self.sampling and self.sampling.regroup(dict(zip(self.keys, keys, strict=True)))
        places = {key: place for place, key in enumerate(tally.weights)}
        survey = Survey(self.table._replace(tally=tally, sampling=sampling))
        return survey, [places[key] for key in keys]

    def summarize(self, column: Array, among: NDArray[np.bool_]) -> Summary:
        """The column's distribution, given that the outcome is one of `among`."""
        p = np.where(among, self.probabilities, 0)
        total = float(p.sum())
        # In units of a power of two near the greatest, so that no square can overflow.
        unit = math.ldexp(0.5, math.frexp(np.abs(column[among]).max())[1])
        with np.errstate(under="ignore"):
            x = np.where(among, column, 0) / unit
            mean = float((p * x).sum()) / total
            deviations = np.where(among, x - mean, 0)
            sd = math.sqrt(float((p * deviations**2).sum()) / total)
            stderr = self._error_of_sum(deviations, p / total) / total
        order = np.argsort(column[among])
        below = np.cumsum(p[among][order]) / total
        places = np.searchsorted(below, np.array(QUANTILES) * (1 - 1e-12))
        return Summary(mean * unit, stderr * unit, sd * unit, column[among][order[places]].tolist())

    def _error_of_sum(self, deviations: Array, shares: Array) -> float:
        if self.sampling is None:
            return math.nan
        sums = [float((deviations[where] * parts).sum()) for where, parts in self._rounds]
        return float(self.sampling.spread(sums, reach(shares, deviations, self.sampling)))

    @cached_property
    def _rounds(self) -> list[tuple[NDArray[np.intp], Array]]:
        """For each round: which outcomes it found, and what it gave to each."""
        assert self.sampling is not None
        index = {key: position for position, key in enumerate(self.keys)}
        return [
            (np.array([index[key] for key in part], np.intp), np.array(list(part.values()), float))
            for part in self.sampling.parts
        ]


def _relative_logs(all_weights: list[Weight]) -> Array:
    """Binary logarithms, of which the greatest is 0."""
    logs: Array
    if set(map(type, all_weights)) == {float}:
        logs = np.log2(all_weights)
    else:
        parts = list(map(weights.split, all_weights))
        top = max(exponent for _, exponent in parts)
        logs = np.array([math.log2(m) + max(e - top, -(2**62)) for m, e in parts])
    return logs - float(logs.max())


def _rank(number: Any) -> tuple[bool, Any]:
    """A key that puts NaN last, and compares numbers of different types exactly."""
    if type(number) is Decimal and number.is_nan():
        return True, 0
    number = number.item() if isinstance(number, np.generic) else number
    if type(number) is weights.Wide:
        return False, float(number)
    return (True, 0) if number != number else (False, number)


def all_finite(columns: dict[str, Array]) -> NDArray[np.bool_]:
    """For each outcome: are all its parts finite?"""
    return np.asarray(np.isfinite(list(columns.values())).all(axis=0))


def as_floats(numbers: list[Any]) -> Array:
    """NaN stands for a number that no float can hold."""
    try:
        return np.array(numbers, float)
    except (OverflowError, ValueError):
        return np.array([_as_float(number) for number in numbers])


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except (OverflowError, ValueError):
        return math.nan
