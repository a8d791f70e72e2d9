"""What the library costs where it has nothing to do: deterministic code, and its import."""

import math
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bench import checks
from bench.models import heavy
from bench.report import Report, against_first, at_most
from bench.sections import Options
from bench.timing import Entry, Timed, race, size_for
from kakuritu import exact_reify

FLIPS = 10


def run(options: Options) -> Iterator[Report]:
    seconds, rounds = (0.05, 2) if options.quick else (0.5, 7)
    yield deterministic(size_for(seconds, heavy.sum_of_squares, 1000), rounds)
    yield imports(2 * rounds)


def deterministic(size: int, rounds: int) -> Report:
    work, total = partial(heavy.sum_of_squares, size), heavy.known(size)
    heads = {(total, k): math.comb(FLIPS, k) / 2**FLIPS for k in range(FLIPS + 1)}
    entries = [
        Entry("One plain call", work, partial(checks.close, known=total, tolerance=0)),
        Entry(
            "The call as a model",
            partial(exact_reify, work, progress=False),
            partial(checks.same_weights, known={total: 1}),
        ),
        Entry(
            f"The call under `once`, then {FLIPS} flips",
            partial(exact_reify, heavy.before_flips(size, FLIPS), progress=False),
            partial(checks.same_weights, known=heads),
        ),
    ]
    targets = {entry.name: at_most(1.05) for entry in entries[1:]}
    return against_first("Deterministic code", entries, race(entries, rounds), targets)


def time_import(modules: str) -> Timed:
    code = (
        f"import sys, time; began = time.perf_counter(); import {modules}; "
        "print(time.perf_counter() - began, *sys.modules)"
    )
    # -E, so that PYTHONDONTWRITEBYTECODE cannot make each import a compilation.
    command = [sys.executable, "-E", "-c", code]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
    seconds, *loaded = output.split()
    return Timed(loaded, float(seconds))


def imports(rounds: int) -> Report:
    def entry(modules: str) -> Entry:
        def check(loaded: list[str]) -> None:
            if missing := set(modules.split(", ")) - set(loaded):
                raise checks.WrongAnswer(f"{missing} did not load")

        return Entry(f"`import {modules}`", partial(time_import, modules), check)

    entries = [entry("greenlet, numpy, tqdm"), entry("kakuritu")]
    targets = {entries[1].name: at_most(1.25)}
    return against_first("Import, in a new process", entries, race(entries, rounds), targets)
