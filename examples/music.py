"""How likely is one motif to develop into another? (Kiselyov and Shan, §4.2, after Pfeffer.)

To develop a motif is to split it, and to keep, delete or transpose each part, recursively. The
notes are lazy: one is transposed only when it is compared with the destination, so the sampler's
look-ahead sees at once which intervals fit.

    python examples/music.py             three pairs of motives with known likelihoods
    python examples/music.py --table-1   the paper's experiment, on stand-ins for its motives
"""

import argparse
import itertools
import random
import warnings
from collections.abc import Callable

from kakuritu import dist, fail, sample_reify, simulate, uniform
from kakuritu.lazy import LazyList

Motif = tuple[int, ...]
Operation = Callable[[LazyList[int]], LazyList[int]]

NOTES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"]


def keep(part: LazyList[int]) -> LazyList[int]:
    return part


def delete(part: LazyList[int]) -> LazyList[int]:
    return LazyList()


def transpose(*semitones: tuple[float, int]) -> Operation:
    intervals = list(semitones)

    def move(note: int) -> int:
        return (note + dist(intervals)) % 12

    return lambda part: develop(part.map(move))


OPERATIONS = [
    (0.4, keep),
    (0.2, delete),
    (0.1, transpose((0.4, 1), (0.5, 2), (0.1, 3))),
    (0.05, transpose((0.1, 2), (0.4, 3), (0.4, 4), (0.1, 5))),
    (0.05, transpose((0.1, 4), (0.5, 5), (0.3, 6), (0.1, 7))),
    (0.05, transpose((0.1, 5), (0.3, 6), (0.5, 7), (0.1, 8))),
    (0.05, transpose((0.1, 7), (0.4, 8), (0.4, 9), (0.1, 10))),
    (0.1, transpose((0.1, 9), (0.5, 10), (0.4, 11))),
]


def develop(motif: LazyList[int]) -> LazyList[int]:
    length = len(motif)
    if not length:
        return motif
    first = dist(OPERATIONS)
    second = dist(OPERATIONS)
    split = uniform(length + 1)
    return first(motif[:split]) + second(motif[split:])


def development(source: Motif, destination: Motif) -> Callable[[], None]:
    """A model whose evidence is the likelihood that `source` develops into `destination`."""
    start, goal = LazyList(source), LazyList(destination)

    def model() -> None:
        if develop(start) != goal:  # The lengths first, and then the notes from left to right.
            fail()

    return model


def parse(notes: str) -> Motif:
    return tuple(map(NOTES.index, notes.split()))


def spell(motif: Motif) -> str:
    return " ".join(NOTES[note] for note in motif)


# The likelihoods are from dynamic programming. The last pair is the paper's pair 1.
PAIRS = [
    (parse("A B C"), parse("A# C"), 1.945e-3),
    (parse("C A G# A"), parse("B A B"), 3.597e-4),
    (parse("E A C E A C B A G# A"), parse("E D C B A B"), 1.147e-6),
]

TABLE_1_LENGTHS = [(10, 6), (9, 9), (6, 6), (16, 13), (18, 18), (10, 10), (6, 5)]


def stand_ins() -> list[tuple[Motif, Motif]]:
    """Random sources, each with a development of it, at the lengths of the paper's motives."""
    rng, seeds, pairs = random.Random(0), itertools.count(), []
    for source_length, length in TABLE_1_LENGTHS:
        source = destination = tuple(rng.randrange(12) for _ in range(source_length))
        while len(destination) != length or destination == source:
            destination = simulate(lambda s=source: tuple(develop(LazyList(s))), seed=next(seeds))
        pairs.append((source, destination))
    return pairs


def likeliest_source(
    sources: list[Motif], destination: Motif, seed: int, samples: int
) -> int | None:
    """The index of the source with the greatest estimated likelihood, or None if all are 0."""
    models = (development(source, destination) for source in sources)
    with warnings.catch_warnings():
        # Most of these estimates rest on few paths. How often that misleads is the experiment.
        warnings.filterwarnings("ignore", "This estimate rests")
        likelihoods = [sample_reify(model, samples, seed=seed).evidence for model in models]
    return likelihoods.index(max(likelihoods)) if any(likelihoods) else None


def table_1(trials: int, samples: int) -> None:
    print("These motives are generated stand-ins: the paper does not print its own, so the")
    print(f"accuracies cannot be compared with its. Trials: {trials}, of {samples:,} samples.")
    pairs = stand_ins()
    sources = [source for source, _ in pairs]
    print("pair  source length  destination length  accuracy")
    for index, (source, destination) in enumerate(pairs):
        picks = [likeliest_source(sources, destination, seed, samples) for seed in range(trials)]
        accuracy = picks.count(index) / trials
        print(f"{index + 1:4}  {len(source):13}  {len(destination):18}  {accuracy:8.2f}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--table-1", action="store_true", help="pick each destination's source")
    parser.add_argument("--trials", type=int, default=3, help="for --table-1")
    parser.add_argument("--samples", type=int, help="for each likelihood")
    options = parser.parse_args(arguments)
    if options.table_1:
        table_1(options.trials, options.samples or 5000)
        return
    for source, destination, known in PAIRS:
        samples = options.samples or min(round(30 / known), 300_000)
        table = sample_reify(development(source, destination), samples, seed=0)
        print(
            f"{spell(source)} -> {spell(destination)}: "
            f"{table.evidence:.3e} +- {table.evidence_stderr:.1e} (known: {known:.3e})"
        )


if __name__ == "__main__":
    main()
