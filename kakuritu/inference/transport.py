"""What travels between processes. A continuation is only a model, a path and the records on it."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from kakuritu.control import server
from kakuritu.control.log import Entry, Shelf
from kakuritu.control.run import Origin
from kakuritu.errors import import_extra
from kakuritu.model.records import Record
from kakuritu.model.scope import Scope
from kakuritu.table.outcomes import snapshot
from kakuritu.table.tally import Tally


def dumps(thing: Any) -> bytes:
    cloudpickle = import_extra("cloudpickle", "parallel", "Running on workers")
    return cloudpickle.dumps(thing)  # type: ignore[no-any-return]


@dataclass
class Cargo:
    """A model, and a path into its tree. They are pickled together, to keep what they share."""

    model: Callable[[], Any]
    log: list[Entry]
    records: list[tuple[int, dict[Hashable, list[Record]]]]  # By position on the path.
    forks: list[Any]  # For a depth-first search: the branches off the path that are its to take.

    @staticmethod
    def of(origin: Origin, log: list[Entry], shelf: Shelf | None, forks: list[Any]) -> Cargo:
        records = []
        while shelf is not None:
            if shelf.records and shelf.position <= len(log):
                sites = shelf.records.items()
                portable = {site: list(filter(_can_travel, found)) for site, found in sites}
                records.append((shelf.position, portable))
            shelf = shelf.above
        return Cargo(origin.thunk, log, records[::-1], forks)

    @staticmethod
    def of_first_stop(origin: Origin) -> Cargo:
        """Run the model up to its first choice, so that no worker need repeat what it records."""
        try:
            stop = server.start(origin, server.suspend)
        finally:
            server.close(origin)
        if stop is None:
            return Cargo.of(origin, [], origin.shelf, [])
        return Cargo.of(origin, stop.log[: stop.length], stop.shelf, [])

    def unload(self, scope: Scope) -> Origin:
        """An origin that keeps the records."""
        origin = scope.origin(self.model)
        shelf = origin.shelf
        for position, records in self.records:
            shelf = shelf.descend(self.log, position)
            shelf.records = records
        origin.kept = {shelf}
        return origin


def _can_travel(record: Record) -> bool:
    """A table that cannot travel is computed again. The result of `once` must not be."""
    if record.is_once:
        return True
    found: list[Any] = []
    snapshot(record.result, found)
    return not found and _trouble(record) is None


class Packed:
    """A pickled cargo. Pickling it again only copies the bytes, and unpickling gives the cargo."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.data,)


def pack(cargo: Cargo) -> Packed:
    try:
        return Packed(dumps(cargo))
    except ImportError:
        raise
    except Exception as error:
        raise TypeError(f"{_culprit(cargo)} cannot be pickled for the workers: {error}") from error


def _culprit(cargo: Cargo) -> str:
    for _, sites in cargo.records:
        for line, records in sites.items():
            for record in records:
                if _trouble(record.result):
                    return f"The result of once() at line {line}, {record.result!r},"
    model = cargo.model
    text = f"The model {getattr(model, '__qualname__', model)}"
    code = getattr(model, "__code__", None)
    if code is None:
        return text
    used = {name: model.__globals__[name] for name in code.co_names if name in model.__globals__}
    used.update(zip(code.co_freevars, model.__closure__ or (), strict=True))
    names = [name for name, value in used.items() if _trouble(value)]
    return f"{text} uses `{names[0]}`, which" if names else text


def _trouble(thing: Any) -> Exception | None:
    try:
        dumps(thing)
    except Exception as error:
        return error
    return None


def require_portable(tally: Tally) -> None:
    """Refuse an outcome that could not come home from a worker as itself."""
    for outcome in tally.outcomes.values():
        if type(outcome.value) is tuple and not outcome.mutable and not outcome.unique:
            continue
        if error := _trouble(outcome.value):
            raise TypeError(
                f"The outcome {outcome.value!r} cannot be pickled for the way back from a worker: "
                f"{error}"
            ) from error
        for thing in outcome.unique:
            if pickle.loads(dumps(thing)) is not thing:
                raise TypeError(
                    f"The outcome {thing!r} is equal only to itself, so each worker's copy would "
                    "be a different outcome. Return a value: a name, a tuple or a dataclass."
                )
