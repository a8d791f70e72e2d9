"""Plain loops and dice games, each with an answer that is found in another way."""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from kakuritu import flip, observe, uniform


def die() -> int:
    return 1 + uniform(6)


def dice_by_loop(count: int) -> int:
    total = 0
    for _ in range(count):
        total += die()
    return total


def dice_by_sum(count: int) -> int:
    return sum(die() for _ in range(count))


def dice_by_list(count: int) -> int:
    return sum([die() for _ in range(count)])


def best_three() -> int:
    return sum(sorted([1 + uniform(10) for _ in range(10)])[-3:])


def best_three_mean() -> float:
    """A face counts once for each of the best three that reach it."""
    return sum(
        min(reaching, 3) * math.comb(10, reaching) * p**reaching * (1 - p) ** (10 - reaching)
        for p in (n / 10 for n in range(1, 11))
        for reaching in range(11)
    )


JUMPS = {1: 38, 4: 14, 9: 31, 16: 6, 21: 42, 28: 84, 36: 44, 47: 26, 49: 11, 51: 67}
JUMPS |= {56: 53, 62: 19, 64: 60, 71: 91, 80: 100, 87: 24, 93: 73, 95: 75, 98: 78}


def moved(square: int, face: int) -> int:
    return JUMPS.get(square + face, square + face) if square + face <= 100 else square


def snakes() -> int:
    square = turns = 0
    while square < 100:
        turns += 1
        square = moved(square, die())
    return turns


def snakes_by_hand(tolerance: float) -> dict[int, float]:
    pairs = [(moved(square, face), square) for square in range(100) for face in range(1, 7)]
    step = csr_matrix(([1 / 6] * len(pairs), tuple(zip(*pairs, strict=True))), (101, 101))
    table, weights = {}, np.eye(101)[0]
    while weights[:100].sum() > tolerance:
        weights = step @ weights
        table[len(table) + 1] = weights[100]
    return table


def dice_by_hand(count: int) -> dict[int, float]:
    """A dynamic programme."""
    totals = {0: 1.0}
    for _ in range(count):
        after: dict[int, float] = defaultdict(float)
        for total, p in totals.items():
            for face in range(1, 7):
                after[total + face] += p / 6
        totals = after
    return dict(totals)


def umbrellas(steps: int) -> list[bool]:
    return [time % 3 != 2 for time in range(steps)]


def weather(seen: list[bool]) -> bool:
    wet = flip()
    for umbrella in seen:
        wet = flip(0.7 if wet else 0.3)
        p = 0.9 if wet else 0.2
        observe({True: p, False: 1 - p}, umbrella)
    return wet


def forward(seen: list[bool]) -> float:
    wet = 0.5
    for umbrella in seen:
        wet = 0.3 + 0.4 * wet
        if_wet, if_dry = (0.9, 0.2) if umbrella else (0.1, 0.8)
        wet = wet * if_wet / (wet * if_wet + (1 - wet) * if_dry)
    return wet


def distinct_flips(count: int) -> bool:
    """No two runs reach the same state."""
    number = 0
    for _ in range(count):
        number = 2 * number + flip()
    return number % 4 == 0


def craps() -> bool:
    point = die() + die()
    if point in (7, 11, 2, 3, 12):
        return point in (7, 11)
    while (total := die() + die()) != point:
        if total == 7:
            return False
    return True


CRAPS = 244 / 495


def ruin() -> bool:
    purse = 50
    while 0 < purse < 100:
        purse += 1 if flip(0.49) else -1
    return purse == 100


RUIN = 1 / (1 + (51 / 49) ** 50)


def risk(armies: int) -> bool:
    attackers = defenders = armies
    while attackers and defenders:
        red = sorted((die() for _ in range(min(attackers, 3))), reverse=True)
        white = sorted((die() for _ in range(min(defenders, 2))), reverse=True)
        for attack, defence in zip(red, white, strict=False):
            if attack > defence:
                defenders -= 1
            else:
                attackers -= 1
    return attackers > 0


@functools.cache
def _kills(red: int, white: int) -> dict[int, float]:
    throws = list(itertools.product(range(6), repeat=red + white))
    ranked = ((sorted(t[:red])[::-1], sorted(t[red:])[::-1]) for t in throws)
    counts = Counter(sum(map(int.__gt__, *pair)) for pair in ranked)
    return {kills: count / len(throws) for kills, count in counts.items()}


@functools.cache
def conquest(attackers: int, defenders: int) -> float:
    if not attackers or not defenders:
        return float(attackers > 0)
    red, white = min(attackers, 3), min(defenders, 2)
    return math.fsum(
        p * conquest(attackers - min(red, white) + kills, defenders - kills)
        for kills, p in _kills(red, white).items()
    )


def yahtzee() -> bool:
    """Five alike in three throws, keeping the commonest face."""
    kept: list[int] = []
    for _ in range(3):
        hand = sorted(kept + sorted(die() for _ in range(5 - len(kept))))
        face = max(hand, key=hand.count)
        kept = [face] * hand.count(face)
    return len(kept) == 5


YAHTZEE = 347_897 / 7_558_272

GAMES: dict[str, tuple[Callable[[], bool], float]] = {
    "Craps": (craps, CRAPS),
    "Gambler's ruin, from 50 to 100": (ruin, RUIN),
    "Risk, 10 against 10": (functools.partial(risk, 10), conquest(10, 10)),
    "Yahtzee": (yahtzee, YAHTZEE),
}
