"""What real data cost: an observation of an array, one of a number, and a particle filter."""

import math
import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bench import checks
from bench.report import Report, against_first, at_most
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import exact_reify, observe, particle_filter, sample
from kakuritu.distributions import Normal

FILTER = "`particle_filter`"


def run(options: Options) -> Iterator[Report]:
    rounds = 1 if options.quick else 7
    yield regression(100 if options.quick else 1000, rounds)
    yield tracking(20 if options.quick else 100, 1000, rounds)


def regression(calls: int, rounds: int) -> Report:
    rng = np.random.default_rng(0)
    x, beta = rng.normal(size=(400, 4)), np.ones(4)
    y = rng.normal(x @ beta, 2)
    known = -calls * (((y - x @ beta) ** 2).sum() / 8 + len(y) * math.log(2 * math.tau**0.5))

    def entry(name: str, once: Callable[[], None]) -> Entry:
        work = partial(exact_reify, lambda: len([once() for _ in range(calls)]), progress=False)
        return Entry(name, work, lambda table: checks.close(table.log_evidence, known))

    entries = [
        entry("Residuals, under one `Normal`", lambda: observe(Normal(0, 2), y - x @ beta)),
        entry("`observe(Normal(x @ beta, 2), y)`", lambda: observe(Normal(x @ beta, 2), y)),
    ]
    try:
        from scipy import stats

        entries.append(entry("The same, by SciPy", lambda: observe(stats.norm(x @ beta, 2), y)))
    except ImportError:
        entries.append(Entry("The same, by SciPy", None, print))
    title = f"{calls:,} observations of 400 rows"
    return against_first(title, entries, race(entries, rounds), {})


def tracking(steps: int, particles: int, rounds: int) -> Report:
    rng = np.random.default_rng(0)
    track = (rng.normal(size=steps).cumsum() + rng.normal(size=steps)).tolist()
    mean, variance = 0.0, 0.0
    for seen in track:  # Kalman's filter.
        variance = (variance + 1) / (variance + 2)
        mean += variance * (seen - mean)

    def bare() -> float:
        generator, places = random.Random(0), [0.0] * particles
        for seen in track:
            places = [generator.gauss(place, 1) for place in places]
            weights = [math.exp(-0.5 * (seen - place) ** 2) for place in places]
            places = generator.choices(places, weights, k=particles)
        return sum(places) / particles

    def step(place: float, seen: float) -> float:
        place = sample(Normal(place, 1))
        observe(Normal(place, 1), seen)
        return place

    def ours() -> Any:
        for table in particle_filter(step, float, track, particles, seed=0):
            last = table
        return last.expectation()

    def check(found: float) -> None:
        checks.same_weights({"mean": found}, {"mean": mean}, 0.2)

    entries = [Entry("Bare Python, with `random`", bare, check), Entry(FILTER, ours, check)]
    title = f"A random walk seen with noise: {steps} steps of {particles:,} particles"
    return against_first(title, entries, race(entries, rounds), {FILTER: at_most(7)})
