"""The kinds of the iterators that are written in C, and of the views of a dict."""

from __future__ import annotations

import array
import itertools as it
import operator
import sys
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from kakuritu.state.code import structs
from kakuritu.state.code.structs import fields
from kakuritu.state.values.kinds import Kind, Kinds, Parts
from kakuritu.state.values.known.builtin import dict_key


def stages(*makers: Callable[[], Any]) -> Callable[[], list[Any]]:
    """Make examples of iterators: each one as it is made, and after one item, and after two."""

    def examples() -> list[Any]:
        found = []
        for make, count in it.product(makers, range(3)):
            found.append(make())
            deque(it.islice(found[-1], count), 0)
        return found

    return examples


def _reduced(iterator: Any) -> Parts:
    """Read one whose `__reduce__` gives its sources, and then its position or its settings."""
    root: Any = next(base for base in type(iterator).__mro__ if base in KINDS)
    _, sources, *settings = root.__reduce__(iterator)  # A subclass may have its own.
    return *sources, *settings


def _zip_longest(iterator: Any) -> Parts:
    _, active, sources, filler = fields(iterator)
    return active, *structs.items_of(sources), filler


def _with_indices(iterator: Any) -> Parts:
    """Read a product or the like. Its pool may repeat an item, so its last result is not enough."""
    pool, address, last, *rest = fields(iterator)
    is_counted = issubclass(type(iterator), it.combinations | it.combinations_with_replacement)
    if rest[-1]:  # It has stopped.
        return ()
    return pool, last, *rest, *structs.numbers_at(address, rest[0] if is_counted else len(pool))


def _group(group: Any) -> Parts:
    parent, key = fields(group)
    return parent, key, fields(parent)[-1] == id(group)  # An earlier group is empty.


def _groups() -> list[Any]:
    stale, *_ = (group for _, group in it.groupby("aba"))
    return [stale, *stages(lambda: next(it.groupby("aaab"))[1])()]


def _tee_block(block: Any) -> Parts:
    source, count, is_running, following, *addresses = fields(block)
    return source, is_running, following, *structs.objects_at(addresses[:count], block)


def _tees() -> list[Any]:
    behind, ahead = it.tee("aaaa")
    next(ahead), next(ahead)
    return [behind, *stages(lambda: it.tee("aaaa")[0])()]


def _kind(parts: Callable[[Any], Parts], *makers: Callable[[], Any]) -> Kinds:
    """Make the entry for the type of the iterators that these make."""
    kind = type(makers[0]())
    return {kind: Kind(kind.__name__, parts, mutable=True, examples=stages(*makers))}


def _over(parts: Callable[[Any], Parts], wrap: Callable[[Any], Any]) -> Kinds:
    """Make the entry for an iterator that wraps a list. Equal items leave only the position."""
    return _kind(parts, lambda: wrap([1, 1, 1, 1]), lambda: wrap([1, 1, 1, 1, 2]))


def _view(make: Callable[[Any], Any], mapping: Any = dict) -> Kind:
    def examples() -> list[Any]:
        first, second = mapping(a=1), mapping(a=1)
        return [(make(first), first), (make(first), second), (make(mapping(a=2)), first)]

    return Kind(f"view of {type(make(mapping())).__name__}", fields, examples=examples)


def _rebuilt(view: Kind, name: str) -> Kind:
    return replace(view, build=lambda _, parts: getattr(parts[0], name)())


def _numbered(items: list[int]) -> dict[int, int]:
    return dict(enumerate(items))


_SEQUENCES: list[Any] = [
    list,
    tuple,
    bytes,
    bytearray,
    deque,
    np.array,
    lambda x: array.array("i", x),
]
_SEQUENCES += [lambda x: "a" * len(x), lambda x: "é" * len(x)]
_BY_REDUCE: list[Any] = [lambda x, make=make: iter(make(x)) for make in _SEQUENCES]
_BY_REDUCE += [reversed, lambda x: reversed(tuple(x)), lambda x: reversed(deque(x)), enumerate]
_BY_REDUCE += [
    zip,
    lambda x: map(abs, x),
    lambda x: filter(None, x),
    lambda x: iter(iter(x).__next__, 0),
]
_BY_FIELDS: list[Any] = [
    *(
        lambda x, view=view, walk=walk: walk(view(_numbered(x)))
        for view in (dict.keys, dict.values, dict.items)
        for walk in (iter, reversed)
    ),
    lambda x: iter(set(_numbered(x))),
    lambda x: iter(OrderedDict(_numbered(x))),
    *(it.accumulate, it.chain, it.cycle, it.pairwise),
    lambda x: it.compress(x, x),
    lambda x: it.repeat(0, 10 * len(x)),
    lambda x: it.count() if len(x) == 4 else it.count(0.5, 2),
    lambda x: it.dropwhile(operator.not_, x),
    lambda x: it.takewhile(bool, x),
    lambda x: it.filterfalse(operator.not_, x),
    lambda x: it.starmap(abs, zip(x, strict=False)),
    lambda x: it.islice(it.repeat(0), 1, 10 * len(x), 2),
]
if sys.version_info >= (3, 12):
    _BY_FIELDS.append(lambda x: it.batched(x, 1))

KINDS: Kinds = {
    **{kind: found for wrap in _BY_REDUCE for kind, found in _over(_reduced, wrap).items()},
    **_kind(_reduced, lambda: iter(range(4)), lambda: iter(range(5))),
    **_kind(_reduced, lambda: iter(range(1 << 99)), lambda: iter(range(1 << 98))),
    **{kind: found for wrap in _BY_FIELDS for kind, found in _over(fields, wrap).items()},
    **_over(_zip_longest, lambda x: it.zip_longest(x, [1])),
    **_over(_with_indices, it.product),
    **_over(_with_indices, it.permutations),
    **_over(_with_indices, lambda x: it.combinations(x, 2)),
    **_over(_with_indices, lambda x: it.combinations_with_replacement(x, 2)),
    **_over(lambda groups: fields(groups)[:-1], lambda x: it.groupby(range(len(x)))),
    structs.GROUP: Kind("group", _group, mutable=True, examples=_groups),
    structs.TEE: Kind("tee", fields, mutable=True, examples=_tees),
    structs.TEE_BLOCK: Kind("tee's items", _tee_block, mutable=True, examples=_tees),
    type({}.keys()): _rebuilt(_view(dict.keys), "keys"),
    type({}.items()): _rebuilt(_view(dict.items), "items"),
    type({}.values()): _view(dict.values),  # It is equal only to itself.
    **{
        type(view(OrderedDict())): _view(view, OrderedDict)
        for view in (OrderedDict.keys, OrderedDict.values, OrderedDict.items)
    },
    MappingProxyType: replace(
        _view(MappingProxyType), key=dict_key, build=lambda _, parts: MappingProxyType(*parts)
    ),
}
