"""How often a sampler that does not warn is within its error bars."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bench.models import events
from bench.report import Report, at_least, at_most
from bench.sections import Options
from kakuritu import mh_reify, rejection_reify, sample_reify

SAMPLES = 1000


def run(options: Options) -> Iterator[Report]:
    seeds = 10 if options.quick else 100
    for sampler in sample_reify, rejection_reify, mh_reify:
        rows, everything = [], []
        for model, truth in (events.EASY | events.HARD).items():
            found = quiet_errors(sampler, model, truth, seeds)
            rows.append([f"`{model.__name__}`", *cells(found, seeds)])
            everything += found
        within, beyond = shares(everything)
        verdicts = *at_least(92).cells(within), *at_most(1).cells(beyond)
        rows.append(["**All**", *cells(everything, seeds * len(rows)), *verdicts])
        columns = ["Model", "Warned %", "Within 2 %", "Beyond 4 %", "RMS, in errors"]
        title = f"`{sampler.__name__}`, {SAMPLES:,} samples, {seeds} seeds"
        yield Report(title, [*columns, "Within 2", "Result", "Beyond 4", "Result"], rows)


def quiet_errors(sampler: Any, model: Callable[[], bool], truth: float, seeds: int) -> list[float]:
    """In standard errors, for each run that gave a table and no warning."""
    found = []
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = sampler(model, SAMPLES, seed=seed, progress=False)
        if table and not caught:
            found.append(abs(table.prob(True) - truth) / max(table.stderr(True), 1e-9))
    return found


def shares(errors: list[float]) -> tuple[float, float]:
    return 100 * np.mean(np.array(errors) <= 2), 100 * np.mean(np.array(errors) > 4)


def cells(errors: list[float], runs: int) -> list[str]:
    warned = f"{100 - 100 * len(errors) / runs:.0f}"
    if not errors:
        return [warned]
    rms = np.sqrt(np.mean(np.square(errors)))
    return [warned, *(f"{share:.1f}" for share in shares(errors)), f"{rms:.2f}"]
