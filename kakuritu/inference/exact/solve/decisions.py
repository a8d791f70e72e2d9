"""Finds the best option of each decision, by policy iteration, one cycle after another.

A state's *value* is the mean of its outcome, with what the edges add on the way. The iteration
starts from a policy that ends for certain, and changes an option only for one that is strictly
better. So it never takes up a loop whose value merely ties.

An option may be better by very little at each step, and by much in the end, as on a cycle that is
seldom left. So floats are taken to 60 digits, and `Fraction`s stay exact.
"""

from __future__ import annotations

import decimal
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

from kakuritu.inference.exact.graph import FAILURE, START, Graph
from kakuritu.inference.exact.solve import elimination, sparse
from kakuritu.inference.exact.solve.components import Groups, Part, components, states_in
from kakuritu.inference.exact.solve.elimination import Cycle, GainError
from kakuritu.inference.exact.solve.recursion import to_decimal

_BETTER = decimal.Decimal("1e-45")  # Of its terms. A smaller gain is the rounding of 60 digits.
_ROUNDING = decimal.Decimal("1e-9")  # Of what a loop adds. A smaller gain on it is that of floats.
_LARGE = 400  # States. A smaller cycle is eliminated about as fast as SciPy solves it.
_ENDLESS = 1e-10  # A call that falls this far short of 1 has runs that never end.


@dataclass(eq=False, slots=True)
class Action:
    """One option of a decision, or all the options of a choice that chance makes."""

    state: int
    option: int
    moves: list[tuple[int, Any]]  # Each target, with its probability.
    reward: Any  # The mean of what it adds to the outcome...
    turnover: Any  # ...and of the size of that.

    def worth(self, values: Mapping[int, Any]) -> Any:
        return sum([p * values[target] for target, p in self.moves], self.reward)

    def size(self, values: Mapping[int, Any]) -> Any:
        """Sum the sizes of the terms of its worth. Rounding is in proportion to that."""
        return sum([p * abs(values[target]) for target, p in self.moves], self.turnover)


