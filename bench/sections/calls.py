"""Recursions and helpers, whose calls `exact_reify` solves once."""

from collections.abc import Iterator
from functools import partial

from bench import checks, peers
from bench.models import hmm, loops, recursion
from bench.report import Report, against_first, at_most, duration, number
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import exact_reify

exact = partial(exact_reify, progress=False)


def run(options: Options) -> Iterator[Report]:
    quick, rounds = options.quick, 1 if options.quick else 3
    yield risk(3 if quick else 10)
    yield waiting(20 if quick else 300, rounds)
    yield by_hand(quick, rounds)
    yield no_repeats(11 if quick else 16, 3 * rounds)


def risk(armies: int) -> Report:
    check = partial(checks.close, known=loops.conquest(armies, armies))
    ours = Entry("Ours", lambda: exact(partial(recursion.risk, armies)).prob(True), check)
    entries = [Entry("icepool", peers.bind("icepool", "risk"), check)] * (armies == 10) + [ours]
    times = race(entries, 1)  # icepool keeps what it has worked out.
    targets = {"Ours": at_most(3)} if "icepool" in times else {}
    entries = [entry for entry in entries if entry.name in times]
    return against_first("Risk, with a function for one battle", entries, times, targets)


def waiting(steps: int, rounds: int) -> Report:
    model, seen = hmm.Hmm(), hmm.all_sightings(steps)
    check = partial(checks.same_posterior, known=model.forward(seen)[0])
    entries = [
        Entry("With buckets", partial(exact, model.nested(seen)), check),
        Entry("As printed", partial(exact, model.unmerged(seen)), check),
    ]
    return against_first(f"The paper's HMM, {steps} steps", entries, race(entries, rounds), {})


def by_hand(quick: bool, rounds: int) -> Report:
    keys, teams, text = (6, 8, recursion.words(8)) if quick else (20, 64, recursion.words(30))
    cases = {
        f"Quicksort of {keys}": (recursion.comparisons, recursion.comparisons_by_hand, keys),
        f"A cup of {teams}": (recursion.cup, recursion.cup_by_hand, 0, teams),
        f"An ambiguous grammar, {len(text)} words": (
            recursion.parse,
            recursion.parse_by_hand,
            text,
        ),
    }
    rows = []
    for name, (model, programme, *arguments) in cases.items():
        check = partial(checks.same_weights, known=programme(*arguments))
        entries = [
            Entry("by hand", partial(programme, *arguments), check),
            Entry("ours", partial(exact, partial(model, *arguments)), check),
        ]
        theirs, ours = race(entries, rounds).values()
        rows.append([name, duration(theirs), duration(ours), number(ours / theirs)])
    return Report("Beside dynamic programmes", ["Model", "By hand", "Ours", "Ratio"], rows)


def no_repeats(depth: int, rounds: int) -> Report:
    def model() -> bool:
        return recursion.code(depth) % 4 == 0

    check = partial(checks.same_weights, known={True: 0.25, False: 0.75})
    entries = [
        Entry("`merge=False`", partial(exact, model, merge=False), check),
        Entry("The default", partial(exact, model), check),
    ]
    title = f"A recursion of {depth} flips, with a result for each path"
    return against_first(title, entries, race(entries, rounds), {"The default": at_most(1.2)})
