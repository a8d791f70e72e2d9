"""The samplers are unbiased. An unseeded sampler chooses with `dist`, so its mean is enumerable."""

from collections import Counter
from fractions import Fraction
from itertools import count

import program_ast as ast
import pytest
from generated_laws import assert_same, expect, law, runners
from hypothesis import assume, reject
from hypothesis import strategies as st
from list_monad import TooLarge
from program_interpreter import fold_parts, outside_of
from program_source import compiled
from program_strategies import MEMO, READ, WEIGH, fold_programs, programs

from kakuritu import (
    Closed,
    ReplayError,
    ZeroEvidenceError,
    dist,
    exact_reify,
    particle_filter,
    reify,
    rejection_reify,
    sample_reify,
)

MOST_RUNS = 400

# An outside memo belongs to the enumeration around the sampler, where it is drawn only if some
# sample asks for it. That leaves the mean alone provided that its weights sum to 1.
OUTSIDE = {WEIGH, MEMO, READ}
small_programs = programs(sizes=(4, 6, 8, 12), outside=OUTSIDE)
lookaheads = st.sampled_from([None, 0, 1, 2])


def estimates(sampler):
    """The distribution of a sampler's results. An example with too many is dropped."""
    runs = count()

    def model():
        if next(runs) > MOST_RUNS:
            raise TooLarge
        return frozenset(sampler().items())

    try:
        table = exact_reify(model)
    except (TooLarge, ReplayError):  # The second, if the run that was too many checked another.
        if next(runs) > MOST_RUNS:
            reject()
        raise
    assert table.evidence == pytest.approx(1, abs=1e-12)
    return table


def assert_unbiased(sampler, expected):
    mean = Counter()
    for estimate, probability in estimates(sampler).items():
        for value, weight in estimate:
            mean[value] += float(probability * weight)
    assert_same(mean, expected, float)


@law(100, program=small_programs, runner=runners, samples=st.integers(1, 3), lookahead=lookaheads)
def test_sample_reify_is_unbiased(program, runner, samples, lookahead):
    expected = expect(program)
    assume(expected.paths**samples <= 5 * MOST_RUNS)
    model = runner(program, Fraction)
    assert_unbiased(lambda: sample_reify(model, samples, lookahead=lookahead), expected.table)


@law(30, program=programs(sizes=(2, 3, 4), outside=OUTSIDE), runner=runners, lookahead=lookaheads)
def test_sample_reify_is_unbiased_over_two_rounds(program, runner, lookahead):
    expected = expect(program)
    assume(expected.paths <= 8)
    model = runner(program, Fraction)
    assert_unbiased(lambda: sample_reify(model, 8, lookahead=lookahead), expected.table)


@law(60, program=small_programs, runner=runners, samples=st.integers(1, 3))
def test_rejection_reify_is_unbiased(program, runner, samples):
    expected = expect(program)
    assume(expected.paths**samples <= MOST_RUNS)
    model = runner(program, Fraction)
    assert_unbiased(lambda: rejection_reify(model, samples), expected.table)


@law(50, program=fold_programs(sizes=(2, 4, 6, 8)), particles=st.integers(1, 3))
def test_particle_filter_is_unbiased_at_every_step(program, particles):
    fold = program.body
    expected = {}
    for time in range(1, len(fold.inputs) + 1):
        shorter = ast.Program(program.outside, fold._replace(inputs=fold.inputs[:time]))
        expected |= {(time, state): w for state, w in expect(shorter).table.items()}
    step, start = fold_parts(fold, outside_of(program, Fraction))

    def sampler():
        weights = {}
        try:
            for time, table in enumerate(particle_filter(step, start, fold.inputs, particles), 1):
                weights |= {(time, s[0] if fold.in_place else s): w for s, w in table.items()}
        except ZeroEvidenceError:
            pass  # Every particle has failed, so the estimates from here on are 0.
        return weights

    assert_unbiased(sampler, expected)


@law(30, program=programs(gains=False), lookahead=lookaheads, seed=st.integers(0, 99))
def test_a_seeded_sampler_lands_near_the_truth(program, lookahead, seed):
    """A seeded sampler takes fast paths that an enumerated one cannot.

    No sample weighs more than 1, so by Hoeffding's bound, 2,000 independent ones miss by 0.07 with
    a probability below 1e-8.
    """
    expected = expect(program).table
    model = compiled(program, Fraction)
    table = sample_reify(model, 2000, seed=seed, lookahead=lookahead)
    assert set(table) <= set(expected)
    for value, weight in expected.items():
        assert abs(table.get(value, 0) - weight) < 0.07


def look_ahead(model):
    """One run of the algorithm in section 4 of Kiselyov and Shan (2009)."""
    reported, carried, response = Counter(), Fraction(1), reify(model)
    while response:
        if len(response) == 1 and not isinstance(response[0][1], Closed):
            carried, response = carried * response[0][0], response[0][1]()
            continue
        candidates = []
        for p, possibility in response:
            if isinstance(possibility, Closed):
                reported[possibility.value] += carried * p
                continue
            ahead = possibility()
            if len(ahead) == 1 and isinstance(ahead[0][1], Closed):
                reported[ahead[0][1].value] += carried * p * ahead[0][0]
            elif mass := sum(Fraction(q) for q, _ in ahead):
                candidates.append((p * mass, [(q / mass, child) for q, child in ahead]))
        total = sum(p for p, _ in candidates)
        if not total:
            break
        index = dist([(p / total, i) for i, (p, _) in enumerate(candidates)])
        carried, response = carried * total, candidates[index][1]
    return reported


def mass_near(estimate, table):
    """The probability of an estimate that differs from this one only by rounding."""
    near = pytest.approx({value: float(w) for value, w in estimate}, rel=1e-12, abs=0)
    return float(sum(p for other, p in table.items() if dict(other) == near))


@law(40, program=programs(sizes=(6, 10, 14, 20), outside=OUTSIDE), runner=runners)
def test_one_sample_with_lookahead_1_is_the_papers_algorithm(program, runner):
    assume(expect(program).paths <= 100)
    model = runner(program, Fraction)
    ours = estimates(lambda: sample_reify(model, 1, lookahead=1))
    papers = estimates(lambda: look_ahead(model))
    for estimate in papers:
        assert mass_near(estimate, ours) == pytest.approx(mass_near(estimate, papers), abs=1e-12)
