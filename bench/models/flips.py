"""Coin flips read as a binary number, modulo 7: many paths, and almost no work on each."""

from collections.abc import Callable
from types import ModuleType

import kakuritu


def model(bits: int, choices: ModuleType = kakuritu) -> Callable[[], int]:
    flip = choices.flip

    def remainder() -> int:
        number = 0
        for _ in range(bits):
            number = 2 * number + flip(0.5)
        return number % 7

    return remainder


def known(numbers: int) -> dict[int, float]:
    """The remainder of a number that is uniform below `numbers`."""
    return {r: len(range(r, numbers, 7)) / numbers for r in range(7)}


def widened(blocks: int, bits: int) -> Callable[[], int]:
    """The same, for a number below `blocks * 2**bits`: a size that can be set finely."""
    low = model(bits)
    return lambda: (kakuritu.uniform(blocks) * 2**bits + low()) % 7
