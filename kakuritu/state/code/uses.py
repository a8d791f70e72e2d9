"""Follows one value forward from a waiting frame, and names each use that is made of it.

Liveness asks whether the rest of a run reads a variable. This says how: `views` and `counters`
then ask how much of the value those uses can see.
"""

from __future__ import annotations

import collections
import inspect
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any, NamedTuple

from kakuritu.state.code.flow import UNKNOWN, Flow, flow_of
from kakuritu.state.code.instructions import KEYED, Op
from kakuritu.state.scalars import SCALARS

ANY: Any = object()  # Stands for an operand that is no constant.

_FUNCTIONS = {id(f): f.__name__ for f in (all, any, frozenset, len, max, min, set, sorted, sum)}
_FUNCTIONS |= {id(f): f.__name__ for f in (list, str, tuple)}
_FUNCTIONS[id(collections.Counter)] = "Counter"
_MORE_THAN_COMPUTING = (Op.CALL, Op.CALL_SPREAD, Op.LOAD_ATTRIBUTE, Op.STORE_GLOBAL)

# Where a value is: a variable's slot, or `~n` for entry n of the stack.
Spot = int
# Gives what a global name stands for in every run, or None if that is not known.
Resolver = Callable[[str], Any]


class Use(NamedTuple):
    """What a step does with a value, as "len()", ".append", "[]", "+" or "return"."""

    name: str
    argument: Any = None
    step: int = UNKNOWN  # The step that leaves the use's result.


def moves(flow: Flow, index: int, spot: Spot) -> list[Spot] | None:
    """List where a value is after a step. None if the step does more with it than move it."""
    step, height = flow.steps[index], len(flow.stacks[index])
    op, at = step.op, ~spot
    if spot >= 0:
        if step.argument != spot or op not in (Op.LOAD, Op.STORE, Op.INSPECT):
            return [spot]
        return [spot, ~height] if op is Op.LOAD else [] if op is Op.STORE else None
    if op is Op.COPY:
        return [spot, ~height] if at == height - step.argument else [spot]
    if op is Op.SWAP:
        top, other = height - 1, height - step.argument
        return [~{top: other, other: top}.get(at, at)]
    is_peeking = op is Op.OTHER and step.leaves > step.takes  # As those of `match` are.
    if at < height - max(step.takes, 2 * is_peeking):
        return [spot]
    if op is Op.LOAD_ATTRIBUTE and (step.takes, step.leaves) == (1, 2):  # It is now a `self`.
        return [~height]
    return [step.argument] if op is Op.STORE else [] if op is Op.POP else None


def on_raising(flow: Flow, index: int, spot: Spot) -> tuple[int, Spot | None] | None:
    """Give the handler that takes a step's exception, and where the value then is, if anywhere."""
    if (handler := flow.handlers.get(index)) is None:
        return None
    return handler.step, spot if spot >= 0 or ~spot < handler.kept else None


def result_of(flow: Flow, index: int) -> tuple[int, Spot]:
    """Give the step after this one, and the spot of what this one leaves."""
    return index + 1, ~(len(flow.stacks[index + 1]) - 1)


def uses(flow: Flow, index: int, spot: Spot, resolve: Resolver) -> Iterator[Use]:
    """Go through the uses of the value that is in a spot before a step, and of its copies."""
    todo, seen = [(index, spot)], set[tuple[int, Spot]]()
    while todo:
        if (place := todo.pop()) in seen:
            continue
        seen.add(place)
        if (after := moves(flow, *place)) is None:
            yield use_by(flow, *place, resolve)
        todo += [(later, each) for later in flow.following(place[0]) for each in after or ()]
        if (caught := on_raising(flow, *place)) and caught[1] is not None:
            todo.append((caught[0], caught[1]))


