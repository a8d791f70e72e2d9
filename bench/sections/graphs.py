"""Large graphs of states, beside a solver by hand and the Storm model checker."""

import functools
import statistics
from collections.abc import Iterator
from functools import partial

from bench import checks, peers
from bench.models import markov
from bench.report import SKIPPED, Report, at_most, duration, number
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import exact_reify, flip

# The function of `models/markov.py`, its arguments, those for a quick run, and the target.
CHAINS = {
    "Retransmission of 1,000 chunks": ("retransmission", (1000,), (20,), 30),
    "Crowds, 10 members and 5 messages": ("crowds", (10, 5), (3, 3), 30),
    "A walk on 100 by 100": ("walk", (100,), (10,), 30),
    "Two queues in tandem": ("tandem", (316,), (10,), 5),
    "Herman's ring of 11": ("herman", (11,), (5,), 30),
}


def run(options: Options) -> Iterator[Report]:
    yield chains(options.quick)
    yield warm_cache(3 if options.quick else 441, 1 if options.quick else 3)


def solve(chain: markov.Chain) -> float:
    return exact_reify(chain.model, progress=False).prob(True)


def chains(quick: bool) -> Report:
    rows, ratios = [], []
    for title, (name, sizes, small, target) in CHAINS.items():
        arguments = small if quick else sizes
        chain = getattr(markov, name)(*arguments)
        known, states = markov.by_hand(chain)
        check = partial(checks.close, known=known)
        roughly = partial(check, tolerance=1e-3)
        entries = [
            Entry("by hand", lambda chain=chain: markov.by_hand(chain)[0], check),
            Entry("ours", partial(solve, chain), check),
            Entry("Storm", peers.bind("stormpy", name, *arguments), roughly),
        ]
        times = race(entries, 1 if quick else 3, 30)
        ratios.append(ratio := times["ours"] / times["by hand"])
        storm = duration(times["Storm"]) if "Storm" in times else SKIPPED
        shown = map(duration, (times["by hand"], times["ours"]))
        rows.append(
            [title, f"{states:,}", storm, *shown, number(ratio), *at_most(target).cells(ratio)]
        )
    mean = statistics.geometric_mean(ratios)
    rows.append(["Geometric mean", "", "", "", "", number(mean), *at_most(10).cells(mean)])
    columns = ["Chain", "States", "Storm", "By hand", "Ours", "Over by hand", "Target", "Result"]
    note = "Answers are checked to 1e-9. Storm's, by its default iteration, are checked to 1e-3."
    return Report("Five chains", columns, rows, note)


def planner(calls: int) -> float:
    """Make outermost calls that each add ten tables to one cache."""

    @functools.cache
    def cell(place: int, layer: int):
        return exact_reify(lambda: flip(1 / (2 + place + layer)))

    def model(place: int) -> float:
        return sum(cell(place, layer).prob(True) for layer in range(10)) + flip()

    return sum(exact_reify(partial(model, place)).expectation() for place in range(calls))


def warm_cache(calls: int, rounds: int) -> Report:
    entries = []
    for count in calls, 4 * calls:
        terms = (1 / (2 + place + layer) for place in range(count) for layer in range(10))
        check = partial(checks.close, known=sum(terms) + count / 2)
        entries.append(Entry(f"{count:,} calls", partial(planner, count), check))
    times = race(entries, rounds)
    few, many = times.values()
    row = [duration(few), duration(many), number(many / few), *at_most(4.8).cells(many / few)]
    return Report(
        "Calls over a cache that keeps growing", [*times, "Ratio", "Target", "Result"], [row]
    )
