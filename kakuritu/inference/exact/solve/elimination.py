"""Solves a cycle by eliminating one state after another, as Grassmann, Taksar and Heyman do.

A state is left with the sum of its edges to other states and of its exits. That is 1 less its loop,
but needs no subtraction. So a cycle that is seldom left loses no digits. Where a state gains
weight, its exits are below 0 and would cancel, so the loop is subtracted after all.
"""

from __future__ import annotations

import heapq
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from kakuritu.table.weights import Weight, add, div, mul, ratio, total

_CANCELLED = 1e-12  # With gains, a loop whose weight is this near to 1 counts as 1.
_MAX_DENSE = 6000  # States. Their matrix takes 290 MB.
_LEAST_DENSE = 1e-250  # Of the heaviest arrival. Fewer visits may have met an underflow.

Rows = dict[int, dict[int, Weight]]


class Cycle(NamedTuple):
    """States that all lead to each other, numbered from 0. No edge leads from one to itself."""

    sources: list[int]
    targets: list[int]
    weights: list[Weight]
    exits: list[Weight]  # By state: the weight that leaves the cycle or is lost. A gain is below 0.
    arrivals: list[Weight]  # By state: the weight that enters the cycle there.
    loops: list[Weight] | None = None  # By state, if any gains: that of its edges to itself.


class GainError(Exception):
    """The cycle through this state gains weight each time round, so it has no solution."""

    def __init__(self, state: int) -> None:
        self.state = state


class _Step(NamedTuple):
    """A state as it was when it was eliminated."""

    state: int
    leaving: Weight  # 1 less its loop.
    sources: list[tuple[int, Weight]]  # Of the edges that came to it.
    shares: list[tuple[int, Weight]]  # Of what left it, by target.


def solve(cycle: Cycle) -> list[Weight]:
    """Give the visits of each state."""
    visits, done = cycle.arrivals.copy(), list[_Step]()
    for step in _eliminate(cycle, ratio, None if cycle.loops else visits):
        done.append(step)
        for target, share in step.shares if visits[step.state] else ():
            visits[target] = add(visits[target], mul(visits[step.state], share))
    for state, leaving, sources, _ in reversed(done):
        arriving = [visits[state], *(mul(visits[source], weight) for source, weight in sources)]
        visits[state] = ratio(total([weight for weight in arriving if weight]), leaving)
    return visits


def values(cycle: Cycle) -> list[Any]:
    """Give, for each state, the mean sum of the `arrivals` of the states that a run from it passes.

    The numbers are Fractions or Decimals, and those may be below 0.
    """
    found, done = list[Any](cycle.arrivals), list(_eliminate(cycle, operator.truediv, None))
    for state, leaving, sources, _ in done:
        found[state] /= leaving
        for source, weight in sources:
            found[source] += weight * found[state]
    for state, _, _, shares in reversed(done):
        found[state] += sum([share * found[target] for target, share in shares])
    return found


def _eliminate(
    cycle: Cycle, divide: Callable[[Any, Any], Any], visits: list[Weight] | None
) -> Iterator[_Step]:
    """Eliminate each state, the one with the fewest neighbours first.

    If it is given the `visits` so far, it may stop early, and fill in those of the states left.
    """
    exits, loops = cycle.exits.copy(), list(cycle.loops or ())
    rows: Rows = {state: {} for state in range(len(exits))}
    columns: list[set[int]] = [set() for _ in exits]
    for source, target, weight in zip(cycle.sources, cycle.targets, cycle.weights, strict=True):
        rows[source][target] = add(rows[source].get(target, 0), weight)
        columns[target].add(source)
    heap = sorted((len(rows[state]) * len(columns[state]), state) for state in rows)
    while heap:
        cost, state = heapq.heappop(heap)
        if state not in rows or cost != len(rows[state]) * len(columns[state]):
            continue
        if visits and cost > 100 + len(rows) ** 2 / 2000 and len(rows) <= _MAX_DENSE:
            if _solve_dense(rows, exits, visits):
                break
            visits = None
        row = rows.pop(state)
        leaving = add(1, -loops[state]) if loops else add(total(row.values()), exits[state])
        if not leaving > (_CANCELLED if loops and isinstance(leaving, float) else 0):
            raise GainError(state)
        sources = [(source, rows[source].pop(state)) for source in sorted(columns[state])]
        shares = [(target, divide(weight, leaving)) for target, weight in row.items()]
        exit_share = exits[state] and divide(exits[state], leaving)
        for target in row:
            columns[target].discard(state)
        for source, weight in sources:
            edges = rows[source]
            if exit_share:
                exits[source] = add(exits[source], mul(weight, exit_share))
            for target, share in shares:
                if target != source:
                    edges[target] = add(edges.get(target, 0), mul(weight, share))
                    columns[target].add(source)
                elif loops:
                    loops[source] = add(loops[source], mul(weight, share))
        for other in *row, *columns[state]:
            heapq.heappush(heap, (len(rows[other]) * len(columns[other]), other))
        yield _Step(state, leaving, sources, shares)


def are_floats(*lists: list[Weight]) -> bool:
    """Say whether NumPy can take these weights: floats, with perhaps some ints among them."""
    kinds = {kind for weights in lists for kind in map(type, weights)}
    return float in kinds and kinds <= {float, int}


def _solve_dense(rows: Rows, exits: list[Weight], visits: list[Weight]) -> bool:
    """Finish with NumPy, once most states touch each other. False unless floats will do."""
    states = list(rows)
    size, numbers = len(states), {state: number for number, state in enumerate(states)}
    unit = max(visits[state] for state in states)
    arrivals = [visits[state] and div(visits[state], unit) for state in states]
    ways_out = [exits[state] for state in states]
    if not are_floats([w for row in rows.values() for w in row.values()], ways_out, arrivals):
        return False
    # One more column is for leaving, and one more row for arriving.
    matrix = np.zeros((size + 1, size + 1))
    for state, row in rows.items():
        matrix[numbers[state], [numbers[target] for target in row]] = list(row.values())
    matrix[:size, size], matrix[size, :size] = ways_out, arrivals
    wholes, found = np.zeros(size), np.ones(size + 1)
    try:
        with np.errstate(all="raise"):
            for k in range(size):  # A row and a column are brought up to date only in their turn.
                matrix[k, k + 1 :] += matrix[k, :k] @ matrix[:k, k + 1 :]
                matrix[k + 1 :, k] += matrix[k + 1 :, :k] @ matrix[:k, k]
                wholes[k] = matrix[k, k + 1 :].sum()
                matrix[k, k + 1 :] /= wholes[k]
            for k in reversed(range(size)):
                found[k] = found[k + 1 :] @ matrix[k + 1 :, k] / wholes[k]
    except FloatingPointError:
        return False
    if not (found > _LEAST_DENSE).all():
        return False
    for state, count in zip(states, found.tolist(), strict=False):
        visits[state] = mul(unit, count)
    return True
