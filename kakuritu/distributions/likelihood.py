"""The log likelihood of data, under any distribution that `observe` takes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kakuritu.distributions import data, scipy_stats
from kakuritu.distributions.data import Array
from kakuritu.distributions.light import NUMBERS, Light
from kakuritu.errors import brief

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
    elif is_short_list(value) and _is_scalar(distribution):
        result = distribution._log_likelihood_of_list(value)
    else:
        result = _under_ours(distribution, value, skips)
    if result < math.inf:
        return result
    datum = brief(value)
    if isinstance(distribution, Light):
        x, logs, _ = _examine(distribution, value)
        if (logs == -math.inf).any():
            return -math.inf  # One datum is impossible, whatever another's density.
        datum = _describe(x, ~(logs < math.inf), value)
    if result != result:
        raise ValueError(f"{brief(distribution)} has no density at {datum}. Check its parameters.")
    raise ValueError(
        f"{brief(distribution)} has an infinite density at {datum}, which cannot be a "
        "weight. Observe an interval, or move the value off the edge of the support."
    )


def is_short_list(value: Any) -> bool:
    """Of plain numbers, with no gap."""
    if type(value) not in (list, tuple) or len(value) > _SHORT:
        return False
    return NUMBERS.issuperset(map(type, value)) and not math.isnan(sum(value))


def _is_scalar(distribution: Light) -> bool:
    return not (distribution._batch or distribution._event or hasattr(distribution, "inner"))


def _under_ours(distribution: Light, value: Any, skips: bool) -> float:
    if skips and data.is_gap(value):
        return 0.0
    x = distribution._as_data(value)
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


def _examine(distribution: Light, value: Any) -> tuple[Array, Array, Array]:
    """The data, the log density of each, and which of them no parameters could give."""
    x = distribution._as_data(value)
    with np.errstate(all="ignore"):
        is_seen = ~np.isnan(x).any(tuple(range(-len(distribution._event), 0)))
        never = ~np.asarray(distribution._is_in_range(x)) & is_seen
        logs = distribution._log_probs(x, *distribution._parameters())
    return x, np.where(never, -math.inf, np.where(is_seen, logs, 0)), never


def _describe(x: Array, flags: Array, value: Any) -> str:
    datum = x[flags][0].tolist() if flags.ndim and flags.any() else value
    return f"{brief(datum)}{data.position(flags)}"


def culprit(observations: list[tuple[Light, Any]]) -> tuple[str, bool] | None:
    """The datum of the first that fails most in them all. And could any parameters give it?"""
    (x, logs, never), *others = (_examine(*each) for each in observations)
    counts = sum((other[1] == -math.inf for other in others if other[1].shape == logs.shape), 1)
    counts = np.asarray(counts * (never if never.any() else logs == -math.inf))
    if not counts.any():
        return None
    return _describe(x, counts == counts.max(), observations[0][1]), not never.any()
