"""The state of a run at a choice: two runs with the same one have the same future."""

from __future__ import annotations

import operator
import sys
from collections.abc import Hashable
from contextvars import copy_context
from marshal import dumps
from types import FrameType, GeneratorType
from typing import Any

from kakuritu.control.frames import LIBRARY
from kakuritu.control.run import BOTTOM, Origin, Run
from kakuritu.model.level import Level
from kakuritu.model.owner import Owned
from kakuritu.model.questions import Choice, Equal
from kakuritu.model.session import Session
from kakuritu.model.world import Call, World
from kakuritu.state.caches import entries
from kakuritu.state.foreign import kind_of
from kakuritu.state.kinds import CACHE, Composite, Identity, identity, is_flat
from kakuritu.state.memory import Layout
from kakuritu.state.names import globals_in
from kakuritu.state.outside import Outside
from kakuritu.state.snapshot import Snapshot, mutations
from kakuritu.state.stack import ReadAgain, StackReader, UnreadableError

_RANGE, _LIST, _TUPLE = type(iter(range(0))), type(iter([0])), type(iter(()))
# In the library's own frames.
_BOOKKEEPING = frozenset({Run, World, Level, Call, Choice, Session, Outside})
_PRIVATE = ("kakuritu.control", "kakuritu.model", "kakuritu.inference", "kakuritu.state")
_FLAT = frozenset({list, tuple, set, frozenset})
_SCALARS = frozenset({int, bool, str, float, type(None)})
_LARGE = 128
_TRUE, _FALSE, _OTHER = object(), object(), object()


