"""`Explanation`: one world, with the choices that make it."""

from __future__ import annotations

import linecache
import os
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from kakuritu.control.frames import Site, cell_name, where
from kakuritu.display import text
from kakuritu.display.sheet import Sheet, Shown, shortened
from kakuritu.state.values.copies import copy_of
from kakuritu.table import numerals, weights
from kakuritu.table.weights import Weight

T = TypeVar("T")


class Explanation(Shown, Generic[T]):
    """One world that `most_likely` has found. It prints each choice beside its line of code.

    >>> world = most_likely(lambda: flip(0.25) + flip(0.75))
    >>> world.outcome, world.prob, [value for _, value in world.choices]
    (1, 0.5625, [False, True])
    """

    def __init__(self, outcome: T, prob: Weight, choices: Iterable[tuple[Site, Any]]) -> None:
        self._outcome, self._prob, self._choices = outcome, prob, tuple(choices)

    @property
    def outcome(self) -> T:
        """What the model returns in this world."""
        return copy_of(self._outcome)

    @property
    def prob(self) -> Weight:
        """The probability of this world, given the evidence."""
        return self._prob

    @property
    def log_prob(self) -> float:
        """The natural logarithm of `prob`, also where that is too small for a float."""
        return weights.log(self._prob)

    @property
    def choices(self) -> list[tuple[str, Any]]:
        """Each choice in its turn: the file and line at which it is made, and its value."""
        places = {site: where(site) for site in dict(self._choices)}
        return [(places[site], copy_of(value)) for site, value in self._choices]

    def _sheet(self) -> Sheet:
        rows = shortened(self._choices, _row)
        return Sheet(
            [["where", "code", "value"], *rows] if rows else [],
            numeric=[False] * 3,
            notes=[f"outcome {text.encodable(text.label(self._outcome, 70))}"],
            last_line=f"probability {numerals.weight(self._prob, 4)}, given the evidence",
        )


def _row(choice: tuple[Site, Any]) -> list[str]:
    (filename, line), value = choice
    name, code = (
        cell_name(filename) or os.path.basename(filename),
        linecache.getline(filename, line),
    )
    return [f"{text.line(name, 24)}:{line}", text.line(code.strip(), 60), text.label(value, 24)]
