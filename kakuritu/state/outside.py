"""What a model reaches that was made before it ran, and so is shared by all its runs.

Most of it never changes. An object is *fixed* while neither it nor anything that it reaches is
unreadable or has been seen to change. Others may then name it by its identity, and not look inside.
"""

from __future__ import annotations

import io
import itertools
import math
import sys
from collections import deque
from collections.abc import Hashable, Iterable
from functools import partial
from types import CellType, FunctionType
from typing import Any

from kakuritu.state.attributes import attributes, split
from kakuritu.state.bytecode import Usage, usage_of
from kakuritu.state.foreign import kind_of
from kakuritu.state.kinds import CACHE, HIDDEN, SCALARS, Composite, Identity, Parts, is_python_class
from kakuritu.state.names import Global, Globals, follow, globals_of
from kakuritu.state.readers import Readers
from kakuritu.state.watch import Reading, Watch

_FIRST_LOOK = 4000  # Items. The rest is read only if something depends on it.
_OBJECT, _ROWS = 12, 4


class Version(Composite):
    """It has no parts, so a snapshot that holds it is the same whichever it is."""

    def _parts(self) -> Parts:
        return ()


class Outside:
    def __init__(self, roots: Iterable[Any]) -> None:
        self.names: dict[int, Hashable] = {}  # Of all the objects, by id...
        self.fixed: dict[int, Hashable] = {}  # ...and of those that are fixed, once all are read.
        self.changing: list[Any] = []  # Those that the model changes, and can read.
        self.unreadable: list[Any] = []
        self.sources: list[Reading] = []  # Random generators and iterators.
        self.caches: list[Any] = []  # Of functools.
        self.marked: list[tuple[Reading, bool]] = []  # As they were, and whether they were near.
        self.grown: dict[int, Any] = {}  # Those that have been taken for caches.
        self.modules = len(sys.modules)
        self.version = Version()  # Replaced when an object stops being fixed.
        self._objects: dict[int, Any] = {}
        self.watch = Watch(suspects=partial(_suspects, self._objects))
        self._roots = list(roots)
        self._holders: dict[int, list[Any]] = {}
        self.unread: deque[Any] = deque()
        self._readers: Readers | None = None
        self._results: set[int] = set()  # What memos have made.
        self._shrunk: set[int] | None = None
        follow(self._roots[0])
        self._meet(self._roots, None)
        self._read(_FIRST_LOOK)

    def read_all(self) -> None:
        if self.modules != len(sys.modules):  # A function may have imported one that it names.
            self.modules = len(sys.modules)
            for each in list(self._objects.values()):
                if type(each) is Globals and each.usage.imports:
                    self._meet(each.variables(), each)
                    self._readers = None
        if self.unread:
            self._read(math.inf)

    def everything(self) -> list[Any]:
        self.read_all()
        return list(self._objects.values())

    def add(self, thing: Any, holder: Any = None) -> None:
        """An object that all runs will share from now on. Whoever reaches `holder` can get it."""
        is_new, before = id(thing) not in self.names, len(self._objects)
        self._meet((thing,), holder)
        if is_new and id(thing) in self.names:
            self._roots.append(thing)
            self._readers = None
        self.read_all()
        if holder is not None:
            self._results.update(
                itertools.islice(reversed(self._objects), len(self._objects) - before)
            )

    def name_globals(self, thing: Any) -> Hashable:
        """A snapshot's namer. A function that a run has made still has its module's globals."""
        if type(thing) is not Globals or id(thing) in self.names:
            return None
        self.add(thing)
        return self.fixed.get(id(thing))

    def _meet(self, parts: Parts, holder: Any) -> None:
        if SCALARS.issuperset(map(type, parts)):
            return
        for part in parts:
            key, cls = id(part), type(part)
            if cls in SCALARS:
                continue
            if key not in self.names:
                if cls is tuple:
                    if len(part) <= _OBJECT and SCALARS.issuperset(map(type, part)):
                        continue
                elif cls is not list and self._is_constant(part, holder):
                    continue
                self.names[key] = self.fixed[key] = Identity(key)
                self._objects[key], self._holders[key] = part, []
                self.unread.append(part)
            if holder is not None:
                self._holders[key].append(holder)
                if key not in self.fixed:
                    self.unfix(holder)

    def _is_constant(self, part: Any, holder: Any) -> bool:
        if part is HIDDEN and kind_of(type(holder)).name != "database":
            self.unreadable.append(holder)
            self.unfix(holder)
        token = kind_of(type(part)).token
        return token is not None and token(part) is not None

    def _read(self, budget: float) -> None:
        large = []
        while self.unread and budget > 0:
            thing = self.unread.popleft()
            kind = kind_of(type(thing))
            size = 0 if kind.name == "random" else kind.size(thing)
            if size > budget:
                large.append(thing)
                continue
            budget -= size + _OBJECT
            reading = tuple.__new__(Reading, (thing, kind, kind.parts(thing)))  # Twice as fast.
            if kind.mutable:
                self.watch.add(reading)
            if kind.name == "random" or (type(thing) is not list and _is_iterator(thing)):
                self.sources.append(reading)
            elif type(thing) is CACHE:
                self.caches.append(thing)
            if (
                type(thing) not in (list, tuple)
                or size < _ROWS
                or not self._meet_rows(reading.parts, thing)
            ):
                self._meet(reading.parts, thing)
        self.unread += large

    def _meet_rows(self, rows: Parts, holder: Any) -> bool:
        """A fast path for a table of numbers, as a list of lists. Say whether it was one."""
        if type(rows[0]) is not list or set(map(type, rows)) != {list}:
            return False
        ids = list(map(id, rows))
        names = dict(zip(ids, map(Identity, ids), strict=True))
        is_new = len(names) == len(rows) and self.names.keys().isdisjoint(ids)
        is_flat = is_new and SCALARS.issuperset(map(type, itertools.chain.from_iterable(rows)))
        if not (is_flat and self.watch.add_rows(rows)):
            return False
        self.names |= names
        self.fixed |= names
        self._objects.update(zip(ids, rows, strict=True))
        self._holders |= dict.fromkeys(names, [holder])  # noqa: RUF024  One list, to err on the safe side.
        return True

    def unfix(self, thing: Any) -> None:
        todo = [thing]
        while todo:
            key = id(todo.pop())
            if self.fixed.pop(key, None) is not None:
                self.version = Version()
                todo += self._holders[key]

    def sift(self, changes: list[Reading]) -> list[Reading]:
        """The changes that matter. Counters, logs and caches are taken as they now are."""
        found = []
        for change in changes:
            thing, kind, _ = change
            has_grown = change.has_only_grown() and self._may_be_cache(thing)
            if self._readers is None and not (has_grown and id(thing) in self.grown):
                self._readers = Readers(self._roots)
            if self._readers is not None and not self._readers.can_reach(thing):
                self.watch.drop(thing)
            elif has_grown or not (self._readers and self._readers.can_see(change)):
                self.watch.add(now := Reading(thing, kind, kind.parts(thing)))
                if has_grown:
                    self.grown[id(thing)] = thing
                    self._meet([x for x in now.parts if id(x) not in self.names], thing)
                    self.read_all()
            else:
                found.append(change)
        return found

    def _may_be_cache(self, thing: Any) -> bool:
        if self._shrunk is None:
            shrunk = set().union(*(usage.shrunk for usage in _usages(self._objects)))
            self._shrunk = _named(self._objects, shrunk, shrunk)
        if id(thing) in self._results or id(thing) in self._shrunk:
            return False
        if id(thing) in self.grown or not isinstance(thing, list | dict):
            return True
        names = (_name_in(holder, thing, self._holders) for holder in self._holders[id(thing)])
        return not any(_is_read_apart(self._objects, name) for name in names if name)

    def mark(self, before: Reading) -> None:
        """It changes, so from now on it is part of the model's state."""
        thing = before.thing
        self.marked.append((before, id(thing) in self.watch.near and id(thing) not in self.grown))
        self.grown.pop(id(thing), None)
        self.watch.drop(thing)
        self.changing.append(thing)
        self.unfix(thing)

    def names_module(self, module: Any) -> bool:
        variables = (x for x in self._objects.values() if type(x) is Global)
        return any(each.namespace.get(each.name) is module for each in variables)

    def label(self, thing: Any) -> str:
        """What the user calls it."""
        functions = [f for f in self._objects.values() if type(f) is FunctionType]
        for f in functions:
            for name, value in list(f.__globals__.items()):
                if value is thing and not name.startswith("_"):
                    return name
        return self._path_to(thing, 8)

    def _path_to(self, thing: Any, steps: int) -> str:
        if type(thing) is Global:
            return thing.name
        holder = next(iter(self._holders.get(id(thing), ())), None)
        name = _name_in(holder, thing, self._holders)
        if name and (type(holder) in (Global, CellType, FunctionType, tuple) or not steps):
            return name
        if isinstance(thing, type | FunctionType):
            return thing.__name__
        if name:
            return f"{self._path_to(holder, steps - 1)}.{name}"
        if steps and (hasattr(type(holder), "__next__") or isinstance(holder, tuple | list | dict)):
            return self._path_to(holder, steps - 1) + "[...]" * isinstance(holder, list | dict)
        return f"<{type(thing).__name__}>"


