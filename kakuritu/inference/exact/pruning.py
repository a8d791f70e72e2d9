"""A fast path for enumeration: leave out the options that would fail before anything else happened.

That saves a run for each. So `condition(x == dist(table))` costs about what `observe` does.
"""

from __future__ import annotations

from types import CodeType, FrameType
from typing import Any, NamedTuple

from kakuritu.model.choices import choice, flip, uniform
from kakuritu.model.dist import dist, draw_from
from kakuritu.model.evidence import condition, fail
from kakuritu.model.questions import Choice
from kakuritu.state import memory
from kakuritu.state.foresight import Foresight, foresee
from kakuritu.state.liveness import CALLS, Wait, flow_of
from kakuritu.table import weights

WORTH = 16  # Options times the length of the log. For less, a failing run is as cheap as a look.

_MAX_WIDTH, _MAX_CACHED = 10**6, 4096

# The code of those that return the value of the option that they are given. A network adds its own.
ASKERS = {f.__code__ for f in (flip, uniform, choice, dist, draw_from)}


class _Place(NamedTuple):
    code: CodeType  # Keeps its id its own.
    wait: Wait | None
    foresight: Foresight | None


_places: dict[tuple[int, int], _Place] = {}


def pruned(question: Choice, asker: FrameType) -> Choice:
    """The question itself, or one with fewer options that a replay takes for it. It has some."""
    if asker.f_code not in ASKERS or question.unexplored or len(question.weights) > _MAX_WIDTH:
        return question
    calls: list[tuple[FrameType, Wait, FrameType]] = []
    callee: Any = asker
    while frame := callee.f_back:
        _, wait, foresight = _places.get((id(frame.f_code), frame.f_lasti)) or _place(frame)
        if wait is None:
            break
        calls.append((frame, wait, callee))
        if foresight is not None:
            return _prune(question, foresight, calls)
        callee = frame
    return question


def _place(frame: FrameType) -> _Place:
    """It has no `wait` unless it has foresight, or only hands the value on."""
    code, wait, foresight = frame.f_code, None, None
    try:
        flow = flow_of(code)
        found = flow.at(frame.f_lasti)
        if found.operation in CALLS and memory.layout() is not None:
            foresight = None if found.is_tail else foresee(code, flow, frame.f_lasti, found)
            wait = found if foresight or found.is_tail else None
    except ValueError:
        pass
    if len(_places) >= _MAX_CACHED:
        _places.clear()
    place = _places[id(code), frame.f_lasti] = _Place(code, wait, foresight)
    return place


def _prune(
    question: Choice, foresight: Foresight, calls: list[tuple[FrameType, Wait, FrameType]]
) -> Choice:
    layout, answers, values = memory.layout(), question.answers, question.values
    assert layout is not None
    if values is None and question.name == "choice":
        return question
    for frame, wait, callee in calls:
        if layout.in_use(frame) != wait.stack.stop and not _calls_object(
            layout, frame, wait, callee
        ):
            return question  # Something in C stands between them, and gets the value first.
    found = answers if values is None else [values[answer] for answer in answers]
    slots = layout.read(frame, foresight.slots)
    doomed = foresight.doomed(slots, frame.f_globals, found, condition, fail)
    if not doomed:
        return question
    kept = [option for option in range(len(answers)) if option not in doomed] or [0]
    left = [question.weights[option] for option in kept]
    return question.with_only(left, tuple([answers[n] for n in kept]), weights.total(left))


def _calls_object(layout: memory.Layout, frame: FrameType, wait: Wait, callee: FrameType) -> bool:
    """Has it called an instance, whose `__call__` that is?"""
    if wait.operation != "CALL" or callee.f_code.co_name != "__call__":
        return False
    if -1 != layout.in_use(frame) < wait.operands.stop:
        return False
    called = [x for x in layout.read(frame, wait.operands[:2]) if x is not memory.Unbound]
    method = getattr(type(called[0]), "__call__", None)  # noqa: B004
    return getattr(method, "__code__", None) is callee.f_code
