"""Plain loops, which `exact_reify` solves by merging states."""

import tracemalloc
from collections.abc import Iterator, Mapping
from functools import partial

from bench import checks, peers
from bench.models import loops
from bench.report import SKIPPED, Report, against_first, at_least, at_most, duration, number
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import Table, exact_reify

exact = partial(exact_reify, progress=False)


def run(options: Options) -> Iterator[Report]:
    quick, rounds = options.quick, 1 if options.quick else 3
    yield dice(10 if quick else 100, 3 * rounds)
    yield snakes(3 * rounds)
    yield best_three()
    yield against_flippy(quick, rounds)
    yield growth(100 if quick else 1000, rounds)
    yield no_merges(11 if quick else 16, 3 * rounds)
    yield games(quick)


def has_chance(table: Table[bool], known: float) -> None:
    checks.close(table.prob(True), known)


def dice(count: int, rounds: int) -> Report:
    check = partial(checks.same_weights, known=loops.dice_by_hand(count))
    by_hand = Entry(
        "A dynamic programme with dicts",
        partial(loops.dice_by_hand, count),
        lambda totals: checks.close(sum(n * p for n, p in totals.items()), 3.5 * count),
    )
    by_loop = Entry("A plain loop", partial(exact, partial(loops.dice_by_loop, count)), check)
    by_sum = Entry("`sum`", partial(exact, partial(loops.dice_by_sum, count)), check)
    by_list = Entry("`sum` of a list", partial(exact, partial(loops.dice_by_list, count)), check)
    entries = [by_hand, by_loop, by_sum, by_list]
    targets = {entry.name: at_most(5) for entry in entries[1:]}
    return against_first(f"The total of {count} dice", entries, race(entries, rounds, 20), targets)


def snakes(rounds: int) -> Report:
    def check(table: Mapping[int, float]) -> None:
        checks.close(sum(turns * p for turns, p in table.items()), mean)

    mean = sum(turns * p for turns, p in loops.snakes_by_hand(1e-15).items())
    entries = [
        Entry("A loop over `scipy.sparse`", partial(loops.snakes_by_hand, 1e-12), check),
        Entry("Ours", partial(exact, loops.snakes, tolerance=1e-12), check),
    ]
    title = "The turns of snakes and ladders, to 1e-12"
    return against_first(title, entries, race(entries, rounds), {"Ours": at_most(10)})


def best_three() -> Report:
    check = partial(checks.close, known=loops.best_three_mean())
    entries = [
        Entry("icepool", peers.bind("icepool", "best_three"), check),
        Entry("Ours", lambda: exact(loops.best_three).expectation(), check),
    ]
    times = race(entries, 1)
    entries = [entry for entry in entries if entry.name in times]
    return against_first("The best 3 of 10d10", entries, times, {})


def against_flippy(quick: bool, rounds: int) -> Report:
    count, seen = (3, loops.umbrellas(5)) if quick else (10, loops.umbrellas(100))
    wet = loops.forward(seen)
    cases = [
        (f"{count} dice", loops.dice_by_loop, "dice", count, loops.dice_by_hand(count)),
        (f"An HMM of {len(seen)} steps", loops.weather, "weather", seen, {1: wet, 0: 1 - wet}),
    ]
    rows = []
    for name, model, theirs, argument, known in cases:
        check = partial(checks.same_posterior, known=known)
        ours = Entry("ours", partial(exact, partial(model, argument)), check)
        times = race([ours, Entry("FlipPy", peers.bind("flippy", theirs, argument), check)], rounds)
        row = [name, duration(times["ours"]), SKIPPED]
        if "FlipPy" in times:
            ratio = times["FlipPy"] / times["ours"]
            row[2:] = duration(times["FlipPy"]), number(ratio), *at_least(10).cells(ratio)
        rows.append(row)
    return Report("Beside FlipPy", ["Loop", "Ours", "FlipPy", "Ratio", "Target", "Result"], rows)


def growth(steps: int, rounds: int) -> Report:
    entries, peaks = [], []
    for seen in map(loops.umbrellas, (steps, 10 * steps)):
        work = partial(exact, partial(loops.weather, seen))
        entries.append(Entry(str(len(seen)), work, partial(has_chance, known=loops.forward(seen))))
        tracemalloc.start()
        work()
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    times = list(race(entries, 2 * rounds, 20).values())
    rows = [
        [name, *map(show, pair), number(pair[1] / pair[0]), *at_most(12).cells(pair[1] / pair[0])]
        for name, pair, show in [("Time", times, duration), ("MiB", peaks, number)]
    ]
    columns = ["Measure", f"{steps:,} steps", f"{10 * steps:,} steps", "Ratio", "Target", "Result"]
    return Report("An HMM as a plain loop", columns, rows)


def no_merges(count: int, rounds: int) -> Report:
    model, check = partial(loops.distinct_flips, count), partial(has_chance, known=0.25)
    entries = [
        Entry("`merge=False`", partial(exact, model, merge=False), check),
        Entry("The default", partial(exact, model), check),
    ]
    times = race(entries, rounds, 10)
    title = f"{count} flips that never merge"
    return against_first(title, entries, times, {"The default": at_most(1.1)})


def games(quick: bool) -> Report:
    rows = []
    names = ["craps", "ruin", "risk", "yahtzee"]
    for (name, (model, known)), theirs in zip(loops.GAMES.items(), names, strict=True):
        if quick and theirs == "risk":
            continue
        entries = [
            Entry("ours", partial(exact, model), partial(has_chance, known=known)),
            Entry("icepool", peers.bind("icepool", theirs), partial(checks.close, known=known)),
        ]
        times = race(entries, 1)  # icepool keeps what it has worked out.
        row = [name, duration(times["ours"]), SKIPPED]
        if "icepool" in times:
            ratio = times["ours"] / times["icepool"]
            row[2:] = duration(times["icepool"]), number(ratio)
            row += at_most(30).cells(ratio) if theirs == "risk" else []
        rows.append(row)
    return Report("Dice games", ["Game", "Ours", "icepool", "Ratio", "Target", "Result"], rows)
