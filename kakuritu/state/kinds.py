"""The one table of how to take a value apart. Keys, copies and comparisons are built on it.

To teach a type, give it a `Kind` in `TABLE`. A subclass that is written in Python gets its base's
kind, with its own attributes added.
"""

from __future__ import annotations

import contextvars
import copy
import enum
import functools
import sys
import types
import weakref
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Protocol

from kakuritu.state.attributes import (
    attributes,
    refill,
    set_attributes,
    slots_of,
    split,
    with_attributes,
)
from kakuritu.state.names import Global, Globals, globals_of, is_trusted, public, variable

Parts = Sequence[Any]
Keys = Callable[[Iterable[Any]], tuple[Hashable, ...]]

# Types whose every value is its own key. Floats are not among them, because of NaN.
ATOMS: frozenset[type] = frozenset({int, bool, str, bytes, type(None), Fraction})
SCALARS = ATOMS | {float}

_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8


class Tag(enum.Enum):
    """Marks the keys of unhashable values, so that none equals a tuple of the user's."""

    NAN, LIST, DICT, ORDERED, DEQUE, ARRAY, FIELDS, PANDAS, HIDDEN, DEFAULT, IDENTITY = range(11)

    __hash__ = object.__hash__


HIDDEN = Tag.HIDDEN  # Among an object's parts: it holds more, which cannot be read.


def is_flat(value: Any) -> bool:
    """A scalar, or a tuple of them: there is nothing in it to copy or to watch."""
    kind = type(value)
    return kind in SCALARS or (kind is tuple and SCALARS.issuperset(map(type, value)))


class Copying(Protocol):
    def copy_of(self, value: Any) -> Any: ...

    def share(self, value: Any) -> Any:
        """For an object that cannot be copied."""


@dataclass(frozen=True, slots=True)
class Kind:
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
    is_whole: bool = False  # It covers the attributes of subclasses too.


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


def constant(name: str, token: Callable[[Any], Hashable] = identity) -> Kind:
    return Kind(name, token=token, is_whole=True)


# Subclasses


def _instance_kind(kind: Any, root: Any, base: Kind) -> Kind:
    """`root` is the first of its classes that is in the table, or is written in C."""
    has_slots, has_dict = bool(slots_of(kind)), bool(kind.__dictoffset__)

    def parts(thing: Any) -> Parts:
        return with_attributes(type(thing), attributes(thing), base.parts(thing))

    def fill(thing: Any, found: Parts) -> None:
        new_kind, named, contents = split(found)
        if type(thing) is not new_kind:
            object.__setattr__(thing, "__class__", new_kind)
        set_attributes(thing, named)
        if base.fill is not None:
            base.fill(thing, contents)

    def build(thing: Any, found: Parts) -> Any:
        new_kind, named, contents = split(found)
        new = root.__new__(new_kind, contents)
        set_attributes(new, named)
        return new

    def views(thing: Any) -> list[Iterable[Any]] | None:
        inner = base.views(thing)
        if has_slots or inner is None:
            return None
        return [*inner, object.__getattribute__(thing, "__dict__").values()] if has_dict else inner

    special = {"__new__", "__copy__", "__reduce__", "__reduce_ex__"}
    own_way = any(special & vars(each).keys() for each in kind.__mro__[: kind.__mro__.index(root)])
    blank = copy.copy if own_way and not issubclass(kind, BaseException) else base.blank
    can_fill = base.fill is not None or not base.mutable
    return replace(
        base,
        name="instance",
        parts=parts,
        mutable=base.mutable or has_slots or has_dict,
        fill=fill if can_fill else None,
        blank=blank if can_fill else None,
        build=build if base.build else None,
        views=views,
        has_attributes=True,
    )


# The table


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
    )


def _with_setting(kind: Kind, name: str, prepare: Callable[[Any, Any], object]) -> Kind:
    """A container with one more part, which comes last."""

    def fill(thing: Any, parts: Parts) -> None:
        assert kind.fill is not None
        prepare(thing, parts[-1])
        kind.fill(thing, parts[:-1])

    return replace(kind, parts=lambda thing: (*kind.parts(thing), getattr(thing, name)), fill=fill)


def _dict_key(mapping: Any, keys: Keys) -> Hashable:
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
    )


def _holder(name: str, *fields: str) -> Kind:
    return Kind(name, lambda thing: [getattr(thing, field) for field in fields])


def _contents(cell: Any) -> Parts:
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()


def _global_contents(each: Global) -> Parts:
    # A module is read through the names that a function uses of it, which `Globals` lists.
    return [identity(x) if type(x) is types.ModuleType else x for x in _contents(each)]


def _fill_cell(cell: Any, parts: Parts) -> None:
    if parts:
        cell.cell_contents = parts[0]
    else:
        del cell.cell_contents


