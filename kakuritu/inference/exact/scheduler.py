"""Chooses between the tree and the graph of states.

Reading a state costs several times what a choice does. So a small tree is simply enumerated. For a
larger one the graph gets a trial, in proportion to the tree's size. If nothing merges, the tree
goes on where it was, and the graph gets further trials as the work grows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Protocol

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.log import Entry, Point
from kakuritu.display.progress import Progress
from kakuritu.errors import LimitError
from kakuritu.inference.exact.builder import FULL, FullError, MakeOrder
from kakuritu.inference.exact.endless import TooLargeError, probe
from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.lines import Lines
from kakuritu.inference.exact.orders import ShallowestFirst
from kakuritu.model.level import ModelOrigin
from kakuritu.model.restarts import Plain, Restart
from kakuritu.state.code import memory
from kakuritu.state.code.seeing import EVERYTHING, Wanted

_LEAST_TRIAL, _TRIAL_SHARE = 150, 0.004  # States, and their share of the tree's paths.
_MOST_TRIAL = 20_000
_HOPELESS = 1e10  # Paths.
_FIRST_PROBE, _PROBE_SHARE = 100_000, 16  # After so much work, dives get one part in so many.
_GROWTH = 4  # Of the work, between two trials or two probes.
_STRIDE = 0.01  # Seconds, between two ticks.
_LONG, _WAIT = 60.0, 3.0  # Seconds: of a search that is worth a word, and before judging that.
_FEWER = (
    "Give it fewer: a total or a list is no part of a state if it is only added to, and returned "
    "as it is."
)


class Search(Protocol):
    """A search that can be paused. Work is counted in choices made or replayed."""

    origin: ModelOrigin
    work: int
    log: list[Entry]  # That of some recent run.

    def advance(self, work: int) -> None: ...
    def is_done(self) -> bool: ...
    def share_done(self) -> float: ...


class Tree(Search, Protocol):
    """A search that merges nothing."""

    max_depth: int
    patience: float  # How many seconds it can wait while the graph has its turn.

    def turn(self) -> float:
        """Give the work that it is to do before the graph's next turn."""

    def size(self) -> float:
        """Guess its number of paths. 0 means that the graph is not worth a trial yet."""


