"""`show_tree`."""

import bdb
import io
import itertools
import random
import re
import sys
import weakref
from fractions import Fraction
from xml.etree import ElementTree

import pytest

from kakuritu import (
    choice,
    condition,
    dist,
    exact_reify,
    fail,
    flip,
    geometric,
    memo,
    observe,
    sample,
    show_tree,
    uniform,
)
from kakuritu.distributions import Normal


def rainy():
    rain = flip(0.25)
    wet = rain or flip(0.5)
    condition(wet)
    return rain


def lines(model, depth=3):
    """Without the places, which move when this file is edited."""
    return re.sub(r"  \[\S+:\d+\]", "", str(show_tree(model, depth))).split("\n")


def test_a_tree_shows_each_value_weight_and_source_line():
    top = rainy.__code__.co_firstlineno
    first, second, third = (f"[test_show_tree.py:{top + n}]" for n in (1, 2, 3))
    assert repr(show_tree(rainy)).split("\n") == [
        f"rain = flip(0.25)  {first}",
        "├─ True  (0.25) → returns True, weight 0.25",
        f"└─ False (0.75) → wet = rain or flip(0.5)  {second}",
        "   ├─ True  (0.5) → returns False, weight 0.375",
        f"   └─ False (0.5) → fails at condition(wet)  {third}",
        "evidence 0.625",
    ]


def test_a_tree_needs_no_source():
    model = eval(compile("lambda: flip(0.25) or fail()", "<stdin>", "eval"))
    assert repr(show_tree(model)).split("\n")[:3] == [
        "flip(0.25)  [<stdin>:1]",
        "├─ True  (0.25) → returns True, weight 0.25",
        "└─ False (0.75) → fails  [<stdin>:1]",
    ]


def test_a_model_with_no_choice_is_one_line():
    assert lines(lambda: 7) == ["returns 7, weight 1", "evidence 1"]
    assert lines(fail) == ["fails", "evidence 0"]


@pytest.mark.parametrize("depth", range(5))
def test_what_lies_below_the_depth_is_unexplored(depth):
    shown, left = lines(lambda: geometric(Fraction(1, 3)), depth), Fraction(2, 3) ** depth
    assert f"unexplored, weight {left} at" in shown[-2]
    assert shown[-1] == f"evidence {1 - left}, unexplored {left}"


def test_evidence_is_shown_apart_from_the_choice():
    def model():
        observe({"x": 0.5}, "x")
        heads = flip(0.25)
        observe({"x": 0.1}, "x")
        return heads

    assert lines(model)[:2] == [
        "evidence 0.5 → heads = flip(0.25)",
        "├─ True  (0.25) → evidence 0.1 → returns True, weight 0.0125",
    ]


def test_a_failure_is_placed_inside_a_memo_and_not_in_nested_inference():
    def model():
        exact_reify(rainy)

        @memo
        def doomed():
            condition(1 > 2)

        doomed()

    assert lines(model)[0] == "fails at condition(1 > 2)"


def test_a_wide_choice_keeps_its_heaviest_branches():
    shown = lines(lambda: dist({n: n for n in range(1, 101)}))
    assert [int(line.split()[1]) for line in shown[1:9]] == list(range(93, 101))
    assert shown[9] == f"└─ 92 more ({92 * 93 // 2}) → unexplored, weight {92 * 93 // 2}"


def test_a_large_tree_is_bounded_and_loses_no_weight():
    shown = lines(lambda: [uniform(4) for _ in range(50)], 1000)
    assert len(shown) <= 202
    assert shown[-2:] == [
        "The tree is too large to show to this depth.",
        "evidence 0, unexplored 1",
    ]


def test_what_a_nested_search_left_out_is_unexplored():
    table = exact_reify(lambda: geometric(0.5), paths=2)
    assert lines(lambda: dist(table))[-1] == "evidence 0.75, unexplored 0.25"


@pytest.mark.parametrize("draw", [lambda: sample(Normal(0, 1)), lambda: uniform(10**9)])
def test_a_choice_that_cannot_be_listed_is_marked(draw):
    shown = lines(lambda: flip(0.25) or draw())
    assert "False (0.75) → unexplored (cannot be listed), weight 0.75" in shown[2]
    assert shown[-1] == "evidence 0.25, unexplored 0.75"


def test_an_exception_is_marked_and_the_walk_goes_on():
    def model():
        n = uniform(2)
        return [5][n - 2]

    assert lines(model)[1:] == [
        "├─ 0 (0.5) → raises IndexError (list index out of range) at return [5][n - 2]",
        "└─ 1 (0.5) → returns 5, weight 0.5",
        "evidence 0.5, and 1 path raised an error",
    ]


def test_quitting_the_debugger_ends_the_walk():
    def model():
        flip()
        raise bdb.BdbQuit

    with pytest.raises(bdb.BdbQuit):
        show_tree(model)


def test_a_model_that_does_not_repeat_raises_the_alarm():
    sizes = itertools.count(2)
    tree = show_tree(lambda: uniform(next(sizes)))
    for shown in (repr(tree), tree._repr_html_()):
        assert "CANNOT BE TRUSTED" in shown and "first run: uniform(2)" in shown


def test_hidden_randomness_is_still_noticed():
    generator = random.Random(0)
    with pytest.warns(RuntimeWarning, match="generator"):
        show_tree(lambda: generator.random())


@pytest.mark.parametrize("interrupted", [False, True])
def test_no_run_outlives_the_call(interrupted):
    class Local:
        pass

    alive = weakref.WeakSet()

    def model():
        local = Local()
        alive.add(local)
        if not flip() and interrupted:
            del local
            raise KeyboardInterrupt
        return flip(), flip()

    try:
        kept = show_tree(model, 2)
    except KeyboardInterrupt as error:
        kept = error  # As a REPL keeps the last traceback.
    assert isinstance(kept, KeyboardInterrupt) == interrupted
    assert not alive


def test_a_value_is_shown_as_it_was_when_chosen():
    assert lines(lambda: choice([[], [0]]).append(1))[1].startswith("├─ []  (0.5)")


def test_users_text_stays_text():
    def model():
        if choice(["<i>", "\x1b[2J"]) == "<i>":
            raise ValueError("<b>\x1b[31m\n")

    assert all(line.isprintable() for line in lines(model))
    page = ElementTree.fromstring(show_tree(model)._repr_html_())
    assert {element.tag for element in page.iter()} == {"div", "span", "code"}


def test_html_says_what_the_text_says():
    tree = show_tree(rainy)
    words = re.sub(r"[├└│─\[\]]", "", repr(tree)).split()
    assert " ".join(ElementTree.fromstring(tree._repr_html_()).itertext()).split() == words


def test_a_tree_prints_in_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert lines(lambda: choice("é"))[1] == r"`- '\xe9' (1) -> returns '\xe9', weight 1"


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="depth"):
        show_tree(rainy, -1)
    with pytest.raises(TypeError, match="depth"):
        show_tree(rainy, 2.5)
    with pytest.raises(TypeError, match=r"show_tree\(model\)"):
        show_tree(True)
