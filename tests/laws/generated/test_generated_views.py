"""Keeping only what the rest of a run can see never changes a table, or a mean."""

import contextlib
from unittest import mock

import brute_force
import numpy as np
import pytest
from generated_laws import law
from hypothesis import note, reject
from hypothesis import strategies as st
from list_monad import TooLarge
from view_programs import Writer

import kakuritu as k
from kakuritu.inference.exact import checks, depth_first, trip
from kakuritu.inference.exact.expectation import LARGE
from kakuritu.state.code import counters, seeing, uses, views

OPTIONS = {"all": {}, "likeliest": {"tolerance": 1e-200}}
seeds = st.integers(0, 2**40)


def meaning(source):
    code = compile(source, "<generated>", "exec")
    try:
        with mock.patch.object(brute_force, "MOST_RUNS", 600):
            return brute_force.meaning(code), brute_force.model_of(code, k)
    except (TypeError, ValueError, LookupError, OverflowError):  # The program is at fault.
        raise TooLarge from None


def no_mismatch():
    """The test of a merge would hide a fault in a view, so here it is one.

    But a huge float swallows what an edge adds. A mean rightly starts again when it sees that.
    """
    start_again = checks.Checks.mismatch

    def mismatch(self):
        is_huge = getattr(self._lines.wanted.is_amount, "largest", 0) >= LARGE
        return start_again(self) if is_huge else AssertionError("A wrong merge")

    return mock.patch.object(checks.Checks, "mismatch", mismatch)


def check_table(source, **options):
    expected, model = meaning(source)
    with no_mismatch():
        table = k.exact_reify(model, merge=True, **options)
    assert dict(table) == pytest.approx(expected, rel=1e-9, abs=0)


def shape_of(outcome):
    return tuple(map(shape_of, outcome)) if type(outcome) is tuple else None


def check_mean(source):
    expected, model = meaning(source)
    if len(set(map(shape_of, expected))) != 1:
        raise TooLarge
    values = np.array([np.ravel(outcome) for outcome in expected], float)
    with no_mismatch(), mock.patch.object(depth_first.DepthFirst, "turn", lambda _: 0):
        found = np.array(np.ravel(k.expectation(model)), float)
    mean = np.average(values, 0, list(expected.values()))
    assert found == pytest.approx(mean, rel=1e-9, abs=1e-12 * abs(values).max())


@law(600, seed=seeds, option=st.sampled_from(sorted(OPTIONS)))
def test_views_never_change_a_table(seed, option):
    note(source := Writer(seed).program())
    try:
        check_table(source, **OPTIONS[option])
    except TooLarge:
        reject()


@pytest.mark.parametrize(("seed", "shape"), [(59_862_482_852, "counter"), (893, "recursion")])
def test_mean_of_floats_among_huge_ints_or_fractions(seed, shape):
    check_mean(Writer(seed, shape).program())


@law(150, seed=seeds, shape=st.sampled_from(["counter", "recursion", "summed", "yielded"]))
def test_mean_is_that_of_the_table(seed, shape):
    note(source := Writer(seed, shape).program())
    try:
        check_mean(source)
    except TooLarge:
        reject()


def ignore_an_alias(monkeypatch):
    def moves(flow, index, spot, plain=uses.moves):
        return [] if spot < 0 and flow.steps[index].op.name == "STORE" else plain(flow, index, spot)

    monkeypatch.setattr(uses, "moves", moves)


def trust_a_name(monkeypatch):
    builtins = {"sum": sum, "max": max, "len": len, "sorted": sorted}
    monkeypatch.setattr(uses, "_named", lambda flow, n, _: builtins.get(flow.steps[n].argument))


def take_equal_items_for_the_same(monkeypatch):
    monkeypatch.setitem(views._SEES, "last", lambda items, count: [x == 1 for x in items[-count:]])


def ignore_that_a_counter_is_reset(monkeypatch):
    def moves(flow, index, spot):
        return (
            [spot]
            if spot >= 0 and flow.steps[index].op.name == "STORE"
            else uses.moves(flow, index, spot)
        )

    monkeypatch.setattr(counters, "moves", moves)


def ignore_the_order_of_a_set(monkeypatch):
    monkeypatch.setattr(seeing.Future, "sights", lambda *_: [views.Sight("unordered")])


def replay_the_sum_of_another_way(monkeypatch):
    monkeypatch.setattr(trip.Trip, "has_merged", property(lambda _: False, lambda *_: None))


@pytest.mark.parametrize(
    ("plant", "shape"),
    [
        (ignore_an_alias, "list"),
        (trust_a_name, "list"),
        (take_equal_items_for_the_same, "list"),
        (ignore_that_a_counter_is_reset, "counter"),
        (ignore_the_order_of_a_set, "set"),
        (replay_the_sum_of_another_way, "summed"),
    ],
)
def test_planted_fault_is_caught(plant, shape, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError):
        for seed in range(1500):
            with contextlib.suppress(TooLarge):
                check_table(Writer(seed, shape).program())
