"""`memo`: a function that gives the same result for equal arguments within one world."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from threading import get_ident
from types import MethodType
from typing import Any, NoReturn, ParamSpec, TypeVar

from kakuritu.control.fiber import here
from kakuritu.control.frames import where
from kakuritu.errors import KakurituError, ZeroEvidenceError
from kakuritu.model.caches import warn_if_cached
from kakuritu.model.functions import LAZY_FUNCTION
from kakuritu.model.level import Level, ModelRun, StandIn
from kakuritu.model.owner import Owned, call_key
from kakuritu.model.session import Session
from kakuritu.model.world import Call, World, evaluate, touch, world_of
from kakuritu.state.scalars import is_flat
from kakuritu.state.signals import is_from_signal
from kakuritu.state.values.copies import compares_by_value, unique_parts
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.state.values.snapshot import Snapshot
from kakuritu.table.table import Table

P = ParamSpec("P")
T = TypeVar("T")

_BUSY: Any = object()
_EARLY, _NESTED = "some branches of a bucket or a fold", "one branch of nested inference"


def memo(f: Callable[P, T]) -> Callable[P, T]:
    """`f`, giving the same result for equal arguments within one world.

    Nothing is drawn until it is asked for, so a memo is also a lazy variable. It works as a
    decorator, on recursive functions and on methods. If `f` raises, the same call raises again in
    that world. Outside inference it is a plain cache.

    >>> coin = memo(lambda name: flip())
    >>> dict(exact_reify(lambda: coin("a") == coin("a")))
    {True: 1.0}
    """
    if getattr(getattr(f, "__code__", None), "co_flags", 0) & LAZY_FUNCTION:
        raise TypeError(
            f"memo() cannot keep what the generator or async function {f.__name__} gives, since "
            "that can be used only once. Return a list, or a kakuritu.lazy.LazyList."
        )
    return Memo(f, "memo")


class Raised(Composite):
    """An exception as a result, kept for whoever asks."""

    __slots__ = ("error", "traceback")

    def __init__(self, error: Exception) -> None:
        self.error, self.traceback = error, error.__traceback__

    def again(self) -> NoReturn:
        raise self.error.with_traceback(self.traceback)

    def _parts(self) -> Parts:
        return (self.error,)

    def _copy(self, copier: Any) -> Raised:
        return Raised(copier.copy_of(self.error))


def is_result(error: Exception) -> bool:
    """Is it the model's own affair, and no sign that inference cannot go on?"""
    is_ours = isinstance(error, KakurituError | RecursionError)
    return (not is_ours or isinstance(error, ZeroEvidenceError)) and not is_from_signal(error)


def _shared(_: Session) -> dict[Hashable, Any]:
    """Keep the results of outside memos that hold in every world."""
    return {}


def _borrowed(world: World) -> dict[Any, Any]:
    """No frame may hold this while a body runs, or it would count as part of the run's state."""
    if world.borrowed is None:
        world.borrowed = {}
    return world.borrowed


