"""Depth-first enumeration.

It equals this plain walk of the tree:

    def walk(response, weight):
        for p, possibility in response:
            if isinstance(possibility, Closed):
                leaf(weight * p, possibility.value)
            else:
                walk(possibility(), weight * p)

But it always knows which branch it wants, so it never suspends a run. It answers a new choice in
place with the first option, and notes the rest. Each leaf then costs one run of the model.
"""

from __future__ import annotations

import math
import random
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any, NoReturn

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.frames import Site, call_site, last_site, where
from kakuritu.control.log import Entry, Point
from kakuritu.control.run import FAILED, Origin, Run
from kakuritu.errors import LimitError
from kakuritu.inference.exact.pruning import LONG_PATH, WORTH, pruned
from kakuritu.model.level import EXHAUSTIVE
from kakuritu.model.questions import Choice
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import HUGE, TINY, Weight, Wide, add, div, ldexp, mul
from kakuritu.tree import require_listed

MAX_DEPTH = 5000
MAX_WIDTH = 10**7

MAX_PATH = 2 * 10**6  # Choices with one option do not branch, but they do fill the log.
_FIRST_PROBE = 100_000  # In choices made or replayed.
_PROBES = 8
_ONE: Weight = 1  # The usual weight before the first choice.
_RECURSIVE_DEPTH = 100

# A choice with options left to take. It is a list, for speed:
# [position in the log, the choice, next option, end of the options, weight before it, its depth]
Fork = list[Any]


class DepthFirst:
    """A search that can be paused. `leaf` gets the weight and value of each successful path."""

    begun = has_pruned = may_rescale = False
    point: Point | None = None  # Keeps the records along the last path.
    unit: Weight = 1  # What the weights given to `leaf` are to be multiplied by.
    unexplored: Weight = 0
    _next_probe = _FIRST_PROBE
    _dived: set[Point] | None = None

    def __init__(
        self, origin: Origin, leaf: Callable[[Weight, Any], object], max_depth: int = MAX_DEPTH
    ) -> None:
        origin.level.abilities = EXHAUSTIVE
        self.origin, self.session = origin, origin.level.session
        self.leaf = leaf
        self.max_depth = max_depth
        self.log: list[Entry] = []  # The path taken last.
        self.forks: list[Fork] = []
        self.depth = self.work = 0

    def finish(self, tick: Callable[[], bool | None] | None = None) -> None:
        """Go on to the end, or until `tick`, which is called often, returns True."""
        stride = 1 if tick else _FIRST_PROBE
        while not self.is_done():
            began = monotonic() if tick else 0
            self.advance(stride)
            if tick is None or monotonic() - began < 0.01:
                stride *= 2
            if tick is not None and tick():
                return

    def is_done(self) -> bool:
        return self.begun and not self.forks

    def advance(self, work: int) -> None:
        """Take at least one path, and stop once this many choices have been made or replayed."""
        try:
            on_fresh_stack(partial(self._walk, min(self.work + work, self._next_probe)))
        except RecursionError as error:
            blame_recursion(self.depth, error)
        if self.work >= self._next_probe and self.forks:
            self._next_probe *= 8
            on_fresh_stack(self._probe)

    def size(self) -> float:
        """A guess at the number of paths, from the last one."""
        return math.prod(_width(question) for question, _ in self.log)

    def _walk(self, until: int) -> None:
        origin, log, forks, leaf, work = self.origin, self.log, self.forks, self.leaf, self.work
        handler = self._take_first
        while True:
            if self.begun:
                fork = forks[-1]
                position, choice, option, end, before, self.depth = fork
                if option + 1 == end:
                    forks.pop()
                else:
                    fork[2] = option + 1
                del log[position:]
                log.append((choice, choice.answers[option]))
                factor = choice.weights[option]
                if before is _ONE:
                    weight = factor
                elif type(before) is not float or not TINY < (weight := before * factor) < HUGE:
                    weight = mul(before, factor)
            else:
                self.begun, weight = True, 1
            run = Run(origin, log, handler, weight)
            value = run.execute()
            self.point = run.point
            if value is not FAILED:
                leaf(run.weight, value)
            work += len(log) + 1
            if not forks or work >= until:
                self.work = work
                return

    def _take_first(self, run: Run, choice: Choice) -> Any:
        if type(choice) is not Choice or not 1 < len(choice.weights) <= MAX_WIDTH:
            self._check_unusual(run, choice)
        else:
            length = len(run.log)
            may_fail = self.session.has_failed or length > LONG_PATH
            if may_fail and len(choice.weights) * (length + 3) >= WORTH:
                whole, choice = choice, pruned(run, choice)
                self.has_pruned |= choice is not whole
            if self.may_rescale:
                self._rescale(run, choice)
            self.depth = depth = self.depth + 1
            if depth > self.max_depth:
                run.abandon(too_deep(self.max_depth))
            if (width := len(choice.weights)) > 1:
                self.forks.append([length, choice, 1, width, run.weight, depth])
        if choice.unexplored:
            self.unexplored = add(self.unexplored, mul(run.weight, choice.unexplored))
            if not choice.weights:
                run.abandon()
        before, factor = run.weight, choice.weights[0]
        if before is _ONE:
            weight = factor
        elif type(before) is not float or not TINY < (weight := before * factor) < HUGE:
            weight = mul(before, factor)
        run.weight = weight
        return choice.answers[0]

    def _rescale(self, run: Run, choice: Choice) -> None:
        """At the first fork: count in a unit that keeps the weights below it plain, fast floats."""
        self.may_rescale = False
        whole = choice.total if run.weight is _ONE else mul(run.weight, choice.total)
        if type(whole) is Wide and not self.unexplored:
            self.unit = ldexp(1, whole.exponent)
            run.weight = div(run.weight, self.unit)

    def _check_unusual(self, run: Run, choice: Choice) -> None:
        require_listed(run, choice, MAX_WIDTH)
        if len(run.log) > max(MAX_PATH, self.max_depth):
            run.abandon(too_deep(self.max_depth))

    def _probe(self) -> None:
        """Dive into a few of the branches that are left, in search of a path that is too deep.

        A tree can be endless and yet so wide that the search would take years to get that deep.
        Any error that a dive meets, the search would meet in the end.
        """
        before = self.origin.kept  # The search reuses their records...
        self.origin.kept = self._dived = before or self._dived or set()
        for seed in range(_PROBES):
            rng = random.Random(seed + self.work)
            position, choice, _, end, _, depth = rng.choice(self.forks) if seed else self.forks[0]
            log = [*self.log[:position], (choice, choice.answers[end - 1])]
            dive = Dive(seed and seed + self.work, depth, self.max_depth)
            try:
                Run(self.origin, log, dive, 1).execute()
            except RecursionError as error:
                blame_recursion(dive.depth, error)
        self.origin.kept = before  # ...and keeps no more than that.

    def share_done(self) -> float:
        return 1 - self.share_left(self.forks)

    def share_left(self, forks: list[Fork]) -> float:
        """How much of the tree these forks have left, if each choice splits its share evenly."""
        share, left, passed = 1.0, 0.0, 0
        for position, choice, option, end, *_ in forks:
            share /= math.prod(_width(question) for question, _ in self.log[passed:position])
            left += share * (end - option) / len(choice.weights)
            passed = position
            if share < 1e-12:
                break
        return left


