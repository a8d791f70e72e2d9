"""Splits the state of a run between the calls that are under way.

Each call's frames are read by themselves. An object that a call and its callers both reach is
*shared*. It stays part of each state of that call, and of each result, since the callers may look
at it afterwards. What only the call can reach is forgotten once it is dead.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Container, Hashable, Iterator, Sequence
from types import FrameType
from typing import Any, NamedTuple

from kakuritu.inference.exact.states import States
from kakuritu.model.level import ModelRun
from kakuritu.model.questions import Choice
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.stack import Split
from kakuritu.state.values.table import kind_of

Key = tuple[Hashable, ...]


class Start(NamedTuple):
    """How a call begins. Two calls that begin alike have the same results."""

    state: int  # A number for the state of its frames, with those of the calls inside it.
    shared: tuple[int, ...]  # Which of the objects in that state its callers can reach.


class Call(NamedTuple):
    """A call that is under way in the current run."""

    start: Start
    frame: FrameType
    shared: Sequence[Any]


class Part(NamedTuple):
    """The frames of one call, or of its caller."""

    key: Key  # It says which of its objects the calls inside it can reach.
    objects: list[Any]
    inside: int  # How many objects this part and those inside it have.


class CallKeys:
    """Gives the keys of a run's states, within the call that the run is in."""

    def __init__(self, states: States) -> None:
        self.states = states
        self.current: Call | None = None  # None in the model's own frames.
        self.entered: list[Call] = []  # Those that the last state has begun, outermost first.
        self.bytes = 0  # About how many it keeps.
        self._numbers: dict[Hashable, int] = {}

    def key(
        self, run: ModelRun, choice: Choice, frame: FrameType, functions: Container[int]
    ) -> Key:
        """Give the key of a state. If calls begin there, it is that of their outermost caller."""
        states, self.entered = self.states, []
        until, shared = self.current[1:] if self.current else (None, ())
        values = states.read(frame, until, functions)
        if ((splits := states.reader.splits) or until) and not states.may_split():
            raise UnreadableError("a model that has finalizers, reads frames or sets a trace,")
        if not splits:
            return states.key(run, [*values, *shared], states.reader.cells, choice)
        *parts, caller = self.parts(run, choice, [*values, *shared], [*splits, None])
        numbers, objects = self._number(parts), _objects(parts)
        outside = {place for thing in caller.objects for place, _ in _places(thing)}
        for part, number, split in reversed(list(zip(parts, numbers, splits, strict=True))):
            positions = tuple(n for n in range(part.inside) if _is_in(objects[n], outside))
            shared = [objects[position] for position in positions]
            self.entered.append(Call(Start(number, positions), split.frame, shared))
            outside.update(place for thing in part.objects for place, _ in _places(thing))
        return *caller.key, "calls", numbers[-1]

    def innermost(
        self, run: ModelRun, choice: Choice, frame: FrameType, functions: Container[int]
    ) -> Key:
        """Give a key for the innermost call of these functions alone, or else for the whole run."""
        values, reader = self.states.read(frame, None, functions, 1), self.states.reader
        last, last_cell = reader.splits[0][:2] if reader.splits else (None, None)
        return self.states.key(run, values[:last], reader.cells[:last_cell], choice)

    def parts(
        self, run: ModelRun, choice: Choice, values: list[Any], splits: Sequence[Split | None]
    ) -> list[Part]:
        """Read the values between these splits, innermost first. None stands for their end."""
        states, cells, parts = self.states, self.states.reader.cells, list[Part]()
        inside: dict[int, list[tuple[int, int]]] = defaultdict(list)  # Positions, by their places.
        first = first_cell = count = 0
        for split in splits:
            last, last_cell = split[:2] if split else (None, None)
            own, written = values[first:last], cells[first_cell:last_cell]
            if split is not None:  # A variable that the call may not write keeps what it holds.
                own, written = own + written, []
            key = states.key(run, own, written, None if parts else choice, has_world=not parts)
            objects = states.objects()
            places = [(n, *each) for n, thing in enumerate(objects) for each in _places(thing)]
            overlap = tuple(
                (n, other, address - start)
                for n, place, address in places
                for other, start in inside.get(place, ())
            )
            for n, place, address in places:
                inside[place].append((count + n, address))
            count += len(objects)
            parts.append(Part((*key, overlap), objects, count))
            first, first_cell = last or 0, last_cell or 0
        return parts

    def _number(self, parts: list[Part]) -> list[int]:
        """Number the state of each call, with those of the calls inside it."""
        numbers = [-1]
        for part in parts:
            if (part.key, numbers[-1]) not in self._numbers:
                self.bytes += sum(map(sys.getsizeof, part.key))
            numbers.append(self._numbers.setdefault((part.key, numbers[-1]), len(self._numbers)))
        return numbers[1:]

    def result(self, run: ModelRun, value: Any, is_raised: bool) -> Key:
        """Give the key of the way in which the current call has just ended."""
        assert self.current is not None
        if is_raised and (value is None or self.states.outside.reads_tracebacks):
            raise UnreadableError("an exception")
        self.states.read(None)
        return "result", is_raised, *self.states.key(run, [value, *self.current.shared], [], None)

    def find(
        self,
        run: ModelRun,
        choice: Choice,
        frame: FrameType,
        functions: Container[int],
        depth: int,
        start: Start,
    ) -> Call:
        """Find the call that a replay is in, which is so many calls out from its choice.

        If that call shares objects, the replay must be at its entry.
        """
        values = self.states.read(frame, None, functions, depth)
        if len(splits := self.states.reader.splits) < depth:
            raise MovedError
        if not start.shared:
            return Call(start, splits[-1].frame, ())
        parts = self.parts(run, choice, values, splits)
        if self._number(parts)[-1] != start.state:
            raise MovedError
        objects = _objects(parts)
        return Call(start, splits[-1].frame, [objects[position] for position in start.shared])

    def find_caller(self, functions: Container[int], start: Start) -> Call:
        """Find the call around the current one, which must share nothing."""
        assert self.current is not None
        reader, frame = self.states.reader, self.current.frame
        reader.read(frame.f_back, None, functions, 1, frame)
        if not reader.splits:
            raise MovedError
        return Call(start, reader.splits[0].frame, ())


class MovedError(Exception):
    """A replay is not in the call that its path was in before."""


def _objects(parts: list[Part]) -> list[Any]:
    return [thing for part in parts for thing in part.objects]


def _places(thing: Any) -> Iterator[tuple[int, int]]:
    """Give the id of an object, and of the memory that others may write to too, with an address."""
    yield id(thing), 0
    if (memory := kind_of(type(thing)).memory) is not None:
        yield from ((id(owner), address) for owner, address in memory(thing))


def _is_in(thing: Any, places: Container[int]) -> bool:
    return any(place in places for place, _ in _places(thing))
