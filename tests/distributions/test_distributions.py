import math
import subprocess
import sys

import numpy as np
import pytest
from procedures import each_exact, each_procedure, each_sampler
from pytest import approx
from scipy import stats

import kakuritu as k
from kakuritu import exact_reify, flip, observe, sample
from kakuritu.distributions import (
    Beta,
    Binomial,
    Dirichlet,
    Exponential,
    Gamma,
    Normal,
    Poisson,
    Uniform,
)
from kakuritu.inference.lattice import Lattice, size_near

CONTINUOUS = [
    (Normal(1, 2), stats.norm(1, 2)),
    (Uniform(-1, 3), stats.uniform(-1, 4)),
    (Exponential(2), stats.expon(scale=0.5)),
    (Gamma(2.5, 3), stats.gamma(2.5, scale=3)),
    (Gamma(1), stats.gamma(1)),
    (Beta(2, 1), stats.beta(2, 1)),
]
DISCRETE = [
    (Poisson(3.5), stats.poisson(3.5)),
    (Poisson(200), stats.poisson(200)),
    (Binomial(100, 0.3), stats.binom(100, 0.3)),
    (Binomial(3, 1), stats.binom(3, 1)),
]


@pytest.mark.parametrize(
    ("ours", "theirs"), CONTINUOUS + DISCRETE, ids=lambda x: repr(x).partition(" object at")[0]
)
def test_log_prob_is_scipys(ours, theirs):
    log_prob = getattr(theirs, "logpmf" if (ours, theirs) in DISCRETE else "logpdf")
    values = [-2, 0, 0.25, 1, 2.0, 3, 30, 250]
    assert [ours.log_prob(x) for x in values] == approx(log_prob(values), rel=1e-10, abs=1e-12)
    possible = [x for x in values if log_prob(x) > -math.inf]
    for data in possible, np.array([possible]):
        table = exact_reify(lambda data=data: observe(ours, data))
        assert table.log_evidence == approx(log_prob(possible).sum(), abs=1e-9)


@pytest.mark.parametrize("infer", [k.rejection_reify, k.sample_reify])
@pytest.mark.parametrize(
    ("ours", "theirs"), CONTINUOUS + DISCRETE, ids=lambda x: repr(x).partition(" object at")[0]
)
def test_draws_follow_scipys_distribution(infer, ours, theirs):
    table = infer(lambda: sample(ours), 3000, seed=0)
    for x in theirs.ppf([0.1, 0.5, 0.9]):
        assert table.expectation(lambda value, x=x: value <= x) == approx(theirs.cdf(x), abs=0.035)


def test_dirichlet_is_scipys():
    ours, theirs = Dirichlet([1, 2, 3]), stats.dirichlet([1, 2, 3])
    assert ours.log_prob([0.2, 0.3, 0.5]) == approx(theirs.logpdf([0.2, 0.3, 0.5]))
    assert ours.log_prob([0.2, 0.3, 0.6]) == -math.inf
    table = k.rejection_reify(lambda: sample(ours), 2000, seed=0)
    assert table.expectation() == approx(theirs.mean(), abs=0.02)


@pytest.mark.parametrize(
    ("ours", "theirs"), DISCRETE[:3], ids=lambda x: repr(x).partition(" object at")[0]
)
def test_tails_are_scipys(ours, theirs):
    for n in 0, 3, 31, 95, 223:
        assert ours.log_tail(n) == approx(theirs.logsf(n), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("distribution", "pmf"),
    [
        *((ours, theirs.pmf) for ours, theirs in DISCRETE),
        *((d, d.pmf) for d in (stats.geom(0.05), stats.dlaplace(0.2), stats.randint(-3, 4))),
        (stats.rv_discrete(values=([2, 5], [0.25, 0.75])), {2: 0.25, 5: 0.75}.get),
        *([(d := stats.Binomial(n=5, p=0.25), d.pmf)] if hasattr(stats, "Binomial") else []),
    ],
)
def test_discrete_distribution_unfolds_exactly(distribution, pmf):
    table = exact_reify(lambda: sample(distribution), tolerance=1e-9)
    assert table.evidence + table.unexplored == approx(1, rel=1e-11)
    assert table.unexplored <= 1e-9
    assert all(type(value) is int for value in table)
    assert dict(table) == approx({value: pmf(value) for value in table}, rel=1e-9)


