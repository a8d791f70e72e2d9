"""Chooses between the tree and the graph of states.

Reading a state costs several times what a choice does. So a small tree is simply enumerated. For a
larger one the graph gets a trial, in proportion to the tree's size. If nothing merges, the plain
search goes on where it was, and the graph gets further trials as the work grows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from time import monotonic
from typing import Any, Protocol

from kakuritu.control.run import Origin
from kakuritu.display.progress import Progress
from kakuritu.errors import LimitError
from kakuritu.inference.exact.best_first import BestFirst, Limits
from kakuritu.inference.exact.checks import MismatchError
from kakuritu.inference.exact.depth_first import (
    MAX_DEPTH,
    Enumeration,
    TooLargeError,
    blame_recursion,
)
from kakuritu.inference.exact.heaviest import HeaviestFirst
from kakuritu.inference.exact.merging import MAX_BYTES, FullError, Merger
from kakuritu.model.level import EXHAUSTIVE
from kakuritu.state.code import memory
from kakuritu.table.table import Table

_SMALL_TREE = 8000  # Choices made or replayed.
_SMALL_DEPTH = 100
_NEAR = 0.25  # With this share of the tree done by then, the rest is enumerated too.
_LEAST_TRIAL, _TRIAL_SHARE = 150, 0.004  # States, and their share of the tree's paths.
_HOPELESS = 1e10  # Paths.
_LONG, _WAIT = 60.0, 3.0  # Seconds: of a search that is worth a word, and before judging that.

_MISMATCH = (
    "Merging of states is off, because two runs that seemed the same went on differently. The "
    "model keeps state where it cannot be seen."
)
_FULL = f"The graph of states has reached its limit of {MAX_BYTES >> 20:,} MiB"


class _Search(Protocol):
    work: int

    def advance(self, work: int) -> None: ...
    def is_done(self) -> bool: ...
    def share_done(self) -> float: ...
    def table(self) -> Table[Any]: ...


def why_off() -> str:
    return f"Merging of states is off, because {memory.obstacle()}."


def enumerate_all(origin: Origin, max_depth: int = MAX_DEPTH) -> Table[Any]:
    """As `Search(origin, max_depth).run()`, with less set-up for a small tree."""
    plain = Enumeration(origin, min(max_depth, _SMALL_DEPTH))
    try:
        plain.advance(_SMALL_TREE)
    except TooLargeError:
        return Search(origin, max_depth).run(None, is_deep=True)
    return plain.table() if plain.is_done() else Search(origin, max_depth).run(plain)


class Search:
    def __init__(
        self,
        origin: Origin,
        max_depth: int,
        limits: Limits | None = None,
        merge: bool | None = None,
        bar: Progress | None = None,
    ) -> None:
        self.origin, self.max_depth, self.limits, self.merge = origin, max_depth, limits, merge
        self.bar = bar or None
        self.graph: Merger | None = None
        self.is_off = merge is False
        self.advice = ""
        self._tried = 0.0
        self._began = monotonic()

    def run(
        self, plain: Enumeration | BestFirst | None = None, is_deep: bool = False
    ) -> Table[Any]:
        """`plain` has been begun, or it `is_deep`, if the caller has tried that."""
        try:
            return self._run(plain, is_deep or self.merge is True)
        except TooLargeError as error:
            advice = self._explain()
            has_advice = not advice or advice in str(error)
            refusal = LimitError(str(error) if has_advice else f"{error}\n{advice}")
            raise refusal.with_traceback(error.__traceback__) from None
        finally:
            self.close()

    def close(self) -> None:
        if self.graph is not None:
            self.advice = self.advice or self.graph.explain()
            self.graph.close()
            self.graph = None

    def _run(self, plain: Enumeration | BestFirst | None, is_deep: bool) -> Table[Any]:
        if plain is None and not is_deep and not self.is_off:
            plain = self._plain(min(self.max_depth, _SMALL_DEPTH) if self.limits is None else None)
            try:
                if self._advance(plain, _SMALL_TREE * (1 if self.limits is None else 8)):
                    return plain.table()
            except TooLargeError:
                plain = None
        if isinstance(plain, Enumeration):
            try:
                if self._finish_if_near(plain):
                    return plain.table()
                plain.max_depth = self.max_depth
            except TooLargeError:
                plain = None
        while True:
            table = self.try_graph(math.inf if plain is None else plain.size())
            if table is not None:
                return self._better(table, plain)
            plain = plain or self._plain(None)
            try:
                if self._advance(plain, math.inf if self.is_off else 7 * plain.work + _SMALL_TREE):
                    return plain.table()
            except TooLargeError:
                self.merge = True
                table = self.try_graph(math.inf)
                if table is None:
                    raise
                return table

    def _finish_if_near(self, plain: Enumeration) -> bool:
        """The graph would start from the top, and in one wide choice it has nothing to merge."""
        most = plain.work / _NEAR
        while plain.depth == 1 or (plain.work < most and plain.share_done() > _NEAR):
            if self._advance(plain, _SMALL_TREE):
                return True
        return False

    def _plain(self, max_depth: int | None) -> Enumeration | BestFirst:
        if self.limits is not None:
            return BestFirst(self.origin, self.limits)
        return Enumeration(self.origin, max_depth or self.max_depth)

    def _better(self, table: Table[Any], plain: Enumeration | BestFirst | None) -> Table[Any]:
        """When the time is up, the plain search may have come further."""
        is_timed = self.limits is not None and self.limits.seconds is not None
        if is_timed and isinstance(plain, BestFirst) and plain.unexplored() < table.unexplored:
            return plain.table()
        return table

    def try_graph(
        self, paths: float, until: Callable[[], bool] = bool, only_more: bool = False
    ) -> Table[Any] | None:
        """None if nothing has merged in its trial, `until` has come true, or merging is off.

        With `only_more`, there is a new trial only if the tree seems much larger than before.
        """
        layout = None if self.is_off else memory.layout()
        if layout is None:
            if not self.is_off:
                self.advice, self.is_off = why_off(), True
            return None
        if self.graph is None:
            self.origin.kept = self.origin.kept or set()
            if self.limits is None:
                self.origin.level.abilities = EXHAUSTIVE
                self.graph = Merger(self.origin, layout, self.max_depth)
            else:
                self.graph = HeaviestFirst(self.origin, layout, self.limits)
        graph = self.graph
        if not only_more or paths > 4 * self._tried:
            self._tried = paths
            trial = max(_LEAST_TRIAL, min(_TRIAL_SHARE * paths, 1e9))
            graph.allow(math.inf if self.merge else trial)
        try:
            is_done = self._advance(graph, math.inf, lambda: graph.is_idle() or until())
            return graph.table() if is_done else None
        except MismatchError:
            self.advice = _MISMATCH
        except RecursionError as error:
            blame_recursion(len(graph.log), error, self.limits is not None)
        except FullError:
            if self.limits is not None and self.limits.seconds is not None:
                return graph.table()
            if paths > _HOPELESS or self.limits is not None:
                raise TooLargeError(
                    f"{_FULL}, and the tree is too large to enumerate, so the model is refused. "
                    "Give exact_reify a looser tolerance=, or use sample_reify."
                ) from None
            Progress.say(f"{_FULL}. Going on as a plain enumeration. {graph.explain()}")
        self.is_off = True
        self.close()
        return None

    def _advance(self, search: _Search, work: float, stop: Callable[[], bool] = bool) -> bool:
        """Say whether it is done."""
        until, bar = search.work + work, self.bar
        stride = 1 if bar else 256
        try:
            while not search.is_done() and search.work < until and not stop():
                began = monotonic()
                search.advance(int(min(stride, until - search.work)))
                if monotonic() - began < 0.01 or (bar is None and stop is bool):
                    stride = min(
                        2 * stride, 1024 + search.work // 8 if stop is not bool else 1 << 30
                    )
                if bar is not None:
                    bar.update(search.share_done)
                    self._advise(search)
        finally:
            if isinstance(search, BestFirst):
                search.pause()
        return search.is_done()

    def _advise(self, search: _Search) -> None:
        taken = monotonic() - self._began
        is_long = taken > _WAIT and (taken > _LONG / 2 or taken > _LONG * search.share_done())
        has_time = self.limits is None or (self.limits.seconds or math.inf) > _LONG
        if is_long and has_time and self.bar is not None and (advice := self._explain()):
            self.bar.write(f"This may take more than a minute. {advice}")
            self._began = math.inf

    def _explain(self) -> str:
        return self.advice or (self.graph.explain() if self.graph is not None else "")
