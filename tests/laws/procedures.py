"""Every way to get a table from a model, so that one law can be put to them all."""

from collections import deque

import pytest

import kakuritu as k


def walk(model, order=deque.pop):
    """The meaning of a model: a plain walk of its tree."""
    leaves, todo = [], deque(k.reify(model))
    while todo:
        weight, possibility = order(todo)
        if isinstance(possibility, k.Closed):
            leaves.append((weight, possibility.value))
        else:
            todo.extend((weight * p, below) for p, below in possibility())
    return k.Table(leaves)


def one_step(run_filter, **options):
    return lambda model: next(run_filter(lambda *_: model(), lambda: None, [None], **options))


EXACT = {
    "exact": k.exact_reify,
    "likeliest first": lambda model: k.exact_reify(model, paths=10**6),
    "merged": lambda model: k.exact_reify(model, merge=True),
    "merged, with a tolerance": lambda model: k.exact_reify(model, merge=True, tolerance=1e-300),
    "factored": k.factored_reify,
    "depth-first walk": walk,
    "breadth-first walk": lambda model: walk(model, deque.popleft),
    "exact filter": one_step(k.exact_filter),
}
SAMPLED = {
    "sample": lambda model: k.sample_reify(model, 3000, seed=0),
    "no look-ahead": lambda model: k.sample_reify(model, 3000, seed=0, lookahead=0),
    "deep look-ahead": lambda model: k.sample_reify(model, 3000, seed=0, lookahead=2),
    "rejection": lambda model: k.rejection_reify(model, 3000, seed=0),
    "mh": lambda model: k.mh_reify(model, 3200, seed=0, chains=2, burn_in=100),
    "particle filter": one_step(k.particle_filter, seed=0),
}


def each(procedures):
    return pytest.mark.parametrize("infer", procedures.values(), ids=procedures.keys())


each_exact, each_sampler, each_procedure = each(EXACT), each(SAMPLED), each(EXACT | SAMPLED)


def assert_probabilities(infer, table, expected):
    """To rounding if exact. If sampled, to 0.05: four standard errors of 1,600 free draws."""
    error = 0.05 if infer in SAMPLED.values() else 1e-12
    expected = k.Table([(p, value) for value, p in expected])
    assert all(value in expected for value in table)
    for value, p in expected.items():
        assert table.prob(value) == pytest.approx(p, abs=error)
