"""Timing side by side."""

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

from bench.checks import WrongAnswer


class Timed(NamedTuple):
    """A run returns this to give its own time, leaving out a start-up or a compilation."""

    answer: Any
    seconds: float


@dataclass(frozen=True)
class Entry:
    name: str
    run: Callable[[], Any] | None  # None for a peer that is not installed.
    check: Callable[[Any], None]


def timed(run: Callable[[], Any]) -> Timed:
    """The collector stays on, as it is for a user, but no run pays for another's garbage."""
    gc.collect()
    began = perf_counter()
    answer = run()
    seconds = perf_counter() - began
    return answer if isinstance(answer, Timed) else Timed(answer, seconds)


def race(entries: Sequence[Entry], rounds: int, patience: float = 5.0) -> dict[str, float]:
    """The best time of each entry that can run.

    They take turns, so that a change in the machine's speed falls on all of them. Every answer is
    checked, off the clock. An entry drops out once it has used `patience` seconds.
    """
    times: dict[str, list[float]] = {entry.name: [] for entry in entries if entry.run}
    used = dict.fromkeys(times, 0.0)
    for _ in range(rounds):
        for entry in entries:
            if entry.run is None or used[entry.name] > patience:
                continue
            began = perf_counter()
            answer, seconds = timed(entry.run)
            used[entry.name] += perf_counter() - began
            try:
                entry.check(answer)
            except WrongAnswer as error:
                raise WrongAnswer(f"{entry.name}: {error}") from None
            times[entry.name].append(seconds)
    return {name: min(seconds) for name, seconds in times.items()}


def size_for(seconds: float, run: Callable[[int], Any], start: int = 1) -> int:
    """The size at which `run`, whose time is linear in its size, takes about `seconds`."""
    run(start)
    size = start
    while (took := timed(lambda n=size: run(n)).seconds) < min(seconds / 2, 0.5):
        size *= 2
    return max(1, round(size * seconds / took))
