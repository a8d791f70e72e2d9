"""Checks merges by the states that follow them.

A run that has merged into a state came by another history. If it goes on through a known edge, it
must arrive at the state that the edge leads to. The outcome alone would not do: a yes or a no
hides nearly every wrong merge. The checks are a sample, so they back the reader's proofs up and do
not replace them.
"""

from __future__ import annotations

import random
from collections.abc import Hashable
from fractions import Fraction
from types import FrameType
from typing import Any

from kakuritu.control.log import Entry
from kakuritu.control.run import FAILED, Run, asking_frame
from kakuritu.errors import ReplayError
from kakuritu.inference.exact.builder import Builder
from kakuritu.inference.exact.graph import START, UNEXPLORED
from kakuritu.inference.exact.lines import Line, Lines
from kakuritu.inference.exact.outcomes import Listed, part_of, plus, with_parts
from kakuritu.model.level import ModelRun
from kakuritu.model.repeats import is_same_result
from kakuritu.model.restarts import Plain, Restart
from kakuritu.state.values.kinds import Identity
from kakuritu.state.values.snapshot import Fingerprint

_STATES = 6  # That a test checks one after another...
_LAST_LEG = 200  # ...before it takes up to so many edges, in the hope of an outcome.
_ROUNDING = 1e-7  # Of a counter that holds floats.
_FREE_READS, _EDGES_A_READ = 400, 16  # For other runs that go on through known edges.

_MISMATCH = (
    "Merging of states is off, because two runs that seemed the same went on differently. The "
    "model keeps state where it cannot be seen."
)


