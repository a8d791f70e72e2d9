"""Which special methods an operator may call, and what it keeps in C while one of them runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from types import FrameType, FunctionType
from typing import Any

from kakuritu.state.code.callables import (
    argument_ids,
    first_argument,
    innermost,
    kept_by_call,
    lookup,
)
from kakuritu.state.code.instructions import Op, Step
from kakuritu.state.code.memory import Layout, Unbound
from kakuritu.state.scalars import SCALARS

_ARITHMETIC = {
    **{"+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod"},
    **{"**": "pow", "@": "matmul", "&": "and", "|": "or", "^": "xor"},
    **{"<<": "lshift", ">>": "rshift"},
}
_COMPARISONS = {"<": "lt gt", "<=": "le ge", ">": "gt lt", ">=": "ge le", "==": "eq eq"}
# The methods that an operator tries, each with the operand that it asks: 0 for the left one.
_ATTEMPTS: dict[str, list[tuple[int, str]]] = {
    **{sign: [(0, name), (1, f"r{name}")] for sign, name in _ARITHMETIC.items()},
    **{f"{sign}=": [(0, f"i{n}"), (0, n), (1, f"r{n}")] for sign, n in _ARITHMETIC.items()},
    **{sign: list(enumerate(names.split())) for sign, names in _COMPARISONS.items()},
    "!=": [(0, "ne"), (0, "eq"), (1, "ne"), (1, "eq")],
}
_TRUTH = ("__bool__", "__len__")
_UNARY = {"-": ("__neg__",), "~": ("__invert__",), "not": _TRUTH, "bool": _TRUTH}

# Builtin functions that call one special method of their one argument, and only check the result.
DISPATCHERS: dict[int, tuple[str, ...]] = {
    **{id(f): (f"__{f.__name__}__",) for f in (abs, float, int, iter, len, repr, str)},
    id(bool): _TRUTH,
}


def runs_method(owner: Any, names: Sequence[str], callee: FrameType, layout: Layout) -> bool:
    """Say whether the frame runs the first of these methods that the owner's class has."""
    found = next(filter(None, (lookup(type(owner), name) for name in names)), None)
    return innermost(found) is layout.function(callee)


def kept_by_operator(
    step: Step, operands: range, frame: FrameType, callee: FrameType, layout: Layout
) -> list[Any] | None:
    """List what the frame's step keeps while the callee runs. None if that cannot be told.

    Only the operands that each step is known to keep alive are read.
    """

    def operand(position: int) -> Any:
        slot = operands[position]
        return layout.read(frame, [slot])[0] if layout.holds(frame, slot) else Unbound

    op = step.op
    if op is Op.OPERATE and step.argument in _ATTEMPTS:
        # From 3.13 a comparison frees its operands, and then may ask for the truth of its result.
        if not {layout.address_in(frame, slot) for slot in operands} <= argument_ids(
            callee, layout
        ):
            return None
        return _binary(_ATTEMPTS[step.argument], [operand(0), operand(1)], callee, layout)
    if op is Op.LOAD_ATTRIBUTE and step.takes == 1:
        return _getter(operand(0), step.argument, callee, layout)
    if op is Op.STORE_ATTRIBUTE:
        return [] if _runs_setter(operand(1), step.argument, callee, layout) else None
    if op is Op.LOAD_ITEM and type(container := operand(0)) is defaultdict and step.takes == 2:
        kept = kept_by_call(container.default_factory, (), callee, layout)
        return None if kept is None else [container, operand(1), *kept]  # It stores the result.
    position, names = _one_method(step)
    if op is Op.LOAD_ITEM and lookup(type(container), "__getitem__") is dict.__getitem__:
        names = ("__missing__",)
    return [] if names and runs_method(operand(position), names, callee, layout) else None


def _one_method(step: Step) -> tuple[int, tuple[str, ...]]:
    """For a step that calls one method and needs nothing afterwards: whose, and its names."""
    if step.op is Op.UNARY:
        return 0, _UNARY[step.argument]
    if step.op is Op.OPERATE and step.argument in ("in", "not in"):
        return 1, ("__contains__",)
    return {
        Op.BRANCH: (0, _TRUTH),
        Op.ITERATE: (0, ("__iter__",)),
        Op.LOAD_ITEM: (0, ("__getitem__",)),
        Op.STORE_ITEM: (1, ("__setitem__",)),
    }.get(step.op, (0, ()))


def _binary(
    attempts: list[tuple[int, str]], operands: list[Any], callee: FrameType, layout: Layout
) -> list[Any] | None:
    """If a method gives `NotImplemented` the next is tried, so the operands and the turn count."""
    running, turns = layout.function(callee), []
    for turn, (side, name) in enumerate(attempts):
        kind = type(operands[side])
        method, default = lookup(kind, f"__{name}__"), lookup(object, f"__{name}__")
        if method is running:
            turns.append(turn)
        elif not (type(method) is FunctionType or kind in SCALARS or method is default):
            return None  # It is in C, and may call others many times, as an array's does.
    if len(turns) > 1:
        asked = first_argument(callee, layout)
        turns = [turn for turn in turns if operands[attempts[turn][0]] is asked]
    is_known = len(turns) == 1 and not any(each is Unbound for each in operands)
    return [*turns, *operands] if is_known else None


def _getter(owner: Any, name: str, callee: FrameType, layout: Layout) -> list[Any] | None:
    kind = type(owner)
    first, fallback = lookup(kind, "__getattribute__"), lookup(kind, "__getattr__")
    if type(first) is not FunctionType:
        first = _accessor(lookup(kind, name), "fget", "__get__")
    running = layout.function(callee)
    if (innermost(first) is running) == (fallback is running):
        return None
    return [] if fallback is None or fallback is running else [owner]  # For an AttributeError.


def _runs_setter(owner: Any, name: str, callee: FrameType, layout: Layout) -> bool:
    setter = lookup(type(owner), "__setattr__")
    if type(setter) is not FunctionType:
        setter = _accessor(lookup(type(owner), name), "fset", "__set__")
    return innermost(setter) is layout.function(callee)


def _accessor(descriptor: Any, field: str, method: str) -> Any:
    found = lookup(type(descriptor), method)
    return getattr(descriptor, field) if found is vars(property)[method] else found
