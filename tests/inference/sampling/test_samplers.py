import itertools
import math
import random
import statistics
from fractions import Fraction as F

import music
import numpy as np
import pytest
from pytest import approx

import kakuritu as k
from kakuritu import dist, exact_reify, flip, rejection_reify, sample_reify
from kakuritu.inference.sampling import importance, walk
from kakuritu.inference.sampling import lookahead as policy


def tilted():
    total = 0
    for _ in range(2):
        total += dist([(F(1, 2), 0), (F(2, 3), 1), (F(1, 6), 2)])
        k.condition(total != 2)
    k.observe({True: F(1, 5), False: F(3, 2)}, total % 2 == 1)
    return total


def assert_unbiased(sampler, model):
    estimates = exact_reify(sampler)
    assert len(estimates) > 1
    assert estimates.evidence == approx(1)
    for outcome, weight in exact_reify(model).items():
        mean = estimates.expectation(lambda table, outcome=outcome: table.get(outcome, 0))
        assert mean == approx(weight, rel=1e-12)


def lopsided():
    if flip(F(1, 3)):
        return tilted()
    return flip(F(1, 20)) and flip() + flip() + flip()


@pytest.mark.parametrize(
    ("samples", "lookahead"), [*itertools.product([1, 2], [None, 0, 1, 2]), (3, 1), (4, 1)]
)
def test_sample_reify_is_unbiased(samples, lookahead):
    assert_unbiased(lambda: sample_reify(lopsided, samples, lookahead=lookahead), lopsided)


def test_sample_reify_is_unbiased_when_it_is_split_into_jobs(monkeypatch):
    monkeypatch.setattr(importance, "_LEAST_JOB", 2)

    def model():
        return flip(F(1, 4)) + flip(F(1, 3)) + flip()

    assert_unbiased(lambda: sample_reify(model, 4, lookahead=0), model)


def test_halves_of_a_walk_give_its_variance_on_average():
    def squares(table):
        parts = [part.get(1, 0) * table.evidence for _, part in table._sampling.rounds]
        return sum((a - b) ** 2 for a, b in zip(parts[::2], parts[1::2], strict=True))

    def estimate():
        table = sample_reify(lambda: flip(0.2) + flip(0.4) + flip(), 4, lookahead=0)
        return table.get(1, 0), squares(table)

    both = exact_reify(estimate)
    assert both.expectation(lambda x: x[1]) == approx(both.variance(lambda x: x[0]))


def test_sample_reify_is_unbiased_when_it_stops_looking_and_plays_roulette(monkeypatch):
    for name in "_WARM_UP", "_WARM_UP_ENDS", "_BARREN":
        monkeypatch.setattr(policy, name, 0)
    monkeypatch.setattr(walk, "_LEEWAY", 0)

    def model():
        n = 0
        while n < 4 and flip(0.1):
            n += 1
        return n + flip()

    assert_unbiased(lambda: sample_reify(model, 2), model)


def test_rejection_reify_is_unbiased():
    assert_unbiased(lambda: rejection_reify(tilted, 2), tilted)


def test_particle_filter_is_unbiased():
    def step(n, p):
        n += flip(p) + flip()
        k.observe({"x": 1 / (1 + n)}, "x")
        return n % 3

    inputs = [0.25, 0.6]
    assert_unbiased(
        lambda: list(k.particle_filter(step, flip, inputs, 2))[-1],
        lambda: k.fold(step, flip, inputs),
    )


def test_inference_about_an_estimate():
    def model():
        biased = k.memo(flip)
        return rejection_reify(lambda: flip() or biased(), 2).prob(True) >= 0.3

    assert exact_reify(model).prob(True) == 7 / 8


@pytest.mark.parametrize("infer", [sample_reify, rejection_reify, k.mh_reify])
@pytest.mark.parametrize("inside", [False, True])
def test_seeded_sampler_in_a_model_is_deterministic(infer, inside):
    outside = np.random.default_rng(0)

    def model():
        rng = np.random.default_rng(0) if inside else outside
        estimates = [infer(lambda: k.uniform(10**6) / 10**6, 400, seed=rng) for _ in "ab"]
        flip()
        return estimates[0], estimates[0] == estimates[1]

    [(_, same)] = exact_reify(model)
    assert not same


@pytest.mark.parametrize("infer", [sample_reify, rejection_reify, k.mh_reify, k.simulate])
def test_seed_fixes_the_result_and_global_generators_are_left_alone(infer):
    def model():
        return k.uniform(10**9)

    before = random.getstate(), np.random.get_state()[1].tolist()
    assert infer(model, seed=1) == infer(model, seed=1) != infer(model, seed=2)
    assert infer(model, seed=np.random.default_rng(1)) == infer(
        model, seed=np.random.default_rng(1)
    )
    assert infer(model) != infer(model)
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


