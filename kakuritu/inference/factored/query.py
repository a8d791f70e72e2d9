"""The weight of reading given values from a network: its variables turned into factors.

A memo is lazy, so what its body observes, or loses by failing, counts only in the worlds that read
it. A variable that some worlds do not read therefore gets one more value, *missing*, with whatever
weight brings its total to 1. Whoever reads that value is missing too, and no path of the top level
accepts it. So where the variable is not read it sums out to 1, and where it is read only its real
values count.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from kakuritu.inference.factored import elimination
from kakuritu.inference.factored.elimination import Factor
from kakuritu.inference.factored.variables import Path, Variable, too_wide
from kakuritu.table import weights
from kakuritu.table.weights import Weight

Reads = dict[Variable, int]

_MAX_CELLS = 5 * 10**7  # About 2 GB, with the exponents and the temporary arrays.
_MAX_WORK = 2 * 10**9  # Cells in all: a minute or two.
_COSTLY = 10**7
_MAX_EXACT_CELLS = 2 * 10**6
_SMALL_TABLE = 1024
_MAX_CANCELLATION = 1e3

_ADD = np.frompyfunc(weights.add, 2, 1)


def weigh(
    cases: list[Reads],
    tick: Callable[[], None],
    if_costly: Callable[[float], object] = float,
    parts: int = 1,
) -> list[Weight]:
    """For each case, the weight of the worlds in which its variables take those values.

    `if_costly` is told beforehand how many cells it will take. These cases are one of `parts`.
    """
    query = _Query(cases)
    plan = elimination.plan(query.scopes(), query.sizes, 0, _MAX_CELLS, query.sweep)
    if plan.cells > _COSTLY and parts == 1:
        if_costly(plan.cells)
    # All the cases share one elimination, unless that is what makes it too large.
    if len(cases) > 1 and (plan.largest > _MAX_CELLS or query.indicator_cells() > _MAX_CELLS):
        halves = cases[: len(cases) // 2], cases[len(cases) // 2 :]
        return [weight for half in halves for weight in weigh(half, tick, if_costly, 2 * parts)]
    problem = ""
    if plan.largest > _MAX_CELLS:
        problem = f"it needs a table of {plan.largest:,} entries or more"
    elif parts * plan.cells > _MAX_WORK and any(variable.is_state for variable in query.variables):
        problem = f"it needs tables of about {parts * plan.cells:.0e} entries in all"
    if problem:
        if parts > 1 or plan.cells <= _COSTLY:
            if_costly(math.inf)
        raise too_wide(problem, [each for each, axis in query.axes.items() if axis in plan.widest])
    found = (path.weight for variable in query.variables for path in variable.paths)
    has_floats = any(isinstance(weight, float) for weight in found)
    exact = not has_floats and plan.cells <= _MAX_EXACT_CELLS
    factors = query.factors(exact)
    if query.cancellation > _MAX_CANCELLATION and not exact:
        # A body that gains weight has a negative missing value. Floats would lose the difference.
        if plan.cells > _MAX_EXACT_CELLS:
            raise too_wide("it has large weights that only some worlds need", query.variables)
        factors = query.factors(exact=True)
    result = elimination.eliminate(factors, plan.order, tick).entries()
    return list(map(weights.to_float, result)) if has_floats else result


class _Query:
    """Axis 0 is the case. Each other axis is a variable, or the path that its body takes."""

    def __init__(self, cases: list[Reads]) -> None:
        self.cases = cases
        read = {variable: None for case in cases for variable in case}
        always = [v for v in cases[0] if all(v in case for case in cases)]
        needed = _closure(always, lambda variable: variable.always)
        self.variables = sorted(_closure(read, lambda v: v.parents), key=lambda v: v.number)
        self.fixed = {v: cases[0][v] for v in always if all(c[v] == cases[0][v] for c in cases)}
        self._fix_links()
        self.missable: set[Variable] = set()
        self.sizes = [len(cases)]
        self.axes: dict[Variable, int] = {}
        self.selectors: dict[Variable, int] = {}
        self.paths: dict[Variable, list[Path]] = {}
        self.cancellation = 1.0
        for variable in self.variables:
            if variable not in needed and (
                variable.lossy or not self.missable.isdisjoint(variable.parents)
            ):
                self.missable.add(variable)
            self._lay_out(variable)
        self.asked = [variable for variable in read if variable in self.axes]

    def _fix_links(self) -> None:
        """A finding that is absent leaves each link of its chain one value, and ties no causes."""
        for variable in reversed(self.variables):
            links = [v for v in variable.always if v.is_state] if variable in self.fixed else []
            for link in links:
                value = self.fixed[variable]
                before = {path.reads[link] for path in variable.paths if path.value == value}
                if len(before) == 1:
                    self.fixed[link] = before.pop()

    def _lay_out(self, variable: Variable) -> None:
        size = len(variable.values) + (variable in self.missable)
        if size == 1:
            self.fixed[variable] = 0
        if variable not in self.fixed:
            self.axes[variable] = self._new_axis(size)
        paths = [p for p in variable.paths if self.fixed.get(variable, p.value) == p.value]
        for parent in variable.parents:
            if parent in self.fixed:
                value = self.fixed[parent]
                paths = [path for path in paths if path.reads.get(parent, value) == value]
        self.paths[variable] = paths
        # A body with many parents and few paths is a choice of path, tied to each parent in turn.
        cells = math.prod(self.sizes[self.axes[v]] for v in self._joined(variable))
        if cells > _SMALL_TABLE + 4 * len(paths) * size:
            self.selectors[variable] = self._new_axis(len(paths) + 1)

    def _new_axis(self, size: int) -> int:
        self.sizes.append(size)
        return len(self.sizes) - 1

    def _joined(self, variable: Variable) -> list[Variable]:
        return [v for v in (*variable.parents, variable) if v in self.axes]

    def scopes(self) -> list[tuple[int, ...]]:
        scopes: list[tuple[int, ...]] = [(0,), *((0, self.axes[v]) for v in self.asked)]
        for variable in self.variables:
            axes = tuple(self.axes[v] for v in self._joined(variable))
            if variable in self.selectors:
                scopes += [(self.selectors[variable], axis) for axis in axes]
            else:
                scopes.append(axes)
        return scopes

    def sweep(self) -> list[float]:
        """Ranks for the axes, which take each variable out once its last child is in."""
        ranks = [0.0] * len(self.sizes)
        for variable in self.variables:
            for each in self._joined(variable):
                ranks[self.axes[each]] = variable.number + 0.75 * (each is variable)
            if variable in self.selectors:
                ranks[self.selectors[variable]] = variable.number + 0.5
        return ranks

    def indicator_cells(self) -> int:
        return len(self.cases) * sum(self.sizes[self.axes[v]] for v in self.asked)

    def factors(self, exact: bool) -> list[Factor]:
        factors = [Factor.of([0], np.ones(len(self.cases), int), exact)]
        factors += [self._indicator(0, self.cases, v, exact) for v in self.asked]
        for variable in self.variables:
            if variable in self.selectors:
                factors += self._by_path(variable, exact)
            else:
                factors.append(self._by_table(variable, exact))
        return factors

    def _indicator(self, axis: int, cases: list[Reads], variable: Variable, exact: bool) -> Factor:
        """1 where the variable has the value that the case read, or the case did not read it."""
        read = np.array([case.get(variable, -1) for case in cases])[:, None]
        agrees = (read < 0) | (read == np.arange(self.sizes[self.axes[variable]]))
        return Factor.of([axis, self.axes[variable]], agrees.astype(int), exact)

    def _by_table(self, variable: Variable, exact: bool) -> Factor:
        joined, paths = self._joined(variable), self.paths[variable]
        parents = [v for v in joined if v is not variable]
        found, every = _weights(paths, exact), slice(None)
        table = np.zeros([self.sizes[self.axes[v]] for v in joined], found.dtype)
        add = np.add if found.dtype == float else _ADD
        own = variable in self.axes
        if all(len(path.reads) == len(variable.parents) for path in paths) and joined and paths:
            columns = [[path.reads[parent] for path in paths] for parent in parents]
            add.at(table, (*columns, *[[path.value for path in paths]] * own), found)
        else:
            for path, weight in zip(paths, found.tolist(), strict=True):
                index = (*(path.reads.get(v, every) for v in parents), *[path.value] * own)
                table[index] = add(table[index], weight)
        if variable in self.missable:
            totals = np.asarray(add.reduce(table, -1), table.dtype)
            table[..., -1] = add(1, -totals)
            self._note_gain(totals.max())
        return Factor.of([self.axes[v] for v in joined], table, exact)

    def _by_path(self, variable: Variable, exact: bool) -> list[Factor]:
        # The last path reads nothing and is missing with weight 1. Each real one takes its own
        # weight back from that, where it applies.
        axis, paths = self.selectors[variable], self.paths[variable]
        found, cases = _weights(paths, exact), [*(path.reads for path in paths), {}]
        factors = [
            self._indicator(axis, cases, v, exact) for v in variable.parents if v in self.axes
        ]
        if variable not in self.axes:
            return [*factors, Factor.of([axis], np.append(found, np.zeros(1, found.dtype)), exact)]
        table = np.zeros((len(cases), self.sizes[self.axes[variable]]), found.dtype)
        table[range(len(paths)), [path.value for path in paths]] = found
        if variable in self.missable:
            table[:-1, -1], table[-1, -1] = -found, 1
            self._note_gain(weights.total(found.tolist()) if found.max(initial=0) > 1 else 1)
        return [*factors, Factor.of([axis, self.axes[variable]], table, exact)]

    def _note_gain(self, total: Any) -> None:
        if total > 1:
            self.cancellation *= 2 * float(min(total, 1e300)) - 1


def _weights(paths: list[Path], exact: bool) -> Any:
    found = [path.weight for path in paths]
    if exact:
        return np.array(
            [weights.to_fraction(w) if isinstance(w, float) else w for w in found], object
        )
    found = [w if type(w) is float else weights.to_float(w) for w in found]
    return np.array(found, float if all(type(w) is float for w in found) else object)


def _closure(
    start: Iterable[Variable], step: Callable[[Variable], Iterable[Variable]]
) -> set[Variable]:
    found = set(start)
    stack = list(found)
    while stack:
        for variable in step(stack.pop()):
            if variable not in found:
                found.add(variable)
                stack.append(variable)
    return found
