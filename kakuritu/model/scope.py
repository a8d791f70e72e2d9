"""Where a call of inference stands: outermost, or inside a model."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import TracebackType
from typing import Any

from kakuritu.control.fiber import here
from kakuritu.control.frames import last_site, trim, where
from kakuritu.control.log import Question
from kakuritu.control.run import Origin
from kakuritu.control.server import enter
from kakuritu.errors import LimitError, ReplayError
from kakuritu.model.caches import CacheCalls
from kakuritu.model.failures import explain
from kakuritu.model.leftovers import Start, has_state
from kakuritu.model.level import SAMPLING, Abilities, Level, ModelOrigin, ModelRun, StandIn
from kakuritu.model.repeats import Path, Repeats
from kakuritu.model.session import Session
from kakuritu.state.values.readings import Reading
from kakuritu.table.table import Table

_EXACT_CHECKS = 4


class Scope:
    """As a context, the outermost scope checks that the model has kept the rules.

    One that is `lasting` is entered again and again, so it only glances at the outside each time.
    """

    def __init__(self, model: Callable[..., Any], *others: Any, lasting: bool = False) -> None:
        self.model, self.lasting = model, lasting
        self.parent: ModelRun | None = getattr(here(), "active", None)
        if self.parent is None:
            enter()
        level: Level | None = self.parent.origin.level if self.parent else None
        self.nested = level is not None
        self.session = Session(model, *others) if level is None else level.session
        self.session.calls += self.nested
        self.cutoff = level.inner_cutoff() if level else None
        self.repeats, self.checks = Repeats(), 0
        self.level: Level | None = None  # That of its last origin.

    def origin(
        self, thunk: Callable[[], Any], abilities: Abilities, stand_in: StandIn | None = None
    ) -> ModelOrigin:
        """Make the origin of some runs of the model, or of a thunk that wraps it."""
        session, nested_model = self.session, self.model if self.nested else None
        level = self.level = Level(session, nested_model, abilities, self.cutoff, stand_in)
        origin = Origin(thunk, self.parent, level)
        origin.model, origin.observer = self.model, self.repeats
        origin.shares_state = level.shares_state
        if abilities.draws:
            origin.kept = set()  # A sampler comes back to old paths.
        if session.outside.caches:
            session.own(CacheCalls).update()
        if session.outside.caches or self.cutoff:
            origin.before_question = _check_question
        return origin

    def forget_runs(self) -> None:
        """Forget the paths that have ended, since inference is starting again."""
        self.repeats = Repeats()

    def explain(self, result: Any, subject: str = "") -> None:
        """If it is an empty table, let it say why."""
        if type(result) is Table and not result._evidence:
            explain(result, self.level.failures if self.level else None, subject)

    def __enter__(self) -> Scope:
        if not self.nested:
            self.session.sources.note()
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: TracebackType | None) -> None:
        try:
            if not self.nested and error is None:
                self._check()
            elif not self.nested and isinstance(error, Exception):
                self.session.trust.look(exact=True)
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
        session.trust.look(exact=not self.lasting or self.checks <= _EXACT_CHECKS)
        if session.sources.report():
            self.repeats.paths.clear()
            return
        outside, paths = session.outside, self.repeats.paths
        if outside.changing or (outside.grown and session.trust.has_relied):
            self.require_repeats()
            session.trust.look(exact=False)  # If a run resets what seemed a cache, that shows now.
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
        origin, self.level = self.origin(self.model, SAMPLING), level
        if found := start.check(origin, max(len(log) for _, log, *_ in paths), enclosing):
            changed = [*outside.changing, *outside.grown.values()][:3]
            error = ReplayError(found)
            self._explain(error, culprit or "`, `".join(dict.fromkeys(map(outside.label, changed))))
            raise error

    def require_repeats(self, culprit: str | None = None) -> None:
        """State that the runs share has changed. That is fine if each run resets it."""
        try:
            if difference := self.repeats.check(least=1 if self.session.trust.has_relied else 2):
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
        if isinstance(error, LimitError | ReplayError) and (advice := self.session.advice):
            error.args = (f"{error.args[0].removesuffix(advice)}{advice}",)


def _check_question(run: ModelRun, question: Question) -> None:
    """Before a run asks anything new: check the time, and that no cache is to keep the answer."""
    level = run.origin.level
    if level.cutoff is not None:
        level.cutoff.check(run)
    if level.session.outside.caches:
        level.session.own(CacheCalls).refuse(run, question)


class _TooDeepError(LimitError, RecursionError):
    pass


_RECURSIVE_CHOICES = 50
_CHANGES = "The model changes"
