"""What an instance keeps in its dict and its slots, and how that is laid out among its parts."""

from __future__ import annotations

import contextlib
import functools
import types
from collections.abc import Sequence
from typing import Any

_MAX_CACHED = 2048


def attributes(thing: Any) -> dict[str, Any]:
    kind: Any = type(thing)
    found = dict(object.__getattribute__(thing, "__dict__")) if kind.__dictoffset__ else {}
    for name, slot in slots_of(kind).items():
        with contextlib.suppress(AttributeError):
            found[name] = slot.__get__(thing)
    return found


@functools.lru_cache(_MAX_CACHED)
def slots_of(kind: Any) -> dict[str, Any]:
    return {
        name: slot
        for base in kind.__mro__
        if "__slots__" in vars(base) or issubclass(base, BaseException)
        for name, slot in vars(base).items()
        if isinstance(slot, types.MemberDescriptorType) and name != "__weakref__"
    }


def with_attributes(head: Any, named: dict[str, Any], contents: Sequence[Any]) -> Sequence[Any]:
    return (head, len(named), *named, *named.values(), *contents)


def split(parts: Sequence[Any]) -> tuple[Any, dict[str, Any], Sequence[Any]]:
    """Undoes `with_attributes`."""
    middle, end = 2 + parts[1], 2 + 2 * parts[1]
    return parts[0], dict(zip(parts[2:middle], parts[middle:end], strict=True)), parts[end:]


def set_attributes(thing: Any, named: dict[str, Any]) -> None:
    kind: Any = type(thing)
    slots, now = slots_of(kind), attributes(thing)
    for name, slot in slots.items():
        if name in named and (name not in now or now[name] is not named[name]):
            slot.__set__(thing, named[name])
        elif name in now and name not in named:
            slot.__delete__(thing)
    if type(thing).__dictoffset__:
        refill(vars(thing), {name: x for name, x in named.items() if name not in slots})


def refill(container: Any, items: Any) -> None:
    container.clear()
    container.update(items)
