"""Error against time on continuous models, beside the samplers of FlipPy and Cathedral."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from bench import checks, peers
from bench.efficiency import Runs, compare
from bench.models.continuous import MODELS
from bench.report import SKIPPED, Report, at_least, duration, number
from bench.sections import Options
from bench.timing import size_for, timed
from kakuritu import Table, mh_reify, sample_reify

# From a number of samples and a seed to the outcomes and their weights.
Sampler = Callable[[int, int], tuple[Any, Any]]

TITLES = {"regression": "Linear regression", "change_point": "A change point"}
TARGET = at_least(3)


def run(options: Options) -> Iterator[Report]:
    budgets, seeds = ((0.02, 0.1), 4) if options.quick else ((0.02, 0.08, 0.32), 20)
    verdicts = []
    for name, title in TITLES.items():
        methods = samplers(name)
        runs = measure(name, {key: s for key, s in methods.items() if s}, budgets, seeds)
        yield errors(f"{title}: error against time, over {seeds} seeds", methods, runs, budgets)
        verdicts += best_against_best(title, {key: each[-1] for key, each in runs.items()})
    yield Report(
        "Each library's best sampler, on the longest runs",
        ["Model", "Peer", "Ours", "Theirs", "Efficiency ratio (90% interval)", "Target", "Result"],
        verdicts,
        "The error is that of each variable's posterior mean, in posterior standard deviations. "
        "So efficiency is the number of independent draws that a second is worth.",
    )


def ours(
    procedure: Callable[..., Table[Any]], name: str, samples: int, seed: int
) -> tuple[Any, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # The shortest chains rightly disagree.
        table = procedure(MODELS[name][0], samples, seed=seed, progress=False)
    return list(table), list(table.values())


def samplers(name: str) -> dict[tuple[str, str], Sampler | None]:
    found: dict[tuple[str, str], Sampler | None] = {
        ("kakuritu", procedure.__name__): partial(ours, procedure, name)
        for procedure in (mh_reify, sample_reify)
    }
    for method in "MetropolisHastings", "LikelihoodWeighting":
        found["FlipPy", method] = peers.bind("flippy", "draws", method, name)
    for method in "mh", "importance":
        found["Cathedral", method] = peers.bind("cathedral", "draws", method, name)
    return found


def measure(
    name: str, methods: dict[tuple[str, str], Sampler], budgets: Sequence[float], seeds: int
) -> dict[tuple[str, str], list[Runs]]:
    known, longest = MODELS[name][1](), budgets[-1]
    sizes = {
        key: size_for(longest, lambda n, sampler=sampler: sampler(n, 0), 100)
        for key, sampler in methods.items()
    }
    runs = {key: [Runs() for _ in budgets] for key in methods}
    for seed in range(seeds):
        for index, budget in enumerate(budgets):
            for key, sampler in methods.items():
                samples = max(10, round(sizes[key] * budget / longest))
                (outcomes, weights), seconds = timed(partial(sampler, samples, seed))
                means = np.average(outcomes, axis=0, weights=weights)
                runs[key][index].add((means - known.means) / known.sds, seconds)
    for key, each in runs.items():
        if not each[-1].is_centred():
            raise checks.WrongAnswer(f"{', '.join(key)}: the means are off in {name}")
    return runs


def errors(
    title: str,
    methods: dict[tuple[str, str], Sampler | None],
    runs: dict[tuple[str, str], list[Runs]],
    budgets: Sequence[float],
) -> Report:
    rows = []
    for library, method in methods:
        cells = [SKIPPED]
        if each := runs.get((library, method)):
            cells = [f"{number(r.rms_error)} in {duration(r.mean_seconds)}" for r in each]
            cells.append(number(each[-1].efficiency))
        rows.append([f"{library}, `{method}`", *cells])
    columns = [f"RMS error, about {duration(budget)}" for budget in budgets]
    return Report(title, ["Sampler", *columns, "Efficiency, on the longest"], rows)


def best_against_best(title: str, runs: dict[tuple[str, str], Runs]) -> Iterator[list[str]]:
    best = {key[0]: key for key in sorted(runs, key=lambda key: runs[key].efficiency)}
    for peer in "FlipPy", "Cathedral":
        if peer not in best:
            yield [title, peer, SKIPPED]
            continue
        mine, theirs = best["kakuritu"], best[peer]
        ratio = compare(runs[mine], runs[theirs])
        yield [
            title,
            peer,
            f"`{mine[1]}`",
            f"`{theirs[1]}`",
            str(ratio),
            *TARGET.cells(ratio.value),
        ]
