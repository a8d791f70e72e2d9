"""Data as people have them: arrays, pandas, gaps. And what is said if they are impossible."""

import math
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import kakuritu as k
from kakuritu import choice, condition, dist, exact_reify, flip, observe, sample
from kakuritu import distributions as d

A, B = np.array([0.5, 2.0, 3.5]), np.array([[1.0], [2.5]])
P, N = np.array([0.2, 0.3, 0.5]), np.array([[3], [5]])
COV = np.array([[2, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1.5]])
OF_NUMBERS = {
    "Normal": (d.Normal, stats.norm, (A, B)),
    "StudentT": (d.StudentT, stats.t, (A + 2, 1.0, B)),
    "Uniform": (d.Uniform, lambda a, b: stats.uniform(a, b - a), (-A, B)),
    "Exponential": (d.Exponential, lambda rate: stats.expon(scale=1 / rate), (A * B,)),
    "Gamma": (d.Gamma, lambda a, b: stats.gamma(a, scale=b), (A, B)),
    "LogNormal": (d.LogNormal, lambda a, b: stats.lognorm(b, scale=np.exp(a)), (A, B / 3)),
    "HalfNormal": (d.HalfNormal, lambda a: stats.halfnorm(scale=a), (A * B,)),
    "HalfCauchy": (d.HalfCauchy, lambda a: stats.halfcauchy(scale=a), (A * B,)),
    "Beta": (d.Beta, stats.beta, (A, B)),
    "Bernoulli": (d.Bernoulli, stats.bernoulli, (P / B,)),
    "Poisson": (d.Poisson, stats.poisson, (A * B,)),
    "Binomial": (d.Binomial, stats.binom, (N, P)),
}
each_family = pytest.mark.parametrize(
    ("ours", "theirs", "parameters"), OF_NUMBERS.values(), ids=OF_NUMBERS
)


def log_density(theirs):
    return theirs.logpmf if isinstance(theirs.dist, stats.rv_discrete) else theirs.logpdf


def log_evidence(*args, **options):
    return exact_reify(lambda: observe(*args, **options)).log_evidence


@each_family
def test_density_is_scipys_for_arrays_and_for_each_number(ours, theirs, parameters):
    items = [float(np.broadcast_to(x, (2, 3))[1, 2]) for x in parameters]
    for x in -1, 0.25, 1, 2, 4.5:
        known = log_density(theirs(*parameters))(x)
        assert ours(*parameters).log_prob(x) == approx(known, rel=1e-10)
        assert ours(*items).log_prob(x) == approx(known[1, 2], rel=1e-10)
    data = theirs(*parameters).rvs((4, 2, 3), random_state=0)
    assert log_evidence(ours(*parameters), data) == approx(
        log_density(theirs(*parameters))(data).sum()
    )


@each_family
@pytest.mark.parametrize("infer", [k.rejection_reify, k.mh_reify])
@pytest.mark.filterwarnings("ignore:The chains of mh_reify")
def test_draws_of_a_size_follow_scipys_distribution(ours, theirs, parameters, infer):
    shape, options = ((300, 2, 3), {}) if infer is k.rejection_reify else ((2, 3), {"chains": 2})
    samples, prior = 4 if infer is k.rejection_reify else 2400, ours(*parameters)
    table = infer(lambda: sample(prior, size=shape), samples, seed=0, **options)
    middle = theirs(*parameters).ppf(0.6)
    below = table.expectation(lambda x: (x <= middle).reshape(-1, 6).mean())
    assert next(iter(table)).shape == shape
    assert below == approx(theirs(*parameters).cdf(middle).mean(), abs=0.05)


@pytest.mark.parametrize(
    ("ours", "log_prob", "mean"),
    [
        (d.Dirichlet(A), stats.dirichlet(A).logpdf, A / 6),
        (d.Multinomial(4, 10 * P), stats.multinomial(4, P).logpmf, 4 * P),
        (d.MultivariateNormal(A, COV), stats.multivariate_normal(A, COV).logpdf, A),
        (d.Categorical(10 * P), lambda x: math.log(P[x]), 1.3),
    ],
    ids=lambda x: type(x).__name__,
)
def test_vectors_and_categories_are_scipys(ours, log_prob, mean):
    rows = k.simulate(lambda: sample(ours, size=2000), seed=0)
    assert rows.mean(0) == approx(mean, abs=0.1)
    assert log_evidence(ours, rows[:5]) == approx(sum(map(log_prob, rows[:5])))


