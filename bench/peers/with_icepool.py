"""The dice games in icepool, by its own operators."""

from typing import Any

import icepool
from icepool import Die, Reroll, d6, d10


def _chance(die: Any, outcome: Any = True) -> float:
    return float(die.probability(outcome))


def craps() -> float:
    throw = 2 @ d6

    def go_on(point: int) -> Any:
        if point in (7, 11, 2, 3, 12):
            return point in (7, 11)
        return throw.map(lambda total: total == point if total in (point, 7) else Reroll)

    return _chance(throw.map(go_on))


def ruin() -> float:
    step = Die({1: 49, -1: 51})
    last = Die([50]).map(lambda purse: purse + step if 0 < purse < 100 else purse, repeat="inf")
    return _chance(last, 100)


def risk() -> float:
    def battle(attackers: int, defenders: int) -> Any:
        if not attackers or not defenders:
            return attackers, defenders
        red, white = min(attackers, 3), min(defenders, 2)
        pairs = min(red, white)
        kills = d6.pool(red).highest(pairs).sort_pair(">", d6.pool(white).highest(pairs)).size()
        return kills.map(lambda n: (attackers - pairs + n, defenders - n))

    last = Die([(10, 10)]).map(battle, star=True, repeat="inf")
    return _chance(last.map(lambda attackers, _: attackers > 0, star=True))


def yahtzee() -> float:
    def throw(kept: int) -> Any:
        pool = icepool.Pool([1] * kept + [d6] * (5 - kept))
        return pool.largest_count()

    return _chance(Die([0]).map(throw, repeat=3), 5)


def best_three() -> float:
    return float(d10.pool(10).highest(3).sum().mean())
