"""Finds how much the edges have added to the counters, by the time that a run ends.

Each state has a *spread*: the values that the counters may have there, with their shares of its
weight. Along an edge it is shifted, and at a state the spreads that arrive are added up. That is a
convolution, and needs no run of the model. Several counters are packed into one number.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from kakuritu.inference.exact.graph import START, UNEXPLORED
from kakuritu.inference.exact.solve.calls import Solution
from kakuritu.inference.exact.solve.components import leading_to
from kakuritu.inference.exact.solve.elimination import Cycle
from kakuritu.inference.exact.solve.sweep import Move, UnsolvedError, sweep
from kakuritu.inference.exact.solve.visits import cut_out, solve_cycle
from kakuritu.table import weights
from kakuritu.table.weights import Weight, add, div, mul

MAX_VALUES = 10**7
_PRECISE = np.longdouble  # On most machines it reaches 1e-4900, as a total of 6,000 dice needs.
_ADD, _MUL = np.frompyfunc(add, 2, 1), np.frompyfunc(mul, 2, 1)
_MANY, _MOST_IN_TIME = 1000, 100_000  # Values of one spread, in a search with limits.
_FEW = 100  # Values of a cycle. They are listed even if importing SciPy has taken all the time.
_MOST_ROUNDS = 200_000  # Of a cycle, on average. Its table would have tens of times as many values.


class EndlessError(Exception):
    """The counters keep taking new values on the cycle through this state."""

    def __init__(self, state: int, counter: Hashable) -> None:
        self.state, self.counter = state, counter


class TooManyError(Exception):
    """The counters take more values than a table can hold."""


class Spread(NamedTuple):
    values: Any
    shares: Any


class Until(NamedTuple):
    """When to stop listing the values of counters that have no bound."""

    weight: Weight  # That may be left in all.
    time: float = math.inf  # By the monotonic clock.


Values = dict[int, list[tuple[dict[Hashable, int], Weight]]]


def convolve(found: Solution, until: Until | None) -> tuple[Values, Weight]:
    """Give, by outcome, the counters' values with their weights. Also the weight that is left out.

    With no way to stop, a cycle that counts raises EndlessError.
    """
    is_exact = not any(isinstance(weight, float) for weight in found.graph.weights)
    try:
        with np.errstate(all="raise"):
            return _Convolution(found, until, is_exact).outcomes()
    except FloatingPointError:
        return _Convolution(found, until, True).outcomes()


class _Convolution:
    """Its shares are long floats, or else `has_objects`: weights of any kind, which are slower."""

    def __init__(self, found: Solution, until: Until | None, has_objects: bool) -> None:
        self.found, self.graph = found, found.graph
        self.until, self.has_objects = until, has_objects
        increments = self.graph.increments
        self.counters = list({name: None for each in increments.values() for name in each})
        largest = max(abs(amount) for each in increments.values() for amount in each.values())
        self.bits = largest.bit_length() + 32  # Of one counter.
        self.kind = np.int64 if self.bits * len(self.counters) < 64 else object
        self.shifts = {
            edge: sum(n << self.bits * self.counters.index(name) for name, n in each.items())
            for edge, each in increments.items()
        }
        self.arrived: dict[int, list[Spread]] = defaultdict(list)
        self.left: Weight = 0
        self.cycles = 0

    def outcomes(self) -> tuple[Values, Weight]:
        graph, reach, leaving = self.graph, self.found.weights, self.found.leaving
        self.arrived[START].append(Spread(np.zeros(1, self.kind), self._array([1])))
        parts, _ = leading_to(graph, self.found.parts, leaving, set(graph.outcomes.values()))
        self.cycles = sum(not isinstance(part, int) for part in parts)
        for part in parts:
            if not isinstance(part, int):
                self._go_round(part)
            elif edges := leaving.of(part):
                self._send(self._take(part), edges, reach[part])
        ends = {state: self._take(state) for state in graph.outcomes.values()}
        return {
            state: [
                (self._unpack(value), mul(reach[state], self._weight(share)))
                for value, share in zip(values.tolist(), shares, strict=True)
                if share
            ]
            for state, (values, shares) in ends.items()
        }, self.left

    def _unpack(self, packed: int) -> dict[Hashable, int]:
        found, half = {}, 1 << self.bits - 1
        for name in self.counters:
            packed, rest = divmod(packed + half, 2 * half)
            found[name] = rest - half
        return found

    def _array(self, shares: Any) -> Any:
        return np.array(shares, object if self.has_objects else _PRECISE)

    def _weight(self, share: Any) -> Weight:
        if self.has_objects or share > weights.TINY:
            return share if self.has_objects else float(share)
        mantissa, exponent = np.frexp(share)
        return weights.ldexp(float(mantissa), int(exponent))

    def _scaled(self, shares: Any, weight: Weight, whole: Weight) -> Any:
        if self.has_objects:
            is_whole = type(weight) is type(whole) is int
            ratio = weights.to_fraction(weight) / whole if is_whole else div(weight, whole)
            return _MUL(shares, np.array(ratio, object))
        (one, above), (other, below) = weights.split(weight), weights.split(whole)
        return shares * np.ldexp(_PRECISE(one) / other, above - below)

    def _take(self, state: int) -> Spread:
        """Add up the spreads that have arrived at a state."""
        parts = [each for each in self.arrived.pop(state, ()) if len(each.values)]
        parts = parts or [Spread(np.zeros(0, self.kind), self._array([]))]
        if len(parts) == 1:
            return parts[0]
        values, shares = map(np.concatenate, zip(*parts, strict=True))
        is_timed = self.until and self.until.time < math.inf and not self.cycles
        if len(values) > (_MOST_IN_TIME if is_timed else MAX_VALUES):
            raise UnsolvedError if self.until else TooManyError
        order = values.argsort(kind="stable")
        values = values[order]
        firsts = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1])))
        shares = (_ADD if self.has_objects else np.add).reduceat(shares[order], firsts)
        return self._trimmed(Spread(values[firsts], shares), self.found.weights[state])

    def _trimmed(self, spread: Spread, weight: Weight) -> Spread:
        """Leave out the lightest of many values, as far as the tolerance allows."""
        if len(spread.values) < _MANY or not (spare := self._spare()) or not weight:
            return spread
        with np.errstate(under="ignore"):
            shares = spread.shares.astype(float)
        order = shares.argsort()
        sums = shares[order].cumsum()
        if count := sums.searchsorted(float(min(div(spare, weight), 1)) / len(self.graph)):
            self.left = add(self.left, mul(weight, max(float(sums[count - 1]), weights.TINY)))
        kept = np.sort(order[count:])
        return Spread(spread.values[kept], spread.shares[kept])

    def _spare(self) -> Weight:
        """Give the weight that may still be left out."""
        return max(add(self.until.weight, -self.left), 0) if self.until else 0

    def _send(self, spread: Spread, edges: list[int], weight: Weight, shift: int = 0) -> None:
        """Send a spread, whose shares are of this weight, along these edges."""
        graph, reach = self.graph, self.found.weights
        for edge in edges:
            if (target := graph.targets[edge]) > UNEXPLORED and reach[target]:
                values = spread.values + (self.shifts.get(edge, 0) + shift)
                shares = self._scaled(
                    spread.shares, mul(weight, graph.weights[edge]), reach[target]
                )
                self.arrived[target].append(Spread(values, shares))

    def _go_round(self, states: list[int]) -> None:
        """Send on what arrives at a cycle. A counter may only depend on the state, or may grow."""
        graph, found = self.graph, self.found
        cycle, ways_out = cut_out(graph, states, found.leaving, found.weights, found.untaken)
        inner = set(states)
        edges = [
            n for state in states for n in found.leaving.of(state) if graph.targets[n] in inner
        ]
        levels = self._levels(states[0], inner)
        gains = (levels[graph.targets[n]] - levels[graph.sources[n]] for n in edges)
        if list(gains) != [self.shifts.get(edge, 0) for edge in edges]:
            self._list_values(states, edges, cycle, ways_out)
            return
        for number, entry in enumerate(states):
            if entry in self.arrived:
                spread, arrivals = self._take(entry), [0] * len(states)
                arrivals[number] = found.weights[entry]  # type: ignore[call-overload]
                visits = solve_cycle(cycle._replace(arrivals=arrivals), states)  # type: ignore[arg-type]
                for state, weight, out in zip(states, visits, ways_out, strict=True):
                    self._send(spread, out, weight, levels[state] - levels[entry])

    def _levels(self, first: int, inner: set[int]) -> dict[int, int]:
        """Give what the counters gain on some way from the first state to each of the others."""
        levels, todo = {first: 0}, [first]
        for state in todo:
            for edge in self.found.leaving.of(state):
                if (target := self.graph.targets[edge]) in inner and target not in levels:
                    levels[target] = levels[state] + self.shifts.get(edge, 0)
                    todo.append(target)
        return levels

    def _arrivals(
        self, numbers: dict[int, int], unit: Weight
    ) -> dict[int, list[tuple[int, float]]]:
        """List, for each value, the states of a cycle at which it arrives, with its weight."""
        arrivals = defaultdict(list)
        for state in self.arrived.keys() & numbers:
            values, shares = self._take(state)
            with np.errstate(under="ignore"):
                shares = self._scaled(shares, self.found.weights[state], unit).astype(float)
            for value, share in zip(values.tolist(), shares.tolist(), strict=True):
                arrivals[value].append((numbers[state], share))
        return arrivals

    def _list_values(
        self, states: list[int], edges: list[int], cycle: Cycle, ways_out: list[list[int]]
    ) -> None:
        """Go through the values of counters that only grow, or only fall, until little is left."""
        graph, reach = self.graph, self.found.weights
        amounts = [
            (name, n) for edge in edges for name, n in graph.increments.get(edge, {}).items() if n
        ]
        if (until := self.until) is None:
            raise EndlessError(states[0], amounts[0][0])
        signs = {name: 1 if n > 0 else -1 for name, n in amounts}
        is_plain = all(type(graph.weights[edge]) in (float, int) for edge in edges)
        if self.has_objects or not is_plain or any(n * signs[name] < 0 for name, n in amounts):
            raise UnsolvedError
        numbers = {state: number for number, state in enumerate(states)}
        unit = weights.total([reach[state] for state in states])
        arrivals = self._arrivals(numbers, unit)
        ends = ((numbers[graph.sources[n]], numbers[graph.targets[n]]) for n in edges)
        moves = [
            Move(self.shifts.get(n, 0), *end, graph.weights[n])
            for n, end in zip(edges, ends, strict=True)
        ]
        rounds = sum(div(mul(reach[states[x.source]], x.weight), unit) for x in moves if x.amount)
        arriving = sum(share for each in arrivals.values() for _, share in each)
        is_timed = until.time < math.inf
        if rounds > _MOST_ROUNDS * arriving > 0 and not is_timed:
            raise TooManyError
        watched = [number for number, out in enumerate(ways_out) if out]
        least = max(float(div(self._spare(), mul(unit, self.cycles))), weights.TINY)

        def must_stop(count: int) -> bool:
            if (is_full := count * (len(watched) + 4) > MAX_VALUES) and not is_timed:
                raise TooManyError
            return is_full or (count >= _FEW and monotonic() > until.time)

        def rank(packed: int) -> int:
            return sum(n * signs.get(name, 0) for name, n in self._unpack(packed).items())

        with np.errstate(under="ignore"):
            listed, visits, left = sweep(
                moves, cycle.exits, arrivals, watched, rank, least, must_stop
            )
        self.left = add(self.left, mul(left, unit))
        for number, column in zip(watched, visits.T, strict=True):
            spread = Spread(
                np.array(listed, self.kind)[column > 0], self._array(column[column > 0])
            )
            self._send(spread, ways_out[number], unit)
