"""Solves a large cycle of floats with SciPy's sparse LU, where that can be shown to be accurate.

With `P` the edges and `d` each state's edges and exits summed, the visits `x` solve
`(diag(d) - P.T) x = arrivals`. Only the diagonal is ever subtracted from, so rounding acts as a
leak at each step. The error of a state's visits, however few they are, is then about the machine's
precision times the mean length of the paths to it.
"""

from __future__ import annotations

import operator
from decimal import Decimal
from typing import Any

import numpy as np

from kakuritu.inference.exact.solve.elimination import Cycle, are_floats
from kakuritu.state.signals import pass_on_signal
from kakuritu.table.weights import Weight, div, mul

_PRECISE = np.longdouble  # For residuals. On x86 it has three more digits than a float.
_MAX_ERROR = 1e-10  # Relative, in the visits of any state.
_REFINEMENTS = 3
_ROUNDS, _SETTLED = 8, Decimal("1e-46")  # For Decimals: the most, and a change that is the last.
# The heaviest arrival counts as this much, so that visits can be 1e-550 of it and not underflow.
_SCALE, _LEAST = 2.0**900, 1e-280


def solve(cycle: Cycle) -> list[Weight] | None:
    """Give the visits of each state, or None if they cannot be vouched for."""
    from scipy.sparse import csr_matrix

    unit, size = max(cycle.arrivals), len(cycle.exits)
    shares = [weight and div(weight, unit) for weight in cycle.arrivals]
    if not (are_floats(cycle.weights, cycle.exits) and are_floats(shares)):
        return None
    weights = np.array(cycle.weights, float).astype(_PRECISE)
    edges = csr_matrix((weights, (cycle.sources, cycle.targets)), (size, size))
    exits, arrivals = np.array(cycle.exits, _PRECISE), np.array(shares, _PRECISE) * _SCALE
    leaving = (
        1 - np.array(cycle.loops, _PRECISE)
        if cycle.loops
        else edges @ np.ones(size, _PRECISE) + exits
    )
    with np.errstate(all="ignore"):
        found, is_accurate = _solve(edges, leaving, arrivals[:, None])
        found = found[:, 0]
        if not is_accurate:
            hub = int(np.argmax(abs(found)))
            found = None if cycle.loops else _by_excursions(edges, leaving, exits, arrivals, hub)
        if (
            found is None
            or not (np.isfinite(found := found.astype(float)) & (found > _LEAST)).all()
        ):
            return None
    unit = div(unit, _SCALE)
    return [mul(unit, count) for count in found.tolist()]


def values(cycle: Cycle) -> list[Any] | None:
    """Do as `elimination.values` does, for Decimals. None if floats cannot lead to their digits.

    Each round solves in floats for what the last has left over.
    """
    from scipy.sparse import csr_matrix, diags

    edges = list(zip(cycle.sources, cycle.targets, cycle.weights, strict=True))
    leaving, size = list[Any](cycle.exits), len(cycle.exits)
    for source, _, weight in edges:
        leaving[source] += weight
    moves = csr_matrix(
        (np.array(cycle.weights, float), (cycle.sources, cycle.targets)), (size, size)
    )
    if (factors := _factorized((diags(np.array(leaving, float)) - moves).tocsc())) is None:
        return None
    found, rest = list[Any]([0] * size), list[Any](cycle.arrivals)
    for _ in range(_ROUNDS):
        if not (unit := max(map(abs, rest))):
            return found
        steps = factors.solve(np.array([each / unit for each in rest], float))
        if not np.isfinite(steps).all():
            return None
        changes = [unit * Decimal(step) for step in steps.tolist()]
        found = list(map(operator.add, found, changes))
        rest = [a - b * x for a, b, x in zip(cycle.arrivals, leaving, found, strict=True)]
        sizes = list(map(abs, found))  # With their neighbours', since one may cancel to 0.
        for source, target, weight in edges:
            rest[source] += weight * found[target]
            sizes[source] += abs(found[target])
        if all(abs(change) <= _SETTLED * x for change, x in zip(changes, sizes, strict=True)):
            return found
    return None


def _factorized(matrix: Any) -> Any:
    """Give the LU factors of a matrix whose diagonal is at least the rest of its row or column."""
    from scipy.sparse.linalg import splu

    rounded = matrix.astype(float)
    rounded.setdiag(rounded.diagonal() * (1 + 2**-50))  # Rounding must not make it singular.
    try:
        return splu(
            rounded, "MMD_AT_PLUS_A", 0, relax=2, panel_size=2, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        pass_on_signal(error)
        return None


def _solve(edges: Any, leaving: Any, arrivals: Any) -> tuple[Any, bool]:
    """Solve for each column of arrivals, and say whether the solution is accurate."""
    from scipy.sparse import diags

    matrix = (diags(leaving) - edges.T).tocsc()
    if (factors := _factorized(matrix)) is None:
        return arrivals, False
    found = np.zeros_like(arrivals)
    for _ in range(_REFINEMENTS):
        correction = factors.solve((arrivals - matrix @ found).astype(float))
        found += correction
    lengths = factors.solve((leaving[:, None] * found).astype(float))  # Times the visits.
    errors = abs(correction) + abs(lengths) * np.finfo(_PRECISE).eps
    return found, bool((errors <= _MAX_ERROR * found).all())


def _by_excursions(edges: Any, leaving: Any, exits: Any, arrivals: Any, hub: int) -> Any:
    """Solve a cycle that is seldom left, by cutting its paths wherever they pass a busy state.

    The pieces are short. The chance of leaving in one of them is a sum, with no subtraction.
    """
    rest = np.flatnonzero(np.arange(len(exits)) != hub)
    from_hub, to_hub = edges[hub].toarray()[0, rest], edges[:, hub].toarray()[rest, 0]
    starts = np.column_stack([arrivals[rest], from_hub * _SCALE])
    found, is_accurate = _solve(edges[rest][:, rest], leaving[rest], starts)
    before, between = found.T  # The visits before the hub's first, and between two of the hub's.
    left = exits[hub] + between @ exits[rest] / _SCALE
    if not is_accurate or exits.min() < 0:
        return None
    at_hub = (arrivals[hub] + before @ to_hub) / left / _SCALE
    # Visits that are many could overflow at the scale of the arrivals. The caller checks that.
    return np.insert(before + at_hub * between, hub, at_hub * _SCALE)
