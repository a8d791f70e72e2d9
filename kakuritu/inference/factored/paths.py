"""Finds the paths of one body, or of the top level: as a tree if that is small, or as a chain."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple, NoReturn, Protocol

from kakuritu.control.run import Origin, Run
from kakuritu.errors import LimitError
from kakuritu.inference.exact.checks import MismatchError
from kakuritu.inference.exact.depth_first import MAX_DEPTH, DepthFirst, TooLargeError
from kakuritu.inference.exact.merging import FullError
from kakuritu.inference.exact.pruning import returned
from kakuritu.inference.exact.search import why_off
from kakuritu.inference.factored.chains import ReadGraph, chain_of
from kakuritu.inference.factored.variables import Path, Variable
from kakuritu.model.failures import Failures
from kakuritu.model.questions import Choice, Evidence
from kakuritu.state.code import memory
from kakuritu.state.scalars import SCALARS
from kakuritu.state.values.equality import key_of
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.table.weights import Weight, mul

MAX_READS = 100_000  # On one path, and in a chain of variables.

_SMALL_TREE = 2000  # Choices made or replayed.
_LARGE_TREE = 50_000  # Paths, by the widths along one of them.
_FEW_PARENTS = 7  # With more, even a small tree may give a factor that is too wide.
_LEAST_TRIAL, _TRIAL_SHARE = 40, 0.004  # States, and their share of those paths.
_MAX_RUNS, _MAX_TOP_RUNS = 2_000_000, 10_000_000
_JUDGED, _HOPELESS = 150_000, 1e10  # After that much work, a tree with so many paths is refused.
_NORMALIZED = 1e-13
_question = itemgetter(0)
_KEEP_LESS = "Keep only what later steps need: cap a count, or round a sum of real numbers."


class Sink(Protocol):
    def append(self, path: Path, /) -> None: ...
    def clear(self) -> None: ...


class Body(NamedTuple):
    label: Callable[[], str]
    attempt: Callable[[bool], Path]  # One run. It is told whether to forget what it has read.
    origin_of: Callable[[Callable[[], Any]], Origin]
    kept: Callable[[Path], Path]  # With its value in the form that is to be kept.
    paths: Sink
    is_top: bool


class _Network(Protocol):
    may_merge: bool
    has_merged: bool
    tick: Callable[[], None]

    def give_up(self, reason: str | Exception) -> NoReturn: ...
    def finish(self, variable: Variable) -> None: ...


def call(f: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """What this gets is the body's result, so `_Tree` knows it by its code."""
    return f(*args)


class _Tree(DepthFirst):
    """With a fast path for a body that ends as `return choice(...)` does, which most do.

    Its last choice is not a fork: one run gives a path for each option.
    """

    def __init__(self, body: Body, index_of: Callable[[Any], int] | None) -> None:
        self.body, self.index_of = body, index_of
        self.runs = self.successes = 0
        self.is_lossy = False
        self.parents: dict[Variable, int] = {}
        self._indices: dict[range, list[int]] = {}
        self._last: tuple[Choice, Any] | None = None
        super().__init__(body.origin_of(self._attempt), self._leaf, MAX_READS)

    def _attempt(self) -> Path:
        self.runs, self._last = self.runs + 1, None
        return self.body.attempt(False)

    def _take_first(self, run: Run, choice: Choice) -> Any:
        if type(choice) is Choice and choice.name != "memo" and not choice.unexplored:
            self.is_lossy |= abs(choice.total - 1) > _NORMALIZED
            values = returned(choice, call.__code__) if self.index_of else None
            if values and (type(values) is range or SCALARS.issuperset(map(type, values))):
                self._last = choice, values
                return choice.answers[0]
        return super()._take_first(run, choice)

    def _leaf(self, weight: Weight, path: Path) -> None:
        self.successes += 1
        self.is_lossy = self.is_lossy or Evidence in map(type, map(_question, self.log))
        reads = path.reads
        self.parents |= reads
        if self._last is None or self.index_of is None:
            self.body.paths.append(self.body.kept(Path(reads, weight, path.value, path.raised)))
            return
        (choice, values), index_of = self._last, self.index_of
        found = choice.weights if weight == 1 else [mul(weight, each) for each in choice.weights]
        indices = self._indices.get(values) if type(values) is range else None
        if indices is None:
            indices = list(map(index_of, values))
            if type(values) is range:  # Most rows of a table have the same.
                self._indices[values] = indices
        rows = zip(repeat(reads), found, indices, repeat(None))
        self.body.paths.extend(map(tuple.__new__, repeat(Path), rows))  # type: ignore[attr-defined]


