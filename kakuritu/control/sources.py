"""The random generators and iterators that a model can reach by name, and their states.

A model that draws from one behind our back gets something else in each run. No check of the log
need notice, so their states are compared before and after inference.
"""

from __future__ import annotations

import contextlib
import ctypes
import random
from collections.abc import Iterator
from functools import partial
from operator import length_hint
from types import CodeType, FunctionType, GeneratorType
from typing import Any

import numpy as np

from kakuritu.control.frames import LIBRARY

_MT19937_BYTES = 624 * 4 + 4  # Its words, and its position among them.


def near(model: Any) -> dict[str, Any]:
    """The global generators, and what the model or a function that it names has a name for."""
    found: dict[str, Any] = {"random": random._inst, "numpy.random": np.random.mtrand._rand}
    model = getattr(model, "func", model)
    named = dict(getattr(getattr(model, "__self__", None), "__dict__", {}))
    modules = {}
    if hasattr(model, "__globals__"):
        named |= (direct := named_by(model))
        for f in model, *(f for f in direct.values() if type(f) is FunctionType):
            modules[id(f.__globals__)] = f.__globals__
            named = named if f is model else named_by(f) | named
    kinds = {random.Random, np.random.Generator, np.random.RandomState}
    for names in named, *modules.values():
        if not kinds.isdisjoint(map(type, list(names.values()))):
            found.update((name, x) for name, x in list(names.items()) if type(x) in kinds)
    return found | {name: x for name, x in named.items() if hasattr(type(x), "__next__")}


def mentions_random(model: Any) -> bool:
    """Can the model, or a function that it reaches by name, name `random` or a function of it?"""
    todo, seen = [model], set()
    while todo:
        thing = todo.pop()
        thing = getattr(thing, "func", thing) if type(thing) is partial else thing
        if thing is random or (callable(thing) and getattr(thing, "__self__", 0) is random._inst):
            return True
        if callable(thing) and id(thing) not in seen:
            seen.add(id(thing))
            inner = getattr(thing, "__func__", None) or getattr(thing, "__wrapped__", thing)
            if type(inner) is FunctionType and not inner.__code__.co_filename.startswith(LIBRARY):
                todo += named_by(inner).values()
    return False


def named_by(f: Any) -> dict[str, Any]:
    """The globals that a function mentions, and what it closes over."""
    code, names = f.__code__, f.__globals__
    named = {name: names[name] for name in global_names(code) if name in names}
    for name, cell in zip(code.co_freevars, f.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            named[name] = cell.cell_contents
    return named


def global_names(code: CodeType) -> Iterator[str]:
    """Those that a function may use, in itself or in the functions that it defines."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from global_names(constant)


def state_of(source: Any) -> Any:
    if isinstance(source, random.Random):
        return source.getstate()
    if isinstance(source, np.random.RandomState):
        source = source._bit_generator
    elif isinstance(source, np.random.Generator):
        source = source.bit_generator
    else:
        return _progress_of(source)
    if type(source) is np.random.MT19937:  # Its `state` takes a hundred times as long to read.
        return ctypes.string_at(source.ctypes.state_address, _MT19937_BYTES)
    return repr(source.state)


def _progress_of(iterator: Any) -> Any:
    """As far as it shows. A counter shows nothing, which is as well: counting is harmless."""
    if type(iterator) is GeneratorType:
        return iterator.gi_frame is None
    if type(iterator) in (zip, map, filter, enumerate):
        return [_progress_of(x) for x in iterator.__reduce__()[1] if isinstance(x, Iterator)]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return iterator.tell() if iterator.readable() and not iterator.writable() else None
    return getattr(iterator, "line_num", None) or length_hint(iterator)
