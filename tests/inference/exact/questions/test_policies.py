"""`best_policy` finds the best options for `decide`, from what they are given and no more."""

import dataclasses
import itertools
from fractions import Fraction as F

import pytest
from procedures import assert_probabilities, each_procedure
from pytest import approx

import kakuritu as k
from kakuritu import best_policy, choice, decide, flip, uniform
from kakuritu.distributions import Normal
from kakuritu.inference.exact.solve import decisions, sparse


def second_try():
    face = choice(range(1, 7), [F(1)] * 6)
    if decide(["keep", "roll"], given=face) == "roll":
        face = choice(range(1, 7), [F(1)] * 6)
    return face


def test_policy_is_a_mapping_with_an_exact_value():
    policy = best_policy(second_try)
    assert policy == {face: "roll" if face < 4 else "keep" for face in range(1, 7)}
    assert (policy.value, best_policy(second_try, minimize=True).value) == (F(17, 4), F(11, 4))
    assert 7 not in policy


@each_procedure
def test_any_procedure_takes_the_model_that_follows_a_policy(infer):
    expected = [(face, 1 / 12 + (face > 3) / 6) for face in range(1, 7)]
    assert_probabilities(infer, infer(best_policy(second_try).model), expected)


def test_policy_prints_as_a_table():
    policy = best_policy(lambda: decide(["<", "a"], given=[uniform(30)]) == "<")
    lines = repr(policy).splitlines()
    assert (lines[0].split(), lines[1].split()) == (["given", "option"], ["[0]", "'<'"])
    assert (lines[16], lines[-1], policy[[29]]) == ("... 10 more", "mean outcome 1", "<")
    assert "&lt;" in policy._repr_html_()


def tries(p):
    count = 1
    while not flip(p):
        count += 1
    return count


def errand(leg):
    return tries(0.25) if decide(["bus", "walk"], given=leg) == "bus" else 3 + leg


def test_counter_and_decisions_may_be_in_helpers():
    policy = best_policy(lambda: sum(errand(leg) for leg in range(40)), minimize=True)
    assert (policy.value, policy[0], policy[2]) == (approx(3 + 4 * 39), "walk", "bus")
    assert k.expectation(policy.model) == approx(policy.value)


@pytest.mark.parametrize("wrap", [lambda f: f, k.bucket])
def test_decisions_may_be_in_a_recursion_or_a_bucket(wrap):
    @wrap
    def offers(left):
        offer = uniform(2)
        return offer if not left or decide([0, 1], given=(left, offer)) else offers(left - 1) * 1

    policy = best_policy(lambda: offers(6))
    assert (policy.value, k.expectation(policy.model)) == approx((1 - 2**-7,) * 2)


def dies_out(p):
    return flip(p) or (dies_out(p) and dies_out(p))


def test_call_with_no_decision_is_solved_once_and_must_end():
    def model():
        p = decide([0.25, 0.6, 0.7], given=None)
        return dies_out(p) / p

    policy = best_policy(model)
    assert (policy[None], policy.value) == (0.6, approx(1 / 0.6))


def test_two_policies_in_one_model_keep_apart():
    shared = k.bucket(second_try)
    high, low = best_policy(shared), best_policy(shared, minimize=True)
    assert k.expectation(lambda: high.model() - low.model()) == F(3, 2)


def test_best_reply_to_another_policy():
    rival = best_policy(second_try)

    def model():
        target = rival.model()
        return decide([4, 5], given=target) == target

    policy = best_policy(model)
    assert (policy[4], policy[5], policy.value) == (4, 5, F(1, 2))


def test_option_that_is_better_by_very_little_at_each_step_is_found():
    def model():
        while decide(["settle", "try"], given=None) == "try":
            if all(flip() for _ in range(70)):
                return 1
        return 0.5

    policy = best_policy(model)
    assert (policy[None], policy.value) == ("try", approx(1))


def test_loop_that_gains_only_by_rounding_is_no_gain():
    def model():
        total = 0.0
        while decide(["stop", "play"], given=None) == "play":
            total += k.dist({0.3: 0.25, -0.1: 0.75}) if flip() else k.dist({-0.3: 0.25, 0.1: 0.75})
            total += k.dist({0.9: 0.1, -0.1: 0.9})
        return total

    assert best_policy(model).value == approx(0, abs=1e-12)


def fair_bet():
    total = 0
    while decide(["play", "stop"], given=None) == "play":
        total += 9 if flip(0.1) else -1
    return total


def goes_nowhere():
    total = 0
    while decide([True, False], given=None):
        total += 0.1
        total += 0.2
        flip()
        total -= 0.3
    return total


@pytest.mark.parametrize("model", [fair_bet, goes_nowhere])
@pytest.mark.parametrize("minimize", [False, True])
def test_fair_loop_has_no_value(model, minimize):
    value = best_policy(model, minimize=minimize).value
    assert value == approx(0, abs=1e-12) and repr(value) != "-0.0"


