"""The one table of which types can be read, and how. Every other type is *cannot tell*.

An object is read if its exact type is in the table and has passed its self-test, or if its class is
written in Python over such a type. To teach a type, give it a `Kind` in `known/`.
"""

from __future__ import annotations

import io
import threading
from collections.abc import Hashable
from types import GetSetDescriptorType, MemberDescriptorType
from typing import Any

from kakuritu.state.code.callables import lookup
from kakuritu.state.values import selftest
from kakuritu.state.values.classes import is_python_class, is_users
from kakuritu.state.values.instances import instance_kind
from kakuritu.state.values.kinds import HIDDEN, Composite, Kind, Kinds, Parts
from kakuritu.state.values.known import arrays, builtin, code, frames, iterators, standard
from kakuritu.state.values.known.pickled import unknown

TABLE: Kinds = {}
for _module in builtin, code, iterators, standard, arrays, frames:
    TABLE |= _module.KINDS

_DICT_DESCRIPTORS = (GetSetDescriptorType, MemberDescriptorType, type(None))
_MAX_CACHED = 2048

_known: dict[type, Kind] = {}
_verdicts: dict[int, bool] = {}  # Of the self-tests, by the id of a kind in the table.
_on_trial: list[Kind] = []
_provisional: dict[type, Kind] = {}  # These may rest on a kind that is about to fail.
_lock = threading.RLock()


def kind_of(kind: type) -> Kind:
    found = _known.get(kind)
    if found is None:
        with _lock:
            known = _provisional if _on_trial else _known
            if len(known) >= _MAX_CACHED:  # A model may define its classes anew in each run.
                known.clear()
            found = known[kind] = known.get(kind) or _derive(kind)
    return found


def token_of(value: Any) -> Hashable:
    """Give what tells this value from all others, or None if it has parts to look into."""
    kind = kind_of(type(value))
    token = kind.token and kind.token(value)
    return (kind.name, token) if token is not None or value is None else None


def is_librarys(thing: Any) -> bool:
    """Say whether a library's Python class made this, so that other threads may be using it."""
    cls = type(thing)
    return kind_of(cls).name == "instance" and not (is_users(cls) or issubclass(cls, tuple))


def _derive(kind: type) -> Kind:
    """Work out the kind of a type from that of its base."""
    if issubclass(kind, Composite):
        return Kind(
            kind.__name__,
            kind._parts,
            key=lambda value, _: value._key(),
            mutable=kind._is_lazy,
            copy=kind._copy,
        )
    if str(kind.__module__).startswith("kakuritu.control"):
        return Kind(kind.__name__, lambda _: (HIDDEN,))
    root, base = _root(kind)
    hides_dict = type(lookup(kind, "__dict__")) not in _DICT_DESCRIPTORS
    if base is not None and _is_trusted(base) and not hides_dict:
        return instance_kind(kind, root, base)
    if hides_dict:  # Its pickle would not show its attributes either.
        return Kind(kind.__name__, lambda _: (HIDDEN,))
    return standard.STREAM if issubclass(root, io.IOBase) else unknown(root, _parts_of)


def _parts_of(thing: Any) -> Parts | None:
    return None if token_of(thing) else kind_of(type(thing)).parts(thing)


def _root(kind: type) -> tuple[type, Kind | None]:
    """Find the class whose kind reads all that this one has in C, or the one that is in the way."""
    entries = [(each, _entry(each)) for each in kind.__mro__]
    whole = [(each, entry) for each, entry in entries if entry is not None and entry.is_whole]
    root, base = next(iter(whole), None) or next(
        (each, entry) for each, entry in entries if entry is not None or not _is_transparent(each)
    )
    others = (each for each in kind.__mro__ if each not in root.__mro__)
    return root, base if whole or all(map(_is_transparent, others)) else None


def _entry(kind: type) -> Kind | None:
    package = str(kind.__module__).partition(".")[0]
    package = "_cython" if package.startswith("_cython_") else package  # It ends with a version.
    return TABLE.get(kind) or TABLE.get((package, kind.__name__))


def _is_transparent(kind: type) -> bool:
    """Say whether all that a class adds is in a dict or in slots, as with a builtin exception."""
    is_exception = issubclass(kind, BaseException) and kind.__module__ == "builtins"
    return is_exception or is_python_class(kind)


def _is_trusted(kind: Kind) -> bool:
    """Run a kind's self-test, the first time. Meanwhile the test itself takes it on trust."""
    if id(kind) not in _verdicts and not any(each is kind for each in _on_trial):
        _on_trial.append(kind)
        try:
            _verdicts[id(kind)] = selftest.passes(kind, kind_of)
        finally:
            _on_trial.pop()
            _provisional.clear()
    return _verdicts.get(id(kind), True)
