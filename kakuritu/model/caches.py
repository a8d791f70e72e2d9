"""The check that `functools.cache` keeps nothing that belongs to one world."""

from __future__ import annotations

import sys
from itertools import islice
from types import FrameType
from typing import Any

from kakuritu.control.frames import where
from kakuritu.control.run import BOTTOM
from kakuritu.errors import ReplayError
from kakuritu.model.level import ModelRun
from kakuritu.model.session import Session
from kakuritu.state.values.attributes import contents


def _function(cache: Any) -> Any:
    f = cache.__wrapped__
    return getattr(f, "func", f)


def _is_call_of(frame: FrameType, f: Any) -> bool:
    """One factory may make many functions of the same code. They close over different things."""
    cells, found = zip(frame.f_code.co_freevars, f.__closure__ or (), strict=True), frame.f_locals
    return all(found.get(name, cell) is contents(cell) for name, cell in cells)


def _unfinished(cache: Any) -> int:
    """A miss is counted before the call, and its result is stored after. Evictions count too."""
    info = cache.cache_info()
    return int(info.misses - info.currsize)


class CacheCalls:
    """Tells whether the current run is inside a call of a cache that was made outside the model."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._before: dict[Any, int] = {}  # The calls of each that were under way before.
        self._by_code: dict[int, list[Any]] = {}  # The caches, by the id of their code.

    def update(self) -> None:
        """Take in the caches that have been found since the last call."""
        caches = self._session.outside.caches
        for known in islice(caches.values(), len(self._before), None):
            cache = known.cache
            self._before[cache] = _unfinished(cache)
            if cache.cache_parameters()["maxsize"] != 0:
                code = getattr(_function(cache), "__code__", None)
                self._by_code.setdefault(id(code), []).append(cache)

    def at_work(self, skip: int) -> str | None:
        """Give the name of such a cache. `skip` callers are known to be the library's."""
        frame: FrameType | None = sys._getframe(skip)
        while frame is not None and (code := frame.f_code) is not BOTTOM:
            for cache in self._by_code.get(id(code), ()):
                if _unfinished(cache) > self._before[cache] and _is_call_of(
                    frame, _function(cache)
                ):
                    return code.co_name
            frame = frame.f_back
        return None

    def refuse(self, run: ModelRun, question: Any) -> None:
        """End a run that asks this question inside a cache."""
        name = self.at_work(5)
        if name and not (len(getattr(question, "weights", ())) == 1 and question.total == 1):
            run.abandon(
                ReplayError(
                    f"{question.describe()} at {where()} was reached through {name}(), which is "
                    "under functools.cache. The cache would hand this world's result to all the "
                    "others, and to later calls. Use memo() in its place, or cache inference: "
                    "exact_reify(...), or a sampler with a seed."
                )
            )


def warn_if_cached(session: Session) -> None:
    """Warn if what the world has decided has just been read inside a cache."""
    if session.outside.caches and (name := session.own(CacheCalls).at_work(3)):
        session.warn_once(
            f"{name}() reads a memo, so its result belongs to one world, but functools gives "
            "it to all. The table may be wrong. Use memo() in place of the cache."
        )
