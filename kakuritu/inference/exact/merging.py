"""Enumeration that merges runs which reach the same state, so that the tree becomes a graph.

A run that comes to a state with an option not yet taken takes it, and goes on. If there is none, it
follows known edges to a state that has one. It came by another history, so that also tests the
merge: it must ask the recorded questions, and arrive at the recorded state (`checks.py`).

A choice whose state is not read is no node. Its options are taken depth-first, as part of the edges
of the last node before it.
"""

from __future__ import annotations

import heapq
import itertools
import math
import sys
from collections.abc import Callable, Hashable
from functools import partial
from types import FrameType
from typing import Any

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.frames import where
from kakuritu.control.log import Entry, check_repeat
from kakuritu.control.run import FAILED, Origin, Run, asking_frame
from kakuritu.errors import LimitError, ReplayError
from kakuritu.inference.exact.advice import Line, explain
from kakuritu.inference.exact.checks import Checks, MismatchError
from kakuritu.inference.exact.depth_first import MAX_PATH, MAX_WIDTH, too_deep
from kakuritu.inference.exact.endless import Depth, refuse_endless_recursion
from kakuritu.inference.exact.graph import Node, Trapped, shorten, solve
from kakuritu.inference.exact.pruning import LONG_PATH, pruned
from kakuritu.inference.exact.states import States
from kakuritu.model.questions import Choice
from kakuritu.model.repeats import is_same_result
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.listening import ReadAgain
from kakuritu.state.code.memory import Layout
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, mul
from kakuritu.tree import require_listed

MAX_BYTES = 2**30
_NODE_BYTES, _EDGE_BYTES, _TOKEN_BYTES = 800, 60, 16
_MAX_CREDIT = 20_000  # New states that a line may read before it has merged any.
_REWARD = 32  # How many more each merge earns it.
_WORK_PER_READ = 400  # And how much enumeration does, in choices made or replayed.
_MAX_UNREAD = 64  # Choices in a row. A tree that deep cannot be enumerated, so reading is free.
_MORE_FRAMES = 100  # That a run may add by going on, if the model recurs.
_NEAR = 6  # Known edges, to a state that is open.
_PATIENCE = 100_000  # Edges, after a state is found that seems too deep.
_ENDLESS = 4  # Times the greatest depth. A run that still finds new states there has no end.
_STALE = 8  # Merges in a row, after which a run is no longer finding new states.
_ITEMS_PER_CHOICE = 20  # Outside data that can be compared in the time of one replayed choice.
_RUN_COST = 64  # Of a run besides its choices, in replayed choices.
_ROUNDING = 1e-14


class FullError(Exception):
    """The graph has no more room."""


class _Again(BaseException):
    pass


