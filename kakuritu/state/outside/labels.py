"""The names that outside objects have in the user's code, and what it does by those names."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from types import CellType, FunctionType
from typing import Any

from kakuritu.state.code.names import Global, globals_of
from kakuritu.state.code.usage import Usage, usage_of
from kakuritu.state.values.attributes import attributes, split
from kakuritu.state.values.table import kind_of

Objects = dict[int, Any]  # By id.
Holders = dict[int, list[Any]]  # By the id of what they hold.


def label(thing: Any, objects: Objects, holders: Holders) -> str:
    functions = [f for f in objects.values() if type(f) is FunctionType]
    for f in functions:
        for name, value in list(f.__globals__.items()):
            if value is thing and not name.startswith("_"):
                return name
    return _path_to(thing, 8, holders)


def _path_to(thing: Any, steps: int, holders: Holders) -> str:
    if type(thing) is Global:
        return thing.name
    holder: Any = next(iter(holders.get(id(thing), ())), None)
    name = _name_in(holder, thing, holders)
    if name and (type(holder) in (Global, CellType, FunctionType, tuple) or not steps):
        return name
    if issubclass(type(thing), type | FunctionType):
        return str(thing.__name__)
    if name:
        return f"{_path_to(holder, steps - 1, holders)}.{name}"
    if steps and (
        hasattr(type(holder), "__next__") or issubclass(type(holder), tuple | list | dict)
    ):
        return _path_to(holder, steps - 1, holders) + "[...]" * issubclass(
            type(holder), list | dict
        )
    return f"<{type(thing).__name__}>"


def _name_in(holder: Any, thing: Any, holders: Holders) -> str | None:
    """The variable, attribute or parameter by which the holder has it."""
    around: Any = next(iter(holders.get(id(holder), ())), None)
    named: Iterable[tuple[str, Any]] = ()
    if type(holder) is Global:
        return holder.name
    if type(holder) is CellType:
        return _name_in(around, holder, holders)
    if type(holder) is FunctionType and type(thing) is CellType:
        named = zip(holder.__code__.co_freevars, holder.__closure__ or (), strict=True)
    elif type(around) is partial and around.args is holder and type(around.func) is FunctionType:
        code = around.func.__code__
        named = zip(code.co_varnames[: code.co_argcount], holder, strict=False)
    elif holder is not None and kind_of(type(holder)).has_attributes:
        named = (vars(holder) if issubclass(type(holder), type) else attributes(holder)).items()
    return next((name for name, value in named if value is thing), None)


def is_read_apart(thing: Any, objects: Objects, holders: Holders) -> bool:
    """Does one function add to it, and another only read it? Whoever reads a cache fills it."""
    names = (_name_in(holder, thing, holders) for holder in holders[id(thing)])
    return any(_is_read_apart(objects, name) for name in names if name)


def _is_read_apart(objects: Objects, name: str) -> bool:
    functions = [(f.__name__, usage_of(f.__code__)) for f in _functions(objects)]
    writers = {each for each, usage in functions if name in usage.mutated}
    reads = (u.variables_read | u.attributes_read for _, u in functions if name not in u.mutated)
    return bool(writers) and any(name in read and writers.isdisjoint(read) for read in reads)


def _functions(objects: Objects) -> list[FunctionType]:
    return [f for f in objects.values() if type(f) is FunctionType and globals_of(f)]


def _usages(objects: Objects) -> list[Usage]:
    return [usage_of(f.__code__) for f in _functions(objects)]


def shrunk(objects: Objects) -> set[int]:
    """Those that the code takes items out of."""
    names = set().union(*(usage.shrunk for usage in _usages(objects)))
    return _named(objects, names, names)


def suspects(objects: Objects) -> set[int]:
    """Those that the code changes by name."""
    usages = _usages(objects)
    mutated = set().union(*(usage.mutated for usage in usages))
    return _named(objects, mutated.union(*(usage.assigned for usage in usages)), mutated)


def _named(objects: Objects, names: set[str], mutated: set[str]) -> set[int]:
    """The variables that have these names, and all that is in those that are `mutated`."""
    if not names:
        return set()
    variables: list[tuple[str, Any]] = []
    for f in _functions(objects):
        variables += zip(f.__code__.co_freevars, f.__closure__ or (), strict=True)
    ids, whole = set(), []
    for thing in objects.values():
        if type(thing) is Global:
            variables.append((thing.name, thing))
        elif (kind := kind_of(type(thing))).mutable and kind.has_attributes:
            named = split(kind.parts(thing))[1] if kind.covers_attributes else attributes(thing)
            if not names.isdisjoint(named) or not names.isdisjoint(vars(type(thing))):
                ids.add(id(thing))
                whole += [value for name, value in named.items() if name in mutated]
    ids.update(id(variable) for name, variable in variables if name in names)
    whole += [variable for name, variable in variables if name in mutated]
    seen: set[int] = set()
    for thing in whole:
        if id(thing) in objects and id(thing) not in seen and type(thing) is not FunctionType:
            seen.add(id(thing))
            whole += kind_of(type(thing)).parts(thing)
    return ids | seen
