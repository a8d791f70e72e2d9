"""Keeps workers in step with the user's own modules.

A function from an importable module is sent by name, and the worker imports the module for itself.
It would not see `mymodel.RATE = 0.9` typed at the REPL, and would give a wrong table in silence.
"""

from __future__ import annotations

import itertools
import os
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from kakuritu.state.equality import key_of
from kakuritu.state.kinds import SCALARS

_MAX_ITEMS = 10_000  # For one constant. It goes out with every task.


def _user_modules() -> Iterator[tuple[str, ModuleType]]:
    for name, module in list(sys.modules.items()):
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names or package in ("kakuritu", "__main__", "__mp_main__"):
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


def constants() -> dict[str, dict[str, Any]]:
    """The plain data in the globals of the user's modules."""
    return {
        name: {
            key: value
            for key, value in list(vars(module).items())
            if not key.startswith("__") and _is_plain(value)
        }
        for name, module in _user_modules()
    }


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


def adopt(sent: dict[str, dict[str, Any]]) -> None:
    """In a worker: give the modules that it has imported the caller's values."""
    for name, values in sent.items():
        names = vars(sys.modules[name]) if name in sys.modules else {}
        for key, value in values.items() if names else ():
            mine = names.get(key)
            if (
                type(mine) is not type(value)
                or not _is_plain(mine)
                or key_of(mine) != key_of(value)
            ):
                names[key] = value