class Scheduler:
    """Gives turns to a tree and to the graph of the same model, until one of them is done.

    `merge` is as for `exact_reify`. `graph_origin` makes the origin of the graph's runs, if that is
    not the tree's. Such a graph has no calls in it. `tick` is called often, with the search that is
    at work, and may raise. `wanted` says how much of the outcome the graph has to tell.
    """

    def __init__(
        self,
        tree: Tree,
        max_depth: int,
        merge: bool | None = None,
        bar: Progress | None = None,
        *,
        order: MakeOrder = ShallowestFirst,
        graph_origin: Callable[[], ModelOrigin] | None = None,
        tick: Callable[[Search], None] | None = None,
        wanted: Wanted = EVERYTHING,
    ) -> None:
        self.tree, self._max_depth, self._merge, self._bar = tree, max_depth, merge, bar or None
        self._order, self._graph_origin, self._tick = order, graph_origin, tick
        self._wanted = wanted
        self.lines: Lines | None = None
        self._explorer: Explorer | None = None
        self._why_off = ""
        self._next_trial, self._next_probe = 0, _FIRST_PROBE
        self._has_probed_graph = False
        self._kept: set[Point] = set()  # With the records of the graph's runs and of dives.
        self._began = monotonic()

    def run(self) -> Explorer | None:
        """Do as `search` does, but add to a refusal why runs did not merge."""
        try:
            return self.search()
        except TooLargeError as error:
            name = self.tree.origin.level.abilities.name
            words = (
                f"{name} needs every state of the model. {error.fact}. {_FEWER}" if name else error
            )
            refusal = LimitError(f"{words}\n{self.explain()}".rstrip())
            raise refusal.with_traceback(error.__traceback__) from None

    def search(self) -> Explorer | None:
        """Give the explorer if the graph was done first, and None if the tree was."""
        try:
            explorer = self._try_graph(math.inf) if self._merge else None
            while explorer is None:
                try:
                    turn = math.inf if self._merge is False else self.tree.turn()
                    if self._advance(self.tree, turn):
                        break
                except TooLargeError:
                    self._merge = self._merge is not False
                    if explorer := self._try_graph(math.inf):
                        break
                    raise
                explorer = self._try_graph(self.tree.size())
            return explorer
        finally:
            if self.lines is not None:
                self.lines.close()

    def explain(self) -> str:
        """Say why runs have not merged, if that is known."""
        return self._why_off or (self.lines.explain() if self.lines else "")

    def _try_graph(self, paths: float) -> Explorer | None:
        """Give the graph a turn, and give its explorer if that finishes it."""
        if self._merge is False or not paths or (lines := self.lines or self._begin()) is None:
            return None
        if self._merge or self.tree.work >= self._next_trial:
            self._next_trial = _GROWTH * self.tree.work
            trial = min(max(_LEAST_TRIAL, _TRIAL_SHARE * paths), _MOST_TRIAL)
            lines.allow(math.inf if self._merge else trial)
        until = math.inf if self._merge else monotonic() + self.tree.patience
        while True:
            explorer = self._explorer = self._explorer or Explorer(
                lines, self._max_depth, self._order
            )

            def stop(explorer: Explorer = explorer) -> bool:
                graph = explorer.graph
                ends = len(graph.weights) - len(graph) + len(graph.outcomes)  # With no merges.
                is_idle = paths < math.inf and not explorer.builder.merges and lines.is_spent(ends)
                return is_idle or monotonic() > until

            try:
                with lines.origin.keeping(self._kept):  # Its runs come back to old paths.
                    return explorer if self._advance(explorer, math.inf, stop) else None
            except Restart as restart:
                if restart.owner is not lines:
                    raise
                self._explorer = None
                on_fresh_stack(lines.begin_again)
                continue
            except Plain as plain:
                if plain.owner is not lines:
                    raise
                self._why_off = plain.reason
            except FullError:
                if paths > _HOPELESS:
                    raise
                Progress.say(f"{FULL}. Going on as a plain enumeration. {self.explain()}")
            self._merge, self._explorer = False, None
            lines.close()
            return None

    def _begin(self) -> Lines | None:
        if (layout := memory.layout()) is None:
            self._merge = False
            self._why_off = f"Merging of states is off, because {memory.obstacle()}."
            return None
        origin = self._graph_origin() if self._graph_origin else self.tree.origin
        self.lines = Lines(origin, layout, self._graph_origin is None, self._wanted)
        return self.lines

    def _advance(self, search: Search, work: float, stop: Callable[[], bool] | None = None) -> bool:
        """Let a search do this much work, or until it is to stop, and say whether it is done."""
        until, level = search.work + work, search.origin.level
        is_watched = self._bar or self._tick or level.cutoff or stop
        stride = 1 if is_watched else _FIRST_PROBE
        while True:
            began = monotonic() if is_watched else 0
            search.advance(int(min(stride, until - search.work)))
            if search.is_done():
                return True
            if not is_watched or monotonic() - began < _STRIDE:
                stride = min(2 * stride, 1024 + search.work // 8)
            if level.cutoff:
                level.cutoff.check(search.origin.parent)
            if self._tick:
                self._tick(search)
            if self._bar:
                self._show(search, self._bar)
            if not level.abilities.stops_early:
                self._probe_if_due(search)
            if search.work >= until or (stop and stop()):
                return False

    def _probe_if_due(self, search: Search) -> None:
        explorer = search if search is self._explorer else None
        is_suspect = isinstance(explorer, Explorer) and explorer.has_gone_deep
        if search.work >= self._next_probe or is_suspect > self._has_probed_graph:
            self._next_probe = max(_GROWTH * search.work, _FIRST_PROBE)
            self._has_probed_graph |= is_suspect
            lines = self.lines if explorer and self.lines else Lines(search.origin, None)
            depth = self._max_depth if explorer else self.tree.max_depth
            work = search.work // _PROBE_SHARE
            with search.origin.keeping(self._kept):
                on_fresh_stack(partial(probe, lines, search.log, depth, work))

    def _show(self, search: Search, bar: Progress) -> None:
        """Move the bar on, and say once why a search that looks long does not merge."""
        bar.update(search.share_done)
        taken, deadline = monotonic() - self._began, search.origin.level.deadline
        is_long = taken > _WAIT and (taken > _LONG / 2 or taken > _LONG * search.share_done())
        has_time = deadline is None or deadline.time - self._began > _LONG
        if is_long and has_time and (advice := self.explain()):
            bar.write(f"This may take more than a minute. {advice}")
            self._began = math.inf