class Merger:
    narrowest = 2  # A choice with fewer options is no node.

    def __init__(self, origin: Origin, layout: Layout, max_depth: int) -> None:
        self.origin, self.max_depth = origin, max_depth
        self.states = States(origin, layout)
        self.lines: dict[Hashable, Line] = {}
        self.credit: float = 0  # What a new line starts with.
        self.work = self._next_refill = 0
        self._forget()

    def _forget(self) -> None:
        self.root, self.unexplored = Node(), Node()
        self.nodes = [self.root, self.unexplored]
        self.known: dict[Hashable, Node] = {}
        self.tally, self.outcomes = Tally(), dict[Hashable, Node]()
        self.values: dict[Node, Hashable] = {}
        self.open: list[tuple[Any, int, Node]] = []
        self.ties = itertools.count()
        self.edges = self.options = self.merges = self.successes = self.bytes = 0
        self.checks = Checks(self.states, self._path_to)
        self.depth = Depth(self.max_depth, self.work)
        self.has_recurred = self.has_probed = False  # A run was dropped, as its calls went deep.
        self.next_check: float = math.inf
        self.log: list[Entry] = []
        self.forks: list[list[Any]] = []
        self.has_begun = False
        # The edge that the current run is on.
        self.source: Node | None = None
        self.start = self.unread = 0  # Where in the log it began, and the choices on it since.
        self.prior: Weight = 1  # Its weight after the last choice.
        self.trail: list[tuple[Node, int]] = []
        self.expected: Node | None = None  # The outcome that it is to reach, by known edges.
        self.most_frames = self.stale = 0  # The second counts merges in a row.
        self.most_unread = _MAX_UNREAD
        # The state that it is to reach by known edges, where that is in the log, and its answer.
        self.awaited: tuple[Node, int, Any] | None = None
        self.is_deaf = False  # Up to there it does not listen to generators.
        self.last_path: tuple[Node, list[Entry]] = self.root, []

    def close(self) -> None:
        self.states.reader.listener.close()
        for node in self.nodes:  # So that it is freed at once, and not in a deep recursion.
            node.targets, node.parent, node.places = [], None, None

    def allow(self, reads: float) -> None:
        """Let each line read this many more new states."""
        self.credit = reads if reads == math.inf else min(reads, max(_MAX_CREDIT, self.credit))
        for line in self.lines.values():
            line.credit = max(line.credit, self.credit)

    def is_idle(self) -> bool:
        """Has it merged nothing, and stopped reading?"""
        is_spent = any(line.credit <= 0 for line in self.lines.values())
        return is_spent and not self.merges

    def is_done(self) -> bool:
        return self.has_begun and not self.forks and not self.open

    def share_done(self) -> float:
        return self.edges / (self.edges + 4 * len(self.open) + 1)

    def advance(self, work: int) -> None:
        """Make at least one run, and stop once this many choices have been made or replayed."""
        on_fresh_stack(partial(self._walk, self.work + work))
        if self.work >= self._next_refill:
            self._next_refill = 2 * self.work
            for line in self.lines.values():
                line.credit = max(line.credit, self.work // _WORK_PER_READ // len(self.lines))

    def table(self) -> Table[Any]:
        self._solve(None)
        return self._table(self.unexplored.mass)

    def _solve(self, open_weight: Callable[[Node], Weight] | None) -> list[Node]:
        try:
            return solve(self.root, self.nodes, open_weight)
        except Trapped as trap:
            loop = f"The loop through the choice at {where(trap.node.line.site)}"
            if trap.grows:
                raise LimitError(
                    f"{loop} gains weight each time round, so its evidence is infinite. Look for a "
                    "density, a factor() or a weight above 1."
                ) from None
            raise LimitError(
                f"{loop} can be entered and never left, so the model may not end. Give it a way "
                "out, or give exact_reify seconds= to count such paths as unexplored."
            ) from None

    def _table(self, unexplored: Weight) -> Table[Any]:
        tally = Tally()
        tally.weights = {key: node.mass for key, node in self.outcomes.items()}
        tally.outcomes = self.tally.outcomes.copy()
        return Table._of(tally, unexplored)

    # Runs

    def _walk(self, until: int) -> None:
        while self.work < until and (weight := self._prepare()) is not None:
            try:
                self._run(weight)
                self.checks.settle_doubt()
            except (_Again, ReadAgain):
                self._forget()
            if self.bytes > MAX_BYTES:
                raise FullError
            if self.edges >= self.next_check:
                self._require_shallow()

    def _prepare(self) -> Weight | None:
        """Set up the log for the next run, and give its weight. None if there is none."""
        self.trail, self.awaited, self.expected = [], None, None
        self.most_frames = self.stale = 0
        self.most_unread, self.is_deaf = _MAX_UNREAD, False
        if not self.has_begun:
            self.has_begun, self.source = True, self.root
        elif self.forks:
            fork = self.forks[-1]
            position, choice, option, before, self.source, self.start, self.unread = fork
            fork[2] += 1
            if fork[2] == len(choice.weights):
                self.forks.pop()
            del self.log[position:]
            self.log.append((choice, choice.answers[option]))
            self.prior = mul(before, choice.weights[option])
            return self.prior
        elif (node := self._next_open()) is not None:
            self.log = self._path_to(node).copy()
            # Listening to generators is slow, and the node may know what they have given.
            self.is_deaf = node.heard is not None
            self._head_for(node, self.log, 0, self.is_deaf)
            return self.prior
        else:
            return None
        return 1

    def _path_to(self, node: Node) -> list[Entry]:
        last, start = self.last_path
        path: list[Entry] = []
        each = node
        while each is not last and (parent := each.parent) is not None:
            route = parent.routes[each.route]
            path += route[::-1] if type(route) is list else [(parent.choice, route)]
            each = parent
        self.last_path = node, (start if each is last else []) + path[::-1]
        return self.last_path[1]

    def _head_for(self, node: Node, entries: list[Entry], position: int, stops: bool) -> None:
        """These entries, from that position of the log, lead to the node. Take its next option.

        If the run `stops` there, the handler gives that option. Otherwise it is one more entry.
        """
        position += len(entries)
        answer = self._take(node, position)
        if stops:
            self.awaited = node, position, answer
        else:
            entries.append((node.choice, answer))

    def _next_open(self) -> Node | None:
        if self.has_recurred and not self.has_probed:
            self.has_probed = True
            refuse_endless_recursion(self.origin)
        if node := self.depth.next_dive(self.work):
            self.most_unread = 0
            return node
        while self.open:
            depth, _, node = self.open[0]
            if node.taken == len(node.choice.weights):
                heapq.heappop(self.open)
            elif depth > self.depth.limit:
                self._require_shallow()
            else:
                return node
        return None

    def _run(self, weight: Weight) -> None:
        states = self.states
        reads = states.reads
        run = Run(self.origin, self.log, self._answer, weight)
        try:
            value = states.execute(run, not self.is_deaf)
        except ReplayError:
            if self.merges:
                raise MismatchError from None
            raise
        except Exception:
            is_known = self.source is None or run.position < self.start
            if is_known and self.merges and not isinstance(run.error, LimitError):
                raise MismatchError from None
            raise
        self.work += len(run.log) + 1
        if states.reads != reads:  # Or no key rests on the outside's being unchanged.
            states.level.session.look_at_data(_ITEMS_PER_CHOICE * (len(run.log) + _RUN_COST))
        if self.awaited:
            raise MismatchError if self.merges else run.ended_early(self.awaited[0].choice)
        self._end(run, value)

    def _end(self, run: Run, value: Any) -> None:
        source, expected = self.source, self.expected
        if expected and not is_same_result(self.tally.value(self.values[expected]), value, 0):
            raise MismatchError
        if source is None:
            return
        if source.taken == 1 and not self.unread:
            source.line.first += 1  # Try first what lets a run go on.
        if value is FAILED:
            source.lost = add(source.lost, self.prior)
            return
        key = self.tally.add(0, value)
        node = self.outcomes.get(key)
        if node is None:
            node = self.outcomes[key] = Node()
            node.way_out, self.values[node] = -1, key
            self.nodes.append(node)
        self.successes += 1
        self._link(run, source, node)

    # Handlers

    def _arrive(self, run: Run, choice: Choice, frame: FrameType) -> Any:
        """Answer the choice at which known edges have ended, and check the state there."""
        assert self.awaited is not None
        (node, position, answer), self.awaited = self.awaited, None
        if choice is not node.choice and (error := check_repeat(choice, node.choice)):
            run.abandon(error)
        if len(run.log) != position:  # It has taken in evidence that the first run did not.
            run.abandon(MismatchError() if self.merges else run.ended_early(choice))
        if self.is_deaf and node.heard is not None:
            self.states.reader.listener.restore(frame, node.heard)
            self.is_deaf = False
        else:
            try:
                self.checks.compare(run, node, frame)
            except ReadAgain:
                run.abandon(_Again())
        run.weight = self.prior
        return self._test(run, node) if self.source is None else answer

    def _answer(self, run: Run, choice: Choice) -> Any:
        frame: Any = asking_frame()
        if self.awaited is not None:
            return self._arrive(run, choice, frame)
        if self.expected is not None:
            run.abandon(MismatchError())
        if type(choice) is not Choice or not self.narrowest <= len(choice.weights) <= MAX_WIDTH:
            require_listed(run, choice, MAX_WIDTH)
            if len(run.log) > max(MAX_PATH, self.max_depth):
                run.abandon(too_deep(self.max_depth))
            return self._fork(run, choice)
        if self.states.level.session.has_failed or len(run.log) % LONG_PATH == LONG_PATH - 1:
            choice = pruned(run, choice)
        try:  # By where the three callers are, which tells one use of a helper from another.
            caller = frame.f_back.f_back
            name: Hashable = frame.f_back.f_lasti, caller.f_lasti, caller.f_back.f_lasti
        except AttributeError:
            name = None
        line = self.lines.get(name) or self.lines.setdefault(name, Line(self.credit))
        key = None
        if line.credit > 0 or self.unread >= self.most_unread:
            try:
                key = self.states.key(run, choice, frame)
            except UnreadableError as error:
                line.unreadable = str(error), error.cure
                line.credit -= 1
            except ReadAgain:
                run.abandon(_Again())
        if key is None and (key := self._key_if_unread()) is None:
            return self._unread(run, choice, line, frame)
        assert self.source is not None
        node = self.known.get(key)
        if node is None:
            node = self.known[key] = self._new_node(run, choice, line, frame)
            node.key, node.heard = key, self.states.reader.listener.save(frame)
            self.bytes += _TOKEN_BYTES * self.states.size
            line.note_new(self.states, frame)
            self.depth.latest[line] = node
            self.stale = 0
        else:
            self.stale += 1
            self._link(run, self.source, node)
            self.merges += 1
            line.credit += _REWARD
            line.merges += 1
            if node.targets and self.checks.begin_test(line, self.edges):
                return self._test(run, node)
        return self._go_on(run, node)

    def _key_if_unread(self) -> Hashable:
        return None

    def _unread(self, run: Run, choice: Choice, line: Line, frame: FrameType) -> Any:
        assert self.source is not None
        self.unread += 1
        if self.source.depth + self.unread > self.depth.limit and not self.depth.extends(
            self.states.reader, frame
        ):
            run.abandon(self._too_deep(line))
        return self._fork(run, choice)

    def _fork(self, run: Run, choice: Choice) -> Any:
        source, before = self.source, run.weight
        assert source is not None
        if before is not self.prior:
            source.lost = add(source.lost, add(self.prior, -before))
        self._note_total(source, choice, before)
        if not choice.weights:
            self.source = None
            run.abandon()
        if len(choice.weights) > 1:
            self.forks.append([len(run.log), choice, 1, before, source, self.start, self.unread])
        run.weight = self.prior = mul(before, choice.weights[0])
        return choice.answers[0]

    def _note_total(self, node: Node, choice: Choice, weight: Weight) -> None:
        whole = choice.total
        if choice.unexplored:
            whole = add(whole, choice.unexplored)
            node.add_edge(self.unexplored, mul(weight, choice.unexplored), None)
        if whole != 1 and not (type(whole) is float and abs(whole - 1) < _ROUNDING):
            node.lost = add(node.lost, mul(weight, add(1, -whole)))

    def _new_node(self, run: Run, choice: Choice, line: Line, frame: FrameType) -> Node:
        assert self.source is not None
        node = Node(choice, line, line.first % len(choice.weights))
        node.depth = sys.maxsize
        self._link(run, self.source, node)
        self._note_total(node, choice, 1)
        self.nodes.append(node)
        self.bytes += _NODE_BYTES
        if node.depth > self.depth.limit and not self.depth.extends(self.states.reader, frame):
            self._note_deep(run, node)
        self._queue(node)
        return node

    def _note_deep(self, run: Run, node: Node) -> None:
        if node.depth > _ENDLESS * self.depth.limit:
            run.abandon(self._too_deep(node.line))
        self.next_check = min(self.next_check, self.edges + _PATIENCE)

    def _queue(self, node: Node) -> None:
        heapq.heappush(self.open, (node.depth, next(self.ties), node))

    def _link(self, run: Run, source: Node, node: Node) -> None:
        log, start, weight = run.log, self.start, run.weight
        if weight is not self.prior:
            source.lost = add(source.lost, add(self.prior, -weight))
        route = log[start][1] if len(log) == start + 1 and source.choice else log[start:]
        edge = len(source.targets)
        if not self.unread:
            source.targets.append(node)
            source.weights.append(weight)
            source.routes.append(route)
            node.sources += 1
            self.bytes += _EDGE_BYTES
        elif (edge := source.add_edge(node, weight, route)) == len(source.targets) - 1:
            self.bytes += _EDGE_BYTES
        self.edges += 1
        depth = source.depth + self.unread + 1
        if depth < node.depth:
            node.parent, node.route, node.depth = source, edge, depth
        if source.way_out is None:
            self.trail.append((source, edge))
            if node.way_out is not None:
                for before, edge in reversed(self.trail):
                    if before.way_out is None:
                        before.way_out = edge
        if node.way_out is not None and self.trail:
            self.trail = []
        self.source = None

    def _go_on(self, run: Run, node: Node) -> Any:
        frames = self.states.reader.depth
        if not self.most_frames:
            self.most_frames = min(frames + _MORE_FRAMES, sys.getrecursionlimit() - _MORE_FRAMES)
        if (node.depth > self.depth.limit and self.stale >= _STALE) or frames > self.most_frames:
            self.has_recurred |= frames > self.most_frames
            run.drop()
        if node.taken < len(node.choice.weights):
            answer = self._take(node, len(run.log))
        elif path := self._way_to_open(node):
            self.trail, node = [], path.pop()
            entries = [entry for each in path for entry in each.entries(each.passed)]
            self._head_for(node, entries, len(run.log), self.checks.may_compare(node, self.edges))
            answer = run.follow(entries)
        else:
            run.drop()
        run.weight = self.prior
        return answer

    def _take(self, node: Node, position: int) -> Any:
        """Begin its next edge, at that position of the log."""
        choice = node.choice
        option = (node.first + node.taken) % len(choice.weights)
        node.taken += 1
        self.source, self.start, self.unread = node, position, 0
        self.prior = choice.weights[option]
        return choice.answers[option]

    def _way_to_open(self, start: Node) -> list[Node] | None:
        """Known edges are worth following if that is shorter than starting again."""
        path = [start]
        while path:
            node = path[-1]
            if node.passed == len(node.targets):
                path.pop()
                if path:
                    path[-1].passed += 1
                continue
            target = node.targets[node.passed]
            if target.choice is None or target in path or target.depth > self.depth.limit:
                node.passed += 1
            elif target.taken < len(target.choice.weights):
                return [*path, target]
            elif len(path) < 2 * _NEAR:
                path.append(target)
            else:  # From halfway, what is open this way is not near.
                del path[_NEAR:]
                path[-1].passed += 1
        return None

    def _test(self, run: Run, node: Node) -> Any:
        """Go on by known edges, to the next state that is to be checked, or to an outcome."""
        entries, target = self.checks.next_leg(node)
        if target is None:
            run.drop()
        if target.choice is None:
            self.expected = target
        else:
            self.awaited = target, len(run.log) + len(entries), None
        return run.follow(entries)

    def _require_shallow(self) -> None:
        """The way by which a state was found may be far longer than the shortest."""
        if (deep := shorten(self.root, self.depth.limit)) is not None:
            raise self._too_deep(deep.line)
        self.open = [(node.depth, tie, node) for _, tie, node in self.open]
        heapq.heapify(self.open)
        self.next_check = math.inf

    def _too_deep(self, line: Line) -> LimitError:
        return too_deep(self.max_depth, line.site, self.explain())

    def explain(self) -> str:
        return explain(self.lines.values())
