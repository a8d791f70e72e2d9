"""The check that a finished path, run again, ends as it did.

Comparing questions misses whatever affects only the result. This needs no sight of the cause.
"""

from __future__ import annotations

from typing import Any

from kakuritu.control import server
from kakuritu.control.log import Entry, Point, describe_path
from kakuritu.control.run import FAILED
from kakuritu.errors import ReplayError, brief
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import is_close
from kakuritu.state.scalars import SCALARS, is_flat
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.copies import copy_of, unique_parts
from kakuritu.state.values.equality import key_of

_UNKNOWN: Any = object()
_WATCHED = 12  # Runs.


# With its log and its value. The point keeps its records.
Path = tuple[ModelOrigin, list[Entry], Point | None, Any]


class Repeats:
    """Keeps the first two paths that end, and one of the later ones."""

    __slots__ = ("ended", "next_run", "paths", "runs")

    def __init__(self) -> None:
        self.paths: list[Path] = []
        self.runs = self.ended = 0  # The second counts those that it has noted.
        self.next_run = 1

    def note(self, run: ModelRun, value: Any) -> None:
        if run.dead and not run.failed:  # It was only dropped.
            self.next_run += 1
            return
        origin, self.ended = run.origin, self.ended + 1
        self.next_run = self.runs + 1 if self.ended < 2 else 8 * self.runs
        session = origin.level.session
        if (
            origin.root is None and session.trust.has_relied
        ):  # The last run may leave all as it began.
            if self.ended <= 2:
                session.trust.look(exact=True)
            if self.ended <= _WATCHED and session.results:  # Results are shared on the data's word.
                session.trust.look_at_data(0)
                self.next_run = self.runs + 1
        value = value if type(value) in SCALARS else comparable(value)
        self.paths[2:] = [(origin, run.log.copy(), run.point, value)]

    def stop(self) -> None:
        """For a caller that makes its own checks."""
        self.next_run = -1

    def check(self, least: int = 2) -> str | None:
        """What differs, if anything. A different question raises ReplayError."""
        if self.runs < least or not self.paths:
            return None
        paths, self.paths, self.next_run = self.paths, [], 0
        try:
            return next(filter(None, map(difference, paths)), None)
        finally:
            self.next_run = self.runs + 1 + self.runs // 4


def comparable(value: Any) -> Any:
    if value is FAILED or is_flat(value):
        return value
    try:
        return copy_of(value)
    except Exception as error:
        pass_on_signal(error)
    return _UNKNOWN


def difference(path: Path, counts_errors: bool = True) -> str | None:
    origin, log, _, value = path
    asked: list[Any] = []

    def stop(run: ModelRun, question: Any) -> None:
        asked.append(question)
        run.abandon()

    try:
        end = server.start(origin, stop, log.copy())
        now = FAILED if end is None else comparable(end.value)
        if asked:  # A path that failed may have been given up by its handler, at this question.
            is_same, text = value is FAILED, f"went on to {asked[0].describe()}"
        else:
            is_same, text = is_same_result(value, now), ending(now)
    except ReplayError:
        raise
    except Exception as error:
        pass_on_signal(error)
        is_same, text = not counts_errors, f"raised {brief(error)}"
    if is_same:
        return None
    return (
        "The model did not repeat itself when it was run again with the same choices.\n"
        f"  first run: {ending(value)}\n"
        f"  this run:  {text}\n"
        f"The choices:{describe_path(log)}"
    )


def ending(value: Any) -> str:
    return "failed" if value is FAILED else f"returned {brief(value)}"


def is_same_result(old: Any, new: Any, rounding: float = 1e-9) -> bool:
    if old is _UNKNOWN or new is _UNKNOWN or old is new:
        return True
    if old is FAILED or new is FAILED:
        return False
    try:
        # Each run makes its own of what is equal only to itself, so these cannot be compared.
        if unique_parts(old) or unique_parts(new):
            return type(old).__name__ == type(new).__name__
        return is_close(key_of(old), key_of(new), rounding)
    except (TypeError, ValueError) as error:
        pass_on_signal(error)
        return True
