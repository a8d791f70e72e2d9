import itertools
import pickle

import pytest
from procedures import assert_probabilities, each_procedure

import kakuritu as k
from kakuritu import exact_reify, flip
from kakuritu.lazy import LazyList

SHAPES = {
    "list": LazyList,
    "iterator": lambda items: LazyList(iter(items)),
    "thunks": lambda items: LazyList.from_thunks([lambda x=x: x for x in items]),
    "mixed": lambda items: items[:2] + LazyList.defer(lambda: items[2:3]) + tuple(items[3:]),
}


@pytest.mark.parametrize("build", SHAPES.values(), ids=SHAPES.keys())
@pytest.mark.parametrize("inside", [False, True])
def test_lazy_list_behaves_as_a_list(build, inside):
    def check():
        items = list(range(6))
        lazy = build(items)
        ends = [None, 0, 1, 3, 9, -2]
        for window in itertools.starmap(slice, itertools.product(ends, ends, [None, 2, 3, -1])):
            assert list(lazy[window]) == items[window]
        assert [lazy[n] for n in range(-6, 6)] == items * 2
        assert (len(lazy), bool(lazy), bool(lazy[9:]), 4 in lazy) == (6, True, False, True)
        assert list((lazy + lazy).map(str)) == list(map(str, items + items))
        assert lazy == items != lazy[1:]
        assert (list(reversed(lazy)), lazy.index(3)) == (items[::-1], 3)
        for index in 6, -7:
            with pytest.raises(IndexError):
                lazy[index]
        return "checked"

    assert (k.simulate(check) if inside else check()) == "checked"


@each_procedure
def test_only_what_is_asked_for_is_drawn_and_only_once(infer):
    def model():
        coins = LazyList.from_thunks([k.fail, flip, k.fail]) + LazyList.defer(k.fail)
        both = coins[1:2] + coins.map(lambda heads: not heads)[1:]
        return both[0], both[1]

    assert_probabilities(infer, infer(model), [((True, False), 0.5), ((False, True), 0.5)])


def test_spine_is_drawn_only_as_far_as_it_is_read():
    def heads():
        while flip():
            yield "heads"

    assert dict(exact_reify(lambda: len(LazyList(heads())[:2]))) == {2: 0.25, 1: 0.25, 0: 0.5}


def test_comparison_stops_at_the_first_difference():
    table = exact_reify(lambda: LazyList.from_thunks([flip] * 50) == [True] * 50)
    assert table[True] == 0.5**50


def test_list_made_outside_has_its_own_draws_in_each_world():
    coins = LazyList.from_thunks(itertools.repeat(flip))
    for _ in range(2):
        table = exact_reify(lambda: (coins[3] == coins[3], coins[0] + coins[7]))
        assert dict(table) == {(True, 2): 0.25, (True, 1): 0.5, (True, 0): 0.25}


def test_outside_iterator_that_makes_choices_is_refused_every_time():
    coins = LazyList(flip() for _ in range(3))
    for _ in range(2):
        with pytest.raises(k.OutsideInferenceError, match="inside the model"):
            exact_reify(lambda: coins[0])


def test_long_chain_of_maps_does_not_overflow_the_stack():
    def model():
        items = LazyList.from_thunks([flip])
        for _ in range(3000):
            items = items.map(lambda n: n + 1)
        return items[0]

    assert dict(exact_reify(model)) == {3001: 0.5, 3000: 0.5}


def test_list_that_leaves_its_world_keeps_what_was_decided():
    def model():
        coins = LazyList.from_thunks([flip, flip])
        k.condition(coins[0])
        return coins

    [coins] = exact_reify(model)
    assert (coins[0], repr(coins)) == (True, "LazyList([True, ?])")
    with pytest.raises(k.OutsideInferenceError, match="Force it before returning it"):
        coins[1]


def test_forced_list_merges_and_pickles_as_an_outcome():
    def model():
        coins = LazyList.from_thunks([flip]).map(int)
        return coins if list(coins) and flip() else coins[:]

    assert pickle.loads(pickle.dumps(exact_reify(model))).prob([1]) == 0.5
