import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import kakuritu as k
from bench.models import events, posteriors
from kakuritu import exact_reify, flip, mh_reify, observe, sample
from kakuritu.distributions import Beta, Binomial, Dirichlet, Gamma, Normal, Poisson, Uniform
from kakuritu.inference.sampling import convergence, guided, metropolis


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
    exact, table = exact_reify(model), mh_reify(model, 16_000, seed=0)
    assert set(table) == set(exact)
    assert dict(table) == approx(dict(exact.normalize()), abs=0.02)


def test_mh_chooses_between_models_of_different_dimension():
    def model():
        free = flip()
        observe(Normal(sample(Normal(0, 2)) if free else 0, 1), 2.0)
        return free

    odds = math.exp(Normal(0, math.sqrt(5)).log_prob(2) - Normal().log_prob(2))
    assert mh_reify(model, 12_000, seed=0).prob(True) == approx(odds / (1 + odds), abs=0.02)


def test_reused_draw_is_weighed_under_its_new_parameters():
    def model():
        high = sample(Uniform(1, 3))
        return high, sample(Uniform(0, high))

    table = mh_reify(model, 12_000, seed=0)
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

    table = mh_reify(model, 6000, seed=0)
    assert table.expectation(lambda x: x[0]) == approx(8 / 11, abs=0.03)
    assert table.expectation(lambda x: x[1]) == approx(50, abs=1)


def test_first_world_is_found_by_search():
    def model():
        for _ in range(30):
            k.condition(flip(0.01))
        return "found"

    assert dict(mh_reify(model, 10, seed=0, chains=1, burn_in=0)) == {"found": approx(1)}


def test_no_possible_world_is_an_error_in_bounded_time(monkeypatch):
    with pytest.raises(k.ZeroEvidenceError, match="impossible"):
        mh_reify(lambda: k.condition(flip() > 1), seed=0)
    clock = iter(range(1000))
    monkeypatch.setattr(guided, "monotonic", lambda: next(clock))
    with pytest.raises(k.ZeroEvidenceError, match="no possible world"):
        mh_reify(lambda: k.condition(sample(Normal()) == 0), seed=0)


def test_table_has_frequencies_and_errors_but_no_evidence():
    table = mh_reify(lambda: flip(0.25), 4000, seed=0, chains=8)
    assert sum(table.values()) == approx(1)
    assert 0.003 < table.stderr(True) < 0.02
    with pytest.raises(k.KakurituError, match="sample_reify"):
        table.evidence  # noqa: B018


@pytest.mark.parametrize("outcome", [lambda x: x > 0, lambda x: {"x": [x]}, lambda x: None])
def test_chains_that_disagree_are_not_silent_whatever_the_model_returns(outcome):
    def two_peaks():
        x, y = sample(Normal()), sample(Normal())
        observe(Normal(abs(x), 0.001), 1.0)
        observe(Normal(x, 0.01), y)
        return outcome(x)

    with pytest.warns(RuntimeWarning, match="disagree"):
        mh_reify(two_peaks, 400, seed=0, chains=8, burn_in=20)


def test_one_chain_that_is_still_on_its_way_is_not_silent():
    with pytest.warns(RuntimeWarning, match="chains of mh_reify"):
        mh_reify(
            lambda: observe(Normal(sample(Normal()), 0.1), 300.0), 300, seed=0, chains=1, burn_in=0
        )


@pytest.mark.parametrize("seed", range(3))
def test_chains_that_a_condition_has_stuck_are_not_silent(seed):
    def dice():
        rolls = [k.uniform(20) for _ in range(8)]
        k.condition(sum(rolls) == 110)
        return rolls[0] == 5

    with pytest.warns(RuntimeWarning, match="chains of mh_reify"):
        mh_reify(dice, seed=seed)


def is_near(table, truth, f=lambda x: x):
    return np.all(abs(table.expectation(f) - truth) < 3.5 * table.expectation_stderr(f))


@pytest.mark.parametrize("model", [events.rare_disease, events.tied_dice, events.two_peaks])
def test_chains_cross_between_modes(model):
    table = mh_reify(model, 8000, seed=0)
    assert is_near(table, events.HARD[model]) and table.stderr(True) < 0.08


