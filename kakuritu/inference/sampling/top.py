"""The top of the tree, which `sample_reify` takes for certain, to split the rest into jobs.

Each open branch has a share of the budget. The one with the greatest share for each option is
opened: all its options are run as far as their next choices, and those that are still open divide
its share by their weights. What a branch frees by ending goes to all the others. A tree with fewer
paths than samples is opened to the end.

Shares do not follow the weights from one branch to another. A branch that has lost weight may be no
worse than the others, but only further on.
"""

from __future__ import annotations

import heapq
import itertools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.log import Entry, Point
from kakuritu.control.run import FAILED, Run
from kakuritu.inference.parallel.transport import Records, records_above
from kakuritu.inference.sampling.shares import MOST_PAIRS
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import RARE, Choice, Draw
from kakuritu.table import weights
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, mul

_MAX_WIDTH = 100_000
_MOST_RUNS, _RUNS_PER_SAMPLE = 2000, 0.125  # That it may make in a large tree.
_LEAST_PAIRS = 3  # One branch may prove to have all the evidence.
_FINE = 512  # Options, at which the shares are even enough.
_LEEWAY = 256  # Choices past the heaviest success, before a branch can be called negligible...
_NEGLIGIBLE = 0.05  # ...if it has less than this share of one sample's evidence.
_DIVES, _DOUBT = 9, 16  # A dive overstates the paths that many times at most once in that many.


