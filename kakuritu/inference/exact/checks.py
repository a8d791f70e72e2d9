"""Checks merges by the states that follow them.

A run that has merged into a state came by another history. If it goes on through a known edge, it
must arrive at the state that the edge leads to. The outcome alone would not do: a yes or a no
hides nearly every wrong merge. The checks are a sample, so they back the reader's proofs up and do
not replace them.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable
from types import FrameType
from typing import Any

from kakuritu.control.log import Entry
from kakuritu.control.run import Run, asking_frame
from kakuritu.errors import ReplayError
from kakuritu.inference.exact.advice import Line
from kakuritu.inference.exact.graph import Node
from kakuritu.inference.exact.states import States
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.listening import ReadAgain

_FIRST_TESTS = 8  # Merges at each line that are all tested. Then one is, each time they double.
_STATES = 6  # That a test checks, before it makes for an outcome.
_FREE_READS, _EDGES_A_READ = 400, 16  # For other runs that go on through known edges.
_DEEP, _DEEP_EDGES = 25, 64  # A test with so many frames may recur, and takes few edges.


class MismatchError(Exception):
    """Two runs were merged, and then did different things."""


class Checks:
    """The checks on one graph. `path_to` gives the log of one way to a state."""

    def __init__(self, states: States, path_to: Callable[[Node], list[Entry]]) -> None:
        self._states, self._path_to = states, path_to
        self._reads = self._followed = self._tests = 0
        self._left = 0  # States that the current test is still to check.
        self._doubt: tuple[Node, list[Entry], Hashable] | None = None
        self._unsteady: set[Line] = set()  # Their keys differ between two runs of one path.

    def begin_test(self, line: Line, edges: int) -> bool:
        """Say whether the run that has just merged at this line is to be spent on a test.

        A test goes on to the end, so in a long loop they could cost more than all the rest.
        """
        is_dear = line.next_test >= 2 and self._followed >= 2 * edges + 1000
        if line.merges < line.next_test or is_dear:
            return False
        line.next_test += 1 if line.next_test < _FIRST_TESTS else line.merges
        self._tests, self._left = self._tests + 1, _STATES
        return True

    def next_leg(self, node: Node) -> tuple[list[Entry], Node | None]:
        """Give the entries that a test follows next, and where they end. None if it is over."""
        known = [n for n, to in enumerate(node.targets) if to.choice or to.way_out is not None]
        if self._left and known:
            self._left -= 1
            edge = known[(self._tests >> (self._left % 3)) % len(known)]  # Tests take other ways.
            self._followed += 1
            return node.entries(edge), node.targets[edge]
        entries: list[Entry] = []
        is_deep = self._states.reader.depth > _DEEP
        while node.choice is not None:
            if node.way_out is None or (is_deep and len(entries) > _DEEP_EDGES):
                return [], None
            entries += node.entries(node.way_out)
            node = node.targets[node.way_out]
        self._followed += len(entries)
        return entries, node

    def may_compare(self, node: Node, edges: int) -> bool:
        """Say whether a run that is on its way to this open state is to be checked there."""
        return node.key is not None and self._reads < _FREE_READS + edges // _EDGES_A_READ

    def compare(self, run: Run, node: Node, frame: FrameType) -> None:
        """Read the state of a run that should be at this node, and note it if it is not."""
        self._reads += 1
        if type(node.key) is not tuple or node.line in self._unsteady or self._doubt:
            return
        key = self._key(run, node, frame)
        if key is not None and key != node.key and not self._states.has_arbitrary_order:
            self._doubt = node, run.log.copy(), key

    def settle_doubt(self) -> None:
        """Raise MismatchError if the last run's state truly differs from the one that was recorded.

        A key may also differ because it holds the time, or the identity of a new object, or because
        an object has since become outside state. So both paths are read again, and twice.
        """
        if self._doubt is None:
            return
        (node, log, key), self._doubt = self._doubt, None
        recorded = self._path_to(node)
        first, again, second = (self._key_after(path, node) for path in (recorded, log, recorded))
        self._reads += len(log)
        if first != second or again != key:
            self._unsteady.add(node.line)
        elif first not in (None, key) and not self._states.has_arbitrary_order:
            raise MismatchError

    def _key(self, run: Run, node: Node, frame: FrameType) -> Hashable:
        with contextlib.suppress(UnreadableError):
            return self._states.key(run, node.choice, frame)
        return None

    def _key_after(self, path: list[Entry], node: Node) -> Hashable:
        keys: list[Hashable] = []

        def read(run: Run, _: Any) -> None:
            try:
                keys.append(self._key(run, node, asking_frame()))
            except ReadAgain as error:
                run.abandon(error)
            run.drop()

        try:
            self._states.execute(Run(self._states.origin, path.copy(), read, 1))
        except ReplayError:
            raise MismatchError from None
        return keys[0] if keys else None
