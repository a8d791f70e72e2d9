"""Solves a graph with its calls: the innermost first, and then how often each is made.

Once a call is solved, its callers are ordinary states, whose options have the weights of its
results. What those fall short of 1 is lost at each caller. That is summed where it can be, so a
loop over a helper that seldom fails loses no digits.

Weight can be left open, or trapped for ever, anywhere inside a call. That counts once for each time
that the call is made, which a second pass finds, from the outermost call inward.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from kakuritu.inference.exact.graph import START, UNEXPLORED, Graph
from kakuritu.inference.exact.solve import recursion
from kakuritu.inference.exact.solve.components import Groups, Part, components, states_in
from kakuritu.inference.exact.solve.elimination import Cycle
from kakuritu.inference.exact.solve.visits import GAIN, Visits, solve_cycle, spread
from kakuritu.table.weights import Weight, add, div, mul, total

_NO_SHORTFALL = (
    1e-10  # Newton's method may leave a recursion on the edge of growth this short of 1.
)
_NOISE, _LEAST_SHORT = 1e-14, 1e-30  # In what is subtracted in floats, and in 60 digits.


class Solution(NamedTuple):
    weights: list[Weight]  # By state: its visits, for each time that its call is made.
    calls: dict[int, Weight]  # By entry: how often the call is made, as far as that matters.
    cycles: list[int]  # The states that a run can pass again and again.
    endless: dict[int, Weight]  # The weight of runs that never end, by a state that they pass.
    unexplored: Weight  # That of the options with no edge, and of those that tables have left out.
    open: Weight  # About how much of that a further search could still bring to an end.
    # For further passes over the model's own states. Each caller's edges have their whole weights.
    graph: Graph
    parts: list[Part]
    leaving: Groups
    untaken: Mapping[int, Weight]


def solve(graph: Graph, untaken: Mapping[int, Weight] | None = None) -> Solution:
    """Solve the graph. `untaken` has the weight of the options with no edge, but for callers'.

    It raises GainError for a loop or a recursion that gains weight each time round.
    """
    return _Solver(graph, untaken or {}).solution()


class _Solver:
    def __init__(self, graph: Graph, untaken: Mapping[int, Weight]) -> None:
        self.graph = graph = copy.copy(graph)  # Its callers get the weights of their results.
        graph.weights, graph.lost = graph.weights.copy(), graph.lost.copy()
        self.untaken, self.own_lost = dict(untaken), graph.lost.copy()
        for edge, prior in graph.priors.items():
            state, loss = graph.sources[edge], add(prior, -graph.weights[edge])
            self.own_lost[state] = add(self.own_lost.get(state, 0), loss)
        self.leaving = Groups.by(graph.sources, len(graph))
        self.found = Visits([0] * len(graph), [], {})
        # By entry. What its results fall short of 1, and how much of that is not due to recursion.
        self.short: dict[int, Weight] = {}
        self.leaks: dict[int, Weight] = {}
        self.lossy: set[int] = (
            set()
        )  # It or a callee loses weight, and does not just leave it open.
        self.made: dict[int, dict[int, Weight]] = {}  # How often it makes each other call.

    def solution(self) -> Solution:
        graph, found = self.graph, self.found
        groups = _call_groups(graph)
        for group in reversed(groups):
            self._solve_group(group)
        endless: dict[int, Weight] = {}
        has_endless = any(self._is_closed(each) and self.short[each.entries[0]] for each in groups)
        is_whole = not (has_endless or found.trapped or self.untaken or found.weights[UNEXPLORED])
        calls = self._count_calls([] if is_whole else groups, endless, is_capped=False)
        reach, owners = found.weights, graph.owners
        endless |= {state: mul(calls[owners[state]], w) for state, w in found.trapped.items()}

        def weigh(weights: Mapping[int, Weight], calls: dict[int, Weight]) -> Weight:
            shares = (mul(calls[owners[n]], mul(reach[n], w)) for n, w in weights.items())
            return total([share for share in shares if share])

        left_out = {
            graph.sources[edge]: graph.weights[edge]
            for edge in (range(len(graph.weights)) if reach[UNEXPLORED] else ())
            if graph.targets[edge] == UNEXPLORED
        }
        unexplored = add(weigh(self.untaken, calls), weigh(left_out, calls))
        cycles = [state for cycle in found.cycles for state in cycle]
        if cycles or any(group.tangles for group in groups):
            cycles += [state for state, owner in enumerate(owners) if owner != START]
        if self.untaken:
            calls = self._count_calls(groups, {}, is_capped=True)
        numbers = reach, calls, cycles, endless, unexplored, weigh(self.untaken, calls)
        own = next(group.parts for group in groups if START in group.entries)
        return Solution(*numbers, graph, own, self.leaving, self.untaken)

    # From the innermost calls outward

    def _solve_group(self, calls: _Group) -> None:
        entries, parts, tangles = calls
        graph, reach, group = self.graph, self.found.weights, set(entries)
        states = states_in(parts) if graph.callees else []
        callers = [state for state in states if state in graph.callees]
        self._substitute([caller for caller in callers if graph.callees[caller] not in group])
        results: dict[int, Weight] = {}
        if tangles:
            results, short = recursion.solve(graph, entries, tangles, self.leaving, self.untaken)
            is_closed = not any(map(self._has_leak, states))
            is_whole = is_closed and max(short.values()) < _NO_SHORTFALL
            self.short |= dict.fromkeys(entries, 0) if is_whole else short
            for result, weight in results.items():
                reach[result] = weight
            self._substitute([caller for caller in callers if graph.callees[caller] in group])
        for state in results:
            reach[state] = 0
        for entry in entries:
            reach[entry], self.leaks[entry], self.made[entry] = 1, 0, {}
        spread(graph, parts, self.leaving, self.untaken, self.found)
        for result, weight in results.items():
            reach[result] = weight
        for caller in callers:
            made, callee = self.made[graph.owners[caller]], graph.callees[caller]
            made[callee] = add(made.get(callee, 0), reach[caller])
        if START not in group:
            self._sum_leaks(states, group, bool(tangles))

    def _substitute(self, callers: list[int]) -> None:
        """Give the options of these callers the weights of their results."""
        graph, reach = self.graph, self.found.weights
        for caller in callers:
            lost: Weight = 0
            for edge in self.leaving.of(caller):
                result, evidence = reach[graph.options[edge]], graph.weights[edge]
                graph.weights[edge] = mul(result, evidence)
                lost = lost if evidence == 1 else add(lost, mul(result, add(1, -evidence)))
            self.own_lost[caller] = lost
            graph.lost[caller] = add(lost, self.short[graph.callees[caller]])
            if graph.waiting[caller]:
                self.untaken[caller] = total([reach[each] for each in graph.waiting[caller]])

    def _ended(self, state: int) -> list[Weight]:
        """List the weights of a state's options that fail, or that a table has left out."""
        graph = self.graph
        return [graph.weights[n] for n in self.leaving.of(state) if graph.targets[n] <= UNEXPLORED]

    def _has_leak(self, state: int) -> bool:
        graph = self.graph
        if state in graph.callees and graph.callees[state] not in self.short:
            has_evidence = any(graph.weights[edge] != 1 for edge in self.leaving.of(state))
            return bool(has_evidence or graph.waiting[state] or self._ended(state))
        lost = graph.lost.get(state) or self.own_lost.get(state)
        return bool(lost or self.untaken.get(state) or self._ended(state))

    def _sum_leaks(self, states: list[int], group: set[int], is_recursive: bool) -> None:
        """Find how much weight these calls do not bring to a result."""
        graph, reach, has_gains = self.graph, self.found.weights, False
        for state in states:
            callee = graph.callees.get(state)
            lost = add(self.own_lost.get(state, 0), total(self._ended(state)))
            if lost or callee in self.lossy:
                self.lossy |= group
            lost = add(lost, 0 if callee is None or callee in group else self.short[callee])
            has_gains |= min(lost, self.own_lost.get(state, 0)) < -GAIN
            leak = mul(reach[state], add(lost, self.untaken.get(state, 0)))
            leak = add(leak, self.found.trapped.get(state, 0))
            if leak:
                self.leaks[graph.owners[state]] = add(self.leaks[graph.owners[state]], leak)
        for entry in group:
            if has_gains and not is_recursive:  # The sum would cancel.
                short = add(1, -total([reach[result] for result in graph.results[entry]]))
                self.short[entry] = 0 if isinstance(short, float) and abs(short) < _NOISE else short
            elif not has_gains:
                self.short[entry] = max(self.short.get(entry, 0), self.leaks[entry])

    # From the outermost call inward

    def _count_calls(
        self, groups: list[_Group], endless: dict[int, Weight], is_capped: bool
    ) -> dict[int, Weight]:
        """Find how often each call is made, and add the recursions that never end to `endless`."""
        calls: dict[int, Weight] = defaultdict(int, {START: 1})
        for group in groups:
            entries = group.entries
            if self._is_closed(group):
                if weight := total([mul(calls[each], self.short[each]) for each in entries]):
                    endless[entries[0]] = weight
                continue
            if group.tangles:
                calls |= self._count_recursive(entries, calls, is_capped)
            for entry in entries:
                for callee in self.made[entry].keys() - entries:
                    calls[callee] = add(calls[callee], mul(calls[entry], self.made[entry][callee]))
        return calls

    def _is_closed(self, group: _Group) -> bool:
        """Say whether nothing leaks from a recursion. What it falls short of 1 then never ends."""
        return bool(group.tangles) and not any(self.leaks[entry] for entry in group.entries)

    def _count_recursive(
        self, entries: list[int], calls: dict[int, Weight], is_capped: bool
    ) -> dict[int, Weight]:
        """Follow the weight that falls short, from call to call, to where it leaks.

        That makes a chain whose weights sum to 1, which needs no subtraction. So it stays exact
        where a recursion mostly grows for ever, and leaks very little on the way.
        """
        short, leaks = ([each[entry] for entry in entries] for each in (self.short, self.leaks))
        is_chain = min(short) > _LEAST_SHORT and min(leaks) >= 0
        units: list[Weight] = short if is_chain else [1] * len(entries)
        numbers = {entry: number for number, entry in enumerate(entries)}
        loops = [] if is_chain else [self.made[entry].get(entry, 0) for entry in entries]
        arrivals = [mul(calls[entry], unit) for entry, unit in zip(entries, units, strict=True)]
        cycle = Cycle([], [], [], list(map(div, leaks, units)), arrivals, loops)
        for source, entry in enumerate(entries):
            for callee, weight in self.made[entry].items():
                if (target := numbers.get(callee, source)) != source:
                    cycle.sources.append(source)
                    cycle.targets.append(target)
                    cycle.weights.append(div(mul(weight, units[target]), units[source]))
        found = map(div, solve_cycle(cycle, entries), units)
        # A run that never ends meets an open option sooner or later, however light those are. The
        # runs that would end do so about 1 / short times, as on the edge of growth.
        cap: Weight = 1
        if is_capped and is_chain and entries[0] not in self.lossy:
            cap = min(cap, div(mul(4, max(leaks)), mul(max(short), max(short))))
        return {entry: mul(count, cap) for entry, count in zip(entries, found, strict=True)}


