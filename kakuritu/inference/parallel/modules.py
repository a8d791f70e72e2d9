"""Keeps workers in step with the modules that they import for themselves.

A function from an importable module is sent by name. The worker would not see `mymodel.RATE = 0.9`
typed at the REPL, and would give a wrong table in silence. So plain data are sent, and set in
place. Objects are never replaced, since the worker's own references would then lead elsewhere.
They are compared, and a difference is a warning.

cloudpickle's `register_pickle_by_value` cannot do this: it is global to the process, and a module
that the model imports as it runs would still be the worker's own.
"""

from __future__ import annotations

import enum
import hashlib
import itertools
import marshal
import os
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from kakuritu.control.frames import warn
from kakuritu.inference.parallel.outline import outline
from kakuritu.state.code.names import Global, is_trusted
from kakuritu.state.scalars import SCALARS, is_flat
from kakuritu.state.values.attributes import attributes, set_attributes
from kakuritu.state.values.classes import is_users
from kakuritu.state.values.equality import key_of
from kakuritu.state.values.known.code import CACHE
from kakuritu.state.values.snapshot import Snapshot
from kakuritu.state.values.table import kind_of

_MAX_ITEMS = 10_000  # For one value, and for the walk of one variable. They go with every task.
_MAX_STEPS = 4
_SCRIPTS = ("__main__", "__mp_main__")
_MISSING = object()
_CONTAINERS = (list, tuple, set, frozenset, dict, Counter, defaultdict, OrderedDict, deque)
_FACTORIES = (int, float, bool, str, list, set, dict)  # Of a defaultdict.

Path = tuple[Any, ...]  # A global's name, and then attributes and keys.
Settings = dict[str, dict[Path, Any]]  # By module.


class _Digest(NamedTuple):
    """Stands for data that are too large to send, or else for the outline of an object."""

    of: bytes
    is_outline: bool = False


def _user_modules() -> Iterator[tuple[str, ModuleType]]:
    for name, module in list(sys.modules.items()):
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names or package in ("kakuritu", *_SCRIPTS):
            continue
        path = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if isinstance(path, str) and "-packages" not in path:
            yield name, module


def versions() -> tuple[Any, ...]:
    """This changes when one of the user's modules is imported, reloaded or edited."""
    return tuple(
        (name, id(module.__spec__), os.path.exists(path) and os.path.getmtime(path))
        for name, module in _user_modules()
        for path in [module.__file__ or ""]
    )


def settings(reached: Iterable[Any]) -> Settings:
    """The plain globals of the user's modules, and the plain data in all that the model reaches."""
    found: Settings = {
        name: {
            (key,): value
            for key, value in list(vars(module).items())
            if not key.startswith("__") and _is_plain(value)
        }
        for name, module in _user_modules()
    }
    for thing in reached:
        if type(thing) is Global and thing.name in thing.namespace:
            module, path, value = thing.namespace.get("__name__"), thing.name, thing.cell_contents
        elif isinstance(thing, type):
            module, path, value = thing.__module__, thing.__name__, thing
        else:
            continue
        names = getattr(sys.modules.get(module or ""), "__dict__", {})
        is_own = module not in _SCRIPTS and not is_trusted(module) and not path.startswith("__")
        if is_own and names.get(path, _MISSING) is value:
            data = itertools.islice(_data_in(value, (path,)), _MAX_ITEMS)
            sent = found.setdefault(str(module), {})
            sent.update(data)
            inner = _parts(value).items() if isinstance(value, type) else ()
            parts = {(path, key): x for key, x in inner if key[:2] != "__" or callable(x)}
            for place, part in ({(path,): value} | parts).items():
                if place not in sent and place[-1] != "_abc_impl":
                    sent[place] = _Digest(outline(part), is_outline=True)
    return found


