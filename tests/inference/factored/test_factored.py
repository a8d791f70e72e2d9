import math
from fractions import Fraction as F

import pytest
from pytest import approx

import kakuritu as k
from kakuritu import exact_reify, factored_reify, flip, memo
from kakuritu.inference.factored import paths
from kakuritu.inference.factored import reify as factored
from kakuritu.lazy import LazyList

OUTSIDE = memo(lambda n: flip(0.8 if n and OUTSIDE(n - 1) else 0.3))
RATE = 0.5


def closes_over_a_draw():
    p = 0.9 if OUTSIDE(1) else k.choice([0.2, 0.4])
    second = memo(lambda: flip(p))
    return second(), OUTSIDE(0)


def fails_only_where_needed():
    risky = memo(lambda: flip() or k.fail())
    return memo(lambda: OUTSIDE(0) and risky())()


def gains_only_where_needed():
    heavy = memo(lambda: (k.factor(60 * flip()), flip())[1])
    return memo(lambda: OUTSIDE(0) and ("heavy", heavy()))()


def reads_after_failing():
    try:
        return flip() or k.fail()
    finally:
        memo(flip)()


def raises_only_where_impossible():
    copy = memo(lambda: OUTSIDE(0))
    return memo(lambda: {(True, True): 1, (False, False): 0}[OUTSIDE(0), copy()])()


def nests_inference():
    return memo(lambda: exact_reify(lambda: flip() or OUTSIDE(2)).prob(True))(), OUTSIDE(2)


def tells_true_from_one():
    return str(memo(lambda: k.choice([1, True]))())


def draws_from_a_bucket():
    noisy = k.bucket(lambda x: x ^ flip(0.1))
    return memo(lambda: noisy(OUTSIDE(1)))(), noisy(False)


def assigns_later():
    coin = memo(lambda: flip(p))
    p = 0.9 if OUTSIDE(0) else 0.2
    return coin()


def reassigns_between_calls():
    coin, found = memo(lambda _: flip(p)), []
    for p in 0.1, 0.9:
        found.append(coin(p > 0.5))
    return found


def mutates_a_closed_over_list():
    chances = [0.5]
    coin = memo(lambda: flip(chances[0]))
    chances[0] = k.choice([0.1, 0.8])
    return coin()


def sets_a_global():
    global RATE
    coin = memo(lambda: flip(RATE))
    RATE = k.choice([0.1, 0.8])
    return coin()


def body_mutates_local_state():
    seen = []
    note = memo(lambda n: seen.append(n) or flip())
    return memo(lambda: note(0) and note(1))(), len(seen)


def body_restores_an_earlier_value():
    store = 0
    store += memo(lambda: store + 2)()

    @memo
    def clears():
        nonlocal store
        store *= flip()

    clears()
    return store


def mutates_a_result():
    items = memo(lambda: [flip()])
    items().append(flip())
    return memo(lambda: sum(items()))()


def mutates_a_result_and_undoes_that():
    box, steps = memo(lambda: [flip(0.25)]), []

    def turn(_, x):
        steps.append(x)  # So the fold is tried, and then run again as plain code.
        box()[0] ^= True

    k.fold(turn, lambda: None, [0])
    return box()[0]


def shares_a_dirichlet_process():
    draw = k.dp_memo(1, lambda: k.uniform(3))
    table = memo(lambda n: draw())
    return table(0) == table(1)


def shares_a_lazy_list():
    coins = LazyList.from_thunks([flip])
    return memo(lambda: coins[0])() == coins[0]


def returns_a_memo():
    return memo(lambda: memo(flip))()() + OUTSIDE(0)


def returns_a_local_object():
    a, b = object(), object()
    return memo(lambda: k.choice([a, b]))() is a, flip()


def returns_a_local_list():
    teams = [["a"], ["a"]]
    return memo(lambda: k.choice(teams))() is teams[0]


def catches_a_memos_exception():
    try:
        return memo(lambda: 1 / flip())()
    except ZeroDivisionError:
        return "caught"


def reads_in_either_order():
    a = memo(lambda: b() if OUTSIDE(0) else flip(0.1))
    b = memo(lambda: flip(0.7) if OUTSIDE(0) else a())
    return a(), b()


@pytest.mark.parametrize(
    "model",
    [
        *(closes_over_a_draw, fails_only_where_needed, gains_only_where_needed),
        reads_after_failing,
        *(raises_only_where_impossible, nests_inference, tells_true_from_one, draws_from_a_bucket),
    ],
)
def test_network_equals_enumeration_and_is_not_enumerated(model):
    def large():
        return model(), memo(lambda: OUTSIDE(60) or True)()

    expected = exact_reify(lambda: (model(), True))
    assert dict(factored_reify(large)) == approx(dict(expected), rel=1e-11)


