"""The log likelihood of data, under any distribution that `observe` takes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kakuritu.distributions import data, scipy_stats
from kakuritu.distributions.data import Array
from kakuritu.distributions.light import NUMBERS, Light
from kakuritu.errors import brief

_WHAT = "What observe() takes under this distribution"
_SHORT = 64  # A list that is not worth making an array of.


def as_distribution(thing: Any) -> Any:
    """The thing as a `Distribution`, or None if it is not one."""
    if isinstance(thing, Light):
        return thing
    if hasattr(thing, "draw") and hasattr(thing, "log_prob"):
        if isinstance(thing, type):
            raise TypeError(f"{thing.__name__} needs its parameters: write {thing.__name__}(...).")
        return thing
    return scipy_stats.adapt(thing)


def log_likelihood(distribution: Any, value: Any, skips: bool) -> float:
    """With errors for the results that no weight can stand for."""
    if not isinstance(distribution, Light):
        result = _under_users(distribution, value, skips)
    elif _is_short_list(distribution, value):
        result = distribution._log_likelihood_of_list(value)
    else:
        result = _under_ours(distribution, value, skips)
    if result < math.inf:
        return result
    if isinstance(distribution, Light) and culprit(distribution, value):
        return -math.inf  # One datum is impossible, whatever another's density.
    if result != result:
        raise ValueError(
            f"{brief(distribution)} has no density at {brief(value)}. Check its parameters."
        )
    raise ValueError(
        f"{brief(distribution)} has an infinite density at {brief(value)}, which cannot be a "
        "weight. Observe an interval, or move the value off the edge of the support."
    )


def _is_short_list(distribution: Light, value: Any) -> bool:
    if type(value) not in (list, tuple) or distribution._batch or distribution._event:
        return False
    is_plain = NUMBERS.issuperset(map(type, value)) and not math.isnan(sum(value))
    return is_plain and len(value) <= _SHORT and not hasattr(distribution, "inner")


def _as_data(distribution: Light, value: Any) -> Array:
    if distribution._batch or distribution._event:
        x = data.as_array(value, _WHAT)
        distribution._check_fit(x.shape, data.labels_of(value))
        return x
    try:
        return data.as_array(value, _WHAT)
    except data.RaggedError:
        return data.flattened(value, _WHAT)


def _under_ours(distribution: Light, value: Any, skips: bool) -> float:
    if skips and data.is_gap(value):
        return 0.0
    x = _as_data(distribution, value)
    gaps = np.isnan(x)
    with np.errstate(all="ignore"):
        if not gaps.any():
            return distribution._log_likelihood(x)
        if not skips:
            raise data.gap_error(value, data.position(gaps))
        return float(distribution._log_probs_with_gaps(x, gaps).sum())


def _under_users(distribution: Any, value: Any, skips: bool) -> float:
    """The value may be anything, and is passed whole. None may be one of its values."""
    if skips and data.is_gap(value):
        return 0.0
    if hasattr(value, "__next__"):
        raise TypeError("observe() cannot take an iterator, which a run would use up. Use list().")
    if value is not None and type(value) is not int and data.has_gap(value):
        if data.is_gap(value):
            raise data.gap_error(value)
        if skips or not isinstance(value, list | tuple) or all(x is not None for x in value):
            raise ValueError(
                f"observe() was given {brief(value)}, with NaN or another missing part, and passes "
                'it whole to a distribution of your own. Observe each item, with missing="skip".'
            )
    if isinstance(value, np.floating):
        value = float(value)
    return float(distribution.log_prob(value))


def culprit(distribution: Light, value: Any) -> tuple[str, bool] | None:
    """A datum that it cannot give, if any. And could it give that with any other parameters?"""
    x = _as_data(distribution, value)
    with np.errstate(all="ignore"):
        is_seen = ~np.isnan(x).any(tuple(range(-len(distribution._event), 0)))
        never = ~np.asarray(distribution._is_in_range(x)) & is_seen
        logs = distribution._log_probs(x, *distribution._parameters())
    wrong = never if never.any() else (logs == -math.inf) & is_seen
    if not wrong.any():
        return None
    datum = x[wrong][0].tolist() if wrong.ndim else value
    return f"{brief(datum)}{data.position(wrong)}", not never.any()
