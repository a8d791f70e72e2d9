"""Where a call of inference stands: outermost, or inside a model."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from functools import partial
from time import monotonic
from types import FunctionType, TracebackType
from typing import Any, TypeVar

from kakuritu.control.fiber import here
from kakuritu.control.frames import last_site, trim, where
from kakuritu.control.run import Origin, Run, Unwind
from kakuritu.control.server import enter
from kakuritu.control.threads import require_no_collection
from kakuritu.errors import LimitError, ReplayError, brief
from kakuritu.model.caches import note_caches, refuse_cached
from kakuritu.model.failures import explain
from kakuritu.model.leftovers import Start, has_state
from kakuritu.model.level import SAMPLING, Level
from kakuritu.model.memo import LAZY_FUNCTION
from kakuritu.model.records import recorded
from kakuritu.model.repeats import Path, Repeats
from kakuritu.model.session import Restart, Session
from kakuritu.state.values.watch import Reading
from kakuritu.table.table import Table

T = TypeVar("T")

# With no sign of trouble, paths are run again only if runs are many, or take this few seconds.
_MANY_RUNS, _SHORT_RUN = 64, 0.01
_EXACT_CHECKS = 4


class Scope:
    """As a context, the outermost scope checks that the model has kept the rules.

    One that is `lasting` is entered again and again, so it only glances at the outside each time.
    """

    __slots__ = ("checks", "lasting", "level", "model", "nested", "parent", "repeats", "session")

    def __init__(self, model: Callable[..., Any], *others: Any, lasting: bool = False) -> None:
        self.model, self.lasting = model, lasting
        self.parent: Run | None = getattr(here(), "active", None)
        if self.parent is None:
            enter()
        level: Level | None = self.parent.origin.level if self.parent else None
        self.nested = level is not None
        self.session = Session(model, *others) if level is None else level.session
        self.repeats, self.checks = Repeats(), 0
        self.level: Level | None = None  # That of its last origin.

    def origin(self, model: Callable[[], Any]) -> Origin:
        session = self.session
        level = self.level = Level(session, self.model if self.nested else None)
        origin = Origin(model, self.parent, level)
        origin.model = self.model
        origin.observer, origin.shares_state = self.repeats, level.shares_state
        if caches := session.outside.caches:
            if len(caches) != len(session.cache_calls):
                note_caches(session)
            origin.before_question = refuse_cached
        return origin

    def explain(self, result: Any, subject: str = "") -> None:
        """If it is an empty table, let it say why."""
        if type(result) is Table and not result._evidence:
            explain(result, self.level.failures if self.level else None, subject)

    def __enter__(self) -> Scope:
        if not self.nested:
            self.session.note_sources()
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: TracebackType | None) -> None:
        try:
            if not self.nested and error is None:
                self._check()
            elif not self.nested and isinstance(error, Exception):
                self.session.look(exact=True)
                self._explain(error)
                self._advise(error)
        except BaseException as found:
            error = found
            raise
        finally:
            if error is not None and not self.nested:
                trim(error)
            del error  # Its traceback may hold this frame.

    def _check(self) -> None:
        session = self.session
        self.checks += 1
        session.look(exact=not self.lasting or self.checks <= _EXACT_CHECKS)
        if session.report_draws():
            self.repeats.paths.clear()
            return
        outside, paths = session.outside, self.repeats.paths
        if outside.changing or (outside.grown and session.has_relied):
            self.require_repeats()
            session.look(exact=False)  # If a run resets what seemed a cache, that shows now.
        if self.lasting:
            self.repeats.paths.clear()
        elif paths and self.repeats.runs > 1 and has_state(outside):
            self.refuse_leftovers(Start(session, is_outermost=True), paths, [])

    def refuse_leftovers(
        self, start: Start, paths: list[Path], enclosing: list[Reading], culprit: str = ""
    ) -> None:
        """On the plain model: the procedure's own runs may go by what it has kept."""
        outside, level = self.session.outside, self.level
        self.repeats.stop()
        origin = self.origin(self.model)
        origin.level.abilities, self.level = SAMPLING, level
        if found := start.check(origin, max(len(log) for _, log, *_ in paths), enclosing):
            changed = [*outside.changing, *outside.grown.values()][:3]
            error = ReplayError(found)
            self._explain(error, culprit or "`, `".join(dict.fromkeys(map(outside.label, changed))))
            raise error

    def require_repeats(self, culprit: str | None = None) -> None:
        """State that the runs share has changed. That is fine if each run resets it."""
        try:
            if difference := self.repeats.check(least=1 if self.session.has_relied else 2):
                raise ReplayError(difference)
        except ReplayError as error:
            self._explain(error, culprit)
            raise

    def _explain(self, error: Exception, culprit: str | None = None) -> None:
        outside = self.session.outside
        names = [culprit] if culprit else dict.fromkeys(map(outside.label, outside.changing[:3]))
        if type(error) is ReplayError and names and _CHANGES not in error.args[0]:
            error.args = (
                f"{error}\n{_CHANGES} `{'`, `'.join(names)}`, which all its runs share. Make that "
                "inside the model, or have each run reset it first.",
            )

    def _advise(self, error: Exception) -> None:
        if type(error) is RecursionError and vars(error).get("choices", 0) >= _RECURSIVE_CHOICES:
            raise _TooDeepError(
                f"A run has reached Python's recursion limit of {sys.getrecursionlimit():,} calls, "
                f"at {where(last_site(error))}, after {vars(error)['choices']:,} choices. "
                "A grammar or a branching process can have no bound on its size, or no finite "
                "mean. Make its recursive options less likely, pass down a depth and fail() beyond "
                "a limit, or raise the limit with sys.setrecursionlimit()."
            ) from None
        if isinstance(error, LimitError | ReplayError) and self.session.has_unseeded:
            error.args = (f"{error.args[0].removesuffix(_SEED)}{_SEED}",)


