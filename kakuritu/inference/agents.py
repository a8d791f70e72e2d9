"""`infer`: a function whose calls give the posterior of its body, each solved once."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from operator import length_hint
from typing import Any, ParamSpec, Protocol, TypeVar, overload

from kakuritu.control.fiber import here
from kakuritu.control.frames import where
from kakuritu.control.run import Run, Unwind
from kakuritu.control.threads import require_no_collection
from kakuritu.errors import KakurituError, brief
from kakuritu.inference.exact.reify import enumerate_nested, exact_reify
from kakuritu.model.caches import warn_if_cached
from kakuritu.model.failures import explain
from kakuritu.model.level import current_model
from kakuritu.model.memo import LAZY_FUNCTION
from kakuritu.model.owner import Arguments, call_key
from kakuritu.model.scope import nested
from kakuritu.model.session import Session
from kakuritu.model.world import Call, tables_at
from kakuritu.state.values.copies import unique_parts
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.state.values.patterns import add_plain
from kakuritu.state.values.snapshot import Snapshot
from kakuritu.table.table import Table

P = ParamSpec("P")
T = TypeVar("T")

_FIRST_LOOK = 256  # The depth at which calls are first searched for a circle, and then twice that.


class _Decorator(Protocol):
    def __call__(self, f: Callable[P, T], /) -> Callable[P, Table[T]]: ...


@overload
def infer(
    f: Callable[P, T], /, *, method: Callable[..., Table[Any]] = ..., **options: Any
) -> Callable[P, Table[T]]: ...
@overload
def infer(*, method: Callable[..., Table[Any]] = ..., **options: Any) -> _Decorator: ...
def infer(
    f: Any = None, /, *, method: Callable[..., Table[Any]] = exact_reify, **options: Any
) -> Any:
    """A decorator. Calling the function gives the normalized table of its body, by `method`.

    Within one outermost call each argument list is solved once, or once in each world if the result
    depends on a memo of that world. Nothing is kept after that call, so an edited global is never
    stale. Arguments compare as a memo's do. The `options` go to the `method`.

    >>> @infer
    ... def die(least):
    ...     face = choice([1, 2, 3, 4])
    ...     condition(face >= least)
    ...     return face
    >>> dict(die(3))
    {3: 0.5, 4: 0.5}
    """
    _check_method(method, options)
    if f is None:
        return functools.partial(infer, method=method, **options)
    if str(getattr(f, "__module__", "")).startswith("kakuritu.inference") and "reify" in f.__name__:
        raise TypeError(f"Name the procedure: write @infer(method={f.__name__}).")
    if not callable(f) or getattr(getattr(f, "__code__", None), "co_flags", 0) & LAZY_FUNCTION:
        raise TypeError(f"infer() takes a plain function that makes choices, not {brief(f)}.")
    agent = _Agent(f, method, options)

    @functools.wraps(f, updated=())
    def posterior(*args: Any, **kwargs: Any) -> Table[Any]:
        try:  # What `find` would give, when the function and these arguments cannot have changed.
            run = here().active
            session = run.origin.level.session
            store = session.stores[agent]
            table: Table[Any] = store.tables[args]
        except (AttributeError, LookupError, TypeError, ValueError):
            pass
        else:
            if not length_hint(run.script):
                session.rely()  # A replay need not: it asks what it asked before, or is at fault.
            if store.version is session.outside.version and not kwargs:
                return table
        return agent.find(args, kwargs)

    return posterior


def _check_method(method: Any, options: dict[str, Any]) -> None:
    if not callable(method):
        raise TypeError(
            f"The method of infer() is a procedure, such as mh_reify, not {brief(method)}."
        )
    try:
        inspect.signature(method).bind(None, **options)
    except TypeError as error:
        name = getattr(method, "__name__", "the method")
        raise TypeError(f"infer() cannot call {name} with these options: {error}.") from None


@dataclass(frozen=True, slots=True)
class _Changing:
    """The key of a call that can see something that may change, with how that now is."""

    function: Hashable
    arguments: Hashable
    objects: Hashable


class _Store:
    """What a session knows of one agent."""

    def __init__(self) -> None:
        self.function: Snapshot | None = None  # What it could see, at the last call.
        self.version: object = None  # That of the outside, if all that it can see is fixed.
        self.tables: dict[Hashable, Table[Any]] = {}  # Those that hold in every world.
        self.depths: set[int] = set()  # Of the worlds that keep the rest.


class _Agent(Composite):
    _arguments: Arguments | None = None

    def __init__(self, f: Any, method: Callable[..., Table[Any]], options: dict[str, Any]) -> None:
        self._f, self._method, self._options = f, method, options
        self._is_usual = method is exact_reify and options in ({}, {"progress": False})
        # One that a model has made is made again by each replay, so it keeps its own.
        self._store = _Store() if current_model() else None

    def _parts(self) -> Parts:
        return self._f, self._method, self._options

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_store": None, "_arguments": None}

    def find(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Table[Any]:
        model, run = functools.partial(self._f, *args, **kwargs), current_model()
        if run is None:
            return self._finish(self._method(model, **self._options), model)
        if run.dead:
            raise Unwind
        session: Session = run.origin.level.session
        store = self._read(session)
        key = call_key(self, self._f, args, kwargs)
        is_plain = not kwargs and add_plain([], args, session.outside.fixed)
        # Equal arguments are the same call, unless they are the same objects and have changed.
        unique, state = () if is_plain else unique_parts((args, kwargs)), None
        if unique:
            state = session.outside.snapshot(unique)
        is_steady = store.version is session.outside.version and not (state and state.objects)
        if not is_steady:
            assert store.function is not None
            key = _Changing(store.function.fingerprint, key, state and state.fingerprint)
        table = store.tables.get(key)
        for depth in store.depths if table is None else ():
            if found := tables_at(run, depth).get((self, key)):
                session.touched |= found[1]
                return found[0]  # type: ignore[no-any-return]
        if table is None:
            with Call(run, session) as call:
                table = self._solve(run, model, is_steady and is_plain and not store.depths)
            if call.touched or not (is_steady or self._store):
                self._keep_in_world(run, store, (self, key), table, call.touched)
                return table
            store.tables[key] = table
            session.tables += 1
        if is_steady and is_plain and key is not args:
            with contextlib.suppress(TypeError):  # A fixed dict is plain, but has no hash.
                store.tables[args] = table
        return table

    def _read(self, session: Session) -> _Store:
        store: _Store | None = self._store or session.stores.get(self)
        if store is None:
            store = session.stores[self] = _Store()
        function = session.read(self._f, store.function)
        if function is not store.function:
            version = session.outside.version if id(self._f) in session.outside.fixed else None
            if version is not store.version:  # Some outside object has turned out to change.
                store.tables = {}
            store.function, store.version = function, version
        return store

    def _solve(self, run: Run, model: functools.partial[Any], is_kept: bool) -> Table[Any]:
        depth = run.origin.depth
        if depth >= _FIRST_LOOK and depth.bit_count() == 1:
            self._refuse_circle(run, model)
        if is_kept and self._is_usual and run.sealed is None:  # So it needs no record.
            require_no_collection()
            return self._finish(nested(model, enumerate_nested, str), model)
        return self._finish(self._method(model, **self._options), model)

    def _finish(self, table: Table[Any], model: functools.partial[Any]) -> Table[Any]:
        if table._evidence:
            return table.normalize()
        explain(table, table._failures, self._call_text(model))
        return table

    def _keep_in_world(
        self, run: Run, store: _Store, key: Hashable, table: Table[Any], touched: int
    ) -> None:
        """That of the innermost memo that it has read, or else the outermost one."""
        depth = touched.bit_length() - 1 if touched else (run.origin.root or run).origin.depth
        store.depths.add(depth)
        tables_at(run, depth)[key] = table, touched
        session = run.origin.level.session
        if touched and session.cached_code:
            warn_if_cached(session)

    def _refuse_circle(self, run: Run | None, model: functools.partial[Any]) -> None:
        key = call_key(self, self._f, model.args, model.keywords)
        while run is not None:
            other: Any = run.origin.model
            is_mine = type(other) is functools.partial and other.func is model.func
            if is_mine and call_key(self, self._f, other.args, other.keywords) == key:
                raise KakurituError(
                    f"{self._call_text(model)} needs its own result, at {where()}. Give the agents "
                    "an argument that counts down, such as a depth."
                )
            run = run.origin.parent

    def _call_text(self, model: functools.partial[Any]) -> str:
        named = (f"{name}={brief(value, 60)}" for name, value in model.keywords.items())
        arguments = [*(brief(value, 60) for value in model.args), *named]
        return f"{getattr(self._f, '__name__', 'infer')}({', '.join(arguments[:6])})"
