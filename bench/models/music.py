"""The music model of examples/music.py as a forward run in bare Python, for rejection sampling.

It is written twice, since the ratio depends on it: `develop_plainly` as the model reads, with
`random.choices`, and `develop` tuned by hand.
"""

from collections.abc import Callable

from bench.models.plain import generator, random

Motif = tuple[int, ...]

# Each transposition's probability in twentieths, and the probability of its intervals in tenths.
_TRANSPOSITIONS = [
    (2, {1: 4, 2: 5, 3: 1}),
    (1, {2: 1, 3: 4, 4: 4, 5: 1}),
    (1, {4: 1, 5: 5, 6: 3, 7: 1}),
    (1, {5: 1, 6: 3, 7: 5, 8: 1}),
    (1, {7: 1, 8: 4, 9: 4, 10: 1}),
    (2, {9: 1, 10: 5, 11: 4}),
]
# A value is listed as often as it is likely, so that a draw is one index. Below 8 of the 20
# operations is "keep", and below 12 is "delete".
_INTERVALS = [[]] * 12 + [
    [interval for interval, tenths in intervals.items() for _ in range(tenths)]
    for twentieths, intervals in _TRANSPOSITIONS
    for _ in range(twentieths)
]


def develop(motif: list[int]) -> list[int]:
    split = int(random() * (len(motif) + 1))
    result: list[int] = []
    for part in motif[:split], motif[split:]:
        if part:
            operation = int(random() * 20)
            if operation < 8:
                result += part
            elif operation >= 12:
                intervals = _INTERVALS[operation]
                result += develop([(note + intervals[int(random() * 10)]) % 12 for note in part])
    return result


_OPERATIONS = ["keep", "delete", *((list(x), list(x.values())) for _, x in _TRANSPOSITIONS)]
_WEIGHTS = [8, 4, *(twentieths for twentieths, _ in _TRANSPOSITIONS)]


def develop_plainly(motif: list[int]) -> list[int]:
    split = generator.randrange(len(motif) + 1)
    result: list[int] = []
    operations = generator.choices(_OPERATIONS, _WEIGHTS, k=2)
    for part, operation in zip((motif[:split], motif[split:]), operations, strict=True):
        if operation == "keep":
            result += part
        elif part and operation != "delete":
            steps = generator.choices(*operation, k=len(part))
            result += develop_plainly(
                [(n + step) % 12 for n, step in zip(part, steps, strict=True)]
            )
    return result


Develop = Callable[[list[int]], list[int]]
BASELINES: dict[str, Develop] = {"plain": develop_plainly, "tuned": develop}


def hits(
    source: Motif, destination: Motif, runs: int, seed: int = 0, develop: Develop = develop
) -> int:
    """How many of the runs develop `source` into `destination`."""
    generator.seed(seed)
    start, goal, count = list(source), list(destination), 0
    for _ in range(runs):
        if develop(start) == goal:
            count += 1
    return count