def test_cost_may_be_subtracted_from_a_prize():
    def sale():
        cost = 0
        while True:
            offer, cost = 1 + uniform(10), cost + 1
            if decide(["sell", "wait"], given=offer) == "sell":
                return offer - cost

    # Selling at 7 or more gives 8.5 in the mean, after 2.5 offers.
    assert best_policy(sale).value == approx(8.5 - 2.5)


def crossing():
    """Walk to the edge of a square. Each step goes astray one time in five."""
    x = y = steps = 0
    while abs(x) < 8 and abs(y) < 8:
        moves = [(1, 0), (-1, 0), (0, 1), (0, -1)]
        dx, dy = decide(moves, given=(x, y))
        dx, dy = (dx, dy) if flip(0.8) else (-dx, -dy)
        x, y, steps = x + dx, y + dy, steps + 1
    return steps


def test_large_cycle_by_scipy_has_the_values_of_elimination(monkeypatch):
    solved, plain = [], sparse.values
    monkeypatch.setattr(sparse, "values", lambda x: solved.append(plain(x)) or solved[-1])
    fast = best_policy(crossing, minimize=True).value
    monkeypatch.setattr(decisions, "_LARGE", 10**9)
    assert all(solved) and solved
    assert fast == approx(best_policy(crossing, minimize=True).value, rel=1e-14)
    # Going on along one axis is best. The mean time from n to n + 1 follows from the one before.
    assert fast == approx(sum(itertools.accumulate([1] * 8, lambda t, _: (1 + 0.2 * t) / 0.8)))


def test_hidden_draw_that_does_not_matter_is_no_error():
    def model():
        card = uniform(3)
        return card * decide([1, 2], given=None) + (decide("ab", given="tie") == "a") * 0

    policy = best_policy(model)
    assert (policy[None], policy.value) == (2, approx(2))


@dataclasses.dataclass
class Deal:
    card: int


def peeks_at_a_card():
    deal, stake = Deal(uniform(2)), 5
    return stake * (decide([0, 1], given=stake) == deal.card)


def forgets_the_round():
    left = 2
    while left:
        face = uniform(6)
        if decide(["keep", "roll"], given=face) == "keep":
            return face
        left -= 1
    return uniform(6)


def must_alternate():
    place = 0
    while place < 2:
        place += decide([0, 1], given=None) == place
    return 0


def waits_for_more():
    total = 0
    while decide([True, False], given=None):
        total += 1
    return total


def is_stuck():
    while flip() or decide([1, 2], given=None):
        pass


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (peeks_at_a_card, k.KakurituError, r"Given 5, . is best if `deal` is Deal\(card=.\), but"),
        (forgets_the_round, k.KakurituError, "Given 3, .* `left` is . *, but .* `left` is"),
        (must_alternate, k.KakurituError, "`place` is 0, but 1 is best if `place` is 1"),
        (waits_for_more, k.LimitError, r"as large as it likes.* line \d+"),
        (is_stuck, k.LimitError, "No policy ends for certain"),
        (lambda: decide("ab", given=0), TypeError, "a finite number, not 'a'"),
        (lambda: float("nan"), TypeError, "a finite number, not nan"),
        (lambda: k.sample(Normal()), k.LimitError, "continuous"),
        (lambda: k.condition(flip()) or 1, k.KakurituError, r"no evidence.* line \d+"),
        (lambda: k.observe({1: 0.5}, 1) or 1, k.KakurituError, r"no evidence.* line \d+"),
        (lambda: k.dist({1: 0.5, 2: 0.4}), k.KakurituError, "no evidence.* weigh 0.9"),
        (lambda: decide([], given=0), ValueError, "at least one option"),
        (lambda: decide(3, given=0), TypeError, "a list of options, not 3"),
        (lambda: decide([1], given=object()), TypeError, "equal only to itself"),
        (lambda: k.expectation(second_try), k.KakurituError, "Nested inference cannot decide"),
    ],
)
def test_model_that_cannot_be_taken_gets_its_reason(model, error, words):
    with pytest.raises(error, match=words):
        best_policy(model)


def test_policy_that_meets_what_it_was_not_found_for_says_so():
    sides = [2]
    policy = best_policy(lambda: decide([0, 1], given=uniform(sides[0])))
    sides[0] = 3
    with pytest.raises(k.KakurituError, match="no option for 2"):
        k.exact_reify(policy.model)


def test_it_works_inside_a_model_and_shows_progress(capsys):
    def model():
        bonus = choice([0, 1])
        return best_policy(lambda: second_try() + bonus, progress=True).model()

    assert k.expectation(model) == approx(4.75)
    assert "best_policy 100%" in capsys.readouterr().err
