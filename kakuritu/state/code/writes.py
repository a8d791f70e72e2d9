"""Tells the loads that serve only to count or to log from those that read.

`calls += 1` and `log.append(x)` load a name, but nothing that they find there can reach the rest
of the run. A load counts as a write only if every use of its value is one of the forms below.
"""

from __future__ import annotations

import operator
from typing import Any, NamedTuple

from kakuritu.state.code.flow import UNKNOWN, Flow
from kakuritu.state.code.instructions import Op

# On a builtin container these cannot raise because of what it holds, and tell nothing of that.
LOGGING = frozenset({"append", "appendleft", "extend", "add", "update", "write", "clear"})

_ARITHMETIC = frozenset({"+", "-", "*", "|", "+=", "-=", "*=", "|="})  # No number makes it raise.
_HERE, _NOWHERE = frozenset({0}), frozenset[int]()
_EXTREMES = frozenset({"max", "min"})
BUILTINS = _EXTREMES | {"len", "next"}  # No verdict holds in a module that redefines one of these.
_VARIABLES = (Op.LOAD, Op.LOAD_CELL, Op.LOAD_GLOBAL)
_LOAD_OF = {Op.STORE_CELL: Op.LOAD_CELL, Op.STORE_GLOBAL: Op.LOAD_GLOBAL}
_LOAD_OF |= {Op.STORE_ATTRIBUTE: Op.LOAD_ATTRIBUTE, Op.STORE_ITEM: Op.LOAD_ITEM}


class Write(NamedTuple):
    """How code writes through a name, and so what the rest of the run can still depend on."""

    is_inside: bool = False  # As in `log.append(x)`: it matters which object the name holds.
    # The rest are sets of depths. The container itself is at 0, and `logs[i]` is at 1.
    stored: frozenset[int] = frozenset()  # `log[i] = x` raises if a list is too short.
    loaded: frozenset[int] = frozenset()  # `counts[key] += 1` also raises if a dict lacks the key.
    aliased: frozenset[int] = frozenset()  # What is put there may have another name.

    def join(self, other: Write) -> Write:
        return Write._make(map(operator.or_, self, other))

    def one_deeper(self) -> Write:
        return Write(True, *(frozenset(depth + 1 for depth in depths) for depths in self[1:]))


def write_of(flow: Flow, origin: int) -> Write | None:
    """Say how the value that this step loads is written to. None means that it may be read."""
    found = Write()
    for index, position in flow.uses[origin]:
        write = None if index == UNKNOWN else _write_by(flow, origin, index, position)
        if write is None:
            return None
        found = found.join(write)
    return found


def _write_by(flow: Flow, origin: int, index: int, position: int) -> Write | None:
    """Judge one use of a value, by the step `index`, as its operand at that position."""
    step = flow.steps[index]
    if step.op is Op.STORE_ITEM and position == 1:
        return Write(True, stored=_HERE, aliased=_HERE if stores_alias(flow, index) else _NOWHERE)
    if step.op is Op.LOAD_ITEM and position == 0:
        inner = write_of(flow, index)
        return inner and inner.one_deeper().join(Write(True, _HERE, _HERE))
    if step.op is Op.LOAD_ATTRIBUTE and (call := _call_of(flow, index)) is not None:
        return _write_by_method(flow, origin, step.argument, call)
    if _function(flow, index) == "next" and step.argument == 1 and position == 2:
        return Write(is_inside=True) if _is_dropped(flow, index) else None
    if _function(flow, index) == "len" and position == 2:  # As in `log[len(log)] = x`.
        return Write(is_inside=True) if _is_own_key(flow, index, origin) else None
    return Write() if _feeds(flow, index, position, _place(flow, origin)) else None


def _write_by_method(flow: Flow, origin: int, name: str, call: int) -> Write | None:
    if name in LOGGING:
        return Write(True, aliased=_NOWHERE if name == "clear" else _HERE)
    if name == "get":
        return Write(True) if _goes_back(flow, call, _item_of(flow, origin)) else None
    inner = write_of(flow, call) if name == "setdefault" else None
    return inner.one_deeper() if inner and _is_new(flow, flow.operands(call)[-1]) else None


