import math
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
from procedures import EXACT, SAMPLED, assert_probabilities, each, each_exact, each_procedure
from pytest import approx

import kakuritu as k
from kakuritu import choice, dist, exact_reify, flip, geometric, observe, uniform

KNOWN = {
    "flip": (lambda: flip(0.3), {True: 0.3, False: 0.7}),
    "sure flips": (lambda: (flip(1), flip(0.0)), {(True, False): 1}),
    "uniform": (lambda: uniform(np.int64(3)), {0: 1 / 3, 1: 1 / 3, 2: 1 / 3}),
    "wide uniform": (lambda: uniform(100) < 25, {True: 0.25, False: 0.75}),
    "pairs": (lambda: dist([(2, "a"), (0, "b"), (1, "c"), (1, "c")]), {"a": 2, "c": 2}),
    "mapping": (lambda: dist({"a": 0.1, "b": 0.3}), {"a": 0.1, "b": 0.3}),
    "series": (lambda: dist(pd.Series({"a": 0.1, "b": 0.3})), {"a": 0.1, "b": 0.3}),
    "generator": (lambda: dist((n, n) for n in range(3)), {1: 1, 2: 2}),
    "table": (lambda: dist(k.Table({"a": 1, "b": 3})), {"a": 1, "b": 3}),
    "no choices": (lambda: flip() or dist([]), {True: 0.5}),
    "choice": (lambda: choice("aab"), {"a": 2 / 3, "b": 1 / 3}),
    "choice of a set": (lambda: choice({"a", "b"}), {"a": 0.5, "b": 0.5}),
    "weighted": (lambda: choice(np.arange(3), np.array([1, 0, 3])), {0: 0.25, 2: 0.75}),
    "bounded": (lambda: geometric(0.5, 2), {0: 4 / 7, 1: 2 / 7, 2: 1 / 7}),
    "sure geometric": (lambda: geometric(1), {0: 1}),
    "observe": (
        lambda: (x := flip(), observe([(0.2, "x"), (0.2, "x")] if x else {"x": 0.1}, "x"))[0],
        {True: 0.2, False: 0.05},
    ),
    "unseen value": (lambda: flip() or observe({"x": 1}, "y"), {True: 0.5}),
    "factor": (lambda: (x := flip(), k.factor(math.log(3) * x))[0], {True: 1.5, False: 0.5}),
    "factor of zero": (lambda: flip() or k.factor(-math.inf), {True: 0.5}),
}


@each_procedure
@pytest.mark.parametrize("name", KNOWN)
def test_every_procedure_gives_the_known_table(infer, name):
    model, weights = KNOWN[name]
    evidence, table = sum(weights.values()), infer(model)
    assert_probabilities(infer, table, [(v, w / evidence) for v, w in weights.items()])
    if infer is not SAMPLED["mh"]:
        assert table.evidence == approx(evidence, rel=0.1 if infer in SAMPLED.values() else 1e-12)


@each_exact
def test_exact_numbers_stay_exact(infer):
    def model():
        observe({"x": Decimal("0.1")}, "x")
        return flip(F(1, 3)) + choice([0, 1], [F(1), F(6)]) + geometric(F(1, 2), 0)

    assert dict(infer(model)) == {0: F(2, 210), 1: F(13, 210), 2: F(6, 210)}


def extreme_weights(log_weight):
    k.factor(log_weight)
    return dist([(1e-320, "a"), (3e-320, "b")]), dist([(1e308, 0), (1e308, 0)])


@each({n: f for n, f in (EXACT | SAMPLED).items() if "walk" not in n and "tolerance" not in n})
@pytest.mark.parametrize("log_weight", [-1e5, 1e5])
def test_weights_neither_underflow_nor_overflow(infer, log_weight):
    table = infer(lambda: extreme_weights(log_weight))
    assert_probabilities(infer, table, [(("a", 0), 0.25), (("b", 0), 0.75)])


@pytest.mark.parametrize("log_weight", [-1e5, 1e5])
def test_a_search_that_stops_before_such_gains_warns(log_weight):
    with pytest.warns(RuntimeWarning, match="weights or densities above 1"):
        exact_reify(lambda: extreme_weights(log_weight), merge=True, tolerance=1e-13)


def test_twenty_thousand_observations():
    def model():
        biased = flip()
        for _ in range(20_000):
            observe({"x": 0.1}, "x")
        observe({"x": 0.6 if biased else 0.2}, "x")
        return biased

    table = exact_reify(model)
    assert table.prob(True) == approx(0.75)
    assert table.log_evidence == approx(20_000 * math.log(0.1) + math.log(0.4), rel=1e-12)
    assert exact_reify(lambda: dist(table)) == table
    assert table[True] / table.evidence == approx(0.75)


def test_list_that_is_changed_between_choices_is_read_afresh():
    def model():
        options = [(1.0, np.zeros(2))]
        first = dist(options)
        options[0] = (0.5, np.ones(2))
        return first.sum(), dist(options).sum(), flip()

    assert exact_reify(model)[0, 2, False] == 0.25


def generator_model():
    yield flip()


async def async_model():
    return flip()


