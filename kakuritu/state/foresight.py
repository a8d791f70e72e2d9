"""What a waiting frame will do next with the value that it is waiting for.

In `condition(me == dist(other))` all options but one fail at once, and each would cost a run. So
the instructions after the call are turned into a function that says which values are *doomed*. It
follows only what can run no code of the user's and change nothing: reading variables, and
comparing, indexing or adding plain values. At anything else it gives up, and the option is run.
"""

from __future__ import annotations

import dis
import enum
import sys
from collections.abc import Callable, Sequence
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from kakuritu.state.kinds import SCALARS
from kakuritu.state.liveness import Flow, Wait
from kakuritu.state.memory import Unbound

_MAX_STEPS = 60  # On all ways together.
_ARITHMETIC = frozenset({"+", "-", "*", "%", "//", "/", "&", "|", "^"})
_COMPARISONS = frozenset({"==", "!=", "<", "<=", ">", ">="})
_NOTHING = frozenset({"NOP", "PRECALL", "EXTENDED_ARG", "NOT_TAKEN"})
_NUMPY = (np.integer, np.floating, np.bool_, np.str_)


class Foresight(NamedTuple):
    slots: list[int]
    # From the values in those slots, the globals, the values that the call may give, and the
    # functions `condition` and `fail`: the positions of the values that are doomed.
    doomed: Callable[[Sequence[Any], dict[str, Any], Sequence[Any], Any, Any], set[int]]


def foresee(code: CodeType, flow: Flow, offset: int, wait: Wait) -> Foresight | None:
    """None unless the frame may call a function with the value, or by it, and with nothing else."""
    writer = _Writer(flow.steps, flow.index)
    index = flow.index(offset)
    while flow.steps[index].opname in _NOTHING:
        index += 1
    writer.follow(index + 1, [*(f"s{slot}" for slot in wait.stack), "value"], {}, 3)
    if not writer.has_verdict:
        return None
    slots = sorted({*writer.slots, *wait.stack})
    lines = [
        "def doomed(slots, names, values, condition, fail):",
        f"    [{', '.join(f's{slot}' for slot in slots)}], found = slots, set()",
        "    for position, value in enumerate(values):",
        "        try:",
        *writer.lines,
        "        except Exception:",
        "            pass",
        "    return found",
    ]
    names = {"constants": writer.constants, "NULL": Unbound, "SCALARS": SCALARS, **_HELPERS}
    exec(compile("\n".join(lines), __file__, "exec"), names)
    return Foresight(slots, names["doomed"])  # type: ignore[arg-type]