def _data_in(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if _is_plain(value):
        yield path, value
    elif (digest := _digest(value)) is not None:
        yield path, digest
    elif len(path) < _MAX_STEPS:
        for key, part in list(itertools.islice(_parts(value).items(), _MAX_ITEMS)):
            if is_flat(key) and not (type(key) is str and key.startswith("__")):
                yield from _data_in(part, (*path, key))


def _parts(value: Any) -> Any:
    if type(value) in (dict, list):
        return value if type(value) is dict else dict(enumerate(value))
    if not _has_attributes(value):
        return {}
    return vars(value) if isinstance(value, type) else attributes(value)


def _has_attributes(value: Any) -> bool:
    """That the user may have set."""
    if isinstance(value, type):
        return is_users(value) and not issubclass(value, enum.Enum)
    is_namespace = type(value).__name__ in ("SimpleNamespace", "Namespace")
    return is_namespace or _has_attributes(type(value))


def _is_plain(value: Any) -> bool:
    stack = [value]
    for _ in range(_MAX_ITEMS + 2):
        if not stack:
            return True
        item = stack.pop()
        if type(item) in SCALARS or isinstance(item, np.number):
            continue
        kind = kind_of(type(item))
        if type(item) is np.ndarray:
            if item.dtype == object or item.size > _MAX_ITEMS:
                return False
        elif type(item) in _CONTAINERS and kind.size(item) <= _MAX_ITEMS:
            parts = kind.parts(item)
            stack += parts[1:] if kind.has_attributes else parts  # The first is then its class.
        elif not any(item is each for each in _FACTORIES):
            return False
    return False


def _digest(value: Any) -> _Digest | None:
    if type(value) is np.ndarray and value.dtype != object:
        value = value.shape, value.tobytes()
    try:
        return _Digest(hashlib.sha256(marshal.dumps(value, 2)).digest())
    except ValueError:
        return None


def adopt(sent: Settings, modules: Iterable[str], undo: list[Callable[[], object]]) -> bool:
    """In a worker: give these modules the caller's values. Say whether any differed."""
    before = len(undo)
    places = [(name, path, value) for name in modules for path, value in sent[name].items()]
    for name, path, value in places:
        if type(value) is _Digest:
            continue
        holder, mine = _find(name, path)
        is_same = type(mine) is type(value) and _is_same(mine, value)
        if not is_same and _set(holder, path[-1], value):
            undo.append(partial(_set, holder, path[-1], mine))
    for name, path, value in places:
        if type(value) is _Digest:
            mine = _find(name, path)[1]
            if (_Digest(outline(mine), True) if value.is_outline else _digest(mine)) != value:
                why = "cannot be sent" if value.is_outline else "is too large to send"
                warn(
                    f"`{name}.{'.'.join(map(str, path))}` {why} to the workers, and theirs "
                    "differs, so the table may be wrong. Have the model close over it, or have the "
                    "module make it as it is imported."
                )
    return len(undo) > before


def clear_caches(sent: Settings) -> None:
    """They may hold what was worked out from other values."""
    for name in sent.keys() & sys.modules.keys():
        for value in list(vars(sys.modules[name]).values()):
            if type(value) is CACHE and value.__module__ == name:
                value.cache_clear()


def _find(module: str, path: Path) -> tuple[Any, Any]:
    holder: Any = vars(sys.modules[module])
    for key in path[:-1]:
        holder = _parts(holder).get(key)
    return holder, _parts(holder).get(path[-1], _MISSING)


def _is_same(mine: Any, value: Any) -> bool:
    """Equal is not enough, as with 1 and True. A digest is the same whatever a set's order."""
    if not _is_plain(mine) or key_of(mine) != key_of(value):
        return False
    if (digest := _digest(mine)) is not None:
        return digest == _digest(value)
    return Snapshot(mine, {}).fingerprint == Snapshot(value, {}).fingerprint


def _set(holder: Any, key: Any, value: Any) -> bool:
    parts = _parts(holder)
    if type(holder) is dict and value is _MISSING:
        holder.pop(key, None)
    elif type(holder) is dict or (type(holder) is list and key in parts):
        holder[key] = value
    elif type(key) is not str or not _has_attributes(holder):
        return False
    elif isinstance(holder, type):
        delattr(holder, key) if value is _MISSING else setattr(holder, key, value)
    else:
        set_attributes(
            holder, {n: x for n, x in (parts | {key: value}).items() if x is not _MISSING}
        )
    return True
