"""Reads an object through what pickle would store of it.

That is a reading only for a type that is known to pickle all its state. For any other it shows some
changes, and no more.
"""

from __future__ import annotations

import contextlib
import copy
import copyreg
import ctypes
import functools
import pickle
from typing import Any

from kakuritu.state.values.kinds import HIDDEN, Copying, Examples, Kind, Parts, identity

_MADE = (tuple, list, dict, functools.partial)


def _reduce(thing: Any) -> Any:
    reducer = copyreg.dispatch_table.get(type(thing))
    return reducer(thing) if reducer else thing.__reduce_ex__(2)


def _stored(thing: Any) -> Parts:
    first, second = _reduce(thing), _reduce(thing)
    if isinstance(first, str):  # It goes by its name.
        return (identity(thing),)
    parts: list[Any] = []
    _flatten(first, second, parts)
    return parts


def _flatten(first: Any, second: Any, parts: list[Any]) -> None:
    """List the parts. What differs between two calls was made for the occasion, and is opened."""
    if first is second or not isinstance(first, _MADE) or type(first) is not type(second):
        parts.append(first)
        return
    mine, theirs = _opened(first), _opened(second)
    parts += [type(first), len(mine)]
    for pair in zip(mine, theirs, strict=False):
        _flatten(*pair, parts)


def _opened(made: Any) -> Parts:
    if isinstance(made, functools.partial):
        return made.func, made.args, made.keywords
    return [*made, *made.values()] if isinstance(made, dict) else made


def _copy(thing: Any, copier: Copying) -> Any:
    kind: Any = type(thing)
    if kind.__eq__ is not object.__eq__:
        with contextlib.suppress(TypeError):
            return thing if type(thing).__hash__ is not None else copy.copy(thing)
    return copier.share(thing)


def _stored_if_open(thing: Any) -> Parts:
    try:
        return _stored(thing)
    except ValueError:  # A stream has been closed.
        return ()


def by_pickle(name: str, examples: Examples, mutable: bool = False) -> Kind:
    """Make the kind of a type whose pickle holds all its state, its attributes too."""
    return Kind(
        name,
        _stored_if_open,
        mutable=mutable,
        copy=_copy,
        covers_attributes=True,
        examples=examples,
    )


def _signs_of_change(thing: Any) -> Parts:
    if hasattr(type(thing), "__next__"):  # Its position is mostly in the object itself.
        start, end = object.__basicsize__, type(thing).__basicsize__
        return ctypes.string_at(id(thing) + start, end - start), HIDDEN
    try:
        return pickle.dumps(thing), HIDDEN
    except Exception:
        return (HIDDEN,)


def unknown(kind: type) -> Kind:
    """Make the kind of a type that cannot be read. No two of its values are ever the same."""
    return Kind(kind.__name__, _signs_of_change, mutable=True, copy=_copy, covers_attributes=True)