class States:
    """Raises UnreadableError for *cannot tell*, and ReadAgain if earlier states no longer hold."""

    def __init__(self, origin: Origin, layout: Layout) -> None:
        self.origin = origin
        self.level: Level = origin.level
        self.outside = self.level.session.outside
        self.reader = StackReader(layout, BOTTOM, self._meet)
        self.size = 0  # About how many tokens the last state had.
        self._token = object()
        self.reads = 0
        self._questions: dict[Hashable, int] = {}
        self._constants: dict[int, tuple[Hashable, Any]] = {}
        self._interned: dict[Hashable, Identity] = {}
        self._large: dict[int, tuple[Any, Any, Hashable]] = {}  # In the current run.
        self._run: Run
        self._named: dict[int, int] = {}  # What `_name` has numbered, in this state...
        self._later: list[Any] = []  # ...and what is in those.
        self.level.session.rely()
        self._changes = len(self.outside.changing)
        # To nested inference, the enclosing model's objects are outside state too.
        self._enclosing = self.level.read_enclosing()
        self._shared = {key for snapshot in self._enclosing for key in snapshot.numbers}

    def begin_run(self) -> None:
        self._large.clear()
        self.reader.yields.by_frame.clear()

    def _meet(self, frame: FrameType) -> None:
        if frame.f_code is Run.host.__code__:
            raise UnreadableError(
                "a bucket, a fold or nested inference that draws for this level, by calling a memo "
                "or as a sampler with no seed,"
            )
        if not frame.f_code.co_filename.startswith(LIBRARY):
            found = globals_in(frame.f_code, frame.f_globals)
            if found is not None:
                self.outside.add(found)

    def key(self, run: Run, choice: Choice, frame: FrameType) -> Hashable:
        """`frame` is the one that asks."""
        outside = self.outside
        self.reads += 1
        if outside.watch.near or not self.reads & 15:  # A glance at the rest is seldom due.
            self.level.session.rely()
        if len(outside.changing) != self._changes or (self._shared and self._enclosing_changed()):
            self._changes = len(outside.changing)
            raise ReadAgain
        values = self.reader.read(frame)
        if outside.unreadable:
            raise UnreadableError(f"`{outside.label(outside.unreadable[0])}`")
        owner, number = choice.number
        key: list[Any] = [number if owner is self._token else self._number(choice)]
        rest: list[Any] = []
        inlined: list[Any] = []  # Mutable, so it matters which of them are one object.
        fixed = outside.fixed
        # The commonest values go straight into the key, which saves taking a snapshot of them.
        for value in values:
            kind = type(value)
            if kind is int or kind is str or value is None:
                key.append(value)
            elif kind is bool:
                key.append(_TRUE if value else _FALSE)
            elif kind is _RANGE:
                key.append(value.__reduce__()[1:])
                inlined.append(value)
            elif id(value) in fixed:
                key.append((id(value),))
            elif kind in _FLAT and len(value) <= _LARGE and _SCALARS.issuperset(map(type, value)):
                key.append((kind, dumps(tuple(value), 2)))
                if kind is not tuple:
                    inlined.append(value)
            elif id(value) in self._constants:
                key.append(self._constants[id(value)][0])
            else:
                key.append(self._token_of(value, rest, inlined))
        world = run.world
        if outside.changing or (world is not None and world.memos):
            rest += self._beyond_frames(world)
        error, context = sys.exception(), copy_context()
        if error is not None or context != self.origin.context:
            rest += "context", error, *(x for pair in context.items() for x in pair)
        if self._enclosing and not self._shared:
            rest += [snapshot.value for snapshot in self._enclosing]
        cells = self.reader.cells
        if rest:
            key += self._snapshot(run, rest, [*inlined, *cells])
        elif cells:
            key += [id(cell) if id(cell) in fixed else None for cell in cells]
        if len(inlined) > 1 and len(set(map(id, inlined))) < len(inlined):
            ids = list(map(id, inlined))
            key += map(ids.index, ids)
        self.size = len(key)
        return tuple(key)

    def _number(self, choice: Choice) -> int:
        weights = choice.weights
        shape = len(weights) if type(weights) is Equal else (*weights, *map(type, weights))
        found = choice.name, shape, choice.answers, choice.unexplored
        number = self._questions.setdefault(found, len(self._questions))
        choice.number = self._token, number
        return number

    def _token_of(self, value: Any, rest: list[Any], inlined: list[Any]) -> Hashable:
        cls: Any = type(value)
        if cls is float:
            return _OTHER, value.hex()
        if cls is _LIST or cls is _TUPLE:
            _, (items,), *index = value.__reduce__()
            if id(items) in self.outside.fixed or id(items) in self._shared:
                inlined.append(value)
                return _LIST, id(items), *index
        elif cls in _BOOKKEEPING:
            return _OTHER, cls
        elif callable(value):
            kind = kind_of(cls)
            token = kind.token and kind.token(value)
            if token is not None and len(self._constants) < _LARGE:
                self._constants[id(value)] = (_OTHER, kind.name, token), value
                return self._constants[id(value)][0]
        rest.append(value)
        return _OTHER

    def _enclosing_changed(self) -> bool:
        for snapshot in self._enclosing:
            if snapshot.readings and (changes := snapshot.glance()) and mutations(changes):
                self._shared = set()
                return True
        return False

    def _beyond_frames(self, world: World | None) -> list[Any]:
        """Outside objects that the model changes, and the tables of outside memos."""
        found: list[Any] = self.outside.changing.copy()
        tables = {memo: dict(table) for memo, table in ((world and world.memos) or {}).items()}
        if found and world is not None:
            for (memo, key), value in (world.borrowed or {}).items():
                if id(memo) not in self.outside.fixed:
                    tables[memo][key] = value
        for memo in sorted(tables, key=id):
            found += [identity(memo), *_in_order(tables[memo])] if tables[memo] else []
        return found

    def _snapshot(self, run: Run, values: list[Any], aliases: list[Any]) -> list[Hashable]:
        self._run, self._named, self._later = run, {}, []
        try:
            snapshot = Snapshot(tuple(values), self.outside.fixed, self._name)
            while self._later:
                later, self._later = self._later, []
                snapshot.add(later)
        finally:
            del self._run
        if snapshot.unreadable is not None:
            raise UnreadableError(f"a {type(snapshot.unreadable).__name__}")
        numbers, fixed = snapshot.numbers, self.outside.fixed
        return [*snapshot.tokens, *(fixed.get(id(x)) or numbers.get(id(x)) for x in aliases)]

    def _name(self, thing: Any) -> Any:
        cls, key = type(thing), id(thing)
        if key in self._shared:
            return identity(thing)
        if cls is list or cls is tuple:
            return self._name_large(thing) if len(thing) > _LARGE else None
        if cls is GeneratorType and thing.gi_running:
            return "running", _distance(thing.gi_frame)
        if cls is CACHE:
            return self._numbered(thing, lambda: (thing.__wrapped__, *entries(thing).items()))
        if not str(cls.__module__).startswith(_PRIVATE):
            shared = self._run.world and self._run.world.from_once
            return identity(thing) if shared and key in shared else None
        if cls in _BOOKKEEPING:
            return "ours", cls.__name__
        if isinstance(thing, Owned) and thing._owner is self._run:
            return self._numbered(thing, lambda: [*thing._state(), *_in_order(thing._table)])
        if isinstance(thing, Owned) and thing._owner is not None:
            return identity(thing)  # An outer world's, which gives every run the same.
        if (
            isinstance(thing, Composite)
            or kind_of(cls).token
            or cls.__module__.endswith("equality")
        ):
            return None
        if cls.__module__.startswith("kakuritu.state"):
            return self.outside.name_globals(thing)
        raise UnreadableError(f"the library's {cls.__name__}")

    def _numbered(self, thing: Any, contents: Any) -> Hashable:
        if id(thing) not in self._named:
            self._named[id(thing)] = len(self._named)
            self._later.append(tuple(contents()))
        return "numbered", self._named[id(thing)]

    def _name_large(self, items: Any) -> Any:
        """Data that the run has made are read once, and then compared with a copy."""
        known = self._large.get(id(items))
        if known is None or not _holds_the_same(items, known[1]):
            if not all(map(is_flat, items)):
                return None
            tokens = tuple(Snapshot(items, {}).tokens)
            token = self._interned.setdefault(tokens, Identity(len(self._interned)))
            self.size += len(items)
            known = self._large[id(items)] = items, items[:], token
        return "large", known[2], self._named.setdefault(id(items), len(self._named))


def _holds_the_same(items: Any, copy: Any) -> bool:
    return items is copy or (len(items) == len(copy) and all(map(operator.is_, items, copy)))


def _in_order(table: dict[Any, Any]) -> list[Any]:
    """No code can tell in which order a memo's results were found."""
    return [x for key in sorted(table, key=hash) for x in (key, table[key])]


def _distance(frame: FrameType | None) -> int:
    count = 0
    while frame is not None and frame.f_code is not BOTTOM:
        frame, count = frame.f_back, count + 1
    return count
