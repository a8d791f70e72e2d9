"""Finds the weights of the results of calls that call each other.

A caller passes on its own weight times that of a result. So the weights solve a system of
polynomial equations `x = F(x)`, and the least solution is the one that counts the runs which end.
Where they form a cycle, Newton's method finds that from below (Etessami and Yannakakis, 2009).
Plain iteration would crawl on a recursion that is on the edge of growth.

What the results fall short of 1 is a difference, and tells whether some runs never end. So it works
in 60 digits. Only the linear systems are solved in floats, and the next step mends their error.
"""

from __future__ import annotations

import decimal
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from kakuritu.inference.exact.graph import START, Graph
from kakuritu.inference.exact.solve.components import Groups, Part, leading_to
from kakuritu.inference.exact.solve.elimination import GainError
from kakuritu.state.signals import pass_on_signal
from kakuritu.table import weights
from kakuritu.table.weights import Weight

DIGITS = decimal.Context(60, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
_ROUNDING = Decimal("1e-12")  # A state whose weights sum as near to 1 is scaled to sum to it.
_SOLVED = 1e-42  # A relative step of this size is the last.
# On the edge of growth the linear system becomes singular, as each step halves the error.
_NEARLY_SOLVED, _MOST_STEPS = 1e-7, 120
_DENSE = 300  # States. For so few, NumPy is as fast as SciPy, and is already imported.

Term = tuple[Any, int, int]  # A weight, to be multiplied by those of two states.


def solve(
    graph: Graph,
    entries: list[int],
    parts: Sequence[Part],
    leaving: Groups,
    untaken: Mapping[int, Weight],
) -> tuple[dict[int, Weight], dict[int, Weight]]:
    """Give the weight of each result of these calls, and by entry, what those fall short of 1.

    `parts` are the calls' states, in order. The edges of callers that wait for any other call must
    already have the weights of its results. It raises GainError if there is no solution.
    """
    inner = {caller for entry in entries for caller in graph.callers[entry]}
    results = [result for entry in entries for result in graph.results[entry]]
    parts, needed = leading_to(graph, parts, leaving, set(results))
    is_exact = all(isinstance(part, int) for part in parts) and not any(
        isinstance(graph.weights[edge], float) for state in needed for edge in leaving.of(state)
    )
    number: Callable[[Any], Any] = Fraction if is_exact else to_decimal
    with decimal.localcontext(DIGITS):
        x, terms = {START: number(1)}, defaultdict[int, list[Term]](list)
        for entry in entries:
            terms[entry].append((x[START], START, START))
        for state in needed:
            edges = leaving.of(state)
            found = [number(graph.weights[edge]) for edge in edges]
            whole = sum(found) + number(graph.lost.get(state, 0)) + number(untaken.get(state, 0))
            unit = whole if state not in inner and abs(whole - 1) < _ROUNDING else 1
            for edge, weight in zip(edges, found, strict=True):
                other = graph.options[edge] if state in inner else START
                terms[graph.targets[edge]].append((weight / unit, state, other))
        for part in parts:
            if isinstance(part, int):
                x[part] = _value(terms[part], x)
            else:
                _newton(part, terms, x)
        short = {entry: 1 - sum(x[each] for each in graph.results[entry]) for entry in entries}
        return {each: to_weight(x[each]) for each in results}, {
            entry: to_weight(short[entry]) for entry in entries
        }


def _value(terms: list[Term], x: dict[int, Any]) -> Any:
    return sum([weight * x[one] * x[other] for weight, one, other in terms])


def _newton(states: list[int], terms: dict[int, list[Term]], x: dict[int, Any]) -> None:
    """Add the weights of a cycle to `x`. Steps are relative, so that any size fits in a float."""
    x.update(dict.fromkeys(states, 0))
    for _ in range(2 * len(states) + 8):  # Plain iteration finds their orders of magnitude.
        before = [x[state] for state in states]
        for state in states:
            x[state] = _value(terms[state], x)
        if all(0 < x[state] <= 2 * old for state, old in zip(states, before, strict=True)):
            break
    numbers, size = {state: number for number, state in enumerate(states)}, math.inf
    for _ in range(_MOST_STEPS):
        slopes, residuals = list[tuple[int, int, float]](), []
        for row, state in enumerate(states):
            shares = [weight * x[one] * x[other] / x[state] for weight, one, other in terms[state]]
            residuals.append(float(sum(shares) - 1))
            for share, (_, *factors) in zip(shares, terms[state], strict=True):
                slopes += [
                    (row, numbers[each], float(share)) for each in factors if each in numbers
                ]
        if (step := _step(slopes, residuals)) is None:
            break
        for state, change in zip(states, step.tolist(), strict=True):
            x[state] *= 1 + Decimal(change)
        if (size := abs(step).max()) < _SOLVED:
            return
    if not size < _NEARLY_SOLVED:
        raise GainError(states[0])


def _step(slopes: list[tuple[int, int, float]], residuals: list[float]) -> Any:
    """Solve `step = slopes @ step + residuals`. None if going round the cycle does not shrink."""
    size, (rows, columns, values) = len(residuals), zip(*slopes, strict=True)
    sides = np.column_stack([residuals, np.ones(size)])
    try:
        if size <= _DENSE:
            matrix = np.eye(size)
            np.subtract.at(matrix, (rows, columns), values)
            found = np.linalg.solve(matrix, sides)
        else:
            from scipy.sparse import csc_matrix, identity
            from scipy.sparse.linalg import splu

            found = splu(
                identity(size, format="csc") - csc_matrix((values, (rows, columns)), (size, size))
            ).solve(sides)
    except (np.linalg.LinAlgError, RuntimeError) as error:
        pass_on_signal(error)
        return None
    return found[:, 0] if np.isfinite(found).all() and (found[:, 1] > 0).all() else None


def to_decimal(weight: Weight) -> Decimal:
    """Give a weight, or any other real number, in the digits of the current context."""
    if type(weight) is float:
        return +Decimal(weight)
    exact = weights.to_fraction(weight)
    return Decimal(exact.numerator) / exact.denominator


def to_weight(number: Any) -> Weight:
    """Give a Decimal as a float of any size, and a Fraction as it is."""
    if type(number) is not Decimal:
        return number  # type: ignore[no-any-return]
    return float(number) if abs(number.adjusted()) < 290 else weights.to_float(Fraction(number))
