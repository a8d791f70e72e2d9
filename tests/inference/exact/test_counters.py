"""A state keeps only what the rest of the run can see, and a mean needs no table."""

import itertools
import math
from collections import Counter
from fractions import Fraction as F

import pytest
from pytest import approx

import kakuritu as k
from kakuritu import LimitError, choice, exact_reify, expectation, flip, uniform
from kakuritu.inference.exact import checks, enumeration


@pytest.fixture
def graphs(monkeypatch):
    """The graphs that tables have been made from."""
    found, plain = [], enumeration.table_of
    monkeypatch.setattr(enumeration, "table_of", lambda *x: found.append(x[0].graph) or plain(*x))
    return found


def by_loop(n, p):
    total = 0
    for _ in range(n):
        total += flip(p)
    return total


def by_recursion(n, p):
    return flip(p) + by_recursion(n - 1, p) if n else 0


def by_appending(n, p):
    tosses = []
    for _ in range(n):
        tosses.append(flip(p))
    return sum(tosses)


def tosses_of(n, p):
    return [flip(p) for _ in range(n)]


COUNTING = [
    *(by_loop, by_recursion, by_appending),
    lambda n, p: sum(flip(p) for _ in range(n)),
    lambda n, p: sum([flip(p) for _ in range(n)]),
    lambda n, p: sum(tosses_of(n, p)),
]


@pytest.mark.parametrize("count", COUNTING)
@pytest.mark.parametrize("p", [0.25, F(1, 3)])
def test_counter_is_in_no_state(count, p, graphs):
    table = exact_reify(lambda: count(40, p))
    known = {n: math.comb(40, n) * p**n * (1 - p) ** (40 - n) for n in range(41)}
    assert dict(table) == (known if type(p) is F else approx(known, rel=1e-12, abs=0))
    assert len(graphs[-1]) < 50


@pytest.mark.parametrize("n", [30, 400])
def test_weights_of_a_counter_never_underflow(n):
    table = exact_reify(lambda: by_loop(n, 1e-20))
    assert (len(table), table.log_prob(n)) == (n + 1, approx(n * math.log(1e-20), rel=1e-13))


def test_counter_may_be_returned_from_inside_loops(graphs):
    def model():
        time = 0
        for _ in range(20):
            for _ in range(2):
                time += 1 + flip()
                if flip(0.1):
                    return True, time
        return False, time

    assert exact_reify(model)[False, 60] == approx(0.9**40 * math.comb(40, 20) / 2**40)
    assert len(graphs[-1]) < 100


def test_several_counters_keep_their_joint_table(graphs):
    def model():
        wins = debt = 0
        for _ in range(12):
            result = uniform(3)
            wins += result == 0
            debt -= 10**30 * (result == 1)
        return {"wins": wins, "debt": debt, "rain": flip()}

    table = exact_reify(model)
    known = math.comb(12, 3) * math.comb(9, 5) / 3**12 / 2
    assert table[{"wins": 3, "debt": -5 * 10**30, "rain": True}] == approx(known)
    assert len(graphs[-1]) < 30


def test_counter_passes_loops_that_add_nothing_and_calls_that_are_solved(graphs):
    def is_even():
        return False if flip(0.6) else is_even() == is_even()

    def model():
        total = 0
        for _ in range(30):
            while (face := uniform(3)) == 2:
                pass
            total += face and is_even()
        return total

    assert exact_reify(model).variance() == approx(30 * (1 / 8) * (7 / 8))
    assert graphs[-1].callees
    assert graphs[-1].increments


def test_counter_that_follows_the_state_round_a_cycle_has_a_finite_table():
    def model():
        place, gain = 3, 0
        while 0 < place < 10:
            step = choice([-1, 1], [F(1), F(1)])
            place += step
            gain += step
        return gain

    assert dict(exact_reify(model)) == {7: F(3, 10), -3: F(7, 10)}


def tries(p):
    count = 1
    while not flip(p):
        count += 1
    return count


@pytest.mark.parametrize("p", [0.01, F(1, 3)])
@pytest.mark.parametrize("limit", [{"tolerance": 1e-6}, {"seconds": 0.3}, {"paths": 50}])
def test_endless_counter_is_listed_to_the_limit(p, limit):
    table = exact_reify(lambda: tries(p) + tries(p), merge=True, **limit)
    assert table[2] == approx(p**2, rel=1e-12)
    assert type(table[2]) is type(p)
    assert table.evidence + table.unexplored == approx(1, rel=1e-11)
    assert 0 < table.unexplored <= limit.get("tolerance", math.inf) * table.evidence


def test_counters_that_rise_and_fall_without_end_are_listed_too():
    def model():
        gain = 0
        while flip():
            gain += 1 if flip() else -1
        return gain

    assert exact_reify(model, merge=True, tolerance=1e-12)[0] == approx(1 / math.sqrt(3))