def _width(question: Any) -> float:
    return float(len(question.weights)) if type(question) is Choice else 1.0


class Dive:
    """A handler that always takes the same option at the same line, as an endless loop needs."""

    def __init__(self, seed: int, depth: int, max_depth: int) -> None:
        """With a seed of 0 it takes the last options, and with 1 the first."""
        habit = random.Random(seed).random if seed > 1 else lambda: 1.0 - seed
        self.habits: dict[Site, float] = defaultdict(habit)
        self.depth, self.max_depth = depth, max_depth

    def __call__(self, run: Run, choice: Choice) -> Any:
        width = len(require_listed(run, choice, MAX_WIDTH).weights)
        self.depth += width > 1
        if self.depth > self.max_depth:
            run.abandon(too_deep(self.max_depth))
        if not width or len(run.log) > MAX_PATH:
            run.abandon()
        return choice.answers[min(int(self.habits[call_site()] * width), width - 1)]


class TooLargeError(LimitError):
    """The tree is too deep or too wide. The graph of its states may not be."""

    def __init__(self, message: str, advice: str = "") -> None:
        super().__init__(f"{message}\n{advice}" if advice else message)


def blame_recursion(depth: int, error: RecursionError, is_limited: bool = False) -> NoReturn:
    """A recursive model meets Python's limit before it meets ours."""
    if depth < _RECURSIVE_DEPTH:
        raise error
    advice = (
        "Ask for less"
        if is_limited
        else "Give exact_reify a tolerance=, paths= or seconds= to search the likeliest branches"
    )
    raise TooLargeError(
        f"A path has reached Python's recursion limit of {sys.getrecursionlimit():,} calls, at "
        f"{where(last_site(error))}, so the tree may be endless. {advice}, or use sample_reify. If "
        "the model is finite, write the recursion as a loop, or raise that limit with "
        "sys.setrecursionlimit()."
    ) from None


def too_deep(max_depth: int, site: Site | None = None, advice: str = "") -> TooLargeError:
    return TooLargeError(
        f"A path has made more than {max_depth:,} choices, the last at {where(site)}, so the tree "
        "may be endless. Give exact_reify a tolerance=, paths= or seconds= to search the likeliest "
        "branches, or use sample_reify. If the model is finite, raise max_depth=, or shorten its "
        "paths with observe() or fold().",
        advice,
    )


class Enumeration(DepthFirst):
    """A depth-first search that makes a table."""

    def __init__(self, origin: Origin, max_depth: int = MAX_DEPTH) -> None:
        self.tally = Tally()
        DepthFirst.__init__(self, origin, self.tally.add, max_depth)
        self.may_rescale = True

    def table(self) -> Table[Any]:
        tally = self.tally
        if type(self.unit) is not int:
            for key, weight in tally.weights.items():
                tally.weights[key] = mul(self.unit, weight)
        return Table._of(tally, self.unexplored and mul(self.unit, self.unexplored))
