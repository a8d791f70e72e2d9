"""Keeps workers in step with the modules that they import for themselves.

A function from an importable module is sent by name. The worker would not see `mymodel.RATE = 0.9`
typed at the REPL, and would give a wrong table in silence. So plain data are sent, and set in
place. Objects are never replaced, since the worker's own references would then lead elsewhere.
They are compared, and a difference is a warning.

cloudpickle's `register_pickle_by_value` cannot do this: it is global to the process, and a module
that the model imports as it runs would still be the worker's own.
"""

from __future__ import annotations

import hashlib
import itertools
import marshal
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from kakuritu.control.frames import warn
from kakuritu.inference.parallel.outline import outline
from kakuritu.state.equality import key_of
from kakuritu.state.kinds import CACHE, SCALARS, is_flat, is_python_class
from kakuritu.state.names import Global, is_trusted

_MAX_ITEMS = 10_000  # For one value, and for the walk of one variable. They go with every task.
_MAX_STEPS = 4
_SCRIPTS = ("__main__", "__mp_main__")
_MISSING = object()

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
    kind = value if isinstance(value, type) else type(value)
    if not is_python_class(kind) or is_trusted(kind.__module__):
        return vars(value) if kind.__name__ in ("SimpleNamespace", "Namespace") else {}
    return {} if hasattr(kind, "_member_map_") else getattr(value, "__dict__", {})


def _is_plain(value: Any) -> bool:
    stack = [value]
    for _ in range(_MAX_ITEMS):
        if not stack:
            return True
        item = stack.pop()
        if type(item) in (list, tuple, set, frozenset):
            stack += itertools.islice(item, _MAX_ITEMS)
        elif type(item) is dict:
            stack += itertools.islice(item.items(), _MAX_ITEMS)
        elif type(item) is np.ndarray:
            if item.dtype == object or item.size > _MAX_ITEMS:
                return False
        elif type(item) not in SCALARS and not isinstance(item, np.number):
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
    return _is_plain(mine) and key_of(mine) == key_of(value) and _digest(mine) == _digest(value)


def _set(holder: Any, key: Any, value: Any) -> bool:
    if value is _MISSING:
        delattr(holder, key) if isinstance(holder, type) else _parts(holder).pop(key, None)
    elif type(holder) is dict or (type(holder) is list and key in _parts(holder)):
        holder[key] = value
    elif isinstance(holder, type) and _parts(holder):
        setattr(holder, key, value)
    elif type(key) is str and hasattr(holder, "__dict__") and _parts(holder) is vars(holder):
        vars(holder)[key] = value
    else:
        return False
    return True
