"""`bucket`: merging equal intermediate results, by nested inference (§2.3)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, ParamSpec, TypeVar

from kakuritu.errors import brief
from kakuritu.inference.exact.calls.policy import requested
from kakuritu.inference.exact.tabulation import Given, Tabulation
from kakuritu.model.dist import dist
from kakuritu.model.level import ModelRun, require_model
from kakuritu.model.owner import call_key
from kakuritu.model.records import recorded
from kakuritu.model.restarts import Plain
from kakuritu.model.scope import Scope
from kakuritu.model.session import Session
from kakuritu.model.solved import Solved, SolvedFunction
from kakuritu.model.world import call_plainly, world_of
from kakuritu.state.scalars import is_flat
from kakuritu.state.values.copies import compares_by_value
from kakuritu.state.values.kinds import Tag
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

    def __reduce__(self) -> tuple[Any, ...]:
        if self.needs_same_state or self.from_memos:
            raise TypeError("This table refers to objects of its own process.")
        return _Entry, tuple(self)


@dataclass
class _Recursion:
    """What a session knows of the buckets of one piece of code."""

    code: Any  # Keeps its id its own.
    is_endless: bool = False
    tabulated: set[int] = field(default_factory=set)  # Replays must go on using their tables.


def _recursions(_: Session) -> dict[int, _Recursion]:
    return {}


class _Bucket(SolvedFunction[_Entry]):
    def _recursion(self, run: ModelRun) -> _Recursion:
        code = getattr(self._f, "__code__", None) or type(self._f)
        known = run.origin.level.session.own(_recursions)
        return known.get(id(code)) or known.setdefault(id(code), _Recursion(code))

    def draw(self, run: ModelRun, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Give what the call would: a draw from its table, or else the result of calling it."""
        if not run.origin.level.abilities.tabulates:
            return self._call(run, args, kwargs)
        solved = self.solved(run)
        plain_key = solved.plain_key(run, self._f, args, kwargs)
        if entry := solved.plain.get(plain_key):
            if entry.table is not None:
                return dist(entry.table)
            return call_plainly(run, self._f, args)
        given, key, entry = self._find(run, solved, args, kwargs)
        if entry.table is None and given.is_outdated():
            return self.draw(run, args, kwargs)
        if not entry.needs_same_state:
            solved.note_plain(plain_key, key, given.function)
        if entry.table is None:
            return self._call(run, args, kwargs)
        return given.release(dist(entry.table)) if entry.needs_same_state else dist(entry.table)

    def _call(self, run: ModelRun, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Call the function as it is. The graph of states can still solve the call once."""
        run.origin.level.session.own(requested).add(id(getattr(self._f, "__code__", None)))
        return call_plainly(run, functools.partial(self._f, **kwargs) if kwargs else self._f, args)

    def _find(
        self, run: ModelRun, solved: Solved[_Entry], args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> tuple[Given, Hashable, _Entry]:
        """Find a call's entry: that of equal arguments if it will do, or else of the same state."""
        function = solved.view
        assert function is not None
        call = functools.partial(self._f, *args, **kwargs)
        # Arguments that cannot change need no snapshot. An outside one goes by its identity.
        names = run.origin.level.session.outside.fixed
        plain = args if is_flat(args) else tuple(_plain(x, names) for x in args)
        is_plain = not kwargs and (plain is args or all(x is not _OTHER for x in plain))
        given = Given(run, self._f, function, None if is_plain else (args, kwargs))
        state = given.arguments
        ways: list[Hashable] = [] if state is None else [state.fingerprint]
        if state is None or all(map(compares_by_value, state.objects)):
            ways.insert(0, call_key(self, self._f, plain if is_plain else args, kwargs))
        keys = [(self, function.fingerprint, arguments) for arguments in ways]

        def find(key: Hashable, *others: Hashable) -> _Entry:
            entry = solved.get(run, key)
            if entry is not None and _reuse(run, entry):
                return find(*others) if others and entry.needs_same_state else entry
            compute = functools.partial(self._compute, run, given, keys[0], call)
            return solved.solve(run, key, functools.partial(find, *others) if others else compute)

        return given, keys[0], find(*keys)

    def _compute(self, run: ModelRun, given: Given, key: tuple[Any, ...], call: Any) -> _Entry:
        level = run.origin.level
        recursion, outer = self._recursion(run), level.stand_in
        chain = outer.chain if isinstance(outer, _BucketTabulation) else _Chain(run)
        is_uncertain = outer is not None and run.position > 0
        if hash(key[2]) not in recursion.tabulated and chain.is_too_deep(is_uncertain):
            recursion.is_endless = True
        if key in chain.under_way or (
            recursion.is_endless and hash(key[2]) not in recursion.tabulated
        ):
            recursion.is_endless = True
            if outer is not None:
                run.abandon(Plain(outer))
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
        elif recursion.is_endless and outer is not None:
            run.abandon(Plain(outer))
        return entry

    def _tabulate(self, run: ModelRun, given: Given, chain: _Chain, call: Any, _: object) -> _Entry:
        tabulation = _BucketTabulation(run, Scope(self._f), given)
        tabulation.chain = chain
        with tabulation.unless_plain():
            table = tabulation.table(call)
            tabulation.finish()
            if tabulation.from_memos:
                world_of(run).changes += 1  # It names this run's objects, so it is not recorded.
            return _Entry(table, tabulation.has_saved, tuple(tabulation.from_memos))
        return _Entry(None)


class _Chain:
    """The calls of buckets that are being tabulated, one inside another."""

    def __init__(self, run: ModelRun) -> None:
        self.level = run.origin.level
        self.under_way: set[Hashable] = set()
        self.uncertain = 0

    def is_too_deep(self, is_uncertain: bool) -> bool:
        """An enumeration needs every table. A sampler or a search would seldom go this deep."""
        return (
            is_uncertain
            and self.level.abilities.stops_early
            and self.uncertain >= _MAX_UNCERTAIN_DEPTH
        )


class _BucketTabulation(Tabulation):
    chain: _Chain


def _reuse(run: ModelRun, entry: _Entry) -> bool:
    """Say whether the results of memos that an entry rests on are unchanged, and pass them on."""
    if any(mutations(snapshot.changed()) for _, snapshot in entry.from_memos):
        return False
    stand_in = run.origin.level.stand_in
    for depth, snapshot in entry.from_memos if isinstance(stand_in, Tabulation) else ():
        stand_in.lend(depth, snapshot)  # type: ignore[union-attr]
    return True
