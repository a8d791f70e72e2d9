"""`memo`: a function that gives the same result for equal arguments within one world."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable, Iterator
from threading import get_ident
from typing import Any, NoReturn, ParamSpec, TypeVar

from kakuritu.control.frames import where
from kakuritu.control.run import Run, Unwind, current_model
from kakuritu.errors import KakurituError
from kakuritu.model.owner import Owned, evaluate
from kakuritu.table.likeness import watch
from kakuritu.table.outcomes import SCALARS, Value, is_pandas, unique_parts
from kakuritu.table.table import Table

P = ParamSpec("P")
T = TypeVar("T")

_BUSY: Any = object()
_MAX_TRANSIENT = 10_000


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


LAZY_FUNCTION = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


class Raised(Value):
    """An exception as a result, kept for whoever asks. Equal exceptions are one outcome."""

    def __init__(self, error: Exception) -> None:
        self.error, self.traceback = error, error.__traceback__

    def again(self) -> NoReturn:
        raise self.error.with_traceback(self.traceback)

    def _key(self) -> Any:
        return Raised, type(self.error), repr(self.error.args)

    def _snapshot(self, copy_of: Callable[[Any], Any], found: list[Any]) -> Raised:
        return self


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
            if type(value) is Raised:
                value.again()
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
        held: dict[Any, _Shared] = owner.memos.setdefault(Memo, {})  # The mutable ones.
        name = self, key
        if name in held:
            return held[name].value
        shared: _Shared | None = session.shared.get(name) or session.transient.get(name)
        if shared is None or shared.is_spoiled():
            before = owner.position, owner.reads, owner.changes, owner.made
            try:
                value = _compute(owner, table, key, f, args)
            except Exception:
                if owner.position != before[0]:
                    self._require_steady_world(owner, args)
                raise
            after = owner.position, owner.reads, owner.changes, owner.made
            is_own = before != after or any(other.is_spoiled() for other in held.values())
            if is_own or any(isinstance(thing, Iterator) for thing in unique_parts(value)):
                self._require_steady_world(owner, args)
                owner.reads += 1
                table[key] = value
                return value
            if len(session.transient) >= _MAX_TRANSIENT:
                session.transient.clear()
            shared = _Shared(value)
            (session.transient if unique_parts(args) else session.shared)[name] = shared
        if shared.album is not None or shared.frame is not None:
            owner.origin.exclusive = True
            held[name] = shared
        return shared.value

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
    except (KakurituError, RecursionError):
        raise
    except Exception as error:
        # It is this world's result. Drawing again would give each replay of nested inference that
        # catches it another one.
        table[key] = Raised(error)
        owner.changes += 1
        raise
    finally:
        if table[key] is _BUSY:
            del table[key]


class _Shared:
    """A result for all worlds. One that a world has mutated is computed again for the next."""

    __slots__ = ("album", "frame", "value")

    def __init__(self, value: Any) -> None:
        self.value = value
        self.album = watch(unique_parts(value) if type(value) is Table else [value], thorough=True)
        # An album does not look inside other libraries' objects.
        self.frame = value.copy() if is_pandas(type(value)) else None

    def is_spoiled(self) -> bool:
        if self.frame is not None:
            return not self.frame.equals(self.value)
        return self.album is not None and bool(self.album.changed())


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
