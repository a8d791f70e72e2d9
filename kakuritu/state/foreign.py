"""The kinds of NumPy's, pandas's and SciPy's objects, and of whatever else is written in C."""

from __future__ import annotations

import contextlib
import copy
import copyreg
import ctypes
import gc
import hashlib
import io
import random
import sys
import types
import warnings
from collections.abc import Hashable
from dataclasses import replace
from operator import length_hint
from typing import Any

import numpy as np

from kakuritu.state import kinds
from kakuritu.state.kinds import HIDDEN, Copying, Keys, Kind, Parts, Tag, constant

_MAX_KEPT_BYTES = 1 << 26  # Of a larger array only a digest is kept, so it cannot be put back.
_MT19937_BYTES = 624 * 4 + 4  # Its words, and its position among them.
_WRITEABLE = 0x400
_MAX_CACHED = 2048


def _items(array: Any) -> Parts:
    array = np.asarray(array)
    if array.dtype.hasobject:
        return array.ravel().tolist()  # type: ignore[no-any-return]
    if array.nbytes <= _MAX_KEPT_BYTES:
        return (array.tobytes(),)
    return (hashlib.sha1(array.ravel().view(np.uint8).data, usedforsecurity=False).hexdigest(),)


def _array(array: Any) -> Parts:
    base = array.base if isinstance(array.base, np.ndarray) else None
    start = 0 if base is None else array.ctypes.data - base.ctypes.data
    dtype = array.dtype.str if array.dtype.isbuiltin else str(array.dtype)
    is_writeable = array.flags.num & _WRITEABLE  # Reading `writeable` can warn.
    layout = f"{dtype} {array.shape} {array.strides} {start} {is_writeable}"
    return layout, base, *_items(array)


def _fill_array(array: Any, parts: Parts) -> None:
    array = np.asarray(array)
    if array.dtype.hasobject:
        for index, item in zip(np.ndindex(array.shape), parts[2:], strict=True):
            array[index] = item
    elif array.flags.writeable:
        array[...] = np.frombuffer(parts[2], array.dtype).reshape(array.shape)


def _copy_array(array: Any, copier: Copying) -> Any:
    if array.dtype != object:
        return array if array.base is None and not array.flags.writeable else array.copy()
    new = array.copy()
    for index in np.ndindex(array.shape):
        new[index] = copier.copy_of(array[index])
    return new


def _array_key(array: Any, keys: Keys) -> Hashable:
    flat = array.ravel()
    found = keys(list(flat) if array.dtype.kind in "Mm" else flat.tolist())
    return (Tag.ARRAY, array.shape, found) if array.ndim else found[0]


def _scalar_key(value: Any, keys: Keys) -> Hashable:
    if isinstance(value, np.datetime64 | np.timedelta64) or type(value.item()) is type(value):
        return value if value == value else Tag.NAN
    return keys([value.item()])[0]


