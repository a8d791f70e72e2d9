"""`memo`: a function that gives the same result for equal arguments within one world."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable, Iterator
from threading import get_ident
from typing import Any, ParamSpec, TypeVar

from kakuritu.control.frames import where
from kakuritu.control.run import Run, Unwind, current_model
from kakuritu.errors import KakurituError
from kakuritu.model.owner import Owned, evaluate
from kakuritu.table.outcomes import SCALARS, key_of, snapshot
from kakuritu.table.table import Table
from kakuritu.table.tally import Outcome

P = ParamSpec("P")
T = TypeVar("T")

_BUSY: Any = object()
_MAX_TRANSIENT = 10_000


def memo(f: Callable[P, T]) -> Callable[P, T]:
    """`f`, giving the same result for equal arguments within one world.

    Nothing is drawn until it is asked for, so a memo is also a lazy variable. It works as a
    decorator, on recursive functions and on methods. Outside inference it is a plain cache.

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


LAZY_FUNCTION = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


class Memo(Owned):
    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        key = self._key(args, kwargs) if args or kwargs else args
        owner, table = self._owner, self._table
        if owner is None:
            owner, table = self._home()
            if owner is None:
                return self._cached(key, args, kwargs)
        f = functools.partial(self._f, **kwargs) if kwargs else self._f
        if owner.network is not None:
            return owner.network.read(self, key, f, args)
        if key in table:
            owner.reads += 1
            value = table[key]
            if value is _BUSY:
                raise self._circular(args)
            return value
        if self._owner is None:
            return self._share(owner, table, key, f, args)
        owner.reads += 1
        value = table[key] = _compute(owner, table, key, f, args)
        if type(value) not in SCALARS and type(value) is not Table:
            owner.changes += 1  # Computing it again later would give another object.
        return value

    def _share(
        self, owner: Run, table: dict[Any, Any], key: Hashable, f: Any, args: tuple[Any, ...]
    ) -> Any:
        """The call of an outside memo. A result that holds in every world is computed once."""
        session = owner.origin.session
        assert session is not None and owner.memos is not None
        copies: dict[Any, tuple[Any, Outcome]] = owner.memos.setdefault(Memo, {})
        name = self, key
        if name in copies:
            return copies[name][0]
        shared: Outcome | None = session.shared.get(name) or session.transient.get(name)
        if shared is not None and not shared.is_spoiled():
            value = shared.copy()
        else:
            before = owner.position, owner.reads, owner.changes, owner.made
            value = _compute(owner, table, key, f, args)
            after = owner.position, owner.reads, owner.changes, owner.made
            shared = _shareable(value, copies) if before == after else None
            if shared is None:
                self._require_steady_world(owner, args)
                owner.reads += 1
                table[key] = value
                return value
            found: list[Any] = []
            snapshot(args, found)
            if len(session.transient) >= _MAX_TRANSIENT:
                session.transient.clear()
            (session.transient if found else session.shared)[name] = shared
        if shared.album is not None:
            owner.origin.exclusive = True
        if shared.mutable or shared.unique:
            copies[name] = value, shared
        return value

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


def _compute(owner: Run, table: dict[Any, Any], key: Hashable, f: Any, args: Any) -> Any:
    table[key] = _BUSY
    caller = current_model()
    try:
        if caller is owner or caller is None or not _merged_below(owner, caller):
            return evaluate(owner, f, args)
        return _evaluate_for_merged(owner, f, args)
    finally:
        del table[key]


def _shareable(value: Any, copies: dict[Any, tuple[Any, Outcome]]) -> Outcome | None:
    """The result as every world can have it, unless it is, or may rest on, this world's own."""
    shared = Outcome(value, closures=True)
    if any(isinstance(thing, Iterator) for thing in shared.unique):
        return None
    for copy, original in copies.values():
        if original.is_spoiled():
            return None
        if original.mutable and key_of(copy) != key_of(original.value):
            return None
    return shared


def _merged_below(owner: Run, caller: Run) -> bool:
    return caller.origin.merging and owner.running and owner.origin is not caller.origin


def _evaluate_for_merged(owner: Run, f: Any, args: Any) -> Any:
    """A bucket or a fold draws an outer memo for all its branches, even if only some need it.

    That is harmless unless the memo holds evidence, which would then weigh on them all.
    """
    start, weighs = owner.position, True
    try:
        value = evaluate(owner, f, args)
        asked = (question for question, _ in owner.log[start : owner.position])
        weighs = any(abs(getattr(question, "total", 0) - 1) > 1e-9 for question in asked)
        return value
    except BaseException as error:
        weighs = isinstance(error, Unwind) and owner.failed
        raise
    finally:
        if weighs and owner.origin.session is not None:
            owner.origin.session.warn_once(
                "A memo that fails or observes was first called inside a bucket or a fold. Its "
                "evidence counts in every branch there, even in those that never call it. Call the "
                "memo beforehand if that is meant, and move the evidence out of it if not."
            )
