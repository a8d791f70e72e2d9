"""What a *kind* is: a way to take the values of one type apart, and to put them together again.

Keys, copies and comparisons are all built on kinds. `table.py` says which type has which.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

Parts = Sequence[Any]
Keys = Callable[[Iterable[Any]], tuple[Hashable, ...]]
Examples = Callable[[], Sequence[Any]]


class Tag(enum.Enum):
    """Marks the keys of unhashable values, so that none equals a tuple of the user's."""

    NAN, LIST, DICT, ORDERED, DEQUE, ARRAY, FIELDS, PANDAS, HIDDEN, DEFAULT, IDENTITY = range(11)
    UNPROVEN = 11

    __hash__ = object.__hash__


HIDDEN = Tag.HIDDEN  # Among an object's parts: it holds more, which cannot be read.
# Among its parts: they show whether this one object has changed, but not whether two are the same.
UNPROVEN = Tag.UNPROVEN


class Copying(Protocol):
    def copy_of(self, value: Any) -> Any: ...

    def share(self, value: Any) -> Any:
        """For an object that cannot be copied."""


@dataclass(frozen=True, slots=True)
class Kind:
    """How to read one type. With no `fill`, `blank`, `build` or `copy`, its values are shared."""

    name: str
    parts: Callable[[Any], Parts] = lambda _: ()  # All that it holds, as of now.
    # For a value with nothing to look into: what tells it from all others. None if this one has.
    token: Callable[[Any], Hashable] | None = None
    key: Callable[[Any, Keys], Hashable] | None = None  # Follows `==`, given the keys of parts.
    mutable: bool = False
    fill: Callable[[Any, Parts], object] | None = None  # Makes it hold these parts.
    blank: Callable[[Any], Any] | None = None  # Another of its type, to be filled.
    build: Callable[[Any, Parts], Any] | None = None  # For an immutable one, in place of those.
    copy: Callable[[Any, Copying], Any] | None = None  # Or else, a way of its own.
    views: Callable[[Any], list[Iterable[Any]] | None] = lambda _: None  # Live, for quick checks.
    size: Callable[[Any], int] = lambda _: 1  # About how many items there are to read.
    has_attributes: bool = False  # Its parts are laid out as `with_attributes` does.
    # It stands for all the subclasses that its library has, with their private attributes.
    is_whole: bool = False
    covers_attributes: bool = False  # No attribute needs to be added to its parts.
    # Where it keeps what other objects may write to too: each owner, and an address in that.
    memory: Callable[[Any], Iterable[tuple[Any, int]]] | None = None
    # Makes new values, each in another state. The kind is trusted only if it tells them apart.
    examples: Examples | None = None


class Composite:
    """A class of the library's own, which says what it holds."""

    __slots__ = ()

    _is_lazy = False  # Its parts change, but only as its world decides them.

    def _parts(self) -> Parts:
        raise NotImplementedError

    def _token(self) -> Hashable:
        """What tells it from all others, if nothing in it can change."""
        return None

    def _key(self) -> Hashable:
        return self

    def _copy(self, copier: Copying) -> Any:
        return copier.share(self)


class Identity(int):
    """Stands for one object, which someone must keep alive."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return _AnyIdentity, ()


class _AnyIdentity:
    """In another process, nothing is the very same object."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity | _AnyIdentity)

    def __hash__(self) -> int:
        return 0


class Itself:
    """A key that is equal only for the very same object, which it keeps alive."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing

    def __hash__(self) -> int:
        return id(self.thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Itself) and self.thing is other.thing


def identity(thing: object) -> Identity:
    return Identity(id(thing))


def constant(
    name: str, token: Callable[[Any], Hashable] = identity, examples: Examples | None = None
) -> Kind:
    """Make the kind of values that never change, and that a token tells apart."""
    return Kind(name, token=token, examples=examples)


def holder(name: str, fields: str, examples: Examples) -> Kind:
    """Make the kind of values that hold nothing but these attributes, which cannot be set."""
    names = fields.split()
    return Kind(name, lambda thing: [getattr(thing, field) for field in names], examples=examples)


# By the type, or by its package and name if importing it would cost time.
Kinds = dict[type | tuple[str, str], Kind]
