"""Can a model read this object, or does it only count and log into it?"""

from __future__ import annotations

import io
import itertools
import re
from collections import Counter, defaultdict, deque
from collections.abc import Container, Iterable, Iterator
from types import FunctionType
from typing import Any

import numpy as np

from kakuritu.state.attributes import split
from kakuritu.state.bytecode import Usage, usage_of
from kakuritu.state.copies import compares_by_value
from kakuritu.state.foreign import kind_of
from kakuritu.state.kinds import SCALARS, Parts, is_users
from kakuritu.state.names import Globals, globals_of
from kakuritu.state.watch import Reading

# Their `append`, `+=` and the like run no code of the user's, and give nothing away.
_LOGS = SCALARS | {list, set, deque, dict, Counter, defaultdict, io.StringIO, itertools.count}
_LOGS |= {np.ndarray}


class Readers:
    """What the code that the roots reach can read. The objects in `skipped` are not entered.

    It can be asked about those that are `kept` alive, so that their ids stay theirs.
    """

    def __init__(
        self, roots: Iterable[Any], kept: Container[int], skipped: Container[int] = ()
    ) -> None:
        self._kept, self._skipped = kept, skipped
        self._roots: list[Any] = []
        self._everything: set[int] = set()
        self._readable: set[int] = set()
        self._usages: list[Usage] = []
        self._texts: list[str] = []  # Any of them may name an attribute, as `attrgetter`'s does.
        self._unread: set[str] = set()
        self.add(roots)

    def add(self, roots: Iterable[Any]) -> None:
        roots = list(roots)
        self._roots += roots
        found = self._reach(roots, self._all_parts, self._everything)
        functions = (f for f in found if type(f) is FunctionType and not _is_ours(f))
        usages = [usage_of(f.__code__) for f in functions]
        texts = [text for thing in found for text in _texts_in(thing, self._skipped)]
        self._usages += usages
        self._texts += texts
        unread = self._never_read() if usages else _unnamed(self._unread, texts)
        if unread != self._unread:
            self._unread, self._readable, roots = unread, set(), self._roots
        self._reach(roots, self._read_parts, self._readable)

    def _never_read(self) -> set[str]:
        usages, names = self._usages, set[str]()
        if not any(usage.reads_any_attribute() for usage in usages):
            names.update(*(usage.attributes for usage in usages))
            names.difference_update(*(usage.attributes_read for usage in usages))
        return _unnamed(names, [*self._texts, *(text for u in usages for text in u.strings)])

    def can_see(self, change: Reading) -> bool:
        if id(change.thing) not in self._readable:
            return False
        names = change.changed_attributes() if _has_own_attributes(change.thing) else None
        return names is None or not self._unread.issuperset(names)

    def can_reach(self, thing: Any) -> bool:
        return id(thing) in self._readable

    def _reach(self, roots: list[Any], parts_of: Any, known: set[int]) -> list[Any]:
        """Those that were not known yet."""
        found: dict[int, Any] = {}
        todo = roots.copy()
        while todo:
            thing = todo.pop()
            if type(thing) not in SCALARS and id(thing) not in found and id(thing) not in known:
                found[id(thing)] = thing
                if _is_entered(thing, self._skipped):
                    todo += parts_of(thing)
        known.update(filter(self._kept.__contains__, found))
        return list(found.values())

    @staticmethod
    def _all_parts(thing: Any) -> Parts:
        return kind_of(type(thing)).parts(thing)

    def _read_parts(self, thing: Any) -> Iterator[Any]:
        parts = self._all_parts(thing)
        if type(thing) is Globals:
            usage = thing.usage
            is_open = usage.reads_any_global() or usage.reads_any_attribute()
            read = usage.variables_read | usage.attributes_read | set(thing.quoted())
            for each in parts:
                is_read = each.name in read or id(each.namespace) in thing.handed_on
                yield from _through(each, is_open or is_read)
        elif _has_own_attributes(thing):
            head, named, rest = split(parts)
            yield head
            for name, value in named.items():
                yield from _beyond_logs([value]) if name in self._unread else [value]
            if type(thing) is FunctionType and globals_of(thing) is not None:
                usage, names = usage_of(head), head.co_freevars
                is_open = usage.reads_any_global() or not {"locals", "vars"}.isdisjoint(
                    usage.globals
                )
                for name, cell in zip(names, thing.__closure__ or (), strict=True):
                    yield from _through(cell, is_open or name in usage.variables_read)
                rest = rest[: len(rest) - len(names)]
            yield from rest
        else:
            yield from parts


def _is_entered(thing: Any, skipped: Container[int]) -> bool:
    token = kind_of(type(thing)).token
    return id(thing) not in skipped and (token is None or token(thing) is None)


def _texts_in(thing: Any, skipped: Container[int]) -> list[str]:
    if not _is_entered(thing, skipped):
        return []
    kind = kind_of(type(thing))
    parts = kind.parts(thing)
    if kind.has_attributes:  # Their own names do not count.
        _, named, rest = split(parts)
        parts = [*named.values(), *rest]
    return [part for part in parts if type(part) is str]


def _unnamed(names: set[str], texts: list[str]) -> set[str]:
    """Those that no text has as `"name"`, `"name.more"` or `"{0.name}"`."""
    if not (names and texts):
        return names
    pattern = "(?:(?<=[.])|^(?=[\\w.]+$))({})\\b".format("|".join(names))
    return names - set(re.findall(pattern, "\n".join(texts), re.MULTILINE))


def _is_ours(f: FunctionType) -> bool:
    """Its `getattr` and its attributes are about the library's own objects."""
    return str(f.__globals__.get("__name__")).startswith("kakuritu.")


def _through(variable: Any, is_read: bool) -> list[Any]:
    if is_read:
        return [variable]
    return _beyond_logs(kind_of(type(variable)).parts(variable))


def _beyond_logs(values: Parts) -> list[Any]:
    """Writing to any other object may run code that reads it."""
    found, seen, todo = [], set(), list(values)
    for value in todo:
        if type(value) not in _LOGS:
            found.append(value)
        elif type(value) not in SCALARS and id(value) not in seen:
            seen.add(id(value))
            todo += kind_of(type(value)).parts(value)
    return found


def _has_own_attributes(thing: Any) -> bool:
    """Only the user's code reads them: not a library's, and not `==`."""
    is_own = isinstance(thing, type | FunctionType) or is_users(type(thing))
    return is_own and kind_of(type(thing)).has_attributes and not compares_by_value(thing)
