"""Craps, as the rules give it. The game can go on for ever, but has few states.

A first throw of 7 or 11 wins, and one of 2, 3 or 12 loses. Any other is the *point*, and the
shooter throws on until the point wins or a 7 loses.
"""

from fractions import Fraction

from kakuritu import dist, exact_reify

DIE = {face: Fraction(1, 6) for face in range(1, 7)}


def throw() -> int:
    return dist(DIE) + dist(DIE)


def wins() -> bool:
    point = throw()
    if point in (7, 11, 2, 3, 12):
        return point in (7, 11)
    while True:
        total = throw()
        if total in (point, 7):
            return total == point


def main() -> None:
    print(f"The shooter wins with probability {exact_reify(wins).prob(True)} (published: 244/495)")


if __name__ == "__main__":
    main()