def test_far_tail_is_reached():
    table = exact_reify(lambda: k.condition(sample(Poisson(1)) > 60), tolerance=1e-12)
    assert table.log_evidence == approx(stats.poisson(1).logsf(60))


def test_plain_enumeration_takes_a_finite_support_and_refuses_an_endless_one():
    assert exact_reify(lambda: sample(Binomial(200, 0.25))).expectation() == approx(50)
    with pytest.raises(k.LimitError, match="tolerance="):
        exact_reify(lambda: sample(Poisson(1)))


@each_procedure
def test_continuous_observation_works_everywhere(infer):
    def model():
        heads = flip()
        observe(Normal(heads, 1), 1.5)
        return heads

    assert infer(model).prob(True) == approx(1 / (1 + math.exp(-1)), abs=0.04)


@pytest.mark.parametrize(
    ("distribution", "value", "log_density"),
    [
        (stats.norm(1, 2), 1, -math.log(2 * math.sqrt(math.tau))),
        (stats.norm, [0, 0], -math.log(math.tau)),
        (stats.Normal(mu=1, sigma=2), 1, -math.log(2 * math.sqrt(math.tau))),
        (stats.poisson(2), 0, -2),
        (stats.multivariate_normal([0, 0]), [0, 0], -math.log(math.tau)),
        (stats.multinomial(2, [0.5, 0.5]), [1, 1], math.log(0.5)),
    ],
)
def test_scipy_distributions_are_observed_and_sampled(distribution, value, log_density):
    assert exact_reify(lambda: observe(distribution, value)).log_evidence == approx(log_density)
    drawn = k.simulate(lambda: sample(distribution), seed=0)
    assert np.array_equal(drawn, k.simulate(lambda: sample(distribution), seed=0))
    assert exact_reify(lambda: observe(distribution, drawn)).evidence > 0


@each_exact
@pytest.mark.parametrize("distribution", [Normal(), stats.norm()])
def test_continuous_draw_cannot_be_enumerated(infer, distribution):
    with pytest.raises(k.LimitError, match=r"test_distributions\.py, line \d+ .*sample_reify"):
        infer(lambda: sample(distribution))


@each_sampler
def test_continuous_draw_is_kept_by_memo_and_replay(infer):
    def model():
        height, group = k.memo(lambda: sample(Normal())), k.dp_memo(1, lambda: sample(Normal()))
        shares = sample(Dirichlet([1, 1]))
        shares *= 2
        return height() == height() and shares.sum() == approx(2), group() == group()

    assert infer(model).prob((True, True)) == approx(0.5, abs=0.05)


def normal_mean():
    mean = sample(Normal(0, 2))
    observe(Normal(mean, 1), [1.0, 2.0])
    return mean


def coin_bias():
    bias = sample(Beta(2, 2))
    observe(Binomial(10, bias), 7)
    return bias


def event_rate():
    rate = sample(Gamma(2, 1))
    observe(Poisson(rate), [3, 5])
    return rate


@pytest.mark.parametrize("infer", [k.sample_reify, k.rejection_reify, k.mh_reify])
@pytest.mark.parametrize(
    ("model", "posterior", "evidence"),
    [
        (
            normal_mean,
            stats.norm(4 / 3, 2 / 3),
            stats.multivariate_normal([0, 0], [[5, 4], [4, 5]]).pdf([1, 2]),
        ),
        (coin_bias, stats.beta(9, 5), stats.betabinom(10, 2, 2).pmf(7)),
        (event_rate, stats.gamma(10, scale=1 / 3), math.factorial(9) / 3**10 / (6 * 120)),
    ],
)
def test_conjugate_posterior_and_evidence(infer, model, posterior, evidence):
    table = infer(model, 8000, seed=0)
    assert table.expectation() == approx(posterior.mean(), abs=0.08 * posterior.std())
    assert table.variance() == approx(posterior.var(), rel=0.12)
    if infer is not k.mh_reify:
        assert table.evidence == approx(evidence, rel=0.06)


@pytest.mark.parametrize("count", [1, 7, 16, 57, 64, 210, 1009])
def test_lattice_has_a_point_in_each_slice_of_its_first_axes(count):
    lattice = Lattice(count, [0.3 / count] * 8)
    points = np.array(
        [[lattice.draw(Uniform(), n, axis) for axis in range(8)] for n in range(count)]
    )
    for axis in range(max(count.bit_length() - 3, 1)):
        assert sorted((points[:, axis] * count).astype(int)) == list(range(count))
    assert count < 16 or np.abs(np.corrcoef(points.T[:3]) - np.eye(3)).max() < 0.4


