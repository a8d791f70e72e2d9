"""Enumeration of the likeliest branches first, which can stop early and say what it left out."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from time import monotonic
from typing import Any, NamedTuple

from kakuritu.control import server
from kakuritu.control.frames import Site, call_site, where
from kakuritu.control.run import Origin, Run
from kakuritu.control.server import Stop
from kakuritu.inference.exact.depth_first import MAX_WIDTH, TooLargeError, blame_recursion
from kakuritu.model.questions import Choice, Equal
from kakuritu.table import weights
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, mul
from kakuritu.tree import require_listed

_MAX_FRONTIER = 2 * 10**6
_STEP = 30  # What a request costs, in choices replayed.
_ROUNDING = 1 + 1e-9


class Limits(NamedTuple):
    tolerance: float | None
    paths: int | None
    seconds: float | None
    max_depth: int
    began: float = 0

    def is_over(self, found: int) -> bool:
        if self.paths is not None and found >= self.paths:
            return True
        return self.seconds is not None and monotonic() - self.began >= self.seconds

    def is_within_tolerance(self, evidence: Weight, left: Weight) -> bool:
        return bool(self.tolerance and evidence and left <= mul(self.tolerance, evidence))

    def share_done(self, found: int, evidence: Weight, left: Weight) -> float:
        shares = [found / (self.paths or math.inf)]
        if self.seconds:
            shares.append((monotonic() - self.began) / self.seconds)
        if self.tolerance and self.tolerance < 1 and evidence and left:
            shares.append(weights.log(div(left, evidence)) / math.log(self.tolerance))
        return max(shares)

    def from_now(self) -> Limits:
        return self._replace(began=monotonic())


class Order:
    """The options of a choice, heaviest first."""

    __slots__ = ("options", "tails")

    def __init__(self, choice: Choice) -> None:
        found = choice.weights
        self.options: Sequence[int] = range(len(found))
        self.tails: list[Weight] | None = None
        if type(found) is not Equal:
            self.options = sorted(self.options, key=found.__getitem__, reverse=True)
            self.tails = list(itertools.accumulate((found[i] for i in self.options[::-1]), add))

    def left(self, taken: int) -> Weight:
        """The weight of those after the first few."""
        count = len(self.options) - taken
        return count and (self.tails[count - 1] if self.tails else count / len(self.options))


class _Fork:
    """A choice of which the heaviest options have been `taken`."""

    __slots__ = ("depth", "order", "stop", "taken", "weight")

    def __init__(self, stop: Stop, weight: Weight, depth: int) -> None:
        self.stop, self.weight, self.depth, self.taken = stop, weight, depth, 0
        self.order = Order(stop.question)

    def next_weight(self) -> Weight:
        return mul(self.weight, self.stop.question.weights[self.order.options[self.taken]])

    def weight_left(self) -> Weight:
        return mul(self.weight, self.order.left(self.taken))


class BestFirst:
    """A search that can be paused."""

    def __init__(self, origin: Origin, limits: Limits) -> None:
        self.origin, self.limits = origin, limits
        self.tally = Tally()
        self.evidence: Weight = 0
        self.found = self.work = 0
        self.frontier: list[tuple[float, int, _Fork]] = []
        self.ties = itertools.count(0, -1)  # The newest first, since its run is still live.
        self.given_up: Weight = 0  # Unexplored weight that is not on the frontier.
        self.gains = False  # Some branch weighs more than its parent.
        self.steps_to_sum = 0
        self.has_enough = False

    def is_done(self) -> bool:
        return self.has_enough

    def advance(self, work: int) -> None:
        until = self.work + work
        try:
            if not self.work:
                self.work = 1
                self._arrive(server.start(self.origin, _stop), 1, 0)
            while self.frontier and not self._is_enough():
                if self.work >= until:
                    return
                fork = heapq.heappop(self.frontier)[2]
                weight, option = fork.next_weight(), fork.order.options[fork.taken]
                fork.taken += 1
                self._queue(fork)
                stop = fork.stop.resume(fork.stop.question.answers[option], _stop)
                self._arrive(stop, weight, fork.depth)
                self.work += _STEP + fork.depth
        except RecursionError as error:
            blame_recursion(fork.depth if self.work > 1 else 0, error, is_limited=True)
        self.has_enough = True

    def pause(self) -> None:
        server.close(self.origin)

    def size(self) -> float:
        """A guess at the number of paths that it has to take."""
        return 100 * self.work

    def table(self) -> Table[Any]:
        unexplored = self.unexplored()
        if unexplored and self.gains:
            warn_of_gains(self.origin)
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
        if depth <= self.limits.max_depth:
            self._queue(_Fork(stop, weight, depth))
        elif self.limits.seconds is None:
            raise beyond_depth(self.limits.max_depth, stop.site)
        else:
            self.given_up = add(self.given_up, mul(weight, choice.total))

    def _queue(self, fork: _Fork) -> None:
        if fork.taken < len(fork.order.options):
            entry = -weights.log(fork.next_weight()), next(self.ties), fork
            heapq.heappush(self.frontier, entry)

    def _is_enough(self) -> bool:
        if self.limits.is_over(self.found):
            return True
        if len(self.frontier) > _MAX_FRONTIER:
            if self.limits.seconds is not None:
                return True
            raise TooLargeError(
                f"The search holds {_MAX_FRONTIER:,} open branches and is not done: the weight is "
                "spread over too many paths. Use sample_reify, or merge paths with bucket or fold."
            )
        if self.limits.tolerance is None or not self.evidence:
            return False
        # A running sum would drown a small remainder in rounding. So the frontier is summed
        # afresh, seldom enough to cost a constant time per step.
        self.steps_to_sum -= 1
        if self.steps_to_sum > 0:
            return False
        self.steps_to_sum = len(self.frontier) // 8
        return self.limits.is_within_tolerance(self.evidence, self._frontier_weight())

    def _frontier_weight(self) -> Weight:
        return weights.total(fork.weight_left() for *_, fork in self.frontier)

    def unexplored(self) -> Weight:
        return add(self.given_up, self._frontier_weight())

    def share_done(self) -> float:
        left = self.frontier and mul(self.frontier[0][2].next_weight(), len(self.frontier))
        return self.limits.share_done(self.found, self.evidence, left or 0)


def beyond_depth(max_depth: int, site: Site, advice: str = "") -> TooLargeError:
    return TooLargeError(
        f"A path has made more than {max_depth:,} choices, the last at {where(site)}, and the "
        "search has not yet reached its goal. Raise max_depth=, ask for less, or use sample_reify.",
        advice,
    )


def warn_of_gains(origin: Origin) -> None:
    origin.level.session.warn_once(
        "The model has weights or densities above 1, so the branches that the search left "
        "out may weigh more than `unexplored` says, and `bounds` may be too tight. Scale "
        "the weights so that none gains: subtract a constant inside factor()."
    )


def _stop(run: Run, question: Choice) -> Any:
    run.site = call_site(2)
    return server.suspend(run, require_listed(run, question, MAX_WIDTH))
