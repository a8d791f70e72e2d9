"""A sampler is within its error bars, or warns."""

import math
import sys
import warnings
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

import kakuritu as k
from bench.models import events
from bench.sections.calibration import quiet_errors
from kakuritu import flip, observe, rejection_reify, sample, sample_reify
from kakuritu.distributions import Normal
from kakuritu.inference.sampling import guided
from kakuritu.model import clock

samplers = pytest.mark.parametrize("sampler", [sample_reify, rejection_reify, k.mh_reify])


@samplers
def test_easy_model_is_quiet_and_its_errors_are_about_right(sampler):
    errors = quiet_errors(sampler, events.noisy_reading, events.EASY[events.noisy_reading], 12)
    assert len(errors) == 12
    assert 0.3 < math.sqrt(np.mean(np.square(errors))) < 1.6


@samplers
def test_event_that_was_not_seen_is_uncertain_by_about_one_path(sampler):
    table = sampler(lambda: sample(Normal()) > 9, 1000, seed=0)
    assert 0.0005 < table.stderr(True) == approx(table.expectation_stderr())
    assert table.stderr(True) < 0.01


@pytest.mark.parametrize("sampler", [sample_reify, rejection_reify])
def test_rare_option_that_could_hold_the_evidence_is_not_silent(sampler):
    def model():
        x = sample(Normal())
        observe(Normal(sample(Normal(0, 100 if flip(1e-4) else 0.01)), 1), 7.0)
        return x

    with pytest.warns(RuntimeWarning, match="rare option of the choice in `model`"):
        sampler(model, seed=0)


def test_error_of_a_mean_is_that_of_independent_draws():
    table = rejection_reify(lambda: np.array([k.uniform(2), 10 * k.uniform(2)]), 10_000, seed=0)
    assert table.expectation_stderr() == approx([0.005, 0.05], rel=0.35)
    assert k.exact_reify(flip).expectation_stderr() == 0


def test_tree_with_fewer_paths_than_samples_is_exact_however_uneven():
    def model():
        k.condition(flip(Fraction(1, 10**6)))
        return sum(flip(Fraction(1, 50)) for _ in range(5))

    table = sample_reify(model, 33, seed=0)
    assert table == k.exact_reify(model)
    assert table.stderr(5) == 0


def test_mode_of_continuous_samples_is_not_silent():
    table = sample_reify(lambda: sample(Normal(3, 1)), seed=0)
    with pytest.warns(RuntimeWarning, match="heaviest sample"):
        table.mode()
    assert table.map(round).mode() == 3


def test_filter_whose_parameter_collapses_is_not_silent():
    def last(jitter):
        def step(state, seen):
            place = sample(Normal(0, 1))
            observe(Normal(place, 0.5), seen)
            return place, sample(Normal(state[1], 0.1)) if jitter else state[1]

        return list(
            k.particle_filter(step, lambda: (0.0, sample(Normal())), [0.5] * 60, 150, seed=0)
        )

    assert len(last(jitter=True)) == 60
    with pytest.warns(RuntimeWarning, match="Part 1 of the filter's state has collapsed"):
        last(jitter=False)


@pytest.mark.parametrize("log_weight", [-1e308, -sys.float_info.max, 1e308])
def test_most_extreme_weights_do_not_overflow(log_weight):
    assert k.exact_reify(lambda: k.factor(log_weight)).log_evidence == approx(log_weight)
    table = k.exact_reify(lambda: flip() or k.factor(log_weight))
    assert float(table.prob(True)) == approx(float(log_weight < 0), abs=1e-9)
    assert "True" in repr(table)


@pytest.mark.parametrize(("kinds", "period", "easy"), [(40, 2, 1), (400, 50, 45)])
def test_look_ahead_is_not_given_up_where_another_part_of_the_tree_needs_it(kinds, period, easy):
    def model():
        is_easy = k.uniform(kinds) % period < easy
        for step in range(12):
            digit = k.uniform(10)
            k.condition(is_easy or step > 5 or digit == 3)
        k.factor(math.log(1e-6 * (period - easy) / easy) * is_easy)
        return is_easy

    table = k.sample_reify(model, seed=0)
    assert abs(table.prob(True) - 0.5) < 3 * table.stderr(True) < 0.15


def test_run_that_outlasts_the_seconds_is_dropped_with_a_warning(monkeypatch):
    def endless():
        while k.flip() or True:
            pass

    monkeypatch.setattr(clock, "_GRACE", 0)
    with pytest.warns(RuntimeWarning, match="time ran out"):
        assert not k.sample_reify(endless, seconds=0.01, seed=0, lookahead=0)


def test_chains_too_short_to_check_say_so():
    with pytest.warns(RuntimeWarning, match="too short"):
        k.mh_reify(k.flip, 8, seed=0, burn_in=0)


@pytest.mark.parametrize("infer", [k.sample_reify, k.rejection_reify])
def test_rare_large_value_that_was_not_seen_leaves_an_error(infer):
    table = infer(lambda: k.sample(Normal()) > 5, 200, seed=0)
    assert table.expectation() == 0
    assert table.expectation_stderr() == approx(1 / 200, rel=0.5)


def test_rare_value_that_a_chain_nearly_took_is_not_silent(monkeypatch):
    monkeypatch.setattr(guided, "_RIVALS", 0)
    missed = ""
    for seed in range(30):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if True not in k.mh_reify(events.rare_outlier, 300, seed=seed, chains=1):
                missed += str(caught[0].message)
    assert "never moved the choice at line" in missed
