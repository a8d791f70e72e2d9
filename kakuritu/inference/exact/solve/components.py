"""Puts the states of a graph in an order in which each comes after those that lead to it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kakuritu.inference.exact.graph import Graph

_SMALL = 128  # States. For so few, a dense matrix saves the 0.3 s that importing SciPy takes.

Part = int | list[int]  # A state, or states that lie on cycles together.


class Groups(NamedTuple):
    """Numbers, grouped by a label. `groups.of(label)` lists those that have it."""

    members: list[int]
    bounds: list[int]

    @staticmethod
    def by(labels: Any, count: int) -> Groups:
        """Group the positions in `labels`, which are below `count`."""
        labels = np.asarray(labels)
        ends = np.bincount(labels, minlength=count).cumsum()
        return Groups(labels.argsort(kind="stable").tolist(), [0, *ends.tolist()])

    def of(self, label: int) -> list[int]:
        return self.members[self.bounds[label] : self.bounds[label + 1]]


def without_cycles(count: int, sources: Any, targets: Any) -> list[int] | None:
    """Order the numbers below `count` so that every edge leads forward. None for a cycle."""
    targets = np.asarray(targets)
    edges, bounds = Groups.by(sources, count)
    following, arriving = targets[edges].tolist(), np.bincount(targets, minlength=count)
    order: list[int] = np.flatnonzero(arriving == 0).tolist()
    waiting = arriving.tolist()
    for number in order:
        for target in following[bounds[number] : bounds[number + 1]]:
            waiting[target] -= 1
            if not waiting[target]:
                order.append(target)
    return order if len(order) == count else None


def _labels(size: int, sources: Any, targets: Any) -> tuple[int, Any]:
    """Give the same label to states that lead to each other. Give the number of labels too."""
    if size > _SMALL:
        from scipy.sparse import csgraph, csr_matrix

        matrix = csr_matrix((np.ones(len(sources)), (sources, targets)), (size, size))
        return csgraph.connected_components(matrix, connection="strong")  # type: ignore[no-any-return]
    leads = np.eye(size, dtype=bool)
    leads[sources, targets] = True
    for state in range(size):  # Warshall's closure. Matrix products would wait for BLAS's threads.
        leads[leads[:, state]] |= leads[state]
    firsts, labels = np.unique((leads & leads.T).argmax(1), return_inverse=True)
    return len(firsts), labels


def states_in(parts: Iterable[Part]) -> list[int]:
    return [state for part in parts for state in ([part] if isinstance(part, int) else part)]


def components(size: int, sources: Any, targets: Any) -> list[Part]:
    """List the numbers below `size` so that every edge leads forward, or stays within a part."""
    sources, targets = np.array(sources, int), np.array(targets, int)
    if (order := without_cycles(size, sources, targets)) is not None:
        return list(order)
    count, labels = _labels(size, sources, targets)
    is_between = labels[sources] != labels[targets]
    cyclic = set(labels[sources[~is_between]].tolist())
    order = without_cycles(count, labels[sources[is_between]], labels[targets[is_between]])
    states = Groups.by(labels, count)
    return [states.of(n) if n in cyclic else states.members[states.bounds[n]] for n in order or ()]


def leading_to(
    graph: Graph, parts: Sequence[Part], leaving: Groups, needed: set[int]
) -> tuple[list[Part], set[int]]:
    """Keep the parts that lead to the needed states, and add their states to those."""
    kept: list[Part] = []
    for part in reversed(parts):
        states = states_in([part])
        targets = (graph.targets[edge] for state in states for edge in leaving.of(state))
        if not (needed.isdisjoint(states) and needed.isdisjoint(targets)):
            needed.update(states)
            kept.append(part)
    return kept[::-1], needed
