"""One round of importance sampling with look-ahead (§4), for a whole budget of samples at once.

At each choice the walk shares its budget among the children, by their weight. A child whose share
is at least 1 is taken for certain. Each other is taken with a probability equal to its share, and
its weight is divided by that, so its expected weight is unchanged. With a budget of 1 exactly one
child is taken, and that is the paper's algorithm.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from kakuritu.control import server
from kakuritu.control.frames import call_site
from kakuritu.control.run import Origin, Run
from kakuritu.control.server import Stop
from kakuritu.inference.randomness import Lattice, Randomness
from kakuritu.inference.sampling.lookahead import (
    Gains,
    LookaheadPolicy,
    Trail,
    cost_of_run,
    gain_of_look,
)
from kakuritu.model.level import SAMPLING
from kakuritu.model.questions import Choice, Draw, Equal
from kakuritu.state.copies import copy_of
from kakuritu.table import weights
from kakuritu.table.weights import Weight, add, div, mul

_MAX_LOOKED_WIDTH, _MAX_SCOUTED_WIDTH = 20_000, 4096

# A look never picks a child that has failed or returned, so on an endless tree it could go on for
# ever. These limits end such a walk, by Russian roulette or by not looking. Both are unbiased.
_NEGLIGIBLE = 1e-12  # Of the evidence found, when the caller has fixed the look-ahead.
_LEEWAY = 8  # Choices past the heaviest success, before a walk can be called negligible.
_MAX_LOOKS = 5000


class _Node:
    """A stop that the walk has reached, or the one that `answer` will lead to from it."""

    __slots__ = (
        "answer",
        "budget",
        "children",
        "gains",
        "looks",
        "lucky",
        "point",
        "stop",
        "trail",
        "weight",
    )

    def __init__(self, stop: Stop, weight: Weight, parent: _Node | None) -> None:
        self.stop = stop
        self.weight = weight
        self.answer: tuple[Any] | None = None
        self.budget: Any = 1
        self.children: list[tuple[Weight, _Node]] | None = None  # The open ones, once looked at.
        self.lucky: bool = parent.lucky if parent else False  # Chance had a part in getting here.
        self.looks: int = parent.looks if parent else 0
        self.point: tuple[Lattice, int, int] | None = parent.point if parent else None
        self.trail: Trail = parent.trail if parent else None
        self.gains: Gains = parent.gains if parent else {}


class Walk:
    """`report` gets each leaf's weight, its stop, and whether it was found by chance."""

    def __init__(
        self,
        origin: Origin,
        randomness: Randomness,
        lookahead: int | None,
        report: Callable[[Weight, Stop, bool], object],
        policy: LookaheadPolicy | None = None,
    ) -> None:
        origin.level.abilities = SAMPLING
        if origin.kept is None:
            origin.kept = set()
        self.origin, self.randomness, self.report = origin, randomness, report
        self.depth = 1 if lookahead is None else lookahead
        self.policy = (policy or LookaheadPolicy()) if lookahead is None else None
        self.todo: list[_Node] = []
        self.by_chance = False  # If this stays False, the walk was an enumeration.
        self.evidence: Weight = 0
        self.heaviest: tuple[Weight, int] = 0, 0  # The weight and depth of the best success.
        self.negligible = _NEGLIGIBLE
        self.node: _Node  # The one whose run is answered in place...
        self.length = 0  # ...and how far that run has come.

    def run(self, budget: int, tick: Callable[[], object] | None = None) -> None:
        if self.policy:
            self.negligible = 0.05 / budget
        try:
            stop = server.start(self.origin, self._stop)
            if stop is not None:
                root = _Node(stop, 1, None)
                root.budget = budget
                self._arrive(root, stop)
            while self.todo:
                node = self.todo.pop()
                if node.answer is None:
                    self._visit(node)
                else:
                    self._follow(node)
                if tick is not None:
                    tick()
        finally:
            server.close(self.origin)

    def budget_left(self) -> float:
        return float(sum(node.budget for node in self.todo))

    # Handlers

    def _stop(self, run: Run, question: Choice | Draw) -> Any:
        if self.policy:
            if type(question) is Choice and len(question.weights) == 1:
                run.weight = mul(run.weight, question.total)
                return question.answers[0]
            run.site = self.policy.lines[call_site(2)]
        return server.suspend(run, question)

    def _go_on(self, run: Run, question: Choice | Draw) -> Any:
        """With a budget of 1 and no look, `_visit` would pick one child. This does so in place."""
        node = self.node
        if not isinstance(question, Choice):
            node.lucky = self.by_chance = True
            return self._draw(node, question)
        width = len(question.weights)
        if width > 1:
            line = run.site = self.policy.lines[call_site(2)] if self.policy else None
            if line is not None and not line.on and line.credit <= 0:
                self.length = length = len(run.log) + 1
                line.cost += (width - 1) * cost_of_run(length)
                node.trail = line, node.trail
            elif self._wants_look(node, width, line):
                return server.suspend(run, question)
            node.lucky = self.by_chance = True
        elif not width:
            run.abandon()
        if type(question.total) is not int or question.total != 1:
            run.weight = mul(run.weight, question.total)
        return question.answers[self.randomness.pick(question)]

    # The walk

    def _follow(self, node: _Node) -> None:
        assert node.answer is not None
        self.node, self.length = node, node.stop.length + 1
        stop = node.stop.resume(node.answer[0], self._go_on if node.budget == 1 else self._stop)
        node.answer = None
        if self.policy and (stop is None or stop.question is None):
            self.policy.note_end(self.length)
        if stop is not None:
            self._arrive(node, stop)

    def _arrive(self, node: _Node, stop: Stop) -> None:
        node.stop, node.weight = stop, mul(node.weight, stop.weight)
        if stop.question is None:
            self._succeed(node.weight, stop, node.lucky, node)
        else:
            self.todo.append(node)

    def _succeed(self, weight: Weight, stop: Stop, lucky: bool, node: _Node) -> None:
        self.evidence = add(self.evidence, weight)
        if weight > self.heaviest[0]:
            self.heaviest = weight, stop.length
        if self.policy:
            self.policy.note_success(node.trail, node.gains)
        self.report(weight, stop, lucky)

    def _wants_look(self, node: _Node, width: int, line: Any) -> bool:
        if not (self.depth and 1 < width <= _MAX_LOOKED_WIDTH and node.looks < _MAX_LOOKS):
            return False
        return line is None or (width <= _MAX_SCOUTED_WIDTH and (line.on or line.credit > 0))

    def _visit(self, node: _Node) -> None:
        stop, question = node.stop, node.stop.question
        if type(question) is Draw:
            self._scatter(node)
        elif node.children is not None or self._wants_look(node, len(question.weights), stop.site):
            if self._goes_on(node):
                self._pick_among_children(node)
        elif type(question.weights) is Equal and len(question.weights) > node.budget:
            self._scatter(node)
        else:
            picks = self._thin(question.weights, question.total, node.budget)
            if stop.site and len(question.weights) > 1:
                untaken = len(question.weights) - max(len(picks), 1)
                stop.site.cost += untaken * cost_of_run(stop.length + 1)
                node.trail = stop.site, node.trail
            for option, share in reversed(picks):
                child = _Node(stop, mul(node.weight, question.weights[option]), node)
                child.answer = (question.answers[option],)
                self._take(child, share)
            if not picks:
                stop.close()
                if self.policy:
                    self.policy.note_end(stop.length)

    def _scatter(self, node: _Node) -> None:
        """Share the budget among draws, from options that are too many to share it among."""
        count, question = int(node.budget), node.stop.question
        node.lucky = self.by_chance = True
        weight = div(node.weight, count) if count > 1 else node.weight
        lattice = self.randomness.lattice(count) if count > 1 and type(question) is Draw else None
        for index in range(count):
            child = _Node(node.stop, weight, node)
            if lattice is not None:
                child.point = lattice, index, 0
            is_draw = type(question) is Draw
            child.answer = (
                self._draw(child, question) if is_draw else self.randomness.pick(question),
            )
            self.todo.append(child)

    def _draw(self, node: _Node, question: Draw) -> Any:
        if node.point is not None:
            lattice, index, axis = node.point
            value = lattice.draw(question.distribution, index, axis)
            if value is not None:
                node.point = lattice, index, axis + 1
                return value
        return self.randomness.draw(question.distribution)

    def _take(self, child: _Node, share: Any) -> None:
        if share >= 1:
            child.budget = share
        else:
            child.weight, child.lucky = div(child.weight, share), True
        self.todo.append(child)

    def _thin(self, masses: Sequence[Weight], total: Weight, budget: Any) -> list[tuple[int, Any]]:
        picks = self.randomness.thin(masses, total, budget)
        self.by_chance |= len(picks) < len(masses) or any(share < 1 for _, share in picks)
        return picks

    # Looking ahead

    def _pick_among_children(self, node: _Node) -> None:
        gains = node.gains
        masses = self._look(node, node.weight, node.lucky, self.depth)
        assert node.children is not None
        alive = [index for index, mass in enumerate(masses) if mass]
        masses = [masses[index] for index in alive]
        picks = self._thin(masses, weights.total(masses), node.budget)
        shares = {alive[index]: share for index, share in picks}
        for index, (weight, child) in reversed(list(enumerate(node.children))):
            if index in shares:
                child.weight, child.lucky = mul(node.weight, weight), node.lucky
                self._take(child, shares[index])
            else:
                _close(child)
        if self.policy:
            spent = len(node.stop.question.weights) - max(len(picks), 1)
            length = node.stop.length + 1
            self.policy.note_cost(node.stop.site, spent * cost_of_run(length), gains)
            if not picks:
                self.policy.note_end(length)

    def _look(self, node: _Node, weight: Weight, lucky: bool, depth: int) -> list[Weight]:
        """The mass that each open child still has, `depth` levels down. Leaves are reported."""
        if node.children is None:
            self._expand(node, weight, lucky)
        assert node.children is not None
        masses = []
        for factor, child in node.children:
            below = child.stop.question
            if depth > 1 and type(below) is Choice and len(below.weights) <= _MAX_LOOKED_WIDTH:
                mass = weights.total(self._look(child, mul(weight, factor), lucky, depth - 1))
            else:
                mass = below.total
            masses.append(mul(factor, mass))
        return masses

    def _expand(self, node: _Node, weight: Weight, lucky: bool) -> None:
        parent, choice = node.stop, node.stop.question
        stops = []
        for prior, answer in zip(choice.weights, choice.answers, strict=True):
            if stop := parent.resume(answer, self._stop):
                stop.value = copy_of(stop.value)  # The next run may mutate it.
                stops.append((prior, stop))
        node.looks += 1
        if self.policy and len(stops) < len(choice.weights):
            parent.site.has_failed = True
        if self.policy and stops:
            node.trail = parent.site, node.trail
            gain = gain_of_look(choice, stops)
            node.gains = self.policy.note_gain(
                parent.site, gain, node.gains, parent.length, node.trail
            )
        node.children = []
        for prior, stop in stops:
            factor = mul(prior, stop.weight)
            if stop.question is None:
                self._succeed(mul(weight, factor), stop, lucky, node)
            else:
                node.children.append((factor, _Node(stop, 0, node)))

    def _goes_on(self, node: _Node) -> bool:
        """Keep a walk that may be endless from holding up the others."""
        if not self.evidence:
            is_pushed_on = node.stop.site is None or node.stop.site.has_failed
            if is_pushed_on and self.todo and node.looks >= 64 and node.looks.bit_count() == 1:
                node.looks += 1
                self.todo.insert(0, node)
                return False
            return True
        if node.stop.length <= self.heaviest[1] + _LEEWAY:
            return True
        worth = div(mul(node.weight, node.stop.question.total), mul(self.evidence, self.negligible))
        node.budget = min(node.budget, max(worth, 1))
        if worth >= 1:
            return True
        self.by_chance = node.lucky = True
        if self.randomness.chance(worth):
            node.weight = div(node.weight, worth)
            return True
        _close(node)
        return False


def _close(node: _Node) -> None:
    node.stop.close()
    for _, child in node.children or ():
        _close(child)
