"""Which names a function uses, and which of them it only counts or logs into.

`calls += 1` and `log.append(x)` change state, but nothing can come of that unless some code reads
the name in another way. Whatever is not recognized here counts as a read.
"""

from __future__ import annotations

import dis
from dataclasses import dataclass, field
from types import CodeType

_VARIABLE_LOADS = frozenset(
    {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF"}
    | {"LOAD_FROM_DICT_OR_DEREF", "LOAD_FROM_DICT_OR_GLOBALS"}
)
_ATTRIBUTE_LOADS = frozenset({"LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM"})
_STORES = frozenset({"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"})
_LOGGING = frozenset({"append", "appendleft", "extend", "add", "update", "write", "clear"})
_MUTATORS = _LOGGING | {"pop", "popleft", "popitem", "remove", "discard", "insert", "setdefault"}
_MUTATORS |= {"sort", "reverse", "rotate", "subtract", "fill", "shuffle", "heappush", "heappop"}
_WRITES = _STORES | {"STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR", "DELETE_ATTR", "DELETE_GLOBAL"}
_REFLECTION = frozenset({"getattr", "vars", "__dict__", "attrgetter", "__getattribute__"})
_EVALUATION = frozenset({"globals", "eval", "exec"})
_JUMPS = frozenset(dis.hasjrel)
_MAX_CACHED = 4096


@dataclass
class Usage:
    """Of a code object, with those that it defines."""

    globals: dict[str, None] = field(default_factory=dict)
    imports: dict[str, None] = field(default_factory=dict)
    attributes: dict[str, None] = field(default_factory=dict)
    variables_read: set[str] = field(default_factory=set)
    attributes_read: set[str] = field(default_factory=set)
    suspects: set[str] = field(default_factory=set)  # Names on a line that changes something.

    def reads_any_global(self) -> bool:
        return not _EVALUATION.isdisjoint(self.globals)

    def reads_any_attribute(self) -> bool:
        return not _REFLECTION.isdisjoint((*self.globals, *self.attributes))


_usages: dict[int, tuple[CodeType, Usage]] = {}


def usage_of(code: CodeType) -> Usage:
    known = _usages.get(id(code))
    if known is None:
        if len(_usages) >= _MAX_CACHED:
            _usages.clear()
        usage = Usage()
        _scan(code, usage)
        known = _usages[id(code)] = code, usage
    return known[1]


def _scan(code: CodeType, usage: Usage) -> None:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    written = {_written_load(steps, index) for index in range(len(steps))}
    for index, step in enumerate(steps):
        kind, name = step.opname, step.argval
        if "GLOBAL" in kind or kind == "LOAD_NAME":
            usage.globals[name] = None
        elif kind == "IMPORT_NAME":
            usage.imports[name] = None
        elif kind in _ATTRIBUTE_LOADS or kind in ("STORE_ATTR", "DELETE_ATTR"):
            usage.attributes[name] = None
        elif kind == "MATCH_CLASS":
            usage.attributes["__dict__"] = None
        if index not in written:
            if kind in _VARIABLE_LOADS:
                usage.variables_read.add(name)
            elif kind in _ATTRIBUTE_LOADS:
                usage.attributes_read.add(name)
    named = [step for step in steps if isinstance(step.argval, str) and step.positions]
    lines = {
        step.positions.lineno for step in steps if step.positions and _changes_something(step, code)
    }
    usage.suspects.update(s.argval for s in named if s.positions and s.positions.lineno in lines)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            _scan(constant, usage)


def _changes_something(step: dis.Instruction, code: CodeType) -> bool:
    if step.opname == "STORE_DEREF":
        return step.argval in code.co_freevars
    is_method = step.opname in _ATTRIBUTE_LOADS or step.opname == "LOAD_GLOBAL"
    return step.opname in _WRITES or (is_method and step.argval in _MUTATORS)


def _written_load(steps: list[dis.Instruction], index: int) -> int | None:
    """If this instruction writes into something, the load that fetched it for that alone."""
    step, before = steps[index], steps[index - 1]
    if step.opname in _ATTRIBUTE_LOADS and step.argval in _LOGGING:  # x.append(...)
        return None if step.is_jump_target else index - 1
    if step.opname == "STORE_SUBSCR" and before.opname != "SWAP":  # x[key] = ...
        return _before_operand(steps, index)
    if (step.opname, step.arg) == (before.opname, before.arg) == ("COPY", 2):  # x[key] += ...
        return _before_operand(steps, index - 1)
    if step.opname == "BINARY_OP":  # x += ...
        store = steps[index + 1 + (steps[index + 1].opname == "SWAP")]
        load = _before_operand(steps, index) if store.opname in _STORES else None
        is_same = load is not None and steps[load].argval == store.argval
        return load if is_same and step.argrepr.endswith("=") else None
    if before.opname == "LOAD_GLOBAL" and before.argval == "next":  # next(x), as a statement
        after = [
            later.opname for later in steps[index + 1 : index + 4] if later.opname != "PRECALL"
        ]
        return index if after[:2] == ["CALL", "POP_TOP"] else None
    return None


def _before_operand(steps: list[dis.Instruction], index: int) -> int | None:
    """The instruction before those that compute the last operand of this one."""
    pushed = 0
    while pushed != 1:
        index -= 1
        step = steps[index]
        if index <= 0 or step.opcode in _JUMPS or step.is_jump_target:
            return None
        pushed += dis.stack_effect(step.opcode, step.arg)
    return index - 1