class Finder:
    """`index_of` gives a value's place among its variable's, if the body is a plain function."""

    def __init__(
        self, network: _Network, body: Body, index_of: Callable[[Any], int] | None = None
    ) -> None:
        self.network, self.body = network, body
        self.tree = _Tree(body, index_of)
        self.graph: ReadGraph | None = None
        self.is_lossy = False  # For some values of its parents, its weights do not sum to 1.
        self._cause = ""

    @property
    def failures(self) -> Failures | None:
        return self.tree.origin.level.failures  # type: ignore[no-any-return]

    def share_done(self) -> float:
        return (self.graph or self.tree).share_done()

    def run(self) -> None:
        try:
            self._search()
        except TooLargeError:
            self._refuse_endless()

    def _refuse_endless(self) -> NoReturn:
        self.network.give_up(
            LimitError(
                f"factored_reify cannot finish {self.body.label()}, which has a loop or a "
                "recursion that may go on for ever. If that reads no memo, put it in a bucket. "
                "Otherwise give it a bound, as a `for` loop has, or use exact_reify, with "
                "tolerance= if it counts."
            )
        )

    def _search(self) -> None:
        tree, tried = self.tree, 0.0
        tree.advance(_SMALL_TREE)
        while not tree.is_done():
            self.network.tick()
            size = tree.size()
            is_large = size > _LARGE_TREE or len(tree.parents) > _FEW_PARENTS
            if self.network.may_merge and is_large and size > tried:
                tried = 64 * max(size, _LARGE_TREE)
                if self._try_chain(size):
                    return
            self._check_size(size)
            tree.advance(min(tree.work, 50_000))
        if tree.unexplored:
            self.network.give_up("it draws from a table that has unexplored weight")
        self.is_lossy = tree.is_lossy or tree.has_pruned or tree.successes < tree.runs

    def _try_chain(self, size: float) -> bool:
        layout = memory.layout()
        if layout is None:
            self._cause = why_off()
            return False
        self.network.has_merged = True
        thunk = _Ends(self.body)
        graph = self.graph = ReadGraph(self.body.origin_of(thunk.run), layout, MAX_DEPTH)
        try:
            graph.allow(max(_LEAST_TRIAL, _TRIAL_SHARE * size))
            while not graph.is_done():
                graph.advance(64 + graph.work // 16)
                self.network.tick()
                if graph.is_idle() or graph.is_too_wide():
                    self._cause = graph.explain()
                    return False
            if graph.unexplored.sources:
                self.network.give_up("it draws from a table that has unexplored weight")
            chain = chain_of(graph, self.body.label, self.network.finish)
        except (MismatchError, FullError):
            return False
        finally:
            graph.close()
            self.graph = None
        if chain is None:
            self._refuse_endless()
        self.body.paths.clear()
        last, numbers = chain
        for place, number in enumerate(numbers):
            end = thunk.paths[number]
            self.body.paths.append(Path({last: place} | end.reads, 1, end.value, end.raised))
        return True

    def _check_size(self, size: float) -> None:
        tree = self.tree
        most = _MAX_TOP_RUNS if self.body.is_top else _MAX_RUNS
        if tree.work > _JUDGED and (size > _HOPELESS or tree.runs > most * tree.share_done()):
            count = f"{size:.0e}" if size < math.inf else "very many"
            self.network.give_up(
                LimitError(
                    f"This model is too large for factored_reify: {self.body.label()} has too many "
                    f"paths (up to {count}), and too few of them come to the same state. "
                    f"{self._cause or _KEEP_LESS} Otherwise use sample_reify."
                )
            )


class _Ends(Composite):
    """Gives runs that end alike the same number."""

    def __init__(self, body: Body) -> None:
        self.body = body
        self.paths: list[Path] = []
        self._numbers: dict[Hashable, int] = {}

    def _parts(self) -> Parts:
        return ()

    def run(self) -> int:
        path = self.body.attempt(True)
        path, source = self.body.kept(path), path.raised and path.raised.source
        reads = {source: path.reads[source]} if source else {}  # To trace the error by.
        key: Any = key_of(path.value), path.raised and type(path.raised.error), *reads.items()
        if key not in self._numbers:
            self._numbers[key] = len(self.paths)
            self.paths.append(Path(reads, 1, path.value, path.raised))
        return self._numbers[key]
