"""The check that `functools.cache` keeps nothing that belongs to one world."""

from __future__ import annotations

import sys
from types import FrameType
from typing import Any

from kakuritu.control.frames import where
from kakuritu.control.run import BOTTOM, Run
from kakuritu.errors import ReplayError
from kakuritu.model.session import Session
from kakuritu.state.values.patterns import contents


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


def note_caches(session: Session) -> None:
    for known in list(session.outside.caches.values())[len(session.cache_calls) :]:
        cache = known.cache
        session.cache_calls[cache] = _unfinished(cache)
        if cache.cache_parameters()["maxsize"] != 0:
            session.cached_code.setdefault(
                id(getattr(_function(cache), "__code__", None)), []
            ).append(cache)


def _cache_at_work(session: Session, skip: int) -> str | None:
    """The name of a cache from outside, if the current run is in a call of it."""
    cached = session.cached_code
    frame: FrameType | None = sys._getframe(skip)
    while frame is not None and (code := frame.f_code) is not BOTTOM:
        if id(code) in cached:
            for cache in cached[id(code)]:
                is_busy = _unfinished(cache) > session.cache_calls[cache]
                if is_busy and _is_call_of(frame, _function(cache)):
                    return code.co_name
        frame = frame.f_back
    return None


def refuse_cached(run: Run, question: Any) -> None:
    name = _cache_at_work(run.origin.level.session, 4)  # This, `ask`, and whoever asks are ours.
    if name and not (len(getattr(question, "weights", ())) == 1 and question.total == 1):
        run.abandon(
            ReplayError(
                f"{question.describe()} at {where()} was reached through {name}(), which is under "
                "functools.cache. The cache would hand this world's result to all the others, and "
                "to later calls. Use memo() in its place, or cache inference: exact_reify(...), or "
                "a sampler with a seed."
            )
        )


def warn_if_cached(session: Session) -> None:
    """What the world has decided has just been read."""
    if name := _cache_at_work(session, 3):
        session.warn_once(
            f"{name}() reads a memo, so its result belongs to one world, but functools gives "
            "it to all. The table may be wrong. Use memo() in place of the cache."
        )
