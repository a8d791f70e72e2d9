"""Tells whether a model can read an outside object, or only counts and logs into it.

An object is left out of the state only if no code that the model reaches reads it. What decides
where a write goes is read: the variables and containers on the way. So is a key or a length whose
absence would raise.
"""

from __future__ import annotations

import io
import itertools
import re
from collections import Counter, defaultdict, deque
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from types import FunctionType
from typing import Any

import numpy as np

from kakuritu.state.code.names import Globals, globals_of
from kakuritu.state.code.usage import Usage, usage_of
from kakuritu.state.code.writes import BUILTINS, Write
from kakuritu.state.scalars import SCALARS, is_flat
from kakuritu.state.values.attributes import split, with_attributes
from kakuritu.state.values.classes import is_users
from kakuritu.state.values.copies import compares_by_value
from kakuritu.state.values.kinds import Parts
from kakuritu.state.values.readings import Reading, same_parts
from kakuritu.state.values.table import kind_of

# Their `append`, `+=` and the like run no code of the user's, and give nothing away.
_LOGS = SCALARS | {list, set, deque, dict, Counter, defaultdict, io.StringIO, itertools.count}
_LOGS |= {np.ndarray}
_LISTS = (list, deque)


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
        self._unread: set[str] = set()  # Attributes.
        self._written: dict[str, Write] = {}  # How any of the code writes through each name.
        self._aliased: set[str] = set()
        self._ways: dict[int, str] = {}  # The variables that are only written through, by id.
        # Logs of which only the `_shape` can matter, by id: may their items have other names?
        self._keyed: dict[int, bool] = {}
        self.add(roots)

    def add(self, roots: Iterable[Any]) -> None:
        roots = list(roots)
        self._roots += roots
        found = self._reach(roots, _all_parts, self._everything)
        functions = (f for f in found if type(f) is FunctionType and not _is_ours(f))
        usages = list(map(_usage, functions))
        texts = [text for thing in found for text in _texts_in(thing, self._skipped)]
        self._usages += usages
        self._texts += texts
        written = self._written.copy()
        for usage in usages:
            self._aliased |= usage.aliased
            for name, write in usage.written.items():
                written[name] = write.join(written.get(name, write))
        unread = self._never_read() if usages else _unnamed(self._unread, texts)
        if unread != self._unread or written != self._written:
            self._unread, self._readable, roots = unread, set(), self._roots
        self._written = written
        self._reach(roots, self._read_parts, self._readable)

    def _never_read(self) -> set[str]:
        usages, names = self._usages, set[str]()
        if not any(usage.reads_any_attribute() for usage in usages):
            names.update(*(usage.attributes for usage in usages))
            names.difference_update(*(usage.attributes_read for usage in usages))
        return _unnamed(names, [*self._texts, *(text for u in usages for text in u.strings)])

    def can_see(self, change: Reading) -> bool:
        """Say whether the rest of a run can depend on this change."""
        thing, kind, before = change
        if id(thing) not in self._readable:
            if (is_aliased := self._keyed.get(id(thing))) is not None:
                old, new = (_shape(thing, x, is_aliased) for x in (before, kind.parts(thing)))
                return not same_parts(old, new)
            return self.can_reach(thing)
        names = change.changed_attributes() if _has_own_attributes(thing) else None
        if names is None or not self._unread.issuperset(names):
            return True
        now = split(kind.parts(thing))[1]
        return any(self._is_a_way(name, now.get(name)) for name in names)

    def can_reach(self, thing: Any) -> bool:
        """Say whether the rest of a run can depend on any change to this object."""
        if id(thing) in self._readable or id(thing) in self._keyed:
            return True
        name = self._ways.get(id(thing))
        return name is not None and self._is_a_way(name, *_all_parts(thing))

    def _is_a_way(self, name: str, value: Any = None) -> bool:
        """Say whether it matters which object an unread name holds, as writes go through it."""
        write = self._written.get(name)
        return bool(write and name in self._aliased and (write.is_inside or not is_flat(value)))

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

    def _read_parts(self, thing: Any) -> Iterator[Any]:
        parts = _all_parts(thing)
        if type(thing) is Globals:
            usage = thing.usage
            is_open = usage.reads_any_global() or usage.reads_any_attribute()
            is_open |= _redefines_builtins(usage, thing.namespace)
            read = usage.variables_read | usage.attributes_read | set(thing.quoted())
            for each in parts:
                is_read = each.name in read or id(each.namespace) in thing.handed_on
                yield from [each] if is_open or is_read else self._through(each, each.name)
        elif _has_own_attributes(thing):
            head, named, rest = split(parts)
            yield head
            for name, value in named.items():
                is_read = name not in self._unread
                yield from (
                    [value] if is_read else self._beyond_logs([value], self._written.get(name))
                )
            if type(thing) is FunctionType and globals_of(thing) is not None:
                usage, names = _usage(thing), head.co_freevars
                is_open = usage.reads_any_global() or not {"locals", "vars"}.isdisjoint(
                    usage.globals
                )
                for name, cell in zip(names, thing.__closure__ or (), strict=True):
                    is_read = is_open or name in usage.variables_read
                    yield from [cell] if is_read else self._through(cell, name)
                rest = rest[: len(rest) - len(names)]
            yield from rest
        else:
            yield from parts

    def _through(self, variable: Any, name: str) -> list[Any]:
        """List what a function can read through a variable that it only writes to."""
        if id(variable) in self._kept:
            self._ways[id(variable)] = name
        return self._beyond_logs(_all_parts(variable), self._written.get(name))

    def _beyond_logs(self, values: Parts, write: Write | None) -> list[Any]:
        """List the objects in a log that are no logs. Writing to one may run code that reads it."""
        write = write or Write()
        found, seen, todo = [], set(), [(value, 0) for value in values]
        for value, depth in todo:
            kind = type(value)
            if kind not in _LOGS:
                found.append(value)
            elif kind not in SCALARS and id(value) not in seen:
                seen.add(id(value))
                parts = _all_parts(value)
                parts = split(parts)[2] if kind is Counter else parts
                is_aliased = depth in write.loaded and depth in write.aliased
                may_raise = depth in (write.stored if kind in _LISTS else write.loaded)
                if is_aliased or (may_raise and kind in (*_LISTS, dict)):
                    self._keyed[id(value)] = is_aliased or self._keyed.get(id(value), False)
                todo += [(part, depth + 1) for part in parts if type(part) not in SCALARS]
        return found


