"""Learns at which lines of a model looking ahead is worth what it costs.

A look costs one more run for each further option. What it buys is the `gain`: the logarithm of the
factor by which it cuts the second moment of a walk's weight. That is `-log(s)` when options of
probability `s` survive the look, and 0 when the look tells them apart no better than their priors.

Efficiency is 1 / (variance * runs). So a line is worth looking at when the gain that it gives along
a successful path exceeds the logarithm of the factor by which it multiplies the runs. A line that
is seldom reached costs little, and keeps its looks for even a small gain. Each decision rests on
earlier walks alone, so it cannot bias the estimate.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

from kakuritu.control.frames import Site

# The choices on a path, last first: the line, the gain there if it was looked at, and the rest.
Trail: TypeAlias = "tuple[Line, float | None, Trail] | None"

_WARM_UP = 48  # Runs that a line may spend on looks before it is judged...
_WARM_UP_ENDS = 6  # ...and walks that must have ended, so that it has been seen along whole paths.
_MARGIN = 1.5  # Looking needlessly costs a factor. Not looking when needed can cost far more.
_CURIOSITY = 0.04  # The share of all runs that goes on checking the lines that are off.


class Line:
    __slots__ = ("cost", "credit", "gain", "looks", "on", "passes", "spent", "won", "won_looks")

    def __init__(self) -> None:
        self.on = True
        self.credit = 0.0  # Runs that it may spend on looks while it is off.
        self.cost = 0  # The runs that looking at every visit would have added...
        self.spent = 0  # ...and those that it did add.
        self.gain, self.looks = 0.0, 0  # Over the looks that left a survivor.
        self.won, self.won_looks = 0.0, 0  # Over the looks on successful paths.
        self.passes = 0  # Visits on successful paths.


class Scout:
    def __init__(self) -> None:
        self.lines: dict[Site, Line] = {}
        self.runs = self.ends = self.successes = 0
        self.reviewed = 0
        self.furthest: tuple[int, Trail] = 0, None  # Stands in for a success until there is one.

    def line(self, site: Site) -> Line:
        line = self.lines.get(site)
        if line is None:
            line = self.lines[site] = Line()
        return line

    def looked(self, line: Line, spent: int, gain: float | None, depth: int, trail: Trail) -> None:
        line.spent += spent
        if not line.on:
            line.credit -= spent
        if gain is not None:
            line.gain += gain
            line.looks += 1
            if depth > self.furthest[0]:
                self.furthest = depth, trail

    def succeeded(self, trail: Trail) -> None:
        self.successes += 1
        while trail is not None:
            line, gain, trail = trail
            line.passes += 1
            if gain is not None:
                line.won += gain
                line.won_looks += 1

    def walk_ended(self) -> None:
        self.ends += 1
        if self.ends >= _WARM_UP_ENDS and self.runs >= self.reviewed + 16 + self.reviewed // 8:
            self._review()

    def _review(self) -> None:
        allowance = _CURIOSITY * (self.runs - self.reviewed) / max(len(self.lines), 1)
        self.reviewed = self.runs
        passes: dict[Any, float] = {}
        trail = None if self.successes else self.furthest[1]
        while trail is not None:
            line, _, trail = trail
            passes[line] = passes.get(line, 0) + 1
        for line in self.lines.values():
            if line.spent < _WARM_UP or not line.looks:
                continue
            visits = (line.passes + 1) / self.successes if self.successes else passes.get(line, 1)
            gain = (line.won + 4 * line.gain / line.looks) / (line.won_looks + 4)
            slowdown = math.log1p(line.cost / max(self.runs - line.spent, 1))
            line.on = _MARGIN * visits * gain > slowdown
            line.credit = min(line.credit, 0) + allowance
