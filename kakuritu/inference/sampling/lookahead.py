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
import sys
from collections import Counter
from dataclasses import dataclass, fields
from types import CodeType
from typing import Any, TypeAlias

from kakuritu.control.frames import LIBRARY, Site
from kakuritu.control.server import Stop
from kakuritu.model.questions import Choice
from kakuritu.table.weights import Weight, add, log, mul

# The lines of the choices on a path, last first, each with the rest.
Trail: TypeAlias = "tuple[Line, Trail] | None"
# What the looks on a path have gained at each line, and how many they were.
Gains: TypeAlias = "dict[Line, tuple[float, int]]"

_OURS = "the library", 0
_WARM_UP = 32  # Runs that a line may spend before it is judged, or more if it has failed...
_WARM_UP_ENDS = 4  # ...and walks that must have ended, so that it has been seen along whole paths.
_BARREN = 256  # A line that has spent this much, and shown nothing, is judged at once.
_RELUCTANCE = 1.5  # To go back on, a line must win by this much. A near tie is not worth its runs.
_HOPE = 1.5  # The gain of one imagined look, so that a few barren ones do not condemn a line.
_CHEAP = 0.3  # A line that slows the round by less than this stays on, if it has found a failure.
_OUT_OF_REACH = 2.9  # A gain along one path. Errors cannot show what is that seldom found.
_CURIOSITY = 0.04  # The share of all runs that goes on checking the lines that are off.


def cost_of_run(depth: int) -> float:
    """Runs are counted by their length, in units of a short one."""
    return 0.5 + depth / 10


def gain_of_look(choice: Choice, survivors: list[tuple[Weight, Stop]]) -> float:
    """From the prior and the stop of each option that has not failed."""
    mean: Weight = 0
    square: Weight = 0
    for prior, stop in survivors:
        mass = mul(stop.weight, stop.question.total if stop.question else 1)
        weight = mul(prior, mass)
        mean, square = add(mean, weight), add(square, mul(weight, mass))
    return log(square) + log(choice.total) - 2 * log(mean) if mean else 0.0


@dataclass(eq=False, slots=True)
class Line:
    name: Site
    on: bool = True
    has_failed: bool = False
    credit: float = 0  # Runs that it may spend on looks while it is off.
    cost: float = 0  # The runs that looking at every visit would have added...
    spent: float = 0  # ...and those that it did add.
    carried: float = 0  # Runs at other lines, by walks that would have failed but for its looks.
    self_carried: float = 0  # The same, at this line.
    gain: float = 0  # Over the looks that left a survivor...
    looks: int = 0
    won: float = 0  # ...and over those on successful paths.
    won_looks: int = 0
    is_needed: bool = False  # Some part of the tree would be out of reach without its looks.
    passes: int = 0  # Visits on successful paths...
    paths: int = 0  # ...how many paths those were...
    last_path: int = 0  # ...and the number of the last.

    def forget(self) -> None:
        """In place, since trails hold it."""
        for field in fields(self)[1:]:
            setattr(self, field.name, field.default)


class _Lines(dict[Site, Line]):
    def __missing__(self, name: Site) -> Line:
        return self.setdefault(name, Line(name))


class LookaheadPolicy:
    def __init__(self) -> None:
        self.lines: dict[Site, Line] = _Lines()
        self._places: dict[tuple[int, int], tuple[CodeType | None, Line | None]] = {}
        self.ends = self.successes = 0
        self.runs = self.reviewed = 0.0
        self.furthest: tuple[int, Trail] = 0, None  # Stands in for a success until there is one.

    def line_here(self) -> Line:
        """From a handler: that of the choice. A line number is slow to find, so it is kept."""
        frame: Any = sys._getframe(4)  # The handler, `ask` and whoever asks are ours.
        while frame.f_code.co_filename.startswith(LIBRARY) and frame.f_back is not None:
            frame = frame.f_back
        code, line = self._places.get(place := (id(frame.f_code), frame.f_lasti), (None, None))
        if line is None:
            code = frame.f_code
            is_ours = code.co_filename.startswith(LIBRARY)
            line = self.lines[_OURS if is_ours else (code.co_name, frame.f_lineno)]
            self._places[place] = code, line
        return line

    def has_use(self) -> bool:
        """Is any line of the user's worth a look?"""
        return any(line.on and line.cost for name, line in self.lines.items() if name != _OURS)

    def note_gain(self, line: Line, gain: float, gains: Gains, depth: int, trail: Trail) -> Gains:
        """Count a look that left a survivor, and return the gains of the paths below it."""
        line.gain += gain
        line.looks += 1
        if depth > self.furthest[0]:
            self.furthest = depth, trail
        before, looks = gains.get(line, (0, 0))
        return gains | {line: (before + gain, looks + 1)}

    def note_cost(self, line: Line, spent: float, gains: Gains) -> None:
        self.runs += spent
        line.cost += spent
        line.spent += spent
        if not line.on:
            line.credit -= spent
        elif line.spent > _BARREN and line.gain < 1e-6 and not line.has_failed:
            line.on = False
        for other, (gain, _) in gains.items():
            carried = -spent * math.expm1(-max(gain, 0))
            if other is line:
                line.self_carried += carried
            else:
                other.carried += carried

    def note_success(self, trail: Trail, gains: Gains) -> None:
        self.successes += 1
        while trail is not None:
            line, trail = trail
            line.passes += 1
            line.paths += line.last_path != self.successes
            line.last_path = self.successes
        for line, (gain, looks) in gains.items():
            line.won += gain
            line.won_looks += looks
            if gain > _OUT_OF_REACH:
                line.on = line.is_needed = True

    def note_failure(self, line: Line) -> None:
        """Just after a choice there. A line that was barren in one part of the tree starts anew."""
        if not (line.on or line.has_failed):
            line.forget()
            line.has_failed = True

    def note_end(self, depth: int) -> None:
        self.ends += 1
        self.runs += cost_of_run(depth)
        if self.ends >= _WARM_UP_ENDS and self.runs >= 16 + self.reviewed * 1.125:
            self._review()

    def _review(self) -> None:
        allowance = _CURIOSITY * (self.runs - self.reviewed) / max(len(self.lines), 1)
        self.reviewed = self.runs
        passes: Counter[Line] = Counter()
        trail = None if self.successes else self.furthest[1]
        while trail is not None:
            line, trail = trail
            passes[line] += 1
        for line in self.lines.values():
            if (
                line.spent < _WARM_UP * (1 + 3 * line.has_failed)
                or not line.looks
                or line.is_needed
            ):
                continue
            # Successes that never came here may be from a far lighter part of the tree.
            visits = line.passes / line.paths if line.paths else passes[line] or 1
            usual = (line.gain + _HOPE) / (line.looks + 1)
            gain = (line.won + 4 * usual) / (line.won_looks + 4)
            without = max(self.runs - line.spent - line.carried, 1)
            # Had it looked at the visits that it passed by, more walks would have lived to return.
            returns = line.spent / max(line.spent - line.self_carried, 1)
            cost = line.spent + (line.cost - line.spent) * returns
            slowdown = math.log1p(cost * (1 + line.carried / line.spent) / without)
            is_cheap = line.has_failed and slowdown < _CHEAP
            line.on = is_cheap or visits * gain > slowdown * (1 if line.on else _RELUCTANCE)
            line.credit = min(line.credit, 0) + allowance
