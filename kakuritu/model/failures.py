"""Where the runs of a model have failed, kept until one succeeds, to explain an empty table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from kakuritu.control.frames import Site, call_site, where
from kakuritu.control.run import AnyRun
from kakuritu.distributions.data import is_gap
from kakuritu.distributions.light import Light
from kakuritu.distributions.likelihood import culprit
from kakuritu.errors import brief
from kakuritu.model.questions import Choice
from kakuritu.state.scalars import is_flat
from kakuritu.table.table import Table

_ALL, _EVERY = 12, 7  # The first failures are all noted, and then one in so many.
_MOST_PLACES = 256
_NOTHING: Any = object()

Cause = tuple[Any, Any]  # What was observed or drawn from, and the datum.


@dataclass(slots=True)
class _Place:
    site: Site
    source: Any
    datum: Any
    observations: list[Cause]  # The first few under the library's distributions.
    count: int = 0
    depth: int = 0


class Failures:
    __slots__ = ("_count", "_deepest", "_is_sampled", "_places", "is_plain_code", "subject")

    def __init__(self) -> None:
        self.subject = ""  # What to call the inference, if it is nested.
        self.is_plain_code = False  # It is a bucket's or a fold's, which the user never sees.
        self._places: dict[Hashable, _Place] = {}
        self._count = self._deepest = 0
        self._is_sampled = False

    def note(self, run: AnyRun, cause: Cause | None) -> None:
        self._count = count = self._count + 1
        depth, is_counted = len(run.log), count <= _ALL or not count % _EVERY
        if not is_counted and depth <= self._deepest:
            return
        source, datum = cause or (None, _NOTHING)
        key: Any = call_site(2), datum if is_flat(datum) else type(datum)
        place = self._places.get(key)
        if place is None:
            if len(self._places) >= _MOST_PLACES:
                del self._places[min(self._places, key=lambda key: self._places[key].count)]
            place = self._places[key] = _Place(key[0], source, datum, [])
        if cause and isinstance(source, Light) and len(place.observations) < _ALL:
            place.observations.append(cause)
        self._is_sampled = run.origin.level.abilities.draws
        place.count += 1 if count <= _ALL else _EVERY * is_counted
        place.depth, self._deepest = max(place.depth, depth), max(self._deepest, depth)

    def explain(self, levels: int = 3) -> str:
        """Some sentences, or none."""
        places = [place for place in self._places.values() if place.site[1]]
        if not places or not levels:
            return ""
        most = max(places, key=lambda place: (place.count, place.depth))
        last = max(places, key=lambda place: (place.depth, place.count))
        inner = _failures_of(last.source)
        if inner is not None and inner.is_plain_code:
            return inner.explain(levels)
        never = f"No world {'that was tried ' * self._is_sampled}could have given that"
        first = _describe(most, len(places), levels, never)
        text = f"{'Most' if len(places) > 1 else 'They'} failed at {first}"
        if last is not most and (second := _describe(last, len(places), levels, never)) != first:
            text += f" The longest failed at {second}"
        return text


def _failures_of(source: Any) -> Failures | None:
    return source._failures if isinstance(source, Table) and not source else None


def _describe(place: _Place, places: int, levels: int, never: str) -> str:
    line, source, datum = where(place.site), place.source, place.datum
    if (inner := _failures_of(source)) is not None:
        if inner.is_plain_code:
            return f"{line}. {inner.explain(levels - 1)}".rstrip()
        said = f"{line}, because every path of {inner.subject or 'its table'} had failed."
        return f"{said} {inner.explain(levels - 1)}".rstrip()
    if datum is _NOTHING or (isinstance(source, Table) and not source):
        return f"{line}{', where there was nothing to choose from' * (source is not None)}."
    if isinstance(source, Light) and (found := culprit(place.observations)):
        text, is_possible = found
        if is_possible:
            return f"{line}, on observing {text} under {brief(source)}."
        return f"{line}, on observing {text}. {never}: {source.key[0]} gives only {source._range}."
    text = f"{line}, on observing {brief(datum)}."
    if is_gap(datum):
        return f'{text} If that stands for a missing value, pass missing="skip".'
    values = list(source.values if type(source) is Choice else source) if _lists(source) else None
    if values is None or not is_flat(datum) or any(is_flat(x) and x == datum for x in values):
        return text
    verdict = never if places == 1 else "It was not on offer"
    return f"{text} {verdict}: the values there were {brief(values)}."


def _lists(source: Any) -> bool:
    return type(source) is Choice or isinstance(source, Mapping)


def nothing(source: Any) -> Cause:
    """The cause of failing for want of options."""
    return source, _NOTHING


def explain(table: Table[Any], failures: Failures | None, subject: str = "") -> Failures:
    """Let an empty table say why it is."""
    failures = table._failures = failures or Failures()
    failures.subject = subject
    return failures