def use_by(flow: Flow, index: int, spot: Spot, resolve: Resolver) -> Use:
    """Name what a step does with the value in a spot. It is "?" if that is not understood."""
    step, operands = flow.steps[index], flow.operands(index)
    op, position = step.op, ~spot - len(flow.stacks[index]) + step.takes
    if spot >= 0 or position < 0:
        return Use("?")
    if op in (Op.RETURN, Op.YIELD):
        return Use("return" if op is Op.RETURN else "yield")
    if op is Op.BRANCH or (op is Op.UNARY and step.argument in ("not", "bool")):
        return Use("bool")
    if step[:2] == (Op.UNARY, "-"):
        return Use("negated", None, index)
    if op is Op.LOAD_ITEM and position == 0:
        ends = [constant(flow, origin) for origin in operands[1:]]
        return Use("[]", ends[0] if len(ends) == 1 else slice(*ends), index)
    if op is Op.OPERATE and step.argument in ("in", "not in"):
        return Use("in" if position else "?", constant(flow, operands[0]))
    if op is Op.OPERATE:  # Its argument is the step that gives the other operand.
        sign = step.argument.removesuffix("=") if step.argument[0] in "+-|&^" else step.argument
        other = operands[1 - position]
        return Use("r" * position + sign, other != UNKNOWN and flow.steps[other], index)
    if op is Op.BUILD:
        return Use("part", _place_in(flow, index, position), index)
    if op is Op.UNPACK and step.argument is not None:
        return Use("unpacked", step.argument, index)
    if op in (Op.APPEND, Op.EXTEND):  # Its argument is the spot of the list.
        return Use("gathered", ~(len(flow.stacks[index]) - 1 - step.argument), index)
    if op is Op.FORMAT:
        return Use("text", None, index)
    if op is Op.ITERATE:
        return (
            use_by(flow, *result_of(flow, index), resolve)
            if _takes_items(flow, index + 1)
            else Use("?")
        )
    return call_use(flow, index, position, resolve) if op is Op.CALL else Use("?")


def call_use(flow: Flow, index: int, position: int, resolve: Resolver) -> Use:
    """Name what a call does with its operand at this position. The first argument is at 2."""
    step, operands = flow.steps[index], flow.operands(index)
    values = [constant(flow, origin) for origin in operands[2 : 2 + step.argument]]
    keywords = constant(flow, operands[-1]) if step.takes > step.argument + 2 else step.keywords
    if position == 1 and (code := _takes_items(flow, index)):
        consumer = use_by(flow, *result_of(flow, index), resolve)
        named = tuple((name, resolve(name)) for name in code.co_names)
        are_constants = all(type(value) in SCALARS and value is not None for _, value in named)
        return Use("each" if are_constants else "?", (code, consumer.name, named), consumer.step)
    method = None if operands[1] == UNKNOWN else flow.steps[operands[1]]
    if method and method.op is Op.LOAD_ATTRIBUTE and method.takes == 1 and not keywords:
        [owner] = flow.operands(operands[1])
        if position == 1:
            return Use(f".{method.argument}", values, index)
        if position == 2 and method.argument in ("append", "extend"):
            return Use("appended", owner, index)  # Its argument is the origin of the list.
        if position == 2 and method.argument == "join" and type(constant(flow, owner)) is str:
            return Use("text", None, index)
    name = _FUNCTIONS.get(id(_named(flow, flow.called(index), resolve)))
    if position != 2 or name is None or len(values) != 1 + len(keywords):
        return Use("?")
    if name == "sorted" and keywords in ((), ("reverse",)):
        return Use("sorted()", values[1] if keywords else False, index)
    return Use("?" if keywords else "text" if name == "str" else f"{name}()", None, index)


def makers(flow: Flow, origin: int) -> list[int] | None:
    """List the steps that may have made what this one leaves. None unless all make it afresh.

    The uses of their results are then all the uses that the value can have.
    """
    step = None if origin == UNKNOWN else flow.steps[origin]
    if step is not None and step.op is Op.LOAD:
        return makers_of_variable(flow, step.argument)
    is_new = step and (step[:2] in ((Op.BUILD, list), (Op.OPERATE, "+")) or step.op is Op.CONSTANT)
    return [origin] if is_new else None


