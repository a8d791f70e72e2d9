"""Importance sampling with look-ahead (§4), in one walk for a whole budget of samples.

At each choice the walk shares its budget among the children, by their weight. A child with a large
share is taken for certain. Each other is taken by chance, and its weight is divided by how often
that happens, so its expected weight is unchanged. With a budget of 1 exactly one child is taken,
and that is the paper's algorithm.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from time import monotonic
from typing import Any

from kakuritu.control import server
from kakuritu.control.run import Handler
from kakuritu.control.server import Stop
from kakuritu.inference.lattice import Lattice, size_near
from kakuritu.inference.parallel.transport import restore
from kakuritu.inference.sampling.lookahead import (
    Gains,
    LookaheadPolicy,
    Trail,
    cost_of_run,
    gain_of_look,
)
from kakuritu.inference.sampling.rare import RareOptions
from kakuritu.inference.sampling.shares import CERTAIN, MOST_PAIRS, Pick, Shares
from kakuritu.inference.sampling.top import Branch
from kakuritu.model import clock
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice, Draw, Equal
from kakuritu.state.values.copies import copy_of
from kakuritu.table import weights
from kakuritu.table.weights import Weight, add, div, mul

_MAX_LOOKED_WIDTH, _MAX_SCOUTED_WIDTH = 20_000, 4096

# A look never picks a child that has failed or returned, so on an endless tree it could go on for
# ever. These limits end such a walk, by Russian roulette or by not looking. Both are unbiased.
_NEGLIGIBLE = 1e-12  # Of the evidence found, when the caller has fixed the look-ahead.
_LEEWAY = 8  # Choices past the heaviest success, before a walk can be called negligible.
_MAX_LOOKS = 5000
_OVERTIME = 0.25  # Seconds, or that share of the time if it is more.


class _Node:
    """A stop that the walk has reached, or the one that `answer` will lead to from it."""

    __slots__ = (
        "answer",
        "budget",
        "children",
        "gains",
        "half",
        "is_due",
        "looks",
        "options",
        "pairs",
        "point",
        "question",
        "stop",
        "trail",
        "weight",
    )

    def __init__(self, stop: Any, weight: Weight, parent: _Node | None) -> None:
        self.stop: Stop = stop  # None until its run has come to one.
        self.question: Any = stop and stop.question
        self.weight = weight
        self.answer: tuple[Any] | None = None
        self.budget: Any = 1
        self.is_due = True  # False once it has been put behind the others.
        self.children: list[tuple[Weight, _Node]] | None = None  # The open ones, once looked at.
        self.options: list[int] | None = None  # Which led to those.
        self.half: int | None = parent.half if parent else None  # None unless chance led here.
        self.pairs: int = parent.pairs if parent else MOST_PAIRS
        self.looks: int = parent.looks if parent else 0
        self.point: tuple[Lattice, int, int] | None = parent.point if parent else None
        self.trail: Trail = parent.trail if parent else None
        self.gains: Gains = parent.gains if parent else {}


class Walk:
    """`report` gets each leaf's weight, its stop, and its half if it was found by chance."""

    def __init__(
        self,
        origin: ModelOrigin,
        shares: Shares,
        lookahead: int | None,
        report: Callable[[Weight, Stop, int | None], object],
        policy: LookaheadPolicy | None = None,
    ) -> None:
        self.origin, self.shares, self.report = origin, shares, report
        self.randomness = shares.randomness
        self.depth = 1 if lookahead is None else lookahead
        self.policy = (policy or LookaheadPolicy()) if lookahead is None else None
        self.todo: list[_Node] = []
        self.has_drawn = False
        self.gambled: Weight = 0  # About the variance that the roulette has added.
        self.spent = 0  # Samples: those taken by chance, and certain paths that have ended.
        self.owed: Any = 0  # The budgets of the certain nodes that are still to be visited.
        self.left: Callable[[Walk], Any] | None = None  # The samples that there now are for those.
        self.evidence: Weight = 0
        self.heaviest: tuple[Weight, int] = 0, 0  # The weight and depth of the best success.
        self.negligible = _NEGLIGIBLE
        self.rare = RareOptions()
        self.waiting: list[tuple[Branch, _Node]] = []
        self.node: _Node  # The one whose run is answered in place...
        self.length = 0  # ...and how far that run has come.

    @property
    def by_chance(self) -> bool:
        """If not, the walk was an enumeration."""
        return bool(self.shares.groups)

    def run(
        self, budget: Any, tick: Callable[[], object] | None = None, branches: Sequence[Branch] = ()
    ) -> None:
        """From the root, or from these branches."""
        if self.policy:
            self.negligible = 0.05 / budget
        branches = branches or [Branch([], 1, 1, 1, None)]
        due, deadline = self.origin.level.deadline, None
        if due is not None:  # What is found without looks is very heavy, so that comes late.
            deadline = due.time + max(_OVERTIME * (due.time - monotonic()), _OVERTIME)
        masses = [branch.share for branch in branches]
        for pick in reversed(self.shares.among(masses, sum(masses), budget, MOST_PAIRS)):
            branch = branches[pick.option]
            node = _Node(None, branch.weight, None)
            node.pairs = branch.pairs
            self.waiting.append((branch, self._take(node, pick)))
        try:
            while self.todo or self.waiting:
                if deadline is not None and monotonic() > deadline:
                    self.depth = 0  # The samples that are left end sooner without looks.
                if self.waiting and not (self.todo and self.todo[-1].is_due):
                    self._begin(*self.waiting.pop())
                elif (node := self.todo.pop()).answer is None:
                    self._visit(node)
                else:
                    self._follow(node)
                if tick is not None:
                    tick()
        finally:
            server.close(self.origin)

    def budget_left(self) -> float:
        return float(sum(node.budget for node in [*self.todo, *(n for _, n in self.waiting)]))

    def _begin(self, branch: Branch, node: _Node) -> None:
        if branch.records and self.origin.kept is not None:
            self.origin.kept.add(restore(self.origin, branch.log, branch.records))
        self.node, self.length = node, len(branch.log)
        self._end(node, server.start(self.origin, self._handler(node), branch.log.copy()))

    # Handlers

    def _stop(self, run: ModelRun, question: Choice | Draw) -> Any:
        if len(run.log) % clock.EVERY == clock.EVERY - 1:
            clock.cut_if_late(run)
        if self.policy:
            if type(question) is Choice and len(question.weights) == 1:
                run.weight = mul(run.weight, question.total)
                return question.answers[0]
            run.site = self.policy.line_here()
        return server.suspend(run, question)

    def _go_on(self, run: ModelRun, question: Choice | Draw) -> Any:
        """With one sample and no look, `_visit` would pick one child. This does so in place."""
        node = self.node
        if len(run.log) % clock.EVERY == clock.EVERY - 1:
            clock.cut_if_late(run)
        if not isinstance(question, Choice):
            if node.half is None:
                self._leave_to_chance(node)
            return self._draw(node, question)
        width = len(question.weights)
        if width > 1:
            line = run.site = self.policy.line_here() if self.policy else None
            if line is not None and not line.on and line.credit <= 0:
                self.length = length = len(run.log) + 1
                line.cost += (width - 1) * (0.5 + length / 10)  # That is `cost_of_run`.
                node.trail = line, node.trail
            elif self._wants_look(node, width, line):
                return server.suspend(run, question)
            if node.half is None:
                self._leave_to_chance(node)
        elif not width:
            run.abandon()
        option = self.randomness.pick(question)
        if question.rare and run.site:
            self.rare.note(run.site.name, question, mul(node.weight, run.weight), (option,))
        if type(question.total) is not int or question.total != 1:
            run.weight = mul(run.weight, question.total)
        return question.answers[option]

    # The walk

    def _follow(self, node: _Node) -> None:
        assert node.answer is not None
        self.node, self.length = node, node.stop.length + 1
        (answer,), node.answer = node.answer, None
        self._end(node, node.stop.resume(answer, self._handler(node)))

    def _handler(self, node: _Node) -> Handler:
        is_alone = node.half is not None or (node.budget < 2 and not self.shares.is_paired)
        return self._go_on if is_alone else self._stop

    def _leave_to_chance(self, node: _Node) -> None:
        """With no other half to compare it with, all that it finds counts as its error."""
        node.half = self.shares.halves(1)[0]
        self._release(node)

    def _release(self, node: _Node) -> None:
        self.owed -= node.budget
        self.spent, node.budget = self.spent + 1, 1

    def _end(self, node: _Node, stop: Stop | None) -> None:
        if stop is not None:
            node.stop, node.question = stop, stop.question
            node.weight = mul(node.weight, stop.weight)
            if stop.question is not None:
                self.todo.append(node)
                return
            self._succeed(node.weight, stop, node)
        elif self.policy and node.trail:
            self.policy.note_failure(node.trail[0])
        if node.half is None:
            self._release(node)
        if self.policy:
            self.policy.note_end(self.length)

    def _succeed(self, weight: Weight, stop: Stop, node: _Node) -> None:
        self.evidence = add(self.evidence, weight)
        if weight > self.heaviest[0]:
            self.heaviest = weight, stop.length
        if self.policy:
            self.policy.note_success(node.trail, node.gains)
        self.report(weight, stop, node.half)

    def _wants_look(self, node: _Node, width: int, line: Any) -> bool:
        if not (self.depth and 1 < width <= _MAX_LOOKED_WIDTH and node.looks < _MAX_LOOKS):
            return False
        return line is None or (width <= _MAX_SCOUTED_WIDTH and (line.on or line.credit > 0))

    def _visit(self, node: _Node) -> None:
        stop, question = node.stop, node.question
        if type(question) is Draw:
            self._scatter(node)
        elif node.children is not None or self._wants_look(node, len(question.weights), stop.site):
            if self._goes_on(node):
                self._pick_among_children(node)
        elif type(question.weights) is Equal and len(question.weights) > node.budget:
            self._scatter(node)
        else:
            picks = self._among(node, question.weights, question.total)
            self._note_rare(node, (pick.option for pick in picks))
            if stop.site and len(question.weights) > 1:
                untaken = max(len(question.weights) - max(len(picks), 1), 0)
                stop.site.cost += untaken * cost_of_run(stop.length + 1)
                node.trail = stop.site, node.trail
            for pick in reversed(picks):
                child = _Node(stop, mul(node.weight, question.weights[pick.option]), node)
                child.answer = (question.answers[pick.option],)
                self.todo.append(self._take(child, pick))
            if not picks:
                stop.close()
                if self.policy:
                    self.policy.note_end(stop.length)

    def _note_rare(self, node: _Node, taken: Iterable[int]) -> None:
        choice, line = node.question, node.stop.site
        if line and type(choice.weights) is not Equal and len(choice.weights) > 1:
            choice.cumulate()
            if choice.rare:
                self.rare.note(line.name, choice, node.weight, taken)

    def _scatter(self, node: _Node) -> None:
        """Share the budget among draws, from options that are too many to share it among."""
        question, is_draw = node.question, type(node.question) is Draw
        halves, count = [node.half], 1
        if node.half is None:
            budget = self._claim(node)
            halves = [*self.shares.halves(max(min(int(budget / 2), node.pairs), 1))]
            count = max(round(budget / len(halves)), 1)
            count = size_near(count) if is_draw else count
            self.spent += count * len(halves)
        weight = div(node.weight, whole) if (whole := count * len(halves)) > 1 else node.weight
        for half in halves:
            lattice = self.randomness.lattice(count) if count > 1 and is_draw else None
            for index in range(count):
                child = _Node(node.stop, weight, node)
                child.half = half
                if lattice is not None:
                    child.point = lattice, index, 0
                answer = self._draw(child, question) if is_draw else self.randomness.pick(question)
                child.answer = (answer,)
                self.todo.append(child)

    def _draw(self, node: _Node, question: Draw) -> Any:
        self.has_drawn = True
        if node.point is not None:
            lattice, index, axis = node.point
            value = lattice.draw(question.distribution, index, axis)
            if value is not None:
                node.point = lattice, index, axis + 1
                return value
        return self.randomness.draw(question.distribution)

    def _claim(self, node: _Node) -> Any:
        """The budget of a certain node, with its part of what the others have freed."""
        budget, owed = node.budget, self.owed
        self.owed -= budget
        if self.left is not None and budget >= 2 and owed >= budget:
            budget = min(max(budget * self.left(self) / owed, budget / 2), 2 * budget)
        return max(budget, 2) if budget < CERTAIN and self.shares.is_paired else budget

    def _among(self, node: _Node, masses: Sequence[Weight], total: Weight) -> list[Pick]:
        if node.half is not None:
            return [Pick(*pick, node.half) for pick in self.randomness.thin(masses, total, 1)]
        self.spent += not masses
        return self.shares.among(masses, total, self._claim(node), node.pairs)

    def _take(self, child: _Node, pick: Pick) -> _Node:
        if pick.half is None:
            child.budget = pick.share
            self.owed += pick.share
        else:
            self.spent += child.half is None
            child.half = pick.half
            if pick.share != 1:
                child.weight = div(child.weight, pick.share)
        return child

    # Looking ahead

    def _pick_among_children(self, node: _Node) -> None:
        gains = node.gains
        masses = self._look(node, node.weight, self.depth)
        children = node.children
        assert children is not None
        alive = [index for index, mass in enumerate(masses) if mass]
        masses = [masses[index] for index in alive]
        picks = self._among(node, masses, weights.total(masses))
        taken = {alive[pick.option] for pick in picks}
        if node.options:  # An option that has ended has been tried.
            skipped = {option for n, option in enumerate(node.options) if n not in taken}
            self._note_rare(
                node, (n for n in range(len(node.question.weights)) if n not in skipped)
            )
        for index, (_, child) in enumerate(children):
            if index not in taken:
                _close(child)
        for pick in reversed(picks):
            weight, child = children[alive[pick.option]]
            child = _copy(child, node.half) if len(picks) > 1 or child.children else child
            child.weight, child.half = mul(node.weight, weight), node.half
            self.todo.append(self._take(child, pick))
        if self.policy:
            spent = len(node.question.weights) - max(len(taken), 1)
            length = node.stop.length + 1
            self.policy.note_cost(node.stop.site, spent * cost_of_run(length), gains)
            if not picks:
                self.policy.note_end(length)

    def _look(self, node: _Node, weight: Weight, depth: int) -> list[Weight]:
        """The mass that each open child still has, `depth` levels down. Leaves are reported."""
        if node.children is None:
            self._expand(node, weight)
        assert node.children is not None
        masses = []
        for factor, child in node.children:
            below = child.question
            if depth > 1 and type(below) is Choice and len(below.weights) <= _MAX_LOOKED_WIDTH:
                child.half = node.half
                mass = weights.total(self._look(child, mul(weight, factor), depth - 1))
            else:
                mass = below.total
            masses.append(mul(factor, mass))
        return masses

    def _expand(self, node: _Node, weight: Weight) -> None:
        parent, choice = node.stop, node.question
        stops, node.options = [], []
        for option, (prior, answer) in enumerate(zip(choice.weights, choice.answers, strict=True)):
            if stop := parent.resume(answer, self._stop):
                stop.value = copy_of(stop.value)  # The next run may mutate it.
                stops.append((prior, stop))
                node.options += [option] * (stop.question is not None)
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
                self._succeed(mul(weight, factor), stop, node)
            else:
                node.children.append((factor, _Node(stop, 0, node)))

    def _goes_on(self, node: _Node) -> bool:
        """Keep a walk that may be endless from holding up the others."""
        if not self.evidence:
            is_pushed_on = node.stop.site is None or node.stop.site.has_failed
            is_alone = not (self.todo or self.waiting)
            if is_pushed_on and not is_alone and node.looks >= 64 and node.looks.bit_count() == 1:
                node.looks, node.is_due = node.looks + 1, False
                self.todo.insert(0, node)
                return False
            return True
        if node.stop.length <= self.heaviest[1] + _LEEWAY:
            return True
        worth = div(mul(node.weight, node.question.total), mul(self.evidence, self.negligible))
        if node.budget > (budget := max(worth, 1)):
            self.owed, node.budget = self.owed - (node.budget - budget), budget
        if worth >= 1:
            return True
        if node.half is None:
            self._leave_to_chance(node)
        mass = mul(node.weight, node.question.total)
        self.gambled = add(self.gambled, div(mul(mass, mass), worth))
        if self.randomness.chance(worth):
            node.weight = div(node.weight, worth)
            return True
        _close(node)
        return False


def _copy(node: _Node, half: int | None) -> _Node:
    """Two halves may pick the same child, and each looks ahead from it for itself."""
    new = _Node(node.stop, 0, node)
    new.half, new.options = half, node.options
    if node.children is not None:
        new.children = [(weight, _copy(child, half)) for weight, child in node.children]
    return new


def _close(node: _Node) -> None:
    node.stop.close()
    for _, child in node.children or ():
        _close(child)
