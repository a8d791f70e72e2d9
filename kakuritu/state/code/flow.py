"""Follows values through a function's steps: where each operand comes from, and who uses it."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from types import CodeType

from kakuritu.state.code.instructions import Instructions, Op, UnknownCodeError

UNKNOWN = (
    -1
)  # The origin of an entry that may come from several steps, and a use that is not known.

_ENDS = frozenset({Op.RETURN, Op.RAISE, Op.JUMP})
_MAX_CACHED = 4096

Stack = tuple[int, ...]  # For each entry, its *origin*: the index of the step that left it.


def names_of(code: CodeType) -> list[str]:
    """List a function's variables, by slot."""
    cells = (name for name in code.co_cellvars if name not in code.co_varnames)
    return [*code.co_varnames, *cells, *code.co_freevars]


class Flow(Instructions):
    """The stack before each step that can be reached. It raises `UnknownCodeError` if in doubt."""

    def __init__(self, code: CodeType) -> None:
        super().__init__(code)
        self.names = names_of(code)
        self.stacks: dict[int, Stack] = {}
        self._joined: set[int] = set()  # Origins that meet another where two ways join.
        todo: list[tuple[int, Stack]] = [(0, ())]
        while todo:
            index, stack = todo.pop()
            if self._arrive(index, stack):
                todo += self._onwards(index)

    def _arrive(self, index: int, stack: Stack) -> bool:
        """Note one way to a step, and say whether it has changed what is known there."""
        known = self.stacks.get(index)
        if known is not None and len(known) == len(stack):
            pairs = list(zip(known, stack, strict=True))
            self._joined.update(origin for pair in pairs if pair[0] != pair[1] for origin in pair)
            stack = tuple(old if old == new else UNKNOWN for old, new in pairs)
        elif known is not None or index >= len(self.steps) or len(stack) < self.steps[index].takes:
            raise UnknownCodeError("its stack does not add up")
        self.stacks[index] = stack
        return stack != known

    def _onwards(self, index: int) -> list[tuple[int, Stack]]:
        """List the steps that can follow, each with its stack."""
        step, stack, found = self.steps[index], self.stacks[index], []
        below = stack[: len(stack) - step.takes]
        if step.op is Op.COPY:
            found.append((index + 1, (*stack, stack[-step.argument])))
        elif step.op is Op.SWAP:
            swapped = list(stack)
            swapped[-1], swapped[-step.argument] = stack[-step.argument], stack[-1]
            found.append((index + 1, tuple(swapped)))
        elif step.op not in _ENDS:
            found.append((index + 1, below + (index,) * step.leaves))
        if step.target is not None:
            left = (index,) * (step.takes + step.jump_effect)
            found.append((self.index(step.target), below + left))
        if (handler := self.handlers.get(index)) is not None:
            kept = stack[: handler.kept]
            found.append((handler.step, kept + (UNKNOWN,) * (handler.depth - len(kept))))
        return found

    def following(self, index: int) -> list[int]:
        """List the steps that can come next if nothing is raised."""
        step = self.steps[index]
        found = [] if step.op in _ENDS else [index + 1]
        return found if step.target is None else [*found, self.index(step.target)]

    def operands(self, index: int) -> Stack:
        """Give the origins of the entries that a step takes."""
        stack = self.stacks[index]
        return stack[len(stack) - self.steps[index].takes :]

    @cached_property
    def uses(self) -> dict[int, list[tuple[int, int]]]:
        """For each origin: the steps that take its value, and as which of their operands."""
        found = defaultdict(list, {origin: [(UNKNOWN, 0)] for origin in self._joined})
        for index in self.stacks:
            for position, origin in enumerate(self.operands(index)):
                found[origin].append((index, position))
        return found

    def called(self, index: int) -> int:
        """Give the origin of the function that a step calls."""
        first, second = self.operands(index)[:2]
        return second if first != UNKNOWN and self.steps[first].op is Op.NULL else first


_flows: dict[int, Flow] = {}


def flow_of(code: CodeType) -> Flow:
    flow = _flows.get(id(code))
    if flow is None:
        if len(_flows) >= _MAX_CACHED:
            _flows.clear()
        flow = _flows[id(code)] = Flow(code)
    return flow
