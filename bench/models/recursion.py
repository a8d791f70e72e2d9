"""Plain recursions, each with a dynamic programme by hand."""

import functools
from collections import defaultdict

from bench.models.loops import die
from kakuritu import condition, flip, uniform

Weights = dict[int, float]


def battle(red: int, white: int) -> int:
    """Give how many defenders fall."""
    attack = sorted((die() for _ in range(red)), reverse=True)
    defence = sorted((die() for _ in range(white)), reverse=True)
    return sum(a > d for a, d in zip(attack, defence, strict=False))


def risk(armies: int) -> bool:
    attackers = defenders = armies
    while attackers and defenders:
        red, white = min(attackers, 3), min(defenders, 2)
        kills = battle(red, white)
        attackers, defenders = attackers - min(red, white) + kills, defenders - kills
    return attackers > 0


def comparisons(count: int) -> int:
    """Count those that quicksort makes."""
    if count < 2:
        return 0
    smaller = uniform(count)
    return count - 1 + comparisons(smaller) + comparisons(count - 1 - smaller)


def comparisons_by_hand(count: int) -> Weights:
    tables: list[Weights] = [{0: 1.0}, {0: 1.0}]
    for size in range(2, count + 1):
        table: Weights = defaultdict(float)
        for smaller in range(size):
            for left, p in tables[smaller].items():
                for right, q in tables[size - 1 - smaller].items():
                    table[size - 1 + left + right] += p * q / size
        tables.append(table)
    return dict(tables[count])


def beats(one: int, other: int) -> float:
    return (one + 1) / (one + other + 2)


def cup(first: int, count: int) -> int:
    if count == 1:
        return first
    one, other = cup(first, count // 2), cup(first + count // 2, count // 2)
    return one if flip(beats(one, other)) else other


def cup_by_hand(first: int, count: int) -> Weights:
    if count == 1:
        return {first: 1.0}
    halves = cup_by_hand(first, count // 2), cup_by_hand(first + count // 2, count // 2)
    return {
        one: p * sum(q * beats(one, other) for other, q in others.items())
        for own, others in (halves, halves[::-1])
        for one, p in own.items()
    }


def words(count: int) -> str:
    return ("aab" * count)[:count]


def phrase(text: str, at: int) -> int:
    """Read two phrases, or one word."""
    if flip(0.4):
        return phrase(text, phrase(text, at))
    condition(text[at : at + 1] == ("a" if flip(0.7) else "b"))
    return at + 1


def parse(text: str) -> int:
    condition(phrase(text, 0) == len(text))
    return len(text)


def parse_by_hand(text: str) -> Weights:
    @functools.cache
    def inside(start: int, end: int) -> float:
        if end == start + 1:
            return 0.6 * (0.7 if text[start] == "a" else 0.3)
        return 0.4 * sum(inside(start, n) * inside(n, end) for n in range(start + 1, end))

    return {len(text): inside(0, len(text))}


def code(depth: int) -> int:
    """No two runs of a call have the same result."""
    return 2 * code(depth - 1) + flip() if depth else 0