def _name_in(holder: Any, thing: Any, holders: dict[int, list[Any]]) -> str | None:
    """The variable, attribute or parameter by which the holder has it."""
    around = next(iter(holders.get(id(holder), ())), None)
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
        named = (vars(holder) if isinstance(holder, type) else attributes(holder)).items()
    return next((name for name, value in named if value is thing), None)


def _is_read_apart(objects: dict[int, Any], name: str) -> bool:
    """Does one function add to it, and another only read it? Whoever reads a cache fills it."""
    functions = [(f.__name__, usage_of(f.__code__)) for f in _functions(objects)]
    writers = {each for each, usage in functions if name in usage.mutated}
    reads = (u.variables_read | u.attributes_read for _, u in functions if name not in u.mutated)
    return bool(writers) and any(name in read and writers.isdisjoint(read) for read in reads)


def _functions(objects: dict[int, Any]) -> list[FunctionType]:
    return [f for f in objects.values() if type(f) is FunctionType and globals_of(f)]


def _usages(objects: dict[int, Any]) -> list[Usage]:
    return [usage_of(f.__code__) for f in _functions(objects)]


def _suspects(objects: dict[int, Any]) -> set[int]:
    usages = _usages(objects)
    mutated = set().union(*(usage.mutated for usage in usages))
    return _named(objects, mutated.union(*(usage.assigned for usage in usages)), mutated)


def _named(objects: dict[int, Any], names: set[str], mutated: set[str]) -> set[int]:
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
            named = split(kind.parts(thing))[1]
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


def _is_iterator(thing: Any) -> bool:
    """One that cannot be rewound. A counter or a stream that is written to does not count."""
    kind = type(thing)
    if not hasattr(kind, "__next__"):
        return False
    if isinstance(thing, io.IOBase):
        return not thing.closed and not thing.writable()
    return kind is not itertools.count and not is_python_class(kind)
