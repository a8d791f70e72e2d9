"""Which Python code an iterator in C may be running, and whether it holds part of an item then.

`zip(a, b)` keeps the item of `a` in a variable of C while it waits for `b`. No reading shows that
item, so such a wait is *cannot tell*, unless the item follows from the state of `a`.
"""

from __future__ import annotations

import inspect
import itertools as it
import operator
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from types import FrameType, FunctionType, GeneratorType
from typing import Any, NamedTuple

import numpy as np

from kakuritu.state.code import structs
from kakuritu.state.code.callables import (
    UnreadableError,
    first_argument,
    innermost,
    is_class,
    kept_by_call,
    lookup,
)
from kakuritu.state.code.memory import Layout, Unbound

UNKNOWN_LENGTH = -1
LIST_ITERATOR: Any = type(iter([]))
_BY_INDEX = (type(iter(np.zeros(0))), reversed)  # These call `__getitem__`.
_CALLS_UNTIL: Any = type(iter(int, 0))
_SUSPENDS = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR

# The last item that one of these gave follows from its state.
_REWINDABLE: set[type] = {type(iter(x)) for x in ((), "", "é", b"", range(0))} | {
    it.count,
    it.repeat,
}
# These run no Python code.
_PLAIN = _REWINDABLE | {type(iter(x)) for x in ([0], {0}, deque([0]), range(1 << 99))}
_PLAIN |= {type(reversed([])), *structs.DICT_ITERATORS}
_PLAIN |= {it.product, it.combinations, it.combinations_with_replacement, it.permutations}
# Functions in C that neither iterate nor call their arguments, so they cannot run a source.
_HARMLESS: list[Any] = [abs, bool, float, int, len, round, str, None, Unbound]
_HARMLESS += map(vars(operator).get, ["add", "sub", "mul", "and_", "or_", "xor", "not_"])
_HARMLESS += map(vars(operator).get, ["lt", "le", "eq", "ne", "ge", "gt"])
_HARMLESS_IDS = frozenset(map(id, _HARMLESS))


class _Wrapper(NamedTuple):
    """An iterator that takes an item from each source in turn, and may then call a function."""

    sources: Sequence[Any]
    function: Any = None
    keeps_item: bool = False  # The function only tests the item, which waits for the verdict.
    is_strict: bool = False  # When one source ends, it asks the others whether they do.


def _reduced(iterator: Any) -> _Wrapper:
    """Take apart a builtin one, by what pickle would store."""
    _, parts, *strict = iterator.__reduce__()
    kind = type(iterator)
    if kind is map or kind is filter:
        return _Wrapper(parts[1:], parts[0], kind is filter, any(strict))
    if kind is _CALLS_UNTIL:
        return _Wrapper((), parts[0] if len(parts) == 2 else None)
    return _Wrapper(list(parts if kind is zip else parts[:1]), is_strict=any(strict))


def _by_fields(make: Callable[[list[Any]], _Wrapper]) -> Callable[[Any], _Wrapper]:
    return lambda iterator: make(structs.fields(iterator))


# Apart from what `_Wrapper` says, each keeps all its state in its fields while it waits.
_WRAPPERS: dict[Any, Callable[[Any], _Wrapper]] = {
    **dict.fromkeys([enumerate, zip, map, filter, _CALLS_UNTIL], _reduced),
    **dict.fromkeys([it.islice, it.cycle, it.pairwise], _by_fields(lambda f: _Wrapper(f[:1]))),
    **dict.fromkeys(
        [it.takewhile, it.dropwhile, it.filterfalse],
        _by_fields(lambda f: _Wrapper(f[1:2], f[0], keeps_item=True)),
    ),
    it.accumulate: _by_fields(lambda f: _Wrapper(f[1:2], f[2])),
    it.chain: _by_fields(lambda f: _Wrapper(f[:1] if f[1] is Unbound else f[1:])),
    it.compress: _by_fields(_Wrapper),
    it.starmap: _by_fields(lambda f: _Wrapper(f[1:], f[0])),
    it.zip_longest: _by_fields(lambda f: _Wrapper(structs.items_of(f[2]))),
}


def _wrapper(iterator: Any) -> _Wrapper:
    try:
        return _WRAPPERS[type(iterator)](iterator)
    except (KeyError, structs.LayoutError):
        raise UnreadableError(f"`{type(iterator).__name__}`") from None


def _is_plain(iterator: Any) -> bool:
    if type(iterator) in _BY_INDEX:
        return type(iterator.__reduce__()[1][0]) in (np.ndarray, tuple, str, bytes)
    return type(iterator) in _PLAIN or iterator is Unbound


