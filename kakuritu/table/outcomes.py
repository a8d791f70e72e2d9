"""Which values are one outcome, and how a mutable one is copied.

`key_of(a) == key_of(b)` when Python says that `a == b`, except that arrays compare as wholes, all
NaNs are equal, and a dataclass's undeclared data count. A key is hashable, and does not change when
its value is mutated.
"""

from __future__ import annotations

import copy
import dataclasses
import datetime
import enum
import functools
import operator
import sys
import types
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# Types whose every value is its own key. Floats are not among them, because of NaN.
ATOMS = frozenset({int, bool, str, bytes, type(None), Fraction})
SCALARS = ATOMS | {float}

_IMMUTABLE: tuple[Any, ...] = (
    *SCALARS,
    complex,
    Decimal,
    enum.Enum,
    range,
    type,
    type(...),
    np.dtype,
    np.number,
    np.bool_,
    np.datetime64,
    datetime.date,
    datetime.time,
    datetime.timedelta,
)


class _Tag(enum.Enum):
    """Marks the keys of unhashable values, so that none equals a tuple of the user's."""

    NAN, LIST, DICT, ORDERED, DEQUE, ARRAY, FIELDS, PANDAS = range(8)

    __hash__ = object.__hash__


class Value:
    """A class of the library's own that says how it merges and how it is copied."""

    __slots__ = ()

    def _key(self) -> Hashable:
        raise NotImplementedError

    def _snapshot(self, copy_of: Callable[[Any], Any], found: list[Any]) -> Any:
        raise NotImplementedError


