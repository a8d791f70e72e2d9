"""What an instance keeps in its dict and its slots, and how that is laid out among its parts."""

from __future__ import annotations

import contextlib
import functools
import types
from collections.abc import Sequence
from types import CellType
from typing import Any

_MAX_CACHED = 2048

# These hold types for other tools. From 3.14 they are closures over the whole of a class's dict.
ANNOTATIONS = frozenset({"__annotate__", "__annotate_func__", "__annotations__", "__type_params__"})


def attributes(thing: Any, ignored: frozenset[str] = ANNOTATIONS) -> dict[str, Any]:
    """Give a new dict of all that an instance keeps in its dict and its slots."""
    kind: Any = type(thing)
    found = dict(own_dict(thing)) if kind.__dictoffset__ else {}
    for name, slot in slots_of(kind).items():
        with contextlib.suppress(AttributeError):
            found[name] = slot.__get__(thing)
    if ignored.isdisjoint(found):
        return found
    return {name: value for name, value in found.items() if name not in ignored}


def own_dict(thing: Any) -> dict[str, Any]:
    return object.__getattribute__(thing, "__dict__")  # type: ignore[no-any-return]


@functools.lru_cache(_MAX_CACHED)
def slots_of(kind: Any) -> dict[str, Any]:
    """Find a class's slots. One that hides a base's slot of its name does not take its place."""
    slots = [
        (name, slot)
        for base in kind.__mro__
        if "__slots__" in vars(base) or issubclass(base, BaseException)
        for name, slot in vars(base).items()
        if isinstance(slot, types.MemberDescriptorType) and name != "__weakref__"
    ]
    found: dict[str, Any] = {}
    for name, slot in slots:
        found[f"{name} {len(found)}" if name in found else name] = slot
    return found


def with_attributes(head: Any, named: dict[str, Any], contents: Sequence[Any]) -> Sequence[Any]:
    return (head, len(named), *named, *named.values(), *contents)


def split(parts: Sequence[Any]) -> tuple[Any, dict[str, Any], Sequence[Any]]:
    """Undoes `with_attributes`."""
    middle, end = 2 + parts[1], 2 + 2 * parts[1]
    return parts[0], dict(zip(parts[2:middle], parts[middle:end], strict=True)), parts[end:]


def set_attributes(
    thing: Any, named: dict[str, Any], ignored: frozenset[str] = ANNOTATIONS
) -> None:
    """Make these an instance's attributes, apart from those that are ignored."""
    kind: Any = type(thing)
    slots, now = slots_of(kind), attributes(thing, ignored)
    for name, slot in slots.items():
        if name in named and (name not in now or now[name] is not named[name]):
            slot.__set__(thing, named[name])
        elif name in now and name not in named:
            slot.__delete__(thing)
    if type(thing).__dictoffset__:
        kept = {name: x for name, x in own_dict(thing).items() if name in ignored}
        refill(own_dict(thing), kept | {name: x for name, x in named.items() if name not in slots})


def refill(container: Any, items: Any) -> None:
    container.clear()
    container.update(items)


def contents(cell: CellType) -> Any:
    """Give what a closure's cell holds, or the cell itself if it is empty."""
    try:
        return cell.cell_contents
    except ValueError:
        return cell
