import functools
import itertools
import math
import random
import sqlite3
import sys

import pytest
from procedures import assert_probabilities, each_procedure
from pytest import approx

import kakuritu as k
from kakuritu import dist, exact_reify, flip, memo, once


def parity(n, p=0.25):
    """The probability that n flips give an odd count."""
    return (1 - (1 - 2 * p) ** n) / 2


def test_bucket_idiom_runs_ten_thousand_deep_in_linear_time():
    calls = 0

    def run(n):
        nonlocal calls
        calls += 1
        k.observe({"x": 0.5}, "x")
        return n > 0 and dist(exact_reify(lambda: run(n - 1))) ^ flip(1e-4)

    assert sys.getrecursionlimit() <= 3000
    table = exact_reify(lambda: run(10_000))
    assert table.prob(True) == approx(parity(10_000, 1e-4))
    assert table.log_evidence == approx(10_001 * math.log(0.5))
    assert calls <= 4 * 10_001


class Settings:
    def __init__(self, p):
        self.p = p


@pytest.mark.parametrize(
    "remake",
    [
        lambda p: [p],
        lambda p: {"p": [p]},
        lambda p: lambda: p,
        lambda p: functools.partial(float, p),
        lambda p: memo(lambda: p),
        Settings,
    ],
)
def test_idiom_stays_linear_when_each_replay_makes_its_own_closure(remake):
    calls = itertools.count()

    def run(n, _=None):
        assert next(calls) < 1000
        local = remake(0.25)
        return n > 0 and dist(exact_reify(lambda: run(n - 1, local))) ^ flip(0.25)

    assert exact_reify(lambda: run(40)).prob(True) == approx(parity(40))


@each_procedure
def test_record_is_not_reused_for_another_call(infer):
    def model():
        found, p = [], [0.25]
        for _ in range(2):
            found.append(exact_reify(lambda: flip(p[0])).prob(True))
            p[0] *= 2
        q = 0.125 if flip() else 0.75
        found.append(exact_reify(lambda: flip(q)).prob(True))
        flip()
        return found

    expected = [([0.25, 0.5, 0.125], 0.5), ([0.25, 0.5, 0.75], 0.5)]
    assert_probabilities(infer, infer(model), expected)


@each_procedure
@pytest.mark.parametrize("size", [None, 1, 2])
@pytest.mark.parametrize("through", [exact_reify, lambda f: once(exact_reify, f)])
def test_functools_cache_around_inference(infer, size, through):
    @functools.lru_cache(size)
    def heads(p):
        return through(lambda: flip(p)).prob(True)

    heads(0.75)
    asked = [0.75, 0.25, 0.5, 0.75, 0.125]
    table = infer(lambda: ([heads(p) for p in asked], flip(), [heads(p) for p in asked[1:3]])[::2])
    assert list(table) == [(asked, asked[1:3])]


def test_nested_result_that_refers_to_the_runs_own_objects_is_not_reused():
    def model():
        a, b = (lambda: "a"), Settings(0)
        return dist(exact_reify(lambda: k.choice([a, b]))) in (a, b), flip()

    assert exact_reify(model).map(lambda outcome: outcome[0]) == {True: 1}


def test_nested_call_that_changed_local_state_is_run_again():
    def model():
        asked = []
        exact_reify(lambda: asked.append(flip()))
        return len(asked), flip()

    assert exact_reify(model).map(lambda outcome: outcome[0]) == {2: 1}


def test_papers_bucket_expression_computes_each_table_once():
    computed = []
    tables = memo(lambda x: computed.append(x) or exact_reify(lambda: x ^ flip(0.25)))
    table = exact_reify(lambda: functools.reduce(lambda x, _: dist(tables(x)), range(4), False))
    assert table.prob(True) == approx(parity(4))
    assert sorted(computed) == [False, True]


@pytest.mark.parametrize("inside", [False, True])
def test_recursive_bucket_is_linear_and_each_call_is_a_fresh_draw(inside):
    def make():
        odd = k.bucket(lambda n: n > 0 and odd(n - 1) ^ flip(0.001))
        return odd

    outside = make()
    table = exact_reify(lambda: (odd := make() if inside else outside)(1000) and odd(1000))
    assert table.prob(True) == approx(parity(1000, 0.001) ** 2)


