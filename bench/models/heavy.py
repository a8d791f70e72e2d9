"""A slow computation that makes no choice."""

from collections.abc import Callable

from kakuritu import flip, once


def square(x: int) -> int:
    return x * x


def sum_of_squares(size: int) -> int:
    """By a call for each term, since a library that traced or rewrote code would slow calls."""
    total = 0
    for x in range(size):
        total += square(x)
    return total


def known(size: int) -> int:
    return (size - 1) * size * (2 * size - 1) // 6


def before_flips(size: int, flips: int) -> Callable[[], tuple[int, int]]:
    def model() -> tuple[int, int]:
        total = once(sum_of_squares, size)
        return total, sum(flip() for _ in range(flips))

    return model
