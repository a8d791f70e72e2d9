"""Solving each call once never changes a table."""

import contextlib
from unittest import mock

import brute_force
import pytest
from generated_laws import law
from hypothesis import note, reject
from hypothesis import strategies as st
from list_monad import TooLarge
from recursive_programs import Writer, endless_program, meaning_of_endless

import kakuritu as k
from kakuritu.inference.exact import checks, graph, states
from kakuritu.inference.exact.calls import following, keys, policy

OPTIONS = {"all": {}, "likeliest": {"paths": 10**6}}
seeds, options = st.integers(0, 2**40), st.sampled_from(sorted(OPTIONS))


@contextlib.contextmanager
def solving(is_eager=True):
    """Take up each function at first sight, if eager. A check that fails is an error here."""
    limits = {"_LEAST_STATES": 0, "_ONWARD": 0, "_REPEATS": 0} if is_eager else {"_SLACK": 0}
    with (
        mock.patch.multiple(policy, **limits),
        mock.patch.object(checks.Checks, "mismatch", lambda _: AssertionError("A wrong merge")),
    ):
        yield


def tables_of(source, **given):
    """Give our table and that of brute force, with the same outcomes."""
    code = compile(source, "<generated>", "exec")
    with mock.patch.object(brute_force, "MOST_RUNS", 250):
        expected = brute_force.meaning(code)
    table = k.exact_reify(brute_force.model_of(code, k), merge=True, **given)
    return ({x: each.get(x, 0) for x in {*table, *expected}} for each in (table, expected))


@law(300, seed=seeds, option=options, is_eager=st.booleans())
def test_finite_recursion_has_the_table_of_brute_force(seed, option, is_eager):
    note(source := Writer(seed).program())
    try:
        with solving(is_eager):
            found, expected = tables_of(source, **OPTIONS[option])
    except TooLarge:
        reject()
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


def test_call_with_a_state_that_cannot_be_read_is_given_up():
    with solving():
        found, expected = tables_of(Writer(436883).program())  # It calls a partial at once.
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


@law(90, seed=seeds, option=options)
def test_endless_recursion_has_the_least_solution(seed, option):
    note(source := endless_program(seed))
    try:
        expected = meaning_of_endless(source)
    except TooLarge:
        reject()
    module = {
        "coin": lambda p: int(k.flip(p)),
        "weigh": lambda weight: k.observe({1: weight}, 1),
        "call": lambda f, n, box: f(n, box),
    }
    exec(source, module)
    with solving():
        table = k.exact_reify(module["model"], endless="endless", merge=True, **OPTIONS[option])
    found, expected = (
        {x: each.get(x, 0) for x in {*table, *expected}} for each in (table, expected)
    )
    assert (found, table.unexplored) == (pytest.approx(expected, abs=1e-11), 0)


def ignore_a_mutated_argument(monkeypatch):
    def result(self, run, value, is_raised, plain=keys.CallKeys.result):
        with mock.patch.object(self, "current", self.current._replace(shared=())):
            return plain(self, run, value, is_raised)

    monkeypatch.setattr(keys.CallKeys, "result", result)


def ignore_an_alias(monkeypatch):
    monkeypatch.setattr(keys, "_places", lambda _: ())


def ignore_a_memo(monkeypatch):
    def result(self, *args, plain=keys.CallKeys.result):
        with mock.patch.object(states.States, "_beyond_frames", lambda *_: []):
            return plain(self, *args)

    monkeypatch.setattr(keys.CallKeys, "result", result)


@pytest.mark.parametrize(
    ("plant", "feature"),
    [(ignore_a_mutated_argument, "boxes"), (ignore_an_alias, "boxes"), (ignore_a_memo, "memos")],
)
def test_planted_fault_is_caught(plant, feature, monkeypatch):
    plant(monkeypatch)
    with solving(), pytest.raises(AssertionError):
        for seed in range(200):
            with contextlib.suppress(TooLarge):
                found, expected = tables_of(Writer(seed, [feature]).program())
                assert found == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("feature", Writer.FEATURES)
def test_programs_with_each_feature_have_calls_that_are_shared(feature, monkeypatch):
    callers = []

    def add_call(self, caller, entry, plain=graph.Graph.add_call):
        callers.append(len(self.callers[entry]))
        plain(self, caller, entry)

    monkeypatch.setattr(graph.Graph, "add_call", add_call)
    for seed in range(20):
        with solving(), contextlib.suppress(TooLarge):
            found, expected = tables_of(Writer(seed, [feature]).program())
            assert found == pytest.approx(expected, rel=1e-9, abs=0)
    assert any(callers)


def test_foreseen_callers_have_the_edges_that_runs_give(monkeypatch):
    foreseen, plain = [], following.Calls.foresee
    monkeypatch.setattr(
        following.Calls, "foresee", lambda *x: foreseen.append(plain(*x)) or foreseen[-1]
    )
    for seed in range(40):
        with solving(), contextlib.suppress(TooLarge):
            found, expected = tables_of(Writer(seed, []).program())
            assert found == pytest.approx(expected, rel=1e-9, abs=0)
    assert sum(foreseen) > 10
