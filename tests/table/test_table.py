import copy
import math
import pickle
import sys
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import kakuritu as k
from kakuritu import Table, exact_reify, flip
from kakuritu.distributions import Dirichlet, Normal, Poisson
from kakuritu.table import weights

FIXTURES = Path(__file__).parents[1] / "fixtures"
DIE = Table({1: 1, 2: 1, 3: 2})


def test_table_is_an_immutable_mapping_of_unnormalized_weights():
    assert (dict(DIE), len(DIE), DIE.get(9), 3 in DIE) == ({1: 1, 2: 1, 3: 2}, 3, None, True)
    assert DIE == {3: 2, 2: 1, 1: 1}
    with pytest.raises(TypeError):
        DIE[1] = 5
    with pytest.raises(KeyError):
        DIE[9]


def test_equal_tables_hash_alike_and_merge_as_outcomes():
    a, b = Table([(1, [1]), (2, "x")]), Table([(2.0, "x"), (1, [True])])
    assert a == b != DIE
    assert hash(a) == hash(b)
    assert Table([(1, a), (1, b)])[a] == 2


def test_summaries_match_their_definitions():
    assert (DIE.evidence, DIE.log_evidence) == (4, approx(math.log(4)))
    assert (DIE.prob(3), DIE.prob(9), DIE.mode()) == (0.5, 0, 3)
    assert (DIE.expectation(), DIE.variance()) == (2.25, 0.6875)
    assert DIE.expectation(lambda n: np.array([n, 1])).tolist() == [2.25, 1]
    assert DIE.entropy() == approx(1.5 * math.log(2))
    assert [DIE.quantile(q) for q in (0, 0.25, 0.26, 0.5, 0.51, 1)] == [1, 1, 2, 2, 3, 3]
    assert dict(DIE.normalize()) == {1: 0.25, 2: 0.25, 3: 0.5}
    assert dict(DIE.map(lambda n: n % 2)) == {1: 3, 0: 1}
    assert dict(DIE.given(lambda n: n > 1)) == {2: 1, 3: 2}
    assert (DIE.unexplored, DIE.bounds(3)) == (0, (0.5, 0.5))
    assert (DIE.stderr(3), DIE.evidence_stderr) == (0, 0)


def test_summaries_of_fractions_are_fractions():
    table = Table({0: F(1, 3), 1: F(1, 6)})
    assert (table.prob(1), table.expectation(), table.variance()) == (F(1, 3), F(1, 3), F(2, 9))


def test_samples_follow_the_table_and_the_seed():
    drawn = DIE.sample(4000, seed=1)
    assert drawn == DIE.sample(4000, seed=1)
    assert drawn.count(3) / 4000 == approx(0.5, abs=0.03)


def test_data_frame_has_a_row_for_each_outcome():
    assert DIE.to_pandas().to_dict("list") == {
        "value": [1, 2, 3],
        "weight": [1, 1, 2],
        "probability": [0.25, 0.25, 0.5],
    }
    assert Table([(1, None), (1, 2), (1, (3,))]).to_pandas()["value"].tolist() == [None, 2, (3,)]
    assert "stderr" in k.rejection_reify(flip, seed=0).to_pandas()
    assert Table().to_pandas().empty


def test_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        DIE.to_pandas()


@pytest.mark.parametrize(
    "ask",
    [
        *(Table.normalize, Table.expectation, Table.variance, Table.mode, Table.entropy),
        *(lambda t: t.prob(1), lambda t: t.bounds(1), lambda t: t.stderr(1)),
        *(lambda t: t.quantile(0.5), lambda t: t.sample(1)),
    ],
)
def test_empty_table_has_no_probabilities(ask):
    empty = exact_reify(k.fail)
    assert (len(empty), empty.evidence, empty.log_evidence) == (0, 0, -math.inf)
    with pytest.raises(k.ZeroEvidenceError):
        ask(empty)


@pytest.mark.parametrize(
    "bad",
    [
        lambda: Table([("a", 1)]),
        lambda: Table({"a": -1}),
        lambda: DIE.quantile(50),
        lambda: DIE.sample(-1),
        lambda: DIE.prob(lambda n: n > 1),
        lambda: DIE.given(3),
        lambda: Table({"a": 1}).expectation(),
        lambda: Table({math.nan: 1, 0: 1}).quantile(0.5),
    ],
)
def test_bad_arguments_are_refused(bad):
    with pytest.raises((TypeError, ValueError)):
        bad()


def test_map_and_given_keep_the_standard_error():
    table = k.rejection_reify(lambda: k.uniform(4), 4000, seed=0)
    assert table.map(lambda n: n < 2).stderr(True) == approx(math.sqrt(0.25 / 4000), rel=0.4)
    assert table.given(lambda n: n < 2).stderr(0) == approx(math.sqrt(0.25 / 2000), rel=0.4)


