import pytest
from procedures import EXACT, SAMPLED, assert_probabilities, each
from pytest import approx

import kakuritu as k
from kakuritu import dist, exact_reify, flip, memo

# A top-level filter refuses to draw an outside memo.
each_procedure = each({n: infer for n, infer in (EXACT | SAMPLED).items() if "filter" not in n})


@each_procedure
@pytest.mark.parametrize("inside", [False, True])
def test_memo_is_drawn_once_in_each_world(infer, inside):
    outside = memo(lambda name: flip())

    def model():
        coin = memo(lambda name: flip()) if inside else outside
        return coin("a") + coin("a") + coin("b")

    assert_probabilities(infer, infer(model), [(n, 0.25) for n in range(4)])


def test_memo_that_is_not_called_is_not_drawn():
    assert dict(exact_reify(lambda: memo(k.fail) and "fine")) == {"fine": 1}


def test_ways_of_passing_the_same_arguments_are_one_call():
    coin = memo(lambda x=1, *, y=2: flip())
    table = exact_reify(lambda: len({coin(), coin(1), coin(x=1), coin(y=2, x=True)}))
    assert dict(table) == {1: 1}
    assert len(exact_reify(lambda: (coin(), coin(y=3)))) == 4


def test_memo_works_on_methods_and_keeps_the_name():
    class Person:
        @memo
        def tall(self):
            """Is tall."""
            return flip()

    ann, bob = Person(), Person()
    table = exact_reify(lambda: (ann.tall() == ann.tall(), ann.tall() == bob.tall()))
    assert dict(table) == {(True, True): 0.5, (True, False): 0.5}
    assert (Person.tall.__name__, Person.tall.__doc__) == ("tall", "Is tall.")


@pytest.mark.parametrize("infer", [exact_reify, k.sample_reify])
def test_deep_memo_recursion_is_ordinary(infer):
    @memo
    def chain(n):
        return flip(0.25) if n == 0 else chain(n - 1)

    assert dict(infer(lambda: chain(5000))) == approx({True: 0.25, False: 0.75})


def test_memo_that_needs_its_own_result_is_refused():
    @memo
    def loop(n):
        return loop(1 - n)

    for call in lambda: exact_reify(lambda: loop(0)), lambda: loop(0):
        with pytest.raises(k.KakurituError, match="own result"):
            call()


def test_outside_memo_is_a_plain_cache_and_never_stale_in_inference():
    setting, calls = [1], []
    read = memo(lambda: calls.append(1) or setting[0])
    assert (read(), read(), len(calls)) == (1, 1, 1)
    for setting[0] in 2, 3:
        assert list(exact_reify(lambda: (flip(), read())[1])) == setting
    assert len(calls) == 3  # Once for each inference, and not once for each world.


@each_procedure
def test_result_that_read_a_drawn_memo_is_not_shared(infer):
    coin = memo(flip)
    direct = memo(lambda: coin())
    nested = memo(lambda: exact_reify(coin).mode())
    recorded = memo(lambda: k.once(coin))

    def model():
        first = coin()
        seen = direct(), nested(), recorded()
        flip()
        return seen == (first,) * 3

    assert list(infer(model)) == [True]


@each_procedure
def test_result_that_observed_or_failed_is_not_shared(infer):
    weighs = memo(lambda: k.observe({"x": 0.25}, "x"))

    @memo
    def hides_failure():
        try:
            k.fail()
        except BaseException:
            return "caught"

    table = infer(lambda: k.choice([weighs, weighs, hides_failure, hides_failure, str])())
    assert_probabilities(infer, table, [(None, 1 / 3), ("", 2 / 3)])


@each_procedure
def test_outside_memo_that_makes_memos_or_mutable_state_is_per_world(infer):
    class Bag:
        def __init__(self):
            self.items = []

    coin_of, list_of, bag_of = memo(lambda _: memo(flip)), memo(lambda _: []), memo(lambda _: Bag())

    def model():
        for _ in range(2):
            list_of("a").append(flip())
            bag_of("a").items.append(flip())
        return coin_of("a")() == coin_of("a")(), len(list_of("a")), len(bag_of("a").items)

    assert list(infer(model)) == [(True, 2, 2)]


