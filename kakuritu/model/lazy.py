"""`LazyList`: a list whose spine and elements are each drawn only when asked for (§4.1)."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeVar, overload

from kakuritu.control.fiber import here
from kakuritu.control.frames import where
from kakuritu.control.run import current
from kakuritu.errors import KakurituError, OutsideInferenceError, brief
from kakuritu.model.level import ModelRun, current_model
from kakuritu.model.memo import Memo
from kakuritu.model.world import claim, evaluate, world_of
from kakuritu.state.values.equality import key_of
from kakuritu.state.values.kinds import Composite, Copying, Itself, identity

T = TypeVar("T")
U = TypeVar("U")

_MAX_COMPARED = 100_000  # A longer list is taken to be endless, and is equal only to itself.
_BUSY: Any = object()


class _Cell(Composite):
    """`memo(lambda: f(arg))`, where `arg` may be another cell. It saves making a memo's table.

    Outside inference there is no one world to keep the value, so `_cell` puts a real memo in `f`.
    """

    __slots__ = ("arg", "f", "owner")

    _is_lazy = True

    def __init__(self, f: Any, arg: Any, owner: ModelRun | None) -> None:
        self.f = f  # None once the cell is decided, and then `arg` is the value.
        self.arg = arg
        self.owner = owner

    def force(self) -> Any:
        f, owner, arg = self.f, self.owner, self.arg
        if f is None:
            return arg
        if owner is None:
            return f()
        if f is _BUSY:
            raise KakurituError(f"A part of a lazy list needs its own value, at {where()}.")
        self.f = _BUSY
        try:
            if type(arg) is _Cell and arg.f is not None:
                self.arg = evaluate(owner, _apply, (f, arg))
            else:
                self.arg = evaluate(owner, f, (arg.arg if type(arg) is _Cell else arg,))
            f = None
        finally:
            self.f = f
        world_of(owner).changes += 1
        return self.arg

    def _parts(self) -> tuple[Any, ...]:
        return self.f, self.arg


def _apply(f: Callable[[Any], Any], arg: Any) -> Any:
    return f(arg.force() if type(arg) is _Cell else arg)


def _cell(f: Callable[[Any], Any], arg: Any) -> _Cell:
    owner = current_model()
    if owner is None:
        return _Cell(Memo(lambda: _apply(f, arg), "LazyList"), None, None)
    claim(owner)
    return _Cell(f, arg, owner)


class LazyList(Sequence[T], Composite):
    """An immutable sequence whose length and elements are decided only as far as they are needed.

    An iterator is read one item at a time, so a generator that makes choices gives a list of
    undecided length. `+`, `map` and slices from the front decide nothing. `len` and negative
    indices decide the length, and `==` goes from the left up to the first difference. Before a
    model returns a lazy list, it must force it: `list(lazy_list)`.

    >>> def model():
    ...     coins = LazyList.from_thunks([flip] * 100)
    ...     return (coins + coins)[199]
    >>> dict(exact_reify(model))
    {True: 0.5, False: 0.5}
    """

    # The list is `_items`, some of which are cells, and then the list that `_rest` gives.
    __slots__ = ("_items", "_rest")

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._items: list[Any] = []
        self._rest: Any = None
        if type(items) in (list, tuple, str):
            self._items = list(items)
        elif type(items) is LazyList:
            self._items, self._rest = items._items, items._rest
        else:
            self._rest = _reader(iter(items))

    @staticmethod
    def from_thunks(thunks: Iterable[Callable[[], U]]) -> LazyList[U]:
        """A list with one element for each function, which is called when the element is needed.

        >>> LazyList.from_thunks([lambda: 1, lambda: 1 / 0])[0]
        1
        """
        return LazyList(thunks).map(operator.call)

    @staticmethod
    def defer(thunk: Callable[[], Iterable[U]]) -> LazyList[U]:
        """The list that `thunk` returns. It is called when any of the list is needed.

        >>> def count(n):
        ...     return [n] + LazyList.defer(lambda: count(n + 1))
        >>> list(count(0)[2:5])
        [2, 3, 4]
        """
        if not callable(thunk):
            raise TypeError(f"LazyList.defer takes a function, not {brief(thunk)}.")
        return _make([], _cell(lambda thunk: LazyList(thunk()), thunk))

    def map(self, f: Callable[[T], U]) -> LazyList[U]:
        """The list of `f(element)`. Each call is made when its element is needed.

        >>> list(LazyList([1, 2]).map(str))
        ['1', '2']
        """
        rest = self._rest and _cell(lambda rest: rest.map(f), self._rest)
        owner = current_model()
        if owner is None or not self._items:
            return _make([_cell(f, item) for item in self._items], rest)
        claim(owner)
        return _make([_Cell(f, item, owner) for item in self._items], rest)

    def _cells(self) -> Iterator[Any]:
        """The elements, undecided or not. This decides the spine as it goes."""
        part = self
        while True:
            yield from part._items
            if part._rest is None:
                return
            part = part._rest.force()

    def __iter__(self) -> Iterator[T]:
        for item in self._items if self._rest is None else self._cells():
            yield item.force() if type(item) is _Cell else item

    def __len__(self) -> int:
        return len(self._items) if self._rest is None else sum(1 for _ in self._cells())

    def __bool__(self) -> bool:
        return bool(self._items) or (self._rest is not None and any(True for _ in self._cells()))

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> LazyList[T]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if type(index) is slice:
            return _make(self._items[index], None) if self._rest is None else self._slice(index)
        index = operator.index(index)
        found = self._items
        if self._rest is not None and not 0 <= index < len(found):
            found = list(itertools.islice(self._cells(), index + 1 if index >= 0 else None))
        if not -len(found) <= index < len(found):
            raise IndexError("LazyList index out of range")
        item = found[index]
        return item.force() if type(item) is _Cell else item

    def _slice(self, window: slice) -> LazyList[T]:
        start, stop, step = window.start or 0, window.stop, window.step
        known, items = len(self._items), self._items[window]
        if start < 0 or (stop or 0) < 0 or (step or 1) < 0:
            return _make(list(self._cells())[window], None)
        if stop is not None and stop <= max(known, start):
            return _make(items, None)
        start = start - known if start >= known else (start - known) % (step or 1)
        further = slice(start, stop and stop - known, step)
        return _make(items, _cell(lambda rest: rest[further], self._rest))

    def __add__(self, other: LazyList[T] | list[T] | tuple[T, ...]) -> LazyList[T]:
        if type(other) is not LazyList:
            if not isinstance(other, list | tuple):
                return NotImplemented
            other = LazyList(other)
        if self._rest is None:
            return _make(self._items + other._items, other._rest)
        return _make(self._items, _cell(lambda rest: rest + other, self._rest))

    def __radd__(self, other: list[T] | tuple[T, ...]) -> LazyList[T]:
        return LazyList(other) + self if isinstance(other, list | tuple) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if type(other) is not LazyList:
            if not isinstance(other, list | tuple):
                return NotImplemented
            other = LazyList(other)
        pairs: Iterable[tuple[Any, Any]]
        if self._rest is not None or other._rest is not None:
            pairs = itertools.zip_longest(self._cells(), other._cells(), fillvalue=_BUSY)
        elif len(self._items) == len(other._items):
            pairs = zip(self._items, other._items, strict=True)
        else:
            return False
        for mine, theirs in pairs:
            if mine is not theirs and (
                mine is _BUSY or theirs is _BUSY or _value(mine) != _value(theirs)
            ):
                return False
        return True

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        """Shows `?` for what is undecided, and decides nothing."""
        shown: list[str] = []
        part = self
        while len(shown) < 20:
            shown += [repr(_value(x)) if _decided(x) else "?" for x in part._items[:21]]
            if part._rest is None or not _decided(part._rest):
                break
            part = part._rest.force()
        more = part._rest is not None or len(shown) > 20
        return f"LazyList([{', '.join(shown[:20] + ['...'] * more)}])"

    def _settled(self) -> list[T] | None:
        """The elements, or None if the list is endless or has left its world undecided."""
        try:
            items = list(itertools.islice(self, _MAX_COMPARED))
        except OutsideInferenceError:
            return None
        return items if len(items) < _MAX_COMPARED else None

    def _key(self) -> Hashable:
        items = self._settled()
        return Itself(self) if items is None else key_of(items)

    def _copy(self, copier: Copying) -> Any:
        parts = [*self._items, self._rest]
        items = self._settled() if all(map(_decided, parts)) or not _can_choose(parts) else None
        return copier.share(self) if items is None else LazyList(copier.copy_of(items))

    def _parts(self) -> tuple[Any, ...]:
        return self._rest, *self._items

    def __reduce__(self) -> tuple[Any, ...]:
        return LazyList, (list(self),)


def _make(items: list[Any], rest: Any) -> LazyList[Any]:
    made: LazyList[Any] = object.__new__(LazyList)
    made._items, made._rest = items, rest
    return made


def _value(item: Any) -> Any:
    return item.force() if type(item) is _Cell else item


def _decided(item: Any) -> bool:
    return type(item) is not _Cell or item.f is None


def _can_choose(parts: list[Any]) -> bool:
    """Would forcing these make choices in a world that is still running? A copy must not."""
    owners = {part.owner or current_model() for part in parts if not _decided(part)}
    return any(owner is not None and owner.running for owner in owners)


class _Sealed(Composite):
    """A function whose result never changes, whatever it does to get it."""

    def __init__(self, f: Callable[[], Any]) -> None:
        self._f = f

    def __call__(self) -> Any:
        return self._f()

    def _parts(self) -> tuple[Any, ...]:
        return (identity(self),)


def _reader(iterator: Iterator[Any]) -> Any:
    """The cell for what an iterator has left."""

    def read(_: object = None) -> LazyList[Any]:
        for item in iterator:
            return _make([item], _reader(iterator))
        return LazyList()

    def read_for_all_worlds() -> LazyList[Any]:
        # An iterator from outside inference cannot be rewound, so it must make no choice.
        if not done:
            run, stack = current(), here()
            stack.active = None
            try:
                done.append(read())
            except OutsideInferenceError as error:
                done.append(error)
            finally:
                stack.active = run
        if isinstance(done[0], Exception):
            raise OutsideInferenceError(
                "A LazyList was built outside the model from an iterator that makes choices. "
                "Build it inside the model, or with LazyList.defer."
            )
        return done[0]  # type: ignore[no-any-return]

    done: list[Any] = []
    return _cell(read, None) if current_model() else _Cell(_Sealed(read_for_all_worlds), None, None)
