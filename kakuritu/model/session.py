"""What lasts for one outermost call of inference, and is shared by all its levels and worlds."""

from __future__ import annotations

import random
import sys
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from kakuritu.control.frames import Site, warn, where
from kakuritu.state.outside.outside import Outside
from kakuritu.state.values.snapshot import Snapshot
from kakuritu.state.values.table import kind_of
from kakuritu.state.values.watch import Reading

T = TypeVar("T")


class Restart(BaseException):
    """Outside state has changed, which inference took to be fixed. It starts again, knowing so."""


class Session:
    def __init__(self, *roots: Any) -> None:
        self._roots = roots
        self.outside = Outside(roots)
        self.can_restart = False
        self.has_once = False  # So some results cannot be computed again.
        self.has_failed = False  # Some run has.
        self.may_tabulate_state = True  # Even buckets and folds that see outside state change.
        self.mishaps: Counter[int] = Counter()  # By their code: changes that were hard to undo.
        self.has_unseeded = False  # A nested sampler has made its choices in the model.
        self.deadline: float | None = None  # By the monotonic clock, if the call has `seconds=`.
        self.cache_calls: dict[Any, int] = {}  # Those of functools that were under way before.
        self.cached_code: dict[int, list[Any]] = {}  # Those caches, by the id of their code.
        self.nones: dict[Site, bool] = {}  # Where None was observed: was it ever possible?
        self._warned: set[str] = set()
        self._sources: dict[int, Reading] = {}
        self._moved: dict[int, Any] = {}
        self.begin()

    def begin(self) -> None:
        """Forget all that has been computed."""
        self.shared: dict[Hashable, Any] = {}  # Results of outside memos that hold in every world.
        self.stores: dict[Hashable, Any] = {}  # What other outside things keep, such as buckets.
        self.options: dict[Hashable, Any] = {}  # Questions, by the ids of what they were made from.
        self.passed: dict[int, int] = {}  # What nested calls were given: by id, from which depth.
        self.functions: dict[Hashable, Any] = {}  # What is known of their code, by its id.
        self.unreplayed: dict[int, float] = {}  # Nested calls, by the id of their code.
        self.checked: set[int] = set()  # Those that have been checked for leftovers.
        self.misses: dict[int, int] = {}  # By question: vain looks for doomed options.
        self.tables = 0  # How many the buckets have made.
        self.tabulations = self.nested_calls = 0  # How many have been begun.
        self.touched = 0  # A bit for each depth whose world has been read or changed.
        self.has_relied = self.must_restart = False

    def size(self) -> int:
        """About how many results it keeps."""
        return len(self.shared) + self.tables

    def forget(self) -> None:
        """Between the steps of a filter, which may go on for ever."""
        self.outside = Outside(self._roots)
        self.cache_calls, self.cached_code = {}, {}
        self.begin()

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def report_gaps(self) -> None:
        for site in (site for site, was_possible in self.nones.items() if not was_possible):
            self.warn_once(
                f"observe() at {where(site)} was given None, which no world could give, so all "
                'that came there failed. If it stands for a missing value, pass missing="skip".'
            )

    # Outside state

    def rely(self) -> None:
        """Call this before taking a shortcut on the word of `outside.fixed`."""
        outside = self.outside
        if outside.unread or outside.caches or outside.modules != len(sys.modules):
            self._look_at_caches()
            outside.read_all()
        if changes := outside.watch.glance():
            self.take_note(outside.sift(changes))
        self.has_relied = True

    def is_fixed(self, thing: Any) -> bool:
        self.rely()
        return id(thing) in self.outside.fixed

    def read(self, thing: Any, before: Snapshot | None = None) -> Snapshot:
        """What a function can see now. `before` is given back if it still holds."""
        self.rely()
        outside = self.outside
        is_current = before is not None and before.value[1] is outside.version
        if before is not None and is_current and not (before.readings and before.changed()):
            return before
        return outside.snapshot((thing, outside.version))

    def look(self, exact: bool) -> None:
        outside = self.outside
        if outside.caches:
            self._look_at_caches()
        if changes := outside.watch.changed() if exact else outside.watch.glance():
            self.take_note(outside.sift(changes))

    def _look_at_caches(self) -> None:
        if cleared := self.outside.newly_cleared():
            self.take_note(cleared)
            if self.has_relied:
                self.restart()

    def look_at_data(self, earned: int) -> None:
        """As a run ends, before the next one can reset what it has changed."""
        if changes := self.outside.watch.changed_data(earned):
            self.take_note(self.outside.sift(changes))

    def take_note(self, changes: list[Reading]) -> None:
        outside = self.outside
        for change in changes:
            outside.mark(change)
        marked = outside.marked[len(outside.marked) - len(changes) :]
        late = [change.thing for change, was_near in marked if not was_near]
        if not (changes and self.has_relied):
            return
        if late or self.shared:
            self.restart()
        if late:
            self.warn_once(
                f"`{outside.label(late[0])}` was made outside the model, and changed while the "
                "model ran. That was noticed late, so the table may be wrong. Make it inside the "
                "model, or leave it unchanged."
            )

    def distrust(self) -> bool:
        """A replay has differed. Give up a shortcut that may be why, and say if there was one."""
        outside = self.outside
        if self.has_relied and outside.grown:  # What only grew was taken for a cache.
            for thing in list(outside.grown.values()):
                kind = kind_of(type(thing))
                outside.mark(Reading(thing, kind, kind.parts(thing)))
            return True
        # A call that sets outside state can seem to change nothing, if an earlier run left it so.
        is_suspect = bool(self.tabulations and outside.changing) and self.may_tabulate_state
        self.may_tabulate_state &= not is_suspect
        return is_suspect

    def restart(self) -> None:
        """If it can."""
        if self.can_restart:
            self.must_restart = True
            raise Restart

    # Random generators and iterators

    def note_sources(self) -> None:
        """Take them as they now are."""
        things = [np.random.mtrand._rand, *(source.thing for source in self.outside.sources)]
        # Dask's threads draw from `random` all the time.
        if "distributed" not in sys.modules or self.outside.names_module(random):
            things.append(random._inst)
        kinds = [kind_of(type(thing)) for thing in things]
        self._sources = {
            id(thing): Reading(thing, kind, kind.parts(thing))
            for thing, kind in zip(things, kinds, strict=True)
        }

    def _note_moves(self) -> None:
        for source in *self._sources.values(), *self.outside.sources:
            if (
                self._sources.setdefault(id(source.thing), source) is source
                and source.has_changed()
            ):
                self._moved[id(source.thing)] = source.thing

    def allowing_draws(self, work: Callable[[], T]) -> T:
        """`work()`, which may draw what it likes because its result goes in the log."""
        self._note_moves()
        self.has_once, moved = True, self._moved.copy()
        try:
            return work()
        finally:
            self.note_sources()
            self._moved = moved

    def report_draws(self) -> bool:
        """Warn if one has moved, and say whether it has."""
        self._note_moves()
        moved, self._moved = list(self._moved.values()), {}
        names = {id(random._inst): "random", id(np.random.mtrand._rand): "numpy.random"}
        labels: dict[bool, set[str]] = {True: set(), False: set()}
        for thing in moved:
            labels[hasattr(thing, "__next__")].add(
                names.get(id(thing)) or self.outside.label(thing)
            )
        if used := "`, `".join(sorted(labels[True])):
            warn(
                f"The model read from the iterator `{used}`, which was made outside it. The first "
                "run uses it up, so the table may be wrong. Make it a list."
            )
        if drawn := "`, `".join(sorted(labels[False])):
            warn(
                f"The model (or another thread) drew from `{drawn}` during inference. Inference "
                "cannot see such draws, and each replay gets different ones, so the table may be "
                "wrong. Use flip(), choice() or sample(), or wrap a draw that is meant to stay "
                "fixed in once()."
            )
        return bool(moved)
