"""A digest of an object that is the same in any process, for what cannot be sent to a worker."""

from __future__ import annotations

import enum
import hashlib
import itertools
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

from kakuritu.state.code.names import Globals
from kakuritu.state.values.kinds import Composite, Identity
from kakuritu.state.values.table import kind_of

_MAX_ITEMS, _MAX_DEPTH = 20_000, 12
_OWN_TO_A_PROCESS = frozenset({"random", "lock", "stream", "database", "context variable"})


def outline(value: Any) -> bytes:
    """Of its first parts. Classes and modules go by name: what they hold has its own outline."""
    words = itertools.islice(_words(value, ()), _MAX_ITEMS)
    return hashlib.sha256(ascii(list(words)).encode()).digest()


def _words(value: Any, around: tuple[int, ...]) -> Iterator[str]:
    cls, kind = type(value), kind_of(type(value))
    yield cls.__qualname__
    if isinstance(value, type | ModuleType | enum.Enum):
        yield str(value.name) if isinstance(value, enum.Enum) else value.__name__
    elif isinstance(value, CodeType):
        yield f"{value.co_qualname} {value.co_firstlineno}"
    elif isinstance(value, Composite | Globals | Identity) or kind.name in _OWN_TO_A_PROCESS:
        return
    elif kind.token is not None and (token := kind.token(value)) is not None:
        yield getattr(value, "__name__", "") if type(token) is Identity else ascii(token)
    elif id(value) not in around and len(around) < _MAX_DEPTH:
        inside = (*around, id(value))
        if isinstance(value, set | frozenset):
            some = (itertools.islice(_words(x, inside), _MAX_DEPTH) for x in value)
            yield from sorted(map(" ".join, some))
        elif isinstance(value, dict):  # It may have been filled in the order of a set.
            pairs = (itertools.islice(_words(x, inside), _MAX_ITEMS // 100) for x in value.items())
            yield from sorted(map(" ".join, pairs))
        elif kind.name == "array" and not value.dtype.hasobject:
            yield hashlib.sha256(value.tobytes()).hexdigest()
        else:
            for part in kind.parts(value):
                yield from _words(part, inside)
