"""The kinds of Python's numbers, texts, containers and exceptions."""

from __future__ import annotations

import builtins
import types
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Hashable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from kakuritu.state.values.classes import is_python_class
from kakuritu.state.values.instances import itself
from kakuritu.state.values.kinds import (
    Identity,
    Keys,
    Kind,
    Kinds,
    Parts,
    Tag,
    constant,
    holder,
)

_MAPPINGS = [{}, {1: 2}, {2: 1}, {1: 3}, {1: 2, 3: 4}, {3: 4, 1: 2}]


def _new(root: Any) -> Callable[[Any], Any]:
    return lambda thing: root.__new__(type(thing))


def _sequence(root: Any, tag: Tag) -> Kind:
    return Kind(
        root.__name__,
        lambda items: tuple(root.__iter__(items)),
        key=lambda items, keys: (tag, keys(items)),
        mutable=True,
        fill=root.__init__,
        blank=_new(root),
        views=lambda items: [items] if type(items) is root else None,
        size=root.__len__,
        examples=lambda: [root(items) for items in ([], [1], [2], [1, 2])],
    )


def _mapping(root: Any, key: Callable[[Any, Keys], Hashable]) -> Kind:
    def fill(mapping: Any, parts: Parts) -> None:
        root.clear(mapping)
        for name, value in zip(parts, parts[len(parts) // 2 :], strict=False):
            root.__setitem__(mapping, name, value)

    return Kind(
        root.__name__,
        lambda mapping: (*root.keys(mapping), *root.values(mapping)),
        key=key,
        mutable=True,
        fill=fill,
        blank=_new(root),
        views=lambda mapping: [root.keys(mapping), root.values(mapping)],
        size=lambda mapping: 2 * root.__len__(mapping),
        examples=lambda: [root(each) for each in _MAPPINGS],
    )


def _with_setting(kind: Kind, name: str, prepare: Callable[[Any, Any], object]) -> Kind:
    """A container with one more part, which comes last."""

    def fill(thing: Any, parts: Parts) -> None:
        assert kind.fill is not None
        prepare(thing, parts[-1])
        kind.fill(thing, parts[:-1])

    return replace(kind, parts=lambda thing: (*kind.parts(thing), getattr(thing, name)), fill=fill)


def dict_key(mapping: Any, keys: Keys) -> Hashable:
    return Tag.DICT, frozenset(zip(keys(mapping), keys(mapping.values()), strict=True))


def _set_key(items: Any, keys: Keys) -> Hashable:
    return frozenset(keys(items))


def _frozen(root: Any, key: Callable[[Any, Keys], Hashable]) -> Kind:
    return Kind(
        root.__name__,
        lambda items: tuple(root.__iter__(items)),
        key=key,
        build=lambda _, parts: root(parts),
        views=lambda _: [],
        size=root.__len__,
        examples=lambda: [root(items) for items in ([], [1], [True], [1, 2])],
    )


_OF_EXCEPTION = ("args", "__cause__", "__context__")


def _fill_exception(error: BaseException, parts: Parts) -> None:
    for name, part in zip(_OF_EXCEPTION, parts, strict=True):
        if getattr(error, name) is not part:
            object.__setattr__(error, name, part)


def _blank_exception(error: BaseException) -> BaseException:
    root: Any = next(base for base in type(error).__mro__ if not is_python_class(base))
    new: BaseException = root.__new__(type(error), *error.args)
    BaseException.with_traceback(new, error.__traceback__)
    return new


def _number_key(number: Any, _: Keys) -> Hashable:
    return number if number == number else Tag.NAN


def _exceptions() -> list[BaseException]:
    found = [KeyError(), ValueError(), KeyError(1), KeyError(), KeyError(), OSError(1, "")]
    found[3].__cause__ = found[4].__context__ = ValueError()
    return [*found, OSError(1, "", "file")]


def _frozen_mapping(root: Any) -> Kind:
    def build(_: Any, parts: Parts) -> Any:
        return root(zip(parts, parts[len(parts) // 2 :], strict=False))

    changeable = _mapping(root, dict_key)
    return replace(
        changeable, mutable=False, fill=None, blank=None, build=build, views=lambda _: []
    )


_DICT = _mapping(dict, dict_key)
_ATOMS: dict[type, list[Any]] = {
    int: [0, 1, 1 << 70],
    bool: [False, True],
    str: ["", "a", "b"],
    bytes: [b"", b"a"],
    type(None): [None],
    Fraction: [Fraction(1, 2), Fraction(1, 3)],
}

KINDS: Kinds = {
    object: Kind("object", fill=lambda *_: None, blank=_new(object), views=lambda _: []),
    **{kind: constant(kind.__name__, itself, values.copy) for kind, values in _ATOMS.items()},
    Fraction: replace(constant("Fraction", itself, _ATOMS[Fraction].copy), is_whole=True),
    float: Kind("float", token=float.hex, key=_number_key, examples=lambda: [0.0, -0.0, 0.1]),
    complex: Kind(
        "complex", token=complex.__repr__, key=_number_key, examples=lambda: [1j, 1 + 1j]
    ),
    range: constant("range", repr, lambda: [range(0), range(1, 1), range(4), range(0, 4, 2)]),
    **{type(each): constant(type(each).__name__) for each in (..., NotImplemented)},
    Identity: constant("identity", itself),
    Tag: replace(constant("tag", lambda tag: tag.name), covers_attributes=True),
    tuple: _frozen(tuple, lambda items, keys: keys(items)),
    frozenset: _frozen(frozenset, _set_key),
    list: replace(_sequence(list, Tag.LIST), parts=list.copy),
    set: replace(_sequence(set, Tag.LIST), key=_set_key),
    deque: _with_setting(
        replace(
            _sequence(deque, Tag.DEQUE),
            fill=deque.extend,
            examples=lambda: [deque(), deque([1, 2]), deque([2, 1]), deque([1, 2], 2)],
        ),
        "maxlen",
        lambda items, most: deque.__init__(items, (), most),
    ),
    bytearray: replace(
        _sequence(bytearray, Tag.LIST),
        parts=lambda data: (bytes(data),),
        key=lambda data, _: bytes(data),
        fill=lambda data, parts: bytearray.__init__(data, parts[0]),
    ),
    dict: replace(_DICT, memory=lambda mapping: [(mapping, 0)]),  # It may be an instance's.
    Counter: replace(
        _DICT,
        name="Counter",
        examples=lambda: [Counter("ab"), Counter("ba"), Counter("aab")],
        key=lambda counts, keys: dict_key({x: n for x, n in counts.items() if n}, keys),
    ),
    defaultdict: _with_setting(
        replace(
            _DICT,
            name="defaultdict",
            blank=_new(defaultdict),
            examples=lambda: [defaultdict(int), defaultdict(list), defaultdict(int, a=1)],
        ),
        "default_factory",
        lambda mapping, factory: setattr(mapping, "default_factory", factory),
    ),
    OrderedDict: _mapping(OrderedDict, lambda mapping, keys: (Tag.ORDERED, keys(mapping.items()))),
    types.SimpleNamespace: Kind(  # Its attributes are added, as any instance's are.
        "namespace",
        key=lambda thing, keys: (Tag.FIELDS, dict_key(vars(thing), keys)),
        fill=lambda *_: None,
        blank=_new(types.SimpleNamespace),
        views=lambda _: [],
        examples=lambda: [types.SimpleNamespace(**named) for named in ({}, {"a": 1}, {"b": 1})],
    ),
    slice: holder("slice", "start stop step", lambda: [slice(1), slice(1, None), slice(0, 1, 2)]),
    BaseException: Kind(
        "exception",
        lambda error: [getattr(error, name) for name in _OF_EXCEPTION],
        mutable=True,
        fill=_fill_exception,
        blank=_blank_exception,
        examples=_exceptions,
    ),
}
if frozendict := getattr(builtins, "frozendict", None):
    KINDS[frozendict] = _frozen_mapping(frozendict)
