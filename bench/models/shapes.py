"""Models of different shapes, each with its exact evidence, for comparing look-aheads."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bench.models.hmm import Hmm, all_sightings
from kakuritu import Table, condition, dist, exact_reify, uniform


class Case(NamedTuple):
    name: str
    model: Callable[[], Any]
    evidence: float


# A phrase can attach to any noun before it, so the parses grow as the Catalan numbers.
RULES = {
    "S": [(1.0, ("NP", "VP"))],
    "NP": [(0.8, ("the", "N", "PPs")), (0.2, ("she",))],
    "VP": [(0.7, ("V", "NP", "PPs")), (0.2, ("V", "PPs")), (0.1, ("V", "that", "S"))],
    "PPs": [(0.6, ()), (0.4, ("P", "NP", "PPs"))],
    "N": [(0.4, ("dog",)), (0.3, ("hill",)), (0.3, ("park",))],
    "V": [(0.6, ("saw",)), (0.4, ("heard",))],
    "P": [(0.5, ("near",)), (0.5, ("by",))],
}
PHRASES = ["near the hill", "by the park", "near the dog"]


def grammar(phrases: int) -> Case:
    words = " ".join(["she saw the dog", *(PHRASES[i % 3] for i in range(phrases))]).split()

    def expand(symbol: str, position: int) -> int:
        if symbol not in RULES:
            condition(position < len(words) and words[position] == symbol)
            return position + 1
        for part in dist(RULES[symbol]):
            position = expand(part, position)
        return position

    def model() -> None:
        condition(expand("S", 0) == len(words))

    return Case(f"A grammar, parsing {len(words)} words", model, inside(words))


def inside(words: Sequence[str]) -> float:
    """The probability of a sentence, by dynamic programming over where each symbol ends."""

    @functools.cache
    def ends(symbols: tuple[str, ...], start: int) -> dict[int, float]:
        if not symbols:
            return {start: 1.0}
        first, rest = symbols[0], symbols[1:]
        if first not in RULES:
            return ends(rest, start + 1) if start < len(words) and words[start] == first else {}
        found: dict[int, float] = {}
        for p, parts in RULES[first]:
            for middle, q in ends(parts, start).items():
                for end, r in ends(rest, middle).items():
                    found[end] = found.get(end, 0) + p * q * r
        return found

    return ends(("S",), 0).get(len(words), 0.0)


APPLES = 6
MEANINGS = {"none": {0}, "few": {1, 2}, "some": {1, 2, 3, 4, 5}, "most": {3, 4, 5}, "all": {5}}
GLIMPSE = [(0.2, -1), (0.6, 0), (0.2, 1)]
HEARD = ["some", "most", "some", "few", "most", "most", "some", "most", "some", "most"]


def glimpsed(apples: int, error: int) -> int:
    return min(max(apples + error, 0), APPLES - 1)


@functools.cache
def listener(word: str) -> Table[int]:
    def model() -> int:
        apples = uniform(APPLES)
        condition(apples in MEANINGS[word])
        return apples

    return exact_reify(model).normalize()


def speaker(apples: int) -> Table[str]:
    """Picks a word by imagining the listener. It is not cached, so each branch has a real cost."""

    def model() -> str:
        word = list(MEANINGS)[uniform(len(MEANINGS))]
        condition(dist(listener(word)) == apples)
        return word

    return exact_reify(model).normalize()


def agents(speakers: int) -> Case:
    """Each speaker glimpses the apples, and says how many there are."""
    heard = HEARD[:speakers]

    def model() -> int:
        apples = uniform(APPLES)
        for word in heard:
            condition(dist(speaker(glimpsed(apples, dist(GLIMPSE)))) == word)
        return apples

    def says(word: str, apples: int) -> float:
        understood = {w: (apples in meaning) / len(meaning) for w, meaning in MEANINGS.items()}
        return understood[word] / sum(understood.values())

    evidence = 0.0
    for apples in range(APPLES):
        weight = 1 / APPLES
        for word in heard:
            weight *= sum(p * says(word, glimpsed(apples, error)) for p, error in GLIMPSE)
        evidence += weight
    return Case(f"Nested agents, {speakers} speakers", model, evidence)


def hidden_markov(steps: int) -> Case:
    chain, seen = Hmm(), all_sightings(steps)
    evidence = sum(chain.known(seen).values())
    return Case(f"An HMM with {steps} hard conditions", chain.unmerged(seen), evidence)


def dice(count: int) -> Case:
    """Nothing fails before the last choice, so until then looking ahead is pure cost."""
    total = 4 * count

    def model() -> None:
        condition(sum(uniform(6) + 1 for _ in range(count)) == total)

    ways = Counter({0: 1})
    for _ in range(count):
        before, ways = ways, Counter()
        for subtotal, n in before.items():
            ways.update({subtotal + face: n for face in range(1, 7)})
    return Case(f"The sum of {count} dice", model, ways[total] / 6**count)
