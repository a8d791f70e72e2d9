"""What a waiting frame will do next with the value that it is waiting for.

In `condition(me == dist(other))` all options but one fail at once, and each would cost a run. So
the steps after the call are turned into a function that says which values are *doomed*, and what
the frame returns for others. It follows only what can run no code of the user's and change nothing:
reading variables, and comparing, indexing or adding plain values. At anything else it gives up.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from kakuritu.state.code.flow import Flow
from kakuritu.state.code.instructions import Op, Step
from kakuritu.state.code.liveness import Wait
from kakuritu.state.code.memory import Unbound
from kakuritu.state.scalars import SCALARS
from kakuritu.state.signals import pass_on_signal

DOOMED: Any = object()
UNSEEN: Any = object()  # For callers, to stand for a value that has no end here.

_MAX_STEPS = 60  # On all ways together.
_ARITHMETIC = frozenset({"+", "-", "*", "%", "//", "/", "&", "|", "^"})
_COMPARISONS = frozenset({"==", "!=", "<", "<=", ">", ">="})
_PURE = frozenset(map(id, (abs, bool, int, len, max, min)))
_NUMPY = (np.integer, np.floating, np.bool_, np.str_)


class Foresight(NamedTuple):
    slots: list[int]
    # From the values in those slots, the globals, the builtins, the values that the call may give,
    # and the functions `condition` and `fail`: by position, DOOMED or what the frame returns.
    ends: Callable[..., dict[int, Any]]
    may_fail: bool


def foresee(flow: Flow, wait: Wait) -> Foresight | None:
    """Write the function that finds the ends for a frame that waits at a call, if it has any."""
    writer = _Writer(flow)
    writer.follow(wait.index + 1, [*(f"s{slot}" for slot in wait.stack), "value"], {}, 3)
    if not (writer.may_fail or writer.may_return):
        return None
    slots = sorted({*writer.slots, *wait.stack})
    lines = [
        "def ends(slots, names, builtins, values, condition, fail):",
        f"    [{', '.join(f's{slot}' for slot in slots)}], found = slots, {{}}",
        "    for position, value in enumerate(values):",
        "        try:",
        *writer.lines,
        "        except Exception as error:",
        "            pass_on_signal(error)",
        "    return found",
    ]
    names: dict[str, Any] = {"constants": writer.constants, "NULL": Unbound, "SCALARS": SCALARS}
    names |= {"DOOMED": DOOMED, "pass_on_signal": pass_on_signal, **_HELPERS}
    exec(compile("\n".join(lines), __file__, "exec"), names)
    return Foresight(slots, names["ends"], writer.may_fail)


class _Writer:
    """Runs steps on a stack of names, and writes what they do as lines of Python."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.lines: list[str] = []
        self.slots: set[int] = set()
        self.constants: list[Any] = []
        self.may_fail = self.may_return = False
        self._left = _MAX_STEPS
        self._depth = 0

    def _write(self, line: str) -> None:
        self.lines.append("    " * self._depth + line)

    def _let(self, expression: str, *plain: str) -> str:
        for name in plain:
            self._write(f"if type({name}) not in SCALARS and not is_plain({name}): continue")
        self._write(f"t{len(self.lines)} = {expression}")
        return f"t{len(self.lines) - 1}"

    def follow(self, index: int, stack: list[str], stored: dict[int, str], depth: int) -> None:
        """Write the code from this step on, as far as it can be followed."""
        self._depth = depth
        while self._left > 0:
            self._left -= 1
            step = self.flow.steps[index]
            index += 1
            if step.op is Op.JUMP and step.target is not None and step.target > step.offset:
                index = self.flow.index(step.target)
            elif step.op is Op.BRANCH:
                self._branch(step, stack, stored, depth)
            elif step.op is Op.CALL and step.takes == step.argument + 2 and not step.keywords:
                self._call(stack, step.argument)
            elif step.op is Op.RETURN and self._is_private(stored):
                self._write(f"found[position] = {stack[-1]}")
                self.may_return = True
                break
            elif not self._step(step, stack, stored):
                break
        self._write("continue")

    def _branch(self, step: Step, stack: list[str], stored: dict[int, str], depth: int) -> None:
        top = stack.pop()
        if step.argument.endswith("NONE"):
            test = f"{top} is {'not ' * (step.argument != 'NONE')}None"
        else:
            test = self._let(f"{'not' if step.argument == 'FALSE' else 'not not'} {top}", top)
        self._write(f"if {test}:")
        if step.target is not None and step.target > step.offset:
            self.follow(self.flow.index(step.target), stack.copy(), stored.copy(), depth + 1)
        else:
            self._write("    continue")
        self._depth = depth

    def _is_private(self, stored: dict[int, str]) -> bool:
        """Say whether no closure could see the variables that have been assigned."""
        code, names = self.flow.code, self.flow.names
        return {names[slot] for slot in stored}.isdisjoint((*code.co_cellvars, *code.co_freevars))

    def _call(self, stack: list[str], count: int) -> None:
        """Write a call of `condition`, of `fail`, or of a builtin that only computes."""
        first, second, *arguments = stack[-2 - count :]
        f = self._let(f"called({first}, {second})", *arguments)
        if count < 2:
            name, fails = ("condition", f"not {arguments[0]}") if count else ("fail", "True")
            self._write(f"if {f} is {name} and {fails}: found[position] = DOOMED; continue")
            self.may_fail = True
        call = f"pure({f})({', '.join(arguments)})"
        stack[-2 - count :] = [self._let(f"None if {f} is condition and {count} == 1 else {call}")]

    def _step(self, step: Step, stack: list[str], stored: dict[int, str]) -> bool:
        """Write one step that neither jumps nor calls. False if it cannot be followed."""
        op, argument = step.op, step.argument
        if op in (Op.STORE, Op.STORE_CELL):
            stored[argument] = stack.pop()
        elif op is Op.LOAD:
            stack.append(stored.get(argument) or self._let(f"bound({self._slot(argument)})"))
        elif op is Op.LOAD_CELL:
            stack.append(stored.get(argument) or self._let(f"{self._slot(argument)}.cell_contents"))
        elif op is Op.CONSTANT:
            self.constants.append(argument)
            stack.append(self._let(f"constants[{len(self.constants) - 1}]"))
        elif op is Op.LOAD_GLOBAL and not step.takes:
            stack.append(self._let(f"(names if {argument!r} in names else builtins)[{argument!r}]"))
        elif op is Op.LOAD_ATTRIBUTE and step.takes == 1:
            found = self._let(f"attribute({stack.pop()}, {argument!r})")
            stack += ["NULL"] * (step.leaves - 1) + [found]
        elif op is Op.NULL:
            stack.append("NULL")
        elif op is Op.POP:
            stack.pop()
        elif op is Op.COPY:
            stack.append(stack[-argument])
        elif op is Op.SWAP:
            stack[-1], stack[-argument] = stack[-argument], stack[-1]
        elif op is Op.UNARY and argument in ("not", "bool"):
            stack[-1] = self._let(f"{'not ' * (1 + (argument == 'bool'))}{stack[-1]}", stack[-1])
        elif op is Op.UNARY and argument == "-":
            stack[-1] = self._let(f"-{stack[-1]}", stack[-1])
        elif op is Op.BUILD and argument is tuple and step.takes > 1:
            stack[-step.takes :] = [self._let(f"({', '.join(stack[-step.takes :])})")]
        else:
            return step.takes == 2 and self._operate(step, stack)
        return True

    def _operate(self, step: Step, stack: list[str]) -> bool:
        sign, (left, right) = step.argument, stack[-2:]
        if step.op is Op.LOAD_ITEM:
            found = self._let(f"items({left})[{right}]", right)
        elif step.op is not Op.OPERATE:
            return False
        elif sign in _COMPARISONS or (sign := sign.removesuffix("=")) in _ARITHMETIC:
            found = self._let(f"{left} {sign} {right}", left, right)
        elif sign in ("is", "is not"):  # Only against these is a value the very same in each run.
            self._write(f"if not (is_single({left}) or is_single({right})): continue")
            found = self._let(f"{left} {sign} {right}")
        elif sign in ("in", "not in"):
            found = self._let(f"{left} {sign} members({right})", left)
        else:
            return False
        stack[-2:] = [found]
        return True

    def _slot(self, slot: int) -> str:
        self.slots.add(slot)
        return f"s{slot}"


