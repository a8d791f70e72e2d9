"""Checks the contract of `factored_reify`.

A memo's body is enumerated once and its factor is used on every path. That is right only if the
body depends on nothing but its arguments, other memos, and values that were fixed before it was
made. So what each body can see is compared, at each new read, with what it saw when it was
enumerated. Each method gives the breach that it has found, if any.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

from kakuritu.model.memo import Memo
from kakuritu.model.session import Session
from kakuritu.state.values.snapshot import Fingerprint, Snapshot, mutations
from kakuritu.state.values.watch import Watch

_MUTATED = "an object that a memo reads or returns is mutated while the model runs"


class Contract:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.memos: dict[Hashable, Memo] = {}  # By name, as the current run has made them.
        self.calls: dict[Hashable, set[Hashable]] = {}  # Which memos each one's bodies have read.
        self.unreadable: Any = None
        self._first: dict[Hashable, Fingerprint] = {}
        self._current: dict[Hashable, tuple[Snapshot, object]] = {}
        self._pieces: dict[int, Snapshot | None] = {}
        # Arguments and results that are equal only to themselves, and so are not copied.
        self._shared = Watch()
        self._shared_names: dict[int, Hashable] = {}
        self._shared_outside: dict[int, Any] = {}

    def begin_run(self) -> None:
        self.memos = {name: memo for name, memo in self.memos.items() if memo._owner is None}
        self._current, self._pieces = {}, {}

    def seen_by(self, name: Hashable) -> Snapshot:
        """What that memo's function can see now."""
        outside = self.session.outside
        snapshot, version = self._current.get(name, (None, None))
        if snapshot is None or version is not outside.version or _has_changed(snapshot):
            snapshot = outside.snapshot(self.memos[name]._f, self._pieces)
            self._current[name] = snapshot, outside.version
            if snapshot.unreadable is not None:
                self.unreadable = snapshot.unreadable
        return snapshot

    def before_body(self, name: Hashable, memo: Memo) -> None:
        self.memos[name] = memo
        if name not in self._first:
            self._first[name], self.calls[name] = self.seen_by(name).fingerprint, set()
        elif name not in self._current:
            self.seen_by(name)

    def after_path(self, name: Hashable) -> str | None:
        """A body's later paths may undo what this one has changed, so look now."""
        changing = self.session.outside.changing
        before = len(changing)
        self.session.trust.rely()
        if len(changing) != before or _has_changed(self._current[name][0]):
            return f"{self.memos[name]!r} changes something that it closes over, or a global"
        return self._check_shared(exact=False)

    def at_read(self, name: Hashable) -> str | None:
        self.session.trust.rely()
        for each in self.needed_by(name):
            if breach := self.check(each):
                return breach
        return self._check_shared(exact=False)

    def check(self, name: Hashable) -> str | None:
        if name in self._first and self.seen_by(name).fingerprint != self._first[name]:
            memo = self.memos[name]
            return f"a global that {memo!r} reads, or something that it closes over changes"
        return None

    def after_run(self) -> str | None:
        """A full look at the objects that are too large for one at each read."""
        pieces = (piece for piece in self._pieces.values() if piece is not None)
        return _MUTATED if any(mutations(piece.changed()) for piece in pieces) else None

    def at_end(self) -> str | None:
        if self._shared_outside:  # Otherwise the scope's own last look will do.
            self.session.trust.look(exact=True)
        return self._check_shared(exact=True)

    def needed_by(self, name: Hashable) -> Iterator[Hashable]:
        """That memo, and those that it depends on."""
        seen, stack = {name}, [name]
        while stack:
            name = stack.pop()
            if name in self.memos:
                yield name
            stack += self.calls.get(name, set()) - seen
            seen.update(self.calls.get(name, ()))

    def address(self, name: Hashable, thing: Any) -> Hashable:
        """Where another run will find its own version of an object that this memo can get."""
        for each in self.needed_by(name):
            if each in self._current and (found := self._current[each][0].address(thing)):
                return each, found
        return None

    def share(self, things: list[Any]) -> None:
        outside = self.session.outside

        def name(thing: Any) -> Hashable:
            if id(thing) in outside.names:
                self._shared_outside[id(thing)] = thing
                return outside.names[id(thing)]
            return outside.name_globals(thing)

        snapshot = Snapshot(things, self._shared_names, name)
        for reading in snapshot.readings:
            self._shared_names[id(reading.thing)] = "shared"
            self._shared.add(reading)
        if snapshot.unreadable is not None:
            self.unreadable = snapshot.unreadable

    def _check_shared(self, exact: bool) -> str | None:
        if not (self._shared_names or self._shared_outside):
            return None
        outside = self.session.outside
        if outside.changing and not self._shared_outside.keys() <= outside.fixed.keys():
            return _MUTATED
        changes = self._shared.changed() if exact else self._shared.glance()
        return _MUTATED if changes and mutations(changes) else None


def _has_changed(snapshot: Snapshot) -> bool:
    changes = snapshot.glance()
    return bool(changes) and not all(change.has_only_gained_defaults() for change in changes)