def test_multivariate_normal_has_its_covariance():
    rows = k.simulate(lambda: sample(d.MultivariateNormal(A, COV), size=20_000), seed=0)
    assert np.cov(rows.T) == approx(COV, abs=0.06)


@pytest.mark.parametrize(
    ("distribution", "pmf"),
    [
        (d.Multinomial(3, P), stats.multinomial(3, P).pmf),
        (stats.multinomial(3, P), stats.multinomial(3, P).pmf),
        (d.Bernoulli(P), lambda x: stats.bernoulli.pmf(x, P).prod()),
        (stats.binom([1, 2], 0.3), lambda x: stats.binom.pmf(x, [1, 2], 0.3).prod()),
        (d.Categorical([P, P[::-1]]), lambda x: P[x[0]] * P[2 - x[1]]),
    ],
)
def test_finite_arrays_are_enumerated(distribution, pmf):
    table = exact_reify(lambda: sample(distribution))
    assert table.evidence == approx(1)
    assert list(table.values()) == approx(list(map(pmf, table)))


COUNTED = [3, 0, 200]
FORMS = {
    "tuple": tuple,
    "floats": lambda x: [float(n) for n in x],
    "half precision": lambda x: np.array(x, np.float16),
    "bytes": lambda x: np.array(x, np.uint8),
    "nullable": lambda x: pd.Series(x, dtype="Int64"),
    "categorical": lambda x: pd.Series(x, dtype="category"),
    "row": lambda x: next(pd.DataFrame([x]).assign(extra=0.5).iterrows())[1].iloc[:3],
    "masked": np.ma.array,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("binomial", [d.Binomial, stats.binom])
def test_data_and_parameters_of_any_form_are_taken_in_double_precision(form, binomial):
    known = stats.binom([4, 1, 255], 0.7).logpmf(COUNTED).sum()
    assert log_evidence(binomial(form([4, 1, 255]), 0.7), form(COUNTED)) == approx(known, rel=1e-12)


GAPS = {
    "None": [1.0, None, 3.0],
    "NaN": np.array([1, np.nan, 3], np.float32),
    "NA": pd.Series([1, None, 3], dtype="Int64"),
    "NA in a list": [1, pd.NA, 3],
    "masked": np.ma.masked_equal([1, -9, 3], -9),
    "masked in a list": [np.ma.masked_equal([1, -9, 3], -9)],
}


@pytest.mark.parametrize("data", GAPS.values(), ids=GAPS)
@pytest.mark.parametrize("normal", [d.Normal, stats.norm])
def test_gap_is_an_error_unless_it_is_skipped(data, normal):
    known = stats.norm(A[::2], 2).logpdf([1, 3]).sum()
    assert log_evidence(normal(A, 2), data, missing="skip") == approx(known)
    with pytest.raises(ValueError, match=r'position .*missing="skip"'):
        log_evidence(normal(A, 2), data)


def test_parts_of_a_vector_that_were_seen_still_count():
    known = stats.multivariate_normal(A[:2], COV[:2, :2]).logpdf([1, 2])
    rows = [[1, 2, None], [None] * 3]
    assert log_evidence(d.MultivariateNormal(A, COV), rows, missing="skip") == approx(known)


SERIES = pd.Series([1.0, 2.0, 3.0], list("abc"))
FRAME = pd.DataFrame({"x": [1.0, 2.0], "y": [3.0, 5.0]})
MASKED = np.ma.masked_equal([0.5, -9], -9)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: observe(d.Normal(A, 1), A[:, None]), "column does not pair with a row"),
        (lambda: observe(d.Normal(A[:, None], 1), A), "column does not pair with a row"),
        (lambda: observe(d.Normal(A, 1), 2.0), "does not fit"),
        (lambda: d.Normal(A, A[:2]), "do not broadcast"),
        (lambda: sample(d.Normal(A, 1), size=5), r"size=\(5, 3\)"),
        (lambda: observe(d.Normal(SERIES, 1), SERIES[::-1]), "different orders"),
        (lambda: observe(stats.norm(SERIES, 1), SERIES[::-1]), "different orders"),
        (lambda: observe(d.Normal(SERIES, 1), [SERIES[::-1]]), "different orders"),
        (lambda: observe(d.Normal(FRAME, 1), FRAME[::-1]), "different orders"),
        (lambda: d.MultivariateNormal(FRAME.mean()[::-1], FRAME.cov()), "different orders"),
        (lambda: observe(d.Normal(FRAME.mean(), 1), FRAME[["y", "x"]]), "different orders"),
        (lambda: d.Normal(MASKED, 1), "drop their rows"),
        (lambda: sample(stats.norm(MASKED, 1)), "drop their rows"),
        (lambda: flip(MASKED[1]), "must be a number"),
        (lambda: dist({"a": MASKED[1], "b": 1}), "must be a number"),
        (lambda: observe(d.Beta(0.5, 0.5), [0.3] * 99 + [0]), "at 0.0 at position 99"),
        (lambda: observe(d.Normal(), 0, missing="drop"), "missing must be"),
        (lambda: condition([x > 1 for x in (1, 2)]), r"all\("),
        (lambda: condition(x > 1 for x in (1, 2)), r"all\("),
        (lambda: condition([A > 1]), r"all\("),
        (lambda: condition([x > 0 for x in MASKED]), r"all\("),
        (lambda: condition(pd.array([1, 2]) > 1), r"all\("),
        (lambda: choice("ab", pd.Series(list("aac")).value_counts()), r"dist\(series\)"),
    ],
)
def test_what_would_be_silently_wrong_is_refused(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        k.simulate(model, seed=0)


def test_condition_of_a_list_of_things_asks_that_there_be_some():
    assert dict(exact_reify(lambda: condition(["x"] * k.uniform(2)))) == {None: 0.5}


@pytest.mark.parametrize("values", [pd.Series.unique, pd.Series.drop_duplicates, sorted])
@pytest.mark.parametrize("seen", [[2, 0, 1, 2, 2, 0], list("cabcca")])
def test_counts_go_by_their_labels(values, seen):
    column = pd.Series(seen)
    options = sorted(set(seen)) if values is sorted else values(column)
    for counts in column.value_counts(), column.value_counts().sort_index():
        table = exact_reify(lambda counts=counts: choice(options, counts))
        assert dict(table) == approx({x: seen.count(x) / 6 for x in seen})
        assert dict(k.Table(counts)) == {x: seen.count(x) for x in seen}


def test_columns_of_one_frame_go_by_position():
    frame = pd.DataFrame({"k": [1, 2, 0], "count": [7, 2, 1]})
    assert exact_reify(lambda: choice(frame["k"], frame["count"])).prob(1) == approx(0.7)


def test_order_of_a_set_does_not_depend_on_the_hash_seed():
    script = """import kakuritu as k
teams = {frozenset(x) for x in ("ab", "bc", "ca", "de", "ef")}
print([sorted(k.simulate(lambda: k.choice(teams), seed=seed)) for seed in range(6)])"""
    environments = (os.environ | {"PYTHONHASHSEED": seed} for seed in "12")
    assert (
        len({subprocess.check_output([sys.executable, "-c", script], env=e) for e in environments})
        == 1
    )


@pytest.mark.parametrize("wrap", [k.bucket, k.memo, lambda f: lambda x: sample(k.infer(f)(x))])
def test_rows_that_differ_only_in_their_label_stay_apart(wrap):
    people, risks = pd.DataFrame({"age": [30, 30]}, ["ann", "bob"]), {"ann": 0.1, "bob": 0.9}
    ill = wrap(lambda row: flip(risks[row.name]))
    table = exact_reify(lambda: [ill(row) for _, row in people.iterrows()])
    assert table.prob([False, True]) == approx(0.81)


def test_loop_over_itertuples_merges():
    frame = pd.DataFrame({"p": [0.25] * 24})

    def model():
        heads = 0
        for row in frame.itertuples():
            heads += flip(row.p)
        return heads % 2

    assert exact_reify(model).prob(0) == approx((1 + 0.5**24) / 2)


def nested_failure():
    return dist(exact_reify(lambda: observe({"a": 1}, "b")))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: observe(d.Poisson(1 + flip()), 0.29 * 100), "28.999999999999996. No world could"),
        (lambda: observe({"heads": 1}, "Heads"), "'Heads'. No world could have given that: the v"),
        (lambda: observe(d.Uniform(0, choice([1, 2])), [0.5, 1.5, 3]), "3.0 at position 2 under"),
        (nested_failure, "because every path of the nested inference at"),
        (lambda: k.bucket(lambda: observe({"a": 1}, "b"))(), "on observing 'b'"),
    ],
)
@pytest.mark.parametrize("infer", [exact_reify, k.factored_reify, k.sample_reify])
def test_empty_table_says_where_and_on_what(model, words, infer):
    with pytest.raises(k.ZeroEvidenceError, match=r"test_data\.py, line \d+") as caught:
        infer(model).prob(None)
    assert words in str(caught.value).replace("that was tried ", "")


