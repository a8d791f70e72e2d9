"""Splits the state of a run between the calls that are under way.

Each call's frames are read by themselves. An object that a call and its callers both reach is
*shared*. It stays part of each state of that call, and of each result, since the callers may look
at it afterwards. What only the call can reach is forgotten once it is dead.
"""

from __future__ import annotations

import contextlib
import io
import sys
from collections.abc import Container, Hashable, Iterator, Sequence
from types import FrameType
from typing import Any, Literal, NamedTuple

from kakuritu.inference.exact.states import States, is_plain
from kakuritu.model.level import ModelRun
from kakuritu.model.questions import Choice
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.names import is_trusted
from kakuritu.state.code.stack import Split
from kakuritu.state.code.unseen import SEEN, Seen
from kakuritu.state.values.table import kind_of

Key = tuple[Hashable, ...]

_NO_RUN: Any = None  # A plain value is read without one.


class Start(NamedTuple):
    """How a call begins. Two calls that begin alike have the same results."""

    state: int  # A number for the state of its frames, with those of the calls inside it.
    # The objects that its callers can reach. Each is given by a part, counted from the innermost,
    # a number for the key of that part, and its position there.
    shared: tuple[tuple[int, int, int], ...]
    seen: Seen  # How much its callers see of what it returns.


class Call(NamedTuple):
    """A call that is under way in the current run."""

    start: Start
    frame: FrameType
    shared: Sequence[Any]


