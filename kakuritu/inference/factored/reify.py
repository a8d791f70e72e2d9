"""`factored_reify`: exact inference that treats memo calls as the variables of a network."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

from kakuritu.display.progress import Progress
from kakuritu.errors import LimitError
from kakuritu.inference.exact.depth_first import Enumeration
from kakuritu.inference.exact.endless import MAX_DEPTH, TooLargeError
from kakuritu.inference.exact.scheduler import Scheduler, Search
from kakuritu.inference.exact.tables import table_of
from kakuritu.inference.factored.network import UNREADABLE, Network
from kakuritu.inference.factored.query import weigh
from kakuritu.inference.factored.variables import Path
from kakuritu.inference.procedure import EXHAUSTIVE, Procedure, perform
from kakuritu.model.restarts import Plain
from kakuritu.model.scope import Scope
from kakuritu.state.signals import pass_on_signal
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import mul

T = TypeVar("T")

_FEW_MEMOS, _FIRST_TRIAL = 16, 100_000  # With so few, enumeration is tried after so much work.
_BATCH = 4096  # Paths of the top level that share one elimination.
_MAX_IMPOSSIBLE = 100_000  # Paths that looked possible and were not. Enumeration would skip them.
_FALLBACK_WORK = 1_500_000  # Choices made or replayed: a few seconds.
_CELLS_PER_CHOICE = 200  # Elimination gets through about half as many in the time of one.
_FALLBACK_SECONDS = 10  # For slow runs.


def factored_reify(model: Callable[[], T], *, progress: bool | None = None) -> Table[T]:
    """The same table as `exact_reify(model)`, by variable elimination over the model's memos.

    The time depends far more on how densely the memos are connected than on their number. In
    return, a memo's body must depend only on its arguments, on other memos, and on values that were
    fixed before the memo was made. A model that is seen to break that rule is enumerated if it is
    small, and refused with `LimitError` if not.

    >>> def model():
    ...     @memo
    ...     def wet(day):
    ...         return flip(0.75 if day and wet(day - 1) else 0.25)
    ...     return wet(1000)
    >>> round(factored_reify(model).prob(True), 6)
    0.5
    """
    return perform("factored_reify", model, _factored, EXHAUSTIVE, (), progress)


def _factored(
    call: Procedure, trusts_unreadable: bool = False, may_merge: bool = True
) -> Table[Any]:
    """Solve the network. If that fails, withdraw an assumption, or else enumerate plainly."""
    scope = call.scope
    scope.forget_runs()
    network = Network(scope, trusts_unreadable, may_merge)
    solver = _Solver(network, call.bar)
    try:
        return solver.solve()
    except (Plain, Exception) as error:
        pass_on_signal(error)
        if network.reason is None:  # Else this may come of the model's catching Plain.
            raise
    if solver.enumerated is not None:
        return solver.enumerated
    reason = network.reason
    if network.has_merged and isinstance(reason, str) and not reason.endswith(UNREADABLE):
        # A run that forgets can take a path that no world does, and the reason may lie there.
        with contextlib.suppress(LimitError):
            return _factored(call, trusts_unreadable, may_merge=False)
    table = _enumerate_instead(
        scope, _FALLBACK_WORK // (40 if isinstance(reason, LimitError) else 1)
    )
    if table is not None:
        return table
    if isinstance(reason, Exception):
        raise reason
    if reason.endswith(UNREADABLE):
        scope.session.warn_once(
            f"The contract of factored_reify cannot be checked, because {reason}. If the model "
            "changes that, the table may be wrong. Give the memo plain data."
        )
        return _factored(call, trusts_unreadable=True)
    raise LimitError(
        f"factored_reify cannot treat this model as a network, because {reason}. A memo's body "
        "must depend only on its arguments, other memos, and values fixed before it was made. The "
        "model is also too large to enumerate quickly. Use sample_reify, or exact_reify and wait."
    )


class _Solver:
    def __init__(self, network: Network, bar: Progress) -> None:
        self.network, self.bar = network, bar
        self.tally = Tally()
        self.paths: list[Path] = []
        self.impossible = 0
        self.error: Exception | None = None
        self.enumerated: Table[Any] | None = None  # Set if that has proved quicker.
        self._next_trial = _FIRST_TRIAL

    def solve(self) -> Table[Any]:
        self.network.tick = self._tick
        self.network.enumerate(self)
        self.network.check_at_end()
        self._weigh_paths()
        if self.error is not None:
            raise self.error
        if self.network.search.tree.origin.has_succeeded:
            self.network.scope.level = None  # So where its runs failed does not explain much.
        return Table._of(self.tally)

    def _tick(self) -> None:
        network = self.network
        self.bar.update(lambda: network.search.share_done() / 2)
        if not network.frames and (work := network.search.work) >= self._next_trial:
            self._next_trial = 4 * work
            if len(network.variables) <= _FEW_MEMOS:
                self._try_enumeration(work * _CELLS_PER_CHOICE)

    def clear(self) -> None:
        self.tally, self.paths, self.impossible, self.error = Tally(), [], 0, None

    def append(self, path: Path) -> None:
        self.paths.append(path)
        if len(self.paths) >= _BATCH:
            self._weigh_paths()
            if self.impossible > _MAX_IMPOSSIBLE:
                self.network.give_up("its top level reads too many variables that go together")

    def _weigh_paths(self) -> None:
        paths, self.paths = self.paths, []
        if not paths or self.error is not None:
            return
        found = weigh([path.reads for path in paths], self._tick, self._try_enumeration)
        for path, weight in zip(paths, found, strict=True):
            if not weight:
                self.impossible += 1
            elif path.raised is None:
                self.tally.add(mul(path.weight, weight), path.value)
            else:
                self.error = self._exception(path)
                return

    def _try_enumeration(self, cells: float) -> None:
        """A few memos that are read again and again make a wide network, but few worlds."""
        most = min(cells / _CELLS_PER_CHOICE, _FALLBACK_WORK / 5)
        self.enumerated = _enumerate_instead(self.network.scope, int(most))
        if self.enumerated is not None:
            self.network.give_up("enumeration is quicker")

    def _exception(self, path: Path) -> Exception:
        """Follow a possible world down to the body that raised."""
        reads = path.reads
        while True:
            assert path.raised is not None
            source = path.raised.source
            if source is None:
                memos = [(v, i) for v, i in reads.items() if not v.is_state]
                shown = [f"\n  {v.label()} -> {v.question.show(i)}" for v, i in memos]
                note = f"Memos that led here:{''.join(shown[-20:]) or ' none'}"
                vars(path.raised.error).setdefault("__notes__", []).append(note)
                return path.raised.error
            candidates = [
                candidate
                for candidate in source.paths
                if candidate.value == reads[source]
                and all(reads.get(v, i) == i for v, i in candidate.reads.items())
            ]
            cases = [reads | candidate.reads for candidate in candidates]
            found = weigh(cases, self._tick) if len(cases) > 1 else [1]
            best = max(range(len(cases)), key=found.__getitem__)
            path, reads = candidates[best], cases[best]


def _enumerate_instead(scope: Scope, most: int) -> Table[Any] | None:
    """Give the table as `exact_reify` finds it, or None if that takes more than so much work."""
    scope.forget_runs()
    tree = Enumeration(scope.origin(scope.model, EXHAUSTIVE), MAX_DEPTH)
    deadline = math.inf if scope.nested else monotonic() + _FALLBACK_SECONDS

    def tick(search: Search) -> None:
        if search.work > most or monotonic() > deadline:
            raise Plain(tree)

    try:
        explorer = Scheduler(tree, MAX_DEPTH, tick=tick).search()
    except (Plain, TooLargeError) as error:
        if isinstance(error, Plain) and error.owner is not tree:
            raise
        return None
    return tree.table() if explorer is None else table_of(explorer)
