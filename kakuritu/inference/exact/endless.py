"""Finds out whether a model's states are endless, long before a search of them all would.

They can be endless and yet so many that it would take years to get deep.
"""

from __future__ import annotations

from collections.abc import Hashable
from types import FrameType

from kakuritu.control.run import Origin, Run
from kakuritu.inference.exact.advice import Line
from kakuritu.inference.exact.depth_first import MAX_DEPTH, Dive, TooLargeError, blame_recursion
from kakuritu.inference.exact.graph import Node
from kakuritu.state.code.flow import flow_of
from kakuritu.state.code.liveness import wait_at
from kakuritu.state.code.stack import StackReader

_FIRST_DIVE, _DIVES = 50_000, 8  # After that much work, at that many lines.


class Depth:
    """How many choices a state may take to reach, and the runs that try to go further."""

    def __init__(self, max_depth: int, work: int) -> None:
        self.limit = self._max_depth = max_depth
        self.latest: dict[Line, Node] = {}
        self._progress: dict[Hashable, list[int]] = {}
        self._dives: list[tuple[Line, int]] = []
        self._due = work + _FIRST_DIVE

    def next_dive(self, work: int) -> Node | None:
        """Now and then, runs keep to one option at a line, as they must to find an endless loop."""
        if not self._dives and work >= self._due:
            self._due = 4 * work
            lines = sorted(self.latest, key=lambda line: line.new)[:_DIVES]
            self._dives = [(line, first) for line in lines for first in (line.first, 0, -1)]
        while self._dives:
            line, first = self._dives.pop()
            line.first = first
            node = self.latest[line]
            if node.taken < len(node.choice.weights) and node.depth <= self.limit:
                return node
        return None

    def extends(self, reader: StackReader, frame: FrameType) -> bool:
        """A `for` loop that is getting through a sequence will end, however long that is."""
        if self._max_depth != MAX_DEPTH:
            return False
        place, left = reader.loop_progress(frame)
        if not left or (place in self._progress and left >= self._progress[place]):
            return False
        self._progress[place] = left
        self.limit += self._max_depth
        return True


def refuse_endless_recursion(origin: Origin) -> None:
    """Calls that wait for each other are all part of a state, so no shorter path comes to it."""
    for seed in range(_DIVES):
        dive = Dive(seed, 0, MAX_DEPTH)
        try:
            Run(origin, [], dive, 1).execute()
        except TooLargeError:
            continue
        except RecursionError as error:
            if _mostly_wait(error):
                blame_recursion(dive.depth, error)


def _mostly_wait(error: RecursionError) -> bool:
    entry, waiting = error.__traceback__, []
    while entry is not None:
        try:
            waiting.append(not wait_at(flow_of(entry.tb_frame.f_code), entry.tb_lasti).is_tail)
        except ValueError:
            waiting.append(True)
        entry = entry.tb_next
    return sum(waiting) > len(waiting) / 3
