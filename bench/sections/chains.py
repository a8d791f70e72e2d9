"""Long chains: `fold` and nested inference against the forward algorithm, and how they grow."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bench import checks
from bench.machine import linux_field
from bench.models.hmm import Hmm, Sightings, all_sightings
from bench.report import Report, against_first, at_most, duration, number
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import Table, exact_reify

NUMPY = "NumPy forward loop"
NAMES = {"folded": "`fold`", "nested": "Nested `exact_reify`"}
TARGETS = {NAMES["folded"]: at_most(3), NAMES["nested"]: at_most(80)}
GROWTH = at_most(12)


def run(options: Options) -> Iterator[Report]:
    steps, rounds = (1000, 2) if options.quick else (10_000, 7)
    yield against_numpy(Hmm(8), ["folded", "nested"], steps, rounds)
    yield against_numpy(Hmm(64), ["folded"], steps, rounds)
    yield growth(steps // 10, steps, rounds)


def entry(name: str, chain: Hmm, style: str, seen: Sightings) -> Entry:
    posterior, log_evidence = chain.forward(seen)

    def check(table: Table[int]) -> None:
        checks.close(table.log_evidence, log_evidence)
        checks.same_weights(table.normalize(), posterior)

    return Entry(name, partial(exact_reify, getattr(chain, style)(seen), progress=False), check)


def against_numpy(chain: Hmm, styles: list[str], steps: int, rounds: int) -> Report:
    seen = all_sightings(steps)
    # The others are held to the baseline's answer, so agreement checks both sides.
    known = exact_reify(chain.folded(seen)).log_evidence
    entries = [
        Entry(NUMPY, partial(chain.forward, seen), lambda found: checks.close(found[1], known)),
        *(entry(NAMES[style], chain, style, seen) for style in styles),
    ]
    title = f"The {steps:,}-step HMM with {chain.states} states, observed at every step"
    return against_first(title, entries, race(entries, rounds), TARGETS)


def growth(short: int, long: int, rounds: int) -> Report:
    rows = []
    for style, name in NAMES.items():
        entries = [entry(f"{name}, {n}", Hmm(), style, all_sightings(n)) for n in (short, long)]
        small, large = race(entries, rounds).values()
        cells = [duration(small), duration(large), number(large / small)]
        rows.append([f"{name}, time", *cells, *GROWTH.cells(large / small)])
        if linux_field("self/status", "VmHWM") is None:
            rows.append([f"{name}, memory", "skipped: needs Linux"])
            continue
        small, large = (max(1.0, memory_in_new_process(style, n)) for n in (short, long))
        cells = [f"{number(small)} MiB", f"{number(large)} MiB", number(large / small)]
        rows.append([f"{name}, memory", *cells, *GROWTH.cells(large / small)])
    return Report(
        "Ten times the steps",
        ["Measure", f"{short:,} steps", f"{long:,} steps", "Ratio", "Target", "Result"],
        rows,
        "Memory is the rise in the peak resident size of a new process, counted as at least 1 MiB.",
    )


def memory_in_new_process(style: str, steps: int) -> float:
    code = f"from {__name__} import memory; print(memory({style!r}, {steps}))"
    root = Path(__file__).parents[2]
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=root))


def memory(style: str, steps: int) -> float:
    """In MiB. `getrusage` will not do, since a child starts with its parent's peak."""

    def mebibytes(field: str) -> float:
        return int(str(linux_field("self/status", field)).split()[0]) / 1024

    warm_up, job = (entry(style, Hmm(), style, all_sightings(n)) for n in (10, steps))
    race([warm_up], 1)
    before = mebibytes("VmRSS")
    race([job], 1)
    return mebibytes("VmHWM") - before