def _goes_back(flow: Flow, origin: int, place: Any) -> bool:
    """Say whether a value ends up nowhere but in that place, as `n` does in `n = n + 1`."""
    uses = flow.uses[origin]
    return all(
        index != UNKNOWN and _feeds(flow, index, position, place) for index, position in uses
    )


def _feeds(flow: Flow, index: int, position: int, place: Any) -> bool:
    step = flow.steps[index]
    if step.op in _LOAD_OF:
        return position == 0 and place is not None and _place(flow, index) == place
    is_arithmetic = step.op is Op.OPERATE and step.argument in _ARITHMETIC
    is_extreme = _function(flow, index) in _EXTREMES and position >= 2 and step.argument >= 2
    return (is_arithmetic or is_extreme) and _goes_back(flow, index, place)


def _place(flow: Flow, index: int) -> Any:
    """Spell out what a step loads or stores, such as `self.counts[...]`, or give None."""
    if index == UNKNOWN:
        return None
    step = flow.steps[index]
    op = _LOAD_OF.get(step.op, step.op)
    if op in _VARIABLES:
        return op, step.argument
    if op not in (Op.LOAD_ATTRIBUTE, Op.LOAD_ITEM):
        return None
    owner = flow.operands(index)[step.op in _LOAD_OF]
    if op is Op.LOAD_ITEM:
        return _item_of(flow, owner)
    return (_place(flow, owner) or owner, op, step.argument) if owner != UNKNOWN else None


def _item_of(flow: Flow, container: int) -> Any:
    return (_place(flow, container) or container, Op.LOAD_ITEM) if container != UNKNOWN else None


def _call_of(flow: Flow, origin: int) -> int | None:
    """Find the call of a value, if nothing else is done with it."""
    users = {index for index, _ in flow.uses[origin]}
    index = users.pop() if len(users) == 1 else UNKNOWN
    is_call = index != UNKNOWN and flow.steps[index].op is Op.CALL
    return index if is_call and flow.called(index) == origin else None


def _function(flow: Flow, index: int) -> str | None:
    """Give the global name by which a step calls a function."""
    origin = flow.called(index) if flow.steps[index].op is Op.CALL else UNKNOWN
    is_global = origin != UNKNOWN and flow.steps[origin].op is Op.LOAD_GLOBAL
    return flow.steps[origin].argument if is_global else None


def _is_dropped(flow: Flow, origin: int) -> bool:
    return all(n != UNKNOWN and flow.steps[n].op is Op.POP for n, _ in flow.uses[origin])


def _is_own_key(flow: Flow, length: int, container: int) -> bool:
    return all(
        index != UNKNOWN
        and (flow.steps[index].op, position) == (Op.STORE_ITEM, 2)
        and _place(flow, index) == _item_of(flow, container)
        for index, position in flow.uses[length]
    )


def stores_alias(flow: Flow, index: int) -> bool:
    """Say whether a store may give a second name to an object that has one already."""
    return not _is_new(flow, flow.operands(index)[0])


def _is_new(flow: Flow, origin: int) -> bool:
    if origin == UNKNOWN:
        return False
    op = flow.steps[origin].op
    is_new = op in (Op.BUILD, Op.OPERATE) and len(flow.uses[origin]) == 1
    return is_new or op is Op.CONSTANT


def names_on_the_way(flow: Flow, origin: int) -> list[str]:
    """List the names in an expression such as `game.board[i]`, the last one first."""
    names = []
    while origin != UNKNOWN:
        step = flow.steps[origin]
        if step.op in (Op.LOAD_ATTRIBUTE, Op.LOAD_GLOBAL):
            names.append(step.argument)
        elif step.op is Op.LOAD_CELL:
            names.append(flow.names[step.argument])
        if step.op is Op.CALL:
            origin = flow.called(origin)
        else:
            is_part = step.op in (Op.LOAD_ATTRIBUTE, Op.LOAD_ITEM)
            origin = flow.operands(origin)[0] if is_part else UNKNOWN
    return names