@each_procedure
@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (lambda: flip(1.1), "between 0 and 1"),
        (lambda: flip(-0.1), "between 0 and 1"),
        (lambda: flip(math.nan), "between 0 and 1"),
        (lambda: flip("0.5"), "number"),
        (lambda: dist([(-0.5, "a")]), "negative"),
        (lambda: dist([(math.nan, "a")]), "finite"),
        (lambda: dist({"a": math.inf}), "finite"),
        (lambda: dist([("a", 0.5), ("b", 0.5)]), r"\(weight, value\)"),
        (lambda: dist([(True, 0.5), (False, 0.5)]), r"\(weight, value\)"),
        (lambda: dist([1, 2]), "choice"),
        (lambda: dist("ab"), "choice"),
        (lambda: uniform(0.0, 1.0), r"sample\(Uniform"),
        (lambda: uniform(1, 7), "range"),
        (lambda: uniform(0), "from 1"),
        (lambda: choice([]), "at least one"),
        (lambda: choice("ab", [1]), "2 values but 1 weights"),
        (lambda: choice("ab", [0, 0]), "above zero"),
        (lambda: choice({"a": 0.9, "b": 0.1}), "dist"),
        (lambda: choice({object(), object()}), "list"),
        (lambda: geometric(0), "above 0"),
        (lambda: geometric(0.5, -1), "bound"),
        (lambda: k.factor(math.nan), "finite"),
        (lambda: k.factor(math.inf), "finite"),
        (lambda: k.condition(flip), "call it"),
        (lambda: k.condition(x > 0 for x in [0]), "all"),
        (lambda: observe(True, True), r"observe\(distribution, value\)"),
        (lambda: choice("ab", pd.Series({"b": 0.1, "c": 0.9})), "dist"),
        (lambda: (flip() for _ in "ab"), "list"),
    ],
)
def test_bad_input_says_what_to_write(infer, model, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        infer(model)
    assert dict(exact_reify(flip)) == {True: 0.5, False: 0.5}


def test_pairs_that_may_be_swapped_are_not_silent():
    with pytest.warns(RuntimeWarning, match="looks like"):
        exact_reify(lambda: dist([(0, 0.3), (1, 0.7)]))
    assert dict(exact_reify(lambda: dist([(1, 0.25), (1, 0.75)]))) == {0.25: 1, 0.75: 1}


def test_list_observed_under_a_table_of_single_values_is_not_silent():
    with pytest.warns(RuntimeWarning, match="write a loop"):
        exact_reify(lambda: observe({"H": 0.5, "T": 0.5}, ["H", "H"]))


def test_model_may_catch_its_own_bad_input():
    def model():
        try:
            flip(2)
        except ValueError:
            return flip(0.25), flip()

    assert exact_reify(model)[False, False] == 0.375


PROCEDURES = [exact_reify, k.sample_reify, k.rejection_reify, k.mh_reify, k.factored_reify]


@pytest.mark.parametrize("infer", [*PROCEDURES, k.reify, k.simulate])
@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (3, r"not \w+\(model\(\)\)"),
        (generator_model, "generator"),
        (async_model, "async"),
        (lambda x: x, "lambda"),
    ],
)
def test_only_a_plain_function_is_a_model(infer, model, advice):
    with pytest.raises(TypeError, match=advice):
        infer(model)


@pytest.mark.parametrize(
    "call",
    [
        flip,
        k.fail,
        lambda: uniform(2),
        lambda: dist({1: 1}),
        lambda: choice("ab"),
        lambda: geometric(0.5),
        lambda: k.condition(True),
        lambda: k.factor(0),
        lambda: observe({1: 1}, 1),
        lambda: k.reflect([]),
        k.memo(flip),
        k.bucket(flip),
        k.dp_memo(1, flip),
    ],
)
def test_choice_outside_inference_is_refused(call):
    with pytest.raises(k.OutsideInferenceError, match=r"not exact_reify\(model\(\)\)"):
        call()


@pytest.mark.parametrize(
    ("infer", "options"),
    [
        (exact_reify, {"tolerance": 0}),
        (exact_reify, {"paths": 1.5}),
        (exact_reify, {"seconds": math.nan}),
        (exact_reify, {"max_depth": 0}),
        (exact_reify, {"progress": "yes"}),
        (k.sample_reify, {"samples": 1e4}),
        (k.sample_reify, {"lookahead": -1}),
        (k.sample_reify, {"seed": "a"}),
        (k.rejection_reify, {"samples": 0}),
        (k.rejection_reify, {"seed": -1}),
        (k.mh_reify, {"chains": 0}),
        (k.mh_reify, {"burn_in": -1}),
        (k.mh_reify, {"workers": 0}),
        (k.mh_reify, {"executor": 2}),
    ],
)
def test_bad_option_is_named(infer, options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        infer(flip, **options)


def test_choice_sees_each_change_to_a_list_that_it_is_given_again():
    def model():
        values, weights, drawn = [(1,), (2,)], [1, 3], []
        for _ in range(2):
            drawn += choice(values, weights)
            values[0], weights[:] = (True,), [F(1), F(1)]
        return repr(drawn)

    expected = {"[1, True]": 1 / 8, "[1, 2]": 1 / 8, "[2, True]": 3 / 8, "[2, 2]": 3 / 8}
    assert dict(exact_reify(model)) == approx(expected)
