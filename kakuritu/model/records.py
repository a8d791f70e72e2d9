"""Results that go in the log, so that the branches below need not compute them again.

A record cannot be found by counting calls, because a replay may skip one that `functools.cache` has
kept, or make one that it has evicted. It is found by its point in the tree, its call site, and the
fingerprint of what the call was given. What all the runs share goes into that by its identity.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import length_hint
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

from kakuritu.control.frames import call_site
from kakuritu.control.run import Unwind
from kakuritu.model.caches import warn_if_cached
from kakuritu.model.dist import remember
from kakuritu.model.level import ModelRun
from kakuritu.model.session import Session
from kakuritu.model.world import Call, world_of
from kakuritu.state.code.names import Globals, globals_of
from kakuritu.state.code.usage import usage_of
from kakuritu.state.outside.readers import Readers
from kakuritu.state.values.attributes import contents
from kakuritu.state.values.kinds import identity
from kakuritu.state.values.known.code import CACHE
from kakuritu.state.values.plain import PlainCall, read_plain
from kakuritu.state.values.readings import Reading
from kakuritu.state.values.snapshot import Fingerprint, Namer, Snapshot, mutations
from kakuritu.state.values.table import is_librarys
from kakuritu.table.table import Table

T = TypeVar("T")

_CANDIDATES = 64  # How far a replay looks for its record, past calls that it has skipped.
_SPARE = 8  # Records that replays may add at one site, beyond the calls that one run makes.
_MAX_KEPT = 10_000


@dataclass(eq=False, slots=True)
class Record:
    fingerprint: Fingerprint
    result: Any
    touched: int = 0
    is_once: bool = False
    # Objects that the call changed, or that its result refers to. No other run's will do for them.
    required: dict[int, Any] | None = None
    filled: Any = ()  # The results that it left in memos: which memo, the key, and the value.
    watch: Snapshot | None = None  # Tells if a branch has mutated the result.
    given: Any = None  # Keeps alive what the fingerprint names by identity.
    is_large: bool = False  # Too much so to read as part of each state.

    def __reduce__(self) -> tuple[Any, ...]:
        return Record, (self.fingerprint, self.result, self.touched, self.is_once)


class Changed(NamedTuple):
    """What nested inference has changed of the enclosing model's objects."""

    name: str  # Of one that it can read.
    before: list[Reading] | None  # Of all that it was given, if all of that is known.


def _passed(_: Session) -> dict[int, int]:
    """Keep what the nested calls under way were given: by id, from which depth."""
    return {}


def _functions(_: Session) -> dict[Hashable, Any]:
    """Keep what is known of the code of nested models, by its id."""
    return {}


def read_given(
    run: ModelRun, given: Any, required: dict[int, Any] | None = None, namer: Namer = lambda _: None
) -> Snapshot:
    if run.origin.level is None:
        return Snapshot(given, {}, lambda x: identity(x) if type(x) is Globals else namer(x))
    session, world, depth = run.origin.level.session, world_of(run), run.origin.depth
    outside, passed = session.outside, session.own(_passed)
    outside.read_all()

    def name(thing: Any) -> Hashable:
        key = id(thing)
        if passed.get(key, depth) < depth or (required is not None and key in required):
            return identity(thing)
        if type(thing) is Globals:
            outside.add(thing)
            return identity(thing)
        return namer(thing)

    if (
        required is None
        and _only_reads(session, given[0])
        and (plain := read_plain(given, outside.names, name))
    ):
        return plain
    if world.pieces is None:
        world.pieces = {}
    return Snapshot(given, outside.names, name, world.pieces if required is None else {})


class Site:
    """One run's view of the records at one call site, at one point of the tree."""

    __slots__ = ("calls", "records", "unused")

    def __init__(self, records: list[Record]) -> None:
        self.records = records
        self.unused: deque[Record] | list[Record] = deque(records) if records else []
        self.calls = 0

    def take(self, run: ModelRun, given: Snapshot, most: int | None = _CANDIDATES) -> Record | None:
        for index, record in enumerate(islice(self.unused, most)):
            mine = (
                given if record.required is None else read_given(run, given.value, record.required)
            )
            if record.fingerprint.tokens == mine.tokens:
                del self.unused[index]
                return record
        return None

    def has_room(self) -> bool:
        """If not, its records never match, and another would only take up memory."""
        return len(self.records) < self.calls + _SPARE


def site_of(run: ModelRun, line: Hashable) -> Site:
    """`line` leaves out the file, whose path may differ in another process."""
    world, point = run.world or world_of(run), run.point
    position = len(run.log) - length_hint(run.script)
    if point is None or point.position != position:
        origin, world.taken = run.origin, {}
        point = run.point = (point or origin.point).descend(run.log, position)
        if origin.kept is not None and len(origin.kept) < _MAX_KEPT:
            origin.kept.add(point)
    site: Site | None = world.taken.get(line)
    if site is None:
        site = world.taken[line] = Site(point.records.setdefault(line, []))
    site.calls += 1
    return site


