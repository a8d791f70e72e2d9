"""The kinds of NumPy's arrays, numbers and generators, and of SciPy's distributions."""

from __future__ import annotations

import ctypes
import hashlib
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.classes import is_users
from kakuritu.state.values.kinds import Copying, Keys, Kind, Kinds, Parts, Tag, constant
from kakuritu.state.values.known.iterators import stages
from kakuritu.state.values.known.standard import random_kind

_MAX_KEPT_BYTES = 1 << 26  # Of a larger array only a digest is kept, so it cannot be put back.
_MT19937_BYTES = 624 * 4 + 4  # Its words, and its position among them.
_WRITEABLE = 0x400


def items_in(array: Any) -> Parts:
    """List an array's objects, or give its bytes."""
    array = np.asarray(array)
    if array.dtype.hasobject:
        return array.ravel().tolist()  # type: ignore[no-any-return]
    if array.nbytes <= _MAX_KEPT_BYTES:
        return (array.tobytes(),)
    return (hashlib.sha1(array.ravel().view(np.uint8).data, usedforsecurity=False).hexdigest(),)


def _array(array: Any) -> Parts:
    """Read an array, or one record of it. A view is also the object that it writes to."""
    base, plain = array.base, np.asarray(array)
    is_writeable = array.flags.num & _WRITEABLE  # Reading `writeable` can warn.
    if not (is_writeable or isinstance(base, np.ndarray | memoryview | bytearray)):
        base = None  # Nothing in a model can change it.
    elif type(base).__name__ == "PyCapsule":
        base = None  # It only owns the memory, for a library in C.
    start = 0 if base is None else address_of(array) - address_of(base)
    dtype = plain.dtype.str if plain.dtype.isbuiltin else str(plain.dtype)
    layout = f"{dtype} {plain.shape} {plain.strides} {start} {is_writeable}"
    return layout, base, *items_in(plain)


def address_of(thing: Any) -> int:
    """Find where an object's memory begins. It is 0 if that cannot be told."""
    if isinstance(thing, np.void) or not hasattr(thing, "__array_interface__"):
        try:
            thing = np.frombuffer(thing, np.uint8)
        except (TypeError, ValueError, BufferError) as error:
            pass_on_signal(error)
            return 0
    return int(thing.__array_interface__["data"][0])


def memory_of(array: Any) -> list[tuple[Any, int]]:
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    return [(owner if owner.base is None else owner.base, address_of(array))]


def _fill_array(array: Any, parts: Parts) -> None:
    array = np.asarray(array)
    if array.dtype.hasobject:
        for index, item in zip(np.ndindex(array.shape), parts[2:], strict=True):
            array[index] = item
    elif array.flags.writeable:
        array[...] = np.frombuffer(parts[2], array.dtype).reshape(array.shape)


def copy_array(array: Any, copier: Copying) -> Any:
    if array.dtype != object:
        return array if array.base is None and not array.flags.writeable else array.copy()
    new = array.copy()
    for index in np.ndindex(array.shape):
        new[index] = copier.copy_of(array[index])
    return new


def array_key(array: Any, keys: Keys) -> Hashable:
    flat = array.ravel()
    found = keys(list(flat) if array.dtype.kind in "Mm" else flat.tolist())
    return (Tag.ARRAY, array.shape, found) if array.ndim else found[0]


def _scalar_key(value: Any, keys: Keys) -> Hashable:
    if isinstance(value, np.datetime64 | np.timedelta64) or type(value.item()) is type(value):
        return value if value == value else Tag.NAN
    return keys([value.item()])[0]


def _bit_generator(source: Any) -> Parts:
    if type(source) is np.random.MT19937:  # Its `state` takes a hundred times as long to read.
        return (ctypes.string_at(source.ctypes.state_address, _MT19937_BYTES),)
    return (repr(source.state),)


def _family(family: Any) -> Parts:
    """Read a SciPy distribution, without its generator and the methods that it has wrapped."""
    own = {n: x for n, x in vars(family).items() if n != "_random_state" and not callable(x)}
    own |= {n: x for n, x in vars(family).items() if is_users(type(family)) and n[0] != "_"}
    return type(family), *own, *own.values()


def _arrays() -> list[Any]:
    whole, buffer = np.zeros(4), bytearray(2)
    views = [whole, whole[:2], whole[2:], whole[::2], np.zeros(2), np.zeros(2, int), np.ones(2)]
    return views + [np.frombuffer(buffer, np.uint8, 1, start) for start in range(2)]


def _records() -> list[Any]:
    rows = np.zeros(2, [("a", int)])
    return [rows[0], rows[1], np.ones(2, rows.dtype)[0]]


def _generators(make: Any) -> Any:
    def examples() -> list[Any]:
        found = [make(seed) for seed in (0, 0, 1)]
        (getattr(found[1], "random", None) or found[1].random_raw)()
        return found

    return examples


_NUMBER = replace(
    constant("number", lambda x: (x.dtype.str, x.tobytes())),
    key=_scalar_key,
    examples=lambda: [np.int8(1), np.uint8(1), np.int8(2), np.float64(0), np.float64(-0.0)],
)
_FAMILY = Kind("family", _family, is_whole=True, covers_attributes=True)

KINDS: Kinds = {
    np.ndarray: Kind(
        "array",
        _array,
        key=array_key,
        mutable=True,
        fill=_fill_array,
        copy=copy_array,
        size=lambda array: array.size if array.dtype.hasobject else array.nbytes // 128,
        memory=memory_of,
        examples=_arrays,
    ),
    np.void: Kind(
        "record",
        _array,
        mutable=True,
        copy=lambda record, _: record.copy(),
        memory=memory_of,
        examples=_records,
    ),
    **{np.dtype(code).type: _NUMBER for code in np.typecodes["All"] if code not in "OV"},
    np.dtype: replace(
        constant("dtype", str, lambda: [np.dtype(code) for code in ("i4", "i8", ">i4")]),
        is_whole=True,
        covers_attributes=True,
    ),
    np.flatiter: Kind(
        "flatiter",
        lambda flat: (flat.base, flat.index),
        mutable=True,
        examples=stages(lambda: np.zeros(3).flat, lambda: np.ones(3).flat),
    ),
    ("numpy", "BitGenerator"): random_kind(
        _bit_generator,
        lambda: [*_generators(np.random.MT19937)(), *_generators(np.random.PCG64)()],
    ),
    ("numpy", "Generator"): random_kind(
        lambda rng: _bit_generator(rng.bit_generator),
        lambda: _generators(np.random.default_rng)(),
    ),
    ("numpy", "RandomState"): random_kind(
        lambda rng: _bit_generator(rng._bit_generator),
        lambda: _generators(np.random.RandomState)(),
    ),
    ("scipy", "rv_generic"): _FAMILY,
    ("scipy", "multi_rv_generic"): _FAMILY,
}
