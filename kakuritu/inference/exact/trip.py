"""Where the explorer's current run is in the graph."""

from __future__ import annotations

from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple

from kakuritu.control.log import Entry
from kakuritu.inference.exact.graph import START
from kakuritu.model.level import ModelRun
from kakuritu.table.weights import Weight

NOWHERE = -1


class Goal(NamedTuple):
    """The state to which known edges are taking a run, and its position in the log."""

    state: int
    position: int
    is_test: bool  # The run only checks a merge, and is to take no open option.


class Stop(NamedTuple):
    """A choice on the way at which something is to be done, and the entries that follow it."""

    position: int
    entries: list[Entry]
    work: Callable[[ModelRun, FrameType], object]


class Trip:
    """One run. It is on a new edge, or else on its way to a `goal`."""

    __slots__ = (
        "entry",
        "goal",
        "has_merged",
        "most_entries",
        "option",
        "prior",
        "source",
        "start",
        "stop",
        "totals",
    )

    def __init__(self) -> None:
        self.begin(0)

    def begin(self, most_entries: int) -> None:
        self.most_entries = most_entries  # How long its log may grow.
        self.entry = START  # Of the call that it is in.
        self.totals: dict[Any, Any] = {}  # What its edges have added to the counters.
        self.has_merged = False  # If so, it has not come by the way that `routes` keeps.
        self.goal: Goal | None = None
        self.stop: Stop | None = None
        self.take(NOWHERE, 0, 0, 1)

    def take(self, source: int, option: int, start: int, prior: Weight) -> None:
        """Begin an edge, whose option has that weight. Its evidence starts there in the log."""
        self.source, self.option, self.start, self.prior = source, option, start, prior