@pytest.mark.parametrize("posterior", [posteriors.correlated(10), posteriors.raw_regression()])
def test_correlated_parameters_on_any_scale_are_found(posterior):
    table = mh_reify(posterior.model, 3000, seed=0, chains=2)
    assert table.expectation() == approx(posterior.means, abs=0.2 * posterior.sds.max())
    assert is_near(table, posterior.means)
    assert table.variance() ** 0.5 == approx(posterior.sds, rel=0.15)


def test_matrix_of_bounded_parameters_from_scipy():
    prior = stats.expon(scale=np.ones((2, 2)))

    def model():
        rates = sample(prior)
        k.factor(float(np.sum(3 * np.log(rates) - rates)))
        return rates

    assert is_near(mh_reify(model, 2400, seed=0, chains=2), 2)  # Each is Gamma(4, 1/2).


@pytest.mark.parametrize(
    "draw", [lambda a: sample(Beta(a, a)), lambda a: sample(Dirichlet([a, a]))[0]]
)
def test_draws_that_round_to_an_edge_keep_their_density(draw):
    def model():
        a = k.choice([0.002, 1.0])
        observe(Binomial(2, draw(a)), 2)
        return a == 1

    sparse = 1.002 / (2 * 1.004)  # The mean of p squared.
    assert is_near(mh_reify(model, 8000, seed=0), (1 / 3) / (1 / 3 + sparse))


def test_gamma_that_underflows_keeps_its_density():
    table = mh_reify(lambda: sample(Gamma(0.001)) < 1e-300, 4000, seed=0)
    assert is_near(table, stats.gamma.cdf(1e-300, 0.001))


def test_scipy_draw_at_an_edge_is_not_silent():
    prior = stats.rdist(0.02)
    with pytest.warns(RuntimeWarning) as caught:
        mh_reify(lambda: sample(prior), 100, seed=0, chains=1)
    assert any("edge of its support" in str(each.message) for each in caught)


@pytest.mark.parametrize("memory", [-0.5, 0, 0.9, 0.999])
@pytest.mark.parametrize("shape", [(4, 500), (2, 51)])
@pytest.mark.parametrize("form", [np.exp, np.round])
def test_diagnostics_equal_those_of_arviz(memory, shape, form):
    import arviz

    chains = np.random.default_rng(0).normal(size=shape)
    for step in range(1, shape[1]):
        chains[:, step] += memory * chains[:, step - 1]
    chains = form(chains)
    assert convergence.r_hat(chains) == approx(float(arviz.rhat(chains)))
    assert convergence.effective_size(chains) == approx(float(arviz.ess(chains)))


def test_chains_go_to_arviz_in_order():
    table = mh_reify(lambda: {"x": sample(Normal()), "v": sample(Dirichlet([2, 2]))}, seed=0)
    posterior = table.to_arviz().posterior
    assert (posterior["x"].shape, posterior["v"].shape) == ((4, 250), (4, 250, 2))
    assert list(dict.fromkeys(posterior["x"].values.flat)) == list(table.map(lambda r: r["x"]))
    assert table.map(lambda r: r["x"]).to_arviz().posterior["value"].equals(posterior["x"])
    for other in table.given(lambda r: r["x"] > 0), exact_reify(flip):
        with pytest.raises(k.KakurituError, match="no chains"):
            other.to_arviz()


def test_arviz_gets_every_part_and_can_summarize_it():
    import arviz

    def model():
        return {"draw": k.flip(0.25), "value_draw": k.flip(0.75), "chain": k.flip()}

    means = arviz.summary(mh_reify(model, 4000, seed=0).to_arviz())["mean"].astype(float)
    expected = {"value_value_draw": 0.25, "value_draw": 0.75, "value_chain": 0.5}
    assert dict(means) == approx(expected, abs=0.06)
    with pytest.raises(ValueError, match="two of"):
        mh_reify(lambda: {1: k.flip(), "1": k.flip()}, 400, seed=0).to_arviz()


def test_seconds_are_shared_among_the_chains_and_their_burn_in(monkeypatch):
    now = [0]

    def model():
        now[0] += 1
        return sample(Normal())

    monkeypatch.setattr(metropolis, "monotonic", lambda: now[0])
    chains = mh_reify(model, seconds=6000, seed=0)._sampling.chains
    assert [len(chain) for chain in chains] == approx([1000] * 4, abs=20)
    assert sum(map(len, mh_reify(model, 800, seconds=10**6, seed=0)._sampling.chains)) == 800
