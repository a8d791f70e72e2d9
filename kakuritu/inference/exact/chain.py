"""The exact distribution of a state, as inputs move it along. `fold` and `exact_filter` use this.

A step means `exact_reify(lambda: step(dist(table), x))`. Since a step depends only on its state and
its input, two things are saved. The *row* of outcomes for a state and an input is enumerated once.
And when the same states meet the same input again, their rows become a matrix, and the step is one
NumPy product. A row is never computed for a state that the chain has not reached at that step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kakuritu.model.solved import Solved
from kakuritu.state.scalars import ATOMS
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.copies import unique_parts
from kakuritu.state.values.equality import key_of
from kakuritu.table import weights
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import add, mul

Vector = NDArray[np.float64]

_MAX_ENTRIES = 500_000  # Of all rows, and of all matrices by eights.
_EAGER_INPUTS = 32  # Rows for further inputs are kept only once the input has come twice.
_MAX_SEEN = 4096
_MAX_SUPPORTS = 256
_LEAST, _MOST = 1e-280, 1e280  # A vector's entries stay between these, so that none underflows.
_MAX_SPREAD, _MAX_STEP = 1e180, 1e90


class _Support:
    """A set of states, in the order of a vector's entries, and where each input takes them."""

    __slots__ = ("keys", "moves", "outcomes", "seen")

    def __init__(self, tally: Tally) -> None:
        self.keys = list(tally.weights)
        self.outcomes = tally.outcomes
        self.seen: set[Hashable] = set()
        self.moves: dict[Hashable, _Move] = {}


class _Move:
    """One input's matrix. It shrinks no entry below `least` times, nor grows one past `most`."""

    __slots__ = ("apply", "least", "most", "size", "target")

    def __init__(self, rows: list[Table[Any]], target: _Support) -> None:
        index = {key: position for position, key in enumerate(target.keys)}
        sources = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        targets = np.array([index[key] for row in rows for key in row._tally.weights])
        values = np.array([float(weights.to_float(w)) for row in rows for w in row.values()])
        self.target = target
        self.least, self.most = float(values.min()), float(values.max()) * len(rows)
        self.apply: Callable[[Vector], Any]
        self.size = len(rows) * len(index)
        if self.size <= 16 * len(values) + 4096:
            matrix = np.zeros((len(index), len(rows)))
            matrix[targets, sources] = values
            self.apply = matrix.dot
        else:
            self.size = 3 * len(values)
            self.apply = lambda vector: np.bincount(targets, vector[sources] * values, len(index))


