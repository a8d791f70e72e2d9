"""`infer`: a function whose calls give the posterior of its body, each solved once."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeVar, overload

from kakuritu.control.frames import where
from kakuritu.control.run import Unwind
from kakuritu.errors import KakurituError, brief
from kakuritu.inference.exact.reify import exact_reify
from kakuritu.model.failures import explain
from kakuritu.model.functions import LAZY_FUNCTION
from kakuritu.model.level import ModelRun, current_model
from kakuritu.model.owner import call_key
from kakuritu.model.solved import SolvedFunction
from kakuritu.state.values.copies import unique_parts
from kakuritu.state.values.kinds import Parts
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


class _Agent(SolvedFunction[Table[Any]]):
    def __init__(self, f: Any, method: Callable[..., Table[Any]], options: dict[str, Any]) -> None:
        super().__init__(f)
        self._method, self._options = method, options

    def _parts(self) -> Parts:
        return self._f, self._method, self._options

    def find(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Table[Any]:
        """Give the table of a call, and solve it if no call with equal arguments has been."""
        run = current_model()
        if run is None:
            return self._solve(None, args, kwargs)
        solved = self.solved(run)
        plain_key = solved.plain_key(run, self._f, args, kwargs)
        if (table := solved.plain.get(plain_key)) is not None:
            return table
        if run.dead:
            raise Unwind
        outside, view = run.origin.level.session.outside, solved.view
        assert view is not None
        # Equal arguments are the same call, unless they are the same objects and have changed.
        unique = unique_parts((args, kwargs)) if plain_key is None else None
        state = outside.snapshot(unique) if unique else None
        is_steady = not (state and state.objects)
        key = (
            view.fingerprint,
            call_key(self, self._f, args, kwargs),
            is_steady or (state and state.fingerprint),
        )
        if (table := solved.get(run, key)) is None:
            is_local = self._own is None and not (is_steady and id(self._f) in outside.fixed)
            table = solved.solve(
                run, key, functools.partial(self._solve, run, args, kwargs), is_local
            )
        solved.note_plain(plain_key, key, view)
        return table

    def _solve(
        self, run: ModelRun | None, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Table[Any]:
        model, depth = functools.partial(self._f, *args, **kwargs), run.origin.depth if run else 0
        if depth >= _FIRST_LOOK and depth.bit_count() == 1:
            self._refuse_circle(run, model)
        table = self._method(model, **self._options)
        if table._evidence:
            return table.normalize()
        explain(table, table._failures, self._call_text(model))
        return table

    def _refuse_circle(self, run: ModelRun | None, model: functools.partial[Any]) -> None:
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
