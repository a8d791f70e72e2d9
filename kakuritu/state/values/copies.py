"""Copies of a value, so that each branch has its own."""

from __future__ import annotations

import enum
import operator
from typing import Any, TypeVar

from kakuritu.state.scalars import SCALARS, is_flat
from kakuritu.state.values.table import kind_of, token_of

T = TypeVar("T")


def compares_by_value(thing: object) -> bool:
    return type(thing).__eq__ is not object.__eq__ and not callable(thing)


class Copier:
    """Makes equal values. An object that is equal only to itself has none, so it is shared."""

    def __init__(self, replacements: dict[int, Any] | None = None) -> None:
        self.copies: dict[int, Any] = replacements or {}  # By the id of the original.
        self.originals: list[Any] = []  # Kept alive, so that their ids stay theirs.
        self.shared: list[Any] = []

    def copy_of(self, value: Any) -> Any:
        if type(value) in SCALARS:
            return value
        if id(value) not in self.copies:
            self.originals.append(value)
            self.copies[id(value)] = self._copy(value)
        return self.copies[id(value)]

    def share(self, value: Any) -> Any:
        self.shared.append(value)
        return value

    def may_copy(self, value: Any) -> bool:
        kind: Any = type(value)
        return kind.__eq__ is not object.__eq__ and not _is_method(value)

    def _copy(self, value: Any) -> Any:
        kind = kind_of(type(value))
        is_module = kind.name == "module" and token_of(value) is None  # One of the user's.
        is_constant = kind.token is not None and not (callable(value) or is_module)
        if is_constant or issubclass(type(value), type | enum.Enum):
            return value
        if not self.may_copy(value):
            return self.share(value)
        if kind.copy is not None:
            return kind.copy(value, self)
        parts = kind.parts(value)
        is_frozen = getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False)
        if kind.build is not None or (is_frozen and compares_by_value(value)):
            copies = self._copies(parts)
            if copies is parts or all(map(operator.is_, copies, parts)):
                return value
            if kind.build is not None:
                return kind.build(value, copies)
        if kind.blank is None or kind.fill is None:
            return value if compares_by_value(value) else self.share(value)
        try:
            new = self.copies[id(value)] = kind.blank(value)
        except TypeError:
            return self.share(value)
        if new is not value:
            kind.fill(new, self._copies(parts))
        return new

    def _copies(self, parts: Any) -> Any:
        return parts if SCALARS.issuperset(map(type, parts)) else list(map(self.copy_of, parts))


def _is_method(value: Any) -> bool:
    return kind_of(type(value)).name in ("method", "builtin", "wrapper")


def copy_of(value: T, shared: list[Any] | None = None) -> T:
    """An equal value that shares nothing mutable with this one. It may be the value itself.

    The objects in it that cannot be copied are shared, and added to `shared`.
    """
    if is_flat(value):
        return value
    copier = Copier()
    copied: T = copier.copy_of(value)
    if shared is not None:
        shared += copier.shared
    return copied


def unique_parts(value: Any) -> list[Any]:
    """The objects in a value that are equal only to themselves."""
    found: list[Any] = []
    copy_of(value, found)
    return found
