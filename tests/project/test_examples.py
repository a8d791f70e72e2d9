"""Each example against a published figure, a closed form or a calculation that is not inference."""

import importlib
import itertools
import math
import re
import subprocess
import sys
from contextlib import closing
from fractions import Fraction
from functools import cache, partial

import blood_type
import branching
import casino
import change_point
import coin
import craps
import database
import dp_mixture
import grammar
import grass
import hmm
import iterative_deepening
import noisy_or
import numpy as np
import pedigree
import pig
import planner
import pytest
import radar
import regression
import retransmission
import speaker_listener
from pytest import approx

from kakuritu import exact_reify, expectation, factored_reify, mh_reify, sample_reify


def to_the_digits(text):
    """Equal to a printed figure, within half a unit of its last digit."""
    digits, _, exponent = text.partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return approx(float(text), rel=0, abs=unit / 2)


@pytest.mark.parametrize("model", [grass.figure_1, grass.figure_2])
def test_grass_has_the_published_weights(model):
    published = {True: 0.4581, False: 0.189}
    assert dict(exact_reify(model)) == approx(published, rel=1e-12)
    assert dict(sample_reify(model, 500, seed=1)) == approx(published, abs=0.02)


def test_grass_needs_no_optional_dependency():
    optional = ["scipy", "pandas", "matplotlib", "loky", "cloudpickle", "distributed"]
    script = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({optional})); "
        f"runpy.run_path({grass.__file__!r}, run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Figure 2, exact    0.4581   0.1890" in done.stdout


@pytest.mark.parametrize("method", hmm.METHODS)
def test_hmm_has_the_published_weights(method):
    published = [0.107651107925, 0.100241383025, 0.0872119927625, 0.0710519301875]
    published += [0.0539469325375, 0.0377869824625, 0.02475776035, 0.01734816075]
    table = method(hmm.Walker(), hmm.L_AT_TIME_5)
    assert [table[state] for state in range(8)] == approx(published, rel=0, abs=5e-14)


@pytest.mark.parametrize("method", hmm.METHODS)
def test_hmm_with_64_states_agrees_with_the_forward_algorithm(method):
    walker, seen = hmm.Walker(64), hmm.two_lefts_and_a_right(4)
    table, (belief, log_evidence) = method(walker, seen), hmm.forward(walker, seen)
    assert [table.prob(state) for state in range(64)] == approx(belief, rel=1e-12)
    assert table.log_evidence == approx(log_evidence, rel=1e-12)


@pytest.mark.parametrize(
    ("method", "steps", "known"),
    [
        (hmm.nested, 1000, -755.4435949317727),
        (hmm.bucketed, 1000, -755.4435949317727),
        (hmm.folded, 1000, -755.4435949317727),
        (hmm.folded, 10_000, -7553.298578606683),
    ],
)
def test_hmm_evidence_survives_a_long_walk(method, steps, known):
    table = method(hmm.Walker(), hmm.two_lefts_and_a_right(steps))
    assert table.log_evidence == approx(known, rel=1e-13)


def test_hmm_calls_go_from_exponential_to_linear():
    assert hmm.calls(hmm.naive, 8, 7) > 2**4 * hmm.calls(hmm.naive, 8, 3)
    for method in (hmm.nested, hmm.bucketed, hmm.folded):
        assert 0 < hmm.calls(method, 8, 80) < 2.2 * hmm.calls(method, 8, 40)


@pytest.mark.parametrize("infer", [exact_reify, factored_reify])
@pytest.mark.parametrize(("off", "published"), [(None, 0.81441875), (0, 0.6864675)])
def test_small_noisy_or_has_the_published_probabilities(infer, off, published):
    assert infer(noisy_or.is_on(noisy_or.SMALL, 3, off)).prob(True) == approx(published, rel=1e-12)


def test_large_noisy_or_has_the_published_probability():
    worlds = [({}, Fraction(1))]
    for node in (0, 1, 2, 3, 5, 6, 7, 8, 9, 12, 13, 14, 15):  # Node 15, after its ancestors.
        earlier, worlds = worlds, []
        for on, weight in earlier:
            misses = [Fraction(2 if on[p] else 9, 10) for p in noisy_or.LARGE.get(node, [])]
            off = math.prod(misses) if misses else Fraction(1, 2)
            worlds += [(on | {node: False}, weight * off), (on | {node: True}, weight * (1 - off))]
    found = factored_reify(noisy_or.is_on(noisy_or.LARGE, 15)).prob(True)
    assert found == approx(float(sum(w for on, w in worlds if on[15])), rel=0, abs=2e-15)
    # The published figure is itself 1.2e-14 away from that exact sum.
    assert found == approx(0.901446179820137, rel=0, abs=2e-14)


