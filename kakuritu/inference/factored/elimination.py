"""Variable elimination over NumPy arrays. A variable here is just a number."""

from __future__ import annotations

import functools
import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kakuritu.table import weights
from kakuritu.table.weights import Weight

_NO_EXPONENT = -(2**60)
_SMALL_PLAN = 10**6  # Cells. It would take longer to find a better order than to follow this one.
_HUB = 40  # With more neighbours than this, a variable is taken to fill every pair.


class Factor(NamedTuple):
    """A weight for each joint value of the `scope`, which is in increasing order.

    Each entry is `mantissas * 2**exponents`, so none can underflow, however far below the others it
    is. With no exponents the entries are exact numbers, in an array of objects.
    """

    scope: tuple[int, ...]
    mantissas: Any
    exponents: Any

    @staticmethod
    def of(scope: Sequence[int], array: Any, exact: bool) -> Factor:
        order = sorted(range(len(scope)), key=scope.__getitem__)
        scope, array = tuple(sorted(scope)), array.transpose(order)
        if exact:
            return Factor(scope, array.astype(object), None)
        if array.dtype == object:
            mantissas, exponents = np.frompyfunc(weights.split, 1, 2)(array)
        else:
            mantissas, exponents = np.frexp(array.astype(float, copy=False))
        return Factor(scope, np.asarray(mantissas, float), np.asarray(exponents, np.int64))

    def entries(self) -> list[Weight]:
        if self.exponents is None:
            return self.mantissas.tolist()  # type: ignore[no-any-return]
        return list(map(weights.ldexp, self.mantissas.tolist(), self.exponents.tolist()))


class Plan(NamedTuple):
    order: list[int]
    cells: int  # In all the products.
    largest: int  # In the largest one...
    widest: list[int]  # ...which joins these variables.


def plan(
    scopes: list[tuple[int, ...]],
    sizes: Sequence[int],
    keep: int,
    limit: int,
    sweep: Callable[[], Sequence[float]],
) -> Plan:
    """An order that eliminates all but `keep`: min-fill, unless another rule does better.

    `sweep` ranks the variables for one of those rules.
    """

    def fill(graph: dict[int, set[int]], v: int) -> float:
        near = graph[v]
        if len(near) > _HUB:
            return len(near) ** 2
        return sum(len(near - graph[u]) - 1 for u in near)

    def weighted_fill(graph: dict[int, set[int]], v: int) -> float:
        near = graph[v]
        if len(near) > _HUB:
            return math.inf
        return sum(sizes[u] * sizes[w] for u in near for w in near - graph[u] if w != u)

    best = _greedy(scopes, sizes, keep, limit, fill)
    ranks = functools.cache(sweep)
    for rule in weighted_fill, lambda graph, v: 0, lambda graph, v: ranks()[v]:
        if best.cells > _SMALL_PLAN:
            other = _greedy(scopes, sizes, keep, limit, rule)
            best = min(best, other, key=lambda found: (found.largest > limit, found.cells))
    return best


def _greedy(
    scopes: list[tuple[int, ...]],
    sizes: Sequence[int],
    keep: int,
    limit: int,
    rule: Callable[[dict[int, set[int]], int], float],
) -> Plan:
    graph: dict[int, set[int]] = {}
    for scope in scopes:
        for v in scope:
            graph.setdefault(v, set()).update(u for u in scope if u != v)

    def score(v: int) -> tuple[float, float, int]:
        near = graph[v]
        return rule(graph, v), math.inf if len(near) > _HUB else _cells(near, sizes) * sizes[v], v

    scores = {v: score(v) for v in graph if v != keep}
    heap = sorted(scores.values())
    order: list[int] = []
    cells, largest, widest = 0, 0, [keep]
    while heap and largest <= limit:
        best = heapq.heappop(heap)
        v = best[2]
        if scores.get(v) != best:
            continue
        del scores[v]
        near = graph.pop(v)
        size = _cells(near, sizes) * sizes[v]
        order.append(v)
        cells += size
        if size > largest:
            largest, widest = size, [v, *near]
        for u in near:
            graph[u] |= near
            graph[u] -= {u, v}
        for u in near - {keep}:
            scores[u] = score(u)
            heapq.heappush(heap, scores[u])
    return Plan(order, cells, largest, widest)


def _cells(scope: Iterable[int], sizes: Sequence[int]) -> int:
    return math.prod(map(sizes.__getitem__, scope))


def eliminate(factors: list[Factor], order: list[int], tick: Callable[[], None]) -> Factor:
    """The product of the factors, summed over the variables of `order`."""
    turn = {v: index for index, v in enumerate(order)}
    buckets: list[list[Factor]] = [[] for _ in range(len(order) + 1)]

    def place(factor: Factor) -> None:
        turns = (turn.get(v, len(order)) for v in factor.scope)
        buckets[min(turns, default=len(order))].append(factor)

    for factor in factors:
        place(factor)
    with np.errstate(under="ignore"):
        for index, v in enumerate(order):
            place(_sum_out(_product(buckets[index]), v))
            buckets[index] = []
            tick()
        return _product(buckets[-1])


def _product(factors: list[Factor]) -> Factor:
    scope = tuple(sorted({v for factor in factors for v in factor.scope}))
    mantissas: Any = None
    exponents: Any = None
    for count, factor in enumerate(sorted(factors, key=lambda factor: factor.mantissas.size)):
        index = tuple(slice(None) if v in factor.scope else None for v in scope) or ...
        mantissas = factor.mantissas[index] * mantissas if count else factor.mantissas[index]
        if factor.exponents is not None:
            exponents = factor.exponents[index] + exponents if count else factor.exponents[index]
            if count % 256 == 255:
                mantissas, shifts = np.frexp(mantissas)
                exponents = exponents + shifts
    return Factor(scope, mantissas, exponents)


def _sum_out(factor: Factor, v: int) -> Factor:
    axis, scope = factor.scope.index(v), tuple(u for u in factor.scope if u != v)
    if factor.exponents is None:
        return Factor(scope, np.asarray(factor.mantissas.sum(axis), object), None)
    exponents = np.where(factor.mantissas != 0, factor.exponents, _NO_EXPONENT)
    top = exponents.max(axis, keepdims=True)
    below = np.maximum(exponents - top, -2200).astype(np.int32)
    mantissas, shifts = np.frexp(np.ldexp(factor.mantissas, below).sum(axis))
    exponents = np.where(mantissas != 0, top.squeeze(axis) + shifts, 0)
    return Factor(scope, np.asarray(mantissas), exponents)
