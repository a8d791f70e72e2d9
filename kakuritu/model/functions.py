"""The check that a model, or a step, is a function that inference can call."""

from __future__ import annotations

import inspect
from functools import partial
from types import FunctionType
from typing import Any

from kakuritu.errors import brief

LAZY_FUNCTION = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_LAZY_TESTS = inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction


def check_function(f: Any, name: str, role: str = "model", arguments: int = 0) -> None:
    """Refuse what cannot be called as a model, or as a step, with that many arguments."""
    if type(f) is FunctionType:
        code = f.__code__
        spare = code.co_argcount - arguments
        if 0 <= spare <= len(f.__defaults__ or ()) and not code.co_flags & LAZY_FUNCTION:
            return
    if type(f) is partial and type(f.func) is FunctionType:
        if not f.func.__code__.co_flags & LAZY_FUNCTION:
            return
    elif not callable(f):
        raise TypeError(
            f"{name}() takes the {role} as a function, not {brief(f)}. Pass the function itself: "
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
        if needed > arguments or (
            code.co_argcount < arguments and not code.co_flags & inspect.CO_VARARGS
        ):
            advice = [f"none: write lambda: {f.__name__}(...)", "the state", "(state, input)"][
                arguments
            ]
            raise TypeError(
                f"{f.__name__}() takes {code.co_argcount} argument(s), but a {role} takes {advice}."
            )
