"""The check that no run depends on what earlier runs have left in shared state.

Running a path again does not show that once the state has saturated: a flag that is never reset
stays set. So some paths are run with the state as it is now, and as it was before the first run.

It is all or nothing. A flag that was put back without the data that it guards would have a set-up
done twice. So there is no check if anything was not read beforehand, or cannot be put back, or if a
result has been kept whose call may have done the set-up.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from time import monotonic
from typing import Any

import numpy as np

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.run import Run
from kakuritu.errors import ReplayError
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice
from kakuritu.model.repeats import Path, comparable, difference
from kakuritu.model.session import Session
from kakuritu.state.outside.outside import Outside
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.readings import Reading, find_changed
from kakuritu.state.values.snapshot import mutations

_SECONDS = 0.05  # After that, no further path is begun.
_PATHS, _LEEWAY = 8, 64


class Start:
    """The shared state as an inference began. Make it then, unless that `is_outermost`."""

    def __init__(self, session: Session, is_outermost: bool = False) -> None:
        self._session, first = session, session.outside.first or []
        self._readings = first if is_outermost else _as_they_are(first)
        self._kept = (0, 0) if is_outermost else self._kept_results()

    def _kept_results(self) -> tuple[int, ...]:
        return self._session.results, self._session.calls

    def _changes(self, enclosing: list[Reading]) -> list[Reading] | None:
        """None unless they are all known, and can be undone."""
        outside = self._session.outside
        if (
            outside.first is None
            or outside.caches
            or outside.unreadable
            or self._session.sources.has_once
        ):
            return None
        changes = find_changed(self._readings)
        if not all(outside.is_users_own(change.thing) for change in changes):
            return None
        changes += mutations(find_changed(enclosing))
        return changes if all(change.kind.fill for change in changes) else None

    def check(self, origin: ModelOrigin, length: int, enclosing: list[Reading]) -> str | None:
        """What differs, if anything. `length` is that of a path which has ended."""
        if self._kept != self._kept_results() or not self._changes(enclosing):
            return None
        deadline = monotonic() + _SECONDS
        for path in _paths(origin, 2 * length + _LEEWAY):
            found = self._difference(path, enclosing)
            # A set-up may give something else each time, such as a time or an id.
            if found and found == self._difference(path, enclosing):
                return f"{found}\nThis run began with all as it had been before inference."
            if monotonic() > deadline:
                break
        return None

    def _difference(self, path: Path, enclosing: list[Reading]) -> str | None:
        """Afterwards all is as the last run left it."""
        changes, outside = self._changes(enclosing), self._session.outside
        if changes is None or self._kept != self._kept_results():
            return None
        now = _as_they_are([*self._readings, *enclosing])
        was_rewound, outside.is_rewound = outside.is_rewound, True
        try:
            is_rewound = all(change.restore() for change in changes)
            return difference(path, counts_errors=False) if is_rewound else None
        except ReplayError as error:
            return str(error)
        finally:
            for change in find_changed(now):
                change.restore()
            outside.is_rewound = was_rewound

    def rewind(self) -> None:
        """For inference that starts again, so that its first run is a first run."""
        outside: Outside = self._session.outside
        for change in self._changes([]) or ():
            change.restore()
            if outside.watch.has(change.thing):
                outside.watch.add(change)


def has_state(outside: Outside) -> bool:
    """A dict that only grows is left alone. It may be slow to fill, or shared with a thread."""
    return bool(outside.changing) or not all(isinstance(x, dict) for x in outside.grown.values())


def _as_they_are(readings: list[Reading]) -> list[Reading]:
    new = {id(x): Reading(x, kind, kind.parts(x)) for x, kind, _ in find_changed(readings)}
    return [new.get(id(reading.thing), reading) for reading in readings] if new else readings


def _paths(origin: ModelOrigin, most: int) -> Iterable[Path]:
    for number in range(_PATHS):
        run = Run(origin, [], _handler(number, most), 1)
        try:
            value = on_fresh_stack(run.execute)
        except Exception as error:  # Inference itself may never have come this way.
            pass_on_signal(error)
            continue
        if run.failed or not run.dead:
            yield origin, run.log, run.point, comparable(value)


def _handler(number: int, most: int) -> Callable[[ModelRun, Any], Any]:
    """The first takes the last options, which a depth-first search took with most left over."""
    rng = np.random.default_rng(number)

    def answer(run: ModelRun, question: Any) -> Any:
        if len(run.log) > most or not question.total:
            run.drop()
        if type(question) is not Choice:
            return question.distribution.draw(rng)
        return question.answers[int(rng.integers(len(question.answers))) if number else -1]

    return answer
