"""The benchmarks measure the right things: their models, baselines, checks and arithmetic."""

import itertools
import json
import math
import textwrap

import numpy as np
import pytest
from pytest import approx

from bench import __main__ as command
from bench import checks, peers
from bench.efficiency import Runs, compare
from bench.models import continuous, flips, heavy, music, networks, plain, shapes
from bench.models.hmm import Hmm, all_sightings, one_sighting
from bench.report import Report, against_first, at_least, at_most, duration
from bench.sections import NAMES, overhead
from bench.timing import Entry, Timed, race
from kakuritu import Closed, exact_reify, factored_reify, reify, sample_reify

# The weights of the state at time 10, given L at time 5, from the paper's authors.
PUBLISHED_HMM = [
    0.107651107925,
    0.100241383025,
    0.0872119927625,
    0.0710519301875,
    0.0539469325375,
    0.0377869824625,
    0.02475776035,
    0.01734816075,
]


def test_flips_are_a_uniform_number_mod_7():
    known = {0: 3 / 16, 1: 3 / 16, **dict.fromkeys(range(2, 7), 2 / 16)}
    assert flips.known(16) == known
    assert dict(exact_reify(flips.model(4))) == approx(known)
    assert dict(exact_reify(flips.widened(3, 2))) == approx(flips.known(12))
    checks.frequencies(plain.forward(flips.model(4, plain), 10_000), known)


def test_forward_algorithm_gives_the_known_answers():
    assert list(Hmm().known(one_sighting(10)).values()) == approx(PUBLISHED_HMM, rel=1e-9)
    assert Hmm().forward(all_sightings(1000))[1] == approx(-755.4435949317727, rel=1e-12)


@pytest.mark.parametrize("style", ["unmerged", "nested", "folded"])
@pytest.mark.parametrize("states", [8, 64])
def test_each_style_of_hmm_equals_the_forward_algorithm(style, states):
    chain, seen = Hmm(states), ["L", None, "R", "L"]
    checks.same_weights(exact_reify(getattr(chain, style)(seen)), chain.known(seen))


def test_plain_hmm_samples_the_same_distribution():
    runs = plain.forward(Hmm().unmerged(one_sighting(10), plain), 20_000)
    checks.frequencies(runs, dict(enumerate(PUBLISHED_HMM)))


@pytest.mark.parametrize("seen", [one_sighting(6), all_sightings(4)])
def test_leaves_count_the_paths_that_fail_too(seen):
    def leaves(response):
        return sum(1 if isinstance(p, Closed) else leaves(p()) for _, p in response) or 1

    assert Hmm().leaves(seen) == leaves(reify(Hmm().unmerged(seen)))


def test_bare_music_has_the_published_likelihood():
    checks.frequency(music.hits((9, 11, 0), (10, 0), 200_000), 200_000, 1.945e-3)


def test_heavy_prefix_keeps_its_result_in_every_world():
    assert heavy.known(4) == 0 + 1 + 4 + 9
    assert dict(exact_reify(heavy.before_flips(4, 1))) == {(14, 0): 0.5, (14, 1): 0.5}


@pytest.mark.parametrize(
    "shape", [shapes.grammar, shapes.agents, shapes.hidden_markov, shapes.dice]
)
def test_each_shape_has_its_stated_evidence(shape):
    case = shape(4)
    assert case.evidence > 0
    assert exact_reify(case.model).evidence == approx(case.evidence, rel=1e-9, abs=0)


@pytest.mark.parametrize("network", [networks.chain(6), networks.grid(3), networks.tangle(7)])
def test_generated_networks_have_their_stated_answers(network):
    for procedure in exact_reify, factored_reify:
        table = procedure(networks.model(network))
        assert dict(table.normalize()) == approx(network.posterior)
        assert table.log_evidence == approx(network.log_evidence)


def test_documented_network_loads_and_is_right(tmp_path):
    example = json.loads(textwrap.dedent(networks.__doc__.split("\n\n")[2]))
    (tmp_path / "rain.json").write_text(json.dumps(example))
    (network,) = networks.load(tmp_path)
    assert network.posterior == approx({0: 27 / 34, 1: 7 / 34})
    assert network.log_evidence == approx(math.log(0.34))
    assert dict(factored_reify(networks.model(network))) == approx({0: 0.27, 1: 0.07})


def test_closed_forms_equal_integration_on_a_grid():
    a, b = np.meshgrid(*[np.linspace(-10, 10, 201)] * 2)

    def density(data, means):
        squares = sum((y - mean) ** 2 for y, mean in zip(data, means, strict=True))
        prior = (a**2 + b**2) / continuous.PRIOR_SD**2
        return np.exp(-(squares / continuous.NOISE_SD**2 + prior) / 2)

    def agrees(posterior, weights, *variables):
        for value, mean, sd in zip(variables, *posterior, strict=True):
            assert (weights * value).sum() / weights.sum() == approx(mean, abs=1e-4)
            assert (weights * (value - mean) ** 2).sum() / weights.sum() == approx(sd**2, rel=1e-3)

    line = density(continuous.YS, [a * x + b for x in continuous.XS])
    agrees(continuous.regression_posterior(), line, a, b)
    n = len(continuous.SERIES)
    steps = np.array([density(continuous.SERIES, [a] * k + [b] * (n - k)) for k in range(1, n)])
    agrees(continuous.change_point_posterior(), steps, np.arange(1, n)[:, None, None], a, b)