@pytest.mark.parametrize("a", [F(3, 10**400), F(10**400, 7), F(1, 3), F(1, 10**305)])
@pytest.mark.parametrize("b", [F(7, 10**401), F(10**200), F(2)])
def test_wide_arithmetic_equals_exact_arithmetic(a, b):
    x, y = weights.to_float(a), weights.to_float(b)
    for operation, exact in (weights.mul, a * b), (weights.add, a + b), (weights.div, a / b):
        for result in operation(x, y), operation(a, y), operation(x, b):
            assert float(weights.to_fraction(result) / exact) == approx(1, rel=1e-15)
    assert (x < y, x == y, x > 0) == (a < b, False, True)
    assert weights.log(x) == approx(math.log(a.numerator) - math.log(a.denominator))


def test_wide_weight_prints_its_true_value():
    tiny = weights.to_float(F(25, 10**401))
    assert (repr(tiny), f"{tiny:.2e}", f"{tiny * 4:.3g}") == ("2.5e-400", "2.50e-400", "1e-399")


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda t: pickle.loads(pickle.dumps(t))])
def test_table_survives_pickling(clone):
    sampled = k.rejection_reify(lambda: [flip(0.3)], 100, seed=0)
    assert clone(sampled) == sampled
    assert clone(sampled).stderr([True]) == approx(sampled.stderr([True]))
    cut = exact_reify(lambda: (k.factor(-5000), k.geometric(0.5))[1], paths=3)
    assert clone(cut) == cut
    assert clone(cut).bounds(0) == approx((0.5, 0.625))


def test_format_1_still_opens():
    tables = pickle.loads((FIXTURES / "table-format-1.pickle").read_bytes())
    mixed = [(F(1, 3), "a"), (2, [1, {"b": 2}]), (0.5, math.nan), (1, Table({True: 1}))]
    assert tables["mixed"] == Table(mixed)
    assert tables["tiny and cut"].log_evidence == approx(-5000 + math.log(7 / 8))
    assert tables["tiny and cut"].bounds(0) == approx((0.5, 0.625))
    assert weights.log(tables["weight as an outcome"].mode()) == approx(-5000)
    sampled = tables["sampled"]  # 32 rounds of one flip each, so the error is the binomial one.
    p = sampled.prob(True)
    assert sampled.stderr(True) == approx(math.sqrt(p * (1 - p) / 31))
    with pytest.raises(k.KakurituError, match="frequencies"):
        tables["frequencies"].log_evidence  # noqa: B018


def test_format_1_with_the_librarys_own_objects_as_outcomes_still_opens():
    tables = pickle.loads((FIXTURES / "table-format-1-library-outcomes.pickle").read_bytes())
    assert tables["distributions"] == {Normal(1, 2): 1, Poisson(3): 2, Dirichlet([1, 2]): 3}
    assert tables["memo"].mode()(4) == 2
    assert (tables["closed"].mode(), list(tables["lazy"].mode())) == (k.Closed(3), [1, 2])


def test_format_2_still_opens():
    tables = pickle.loads((FIXTURES / "table-format-2.pickle").read_bytes())
    cut = tables["cut and normalized"]  # Three paths of geometric(0.5).
    with pytest.warns(RuntimeWarning, match="left out"):
        assert (cut.prob(0), cut.unexplored) == approx((4 / 7, 1 / 7))
    assert k.exact_reify(lambda: k.observe(cut, 0)).evidence == approx(0.5)
    sampled = tables["sampled"]  # 32 rounds of one flip each.
    p = sampled.prob(True)
    assert sampled.stderr(True) == approx(math.sqrt(p * (1 - p) / 31))


def test_format_3_still_opens():
    tables = pickle.loads((FIXTURES / "table-format-3.pickle").read_bytes())
    cut = tables["cut and normalized"]
    assert k.exact_reify(lambda: k.observe(cut, 0)).evidence == approx(0.5)
    mixed = tables["partly certain"]  # "rare" has 0.1 for certain, and 99 draws share the rest.
    assert mixed.prob("rare") == approx(0.1)
    assert mixed.stderr("rare") == approx(0.9 / 99)
    chains = tables["chains"]
    draws = chains.to_arviz().posterior["value"].values
    assert (draws.shape, draws.mean()) == ((2, 200), approx(chains.prob(True)))


def test_later_format_is_refused():
    with pytest.raises(k.KakurituError, match="Upgrade"):
        Table().__setstate__(DIE.__getstate__() | {"format": 1000})


def test_get_takes_its_outcome_by_either_keyword():
    table = Table({"a": 0.5})
    assert table.get(key="a") == table.get(value="a") == table.get("a") == 0.5
    assert table.get(key="b", default=0) == table.get("b", 0) == 0
    with pytest.raises(TypeError, match="one outcome"):
        table.get("a", key="a")
