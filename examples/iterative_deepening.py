"""An inference procedure of your own, written on `reify` alone. (Kiselyov and Shan, §3.1.)

A game of tennis at deuce can go on for ever, so a depth-first search of it never ends. Iterative
deepening searches to a limit, and then to a deeper one. The weight cut off bounds the error.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from kakuritu import Closed, flip, reify

T = TypeVar("T")

WINS_A_POINT = 0.6


def search(model: Callable[[], T], depth: int) -> tuple[dict[T, float], float]:
    """The outcomes within `depth` choices, and the weight of the branches that are still open."""
    found: dict[T, float] = defaultdict(float)

    def visit(response: list[tuple[Any, Any]], weight: float, depth: int) -> float:
        cut_off = 0.0
        for p, possibility in response:
            if isinstance(possibility, Closed):
                found[possibility.value] += weight * p
            elif depth:
                cut_off += visit(possibility(), weight * p, depth - 1)
            else:
                cut_off += weight * p
        return cut_off

    cut_off = visit(reify(model), 1.0, depth)
    return dict(found), cut_off


def deepen(model: Callable[[], T], stride: int = 1) -> Iterator[tuple[int, dict[T, float], float]]:
    """Yield each depth with what `search` finds there, until nothing is cut off."""
    for depth in itertools.count(stride, stride):
        found, cut_off = search(model, depth)
        yield depth, found, cut_off
        if not cut_off:
            return


def server_wins() -> bool:
    lead = 0
    while abs(lead) < 2:
        lead += 1 if flip(WINS_A_POINT) else -1
    return lead > 0


def main() -> None:
    known = WINS_A_POINT**2 / (WINS_A_POINT**2 + (1 - WINS_A_POINT) ** 2)
    print(f"Pr(the server wins from deuce) (closed form: {known:.5f})")
    for depth, found, cut_off in deepen(server_wins, stride=4):
        print(f"  within {depth:2} points: {found[True]:.5f} to {found[True] + cut_off:.5f}")
        if cut_off < 1e-3:
            break


if __name__ == "__main__":
    main()
