"""Checks the contract of `factored_reify`.

A memo's body is enumerated once and its factor is used on every path. That is right only if the
body depends on nothing but its arguments, other memos, and values that were fixed before it was
made. So what each body can see is compared, at each new read, with what it saw when it was
enumerated.
"""

from __future__ import annotations

import types
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any

from kakuritu.control.sources import global_names
from kakuritu.model.memo import Memo
from kakuritu.table.likeness import Album, Likeness, StrictComparison, is_installed

_BUDGET = 300_000  # Objects. A model that builds its own tables needs them all compared.
_NEARBY = 24
_GLOBALS = "a global variable"


class Contract:
    def __init__(self) -> None:
        self.album = Album()
        self.functions: dict[Hashable, Likeness] = {}  # By the name of the memo.
        self.globals: dict[tuple[int, str], tuple[dict[str, Any], Any]] = {}
        self.calls: dict[Hashable, set[Hashable]] = {}  # Which memos each one's bodies have read.
        self.memos: dict[Hashable, Memo] = {}  # As the current run has made them.
        self.nearby: dict[Memo, list[Likeness]] = {}  # The first few things that each can see.
        self.spoiled: set[Hashable] = set()
        self.scanned = 0
        self.has_pins = False  # Only another run can tell if what is pinned came from outside.

    def note(self, name: Hashable, memo: Memo) -> None:
        """Before a memo's first body runs."""
        self.memos[name] = memo
        if memo not in self.nearby:
            album = Album()
            album.take(memo._f, _NEARBY)
            found = album.likenesses.values()
            self.nearby[memo] = [
                x for x in found if x.is_mutable() and len(x.parts or ()) < _NEARBY
            ]
        if name not in self.functions:
            self.functions[name] = self.album.take(memo._f, _BUDGET)
            self.calls[name] = set()
            self._note_globals()

    def begin_run(self) -> None:
        self.memos = {name: memo for name, memo in self.memos.items() if memo._owner is None}
        self.nearby = {}

    def after_path(self, name: Hashable, memo: Memo) -> None:
        """A body's later paths may undo what this one has changed, so look now, if not far."""
        nearby = self.nearby[memo]
        if any(map(Likeness.has_changed, nearby)):
            self.nearby[memo] = [likeness for likeness in nearby if not likeness.has_changed()]
            for changed in filter(Likeness.has_changed, nearby):
                first = self.album.likenesses.get(id(changed.thing))
                if first is None:  # An earlier run had another object here, so it is no counter.
                    self.spoiled.add(name)
                else:
                    first.pinned = self.has_pins = True

    def _note_globals(self) -> None:
        likenesses = self.album.likenesses
        while self.scanned < len(likenesses):
            new = list(islice(reversed(likenesses.values()), len(likenesses) - self.scanned))
            self.scanned = len(likenesses)
            for f in (like.thing for like in new if type(like.thing) is types.FunctionType):
                names = f.__globals__
                for name in () if _is_library_code(f) else global_names(f.__code__):
                    if name in names and (id(names), name) not in self.globals:
                        self.globals[id(names), name] = names, self.album.take(names[name])

    def has_mutable(self, value: Any) -> bool:
        likeness = self.album.likenesses.get(id(value))
        return likeness is not None and likeness.is_mutable() and type(value).__hash__ is None

    def watch(self, things: Iterable[Any], pin: bool) -> None:
        """Objects that are equal only to themselves. A result cannot be another run's version."""
        for thing in things:
            likeness = self.album.take(thing)
            if pin:
                likeness.pin()
                self.has_pins = True

    def stale(self, after_bodies: bool = False) -> set[Hashable]:
        """The memos that no longer see what they saw.

        What the bodies have just changed is let off, as a counter or a log, provided that it turns
        out to be the very same object in every run.
        """
        comparison = StrictComparison(forgive=after_bodies)
        stale = {
            name
            for name, memo in self.memos.items()
            if name in self.functions and not comparison.match(self.functions[name], memo._f)
        }
        for key, (names, likeness) in list(self.globals.items()):
            if not comparison.match(likeness, names.get(key[1])):
                if after_bodies:
                    self.globals[key] = {key[1]: None}, None
                else:
                    stale.add(_GLOBALS)
        self.has_pins |= comparison.forgiven
        return stale | self.spoiled

    def culprit(self, name: Hashable, stale: set[Hashable]) -> str | None:
        """What has gone stale, among all that this memo depends on."""
        if _GLOBALS in stale:
            return f"{_GLOBALS} that a memo reads changes while the model runs"
        seen, stack = {name}, [name]
        while stale and stack:
            name = stack.pop()
            if name in stale:
                return f"something that {self.memos[name]!r} closes over changes after it is made"
            stack += self.calls.get(name, set()) - seen
            seen.update(self.calls.get(name, ()))
        return None

    def was_mutated(self) -> bool:
        """At the end: a check of the objects that are too large to check at each read."""
        return any(
            not likeness.pinned and type(likeness.thing) is not types.CellType
            for likeness in self.album.changed()
        )


def _is_library_code(f: types.FunctionType) -> bool:
    module = f.__globals__.get("__name__", "")
    return module.partition(".")[0] == "kakuritu" or is_installed(module)
