"""A result that is kept, to be given to later calls as if each had computed it.

What the result took from its caller's objects becomes the later caller's own. What was made before
the model ran stays the very same object. The rest is copied.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Hashable
from types import FunctionType
from typing import Any

import numpy as np

from kakuritu.state.code.names import Globals
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.copies import Copier, compares_by_value
from kakuritu.state.values.kinds import Composite, Parts, identity
from kakuritu.state.values.snapshot import Namer, Names, Snapshot


class UncopyableError(Exception):
    """A part of a saved result cannot be copied."""


class Saved(Composite):
    """`address` says where the caller has an object, or None. Equal states are one outcome."""

    __slots__ = (
        "fingerprint",
        "has_kept",
        "has_sharing",
        "kept",
        "links",
        "made",
        "unreadable",
        "value",
    )

    def __init__(self, value: Any, outside: Names, address: Namer) -> None:
        self.value = value
        self.links: dict[int, Any] = {}  # Addresses, by the id of the first caller's object.
        self.kept: dict[int, Any] = {}
        self.has_kept = False

        def name(thing: Any) -> Hashable:
            if id(thing) in outside or type(thing) is Globals:
                self.kept[id(thing)] = thing
                self.has_kept |= not issubclass(type(thing), type | enum.Enum | FunctionType)
                return identity(thing)
            found = address(thing)
            if found is not None:
                self.links[id(thing)] = found
                return "link", found
            return None

        snapshot = Snapshot(value, {}, name)
        self.fingerprint, self.unreadable = snapshot.fingerprint, snapshot.unreadable
        repeated = (snapshot.objects[snapshot.numbers[key]] for key in snapshot.repeated)
        self.has_sharing = any(type(thing).__hash__ is None for thing in repeated)
        # The objects that the call made, and that are equal only to themselves.
        self.made = [thing for thing in snapshot.objects if not compares_by_value(thing)]

    def is_plain(self) -> bool:
        """An equal value would do as well."""
        return not (self.links or self.has_kept or self.has_sharing or self.made)

    def open(self, locate: Callable[[Any], Any], copy_made: bool = True) -> Any:
        replacements = self.kept | {key: locate(place) for key, place in self.links.items()}
        return (_StateCopier if copy_made else Copier)(replacements).copy_of(self.value)

    def can_be_copied(self, locate: Callable[[Any], Any]) -> bool:
        if self.unreadable is not None or any(map(_is_local_code, self.made)):
            return False
        try:
            self.open(locate)
        except (UncopyableError, RecursionError):
            return False
        return True

    def _parts(self) -> Parts:
        return (identity(self),)

    def _key(self) -> Hashable:
        return self.fingerprint

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Saved) and self.fingerprint == other.fingerprint

    def _copy(self, copier: object) -> Saved:
        return self


def _is_local_code(thing: Any) -> bool:
    is_function = type(thing) is FunctionType and "<locals>" in thing.__qualname__
    return is_function or issubclass(type(thing), type)


class _StateCopier(Copier):
    """Also copies the objects that are equal only to themselves."""

    def may_copy(self, value: Any) -> bool:
        return True

    def _copy(self, value: Any) -> Any:
        if not (issubclass(type(value), np.ndarray) and isinstance(value.base, np.ndarray)):
            return super()._copy(value)
        base = self.copy_of(value.base)  # A view stays one.
        if (
            type(value) is not np.ndarray
            or value.dtype.hasobject
            or base.strides != value.base.strides
        ):
            raise UncopyableError
        start = value.ctypes.data - value.base.ctypes.data
        try:
            view = np.ndarray(value.shape, value.dtype, base, start, value.strides)
        except (TypeError, ValueError, BufferError) as error:
            pass_on_signal(error)
            raise UncopyableError from None
        view.flags.writeable &= value.flags.writeable
        return view

    def share(self, value: Any) -> Any:
        if callable(value) and "<locals>" not in getattr(value, "__qualname__", "<locals>"):
            return value
        if self.copies.get(id(value)) is value:
            return value
        raise UncopyableError
