"""The music model of examples/music.py as a forward run in bare Python, for rejection sampling."""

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


def hits(source: Motif, destination: Motif, runs: int, seed: int = 0) -> int:
    """How many of the runs develop `source` into `destination`."""
    generator.seed(seed)
    start, goal, count = list(source), list(destination), 0
    for _ in range(runs):
        if develop(start) == goal:
            count += 1
    return count
