"""The solvers, on graphs that are written by hand."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
from pytest import approx

from kakuritu.inference.exact.graph import START, Graph
from kakuritu.inference.exact.solve import components, elimination, sparse
from kakuritu.inference.exact.solve.calls import solve as visits


def graph_of(rows):
    """From `{state: {next: weight}}`, whose first state is entered from the start."""
    graph = Graph()
    names = dict.fromkeys([*rows, *(name for row in rows.values() for name in row)])
    numbers = {name: graph.add_state() for name in names}
    graph.add_edge(START, 0, numbers[next(iter(rows))], 1)
    for name, row in rows.items():
        for option, (target, weight) in enumerate(row.items()):
            graph.add_edge(numbers[name], option, numbers[target], weight)
    return graph, numbers


def solve(rows):
    graph, numbers = graph_of(rows)
    found = visits(graph).weights
    return {name: found[number] for name, number in numbers.items()}


def test_weight_that_reaches_a_state_is_the_sum_over_its_paths():
    rows = {"a": {"b": F(1, 3), "c": F(2, 3)}, "b": {"c": F(1, 2), "d": F(1, 2)}, "c": {"d": 3}}
    assert solve(rows) == {"a": 1, "b": F(1, 3), "c": F(5, 6), "d": F(8, 3)}


def test_cycles_one_after_another_are_solved_exactly():
    half = F(1, 2)
    rows = {"a": {"a": half, "b": half}, "b": {"c": 1}, "c": {"b": F(3, 4), "end": F(1, 4)}}
    assert solve(rows) == {"a": 2, "b": 4, "c": 4, "end": 1}


def test_weight_that_enters_a_cycle_with_no_exit_is_trapped():
    graph, numbers = graph_of({"a": {"b": 0.25, "end": 0.75}, "b": {"c": 1.0}, "c": {"b": 1.0}})
    found = visits(graph)
    assert (list(found.endless.values()), found.weights[numbers["end"]]) == ([0.25], 0.75)


def test_options_that_are_not_taken_are_a_way_out():
    graph, numbers = graph_of({"a": {"a": 0.75}})
    found = visits(graph, {numbers["a"]: 0.25})
    assert (found.weights[numbers["a"]], found.endless) == (4, {})


@pytest.mark.parametrize("size", [2, 300])
def test_cycle_that_gains_weight_names_a_state_on_it(size):
    graph, numbers = graph_of({n: {(n + 1) % size: 1.01, "end": 0.5} for n in range(size)})
    for n in range(size):
        graph.lose(numbers[n], -0.51)
    with pytest.raises(elimination.GainError) as caught:
        visits(graph)
    assert caught.value.state in {numbers[n] for n in range(size)}


@pytest.mark.parametrize("seed", range(20))
def test_powers_of_a_matrix_find_the_components_that_scipy_does(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rows = {n: dict.fromkeys(rng.integers(n // 2, 60, 1 + n % 2).tolist(), 1) for n in range(60)}
    graph, _ = graph_of(rows)
    found = []
    for small in 0, 128:
        monkeypatch.setattr(components, "_SMALL", small)
        parts = components.components(len(graph), graph.sources, graph.targets)
        places = {s: n for n, part in enumerate(parts) for s in np.atleast_1d(part).tolist()}
        assert all(
            places[s] <= places[t] for s, t in zip(graph.sources, graph.targets, strict=True)
        )
        found.append(sorted(part for part in parts if type(part) is list))
    assert found[0] == found[1] != []


@pytest.fixture
def by_scipy(monkeypatch):
    """Elimination is not to be needed."""
    monkeypatch.setattr(elimination, "solve", None)


def ruin(goal, p, start=1):
    rows = {n: {n + 1: p, n - 1: 1 - p} for n in [start, *range(1, goal)]}
    return solve(rows)[goal]


def test_large_cycle_gives_a_rare_event_to_all_its_digits(by_scipy):
    assert ruin(400, 0.25) == approx(2 / (3**400 - 1), rel=1e-12, abs=0)
    assert ruin(1000, 0.5, start=300) == approx(0.3, rel=1e-10)


def test_large_cycle_keeps_weights_below_the_range_of_floats(by_scipy):
    found = ruin(1000, 0.25)
    assert math.log(found.mantissa) + found.exponent * math.log(2) == approx(
        math.log(2) - 1000 * math.log(3), rel=1e-12
    )


def leaky_ring(size, leak):
    """By symmetry, the two halves of the ring are left in proportion to their leaks."""
    rows = {n: {(n + step) % size: 0.25 for step in (1, -1, 7, -7)} for n in range(size)}
    for n, row in rows.items():
        row["even" if n % 2 == 0 else "odd"] = leak * (1 + 2 * (n % 2))
    return solve(rows)


@pytest.mark.parametrize("leak", [1e-14, 1e-30])
def test_large_cycle_that_is_seldom_left_loses_no_digits(leak, by_scipy):
    found = leaky_ring(400, leak)
    assert (found["even"], found["odd"]) == approx((0.25, 0.75), rel=1e-10)


def test_large_cycle_that_scipy_cannot_vouch_for_is_eliminated(monkeypatch):
    """Two rings, between which a walk seldom passes."""
    rows = {(side, n): {(side, (n + 1) % 150): 1.0} for side in "ab" for n in range(150)}
    rows["a", 0] |= {("b", 0): 1e-20, "left a": 1e-20}
    rows["b", 0] |= {("a", 0): 1e-20, "left b": 2e-20}
    answers = []
    monkeypatch.setattr(sparse, "solve", lambda c, f=sparse.solve: answers.append(f(c)))
    # From a: x = 1/2 + 1/2 * 1/3 * x.
    assert (solve(rows)["left a"], answers) == (approx(0.6, rel=1e-12), [None])


@pytest.mark.parametrize("seed", range(5))
def test_sparse_solver_equals_elimination(seed):
    rng, size = np.random.default_rng(seed), 250
    sources = [*range(size), *rng.integers(0, size, 500).tolist()]
    steps = [1] * size + rng.integers(1, size, 500).tolist()
    targets = [(source + step) % size for source, step in zip(sources, steps, strict=True)]
    weights, exits = (10 ** rng.uniform(-4, 0, n) for n in (len(sources), size))
    cycle = elimination.Cycle(
        sources, targets, weights.tolist(), (exits / 1e3).tolist(), [1.0] + [0] * (size - 1)
    )
    assert sparse.solve(cycle) == approx(elimination.solve(cycle), rel=1e-10, abs=0)
