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
from types import FunctionType
from typing import Any

from kakuritu.state.code.callables import innermost
from kakuritu.state.code.names import Global, Globals, follow
from kakuritu.state.code.usage import OPERATORS
from kakuritu.state.outside import labels
from kakuritu.state.outside.caches import RESULTS, OutsideCache, can_be_read
from kakuritu.state.outside.readers import Readers
from kakuritu.state.scalars import SCALARS, is_flat
from kakuritu.state.values.classes import is_python_class
from kakuritu.state.values.copies import unique_parts
from kakuritu.state.values.kinds import HIDDEN, Composite, Identity, Parts
from kakuritu.state.values.known.code import CACHE
from kakuritu.state.values.readings import Reading
from kakuritu.state.values.snapshot import Snapshot
from kakuritu.state.values.table import is_librarys, kind_of
from kakuritu.state.values.watch import Watch

_FIRST_LOOK = 4000  # Items. The rest is read only if something depends on it.
_OBJECT = 12
_FRAME_READERS = frozenset({"f_locals", "getargvalues"})
_TRACEBACKS = frozenset({"traceback", "tb_frame", "tb_lasti", "tb_lineno", "tb_next", "trace"})
_SEE_VARIABLES = frozenset(map(id, (locals, vars, dir, eval, exec)))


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
        self.caches: dict[int, OutsideCache] = {}  # Of functools, by id.
        self.marked: list[tuple[Reading, bool]] = []  # As they were, and whether they were near.
        self.grown: dict[int, Any] = {}  # Those that have been taken for caches.
        self.growths = 0  # How often one has been seen to grow.
        self.first: list[Reading] | None = None  # Of all that is mutable, if read before any run.
        self.is_rewound = False  # For a check, all is as it was then.
        self.reads_frames = False  # Some function may read variables that it does not name.
        self.reads_tracebacks = False
        self.hides_uses = False  # Its code may do more with a value than its own steps say.
        self.assigned: set[str] = set()  # The variables and attributes that it may assign to.
        self.may_use_partial = False  # It may call a partial of a function in C.
        self.has_finalizers = False  # Code may run when an object is let go of.
        self.read_lists: list[list[Any]] = []  # Those of the `grown` that the model reads.
        self.modules = len(sys.modules)
        self.version = Version()  # Replaced when an object stops being fixed.
        self._objects: dict[int, Any] = {}
        self.watch = Watch(suspects=partial(labels.suspects, self._objects))
        self._roots = list(roots)
        self._holders: dict[int, list[Any]] = {}
        self.unread: deque[Any] = deque()
        self._readers: Readers | None = None
        self._results: set[int] = set()  # What memos have made.
        self._shrunk: set[int] | None = None
        self._may_clear = False  # Some function names `cache_clear`...
        self._counts_hits = False  # ...and `cache_info` too, so each call of a cache may matter.
        follow(self._roots[0])
        self._meet(self._roots, None)
        self._read(_FIRST_LOOK)
        self.first = None if self.unread else self.watch.readings()

    def read_all(self) -> None:
        if self.modules != len(sys.modules):  # A function may have imported one that it names.
            self.modules = len(sys.modules)
            for each in list(self._objects.values()):
                if type(each) is Globals and each.may_import():
                    self._meet(each.variables(), each)
                    self._readers = None
        if self.unread:
            self._read(math.inf)
        for known in list(self.caches.values()) if self.caches else ():
            for key, result in known.news():
                self._adopt(known, key, result)

    def _adopt(self, known: OutsideCache, key: Any, result: Any) -> None:
        """Not if only one run has the arguments to ask for it, or the next run makes its own."""
        is_shared = is_flat(key) or all(id(x) in self.names for x in unique_parts(tuple(key)))
        if is_shared and not known.is_cleared and id(result) not in known.results:
            known.results[id(result)] = result
            self._meet_gains([result], known.cache)
            self._roots.append(result)

    def _meet_gains(self, parts: Parts, holder: Any) -> None:
        """What a cache has gained."""
        self._meet(parts, holder)
        self._read(math.inf)
        if self._readers is not None:
            self._readers.add(parts)

    def newly_cleared(self) -> list[Reading]:
        """The caches that the model has just been found to clear."""
        found = []
        for known in self.caches.values() if self._may_clear else ():
            if not known.is_cleared and (self._counts_hits or known.seems_cleared()):
                known.is_cleared, self.version = True, Version()
                found.append(Reading(known.cache, RESULTS, RESULTS.parts(known.cache)))
        return found

    def snapshot(self, value: Any, pieces: dict[int, Snapshot | None] | None = None) -> Snapshot:
        """Of all that a value reaches, but for what is fixed."""
        return self.complete(Snapshot(value, self.fixed, self.name_globals, pieces))

    def complete(self, snapshot: Snapshot) -> Snapshot:
        """Add what the caches in it hold."""
        for thing in snapshot.objects:
            if type(thing) is not CACHE:
                continue
            known = self.caches.get(id(thing))
            if known is None:
                snapshot.readings.append(reading := Reading(thing, RESULTS, RESULTS.parts(thing)))
                snapshot.add(reading.parts)
            elif known.is_cleared:
                snapshot.unreadable = thing
            else:
                snapshot.add([x for key, x in known.results.items() if key not in self.fixed])
        return snapshot

    def everything(self) -> list[Any]:
        self.read_all()
        return list(self._objects.values())

    def add(self, thing: Any, holder: Any = None) -> None:
        """An object that all runs will share from now on. Whoever reaches `holder` can get it."""
        is_new, before = id(thing) not in self.names, len(self._objects)
        self._meet((thing,), holder)
        self.read_all()
        if is_new and id(thing) in self.names:
            self._roots.append(thing)
            if self._readers is not None:
                self._readers.add([thing])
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
        if part is HIDDEN:
            self.unreadable.append(holder)
            self.unfix(holder)
        self.may_use_partial |= part is partial
        self.reads_frames |= id(part) in _SEE_VARIABLES  # It goes by another name.
        if type(part) is FunctionType or type(part) is type:
            self.reads_tracebacks |= part.__module__ == "traceback"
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
            reading = tuple.__new__(Reading, (thing, kind, kind.parts(thing)))  # Twice as fast.
            if kind.mutable:
                self.watch.add(reading)
                self.first = None
            if kind.name == "random" or (type(thing) is not list and _is_iterator(thing)):
                self.sources.append(reading)
            elif type(thing) is Globals:
                named = thing.usage.attributes
                self._may_clear |= "cache_clear" in named
                self._counts_hits |= "cache_clear" in named and "cache_info" in named
                self.reads_frames |= not _FRAME_READERS.isdisjoint((*named, *thing.usage.globals))
                used = (*named, *thing.usage.globals, *thing.usage.imports)
                self.reads_tracebacks |= not _TRACEBACKS.isdisjoint(used)
                self.hides_uses |= thing.usage.has_operator or thing.usage.reads_any_global()
                self.assigned |= thing.usage.assigned
                self.has_finalizers |= thing.usage.has_finalizer
                self.may_use_partial |= "partial" in named
            elif issubclass(type(thing), type):
                self.hides_uses |= not OPERATORS.isdisjoint(vars(thing))
            elif issubclass(type(thing), partial):
                self.may_use_partial |= type(innermost(thing)) is not FunctionType
            elif type(thing) is CACHE and not can_be_read():
                self._meet([HIDDEN], thing)
            elif type(thing) is CACHE:
                self.caches[id(thing)] = OutsideCache(thing)
            waiting = len(self.unread)
            self._meet(reading.parts, thing)
            is_row = type(thing) is list and len(self.unread) == waiting  # It is read in C.
            budget -= 0 if is_row else size + _OBJECT
        self.unread += large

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
        for change in () if self.is_rewound else changes:
            thing, kind, _ = change
            has_grown = change.has_only_grown() and self._may_be_cache(thing)
            if self._readers is None and not (has_grown and id(thing) in self.grown):
                self._read(math.inf)
                self._readers = Readers(self._roots, self.names)
            if self._readers is not None and not self._readers.can_reach(thing):
                self.watch.drop(thing)
            elif has_grown or not (self._readers and self._readers.can_see(change)):
                self.watch.add(now := Reading(thing, kind, kind.parts(thing)))
                if has_grown:
                    is_new = type(thing) is list and id(thing) not in self.grown
                    if is_new and self._readers and self._readers.can_see(change):
                        self.read_lists.append(thing)
                    self.grown[id(thing)], self.growths = thing, self.growths + 1
                    self._meet_gains([x for x in now.parts if id(x) not in self.names], thing)
            else:
                found.append(change)
        return found

    def _may_be_cache(self, thing: Any) -> bool:
        if self._shrunk is None:
            self._shrunk = labels.shrunk(self._objects)
        if id(thing) in self._results or id(thing) in self._shrunk:
            return False
        if id(thing) in self.grown or not issubclass(type(thing), list | dict):
            return True
        return not labels.is_read_apart(thing, self._objects, self._holders)

    def mark(self, before: Reading) -> bool:
        """Make an object part of the model's state, and say whether its change was seen at once."""
        thing = before.thing
        was_near = id(thing) in self.watch.near.by_id and id(thing) not in self.grown
        self.marked.append((before, was_near or id(thing) in self.caches))
        self.grown.pop(id(thing), None)
        self.watch.drop(thing)
        self.changing.append(thing)
        self.unfix(thing)
        return self.marked[-1][1]

    def is_users_own(self, thing: Any) -> bool:
        """Not a library's object, nor a part of one, as the list in a `Queue` is."""
        todo, seen = [thing], {id(thing)}
        for each in todo:
            if is_librarys(each):
                return False
            if not kind_of(type(each)).has_attributes:
                todo += [holder for holder in self._holders[id(each)] if id(holder) not in seen]
                seen.update(map(id, self._holders[id(each)]))
        return True

    def has_text(self, mark: str) -> bool:
        """Say whether any string that the model reaches has this in it, in its code or its data."""
        for thing in self.everything():
            parts = (
                thing.usage.strings if type(thing) is Globals else kind_of(type(thing)).parts(thing)
            )
            texts = (x for part in parts for x in (part if type(part) is tuple else (part,)))
            if any(type(text) is str and mark in text for text in texts):
                return True
        return False

    def names_module(self, module: Any) -> bool:
        variables = (x for x in self._objects.values() if type(x) is Global)
        return any(each.namespace.get(each.name) is module for each in variables)

    def label(self, thing: Any) -> str:
        """What the user calls it."""
        return labels.label(thing, self._objects, self._holders)


def _is_iterator(thing: Any) -> bool:
    """One that cannot be rewound. A counter or a stream that is written to does not count."""
    kind = type(thing)
    if not hasattr(kind, "__next__"):
        return False
    if issubclass(type(thing), io.IOBase):
        return not thing.closed and not thing.writable()
    return kind is not itertools.count and not is_python_class(kind)
