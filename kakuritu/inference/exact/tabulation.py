"""Nested inference that stands for plain code, as that of `bucket` and `fold` does.

It can do so only if the code changes nothing that it was given, and its results can be handed to
each branch as if that branch had computed them. Where that fails, the plain code is run.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Any

from kakuritu.control.run import Unwind
from kakuritu.errors import LimitError
from kakuritu.inference.exact.enumeration import enumerate_all
from kakuritu.model.failures import explain
from kakuritu.model.level import EXHAUSTIVE, ModelRun
from kakuritu.model.memo import Raised, is_result
from kakuritu.model.restarts import Plain
from kakuritu.model.scope import Scope
from kakuritu.model.world import world_of
from kakuritu.state.outside.caches import RESULTS
from kakuritu.state.scalars import is_flat
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.kinds import Composite, Itself, Parts, identity
from kakuritu.state.values.known.code import CACHE
from kakuritu.state.values.readings import Reading
from kakuritu.state.values.saved import Saved
from kakuritu.state.values.snapshot import Snapshot, mutations
from kakuritu.table.table import Table

# That a call which sees changing outside state can be tabulated. A call that sets such state can
# seem to change nothing, if an earlier run has left it so.
_MAY_SEE_STATE = "tables of calls that see state"


class Given(Composite):
    """What a call can see: through its function, and through its arguments."""

    __slots__ = ("arguments", "code", "function", "outside", "session")

    def __init__(self, run: ModelRun, f: Any, function: Snapshot, arguments: Any) -> None:
        self.code = id(getattr(f, "__code__", None) or type(f))
        self.session, self.function = run.origin.level.session, function
        self.outside = self.session.outside
        self.arguments = None
        if arguments is not None:
            self.arguments = self.outside.complete(
                Snapshot(arguments, self.outside.fixed, self._name)
            )

    def _parts(self) -> Parts:
        return [snapshot.value for snapshot in self.snapshots()]

    def _name(self, thing: Any) -> Hashable:
        number = self.function.numbers.get(id(thing))
        return self.outside.name_globals(thing) if number is None else ("function's", number)

    def snapshots(self) -> list[Snapshot]:
        return [self.function] if self.arguments is None else [self.function, self.arguments]

    def is_outdated(self) -> bool:
        """Has more proved to be state? A replay will see that, so the call must begin again."""
        return self.function.value[1] is not self.outside.version

    def address(self, thing: Any) -> Hashable:
        for side, snapshot in enumerate(self.snapshots()):
            if id(thing) in snapshot.numbers:
                return side, snapshot.numbers[id(thing)]
        return None

    def at(self, address: tuple[int, Any]) -> Any:
        side, place = address
        return place.thing if side < 0 else self.snapshots()[side].objects[place]

    def _is_stateless(self) -> bool:
        """It sees no outside object that the model changes."""
        changing = self.outside.changing
        return not any(id(x) in each.numbers for each in self.snapshots() for x in changing)

    def caches(self) -> list[Any]:
        own = [x for each in self.snapshots() for x in each.objects if type(x) is CACHE]
        return own + [known.cache for known in self.outside.caches.values()]

    def cached_so_far(self) -> int:
        """This goes up when a cache of any kind is filled."""
        return self.outside.growths + sum(cache.cache_info().misses for cache in self.caches())

    def can_be_tabulated(self) -> bool:
        """If it turns out to change something, that has to be put back."""
        withdrawn = self.session.trust.withdrawn
        is_allowed = not withdrawn[_MAY_SEE_STATE] or self._is_stateless()
        if not is_allowed or withdrawn[self.code] > 1:  # The first change may have been a set-up.
            return False
        return all(
            snapshot.unreadable is None and all(map(_can_be_restored, snapshot.readings))
            for snapshot in self.snapshots()
        )

    def release(self, outcome: Any) -> Any:
        """What the plain code would have returned, or raised."""
        if type(outcome) is Saved:
            outcome = outcome.open(self.at)
            if type(outcome) is Raised:
                outcome.again()
        return outcome


def _can_be_restored(reading: Reading) -> bool:
    return (
        reading.kind.fill is not None
        or isinstance(reading.thing, Composite)
        or (reading.kind.name in ("context variable", "database", "stream"))
    )


class Tabulation(Composite):
    """The enumerations that one call needs."""

    def __init__(self, run: ModelRun, scope: Scope, given: Given) -> None:
        self.run, self.scope, self.given = run, scope, given
        scope.repeats.stop()
        scope.session.trust.suspect(_MAY_SEE_STATE)
        outer = run.origin.level.stand_in
        self.outer = outer if isinstance(outer, Tabulation) else None
        self.from_memos: list[tuple[int, Snapshot]] = []  # With the depth of the memo's world.
        self.has_saved = False  # Some outcome is more than a value...
        self.refers_to_arguments = False  # ...and holds a part of these.
        self._watched = [snapshot for snapshot in given.snapshots() if snapshot.readings]
        self._is_spoiled = False
        self._marked, self._cached_before = len(given.outside.marked), given.cached_so_far()
        self._lent: dict[int, Any] = {}
        self._made: list[Any] = []
        # Memos that have been drawn for all the paths, with what to do if some path does not
        # call them after all.
        self._drawn: dict[Hashable, Callable[[], None]] = {}
        self._called: set[Hashable] = set()
        self._certain: set[Hashable] = set()  # Called before any choice, so by every path.
        self._successes = self._tables = 0
        self._states = 1

    def snapshots(self) -> list[Snapshot]:
        return self.given.snapshots()

    def _parts(self) -> Parts:
        """As part of the state of one of its runs."""
        return sorted(map(hash, self._called))

    @contextlib.contextmanager
    def unless_plain(self) -> Iterator[None]:
        """Leave the block quietly if the code is beyond enumeration, or has to be run plainly."""
        try:
            yield
        except LimitError:
            pass
        except Plain as plain:
            if plain.owner is not self:
                raise

    def table(self, f: Callable[..., Any], *args: Any) -> Table[Any]:
        origin = self.scope.origin(partial(self._attempt, f, args), EXHAUSTIVE, self)
        self._tables += 1
        try:
            table = enumerate_all(origin)
            if self._is_spoiled:
                raise Plain(self)
        except (LimitError, Plain):  # The paths that are left may not call those memos.
            for call in self._drawn.keys() - self._certain:
                self._drawn.pop(call)()
            raise
        table._tally.may_be_rounded = self.scope.session.has_rounded_weights
        if not table._evidence:
            explain(table, origin.level.failures).is_plain_code = True
        return table

    def _attempt(self, f: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        if self._is_spoiled:
            raise Plain(self)
        self._called.clear()
        try:
            value = f(*args)
        except Exception as error:
            pass_on_signal(error)
            if not is_result(error):
                self._require_unchanged(exact=False)
                raise
            value = Raised(error)  # It belongs to some branches, which may catch it.
        except Unwind:
            with contextlib.suppress(Plain):  # The run is dead, so `table` raises it.
                self._require_unchanged(exact=False)
            raise
        self._require_unchanged(exact=False)
        self._successes += 1
        for call in self._drawn.keys() - self._called if self._drawn else ():
            self._drawn.pop(call)()
        return value if is_flat(value) else self._save(value)

    def _save(self, value: Any) -> Any:
        saved = Saved(value, self.given.outside.names, self._address)
        if saved.is_plain():
            return value
        if not saved.can_be_copied(self.given.at):
            raise Plain(self)
        self.has_saved = True
        self.refers_to_arguments |= any(side == 1 for side, _ in saved.links.values())
        self._made += saved.made
        return saved

    def _address(self, thing: Any) -> Hashable:
        found = self.given.address(thing)
        if found is None and id(thing) in self._lent:
            world_of(self.run).changes += 1  # Another run has its own, so this is not recorded.
            return -1, Itself(thing)  # Only this world can get it: a result of its memos.
        return found

    def _has_changes(self, exact: bool) -> bool:
        """To what the call was given, or to the outside."""
        self.scope.session.trust.look(exact=False)
        if len(self.given.outside.marked) > self._marked:
            return True
        for snapshot in self._watched:
            if (changes := snapshot.changed() if exact else snapshot.glance()) and mutations(
                changes
            ):
                return True
        return False

    def _require_unchanged(self, exact: bool) -> None:
        if self._is_spoiled:
            raise Plain(self)
        if not self._has_changes(exact):
            return
        self._is_spoiled = True
        session = self.scope.session
        session.trust.look(exact=len(self.given.outside.marked) > self._marked)
        changes = mutations([change for each in self._watched for change in each.changed()])
        # What was not near may have been changed before this call, so it must not be put back.
        changes += [change for change, near in self.given.outside.marked[self._marked :] if near]
        changes = [change for change in changes if type(change.thing) is not ContextVar]
        is_whole = not self._may_be_set_up(changes)
        if not (is_whole and all(change.kind.fill for change in changes)):
            session.trust.withdraw(self.given.code)
        if not (all([change.restore() for change in changes]) and is_whole):  # noqa: C419
            self._warn_of_change()
        raise Plain(self)

    def _may_be_set_up(self, changes: list[Reading]) -> bool:
        """A cache is not put back, and these may have been made by the call that filled it."""
        given = self.given
        if self._cached_before == given.cached_so_far():
            return False
        has_own = any(id(cache) not in given.outside.caches for cache in given.caches())
        return has_own or any(id(change.thing) in given.outside.names for change in changes)

    def _warn_of_change(self) -> None:
        self.scope.session.warn_once(
            "A function given to bucket() or fold(), or a memo that it called first, changed "
            "something that the model can see. That could not be undone, so the table may be "
            "wrong. Have it return what the model needs, or call it as a plain function."
        )

    def finish(self) -> None:
        """Raises Plain, if a closer look shows that the tables cannot be used."""
        self._require_unchanged(exact=True)
        if self._made and not self._cached().isdisjoint(map(id, self._made)):
            raise Plain(self)  # The call did not make that object, so it must not be copied.

    def _cached(self) -> set[int]:
        held = [x for cache in self.given.caches() for x in RESULTS.parts(cache)]
        names = self.given.outside.names
        return set(Snapshot(held, names, lambda x: identity(x) if callable(x) else None).numbers)

    # Memos of outer worlds

    def run_memo(self, body: Callable[[], Any]) -> Any:
        """The body runs for all the branches, also those that would not have called the memo."""
        self._require_unchanged(exact=False)
        try:
            return body()
        finally:
            if self._has_changes(exact=False):
                self._warn_of_change()
                each: Tabulation | None = self
                while each is not None:
                    each._is_spoiled, each = True, each.outer

    def note_memo(self, caller: ModelRun, owner: ModelRun, call: Hashable, value: Any) -> None:
        if self._drawn:
            self._called.add(call)
        if not is_flat(value) and id(value) not in self._lent:
            outside = self.given.outside
            self.lend(owner.origin.depth, Snapshot(value, outside.fixed, self._name))

    def _name(self, thing: Any) -> Hashable:
        return self.given.address(thing) or self.given.outside.name_globals(thing)

    def lend(self, depth: int, snapshot: Snapshot) -> None:
        """The tables depend on this result of a memo, which might be mutated."""
        each: Tabulation | None = self
        while each and each.run.origin.depth >= depth and id(snapshot.value) not in each._lent:
            each._lent[id(snapshot.value)] = snapshot.value
            each._lent.update(zip(snapshot.numbers, snapshot.objects, strict=True))
            each.from_memos.append((depth, snapshot))
            each._watched.append(snapshot)
            each = each.outer

    def note_drawn(
        self, caller: ModelRun, owner: ModelRun, call: Hashable, if_needless: Callable[[], None]
    ) -> None:
        self._called.add(call)
        if self._is_certain(caller):
            self._certain.add(call)
        if self._successes or (owner.failed and call not in self._certain):
            if_needless()
            return
        self._drawn[call] = if_needless
        if self.outer is not None and owner.origin.depth < self.run.origin.depth:
            self.outer.note_drawn(self.run, owner, call, if_needless)

    def _is_certain(self, caller: ModelRun) -> bool:
        widths = (len(getattr(question, "weights", "1")) for question, _ in caller.log)
        return self._states == 1 and math.prod(widths) == 1

    def begin_step(self, states: int) -> None:
        """A fold's tables come in groups, one for each state. Those it has kept called no memo."""
        for if_needless in self._drawn.values() if self._tables < self._states else ():
            if_needless()
        self._drawn, self._states = {}, states
        self._successes = self._tables = 0
