"""Tells the classes that are written in Python from those in C, and the user's from a library's."""

from __future__ import annotations

import ctypes
import sys
import types
from typing import Any

from kakuritu.state.code.names import is_trusted

_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
_MANAGED_DICT = 1 << 4
# A class gets one of these for its module if `exec`, `make_dataclass` or the like has made it.
_MAKERS = ("abc", "builtins", "types")
_WORD = ctypes.sizeof(ctypes.c_void_p)


def is_python_class(kind: Any) -> bool:
    """Say whether a class adds nothing to its base's instances but slots and a dict."""
    own = vars(kind)
    is_made = kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE
    if not is_made or isinstance(own.get("__new__"), types.BuiltinFunctionType):
        return False
    base = kind.__base__
    words = sum(type(x) is types.MemberDescriptorType for x in own.values()) * ("__slots__" in own)
    words += bool(kind.__dictoffset__) > bool(base.__dictoffset__ or kind.__flags__ & _MANAGED_DICT)
    words += kind.__weakrefoffset__ > 0 >= base.__weakrefoffset__
    return bool(kind.__basicsize__ - base.__basicsize__ <= words * _WORD)


def is_users(kind: type) -> bool:
    """Say whether the user's code has made a class, so that what it holds may be state."""
    module = kind.__module__
    is_misnamed = module in _MAKERS and not hasattr(sys.modules[module], kind.__name__)
    return (is_misnamed or not is_trusted(module)) and is_python_class(kind)