def makers_of_variable(flow: Flow, slot: int) -> list[int] | None:
    """Do as `makers` does, for all that a variable may hold."""
    code, found = flow.code, list[int]()
    starred = (code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)).bit_count()
    if not code.co_argcount + code.co_kwonlyargcount + starred <= slot < code.co_nlocals:
        return None
    for index in flow.stacks:
        if flow.steps[index][:2] != (Op.STORE, slot):
            continue
        [origin] = flow.operands(index)
        step = None if origin == UNKNOWN else flow.steps[origin]
        if step is not None and step[:2] in ((Op.OPERATE, "+="), (Op.OPERATE, "-=")):
            left = flow.operands(origin)[0]
            made = [origin] if left != UNKNOWN and flow.steps[left][:2] == (Op.LOAD, slot) else None
        else:
            made = None if step is None or step.op is Op.LOAD else makers(flow, origin)
        if made is None:
            return None
        found += made
    return found


def generator_given(flow: Flow, index: int) -> CodeType | None:
    """Give the code of the generator expression that is the last argument of a call."""
    origin = flow.operands(index)[-1]
    return None if origin == UNKNOWN else _generator_made(flow, origin)


def constant(flow: Flow, origin: int) -> Any:
    """Give the constant that a step leaves, or ANY."""
    step = None if origin == UNKNOWN else flow.steps[origin]
    if step is not None and step.op is Op.BUILD and step.argument is slice:
        return slice(*(constant(flow, each) for each in flow.operands(origin)))
    return step.argument if step is not None and step.op is Op.CONSTANT else ANY


def _named(flow: Flow, origin: int, resolve: Resolver) -> Any:
    step = None if origin == UNKNOWN else flow.steps[origin]
    if step is not None and step.op is Op.LOAD_ATTRIBUTE and step.takes == 1:
        is_ours = _named(flow, flow.operands(origin)[0], resolve) is collections
        return getattr(collections, step.argument, None) if is_ours else None
    return resolve(step.argument) if step and step.op is Op.LOAD_GLOBAL and not step.takes else None


def _generator_made(flow: Flow, index: int) -> CodeType | None:
    """Give the code of the generator expression that this step starts."""
    if flow.steps[index][:2] != (Op.CALL, 0) or (maker := flow.operands(index)[0]) == UNKNOWN:
        return None
    code = (
        constant(flow, flow.operands(maker)[0])
        if flow.steps[maker].op is Op.OTHER and flow.steps[maker].takes == 1
        else None
    )
    is_generator = type(code) is CodeType and code.co_flags & inspect.CO_GENERATOR
    return code if is_generator and code and code.co_name == "<genexpr>" else None


def _takes_items(flow: Flow, index: int) -> CodeType | None:
    """Give the code of the generator expression that this step starts, if that only computes."""
    if (code := _generator_made(flow, index)) is None:
        return None
    does_more = any(step.op in _MORE_THAN_COMPUTING for step in flow_of(code).steps)
    return None if does_more or code.co_freevars or code.co_cellvars else code


def _place_in(flow: Flow, index: int, position: int) -> Any:
    """Give the index or the key that an operand gets in the tuple, list or dict that is built."""
    kind, operands = flow.steps[index].argument, flow.operands(index)
    if kind in (tuple, list):
        return position
    values = [constant(flow, origin) for origin in operands]
    if kind is dict and position % 2:
        keys, position = values[::2], position // 2
    elif kind is KEYED:
        keys = values[-1]
    else:
        return ANY
    are_plain = all(type(key) in (str, int) for key in keys)
    return keys[position] if are_plain and len(set(keys)) == len(keys) else ANY
