"""Adds an instance's dict and slots to the kind of its base class. They always count."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from types import CodeType
from typing import Any

from kakuritu.state.values.attributes import (
    ANNOTATIONS,
    attributes,
    own_dict,
    set_attributes,
    slots_of,
    split,
    with_attributes,
)
from kakuritu.state.values.classes import is_users
from kakuritu.state.values.kinds import Copying, Kind, Parts

_COPYING = frozenset({"__new__", "__copy__", "__reduce__", "__reduce_ex__"})


def instance_kind(kind: Any, root: Any, base: Kind) -> Kind:
    """Make the kind of a class, where `root` is the first of its classes to have one, `base`."""
    has_slots, has_dict = bool(slots_of(kind)), bool(kind.__dictoffset__)
    is_bare = kind is root and not has_dict and (base.is_whole or not has_slots)
    if base.covers_attributes or is_bare:
        return base
    ignored = ANNOTATIONS | _private_names(kind) if base.is_whole else ANNOTATIONS
    inner = base if base.token is None else _with_token_as_part(base, root)

    def parts(thing: Any) -> Parts:
        return with_attributes(type(thing), attributes(thing, ignored), inner.parts(thing))

    def token(thing: Any) -> Hashable:
        return None if base.token is None or attributes(thing, ignored) else base.token(thing)

    def fill(thing: Any, found: Parts) -> None:
        new_kind, named, contents = split(found)
        if type(thing) is not new_kind:
            object.__setattr__(thing, "__class__", new_kind)
        if inner.fill is not None:
            inner.fill(thing, contents)
        set_attributes(thing, named, ignored)

    def build(thing: Any, found: Parts) -> Any:
        new_kind, named, contents = split(found)
        new = root.__new__(new_kind, base.build(thing, contents) if base.build else contents)
        set_attributes(new, named)
        return new

    def copy_whole(thing: Any, copier: Copying) -> Any:
        assert base.copy is not None
        new = base.copy(thing, copier)
        if new is not thing and (named := attributes(thing, ignored)):
            set_attributes(new, {name: copier.copy_of(x) for name, x in named.items()}, ignored)
        return new

    def views(thing: Any) -> list[Iterable[Any]] | None:
        found = inner.views(thing) if inner.mutable else []
        if has_slots or found is None or kind.__getattribute__ is not root.__getattribute__:
            return None
        return [*found, own_dict(thing), own_dict(thing).values()] if has_dict else found

    def memory(thing: Any) -> list[tuple[Any, int]]:  # Its dict may have another name.
        return [(own_dict(thing), 0), *(base.memory(thing) if base.memory else ())]

    is_librarys = (base.is_whole or kind is root) and not is_users(kind)
    own_way = any(_COPYING & vars(each).keys() for each in kind.__mro__[: kind.__mro__.index(root)])
    blank = copy.copy if own_way and not issubclass(kind, BaseException) else inner.blank
    can_fill = inner.fill is not None or not inner.mutable
    return replace(
        inner,
        name=base.name if base.is_whole or kind is root else "instance",
        parts=parts,
        token=token if is_librarys and base.token is not None else None,
        mutable=inner.mutable or ((has_slots or has_dict) and not (base.is_whole and is_librarys)),
        fill=fill if can_fill else None,
        blank=blank if can_fill else None,
        build=build if inner.build else None,
        copy=copy_whole if base.copy and (base.is_whole or is_users(kind)) else inner.copy,
        views=views,
        memory=memory if has_dict else base.memory,
        has_attributes=True,
    )


def _with_token_as_part(base: Kind, root: Any) -> Kind:
    """For a subclass of such a type as int. It may have its own `repr`, which must not be used."""
    token: Any = root.__repr__ if base.token in (repr, itself) else base.token

    def parts(value: Any) -> Parts:
        found = token(value)
        return base.parts(value) if found is None else (found,)

    return Kind(base.name, parts, key=base.key)


def itself(value: Any) -> Any:
    """The token of a value that is the same as every equal one of its type."""
    return value


def _private_names(kind: type) -> frozenset[str]:
    """Find the attributes that a library keeps for itself: the private ones that its code names."""
    own = (each for each in kind.__mro__ if not is_users(each))
    names = (name for each in own for pair in vars(each).items() for name in _names_in(*pair))
    return frozenset(name for name in names if name.startswith("_"))


def _names_in(name: str, member: Any) -> Iterator[str]:
    yield name
    for part in "fget", "__func__", "__wrapped__":
        member = getattr(member, part, member) if part in dir(type(member)) else member
    code = getattr(member, "__code__", None) if callable(member) else None
    if isinstance(code, CodeType):
        yield from code.co_names
        yield from (text for text in code.co_consts if type(text) is str)
