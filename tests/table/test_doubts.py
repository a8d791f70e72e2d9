"""A number that is read from a table is right, or says that it may not be."""

import math
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pytest
from pytest import approx

import kakuritu as k
from kakuritu import Table, exact_reify, flip, geometric, sample
from kakuritu.distributions import Bernoulli, Binomial, Categorical, Dirichlet, Normal


def waits(p):
    def model():
        wait = 1
        while flip(p):
            wait *= 2
        return wait

    return exact_reify(model, tolerance=1e-12)


@pytest.mark.parametrize("p", [0.45, 0.49, 0.499])
def test_mean_that_a_growing_tail_moves_warns_and_has_an_error_that_covers_it(p):
    table = waits(p)
    with pytest.warns(RuntimeWarning, match="may move this mean") as caught:
        miss = (1 - p) / (1 - 2 * p) - table.expectation()
    assert miss / 4 < table.expectation_stderr() and miss < 2 * table.expectation_stderr()
    assert caught[0].filename == __file__


def test_variance_may_be_in_doubt_where_the_mean_is_not():
    table = waits(0.3)
    assert table.expectation() == approx(0.7 / 0.4, rel=1e-4)
    for summary in table.variance, table.std:
        with pytest.warns(RuntimeWarning, match="left out"):
            summary()


def test_tail_that_cannot_matter_is_quiet():
    table = exact_reify(lambda: (geometric(0.2), np.ones(2)), tolerance=1e-12)
    assert (table.expectation()[0], table.variance()[0]) == approx((4, 20))
    counts = table.marginal(0)
    assert (counts.quantile(0.99), counts.mode(), counts.cdf(0)) == approx((20, 0, 0.2))
    assert 0 < counts.expectation_stderr() < 1e-9 and 0 < counts.stderr(0) < 1e-11


@pytest.mark.parametrize(
    "read",
    [
        lambda table: table.prob(0),
        lambda table: table.log_prob(500),
        lambda table: table.cdf(3),
        lambda table: table.quantile(0.9999),
        lambda table: table.quantile([0.1, 1]),
        lambda table: table.most_common(1),
        Table.entropy,
    ],
)
def test_figure_that_much_unexplored_weight_may_move_warns(read):
    with pytest.warns(RuntimeWarning, match="left out"):
        read(exact_reify(lambda: geometric(0.2), tolerance=1e-2))


def test_mode_warns_only_if_the_rest_could_outweigh_it():
    assert exact_reify(lambda: geometric(0.5), paths=3).mode() == 0
    with pytest.warns(RuntimeWarning, match="the mode"):
        exact_reify(lambda: geometric(0.1), paths=3).mode()


def test_floats_that_differ_by_rounding_warn_where_that_matters():
    table = Table({0.1 + 0.2: 3, 0.3: 3, 0.5: 4})
    for read in table.mode, table.entropy, table.most_common, lambda: table.prob(0.3):
        with pytest.warns(RuntimeWarning, match="differ only by rounding"):
            read()
    assert table.prob(0.5) == 0.4
    assert Table({0.1 + 0.2: 1, 0.3: 1, 0.5: 4}).mode() == 0.5


def test_collection_is_not_silently_taken_for_one_outcome():
    for values in {1, 2}, [1, 2], range(2):
        with pytest.warns(RuntimeWarning, match="any of them"):
            Table({1: 1, 2: 1}).prob(values)
    assert Table({(1, 2): 1}).prob((2, 1)) == 0


def test_entropy_of_continuous_samples_warns():
    with pytest.warns(RuntimeWarning, match="log of their number"):
        k.rejection_reify(lambda: sample(Normal()), 200, seed=0).entropy()


def test_error_of_a_mean_does_not_depend_on_an_offset():
    near = k.rejection_reify(lambda: sample(Normal(0, 1e-4)), 1000, seed=0)
    far = near.map(lambda x: x + 1.4e9)
    assert far.expectation_stderr() == approx(near.expectation_stderr(), rel=0.02)


def test_usual_summaries():
    table = Table({n: F(math.comb(4, n)) for n in range(5)})
    assert (table.std(), table.cdf(1), table.cdf(-1)) == (1, F(5, 16), 0)
    assert table.quantile(np.array([0.1, 0.5, 0.99])) == [1, 2, 4]
    assert table.most_common(2) == [(2, F(6, 16)), (1, F(4, 16))]
    assert (len(table.most_common()), table.log_evidence_stderr) == (5, 0)


def test_mean_keeps_the_type_of_decimals_and_of_spans_of_time():
    prices = Table({Decimal("0.10"): F(1), Decimal("0.30"): F(1)})
    assert (prices.expectation(), prices.variance()) == (Decimal("0.2"), Decimal("0.01"))
    spans = Table({timedelta(hours=1): F(1), timedelta(hours=3): F(1)})
    assert (spans.expectation(), spans.std()) == (timedelta(hours=2), timedelta(hours=1))


@pytest.mark.parametrize(
    ("law", "zero"),
    [
        (Binomial(4, F(1, 6)), F(625, 1296)),
        (Binomial(0, F(1, 6)), 1),
        (Bernoulli(F(1, 3)), F(2, 3)),
        (Categorical([F(1, 2), 0, 1]), F(1, 3)),
    ],
)
def test_distribution_keeps_fractions(law, zero):
    assert exact_reify(lambda: sample(law)).prob(0) == zero
    assert exact_reify(lambda: k.observe(law, 0)).evidence == zero
    assert not exact_reify(lambda: k.observe(law, -1))


def test_dirichlet_may_have_one_part():
    def model():
        shares = sample(Dirichlet([2]))
        k.observe(Dirichlet([3]), shares)
        return shares[0] + flip()

    assert k.mh_reify(model, 2000, seed=0).expectation() == approx(1.5, abs=0.06)
    assert list(k.rejection_reify(lambda: float(sample(Dirichlet([2]))[0]), 200, seed=0)) == [1]
