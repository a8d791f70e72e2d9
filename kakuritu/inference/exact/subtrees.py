"""A depth-first enumeration, shared among workers.

A task is a path and some of the forks on it. A worker searches for a slice of time, and sends back
what it found and what is left, cut into pieces if other workers are short of work. So uneven
subtrees are split again, and no task outlasts a Ctrl-C for long.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import ExitStack
from time import monotonic
from typing import Any

from kakuritu.display.progress import Progress
from kakuritu.inference.exact.depth_first import DepthFirst, Fork
from kakuritu.inference.exact.enumeration import COUNTED
from kakuritu.inference.exact.scheduler import Scheduler
from kakuritu.inference.exact.tables import table_of
from kakuritu.inference.parallel.pickling import dumps
from kakuritu.inference.parallel.pool import WorkerPool
from kakuritu.inference.parallel.transport import Continuation, Packed, pack, require_portable
from kakuritu.inference.parallel.witnesses import Witness, verify, witnesses
from kakuritu.model.level import ModelOrigin
from kakuritu.model.scope import Scope
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add

_FIRST_SLICE, _SLICE = 0.05, 0.5  # Seconds.

Piece = tuple[bytes, float]  # A packed continuation, and its share of the tree.
Rank = tuple[int, ...]  # The place of a task in the order of one search.


def enumerate_with(
    pool: WorkerPool,
    origin: ModelOrigin,
    max_depth: int,
    merge: bool | None,
    bar: Progress,
    endless: Any,
) -> Table[Any]:
    """Share the tree among workers. If that takes a while, try the graph of states meanwhile."""
    with ExitStack() as cleanup:
        tree = _SharedTree(pool, origin, max_depth, cleanup)
        explorer = Scheduler(tree, max_depth, merge, bar, wanted=COUNTED).run()
    return tree.table() if explorer is None else table_of(explorer, endless)


class _SharedTree:
    """A tree whose turn is to hand out tasks, and to take in those that are done."""

    patience = _FIRST_SLICE

    def __init__(
        self, pool: WorkerPool, origin: ModelOrigin, max_depth: int, cleanup: ExitStack
    ) -> None:
        self.origin, self._pool, self._cleanup, self._tally = origin, pool, cleanup, Tally()
        self._first = DepthFirst(origin, self._tally.add, max_depth)  # It takes the first path.
        self.log, self.work, self.max_depth = self._first.log, 0, max_depth
        self._unexplored: Weight = 0
        self._waiting: list[tuple[Rank, Piece]] = []
        self._shares: dict[Rank, float] = {}  # Of the tasks that are out.
        self._first_seen: dict[Hashable, Rank] = {}  # Outcomes keep the order of one search.
        self._witness: Packed | None = None
        self._began = math.inf  # Starting the workers does not count as a while.

    def is_done(self) -> bool:
        return self._first.begun and not (self._waiting or self._shares)

    def share_done(self) -> float:
        return 1 - sum(self._shares.values()) - sum(share for _, (_, share) in self._waiting)

    def turn(self) -> float:
        return 1

    def size(self) -> float:
        return max(self._first.size(), self.work) if monotonic() - self._began > _SLICE else 0

    def advance(self, work: int) -> None:
        if not self._first.begun:
            self._begin()
            return
        pool, waiting, shares = self._pool, self._waiting, self._shares
        if self._witness is None:
            self._witness = Packed(dumps(witnesses(self.origin)))
            self._cleanup.enter_context(pool.running(self.origin))
        spare = 2 * pool.size - len(waiting) - len(shares)
        while waiting and len(shares) < pool.window:
            rank, (data, shares[rank]) = waiting.pop()
            ways = 2 if spare > 0 or len(rank) == 1 else 1
            seconds = min(_FIRST_SLICE * 2 ** (len(rank[:8]) - 1), _SLICE)
            check = self._witness if len(rank) == 1 else None
            pool.submit(rank, _search, Packed(data), check, self.max_depth, seconds, ways)
        for rank, (found, left_out, done, pieces) in pool.finished():
            del shares[rank]
            self._began, self.work = min(self._began, monotonic()), self.work + done
            self._tally.absorb(found)
            self._unexplored = add(self._unexplored, left_out)
            for n, key in enumerate(found.weights):
                place = (*rank, -1, n)
                self._first_seen[key] = min(self._first_seen.get(key, place), place)
            waiting.extend(((*rank, n), piece) for n, piece in enumerate(pieces))
        waiting.sort(key=lambda task: task[1][1])

    def _begin(self) -> None:
        """Take the first path, which finds the forks and what is recorded above them."""
        origin, first = self.origin, self._first
        pack(Continuation.of(origin, [], None, []))  # Refuse a model that cannot travel at once.
        origin.kept = origin.kept or set()
        first.advance(1)
        require_portable(self._tally)
        self._unexplored, self.work = first.unexplored, 1
        self._first_seen = dict.fromkeys(self._tally.weights, ())
        self._waiting += [((n,), x) for n, x in enumerate(_pieces(first, 2 * self._pool.size))]

    def table(self) -> Table[Any]:
        order = sorted(self._first_seen, key=self._first_seen.__getitem__)
        self._tally.weights = {key: self._tally.weights[key] for key in order}
        return Table._of(self._tally, self._unexplored)


def _search(
    continuation: Continuation,
    witness: list[Witness] | None,
    max_depth: int,
    seconds: float,
    ways: int,
) -> tuple[Tally, Weight, int, list[Piece]]:
    """In a worker: search for so long. Give what was found and left out, the work, and the rest."""
    if witness is not None:
        verify(witness)
    tally, deadline = Tally(), monotonic() + seconds
    with Scope(continuation.model) as scope:
        origin = continuation.origin_in(scope)
        search = DepthFirst(origin, tally.add, max_depth)
        search.log, search.forks, search.begun = continuation.log, continuation.forks, True
        search.point, origin.kept = next(iter(origin.kept or ())), None
        while not search.is_done() and (not search.work or monotonic() < deadline):
            search.advance(1 + search.work // 8)
    require_portable(tally)
    return tally, search.unexplored, search.work, _pieces(search, ways)


def _pieces(search: DepthFirst, ways: int) -> list[Piece]:
    """What the search has left, in its order, cut into at most that many pieces."""
    parts = [search.forks] if search.forks else []
    while 0 < len(parts) < ways:
        index = max(
            range(len(parts)), key=lambda n: search.share_left(parts[n]) * _can_cut(parts[n])
        )
        if not _can_cut(parts[index]):
            break
        parts[index : index + 1] = _cut(parts[index])
    continuations = (
        Continuation.of(search.origin, search.log[: f[-1][0]], search.point, f) for f in parts
    )
    return [
        (pack(continuation).data, search.share_left(continuation.forks))
        for continuation in continuations
    ]


def _can_cut(forks: list[Fork]) -> bool:
    return len(forks) > 1 or forks[0][3] - forks[0][2] > 1


def _cut(forks: list[Fork]) -> list[list[Fork]]:
    """Give away the later half of the options of the fork that is nearest to the root."""
    position, choice, option, end, *rest = forks[0]
    middle = (option + end) // 2
    kept = [[position, choice, option, middle, *rest]] if option < middle else []
    return [kept + forks[1:], [[position, choice, middle, end, *rest]]]
