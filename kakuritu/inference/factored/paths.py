"""Finds the paths of one body, or of the top level: as a tree if that is small, or as a chain."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple, NoReturn, Protocol

from kakuritu.errors import LimitError
from kakuritu.inference.exact.depth_first import DepthFirst
from kakuritu.inference.exact.endless import MAX_DEPTH, TooLargeError
from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.graph import UNEXPLORED, Graph
from kakuritu.inference.exact.pruning import returned
from kakuritu.inference.exact.scheduler import Scheduler, Search
from kakuritu.inference.factored.chains import Widths, chain_of
from kakuritu.inference.factored.variables import Path, Variable
from kakuritu.model.failures import Failures
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice, Evidence
from kakuritu.model.restarts import Plain
from kakuritu.state.scalars import SCALARS
from kakuritu.state.values.equality import key_of
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.table.weights import Weight, mul

MAX_READS = 100_000  # On one path, and in a chain of variables.

_SMALL_TREE = 2000  # Choices made or replayed.
_LARGE_TREE = 50_000  # Paths, by the widths along one of them.
_FEW_PARENTS = 7  # With more, even a small tree may give a factor that is too wide.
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
    origin_of: Callable[[Callable[[], Any]], ModelOrigin]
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
    """Call a memo's body. `_Tree` knows by this frame that a value is the body's result."""
    return f(*args)


class _Tree(DepthFirst):
    """The tree of one body. It notes which variables that reads, and whether it loses weight.

    Most bodies end as `return choice(...)` does. That choice is no fork: one run gives a path for
    each option, which halves the time of the networks' benchmarks.
    """

    def __init__(self, body: Body, index_of: Callable[[Any], int] | None) -> None:
        self.body, self.index_of = body, index_of
        self.runs = self.successes = 0
        self.is_lossy = False
        self.parents: dict[Variable, int] = {}
        self._indices: dict[range, list[int]] = {}
        self._last: tuple[Choice, Any] | None = None
        super().__init__(body.origin_of(self._attempt), self._leaf, MAX_READS)

    def turn(self) -> float:
        return self.work + _SMALL_TREE

    def size(self) -> float:
        """A table is better than a chain while it is small."""
        size = super().size()
        return size if size > _LARGE_TREE or len(self.parents) > _FEW_PARENTS else 0

    def _attempt(self) -> Path:
        self.runs, self._last = self.runs + 1, None
        return self.body.attempt(False)

    def _take_first(self, run: ModelRun, choice: Choice) -> Any:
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
    """Finds the paths of one body, by its tree or by its graph, whichever is done first.

    `index_of` gives a value's place among its variable's, if the body is a plain function.
    """

    def __init__(
        self, network: _Network, body: Body, index_of: Callable[[Any], int] | None = None
    ) -> None:
        self.network, self.body = network, body
        self.tree = _Tree(body, index_of)
        self.is_lossy = False  # For some values of its parents, its weights do not sum to 1.
        self._ends = _Ends(body)
        self._search: Search = self.tree
        self._widths: Widths | None = None
        merge = None if network.may_merge else False
        self._scheduler = Scheduler(
            self.tree, MAX_DEPTH, merge, graph_origin=self._graph_origin, tick=self._tick
        )

    @property
    def failures(self) -> Failures | None:
        return self.tree.origin.level.failures

    @property
    def work(self) -> int:
        return self._search.work

    def share_done(self) -> float:
        return self._search.share_done()

    def run(self) -> None:
        """Put the paths into the body's sink."""
        tree = self.tree
        try:
            explorer = self._scheduler.search()
        except TooLargeError:
            self._refuse_endless()
        finally:
            del self._scheduler  # It holds this, and a cycle would be left to the collector.
        if UNEXPLORED in explorer.graph.targets if explorer else tree.unexplored:
            self.network.give_up("it draws from a table that has unexplored weight")
        if explorer:
            self._add_chain(explorer.graph)
        else:
            self.is_lossy = tree.is_lossy or tree.has_pruned or tree.successes < tree.runs

    def _graph_origin(self) -> ModelOrigin:
        self.network.has_merged = True
        return self.body.origin_of(self._ends.run)

    def _tick(self, search: Search) -> None:
        self._search = search
        self.network.tick()
        if not isinstance(search, Explorer):
            self._check_size(self.tree.size())
            return
        if self._widths is None or self._widths.explorer is not search:
            self._widths = Widths(search)
        if self._widths.is_too_wide():
            raise Plain(search.lines)

    def _refuse_endless(self) -> NoReturn:
        self.network.give_up(
            LimitError(
                f"factored_reify cannot finish {self.body.label()}, which has a loop or a "
                "recursion that may go on for ever. If that reads no memo, put it in a bucket. "
                "Otherwise give it a bound, as a `for` loop has, or use exact_reify, with "
                "tolerance= if it counts."
            )
        )

    def _add_chain(self, graph: Graph) -> None:
        chain = chain_of(graph, self.body.label, self.network.finish)
        if chain is None:
            self._refuse_endless()
        self.body.paths.clear()
        last, numbers = chain
        for place, number in enumerate(numbers):
            end = self._ends.paths[number]
            self.body.paths.append(Path({last: place} | end.reads, 1, end.value, end.raised))

    def _check_size(self, size: float) -> None:
        tree = self.tree
        most = _MAX_TOP_RUNS if self.body.is_top else _MAX_RUNS
        if tree.work > _JUDGED and (size > _HOPELESS or tree.runs > most * tree.share_done()):
            count = f"{size:.0e}" if size < math.inf else "very many"
            self.network.give_up(
                LimitError(
                    f"This model is too large for factored_reify: {self.body.label()} has too many "
                    f"paths (up to {count}), and too few of them come to the same state. "
                    f"{self._scheduler.explain() or _KEEP_LESS} Otherwise use sample_reify."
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
