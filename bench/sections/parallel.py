"""Two worker processes against none, with loky and with Dask, and what the engines cost."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from time import perf_counter
from typing import Any

from bench import checks, peers
from bench.models import flips
from bench.report import SKIPPED, Report, at_least, duration, number
from bench.sections import Options
from bench.timing import Entry, race, size_for
from examples.music import PAIRS, development
from kakuritu import Table, exact_reify, flip, rejection_reify, sample_reify

Engines = dict[str, dict[str, Any] | None]  # The options that select each, if it is installed.

WORKERS = 2
BITS = 13
ALONE = "No workers"
TARGET = at_least(1.7)

trivial = partial(rejection_reify, flip, 1000, seed=0, progress=False)


def run(options: Options) -> Iterator[Report]:
    seconds, rounds = (1.0, 1) if options.quick else (10.0, 2)
    with ExitStack() as stack:
        engines: Engines = {ALONE: {}}
        start_up = {}
        for name, package, start in ("loky", "loky", loky), ("Dask", "distributed", dask):
            engines[name] = None
            if peers.is_installed(package):
                began = perf_counter()
                engines[name] = selected = start(stack)
                trivial(**selected)
                start_up[name] = perf_counter() - began
        yield costs(engines, start_up, 5 * rounds)
        yield Report(
            f"Speed on {WORKERS} warm workers",
            ["Work", "Engine", ALONE, "With workers", "Speed-up", "Target", "Result"],
            [
                *speed_up(*enumeration(seconds), engines, rounds),
                *speed_up(*music(seconds), engines, rounds),
            ],
        )


def loky(_: ExitStack) -> dict[str, Any]:
    return {"workers": WORKERS}


def dask(stack: ExitStack) -> dict[str, Any]:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # With no dashboard, the scheduler would still serve its health page on a fixed port.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    return {"executor": stack.enter_context(Client(stack.enter_context(cluster)))}


def race_engines(
    work: Callable[..., Any], check: Callable[[Any], None], engines: Engines, rounds: int
) -> dict[str, float]:
    entries = [
        Entry(name, None if selected is None else partial(work, **selected), check)
        for name, selected in engines.items()
    ]
    return race(entries, rounds, patience=60)


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self.tasks += 1
        return super().submit(function, *args, **kwargs)


def costs(engines: Engines, start_up: dict[str, float], rounds: int) -> Report:
    def check(table: Table[bool]) -> None:
        checks.frequency(round(1000 * table[True]), 1000, 0.5)

    with Counting(WORKERS) as counter:
        trivial(executor=counter)
    times = race_engines(trivial, check, engines, rounds)
    rows = []
    for name in list(engines)[1:]:
        if name not in times:
            rows.append([name, SKIPPED])
            continue
        task = (times[name] - times[ALONE] / WORKERS) / counter.tasks
        rows.append([name, duration(start_up[name]), duration(times[name]), duration(task)])
    return Report(
        "What an engine costs",
        ["Engine", "Start-up and first call", f"A warm call of {counter.tasks} tasks", "One task"],
        rows,
        f"The call is `rejection_reify` of one flip, which takes {duration(times[ALONE])} with no "
        "workers. A task's cost is the elapsed time that it adds, beyond its share of that work.",
    )


def enumeration(seconds: float) -> tuple[str, Callable[..., Any], Callable[[Any], None]]:
    blocks = size_for(
        seconds, lambda n: exact_reify(flips.widened(n, BITS), merge=False, progress=False)
    )
    leaves = blocks * 2**BITS
    work = partial(exact_reify, flips.widened(blocks, BITS), merge=False, progress=False)
    check = partial(checks.same_weights, known=flips.known(leaves))
    return f"Enumeration, {leaves:,} leaves", work, check


def music(seconds: float) -> tuple[str, Callable[..., Any], Callable[[Any], None]]:
    source, destination, known = PAIRS[0]
    estimate = partial(sample_reify, development(source, destination), seed=0, progress=False)
    # A sample's cost depends on how many there are, so the first guess is corrected once.
    samples = size_for(seconds / 5, estimate, 1000)
    samples = size_for(seconds, estimate, samples)
    answers: list[float] = []

    def check(table: Table[None]) -> None:
        answers.append(table.evidence)
        checks.close(table.evidence, known, tolerance=0.1 + 5 * table.evidence_stderr / known)
        checks.close(table.evidence, answers[0], tolerance=0)

    return f"Music, {samples:,} samples", partial(estimate, samples), check


def speed_up(
    title: str,
    work: Callable[..., Any],
    check: Callable[[Any], None],
    engines: Engines,
    rounds: int,
) -> Iterator[list[str]]:
    times = race_engines(work, check, engines, rounds)
    for name in list(engines)[1:]:
        if name not in times:
            yield [title, name, SKIPPED]
            continue
        ratio = times[ALONE] / times[name]
        cells = [duration(times[ALONE]), duration(times[name]), number(ratio)]
        yield [title, name, *cells, *TARGET.cells(ratio)]