@pytest.mark.parametrize("count", [18, 64, 210, 1000])
def test_lattice_is_even_across_a_diagonal(count):
    size = size_near(count)
    lattice = Lattice(size, [0.1 / size, 0.4 / size, *[0] * 6])
    gaps = [lattice.draw(Uniform(), n, 1) - lattice.draw(Uniform(), n, 0) for n in range(size)]
    assert abs(size - count) < 4
    assert sorted(int(gap % 1 * size) for gap in gaps) == list(range(size))


def test_lattice_finds_a_smooth_peak_to_many_digits():
    def model():
        k.observe(Normal(sample(Normal()), 0.3), 0.4)
        k.observe(Normal(sample(Normal()), 0.3), -0.2)

    evidence = stats.norm(0, math.sqrt(1.09)).pdf([0.4, -0.2]).prod()
    assert k.sample_reify(model, 8000, seed=0).evidence == approx(evidence, rel=1e-6)


def test_lattice_leaves_each_walk_unbiased():
    def model():
        x, y, z = (sample(Uniform()) for _ in range(3))
        k.factor(math.log(8 * x * y * z))

    estimates = [k.sample_reify(model, 3, seed=seed).evidence for seed in range(1500)]
    assert np.mean(estimates) == approx(1, abs=4 * stats.sem(estimates))


class Triangle:
    support = (0, 2)

    def draw(self, rng):
        return int(rng.binomial(2, 0.5))

    def log_prob(self, value):
        return math.log({1: 0.5}.get(value, 0.25))


@each_procedure
def test_users_distribution_follows_the_protocol(infer):
    assert infer(lambda: sample(Triangle())).prob(1) == approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: Normal(0, 0), "sd must be finite and above 0"),
        (lambda: Normal(math.nan), "mean must be finite"),
        (lambda: Normal("0"), "must be a number"),
        (lambda: Uniform(1, 1), "below"),
        (lambda: Exponential(-1), "rate"),
        (lambda: Gamma(math.inf), "shape"),
        (lambda: Beta(1, 0), "Beta's b"),
        (lambda: Poisson(-1), "rate"),
        (lambda: Binomial(1.5, 0.5), "whole"),
        (lambda: Binomial(2, 1.5), "0 to 1"),
        (lambda: sample(Normal), "needs its parameters"),
        (lambda: sample(stats.beta), "needs its parameters"),
        (lambda: sample({"a": 1}), "dist"),
        (lambda: k.dist(Normal()), "sample"),
        (lambda: sample(stats.norm(0, -1)), "not valid"),
        (lambda: sample(stats.poisson(-1)), "not valid"),
        (lambda: sample(stats.Normal(mu=0, sigma=-1)), "not valid"),
        (lambda: observe(stats.norm(0, -1), 0), "parameters"),
        (lambda: observe(Normal(), math.nan), "NaN"),
        (lambda: observe(Poisson(1), np.array([1, np.nan])), "NaN"),
        (lambda: observe(stats.norm(), [0.0, math.nan]), "NaN"),
        (lambda: observe({1.0: 1}, math.nan), "NaN"),
        (lambda: observe(Normal(), [0.0, None]), "missing"),
        (lambda: observe(stats.norm(), np.ma.array([0, 9], mask=[0, 1])), "missing"),
        (lambda: observe(stats.norm([0, 1], 1), [[0], [1]]), "shape"),
        (lambda: observe(stats.multivariate_normal([0, 0]), 1.0), "shape"),
        (lambda: sample(stats.poisson(2, loc=0.5)), "whole numbers"),
        (lambda: observe(Beta(0.5, 0.5), 0), "infinite density"),
    ],
)
def test_bad_input_is_named(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        k.simulate(model, seed=0)


@pytest.mark.parametrize("distribution", [Exponential(), Poisson(1), stats.expon()])
def test_value_outside_the_support_fails_that_world(distribution):
    assert dict(exact_reify(lambda: flip() or observe(distribution, -1))) == {True: 0.5}


def test_extras_are_not_imported_until_used():
    extras = "{'scipy', 'pandas', 'matplotlib', 'loky', 'cloudpickle', 'distributed', 'tqdm'}"
    script = f"""import sys, kakuritu as k, kakuritu.distributions as d
repr(k.sample_reify(lambda: k.sample(d.Normal())))
assert not {extras} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)
