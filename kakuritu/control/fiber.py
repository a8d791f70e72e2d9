"""A call on a stack of its own. This is the only file that touches greenlet.

A greenlet keeps for life the recursion depth of whoever started it, and long chains of parents
crash when they are freed. So each thread starts all its stacks from one shallow *hub*, their common
parent. A new stack costs about ten times a used one, so finished stacks wait in a pool.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import greenlet

from kakuritu.control.threads import Local, require_no_collection

T = TypeVar("T")

here: Callable[[], Any] = greenlet.getcurrent

_POOL_SIZE = 64
_MAX_STACKS = 200_000  # About 3 GB. Endless nesting ends here, and not with the machine's memory.
_DEPTH_SLACK = 50  # A hub that started this much deeper than its user is now gets replaced.


def _switch(stack: Any) -> None:
    # Every switch goes through here, or coverage.py would miss the lines after it.
    stack.switch()


class Fiber:
    """`work()`, to be run on its own stack by `resume`. It may `suspend` from any depth."""

    __slots__ = ("caller", "done", "error", "result", "stack", "top", "work")

    def __init__(self, work: Callable[[], Any] | None) -> None:
        self.work = work
        self.done = False
        self.result: Any = None
        self.error: BaseException | None = None
        self.caller: Any = None
        self.stack: Any = None  # Where the work began.
        self.top: Any = None  # Where it is suspended: a deeper stack, if it called another fiber.

    def resume(self) -> Any:
        """Run until the work suspends, or ends with its result or its exception."""
        self.caller = here()
        if self.top is None:
            _pool().start(self)
        else:
            _switch(self.top)
        if not self.done:
            return None
        result, error = self.result, self.error
        self.work = self.result = self.error = self.caller = self.stack = self.top = None
        if error is None:
            return result
        try:
            raise error
        finally:
            del error  # The traceback holds this frame, so the name would make a cycle.

    def suspend(self) -> None:
        """From inside the work: go back to whoever resumed it, and wait to be resumed again."""
        self.top = here()
        _switch(self.caller)


def on_fresh_stack(work: Callable[[], T]) -> T:
    """`work()`, with the whole recursion limit to itself."""
    require_no_collection()
    result: T = Fiber(work).resume()
    return result


class _Stack(greenlet.greenlet):
    __slots__ = ("active", "fiber")

    fiber: Fiber
    active: Any  # The run that is executing on this stack.


class _Stacks:
    """What the hubs and stacks of one thread share."""

    def __init__(self) -> None:
        self.idle: list[Any] = []
        self.count = 0
        self.next: Fiber | None = None  # The fiber that a hub is to start or finish.
        self.serve = partial(_serve, self)


def _serve(stacks: _Stacks) -> None:
    """The life of a stack.

    Its loop, like the hub's, has a function of its own. Python 3.13 can raise Ctrl-C at the end of
    a loop as if that were outside the `try` around it.
    """
    stack = here()
    try:
        _take_work(stacks, stack)
    except BaseException as error:  # Ctrl-C can come between two works too.
        stack.fiber.error = error
    finally:
        stack.fiber.done = True
        stacks.next = stack.fiber
        stacks.count -= 1


def _take_work(stacks: _Stacks, stack: Any) -> None:
    """Do a fiber's work, hand it back, wait in the pool for the next."""
    while stack.fiber.work is not None:
        try:
            stack.fiber.result = stack.fiber.work()
        except BaseException as error:
            stack.fiber.error = error
        stack.active = stack.gr_context = None
        if len(stacks.idle) >= _POOL_SIZE:
            break
        stack.fiber.done = True
        stacks.idle.append(stack)
        _switch(stack.fiber.caller)


def _dispatch(stacks: _Stacks) -> None:
    """The life of a hub: start new stacks, and pass control from ended ones to their callers."""
    while stacks.next is not None:
        try:
            _pass_on(stacks)
        except BaseException as error:
            if stacks.next is not None:
                stacks.next.error, stacks.next.done = error, True


def _pass_on(stacks: _Stacks) -> None:
    while stacks.next is not None:
        _switch(stacks.next.caller if stacks.next.done else stacks.next.top)


class _Pool:
    """One thread's stacks. No suspended frame can reach this object, so it ends with the thread."""

    def __init__(self) -> None:
        self.stacks = _Stacks()
        self.hubs: list[Any] = []
        self.hub_depth = 0
        self.thread = threading.get_native_id()

    def start(self, fiber: Fiber) -> None:
        stacks = self.stacks
        if self.hub_depth > _DEPTH_SLACK and not hasattr(fiber.caller, "fiber"):
            self._replace_deep_hub()
        if not stacks.idle and sys.gettrace() is not None:
            self._add_untraced()
        while stacks.idle:
            stack = stacks.idle.pop()
            if not stack.dead:
                stack.fiber = fiber
                fiber.stack = fiber.top = stack
                _switch(stack)
                return
        if stacks.count >= _MAX_STACKS:
            raise RecursionError(
                f"Inference or memo calls are nested {_MAX_STACKS:,} deep. "
                "Does the recursion have a base case?"
            )
        if not self.hubs or self.hubs[-1].dead:
            self._add_hub()
        stack = _Stack(stacks.serve, self.hubs[-1])
        stack.fiber, stack.active = fiber, None
        fiber.stack = fiber.top = stack
        stacks.next = fiber
        stacks.count += 1
        del stack
        _switch(self.hubs[-1])

    def _add_untraced(self) -> None:
        # coverage.py pairs calls with returns, and a new stack makes calls that never return.
        tracer = sys.gettrace()
        sys.settrace(None)
        try:
            Fiber(tuple).resume()
        finally:
            sys.settrace(tracer)

    def _add_hub(self) -> None:
        stacks = self.stacks
        self.hubs.append(greenlet.greenlet(lambda: _dispatch(stacks)))
        self.hub_depth = _depth()

    def _replace_deep_hub(self) -> None:
        try:
            sys._getframe(self.hub_depth - _DEPTH_SLACK)
        except ValueError:
            self._drain()
            self._add_hub()

    def _drain(self) -> None:
        while self.stacks.idle:
            stack = self.stacks.idle.pop()
            if not stack.dead:
                farewell = stack.fiber = Fiber(None)
                farewell.top = stack
                farewell.resume()

    def __del__(self, finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        # greenlet never frees the frames of a suspended stack whose thread has ended. So
        # this switches, but only as the thread ends, which no collection brings about.
        if finalizing() or self.thread != threading.get_native_id():
            return
        self._drain()
        self.stacks.next = None
        for hub in self.hubs:
            if hub:
                hub.parent = here()
                _switch(hub)


def _depth() -> int:
    frame, depth = sys._getframe(), 0
    while frame.f_back is not None:
        frame, depth = frame.f_back, depth + 1
    return depth


_local = Local()


def _pool() -> _Pool:
    try:
        pool: _Pool = _local.pool
    except AttributeError:
        pool = _local.pool = _Pool()
    return pool
