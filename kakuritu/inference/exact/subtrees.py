"""A depth-first enumeration, shared among workers.

A task is a path and some of the forks on it. A worker searches for a slice of time, and sends back
what it found and what is left, cut into pieces if other workers are short of work. So uneven
subtrees are split again, and no task outlasts a Ctrl-C for long.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from time import monotonic
from typing import Any

from kakuritu.display.progress import Progress
from kakuritu.inference.exact.depth_first import DepthFirst, Fork, TooLargeError
from kakuritu.inference.exact.search import Search
from kakuritu.inference.parallel.pickling import dumps
from kakuritu.inference.parallel.pool import WorkerPool
from kakuritu.inference.parallel.transport import Continuation, Packed, pack, require_portable
from kakuritu.inference.parallel.witnesses import Witness, verify, witnesses
from kakuritu.model.scope import Scope
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add

_FIRST_SLICE, _SLICE = 0.05, 0.5  # Seconds.
_PATHS_A_SECOND = 100_000

Piece = tuple[bytes, float]  # A packed continuation, and its share of the tree.


class _Merged(Exception):
    """The graph has been solved, while the workers were still at the tree."""


def enumerate_with(pool: WorkerPool, search: Search, bar: Progress) -> Table[Any]:
    """Workers share the tree. If that takes a while, the caller tries the graph of states."""
    tally, began = Tally(), math.inf
    plain = DepthFirst(search.origin, tally.add, search.max_depth)

    def meanwhile() -> None:
        nonlocal began
        now = monotonic()
        began = min(began, now)
        if now - began > _SLICE and not search.is_off:
            size = max(plain.size(), _PATHS_A_SECOND * (now - began))
            table = search.try_graph(size, lambda: monotonic() > now + _FIRST_SLICE, only_more=True)
            if table is not None:
                raise _Merged(table)

    try:
        table = search.try_graph(math.inf) if search.merge else None
        return _share(pool, plain, tally, bar, meanwhile) if table is None else table
    except _Merged as merged:
        return merged.args[0]  # type: ignore[no-any-return]
    except TooLargeError:
        search.merge = None if search.is_off else True
        return search.run()
    finally:
        search.close()


def _share(
    pool: WorkerPool, search: DepthFirst, tally: Tally, bar: Progress, meanwhile: Callable[[], None]
) -> Table[Any]:
    origin = search.origin
    pack(Continuation.of(origin, [], None, []))  # Refuse a model that cannot travel before it runs.
    origin.kept = origin.kept or set()
    search.advance(1)  # The first path finds the forks, and what is recorded above them.
    require_portable(tally)
    if search.is_done():
        return Table._of(tally, search.unexplored)
    witness = Packed(dumps(witnesses(origin)))
    unexplored, wanted = search.unexplored, 2 * pool.size
    # A task's rank is its place in the order of one search. Outcomes keep that order.
    first_seen: dict[Hashable, tuple[int, ...]] = dict.fromkeys(tally.weights, ())
    waiting: list[tuple[tuple[int, ...], Piece]] = []
    waiting += [((n,), piece) for n, piece in enumerate(_pieces(search, wanted))]
    shares: dict[tuple[int, ...], float] = {}
    has_begun = False  # Starting the workers does not count as a while.

    def share_done() -> float:
        return 1 - sum(shares.values()) - sum(share for _, (_, share) in waiting)

    with pool.running(origin):
        while waiting or shares:
            spare = wanted - len(waiting) - len(shares)
            while waiting and len(shares) < pool.window:
                rank, (data, shares[rank]) = waiting.pop()
                ways = 2 if spare > 0 or len(rank) == 1 else 1
                seconds = min(_FIRST_SLICE * 2 ** (len(rank[:8]) - 1), _SLICE)
                check = witness if len(rank) == 1 else None
                pool.submit(rank, _search, Packed(data), check, search.max_depth, seconds, ways)
            for rank, (found, left_out, pieces) in pool.finished():
                del shares[rank]
                has_begun = True
                tally.absorb(found)
                unexplored = add(unexplored, left_out)
                for n, key in enumerate(found.weights):
                    place = (*rank, -1, n)
                    first_seen[key] = min(first_seen.get(key, place), place)
                waiting.extend(((*rank, n), piece) for n, piece in enumerate(pieces))
            waiting.sort(key=lambda task: task[1][1])
            bar.update(share_done)
            if has_begun and (waiting or shares):
                meanwhile()
    tally.weights = {
        key: tally.weights[key] for key in sorted(first_seen, key=first_seen.__getitem__)
    }
    return Table._of(tally, unexplored)


def _search(
    continuation: Continuation,
    witness: list[Witness] | None,
    max_depth: int,
    seconds: float,
    ways: int,
) -> tuple[Tally, Weight, list[Piece]]:
    """In the worker."""
    if witness is not None:
        verify(witness)
    tally, deadline = Tally(), monotonic() + seconds
    with Scope(continuation.model) as scope:
        origin = continuation.origin_in(scope)
        search = DepthFirst(origin, tally.add, max_depth)
        search.log, search.forks, search.begun = continuation.log, continuation.forks, True
        search.point, origin.kept = next(iter(origin.kept or ())), None
        search.finish(lambda: monotonic() > deadline)
    require_portable(tally)
    return tally, search.unexplored, _pieces(search, ways)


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
