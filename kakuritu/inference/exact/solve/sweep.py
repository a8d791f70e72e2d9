"""Lists the values of counters that keep growing on a cycle, from the least upward.

The weight that has each value is a vector over the cycle's states. Edges that add nothing are
solved, and each of the others carries weight to a later value by one product with a sparse matrix.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kakuritu.state.signals import pass_on_signal
from kakuritu.table.weights import Weight

_BETWEEN_LOOKS = 16  # Values, between two looks at the weight that is left.
_MANY = 100  # With more values pending, the steps are uneven, and light values are skipped.
_CONSERVED = 1e-9  # Weight that has left the cycle, and weight that has not, must add up so well.


class Move(NamedTuple):
    """An edge of the cycle, whose states are numbered from 0."""

    amount: int
    source: int
    target: int
    weight: Weight


class UnsolvedError(Exception):
    """The counters have to be part of the states, for this graph to be solved."""


def sweep(
    moves: list[Move],
    exits: list[Weight],
    arrivals: dict[int, list[tuple[int, float]]],
    watched: list[int],
    rank: Callable[[int], int],
    least: float,
    must_stop: Callable[[int], bool],
) -> tuple[list[int], Any, float]:
    """Give the values, the visits of the watched states at each, and the weight that is left.

    `arrivals` has states and their weights, by value. `rank` orders the values, and each move
    raises it or keeps the value. It ends when no more than `least` is left, or if it `must_stop`
    with so many values.
    """
    size, ways_out = len(exits), np.array(exits, float)
    settle, carries = _matrices(moves, ways_out)
    to_come = {value: sum(weight for _, weight in each) for value, each in arrivals.items()}
    whole, passed = sum(to_come.values()), np.zeros(size)
    pending: dict[int, Any] = {}
    heap = sorted((rank(value), value) for value in arrivals)
    steps = [(rank(amount), amount, matrix) for amount, matrix in carries.items()]
    values, rows, columns, left = list[int](), [], np.array(watched, int), 0.0
    skips, skipped, next_look = 0, 0.0, 0
    while heap:
        if len(values) + skips >= next_look:
            next_look += max(_BETWEEN_LOOKS, len(pending) // 4)
            left = sum(to_come.values()) + sum(float(each.sum()) for each in pending.values())
            if left + skipped <= least or must_stop(len(values)):
                break
        level, value = heapq.heappop(heap)
        vector = pending.pop(value) if value in pending else np.zeros(size)
        for state, weight in arrivals[value] if to_come.pop(value, None) is not None else ():
            vector[state] += weight
        if len(pending) > _MANY and vector.sum() < (least / 2 - skipped) / (_MANY + skips):
            skips, skipped = skips + 1, skipped + float(vector.sum())
            continue
        visits = settle(vector)
        passed += visits
        values.append(value)
        rows.append(visits[columns])
        for rise, amount, matrix in steps:
            if value + amount in pending:
                pending[value + amount] += matrix @ visits
            elif (onward := matrix @ visits).any():
                if value + amount not in to_come:
                    heapq.heappush(heap, (level + rise, value + amount))
                pending[value + amount] = onward
    left = skipped + left * bool(heap)
    if not abs(passed @ ways_out + left - whole) <= _CONSERVED * whole:
        raise UnsolvedError  # Its edges that add nothing have a cycle that is seldom left.
    return values, np.array(rows).reshape(len(values), len(watched)), left


def _matrices(moves: list[Move], exits: Any) -> tuple[Callable[[Any], Any], dict[int, Any]]:
    """Give what solves the edges that add nothing, and a matrix for each amount that others add."""
    from scipy.sparse import csr_matrix, diags
    from scipy.sparse.linalg import splu

    by_amount: dict[int, list[Move]] = defaultdict(list)
    leaving = exits.copy()
    for move in moves:
        if move.amount or move.source != move.target:
            by_amount[move.amount].append(move)
            leaving[move.source] += move.weight
    matrices = {}
    for amount, each in by_amount.items():
        _, sources, targets, weights = zip(*each, strict=True)
        matrices[amount] = csr_matrix(
            (np.array(weights, float), (targets, sources)), (len(exits),) * 2
        )
    if 0 not in matrices:
        return lambda vector: vector / leaving, matrices
    try:
        system = (diags(leaving) - matrices.pop(0)).tocsc()
        return splu(system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve, matrices
    except RuntimeError as error:
        pass_on_signal(error)
        raise UnsolvedError from None