class Chain:
    """`row(state, x)` enumerates a step. `state()` gives each of its runs a copy of the state."""

    def __init__(
        self, row: Callable[[Callable[[], Any], Any], Table[Any]], table: Table[Any]
    ) -> None:
        self.row = row
        self.tally, self.unexplored = table._tally, table.unexplored
        # While `vector` is set, the states are `support.keys`, with weights `vector * 2**exponent`.
        self.support: _Support | None = None
        self.vector: Vector | None = None
        self.exponent, self.least, self.most = 0, 1.0, 1.0
        self.rows: dict[Hashable, Solved[Table[Any]]] = {}  # By the input, and then the state.
        self.supports: dict[frozenset[Hashable], _Support] = {}
        self.seen: set[Hashable] = set()
        self.entries = self.widest = 0
        self.failures = table._failures  # Why no state is left.

    def table(self) -> Table[Any]:
        table = Table._of(self._as_tally(), self.unexplored)
        table._failures = self.failures
        return table

    def size(self) -> int:
        return len(self.tally.weights if self.vector is None else self.vector)

    def is_over(self) -> bool:
        return self.vector is None and not self.tally.weights

    def advance_by_matrices(self, inputs: Iterable[Any]) -> int:
        """Take steps without running the model. Gives how many, and uses up one input more."""
        support, count = self.support, 0
        if support is None:
            next(iter(inputs), None)
            return 0
        vector: Any = self.vector
        least, most = 0.0 if vector is None else self.least, self.most
        for x in inputs:
            try:
                move = support.moves[x if type(x) in ATOMS else _input_key(x)]
            except KeyError:
                break
            low, high = least * move.least, most * move.most
            if low < _LEAST or high > _MOST:
                self.support, self.vector = support, vector
                if not self._rescale():
                    break
                vector, low, high = self.vector, self.least * move.least, self.most * move.most
            vector, least, most = move.apply(vector), low, high
            support = move.target
            count += 1
        self.support, self.vector, self.least, self.most = support, vector, least, most
        return count

    def _rescale(self) -> bool:
        """Bring the greatest entry near 1. False if the weights are exact, or too far apart."""
        assert self.support is not None
        vector, exponent = self.vector, self.exponent
        if vector is None:
            found = [self.tally.weights[key] for key in self.support.keys]
            if not all(isinstance(weight, float) for weight in found):
                return False
            exponent = int(weights.log(max(found)) / math.log(2))
            unit = weights.ldexp(1, -exponent)
            vector = np.array([float(mul(weight, unit)) for weight in found])
        least, most = float(vector.min()), float(vector.max())
        if least * _MAX_SPREAD < most:
            return False
        shift = math.frexp(most)[1]
        self.vector, self.exponent = np.ldexp(vector, -shift), exponent + shift
        self.least, self.most = math.ldexp(least, -shift), 1.0
        return True

    def _as_tally(self) -> Tally:
        if self.vector is None or self.support is None:
            return self.tally
        tally = Tally()
        scaled = (weights.ldexp(entry, self.exponent) for entry in self.vector.tolist())
        tally.weights = dict(zip(self.support.keys, scaled, strict=True))
        tally.outcomes = self.support.outcomes
        return tally

    def advance_by_rows(self, x: Any) -> None:
        """Take a step state by state. If the model raises, the chain is as it was."""
        if self.entries > _MAX_ENTRIES or len(self.supports) > _MAX_SUPPORTS:
            self._forget()
        tally, key = self._as_tally(), _input_key(x)
        known = self._rows_for(key, len(tally.weights))
        is_kept = key in self.rows
        after, unexplored, rows = Tally(), self.unexplored, {}
        for state, weight in tally.weights.items():
            row = known.get(None, state)
            if row is None:
                row = known.solve(None, state, partial(self.row, partial(tally.value, state), x))
                self.entries += (len(row) + 8) * is_kept
            rows[state] = row
            after.absorb(row._tally, weight)
            if row.unexplored:
                unexplored = add(unexplored, mul(weight, row.unexplored))
        if rows and not after.weights:
            self.failures = rows[max(rows, key=tally.weights.__getitem__)]._failures
        before, self.support = self.support, None
        self.tally, self.vector, self.unexplored = after, None, unexplored
        if is_kept and after.weights and not unexplored:
            self.support = self.supports.setdefault(frozenset(after.weights), _Support(after))
            if before is not None:
                self._link(before, key, rows, self.support)

    def _rows_for(self, key: Hashable, states: int) -> Solved[Table[Any]]:
        """Give the rows of this input. They are kept in `rows` if it seems to come again."""
        if key is _UNKEYED:
            return Solved()
        self.widest = max(self.widest, states)
        known = self.rows.get(key)
        if known is not None and len(known) <= 8 * self.widest + 256:
            return known
        if known is None and len(self.rows) >= _EAGER_INPUTS and key not in self.seen:
            if len(self.seen) >= _MAX_SEEN:
                self.seen.clear()
            self.seen.add(key)
            return Solved()
        self.rows[key] = Solved()  # A new input, or one whose old states do not come back.
        return self.rows[key]

    def _link(
        self, source: _Support, key: Hashable, rows: dict[Hashable, Table[Any]], target: _Support
    ) -> None:
        if key not in source.seen:
            source.seen.add(key)
        elif key not in source.moves:
            move = _Move([rows[state] for state in source.keys], target)
            if move.least > 1 / _MAX_STEP and move.most < _MAX_STEP:
                source.moves[key] = move
                self.entries += move.size // 8 + 8

    def forget_rows(self) -> None:
        self._forget()
        self.rows, self.entries = {}, 0

    def _forget(self) -> None:
        self.tally, self.vector, self.support = self._as_tally(), None, None
        self.supports = {}
        if self.entries > _MAX_ENTRIES:
            self.rows, self.entries = {}, 0


_UNKEYED: Any = object()


def _input_key(x: Any) -> Hashable:
    """An input that is equal only to itself may be changed between steps, so it has no key."""
    if type(x) is float and x == x:
        return x
    try:
        return _UNKEYED if unique_parts(x) else key_of(x)
    except (TypeError, ValueError) as error:
        pass_on_signal(error)
        return _UNKEYED  # type: ignore[no-any-return]
