"""Reads an object through what pickle would store of it.

That is a reading only for a type that is known to pickle all its state. For any other it shows
whether one object has changed, which is all that matters of one that every run shares.
"""

from __future__ import annotations

import contextlib
import copy
import copyreg
import ctypes
import functools
from collections.abc import Callable
from typing import Any

from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.kinds import HIDDEN, UNPROVEN, Copying, Examples, Kind, Parts, identity

Opener = Callable[[Any], Parts | None]  # Gives the parts of an object, or None if it has none.


def _reduce(thing: Any) -> Any:
    reducer = copyreg.dispatch_table.get(type(thing))
    return reducer(thing) if reducer else thing.__reduce_ex__(2)


def _stored(thing: Any, opened: Opener) -> Parts:
    first, second = _reduce(thing), _reduce(thing)
    if isinstance(first, str):  # It goes by its name, which says nothing of what it holds.
        return (identity(thing),) if callable(thing) else (HIDDEN,)
    parts: list[Any] = []
    _flatten(first, second, opened, parts)
    return parts


def _flatten(first: Any, second: Any, opened: Opener, parts: list[Any]) -> None:
    """List the parts. What differs between two calls was made for the occasion, and is opened."""
    mine = None if first is second else opened(first)
    if mine is None:
        parts.append(first)
        return
    parts += [type(first), len(mine)]
    for pair in zip(mine, opened(second) or (), strict=False):
        _flatten(*pair, opened, parts)


def _copy(thing: Any, copier: Copying) -> Any:
    kind: Any = type(thing)
    if kind.__eq__ is not object.__eq__:
        with contextlib.suppress(TypeError):
            return thing if type(thing).__hash__ is not None else copy.copy(thing)
    return copier.share(thing)


def _open_plainly(made: Any) -> Parts | None:
    if type(made) is functools.partial:
        return made.func, made.args, made.keywords
    return [*made, *made.values()] if type(made) is dict else made if type(made) is tuple else None


def _all_its_state(thing: Any) -> Parts:
    try:
        return _stored(thing, _open_plainly)
    except ValueError as error:  # A stream has been closed.
        pass_on_signal(error)
        return ()


def by_pickle(name: str, examples: Examples, mutable: bool = False) -> Kind:
    """Make the kind of a type whose pickle holds all its state, its attributes too."""
    return Kind(
        name, _all_its_state, mutable=mutable, copy=_copy, covers_attributes=True, examples=examples
    )


def unknown(kind: type, opened: Opener) -> Kind:
    """Make the kind of a type that is on no list. No two of its values are ever the same."""

    def parts(thing: Any) -> Parts:
        if hasattr(type(thing), "__next__"):  # Its position is mostly in the object itself.
            start, end = object.__basicsize__, type(thing).__basicsize__
            return ctypes.string_at(id(thing) + start, end - start), HIDDEN
        try:
            return *_stored(thing, opened), UNPROVEN
        except Exception as error:
            pass_on_signal(error)
            return (HIDDEN,)

    return Kind(kind.__name__, parts, mutable=True, copy=_copy, covers_attributes=True)
