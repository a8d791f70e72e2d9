"""`once`: a call whose result every branch below shares."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, ParamSpec, TypeVar

from kakuritu.control.frames import call_site, where
from kakuritu.control.run import Unwind, call_chain, current
from kakuritu.errors import KakurituError, brief
from kakuritu.model.level import ModelRun
from kakuritu.model.records import Record, read_given, site_of
from kakuritu.model.session import Session
from kakuritu.model.world import Call, world_of
from kakuritu.state.code.names import Globals, is_trusted
from kakuritu.state.scalars import is_flat
from kakuritu.state.values.copies import compares_by_value
from kakuritu.state.values.kinds import identity
from kakuritu.state.values.saved import Saved, UncopyableError
from kakuritu.state.values.snapshot import Snapshot, mutations
from kakuritu.state.values.table import kind_of

T = TypeVar("T")
P = ParamSpec("P")

_LARGE = 128
_SERVICES = frozenset({"random", "database", "stream", "logger", "bar"})


def once(f: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Call `f`, and let every branch below this point reuse the result.

    Use it for slow computation, I/O and database queries, which each replay would otherwise repeat.
    `f` must make no choice. The result is shared, not copied, so do not mutate it.

    >>> calls = []
    >>> table = exact_reify(lambda: (once(calls.append, "query"), flip(), flip()))
    >>> len(table), calls
    (4, ['query'])
    """
    if not callable(f):
        raise TypeError(
            f"once() takes a function, not {brief(f)}. Write once(f, x), not once(f(x))."
        )
    run = current()
    if run is None or run.sealed is not None:
        return f(*args, **kwargs)
    if run.dead:
        raise Unwind
    session = run.origin.level and run.origin.level.session
    # There is no slow road, since a second call may give another result. So calls whose arguments
    # cannot be read are told apart by all the lines that lead to them, and by their order.
    site, call = site_of(run, call_chain()), (f, args, tuple(kwargs.items()))
    given = read_given(run, call, None, _service)
    if record := site.take(run, given, most=None):
        return _reuse(run, session, record, given)  # type: ignore[no-any-return]
    with Call(run, session) if session else nullcontext() as effects:
        result = _call_sealed(run, session, lambda: f(*args, **kwargs))
    if site.has_room():
        site.records.append(_record(session, given, result, effects.touched if effects else 0))
        _note_large(run, site.records[-1])
    return result


class _Result:
    """`saved` is set if the value refers to objects of the first run's."""

    def __init__(self, value: Any, saved: Saved | None = None, changed: Any = ()) -> None:
        self.value, self.saved = value, saved
        self.changed = changed  # What the call mutated, of what it was given: place and object.

    def __reduce__(self) -> tuple[Any, ...]:
        return _Result, (self.value,)

    def __repr__(self) -> str:
        return repr(self.value)


def _record(session: Session | None, given: Snapshot, value: Any, touched: int) -> Record:
    changes = mutations(given.changed() + [c for piece in given.inner for c in piece.glance()])
    changed = [(given.address(c.thing), c.thing) for c in changes if not _is_iterator(c.thing)]
    result = _Result(value, None, changed)
    record = Record(given.fingerprint, result, touched, is_once=True, given=given)
    if session is not None and not is_flat(value):
        names = session.outside.names
        saved = Saved(value, names, given.address)
        result.saved = saved if saved.links and saved.can_be_copied(given.at) else None
        record.watch = Snapshot(value, names, lambda x: _name(x, saved))
        size = sum(each.kind.size(each.thing) for each in record.watch.readings)
        record.is_large = size > _LARGE and result.saved is None
    return record


def _note_large(run: ModelRun, record: Record) -> None:
    if record.is_large:
        world = world_of(run)
        world.from_once = {id(record.result.value), *(world.from_once or ())}


def _name(thing: Any, saved: Saved) -> Any:
    is_apart = id(thing) in saved.links or type(thing) is Globals
    return identity(thing) if is_apart else _service(thing)


def _service(thing: Any) -> str | None:
    """The name for a connection, a generator or the like, whose state is its library's affair."""
    cls = type(thing)
    kind = kind_of(cls)
    is_library = kind.name == "instance" and is_trusted(cls.__module__)
    if kind.name in _SERVICES or (is_library and not compares_by_value(thing)):
        return cls.__name__
    return None


def _is_iterator(thing: Any) -> bool:
    return hasattr(type(thing), "__next__")


def _call_sealed(run: ModelRun, session: Session | None, call: Callable[[], T]) -> T:
    line, position = call_site(), run.position

    def refuse() -> Exception:
        error = KakurituError(
            f"The function given to once() at {where(line)} made a choice or took in evidence, at "
            f"{where()}. Its result is shared by every branch, so it must not. Make the choice "
            "first and pass its value, give a sampler a seed, or use memo() to draw once per world."
        )
        run.abandon(error)

    run.sealed = refuse
    try:
        result = session.sources.allowing_draws(call) if session else call()
    finally:
        run.sealed = None
    if run.dead or run.position != position:
        refuse()
    if hasattr(result, "__next__") and not hasattr(result, "__enter__"):
        raise TypeError(
            f"once() at {where(line)} gave a {type(result).__name__}, which the first branch would "
            "use up. Return a list: for a query, call fetchall()."
        )
    return result


def _reuse(run: ModelRun, session: Session | None, record: Record, given: Snapshot) -> Any:
    result: _Result = record.result
    if session is None:
        return result.value
    session.touched |= record.touched
    _note_large(run, record)
    if any(given.at(place) is not thing for place, thing in result.changed):
        session.warn_once(
            "The function given to once() changed something that the model had made. Replays skip "
            "the call, so they miss the change. Have the function return what the model needs."
        )
    if record.watch is not None and mutations(record.watch.glance()):
        record.watch = None
        session.warn_once(
            "The result of once() has been mutated. Every branch shares it, so the table may be "
            "wrong. Copy it before changing it."
        )
    try:
        return result.saved.open(given.at) if result.saved else result.value
    except UncopyableError:
        raise KakurituError(
            f"The result of once() at {where()} refers to an object that the model made, and "
            "cannot be copied for the other branches. Return plain data, or leave once() out: "
            "nested inference does not need it."
        ) from None
