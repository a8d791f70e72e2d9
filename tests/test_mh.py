import math

import pytest
from pytest import approx

import kakuritu as k
from kakuritu import exact_reify, flip, mh_reify, observe, sample
from kakuritu.distributions import Dirichlet, Normal, Poisson, Uniform
from kakuritu.inference.sampling import metropolis


def varying_length():
    n = k.choice([0, 1, 2, 4])
    heads = sum(flip(0.3 + 0.1 * n) for _ in range(n))
    observe({True: 0.2 + 0.2 * heads}, True)
    return n


def varying_options():
    n = 1 + k.uniform(3)
    x = k.uniform(4 * n)
    y = k.dist([(1.0, "a"), (x / 2, "b"), (0.5 * (n == 2), "c")])
    return n, y


def recursive():
    def size(depth):
        return 1 if depth == 2 or flip(0.6) else size(depth + 1) + size(depth + 1)

    n = size(0)
    k.factor(n / 2)
    return n


def must_agree():
    a, b = flip(0.3), flip(0.6)
    k.condition(a == b)
    return a


def lazy_order():
    coin = k.memo(lambda name: flip(0.3 if name == "a" else 0.8))
    first, second = "ab" if flip() else "ba"
    k.condition(coin(first) or coin(second))
    return first, coin("a")


@pytest.mark.parametrize(
    "model", [varying_length, varying_options, recursive, must_agree, lazy_order]
)
def test_mh_agrees_with_enumeration_when_the_structure_varies(model):
    exact, table = exact_reify(model), mh_reify(model, 40_000, seed=0)
    assert set(table) == set(exact)
    assert dict(table) == approx(dict(exact.normalize()), abs=0.02)


def test_mh_chooses_between_models_of_different_dimension():
    def model():
        free = flip()
        observe(Normal(sample(Normal(0, 2)) if free else 0, 1), 2.0)
        return free

    odds = math.exp(Normal(0, math.sqrt(5)).log_prob(2) - Normal().log_prob(2))
    assert mh_reify(model, 20_000, seed=0).prob(True) == approx(odds / (1 + odds), abs=0.02)


def test_reused_draw_is_weighed_under_its_new_parameters():
    def model():
        high = sample(Uniform(1, 3))
        return high, sample(Uniform(0, high))

    table = mh_reify(model, 20_000, seed=0)
    assert [table.expectation(lambda x, i=i: x[i]) for i in (0, 1)] == approx([2, 1], abs=0.05)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_proposals_are_tuned_to_the_posteriors_scale(scale):
    def model():
        mean = sample(Normal(0, 100 * scale))
        observe(Normal(mean, scale), 5 * scale)
        return mean / scale

    table = mh_reify(model, 6000, seed=0)
    assert (table.expectation(), table.variance()) == approx((5, 1), abs=0.15)


def test_arrays_and_counts_are_moved():
    def model():
        shares, n = sample(Dirichlet([1, 1, 1])), sample(Poisson(50))
        for seen in "aaaaaaab":
            observe(dict(zip("abc", shares, strict=True)), seen)
        return shares[0], n

    table = mh_reify(model, 12_000, seed=0)
    assert table.expectation(lambda x: x[0]) == approx(8 / 11, abs=0.03)
    assert table.expectation(lambda x: x[1]) == approx(50, abs=1)


def test_first_world_is_found_by_search():
    def model():
        for _ in range(30):
            k.condition(flip(0.01))
        return "found"

    assert dict(mh_reify(model, 10, seed=0)) == {"found": approx(1)}


def test_no_possible_world_is_an_error_in_bounded_time(monkeypatch):
    with pytest.raises(k.ZeroEvidenceError, match="impossible"):
        mh_reify(lambda: k.condition(flip() > 1), seed=0)
    clock = iter(range(1000))
    monkeypatch.setattr(metropolis, "monotonic", lambda: next(clock))
    with pytest.raises(k.ZeroEvidenceError, match="no possible world"):
        mh_reify(lambda: k.condition(sample(Normal()) == 0), seed=0)


def test_table_has_frequencies_and_errors_but_no_evidence():
    table = mh_reify(lambda: flip(0.25), 4000, seed=0, chains=8)
    assert sum(table.values()) == approx(1)
    assert 0.003 < table.stderr(True) < 0.02
    with pytest.raises(k.KakurituError, match="sample_reify"):
        table.evidence  # noqa: B018


@pytest.mark.parametrize("outcome", [lambda x: x > 0, lambda x: {"x": [x]}])
def test_chains_that_disagree_are_not_silent(outcome):
    def two_peaks():
        x, y = sample(Normal()), sample(Normal())
        observe(Normal(abs(x), 0.001), 1.0)
        observe(Normal(x, 0.01), y)
        return outcome(x)

    with pytest.warns(RuntimeWarning, match="disagree"):
        mh_reify(two_peaks, 4000, seed=0, chains=8)


@pytest.mark.parametrize("seed", range(5))
def test_chains_that_a_condition_has_stuck_are_not_silent(seed):
    def dice():
        rolls = [k.uniform(6) for _ in range(8)]
        k.condition(sum(rolls) == 32)
        return rolls[0] == 5

    with pytest.warns(RuntimeWarning, match="disagree"):
        mh_reify(dice, seed=seed)
