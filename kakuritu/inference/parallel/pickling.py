"""Pickles that leave the caller's classes as they are.

cloudpickle sends a script's class by value. Where it finds that class already, it sets its methods
again, with a frozen copy of their globals. So here a worker always gets a class of its own, even in
the caller's process, and one that comes home is exchanged for the original.
"""

from __future__ import annotations

import io
import uuid
import weakref
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from kakuritu.errors import import_extra
from kakuritu.state.signals import pass_on_signal

_names: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()  # A copy's is the same.
_originals: weakref.WeakValueDictionary[str, type] = weakref.WeakValueDictionary()
_empty: weakref.WeakSet[type] = weakref.WeakSet()  # Copies that are made, and not yet filled.
_WITH_SETTER = 6  # The length of a reduction that ends with a function to set the state.


def dumps(thing: Any, is_reply: bool = False) -> bytes:
    file = io.BytesIO()
    pickler = _pickler_class()(file)
    pickler.is_reply = is_reply
    pickler.dump(thing)
    return file.getvalue()


def trouble(thing: Any) -> Exception | None:
    """Why it cannot be pickled, if it cannot."""
    try:
        dumps(thing)
    except Exception as error:
        pass_on_signal(error)
        return error
    return None


@cache
def _pickler_class() -> Any:
    base = import_extra("cloudpickle", "parallel", "Running on workers").Pickler

    def reducer_override(self: Any, thing: Any) -> Any:
        reduced = base.reducer_override(self, thing)
        if not (isinstance(thing, type) and type(reduced) is tuple):
            return reduced
        if len(reduced) != _WITH_SETTER:
            return reduced
        if thing not in _names:
            _originals[_names.setdefault(thing, uuid.uuid4().hex)] = thing
        make, args, state, _, _, fill = reduced
        untracked = (*args[:-2], None, args[-1])  # That was the id by which cloudpickle finds it.
        made = _names[thing], self.is_reply, make, untracked
        members = getattr(thing, "_member_map_", {}).items()  # An enum's would lose what they hold.
        held = {name: {k: x for k, x in vars(m).items() if k[-1] != "_"} for name, m in members}
        return _make, made, (state, held), None, None, partial(_fill, fill)

    return type("Pickler", (base,), {"reducer_override": reducer_override})


def _make(name: str, is_reply: bool, make: Callable[..., type], args: tuple[Any, ...]) -> type:
    if is_reply and name in _originals:
        return _originals[name]
    cls = make(*args)
    _names[cls] = name
    _empty.add(cls)
    if is_reply:  # The worker made it. Its later replies mean the same one.
        _originals[name] = cls
    return cls


def _fill(fill: Callable[[type, Any], object], cls: type, state: Any) -> None:
    if cls in _empty:
        _empty.discard(cls)
        fill(cls, state[0])
        for name, held in state[1].items():
            vars(getattr(cls, name)).update(held)