@pytest.mark.parametrize("name", continuous.MODELS)
def test_continuous_models_have_those_posteriors(name):
    model, posterior = continuous.MODELS[name]
    table, known = sample_reify(model, 10_000, seed=0), posterior()
    means = np.average(list(table), axis=0, weights=list(table.values()))
    assert np.abs((means - known.means) / known.sds).max() < 0.5


@pytest.mark.parametrize(
    "wrong",
    [
        lambda: checks.close(1.001, 1),
        lambda: checks.close(math.nan, 1),
        lambda: checks.same_weights({0: 1}, {0: 1, 1: 1}),
        lambda: checks.same_weights({0: 1, 1: 1}, {0: 1}),
        lambda: checks.same_weights({0: math.nan}, {0: 1}),
        lambda: checks.same_posterior({0: 2, 1: 1}, {0: 1, 1: 1}),
        lambda: checks.frequencies([0] * 100, {0: 0.5, 1: 0.5}),
        lambda: checks.frequencies([0, 2], {0: 0.5}),
    ],
)
def test_checks_refuse_a_wrong_answer(wrong):
    with pytest.raises(checks.WrongAnswer):
        wrong()


def scripted(name, times, order, answers=None):
    """An entry that reports these times, and whose right answer is 1."""
    results = map(Timed, answers or itertools.repeat(1), times)
    return Entry(name, lambda: order.append(name) or next(results), lambda x: checks.close(x, 1))


def test_race_takes_turns_and_keeps_the_best_times():
    order = []
    entries = [scripted("a", [3, 2], order), scripted("b", [6, 7], order), Entry("c", None, print)]
    times = race(entries, 2, patience=math.inf)
    assert order == ["a", "b", "a", "b"]
    assert str(against_first("T", entries, times, {"b": at_most(2.5)})).splitlines()[4:] == [
        "| a | 2.00 s | 1.00 |  |  |",
        "| b | 6.00 s | 3.00 | at most 2.5 | **missed** |",
        "| c | skipped: not installed |  |  |  |",
    ]


def test_race_checks_every_answer():
    with pytest.raises(checks.WrongAnswer, match="a: expected 1, found 2"):
        race([scripted("a", [1, 1], [], answers=[1, 2])], 2, patience=math.inf)


def test_a_missing_peer_has_nothing_to_run():
    assert peers.bind("a_package_that_is_not_installed", "flips") is None


def test_targets_include_their_limits_and_exclude_nan():
    assert at_least(4).cells(4) == ["at least 4", "met"]
    assert at_most(3).cells(3) == ["at most 3", "met"]
    assert at_least(4).cells(3.9)[1] == at_most(3).cells(math.nan)[1] == "**missed**"


def test_durations_have_three_digits():
    assert [duration(s) for s in (12.34, 0.5, 2e-6)] == ["12.3 s", "500 ms", "2.00 µs"]


def test_efficiency_is_one_over_squared_error_times_seconds():
    runs = Runs([[0.1], [-0.3]] * 10, [2.0] * 20)
    assert runs.efficiency == approx(10)
    ratio = compare(runs, 2.5)
    assert ratio.low < ratio.value == approx(4)
    assert ratio.value < ratio.high
    assert compare(runs, Runs(runs.errors, [6.0] * 20)).value == approx(3)


def test_a_sampler_that_finds_nothing_is_not_centred():
    assert not Runs([[-1.0]] * 10, [1.0] * 10).is_centred()
    assert Runs([[-1.0], [1.0]] * 5, [1.0] * 10).is_centred()


@pytest.mark.parametrize("name", NAMES)
def test_command_runs_just_the_section_that_is_named(name, monkeypatch, capsys):
    def run(options):
        yield Report("Title", ["quick"], [[str(options.quick)]])

    monkeypatch.setattr(f"bench.sections.{name}.run", run)
    monkeypatch.setattr("bench.peers.webppl.executable", lambda: None)
    assert command.main([name, "--quick"]) == 0
    output = capsys.readouterr().out
    assert output.startswith("Hardware: ")
    assert f"numpy {np.__version__}" in output
    assert output.endswith(
        f"## {name.capitalize()}\n\n### Title\n\n| quick |\n| --- |\n| True |\n\n"
    )


def test_command_fails_on_a_wrong_answer(monkeypatch, capsys):
    monkeypatch.setattr(overhead, "run", lambda _: [overhead.deterministic(10, 1)])
    monkeypatch.setattr(heavy, "square", abs)
    monkeypatch.setattr("bench.peers.webppl.executable", lambda: None)
    assert command.main(["overhead"]) == 1
    assert "One plain call: expected 285, found 45" in capsys.readouterr().out


def test_command_runs_every_section_by_default():
    assert command.parse([])[0] == list(NAMES)


def test_command_refuses_an_unknown_section_or_an_empty_folder(tmp_path, capsys):
    for arguments, words in (["flips"], "no section"), (["--networks", str(tmp_path)], "no .json"):
        with pytest.raises(SystemExit):
            command.parse(arguments)
        assert words in capsys.readouterr().err
