"""Posteriors that are hard for a random walk. Each is given as a model, and as a log density."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kakuritu import observe, sample
from kakuritu.distributions import Exponential, Normal


class Posterior(NamedTuple):
    model: Callable[[], Any]  # Returns the parameters.
    log_density: Callable[[Any], float]
    means: Any
    sds: Any


def _conjugate(x: Any, y: Any, prior_sd: float, noise: float) -> tuple[Any, Any, float]:
    """The coefficients' means and variances, and the log evidence but for a constant."""
    covariance = np.linalg.inv(x.T @ x / noise**2 + np.eye(x.shape[1]) / prior_sd**2)
    mean = covariance @ x.T @ y / noise**2
    misfit = np.sum((y - x @ mean) ** 2) / noise**2 + mean @ mean / prior_sd**2
    log_evidence = (np.linalg.slogdet(covariance)[1] - misfit) / 2 - len(y) * math.log(noise)
    return mean, np.diag(covariance), log_evidence


def _mixed(means: Any, variances: Any, logs: Any) -> tuple[Any, Any]:
    weights = np.exp(logs - logs.max())
    mean = np.average(means, 0, weights)
    return mean, np.sqrt(np.average(variances + (means - mean) ** 2, 0, weights))


def correlated(size: int) -> Posterior:
    """A regression on 100 rows, whose predictors have correlations of 0.9."""
    rng = np.random.default_rng(size)
    x = 0.9**0.5 * rng.normal(size=(100, 1)) + 0.1**0.5 * rng.normal(size=(100, size))
    y = x @ rng.normal(size=size) + rng.normal(size=100)
    prior, noise = Normal(0, 10), Normal(0, 1)

    def model() -> Any:
        beta = np.array([sample(prior) for _ in range(size)])
        observe(noise, y - x @ beta)
        return beta

    def log_density(beta: Any) -> float:
        misses = y - x @ beta
        return -(misses @ misses + beta @ beta / 100) / 2

    mean, variance, _ = _conjugate(x, y, 10, 1)
    return Posterior(model, log_density, mean, variance**0.5)


def raw_regression() -> Posterior:
    """Wages, by age in years, a degree and their product. Nothing is centred or scaled."""
    rng = np.random.default_rng(1)
    degree, age = rng.random(300) < 0.4, rng.normal(45, 8, 300)
    x = np.c_[np.ones(300), degree, age, degree * age]
    y = x @ [20, -15, 0.6, 0.7] + rng.normal(0, 9, 300)

    def model() -> Any:
        beta = np.array([sample(Normal(0, 100)) for _ in range(4)])
        noise = sample(Exponential(0.1))
        observe(Normal(0, noise), y - x @ beta)
        return np.append(beta, noise)

    def log_density(point: Any) -> float:
        beta, noise = point[:4], point[4]
        if noise <= 0:
            return -math.inf
        misses = (y - x @ beta) / noise
        return -(misses @ misses + beta @ beta / 1e4) / 2 - 300 * math.log(noise) - noise / 10

    grid = np.linspace(6, 13, 200)
    means, variances, logs = map(
        np.array, zip(*(_conjugate(x, y, 100, s) for s in grid), strict=True)
    )
    moments = _mixed(np.c_[means, grid], np.c_[variances, 0 * grid], logs - grid / 10)
    return Posterior(model, log_density, *moments)


def eight_schools() -> Posterior:
    """Rubin's data (1981), not centred. The spread of the schools has an exponential prior."""
    effects = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    errors = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
    unit = Normal()

    def model() -> Any:
        mean, spread = sample(Normal(0, 5)), sample(Exponential(0.2))
        offsets = np.array([sample(unit) for _ in effects])
        observe(unit, (effects - mean - spread * offsets) / errors)
        return np.append(offsets, [mean, spread])

    def log_density(point: Any) -> float:
        offsets, mean, spread = point[:8], point[8], point[9]
        if spread <= 0:
            return -math.inf
        misses = (effects - mean - spread * offsets) / errors
        return -(misses @ misses + offsets @ offsets + mean**2 / 25) / 2 - spread / 5

    grid, found = np.arange(0.025, 60, 0.05), []
    for spread in grid:  # Given that, the rest is a regression with priors of sd 1.
        x = np.c_[spread * np.eye(8), np.full(8, 5)] / errors[:, None]
        found.append(_conjugate(x, effects / errors, 1, 1))
    means, variances, logs = map(np.array, zip(*found, strict=True))
    scale = np.append(np.ones(8), 5)
    moments = _mixed(
        np.c_[means * scale, grid], np.c_[variances * scale**2, 0 * grid], logs - grid / 5
    )
    return Posterior(model, log_density, *moments)