def test_endless_counter_is_refused_with_its_name_and_the_cures():
    with pytest.raises(LimitError, match=r"(?s)tolerance=.*expectation.*`count`, at .*line \d+"):
        exact_reify(lambda: tries(0.5))
    with pytest.raises(LimitError, match=r"too many values.*expectation"):
        exact_reify(lambda: tries(1e-9), tolerance=1e-3)


def test_counter_that_comes_to_hold_a_float_is_given_up():
    def model():
        total = 0
        for turn in range(14):
            total += flip() * (0.1 if turn == 12 else 1)
        return total

    paths = itertools.product((0, 1), repeat=14)
    known = Counter(sum(path[:12]) + path[12] * 0.1 + path[13] for path in paths)
    assert dict(exact_reify(model)) == {total: n / 2**14 for total, n in known.items()}


@pytest.mark.parametrize("p", [0.5, 1e-12, F(1, 7)])
def test_mean_of_a_wait_is_one_over_its_chance(p):
    found = expectation(lambda: tries(p))
    assert found == (1 / p if type(p) is F else approx(1 / p, rel=1e-13))


def test_mean_counts_through_helpers():
    def boxes():
        total = 0
        for owned in range(50):
            total += tries(1 - owned / 50)
        return total

    assert expectation(boxes) == approx(50 * sum(1 / n for n in range(1, 51)), rel=1e-12)


def test_mean_goes_part_by_part_given_the_evidence():
    def model():
        rounds, cost = 0, 0.0
        while flip():
            k.observe({True: 0.5}, True)
            rounds += 1
            cost -= 0.25 + flip()
        return [rounds, cost, flip(0.1)]

    assert expectation(model) == approx([1 / 3, -0.25, 0.1])


def test_mean_of_a_recursion_that_adds_to_its_result():
    def steps(place):
        return 0 if abs(place) == 30 else 1 + steps(place + choice([-1, 1]))

    assert expectation(lambda: steps(0)) == approx(900)


@pytest.mark.parametrize("sign", [1, -1])
def test_mean_is_infinite_if_some_runs_count_for_ever(sign):
    def model():
        is_stuck, count = flip(1e-9), 0
        while flip() or is_stuck:
            count += sign
        return count

    assert expectation(model) == sign * math.inf


def test_mean_is_refused_if_some_runs_neither_end_nor_count():
    def model():
        is_stuck, count = flip(), 0
        while flip() or is_stuck:
            count += not is_stuck
        return count

    with pytest.raises(LimitError, match=r"weight 0\.5 never end"):
        expectation(model)


def test_mean_works_in_a_model_and_says_what_is_wrong_with_an_outcome():
    def model():
        p = choice([0.5, 0.25])
        return round(expectation(lambda: tries(p)), 9)

    assert dict(exact_reify(model)) == {2: 0.5, 4: 0.5}
    with pytest.raises(TypeError, match="needs numbers"):
        expectation(lambda: choice("ab"))
    with pytest.raises(k.ZeroEvidenceError):
        expectation(k.fail)


USES = [
    *("max(xs), min(xs)", "xs.count(2)", "2 in xs, any(xs), all(xs)", "xs[-2:]", "xs[0]"),
    *(
        "sorted(xs)[:2]",
        "sorted(xs, reverse=True)[0]",
        "len(set(xs))",
        "sum(x > 0 for x in xs) > 3",
    ),
    *("sorted(Counter(xs).values())", "sum(xs) % 2"),
]


@pytest.mark.parametrize("use", USES)
def test_list_is_keyed_by_its_view(use, graphs):
    names = {"Counter": Counter, "uniform": uniform}
    exec(f"def model():\n    xs = [uniform(3) for _ in range(8)]\n    return repr(({use}))", names)
    see = eval(f"lambda xs: repr(({use}))", names)
    known = Counter(see(list(path)) for path in itertools.product(range(3), repeat=8))
    assert dict(exact_reify(names["model"])) == approx({x: n / 3**8 for x, n in known.items()})
    assert len(graphs[-1]) < 150


def test_text_is_keyed_by_its_end():
    def model():
        tosses = ""
        while "HHH" not in tosses and not tosses.endswith("THH"):
            tosses += choice("HT")
        return tosses[-3:]

    assert exact_reify(model).prob("THH") == approx(7 / 8)


def test_equal_sets_merge_if_nothing_sees_their_order(graphs):
    def model():
        lit = set()
        while len(lit) < 6:
            lit ^= {8 * uniform(6)}
        return sorted(lit)[-1]

    assert dict(exact_reify(model)) == approx({40: 1})
    assert len(graphs[-1]) < 2**6 + 5


