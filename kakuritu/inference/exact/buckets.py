"""`bucket`: merging equal intermediate results, by nested inference (§2.3)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from operator import length_hint
from time import monotonic
from typing import Any, NamedTuple, ParamSpec, TypeVar

from kakuritu.control.run import Run
from kakuritu.errors import LimitError, brief
from kakuritu.inference.exact.tabulation import Given, Plain, Tabulation
from kakuritu.model.dist import dist
from kakuritu.model.level import Level, current_model, level_of, require_model
from kakuritu.model.owner import Arguments, call_key
from kakuritu.model.records import recorded
from kakuritu.model.scope import Scope
from kakuritu.model.world import Call, call_plainly, tables_at, world_of
from kakuritu.state.scalars import is_flat
from kakuritu.state.values.copies import compares_by_value
from kakuritu.state.values.kinds import Composite, Parts, Tag
from kakuritu.state.values.patterns import add_plain
from kakuritu.state.values.snapshot import Names, Snapshot, mutations
from kakuritu.table.table import Table

P = ParamSpec("P")
T = TypeVar("T")

_MAX_UNCERTAIN_DEPTH = 300  # Of a recursion that goes on after choices, and so may never end.


def bucket(f: Callable[P, T]) -> Callable[P, T]:
    """The same stochastic function, with its outcomes for each argument list found once and merged.

    Each call is still an independent draw. Made outside the model, a bucket shares its tables among
    all the worlds. Where `f` cannot be enumerated, or mutates what it is given, it is just called.

    >>> @bucket
    ... def heads(n):
    ...     return 0 if n == 0 else heads(n - 1) + flip()
    >>> round(exact_reify(lambda: heads(100)).prob(50), 4)
    0.0796
    """
    if not callable(f):
        raise TypeError(f"bucket() takes a function, not {brief(f)}. Write bucket(f)(x).")

    tables = _Bucket(f)

    @functools.wraps(f, updated=())
    def bucketed(*args: Any, **kwargs: Any) -> Any:
        return tables.draw(require_model("bucket"), args, kwargs)

    return bucketed


_OTHER = object()


def _plain(value: Any, names: Names) -> Any:
    if is_flat(value):
        return value
    return (Tag.IDENTITY, id(value)) if id(value) in names else _OTHER


class _Entry(NamedTuple):
    table: Table[Any] | None  # None if the function has to be called as it is.
    needs_same_state: bool = False  # Arguments that are merely equal will not do.
    from_memos: tuple[tuple[int, Snapshot], ...] = ()
    touched: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        if self.needs_same_state or self.from_memos:
            raise TypeError("This table refers to objects of its own process.")
        return _Entry, tuple(self)


@dataclass
class _Store:
    """By what the function can see, and its arguments: an entry, or the depth of its world."""

    function: Snapshot | None = None
    entries: dict[Hashable, _Entry | int] = field(default_factory=dict)
    plain: dict[Hashable, Table[Any]] = field(default_factory=dict)  # A shortcut, by `add_plain`.


@dataclass
class _Recursion:
    """What a session knows of the buckets of one piece of code."""

    code: Any  # Keeps its id its own.
    is_endless: bool = False
    tabulated: set[int] = field(default_factory=set)  # Replays must go on using their tables.


class _Bucket(Composite):
    _arguments: Arguments | None = None

    def __init__(self, f: Callable[..., Any]) -> None:
        self._f = f
        self._code: Any = getattr(f, "__code__", None) or type(f)
        # One that a model has made is made again by each replay, so it keeps its own.
        self._store = _Store() if current_model() else None

    def _parts(self) -> Parts:
        return (self._f,)

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (_Bucket,), {"_f": self._f, "_code": self._code, "_store": None}

    def draw(self, run: Run, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        level: Level = run.origin.level
        stores = level.session.stores
        recursion: _Recursion | None = stores.get(id(self._code))
        if recursion is None:
            stores[id(self._code)] = _Recursion(self._code)
        elif recursion.is_endless and level.stand_in is None and not kwargs:
            key = call_key(self, self._f, args, kwargs)
            if (key is args or is_flat(args)) and hash(key) not in recursion.tabulated:
                return call_plainly(run, self._f, args)  # As `_compute` would decide, but sooner.
        store: _Store = self._store or stores.get(self) or stores.setdefault(self, _Store())
        before = store.function
        # A replay need not look: it asks what it asked before, or is at fault.
        is_replay = before is not None and length_hint(run.script) and not before.readings
        if not (is_replay and before and before.value[1] is level.session.outside.version):
            store.function = level.session.read(self._f, before)
            if store.function is not before:
                store.plain = {}
        tokens: list[Hashable] = []
        is_plain = not kwargs and add_plain(tokens, args, level.session.outside.fixed)
        if is_plain and (table := store.plain.get(tuple(tokens))) is not None:
            return dist(table)
        given, entry = self._find(run, store, args, kwargs)
        if entry.table is None:
            if given.is_outdated():
                return self.draw(run, args, kwargs)
            return call_plainly(run, functools.partial(self._f, *args, **kwargs), ())
        if entry.needs_same_state:
            return given.release(dist(entry.table))
        if is_plain and not entry.touched:
            store.plain[tuple(tokens)] = entry.table
        return dist(entry.table)

    def _find(
        self, run: Run, store: _Store, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> tuple[Given, _Entry]:
        function = store.function
        assert function is not None
        call, entry = functools.partial(self._f, *args, **kwargs), None
        # Arguments that cannot change need no snapshot. An outside one goes by its identity.
        names = level_of(run).session.outside.fixed
        plain = args if is_flat(args) else tuple(_plain(x, names) for x in args)
        is_plain = not kwargs and (plain is args or all(x is not _OTHER for x in plain))
        given = Given(run, self._f, function, None if is_plain else (args, kwargs))
        state = given.arguments
        if state is None or all(map(compares_by_value, state.objects)):
            key = call_key(self, self._f, plain if is_plain else args, kwargs)
            entry = self._entry(run, store, given, key, call, is_state=state is None)
        if entry is None or (state is not None and entry.needs_same_state):
            assert state is not None
            entry = self._entry(run, store, given, state.fingerprint, call, is_state=True)
        return given, entry

    def _entry(
        self, run: Run, store: _Store, given: Given, arguments: Hashable, call: Any, is_state: bool
    ) -> _Entry:
        key = self, given.function.fingerprint, arguments
        found = store.entries.get(key)
        if type(found) is int:
            found = tables_at(run, found).get(key)
        if isinstance(found, _Entry) and _reuse(run, found):
            return found
        with Call(run, level_of(run).session) as effects:
            entry = self._compute(run, given, key, call)
        if effects.touched:
            depth = store.entries[key] = effects.touched.bit_length() - 1
            entries = tables_at(run, depth)
            entry = entry._replace(touched=effects.touched)
        else:
            entries = store.entries
        entries[key] = entry
        if entry.needs_same_state and not is_state and given.arguments is not None:
            exact = self, given.function.fingerprint, given.arguments.fingerprint
            entries[exact] = entry
            store.entries[exact] = store.entries[key]
        return entry

    def _compute(self, run: Run, given: Given, key: tuple[Any, ...], call: Any) -> _Entry:
        level = level_of(run)
        stores, outer = level.session.stores, level.stand_in
        recursion: _Recursion = stores[id(self._code)]
        chain = outer.chain if isinstance(outer, _BucketTabulation) else _Chain(run)
        is_uncertain = outer is not None and run.position > 0
        if hash(key[2]) not in recursion.tabulated and chain.is_too_deep(is_uncertain):
            recursion.is_endless = True
        if key in chain.under_way or (
            recursion.is_endless and hash(key[2]) not in recursion.tabulated
        ):
            recursion.is_endless = True
            if outer is not None:
                run.abandon(Plain())
            return _Entry(None)
        if not given.can_be_tabulated():
            return _Entry(None)
        chain.under_way.add(key)
        chain.uncertain += is_uncertain
        try:
            work = functools.partial(self._tabulate, run, given, chain, call)
            identifiers = tuple(snapshot.fingerprint for snapshot in given.snapshots())
            entry = recorded(run, (*identifiers, None if given.arguments else call.args), work)
        finally:
            chain.under_way.discard(key)
            chain.uncertain -= is_uncertain
        if entry.table is not None:
            recursion.tabulated.add(hash(key[2]))
            level.session.tables += 1
        elif recursion.is_endless and outer is not None:
            run.abandon(Plain())
        return entry

    def _tabulate(self, run: Run, given: Given, chain: _Chain, call: Any, _: object) -> _Entry:
        tabulation = _BucketTabulation(run, Scope(self._f), given)
        tabulation.chain = chain
        try:
            table = tabulation.table(call)
            tabulation.finish()
        except LimitError:
            return _Entry(None)
        if tabulation.from_memos:
            world_of(run).changes += 1  # It names this run's objects, so it is not recorded.
        return _Entry(table, tabulation.has_saved, tuple(tabulation.from_memos))


class _Chain:
    """The calls of buckets that are being tabulated, one inside another."""

    def __init__(self, run: Run) -> None:
        self.level = level_of(run)
        self.under_way: set[Hashable] = set()
        self.uncertain = 0

    def is_too_deep(self, is_uncertain: bool) -> bool:
        """An enumeration needs every table. A sampler or a search would seldom go this deep."""
        if not (is_uncertain and self.level.abilities.stops_early):
            return False
        deadline = self.level.session.deadline
        return self.uncertain >= _MAX_UNCERTAIN_DEPTH or bool(deadline and monotonic() > deadline)


class _BucketTabulation(Tabulation):
    chain: _Chain


def _reuse(run: Run, entry: _Entry) -> bool:
    if entry.touched:
        if any(mutations(snapshot.changed()) for _, snapshot in entry.from_memos):
            return False
        level = level_of(run)
        level.session.touched |= entry.touched
        for depth, snapshot in entry.from_memos:
            if isinstance(level.stand_in, Tabulation):
                level.stand_in.lend(depth, snapshot)
    return True
