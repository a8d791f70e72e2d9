"""Runs a model, and adds the states and edges that it meets to a graph.

A run that comes to a state with an open option takes it, and goes on. If there is none, it follows
known edges to a state that has one. It came by another history, so that also tests the merge: it
must ask the recorded questions, and arrive at the recorded state (`checks.py`).

A choice whose state is not read is a state of its own, with which nothing merges. With no reading
at all, the graph is the model's tree. Some calls have states of their own (`calls/`).
"""

from __future__ import annotations

import sys
from collections.abc import Hashable
from functools import partial
from types import FrameType
from typing import Any

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.log import Entry, Point, check_repeat
from kakuritu.control.run import FAILED, Run, asking_frame
from kakuritu.errors import ReplayError
from kakuritu.inference.exact.builder import EDGE_WORK, Builder, MakeOrder
from kakuritu.inference.exact.calls.following import Calls
from kakuritu.inference.exact.checks import Checks
from kakuritu.inference.exact.endless import MAX_PATH, MAX_WIDTH, blame_recursion
from kakuritu.inference.exact.graph import FAILURE, START
from kakuritu.inference.exact.lines import Line, Lines
from kakuritu.inference.exact.pruning import LONG_PATH, Pruning
from kakuritu.inference.exact.trip import NOWHERE, Goal, Stop
from kakuritu.model.level import ModelRun
from kakuritu.model.questions import Choice
from kakuritu.tree import require_listed

_MORE_FRAMES = 100  # That a run may add by going on, if the model recurs.
_LEAST_RUN = 1000  # Choices. Most runs get to an outcome, by which later merges can be tested.


