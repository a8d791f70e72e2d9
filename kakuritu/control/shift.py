"""`reset` and `shift`: delimited control whose continuations can be called many times."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from kakuritu.control.frames import call_site, where
from kakuritu.control.log import Question
from kakuritu.control.run import AnyRun, Origin, current
from kakuritu.control.server import Server, Stop, enter, start, suspend, unwind_dropped
from kakuritu.errors import KakurituError, OutsideInferenceError, brief

Continuation = Callable[[Any], Any]


class _Shift(Question):
    __slots__ = ("handler",)

    def __init__(self, handler: Callable[[Continuation], Any]) -> None:
        self.key = call_site()
        self.handler: Callable[[Continuation], Any] | None = handler

    def describe(self) -> str:
        return f"shift() at {where(self.key)}"


def reset(thunk: Callable[[], Any]) -> Any:
    """Call `thunk`, and mark how far a `shift` inside it reaches.

    Returns what the thunk returns, or what the handler of its first `shift` does.

    >>> reset(lambda: 1 + shift(lambda resume: resume(1) + resume(10)))
    13
    """
    if not callable(thunk):
        raise TypeError(f"reset takes a function, not {brief(thunk)}. Write reset(lambda: ...).")
    if current() is None:
        enter()
    return _reset(thunk)


def _reset(thunk: Callable[[], Any]) -> Any:
    parent = current()
    origin = Origin(thunk, parent, parent.origin.level if parent else None)
    origin.delimits = True
    return _conclude(start(origin, _handle))


def shift(handler: Callable[[Continuation], Any]) -> Any:
    """Hand the rest of the nearest `reset` to `handler`, as a function.

    Calling that function with a value makes this `shift` return the value. The first call continues
    where the thunk stopped. Each later one runs the thunk again up to here, so that part must not
    depend on anything that changes. If the function is dropped without a call, the thunk's
    `finally` blocks run when the handler returns, or else at the next call of the library.

    >>> resume = reset(lambda: [shift(lambda k: k), "end"])
    >>> resume(1), resume(2)
    ([1, 'end'], [2, 'end'])
    """
    if not callable(handler):
        raise TypeError(f"shift takes a function of the continuation, not {brief(handler)}.")
    run = current()
    if run is None:
        raise OutsideInferenceError(f"shift() at {where()} has no reset() around it.")
    if not run.origin.delimits:
        raise KakurituError(
            f"shift() at {where()} cannot capture a model or a memo's owner. Put a reset() around "
            "it, inside the model or the memoized function."
        )
    return run.ask(_Shift(handler))


def _handle(run: AnyRun, question: Question) -> Any:
    if isinstance(question, _Shift):
        return suspend(run, question)
    # A model's choice goes on to the model around the reset. It is in the reset's log as well,
    # so calling a continuation again does not draw again what came before the shift.
    around = run.caller
    return around.host(around.ask, question)


def _conclude(stop: Stop | None) -> Any:
    assert stop is not None  # Only the model around a reset can fail, and that unwinds us too.
    if stop.question is None:
        return stop.value
    handler, stop.question.handler = stop.question.handler, None
    try:
        return _reset(partial(handler, _continuation(stop)))
    finally:
        unwind_dropped()  # The handler may not have kept it.


def _continuation(stop: Stop) -> Continuation:
    server, home = Server(stop), _enclosing_model()

    def resume(value: Any = None) -> Any:
        if home is not None and _enclosing_model() is not home:
            raise KakurituError(
                f"The continuation called at {where()} was captured in another world or at another "
                "level of inference, so its choices would go to the wrong model. Call it in the "
                "model that called reset()."
            )
        return _conclude(server.stop.resume(value, _handle))

    return resume


def _enclosing_model() -> AnyRun | None:
    run = current()
    while run is not None and run.origin.delimits:
        run = run.origin.parent
    return run
