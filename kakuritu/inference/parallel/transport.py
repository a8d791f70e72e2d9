"""What travels between processes. A continuation is only a model, a path and the records on it."""

from __future__ import annotations

import enum
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kakuritu.control.log import Entry, Point
from kakuritu.errors import brief
from kakuritu.inference.parallel.pickling import dumps, trouble
from kakuritu.model.level import Abilities, ModelOrigin
from kakuritu.model.records import Record
from kakuritu.model.scope import Scope
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.copies import unique_parts
from kakuritu.table.tally import Tally

Records = list[tuple[int, dict[Any, list[Record]]]]  # By position on a path.


@dataclass
class Continuation:
    """A model, and a path into its tree. They are pickled together, to keep what they share."""

    model: Callable[[], Any]
    log: list[Entry]
    records: Records
    forks: list[Any]  # For a depth-first search: the branches off the path that are its to take.
    abilities: Abilities

    @staticmethod
    def of(
        origin: ModelOrigin, log: list[Entry], point: Point | None, forks: list[Any]
    ) -> Continuation:
        return Continuation(
            origin.thunk, log, records_above(point, log), forks, origin.level.abilities
        )

    def origin_in(self, scope: Scope) -> ModelOrigin:
        """An origin that keeps the records."""
        origin = scope.origin(self.model, self.abilities)
        origin.kept = {restore(origin, self.log, self.records)}
        return origin


def records_above(point: Point | None, log: list[Entry]) -> Records:
    records = []
    while point is not None:
        if point.records and point.position <= len(log):
            sites = point.records.items()
            portable = {site: list(filter(_can_travel, found)) for site, found in sites}
            records.append((point.position, portable))
        point = point.above
    return records[::-1]


def restore(origin: ModelOrigin, log: list[Entry], records: Records) -> Point:
    """They last as long as the point that is returned."""
    point = origin.point
    for position, found in records:
        point = point.descend(log, position)
        point.records = found
    return point


def _can_travel(record: Record) -> bool:
    """A table that cannot travel is computed again. The result of `once` must not be."""
    if record.is_once:
        return True
    is_whole = not (record.filled or record.required or unique_parts(record.result))
    return is_whole and trouble(record) is None


class Packed:
    """A pickled continuation. Pickling this only copies the bytes. Unpickling opens them."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.data,)


def pack(continuation: Continuation) -> Packed:
    try:
        return Packed(dumps(continuation))
    except ImportError:
        raise
    except Exception as error:
        pass_on_signal(error)
        raise TypeError(
            f"{_culprit(continuation)} cannot be pickled for the workers: {error}"
        ) from error


def _culprit(continuation: Continuation) -> str:
    for _, sites in continuation.records:
        for line, records in sites.items():
            for record in records:
                if trouble(record.result):
                    return f"The result of once() at line {line[0]}, {brief(record.result)},"
    model = continuation.model
    text = f"The model {getattr(model, '__qualname__', model)}"
    code = getattr(model, "__code__", None)
    if code is None:
        return text
    used = {name: model.__globals__[name] for name in code.co_names if name in model.__globals__}
    used.update(zip(code.co_freevars, model.__closure__ or (), strict=True))
    names = [name for name, value in used.items() if trouble(value)]
    return f"{text} uses `{names[0]}`, which" if names else text


def require_portable(tally: Tally) -> None:
    """Refuse an outcome that could not come home from a worker as itself."""
    for outcome in tally.outcomes.values():
        if type(outcome.value) is tuple and not outcome.mutable and not outcome.unique:
            continue
        if error := trouble(outcome.value):
            raise TypeError(
                f"The outcome {brief(outcome.value)} cannot be pickled for the way back from a "
                f"worker: {error}"
            ) from error
        for thing in outcome.unique:
            is_named = isinstance(thing, type | enum.Enum)
            if not is_named and pickle.loads(dumps(thing)) is not thing:
                raise TypeError(
                    f"The outcome {brief(thing)} is equal only to itself, so each worker's copy "
                    "would be a different outcome. Return a value: a name, a tuple or a dataclass."
                )
