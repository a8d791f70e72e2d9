"""Outcomes with several parts: their columns, marginals, summaries and pictures."""

import collections
import dataclasses

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import kakuritu as k
from kakuritu import Table
from kakuritu.distributions import Normal

matplotlib.use("Agg")

Pair = collections.namedtuple("Pair", "x y")
Point = dataclasses.make_dataclass("Point", ["x", "y"])
NAMED = [Pair, Point, lambda x, y: {"x": x, "y": y}]
NUMBERED = [lambda x, y: (x, y), lambda x, y: [x, y], lambda x, y: np.array([x, y])]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def table_of(build):
    return Table([(1, build(0, 10)), (2, build(1, 10)), (5, build(1, 2))])


def parts(value):
    return list(value.values() if isinstance(value, dict) else value)


@pytest.mark.parametrize("build", NAMED + NUMBERED)
def test_marginals_and_summaries_go_part_by_part(build):
    table, (x, y) = table_of(build), "xy" if build in NAMED else (0, 1)
    assert dict(table.marginal(y)) == {10: 3, 2: 5}
    assert table.marginal(y, x)[{y: 10, x: 1}] == 2
    assert parts(table.expectation()) == approx([7 / 8, 5])
    assert parts(table.variance()) == approx([7 / 64, 15])
    assert parts(table.quantile(0.7)) == [1, 10]
    with pytest.raises(ValueError, match="has no part 'z'"):
        table.marginal("z")


@pytest.mark.parametrize("build", NAMED)
def test_each_part_has_a_column(build):
    table = table_of(build)
    assert [line.split()[:3] for line in repr(table).splitlines()[:2]] == [
        ["x", "y", "probability"],
        ["1", "2", "0.6250"],
    ]
    assert ">x</th>" in table._repr_html_()
    frame = table.to_pandas()
    assert list(frame) == ["value", "weight", "probability", "x", "y"]
    assert (frame.y * frame.probability).sum() == approx(5)


@pytest.mark.parametrize(
    "outcomes",
    [
        [{"a": "x" * 40, "b": n, "c": "y" * 40} for n in range(3)],
        ["x" * 50 + n + "y" * 50 for n in "abc"],
        [[*range(30), n, *range(30)] for n in range(3)],
        [dict.fromkeys(range(30), 0) | {25: n} for n in range(3)],
        [np.array([1 + n * 1e-12]) for n in range(3)],
        [object.__new__(type("Same", (), {"__repr__": lambda _: "same"})) for _ in range(3)],
    ],
)
def test_different_outcomes_never_print_the_same(outcomes):
    assert len(set(repr(Table([(1, x) for x in outcomes])).splitlines()[1:4])) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: table_of(Pair).expectation("x"), r"marginal\('x'\)"),
        (lambda: Table({(1, "a"): 1}).expectation(), "needs numbers"),
        (lambda: Table({(1, None): 1, (2, 3): 1}).quantile(0.5), "have an order"),
    ],
)
def test_what_has_no_summary_is_named(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def cells_of(ax):
    """The probability in each cell of a heat map."""
    (mesh,) = ax.collections
    corners = mesh.get_coordinates()
    return mesh.get_array() * np.outer(np.diff(corners[:, 0, 1]), np.diff(corners[0, :, 0]))


def test_heat_map_of_discrete_parts_has_their_probabilities():
    ax = Table({("a", 0): 1, ("b", 0): 2, ("b", 50): 5}).plot()
    assert cells_of(ax).tolist() == [[1 / 8, 2 / 8], [0, 5 / 8]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0", "50"]


@pytest.mark.parametrize("second", [lambda: k.sample(Normal()), k.flip, lambda: str(k.uniform(99))])
def test_heat_map_of_samples_leaves_out_hardly_any_weight(second):
    table = k.rejection_reify(lambda: {"x": k.sample(Normal()), "y": second()}, 1500, seed=0)
    ax = table.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert cells_of(ax).sum() == approx(1, abs=0.01)


def test_more_parts_get_a_panel_of_marginals():
    ax = k.exact_reify(lambda: {"a": k.flip(), "b": k.uniform(3), "c": k.choice("xy")}).plot()
    assert [len(each.patches) for each in ax.figure.axes[1:]] == [2, 3, 2]


@pytest.mark.parametrize("values", [np.linspace(0, 1, 101).tolist(), range(101)])
def test_flat_grid_is_drawn_flat_to_its_edge(values):
    heights = [bar.get_height() for bar in Table(dict.fromkeys(values, 1)).plot().patches]
    assert heights == approx([heights[0]] * 51)