# What the written functions call. Each raises, if it cannot be sure.


def _is_plain(value: Any) -> bool:
    kind: Any = type(value)
    if kind is tuple or kind is frozenset:
        return all(type(x) in SCALARS or _is_plain(x) for x in value)
    return issubclass(type(value), _NUMPY) and kind.__module__ == "numpy"


def _is_single(value: Any) -> bool:
    return value is None or type(value) is bool or issubclass(type(value), enum.Enum)


def _called(first: Any, second: Any) -> Any:
    if first is not Unbound and second is not Unbound:  # It is a method.
        raise TypeError
    return second if first is Unbound else first


def _pure(f: Any) -> Any:
    if id(f) not in _PURE:
        raise TypeError
    return f


def _bound(value: Any) -> Any:
    if value is Unbound:
        raise NameError
    return value


def _attribute(thing: Any, name: str) -> Any:
    kind: Any = type(thing)
    is_usual = kind.__getattribute__ is object.__getattribute__ and not hasattr(kind, name)
    if kind is not ModuleType and not (is_usual and kind.__dictoffset__):
        raise AttributeError
    return vars(thing)[name]


def _items(container: Any) -> Any:
    if type(container) not in (list, tuple, dict, str, range, np.ndarray):
        raise TypeError
    return container


def _members(container: Any) -> Any:
    is_listed = type(container) in (list, tuple, set, frozenset, dict)
    if not (type(container) in (str, range) or (is_listed and _is_plain(tuple(container)))):
        raise TypeError
    return container


_HELPERS = {
    helper.__name__[1:]: helper
    for helper in (_is_plain, _is_single, _called, _pure, _bound, _attribute, _items, _members)
}
