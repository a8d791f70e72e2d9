"""What a frame still needs, while it waits at a step: the variables that it may yet read."""

from __future__ import annotations

import functools
import inspect
from typing import NamedTuple

from kakuritu.state.code.flow import Flow
from kakuritu.state.code.instructions import LOOP_SLOTS, Op, Step, UnknownCodeError

CALLS = frozenset({Op.CALL, Op.CALL_SPREAD})

_READS = frozenset({Op.LOAD, Op.LOAD_CELL, Op.INSPECT})
_WRITES = frozenset({Op.STORE, Op.STORE_CELL})
# Code that uses one of these names may read any variable of its own.
_SEES_ALL = frozenset(
    {"locals", "vars", "dir", "eval", "exec", "breakpoint", "set_trace"}
    | {"_getframe", "currentframe", "f_locals", "gi_frame", "tb_frame"}
)
_SUSPENDS = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_MAX_CACHED = 2048


class Wait(NamedTuple):
    """A frame at one step, which has called other code. All numbers but the first are slots."""

    index: int  # type: ignore[assignment]
    op: Op
    variables: tuple[int, ...]  # Those that may still be read.
    cells: tuple[int, ...]  # Others that it shares with closures, and will only write to.
    stack: range  # What will still be there after the step.
    operands: range
    is_tail: bool  # It will do nothing but return the result.


def wait_at(flow: Flow, offset: int, is_open: bool = False) -> Wait:
    """Describe a frame that waits at an offset. If it `is_open`, others read its variables."""
    index, code = flow.index(offset), flow.code
    if not code.co_flags & inspect.CO_OPTIMIZED:
        raise UnknownCodeError("its variables are in a dict")
    if index not in flow.stacks:
        raise UnknownCodeError("it is where it cannot be")
    step, first = flow.steps[index], len(flow.names)
    top = first + len(flow.stacks[index])
    below = top - step.takes + LOOP_SLOTS * (step.op is Op.NEXT)  # The iterator stays.
    bits = -1 if is_open else _live(flow)[index]
    shared = {*code.co_cellvars, *code.co_freevars}
    return Wait(
        index,
        step.op,
        tuple(slot for slot in range(first) if bits >> slot & 1),
        tuple(slot for slot in range(first) if not bits >> slot & 1 and flow.names[slot] in shared),
        range(first, below),
        range(below, top),
        step.op in CALLS and below == first and bits >= 0 and _returns_at_once(flow, index),
    )


def is_live(flow: Flow, index: int, slot: int) -> bool:
    """Say whether a variable may be read from this step on."""
    return bool(_live(flow).get(index, -1) >> slot & 1)


def sees_all(flow: Flow) -> bool:
    """Say whether code may read its own variables without naming them."""
    return not _SEES_ALL.isdisjoint(flow.code.co_names)


def needed_on_resuming(flow: Flow, offset: int) -> set[int]:
    """Find the variables that a suspended generator may still read.

    Its offset is that of its `yield`, or on some Pythons that of the next step.
    """
    index, live = flow.index(offset), _live(flow)
    bits = live.get(index, -1) | live.get(index - 1, 0)
    return {slot for slot in range(len(flow.names)) if bits >> slot & 1}


@functools.lru_cache(_MAX_CACHED)
def _live(flow: Flow) -> dict[int, int]:
    """Find the variables that may be read from each step on, with a bit for each slot."""
    if sees_all(flow):
        return dict.fromkeys(flow.stacks, -1)
    # `super()` reads the first argument and this cell, with no step that says so.
    always = 1 | 1 << flow.names.index("__class__") if "__class__" in flow.names else 0
    live = dict.fromkeys(flow.stacks, always)
    order, is_settled = sorted(live, reverse=True), False
    following = {index: flow.following(index) for index in order}
    while not is_settled:
        is_settled = True
        for index in order:
            bits = 0
            for later in following[index]:
                bits |= live[later]
            bits = _before(flow.steps[index], bits) | always
            if index in flow.handlers:
                bits |= live[flow.handlers[index].step]
            if bits != live[index]:
                live[index], is_settled = bits, False
    return live


def _before(step: Step, after: int) -> int:
    if step.op in _READS:
        return after | 1 << int(step.argument)
    return after & ~(1 << int(step.argument)) if step.op in _WRITES else after


def _returns_at_once(flow: Flow, index: int) -> bool:
    if index in flow.handlers or flow.code.co_flags & _SUSPENDS:
        return False
    index += 1
    while flow.steps[index].op is Op.JUMP and (later := flow.following(index)[0]) > index:
        index = later
    return flow.steps[index].op is Op.RETURN
