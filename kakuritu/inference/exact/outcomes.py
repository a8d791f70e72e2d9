"""Takes the counters out of an outcome, and puts them back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Totals = Mapping[Any, Any]  # By the part of an outcome: its index or key, or `()` for the whole.


@dataclass(frozen=True)
class Listed:
    """Stands for an outcome that is a list or a tuple, whose items are on the edges."""

    kind: type
    length: int


def part_of(outcome: Any, part: Any) -> Any:
    """Give a part of an outcome, or None if it has no such part."""
    if not part:
        return outcome
    if type(outcome) is dict:
        return outcome.get(part[0])
    is_listed = type(outcome) in (tuple, list) and type(part[0]) is int and part[0] < len(outcome)
    return outcome[part[0]] if is_listed else None


def with_parts(outcome: Any, parts: Totals) -> Any:
    """Give an outcome like this one, but for these parts."""
    if not parts or () in parts:
        return parts.get((), outcome)
    if type(outcome) is dict:
        return {key: parts.get((key,), value) for key, value in outcome.items()}
    return type(outcome)(parts.get((index,), value) for index, value in enumerate(outcome))


def plus(outcome: Any, totals: Totals) -> Any:
    """Add to the parts of an outcome."""
    added = {part: part_of(outcome, part) + total for part, total in totals.items() if total}
    return with_parts(outcome, added)