@pytest.mark.parametrize(
    ("known_genes", "published"),
    [
        ({}, "0.321809044957 0.320852692775 0.197860551517 0.159477710751"),
        ({"Uwe": "AA"}, "0.438689967666 0.213085457330 0.236503769769 0.111720805235"),
    ],
)
def test_blood_type_has_the_published_probabilities(known_genes, published):
    table = blood_type.blood_type("Linus", known_genes)
    found = [table.prob(kind) for kind in ("A", "B", "AB", "O")]
    assert found == [to_the_digits(figure) for figure in published.split()]


def test_coin_is_misled_only_by_its_own_sampling():
    assert coin.concludes_at_least_0_3(exact_reify).prob(True) == 1
    assert coin.concludes_at_least_0_3(coin.two_flips).prob(True) == Fraction(7, 8)


@cache
def flight():
    """One plane's transition matrix over (x, y, heading), in thousandths."""
    matrix = np.zeros((10, 10, 4) * 2, np.int64)
    for x, y, h in np.ndindex(10, 10, 4):
        for (p, dx), (q, dy), (r, turn) in itertools.product(*radar.VELOCITY[h], radar.TURN):
            if 0 <= x + dx < 10 and 0 <= y + dy < 10:
                matrix[x, y, h, x + dx, y + dy, (h + turn) % 4] += round(1000 * p * q * r)
    return matrix.reshape(400, 400)


def by_inclusion_exclusion(settings, screens):
    """The weight of each number of planes.

    "Every echo is within these blips" is a product over the planes and the false alarms. A signed
    sum over the subsets of the blips leaves the worlds in which each blip has an echo. The sum
    cancels to about 1e-12, so it is done in whole numbers and fractions.
    """

    def bounded(ratio, most):
        terms = [ratio**n for n in range(most + 1)]
        return [term / sum(terms) for term in terms]

    def subsets(screen):
        return [s for n in range(len(screen) + 1) for s in itertools.combinations(screen, n)]

    alarms = bounded(Fraction(2, 100), settings.most_false_alarms)
    sums = [0] * (settings.most_planes + 1)
    for within in itertools.product(*map(subsets, screens)):
        plane, unit, signed = np.ones(400, np.int64), Fraction(1, 400), 1
        for time, (screen, blips) in enumerate(zip(screens, within, strict=True)):
            fits = np.full((10, 10, 4), round(10 * (1 - settings.detects)))
            for blip in blips:
                fits[blip] = 10
            plane = (plane @ flight() if time else plane) * fits.ravel()
            unit /= 10_000 if time else 10
            signed *= (-1) ** (len(screen) - len(blips))
            signed *= sum(p * Fraction(len(blips), 100) ** n for n, p in enumerate(alarms))
        sums = [total + signed * (int(plane.sum()) * unit) ** n for n, total in enumerate(sums)]
    planes = bounded(Fraction(15, 100), settings.most_planes)
    return [float(p * total) for p, total in zip(planes, sums, strict=True)]


def test_clean_radar_has_the_published_evidence_and_states():
    published = ["1.72212182417e-8", "5.81216115659e-11", "2.07608302413e-12"]
    found = [(table.evidence, len(table)) for table in radar.track_exactly()]
    assert found == [(to_the_digits(figure), 384) for figure in published]


@pytest.mark.parametrize(
    ("time", "figures"),
    [
        (0, "1.541483e-8 0.118851 0.804030 0.054549"),
        (1, "3.003427e-11 0.000222 0.989245 0.010465"),
        (2, "7.598896e-13 1.5e-7 0.997987 0.002011"),
    ],
)
def test_noisy_radars_known_answers_follow_from_its_settings(time, figures):
    weights = by_inclusion_exclusion(radar.NOISY, radar.SCREENS[: time + 1])
    found = [sum(weights), *(weights[n] / sum(weights) for n in (2, 3, 4))]
    assert found == [to_the_digits(figure) for figure in figures.split()]
    quoted = [radar.NOISY_EVIDENCE[time], radar.THREE_PLANES[time]]
    assert quoted == approx([found[0], found[2]], rel=1e-6, abs=0)