class _Backup:
    """A copy of a frame, among its parts, to put it back from. It says nothing of its state."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame.copy()


def _columns(value: Any) -> list[Any]:
    return [column for _, column in value.items()] if value.ndim == 2 else [value]


def _pandas(value: Any) -> Parts:
    parts = [type(value), *value.shape]
    for each in *getattr(value, "axes", ()), *_columns(value):
        parts += [repr(each.dtype), repr(getattr(each, "names", getattr(each, "name", None)))]
        if type(each).__name__ == "MultiIndex":
            parts += [label for labels in each for label in labels]
        else:
            is_numpy = isinstance(each.dtype, np.dtype)
            parts += _items(each.to_numpy() if is_numpy else each.to_numpy(dtype=object))
    return (
        [*parts, *kinds.TABLE[dict].parts(value.attrs), _Backup(value)]
        if _is_frame(value)
        else parts
    )


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "iloc")


def _copy_pandas(value: Any, copier: Copying) -> Any:
    """pandas does not copy the objects in its cells."""
    new = value.copy()
    for place, column in enumerate(_columns(value) if _is_frame(value) else ()):
        if column.dtype == object:
            cells = _copy_array(column.to_numpy(), copier)
            cells = sys.modules["pandas"].Series(cells, column.index, object, column.name)
            if value.ndim == 1:
                return cells.__finalize__(value)
            new.isetitem(place, cells)
    return new


def _pandas_key(value: Any, keys: Keys) -> Hashable:
    axes = tuple(keys(axis.tolist()) for axis in getattr(value, "axes", ()))
    name = keys([value.name]) if _is_frame(value) and value.ndim == 1 else ()  # A row's label.
    return Tag.PANDAS, axes, name, _array_key(value.to_numpy(dtype=object), keys)


def _bit_generator(source: Any) -> Parts:
    if type(source) is np.random.MT19937:  # Its `state` takes a hundred times as long to read.
        return (ctypes.string_at(source.ctypes.state_address, _MT19937_BYTES),)
    return (repr(source.state),)


def _python_random(source: random.Random) -> Parts:
    """The words lie in the object itself. `getstate` takes fifty times as long to list them."""
    start, end = object.__basicsize__, random.Random.__mro__[1].__basicsize__
    return ctypes.string_at(id(source) + start, end - start), source.gauss_next  # type: ignore[attr-defined]


def _family(family: Any) -> Parts:
    """Of a SciPy distribution, without its generator and the methods that it has wrapped."""
    own = {n: x for n, x in vars(family).items() if n != "_random_state" and not callable(x)}
    own |= {n: x for n, x in vars(family).items() if kinds.is_users(type(family)) and n[0] != "_"}
    return type(family), *own, *own.values()


def _referents(thing: Any) -> list[Any]:
    return [x for x in gc.get_referents(thing) if not isinstance(x, types.FrameType)]


def _generator(generator: Any) -> Parts:
    frame = generator.gi_frame
    if frame is None:
        return ()
    return (HIDDEN,) if generator.gi_running else (frame.f_lasti, *_referents(generator))


def _position(iterator: Any) -> Parts:
    _, sequence, *index = iterator.__reduce__()
    return (*sequence, *index) if index else ()


def _sources(iterator: Any) -> Parts:
    _, sources, *settings = iterator.__reduce__()
    return *sources, *settings


def _stream(stream: Any) -> Parts:
    if stream.closed or not stream.readable():
        return ()
    with contextlib.suppress(OSError):
        return stream.tell(), HIDDEN
    return (HIDDEN,)


_PANDAS = Kind(
    "pandas",
    _pandas,
    key=_pandas_key,
    mutable=True,
    copy=_copy_pandas,
    size=lambda value: 5000 + value.size // 8,
    is_whole=True,
)
_MISSING = replace(constant("missing", repr), key=lambda *_: Tag.NAN)
_VIEW = Kind("view", _referents)
# These show their order only through their container, and `__reduce__` would list it.
_UNORDERED = [{0}, {0: 0}, {0: 0}.values(), {0: 0}.items()]


def _view(make: Any) -> Kind:
    return replace(_VIEW, build=lambda _, parts: make(parts[0]))


def _random(name: str, parts: Any) -> Kind:
    return Kind(name, parts, mutable=True, size=lambda _: 500, is_whole=True)


_FOREIGN: dict[Any, Kind] = {
    np.ndarray: Kind(
        "array",
        _array,
        key=_array_key,
        mutable=True,
        fill=_fill_array,
        copy=_copy_array,
        size=lambda array: array.size if array.dtype.hasobject else array.nbytes // 128,
    ),
    **{
        kind: replace(constant("number", lambda x: (x.dtype.str, x.tobytes())), key=_scalar_key)
        for kind in {np.dtype(code).type for code in np.typecodes["All"] if code not in "OV"}
    },
    np.dtype: constant("dtype", str),
    ("array", "array"): Kind(
        "typed array",
        lambda items: (items.typecode, items.tobytes()),
        mutable=True,
        fill=lambda items, parts: items.__setitem__(slice(None), type(items)(*parts)),
        copy=lambda items, _: copy.copy(items),
        size=lambda items: len(items) // 32,
    ),
    ("pandas", "NDFrame"): replace(
        _PANDAS, fill=lambda value, parts: value.__init__(parts[-1].frame.copy())
    ),
    ("pandas", "Index"): replace(_PANDAS, mutable=False),
    ("pandas", "ExtensionArray"): _PANDAS,
    ("pandas", "NAType"): _MISSING,
    ("pandas", "NaTType"): _MISSING,
    **{("pandas", name): constant(name, repr) for name in ("Period", "Interval")},
    **{("datetime", name): constant(name, repr) for name in ("date", "time", "timedelta")},
    ("datetime", "datetime"): constant("datetime", repr),
    **{("pandas", name): constant(name, repr) for name in ("Timestamp", "Timedelta")},
    _Backup: constant("backup", lambda _: 0),
    ("scipy", "rv_generic"): Kind("family", _family, is_whole=True),
    ("scipy", "multi_rv_generic"): Kind("family", _family, is_whole=True),
    random.Random: _random("random", _python_random),
    random.SystemRandom: _random("random", lambda _: (HIDDEN,)),
    ("numpy", "BitGenerator"): _random("random", _bit_generator),
    ("numpy", "Generator"): _random("random", lambda rng: _bit_generator(rng.bit_generator)),
    ("numpy", "RandomState"): _random("random", lambda rng: _bit_generator(rng._bit_generator)),
    ("sqlite3", "Connection"): Kind("database", lambda db: _database(db), mutable=True),
    types.GeneratorType: Kind("generator", _generator, mutable=True),
    types.MappingProxyType: replace(
        _VIEW, key=kinds.TABLE[dict].key, build=lambda _, parts: types.MappingProxyType(*parts)
    ),
    **{
        type(it): Kind(type(it).__name__, _position, mutable=True)
        for it in map(iter, ([], (), "", "é", b"", range(0), range(1 << 99), reversed([])))
    },
    **{kind: Kind(kind.__name__, _sources, mutable=True) for kind in (enumerate, zip, map, filter)},
    **{type(view({})): _view(view) for view in (dict.keys, dict.items)},
    type(_UNORDERED[2]): _VIEW,  # That of the values is equal only to itself.
    **{
        type(iter(each)): Kind(
            type(iter(each)).__name__,
            lambda it: (length_hint(it), *(x for x in _referents(it) if type(x) is not tuple)),
            mutable=True,
        )
        for each in _UNORDERED
    },
}
kinds.TABLE.update(_FOREIGN)


def _database(connection: Any) -> Parts:
    """Enough to tell whether one connection has written, but not whether two hold the same."""
    try:
        return connection.total_changes, HIDDEN
    except Exception:  # It is closed, or another thread's.
        return (HIDDEN,)


def _reduce(thing: Any) -> Any:
    reducer = copyreg.dispatch_table.get(type(thing))
    if type(thing).__module__ != "itertools" or sys.version_info < (3, 12):
        return reducer(thing) if reducer else thing.__reduce_ex__(2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return thing.__reduce__()


def _reduced(thing: Any) -> Parts:
    """What pickle would store of it."""
    try:
        first, second = _reduce(thing), _reduce(thing)
    except Exception:
        if hasattr(type(thing), "__next__"):  # Enough may show to tell that it has moved.
            return getattr(thing, "line_num", None), *_referents(thing), HIDDEN
        return (HIDDEN,)
    if isinstance(first, str):  # It goes by its name, but may wrap a function, as a ufunc can.
        return kinds.identity(thing), *filter(callable, _referents(thing))
    parts: list[Any] = []
    _flatten(first, second, parts)
    return parts


def _flatten(first: Any, second: Any, parts: list[Any]) -> None:
    """What differs between two calls was made for the occasion, so only its contents count."""
    kind = kind_of(type(first))
    if first is second or (kind.token is not None and kind.token(first) is not None):
        parts.append(first)
        return
    mine, theirs = kind.parts(first), kind.parts(second)
    parts += [kind.name, len(mine)]
    for pair in zip(mine, theirs, strict=False):
        _flatten(*pair, parts)


def _unknown(root: type) -> Kind:
    if issubclass(root, io.IOBase) and not issubclass(root, io.StringIO | io.BytesIO):
        return Kind("stream", _stream, mutable=True, is_whole=True)
    if hasattr(root, "__get__") and root.__name__.endswith(("_descriptor", "_tuplegetter")):
        return constant("descriptor", repr)
    return Kind(root.__name__, _reduced, mutable=True, copy=_copy_unknown, is_whole=True)


def _copy_unknown(thing: Any, copier: Copying) -> Any:
    kind: Any = type(thing)
    if kind.__eq__ is not object.__eq__:
        with contextlib.suppress(TypeError):
            return thing if type(thing).__hash__ is not None else copy.copy(thing)
    return copier.share(thing)


_known: dict[type, Kind] = {}


def kind_of(kind: type) -> Kind:
    found = _known.get(kind)
    if found is None:
        if len(_known) >= _MAX_CACHED:  # A model may define its classes anew in each run.
            _known.clear()
        found = _known[kind] = kinds.derive(kind, _unknown)
    return found


def token_of(value: Any) -> Hashable:
    """What tells this value from all others, if it has nothing to look into. Otherwise None."""
    kind = kind_of(type(value))
    token = kind.token and kind.token(value)
    return (kind.name, token) if token is not None or value is None else None


def is_librarys(thing: Any) -> bool:
    """An instance of a library's class that is written in Python. Other threads may be using it."""
    cls = type(thing)
    return kind_of(cls).name == "instance" and not (kinds.is_users(cls) or issubclass(cls, tuple))