class Checks:
    """The checks on one graph."""

    def __init__(self, lines: Lines, builder: Builder) -> None:
        self._lines, self._graph, self._routes = lines, builder.graph, builder.routes
        self._keys, self._trip = builder.keys, builder.trip
        self._random: random.Random | None = None
        self._reads = self._replayed = 0
        self._legs = 0  # That the current test has left.
        self._doubt: tuple[int, list[Entry], Hashable] | None = None
        self._unsteady: set[int] = set()  # Places whose keys differ between two runs of one path.

    def mismatch(self) -> Plain | Restart:
        """Make the signal that two runs were merged, and then did different things."""
        lines = self._lines
        return (
            Restart(lines)
            if lines.policy and lines.policy.note_mismatch()
            else Plain(lines, _MISMATCH)
        )

    def begin_test(self, line: Line, position: int) -> bool:
        """Say whether a run that has just merged, this far into its log, is to test the merge.

        Another run has to come as far again, so in a long loop tests could cost more than the rest.
        """
        if line.tests >= 2 and self._replayed >= 2 * len(self._graph.weights) + 1000:
            return False
        line.note_test()
        self._replayed, self._legs = self._replayed + position, _STATES + 1
        return True

    def restart_test(self) -> None:
        self._legs = _STATES

    def next_leg(self, state: int) -> list[int]:
        """Pick the known edges that a test follows next. There are none if it is over."""
        rng = self._random = self._random or random.Random(0)
        graph, edges = self._graph, list[int]()
        self._legs -= 1
        while len(edges) < (1 if self._legs > 0 else _LAST_LEG * (self._legs == 0)):
            ways = [
                edge for edge in self._routes.leaving(state) if graph.targets[edge] > UNEXPLORED
            ]
            if not ways:
                break
            edges.append(rng.choice(ways))
            state = graph.targets[edges[-1]]
        return edges

    def may_compare(self, state: int) -> bool:
        """Say whether a run that is on its way to this open state is to be checked there."""
        has_credit = self._reads < _FREE_READS + len(self._graph.weights) // _EDGES_A_READ
        return has_credit and state in self._keys

    def compare(self, run: ModelRun, state: int, frame: FrameType) -> None:
        """Read a run that should be in this state, and note a doubt if it is not."""
        self._reads += 1
        if state in self._keys and self._graph.places[state] not in self._unsteady:
            key = self._lines.key(run, self._graph.choice(state), frame)
            if key not in (None, self._keys[state]) and self._lines.is_comparable():
                self._doubt = self._doubt or (state, run.log.copy(), key)

    def compare_result(self, run: ModelRun, state: int, key: Hashable) -> None:
        """End a run whose call has ended, unless that was to come to this result."""
        graph, recorded = self._graph, self._keys.get(state)
        is_result = graph.choices[state] is None and graph.owners[state] != START
        is_known = None not in (key, recorded) and self._lines.is_comparable()
        if not is_result or (is_known and not self._is_like(recorded, key)):
            run.abandon(self.mismatch())

    def compare_end(self, run: ModelRun, state: int, value: Any) -> None:
        """Raise ReplayError unless a run that has ended was to come to this outcome."""
        graph = self._graph
        if (choice := graph.choices[state]) is not None:
            raise run.ended_early(choice)
        totals = self._trip.totals
        key = next((key for key, each in graph.outcomes.items() if each == state), FAILED)
        if key is FAILED or value is FAILED:
            raise self.mismatch()
        recorded = graph.tally.value(key)
        if type(recorded) is Listed:
            is_same = (
                isinstance(value, list | tuple) and Listed(type(value), len(value)) == recorded
            )
        else:
            is_same = not self._lines.wanted.outcome or is_same_result(
                plus(recorded, totals), value, _ROUNDING * bool(totals)
            )
        if not (is_same or self._differs_by_rounding(recorded, value)):
            raise self.mismatch()

    def _differs_by_rounding(self, recorded: Any, value: Any) -> bool:
        """Say whether only counters of floats differ, by little beside what has cancelled."""
        totals = self._trip.totals
        found = {part: part_of(value, part) for part in totals}
        if not all(isinstance(each, int | float | Fraction) for each in found.values()):
            return False
        amounts = (x for each in self._graph.increments.values() for x in each.values())
        slack = _ROUNDING * max((abs(x) for x in amounts if type(x) is float), default=0)
        are_near = all(abs(found[part] - totals[part]) <= slack for part in totals)
        return are_near and is_same_result(with_parts(recorded, found), value, 0)

    def settle_doubt(self) -> None:
        """Give up merging if the last run's state truly differs from the one that was recorded.

        A key may also differ because it holds the time, or the identity of a new object, or because
        an object has since become outside state. So both paths are read again, and twice.
        """
        if self._doubt is None:
            return
        (state, log, key), self._doubt = self._doubt, None
        if self._graph.callees:  # A state inside a call cannot be read by its path alone.
            if not self._is_like_state(state, key):
                raise self.mismatch()
            return
        recorded = self._routes.path_to(state)
        first, again, second = (self._key_after(path, state) for path in (recorded, log, recorded))
        self._reads += len(log)
        if first != second or again != key:
            self._unsteady.add(self._graph.places[state])
        elif first is not None and self._lines.is_comparable() and not self._is_like(first, key):
            raise self.mismatch()

    def _is_like_state(self, state: int, key: Any) -> bool:
        recorded: Any = self._keys[state]
        if state not in self._graph.callees or self._lines.keys is None:
            return self._is_like(recorded, key)
        calls = self._lines.keys.spelled_out
        return self._is_like(recorded[:-1], key[:-1]) and self._is_like(
            calls(recorded[-1]), calls(key[-1])
        )

    def _is_like(self, one: Any, other: Any) -> bool:
        """Say whether two keys differ at most in which of the runs' own objects they name.

        The table of a bucket or a fold holds objects of the run that made it, on each path its own.
        """
        if type(one) is type(other) is Fingerprint:
            one, other = tuple(one.tokens), tuple(other.tokens)
        if type(one) is type(other) is tuple:
            return len(one) == len(other) and all(map(self._is_like, one, other))
        names = self._lines.origin.level.session.outside.names
        are_own = type(one) is type(other) is Identity and one not in names and other not in names
        return are_own or bool(one == other)

    def _key_after(self, path: list[Entry], state: int) -> Hashable:
        keys: list[Hashable] = []

        def read(run: ModelRun, _: Any) -> None:
            keys.append(self._lines.key(run, self._graph.choice(state), asking_frame()))
            run.drop()

        try:
            self._lines.execute(Run(self._lines.origin, path.copy(), read, 1))
        except ReplayError:
            raise self.mismatch() from None
        return keys[0] if keys else None