def test_failing_early_loses_no_world_of_a_noisy_radar():
    settings, screen = radar.Radar(1, 0.9, 3), frozenset({(3, 5), (4, 7)})
    table = exact_reify(lambda: len(radar.step(settings, radar.start(settings), screen)))
    known = by_inclusion_exclusion(settings, [screen])
    assert [table[0], table[1]] == approx(known, rel=1e-9, abs=0)


def test_particle_filter_finds_the_noisy_radars_answers():
    tables = list(radar.track(15_000, seed=1))
    assert [table.evidence for table in tables] == approx(radar.NOISY_EVIDENCE, rel=0.03, abs=0)
    first, _, last = (table.map(len) for table in tables)
    assert [first.prob(n) for n in (2, 3, 4)] == approx([0.118851, 0.804030, 0.054549], abs=0.005)
    assert last.prob(3) == approx(0.997987, abs=0.022)  # One run: twice the paper's error.


@pytest.mark.filterwarnings("ignore:A rare option")  # Many false alarms are, beside this evidence.
def test_first_screen_is_a_model_of_the_number_of_planes():
    table = sample_reify(radar.first_screen(), 4000, seed=0)
    assert table.prob(3) == approx(0.804030, abs=0.031)
    assert table.evidence == approx(1.541483e-8, rel=0.1, abs=0)


def test_radar_beats_the_papers_error_with_a_tenth_of_its_particles(capsys):
    radar.main(["--seeds", "3", "--particles", "1500"])
    first, _, last = map(float, re.findall(r"time \d: ([\d.]+)", capsys.readouterr().out))
    assert 0 < first <= 0.031
    assert 0 < last <= 0.011


def test_dp_mixture_agrees_with_the_sum_over_partitions():
    known = dp_mixture.closed_form()
    assert dict(exact_reify(dp_mixture.number_of_species).normalize()) == approx(known, rel=1e-9)
    sampled = sample_reify(dp_mixture.number_of_species, seed=1)
    assert {count: sampled.prob(count) for count in known} == approx(known, abs=0.05)


@pytest.mark.parametrize(("depth", "known"), [(0, 1 / 2), (1, 3 / 5), (2, 7 / 11), (60, 2 / 3)])
def test_listener_leans_to_the_thing_with_no_better_word(depth, known):
    assert speaker_listener.listener("blue", depth).prob("blue square") == approx(known)
    assert speaker_listener.closed_form(depth) == approx(known)


def test_database_is_asked_each_question_once_and_agrees_with_sql():
    with closing(database.open_garage()) as garage:
        known, queries = dict(garage.execute(database.POSTERIOR)), []
        garage.set_trace_callback(queries.append)
        table = exact_reify(database.diagnosis(garage, {"clicks": True, "dim lights": False}))
    assert dict(table.normalize()) == approx(known)
    assert len(queries) == 1 + len(known)


def test_iterative_deepening_closes_in_on_an_endless_game():
    rounds = iterative_deepening.deepen(iterative_deepening.server_wins, stride=2)
    for deuces, (_, found, cut_off) in enumerate(itertools.islice(rounds, 6), 1):
        assert cut_off == approx(0.48**deuces)
        assert found[True] == approx(9 / 13 * (1 - 0.48**deuces))


def test_iterative_deepening_ends_on_a_finite_tree():
    *_, (_, found, cut_off) = iterative_deepening.deepen(grass.figure_2)
    assert found == approx({True: 0.4581, False: 0.189})
    assert cut_off == 0


@pytest.mark.parametrize("generation", [0, 1, 2, 3, 20, 50])
def test_pedigree_follows_wrights_recurrence(generation):
    found = factored_reify(pedigree.albino(generation)).prob(True)
    assert found == approx(pedigree.closed_form(generation), rel=1e-12)


def test_enumerating_the_pedigree_gives_only_bounds():
    table = exact_reify(pedigree.albino(20), paths=200)
    low, high = table.bounds(True)
    assert table.unexplored > 0
    assert low < pedigree.closed_form(20) < high


@pytest.mark.parametrize("infer", [sample_reify, mh_reify])
def test_change_point_agrees_with_the_conjugate_closed_form(infer):
    months, rate, evidence = change_point.closed_form()
    table = infer(change_point.change, 10_000, seed=1)
    found = table.map(lambda outcome: outcome[0])
    assert all(abs(found.prob(m) - p) < min(3.5 * found.stderr(m), 0.1) for m, p in months.items())
    assert table.expectation(lambda outcome: outcome[1]) == approx(rate, abs=0.06)
    if infer is sample_reify:
        assert table.evidence == approx(evidence, rel=0.15, abs=0)


