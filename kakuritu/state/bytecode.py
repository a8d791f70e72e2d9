"""Which names a function uses, and which of them it only counts or logs into.

`calls += 1` and `log.append(x)` change state, but nothing can come of that unless some code reads
the name in another way. Whatever is not recognized here counts as a read. The target of a write is
found by its place in the source, which each instruction knows.
"""

from __future__ import annotations

import dis
import itertools
from dataclasses import dataclass, field
from types import CodeType

_VARIABLE_LOADS = frozenset(
    {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF"}
    | {"LOAD_FROM_DICT_OR_DEREF", "LOAD_FROM_DICT_OR_GLOBALS"}
)
_ATTRIBUTE_LOADS = frozenset({"LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM"})
_LOADS = _VARIABLE_LOADS | _ATTRIBUTE_LOADS
_ASSIGNMENTS = frozenset({"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR", "DELETE_ATTR"})
_ITEM_WRITES = frozenset({"STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR"})
_LOGGING = frozenset({"append", "appendleft", "extend", "add", "update", "write", "clear"})
_SHRINKING = frozenset({"pop", "popleft", "popitem", "remove", "discard", "clear"})
_MUTATORS = _LOGGING | _SHRINKING | {"insert", "setdefault"}
_MUTATORS |= {"sort", "reverse", "rotate", "subtract", "fill"}
_MUTATING_FUNCTIONS = frozenset({"shuffle", "heappush", "heappop", "insort", "setattr"})
_HARMLESS_CALLS = frozenset({"get", "len", "max", "min"})
_REFLECTION = frozenset({"getattr", "vars", "__dict__", "attrgetter", "__getattribute__"})
_EVALUATION = frozenset({"globals", "eval", "exec"})
_FINDERS = frozenset({"__subclasses__", "__globals__", "f_globals"})  # They lead to globals.
_IMPORTERS = frozenset({"import_module", "__import__"})
_ON_ATTRIBUTES = _ATTRIBUTE_LOADS | {"STORE_ATTR", "DELETE_ATTR"}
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
    assigned: set[str] = field(default_factory=set)  # Variables and attributes...
    mutated: set[str] = field(default_factory=set)  # ...and those whose contents are changed.
    shrunk: set[str] = field(default_factory=set)  # Those of them that have items taken out.
    whole: set[str] = field(default_factory=set)  # Names that are used for more than an attribute.
    strings: list[str] = field(default_factory=list)

    def reads_any_global(self) -> bool:
        return not (_EVALUATION.isdisjoint(self.globals) and _FINDERS.isdisjoint(self.attributes))

    def evaluates_text(self) -> bool:
        """As pandas does, in `frame.query("x < @cut")`."""
        return "query" in self.attributes or "eval" in self.attributes

    def reads_any_attribute(self) -> bool:
        return not _REFLECTION.isdisjoint((*self.globals, *self.attributes))


_usages: dict[int, tuple[CodeType, Usage]] = {}


def usage_of(code: CodeType) -> Usage:
    known = _usages.get(id(code))
    if known is None:
        if len(_usages) >= _MAX_CACHED:
            _usages.clear()
        usage = Usage()
        aliases: list[tuple[str, str]] = []
        _scan(code, usage, aliases)
        usage.whole.update([imported for imported, alias in aliases if alias in usage.whole])
        _note_imports_by_name(usage)
        known = _usages[id(code)] = code, usage
    return known[1]


def _note_imports_by_name(usage: Usage) -> None:
    has_table = "modules" in usage.attributes and "sys" in (*usage.globals, *usage.imports)
    if has_table or not _IMPORTERS.isdisjoint((*usage.globals, *usage.attributes)):
        usage.imports |= dict.fromkeys(usage.strings)
        usage.whole.update(usage.strings)
        if "__name__" in usage.globals:
            usage.globals["globals"] = None  # It may ask for its own module.


def _scan(code: CodeType, usage: Usage, aliases: list[tuple[str, str]]) -> None:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    written = {load for index in range(len(steps)) for load in _writes(steps, index, code, usage)}
    for index, step in enumerate(steps):
        kind, name = step.opname, step.argval
        if "GLOBAL" in kind or kind == "LOAD_NAME":
            usage.globals[name] = None
        elif kind == "IMPORT_NAME":
            usage.imports[name] = None
        elif kind == "LOAD_CONST":
            items = name if type(name) in (tuple, frozenset) else [name]
            usage.strings += [item for item in items if type(item) is str]
        elif kind in _ON_ATTRIBUTES:
            usage.attributes[name] = None
        elif kind == "MATCH_CLASS":
            usage.attributes["__dict__"] = None
        if index not in written:
            if kind in _VARIABLE_LOADS:
                usage.variables_read.add(name)
            elif kind in _ATTRIBUTE_LOADS:
                usage.attributes_read.add(name)
    for step, after in itertools.pairwise(steps):
        names = step.argval if type(step.argval) is tuple else (step.argval,)
        if step.opname.startswith("IMPORT"):
            if after.opname.startswith("STORE"):
                alias = after.argval[0] if type(after.argval) is tuple else after.argval
                aliases.append((step.argval, alias))
        elif step.opname in _LOADS or "LOAD_FAST" in step.opname:  # Some take two variables.
            usage.whole.update(names[:-1] if after.opname in _ON_ATTRIBUTES else names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            _scan(constant, usage, aliases)


def _writes(steps: list[dis.Instruction], index: int, code: CodeType, usage: Usage) -> list[int]:
    """Note what this instruction changes, and give the loads that serve only that."""
    step = steps[index]
    kind, name = step.opname, step.argval
    if kind in _LOADS and name in _MUTATING_FUNCTIONS:
        on_line = (each for each in steps if _start(each)[0] == _start(step)[0])
        usage.mutated.update(each.argval for each in on_line if each.opname in _LOADS)
    if kind == "LOAD_GLOBAL" and name == "next":  # As a statement.
        after = [each.opname for each in steps[index + 2 : index + 5] if each.opname != "PRECALL"]
        return [index + 1] if after[:2] == ["CALL", "POP_TOP"] else []
    is_method = kind in _ATTRIBUTE_LOADS and name in _MUTATORS
    if not (is_method or kind in _ASSIGNMENTS or kind in _ITEM_WRITES):
        return []
    line, column = _start(step)
    first = index
    while first and _start(steps[first - 1])[0] == line:
        first -= 1
    loads = [n for n in range(first, index) if steps[n].opname in _LOADS]
    target = [n for n in loads if column is not None and _start(steps[n])[1] == column]
    if kind in _ASSIGNMENTS:
        if "ATTR" not in kind or not code.co_name.endswith("init__"):
            usage.assigned.add(name)
    else:
        names = [steps[n].argval for n in target if steps[n].argval not in _MUTATORS]
        usage.mutated.update(names[-1:])
        if kind == "DELETE_SUBSCR" or name in _SHRINKING:
            usage.shrunk.update(names[-1:])
    if is_method:
        return target if name in _LOGGING else []
    if not _is_one_plain_statement(steps[first:index]):
        return target
    own = {name} if kind in _ASSIGNMENTS else {steps[n].argval for n in target[-1:]}
    return target + [n for n in loads if steps[n].argval in own]  # As in n = n + 1.


def _start(step: dis.Instruction) -> tuple[int | None, int | None]:
    return (step.positions.lineno, step.positions.col_offset) if step.positions else (None, None)


def _is_one_plain_statement(steps: list[dis.Instruction]) -> bool:
    """Do these compute a value and nothing else?"""
    calls = sum(step.opname.startswith("CALL") for step in steps)
    harmless = sum(step.opname in _LOADS and step.argval in _HARMLESS_CALLS for step in steps)
    return calls <= harmless and not any(
        step.opcode in _JUMPS or step.opname.startswith(("STORE", "POP", "COPY", "YIELD"))
        for step in steps
    )
