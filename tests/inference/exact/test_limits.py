import itertools
import tracemalloc
from fractions import Fraction

import pytest
from procedures import each_exact, each_sampler
from pytest import approx

import kakuritu as k
from kakuritu import exact_reify, flip, geometric, uniform
from kakuritu.inference.exact import orders


def until(stop):
    n = 0
    while not stop():
        n += 1
    return n


def total_until_six():
    total = 0
    while (face := uniform(6)) != 5:
        total += face
    return total


ENDLESS = {
    "many ways to each state": total_until_six,
    "short loops in a long one": lambda: until(lambda: all(flip() for _ in range(3))),
    "geometric": lambda: geometric(0.5),
    "first branch goes on": lambda: until(lambda: not flip()),
    "last branch goes on": lambda: until(flip),
    "one of many goes on": lambda: until(lambda: uniform(50) != 49),
    "wider as it deepens": lambda: sum(flip() for _ in range(until(flip))),
    "recursive": (again := lambda: 0 if flip() else 1 + again()),
    "nested": lambda: exact_reify(lambda: until(flip)),
}


@pytest.mark.parametrize("model", ENDLESS.values(), ids=ENDLESS.keys())
def test_endless_enumeration_is_refused_with_the_way_out(model):
    with pytest.raises(k.LimitError, match="tolerance="):
        exact_reify(model)


def test_max_depth_counts_only_choices_that_branch():
    def model():
        return [flip(1) for _ in range(50)] and sum(flip() for _ in range(3))

    assert exact_reify(model, max_depth=3).prob(3) == 0.125
    for options in {}, {"paths": 100}:
        with pytest.raises(k.LimitError, match="max_depth"):
            exact_reify(model, max_depth=2, **options)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-30])
def test_tolerance_bounds_hold_the_true_answer(tolerance):
    def model():
        n = geometric(0.5)
        k.condition(n >= 40)
        return n % 2

    table = exact_reify(model, tolerance=tolerance)
    low, high = table.bounds(0)
    assert 0 < table.unexplored <= tolerance * table.evidence
    assert low - 1e-15 <= 2 / 3 <= high + 1e-15
    assert high - low <= tolerance + 1e-15


def test_paths_takes_the_likeliest():
    table = exact_reify(lambda: (flip(0.1), k.choice("abc", [1, 6, 3])), paths=2)
    assert dict(table) == approx({(False, "b"): 0.54, (False, "c"): 0.27})
    assert table.unexplored == approx(0.19)


def test_seconds_stops_the_search_by_the_clock(monkeypatch):
    clock = iter(range(1000))
    monkeypatch.setattr(orders, "monotonic", lambda: next(clock))
    table = exact_reify(lambda: geometric(0.5), seconds=20)
    assert 0 < len(table) < 20
    assert table.evidence + table.unexplored == 1


def test_bounds_that_gains_could_break_are_not_silent():
    with pytest.warns(RuntimeWarning, match="above 1"):
        exact_reify(lambda: k.factor(geometric(0.5) / 2), paths=5)


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@each_sampler
def test_huge_uniform_is_sampled(infer):
    table = infer(lambda: k.choice(range(10**9)) + uniform(10**9) < 10**9)
    assert table.prob(True) == approx(0.5, abs=0.05)


def test_huge_uniform_takes_constant_memory():
    assert peak_memory(lambda: k.sample_reify(lambda: uniform(10**9) % 2, 200, seed=0)) < 10**6


@each_exact
def test_huge_uniform_is_refused_where_it_would_be_listed(infer):
    with pytest.raises(k.LimitError, match="sample_reify"):
        infer(lambda: uniform(10**9))


def test_enumeration_memory_does_not_grow_with_the_leaves():
    def model(n):
        total = sum(flip() for _ in range(n))
        return k.once(int, total), k.dist(exact_reify(lambda: total % 2))

    small, large = (
        peak_memory(lambda n=n: exact_reify(lambda: model(n), merge=False)) for n in (8, 12)
    )
    assert large < small + 100_000


@pytest.mark.parametrize("swing", [-40, 34, 500])
@pytest.mark.parametrize("size", [1, 150])
def test_large_factors_that_cancel_on_a_cycle_cost_no_digits(swing, size):
    def model():
        place = 0
        while flip():
            k.factor(-swing)
            again = flip(0.3)
            k.factor(swing)
            if not again:
                return 1
            place = (place + 1) % size
        return 0

    assert dict(exact_reify(model, merge=True)) == approx({0: 10 / 17, 1: 7 / 17}, rel=1e-12)


@pytest.mark.parametrize("rare", [1e-12, 1e-18])
def test_rare_failure_on_a_cycle_that_is_seldom_left_is_counted(rare):
    def model():
        while not flip(rare):
            k.condition(not flip(rare))

    assert exact_reify(model).evidence == approx(0.5, rel=1e-9)


def test_seconds_reach_a_fold_whose_steps_are_all_known():
    def model():  # Its fractions grow at each step, so it would take hours.
        return flip(0.75) or k.fold(lambda x, _: x ^ flip(Fraction(1, 7)), bool, [0] * 10**6)

    table = exact_reify(model, seconds=0.5)
    assert (dict(table), table.unexplored) == ({True: 0.75}, 0.25)


def test_once_says_when_its_result_cannot_be_given_to_other_branches():
    class Pot:
        coins = 0

    def model():
        a, b = Pot(), Pot()
        k.dist(k.once(exact_reify, lambda: a if flip() else b)).coins += 1
        return a.coins

    with pytest.raises(k.KakurituError, match="leave once"):
        exact_reify(model)


def test_finite_slice_of_an_endless_iterator_is_no_endless_loop():
    def model():
        is_odd = False
        for _ in itertools.islice(itertools.count(), 6000):
            is_odd ^= flip(1e-4)
        return is_odd

    assert exact_reify(model).prob(True) == approx((1 - (1 - 2e-4) ** 6000) / 2)


def test_result_that_takes_too_many_choices_to_reach_is_named_as_such():
    def wins(depth):
        return flip(0.6) if depth == 0 else not (wins(depth - 1) and wins(depth - 1))

    with pytest.raises(k.LimitError, match="shortest way to one result"):
        exact_reify(lambda: wins(20), max_depth=100)
    stopped = exact_reify(lambda: wins(20), max_depth=100, seconds=20)
    with pytest.raises(k.ZeroEvidenceError, match="stopped before any path had succeeded"):
        stopped.prob(True)
