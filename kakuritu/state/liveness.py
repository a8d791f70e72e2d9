"""What a frame still needs, while it waits at an instruction: by data flow over its bytecode."""

from __future__ import annotations

import dis
import inspect
from bisect import bisect_right
from types import CodeType
from typing import Any, NamedTuple

_ENDS = frozenset({"RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE"})
_GOTOS = frozenset({"JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT"})
_JUMPS = frozenset(dis.hasjrel)
_VARIABLES = frozenset({*dis.haslocal, *dis.hasfree})
# Whether each of an instruction's variables is read (True) or overwritten, in order.
_ACCESS: dict[str, tuple[bool, ...]] = {
    **dict.fromkeys(["STORE_FAST", "DELETE_FAST", "STORE_DEREF", "DELETE_DEREF"], (False,)),
    **dict.fromkeys(["LOAD_FAST", "LOAD_FAST_CHECK", "LOAD_FAST_BORROW", "MAKE_CELL"], (True,)),
    **dict.fromkeys(["LOAD_FAST_AND_CLEAR", "LOAD_DEREF", "LOAD_CLOSURE"], (True,)),
    **dict.fromkeys(["LOAD_FAST_LOAD_FAST", "LOAD_FAST_BORROW_LOAD_FAST_BORROW"], (True, True)),
    "STORE_FAST_LOAD_FAST": (False, True),
    "STORE_FAST_STORE_FAST": (False, False),
}
_SEES_ALL = frozenset(
    {"locals", "vars", "dir", "eval", "exec", "query", "breakpoint", "set_trace"}
    | {"_getframe", "currentframe", "f_locals", "gi_frame", "tb_frame"}
)
_SUSPENDS = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_MAX_CACHED = 2048
CALLS = frozenset({"CALL", "CALL_KW", "CALL_FUNCTION_EX"})


class Wait(NamedTuple):
    """A frame at one instruction, which has called other code. All numbers are slots."""

    operation: str
    variables: tuple[int, ...]  # Those that may still be read.
    cells: tuple[int, ...]  # Others that it shares with closures, and will only write to.
    stack: range  # Beneath the operands.
    operands: range
    is_tail: bool  # It will do nothing but return the result.


def names_of(code: CodeType) -> list[str]:
    """By slot."""
    cells = (name for name in code.co_cellvars if name not in code.co_varnames)
    return [*code.co_varnames, *cells, *code.co_freevars]


