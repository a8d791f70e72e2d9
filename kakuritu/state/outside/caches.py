"""What a `functools.cache` holds. It is written in C, but shows that to the garbage collector.

Its results are not among its parts: they come and go, and most can never change. Those that can are
state, as the object behind `@cache def settings()` is.
"""

from __future__ import annotations

import functools
import gc
from collections.abc import Iterable
from itertools import islice
from typing import Any

from kakuritu.state.scalars import SCALARS, is_flat
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.kinds import HIDDEN, Composite, Kind

_SMALL = 256  # A larger cache with a `maxsize` is read again only as its misses pay for that.


def _store(cache: Any, held: list[Any]) -> dict[Any, Any]:
    return next(x for x in reversed(held) if type(x) is dict and x is not vars(cache))


def entries(cache: Any) -> dict[Any, Any]:
    """Its results by their keys. With no `maxsize`, this is its own dict."""
    held = gc.get_referents(cache)
    store = _store(cache, held)
    if cache.cache_parameters()["maxsize"] is None:
        return store
    keys, items = set(map(id, store)), iter(held)  # Each key is followed by its result.
    return {key: next(items) for key in items if id(key) in keys}


@functools.cache
def can_be_read() -> bool:
    """Try `entries` on this interpreter, with a cache that has no bound and one that is full."""
    caches: list[Any] = [functools.lru_cache(size)(lambda n: [n]) for size in (None, 2)]
    for cache in caches:
        cache(1), cache(2), cache(3), cache(2)
    try:
        found = [list(entries(cache).items()) for cache in caches]
    except Exception as error:
        pass_on_signal(error)
        return False
    return found == [[(n, [n]) for n in keys] for keys in ([1, 2, 3], [3, 2])]


def may_change(result: Any) -> bool:
    return not (is_flat(result) or issubclass(type(result), Composite))


def _any_may_change(results: Iterable[Any]) -> bool:
    """Judge many results by their types, in one pass in C. A planner's cache has only tables."""
    return not all(cls in SCALARS or issubclass(cls, Composite) for cls in set(map(type, results)))


def _changeable(cache: Any) -> list[Any]:
    if not can_be_read():
        return [HIDDEN]
    results = list(entries(cache).values())
    return list(filter(may_change, results)) if _any_may_change(results) else []


RESULTS = Kind("results", _changeable, fill=lambda *_: None, size=lambda c: c.cache_info().currsize)


class OutsideCache:
    """One that all runs share, and how far it has been read."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache
        self.results: dict[int, Any] = {}  # Those that are outside state, by id.
        self.is_cleared = False  # The model clears it, so all that it holds is state.
        is_bounded = cache.cache_parameters()["maxsize"] is not None
        self._store = None if is_bounded else entries(cache)
        self._count = 0  # Of its entries, or else of its misses.
        self._known: dict[Any, Any] = {}
        self._calls = 0, 0

    def news(self) -> Iterable[tuple[Any, Any]]:
        """The entries that it has gained, whose results may change."""
        store, before = self._store, self._count
        if store is not None:
            self._count = len(store)
            if self._count <= before:
                return ()
            if not _any_may_change(islice(reversed(store.values()), self._count - before)):
                return ()
            found = list(islice(reversed(store.items()), self._count - before))[::-1]
        else:
            _, misses, _, size = self.cache.cache_info()
            # One that keeps dropping its entries can keep no state either.
            if 0 <= misses - before <= size // _SMALL * 16 + (misses - size) // 4:
                return ()
            self._count, found = misses, list(entries(self.cache).items())
        return [entry for entry in found if may_change(entry[1])]

    def seems_cleared(self) -> bool:
        """Since the last call. If it has been filled with the very same, that does not matter."""
        hits, misses, *_ = self.cache.cache_info()
        (old_hits, old_misses), self._calls = self._calls, (hits, misses)
        known, now = self._known, entries(self.cache)
        self._known = dict(islice(now.items(), _SMALL))
        is_full = len(now) == self.cache.cache_parameters()["maxsize"]  # So it drops entries.
        is_changed = not is_full and any(now.get(k, now) is not x for k, x in known.items())
        return hits < old_hits or misses < old_misses or is_changed