class Part(NamedTuple):
    """The frames of one call, or of its caller."""

    key: Key
    objects: list[Any]
    overlap: Key = ()  # Which of those the calls inside it can reach.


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
        """Give the key of a state. If calls begin there, its last item stands for them."""
        states, self.entered = self.states, []
        until, shared = self.current[1:] if self.current else (None, ())
        values = states.read(frame, until, functions)
        if ((splits := states.reader.splits) or until) and not states.may_split():
            raise UnreadableError(
                "a model that has finalizers, reads frames, sets a trace or reads an outside log"
            )
        if not splits:
            values += shared
            return states.key(run, values, states.reader.cells, choice)
        *parts, caller = self.parts(run, choice, [*values, *shared], [*splits, None])
        for thing in (thing for part in (*parts[1:], caller) for thing in part.objects):
            if _may_be_lent(type(thing)):
                raise UnreadableError(f"a `{type(thing).__name__}` that a caller holds")
        owns = [self._number(part.key) for part in parts]
        numbers = [-1]
        for part, own in zip(parts, owns, strict=True):
            numbers.append(self._number((own, part.overlap, numbers[-1])))
        outside = {place for thing in caller.objects for place, _ in _places(thing)}
        # Each object, in the outermost part of a call that has it. A replay then reads few parts.
        found: list[dict[int, tuple[int, int]]] = [{}]
        for depth, part in enumerate(parts):
            found.append(found[-1] | {id(x): (depth, n) for n, x in enumerate(part.objects)})
        for depth, split in reversed(list(enumerate(splits))):
            at = sorted(found[depth + 1].values())
            at = [(part, n) for part, n in at if _is_in(parts[part].objects[n], outside)]
            seen = states.reader.seeing.seen_of_result(split.frame)
            start = Start(numbers[depth + 1], tuple((part, owns[part], n) for part, n in at), seen)
            self.entered.append(
                Call(start, split.frame, [parts[part].objects[n] for part, n in at])
            )
            outside.update(place for thing in parts[depth].objects for place, _ in _places(thing))
        return *caller.key, caller.overlap, numbers[-1]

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
        inside: dict[
            int, tuple[int, int]
        ] = {}  # By place: the first object there, and its address.
        parts, count = list[Part](), 0
        for depth in range(len(splits)):
            key, objects, _ = self._part(run, choice, values, splits, depth)
            places = [(n, *each) for n, thing in enumerate(objects) for each in _places(thing)]
            firsts = ((n, address, inside.get(place)) for n, place, address in places)
            overlap = tuple((n, at[0], address - at[1]) for n, address, at in firsts if at)
            for n, place, address in places:
                inside.setdefault(place, (count + n, address))
            count += len(objects)
            parts.append(Part(key, objects, overlap))
        return parts

    def _part(
        self,
        run: ModelRun,
        choice: Choice,
        values: list[Any],
        splits: Sequence[Split | None],
        depth: int,
    ) -> Part:
        """Read the values before one of the splits. The innermost part has the world too."""
        states, before, split = self.states, splits[depth - 1] if depth else None, splits[depth]
        first, first_cell = before[:2] if before else (0, 0)
        last, last_cell = split[:2] if split else (None, None)
        own, written = values[first:last], states.reader.cells[first_cell:last_cell]
        if split is not None:  # A variable that the call may not write keeps what it holds.
            own, written = own + written, []
        key = states.key(run, own, written, None if depth else choice, has_world=not depth)
        return Part(key, states.objects())

    def _number(self, key: Key) -> int:
        if key not in self._numbers:
            self.bytes += sum(map(sys.getsizeof, key))
        return self._numbers.setdefault(key, len(self._numbers))

    def spelled_out(self, number: int) -> Key:
        """Give the keys of the calls that this last item of a caller's key stands for."""
        known: list[Any] = list(self._numbers)
        found: list[Hashable] = []
        while number >= 0:
            own, overlap, number = known[number]
            found += known[own], overlap
        return tuple(found)

    def result(self, run: ModelRun, value: Any, is_raised: bool) -> Key:
        """Give the key of the way in which the current call has just ended."""
        assert self.current is not None
        if is_raised and (value is None or self.states.outside.reads_tracebacks):
            raise UnreadableError("an exception")
        self.states.read(None)
        if not is_raised and self.current.start.seen != SEEN:
            value = self.states.reader.seeing.cut_down(value, self.current.start.seen)
        return "result", is_raised, *self.states.key(run, [value, *self.current.shared], [], None)

    def plain_result(self, value: Any) -> Key | None:
        """Give the key of a call that returns a plain value, shares nothing and has no world."""
        if not is_plain(value):
            return None
        return "result", False, *self.states.key(_NO_RUN, [value], [], None, has_world=False)

    def find(
        self,
        run: ModelRun,
        choice: Choice,
        frame: FrameType,
        functions: Container[int],
        depth: int,
        start: Start,
    ) -> Call | Literal[False]:
        """Find the call that a replay is in, which is so many calls out from its choice.

        If that call shares objects, the replay must be at its entry. False if it is not as it was.
        """
        skip = start.shared[0][0] if start.shared else depth + 1
        values = self.states.read(frame, None, functions, depth, skip)
        if len(splits := self.states.reader.splits) < depth:
            return False
        parts: dict[int, Part] = {}
        for part, number, _ in start.shared:
            if part not in parts:
                parts[part] = self._part(run, choice, values, splits, part)
                if self._numbers.get(parts[part].key) != number:
                    return False
        return Call(
            start, splits[-1].frame, [parts[part].objects[n] for part, _, n in start.shared]
        )

    def find_caller(self, functions: Container[int], start: Start) -> Call | None:
        """Find the call around the current one, which must share nothing."""
        assert self.current is not None
        reader, frame = self.states.reader, self.current.frame
        with contextlib.suppress(UnreadableError):
            reader.read(frame.f_back, None, functions, 1, frame, skip=2)
        return Call(start, reader.splits[0].frame, ()) if reader.splits else None


def _places(thing: Any) -> Iterator[tuple[int, int]]:
    """Name an object, and any memory of its that others may write to, each with an address."""
    yield id(thing), 0
    if (memory := kind_of(type(thing)).memory) is not None:
        for owner, address in memory(thing):
            yield from ((id(owner), 0), (-id(owner), address))


def _may_be_lent(cls: type) -> bool:
    """Say whether a library may reach such an object by its own globals, as it does a stream."""
    module = str(cls.__module__)
    is_librarys = is_trusted(module) and not module.startswith("kakuritu")
    return issubclass(cls, io.IOBase) or (is_librarys and kind_of(cls).name == "instance")


def _is_in(thing: Any, places: Container[int]) -> bool:
    return any(place in places for place, _ in _places(thing))
