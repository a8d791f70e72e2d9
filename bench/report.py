"""Targets, and tables in Markdown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bench.timing import Entry

SKIPPED = "skipped: not installed"


@dataclass(frozen=True)
class Target:
    low: float = -math.inf
    high: float = math.inf

    def cells(self, ratio: float) -> list[str]:
        """The target, and the verdict."""
        words = f"at most {self.high:g}" if self.high < math.inf else f"at least {self.low:g}"
        return [words, "met" if self.low <= ratio <= self.high else "**missed**"]


def at_most(limit: float) -> Target:
    return Target(high=limit)


def at_least(limit: float) -> Target:
    return Target(low=limit)


@dataclass(frozen=True)
class Report:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]  # A short row ends in empty cells.
    note: str = ""

    def __str__(self) -> str:
        width = len(self.columns)
        lines = [self.columns, ["---"] * width, *self.rows]
        table = "\n".join(f"| {' | '.join([*r, *[''] * (width - len(r))])} |" for r in lines)
        return f"### {self.title}\n\n{table}\n\n{self.note}".rstrip()


def number(x: float) -> str:
    return f"{x:,.0f}" if 100 <= x < 1e7 else f"{x:#.3g}".rstrip(".")


def duration(seconds: float) -> str:
    for unit, size in ("s", 1), ("ms", 1e-3):
        if seconds >= size:
            return f"{number(seconds / size)} {unit}"
    return f"{number(seconds / 1e-6)} µs"


def against_first(
    title: str,
    entries: Sequence[Entry],
    times: Mapping[str, float],
    targets: Mapping[str, Target],
    note: str = "",
) -> Report:
    """Each entry's time as a multiple of the first one's."""
    rows = []
    for entry in entries:
        if entry.name not in times:
            rows.append([entry.name, SKIPPED])
            continue
        ratio = times[entry.name] / times[entries[0].name]
        verdict = targets[entry.name].cells(ratio) if entry.name in targets else []
        rows.append([entry.name, duration(times[entry.name]), number(ratio), *verdict])
    columns = ["Method", "Time", "Ratio", *(["Target", "Result"] if targets else [])]
    return Report(title, columns, rows, note)