@each_procedure
@pytest.mark.parametrize("inside", [False, True])
def test_outer_memo_first_called_two_levels_down_is_drawn_at_its_owner(infer, inside):
    outside = memo(lambda: flip(0.25))

    def model():
        biased = memo(lambda: flip(0.25)) if inside else outside
        inner = exact_reify(lambda: dist(exact_reify(lambda: flip() or biased()))).prob(True)
        flip()
        return biased(), inner

    assert_probabilities(infer, infer(model), [((True, 1), 0.25), ((False, 0.5), 0.75)])


def test_outer_memo_that_fails_inside_fails_the_outer_world():
    def model():
        lucky = memo(lambda: flip(0.25) or k.fail())

        def inner():
            try:
                return lucky()
            except BaseException:
                return flip()

        return k.sample_reify(inner, seed=0).prob(True)

    assert dict(exact_reify(model)) == {1: 0.25}


def test_memo_that_leaves_its_world_keeps_what_was_decided_and_draws_no_more():
    def model():
        coin = memo(lambda name: name == "sure" or flip())
        k.condition(not coin("seen"))
        return coin

    [coin] = exact_reify(model)
    assert (coin("seen"), coin("sure")) == (False, True)
    for call in lambda: coin("new"), lambda: exact_reify(lambda: coin("new")):
        with pytest.raises(k.OutsideInferenceError, match="Force it before returning it"):
            call()


@each_procedure
def test_dp_memo_is_the_chinese_restaurant_process(infer):
    draw = k.dp_memo(2, lambda dish: object())
    table = infer(lambda: (len({draw("a") for _ in range(3)}), draw("a") is draw("b")))
    expected = [((1, False), 1 / 6), ((2, False), 1 / 2), ((3, False), 1 / 3)]
    assert_probabilities(infer, table, expected)


def test_dp_memo_of_an_outer_level_is_refused_in_nested_inference_and_plain_in_a_fold():
    draw = k.dp_memo(1, object)
    with pytest.raises(k.LimitError, match="outer level"):
        exact_reify(lambda: exact_reify(draw))
    table = exact_reify(lambda: len(k.fold(lambda seen, _: seen | {draw()}, frozenset, "abc")))
    assert dict(table) == approx({1: 1 / 3, 2: 1 / 2, 3: 1 / 6})


@pytest.mark.parametrize("wrap", [memo, k.bucket, k.once, lambda f: k.dp_memo(1, f)])
def test_wrappers_take_a_function(wrap):
    with pytest.raises(TypeError, match="takes a function"):
        wrap(True)


@each_procedure
def test_outside_memo_of_an_outside_object_is_that_object(infer):
    teams = [["a"], ["b"]]
    favourite = memo(lambda: teams[0])
    assert list(infer(lambda: (flip(), favourite() is teams[0])[1])) == [True]


@pytest.mark.parametrize("call", [lambda f: f(), k.reset, k.reify, k.simulate])
def test_run_that_has_caught_its_failure_cannot_draw_an_outer_memo(call):
    heavy = memo(lambda: dist({"heavy": 3.0}))

    def inner():
        try:
            k.fail()
        except BaseException:
            return call(heavy)

    assert dict(exact_reify(lambda: len(exact_reify(inner)))) == {0: 1}


@each_procedure
def test_exception_of_a_memo_is_its_result_in_that_world(infer):
    ratio = memo(lambda: 1 / flip())

    def attempt():
        try:
            return ratio()
        except ZeroDivisionError:
            return flip() - 2

    table = infer(lambda: (exact_reify(attempt).expectation(), attempt() > 0))
    assert_probabilities(infer, table, [((1, True), 0.5), ((-1.5, False), 0.5)])
