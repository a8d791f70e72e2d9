"""The choices, as a user of `random` would write them for one forward run."""

from collections.abc import Callable, Sequence
from random import Random
from typing import NoReturn, TypeVar

T = TypeVar("T")

generator = Random(0)
random = generator.random


class Failed(Exception):
    pass


def flip(p: float = 0.5) -> bool:
    return random() < p


def uniform(n: int) -> int:
    return int(random() * n)


def dist(choices: Sequence[tuple[float, T]]) -> T:
    """For weights that sum to 1. This loop is several times as fast as `random.choices`."""
    left = random()
    for weight, value in choices:
        left -= weight
        if left < 0:
            return value
    return value


def fail() -> NoReturn:
    raise Failed


def forward(model: Callable[[], T], runs: int) -> list[T | None]:
    """The outcome of each run, or None where it failed. The same ones each time."""
    generator.seed(0)
    outcomes: list[T | None] = []
    for _ in range(runs):
        try:
            outcomes.append(model())
        except Failed:
            outcomes.append(None)
    return outcomes
