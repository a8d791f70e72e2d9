"""The processes of `workers=`. Starting them takes a while, so one idle set is kept.

A call has its set to itself, so nothing that happens to it can touch another thread's.
"""

from __future__ import annotations

import atexit
import os
import sys
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from typing import Any

from kakuritu.errors import import_extra
from kakuritu.inference.parallel import modules

_IDLE_SECONDS = 300
_BEFORE_JOINING = 50  # A priority among multiprocessing's finalizers.

_idle: list[tuple[Any, Any]] = []  # Each executor, after all that would make it stale.
_inherited: list[Any] = []  # From before a fork. They have no threads here, and are left alone.
_finalized: set[int] = set()


@contextmanager
def local_workers(size: int, outstanding: Sized) -> Iterator[Any]:
    """Give an executor. An error, or tasks left `outstanding` at the end, stop its workers."""
    loky = import_extra("loky", "parallel", "workers=")
    key = size, os.getcwd(), tuple(sys.path), modules.versions()
    before, executor = _take()
    try:
        if executor is not None and (before != key or executor._flags.broken):
            executor.shutdown(kill_workers=True)
            executor = None
        executor = executor or loky.ProcessPoolExecutor(size, timeout=_IDLE_SECONDS)
        yield executor
    except BaseException:
        if executor is not None:
            executor.shutdown(kill_workers=True)
        raise
    if len(outstanding):
        executor.shutdown(kill_workers=True)
        return
    _close_idle()
    _idle.append((key, executor))
    _close_before_exit()


def _take() -> tuple[Any, Any]:
    try:
        return _idle.pop()
    except IndexError:
        return None, None


def _close_idle() -> None:
    while (executor := _take()[1]) is not None:
        executor.shutdown(kill_workers=True)


def _close_before_exit() -> None:
    """A child of multiprocessing waits for its own children, and runs no `atexit` function."""
    from multiprocessing import parent_process, util

    if parent_process() is not None and os.getpid() not in _finalized:
        _finalized.add(os.getpid())
        util.Finalize(None, _close_idle, exitpriority=_BEFORE_JOINING)


def _after_fork() -> None:
    _inherited.extend(_idle)
    _idle.clear()


atexit.register(_idle.clear)  # loky cannot tidy up once modules are being torn down.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
