"""A table as text, as HTML and as a plot."""

import io
import math
import pprint
import re
import sys
from collections import namedtuple
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from kakuritu import (
    Table,
    ZeroEvidenceError,
    exact_reify,
    factor,
    fail,
    flip,
    geometric,
    mh_reify,
    particle_filter,
    rejection_reify,
    sample,
    uniform,
)
from kakuritu.distributions import Normal

Pair = namedtuple("Pair", "x y")


@dataclass
class Point:
    x: float
    y: float


class Printed:
    def __init__(self, text):
        self.text = text

    def __repr__(self):
        return self.text  # A TypeError if it is not a string.


@pytest.fixture
def ax():
    matplotlib.use("Agg")
    yield pyplot.subplots()[1]
    pyplot.close("all")


def equally(values):
    return Table([(1, value) for value in values])


def lines(table):
    return repr(table).split("\n")


def column(table, index):
    return [line.split()[index] for line in lines(table)[1 : len(table) + 1]]


def page(table):
    return ElementTree.fromstring(table._repr_html_())


def notes(ax):
    return " ".join(ax.texts[0].get_text().split())


def normal():
    return sample(Normal(0, 1))


def test_a_table_prints_aligned_with_the_likeliest_first():
    assert lines(Table({"sun": 0.1, "drizzle": 0.4})) == [
        "outcome    probability",
        "'drizzle'       0.8000  " + "█" * 20,
        "'sun'           0.2000  " + "█" * 5,
        "evidence 0.5",
    ]


def test_numbers_keep_their_order_and_bools_do_not():
    numbers = Table({math.nan: 9, 10: 5, Fraction(1, 2): 1, np.float32(-1): 2, math.inf: 3})
    assert column(numbers, 0) == ["-1.0", "1/2", "10", "inf", "nan"]
    assert column(Table({False: 1, True: 2}), 0) == ["True", "False"]


def test_a_long_table_keeps_the_likeliest_and_accounts_for_the_rest():
    shown = lines(Table({n: n for n in range(1, 101)}))
    assert [int(line.split()[0]) for line in shown[1:-2]] == list(range(81, 101))
    assert shown[-2] == f"... and 80 more outcomes, with probability {80 * 81 / (100 * 101):.4f}"


def test_a_tiny_remainder_is_not_rounded_away():
    table = Table({str(n): 1.0 if n < 20 else 1e-40 for n in range(24)})
    assert "4 more outcomes, with probability 2.0e-41" in repr(table)


def test_fractions_print_exactly():
    table = Table({"a": Fraction(1, 7), "b": Fraction(2, 7)})
    assert column(table, 1) == ["2/3", "1/3"]
    assert lines(table)[-1] == "evidence 3/7"


def test_weights_beyond_the_floats_print_right():
    table = exact_reify(lambda: factor(-math.log(10) * (3281 if (b := flip()) else 4281)) or b)
    assert column(table, 1) == ["1.0000", "1.0e-1000"]
    assert lines(table)[-1] == "evidence 5e-3282"
    assert lines(Table({0: Fraction(1, 10**5000)}))[-1] == "evidence 1e-5000"


def test_unexplored_weight_is_on_the_last_line():
    table = exact_reify(lambda: geometric(0.5), paths=3)
    assert lines(table)[-1] == "evidence 0.875, unexplored 0.125"


def test_a_sampled_table_shows_its_errors():
    table = rejection_reify(lambda: flip(0.75) if flip() else fail(), 4000, seed=0)
    assert column(table, 2) == [f"{table.stderr(value):.4f}" for value in (True, False)]
    evidence, error = re.fullmatch(r"sampled, evidence (.+) ± (.+)", lines(table)[-1]).groups()
    assert float(evidence) == pytest.approx(table.evidence, rel=1e-3)
    assert float(error) == pytest.approx(math.sqrt(0.25 / 4000), rel=0.5)
    assert "few" not in repr(table)


def test_a_table_with_no_estimate_of_its_error_still_says_sampled():
    *_, table = particle_filter(lambda s, _: s + normal(), float, range(2), 50, seed=0)
    for shown in (table, table.map(lambda x: x > 0)):
        assert lines(shown)[-1] == "sampled, evidence 1"
        assert "stderr" not in repr(shown) and "nan" not in repr(shown)


def test_frequencies_claim_no_evidence():
    assert "no estimate of the evidence" in lines(mh_reify(flip, 400, seed=0))[-1]


