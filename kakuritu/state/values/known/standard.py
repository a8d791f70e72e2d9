"""The kinds of the standard library's types, apart from containers, iterators and code."""

from __future__ import annotations

import array
import contextlib
import contextvars
import copy
import ctypes
import datetime as dt
import decimal
import io
import operator
import pathlib
import random
import re
import struct
import sys
import threading
import time
import types
import typing
import weakref
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.classes import is_users
from kakuritu.state.values.kinds import (
    HIDDEN,
    UNPROVEN,
    Examples,
    Kind,
    Kinds,
    Parts,
    Tag,
    constant,
    holder,
    identity,
)
from kakuritu.state.values.known.pickled import by_pickle


def _python_random(source: random.Random) -> Parts:
    """The words lie in the object itself. `getstate` takes fifty times as long to list them."""
    start, end = object.__basicsize__, random.Random.__mro__[1].__basicsize__
    return ctypes.string_at(id(source) + start, end - start), source.gauss_next  # type: ignore[attr-defined]


def random_kind(parts: Any, examples: Examples | None = None) -> Kind:
    return Kind("random", parts, mutable=True, size=lambda _: 500, is_whole=True, examples=examples)


def _randoms() -> list[random.Random]:
    found = [random.Random(seed) for seed in (0, 0, 0, 1)]
    found[1].random(), found[2].gauss(0, 1)
    return found


def _stream(stream: Any) -> Parts:
    if stream.closed or not stream.readable():
        return ()
    with contextlib.suppress(OSError):
        return stream.tell(), HIDDEN
    return (HIDDEN,)


def _database(connection: Any) -> Parts:
    """Enough to tell whether one connection has written, but not whether two hold the same."""
    try:
        return connection.total_changes, UNPROVEN
    except Exception as error:  # It is closed, or another thread's.
        pass_on_signal(error)
        return (UNPROVEN,)


def _moment(root: Any, examples: Examples) -> Kind:
    """Make the kind of times. A time zone that the user has written is an object to look into."""

    def token(moment: Any) -> Hashable:
        return None if is_users(type(moment.tzinfo)) else root.__repr__(moment)

    def parts(moment: Any) -> Parts:
        return root.isoformat(moment), moment.fold, moment.tzinfo

    return Kind(root.__name__, parts, token, examples=examples)


def _memory_view(view: memoryview) -> Parts:
    """A view is the buffer that it writes to, and the place in it."""
    try:
        start = _address(view) - _address(view.obj)
        return view.obj, start, view.format, view.shape, view.strides, view.readonly
    except (TypeError, ValueError, NotImplementedError) as error:
        pass_on_signal(error)
        return (HIDDEN,)


def _address(buffer: Any) -> int:
    return int(np.asarray(memoryview(buffer)).ctypes.data)


def _memory_views() -> list[memoryview]:
    view = memoryview(bytearray(4))
    return [view, view[:2], view[2:], view[::2], view.toreadonly(), view.cast("h")]


def _matches() -> list[Any]:
    pattern = re.compile("(a)|(a)|b")
    return [pattern.search(text, start) for text in ("aa", "ab") for start in (0, 1)]


def _streams(make: Any, text: Any) -> list[Any]:
    found = [make(), make(text), make(text)]
    found[2].read(1)
    return found


def _context_variables() -> list[Any]:
    def read(value: int) -> Any:
        _VARIABLE.set(value)
        return KINDS[contextvars.ContextVar].parts(_VARIABLE)

    return [contextvars.Context().run(read, value) for value in range(2)]


def _locks(make: Any) -> list[Any]:
    found = [make(), make()]
    found[1].acquire()
    return found


def _named(kind: Any) -> list[Any]:
    return [kind("A"), kind("B")]


def _ignored(name: str) -> Kind:
    return replace(constant(name), is_whole=True, covers_attributes=True)


_VARIABLE: contextvars.ContextVar[int] = contextvars.ContextVar("example")