def _function(f: types.FunctionType) -> Parts:
    contents = globals_of(f), f.__defaults__, f.__kwdefaults__, *(f.__closure__ or ())
    return with_attributes(f.__code__, f.__dict__, contents)


def _function_token(f: types.FunctionType) -> Hashable:
    if f.__closure__ is None and is_trusted(f.__globals__.get("__name__")):
        return None if "<locals>" in f.__qualname__ and f.__defaults__ else identity(f.__code__)
    return None


def _class_attributes(kind: type) -> dict[str, Any]:
    return {
        name: value
        for name, value in list(vars(kind).items())
        if name != "_abc_impl"
        and not isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType)
        and (not name.startswith("__") or callable(value) or isinstance(value, classmethod))
    }


def _class(kind: type) -> Parts:
    contents = type(kind), *kind.__bases__
    return with_attributes(kind.__qualname__, _class_attributes(kind), contents)


def _class_token(kind: Any) -> Hashable:
    if is_users(kind):
        return None
    # A library may make a named tuple's class anew in each call, as `itertuples` does.
    is_made = "_fields" in vars(kind) and kind.__bases__ == (tuple,)
    if is_made and getattr(sys.modules.get(kind.__module__), kind.__name__, None) is not kind:
        return kind.__module__, kind.__name__, kind._fields
    return identity(kind)


def _fill_class(kind: type, parts: Parts) -> None:
    named = split(parts)[1]
    for name in _class_attributes(kind).keys() - named.keys():
        type.__delattr__(kind, name)
    for name, value in named.items():
        type.__setattr__(kind, name, value)


def _builtin_token(f: Any) -> Hashable:
    return identity(f) if isinstance(f.__self__, types.ModuleType | None) else None


def _module(module: types.ModuleType) -> Parts:
    return [variable(vars(module), name) for name in public(vars(module))]


def _fill_exception(error: BaseException, parts: Parts) -> None:
    for name, part in zip(("args", "__cause__"), parts, strict=True):
        if getattr(error, name) is not part:
            object.__setattr__(error, name, part)


def _blank_exception(error: BaseException) -> BaseException:
    root: Any = next(base for base in type(error).__mro__ if not is_python_class(base))
    new: BaseException = root.__new__(type(error), *error.args)
    BaseException.with_traceback(new, error.__traceback__)
    object.__setattr__(new, "__context__", error.__context__)
    object.__setattr__(new, "__suppress_context__", error.__suppress_context__)
    return new


def _number_key(number: Any, _: Keys) -> Hashable:
    return number if number == number else Tag.NAN


_DICT = _mapping(dict, _dict_key)
_CELL = Kind("cell", _contents, mutable=True, fill=_fill_cell)
_EXCEPTION = Kind(
    "exception",
    lambda error: (error.args, error.__cause__),
    mutable=True,
    fill=_fill_exception,
    blank=_blank_exception,
)
CACHE: Any = type(functools.cache(int))