def test_a_few_lucky_paths_are_called_unreliable(ax):
    table = rejection_reify(flip, 3, seed=0)
    for shown in (repr(table), table._repr_html_(), notes(table.plot(ax))):
        assert "very few successful paths (about 3)" in shown


def test_a_lone_sampled_outcome_claims_no_precision():
    assert "stderr" not in repr(rejection_reify(lambda: flip() or fail(), 100, seed=0))


def test_an_empty_table_says_why():
    assert "Every path failed" in repr(exact_reify(fail))
    assert "Every path that was sampled failed" in rejection_reify(fail, 5, seed=0)._repr_html_()
    cut_short = exact_reify(lambda: geometric(0.5), paths=2).given(lambda n: n > 5)
    assert lines(cut_short)[0].startswith("Every path that the search reached failed")
    assert lines(cut_short)[-1] == "evidence 0, unexplored 0.25"


@pytest.mark.parametrize("offset, scale", [(0, 1), (1e9, 1e-3), (0, 1e-200), (0, 1e305)])
def test_many_reals_are_summarized(offset, scale):
    heading, figures, note, _ = lines(equally(offset + scale * n for n in np.arange(1.0, 101)))
    assert heading.split() == ["mean", "sd", "5%", "25%", "50%", "75%", "95%"]
    mean, sd, *quantiles = map(float, figures.split())
    places = [(x - offset) / scale for x in (mean, *quantiles)]
    assert places == pytest.approx([50.5, 5, 25, 50, 75, 95], abs=0.06)
    assert sd / scale == pytest.approx(math.sqrt((100**2 - 1) / 12), abs=0.06)
    assert note == "a summary of 100 outcomes"


def test_a_summary_gives_the_error_of_its_mean():
    heading, figures, *_ = lines(rejection_reify(normal, 2500, seed=0))
    assert heading.split()[1] == "stderr"
    assert float(figures.split()[1]) == pytest.approx(1 / 50, rel=0.5)


def test_a_summary_sets_aside_what_is_not_finite():
    shown = lines(equally([math.nan, math.inf, *np.linspace(0, 1, 38)]))
    assert float(shown[1].split()[0]) == 0.5
    assert "2 outcomes with NaN or infinity, with probability 0.0500" in shown[-2]


@pytest.mark.parametrize(
    "build, names",
    [
        (Point, ["x", "y"]),
        (Pair, ["x", "y"]),
        (lambda x, y: {"x": x, "y": y}, ["x", "y"]),
        (lambda x, y: (x, y), ["[0]", "[1]"]),
        (lambda x, y: np.array([x, y]), ["[0]", "[1]"]),
    ],
)
def test_records_of_reals_are_summarized_part_by_part(build, names):
    rows = [line.split() for line in lines(equally(build(n / 2, -n) for n in range(41)))[1:3]]
    assert [(row[0], float(row[1])) for row in rows] == [(names[0], 10), (names[1], -20)]


def test_records_of_unlike_shapes_are_listed():
    for odd in [(0.5,), (0.5, 1.0, 2.0), None]:
        assert "11 more outcomes" in repr(equally([*((n / 2, 1.0) for n in range(30)), odd]))


AWKWARD = [
    Printed(None),
    Printed("two\nlines"),
    Printed("\x1b[2J\r\x07\x9b\u202e\ud800"),
    Printed("<script>&$x^$"),
    "語" * 5000,
    10**5000,
    Fraction(1, 10**5000),
    Decimal("NaN"),
    -math.inf,
    np.uint64(2**64 - 1),
    np.zeros((50, 50)),
    [[list(range(100))] * 100] * 3,
    Table({Table({1: 1}): 1}),
]


@pytest.mark.parametrize("others", [0, 3, 30])
@pytest.mark.parametrize("value", AWKWARD, ids=range(len(AWKWARD)))
def test_any_outcome_gives_short_printable_lines(value, others):
    table = Table([(2, value), *((1, n + 0.5) for n in range(others))])
    assert len(lines(table)) <= 23
    assert all(line.isprintable() and len(line) < 80 for line in lines(table))
    assert {element.tag for element in page(table).iter()} <= {
        *("div", "table", "thead", "tbody", "tr", "th", "td", "code")
    }


def test_a_table_as_an_outcome_takes_one_line():
    assert lines(equally([Table({True: 0.25})]))[1].startswith("Table({True: 0.25})  ")