BREACHES = [
    *(assigns_later, reassigns_between_calls, mutates_a_closed_over_list, sets_a_global),
    *(body_mutates_local_state, mutates_a_result, shares_a_dirichlet_process, shares_a_lazy_list),
    *(returns_a_local_list, mutates_a_result_and_undoes_that),
    body_restores_an_earlier_value,
    *(returns_a_memo, returns_a_local_object, catches_a_memos_exception, reads_in_either_order),
]


@pytest.mark.parametrize("model", BREACHES)
def test_breach_of_the_contract_falls_back_to_enumeration(model):
    table, expected = factored_reify(model), exact_reify(model)
    assert len(table) == len(expected)
    assert [table[value] for value in expected] == approx(list(expected.values()))


def test_breach_in_a_large_model_is_refused_with_its_cause(monkeypatch):
    monkeypatch.setattr(factored, "_FALLBACK_WORK", 10_000)
    with pytest.raises(k.LimitError, match="closes over changes"):
        factored_reify(lambda: (assigns_later(), OUTSIDE(60)))


def test_counting_calls_is_no_breach_and_only_needed_variables_are_found():
    found = set()

    def model():
        node = memo(lambda n: found.add(n) or flip(0.75 if n and node(n - 2) else 0.25))
        return node(200)

    assert factored_reify(model).prob(True) == approx(0.5)
    assert found == set(range(0, 201, 2))


def test_fractions_stay_exact():
    odd = memo(lambda n: n > 0 and odd(n - 1) ^ flip(F(1, 3)))
    assert factored_reify(lambda: odd(50))[True] == (1 - F(1, 3) ** 50) / 2


def test_chain_of_ten_thousand_with_evidence_that_would_underflow():
    @memo
    def odd(n):
        k.observe({"x": 0.5}, "x")
        return n > 0 and odd(n - 1) ^ flip(1e-4)

    table = factored_reify(lambda: odd(10_000))
    assert table.prob(True) == approx((1 - (1 - 2e-4) ** 10_000) / 2)
    assert table.log_evidence == approx(10_001 * math.log(0.5))


def test_cause_that_falls_far_behind_can_still_win():
    fair = memo(flip)
    toss = memo(lambda n: k.observe({"heads": 0.5 if fair() else 1.0}, "heads"))
    table = factored_reify(
        lambda: k.condition(all(toss(n) is None for n in range(1500)) and fair())
    )
    assert table.log_evidence == approx(1501 * math.log(0.5))


def test_noisy_or_with_many_parents():
    cause = memo(lambda n: flip(0.5 if OUTSIDE(0) else 0.01))
    fires = memo(lambda n: cause(n) and flip(0.1))
    effect = memo(lambda: any(fires(n) for n in range(60)))
    expected = 0.3 * 0.95**60 + 0.7 * 0.999**60
    assert factored_reify(effect).prob(False) == approx(expected)
    assert factored_reify(lambda: any(map(fires, range(60)))).prob(False) == approx(expected)


def test_exception_that_a_possible_world_meets_is_raised():
    copy = memo(lambda: OUTSIDE(60))
    lookup = memo(lambda: {(True, True): 1}[OUTSIDE(60), copy()])
    with pytest.raises(KeyError, match=r"\(False, False\)") as caught:
        factored_reify(memo(lambda: lookup()))
    assert "-> False" in caught.value.__notes__[0]


def test_inside_a_model_outer_memos_stay_at_their_level():
    def model():
        def network():
            node = memo(lambda n: node(n - 1) and flip(0.99) if n else OUTSIDE(0))
            return node(100)

        return round(factored_reify(network).prob(True), 9)

    assert dict(exact_reify(model)) == approx({round(0.99**100, 9): 0.3, 0: 0.7})


@pytest.mark.parametrize("values", [range(3), [0.5, True, "a"], [1, 1, 2]])
def test_row_from_one_run_equals_that_from_a_run_for_each_option(values, monkeypatch):
    def model():
        node = memo(lambda n: k.choice(values, [1, 2, 3 + (n and node(n - 1) == values[0])]))
        return node(4), node(2)

    found, plain = [], paths.returned
    monkeypatch.setattr(paths, "returned", lambda *x: found.append(plain(*x)) or found[-1])
    fast = factored_reify(model)
    monkeypatch.setattr(paths, "returned", lambda *_: None)
    assert any(found) and dict(fast) == approx(dict(factored_reify(model)), rel=1e-12)


def test_network_that_is_too_dense_is_refused_by_name():
    @memo
    def cell(row, column):
        above = [cell(row - 1, column) if row else 0, cell(row, column - 1) if column else 0]
        return (sum(above) + flip()) % 3

    with pytest.raises(k.LimitError, match=r"cell\(\d+, \d+\) with 3 values.*sample_reify"):
        factored_reify(lambda: cell(29, 29))
