"""Two models with real-valued variables, and their posteriors in closed form.

The noise is normal in both, because every peer has a fast normal density. A model returns the
tuple of its variables.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kakuritu import observe, sample, uniform
from kakuritu.distributions import Normal

PRIOR_SD = 2.0
NOISE_SD = 1.0

_rng = np.random.default_rng(0)
XS = tuple(np.linspace(-1, 2, 20).tolist())
YS = tuple(1.5 * x - 0.5 + _rng.normal(0, NOISE_SD) for x in XS)
SERIES = tuple(_rng.normal([-0.5] * 12 + [1.0] * 18, NOISE_SD).tolist())


class Posterior(NamedTuple):
    means: NDArray[np.float64]
    sds: NDArray[np.float64]


def residuals(slope: float, intercept: float) -> list[float]:
    return [y - slope * x - intercept for x, y in zip(XS, YS, strict=True)]


def regression() -> tuple[float, float]:
    slope, intercept = sample(Normal(0, PRIOR_SD)), sample(Normal(0, PRIOR_SD))
    observe(Normal(0, NOISE_SD), residuals(slope, intercept))
    return slope, intercept


def regression_posterior() -> Posterior:
    design = np.column_stack([XS, np.ones(len(XS))])
    covariance = np.linalg.inv(design.T @ design / NOISE_SD**2 + np.eye(2) / PRIOR_SD**2)
    return Posterior(covariance @ design.T @ YS / NOISE_SD**2, np.sqrt(covariance.diagonal()))


def change_point() -> tuple[int, float, float]:
    change = 1 + uniform(len(SERIES) - 1)
    before, after = sample(Normal(0, PRIOR_SD)), sample(Normal(0, PRIOR_SD))
    observe(Normal(before, NOISE_SD), SERIES[:change])
    observe(Normal(after, NOISE_SD), SERIES[change:])
    return change, before, after


def change_point_posterior() -> Posterior:
    """A mixture, over the change, of two conjugate normal posteriors."""
    series = np.array(SERIES)
    change = np.arange(1, len(series))
    counts = np.array([change, len(series) - change])
    sums = np.array([series.cumsum()[:-1], series.sum() - series.cumsum()[:-1]])
    variances = 1 / (counts / NOISE_SD**2 + 1 / PRIOR_SD**2)
    levels = variances * sums / NOISE_SD**2
    log_weights = (np.log(variances) + levels**2 / variances).sum(axis=0) / 2
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    means = np.vstack([change, levels]) @ weights
    squares = np.vstack([change**2, levels**2 + variances]) @ weights
    return Posterior(means, np.sqrt(squares - means**2))


MODELS: dict[str, tuple[Callable[[], tuple[float, ...]], Callable[[], Posterior]]] = {
    "regression": (regression, regression_posterior),
    "change_point": (change_point, change_point_posterior),
}