def test_bucket_gives_each_branch_its_own_arguments():
    @k.bucket
    def extend(items):
        items.append(flip())
        return len(items)

    assert dict(exact_reify(lambda: extend([0]))) == {2: 1}


def test_bucket_of_what_cannot_be_enumerated_is_the_plain_function():
    wait = k.bucket(lambda p: k.geometric(p))
    assert exact_reify(lambda: wait(0.5), tolerance=1e-9)[1] == 0.25


@pytest.mark.parametrize("infer", [exact_reify, k.factored_reify])
def test_memo_with_evidence_first_called_in_a_bucket_is_not_silent(infer):
    lucky = memo(lambda: flip() or k.fail())
    with pytest.warns(RuntimeWarning, match="inside a bucket"):
        infer(k.bucket(lambda: flip() and lucky()))


def test_unexplored_weight_carries_through_an_outer_enumeration():
    cut = exact_reify(lambda: k.geometric(0.5), paths=2)
    assert exact_reify(lambda: flip() and dist(cut)).unexplored == 0.125
    assert exact_reify(lambda: k.observe(cut, 5)).unexplored == 0.25


@each_procedure
def test_once_runs_once_for_each_path_that_reaches_it(infer):
    calls = []

    def lookup(*row):
        calls.append(row)
        return len(row)

    table = infer(lambda: (once(lookup), once(lookup, flip(0.25)), flip(), flip())[:2])
    assert list(table) == [(0, 1)]
    assert sorted(calls) == [(), (False,), (True,)]


def test_once_fixes_what_would_differ_between_runs():
    def model():
        connection = sqlite3.connect(":memory:")
        try:
            query = lambda: connection.execute("select random()").fetchall()  # noqa: E731
            return once(query), once(query), once(random.random), flip(), flip()
        finally:
            connection.close()

    [(first, second, _)] = exact_reify(model).map(lambda outcome: outcome[:3])
    assert first != second


@pytest.mark.parametrize("f", [flip, k.fail, lambda: k.factor(-1), lambda: k.sample_reify(flip, 1)])
def test_choice_inside_once_is_refused_and_cannot_be_hidden(f):
    def model():
        try:
            return once(lambda: f() and flip())
        except Exception:
            return "hidden"

    with pytest.raises(k.KakurituError, match="once"):
        exact_reify(model)


def test_mutation_through_once_is_not_silent():
    with pytest.warns(RuntimeWarning, match="has been mutated"):
        exact_reify(lambda: once(list).append(flip()))
    with pytest.warns(RuntimeWarning, match="changed something"):
        exact_reify(lambda: (once([].append, 1), flip()))
    with pytest.raises(TypeError, match="use up"):
        exact_reify(lambda: once(iter, "ab"))


def test_once_outside_inference_is_a_plain_call():
    assert once(int, "11", base=2) == 3


def as_fold(f):
    return lambda: k.fold(lambda state, _: f(), int, [0, 0])


@each_procedure
@pytest.mark.parametrize(("merge", "caught"), [(k.bucket, 1 / 4), (as_fold, 7 / 16)])
def test_exception_in_a_bucket_or_fold_belongs_to_its_own_branches(infer, merge, caught):
    divide = merge(lambda: 1 / k.uniform(4))

    def model():
        try:
            return divide() > 1
        except ZeroDivisionError:
            return True

    assert_probabilities(infer, infer(model), [(True, caught), (False, 1 - caught)])
    with pytest.raises(ZeroDivisionError):
        infer(divide)


def test_bucket_that_mutates_or_uses_up_an_argument_is_the_plain_function():
    deal, add = k.bucket(lambda deck: deck.pop(k.uniform(len(deck)))), k.bucket(sum)
    assert list(exact_reify(lambda: deal(deck := [1, 2, 3]) == deal(deck))) == [False]
    assert list(exact_reify(lambda: add(flip(0) + n for n in (1, 2)))) == [3]


def test_bucket_that_calls_itself_with_the_same_arguments_is_the_plain_function():
    wait = k.bucket(lambda: 0 if flip() else 1 + wait())
    assert exact_reify(wait, tolerance=1e-6)[2] == 0.125


def test_cache_around_inference_that_reads_a_memo_is_not_silent():
    coin = memo(flip)

    @functools.cache
    def belief():
        return exact_reify(coin).prob(True)

    with pytest.warns(RuntimeWarning, match="belief"):
        exact_reify(lambda: (coin(), belief()))
