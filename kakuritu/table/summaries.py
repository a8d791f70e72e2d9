"""Means, variances and quantiles of values with probabilities, also part by part."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from operator import itemgetter, mul
from typing import Any

import numpy as np

from kakuritu.errors import brief
from kakuritu.table import doubts
from kakuritu.table.parts import by_part
from kakuritu.table.sampling import Sampling
from kakuritu.table.weights import Weight, add, divided

_FEW_VALUES = 20
_SECOND = timedelta(seconds=1)
_NOT_NUMBERS = (str, bytes, list, tuple, dict, set, frozenset, type(None))


def expectation(shares: Sequence[Weight], values: Sequence[Any]) -> Any:
    return _by_number(values, lambda column: _mean(shares, column))


def variance(shares: Sequence[Weight], values: Sequence[Any]) -> Any:
    return _by_number(values, lambda column: _variance(shares, column), is_squared=True)


def deviation(shares: Sequence[Weight], values: Sequence[Any]) -> Any:
    return _by_number(values, lambda column: _variance(shares, column) ** 0.5)


def entropy(found: Mapping[Hashable, Weight], evidence: Weight) -> float:
    shares = map(float, divided(found, evidence).values())
    return 0.0 - math.fsum(p * math.log(p) for p in shares if p)


def _by_number(
    values: Sequence[Any], summarize: Callable[[Sequence[Any]], Any], is_squared: bool = False
) -> Any:
    """Summarize each part. Decimals and spans of time go as plain numbers, and are turned back."""

    def of_column(column: Sequence[Any]) -> Any:
        kinds = set(map(type, column))
        if Decimal in kinds and kinds <= {Decimal, int}:
            found = summarize(list(map(Fraction, column)))
            is_exact = type(found) is Fraction
            return Decimal(found.numerator) / found.denominator if is_exact else Decimal(str(found))
        if all(issubclass(kind, timedelta) for kind in kinds):
            if is_squared:
                raise TypeError("Spans of time have no variance in their own unit. Use std().")
            return _SECOND * float(summarize([x / _SECOND for x in column]))
        return summarize(column)

    return by_part(values, of_column)


def _mean(shares: Sequence[Weight], column: Sequence[Any]) -> Any:
    for x in column:
        if isinstance(x, _NOT_NUMBERS) or not hasattr(x, "__rmul__"):
            raise TypeError(
                f"A mean needs numbers, or values that all have the same numeric parts, not "
                f"{brief(x)}. Give the table a function that makes those, or use marginal()."
            )
    _require_one_shape(column)
    return sum(map(mul, shares, column))


def _require_one_shape(column: Sequence[Any]) -> None:
    shapes = {x.shape for x in column if isinstance(x, np.ndarray) and x.ndim}
    if len(shapes) > 1:
        raise ValueError(f"These arrays have different shapes, such as {sorted(shapes)[:2]}.")


def _variance(shares: Sequence[Weight], column: Sequence[Any]) -> Any:
    mean = _mean(shares, column)
    return sum(p * (x - mean) ** 2 for p, x in zip(shares, column, strict=True))


def may_move(shares: Sequence[Weight], values: Sequence[Any], left_out: float, power: int) -> bool:
    """Say whether this unexplored weight may move the mean, or at a power of 2 the variance."""
    floats, moves = np.array(list(map(float, shares))), []

    def judge(column: Sequence[Any]) -> float:
        for each in _as_rows(column):
            each = each if power == 1 else (each - floats @ each) ** power
            shift, scale = doubts.shift_of_mean(floats, each, left_out)
            moves.append(not shift <= doubts.MOVES * scale)
        return 0.0

    with np.errstate(all="ignore"):
        _by_number(values, judge)
    return any(moves)


def _as_rows(column: Sequence[Any]) -> Any:
    """Give an array with a row of the values for each number in them."""
    try:
        return np.array(column, float).reshape(len(column), -1).T
    except (TypeError, OverflowError):  # Nothing can be said of these.
        return np.full((1, len(column)), math.nan)


def error_of_mean(
    shares: Sequence[Weight],
    values: Sequence[Any],
    keys: list[Hashable],
    sampling: Sampling | None,
    left_out: float,
) -> Any:
    """Give the error that is due to sampling, and to so much unexplored weight, part by part."""
    floats = list(map(float, shares))

    def error(column: Sequence[Any]) -> Any:
        mean = _mean(floats, column)
        found: Any = np.zeros(np.shape(mean))
        if left_out:
            with np.errstate(all="ignore"):
                shifts = [
                    doubts.shift_of_mean(np.array(floats), x, left_out)[0] for x in _as_rows(column)
                ]
            found += np.reshape(shifts, found.shape)
        if sampling is not None:
            away = [x - mean for x in column]
            rest = _mean(floats, away)  # What rounding has left, which far from 0 may be much.
            deviations = {key: x - rest for key, x in zip(keys, away, strict=True)}
            sums = [sum(p * deviations[key] for key, p in part.items()) for part in sampling.parts]
            found = found + sampling.spread(
                sums, reach(np.array(floats), np.array(column, float), sampling)
            )
        return found if np.ndim(found) else float(found)

    return _by_number(values, error)


def reach(shares: Any, values: Any, sampling: Sampling) -> Any:
    """How far from the mean one more path might lie. `values` has a row for each of the shares."""
    shares = shares.reshape(-1, *[1] * (values.ndim - 1))
    with np.errstate(under="ignore", over="ignore"):
        heaviest = values[shares.argmax()]  # Measured from there, a large offset costs no digits.
        offset = (shares * (values - heaviest)).sum(0)
        mean, away = heaviest + offset, abs(values - heaviest - offset)
        # Among many values, one that has hardly any weight says nothing of where a path may come.
        is_few = len(np.unique(values)) <= _FEW_VALUES
        trust = 1 if is_few else np.minimum(shares / (sampling.one_path or 1), 1)
        found = np.maximum((trust * away).max(0), (shares * away**2).sum(0) ** 0.5)
    is_constant = found <= 1e-15 * abs(mean)  # As an event is, which was not seen.
    return found + is_constant * (abs(mean) + (mean == 0))


def quantile(shares: Sequence[Weight], values: Sequence[Any], q: float) -> Any:
    enough = q * (1 - 1e-12)  # Rounding must not skip an outcome.

    def of_column(column: Sequence[Any]) -> Any:
        if isinstance(column[0], np.ndarray):
            return of_arrays(column)
        if any(isinstance(x, numbers.Real) and x != x for x in column):
            raise _no_place()
        try:
            ordered = sorted(zip(shares, column, strict=True), key=itemgetter(1))
        except TypeError as error:
            raise TypeError(
                "A quantile needs values that have an order, or that all have the same such parts: "
                f"{error}. Pick those with marginal(), map() or given()."
            ) from None
        below: Weight = 0
        for share, x in ordered if q < 1 else ():
            below = add(below, share)
            if below >= enough:
                return x
        return ordered[-1][1]

    def of_arrays(column: Sequence[Any]) -> Any:
        _require_one_shape(column)
        stack = np.array(column)
        if (stack != stack).any():
            raise _no_place()
        order = np.argsort(stack, 0)
        passed = (np.array(shares, float)[order].cumsum(0) < enough).sum(0, keepdims=True)
        last = np.minimum(passed if q < 1 else passed + len(stack), len(stack) - 1)
        return np.take_along_axis(stack, np.take_along_axis(order, last, 0), 0)[0]

    has_order = dataclasses.is_dataclass(values[0]) and "__lt__" in vars(type(values[0]))
    return of_column(values) if has_order else by_part(values, of_column)


def _no_place() -> ValueError:
    return ValueError("NaN has no place in the order. Drop it first, with given().")