# By the type, or by its package and name if importing it would cost time.
TABLE: dict[type | tuple[str, str], Kind] = {
    object: Kind("object", fill=lambda *_: None, blank=_new(object), views=lambda _: []),
    **{kind: Kind(kind.__name__, token=lambda x: x) for kind in ATOMS},
    float: Kind("float", token=float.hex, key=_number_key),
    complex: Kind("complex", token=complex.__repr__, key=_number_key),
    **{kind: constant(kind.__name__, repr) for kind in (range, type(...), type(NotImplemented))},
    Identity: constant("identity", lambda x: x),
    Tag: constant("tag", lambda tag: tag.name),
    ("decimal", "Decimal"): replace(
        constant("Decimal", str), key=lambda x, _: Tag.NAN if x.is_nan() else x
    ),
    tuple: _frozen(tuple, lambda items, keys: keys(items)),
    frozenset: _frozen(frozenset, _set_key),
    list: replace(_sequence(list, Tag.LIST), parts=list.copy),
    set: replace(_sequence(set, Tag.LIST), key=_set_key),
    deque: _with_setting(
        replace(_sequence(deque, Tag.DEQUE), fill=deque.extend),
        "maxlen",
        lambda items, most: deque.__init__(items, (), most),
    ),
    bytearray: replace(
        _sequence(bytearray, Tag.LIST),
        parts=lambda data: (bytes(data),),
        key=lambda data, _: bytes(data),
        fill=lambda data, parts: bytearray.__init__(data, parts[0]),
    ),
    dict: _DICT,
    Counter: replace(
        _DICT,
        name="Counter",
        key=lambda counts, keys: _dict_key({x: n for x, n in counts.items() if n}, keys),
    ),
    defaultdict: _with_setting(
        replace(_DICT, name="defaultdict", blank=_new(defaultdict)),
        "default_factory",
        lambda mapping, factory: setattr(mapping, "default_factory", factory),
    ),
    OrderedDict: _mapping(OrderedDict, lambda mapping, keys: (Tag.ORDERED, keys(mapping.items()))),
    types.SimpleNamespace: Kind(
        "namespace",
        lambda thing: with_attributes(None, vars(thing), ()),
        key=lambda thing, keys: (Tag.FIELDS, _dict_key(vars(thing), keys)),
        mutable=True,
        fill=lambda thing, parts: refill(vars(thing), split(parts)[1]),
        blank=_new(types.SimpleNamespace),
        views=lambda thing: [vars(thing).values()],
        has_attributes=True,
    ),
    slice: _holder("slice", "start", "stop", "step"),
    BaseException: _EXCEPTION,
    # Code
    types.CodeType: constant("code", lambda code: code),
    types.CellType: _CELL,
    Global: replace(_CELL, name="global", parts=_global_contents),
    Globals: Kind("globals", Globals.variables),
    types.FunctionType: Kind(
        "function",
        _function,
        _function_token,
        mutable=True,
        fill=lambda f, parts: refill(vars(f), split(parts)[1]),
        views=lambda f: [vars(f).values()],
        has_attributes=True,
    ),
    type: Kind(
        "class",
        _class,
        _class_token,
        mutable=True,
        fill=_fill_class,
        views=lambda kind: [vars(kind).values()],
        size=lambda kind: len(vars(kind)),
        has_attributes=True,
        is_whole=True,
    ),
    types.ModuleType: Kind(
        "module",
        _module,
        lambda module: identity(module) if is_trusted(module.__name__) else None,
        is_whole=True,
    ),
    types.MethodType: replace(
        _holder("method", "__func__", "__self__"), build=lambda _, parts: types.MethodType(*parts)
    ),
    types.BuiltinMethodType: replace(
        _holder("builtin", "__name__", "__self__"),
        token=_builtin_token,
        build=lambda _, parts: getattr(parts[1], parts[0]),
    ),
    types.MethodWrapperType: _holder("wrapper", "__name__", "__self__"),
    functools.partial: _holder("partial", "func", "args", "keywords"),
    functools.cached_property: replace(_holder("cached_property", "func"), is_whole=True),
    CACHE: _holder("cache", "__wrapped__"),
    property: _holder("property", "fget", "fset", "fdel"),
    staticmethod: _holder("staticmethod", "__func__"),
    classmethod: _holder("classmethod", "__func__"),
    weakref.ref: Kind("weakref", lambda reference: (reference(),)),
    contextvars.ContextVar: Kind(
        "context variable", lambda var: (identity(var), var.get(Tag.DEFAULT)), mutable=True
    ),
    ("_thread", "lock"): Kind("lock", lambda lock: (lock.locked(),)),
    ("_thread", "RLock"): Kind("lock", lambda lock: (repr(lock).rpartition(" at ")[0],)),
    # Nothing that a model computes depends on what these hold.
    ("logging", "Filterer"): constant("logger"),
    ("tqdm", "tqdm"): constant("bar"),
    ("pathlib", "PurePath"): constant("path", repr),
}


def is_python_class(kind: type) -> bool:
    is_made = kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE
    return is_made and not isinstance(vars(kind).get("__new__"), types.BuiltinFunctionType)


def is_users(kind: type) -> bool:
    return is_python_class(kind) and not is_trusted(kind.__module__)


def derive(kind: type, unknown: Callable[[type], Kind]) -> Kind:
    """The kind of a type. `unknown` gives that of one in C which the table does not have."""
    if issubclass(kind, Composite):
        return Kind(
            kind.__name__,
            kind._parts,
            key=lambda value, _: value._key(),
            mutable=kind._is_lazy,
            copy=kind._copy,
        )
    package = str(kind.__module__)
    if package.startswith("kakuritu.control"):
        return Kind(kind.__name__, lambda _: (HIDDEN,))
    listed = [
        TABLE.get(each) or TABLE.get((str(each.__module__).partition(".")[0], each.__name__))
        for each in kind.__mro__
    ]
    for base in listed:
        if base is not None and base.is_whole:
            return base
    for root, base in zip(kind.__mro__, listed, strict=True):
        if base is not None or not (is_python_class(root) or issubclass(root, BaseException)):
            break
    base = base or unknown(root)
    if root is kind or base.is_whole:
        return base
    if base.token is not None:  # Such as a subclass of int. Its value is one more part.
        token: Any = base.token if root not in ATOMS else root.__repr__
        base = Kind(base.name, lambda value: (token(value),), key=base.key)
    return _instance_kind(kind, root, base)
