"""The check that no run depends on what earlier runs have left in outside state.

Running a path again does not show that once the state has saturated: a flag that is never reset
stays set. So some paths are run with the state as it was before the first run, and as it is now.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from time import monotonic
from typing import Any

import numpy as np

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.run import Run
from kakuritu.errors import ReplayError
from kakuritu.model.questions import Choice
from kakuritu.model.repeats import Path, comparable, difference
from kakuritu.model.session import Session
from kakuritu.state.attributes import split
from kakuritu.state.outside import Outside
from kakuritu.state.watch import Reading

_SECONDS = 0.05  # After that, no further path is begun.
_NEW_PATHS, _LEEWAY = 6, 64


class Start:
    """The outside state as an inference began."""

    def __init__(self, session: Session, is_outermost: bool = False) -> None:
        self._session, self._is_outermost = session, is_outermost
        self._known: dict[int, Reading] = {}
        if not is_outermost:
            session.look(exact=False)
            self._known = {id(x.thing): x for x in _as_they_are(session.outside)}

    def check(self, paths: list[Path], enclosing: list[Reading]) -> tuple[str, str] | None:
        """What differs, and the name of the state, if anything does."""
        session, outside = self._session, self._session.outside
        before = self._before()
        if before is None:
            return None
        names = "`, `".join(dict.fromkeys(outside.label(x.thing) for x in before[:3]))
        before += [x for x in enclosing if not x.has_only_grown() or _may_keep_a_choice(x, outside)]
        deadline = monotonic() + _SECONDS
        for path in _paths(session, paths) if before else ():
            found = _from_the_start(session, before, enclosing, path)
            # A set-up that runs once may give something else each time, such as a time or an id.
            if found and found == _from_the_start(session, before, enclosing, path):
                return f"{found}\nThis run began with all as it had been before inference.", names
            if monotonic() > deadline:
                break
        return None

    def rewind(self) -> None:
        """For inference that starts again, so that its first run is a first run."""
        outside = self._session.outside
        for reading in self._before() or ():
            if reading.has_changed() and reading.restore() and id(reading.thing) in outside.grown:
                outside.watch.add(reading)

    def _before(self) -> list[Reading] | None:
        """What has changed since. None if that is not known for sure, or must be left alone."""
        outside, known = self._session.outside, self._known
        grown = [x for x in outside.grown.values() if _may_keep_a_choice(x, outside)]
        found = [known.get(id(x.thing), x) for x in (*outside.at_first, *grown)]
        if self._is_outermost:  # What was first read during a run may never be so between runs.
            sure = outside.read_at_first
        else:
            sure = {
                *known,
                *outside.watch.near,
                *(id(x.thing) for x, near in outside.marked if near),
            }
        for thing, kind, _ in found:
            if kind.fill is None or id(thing) not in sure or not outside.is_users_own(thing):
                return None
        return found if self._is_outermost else list(filter(Reading.has_changed, found))


def _as_they_are(outside: Outside) -> list[Reading]:
    changed = *outside.at_first, *outside.grown.values()
    return [Reading(x, kind, kind.parts(x)) for x, kind, _ in changed if outside.is_users_own(x)]


def _may_keep_a_choice(grown: Reading, outside: Outside) -> bool:
    """Not a dict, nor an object that was built on first use. Those may have been slow to fill."""
    thing, kind, _ = grown
    if isinstance(thing, list | dict):
        return isinstance(thing, list)
    names = grown.changed_attributes()
    if any(isinstance(getattr(type(thing), name, None), cached_property) for name in names or ()):
        return False
    values = kind.parts(thing) if names is None else map(split(kind.parts(thing))[1].get, names)
    return all(id(value) not in outside.gains for value in values)


def _paths(session: Session, ended: list[Path]) -> Iterator[Path]:
    """New ones, with the state as it now is, and then those that have been kept."""
    origin, most = ended[0][0], 2 * max(len(log) for _, log, *_ in ended) + _LEEWAY
    # A path that inference has not taken may call `once`, or draw a memo of an outer world.
    is_safe = not (session.has_once or (origin.root and origin.level.abilities.stops_early))
    for number in range(_NEW_PATHS * is_safe):
        run = Run(origin, [], _handler(number, most), 1)
        try:
            value = on_fresh_stack(run.execute)
        except Exception:  # Inference itself may never have come this way.
            continue
        if run.failed or not run.dead:
            yield origin, run.log, run.point, comparable(value)
    yield from reversed(ended)


def _handler(number: int, most: int) -> Callable[[Run, Any], Any]:
    """The first takes the last options, which a depth-first search took with most left over."""
    rng = np.random.default_rng(number)

    def answer(run: Run, question: Any) -> Any:
        if len(run.log) > most or not question.total:
            run.drop()
        if type(question) is not Choice:
            return question.distribution.draw(rng)
        return question.answers[int(rng.integers(len(question.answers))) if number else -1]

    return answer


def _from_the_start(
    session: Session, before: list[Reading], enclosing: list[Reading], path: Path
) -> str | None:
    """Afterwards all is as the last run left it."""
    outside = session.outside
    now = _as_they_are(outside) + [Reading(x, kind, kind.parts(x)) for x, kind, _ in enclosing]
    was_rewound, outside.is_rewound = outside.is_rewound, True
    try:
        is_rewound = all(reading.restore() for reading in before if reading.has_changed())
        return difference(path, counts_errors=False) if is_rewound else None
    except ReplayError as error:
        # What a bucket asks can depend on whether its call changes anything.
        return None if session.has_tabulated else str(error)
    finally:
        for reading in filter(Reading.has_changed, now):
            reading.restore()
        outside.is_rewound = was_rewound