def test_sampler_speaks_only_of_the_worlds_that_it_tried():
    table = k.rejection_reify(lambda: observe({"a" if flip(0.9999) else "b": 1}, "b"), 20, seed=0)
    with pytest.raises(k.ZeroEvidenceError, match="No world that was tried"):
        table.prob(None)


@pytest.mark.parametrize(
    "big", [list(range(10**4)), "x" * 10**4, np.ones((99, 99)), 10**5000], ids=type
)
@pytest.mark.parametrize(
    "call",
    [flip, k.uniform, dist, k.factor, sample, k.memo, k.once, exact_reify, k.infer, d.Categorical],
)
def test_no_message_prints_much_of_a_value(big, call):
    with pytest.raises((TypeError, ValueError, OverflowError)) as caught:
        k.simulate(lambda: call([big, "?"]), seed=0)
    assert len(str(caught.value)) < 600


@pytest.mark.parametrize("is_plain", [True, False])
def test_particles_that_skip_the_walk_give_kalmans_filter_too(is_plain, monkeypatch):
    from kakuritu.inference.sampling import filters

    moves = []
    monkeypatch.setattr(filters, "move", lambda *x, f=filters.move: moves.append(1) or f(*x))
    if not is_plain:
        monkeypatch.setattr(filters, "_SURVIVING", 2)

    def step(place, seen):
        place = sample(d.Normal(place, 1))
        observe(d.Normal(place, 1), seen)
        return place

    track, mean, variance, log_known = [0.5, 1.5, 1.0, 3.0, 2.0], 0, 0, 0
    for seen in track:
        log_known += stats.norm(mean, (variance + 2) ** 0.5).logpdf(seen)
        variance = (variance + 1) / (variance + 2)
        mean += variance * (seen - mean)
    *_, last = k.particle_filter(step, float, track, 2000, seed=0)
    assert (last.expectation(), last.variance()) == approx((mean, variance), abs=0.08)
    assert last.log_evidence == approx(log_known, abs=0.15)
    assert bool(moves) == is_plain


@pytest.mark.parametrize(
    ("library", "make"), [("pyarrow", "array"), ("pyarrow", "chunked_array"), ("polars", "Series")]
)
@pytest.mark.parametrize("values", [[0.0, None], [0, None], [False, None]])
def test_null_of_a_column_is_a_gap(library, make, values):
    make = getattr(pytest.importorskip(library), make)
    column = make([values] if make.__name__ == "chunked_array" else values)

    def one_by_one():
        for item in column:
            observe(d.Normal(), item, missing="skip")

    for model in one_by_one, lambda: observe(d.Normal(), column, missing="skip"):
        assert k.exact_reify(model).evidence == pytest.approx((2 * math.pi) ** -0.5)
    with pytest.raises(ValueError, match='missing="skip"'):
        k.exact_reify(lambda: observe(d.Normal(), column))


def test_item_of_an_arrow_array_is_observed_as_its_value():
    [item] = pytest.importorskip("pyarrow").array(["a"])
    assert exact_reify(lambda: observe({"a": 0.25, "b": 0.75}, item)).evidence == 0.25
