"""A sampler's efficiency: 1 / (mean squared error x seconds), over runs with different seeds."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.report import number
from bench.timing import timed
from kakuritu import sample_reify

_RESAMPLES = 2000
_ROUNDING = 1e-30  # A sampler that exhausts a small tree has no error at all.


@dataclass
class Runs:
    """Each run's time, and its scaled error in each quantity that it estimates."""

    errors: list[Sequence[float]] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def add(self, errors: Sequence[float], seconds: float) -> None:
        self.errors.append(errors)
        self.seconds.append(seconds)

    @property
    def mean_error(self) -> float:
        return float(np.mean(self.errors))

    @property
    def rms_error(self) -> float:
        return math.sqrt(np.mean(np.square(self.errors)))

    @property
    def mean_seconds(self) -> float:
        return float(np.mean(self.seconds))

    @property
    def efficiency(self) -> float:
        return 1 / (max(self.rms_error**2, _ROUNDING) * self.mean_seconds)

    def is_centred(self, slack: float = 0.2) -> bool:
        """Whether each mean error is within five standard errors, and `slack`, of zero.

        The slack is for heavy tails, which a few runs understate. Without this check, a sampler
        that always says 0 would have the respectable squared relative error of 1.
        """
        errors = np.array(self.errors)
        stderr = errors.std(axis=0, ddof=1) / math.sqrt(len(errors))
        return bool(np.all(np.abs(errors.mean(axis=0)) <= 5 * stderr + slack))

    def resampled(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """The efficiencies of bootstrap resamples of the runs."""
        picks = rng.integers(len(self.seconds), size=(_RESAMPLES, len(self.seconds)))
        squares = np.square(self.errors).mean(axis=1)[picks].mean(axis=1)
        return 1 / (np.maximum(squares, _ROUNDING) * np.array(self.seconds)[picks].mean(axis=1))


@dataclass(frozen=True)
class Ratio:
    """With its 90% bootstrap interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{number(self.value)} ({number(self.low)} to {number(self.high)})"


def compare(runs: Runs, baseline: Runs | float) -> Ratio:
    """The efficiency of `runs` over that of other runs, or over one that is known."""
    rng = np.random.default_rng(0)
    ours = runs.resampled(rng)
    if isinstance(baseline, Runs):
        value, spread = runs.efficiency / baseline.efficiency, ours / baseline.resampled(rng)
    else:
        value, spread = runs.efficiency / baseline, ours / baseline
    low, high = np.quantile(spread, [0.05, 0.95])
    return Ratio(value, float(low), float(high))


def estimate_evidence(runs: Runs, model: Callable[[], Any], known: float, **options: Any) -> None:
    """Add one run of `sample_reify`, with its relative error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # The error is measured here.
        evidence, seconds = timed(lambda: sample_reify(model, progress=False, **options).evidence)
    runs.add([evidence / known - 1], seconds)
