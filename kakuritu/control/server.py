"""A suspended run as a server: it can be resumed with any answer, any number of times.

The first resumption continues the live stack, and later ones replay the log. Since a replay is
always possible, a suspended run can be unwound whenever holding it would do harm.
"""

from __future__ import annotations

import atexit
from collections import deque
from collections.abc import Callable
from typing import Any

from kakuritu.control.fiber import Fiber
from kakuritu.control.frames import LIBRARY
from kakuritu.control.log import Entry, Point, Question
from kakuritu.control.run import BOTTOM, FAILED, AnyOrigin, AnyRun, Handler, Run, Unwind
from kakuritu.control.threads import Local, require_no_collection
from kakuritu.state.code.instructions import has_try_or_with

_MAX_PARKED = 512  # Each holds up to 19 KB and a memory map.


class _Suspended:
    """The suspended runs of one thread, oldest first."""

    def __init__(self) -> None:
        self.parked: dict[AnyRun, None] = {}
        self.dropped: deque[AnyRun] = deque()  # To be unwound at the next entry into the library.
        self.busy = False


class _Local(Local):  # type: ignore[misc]
    def __init__(self) -> None:
        self.suspended = _Suspended()


_local = _Local()


class Stop:
    """Where a run came to rest: at a `question`, or at its end with a `value`.

    `weight` is what the run gathered since it was resumed.
    """

    __slots__ = ("length", "live", "log", "origin", "point", "question", "site", "value", "weight")

    def __init__(
        self, origin: AnyOrigin, log: list[Entry], point: Point | None, question: Any, weight: Any
    ) -> None:
        self.origin = origin
        self.log = log  # The live run goes on appending to it, past `length`.
        self.length = len(log)
        self.point = point  # Keeps the records above this point alive.
        self.question = question
        self.weight = weight
        self.value: Any = None
        self.site: Any = None
        self.live: AnyRun | None = None

    def resume(self, answer: Any, handler: Handler, weight: Any = 1) -> Stop | None:
        """Go on with this answer to the next stop. None means that the run failed."""
        require_no_collection()
        suspended, run = _local.suspended, self.live
        if run is not self.origin.latest and run in suspended.parked:
            _make_way(self.origin, suspended)
        if run in suspended.parked:
            assert run is not None
            self.live = None
            _unpark(run, suspended)
            run.message, run.handler, run.weight = answer, handler, weight
            return _advance(run, suspended)
        log = self.log[: self.length]
        log.append((self.question, answer))
        return start(self.origin, handler, log, weight)

    def close(self) -> None:
        """Unwind the live run. The stop can still be resumed, by replay."""
        if self.live is not None:
            run, self.live = self.live, None
            _dispose(run, _local.suspended)

    def close_if_holding(self) -> None:
        """Before it goes to a user, who may drop it, or resume it on another thread."""
        if self.live in _local.suspended.parked and _may_hold(self.live):
            self.close()


def start(
    origin: AnyOrigin, handler: Handler, log: list[Entry] | None = None, weight: Any = 1
) -> Stop | None:
    """Begin a run on a stack of its own, and take it to its first stop after the log."""
    require_no_collection()
    run = Run(origin, log or [], handler, weight)
    run.fiber = Fiber(run.execute)
    if origin.parked:
        _make_way(origin, _local.suspended)
    return _advance(run, _local.suspended)


def suspend(run: AnyRun, question: Question) -> Any:
    """The handler that stops the run, and hands the question to whoever resumed it."""
    assert run.fiber is not None
    require_no_collection()
    run.message = question
    run.fiber.suspend()
    if run.dead:
        raise Unwind
    return run.message


def _advance(run: AnyRun, suspended: _Suspended) -> Stop | None:
    origin, fiber = run.origin, run.fiber
    assert fiber is not None
    if suspended.dropped:
        unwind_dropped()
    try:
        value = fiber.resume()
        if fiber.done:
            if value is FAILED:
                return None
            stop = Stop(origin, run.log, run.point, None, run.weight)
            stop.value = value
            return stop
        stop = Stop(origin, run.log, run.point, run.message, run.weight)
        stop.site = run.site
        stop.live = origin.latest = run
        run.running = False
        origin.parked += 1
        suspended.parked[run] = None
    except BaseException:
        _unwind(run)  # Ctrl-C came between the suspension and the parking.
        raise
    if origin.parent is not None:
        origin.parent.on_end = _close_children
    if len(suspended.parked) > _MAX_PARKED:
        _dispose(next(iter(suspended.parked)), suspended)
    return stop


def _make_way(origin: AnyOrigin, suspended: _Suspended) -> None:
    """Before a switch from one run to another: unwind those that could disturb it, or it them.

    Only the last is looked at, since the earlier ones have been through this already.
    """
    if origin.shares_state is not None and origin.shares_state():
        close(origin)
    run, origin.latest = origin.latest, None
    if run is not None and run in suspended.parked and _may_hold(run):
        _dispose(run, suspended)


def _may_hold(run: Any) -> bool:
    """Inside a `with` or a `try`, a suspended run may hold a lock, or have set global state."""
    frame = run.fiber.top.gr_frame
    while frame is not None:
        code = frame.f_code
        if code is BOTTOM:
            break
        if has_try_or_with(code) and not code.co_filename.startswith(LIBRARY):
            return True
        frame = frame.f_back
    return run.fiber.top is not run.fiber.stack


def _unpark(run: AnyRun, suspended: _Suspended) -> None:
    del suspended.parked[run]
    run.running = True
    origin = run.origin
    origin.parked -= 1
    if origin.latest is run:
        origin.latest = None


def _dispose(run: AnyRun, suspended: _Suspended) -> None:
    if run in suspended.parked:
        try:
            _unpark(run, suspended)
        finally:
            _unwind(run)


def _unwind(run: AnyRun) -> None:
    if run.fiber is not None and run.fiber.top is not None and not run.fiber.done:
        run.dead = True
        run.fiber.resume()


def _dispose_all(chosen: Callable[[AnyRun], bool]) -> None:
    suspended = _local.suspended
    for run in [run for run in reversed(suspended.parked) if chosen(run)]:
        _dispose(run, suspended)


def close(origin: AnyOrigin) -> None:
    """Unwind every suspended run of this origin."""
    if origin.parked:
        _dispose_all(lambda run: run.origin is origin)


def _close_children(parent: AnyRun) -> None:
    if _local.suspended.parked:
        _dispose_all(lambda run: run.origin.parent is parent)


class Server:
    """A stop that a user holds. Once that is dropped, the live run is unwound.

    The garbage collector cannot see into a suspended stack, so the run must not be able to reach
    its server: then the last reference is always the user's.
    """

    __slots__ = ("stop", "suspended")

    def __init__(self, stop: Stop) -> None:
        self.stop = stop
        self.suspended = _local.suspended

    def __del__(self) -> None:
        # A switch in a finalizer can crash, so the run waits.
        # Ctrl-C may have cut `__init__` short.
        if hasattr(self, "suspended") and self.stop.live in self.suspended.parked:
            self.suspended.dropped.append(self.stop.live)


def unwind_dropped() -> None:
    # One run can hold the servers of others. A loop frees them where recursion would crash.
    suspended = _local.suspended
    if suspended.dropped and not suspended.busy:
        suspended.busy = True
        try:
            while suspended.dropped:
                _dispose(suspended.dropped.popleft(), suspended)
        finally:
            suspended.busy = False


def enter() -> None:
    """A user has called the library from outside any run."""
    require_no_collection(is_entry=True)
    unwind_dropped()


atexit.register(_dispose_all, lambda run: True)
