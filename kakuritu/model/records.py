"""Results that go in the log, so that the branches below need not compute them again.

A record cannot be found by counting calls, because a replay may skip one that `functools.cache` has
kept, or make one that it has evicted. It is found by its place in the tree, its call site, and a
likeness of what the call was given.
"""

from __future__ import annotations

import functools
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from operator import length_hint
from types import CellType, CodeType, FunctionType
from typing import Any, ParamSpec, TypeVar

from kakuritu.control.frames import call_site, where
from kakuritu.control.run import Run, Unwind, current
from kakuritu.control.sources import named_by
from kakuritu.errors import KakurituError
from kakuritu.table.likeness import Album, Comparison, Likeness, LooseComparison, watch
from kakuritu.table.outcomes import unique_parts
from kakuritu.table.table import Table

T = TypeVar("T")
P = ParamSpec("P")

_CANDIDATES = 64  # How far a replay looks for its record, past calls that it has skipped.
_SPARE = 8  # Records that replays may add at one site, beyond the calls that one run makes.
_MAX_KEPT = 10_000
_NOTHING = object()
_CACHE: Any = type(functools.cache(int))


@dataclass(eq=False, slots=True)
class Record:
    given: Any  # A likeness of the function and its arguments.
    result: Any
    is_once: bool
    is_worldly: bool  # It read what this world has decided, so a memo around it cannot be shared.
    album: Album | None = None  # Tells if a branch has mutated the result.
    uses: int = 0

    def use(self, run: Run) -> Any:
        self.uses += 1
        if self.is_worldly:
            (run.origin.root or run).reads += 1
        return self.result

    def __reduce__(self) -> tuple[Any, ...]:
        return Record, (self.given, self.result, self.is_once, self.is_worldly)


def _marks(run: Run) -> int:
    """This grows whenever the outermost world's memos are read or changed."""
    root = run.origin.root or run
    return root.reads + root.changes + root.made + root.position


class _Site:
    """One run's view of the records at one call site, at one point of the tree."""

    __slots__ = ("calls", "records", "unused")

    def __init__(self, records: list[Record]) -> None:
        self.records = records
        self.unused: deque[Record] | list[Record] = deque(records) if records else []
        self.calls = 0

    def take(self, given: Any, loose: bool = False) -> tuple[Record, Comparison] | None:
        for index, record in enumerate(islice(self.unused, None if loose else _CANDIDATES)):
            comparison = LooseComparison() if loose else Comparison()
            if comparison.match(record.given, given):
                del self.unused[index]
                return record, comparison
        return None


def _site(run: Run) -> _Site:
    shelf, position, first = run.shelf, run.position, run.taken
    if shelf is None or shelf.position != position:
        origin = run.origin
        shelf = run.shelf = (shelf or origin.shelf).descend(run.log, position)
        run.taken = {First: first if type(first) is Record else None}
        if origin.kept is not None and len(origin.kept) < _MAX_KEPT:
            origin.kept.add(shelf)
    line = call_site(2)[1]  # Without the file, whose path may differ in another process.
    site: _Site | None = run.taken.get(line)
    if site is None:
        site = run.taken[line] = _Site(shelf.records.setdefault(line, []))
        if site.unused and site.unused[0] is run.taken.get(First):
            del site.unused[0]
            site.calls += 1
    site.calls += 1
    return site


def recorded(run: Run, given: tuple[Any, ...], compute: Callable[[], T]) -> T:
    """The result of nested inference, which is a function of `given` and of the path so far."""
    if run.sealed is not None:
        return compute()
    if run.dead:
        raise Unwind
    is_first = run.taken is None and not run.position
    site = _site(run)
    if site.unused and (found := site.take(given)):
        record = found[0]
        if record.album is None or not record.album.changed():
            return record.use(run)  # type: ignore[no-any-return]
        site.records[:] = [other for other in site.records if other is not record]
    if len(site.records) >= site.calls + _SPARE:
        return compute()  # Its records never match, so another would only take up memory.

    album = Album(run.origin.parent.lent if run.origin.parent else ())
    likeness = album.take(given)
    marks = _marks(run)
    before, lent, run.lent = (run.position, run.changes, run.made), run.lent, album.likenesses
    try:
        result = compute()
    finally:
        run.lent = lent
    is_worldly = marks != _marks(run)
    if is_worldly:
        _warn_if_cached(run)
    if before != (run.position, run.changes, run.made) or run.dead:
        return result  # It changed this world, so a replay has to run it and change its own.

    # What the call mutated, and what its result refers to, a replay cannot have a stand-in for.
    for changed in album.changed():
        changed.pinned = True
    unique = result._unique() if isinstance(result, Table) else unique_parts(result)
    for thing in unique:
        album.take(thing).pin()
    guard = watch(unique) if unique else None
    if guard is not None:
        run.origin.exclusive = True
    site.records.append(Record(likeness, result, False, is_worldly, guard))
    if is_first and len(given) == 1 and guard is None and len(site.records) == 1:
        run.origin.first = First.of(site.records[0])
    return result


