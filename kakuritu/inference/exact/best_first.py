"""Enumeration of the likeliest branches first, which can stop early and say what it left out."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from time import monotonic
from typing import Any

from kakuritu.control import server
from kakuritu.control.frames import call_site, where
from kakuritu.control.run import Origin, Run
from kakuritu.control.server import Stop
from kakuritu.display.progress import Progress
from kakuritu.errors import LimitError
from kakuritu.inference.exact.depth_first import MAX_WIDTH
from kakuritu.model.questions import Choice, Equal
from kakuritu.table import weights
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, mul
from kakuritu.tree import require_listed

_MAX_FRONTIER = 2 * 10**6
_ROUNDING = 1 + 1e-9


class _Fork:
    """A choice whose options are taken heaviest first. The first `taken` of them have been."""

    __slots__ = ("depth", "order", "stop", "tails", "taken", "weight")

    def __init__(self, stop: Stop, weight: Weight, depth: int) -> None:
        self.stop, self.weight, self.depth, self.taken = stop, weight, depth, 0
        options = stop.question.weights
        self.order: Sequence[int] = range(len(options))
        self.tails: list[Weight] | None = None
        if type(options) is not Equal:
            self.order = sorted(self.order, key=options.__getitem__, reverse=True)
            self.tails = list(itertools.accumulate((options[i] for i in self.order[::-1]), add))

    def next_weight(self) -> Weight:
        return mul(self.weight, self.stop.question.weights[self.order[self.taken]])

    def weight_left(self) -> Weight:
        left = len(self.order) - self.taken
        return mul(self.weight, self.tails[left - 1] if self.tails else left / len(self.order))


class BestFirst:
    def __init__(
        self,
        origin: Origin,
        tolerance: float | None,
        paths: int | None,
        seconds: float | None,
        max_depth: int,
    ) -> None:
        self.origin = origin
        self.tolerance, self.paths, self.seconds = tolerance, paths, seconds
        self.max_depth = max_depth
        self.began = monotonic()
        if seconds is not None and origin.root is None:
            origin.level.session.deadline = self.began + seconds
        self.tally = Tally()
        self.evidence: Weight = 0
        self.found = 0
        self.frontier: list[tuple[float, int, _Fork]] = []
        self.ties = itertools.count(0, -1)  # The newest first, since its run is still live.
        self.given_up: Weight = 0  # Unexplored weight that is not on the frontier.
        self.gains = False  # Some branch weighs more than its parent.
        self.steps_to_sum = 0

    def run(self, progress: Progress) -> Table[Any]:
        try:
            self._arrive(server.start(self.origin, _stop), 1, 0)
            while self.frontier and not self._is_enough():
                fork = heapq.heappop(self.frontier)[2]
                weight, option = fork.next_weight(), fork.order[fork.taken]
                fork.taken += 1
                self._queue(fork)
                stop = fork.stop.resume(fork.stop.question.answers[option], _stop)
                self._arrive(stop, weight, fork.depth)
                progress.update(self._share_done)
        finally:
            server.close(self.origin)
        unexplored = self._unexplored()
        if unexplored and self.gains:
            self.origin.level.session.warn_once(
                "The model has weights or densities above 1, so the branches that the search left "
                "out may weigh more than `unexplored` says, and `bounds` may be too tight. Scale "
                "the weights so that none gains: subtract a constant inside factor()."
            )
        return Table._of(self.tally, unexplored)

    def _arrive(self, stop: Stop | None, weight: Weight, depth: int) -> None:
        if stop is None:
            return
        weight, choice = mul(weight, stop.weight), stop.question
        # A distribution sums to 1, whatever the rounding in its far tail says.
        whole = choice.total if choice and choice.name != "sample" else 1
        self.gains |= mul(stop.weight, whole) > _ROUNDING
        if choice is None:
            self.tally.add(weight, stop.value)
            self.evidence = add(self.evidence, weight)
            self.found += 1
            return
        if choice.unexplored:
            self.given_up = add(self.given_up, mul(weight, choice.unexplored))
        depth += len(choice.weights) > 1
        if depth <= self.max_depth:
            self._queue(_Fork(stop, weight, depth))
        elif self.seconds is None:
            raise LimitError(
                f"A path has made more than {self.max_depth:,} choices, the last at "
                f"{where(stop.site)}, and the search has not yet reached its goal. Raise "
                "max_depth=, ask for less, or use sample_reify."
            )
        else:
            self.given_up = add(self.given_up, mul(weight, choice.total))

    def _queue(self, fork: _Fork) -> None:
        if fork.taken < len(fork.order):
            entry = -weights.log(fork.next_weight()), next(self.ties), fork
            heapq.heappush(self.frontier, entry)

    def _is_enough(self) -> bool:
        if self.paths is not None and self.found >= self.paths:
            return True
        if self.seconds is not None:
            if monotonic() - self.began >= self.seconds or len(self.frontier) > _MAX_FRONTIER:
                return True
        elif len(self.frontier) > _MAX_FRONTIER:
            raise LimitError(
                f"The search holds {_MAX_FRONTIER:,} open branches and is not done: the weight is "
                "spread over too many paths. Use sample_reify, or merge paths with bucket or fold."
            )
        if self.tolerance is None or not self.evidence:
            return False
        # A running sum would drown a small remainder in rounding. So the frontier is summed
        # afresh, seldom enough to cost a constant time per step.
        self.steps_to_sum -= 1
        if self.steps_to_sum > 0:
            return False
        self.steps_to_sum = len(self.frontier) // 8
        return self._frontier_weight() <= mul(self.tolerance, self.evidence)

    def _frontier_weight(self) -> Weight:
        return weights.total(fork.weight_left() for *_, fork in self.frontier)

    def _unexplored(self) -> Weight:
        return add(self.given_up, self._frontier_weight())

    def _share_done(self) -> float:
        shares = [self.found / (self.paths or math.inf)]
        if self.seconds:
            shares.append((monotonic() - self.began) / self.seconds)
        if self.tolerance and self.tolerance < 1 and self.evidence and self.frontier:
            left = mul(self.frontier[0][2].next_weight(), len(self.frontier))
            shares.append(weights.log(div(left, self.evidence)) / math.log(self.tolerance))
        return max(shares)


def _stop(run: Run, question: Choice) -> Any:
    run.site = call_site(2)
    return server.suspend(run, require_listed(run, question, MAX_WIDTH))
