"""The models in FlipPy, whose compiler reads their source."""

import functools
from collections.abc import Callable
from typing import Any

from flippy import condition, draw_from, flip, inference, keep_deterministic, map_observe
from flippy.distributions import Categorical, Normal
from flippy.interpreter import CPSInterpreter

from bench.models import continuous
from bench.models.continuous import NOISE_SD, PRIOR_SD, SERIES
from bench.models.hmm import Hmm, Sightings
from bench.timing import Timed, timed

CHAIN = Hmm()
MOVES = [Categorical([s for _, s in row], probabilities=[p for p, _ in row]) for row in CHAIN.moves]
LEFT = CHAIN.left


def number(bits: int) -> int:
    return 0 if bits == 0 else 2 * number(bits - 1) + flip(0.5)


def remainder(bits: int) -> int:
    return number(bits) % 7


def run(n: int, seen: Sightings) -> int:
    state = draw_from(8) if n == 1 else MOVES[run(n - 1, seen)].sample()
    if seen[n - 1]:
        condition(("L" if flip(LEFT[state]) else "R") == seen[n - 1])
    return state


def _enumerate(method: str, model: Callable[..., int], small: tuple[Any, ...], *args: Any) -> Timed:
    """A small case first, to compile. The algorithm is new each time, or it would reuse results."""
    algorithm = getattr(inference, method)(model)
    algorithm.run(*small)
    return timed(lambda: dict(algorithm.run(*args)))


def flips(method: str, bits: int) -> Timed:
    return _enumerate(method, remainder, (1,), bits)


def hmm(method: str, seen: Sightings) -> Timed:
    return _enumerate(method, run, (2, ("R", "R")), len(seen), tuple(seen))


def total_of(count: int) -> int:
    total = 0
    for _ in range(count):
        total += 1 + draw_from(6)
    return total


def dice(count: int) -> Timed:
    return _enumerate("Enumeration", total_of, (1,), count)


def last_weather(seen: tuple[bool, ...]) -> int:
    wet = flip(0.5)
    for umbrella in seen:
        wet = flip(0.7 if wet else 0.3)
        p = 0.9 if wet else 0.2
        condition(p if umbrella else 1 - p)
    return wet


def weather(seen: list[bool]) -> Timed:
    return _enumerate("Enumeration", last_weather, ((True,),), tuple(seen))


@keep_deterministic
def residuals(slope: float, intercept: float) -> list[float]:
    return continuous.residuals(slope, intercept)


def regression() -> tuple[float, float]:
    slope = Normal(0, PRIOR_SD).sample()
    intercept = Normal(0, PRIOR_SD).sample()
    map_observe(Normal(0, NOISE_SD), residuals(slope, intercept))
    return slope, intercept


def change_point() -> tuple[int, float, float]:
    change = 1 + draw_from(len(SERIES) - 1)
    before = Normal(0, PRIOR_SD).sample()
    after = Normal(0, PRIOR_SD).sample()
    map_observe(Normal(before, NOISE_SD), SERIES[:change])
    map_observe(Normal(after, NOISE_SD), SERIES[change:])
    return change, before, after


@functools.cache
def _compiled(name: str) -> Callable[..., Any]:
    model = {"regression": regression, "change_point": change_point}[name]
    return CPSInterpreter().non_cps_callable_to_cps_callable(model)


def draws(method: str, name: str, samples: int, seed: int) -> tuple[Any, Any]:
    """The outcomes, and their weights."""
    options = {"burn_in": samples // 10} if method == "MetropolisHastings" else {}
    result = getattr(inference, method)(_compiled(name), samples, seed=seed, **options).run()
    return result.support, result.probabilities
