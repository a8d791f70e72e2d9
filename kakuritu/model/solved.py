"""The cache of solved calls, under `bucket`, `infer` and the rows of a fold.

A result is kept in the widest place where it holds. That is the whole session, unless solving it
has read or changed a world, and then it is that world. A world's tables go when its run ends, so
the solving is itself nested inference, which a replay finds among its `records`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from operator import length_hint
from typing import Any, Generic, TypeVar

from kakuritu.model.caches import warn_if_cached
from kakuritu.model.level import ModelRun, current_model
from kakuritu.model.owner import Arguments
from kakuritu.model.session import Session
from kakuritu.model.world import Call, tables_at
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.state.values.plain import add_plain
from kakuritu.state.values.snapshot import Snapshot

R = TypeVar("R")


class Solved(Generic[R]):
    """Results by their keys. With no `run`, the caller answers for it that one holds everywhere."""

    def __init__(self) -> None:
        self.view: Snapshot | None = None  # What the function could see, at the last call.
        # A fast path for `get`, by `plain_key`. It saves a third on the agents' benchmarks.
        self.plain: dict[Hashable, R] = {}
        self._everywhere: dict[Hashable, R] = {}
        self._depths: set[int] = set()  # Of the worlds that keep the rest.

    def __len__(self) -> int:
        return len(self._everywhere)

    def plain_key(self, run: ModelRun, f: Any, args: tuple[Any, ...], kwargs: Any) -> Hashable:
        """Bring `view` up to date, and give a key for these arguments if they cannot change."""
        session, before = run.origin.level.session, self.view
        outside = session.outside
        # A replay need not look: it asks what it asked before, or is at fault.
        is_replay = before is not None and length_hint(run.script) and not before.readings
        if not (is_replay and before and before.value[1] is outside.version):
            self.view = session.trust.read(f, before)
            if self.view is not before:
                self.plain = {}
        tokens: list[Hashable] = []
        return tuple(tokens) if not kwargs and add_plain(tokens, args, outside.fixed) else None

    def get(self, run: ModelRun | None, key: Hashable) -> R | None:
        """Give the result that holds in this run's world, if there is one."""
        if (result := self._everywhere.get(key)) is not None or run is None:
            return result
        for depth in self._depths:
            if found := tables_at(run, depth).get((self, key)):
                run.origin.level.session.touched |= found[1]
                return found[0]  # type: ignore[no-any-return]
        return None

    def note_plain(self, plain_key: Hashable, key: Hashable, view: Snapshot) -> None:
        """Let `plain` give this key's result, if that holds everywhere and the view is current."""
        if plain_key is not None and view is self.view and key in self._everywhere:
            self.plain[plain_key] = self._everywhere[key]

    def solve(
        self, run: ModelRun | None, key: Hashable, compute: Callable[[], R], is_local: bool = False
    ) -> R:
        """Compute and keep a result. One that `is_local` names objects of the outermost world."""
        if run is None:
            return self._everywhere.setdefault(key, compute())
        session, outermost = run.origin.level.session, run.origin.root or run
        with Call(run, session) as call:
            result = compute()
        if call.touched:
            warn_if_cached(session)
        if call.touched or is_local:
            depth = call.touched.bit_length() - 1 if call.touched else outermost.origin.depth
            self._depths.add(depth)
            tables_at(run, depth)[self, key] = result, call.touched
        else:
            self._everywhere[key] = result
            session.results += 1
        return result


def _by_function(_: Session) -> dict[Any, Solved[Any]]:
    return {}


class SolvedFunction(Composite, Generic[R]):
    """A function whose calls are solved once. Outside a model, each session starts afresh."""

    _arguments: Arguments | None = None

    def __init__(self, f: Callable[..., Any]) -> None:
        self._f = f
        # One that a model has made is made again by each replay, so it keeps its own.
        self._own: Solved[R] | None = Solved() if current_model() else None

    def _parts(self) -> Parts:
        return (self._f,)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_own": None, "_arguments": None}

    def solved(self, run: ModelRun) -> Solved[R]:
        if self._own is not None:
            return self._own
        known = run.origin.level.session.own(_by_function)
        return known[self] if self in known else known.setdefault(self, Solved())