@pytest.mark.parametrize(
    ("name", "arguments", "line"),
    [
        ("grass", None, r"Figure 1, exact +0.4581 +0.1890"),
        ("hmm", [], r"10000  (-7553.298578)\d* \(forward algorithm: \1"),
        ("hmm", ["--states", "3"], r"  2  (0.\d{10})\d* \(forward algorithm: \1\d*\)\n\nCalls"),
        ("noisy_or", None, r"= (0.9014461798201) \(published: \1"),
        ("blood_type", None, r"(0.438689967666) \(published: \1"),
        ("coin", None, r"7/8 \(published: 7/8"),
        ("radar", ["--particles", "500"], r"(2.07608302413e-12), 384 states \(published: \1"),
        ("dp_mixture", None, r"\n +3 .* (0.\d{6}) +\1\n"),
        ("speaker_listener", None, r"(0.636364) \(closed form: \1"),
        ("database", None, r"starter +(0.\d{6}) \(in SQL: \1"),
        ("iterative_deepening", None, r"(?s)closed form: 0.69231.*0.691\d+ to 0.692"),
        ("pedigree", None, r"generation  2: (0.032500000000) \(closed form: \1"),
        ("change_point", None, r"rate after +1.\d+ +1.\d+ +1.\d+"),
    ],
)
def test_main_prints_its_answer_beside_the_known_one(name, arguments, line, capsys):
    main = importlib.import_module(name).main
    (main if arguments is None else partial(main, arguments))()
    assert re.search(line, capsys.readouterr().out)


def test_craps_has_the_published_odds(capsys):
    craps.main()
    assert capsys.readouterr().out.count("244/495") == 2


@pytest.mark.parametrize(("chunks", "retries"), retransmission.PUBLISHED)
def test_retransmission_fails_as_often_as_published(chunks, retries):
    table = exact_reify(model := partial(retransmission.send, chunks, retries))
    p, time = expectation(model)
    assert table.expectation() == approx((p, time))
    assert time == approx(retransmission.mean_time(chunks, retries), rel=1e-12)
    assert p == approx(1 - (1 - (1 - 0.98 * 0.99) ** (retries + 1)) ** chunks, rel=1e-7)
    assert p == approx(retransmission.PUBLISHED[chunks, retries], rel=2e-5)


def test_planner_agrees_with_backward_induction_and_draws(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(planner, "STEPS", 8)
    planner.main(tmp_path / "routes.png")
    assert len(re.findall(r"arrives (0.\d+) \(by matrices: \1\)", capsys.readouterr().out)) == 2
    assert (tmp_path / "routes.png").stat().st_size > 5000


def test_pig_takes_the_known_number_of_turns_and_draws(tmp_path, capsys):
    pig.main(tmp_path / "pig.png")
    assert "It takes 12.545 turns (known: 12.545)" in capsys.readouterr().out
    assert (tmp_path / "pig.png").stat().st_size > 5000


def test_casino_agrees_with_matrices_and_draws(tmp_path, capsys):
    casino.main(tmp_path / "casino.png")
    assert (
        len(re.findall(r"([\d.e-]+) (?:times )?\(by matrices: \1\)", capsys.readouterr().out)) == 2
    )
    assert (tmp_path / "casino.png").stat().st_size > 5000


def test_regression_agrees_with_least_squares_and_draws(tmp_path, capsys):
    assert regression.generate().to_csv(index=False) == regression.DATA.read_text()
    regression.main(tmp_path / "harvest.png")
    output = capsys.readouterr().out
    means, errors = np.array([line.split()[1:3] for line in output.splitlines()[1:4]], float).T
    assert (abs(means - regression.least_squares(regression.load())) < 4 * errors).all()
    assert "r_hat" in output and (tmp_path / "harvest.png").stat().st_size > 5000


def test_grammar_sums_over_the_parse_trees():
    # Of the five trees of a+b*c+d, one has the times at its top.
    table = exact_reify(partial(grammar.top_sign, "n+n*n+n"))
    assert dict(table) == approx({"+": 4 * 0.15**3 * 0.7**4, "*": 0.15**3 * 0.7**4})


def test_family_name_dies_out_at_the_fixed_point_of_its_sons():
    chance = exact_reify(branching.dies_out, endless=False).prob(True)
    assert 0.8 < chance < 0.9
    assert chance == approx(0.48 + 0.52 * 0.44 * chance / (1 - 0.56 * chance), rel=1e-13)