class Flow:
    """Raises ValueError for code that it does not understand."""

    def __init__(self, code: CodeType) -> None:
        if not code.co_flags & inspect.CO_OPTIMIZED:
            raise ValueError("its variables are in a dict")
        self._code, self._names = code, names_of(code)
        self.steps = steps = list(dis.get_instructions(code))
        self._offsets = [step.offset for step in steps]
        self._handlers: dict[int, tuple[int, int]] = {}  # The instruction, and its stack's depth.
        entries: Any = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
        for entry in entries:
            handler = self.index(entry.target), entry.depth + entry.lasti + 1
            covered = range(self.index(entry.start), self.index(entry.end - 1) + 1)
            self._handlers |= dict.fromkeys(covered, handler)
        self._depths = self._find_depths()
        self._live = self._find_live()

    def index(self, offset: int) -> int:
        return bisect_right(self._offsets, offset) - 1

    def _next(self, index: int) -> list[tuple[int, bool]]:
        """The instructions that can follow, and whether by a jump."""
        step = self.steps[index]
        found = [] if step.opname in _ENDS | _GOTOS else [(index + 1, False)]
        return [*found, (self.index(step.argval), True)] if step.opcode in _JUMPS else found

    def _effect(self, index: int, jump: bool = False) -> int:
        step = self.steps[index]
        if step.opname == "RETURN_GENERATOR":  # It is resumed with a value.
            return 1
        return dis.stack_effect(step.opcode, step.arg, jump=jump)

    def _find_depths(self) -> dict[int, int]:
        depths: dict[int, int] = {}
        todo = [(0, 0)]
        while todo:
            index, depth = todo.pop()
            is_new = index not in depths
            if depths.setdefault(index, depth) != depth or index >= len(self.steps):
                raise ValueError("its stack does not add up")
            if not 0 <= depth <= self._code.co_stacksize:
                raise ValueError("its stack does not add up")
            if is_new:
                todo += [(to, depth + self._effect(index, jump)) for to, jump in self._next(index)]
                todo += [self._handlers[index]] if index in self._handlers else []
        return depths

    def _find_live(self) -> dict[int, int]:
        """Before each instruction, with a bit for each slot."""
        live = dict.fromkeys(self._depths, 0)
        order, is_settled = sorted(live, reverse=True), False
        following = {index: [to for to, _ in self._next(index)] for index in order}
        while not is_settled:
            is_settled = True
            for index in order:
                bits = 0
                for to in following[index]:
                    bits |= live[to]
                for slot, is_read in reversed(_accesses(self.steps[index])):
                    bits = bits | 1 << slot if is_read else bits & ~(1 << slot)
                if index in self._handlers:
                    bits |= live[self._handlers[index][0]]
                if bits != live[index]:
                    live[index], is_settled = bits, False
        return live

    def at(self, offset: int) -> Wait:
        index, code, steps = self.index(offset), self._code, self.steps
        while steps[index].opname in ("PRECALL", "EXTENDED_ARG"):  # 3.11 may call from the first.
            index += 1
        if index not in self._depths:
            raise ValueError("it is where it cannot be")
        step, first = steps[index], len(self._names)
        before = index - 1 if steps[index - 1].opname == "PRECALL" else index
        top = first + self._depths[before]
        if step.opname in ("FOR_ITER", "SEND"):  # The iterator stays.
            below = top - (step.opname == "SEND")
        else:
            pushed = 1 + (step.opname == "LOAD_ATTR" and self._effect(index))
            below = first + self._depths[index] + self._effect(index) - pushed
        bits = self._live[index] | self._always_live()
        slots = range(first)
        shared = {*code.co_cellvars, *code.co_freevars}
        return Wait(
            step.opname,
            tuple(slot for slot in slots if bits >> slot & 1),
            tuple(slot for slot in slots if not bits >> slot & 1 and self._names[slot] in shared),
            range(first, below),
            range(below, top),
            step.opname in CALLS and below == first and self._returns_at_once(index),
        )

    def _always_live(self) -> int:
        code = self._code
        if not _SEES_ALL.isdisjoint(code.co_names):
            return -1
        # `super()` reads these, and the caller of `__init__` has the instance to return.
        bits = int(
            code.co_argcount > 0 and (code.co_name == "__init__" or "super" in code.co_names)
        )
        return bits | (1 << self._names.index("__class__") if "__class__" in self._names else 0)

    def _returns_at_once(self, index: int) -> bool:
        code, steps = self._code, self.steps
        if index in self._handlers or code.co_flags & _SUSPENDS or code.co_name == "__init__":
            return False
        index += 1
        while steps[index].opname in ("JUMP_FORWARD", "NOP"):
            index = self._next(index)[0][0]
        return steps[index].opname == "RETURN_VALUE"


_flows: dict[int, tuple[CodeType, Flow]] = {}


def flow_of(code: CodeType) -> Flow:
    if id(code) not in _flows:
        if len(_flows) >= _MAX_CACHED:
            _flows.clear()
        _flows[id(code)] = code, Flow(code)
    return _flows[id(code)][1]


def _accesses(step: dis.Instruction) -> list[tuple[int, bool]]:
    if step.opcode not in _VARIABLES:
        return []
    if step.opname not in _ACCESS or step.arg is None:
        raise ValueError(f"it has the instruction {step.opname}")
    reads = _ACCESS[step.opname]
    return list(zip(divmod(step.arg, 16) if len(reads) == 2 else [step.arg], reads, strict=True))
