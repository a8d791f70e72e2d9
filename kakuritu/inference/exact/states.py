"""The state of a run at a choice: two runs with the same one have the same future."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Container, Hashable
from contextvars import copy_context
from itertools import chain
from marshal import dumps
from traceback import walk_tb
from types import CellType, FrameType, GeneratorType
from typing import Any
from weakref import getweakrefcount

from kakuritu.control.frames import LIBRARY
from kakuritu.control.run import BOTTOM, Run
from kakuritu.model.decisions import is_decision
from kakuritu.model.level import Level, ModelOrigin, ModelRun
from kakuritu.model.owner import Owned, Results
from kakuritu.model.questions import Choice, Equal
from kakuritu.model.session import Session
from kakuritu.model.world import Call, World
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.instructions import has_try_or_with
from kakuritu.state.code.listening import ReadAgain
from kakuritu.state.code.memory import Layout
from kakuritu.state.code.names import globals_in
from kakuritu.state.code.passages import Facts
from kakuritu.state.code.stack import StackReader
from kakuritu.state.outside.caches import can_be_read, entries
from kakuritu.state.outside.outside import Outside
from kakuritu.state.scalars import is_flat
from kakuritu.state.values.attributes import contents
from kakuritu.state.values.classes import is_users
from kakuritu.state.values.kinds import Composite, Identity, identity
from kakuritu.state.values.known.code import CACHE
from kakuritu.state.values.large import LargeValues, is_large
from kakuritu.state.values.snapshot import Names, Snapshot, mutations
from kakuritu.state.values.table import kind_of

_RANGE, _LIST, _TUPLE = type(iter(range(0))), type(iter([0])), type(iter(()))
# In the library's own frames.
_BOOKKEEPING = frozenset({Run, World, Level, Call, Choice, Session, Outside})
_PRIVATE = ("kakuritu.control", "kakuritu.model", "kakuritu.inference", "kakuritu.state")
_FLAT = frozenset({list, tuple, set, frozenset})
_SCALARS = frozenset({int, bool, str, float, type(None)})
_TUPLES = frozenset({tuple})
_SETS = (set, frozenset)
_LARGE = 128
_EAGER_READS = 64  # After these, a look at more than the watch's near objects is seldom due.
_ITEMS_PER_CHOICE = 20  # Outside data that can be compared in the time of one replayed choice.
_RUN_COST = 64  # Of a run besides its choices, in replayed choices.
_NOTHING_READ: Any = (), None
_TRUE, _FALSE, _CELL, _OTHER = object(), object(), object(), object()


class _ObjectError(UnreadableError):
    cure = "take what the model needs from it beforehand, and pass that as plain data"


class States:
    """Raises UnreadableError for *cannot tell*, and ReadAgain if earlier states no longer hold."""

    def __init__(self, origin: ModelOrigin, layout: Layout) -> None:
        self.origin = origin
        self.level: Level = origin.level
        self.outside: Outside = self.level.session.outside
        facts = Facts(self._is_constant, lambda: self.outside.may_use_partial, self._resolver)
        self.reader = StackReader(layout, BOTTOM, self._meet, facts)
        self._charged = 0
        self._token = object()
        self.reads = 0
        self._has_views, self._streams = False, (sys.stdout, sys.stderr)
        self.has_calls = (
            False  # If so, an exception's traceback counts only if the model reads one.
        )
        self._questions: dict[Hashable, int] = {}
        self._large = LargeValues(self.outside.fixed, self._name_in_large)
        self._alive: dict[int, Any] = {}  # What the keys name by identity.
        # Has this run held something in an order that Python leaves arbitrary, such as a set?
        self.has_arbitrary_order = False
        self._run: ModelRun
        self._frames: tuple[FrameType | None, FrameType | None] = None, None  # The first and last.
        self._last: tuple[list[Any], Snapshot | None] = [], None  # What the last key was made of.
        self._named: dict[int, tuple[int, Any]] = {}  # What `_name` has numbered, in this state...
        self._later: list[Any] = []  # ...and what is in those.
        self.level.session.trust.rely()
        self._changes = len(self.outside.changing)
        # To nested inference, the enclosing model's objects are outside state too.
        self._enclosing = self.level.read_enclosing()
        self._shared = {key for snapshot in self._enclosing for key in snapshot.numbers}

    def execute(self, run: ModelRun, is_hearing: bool = True) -> Any:
        """Make a run whose states are to be read. See `Listener.during`."""
        listener = self.reader.listener
        run.handler, self.has_arbitrary_order = listener.without_hook(run.handler), False
        reads, self.reader.seeing.has_kept_more = self.reads, False
        try:
            value = listener.during(run.execute, is_hearing)
        finally:
            self._large.forget_run()
        if self.reads != reads:  # Or no key rests on the outside's being unchanged.
            self.level.session.trust.look_at_data(_ITEMS_PER_CHOICE * (len(run.log) + _RUN_COST))
        return value

    def let_go(self) -> None:
        """Forget what has been read, or it would outlive the model's own references to it."""
        self._frames, self._last = (None, None), _NOTHING_READ
        if self._named or self.reader.splits:
            self._named, self.reader.splits = {}, []
        self.reader.seeing.let_go()

    def kept_bytes(self) -> int:
        """Give the bytes of the large values that it has stored since it was last asked."""
        before, self._charged = self._charged, self._large.bytes
        return self._charged - before

    def _is_constant(self, thing: Any) -> bool:
        return id(thing) in self.outside.fixed or id(thing) in self._shared

    def _resolver(self, frame: FrameType) -> Callable[[str], Any] | None:
        """Make what looks up a frame's global names, if its values can be cut down to views."""
        outside, names, builtins = self.outside, frame.f_globals, frame.f_builtins
        if self._is_view_unsafe() or frame.f_code.co_filename.startswith(LIBRARY):
            return None
        self._has_views = True
        return lambda name: (
            None if name in outside.assigned else names.get(name, builtins.get(name))
        )

    def _is_view_unsafe(self) -> bool:
        return self.outside.hides_uses or self.outside.has_finalizers or self.outside.reads_frames

    def _meet(self, frame: FrameType) -> bool:
        """Watch a frame's globals, and say whether other code may read its variables."""
        if frame.f_code is Run.host.__code__:
            raise UnreadableError(
                "a bucket, a fold or nested inference that draws for this level, by calling a memo "
                "or as a sampler with no seed,"
            )
        is_ours = frame.f_code.co_filename.startswith(LIBRARY)
        found = None if is_ours else globals_in(frame.f_code, frame.f_globals)
        if found is None:
            return False
        outside, names = self.outside, frame.f_code.co_names
        outside.add(found)
        # In pandas, `frame.query("x < @cut")` reads the caller's variable `cut`.
        is_quoted = "query" in names and outside.has_text("@")
        return is_quoted or outside.reads_frames

    def may_split(self) -> bool:
        """Say whether a call can neither see its callers' variables nor outlast its own end."""
        outside = self.outside
        return self.reader.listener.is_hearing and not (
            outside.reads_frames or outside.has_finalizers or outside.read_lists
        )

    def read(
        self,
        frame: FrameType | None,
        until: FrameType | None = None,
        functions: Container[int] = (),
        most: int = 0,
        skip: int = 0,
    ) -> list[Any]:
        """List what the frames hold, from the one that asks. See `StackReader.read`."""
        outside = self.outside
        self.reads += 1
        is_due = self.reads < _EAGER_READS or not self.reads & 15 or (functions and outside.caches)
        if is_due or ((near := outside.watch.near).by_id and near.changed()):
            self.level.session.trust.rely()
        if len(outside.changing) != self._changes or (self._shared and self._enclosing_changed()):
            self._changes = len(outside.changing)
            raise ReadAgain
        if isinstance(sys.exception(), GeneratorExit):  # Its callers may have freed their operands.
            raise UnreadableError("a generator that is being closed")
        self._frames = frame, until
        values = self.reader.read(frame, until, functions, most, None, skip) if frame else []
        # This reading may have met new code, which makes the views that are in use unsafe.
        if self._has_views and self._is_view_unsafe():
            self._has_views = False
            self.reader.forget_places()
            raise ReadAgain
        if outside.unreadable:
            thing = outside.unreadable[0]
            raise _ObjectError(f"`{outside.label(thing)}`, of type `{type(thing).__name__}`,")
        return values

    def key(
        self,
        run: ModelRun,
        values: list[Any],
        cells: list[Any],
        choice: Choice | None,
        has_world: bool = True,
    ) -> tuple[Hashable, ...]:
        """Give the key of values that have just been read, and of cells that are only written."""
        outside = self.outside
        key: list[Any] = []
        if choice is not None:
            owner, number = choice.number
            key.append(number if owner is self._token else self._number(choice))
        rest: list[Any] = []
        inlined: list[Any] = []  # Mutable, so it matters which of them are one object.
        fixed = outside.fixed
        # The commonest values go straight into the key, which saves taking a snapshot of them.
        for value in values:
            if (kind := type(value)) is int:
                key.append(value)
                continue
            if kind is CellType and id(value) not in fixed and contents(value) is not value:
                key.append(_CELL)
                inlined.append(value)
                kind = type(value := value.cell_contents)
            if kind is int or kind is str or value is None:
                key.append(value)
            elif kind is bool:
                key.append(_TRUE if value else _FALSE)
            elif kind is _RANGE:
                key.append(value.__reduce__()[1:])
                inlined.append(value)
            elif id(value) in fixed:
                key.append((id(value),))
            elif kind in _FLAT and _is_small_and_plain(value):
                key += kind, dumps(tuple(value), 2)
                if kind is not tuple:
                    inlined.append(value)
                    self.has_arbitrary_order |= kind in _SETS
            else:
                key.append(self._token_of(value, rest, inlined))
        if has_world:
            self._add_world(run, key, rest)
        if cells:
            inlined += cells
            key += [id(cell) if id(cell) in fixed else None for cell in cells]
        self._last = inlined, None
        if rest:
            key += self._snapshot(run, rest, inlined)
        if len(inlined) > 1 and len(set(map(id, inlined))) < len(inlined):
            ids = list(map(id, inlined))
            key += map(ids.index, ids)
        return tuple(key)

    def _add_world(self, run: ModelRun, key: list[Any], rest: list[Any]) -> None:
        """Add what any frame can reach, to the key or to the values that are still to be read."""
        outside, world, error, context = self.outside, run.world, sys.exception(), copy_context()
        if outside.changing or (world is not None and world.memos):
            rest += self._beyond_frames(world)
        if outside.read_lists:  # One that seems a cache may be a log, which each run adds to.
            key += map(len, outside.read_lists)
        if outside.has_finalizers:
            unneeded = self.reader.unneeded(self._frames[0])
            rest += [each for each in unneeded if _has_finalizer(each, outside.fixed)]
        if error is not None or context != self.origin.context:
            rest += "context", error, *(x for pair in context.items() for x in pair)
        if self.has_calls and (sys.stdout, sys.stderr) != self._streams:
            rest += sys.stdout, sys.stderr  # A call can print to what its caller holds.
        if self._enclosing and not self._shared:
            rest += [snapshot.value for snapshot in self._enclosing]

    def objects(self) -> list[Any]:
        """List the objects in the last key that code could tell from equal ones."""
        inlined, snapshot = self._last
        if snapshot is None:
            return inlined
        named = (thing for _, thing in self._named.values())
        return [*inlined, *snapshot.objects, *named, *self._large.objects()]

    def _number(self, choice: Choice) -> int:
        weights = choice.weights
        shape = len(weights) if type(weights) is Equal else (*weights, *map(type, weights))
        asked: Hashable = is_decision(choice) and choice.key
        if choice.is_plain and choice.name == "choice":  # No frame holds its values.
            asked = Snapshot(choice.values, {}).fingerprint
        found = choice.name, shape, choice.answers, choice.unexplored, asked
        number = self._questions.setdefault(found, len(self._questions))
        choice.number = self._token, number
        return number

    def _token_of(self, value: Any, rest: list[Any], inlined: list[Any]) -> Hashable:
        cls: Any = type(value)
        if cls is float:
            return _OTHER, value.hex()
        if cls is _LIST or cls is _TUPLE:
            _, (items,), *index = value.__reduce__()
            if self._is_constant(items):
                inlined.append(value)
                return _LIST, id(items), *index
        elif cls in _BOOKKEEPING:
            return _OTHER, cls
        elif cls is GeneratorType and value.gi_running:
            return self._running(value)
        elif (kind := kind_of(cls)).token and callable(value) and (token := kind.token(value)):
            return _OTHER, kind.name, token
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
            found += [identity(memo), *self._in_order(tables[memo])] if tables[memo] else []
        return found

    def _snapshot(self, run: ModelRun, values: list[Any], aliases: list[Any]) -> list[Hashable]:
        self._run, self._named, self._later = run, {}, []
        self._large.begin_state()
        try:
            snapshot = Snapshot(tuple(values), self.outside.fixed, self._name)
            while self._later:
                later, self._later = self._later, []
                snapshot.add(later)
        finally:
            del self._run
        if snapshot.unreadable is not None:
            raise _ObjectError(f"an object of type `{type(snapshot.unreadable).__name__}`")
        self._last = aliases, snapshot
        for each in snapshot.by_identity:
            self._alive[id(each)] = each
        numbers, fixed = snapshot.numbers, self.outside.fixed
        found = [*snapshot.tokens, *(fixed.get(id(x)) or numbers.get(id(x)) for x in aliases)]
        return found + self._large.sharing(snapshot, aliases)

    def _name(self, thing: Any) -> Any:
        """Give the token of an object that a snapshot is not to look into, or None."""
        cls = type(thing)
        if (found := self._name_plainly(thing)) is not None:
            return found
        if cls is GeneratorType and thing.gi_running:
            return self._running(thing)
        if cls is CACHE and can_be_read():
            return self._numbered(
                thing, lambda: (*kind_of(cls).parts(thing), *entries(thing).items())
            )
        if issubclass(cls, BaseException):
            lines = _raised_at(thing) if self.outside.reads_tracebacks or not self.has_calls else ()
            return self._numbered(thing, lambda: (*kind_of(cls).parts(thing), *lines))
        if not str(cls.__module__).startswith(_PRIVATE):
            return self._large.name(thing) if is_large(thing) else None
        if cls is Results:
            return self._numbered(thing, lambda: self._in_order(thing))
        if cls in _BOOKKEEPING:
            return "ours", cls.__name__
        if issubclass(type(thing), Owned) and thing._owner is self._run:
            return self._numbered(thing, lambda: [*thing._state(), thing._table])
        if issubclass(type(thing), Owned) and thing._owner is not None:
            return self._by_identity(thing)  # An outer world's, which gives every run the same.
        is_value = cls.__module__.endswith("equality") or kind_of(cls).token
        if is_value or issubclass(type(thing), Composite):
            return None
        if cls.__module__.startswith("kakuritu.state"):
            return self.outside.name_globals(thing)
        raise UnreadableError(f"the library's {cls.__name__}")

    def _name_plainly(self, thing: Any) -> Identity | None:
        """Name what an enclosing model has made, and the large results of `once`."""
        self.has_arbitrary_order |= issubclass(type(thing), _SETS)
        key, world = id(thing), self._run.world
        is_shared = key in self._shared or (world and world.from_once and key in world.from_once)
        return self._by_identity(thing) if is_shared else None

    def _name_in_large(self, thing: Any) -> Hashable:
        """Name a part of a large value, which must hold nothing that is read with the stack."""
        cls = type(thing)
        is_ours = str(cls.__module__).startswith(_PRIVATE) and not kind_of(cls).token
        if str(cls.__module__).startswith("kakuritu.state"):
            return self.outside.name_globals(thing)
        if is_ours or cls is GeneratorType or cls is CACHE or issubclass(cls, BaseException):
            raise UnreadableError(cls.__name__)
        return self._name_plainly(thing)

    def _by_identity(self, thing: Any) -> Identity:
        self._alive[id(thing)] = thing
        return identity(thing)

    def _in_order(self, table: dict[Any, Any]) -> list[Any]:
        """List a memo's arguments and results. No code can tell in which order they were found."""
        self.has_arbitrary_order |= not all(map(is_flat, table))  # Their hashes may be addresses.
        return [x for key in sorted(table, key=hash) for x in (key, table[key])]

    def _numbered(self, thing: Any, parts: Any) -> Hashable:
        if id(thing) not in self._named:
            self._named[id(thing)] = len(self._named), thing
            self._later.append(tuple(parts()))
        return "numbered", self._named[id(thing)][0]

    def _running(self, generator: Any) -> tuple[str, int]:
        """Name a generator that is on the stack, by how many others are running above it."""
        (frame, until), count = self._frames, 0
        while frame is not None and frame is not until and frame.f_code is not BOTTOM:
            if frame is generator.gi_frame:
                return "running", count
            count += bool(frame.f_code.co_flags & inspect.CO_GENERATOR)
            frame = frame.f_back
        if frame is None or frame is until:
            raise UnreadableError("a caller's generator")
        return "running outside", id(generator)