class Running(NamedTuple):
    """Finds the way from an iterator to a frame that it has called."""

    callee: FrameType
    layout: Layout
    is_constant: Callable[[Any], bool]  # Of a list: no run changes it.

    def kept_by(self, iterator: Any) -> list[Any]:
        """List what the iterator keeps in C meanwhile. There must be just one way to the frame."""
        ways = list(self._ways(iterator))
        if len(ways) != 1 or ways[0] is None:
            raise UnreadableError(f"`{type(iterator).__name__}`")
        return ways[0]

    def _ways(self, iterator: Any) -> Iterator[list[Any] | None]:
        """Give what is kept on each way that may lead to the frame, or None if that is hidden."""
        kind = type(iterator)
        if kind is GeneratorType:
            if iterator.gi_frame is self.callee:
                yield []
        elif type(method := lookup(kind, "__next__")) is FunctionType:
            if method is self.layout.function(self.callee):
                instance = first_argument(self.callee, self.layout)
                if instance is iterator or instance is Unbound:
                    yield [] if instance is iterator else None
        elif not _is_plain(iterator):
            wrapper = _wrapper(iterator)
            for number in range(len(wrapper.sources)):
                for kept in list(self._ways(wrapper.sources[number])):
                    is_known = all(self._can_rewind(wrapper, n) for n in range(number))
                    # The number says which way it is, as the callee may have left no frame.
                    yield [number, *kept] if is_known and kept is not None else None
            if id(wrapper.function) not in _HARMLESS_IDS:
                yield from (None if kept is None else [-1, *kept] for kept in self._calls(wrapper))

    def _calls(self, wrapper: _Wrapper) -> Iterator[list[Any] | None]:
        inner = innermost(wrapper.function)
        if type(inner) is not FunctionType and not (is_class(inner) and _is_plain_class(inner)):
            yield None
        elif (kept := kept_by_call(wrapper.function, None, self.callee, self.layout)) is not None:
            if not wrapper.keeps_item:
                yield kept
            else:
                item = first_argument(self.callee, self.layout)
                yield [item] if inner is wrapper.function and item is not Unbound else None

    def _can_rewind(self, wrapper: _Wrapper, number: int) -> bool:
        """Say whether the item that a source has just given follows from that source's state."""
        if _references(wrapper, number) != _ONE_HOLDER:
            return False  # Other code may have moved it on since.
        source = wrapper.sources[number]
        if wrapper.is_strict and not operator.length_hint(source):
            return False
        if type(source) is LIST_ITERATOR:
            return self.is_constant(source.__reduce__()[1][0])
        return type(source) in _REWINDABLE


def _is_plain_class(kind: type) -> bool:
    """Say whether making an instance runs no code in C that could look at the arguments."""
    methods = [innermost(lookup(kind, name)) for name in ("__new__", "__init__")]
    return all(type(f) is FunctionType or f in (object.__new__, object.__init__) for f in methods)


def _references(wrapper: _Wrapper, number: int) -> int:
    return sys.getrefcount(wrapper.sources[number])


def _references_with_one_holder() -> int:
    holder = enumerate(range(1))
    return _references(_Wrapper([holder.__reduce__()[1][0]]), 0)


_ONE_HOLDER = _references_with_one_holder()


def producer(iterator: Any) -> Any:
    """Find the generator or the function whose results are just the items to come, or None.

    Whoever takes the items hears of them from there. So nothing else may run the same function,
    and no source may end and then go on, since one call could not be told from the next.
    """
    kind = type(iterator)
    if kind is GeneratorType:
        return iterator
    if kind is it.islice:
        source, wanted, _, step, count = structs.fields(iterator)
        return producer(source) if wanted == count and step == 1 else None
    function = lookup(kind, "__next__")
    if kind is map or kind is it.starmap:
        wrapper = _wrapper(iterator)
        function = innermost(wrapper.function) if all(map(_ends_once, wrapper.sources)) else None
    is_function = type(function) is FunctionType and not function.__code__.co_flags & _SUSPENDS
    return function if is_function else None


def _ends_once(iterator: Any) -> bool:
    if type(iterator) in (enumerate, zip, it.islice):
        return all(map(_ends_once, _wrapper(iterator).sources))
    return type(iterator) is GeneratorType or _is_plain(iterator)


def items_left(thing: Any) -> list[int]:
    """Count what is left of each sequence that an iterator goes through."""
    if type(thing) in _WRAPPERS:
        try:
            counts = [count for source in _wrapper(thing).sources for count in items_left(source)]
            if type(thing) is it.islice and not counts:  # Its source may have no end.
                _, _, stop, _, taken = structs.fields(thing)
                counts = [stop - taken] if stop >= 0 else []
            return counts
        except UnreadableError:
            return [UNKNOWN_LENGTH]
    if type(thing) in _PLAIN or type(thing) in _BY_INDEX:
        count = operator.length_hint(thing, UNKNOWN_LENGTH)
        return [] if count < 0 and type(thing) in (it.count, it.repeat) else [count]
    return [] if type(thing) is it.cycle else [UNKNOWN_LENGTH]