class _Group(NamedTuple):
    """One call, or calls that lead to each other."""

    entries: list[int]
    parts: list[Part]  # Their states, each after those that lead to it.
    tangles: list[Part]  # If they recur: the same, but also after the results that they depend on.


def _call_groups(graph: Graph) -> list[_Group]:
    """Group the calls, and list each group before those that it calls."""
    parts = components(len(graph), graph.sources, graph.targets)
    if not graph.callees:
        return [_Group([START], parts, [])]
    entries = [START, *graph.results]
    numbers = {entry: number for number, entry in enumerate(entries)}
    calls = [(numbers[graph.owners[n]], numbers[callee]) for n, callee in graph.callees.items()]
    found = components(len(entries), *zip(*calls, strict=True))
    groups = [_Group([entries[n] for n in states_in([each])], [], []) for each in found]
    by_entry = {entry: group for group in groups for entry in group.entries}
    recursive = {entries[n] for each in found if not isinstance(each, int) for n in each}
    for part in parts:
        by_entry[graph.owners[_first(part)]].parts.append(part)
    for part in _tangles(graph) if recursive else ():
        if (entry := graph.owners[_first(part)]) in recursive:
            by_entry[entry].tangles.append(part)
    return groups


def _tangles(graph: Graph) -> list[Part]:
    edges = [edge for edge, source in enumerate(graph.sources) if source in graph.callees]
    sources = [*graph.sources, *map(graph.options.__getitem__, edges)]
    return components(len(graph), sources, [*graph.targets, *map(graph.targets.__getitem__, edges)])


def _first(part: Part) -> int:
    return part if isinstance(part, int) else part[0]
