"""Reads the fields of iterators and views that are written in C, and show them in no other way.

A layout names every field of the type's struct, and is used only if their sizes add up to the
type's. No address in a field is followed unless the collector lists it among the object's
references. So a wrong layout gives wrong numbers, which the type's self-test finds, and no crash.
"""

from __future__ import annotations

import ctypes
import functools
import gc
import itertools as it
import struct
from collections import OrderedDict
from types import MappingProxyType
from typing import Any

from kakuritu.state.code.memory import Unbound

_HEAD = object.__basicsize__

GROUP: Any = type(next(it.groupby("a"))[1])
TEE: Any = type(it.tee("")[0])
TEE_BLOCK: Any = it._tee_dataobject  # type: ignore[attr-defined]
_MAPPINGS: list[dict[int, int]] = [{}, OrderedDict()]
_VIEWS = [type(view) for d in _MAPPINGS for view in (d.keys(), d.values(), d.items())]
_VIEWERS: list[Any] = [dict.keys, dict.values, dict.items]
_WALKS: list[Any] = [iter, reversed]
DICT_ITERATORS = [type(walk(view(_MAPPINGS[0]))) for view in _VIEWERS for walk in _WALKS]

# "o" is an object, "x" a word that does not count, and the rest are `struct`'s letters for numbers.
# A type that has changed between Pythons has several layouts.
_LAYOUTS: dict[Any, str] = {
    **dict.fromkeys([*_VIEWS, MappingProxyType], "o"),  # The mapping.
    # The container, its size at the start, and how many items are left.
    **dict.fromkeys(DICT_ITERATORS, "onxxn"),
    type(iter(set())): "onxn",
    type(iter(OrderedDict())): "ionxox",  # What it yields, the dict, its size, the next key.
    it.accumulate: "oooo oooox",  # The total, the source, the function, the initial value.
    it.chain: "oo",  # The iterator of sources, and the current source.
    it.compress: "oo",
    it.count: "noo",
    it.cycle: "ooni oon",
    it.dropwhile: "ool",
    it.takewhile: "ool",
    it.filterfalse: "oo",
    it.starmap: "oo",
    it.islice: "onnnn",  # The source, the next index to give, the stop, the step, the count.
    it.pairwise: "oo oox",
    it.repeat: "on",
    it.zip_longest: "nnoxo",  # How many sources, how many are left, a tuple of them, the filler.
    it.groupby: "oooooP oooooPx",  # It ends with the address of the group that is current.
    GROUP: "oo",
    getattr(it, "batched", None): "on on?",
    # The pool, the address of its indices, and the last result.
    it.product: "oPoi",
    it.combinations: "oPoni",
    it.combinations_with_replacement: "oPoni",
    it.permutations: "oPxoni",  # Its other array follows from the indices.
    TEE: "oix oixx",
    TEE_BLOCK: "oiio" + "P" * 57,  # The source, how many items it has read, and then those.
}


class LayoutError(Exception):
    """An object is not laid out as it was in the Pythons that are known."""


@functools.lru_cache(256)
def _reader(kind: type) -> tuple[struct.Struct, str]:
    kind = next(base for base in kind.__mro__ if base in _LAYOUTS)
    for layout in _LAYOUTS[kind].split():
        reader = struct.Struct(layout.replace("o", "P").replace("x", "P") + "0P")
        if _HEAD + reader.size == kind.__basicsize__:
            return reader, layout
    raise LayoutError


def fields(thing: Any) -> list[Any]:
    """List the fields that count, in order. An empty one is `Unbound`."""
    kind: Any = type(thing)
    reader, layout = _reader(kind)
    values = reader.unpack(ctypes.string_at(id(thing) + _HEAD, reader.size))
    pairs = [pair for pair in zip(layout, values, strict=True) if pair[0] != "x"]
    objects = iter(objects_at([value for letter, value in pairs if letter == "o"], thing))
    return [next(objects) if letter == "o" else value for letter, value in pairs]


def objects_at(addresses: list[int], holder: Any) -> list[Any]:
    """Find the objects that the holder has at these addresses."""
    held: dict[int, Any] = {id(each): each for each in gc.get_referents(holder)}
    held[0] = Unbound
    try:
        return [held[address] for address in addresses]
    except KeyError:
        raise LayoutError from None


def items_of(holed: tuple[Any, ...]) -> list[Any]:
    """List a tuple that may have null items, which would crash any other way of reading it."""
    return objects_at(numbers_at(id(holed) + tuple.__basicsize__, len(holed)), holed)


def numbers_at(address: int, count: int) -> list[int]:
    return list((ctypes.c_size_t * count).from_address(address)) if count else []


def words(thing: Any) -> list[Any]:
    """List every word of a struct that was zeroed when it was made: an object, or else a number."""
    held = {id(each): each for each in gc.get_referents(thing)}
    count = (type(thing).__basicsize__ - _HEAD) // ctypes.sizeof(ctypes.c_size_t)
    return [held.get(word, word) for word in numbers_at(id(thing) + _HEAD, count)]