KINDS: Kinds = {
    decimal.Decimal: replace(
        constant(
            "Decimal", decimal.Decimal.__repr__, lambda: [*map(decimal.Decimal, ["1", "1.0"])]
        ),
        key=lambda x, _: Tag.NAN if x.is_nan() else x,
    ),
    decimal.Context: Kind(
        "decimal context",
        # Its flags only record what has happened.
        lambda context: (re.sub(r"flags=\[.*?\]", "", repr(context)),),
        mutable=True,
        examples=lambda: [decimal.Context(1), decimal.Context(2), decimal.Context(2, traps=[])],
    ),
    dt.date: constant("date", repr, lambda: [dt.date.min, dt.date.max]),
    dt.timedelta: constant("timedelta", repr, lambda: [dt.timedelta(), dt.timedelta.resolution]),
    dt.time: _moment(dt.time, lambda: [dt.time(), dt.time(fold=1), dt.time(tzinfo=dt.UTC)]),
    dt.datetime: _moment(dt.datetime, lambda: [dt.datetime.min, dt.datetime.max]),
    dt.timezone: constant("timezone", repr, lambda: [dt.UTC, dt.timezone.min]),
    dt.tzinfo: Kind("tzinfo", fill=lambda *_: None),  # It is abstract, and has no fields.
    ("zoneinfo", "ZoneInfo"): constant("time zone"),
    time.struct_time: by_pickle("struct_time", lambda: [time.gmtime(0), time.gmtime(1)]),
    **{type(x): constant(type(x).__name__) for x in (sys.float_info, sys.version_info)},
    array.array: Kind(
        "typed array",
        lambda items: (items.typecode, items.tobytes()),
        mutable=True,
        fill=lambda items, parts: items.__setitem__(slice(None), array.array(*parts)),
        copy=lambda items, _: copy.copy(items),
        size=lambda items: len(items) // 32,
        examples=lambda: [array.array("b", [1]), array.array("B", [1]), array.array("b", [2])],
    ),
    memoryview: Kind("memory view", _memory_view, examples=_memory_views),
    re.Pattern: constant(
        "pattern",
        lambda pattern: (pattern.pattern, pattern.flags),
        lambda: [re.compile("a"), re.compile("b"), re.compile("a", re.IGNORECASE)],
    ),
    re.Match: holder("match", "re string pos endpos regs lastindex", _matches),
    struct.Struct: holder("struct", "format", lambda: [struct.Struct("i"), struct.Struct("h")]),
    **{
        kind: by_pickle(kind.__name__, lambda kind=kind: [kind("a"), kind("b"), kind("a", "b")])  # type: ignore[misc]
        for kind in (operator.itemgetter, operator.attrgetter, operator.methodcaller)
    },
    io.StringIO: by_pickle("StringIO", lambda: _streams(io.StringIO, "ab"), mutable=True),
    io.BytesIO: by_pickle("BytesIO", lambda: _streams(io.BytesIO, b"ab"), mutable=True),
    random.Random: random_kind(_python_random, _randoms),
    random.SystemRandom: random_kind(lambda _: (HIDDEN,)),
    weakref.ref: Kind(
        "weakref",
        lambda reference: (reference(),),
        examples=lambda: [weakref.ref(int), weakref.ref(str)],
    ),
    contextvars.ContextVar: Kind(
        "context variable",
        lambda var: (identity(var), var.get(Tag.DEFAULT)),
        mutable=True,
        examples=_context_variables,
    ),
    ("_thread", "lock"): Kind(
        "lock", lambda lock: (lock.locked(),), examples=lambda: _locks(threading.Lock)
    ),
    ("_thread", "RLock"): Kind(
        "lock",
        lambda lock: (repr(lock).rpartition(" at ")[0],),
        examples=lambda: _locks(threading.RLock),
    ),
    ("sqlite3", "Connection"): Kind("database", _database, mutable=True, covers_attributes=True),
    ("sqlite3", "Row"): Kind("row", lambda row: (*row.keys(), *row), examples=lambda: _rows()),
    pathlib.PurePath: replace(
        constant("path", repr, lambda: [pathlib.PurePath("a"), pathlib.PurePath("b")]),
        is_whole=True,
    ),
    # Types, as annotations use them.
    types.GenericAlias: holder("alias", "__origin__ __args__", lambda: [list[int], list[str]]),
    types.UnionType: holder("union", "__args__", lambda: [int | str, int | None]),
    **{("typing", name): _ignored(name) for name in ("TypeAliasType", "NoDefaultType")},
    **{
        kind: replace(_ignored("type variable"), token=repr, examples=partial(_named, kind))
        for kind in (typing.TypeVar, typing.ParamSpec, typing.TypeVarTuple)
    },
    ("builtins", "sentinel"): constant("sentinel"),
    ("functools", "_PlaceholderType"): constant("placeholder"),
    # Nothing that a model computes depends on what these hold.
    ("_abc", "_abc_data"): _ignored("registry"),
    ("logging", "Filterer"): _ignored("logger"),
    ("tqdm", "tqdm"): _ignored("bar"),
}

STREAM = Kind("stream", _stream, mutable=True, covers_attributes=True)


def _rows() -> list[Any]:
    sqlite3 = sys.modules["sqlite3"]
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.row_factory = sqlite3.Row
        return [database.execute(f"select {text}").fetchone() for text in ("1 a", "1 b", "2 a")]
