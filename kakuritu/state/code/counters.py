"""Finds the *counters* of a waiting frame: the numbers that it will only add to, and return.

Whatever a counter holds now, the same will be added to it. So it need not be in the state, if each
edge says what it adds. That needs the counter to be returned on every way, and just once, alone or
as the same part of a tuple, list or dict. A list that is only summed or measured is one too.
"""

from __future__ import annotations

import inspect
from collections.abc import Hashable
from typing import NamedTuple

from kakuritu.state.code.flow import Flow
from kakuritu.state.code.instructions import Op
from kakuritu.state.code.liveness import CALLS, Wait, is_live
from kakuritu.state.code.uses import ANY, Resolver, Spot, moves, on_raising, result_of, use_by, uses

Part = tuple[Hashable, ...]  # Of an outcome: its index or key, or none for the whole of it.

ITEMS: Part = ("items", "of a list")  # Stands for the length of a list whose items are counted.

_Place = tuple[int, Spot | None, str, int]  # A step, where the value is, its measure and its sign.

_SIGNS = {"+": 1, "r+": 1, "-": 1, "r-": -1, "negated": -1}
_GROWING = frozenset({".append", ".extend"})
_READING = frozenset({"[]", "bool", "in", ".count", "len()", "sum()", "min()", "max()", "each"})
_COPYING = frozenset({"+", "list()", "tuple()"})


class Counted(NamedTuple):
    """How a value comes to be returned."""

    part: Part
    measure: str  # "sum()" or "len()" for a list, "list" or "items" if it is returned, and else "".
    sign: int  # It is -1 if the value is subtracted in the end.
    is_added_to: bool


def counted(
    flow: Flow, index: int, spot: Spot, measure: str, resolve: Resolver, is_awaited: bool
) -> Counted | None:
    """Follow a number, or a "list" if that is the measure. None unless it is a counter.

    With the measure "items", it follows a list that may be read too, and has to be returned whole.

    In a generator, the number has to be yielded where a function would return it. A value that
    `is_awaited` is the result of the step before this one, and is still being counted up there.
    """
    end = "yield" if flow.code.co_flags & inspect.CO_GENERATOR else "return"
    todo: list[_Place] = [(index, spot, measure, 1)]
    if is_awaited and (handler := flow.handlers.get(index - 1)):  # The call may raise instead.
        todo.append((handler.step, None, measure, 1))
    seen, ends, is_added_to = set[_Place](), set[tuple[Part, str, int]](), bool(measure)
    for place in todo:
        if place in seen:
            continue
        seen.add(place)
        index, at, measure, sign = place
        if caught := on_raising(flow, index, 0 if at is None else at):
            todo.append((caught[0], None if at is None else caught[1], measure, sign))
        after = [] if at is None else moves(flow, index, at)
        if after is not None:
            if flow.steps[index].op is Op.RETURN:  # It returns something else.
                return None
            if len(after) > 1 and not (after := _one_of(flow, index, after, measure, resolve)):
                return None
            at = after[0] if after else None
            todo += [(later, at, measure, sign) for later in flow.following(index)]
            continue
        assert at is not None
        name, argument, step = use_by(flow, index, at, resolve)
        is_number = measure not in ("list", "items")
        if is_number and name in _SIGNS:
            todo.append((*result_of(flow, step), measure, sign * _SIGNS[name]))
            is_added_to = True
        elif measure == "list" and name in ("sum()", "len()"):
            todo.append((*result_of(flow, step), name, sign))
        elif measure == "items" and name in _COPYING:
            todo.append((*result_of(flow, step), measure, sign))
        elif name == end:
            ends.add(((), measure, sign))
        elif is_number and name == "part" and argument is not ANY and _is_returned(flow, step):
            ends.add(((argument,), measure, sign))
        else:
            return None
    return Counted(*ends.pop(), is_added_to) if len(ends) == 1 else None


def _one_of(
    flow: Flow, index: int, copies: list[Spot], measure: str, resolve: Resolver
) -> list[Spot]:
    """Give the one of two copies that counts, if the other is dead or is only appended to."""
    old, new = copies
    if old >= 0 and not is_live(flow, index + 1, old):
        return [new]
    names = {use.name for use in uses(flow, index + 1, new, resolve)}
    allowed = _GROWING | _READING if measure == "items" else _GROWING
    return [old] if measure in ("list", "items") and names <= allowed else []


def only_grows(flow: Flow, made: list[int] | None, resolve: Resolver) -> bool:
    """Say whether the lists that these steps make keep their items, under whatever name."""
    allowed = _GROWING | _READING | _COPYING | {"return"}
    found = (use for step in made or () for use in uses(flow, *result_of(flow, step), resolve))
    return made is not None and all(use.name in allowed for use in found)


def _is_returned(flow: Flow, step: int) -> bool:
    """Say whether what a step leaves is returned at once, but for leaving loops."""
    index, spot = result_of(flow, step)
    while flow.steps[index].op in (Op.SWAP, Op.POP, Op.OTHER) and not flow.steps[index].leaves:
        after = moves(flow, index, spot)
        if after is None or len(after) != 1 or after[0] >= 0:
            break
        index, spot = index + 1, after[0]
    return _returns(flow, index) and spot == ~(len(flow.stacks[index]) - 1)


def _returns(flow: Flow, index: int) -> bool:
    while flow.steps[index].op is Op.JUMP and (later := flow.following(index)[0]) > index:
        index = later
    return flow.steps[index].op is Op.RETURN


def addends(flow: Flow, wait: Wait) -> tuple[list[int], int] | None:
    """Say what a frame will add to its call's result before it returns that, if it does no more.

    That is some slots, and a constant. `1 + steps(n - 1)` is then as good as a tail call.
    """
    slots, total, index, below = list[int](), 0, wait.index + 1, list(wait.stack)
    if wait.op not in CALLS or wait.index in flow.handlers:
        return None
    while not _returns(flow, index):
        step, following = flow.steps[index], flow.steps[index + 1 : index + 2]
        is_added = bool(following) and following[0][:2] == (Op.OPERATE, "+")
        if step[:2] == (Op.OPERATE, "+") and below:
            slots.append(below.pop())
        elif is_added and step.op is Op.LOAD:
            slots.append(step.argument)
        elif is_added and step.op is Op.CONSTANT and type(step.argument) is int:
            total += step.argument
        else:
            return None
        index += 1 + (step.op is not Op.OPERATE)
    return None if below else (slots, total)
