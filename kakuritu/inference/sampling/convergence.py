"""Whether Markov chains have mixed: split, rank-normalized R-hat, and the effective sample size.

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC" (Bayesian Analysis, 2021).
Each function takes an array with a row for each chain.
"""

from __future__ import annotations

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

Array = Any


def r_hat(chains: Array) -> float:
    """The worse of that of the values and that of their distances from the median."""
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    return max(_ratio(_scores(halves)), _ratio(_scores(folded)))


def effective_size(chains: Array) -> float:
    """Of the bulk. The autocorrelations are summed while pairs of them are positive and falling."""
    halves = _scores(_halves(chains))
    count, length = halves.shape
    if halves.min() == halves.max():
        return float(halves.size)
    spectrum = np.fft.rfft(halves - halves.mean(1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(0) / length
    within = covariances[0] * length / (length - 1)
    rho = 1 - (within - covariances) / (covariances[0] + halves.mean(1).var(ddof=1))
    rho[0] = 1
    most = max((length - 3) // 2, 0)  # Pairs.
    pairs = rho[0 : 2 * most + 2 : 2] + rho[1 : 2 * most + 2 : 2]
    used = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else most
    last = rho[2 * used] if rho[2 * used] > 0 or pairs[used] >= 0 else 0
    time = 2 * np.minimum.accumulate(pairs[:used]).sum() - 1 + last
    return float(count * length / max(time, 1 / math.log10(count * length)))


def _halves(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _scores(values: Array) -> Array:
    """Each value as the normal score of its rank. Ties share the mean of their ranks."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    twice_the_ranks = 2 * np.cumsum(counts) - counts + 1
    return _quantiles(values.size)[twice_the_ranks - 2][which].reshape(values.shape)


@functools.lru_cache(2)
def _quantiles(size: int) -> Array:
    shares = (np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)
    return np.array(list(map(NormalDist().inv_cdf, shares.tolist())))


def _ratio(halves: Array) -> float:
    length = halves.shape[1]
    between, within = halves.mean(1).var(ddof=1), halves.var(1, ddof=1).mean()
    if within < 1e-20:
        return math.inf if between > 1e-20 else 1.0
    return math.sqrt(between / within + (length - 1) / length)