@pytest.mark.parametrize("lookahead", [None, 1])
def test_look_ahead_subsumes_likelihood_weighting(lookahead):
    def model():
        for _ in range(300):
            k.condition(flip(0.01))

    table = sample_reify(model, 50, seed=0, lookahead=lookahead)
    assert table.log_evidence == approx(300 * math.log(0.01))


def test_deeper_look_ahead_sees_a_failure_two_choices_on():
    def model():
        for _ in range(10):
            rare = flip(0.01)
            flip()
            k.condition(rare)

    assert sample_reify(model, 1, seed=0, lookahead=2).evidence == approx(1e-20, rel=1e-9, abs=0)
    assert sample_reify(model, 1, seed=0, lookahead=1).evidence == 0


def test_default_stops_looking_where_nothing_fails():
    runs = {None: 0, 1: 0}
    for lookahead in runs:

        def model(lookahead=lookahead):
            runs[lookahead] += 1
            return sum(k.uniform(6) for _ in range(12))

        sample_reify(model, 1600, seed=0, lookahead=lookahead)
    assert runs[None] < runs[1] / 10


def test_default_costs_little_on_a_long_path_with_no_evidence():
    runs = []
    sample_reify(lambda: runs.append(0) or sum(flip(0.4) for _ in range(150)), seed=0)
    assert len(runs) < 3000


def test_estimate_from_a_few_lucky_paths_is_not_silent():
    with pytest.warns(RuntimeWarning, match="few successful paths"):
        rejection_reify(lambda: k.factor(k.uniform(10**6)), seed=0)


def test_budget_that_covers_the_tree_gives_the_exact_table():
    table = sample_reify(tilted, 10_000, seed=0)
    assert (table, table.evidence_stderr) == (exact_reify(tilted), 0)


@pytest.mark.parametrize("infer", [sample_reify, rejection_reify])
def test_standard_errors_match_the_spread_of_estimates(infer):
    def model():
        rolls = [k.uniform(6) for _ in range(5)]
        k.condition(sum(rolls) > 12)
        return rolls[4] > 2

    tables = [infer(model, 200, seed=seed) for seed in range(60)]
    for estimate, error in (
        (lambda t: t.prob(True), lambda t: t.stderr(True)),
        (lambda t: t.evidence, lambda t: t.evidence_stderr),
    ):
        claimed = math.sqrt(statistics.mean(error(table) ** 2 for table in tables))
        assert claimed == approx(statistics.stdev(map(estimate, tables)), rel=0.3)


def test_seconds_ends_the_rounds_by_the_clock(monkeypatch):
    runs = 0

    def model():
        nonlocal runs
        runs += 1
        return k.uniform(10**9) % 2

    monkeypatch.setattr(importance, "monotonic", lambda: runs / 1000)
    table = sample_reify(model, seconds=5, seed=0)
    assert 4500 <= runs <= 5500
    assert table.prob(0) == approx(0.5, abs=4 * math.sqrt(0.25 / runs))
    assert table.stderr(0) == approx(math.sqrt(0.25 / runs), rel=0.6)
    runs = 0
    sample_reify(model, 100, seconds=5, seed=0)
    assert 100 <= runs <= 115  # A few more look at the tree, or check it.
    with pytest.raises(ValueError, match="needs a seed"):
        exact_reify(lambda: sample_reify(model, seconds=1))


def count_heads():
    n = 0
    while flip():
        n += 1
    return n


@pytest.mark.parametrize("lookahead", [None, 0, 1, 2])
@pytest.mark.parametrize("count", [count_heads, lambda: k.geometric(0.5)])
def test_sampler_ends_on_an_endless_tree(count, lookahead):
    def exactly_two():
        k.condition(count() == 2)
        return flip()

    assert sample_reify(count, seed=0, lookahead=lookahead).expectation() == approx(1, abs=0.15)
    assert sample_reify(exactly_two, seed=0, lookahead=lookahead).evidence == approx(1 / 8, rel=0.1)


def test_long_geometric_wait_is_drawn_at_once():
    table = rejection_reify(lambda: k.geometric(1e-9), 400, seed=0)
    assert table.expectation() == approx(1e9, rel=0.2)


def test_simulate_runs_once_and_reports_failure():
    runs = []
    assert k.simulate(lambda: runs.append(flip()) or "done", seed=0) == "done"
    assert len(runs) == 1
    with pytest.raises(k.ZeroEvidenceError, match=r"flip\(0\) -> False"):
        k.simulate(lambda: k.condition(flip(0)))


def test_music_likelihood():
    source, destination, known = music.PAIRS[0]
    table = sample_reify(music.development(source, destination), 8000, seed=0)
    assert table.evidence == approx(known, rel=0.2)


def test_music_example_prints_its_answers_and_owns_up_to_its_stand_ins(capsys):
    music.main(["--samples", "50"])
    assert "(known: 1.147e-06)" in capsys.readouterr().out
    music.main(["--table-1", "--trials", "1", "--samples", "8"])
    assert "stand-ins" in capsys.readouterr().out
    assert [tuple(map(len, pair)) for pair in music.stand_ins()] == music.TABLE_1_LENGTHS
