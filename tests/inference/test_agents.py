"""`infer`, tables inside models, and the options that enumeration skips."""

import dataclasses
import enum
import functools
import math
from collections import OrderedDict

import numpy as np
import pytest
from procedures import EXACT, SAMPLED, assert_probabilities, each, each_procedure, walk
from pytest import approx

import kakuritu as k
from bench.models import agents
from kakuritu import Table, choice, condition, dist, exact_reify, fail, flip, infer, observe, sample
from kakuritu.inference.exact import pruning


@pytest.mark.parametrize("agent", [infer, agents.cached])
@pytest.mark.parametrize("case", agents.CASES, ids=lambda case: case.name)
def test_textbook_agents_agree_with_numpy(case, agent):
    known = {value: p for value, p in case.known(**case.quick).items() if p}
    assert dict(case.solve(agent, **case.quick)) == approx(known)


def test_each_argument_list_is_solved_once_and_nothing_is_kept():
    calls, settings = [], {"p": 0.25}

    @infer
    def coin(tags, scale=1):
        calls.append(tags)
        return flip(settings["p"] * scale)

    def model():
        flip(), flip()
        return coin([1]).prob(True) + coin(tags=[1], scale=1).prob(True) + coin([1], 2).prob(True)

    assert dict(exact_reify(model)) == {1: 1}
    assert len(calls) == 2 * 2
    settings["p"] = 0.5
    assert dict(exact_reify(model)) == {2: 1}


@each({name: infer for name, infer in (EXACT | SAMPLED).items() if "filter" not in name})
def test_result_that_depends_on_a_memo_stays_in_its_world(infer):
    bias = k.memo(lambda: choice([0.2, 0.8]))
    coin = k.infer(lambda: flip(bias()))
    guess = k.infer(lambda: sample(coin()))

    def model():
        observe(guess(), True)
        return bias()

    assert_probabilities(infer, infer(model), [(0.2, 0.2), (0.8, 0.8)])


class Bag:
    def __init__(self):
        self.items = {"a": 1}

    def __len__(self):
        return len(self.items)


@pytest.mark.parametrize("wrap", [infer, k.bucket])
@pytest.mark.parametrize("view", [dict.keys, dict.items, dict.values, dict, OrderedDict.keys, None])
def test_argument_that_has_changed_is_another_argument(wrap, view):
    size = wrap(len)

    def agent(thing):
        return size(thing).mode() if wrap is infer else size(thing)

    def model():
        bag = Bag()
        bag.items = OrderedDict(a=1) if view is OrderedDict.keys else bag.items
        given = bag if view is None else view(bag.items)
        before = agent(given)
        (given if view is dict else bag.items)["b"] = flip()
        return before, agent(given)

    assert dict(exact_reify(model)) == {(1, 2): 1}


def test_agent_sees_an_outside_list_that_another_function_adds_to():
    told = []
    coin = infer(lambda: flip(told[-1]))

    def model():
        told.append(p := choice([0.1, 0.9]))
        observe(coin(), True)
        return p

    assert exact_reify(model).prob(0.9) == approx(0.9)


def test_agent_keeps_its_tables_while_a_cache_grows():
    squares, calls = {}, []

    def square(n):
        if n not in squares:
            squares[n] = n * n
        return squares[n]

    @infer
    def total(n):
        calls.append(n)
        return n and square(n) * flip() + total(n - 1).expectation()

    assert total(12).expectation() == approx(650 / 2)
    assert len(calls) < 3 * 13


def test_method_takes_its_options():
    @infer(method=k.rejection_reify, samples=2000, seed=0)
    def six():
        return k.uniform(6) == 5

    assert (
        exact_reify(lambda: sample(six())).prob(True) == six().prob(True) == approx(1 / 6, abs=0.03)
    )


WEIGHED = Table({"a": 0.1, "b": 0.3})


@each_procedure
def test_sample_goes_by_probability_and_dist_by_weight(infer):
    table = infer(lambda: sample(WEIGHED) if flip() else dist(WEIGHED).upper())
    expected = {"a": 0.25, "b": 0.75, "A": 0.1, "B": 0.3}
    assert_probabilities(infer, table, [(x, w / 1.4) for x, w in expected.items()])


def test_table_samples_in_the_model_unless_it_has_a_seed():
    assert exact_reify(lambda: WEIGHED.sample(2)).prob(["a", "b"]) == approx(3 / 16)
    assert list(exact_reify(lambda: WEIGHED.sample(9, seed=0))) == [WEIGHED.sample(9, seed=0)]


def test_observing_weights_warns_and_the_cures_do_not():
    with pytest.warns(RuntimeWarning, match=r"normalize\(\).*dict\(table\)"):
        assert exact_reify(lambda: observe(WEIGHED, "b")).evidence == 0.3
    assert exact_reify(lambda: observe(dict(WEIGHED), "b")).evidence == 0.3
    for table in WEIGHED.normalize(), k.sample_reify(lambda: choice("ab", [1, 3]), seed=0):
        assert exact_reify(lambda table=table: observe(table, "b")).evidence == approx(0.75)


