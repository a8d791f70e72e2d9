"""All that a value reaches, as of one moment.

Two snapshots have equal fingerprints only if no code could tell their values apart: the same types,
order, sharing and attributes. Their objects then correspond by number. That holds for what can be
read, so equal fingerprints mean *cannot tell* if a snapshot has something `unreadable`.
"""

from __future__ import annotations

import marshal
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from kakuritu.state.scalars import EXACT, MARSHALLED
from kakuritu.state.values.kinds import HIDDEN, UNPROVEN, Composite, Identity, Parts, constant
from kakuritu.state.values.known.code import CACHE
from kakuritu.state.values.readings import Reading, find_changed
from kakuritu.state.values.table import TABLE, kind_of
from kakuritu.state.values.watch import Watch

_LARGE = 64
_MAX_REPEATS = 10_000

Names = Mapping[int, Hashable]
Namer = Callable[[Any], Hashable]
Address = tuple[int, ...]


class Fingerprint:
    __slots__ = ("_hash", "tokens")

    def __init__(self, tokens: list[Hashable]) -> None:
        self.tokens = tokens
        self._hash: int | None = None

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(tuple(self.tokens))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fingerprint) and self.tokens == other.tokens

    def __reduce__(self) -> tuple[Any, ...]:
        return Fingerprint, (self.tokens,)


TABLE[Fingerprint] = replace(constant("fingerprint", lambda same: same), covers_attributes=True)


class Snapshot:
    """`names` has a token for each object that is not to be looked into, by its id. `namer`
    is asked about the others, and gives a token or None.

    With `pieces`, a large container gets a snapshot of its own, which is kept there for the next
    time. That saves reading it again, but a change to it may be noticed late.
    """

    __slots__ = (
        *("value", "tokens", "objects", "numbers", "repeated", "readings", "unreadable", "inner"),
        *(
            "memory",
            "by_identity",
            "_names",
            "_namer",
            "_pieces",
            "_watch",
            "_kept",
            "_fingerprint",
        ),
    )

    def __init__(
        self,
        value: Any,
        names: Names,
        namer: Namer | None = None,
        pieces: dict[int, Snapshot | None] | None = None,
    ) -> None:
        self.value = value
        self.tokens: list[Hashable] = []
        self.objects: list[Any] = []  # Those with an identity that code could notice.
        self.numbers: dict[int, int] = {}  # Their places in that list, by id.
        self.repeated: list[int] = []  # The ids of those that it reaches in several ways.
        self.readings: list[Reading] = []  # Of the mutable ones.
        self.unreadable: Any = None
        # The memory of its arrays and dicts, by its owner's id: a number, and the first address.
        self.memory: dict[int, tuple[int, int]] = {}
        self.by_identity: list[Any] = []  # If one of these is freed, its token may mean another.
        self.inner: list[Snapshot] = []  # Those of the `pieces` that are in it.
        self._names, self._namer, self._pieces = names, namer, pieces
        self._watch: Watch | None = None
        self._kept: list[Any] = []  # Some tokens are ids.
        self._fingerprint: Fingerprint | None = None
        self.add((value,))

    def add(self, values: Parts) -> None:
        tokens, objects, numbers, name_of = self.tokens, self.objects, self.numbers, self._names.get
        namer = self._namer
        queue: list[tuple[Any, Parts]] = [(values, values)]
        self._kept.append(queue)
        self._watch = self._fingerprint = None
        for holder, parts in queue:
            if len(parts) > 2 and MARSHALLED.issuperset(map(type, parts)):
                tokens.append(marshal.dumps(tuple(parts), 2))  # Exact types, at the speed of C.
                continue
            tokens.append(len(parts))
            for part in parts:
                cls: Any = type(part)
                if cls in EXACT:
                    tokens += cls, part
                    continue
                key = id(part)
                name = name_of(key)
                if name is None and namer is not None:
                    name = namer(part)
                if name is not None:
                    tokens.append(name)
                    continue
                if key in numbers:
                    tokens += "again", numbers[key]
                    self.repeated.append(key)
                    continue
                kind = kind_of(cls)
                token = kind.token and kind.token(part)
                if token is not None:
                    tokens += kind.name, token
                    if part is HIDDEN or part is UNPROVEN:
                        self.unreadable = holder
                    elif type(token) is Identity:
                        self.by_identity.append(holder if cls is Identity else part)
                elif not (self._pieces is not None and self._add_piece(part, kind.size(part))):
                    tokens += "new", kind.name
                    found = kind.parts(part)
                    queue.append((part, found))
                    # Which tuples are one object does not count, unless saying so saves much work.
                    if kind.mutable or kind.build is None or len(queue) > _MAX_REPEATS:
                        numbers[key] = len(objects)
                        objects.append(part)
                    if kind.mutable:
                        self.readings.append(Reading(part, kind, found))
                    if kind.memory is not None:
                        self._add_memory(kind.memory(part))

    def _add_memory(self, places: Iterable[tuple[Any, int]]) -> None:
        """Say which objects write to the same memory, and how far apart they begin."""
        for owner, address in places:
            number, first = self.memory.setdefault(id(owner), (len(self.memory), address))
            self.tokens += number, address - first

    def _add_piece(self, thing: Any, size: int) -> bool:
        pieces, key = self._pieces, id(thing)
        if size <= _LARGE or pieces is None:
            return False
        piece = pieces.get(key)
        if key not in pieces or (piece is not None and piece.glance()):
            pieces[key] = None  # While it is being read.
            piece = pieces[key] = Snapshot(thing, self._names, self._namer, pieces)
        if piece is None:
            return False
        self.tokens += "piece", piece.fingerprint
        self.inner.append(piece)
        if piece.unreadable is not None:
            self.unreadable = piece.unreadable
        return True

    @property
    def fingerprint(self) -> Fingerprint:
        if self._fingerprint is None:
            self._fingerprint = Fingerprint(self.tokens.copy())
        return self._fingerprint

    def named(self) -> Sequence[Any]:
        """What has to stay alive for its tokens to mean the same. That is far less than itself."""
        found = [
            x for queue in self._kept for _, parts in queue for x in parts if type(x) not in EXACT
        ]
        return found + self.inner

    def changed(self) -> list[Reading]:
        """What no longer holds what it did, the pieces apart."""
        return find_changed(self.readings)

    def glance(self) -> list[Reading]:
        """As `Watch.glance`, with the pieces."""
        if not self.readings and not self.inner:
            return []
        if self._watch is None:
            self._watch = Watch(self.readings)
        found = self._watch.glance()
        for piece in self.inner:
            found += piece.glance()
        return found

    def address(self, thing: Any) -> Address | None:
        if id(thing) in self.numbers:
            return (self.numbers[id(thing)],)
        for number, piece in enumerate(self.inner):
            if (found := piece.address(thing)) is not None:
                return number, *found
        return None

    def at(self, address: Address) -> Any:
        first, *rest = address
        return self.inner[first].at(tuple(rest)) if rest else self.objects[first]


def mutations(changes: list[Reading]) -> list[Reading]:
    """Without lazy values that have been decided, caches, and defaults that have been read."""
    return [
        change
        for change in changes
        if not issubclass(type(change.thing), (Composite, CACHE))
        and not change.has_only_gained_defaults()
    ]
