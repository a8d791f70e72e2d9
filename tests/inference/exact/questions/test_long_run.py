"""`long_run` gives the share of time in each state."""

import dataclasses
from fractions import Fraction as F

import pytest
from pytest import approx

import kakuritu as k
from kakuritu import choice, flip, long_run
from kakuritu.distributions import Normal
from kakuritu.inference.exact.questions import long_run as module


def queue(room, p):
    return lambda waiting: min(room, waiting + 1) if flip(p) else max(0, waiting - 1)


@pytest.mark.parametrize(("room", "p"), [(6, F(2, 5)), (60, 0.45), (900, 0.2), (900, 0.8)])
def test_each_length_of_a_queue_has_its_share_however_small(room, p):
    table, ratio = long_run(queue(room, p), lambda: 0), F(p) / (1 - F(p))
    for length in 0, room // 2, room:
        share = ratio**length * (1 - ratio) / (1 - ratio ** (room + 1))
        found = k.Table({0: table[length], 1: share})
        assert table[length] == share if room == 6 else found.prob(0) == approx(0.5, rel=1e-9)


def test_chain_that_seldom_crosses_between_two_halves_loses_no_digits():
    def step(state):
        side, place = state
        return side ^ flip(1e-15 if side else 3e-15), (place + choice([1, -1])) % 150

    assert long_run(step, lambda: (False, 0)).marginal(0).prob(True) == approx(0.75, rel=1e-9)


def test_chain_with_no_chance_in_it_has_exact_shares():
    assert long_run(lambda n: n + 1 if n < 5 else 3, lambda: 0) == dict.fromkeys([3, 4, 5], F(1, 3))


def test_random_start_is_shared_among_the_traps():
    def ruin(purse):
        return purse + (1 if flip(F(1, 2)) else -1) * (0 < purse < 10)

    assert long_run(ruin, lambda: k.dist({2: F(1, 2), 5: F(1, 2)})) == {0: F(13, 20), 10: F(7, 20)}


@dataclasses.dataclass
class Shop:
    stock: list
    orders: int = 0


def test_step_may_change_its_state_in_place():
    def step(shop):
        shop.stock[0] = flip(F(1, 4))
        return shop

    assert long_run(step, lambda: Shop([True])).prob(Shop([True])) == F(1, 4)


def test_order_of_a_dict_is_a_part_of_the_state():
    def least_recently_used(cache):
        page = choice("abc", [F(3), F(2), F(1)])
        if page in cache or len(cache) == 2:
            del cache[page if page in cache else next(iter(cache))]
        cache[page] = None
        return cache

    # The last two pages are a and then b, or b and then a.
    share = F(1, 2) * F(2, 3) + F(1, 3) * F(3, 4)
    assert long_run(least_recently_used, dict).prob(dict.fromkeys("ab")) == share


@dataclasses.dataclass
class Machine:
    is_up: bool
    age: int = dataclasses.field(compare=False)


def test_field_that_is_not_compared_is_a_part_of_the_state():
    table = long_run(lambda x: Machine(x.age < 3, (x.age + 1) % 4), lambda: Machine(True, 0))
    assert table.marginal("is_up") == {True: F(3, 4), False: F(1, 4)}


def spins(_):
    while flip() or True:
        pass


def two_queues(state):
    return min(5, max(0, state[0] + choice([1, -1]))), max(0, state[1] + choice([1, -1]))


def grows_in_turns(shop):
    return Shop([not shop.stock[0]], shop.orders + (shop.stock[0] and flip()))


@pytest.mark.parametrize(
    ("step", "start", "name"),
    [
        (lambda waiting: max(0, waiting + choice([1, -1])), 0, "`waiting`"),
        (two_queues, (0, 0), r"`state\[1\]`"),
        (grows_in_turns, Shop([False]), r"`shop\.orders`"),
        (lambda level: level / 2 + flip(), 0.0, "`level`"),
        (lambda level: level / 2 + flip(), F(0), "`level`"),
        (lambda jobs: [*jobs, flip()], [], r"`len\(jobs\)`"),
    ],
)
def test_endless_states_are_refused_with_the_variable(step, start, name):
    with pytest.raises(k.LimitError, match=f"finitely many states. {name} keeps"):
        long_run(step, lambda: start, max_growth=500)


def test_limit_on_memory_holds(monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", 50_000)
    with pytest.raises(k.LimitError, match="reached its limit"):
        long_run(queue(1000, 0.5), lambda: 0)


class Plain:
    pass


coin = k.memo(flip)


@pytest.mark.parametrize(
    ("step", "error", "words"),
    [
        (lambda _: k.condition(flip(1 - 1e-12)), k.KakurituError, r"no evidence.* line \d+"),
        (lambda _: k.factor(-1), k.KakurituError, r"no evidence.* line \d+"),
        (lambda _: k.dist({0: 0.5, 1: 0.4}), k.KakurituError, "the step from 0 sum to 0.9"),
        (lambda _: k.sample(Normal()), k.LimitError, "continuous"),
        (lambda _: Plain(), TypeError, "Make its class a dataclass"),
        (lambda _: coin(), k.KakurituError, "memoized outside long_run"),
        (spins, k.LimitError, r"never end.* Give it a way out\.$"),
        (lambda: 0, TypeError, "a step takes the state"),
    ],
)
def test_step_that_cannot_be_taken_gets_its_reason(step, error, words):
    with pytest.raises(error, match=words):
        long_run(step, lambda: 0)


def test_nested_inference_in_a_step_may_have_evidence():
    def step(_):
        return k.sample(k.exact_reify(lambda: k.uniform(3) or k.fail()))

    assert dict(long_run(step, lambda: 0)) == approx({1: 0.5, 2: 0.5})


def test_it_works_inside_a_model_and_shows_progress(capsys):
    def model():
        p = choice([F(1, 3), F(1, 2)])
        return k.sample(long_run(queue(1, p), lambda: 0, progress=True))

    assert k.exact_reify(model).prob(1) == approx(5 / 12)
    assert "long_run 100%" in capsys.readouterr().err
