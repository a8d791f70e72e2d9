"""The way into a procedure of inference. `perform` is all that a new one has to import.

It checks the model, opens a scope and a progress bar, and starts again when it must. Inside a model
it puts the result in the log: if each replay ran the procedure again, nested inference would take
exponential time.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any, NamedTuple, TypeVar

from kakuritu.control import server
from kakuritu.control.frames import where
from kakuritu.control.run import Unwind
from kakuritu.control.server import Stop
from kakuritu.control.threads import require_no_collection
from kakuritu.display.progress import Progress
from kakuritu.errors import ReplayError
from kakuritu.model.evidence import Nones
from kakuritu.model.functions import check_function
from kakuritu.model.leftovers import Start, has_state
from kakuritu.model.level import (
    EXHAUSTIVE,
    SAMPLING,
    STOPS_EARLY,
    Abilities,
    ModelOrigin,
    current_model,
)
from kakuritu.model.records import recorded
from kakuritu.model.restarts import Restart
from kakuritu.model.scope import Scope
from kakuritu.model.session import Session
from kakuritu.state.signals import is_from_signal
from kakuritu.table.table import Table
from kakuritu.tree import stop_at_choice

__all__ = ["EXHAUSTIVE", "SAMPLING", "STOPS_EARLY", "Procedure", "perform"]

T = TypeVar("T")

# With no sign of trouble, paths are run again only if runs are many, or take this few seconds.
_MANY_RUNS, _SHORT_RUN = 64, 0.01


class Procedure(NamedTuple):
    """One call of a procedure. Its runs are made from `origin`, or by `start` and `resume`."""

    scope: Scope
    origin: ModelOrigin
    bar: Progress

    def start(self) -> Stop | None:
        """Run the model to its first choice, or to its end. None means that it failed."""
        return server.start(self.origin, stop_at_choice)

    def resume(self, stop: Stop, answer: Any) -> Stop | None:
        """Go on from a choice with one of its answers, as often as is wanted."""
        return stop.resume(answer, stop_at_choice)


def perform(
    name: str,
    model: Callable[[], Any],
    work: Callable[[Procedure], T],
    abilities: Abilities = STOPS_EARLY,
    given: tuple[Any, ...] = (),
    progress: bool | None = None,
) -> T:
    """Call `work`, as the procedure of this name. `given` is all else that it depends on."""
    check_function(model, name)
    run = current_model()

    def attempt(scope: Scope) -> T:
        origin = scope.origin(model, abilities)
        try:
            with Progress(name, progress, scope.nested) as bar:
                return work(Procedure(scope, origin, bar))
        finally:
            server.close(origin)

    if run is None:
        return _outermost(Scope(model), attempt)
    require_no_collection()  # A finalizer's call is no part of the run that it interrupts.
    return recorded(run, (model, name, *given), partial(_nested, model, attempt))


def _checked_code(_: Session) -> set[int]:
    """Keep the ids of the code of nested models that have been checked for leftovers."""
    return set()


def _nested(model: Callable[[], Any], work: Callable[[Scope], T], mutated: Callable[[], Any]) -> T:
    """Do the work inside a model. `mutated` gives what has `Changed` of that model's, or None."""
    scope = Scope(model)
    session, start = scope.session, None
    code = id(getattr(getattr(model, "func", model), "__code__", None))
    if code not in (checked := session.own(_checked_code)):
        checked.add(code)
        start = Start(session)
    try:
        result: Any = work(scope)
        if type(result) is Table and not result._evidence:
            scope.explain(result, f"the nested inference at {where()}")
        if scope.repeats.runs > 1:
            session.trust.rely()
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


def _outermost(scope: Scope, work: Callable[[Scope], T]) -> T:
    """Do the work, and do it again whenever an assumption about outside state is withdrawn."""
    session = scope.session
    trust = session.trust
    trust.can_restart = True
    try:
        while True:
            try:
                with scope:
                    began = monotonic()
                    result = work(scope)
                    took = monotonic() - began
                if not trust.must_restart:
                    break
            except (Restart, Unwind, Exception) as error:
                if type(error) is ReplayError and trust.withdraw_a_suspect():
                    Start(session, is_outermost=True).rewind()
                # Any error may come of the model's catching a Restart.
                if not trust.must_restart or is_from_signal(error):
                    raise
            session.begin()
            scope.forget_runs()
        trust.can_restart = False
        runs = scope.repeats.runs
        if runs >= _MANY_RUNS or took < runs * _SHORT_RUN or session.outside.unreadable:
            _warn_unless_repeated(scope)
        scope.explain(result)
        if isinstance(result, Table) and result:
            session.own(Nones).report()
        return result
    finally:
        trust.can_restart = False
        scope.repeats.paths.clear()


def _warn_unless_repeated(scope: Scope) -> None:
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