class _Writer:
    """Runs instructions on a stack of names, and writes what they do as lines of Python."""

    def __init__(self, steps: list[dis.Instruction], index: Callable[[int], int]) -> None:
        self.steps, self.index = steps, index
        self.lines: list[str] = []
        self.slots: set[int] = set()
        self.constants: list[Any] = []
        self.has_verdict = False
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
        self._depth = depth
        while self._left > 0:
            self._left -= 1
            step = self.steps[index]
            index += 1
            if step.opname == "JUMP_FORWARD":
                index = self.index(step.argval)
            elif "JUMP" in step.opname and "_IF_" in step.opname:
                self._branch(step, stack, stored, depth)
            elif step.opname == "CALL" and step.argval < 2:
                self._call(stack, step.argval)
                break
            elif step.opname not in _NOTHING and not self._step(step, stack, stored):
                break
        self._write("continue")

    def _branch(
        self, step: dis.Instruction, stack: list[str], stored: dict[int, str], depth: int
    ) -> None:
        top, kind = stack.pop(), step.opname
        if kind.endswith("NONE"):
            test = f"{top} is {'not ' * ('NOT' in kind)}None"
        else:
            test = self._let(f"{'not' if 'FALSE' in kind else 'not not'} {top}", top)
        self._write(f"if {test}:")
        after = [*stack, top] if kind.endswith("OR_POP") else stack.copy()
        if step.argval > step.offset:
            self.follow(self.index(step.argval), after, stored.copy(), depth + 1)
        else:
            self._write("    continue")
        self._depth = depth

    def _call(self, stack: list[str], count: int) -> None:
        first, second, *arguments = stack[-2 - count :]
        name = "condition" if count else "fail"
        is_called = (
            f"{first} is {name} and {second} is NULL or {second} is {name} and {first} is NULL"
        )
        self._write(f"if not ({is_called}): continue")
        fails = self._let(f"not {arguments[0]}", *arguments) if count else "True"
        self._write(f"if {fails}: found.add(position)")
        self.has_verdict = True

    def _step(self, step: dis.Instruction, stack: list[str], stored: dict[int, str]) -> bool:
        """False if it cannot be followed."""
        kind, number = step.opname.replace("_BORROW", "").removesuffix("_CHECK"), step.arg or 0
        if kind.startswith(("LOAD_FAST", "STORE_FAST")) and not kind.endswith("CLEAR"):
            actions = kind.removesuffix("_FAST").split("_FAST_")
            slots = divmod(number, 16) if len(actions) == 2 else [number]
            for action, slot in zip(actions, slots, strict=True):
                if action == "STORE":
                    stored[slot] = stack.pop()
                else:
                    stack.append(stored.get(slot) or self._let(f"bound({self._slot(slot)})"))
        elif kind == "LOAD_DEREF":
            stack.append(stored.get(number) or self._let(f"{self._slot(number)}.cell_contents"))
        elif kind == "STORE_DEREF":
            stored[number] = stack.pop()
        elif kind in ("LOAD_CONST", "LOAD_SMALL_INT"):
            self.constants.append(step.argval)
            stack.append(self._let(f"constants[{len(self.constants) - 1}]"))
        elif kind == "LOAD_GLOBAL":
            stack += ["NULL"] * (number & 1) + [self._let(f"names[{step.argval!r}]")]
        elif kind in ("LOAD_ATTR", "LOAD_METHOD"):
            is_method = kind == "LOAD_METHOD" or (sys.version_info >= (3, 12) and number & 1)
            found = self._let(f"attribute({stack.pop()}, {step.argval!r})")
            stack += ["NULL"] * is_method + [found]
        elif kind == "PUSH_NULL":
            stack.append("NULL")
        elif kind == "POP_TOP":
            stack.pop()
        elif kind == "COPY":
            stack.append(stack[-number])
        elif kind == "SWAP":
            stack[-1], stack[-number] = stack[-number], stack[-1]
        elif kind in ("UNARY_NOT", "TO_BOOL"):
            stack[-1] = self._let(f"{'not ' * (1 + (kind == 'TO_BOOL'))}{stack[-1]}", stack[-1])
        elif kind == "BUILD_TUPLE" and number:
            stack[-number:] = [self._let(f"({', '.join(stack[-number:])},)")]
        else:
            return len(stack) > 1 and self._operate(step, stack)
        return True

    def _operate(self, step: dis.Instruction, stack: list[str]) -> bool:
        kind, sign, (left, right) = step.opname, step.argrepr, stack[-2:]
        if kind == "COMPARE_OP" and step.argval in _COMPARISONS:
            found = self._let(f"{left} {step.argval} {right}", left, right)
            found = self._let(f"not not {found}") if sign.startswith("bool") else found
        elif kind == "IS_OP":  # Only against these is a value the very same in each run.
            self._write(f"if not (is_single({left}) or is_single({right})): continue")
            found = self._let(f"{left} is {'not ' * step.argval}{right}")
        elif kind == "CONTAINS_OP":
            found = self._let(f"{left} {'not ' * step.argval}in members({right})", left)
        elif kind == "BINARY_SUBSCR" or (kind, sign) == ("BINARY_OP", "[]"):
            found = self._let(f"items({left})[{right}]", right)
        elif kind == "BINARY_OP" and sign in _ARITHMETIC:
            found = self._let(f"{left} {sign} {right}", left, right)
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
    return isinstance(value, _NUMPY) and kind.__module__ == "numpy"


def _is_single(value: Any) -> bool:
    return value is None or type(value) is bool or isinstance(value, enum.Enum)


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
    for helper in (_is_plain, _is_single, _bound, _attribute, _items, _members)
}
