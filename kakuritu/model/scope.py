"""Where a call of inference stands: outermost, or inside a model."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from types import FunctionType, TracebackType
from typing import Any, TypeVar

from kakuritu.control.frames import trim
from kakuritu.control.run import Origin, Run, current
from kakuritu.control.session import Session
from kakuritu.model.memo import LAZY_FUNCTION
from kakuritu.model.records import recorded

T = TypeVar("T")


class Scope:
    """As a context, the outermost scope watches for hidden randomness and tidies tracebacks."""

    __slots__ = ("model", "nested", "parent", "session")

    def __init__(self, model: Callable[..., Any]) -> None:
        self.model = model
        self.parent: Run | None = current()
        inherited = self.parent.origin.session if self.parent else None
        self.nested = inherited is not None
        self.session = inherited or Session()

    def origin(self, model: Callable[[], Any]) -> Origin:
        origin = Origin(model, self.parent, self.session)
        origin.model = self.model
        return origin

    def __enter__(self) -> Scope:
        if not self.nested:
            self.session.watch(self.model)
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: TracebackType | None) -> None:
        if self.nested:
            return
        if error is None:
            self.session.report()
        else:
            trim(error)


def infer(given: tuple[Any, ...], work: Callable[[Scope], T]) -> T:
    """Run a procedure. `given` is its model, then all else that its result depends on.

    Inside a model the result goes in the log: if each replay ran the procedure again, nested
    inference would take exponential time.
    """
    run = current()
    if run is None:
        with Scope(given[0]) as scope:
            return work(scope)
    return recorded(run, given, partial(_within, given[0], work))


def _within(model: Callable[..., Any], work: Callable[[Scope], T]) -> T:
    with Scope(model) as scope:
        return work(scope)


def check_function(f: Any, name: str, role: str = "model", arguments: int = 0) -> None:
    """Refuse what cannot be called as a model, or as a step, with that many arguments."""
    if type(f) is FunctionType:
        code = f.__code__
        if code.co_argcount == arguments and not code.co_flags & LAZY_FUNCTION:
            return
    if not callable(f):
        raise TypeError(
            f"{name}() takes the {role} as a function, not {f!r}. Pass the function itself: "
            + (
                f"{name}(model), not {name}(model())."
                if role == "model"
                else "`lambda: 0`, not `0`."
            )
        )
    if any(is_lazy(f) for is_lazy in _LAZY_TESTS):
        raise TypeError(
            f"The {role} is a generator or async function, so calling it makes no choice. Write a "
            f"plain function, or wrap it: lambda: list({role}()) or lambda: asyncio.run({role}())."
        )
    if type(f) is FunctionType:
        needed = code.co_argcount - len(f.__defaults__ or ())
        if needed > arguments or (code.co_argcount < arguments and not code.co_flags & _VARARGS):
            advice = "(state, input)" if arguments else f"none: write lambda: {f.__name__}(...)"
            raise TypeError(
                f"{f.__name__}() takes {code.co_argcount} argument(s), but a {role} takes {advice}."
            )


_VARARGS = inspect.CO_VARARGS
_LAZY_TESTS = inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction
