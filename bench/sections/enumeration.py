"""What a path costs: exact enumeration against one plain run of the model for each leaf."""

from collections.abc import Iterator
from functools import partial

from bench import checks, peers
from bench.models import flips, plain
from bench.models.hmm import Hmm, one_sighting
from bench.peers import webppl
from bench.report import Report, against_first, at_most
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import exact_reify

PLAIN = "Plain Python, one run a leaf"
OURS = "kakuritu, `merge=False`"
TARGETS = {OURS: at_most(2.5)}
NOTE = (
    "Times are the best of several runs, but a run of over 3 seconds is not repeated. Those of "
    "FlipPy and WebPPL leave out their start-up and compilation."
)

exact = partial(exact_reify, progress=False)


def run(options: Options) -> Iterator[Report]:
    rounds = 2 if options.quick else 7
    yield coin_flips(11 if options.quick else 16, rounds)
    yield from hidden_markov(7 if options.quick else 10, rounds)


def coin_flips(bits: int, rounds: int) -> Report:
    leaves = 2**bits
    known = flips.known(leaves)
    check = partial(checks.same_weights, known=known)
    entries = [
        Entry(
            PLAIN,
            partial(plain.forward, flips.model(bits, plain), leaves),
            partial(checks.frequencies, known=known),
        ),
        Entry(OURS, partial(exact, flips.model(bits), merge=False), check),
        Entry("WebPPL", webppl.bind("flips", bits=bits), check),
        Entry("Lea", peers.bind("lea", "flips", bits), check),
        Entry("Cathedral", peers.bind("cathedral", "flips", bits), check),
        *(
            Entry(f"FlipPy, `{method}`", peers.bind("flippy", "flips", method, bits), check)
            for method in ("Enumeration", "SimpleEnumeration")
        ),
    ]
    title = f"{bits} flips as a number mod 7 ({leaves:,} leaves)"
    return against_first(title, entries, race(entries, rounds, patience=3), TARGETS, NOTE)


def hidden_markov(steps: int, rounds: int) -> Iterator[Report]:
    chain, seen = Hmm(), one_sighting(steps)
    known, leaves = chain.known(seen), chain.leaves(seen)
    weights = partial(checks.same_weights, known=known)
    posterior = partial(checks.same_posterior, known=known)
    in_webppl = partial(webppl.bind, moves=chain.moves, left=chain.left, seen=seen)
    ours = Entry(OURS, partial(exact, chain.unmerged(seen), merge=False), weights)
    default = Entry(
        "kakuritu, which merges by itself", partial(exact, chain.unmerged(seen)), weights
    )
    flippy = Entry(
        "FlipPy, `Enumeration`, which merges by itself",
        peers.bind("flippy", "hmm", "Enumeration", seen),
        posterior,
    )
    unmerged = [
        Entry(
            PLAIN,
            partial(plain.forward, chain.unmerged(seen, plain), leaves),
            partial(checks.frequencies, known=known),
        ),
        ours,
        Entry("WebPPL", in_webppl("hmm"), posterior),
        Entry("Lea", peers.bind("lea", "hmm", seen, False), posterior),
        Entry("Cathedral", peers.bind("cathedral", "hmm", seen), posterior),
    ]
    merged = [
        Entry("kakuritu, `fold`", partial(exact, chain.folded(seen)), weights),
        Entry("kakuritu, nested `exact_reify`", partial(exact, chain.nested(seen)), weights),
        Entry("WebPPL, an `Infer` for each step", in_webppl("hmmMerged"), posterior),
        Entry("Lea, `new()` at each step", peers.bind("lea", "hmm", seen, True), posterior),
    ]
    times = race([*unmerged, flippy, default, *merged], rounds, patience=3)
    yield against_first(
        f"The {steps}-step HMM with no buckets ({leaves:,} leaves)",
        [*unmerged, flippy],
        times,
        TARGETS,
        "The leaves include the paths that fail. Half of the plain runs fail midway, though few "
        "leaves do, which favours the baseline.",
    )
    yield against_first(
        "The same HMM, with equal states merged",
        [*merged, flippy, default],
        times,
        {},
        "The last two rows run the unchanged model.",
    )
