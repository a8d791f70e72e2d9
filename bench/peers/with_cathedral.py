"""The models in Cathedral."""

from typing import Any

import numpy as np
from cathedral import (
    Categorical,
    Normal,
    UniformDraw,
    condition,
    flip,
    infer,
    model,
    observe,
    sample,
)

from bench.models.continuous import NOISE_SD, PRIOR_SD, SERIES, residuals
from bench.models.hmm import Hmm, Sightings

CHAIN = Hmm()
START = UniformDraw(list(range(CHAIN.states)))
MOVES = [Categorical([s for _, s in row], [p for p, _ in row]) for row in CHAIN.moves]
CHANGE = UniformDraw(list(range(1, len(SERIES))))


@model
def remainder(bits: int) -> int:
    number = 0
    for _ in range(bits):
        number = 2 * number + flip(0.5)
    return number % 7


@model
def last_state(seen: Sightings) -> int:
    state = None
    for signal in seen:
        state = sample(START if state is None else MOVES[state])
        if signal:
            condition(("L" if flip(CHAIN.left[state]) else "R") == signal)
    return state


def flips(bits: int) -> dict[int, float]:
    return infer(remainder, bits, method="enumerate").histogram()


def hmm(seen: Sightings) -> dict[int, float]:
    return infer(last_state, seen, method="enumerate").histogram()


@model
def regression() -> tuple[float, float]:
    slope, intercept = sample(Normal(0, PRIOR_SD)), sample(Normal(0, PRIOR_SD))
    noise = Normal(0, NOISE_SD)
    for residual in residuals(slope, intercept):
        observe(noise, residual)
    return slope, intercept


@model
def change_point() -> tuple[int, float, float]:
    change = sample(CHANGE)
    before, after = sample(Normal(0, PRIOR_SD)), sample(Normal(0, PRIOR_SD))
    early, late = Normal(before, NOISE_SD), Normal(after, NOISE_SD)
    for time, value in enumerate(SERIES):
        observe(early if time < change else late, value)
    return change, before, after


def draws(method: str, name: str, samples: int, seed: int) -> tuple[Any, Any]:
    """The outcomes, and their weights. Its defaults would resample, and burn in for longer."""
    chosen = {"regression": regression, "change_point": change_point}[name]
    options = {"burn_in": samples // 10} if method == "mh" else {"resample": False}
    result = infer(chosen, method=method, num_samples=samples, seed=seed, **options)
    return result.samples, None if method == "mh" else np.exp(result.info.log_weights)