def test_wide_characters_and_accents_line_up():
    assert [
        line.index("0.3333") for line in lines(equally(["abcd", "確率", "abce\u0301"]))[1:4]
    ] == [*(14, 12, 15)]


def test_only_the_outcomes_shown_are_asked_for_their_repr():
    asked = []

    class Counted:
        def __repr__(self):
            asked.append(self)
            return "counted"

    assert repr(equally(Counted() for _ in range(500))).count("counted") == len(set(asked)) == 20


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_a_table_prints_in_any_encoding(encoding, monkeypatch):
    table = rejection_reify(lambda: "確" if flip() else "a", 100, seed=0)
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print(table)
    printed = stream.buffer.getvalue().decode(encoding)
    assert "'\\u78ba'" in printed and "#" * 20 in printed
    assert len({line.index("0.") for line in printed.splitlines()[1:3]}) == 1


def test_pretty_printers_use_the_repr():
    table = exact_reify(lambda: uniform(30))
    assert pprint.pformat(table) == repr(table)
    assert pytest.importorskip("IPython.lib.pretty").pretty(table) == repr(table)


def test_html_says_what_the_text_says():
    table = Table({f"<b>${n}$</b>": n for n in range(1, 30)})
    words = [word for word in repr(table).split() if word.isascii()]
    assert " ".join(page(table).itertext()).split() == words
    # MathJax leaves <code> alone, and text with no colour of its own suits any theme.
    assert next(page(table).iter("code")).text == "'<b>$29$</b>'"
    assert set(re.findall(r"color:(\w+)", table._repr_html_())) <= {"inherit"}


def test_categories_are_bars_with_literal_labels(ax):
    assert Table({r"$\nothing^$": 1, "a\nb": 3}).plot(ax) is ax
    ax.figure.canvas.draw()  # Raises if the label is read as mathematics.
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"a\nb", r"$\nothing^$"]
    assert [bar.get_width() for bar in ax.patches] == [0.75, 0.25]
    assert not ax.collections


def test_whole_numbers_stand_on_a_number_line(ax):
    Table({5: 3, 2: 1}).plot(ax)
    bars = {round(bar.get_center()[0], 9): bar.get_height() for bar in ax.patches}
    assert bars == pytest.approx({2: 0.25, 3: 0, 4: 0, 5: 0.75})


@pytest.mark.parametrize("model", [flip, lambda: uniform(2)])
def test_error_bars_reach_one_standard_error(model, ax):
    table = rejection_reify(model, 500, seed=0)
    lengths = [math.dist(*ends) for ends in table.plot(ax).collections[0].get_segments()]
    assert lengths == pytest.approx([2 * table.stderr(1)] * 2)


def test_a_histogram_follows_the_density(ax):
    rejection_reify(normal, 4000, seed=0).plot(ax)
    assert len(ax.collections[0].get_segments()) == len(ax.patches) >= 10
    for bar in ax.patches:
        density = math.exp(-(bar.get_center()[0] ** 2) / 2) / math.sqrt(2 * math.pi)
        assert bar.get_height() == pytest.approx(density, abs=0.07)


@pytest.mark.parametrize("values", [np.linspace(0, 1, 47), range(1020)], ids=["grid", "whole"])
def test_evenly_spaced_outcomes_give_a_flat_histogram(values, ax):
    bars = equally(values).plot(ax).patches
    assert len(bars) <= 60
    areas = [bar.get_height() * bar.get_width() for bar in bars]
    assert areas == pytest.approx([1 / len(bars)] * len(bars))


def test_a_plot_says_what_it_leaves_out(ax):
    equally([*np.linspace(0, 1, 98), 1e9, math.nan]).plot(ax)
    assert ax.get_xlim()[1] < 20
    assert "1 more outcome, with probability 0.0100" in notes(ax)
    assert "1 outcome with NaN or infinity, with probability 0.0100" in notes(ax)


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("others", [(), range(30), np.linspace(0, 1, 30)], ids=len)
def test_any_outcome_can_be_plotted(others, ax):
    for value in AWKWARD:
        ax.clear()
        assert equally([value, *others]).plot(ax).patches


def test_plot_makes_its_own_axes(ax):
    assert Table({"a": 1}).plot().figure is not ax.figure


def test_plot_refuses_what_it_cannot_draw(ax, monkeypatch):
    with pytest.raises(ZeroEvidenceError):
        Table().plot(ax)
    with pytest.raises(TypeError, match="Axes"):
        Table({"a": 1}).plot(ax.figure)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        Table({"a": 1}).plot()
