"""What one run has decided beyond its log, and the question: did this call touch its world?"""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable
from operator import length_hint
from typing import Any, Protocol

from kakuritu.control.fiber import here, on_fresh_stack
from kakuritu.control.frames import where
from kakuritu.control.run import AnyRun, Run, Unwind
from kakuritu.control.threads import this_thread
from kakuritu.errors import OutsideInferenceError
from kakuritu.model.session import Session
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.snapshot import Snapshot

_CHECK_EVERY = 8  # Calls of `evaluate`, between looks at how deep the stack is.


class MemoReader(Protocol):
    """A procedure that answers memo calls itself, in place of their bodies."""

    def name(self, owner: AnyRun, memo: Any) -> Hashable: ...

    def read(self, memo: Any, key: Hashable, f: Callable[..., Any], args: Any) -> Any: ...


class World:
    """Made when a run first needs it."""

    made = 0  # Memos and lazy values that the run has made.
    thread: object = None  # Set with the first of them.
    calls = 0  # Calls of their bodies that are under way.
    changes = 0  # Counts changes that the log does not show, and a replay could not skip.
    filled: list[tuple[Any, Hashable, Any]] | None = None  # Those that it could: plain results.
    memos: dict[Any, dict[Hashable, Any]] | None = None  # Its tables for memos made outside it.
    borrowed: dict[Any, Any] | None = None  # The results that it shares with other worlds.
    tables: dict[Hashable, Any] | None = None  # Of buckets and agents, for this world alone.
    receivers: dict[Hashable, Any] | None = None  # Who first called each memoized method.
    computed: list[tuple[Any, ...]] | None = None  # Memo calls, while someone wants a list of them.
    early: dict[Hashable, Snapshot] | None = None  # What memos saw that ran before their time.
    reader: MemoReader | None = None
    from_once: set[int] | None = None  # The ids of large results of `once`, which replays share.
    taken: Any = None  # Which records it has used, at the last point that it looked at.
    pieces: dict[int, Snapshot | None] | None = None  # Large objects that it has passed to calls.


def world_of(run: AnyRun) -> World:
    world: World | None = run.world
    if world is None:
        world = run.world = World()
    return world


def touch(owner: AnyRun) -> None:
    """What comes next depends on what this world has decided."""
    origin = owner.origin
    origin.level.session.touched |= 1 << origin.depth


class Call:
    """As a context: what some work that `run` calls for does to that run and those around it."""

    __slots__ = ("_before", "_run", "_saved", "_session", "changed", "touched")

    def __init__(self, run: AnyRun, session: Session) -> None:
        self._run, self._session = run, session
        self.touched = 0  # A bit for each depth whose world the result depends on.
        self.changed = False  # It has changed the run's own, so a replay has to do it again.

    def __enter__(self) -> Call:
        run, session = self._run, self._session
        world = run.world or world_of(run)
        self._before = len(run.log) - length_hint(run.script), world.changes, world.made
        self._saved, session.touched = session.touched, 0
        return self

    def __exit__(self, *_: object) -> None:
        run, session, world = self._run, self._session, self._run.world or world_of(self._run)
        now = len(run.log) - length_hint(run.script), world.changes, world.made
        self.changed = run.dead or self._before != now
        if self.changed or session.touched:
            bit = 1 << run.origin.depth
            self.touched = session.touched & (2 * bit - 1) | bit * self.changed
        session.touched = self._saved | self.touched


def tables_at(run: AnyRun, depth: int) -> dict[Hashable, Any]:
    """Those of the world around this run that is at that depth."""
    owner: AnyRun | None = run
    if run.origin.root is not None and run.origin.root.origin.depth == depth:
        owner = run.origin.root
    while owner is not None and owner.origin.depth > depth:
        owner = owner.origin.parent
    if owner is None:
        return {}
    world = world_of(owner)
    if world.tables is None:
        world.tables = {}
    return world.tables


def claim(owner: AnyRun) -> int:
    """Count a memo or lazy value that this run has made, and return its serial number."""
    world = owner.world or world_of(owner)
    if not world.made:
        world.thread = this_thread()
    world.made += 1
    return world.made


def evaluate(owner: AnyRun, f: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """`f(*args)`, with its choices made by `owner`, however deep the recursion goes."""
    try:
        stack = here()
        at_home = stack.active is owner
    except AttributeError:
        at_home = False
    if not at_home:
        owner = reachable(owner)
        try:
            return owner.host(evaluate, owner, f, args)
        finally:
            touch(owner)  # Afterwards, since other runs may have come between.
    world = owner.world or world_of(owner)
    world.calls = calls = world.calls + 1
    try:
        if calls % _CHECK_EVERY or not _is_deep():
            value = f(*args)
        else:
            value = _hop(owner, stack.gr_context, f, args)
    finally:
        world.calls = calls - 1
    if owner.dead:
        raise Unwind  # The body swallowed the first one, so its result means nothing.
    return value


def call_plainly(run: AnyRun, f: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """`f(*args)` in the current run, as a tail call, however deep the recursion goes."""
    if len(run.log) > _CHECK_EVERY * 4 and _is_deep():
        return _hop(run, here().gr_context, f, args)
    return f(*args)


def _is_deep() -> bool:
    try:
        return bool(sys._getframe(min(sys.getrecursionlimit(), 1000) // 3))
    except ValueError as error:
        pass_on_signal(error)
        return False


def _hop(owner: AnyRun, context: Any, f: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    def work() -> Any:
        stack = here()
        stack.active, stack.gr_context = owner, context
        return f(*args)

    return on_fresh_stack(work)


def reachable(owner: AnyRun) -> AnyRun:
    """That run if it can take choices now. Otherwise a stand-in that refuses them."""
    world = world_of(owner)
    if owner.running and world.thread in (None, this_thread()):
        return owner
    stand_in = Run(owner.origin, [], owner.handler, 1)
    world_of(stand_in).memos, world_of(stand_in).borrowed = world.memos, world.borrowed
    stand_in.sealed = _on_another_thread if owner.running else _escaped
    return stand_in


def _escaped() -> Exception:
    return OutsideInferenceError(
        f"A memo or lazy value has left the world that made it, and now needs a choice at "
        f"{where()}. Force it before returning it: call the memo, or take list(the_lazy_list)."
    )


def _on_another_thread() -> Exception:
    return OutsideInferenceError(
        f"A memo needs a choice at {where()}, in a thread that the model started. "
        "Make choices in the model's own thread, and hand the results to the other."
    )
