"""Cost at n and at 10n, where ten times the job should cost about ten times as much."""

import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bench import checks
from bench.report import Report, at_most, duration, number
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import bucket, choice, dist, exact_reify, flip, memo, observe, sample_reify

Model = Callable[[], Any]
GROWTH, ABOUT = at_most(15), at_most(2)


def of_an_array(n: int) -> tuple[Model, float]:
    return partial(choice, np.linspace(0, 1, n)), 0.5


def with_weights(n: int) -> tuple[Model, float]:
    return partial(choice, range(n), [i + 1.0 for i in range(n)]), 2 * (n - 1) / 3


def of_a_counter(n: int) -> tuple[Model, float]:
    return partial(dist, Counter(range(n))), (n - 1) / 2


def observed(n: int) -> tuple[Model, float]:
    words = dict.fromkeys(range(n), 1 / n)
    return lambda: len([observe(words, word) for word in words]), n


def lists(n: int) -> tuple[Model, float]:
    row = memo(lambda day: [day, day + 1])
    return lambda: sum(row(day)[0] for day in range(n)), n * (n - 1) / 2


def nested(n: int) -> tuple[Model, float]:
    def model() -> float:
        data = [0.25 + i / n / 2 for i in range(n)]
        return sum(exact_reify(lambda i=i: flip(data[i])).prob(True) for i in range(n))

    return model, n / 2 - 0.25


CASES = {
    "`choice` of an array": of_an_array,
    "`choice` with weights": with_weights,
    "`dist` of a Counter": of_a_counter,
    "`observe` under a dict, for each of its keys": observed,
    "An outside memo that returns lists": lists,
    "Nested inference in a loop over data": nested,
}


def run(options: Options) -> Iterator[Report]:
    n, rounds = (100, 1) if options.quick else (1000, 7)
    rows = []
    for name, case in CASES.items():
        small, large = race([entry(case, n), entry(case, 10 * n)], rounds).values()
        rows.append(row(name, duration(small), duration(large), large / small))
    small, large = peak(n), peak(10 * n)
    rows.append(row("The same, in memory", f"{small:.1f} MiB", f"{large:.1f} MiB", large / small))
    columns = ["Work", f"n = {n:,}", f"n = {10 * n:,}", "Ratio", "Target", "Result"]
    yield Report("Ten times the size", columns, rows)
    yield recursion(2 * n, rounds)


def row(name: str, small: str, large: str, ratio: float) -> list[str]:
    return [name, small, large, number(ratio), *GROWTH.cells(ratio)]


def entry(case: Callable[[int], tuple[Model, float]], n: int) -> Entry:
    model, mean = case(n)
    work = partial(exact_reify, model, progress=False)
    return Entry(str(n), work, lambda table: checks.close(table.expectation(), mean))


def peak(n: int) -> float:
    model, _ = nested(n)
    tracemalloc.start()
    try:
        exact_reify(model, progress=False)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def recursion(samples: int, rounds: int) -> Report:
    def entry(name: str, wrap: Callable[[Any], Any]) -> Entry:
        @wrap
        def ruin(purse: int) -> bool:
            return purse == 8 if purse in (0, 8) else ruin(purse + (1 if flip() else -1))

        work = partial(sample_reify, partial(ruin, 4), samples, seed=0, progress=False)
        return Entry(name, work, lambda table: checks.close(table.prob(True), 0.5, 0.3))

    plain, bucketed = race([entry("plain", lambda f: f), entry("bucket", bucket)], rounds).values()
    cells = [duration(plain), duration(bucketed), number(bucketed / plain)]
    return Report(
        "A bucket over a recursion that comes back to the same arguments",
        ["Work", "Plain", "As a bucket", "Ratio", "Target", "Result"],
        [["Sampling the gambler's ruin", *cells, *ABOUT.cells(bucketed / plain)]],
    )
