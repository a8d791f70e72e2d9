"""Notices a rare option that could hold much of the evidence, and has hardly been tried.

No spread can show that: samples that have all missed it agree with each other.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from kakuritu.model.questions import Choice
from kakuritu.table.weights import Weight, add, div, mul

_ENOUGH = 30  # Tries.
_MUCH = 0.2  # Of the evidence.


class RareOptions:
    def __init__(self) -> None:
        # By the line of the choice: the weight that reached its rare options, and their tries.
        self.lines: dict[Hashable, tuple[Weight, int]] = {}

    def note(self, line: Hashable, choice: Choice, weight: Weight, taken: Iterable[int]) -> None:
        """`weight` has reached the choice."""
        before, tries = self.lines.get(line, (0, 0))
        if tries < _ENOUGH:
            tries += sum(option in choice.rare for option in taken)
            mass = mul(mul(weight, choice.total), choice.rare_share)
            self.lines[line] = add(before, mass), tries

    def absorb(self, other: RareOptions, scale: Weight) -> None:
        for line, (mass, tries) in other.lines.items():
            before, count = self.lines.get(line, (0, 0))
            self.lines[line] = add(before, mul(mass, scale)), count + tries

    def suspect(self, evidence: Weight) -> Hashable | None:
        for line, (mass, tries) in self.lines.items():
            if tries < _ENOUGH and div(mass, evidence) > _MUCH:
                return line
        return None
