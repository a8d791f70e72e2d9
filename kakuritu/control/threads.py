"""What belongs to one thread, and whether that thread may switch stacks now.

A garbage collection keeps its lists on the C stack, which a switch would move from under it. So a
finalizer that runs during one must not switch. No collector callback is used to find that out: a
Ctrl-C that came in one would be lost, and CPython 3.11 can crash in one while another thread
samples frames.
"""

from __future__ import annotations

import gc
import sys
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

from kakuritu.errors import KakurituError

_PATIENCE, _NAP = 2.0, 0.001  # Seconds, for a collection that may be another thread's.

# gevent and eventlet replace `threading.local` with one that tells greenlets apart.
Local: Any = next(
    kind
    for kind in object.__subclasses__()
    if (kind.__module__, kind.__name__) == ("_thread", "_local")
)


class _Garbage:
    """A cycle that nothing holds. Any collection clears references to it before it runs code."""

    def __init__(self) -> None:
        self.itself = self


class _Thread(Local):  # type: ignore[misc]
    def __init__(self) -> None:
        self.token = object()
        self.garbage: Callable[[], object] = bool  # True only if no collection has begun since.


_thread = _Thread()


def this_thread() -> object:
    return _thread.token


def require_no_collection(is_entry: bool = False) -> None:
    """A user's own call `is_entry`. It looks afresh, since `gc.freeze()` can keep the garbage."""
    if is_entry or not _thread.garbage():
        waited = 0.0
        while not _can_collect():
            if waited > _PATIENCE or threading.active_count() == 1 or _is_in_finalizer():
                raise KakurituError(
                    "Inference or a continuation was called from a finalizer, such as __del__, "
                    "during a garbage collection. That would crash Python. Have the finalizer "
                    "note the work, and do it later."
                )
            time.sleep(_NAP)
            waited += _NAP
        before = gc.get_stats(), gc.get_count()[1:]
        # From 3.15 a reference is cleared before finalizers run only if it has a callback.
        garbage = weakref.ref(_Garbage(), id)
        # A collection that came while it was held has made it old, and the next may pass it by.
        is_young = (gc.get_stats(), gc.get_count()[1:]) == before
        _thread.garbage = garbage if is_young else bool


def _can_collect() -> bool:
    """While a collection is under way, asking for another does nothing."""
    before = gc.get_stats()
    gc.collect(0)
    return gc.get_stats() != before


def _is_in_finalizer() -> bool:
    frame: Any = sys._getframe()
    while frame is not None:
        if frame.f_code.co_name == "__del__" or frame.f_code is weakref.finalize.__call__.__code__:
            return True
        frame = frame.f_back
    return False