class _TooDeepError(LimitError, RecursionError):
    pass


_RECURSIVE_CHOICES = 50
_SEED = (
    "\nA sampler inside the model has no seed, so its draws are the model's own choices. Give it "
    "one, such as seed=0, to make its table a fixed result."
)
_CHANGES = "The model changes"


def perform(given: tuple[Any, ...], work: Callable[[Scope], T]) -> T:
    """Run a procedure. `given` is its model, then all else that its result depends on.

    Inside a model the result goes in the log: if each replay ran the procedure again, nested
    inference would take exponential time.
    """
    run = getattr(here(), "active", None)
    if run is None or run.origin.level is None:
        return _outermost(given[0], work)
    require_no_collection()  # A finalizer's call is no part of the run that it interrupts.
    return recorded(run, given, partial(nested, given[0], work))


def nested(model: Callable[..., Any], work: Callable[[Scope], T], mutated: Callable[[], Any]) -> T:
    """`mutated` gives what has `Changed`, or something false."""
    scope = Scope(model)
    session, start = scope.session, None
    session.nested_calls += 1
    code = id(getattr(getattr(model, "func", model), "__code__", None))
    if code not in session.checked:
        session.checked.add(code)
        start = Start(session)
    try:
        result: Any = work(scope)
        if type(result) is Table and not result._evidence:
            scope.explain(result, f"the nested inference at {where()}")
        if scope.repeats.runs > 1:
            session.rely()
            outside, paths, changed = session.outside, scope.repeats.paths, mutated()
            if changed or outside.changing:
                scope.require_repeats(changed and changed.name)
            # A new path might draw a memo of an outer world.
            if start and paths and (changed or has_state(outside)) and not _may_touch(scope):
                name, before = changed or ("", [])
                if before is not None:
                    scope.refuse_leftovers(start, paths, before, name)
        return result  # type: ignore[no-any-return]
    finally:
        scope.repeats.paths.clear()  # They hold their origin, which holds them.


def _may_touch(scope: Scope) -> bool:
    return bool(scope.session.touched or not scope.level or scope.level.abilities.stops_early)


def _outermost(model: Callable[..., Any], work: Callable[[Scope], T]) -> T:
    scope = Scope(model)
    session = scope.session
    session.can_restart = True
    try:
        while True:
            try:
                with scope:
                    began = monotonic()
                    result = work(scope)
                    took = monotonic() - began
                if not session.must_restart:
                    runs = scope.repeats.runs
                    if runs >= _MANY_RUNS or took < runs * _SHORT_RUN or session.outside.unreadable:
                        _warn_unless_repeated(scope)
                    scope.explain(result)
                    if isinstance(result, Table) and result:
                        session.report_gaps()
                    return result
            except (Restart, Unwind, Exception) as error:
                if type(error) is ReplayError and session.distrust():
                    session.must_restart = True
                    Start(session, is_outermost=True).rewind()
                if not session.must_restart:  # Else this may come of the model's catching Restart.
                    raise
            session.begin()
            scope.repeats = Repeats()
    finally:
        session.can_restart = False
        scope.repeats.paths.clear()


def _warn_unless_repeated(scope: Scope) -> None:
    scope.session.can_restart = False
    try:
        difference = scope.repeats.check()
    except ReplayError as error:
        difference = str(error)
    if difference:
        scope.session.warn_once(
            f"{difference}\nThe table may be wrong. The model may read the clock or a file, draw "
            "from a random generator, depend on the order of a set, or add to an argument or a "
            "list from outside. Draw with flip(), choice() or sample(), read the outside world "
            "through once(), and copy what you change."
        )


def check_function(f: Any, name: str, role: str = "model", arguments: int = 0) -> None:
    """Refuse what cannot be called as a model, or as a step, with that many arguments."""
    if type(f) is FunctionType:
        code = f.__code__
        spare = code.co_argcount - arguments
        if 0 <= spare <= len(f.__defaults__ or ()) and not code.co_flags & LAZY_FUNCTION:
            return
    if not callable(f):
        raise TypeError(
            f"{name}() takes the {role} as a function, not {brief(f)}. Pass the function itself: "
            + (
                f"{name}(model), not {name}(model())."
                if role == "model"
                else "`lambda: 0`, not `0`."
            )
        )
    if any(is_lazy(f) for is_lazy in _LAZY_TESTS):
        raise TypeError(
            f"The {role} is a generator or async function, so calling it makes no choice. Write a "
            f"plain function, or wrap it: lambda: list({role}()) or lambda: asyncio.run({role}())."
        )
    if type(f) is FunctionType:
        needed = code.co_argcount - len(f.__defaults__ or ())
        if needed > arguments or (code.co_argcount < arguments and not code.co_flags & _VARARGS):
            advice = "(state, input)" if arguments else f"none: write lambda: {f.__name__}(...)"
            raise TypeError(
                f"{f.__name__}() takes {code.co_argcount} argument(s), but a {role} takes {advice}."
            )


_VARARGS = inspect.CO_VARARGS
_LAZY_TESTS = inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction
