"""Each module here imports one other library, so it is loaded only if that is installed."""

import functools
import gc
import importlib
import importlib.util
from collections.abc import Callable
from typing import Any


def is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def bind(package: str, function: str, *args: Any) -> Callable[..., Any] | None:
    """A function of `with_<package>.py` with its first arguments, or None without the package."""
    if not is_installed(package):
        return None
    module = importlib.import_module(f"bench.peers.with_{package}")
    gc.freeze()  # Or each later collection, in anyone's run, would walk all that the peer imported.
    return functools.partial(getattr(module, function), *args)
