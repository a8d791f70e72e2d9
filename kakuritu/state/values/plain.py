"""A fast path beside `Snapshot`, for a *plain* call: one that holds nothing that it could change.

Its tokens are then all that there is to read. That halves the time of the nested HMM.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from marshal import dumps
from operator import attrgetter
from types import MappingProxyType
from typing import Any

from kakuritu.state.scalars import EXACT, MARSHALLED
from kakuritu.state.values.kinds import Composite
from kakuritu.state.values.snapshot import Namer, Names, Snapshot

_MAX_TOKENS = 64
_cell_contents = attrgetter("cell_contents")


class PlainCall(Snapshot):
    """The snapshot of a function and some values. They are plain, as is all that it closes over."""

    __slots__ = ()

    readings = inner = objects = ()  # type: ignore[assignment]
    numbers: Any = MappingProxyType({})
    unreadable = None

    def __init__(self, value: Any, tokens: list[Hashable]) -> None:
        self.value, self.tokens, self._fingerprint = value, tokens, None

    def named(self) -> Sequence[Any]:
        return self.value  # type: ignore[no-any-return]


def read_plain(given: tuple[Any, ...], names: Names, namer: Namer) -> PlainCall | None:
    """Read a call, if it is plain. It begins with a function that assigns to none of its cells."""
    f = given[0]
    if f.__kwdefaults__ or f.__dict__:
        return None
    tokens: list[Hashable] = [f.__code__, names.get(id(f))]
    try:
        values = [*map(_cell_contents, f.__closure__ or ()), f.__defaults__, *given[1:]]
    except ValueError:
        return None
    return PlainCall(given, tokens) if add_plain(tokens, values, names, namer) else None


def add_plain(
    tokens: list[Hashable], values: Iterable[Any], names: Names, namer: Namer = lambda _: None
) -> bool:
    """Say whether all are scalars, named objects, constants of ours, or short tuples of those."""
    for value in values:
        kind: Any = type(value)
        if kind in EXACT:
            tokens += kind, value
        elif id(value) in names:
            tokens.append(names[id(value)])
        elif kind is float:
            tokens += kind, value.hex()
        elif kind is not tuple:
            if not (token := namer(value) or (issubclass(kind, Composite) and value._token())):
                return False
            tokens += kind, token
        elif MARSHALLED.issuperset(map(type, value)):
            tokens.append(dumps(value, 2))
        else:
            tokens += kind, len(value)
            if len(tokens) > _MAX_TOKENS or not add_plain(tokens, value, names, namer):
                return False
    return True