def recorded(
    run: ModelRun,
    given: tuple[Any, ...],
    compute: Callable[[Callable[[], Any]], T],
) -> T:
    """The result of nested inference, which is a function of `given` and of the path so far.

    `compute` gets a function that says what it has `Changed` of that, if it could read the change.
    """
    if run.dead:
        raise Unwind
    if run.sealed is not None:
        return compute(str)
    session, f = run.origin.level.session, given[0]
    if type(f) is partial and not (f.keywords or vars(f)):  # Its parts may well be plain.
        given = f.func, "partial", f.args, *given[1:]
    snapshot = read_given(run, given)
    is_plain = type(snapshot) is PlainCall  # Its function then tells the site, which is quicker.
    site = site_of(run, -given[0].__code__.co_firstlineno if is_plain else call_site(1)[1])
    if site.unused and (record := site.take(run, snapshot)):
        if record.watch is None or not mutations(record.watch.changed()):
            _redo(run, record, snapshot)
            return record.result  # type: ignore[no-any-return]
        site.records[:] = [other for other in site.records if other is not record]
    world, passed, ids = world_of(run), session.own(_passed), []
    if not is_plain:
        depth = run.origin.depth
        ids = [*snapshot.numbers, *(id(piece.value) for piece in snapshot.inner)]
        ids = [key for key in ids if passed.setdefault(key, depth) == depth]
    around, world.filled = world.filled, []
    try:
        with Call(run, session) as call:
            result = compute(str if is_plain else partial(_changes, session, snapshot))
    finally:
        filled, world.filled = world.filled, around
        if around is not None:
            around += filled
        elif filled:
            world.changes += len(filled)
        for key in ids:
            passed.pop(key, None)
    if call.touched:
        warn_if_cached(session)
    # A call that has changed its world is run again by each replay, which then changes its own.
    if not call.changed and site.has_room() and snapshot.unreadable is None:
        record = _record(run, snapshot, result, filled)
        if record is not None:
            record.touched = call.touched
            site.records.append(record)
    return result


def _only_reads(session: Session, f: Any) -> bool:
    """Say whether this is a function that assigns to none of its cells. Watch its globals."""
    if type(f) is not FunctionType:
        return False
    functions = session.own(_functions)
    code, namespace, only_reads = functions.get(id(f.__code__), (None, None, False))
    if namespace is not f.__globals__:
        code = f.__code__
        session.outside.add(globals_of(f))
        only_reads = usage_of(code).assigned.isdisjoint(code.co_freevars)
        remember(functions, id(code), (code, f.__globals__, only_reads))
    return bool(only_reads)


def _changes(session: Session, given: Snapshot) -> Changed | None:
    if not (changes := given.readings and mutations(given.changed())):
        return None
    readers = Readers(given.value, given.numbers, session.outside.names)
    name = next((_label(c.thing, given) for c in changes if readers.can_see(c)), None)
    is_known = not (given.inner or any(is_librarys(x) or type(x) is CACHE for x in given.objects))
    return None if name is None else Changed(name, given.readings if is_known else None)


def _record(run: ModelRun, given: Snapshot, result: Any, filled: list[Any]) -> Record | None:
    record = Record(Fingerprint(given.tokens), result, given=given.named())
    required = {}
    if given.readings or given.inner:
        changes = given.changed() + [change for piece in given.inner for change in piece.glance()]
        required = {id(change.thing): change.thing for change in changes}
    if type(result) is Table and result._tally.outcomes:
        values = [outcome.value for outcome in result._tally.outcomes.values()]
        names = run.origin.level.session.outside.names

        def name(thing: Any) -> Hashable:
            if given.address(thing) is not None:
                required[id(thing)] = thing
            return identity(thing) if id(thing) in required or type(thing) is Globals else None

        Snapshot(values, names, name)
        if unique := result._unique():
            record.watch = Snapshot(unique, names, name)
            if record.watch.unreadable is not None:
                return None
            run.origin.level.is_exclusive |= bool(record.watch.readings)
    if filled:
        record.filled = [(m if m._owner is None else given.address(m), *x) for m, *x in filled]
        if any(place is None for place, *_ in record.filled):
            return None
    if required:
        exact = read_given(run, given.value, required)
        record.required, record.fingerprint = required, exact.fingerprint
        record.given = exact.named()
    return None if required and filled else record


def _redo(run: ModelRun, record: Record, given: Snapshot) -> None:
    """Leave the world as the call would have."""
    world = world_of(run)
    run.origin.level.session.touched |= record.touched
    for place, key, value in record.filled:
        memo = given.at(place) if type(place) is tuple else place
        memo._home()[1].setdefault(key, value)
        if world.filled is None:
            world.changes += 1
        else:
            world.filled.append((memo, key, value))


def _label(thing: Any, given: Snapshot) -> str:
    for f in (f for f in given.objects if type(f) is FunctionType):
        for name, cell in zip(f.__code__.co_freevars, f.__closure__ or (), strict=True):
            if cell is thing or contents(cell) is thing:
                return name
    return f"<{type(thing).__name__}>"