class Memo(Owned):
    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        key = call_key(self, self._f, args, kwargs) if args or kwargs else args
        owner, table = self._owner, self._table
        if owner is None:
            owner, table = self._home()
            if owner is None:
                return self._cached(key, args, kwargs)
        f = functools.partial(self._f, **kwargs) if kwargs else self._f
        world = owner.world or world_of(owner)
        if world.reader is not None:
            return world.reader.read(self, key, f, args)
        caller = getattr(here(), "active", None)
        stand_in = None if caller is owner else _stand_in(caller, owner)
        if key in table:
            value = table[key]
            if value is _BUSY:
                raise self._circular(args)
            if owner.origin.before_question is not None:  # It is set if there are caches.
                warn_if_cached(owner.origin.level.session)
            if world.early and (self, key) in world.early:
                _check_early(owner, world.early[self, key], _EARLY)
            if world.early and caller and (self, key, caller.origin) in world.early:
                _check_early(owner, world.early[self, key, caller.origin], _NESTED)
        elif self._owner is None:
            value = self._share(owner, table, key, f, args, stand_in)
            if key not in table:
                return value
            if caller not in (owner, None) and stand_in is None:
                _note_nested(owner, (self, key, caller.origin), (f, args))
        else:
            value = self._compute(owner, table, key, f, args, stand_in)
            _keep(world, self, key, value)
        touch(owner)
        if stand_in is not None and caller is not None:
            stand_in.note_memo(caller, owner, (self, key), value)
        if type(value) is Raised:
            value.again()
        return value

    def _share(
        self,
        owner: ModelRun,
        table: dict[Any, Any],
        key: Hashable,
        f: Any,
        args: tuple[Any, ...],
        stand_in: StandIn | None,
    ) -> Any:
        """The call of an outside memo. A result that holds in every world is computed once.

        It then counts as outside state, which the memo reaches. So if a world mutates it, or
        anything else that the memo reaches, the memo is no longer fixed, and is not shared again.
        """
        session, world, call = owner.origin.level.session, world_of(owner), (self, key)
        outside, borrowed = session.outside, _borrowed(world)
        if (
            call not in borrowed
            and call in (shared := session.own(_shared))
            and session.trust.is_fixed(self)
        ):
            borrowed[call] = shared[call]
        if call in borrowed:
            if id(self) not in outside.fixed:
                table[key] = borrowed.pop(call)
                return table[key]
            return borrowed[call]
        with Call(owner, session) as effects:
            value = self._compute(owner, table, key, f, args, stand_in)
        if not effects.touched and type(value) is not Raised:
            if id(self) not in outside.names:
                outside.add(self)
            if session.trust.is_fixed(self) and self._holds_for_all(owner, value, (f, args)):
                del table[key]
                session.own(_shared)[call] = _borrowed(world)[call] = value
                session.trust.note_shared()
                session.results += 1
                return value
        if effects.touched:
            self._require_steady_world(owner, args)
        _keep(world, self, key, value)
        return value

    def _holds_for_all(
        self, owner: ModelRun, value: Any, call: tuple[Any, tuple[Any, ...]]
    ) -> bool:
        outside = owner.origin.level.session.outside
        f, args = call
        given: dict[int, int] = {}
        if f is not self._f or not is_flat(args):
            snapshot = Snapshot((args, getattr(f, "keywords", None)), outside.fixed)
            if not all(map(compares_by_value, snapshot.objects)):
                return False  # Another world has its own of these.
            given = snapshot.numbers
        if is_flat(value):
            return True
        found = Snapshot(value, outside.fixed, outside.name_globals)
        if found.unreadable is not None or not given.keys().isdisjoint(found.numbers):
            return False
        if any(hasattr(type(thing), "__next__") for thing in found.objects):
            return False
        outside.add(value, self)
        return id(self) in outside.fixed

    def _compute(
        self,
        owner: ModelRun,
        table: dict[Any, Any],
        key: Hashable,
        f: Any,
        args: Any,
        stand_in: StandIn | None,
    ) -> Any:
        world = world_of(owner)
        if world.computed is not None:
            world.computed.append((self, key, args))
        table[key] = _BUSY
        try:
            if stand_in is None:
                table[key] = evaluate(owner, f, args)
            else:
                table[key] = _draw_for_all(stand_in, owner, (self, key, args), f)
        except Exception as error:
            if not is_result(error):
                raise
            # Drawing again would give each replay of nested inference that catches it another.
            table[key] = Raised(error)
        finally:
            if table[key] is _BUSY:
                del table[key]
        return table[key]

    def __get__(self, instance: Any, kind: Any = None) -> Any:
        if instance is not None and type(instance).__hash__ is None:
            return MethodType(_Method(self), instance)
        return super().__get__(instance, kind)

    def _cached(self, key: Hashable, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        table = self._table
        if key not in table:
            mine = _BUSY, get_ident(), key
            if mine in table:
                raise self._circular(args)
            table[mine] = None
            try:
                table[key] = self._f(*args, **kwargs)
            finally:
                del table[mine]
        return table[key]

    def _circular(self, args: tuple[Any, ...]) -> KakurituError:
        return KakurituError(
            f"The memo {self._call_text(args)} needs its own result, at {where()}. "
            "Give the inner call other arguments, or leave memo() out if it is to draw afresh."
        )


class _Method(Composite):
    """A memoized method of a mutable object that is equal to others, as a dataclass is."""

    def __init__(self, memo: Memo) -> None:
        self.memo, self.__wrapped__ = memo, memo

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        memo = self.memo
        owner, _ = memo._home()
        if owner is None:
            return memo(*args, **kwargs)
        world, key, start = world_of(owner), call_key(memo, memo._f, args, kwargs), owner.position
        result = memo(*args, **kwargs)
        if world.receivers is None:
            world.receivers = {}
        if (memo, key) not in world.receivers:
            if owner.position != start or world.reader is not None:
                world.receivers[memo, key] = args[0]
        elif world.receivers[memo, key] is not args[0]:
            kind = type(args[0]).__name__
            owner.origin.level.session.warn_once(
                f"Two equal {kind} objects share one draw of the memoized method "
                f"{getattr(memo, '__name__', memo)}(), since a memo compares its arguments with "
                "==. For one draw each, declare the class with @dataclass(eq=False). If they are "
                "meant to share it, declare it with frozen=True."
            )
        return result

    def __getattr__(self, name: str) -> Any:
        if name in ("__name__", "__qualname__"):
            return getattr(self.memo, name)
        raise AttributeError(name)

    def _parts(self) -> Parts:
        return (self.memo,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Method) and self.memo is other.memo

    def __hash__(self) -> int:
        return id(self.memo)


def _stand_in(caller: ModelRun | None, owner: ModelRun) -> StandIn | None:
    level: Level | None = caller.origin.level if caller else None
    if level is None or level is owner.origin.level or not owner.running:
        return None
    return level.stand_in


def _draw_for_all(stand_in: StandIn, owner: ModelRun, call: tuple[Any, ...], f: Any) -> Any:
    """A bucket or a fold draws an outer memo for all its branches, even if only some need it.

    That is harmless unless the memo holds evidence, which then weighs on them all, or would see
    something else by the time that the others call it.
    """
    caller, world, start = here().active, world_of(owner), owner.position
    session, around, computed = owner.origin.level.session, world.computed, [call]
    world.computed = computed

    def if_needless() -> None:
        if has_evidence:
            session.warn_once(
                "A memo that fails or observes was first called inside a bucket or a fold. Its "
                "evidence counts in every branch there, even in those that never call it. Call the "
                "memo beforehand if that is meant, and move the evidence out of it if not."
            )
        world.early = world.early or {}
        for memo, key, args in computed:
            world.early[memo, key] = session.trust.read((memo._f, args))

    try:
        return stand_in.run_memo(functools.partial(evaluate, owner, f, call[2]))
    finally:
        world.computed = around
        if around is not None:
            around += computed
        totals = (getattr(asked, "total", 0) for asked, _ in owner.log[start : owner.position])
        has_evidence = owner.failed or any(abs(total - 1) > 1e-9 for total in totals)
        stand_in.note_drawn(caller, owner, call[:2], if_needless)


def _note_nested(owner: ModelRun, place: Hashable, call: Any) -> None:
    """The first of the nested runs to call an outer memo decides it for them all."""
    session, world = owner.origin.level.session, world_of(owner)
    world.early = world.early or {}
    world.early[place] = session.trust.read(call)


def _check_early(owner: ModelRun, before: Snapshot, how: str) -> None:
    session = owner.origin.level.session
    if session.trust.read(before.value[0], before).fingerprint != before.fingerprint:
        session.warn_once(
            f"A memo was first called by {how}, and so was drawn for all of them. What it reads "
            "has changed since, so the table may be wrong. Call the memo beforehand, or pass it "
            "what it reads as arguments."
        )


def _keep(world: World, memo: Memo, key: Hashable, value: Any) -> None:
    """The world has a new result. A replay that skips the call can be handed a plain one."""
    is_plain = is_flat(value) or (type(value) is Table and not value._tally.outcomes)
    if world.filled is not None and is_plain and (is_flat(key) or not unique_parts(key)):
        world.filled.append((memo, key, value))
    else:
        world.changes += 1
