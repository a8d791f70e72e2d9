"""What inference takes on trust about outside state, and how it starts again if that was wrong."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

from kakuritu.model.restarts import Restart
from kakuritu.state.outside.outside import Outside
from kakuritu.state.values.readings import Reading
from kakuritu.state.values.snapshot import Snapshot
from kakuritu.state.values.table import kind_of

_MOST_RESTARTS = 32  # For assumptions that are withdrawn by name.


class Trust:
    """Shortcuts assume that fixed objects stay so. This looks for changes, and acts on them."""

    def __init__(self, outside: Outside, warn: Callable[[str], None]) -> None:
        self.outside, self._warn = outside, warn
        self.can_restart = False  # The outermost call is a procedure that can begin again.
        self.withdrawn: Counter[Hashable] = Counter()  # How often each assumption has been.
        self.begin()

    def begin(self) -> None:
        """Take note that all results have been forgotten."""
        self.has_relied = self.must_restart = self._has_shared = False
        self._suspects: set[Hashable] = set()

    def rely(self) -> None:
        """Check the shared objects for changes.

        From here on, results assume that there are none, so a change that is seen late forces a
        restart.
        """
        outside = self.outside
        if outside.unread or outside.caches or outside.modules != len(sys.modules):
            self._look_at_caches()
            outside.read_all()
        if changes := outside.watch.glance():
            self._take_note(outside.sift(changes))
        self.has_relied = True

    def note_shared(self) -> None:
        """Take note that worlds now share an object, so any change forces a restart."""
        self._has_shared = True

    def is_fixed(self, thing: Any) -> bool:
        self.rely()
        return id(thing) in self.outside.fixed

    def read(self, thing: Any, before: Snapshot | None = None) -> Snapshot:
        """Read what a function can see now. `before` is given back if it still holds."""
        self.rely()
        outside = self.outside
        is_current = before is not None and before.value[1] is outside.version
        if before is not None and is_current and not (before.readings and before.changed()):
            return before
        return outside.snapshot((thing, outside.version))

    def look(self, exact: bool) -> None:
        """Look for changes, in every object if `exact`, without relying on there being none."""
        outside = self.outside
        if outside.caches:
            self._look_at_caches()
        if changes := outside.watch.changed() if exact else outside.watch.glance():
            self._take_note(outside.sift(changes))

    def look_at_data(self, earned: int) -> None:
        """Look at large data as a run ends, before the next one can reset what it has changed."""
        if changes := self.outside.watch.changed_data(earned):
            self._take_note(self.outside.sift(changes))

    def _look_at_caches(self) -> None:
        if cleared := self.outside.newly_cleared():
            self._take_note(cleared)
            if self.has_relied:
                self._restart()

    def _take_note(self, changes: list[Reading]) -> None:
        outside = self.outside
        late = [change.thing for change in changes if not outside.mark(change)]
        if not (changes and self.has_relied):
            return
        if late or self._has_shared:
            self._restart()
        if late:
            self._warn(
                f"`{outside.label(late[0])}` was made outside the model, and changed while the "
                "model ran. That was noticed late, so the table may be wrong. Make it inside the "
                "model, or leave it unchanged."
            )

    def withdraw(self, assumption: Hashable) -> None:
        """Count an assumption as withdrawn, and start again if that can be done."""
        self.withdrawn[assumption] += 1
        if self.withdrawn.total() <= _MOST_RESTARTS:
            self._restart()

    def suspect(self, assumption: Hashable) -> None:
        """Name an assumption to be withdrawn if a replay differs while outside state changes."""
        self._suspects.add(assumption)

    def withdraw_a_suspect(self) -> bool:
        """Withdraw what may be why a replay has differed, and say whether there was anything."""
        outside, suspects = self.outside, self._suspects - self.withdrawn.keys()
        if self.has_relied and outside.grown:  # What only grew was taken for a cache.
            for thing in list(outside.grown.values()):
                kind = kind_of(type(thing))
                outside.mark(Reading(thing, kind, kind.parts(thing)))
        elif suspects and outside.changing:
            self.withdrawn.update(suspects)
        else:
            return False
        self.must_restart = True
        return True

    def _restart(self) -> None:
        if self.can_restart:
            self.must_restart = True  # In case the model catches this.
            raise Restart(self)
