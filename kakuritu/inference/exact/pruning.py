"""A fast path for enumeration: leave out the options that would fail before anything else happened.

That saves a run for each. So `condition(x == dist(table))` costs about what `observe` does.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from types import CodeType, FrameType
from typing import Any, NamedTuple

from kakuritu.control.run import asking_frame
from kakuritu.model.choices import choice, flip, uniform
from kakuritu.model.dist import dist, draw_from
from kakuritu.model.evidence import condition, fail
from kakuritu.model.questions import Choice
from kakuritu.model.session import Session
from kakuritu.state.code import memory
from kakuritu.state.code.flow import flow_of
from kakuritu.state.code.foresight import DOOMED, Foresight, foresee
from kakuritu.state.code.instructions import UnknownCodeError
from kakuritu.state.code.liveness import CALLS, Wait, wait_at
from kakuritu.state.code.passages import Passage

LONG_PATH = 32  # A search looks from here on, even if no run has failed yet.
WORTH = 24  # Options times the length of the log. For less, a failing run is as cheap as a look.

_MAX_WIDTH, _MAX_CACHED = 10**6, 4096
_FIRST_LOOKS = 16  # That find nothing in a question.
_PATIENCE = 64  # After those, only one in so many is made.

# By the id of their code: those that return the value of their answer. A network adds its own.
ASKERS = {id(f.__code__) for f in (flip, uniform, choice, dist, draw_from)}


class _Place(NamedTuple):
    code: CodeType  # Keeps its id its own.
    wait: Wait | None
    foresight: Foresight | None


class _Call(NamedTuple):
    frame: FrameType
    place: _Place
    callee: FrameType


_places: dict[tuple[int, int], _Place] = {}


class Pruning:
    """Prunes the choices of one session, for as long as that pays."""

    def __init__(self, session: Session) -> None:
        self._session, self._has_pruned = session, False
        self._misses: dict[int, int] = {}  # For each choice, how often pruning removed nothing.

    def has_use(self) -> bool:
        return self._session.has_failed or self._has_pruned

    def pruned(self, question: Choice, functions: Container[int] = ()) -> Choice:
        """From a handler: give the question, or one with fewer options that replays take for it.

        It does not look beyond a call of these functions, whose options hold for every caller.
        """
        misses = self._misses[id(question)] = self._misses.get(id(question), 0) + 1
        if misses > _FIRST_LOOKS and misses % _PATIENCE:
            return question
        if not (doomed := _doomed(question, asking_frame(), functions)):
            return question
        self._misses[id(question)], self._has_pruned = min(misses, 0) - 2 * _PATIENCE, True
        return question.without(doomed - {0} if len(doomed) == len(question.answers) else doomed)


def _doomed(question: Choice, callee: FrameType, functions: Container[int]) -> set[int]:
    if question.unexplored or not 1 < len(question.weights) <= _MAX_WIDTH:
        return set()
    calls = _handed_on(callee, functions)
    if not calls or (foresight := calls[-1].place.foresight) is None:
        return set()
    if (values := _values(question, calls)) is None:
        return set()
    frame, layout = calls[-1].frame, memory.layout()
    assert layout is not None
    slots = layout.read(frame, foresight.slots)
    ends = foresight.ends(slots, frame.f_globals, frame.f_builtins, values, condition, fail)
    return {option for option, end in ends.items() if end is DOOMED}


def returned(question: Choice, caller: CodeType) -> Sequence[Any] | None:
    """From a handler: give the options' values, if they will only be handed on to that code."""
    frame = asking_frame()
    calls = _handed_on(frame, (), caller)
    top = calls[-1].frame if calls else frame
    if id(frame.f_code) not in ASKERS or (calls and calls[-1].place.foresight):
        return None
    return _values(question, calls) if top.f_back and top.f_back.f_code is caller else None


def _handed_on(
    callee: Any, functions: Container[int], until: CodeType | None = None
) -> list[_Call]:
    """List the callers that only hand on the value, and then the next if it has foresight."""
    calls: list[_Call] = []
    if id(callee.f_code) in ASKERS:
        while (
            (frame := callee.f_back)
            and id(callee.f_code) not in functions
            and frame.f_code is not until
        ):
            place = place_of(frame)
            if place.wait is None:
                break
            calls.append(tuple.__new__(_Call, (frame, place, callee)))
            if place.foresight is not None:
                break
            callee = frame
    return calls


def _values(question: Choice, calls: list[_Call]) -> Sequence[Any] | None:
    """None if they are not known, or if something in C stands between two frames."""
    layout, values = memory.layout(), question.values
    if layout is None or (values is None and question.name == "choice"):
        return None
    for frame, (code, wait, _), callee in calls:
        assert wait is not None
        is_direct = layout.is_direct(frame, callee)
        if not (is_direct or Passage(layout, flow_of(code), wait, frame, callee).only_hands_on()):
            return None
    answers = question.answers
    if values is None or (type(answers) is range and len(answers) == len(values)):
        return answers if values is None else values
    return [values[answer] for answer in answers]


def place_of(frame: FrameType) -> _Place:
    """Give what is known of a waiting frame. It has a `wait` if it may fail, or only hands on."""
    if place := _places.get((id(frame.f_code), frame.f_lasti)):
        return place
    code, wait, foresight = frame.f_code, None, None
    try:
        flow = flow_of(code)
        found = wait_at(flow, frame.f_lasti)
        if found.op in CALLS and memory.layout() is not None:
            foresight = None if found.is_tail else foresee(flow, found)
            wait = found if (foresight and foresight.may_fail) or found.is_tail else None
    except UnknownCodeError:
        pass
    if len(_places) >= _MAX_CACHED:
        _places.clear()
    place = _places[id(code), frame.f_lasti] = _Place(code, wait, foresight)
    return place
