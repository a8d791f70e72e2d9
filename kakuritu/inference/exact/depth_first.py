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
from collections.abc import Callable
from functools import partial
from typing import Any

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.log import Entry, Point
from kakuritu.control.run import FAILED, Run
from kakuritu.inference.exact.endless import MAX_PATH, MAX_WIDTH, DepthLimit, blame_recursion
from kakuritu.inference.exact.pruning import LONG_PATH, WORTH, Pruning
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, mul
from kakuritu.tree import require_listed

SMALL_TREE = 8000  # Choices made or replayed. The graph takes about as long to set up and to check.
_SMALL_DEPTH, _SMALL_PATH = 100, 1000  # Choices on one path: those that branch, and all.

# A choice with options left to take. It is a list, for speed:
# [position in the log, the choice, next option, end of the options, weight before it, its depth]
Fork = list[Any]


class DepthFirst:
    """A search that can be paused. `leaf` gets the weight and value of each successful path."""

    begun = has_pruned = False
    point: Point | None = None  # Keeps the records along the last path.
    unexplored: Weight = 0
    patience = math.inf

    def __init__(
        self, origin: ModelOrigin, leaf: Callable[[Weight, Any], object], max_depth: int
    ) -> None:
        self.origin, self.leaf, self.max_depth = origin, leaf, max_depth
        self.log: list[Entry] = []  # The path taken last.
        self.forks: list[Fork] = []
        self.depth = self.work = 0
        self._pruning = origin.level.session.own(Pruning)
        self._most_depth = min(max_depth, _SMALL_DEPTH)  # Deeper than this, it pauses once.
        self._most_path = _SMALL_PATH

    def is_done(self) -> bool:
        return self.begun and not self.forks

    def advance(self, work: int) -> None:
        """Take at least one path, and stop once this many choices have been made or replayed."""
        try:
            on_fresh_stack(partial(self._walk, self.work + work))
        except RecursionError as error:
            blame_recursion(self.depth, error)

    def turn(self) -> float:
        return 7 * self.work + SMALL_TREE

    def size(self) -> float:
        """Guess the number of paths, from the last one."""
        return math.prod(_width(question) for question, _ in self.log)

    def _walk(self, until: int) -> None:
        origin, log, forks, leaf = self.origin, self.log, self.forks, self.leaf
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
                weight = mul(before, choice.weights[option])
            else:
                self.begun, weight = True, 1
            run = Run(origin, log, handler, weight)
            value = run.execute()
            self.point = run.point
            if value is not FAILED:
                leaf(run.weight, value)
            self.work += len(log) + 1
            if not forks or self.work >= until:
                return

    def _take_first(self, run: ModelRun, choice: Choice) -> Any:
        length = len(run.log)
        if type(choice) is not Choice or not 1 < (width := len(choice.weights)) <= MAX_WIDTH:
            width, is_long = (
                len(require_listed(run, choice, MAX_WIDTH).weights),
                length > self._most_path,
            )
        else:
            if width * (length + 3) >= WORTH and (length > LONG_PATH or self._pruning.has_use()):
                whole, choice = choice, self._pruning.pruned(choice)
                self.has_pruned, width = self.has_pruned or choice is not whole, len(choice.weights)
            self.depth += 1
            is_long = self.depth > self._most_depth
        if choice.unexplored:
            self.unexplored = add(self.unexplored, mul(run.weight, choice.unexplored))
            if not width:
                run.abandon()
        if is_long:
            self._pause(run, choice)
        if width > 1:
            self.forks.append([length, choice, 1, width, run.weight, self.depth])
        run.weight = mul(run.weight, choice.weights[0])
        return choice.answers[0]

    def _pause(self, run: ModelRun, choice: Choice) -> None:
        """End the first long path early, to give the graph its turn. Refuse an endless one."""
        if self.depth > self.max_depth or len(run.log) > max(MAX_PATH, self.max_depth):
            run.abandon(DepthLimit(self.max_depth).refusal())
        self._most_depth, self._most_path = self.max_depth, max(MAX_PATH, self.max_depth)
        self.forks.append([len(run.log), choice, 0, len(choice.weights), run.weight, self.depth])
        self.work += SMALL_TREE
        run.drop()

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


class Enumeration(DepthFirst):
    """A depth-first search that makes a table."""

    def __init__(self, origin: ModelOrigin, max_depth: int) -> None:
        self.tally = Tally()
        DepthFirst.__init__(self, origin, self.tally.add, max_depth)

    def table(self) -> Table[Any]:
        return Table._of(self.tally, self.unexplored)