def _all_parts(thing: Any) -> Parts:
    """List an object's parts, without the lists of its own attributes that a class may have."""
    kind = kind_of(type(thing))
    parts = kind.parts(thing)
    if kind.name != "class":
        return parts
    head, named, rest = split(parts)
    kept = {name: x for name, x in named.items() if not (name.startswith("__") and is_flat(x))}
    return with_attributes(head, kept, rest)


def _usage(f: FunctionType) -> Usage:
    usage = usage_of(f.__code__)
    if not _redefines_builtins(usage, f.__globals__):
        return usage
    names = usage.written.keys()
    return replace(
        usage,
        variables_read=usage.variables_read | names,
        attributes_read=usage.attributes_read | names,
    )


def _redefines_builtins(usage: Usage, namespace: dict[str, Any]) -> bool:
    return any(name in usage.globals and name in namespace for name in BUILTINS)


def _shape(log: Any, parts: Parts, is_aliased: bool) -> Parts:
    """List what decides where a write goes: the keys or the length, and which objects are where."""
    if is_aliased and not all(is_flat(x) or callable(x) for x in parts):
        return parts
    return parts[: len(parts) // 2] if type(log) is dict else [len(parts)] * (type(log) in _LISTS)


def _is_entered(thing: Any, skipped: Container[int]) -> bool:
    token = kind_of(type(thing)).token
    return id(thing) not in skipped and (token is None or token(thing) is None)


def _texts_in(thing: Any, skipped: Container[int]) -> list[str]:
    if not _is_entered(thing, skipped):
        return []
    parts = _all_parts(thing)
    if kind_of(type(thing)).has_attributes:  # Their own names do not count.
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


def _has_own_attributes(thing: Any) -> bool:
    """Only the user's code reads them: not a library's, and not `==`."""
    is_own = issubclass(type(thing), type | FunctionType) or is_users(type(thing))
    return is_own and kind_of(type(thing)).has_attributes and not compares_by_value(thing)