def test_log_prob_does_not_underflow():
    table = exact_reify(lambda: flip() or k.factor(-2000))
    assert [table.log_prob(x) for x in (True, None, 7)] == approx([0, -2000, -math.inf])


@infer
def never(word, loudly):
    fail()


@infer
def stubborn(n):
    return sample(stubborn(1 - n))


@infer
def hoarder(hand):
    hand["cards"] = hand["cards"] + flip()
    return hand["cards"]


def sentence():
    return ["a"] if flip(0.3) else sentence() + sentence()


def estimated():
    return k.sample_reify(lambda: sample(k.distributions.Normal()), 10).expectation()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: never("x", loudly=True).prob(1), k.ZeroEvidenceError, r"never\('x', loudly=True"),
        (lambda: stubborn(0), k.KakurituError, "needs its own result"),
        (lambda: hoarder({"cards": 0}), k.ReplayError, "changes `hand`"),
        (lambda: infer(k.mh_reify), TypeError, "method=mh_reify"),
        (lambda: infer(flip, sample=3), TypeError, "cannot call exact_reify"),
        (lambda: exact_reify(estimated), k.LimitError, "seed=0"),
        (lambda: k.rejection_reify(sentence, seed=0), RecursionError, "A grammar"),
        (lambda: exact_reify(lambda: len(sentence())), k.LimitError, "tolerance="),
    ],
)
def test_mistake_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_traceback_of_very_deep_nesting_is_cut():
    countdown = infer(lambda n: 1 / n + countdown(n - 1).mode())
    with pytest.raises(ZeroDivisionError) as caught:
        countdown(3000)
    assert len(caught.traceback) < 1100


def test_deep_nesting_after_evidence_runs_each_level_a_few_times():
    calls = []

    def run(n):
        calls.append(n)
        k.factor(-1.0)
        return n > 0 and dist(exact_reify(lambda: run(n - 1))) ^ flip(0.1)

    assert exact_reify(lambda: run(200)).log_evidence == approx(-201)
    assert len(calls) <= 4 * 201 + 3


# Options that fail at once are skipped. Each body is given `x`, and `y` is an earlier choice.


class Odd(int):
    def __eq__(self, other):
        return other % 2 == 1

    __hash__ = int.__hash__


@dataclasses.dataclass
class Point:
    x: int


Side = enum.Enum("Side", "LEFT RIGHT")
NAMES = {"Odd": Odd, "Point": Point, "Side": Side, "np": np, "functools": functools, "k": k}
NAMES |= {"condition": condition, "fail": fail, "choice": choice, "dist": dist, "flip": flip}
SKIPPED = [
    "condition(y == X)",
    "k.condition(X != y + 1)",
    "x = X\ncondition(0 < x <= y or x == 7)",
    "if X % 3 != y: fail()",
    "x = X\nif x in (1, 2): return x\ncondition(x > y)",
    "p = Point(y)\ncondition([3, 4, 5][p.x] == X)",
    "condition((X, 1) == (y, 1))",
    "condition(np.arange(3)[y] == X)",
    "condition(choice([None, *range(9)]) is None)",
    "condition(choice([Side.LEFT] * 9 + [Side.RIGHT]) is Side.RIGHT or y == 1)",
    "condition(dist(k.Table({n: n for n in range(9)})) == y + 1)",
]
NOT_SKIPPED = [
    "condition(Odd(y) == X)",
    "condition(choice([Odd(n) for n in range(9)]) == y)",
    "condition = abs\ncondition(X == y)",
    "condition(functools.partial(max, 4)(X) == 4)",
    "condition(max(map(choice, [range(9), [5]])) == 5)",
    "try: condition(6 // X == y)\nexcept ZeroDivisionError: return 'zero'",
    "x = X\nk.factor(-x)\ncondition(x == y)",
    "box = [0]\nbox[0] = X\ncondition(box[0] == y)",
    "def inner():\n    nonlocal y\n    y = X\n    return y\ncondition(inner() == y)",
]


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("body", SKIPPED + NOT_SKIPPED)
def test_skipping_options_never_changes_a_table(body, merge, monkeypatch):
    lines = ["runs.append(1)", "condition(flip(0.1) is False)", "y = choice(range(3))"]
    lines += [*body.replace("X", "choice(range(9))").splitlines(), "return y"]
    if body.startswith("condition ="):
        lines[1] = f"k.{lines[1]}"
    names = NAMES | {"runs": (runs := [])}
    exec("def model():\n" + "".join(f"    {line}\n" for line in lines), names)
    expected = walk(names["model"])
    runs.clear()
    assert dict(exact_reify(names["model"], merge=merge)) == approx(dict(expected))
    if body in SKIPPED and "Side" not in body and not merge:
        fewer = len(runs)
        monkeypatch.setattr(pruning.Pruning, "pruned", lambda _, question: question)
        exact_reify(names["model"], merge=False)
        assert fewer < len(runs) - fewer
