"""Two fast paths beside `Snapshot`, each of which takes a tenth of its time.

A pattern tells that a call is made of the very same things as an earlier one: a new closure or
tuple around the same objects and equal scalars. A mismatch says nothing.

A *plain* call holds nothing that it could change, so its tokens are all that there is to read.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from marshal import dumps
from operator import attrgetter
from types import CellType, FunctionType, MappingProxyType
from typing import Any

from kakuritu.state.scalars import EXACT, MARSHALLED
from kakuritu.state.values.kinds import Composite
from kakuritu.state.values.snapshot import Fingerprint, Names, Snapshot

_EQUAL_IS_SAME = frozenset({int, str, Fingerprint})
_MAX_ITEMS = 16
_cell_contents = attrgetter("cell_contents")


def contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return cell


class Closure:
    __slots__ = ("cells", "code", "defaults")

    def __init__(self, f: FunctionType) -> None:
        self.code, self.defaults = f.__code__, pattern_of(f.__defaults__)
        self.cells = [(n, cell, contents(cell)) for n, cell in enumerate(f.__closure__ or ())]

    def matches(self, f: Any) -> bool:
        if type(f) is not FunctionType or f.__code__ is not self.code or f.__kwdefaults__:
            return False
        closure: Any = f.__closure__
        for index, old, was in self.cells:
            cell = closure[index]
            if cell is not old:
                try:
                    now = cell.cell_contents
                except ValueError:
                    return False
                if now is not was and not (
                    type(now) is type(was)
                    and (now == was if type(now) is int else _is_equal(was, now))
                ):
                    return False
        return f.__defaults__ is self.defaults or matches(self.defaults, f.__defaults__)


def pattern_of(value: Any) -> Any:
    if type(value) is tuple and len(value) <= _MAX_ITEMS:
        return tuple(map(pattern_of, value))
    return Closure(value) if type(value) is FunctionType else value


def matches(pattern: Any, value: Any) -> bool:
    if pattern is value:
        return True
    if type(pattern) is Closure:
        return pattern.matches(value)
    return type(pattern) is type(value) and _is_equal(pattern, value)


def _is_equal(old: Any, new: Any) -> bool:
    kind = type(old)
    if kind is tuple:
        return len(old) == len(new) <= _MAX_ITEMS and all(map(matches, old, new))
    return (kind in _EQUAL_IS_SAME or (kind is float and bool(old))) and bool(old == new)


class PlainCall(Snapshot):
    """Of a function and some values, where those and all that it closes over are plain."""

    __slots__ = ()

    readings = inner = objects = ()  # type: ignore[assignment]
    numbers: Any = MappingProxyType({})
    unreadable = None

    def __init__(self, value: Any, tokens: list[Hashable]) -> None:
        self.value, self.tokens, self._fingerprint = value, tokens, None

    def named(self) -> Sequence[Any]:
        return self.value  # type: ignore[no-any-return]


def read_plain(given: tuple[Any, ...], names: Names) -> PlainCall | None:
    """`given` begins with the function, which must not assign to what it closes over."""
    f = given[0]
    if f.__kwdefaults__ or f.__dict__:
        return None
    tokens: list[Hashable] = [f.__code__, names.get(id(f))]
    try:
        values = [*map(_cell_contents, f.__closure__ or ()), f.__defaults__, *given[1:]]
    except ValueError:
        return None
    return PlainCall(given, tokens) if add_plain(tokens, values, names) else None


def add_plain(tokens: list[Hashable], values: Iterable[Any], names: Names) -> bool:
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
            if not issubclass(type(value), Composite) or (token := value._token()) is None:
                return False
            tokens += kind, token
        elif MARSHALLED.issuperset(map(type, value)):
            tokens.append(dumps(value, 2))
        else:
            tokens += kind, len(value)
            if len(tokens) > 4 * _MAX_ITEMS or not add_plain(tokens, value, names):
                return False
    return True
