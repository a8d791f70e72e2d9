"""Which Python function a call runs, and what the call keeps meanwhile in C.

Nothing here runs any code of the user's: attributes are looked up in the dicts of classes.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Sequence
from types import (
    CellType,
    CodeType,
    FrameType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
)
from typing import Any

from kakuritu.state.code.flow import UNKNOWN, Flow, flow_of
from kakuritu.state.code.instructions import Op
from kakuritu.state.code.memory import Layout, Unbound

_PARTIAL_CALL, _TYPE_CALL = vars(functools.partial)["__call__"], vars(type)["__call__"]
_MAX_CACHED = 2048


class UnreadableError(Exception):
    """The state cannot be told. The argument names what stands in the way."""

    cure = "write a plain loop, or a generator expression"


def lookup(kind: type, name: str) -> Any:
    """Find what a class or its bases define under a name, or None."""
    for base in kind.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return None


def innermost(f: Any) -> Any:
    """Take off the wrappers that only add arguments, and hand on the result."""
    while type(f) is not FunctionType:
        call = lookup(type(f), "__call__")
        if type(f) is MethodType or type(f) is staticmethod:
            f = f.__func__
        elif call is _PARTIAL_CALL:
            f = f.func
        else:
            return call if type(call) is FunctionType else f
    return f


def is_class(f: Any) -> bool:
    """Say whether calling this runs `__new__` and then `__init__`."""
    return lookup(type(f), "__call__") is _TYPE_CALL


def kept_by_call(
    f: Any, args: Sequence[Any] | None, callee: FrameType, layout: Layout
) -> list[Any] | None:
    """List what a call of `f` keeps while it runs this frame. None if it does not run it."""
    inner, running = innermost(f), layout.function(callee)
    if inner is running:
        return []
    if not is_class(inner):
        return None
    if innermost(lookup(inner, "__new__")) is running:  # `__init__` gets the arguments next.
        is_known = args is not None and lookup(inner, "__init__") is not running
        return [f, *args] if args is not None and is_known else None
    instance = first_argument(callee, layout)
    kind = type(instance)
    return [instance] if inner in kind.__mro__ and lookup(kind, "__init__") is running else None


def first_argument(frame: FrameType, layout: Layout) -> Any:
    """Give the first argument that a frame was called with, or `Unbound` if that is not known."""
    code = frame.f_code
    slot = 0 if code.co_argcount else code.co_kwonlyargcount
    has_one = code.co_argcount or code.co_flags & inspect.CO_VARARGS
    if not has_one or _may_assign(code, code.co_varnames[slot]):
        return Unbound
    value = _variable(frame, slot, layout, code.co_varnames[slot] in code.co_cellvars)
    return value if code.co_argcount else next(iter(value), Unbound)


def argument_ids(frame: FrameType, layout: Layout) -> set[int]:
    """Give the ids of what a frame's positional parameters now hold."""
    code = frame.f_code
    slots = [*range(code.co_argcount)]
    slots += [code.co_argcount + code.co_kwonlyargcount] * bool(code.co_flags & inspect.CO_VARARGS)
    values = [_variable(frame, n, layout, code.co_varnames[n] in code.co_cellvars) for n in slots]
    if len(values) > code.co_argcount and type(values[-1]) is tuple:
        values += values[-1]
    return set(map(id, values))


@functools.lru_cache(_MAX_CACHED)
def _may_assign(code: CodeType, name: str) -> bool:
    """Say whether this code, or a closure in it, may assign to a variable or delete it."""
    flow = flow_of(code)
    changes = [
        step.op
        for step in flow.steps
        if step.op in (Op.STORE, Op.STORE_CELL, Op.INSPECT) and flow.names[step.argument] == name
    ]
    closures = [c for c in code.co_consts if type(c) is CodeType and name in c.co_freevars]
    makes_cell = name in code.co_cellvars  # That is one of the steps.
    return len(changes) > makes_cell or any(_may_assign(each, name) for each in closures)


def _variable(frame: FrameType, slot: int, layout: Layout, is_cell: bool) -> Any:
    [value] = layout.read(frame, [slot])
    try:
        return value.cell_contents if is_cell and type(value) is CellType else value
    except ValueError:
        return Unbound


def candidates(flow: Flow, origin: int, frame: FrameType, layout: Layout) -> list[Any]:
    """List the objects that an expression such as `self.agents[i]` can be seen to stand for."""
    if origin == UNKNOWN:
        return []
    op, argument = flow.steps[origin][:2]
    if op is Op.CONSTANT:
        return [argument]
    if op is Op.LOAD or op is Op.LOAD_CELL:
        return [_variable(frame, argument, layout, op is Op.LOAD_CELL)]
    if op is Op.LOAD_GLOBAL:
        return [frame.f_globals.get(argument, frame.f_builtins.get(argument))]
    if op is not Op.LOAD_ATTRIBUTE and op is not Op.LOAD_ITEM:
        return []
    found: list[Any] = []
    for owner in candidates(flow, flow.operands(origin)[0], frame, layout):
        if op is Op.LOAD_ATTRIBUTE:
            found += _attributes(owner, argument)
        elif issubclass(type(owner), dict):
            found += dict.values(owner)
        elif type(owner) in (list, tuple):
            found += owner
    return found


def _attributes(owner: Any, name: str) -> list[Any]:
    kind = type(owner)
    found = [lookup(kind, name)]
    if name == "__class__":
        found.append(kind)
    elif issubclass(kind, type):
        found.append(lookup(owner, name))
    elif type(found[0]) is MemberDescriptorType:
        with contextlib.suppress(AttributeError):
            found.append(found[0].__get__(owner))
    elif type(lookup(kind, "__dict__")) in (GetSetDescriptorType, MemberDescriptorType):
        found.append(object.__getattribute__(owner, "__dict__").get(name))
    if type(found[0]) is functools.partialmethod and type(found[0].func) is FunctionType:
        found.append(found[0].__get__(owner))
    return found + [each.__func__ for each in found if type(each) in (staticmethod, MethodType)]