@dataclass(slots=True)
class Branch:
    """A question that is left to a walk."""

    log: list[Entry]
    weight: Weight
    mass: Weight  # With that of the options.
    share: float
    point: Point | None
    pairs: int = MOST_PAIRS  # At one choice, at most.
    records: Records | None = None  # In a worker, in place of the point.
    question: Any = None
    path: tuple[int, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        records = records_above(self.point, self.log)
        return Branch, (self.log, self.weight, self.mass, self.share, None, self.pairs, records)


class Top:
    def __init__(self, origin: ModelOrigin) -> None:
        self.origin, self.certain = origin, Tally()
        self.evidence: Weight = 0
        self.heaviest: tuple[Weight, int] = 0, 0  # The weight and length of the best success.
        self.ended = self._runs = 0
        self._heap: list[tuple[float, int, Branch]] = []
        self._held: list[Branch] = []
        self._ties = itertools.count()
        self._paths = 0.0  # There are at least this many.
        self._shares = 0.0
        self._asked: Any = None
        self.may_be_small = False

    def open(self, budget: float, goes_on: Callable[[], bool]) -> list[Branch]:
        """What is left, in the order of the tree, which suits systematic sampling."""
        on_fresh_stack(lambda: self._open(budget, goes_on))
        return sorted(self._branches(), key=lambda branch: branch.path)

    def _open(self, budget: float, goes_on: Callable[[], bool]) -> None:
        if root := self._reach([], 1, ()):
            self._queue(root, 1.0)
        self.may_be_small = bool(self._heap) and self._seems_small(
            budget if budget < math.inf else _MOST_RUNS
        )
        most = min(_RUNS_PER_SAMPLE * budget, _MOST_RUNS)
        while self._heap and goes_on():
            if not (self.may_be_small and self._paths + self.ended <= budget):
                left = min(max(budget - self.ended, budget / 2), _FINE)
                if self._runs >= most or -self._heap[0][0] * left < self._shares:
                    break
            self._expand(heapq.heappop(self._heap)[2], min(budget, 4 * self._runs + 1000))
            if self._heap and self._shares < 1e-6:
                self._rescale()

    def _branches(self) -> list[Branch]:
        return [*self._held, *(branch for *_, branch in self._heap)]

    def _rescale(self) -> None:
        """Subtraction has cost the sum its digits."""
        branches = self._branches()
        whole, self._shares = sum(branch.share for branch in branches), 1.0
        for branch in branches:
            branch.share = max(branch.share / whole, 1e-200)
        self._heap = [(key / whole, tie, branch) for key, tie, branch in self._heap]

    def _expand(self, branch: Branch, samples: float) -> None:
        choice, log = branch.question, branch.log
        is_far = self.evidence and len(log) > self.heaviest[1] + _LEEWAY
        if is_far and div(branch.mass, self.evidence) < _NEGLIGIBLE / samples:
            self._held.append(branch)  # It may be endless.
            self._paths = math.inf
            return
        self._paths -= len(choice.weights)
        self._shares -= branch.share
        children = []
        for option, (prior, answer) in enumerate(zip(choice.weights, choice.answers, strict=True)):
            path = (*branch.path, option)
            if child := self._reach([*log, (choice, answer)], mul(branch.weight, prior), path):
                children.append(child)
        if children:
            whole = weights.total([child.mass for child in children])
            least = RARE / len(children)  # The evidence to come may favour a rare option.
            for child in children:
                self._queue(child, branch.share * max(float(div(child.mass, whole)), least))

    def _reach(self, log: list[Entry], weight: Weight, path: tuple[int, ...]) -> Branch | None:
        """Run as far as the next choice. None if the path ends before that."""
        self._asked, self._runs = None, self._runs + 1
        run = Run(self.origin, log, self._stop, weight)
        value, question, weight = run.execute(), self._asked, run.weight
        if question is not None:
            mass = mul(weight, question.total)
            return Branch(log, weight, mass, 0, run.point, question=question, path=path)
        self.ended += 1
        if value is not FAILED:
            self.certain.add(weight, value)
            self.evidence = add(self.evidence, weight)
            if weight > self.heaviest[0]:
                self.heaviest = weight, len(log)
        return None

    def _stop(self, run: ModelRun, question: Choice | Draw) -> Any:
        if type(question) is Choice and len(question.weights) < 2:
            if not question.weights:
                run.abandon()
            run.weight = mul(run.weight, question.total)
            return question.answers[0]
        self._asked = question
        run.drop()

    def _queue(self, branch: Branch, share: float) -> None:
        branch.share = share = max(share, 1e-200)
        self._shares += share
        if width := _width(branch.question):
            self._paths += width
            heapq.heappush(self._heap, (-share / width, next(self._ties), branch))
        else:
            self._paths = math.inf
            self._held.append(branch)

    def _seems_small(self, budget: float) -> bool:
        """By Knuth's estimate of the paths: the product of the widths along a blind dive."""
        rng, paths, large = random.Random(0), 1.0, 0

        def dive(run: ModelRun, question: Any) -> Any:
            nonlocal paths
            if not question.total:
                run.abandon()
            paths *= (width := _width(question)) or math.inf
            if paths > _DOUBT * budget:
                run.drop()
            return question.answers[rng.randrange(width)]

        for count in range(_DIVES):
            if self._paths > budget or large > _DIVES // 2 or count - large > _DIVES // 2:
                break
            paths = 1
            Run(self.origin, [], dive, 1).execute()
            large += paths > _DOUBT * budget
        return large <= _DIVES // 2


def _width(question: Choice | Draw) -> int:
    """0 if its options cannot all be taken."""
    width = len(question.weights) if isinstance(question, Choice) else 0
    return width if width <= _MAX_WIDTH else 0


def divide(branches: list[Branch], jobs: int) -> list[list[Branch]]:
    """Into about that many runs of neighbours, with even shares. A large one is cut into pieces."""
    whole, passed = sum(branch.share for branch in branches), 0.0
    found: dict[int, list[Branch]] = {}
    for branch in branches:
        # A small branch has fewer pairs, so that each half is spread more evenly.
        pairs = min(max(math.ceil(2 * MOST_PAIRS * branch.share / whole), _LEAST_PAIRS), MOST_PAIRS)
        pieces = max(round(jobs * branch.share / whole), 1)
        branch.pairs = math.ceil(pairs / pieces)
        if pieces > 1:
            part: Any = Fraction(1, pieces) if weights.is_fraction(branch.mass) else 1 / pieces
            weight, mass = mul(branch.weight, part), mul(branch.mass, part)
            share = branch.share / pieces
            branch = replace(branch, weight=weight, mass=mass, share=share)
        for _ in range(pieces):
            found.setdefault(int(jobs * (passed + branch.share / 2) / whole), []).append(branch)
            passed += branch.share
    return list(found.values())