def is_plain(value: Any) -> bool:
    """Say whether a value cannot change, and goes straight into a key."""
    return type(value) in _SCALARS or (type(value) is tuple and _is_small_and_plain(value))


def _is_small_and_plain(items: Any) -> bool:
    """Say whether these are a few scalars, or a few tuples of them, as moves and cells are."""
    if len(items) > _LARGE:
        return False
    kinds = set(map(type, items))
    if kinds == _TUPLES and sum(map(len, items)) <= _LARGE:
        kinds = set(map(type, chain.from_iterable(items)))
    return kinds <= _SCALARS


def _has_finalizer(value: Any, fixed: Names) -> bool:
    """Say whether the model could notice when this value is let go of."""

    def name(thing: Any) -> Hashable:
        is_ours = str(type(thing).__module__).startswith(_PRIVATE)
        return "ours" if is_ours and not isinstance(thing, Composite) else None

    for thing in Snapshot(value, fixed, name).objects:
        cls = type(thing)
        if cls is GeneratorType:
            if thing.gi_suspended and has_try_or_with(thing.gi_code):
                return True
        elif is_users(cls) and (hasattr(cls, "__del__") or getweakrefcount(thing)):
            return True
    return False


def _raised_at(error: BaseException) -> list[Any]:
    """List the user's lines in an exception's traceback."""
    entries = ((frame.f_code, line) for frame, line in walk_tb(error.__traceback__))
    return [entry for entry in entries if not entry[0].co_filename.startswith(LIBRARY)]