class Explorer:
    """A search that can be paused. `lines` reads the states, and `order` says what comes next."""

    def __init__(self, lines: Lines, max_depth: int, make_order: MakeOrder) -> None:
        self.lines, self.origin = lines, lines.origin
        self.builder = builder = Builder(lines, max_depth, make_order)
        self.graph, self.routes, self.order = builder.graph, builder.routes, builder.order
        self.log: list[Entry] = []  # That of the last run.
        self.work = 0
        self.has_gone_deep = False  # A run was dropped for its depth, or that of its calls.
        self._trip, self._checks = builder.trip, Checks(lines, builder)
        # By state: what `sum` and the like have taken up to it. With counters that depends on the
        # way there, so it is kept only for the way that a replay takes.
        self._heard: dict[int, Any] = {}
        self._calls = Calls(lines, builder, self._checks) if lines.functions else None
        self._pruning = self.origin.level.session.own(Pruning)
        self._points: set[Point] = set()  # They hold the results of `once`, however many there are.
        self._untested: list[int] = []  # Merges into states that had no edges yet to test them by.
        self._most_frames = 0  # For the current run.
        self._is_done = False

    def is_done(self) -> bool:
        return self._is_done

    def share_done(self) -> float:
        return self.order.share_done()

    def advance(self, work: int) -> None:
        """Make at least one run, and stop once this many choices have been made or replayed."""
        try:
            on_fresh_stack(partial(self._walk, self.work + work))
        except RecursionError as error:
            blame_recursion(len(self.log), error, self.order.is_limited)

    # Runs

    def _walk(self, until: int) -> None:
        while self.work < until and not self._is_done:
            state = self.builder.next_open() if self.work else START
            if state is None and self._untested:
                edge = self._untested.pop()
                self._run(self.graph.sources[edge], 0, edge)
            elif state is None:
                self._is_done = True
            elif self._calls and self._calls.foresee(state):
                self.work += 1
            else:
                self._run(state, until - self.work)

    def _run(self, state: int, work: int, tested: int | None = None) -> None:
        """Go to this state, take an option there, and go on for about that much work.

        If an edge from it is to be `tested`, take that, and check where known edges lead on.
        """
        trip, calls, before = self._trip, self._calls, self.builder.work
        if self.routes.have_changed and self.graph.increments:
            self.routes.forget_path()
            self._heard.clear()
        log = self.log = self.routes.path_to(state)
        log += self.routes.entries([] if tested is None else [tested])
        length = len(log)
        self.builder.replayed += length
        # A run that ends early has to be replayed, so each may at least double its length.
        trip.begin(2 * len(log) + max(work // EDGE_WORK, _LEAST_RUN))
        trip.totals = self.routes.totals(
            self.routes.totals_at(state), [] if tested is None else [tested]
        )
        first, self._most_frames = self._stop_at_entry(state, log) if calls else state, 0
        # Listening is slow, and what has been heard up to the state may be known.
        is_deaf = first in self._heard and tested is None
        if tested is not None:
            trip.goal = Goal(self.graph.targets[tested], length, True)
            self._checks.restart_test()
        elif state == START:
            trip.take(START, 0, 0, 1)
        elif is_deaf or calls:
            trip.goal = Goal(state, length, False)
        else:
            log.append((self.graph.choice(state), self._take(state, len(log))))
        run = Run(self.origin, log, self._answer, trip.prior)
        try:
            self._end(run, self.lines.execute(run, not is_deaf))
        except ReplayError:
            if self.builder.merges or calls:
                raise self._checks.mismatch() from None
            raise
        except RecursionError:
            if calls and self.order.may_stop_short:  # That way is left unexplored.
                deep = state if trip.source == NOWHERE else trip.source
                self.routes.depths[deep] = self.builder.depth.limit + 1
                self.order.reorder()
            elif trip.goal is None or not trip.goal.is_test:
                raise
        finally:
            if calls:
                calls.forget_run()
        self.work += len(log) + 1 + self.builder.work - before
        self._checks.settle_doubt()

    def _stop_at_entry(self, state: int, log: list[Entry]) -> int:
        """Cut the log short if the run must stop at its call's entry. Give where it stops first."""
        entry = self.graph.owners[state]
        position = self.routes.positions[entry]
        if position == len(log) or not (self._calls and self._calls.shares(entry)):
            return state
        self._trip.stop = Stop(position, log[position:], partial(self._find_call, entry))
        del log[position:]
        return entry

    def _end(self, run: ModelRun, value: Any) -> None:
        trip, builder = self._trip, self.builder
        if run.dead and not run.failed:  # It was dropped. If it was on an edge, that stays open.
            return
        if trip.stop is not None or (trip.entry != START and value is not FAILED):
            raise self._checks.mismatch()
        if trip.goal is not None:
            self._checks.compare_end(run, trip.goal.state, value)
        elif value is not FAILED:
            builder.add_outcome(value, run.weight, run.log[trip.start :])
        else:
            builder.link(FAILURE, trip.prior, [], False)
            if self._calls:
                self._calls.note_merge()

    # Choices

    def _answer(self, run: ModelRun, choice: Choice) -> Any:
        """The handler: find the run's state, add the edge that it came by, and send it on."""
        frame, trip, builder, log = asking_frame(), self._trip, self.builder, run.log
        if trip.stop is not None:
            (position, entries, work), trip.stop = trip.stop, None
            self._require_arrival(run, choice, entries[0][0], position)
            work(run, frame)
            return run.follow(entries)
        if trip.goal is not None:
            return self._arrive(run, choice, frame, trip.goal)
        if type(choice) is not Choice or len(choice.weights) > MAX_WIDTH:
            require_listed(run, choice, MAX_WIDTH)
        if self._pruning.has_use() or len(log) % LONG_PATH == LONG_PATH - 1:
            choice = self._pruning.pruned(choice, self.lines.functions)
        line, key = self.lines.read(run, choice, frame)
        seeing = self.lines.seeing
        if seeing and key is not None and (seeing.totals or trip.totals) and trip.entry == START:
            builder.count(seeing.totals, seeing.listed, run)
        if (state := builder.find(key)) is None:
            return self._go_on(run, self._add_state(run, choice, line, key, frame))
        builder.link(state, run.weight, log[trip.start :], False)
        builder.merges, trip.has_merged = builder.merges + 1, True
        if self._calls:
            self._calls.note_merge()
        if line.note_merge() and self._checks.begin_test(line, len(log)):
            if next(self.routes.leaving(state), None) is not None:
                return self._test(run, state)
            self._untested.append(len(self.graph.weights) - 1)
        return self._go_on(run, state)

    def _add_state(
        self, run: ModelRun, choice: Choice, line: Line, key: Hashable, frame: FrameType
    ) -> int:
        """Add the run's state, and the entries of the calls that begin there. Give the last."""
        lines, builder, entry = self.lines, self.builder, self._trip.entry
        state = self.graph.add_state(choice, line.number, entry)
        entries: list[int] = []
        if key is not None:
            builder.name(state, key)
            lines.note_new(line, run, choice, frame)
            entries = self._calls.add(run, state, key) if self._calls else entries
            is_other_way = self._trip.has_merged and self._trip.totals
            if not is_other_way and (heard := lines.heard(frame)) is not None:
                self._heard |= dict.fromkeys((state, *entries), heard)
        builder.link(state, run.weight, run.log[self._trip.start :], True)
        for state in entries:
            self.routes.add_entry(state)
            self.order.offer(state)
        builder.add_losses(state, choice)
        if run.point is not None and self.origin.level.session.sources.has_once:
            self._points.add(run.point)
        depth = builder.depth
        if self.routes.depths[state] > depth.limit and not depth.extends(lines, frame):
            self.has_gone_deep = True
            builder.suspect(state)
        if entries and entry != START:
            run.drop()  # Each run in a call comes by its first caller, which should not lie deep.
        return state

    def _go_on(self, run: ModelRun, state: int) -> Any:
        """Take an open option of this state, or of one nearby. Drop the run if it should not."""
        position, limit = len(run.log), self.builder.depth.limit
        if position > self._trip.most_entries or self.lines.frames > self._most_frames:
            self._check_length(run)
        if self.routes.depths[state] > limit or not self.order.goes_on(state):
            run.drop()
        if self.graph.open[state]:
            return self._leave(run, state, []) if self._calls else self._take(state, position, run)
        if not (edges := self.routes.way_to_open(state, limit)):
            run.drop()
        entries, state = self._pass(edges), self.graph.targets[edges[-1]]
        if not self._checks.may_compare(state):
            return self._leave(run, state, entries)
        self._trip.goal = Goal(state, position + len(entries), False)
        return run.follow(entries)

    def _check_length(self, run: ModelRun) -> None:
        """Drop a run that has had its turn, or whose calls have gone deep."""
        frames, depth = self.lines.frames, self.builder.depth
        if not self._most_frames:
            self._most_frames = min(frames + _MORE_FRAMES, sys.getrecursionlimit() - _MORE_FRAMES)
        if len(run.log) > max(MAX_PATH, depth.limit) and not self.order.may_stop_short:
            run.abandon(depth.refusal(None, self.order.is_limited))
        self.has_gone_deep |= frames > self._most_frames
        if len(run.log) > self._trip.most_entries or frames > self._most_frames:
            run.drop()

    def _leave(self, run: ModelRun, state: int, entries: list[Entry]) -> Any:
        """Follow these entries to a state, and take one of its open options."""
        if self._calls and state in self.graph.callees:
            return self._calls.take_result(run, state, entries)
        answer = self._take(state, len(run.log) + len(entries), run)
        return run.follow([*entries, (self.graph.choice(state), answer)]) if entries else answer

    def _take(self, state: int, position: int, run: ModelRun | None = None) -> Any:
        """Begin the next edge of a state, at that position of the log, and give its answer."""
        choice: Any = self.graph.choices[state]
        option = self.order.option(state, choice)
        self._trip.take(state, option, position + 1, prior := choice.weights[option])
        if run is not None:
            run.weight = prior
        return choice.answers[option]

    # Known edges

    def _pass(self, edges: list[int]) -> list[Entry]:
        """Count what these edges add, and give the entries by which the run is to follow them."""
        self._trip.totals = self.routes.totals(self._trip.totals, edges)
        return self.routes.entries(edges)

    def _require_arrival(self, run: ModelRun, choice: Choice, recorded: Any, position: int) -> None:
        """End a run that was to ask the recorded question at that position, and has not."""
        if recorded is None or len(run.log) != position:
            run.abandon(ReplayError() if recorded is None else run.ended_early(choice))
        if choice is not recorded and (error := check_repeat(choice, recorded)):
            run.abandon(error)

    def _arrive(self, run: ModelRun, choice: Choice, frame: FrameType, goal: Goal) -> Any:
        """Answer the choice at which known edges have ended, and check the state there."""
        (state, position, is_test), self._trip.goal = goal, None
        self._require_arrival(run, choice, self.graph.choices[state], position)
        if self.graph.owners[state] != self._trip.entry:
            self._find_call(state, run, frame)
        elif not self.lines.hear_from(frame, self._heard.get(state)) and (
            is_test or self._checks.may_compare(state)
        ):
            self._checks.compare(run, state, frame)
        return self._test(run, state) if is_test else self._leave(run, state, [])

    def _find_call(self, state: int, run: ModelRun, frame: FrameType) -> None:
        assert self._calls is not None
        self.lines.hear_from(frame, self._heard.get(state))
        self._calls.find(run, state, frame)

    def _test(self, run: ModelRun, state: int) -> Any:
        """Go on by known edges, to the next state that is to be checked, or to an outcome."""
        if not (edges := self._checks.next_leg(state)):
            run.drop()
        entries = self._pass(edges)
        self._trip.goal = Goal(self.graph.targets[edges[-1]], len(run.log) + len(entries), True)
        return run.follow(entries)
