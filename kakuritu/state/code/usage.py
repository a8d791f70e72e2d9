"""Which names a function uses, which of them it reads, and which it changes."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, field
from types import CodeType

from kakuritu.state.code import writes
from kakuritu.state.code.flow import UNKNOWN, Flow, flow_of
from kakuritu.state.code.instructions import Op, UnknownCodeError, has_try_or_with
from kakuritu.state.code.writes import Write

# These only decide what is looked at most often. No proof rests on them.
_SHRINKING = frozenset({"pop", "popleft", "popitem", "remove", "discard", "clear"})
_MUTATORS = writes.LOGGING | _SHRINKING | {"insert", "setdefault"}
_MUTATORS |= {"sort", "reverse", "rotate", "subtract", "fill"}
_MUTATING_FUNCTIONS = frozenset({"shuffle", "heappush", "heappop", "insort", "setattr"})

_REFLECTION = frozenset({"getattr", "vars", "__dict__", "attrgetter", "__getattribute__"})
_REFLECTION |= {"__getstate__", "__reduce__", "__reduce_ex__", "pickle", "asdict", "astuple"}
_EVALUATION = frozenset({"globals", "eval", "exec"})
_FINDERS = frozenset({"__subclasses__", "__globals__", "f_globals"})  # They lead to globals.
OPERATORS = frozenset({"__add__", "__radd__", "__rsub__", "__lt__", "__gt__"})
_IMPORTERS = frozenset({"import_module", "__import__"})
_ON_GLOBALS = frozenset({Op.LOAD_GLOBAL, Op.STORE_GLOBAL, Op.DELETE_GLOBAL})
_ON_ATTRIBUTES = frozenset(
    {Op.LOAD_ATTRIBUTE, Op.STORE_ATTRIBUTE, Op.DELETE_ATTRIBUTE, Op.IMPORT_FROM}
)
_ON_SLOTS = frozenset({Op.LOAD, Op.STORE, Op.LOAD_CELL, Op.STORE_CELL, Op.INSPECT})
_LOADS = frozenset({Op.LOAD, Op.LOAD_CELL, Op.LOAD_GLOBAL, Op.LOAD_ATTRIBUTE})
_STORES = frozenset({Op.STORE_CELL, Op.STORE_GLOBAL, Op.STORE_ATTRIBUTE})
_DELETIONS = frozenset({Op.DELETE_GLOBAL, Op.DELETE_ATTRIBUTE})
_MAX_CACHED = 4096


@dataclass
class Usage:
    """The names in a code object, and in those that it defines. Variables are globals and cells."""

    globals: dict[str, None] = field(default_factory=dict)
    imports: dict[str, None] = field(default_factory=dict)
    attributes: dict[str, None] = field(default_factory=dict)
    variables_read: set[str] = field(default_factory=set)
    attributes_read: set[str] = field(default_factory=set)
    written: dict[str, Write] = field(default_factory=dict)  # Loaded to count or to log into.
    aliased: set[str] = field(default_factory=set)  # May be given an object that has another name.
    assigned: set[str] = field(default_factory=set)  # Variables and attributes...
    mutated: set[str] = field(default_factory=set)  # ...and those whose contents are changed.
    shrunk: set[str] = field(default_factory=set)  # Those of them that have items taken out.
    whole: set[str] = field(default_factory=set)  # Names that are used for more than an attribute.
    strings: list[str] = field(default_factory=list)
    has_operator: bool = False  # It defines one that could see a counter, or the order of a list.
    has_finalizer: bool = False  # It defines code that may run when an object is let go of.

    def reads_any_global(self) -> bool:
        return not (_EVALUATION.isdisjoint(self.globals) and _FINDERS.isdisjoint(self.attributes))

    def evaluates_text(self) -> bool:
        """Say whether it may have a library read names from a text, as `frame.query` does."""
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
        imported: list[tuple[str, str]] = []
        _scan(code, usage, imported)
        usage.whole.update([module for module, alias in imported if alias in usage.whole])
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


def _scan(code: CodeType, usage: Usage, imported: list[tuple[str, str]]) -> None:
    """Add a code object to the usage. `imported` gets each import, and the name that it binds."""
    is_guarded = bool(code.co_flags & inspect.CO_GENERATOR) and has_try_or_with(code)
    is_weak = any(name.lower().startswith("weak") for name in code.co_names)
    usage.has_operator |= not OPERATORS.isdisjoint((code.co_name, *code.co_names))
    usage.has_finalizer |= is_guarded or is_weak or "__del__" in (code.co_name, *code.co_names)
    try:
        flow = flow_of(code)
    except UnknownCodeError:
        _assume_the_worst(code, usage)
    else:
        for index in sorted(flow.stacks):
            _note_names(flow, index, usage, imported)
            _note_changes(flow, index, usage)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            _scan(constant, usage, imported)


def _assume_the_worst(code: CodeType, usage: Usage) -> None:
    """Take each name in code that is not understood to be used in every way."""
    names = dict.fromkeys((*code.co_names, *code.co_freevars, *code.co_cellvars))
    for each in usage.globals, usage.imports, usage.attributes:
        each.update(names)
    usage.attributes["__dict__"] = None
    for found in usage.variables_read, usage.attributes_read, usage.aliased, usage.whole:
        found.update(names)
    for found in usage.assigned, usage.mutated, usage.shrunk:
        found.update(names)
    usage.strings += [text for text in code.co_consts if type(text) is str]


def _name(flow: Flow, index: int) -> str:
    step = flow.steps[index]
    return str(flow.names[step.argument] if step.op in _ON_SLOTS else step.argument)


def _note_names(flow: Flow, index: int, usage: Usage, imported: list[tuple[str, str]]) -> None:
    """Note the name that a step uses, and whether it reads what is there."""
    op, argument = flow.steps[index][:2]
    if op in _ON_GLOBALS:
        usage.globals[argument] = None
    elif op in _ON_ATTRIBUTES:
        usage.attributes[argument] = None
    elif op is Op.IMPORT:
        usage.imports[argument] = None
    elif op is Op.CONSTANT:
        items = argument if type(argument) in (tuple, frozenset) else [argument]
        usage.strings += [item for item in items if type(item) is str]
    elif op is Op.MATCH_CLASS:
        usage.attributes["__dict__"] = None
    read = usage.attributes_read if op in _ON_ATTRIBUTES else usage.variables_read
    if op in (Op.IMPORT, Op.IMPORT_FROM):
        users = [n for n, _ in flow.uses[index] if n != UNKNOWN]
        imported += [(argument, _name(flow, n)) for n in users]
        usage.attributes_read.update([argument] if op is Op.IMPORT_FROM else [])
    elif op in _DELETIONS or (op is Op.INSPECT and _name(flow, index) in flow.code.co_freevars):
        read.add(_name(flow, index))  # `del` raises if the name is not there.
    elif op in _LOADS:
        name = _name(flow, index)
        if not all(_is_owner(flow, *use) for use in flow.uses[index]):
            usage.whole.add(name)
        if op is Op.LOAD:
            return
        if (write := writes.write_of(flow, index)) is None:
            read.add(name)
        else:
            usage.written[name] = write.join(usage.written.get(name, write))


def _is_owner(flow: Flow, index: int, position: int) -> bool:
    """Say whether this use of a value only gets, sets or deletes one of its attributes."""
    op = flow.steps[index].op if index != UNKNOWN else None
    return op in _ON_ATTRIBUTES and position == (op is Op.STORE_ATTRIBUTE)


def _note_changes(flow: Flow, index: int, usage: Usage) -> None:
    """Note the variable, the attribute or the container that a step changes by name."""
    op, argument = flow.steps[index][:2]
    if op in _STORES or op in _DELETIONS:
        name = _name(flow, index)
        if op not in _ON_ATTRIBUTES or not flow.code.co_name.endswith("init__"):
            usage.assigned.add(name)
        if op in _STORES and writes.stores_alias(flow, index):
            usage.aliased.add(name)
    elif op in (Op.STORE_ITEM, Op.DELETE_ITEM) or (
        op is Op.LOAD_ATTRIBUTE and argument in _MUTATORS
    ):
        way = writes.names_on_the_way(flow, flow.operands(index)[op is Op.STORE_ITEM])
        names = [name for name in way if name not in _MUTATORS][:1]
        usage.mutated.update(names)
        if op is Op.DELETE_ITEM or argument in _SHRINKING:
            usage.shrunk.update(names)
    elif op is Op.CALL and _MUTATING_FUNCTIONS & {*writes.names_on_the_way(flow, index)[:1]}:
        for origin in flow.operands(index)[2:]:
            usage.mutated.update(writes.names_on_the_way(flow, origin))