class _ByEquality:
    """The key of an object that has `==` and no hash. All of them collide."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = snapshot(value)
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
    if kind in ATOMS:
        return value  # type: ignore[no-any-return]
    return _rule(kind)(value)


def _keys(values: Any) -> tuple[Hashable, ...]:
    return tuple(values if ATOMS.issuperset(map(type, values)) else map(_key, values))


def _number(value: Any) -> Hashable:
    return value if value == value else _Tag.NAN


def _items(mapping: Any) -> frozenset[Any]:
    return frozenset(zip(_keys(mapping), _keys(mapping.values()), strict=True))


def _array(array: Any) -> Hashable:
    values = array.ravel()
    keys = _keys(list(values) if array.dtype.kind in "Mm" else values.tolist())
    return (_Tag.ARRAY, array.shape, keys) if array.ndim else keys[0]


def _pandas(value: Any) -> Hashable:
    axes = tuple(_keys(axis.tolist()) for axis in getattr(value, "axes", ()))
    return _Tag.PANDAS, axes, _array(value.to_numpy(dtype=object))


# Keyed by `__eq__`, so that a subclass follows its base unless it defines its own equality.
_RULES: dict[Any, Callable[[Any], Hashable]] = {
    float.__eq__: _number,
    complex.__eq__: _number,
    Decimal.__eq__: lambda value: _Tag.NAN if value.is_nan() else value,
    tuple.__eq__: _keys,
    list.__eq__: lambda value: (_Tag.LIST, _keys(value)),
    deque.__eq__: lambda value: (_Tag.DEQUE, _keys(value)),
    set.__eq__: lambda value: frozenset(_keys(value)),
    frozenset.__eq__: lambda value: frozenset(_keys(value)),
    dict.__eq__: lambda value: (_Tag.DICT, _items(value)),
    types.MappingProxyType.__eq__: lambda value: (_Tag.DICT, _items(value)),
    Counter.__eq__: lambda value: (_Tag.DICT, _items({k: n for k, n in value.items() if n})),
    OrderedDict.__eq__: lambda value: (_Tag.ORDERED, _keys(value.items())),
    bytearray.__eq__: bytes,
    np.ndarray.__eq__: _array,
    np.ma.MaskedArray.__eq__: _array,
    types.SimpleNamespace.__eq__: lambda value: (_Tag.FIELDS, _items(vars(value))),
    object.__eq__: lambda value: value,
}


@functools.lru_cache(1024)
def _rule(kind: Any) -> Callable[[Any], Hashable]:
    if issubclass(kind, Value):
        return kind._key  # type: ignore[no-any-return]
    if issubclass(kind, np.datetime64 | np.timedelta64):
        return _number
    if issubclass(kind, np.generic):
        return lambda value: _number(value) if type(value.item()) is kind else _key(value.item())
    if issubclass(kind, enum.Enum) and kind.__eq__ is object.__eq__ and _identify(kind) is not kind:
        return lambda value: (_Tag.FIELDS, _identify(kind), value.name)
    if kind.__eq__ in _RULES:
        return _RULES[kind.__eq__]
    if is_pandas(kind):
        return _pandas
    pandas = sys.modules.get("pandas")
    if pandas is not None and kind in (type(pandas.NA), type(pandas.NaT)):
        return lambda value: _Tag.NAN
    if (base := _compared_dataclass(kind)) is not None:
        return functools.partial(_fields, (_Tag.FIELDS, _identify(kind)), dataclasses.fields(base))
    return _ByEquality if kind.__hash__ is None else snapshot


def _identify(kind: type) -> Hashable:
    """A class that a model defines is made anew by each replay, so it goes by its name."""
    return (kind.__module__, kind.__qualname__) if "<locals>" in kind.__qualname__ else kind


def is_pandas(kind: type) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and issubclass(
        kind, pandas.DataFrame | pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray
    )


def _compared_dataclass(kind: Any) -> Any:
    """The class that it gets `__eq__` from, if `dataclass` wrote that."""
    base = next(base for base in kind.__mro__ if "__eq__" in vars(base))
    code = getattr(base.__eq__, "__code__", None)
    written = dataclasses.is_dataclass(base) and code and code.co_filename == "<string>"
    return base if written else None


def _fields(tag: Hashable, fields: tuple[Any, ...], value: Any) -> Hashable:
    key = tag, _keys([getattr(value, field.name) for field in fields if field.compare])
    extras = getattr(value, "__dict__", {}).keys() - [field.name for field in fields]
    # `==` overlooks data that were never declared as fields. Merging on its word would lose them.
    for name in sorted(extras):
        is_cache = hasattr(getattr(type(value), name, None), "__get__")
        if not is_cache and not unique_parts(vars(value)[name]):
            key += (name, _key(vars(value)[name]))  # type: ignore[assignment]
    return key


def is_immutable(value: Any) -> bool:
    """A scalar: nothing inside it to copy or to compare."""
    return type(value) in SCALARS or isinstance(value, _IMMUTABLE)


def snapshot(value: T, found: list[Any] | None = None) -> T:
    """An equal value that shares nothing mutable with this one. It may be the value itself.

    An object that is equal only to itself cannot be copied. It is shared, and added to `found`.
    """
    kind: Any = type(value)
    if kind in SCALARS or (kind is tuple and SCALARS.issuperset(map(type, value))):  # type: ignore[call-overload]
        return value
    copied: T = _Copier([] if found is None else found).copy_of(value)
    return copied


def unique_parts(value: Any) -> list[Any]:
    """The objects in a value that are equal only to themselves."""
    found: list[Any] = []
    snapshot(value, found)
    return found


def attributes(value: Any) -> Iterator[tuple[str, Any]]:
    """What an instance keeps in its dict and its slots."""
    yield from list(getattr(value, "__dict__", {}).items())
    kind: Any = type(value)
    for name, slot in _slots(kind):
        try:
            yield name, slot.__get__(value)
        except AttributeError:
            continue


@functools.lru_cache(1024)
def _slots(kind: Any) -> list[tuple[str, Any]]:
    return [
        (name, slot)
        for base in kind.__mro__
        if "__slots__" in vars(base)
        for name, slot in vars(base).items()
        if isinstance(slot, types.MemberDescriptorType)
    ]


class _Copier:
    def __init__(self, found: list[Any]) -> None:
        self.found = found
        self.copies: dict[int, tuple[Any, Any]] = {}  # Holds the originals, so ids stay unique.

    def copy_of(self, value: Any) -> Any:
        if is_immutable(value):
            return value
        if id(value) not in self.copies:
            self.copies[id(value)] = value, self._copy(value)
        return self.copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        kind: Any = type(value)
        if isinstance(value, Value):
            return value._snapshot(self.copy_of, self.found)
        if isinstance(value, tuple | frozenset):
            if SCALARS.issuperset(map(type, value)):
                return value
            items = [self.copy_of(item) for item in value]
            if all(new is old for new, old in zip(items, value, strict=True)):
                return value
            return (tuple if isinstance(value, tuple) else frozenset).__new__(kind, items)
        if kind.__eq__ is object.__eq__ or kind in (types.MethodType, types.BuiltinMethodType):
            self.found.append(value)
            return value
        if isinstance(value, types.MappingProxyType):
            return kind(self.copy_of(dict(value)))
        if isinstance(value, np.ndarray):
            return self._copy_array(value)
        if is_pandas(kind):
            return value.copy()
        return self._copy_object(value)

    def _copy_array(self, array: Any) -> Any:
        if array.dtype != object:
            return array if array.base is None and not array.flags.writeable else array.copy()
        new = array.copy()
        for index in np.ndindex(array.shape):
            new[index] = self.copy_of(array[index])
        return new

    def _copy_object(self, value: Any) -> Any:
        try:
            new = copy.copy(value)
        except TypeError:
            new = value
        if new is value:
            return value
        self.copies[id(value)] = value, new
        if isinstance(value, list | deque):
            if not SCALARS.issuperset(map(type, value)):
                for index, item in enumerate(value):
                    new[index] = self.copy_of(item)
        elif isinstance(value, dict):
            for key, item in value.items():
                self.copy_of(key)
                new[key] = self.copy_of(item)
        elif isinstance(value, set):
            self.copy_of(tuple(value))
        frozen = getattr(getattr(value, "__dataclass_params__", None), "frozen", False)
        for name, item in attributes(value):
            item_copy = self.copy_of(item)
            if item_copy is not item:
                frozen = False
                object.__setattr__(new, name, item_copy)
        return value if frozen else new