@pytest.mark.parametrize("boost", [30, 40, 600])
@pytest.mark.parametrize("p", [0.5, 1e-12])
def test_evidence_above_one_after_a_loop_costs_no_digits(boost, p):
    def parity():
        n = 0
        while not flip(p):
            n = 1 - n
        k.factor(boost)
        return n

    def rounds():
        n = 1
        while not flip(p):
            n += 1
        k.factor(boost)
        return n

    assert exact_reify(parity, endless="never").prob(0) == approx(1 / (2 - p), rel=1e-12)
    assert expectation(rounds) == approx(1 / p, rel=1e-12)


@pytest.mark.parametrize("start", [10**9, 10**15, 17 * 10**17, 1.7e9])
def test_offset_in_a_counter_cancels_exactly(start):
    def model():
        time = start
        for _ in range(30):
            time += flip(0.3)
        return time - start

    assert expectation(model) == approx(9, rel=1e-12)


def test_tolerance_leaves_out_the_light_values_of_uneven_steps():
    def prizes():
        won = 0
        while flip():
            won += choice([1, 100, 10_000])
        return won

    def bits():
        word = 0
        for place in range(60):
            word += flip(1e-4) << place
        return word

    table = exact_reify(prizes, tolerance=1e-6)
    assert (table[0], table[10_101]) == approx((1 / 2, 6 / 27 / 16))
    assert 1 - sum(table.values()) - 1e-12 <= table.unexplored <= 1e-6
    table = exact_reify(bits, tolerance=1e-3)
    assert table[2**59] == approx(1e-4 * (1 - 1e-4) ** 59)
    assert 1 - sum(table.values()) - 1e-12 <= table.unexplored <= 1e-3


@pytest.mark.filterwarnings("ignore:The model has weights or densities above 1")
def test_tolerance_is_not_spent_on_values_that_gain_weight_later():
    def model():
        n = 0
        while flip():
            n += 1
        k.factor(10)
        return n

    table = exact_reify(model, tolerance=1e-3)
    assert table[0] == approx(math.exp(10) / 2)


@pytest.mark.parametrize("games", [2, 3, 5])
def test_sum_of_a_generator_is_counted_whichever_way_a_run_came(games, graphs):
    def wins(p):
        purse = 1
        while 0 < purse < 3:
            purse += 1 if flip(p) else -1
        return purse == 3

    table = exact_reify(lambda: sum(wins(0.5) for _ in range(games)), merge=True)
    assert dict(table) == approx(
        {n: math.comb(games, n) * 2 ** (games - n) / 3**games for n in range(games + 1)}
    )
    assert graphs[-1].increments


def test_mean_of_what_is_no_counter_is_refused_with_advice_that_applies():
    def model():
        n = 1
        while flip():
            n += 1
        return n * n

    with pytest.raises(LimitError, match=r"returned as it is.*\)\.expectation\(\)"):
        expectation(model)


def test_counts_of_a_helper_ride_through_the_generator_that_sum_uses_up():
    def boxes():
        return sum(tries(F(6 - owned, 6)) for owned in range(6))

    assert expectation(boxes) == F(147, 10)


@pytest.mark.parametrize("step", [1e8, 1e9, 1e200])
def test_float_counter_may_grow_large(step):
    def cost():
        total = 0
        while flip():
            total += step
        return total

    assert expectation(cost) == approx(step)


def test_rare_large_float_does_not_swallow_the_small_ones():
    def cost():
        total = 1e18 if flip(1e-30) else 0.0
        for _ in range(30):
            total += 0.5 * flip()
        return total

    assert expectation(cost) == approx(7.5)


HIGH = 4


def test_test_over_a_list_may_name_a_constant(graphs):
    def model():
        rolls = [uniform(6) for _ in range(12)]
        return sum(roll >= HIGH for roll in rolls) > 0

    assert exact_reify(model).prob(False) == approx((2 / 3) ** 12)
    assert len(graphs[0]) < 100


@pytest.mark.parametrize("is_summed", [False, True])
def test_count_that_an_exception_throws_away_is_not_kept(is_summed, monkeypatch):
    monkeypatch.setattr(checks.Checks, "mismatch", lambda _: AssertionError("A wrong merge"))

    def heads():
        count = 0
        for _ in range(3):
            count += flip()
        if flip():
            raise KeyError
        return count

    def called():
        try:
            return heads()
        except KeyError:
            return 0

    def summed():
        try:
            return sum(heads() for _ in range(1))
        except KeyError:
            return 0

    table = exact_reify(summed if is_summed else called, merge=True)
    assert dict(table) == approx({0: 9 / 16, 1: 3 / 16, 2: 3 / 16, 3: 1 / 16})
