"""Large data that a run has made. They are read once, and after that only checked for changes.

Each such value has a snapshot of its own, and stands in a state's key as one small number. So a
list of records costs a pass at the speed of C in each state, and is stored once for all of them.
"""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Hashable, Sequence
from typing import Any

from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.scalars import SCALARS
from kakuritu.state.values.readings import Readings
from kakuritu.state.values.snapshot import Fingerprint, Namer, Names, Snapshot
from kakuritu.state.values.table import kind_of

_LARGE = 128  # Items.
_MANY_OBJECTS = 16  # Each takes as long to read as hundreds of numbers.
_CONTAINERS = frozenset({list, tuple, deque, dict})


def is_large(thing: Any) -> bool:
    cls = type(thing)
    if cls in _CONTAINERS:
        if len(thing) < _MANY_OBJECTS:
            return False
        return (
            len(thing) > _LARGE
            or type(next(iter(thing.values() if cls is dict else thing))) not in SCALARS
        )
    kind = kind_of(cls)
    return kind.name in ("array", "arrow") and kind.size(thing) > _LARGE


class _Piece:
    """One large value, as it was read."""

    def __init__(self, snapshot: Snapshot, number: int) -> None:
        self.snapshot, self.number = snapshot, number
        self.overlaps: dict[_Piece, int] = {}  # A number for what it shares with each other piece.
        self.readings = Readings(snapshot.readings)


class LargeValues:
    """Names large values for one search. `namer` raises UnreadableError for what none may hold."""

    def __init__(self, names: Names, namer: Namer) -> None:
        self.bytes = 0  # About how many it keeps.
        self._names, self._namer = names, namer
        self._numbers: dict[Hashable, int] = {}
        self._alive: list[Any] = []
        self._pieces: dict[int, _Piece] = {}  # Of the last state, by the value's id...
        self._present: dict[int, _Piece] = {}  # ...and of this one.
        self._refused: dict[int, Any] = {}

    def forget_run(self) -> None:
        self._pieces, self._present, self._refused = {}, {}, {}

    def begin_state(self) -> None:
        if len(self._pieces) > _LARGE:
            self._pieces.clear()
        self._pieces |= self._present
        self._present = {}

    def name(self, thing: Any) -> Hashable:
        """Give the token of a large value. None if it has to be read with the rest of the state."""
        key = id(thing)
        if key in self._present:
            return "large again", list(self._present).index(key)
        piece = self._pieces.get(key)
        if piece is None or piece.readings.changed():
            self._pieces.pop(key, None)
            if key in self._refused or (piece := self._read(thing)) is None:
                self._refused[key] = thing
                return None
        self._present[key] = piece
        return "large", piece.number

    def _read(self, thing: Any) -> _Piece | None:
        try:
            snapshot = Snapshot(thing, self._names, self._namer)
        except UnreadableError:
            return None
        if snapshot.unreadable is not None:
            return None
        if snapshot.fingerprint not in self._numbers:
            self._alive += snapshot.by_identity
            self.bytes += sum(map(sys.getsizeof, snapshot.tokens))
        return _Piece(snapshot, self._number(snapshot.fingerprint))

    def _number(self, contents: Fingerprint | tuple[Any, ...]) -> int:
        return self._numbers.setdefault(contents, len(self._numbers))

    def objects(self) -> list[Any]:
        """List the objects in this state's large values."""
        return [thing for piece in self._present.values() for thing in piece.snapshot.objects]

    def sharing(self, rest: Snapshot, others: Sequence[Any]) -> list[Hashable]:
        """List tokens for the objects that this state's large values share, with the rest too."""
        found: list[Hashable] = []
        pieces = list(self._present.values())
        for count, piece in enumerate(pieces):
            found += (
                _overlap(rest, piece.snapshot),
                *map(piece.snapshot.numbers.get, map(id, others)),
            )
            for earlier in pieces[:count]:
                if earlier not in piece.overlaps:
                    piece.overlaps[earlier] = self._number(
                        _overlap(earlier.snapshot, piece.snapshot)
                    )
                found.append(piece.overlaps[earlier])
        return found


def _overlap(one: Snapshot, other: Snapshot) -> tuple[Any, ...]:
    """List the objects and the memory that both reach, by their numbers in each."""
    objects = [(n, other.numbers[key]) for key, n in one.numbers.items() if key in other.numbers]
    memory = [
        (number, other.memory[key][0], other.memory[key][1] - address)
        for key, (number, address) in one.memory.items()
        if key in other.memory
    ]
    return *objects, *memory