class Process:
    """A Markov decision process, cut down to the actions after which some policy surely ends.

    `ends` has the number of each outcome. With a `sign` of -1, all numbers are negated. Use it
    within `decimal.localcontext(DIGITS)`.
    """

    def __init__(
        self, graph: Graph, decisions: Collection[int], ends: Mapping[int, Any], sign: int
    ) -> None:
        added = {edge: amounts.get((), 0) for edge, amounts in graph.increments.items()}
        chances = (
            w for n, w in zip(graph.sources, graph.weights, strict=True) if n not in decisions
        )
        kinds = set(map(type, (*chances, *added.values(), *ends.values())))
        self.is_exact = Fraction in kinds and kinds <= {Fraction, int}
        number: Callable[[Any], Any] = cache(Fraction if self.is_exact else to_decimal)
        self.ends = {state: sign * number(value) for state, value in ends.items()}
        self.actions: dict[int, list[Action]] = {}
        leaving = Groups.by(graph.sources, len(graph))
        for state in range(len(graph)):
            if graph.owners[state] != START or not (edges := leaving.of(state)):
                continue
            groups = [[edge] for edge in edges] if state in decisions else [edges]
            self.actions[state] = [_action(graph, each, added, number, sign) for each in groups]
            self.actions[state].sort(key=lambda action: action.option)
        self.picks = self._keep_ending()  # A policy that ends for certain.
        self.values: dict[int, Any] = dict(self.ends)
        pairs = [(a.state, n) for each in self.actions.values() for a in each for n, _ in a.moves]
        found = components(len(graph), *zip(*pairs, strict=True)) if pairs else []
        self._parts: list[Part] = [x for x in found[::-1] if states_in([x])[0] in self.actions]

    def _keep_ending(self) -> dict[int, Action]:
        """Drop each action that risks a state from which no policy ends, and those states."""
        actions, arriving = self.actions, _arriving(a for x in self.actions.values() for a in x)
        while True:
            picks = toward(self.ends, (action for each in actions.values() for action in each))
            lost = [FAILURE, *(state for state in actions if state not in picks)]
            for state in lost:
                actions.pop(state, None)
                for action in arriving.pop(state, ()):
                    if action in (rest := actions.get(action.state, [])):
                        rest.remove(action)
                        lost += [] if rest else [action.state]
            if lost == [FAILURE] and all(picks[state] in actions[state] for state in actions):
                return picks

    def optimize(self, tick: Callable[[], object] = tuple) -> None:
        """Make `picks` the best policy that ends for certain, and `values` its values.

        It raises GainError if a policy can gain as much as it likes, by staying in a loop.
        """
        for part in self._parts:
            if isinstance(part, int):
                best = max(self.actions[part], key=lambda action: action.worth(self.values))
                self.picks[part], self.values[part] = best, best.worth(self.values)
                continue
            tried = set[tuple[Action, ...]]()  # Rounding might lead back to one.
            while (policy := tuple(map(self.picks.__getitem__, part))) not in tried:
                tried.add(policy)
                self._evaluate(part, self.picks, self.values)
                self.picks |= self._improvements(part)
                tick()

    def value_of(self, picks: Mapping[int, Action]) -> Any:
        """Give the value of the start under another policy, which must end from every state."""
        values = dict(self.ends)
        for part in self._parts:
            self._evaluate(states_in([part]), picks, values)
        return values[START]

    def _evaluate(
        self, states: list[int], picks: Mapping[int, Action], values: dict[int, Any]
    ) -> None:
        """Solve `value = reward + sum(p * value of the target)` for these states."""
        numbers = {state: number for number, state in enumerate(states)}
        cycle = Cycle([], [], [], [0] * len(states), [picks[state].reward for state in states])
        for source, state in enumerate(states):
            for target, p in picks[state].moves:
                if target not in numbers:
                    cycle.exits[source] += p
                    cycle.arrivals[source] += p * values[target]
                elif target != state:
                    cycle.sources.append(source)
                    cycle.targets.append(numbers[target])
                    cycle.weights.append(p)
        is_large = len(states) >= _LARGE and not self.is_exact
        found = (is_large and sparse.values(cycle)) or elimination.values(cycle)
        values.update(zip(states, found, strict=True))

    def _improvements(self, states: list[int]) -> dict[int, Action]:
        """Find the actions that are better than those picked, and with which the policy ends."""
        better, gains, values = {}, {}, self.values
        for state in states:
            if len(actions := self.actions[state]) > 1:
                best, picked = max(actions, key=lambda x: x.worth(values)), self.picks[state]
                gain = best.worth(values) - picked.worth(values)
                if gain > self.noise(best, picked):
                    better[state], gains[state] = best, gain
        while better and (
            trapped := never_leaving({n: better.get(n) or self.picks[n] for n in states})
        ):
            # Only a loop that gains can be better than leaving it, unless that is due to rounding.
            edges = (action for state in trapped for action in self.actions[state])
            added = max(action.turnover for action in edges)
            changed = [state for state in trapped if state in better]
            slight = [n for n in changed if not added or gains[n] <= _ROUNDING * to_decimal(added)]
            if self.is_exact or not slight:
                raise GainError(changed[0])
            for state in slight:
                del better[state]
        return better

    def noise(self, one: Action, other: Action) -> Any:
        """Give the least by which the worths of two actions must differ, if they truly do."""
        return 0 if self.is_exact else _BETTER * (one.size(self.values) + other.size(self.values))


def _action(
    graph: Graph, edges: list[int], added: Mapping[int, Any], number: Any, sign: int
) -> Action:
    """Make the action that takes one of these edges, by chance."""
    state, weights = graph.sources[edges[0]], [number(graph.weights[edge]) for edge in edges]
    whole, reward, turnover = sum(weights), number(0), number(0)
    moves: dict[int, Any] = defaultdict(int)
    for edge, weight in zip(edges, weights, strict=True):
        moves[graph.targets[edge]] += weight / whole
        if edge in added:
            share = sign * number(added[edge]) * weight / whole
            reward, turnover = reward + share, turnover + abs(share)
    if state in graph.callees and graph.lost.get(state, 0) > _ENDLESS:
        moves[FAILURE] = 0
    return Action(state, graph.options[edges[0]], list(moves.items()), reward, turnover)


def _arriving(actions: Iterable[Action]) -> dict[int, list[Action]]:
    found = defaultdict(list)
    for action in actions:
        for target, _ in action.moves:
            found[target].append(action)
    return found


def toward(goals: Iterable[int], actions: Iterable[Action]) -> dict[int, Action]:
    """Pick, for each state that can reach a goal by these actions, one that may lead nearer."""
    arriving, picks, todo = _arriving(actions), dict[int, Action](), list(goals)
    for state in todo:
        for action in arriving.get(state, ()):
            if action.state not in picks:
                picks[action.state] = action
                todo.append(action.state)
    return picks


def never_leaving(picks: Mapping[int, Action]) -> list[int]:
    """List the states from which these actions never lead to a state that has none."""
    outside = {target for action in picks.values() for target, _ in action.moves} - picks.keys()
    leaving = toward(outside, picks.values())
    return [state for state in picks if state not in leaving]
