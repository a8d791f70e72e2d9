"""Which values are one outcome, or one argument.

`key_of(a) == key_of(b)` when Python says that `a == b`, except that arrays compare as wholes, all
NaNs are equal, and a dataclass's undeclared data count. A key is hashable, and does not change when
its value is mutated.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import operator
from collections.abc import Callable, Hashable, ItemsView, Iterable, KeysView
from typing import Any

from kakuritu.state.code.names import is_trusted
from kakuritu.state.scalars import ATOMS, SCALARS
from kakuritu.state.values.copies import copy_of, unique_parts
from kakuritu.state.values.kinds import Tag
from kakuritu.state.values.table import kind_of


class _ByEquality:
    """The key of an object that has `==` and no hash. All of them collide."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = copy_of(value)
        try:
            bool(value == self.value)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{type(value).__name__} objects cannot be outcomes or memo arguments, because == "
                "on them does not give True or False. Use a tuple, a list or a dataclass."
            ) from error

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByEquality) and bool(self.value == other.value)


def is_own_key(value: Any) -> bool:
    """A float or a tuple of scalars, with no NaN. Like an atom, it needs no key and no copy."""
    if type(value) is tuple:
        return SCALARS.issuperset(map(type, value)) and all(map(operator.eq, value, value))
    return type(value) is float and value == value


def key_of(value: Any) -> Hashable:
    kind = type(value)
    if kind in ATOMS or is_own_key(value):
        return value  # type: ignore[no-any-return]
    try:
        return _key(value)
    except RecursionError:
        raise ValueError(
            f"A {kind.__name__} that contains itself, or is nested too deeply, "
            "cannot be an outcome or a memo argument."
        ) from None


def _key(value: Any) -> Hashable:
    kind: Any = type(value)
    return value if kind in ATOMS else _rule(kind)(value, _keys)


def _keys(values: Iterable[Any]) -> tuple[Hashable, ...]:
    return tuple(values if ATOMS.issuperset(map(type, values)) else map(_key, values))


@functools.lru_cache(1024)
def _rule(kind: Any) -> Callable[[Any, Any], Hashable]:
    author = next(base for base in kind.__mro__ if "__eq__" in vars(base))
    if author is object and issubclass(kind, enum.Enum) and _identify(kind) is not kind:
        return lambda value, _: (Tag.FIELDS, _identify(kind), value.name)
    code = getattr(author.__eq__, "__code__", None)
    if dataclasses.is_dataclass(author) and code and code.co_filename == "<string>":
        return functools.partial(_fields, (Tag.FIELDS, _identify(kind)), dataclasses.fields(author))
    key = kind_of(kind).key
    if key is not None and is_trusted(author.__module__):  # Not if the user has written `==`.
        return key
    if issubclass(kind, KeysView | ItemsView):  # They compare as sets, and follow their mapping.
        return lambda view, keys: frozenset(keys(list(view)))
    if author is object:
        return lambda value, _: value
    return lambda value, _: _ByEquality(value) if kind.__hash__ is None else copy_of(value)


def _identify(kind: type) -> Hashable:
    """A class that a model defines is made anew by each replay, so it goes by its name."""
    return (kind.__module__, kind.__qualname__) if "<locals>" in kind.__qualname__ else kind


def _fields(tag: Hashable, fields: tuple[Any, ...], value: Any, _: object) -> Hashable:
    key = tag, _keys([getattr(value, field.name) for field in fields if field.compare])
    extras = getattr(value, "__dict__", {}).keys() - [field.name for field in fields]
    # `==` overlooks data that were never declared as fields. Merging on its word would lose them.
    for name in sorted(extras):
        is_cache = hasattr(getattr(type(value), name, None), "__get__")
        if not is_cache and not unique_parts(vars(value)[name]):
            key += (name, _key(vars(value)[name]))  # type: ignore[assignment]
    return key