class First:
    """A shortcut to the record of a run's first act, if that is `exact_reify(lambda: ...)`.

    Every replay of the paper's bucket idiom begins so. This accepts only calls that `recorded`
    would match with the same record, and saves most of its cost.
    """

    __slots__ = ("cells", "code", "record")

    def __init__(
        self, record: Record, code: CodeType, cells: list[tuple[int, CellType, Any]]
    ) -> None:
        self.record, self.code, self.cells = record, code, cells

    @staticmethod
    def of(record: Record) -> First | None:
        function = record.given.parts[0]
        if type(function.thing) is not FunctionType or function.pinned or not function.parts:
            return None
        code, defaults, keyword_defaults, *cells = function.parts
        if defaults is not None or keyword_defaults is not None or code.co_argcount:
            return None
        seen = []
        for index, cell in enumerate(cells):
            [was] = [_NOTHING] if cell.pinned or not cell.parts else cell.parts
            seen.append((index, cell.thing, was.thing if type(was) is Likeness else was))
        return First(record, code, seen)

    def take(self, run: Run, model: Any) -> Any:
        """The recorded result, or None if this is not surely the same call."""
        if type(model) is not FunctionType or model.__code__ is not self.code:
            return None
        if run.sealed or run.dead or len(run.log) != length_hint(run.script):
            return None
        closure: Any = model.__closure__
        for index, old, was in self.cells:
            cell = closure[index]
            if cell is not old:
                try:
                    now = cell.cell_contents
                except ValueError:
                    return None
                if now is not was and not (type(now) is int and type(was) is int and now == was):
                    return None
        run.taken = self.record
        return self.record.use(run) if self.record.is_worldly else self.record.result


def _warn_if_cached(run: Run) -> None:
    """The call has read a memo. A cache from outside would hand its result to other worlds."""
    root, frame = run.origin.root or run, sys._getframe().f_back
    model = root.origin.model
    named = named_by(model) if hasattr(model, "__globals__") else {}
    while frame is not None and run.origin.session is not None:
        name = frame.f_code.co_name
        cache: Any = named.get(name, frame.f_globals.get(name))
        if type(cache) is _CACHE and getattr(cache.__wrapped__, "__code__", None) is frame.f_code:
            run.origin.session.warn_once(
                f"{name}() reads a memo, so its result belongs to one world, but functools gives "
                "it to all. The table may be wrong. Use memo() in place of the cache."
            )
        frame = frame.f_back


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
        raise TypeError(f"once() takes a function, not {f!r}. Write once(f, x), not once(f(x)).")
    run = current()
    if run is None or run.sealed is not None:
        return f(*args, **kwargs)
    if run.dead:
        raise Unwind
    site, given = _site(run), (f, args, kwargs)
    found = site.take(given) or site.take(given, loose=True)
    if found:
        return _reuse(run, *found)  # type: ignore[no-any-return]
    album = Album(installed=False)
    likeness = album.take(given)
    marks = _marks(run)
    result = _call_sealed(run, lambda: f(*args, **kwargs))
    for changed in album.changed():
        changed.pinned = True
    if len(site.records) < site.calls + _SPARE:
        site.records.append(Record(likeness, result, True, marks != _marks(run), watch([result])))
    return result


def _call_sealed(run: Run, call: Callable[[], T]) -> T:
    line, position, session = call_site(), run.position, run.origin.session

    def refuse() -> Exception:
        error = KakurituError(
            f"The function given to once() at {where(line)} made a choice or took in evidence, at "
            f"{where()}. Its result is shared by every branch, so it must not. Make the choice "
            "first and pass its value, give a sampler a seed, or use memo() to draw once per world."
        )
        run.abandon(error)

    run.sealed = refuse
    try:
        result = session.excuse(call) if session else call()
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


def _reuse(run: Run, record: Record, comparison: Comparison) -> Any:
    result, session = record.use(run), run.origin.session
    if session is not None and isinstance(comparison, LooseComparison) and comparison.unpinned:
        session.warn_once(
            "The function given to once() changed something that the model had made. Replays skip "
            "the call, so they miss the change. Have the function return what the model needs."
        )
    # The check costs the size of the result, so it is made less and less often.
    if session and record.album and record.uses.bit_count() == 1 and record.album.changed():
        session.warn_once(
            "The result of once() has been mutated. Every branch shares it, so the table may be "
            "wrong. Copy it before changing it."
        )
    return result
