"""Bodies and top levels that read many memos one after another, under `factored_reify`."""

import dataclasses
import enum
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import kakuritu as k
from kakuritu import condition, exact_reify, factored_reify, flip, memo, observe
from kakuritu.inference.factored import chains, paths

cause = memo(lambda n: flip(0.1))
wet = memo(lambda day: flip(0.7 if day and wet(day - 1) else 0.3))
umbrella = memo(lambda day: flip(0.9 if wet(day) else 0.2))
Health = enum.Enum("Health", "GOOD BAD")
Part = dataclasses.make_dataclass("Part", ["is_bad"])


@pytest.mark.parametrize(
    "see",
    [
        lambda day, seen: observe({True: (p := 0.9 if wet(day) else 0.2), False: 1 - p}, seen),
        lambda day, seen: condition(umbrella(day) == seen),
    ],
)
def test_loop_over_data_equals_the_forward_algorithm_in_linear_time(see):
    data, steps = [day % 3 < 2 for day in range(400)], []

    def model():
        for day, seen in enumerate(data):
            steps.append(day)
            see(day, seen)
        return wet(len(data) - 1)

    belief = np.array([1.0, 0])
    for seen in data:
        belief = belief @ [[0.7, 0.3], [0.3, 0.7]] * ([0.2, 0.9] if seen else [0.8, 0.1])
    assert dict(factored_reify(model)) == approx(dict(enumerate(belief)), rel=1e-9, abs=0)
    assert len(steps) < 50 * len(data)


def test_noisy_or_of_sixty_causes():
    alarm = memo(lambda: any(cause(n) and flip(0.8) for n in range(60)))
    table = factored_reify(lambda: (alarm(), cause(7)))
    assert table[False, True] == approx(0.1 * 0.2 * 0.92**59)
    assert table.marginal(0)[True] == approx(1 - 0.92**60)


@pytest.mark.parametrize(
    ("make", "is_bad"),
    [
        (bool, bool),
        (lambda bad: Health.BAD if bad else Health.GOOD, lambda x: x is Health.BAD),
        (Part, lambda x: x.is_bad),
        (lambda bad: {"bad": [bad]}, lambda x: x["bad"][0]),
    ],
)
def test_sum_of_many_parents_of_any_kind(make, is_bad):
    part = memo(lambda n: make(flip(0.1)))
    total = memo(lambda: sum(is_bad(part(n)) for n in range(30)))
    assert dict(factored_reify(total)) == approx(
        dict(enumerate(stats.binom(30, 0.1).pmf(range(31))))
    )


def test_chain_keeps_fractions_exact():
    coin = memo(lambda n: flip(Fraction(1, 3)))
    assert factored_reify(lambda: sum(coin(n) for n in range(25)))[2] == Fraction(
        300 * 2**23, 3**25
    )


def test_findings_that_share_diseases_agree_with_inclusion_and_exclusion():
    strengths = np.random.default_rng(0).uniform(0, 0.9, (4, 40)).tolist()
    finding = memo(lambda f: any(cause(n) and flip(strengths[f][n]) for n in range(40)))

    def model():
        condition(finding(0) and finding(1) and finding(2) and not finding(3))
        return cause(0)

    known = 0
    for present in itertools.product([False, True], repeat=3):
        silent = (1 - np.array(strengths)[[*present, True]]).prod(0)
        known += (-1) ** sum(present) * 0.1 * silent[0] * (0.9 + 0.1 * silent[1:]).prod()
    assert factored_reify(model)[True] == approx(known)


def test_memo_that_is_read_again_much_later_has_the_same_value():
    table = factored_reify(lambda: sum(cause(n % 30) for n in range(31)))
    assert table[2] == approx(0.1 * 0.9**29 + 0.9 * math.comb(29, 2) * 0.01 * 0.9**27)


@pytest.mark.parametrize("fails", [False, True])
def test_result_that_is_mutated_in_a_chain_is_never_silently_wrong(fails, monkeypatch):
    monkeypatch.setattr(paths, "_SMALL_TREE", 1)
    box = memo(lambda n: [flip(0.1)])

    def model():
        box(0)[0] = True
        total = sum(box(n)[0] for n in range(1, 10))
        condition(not fails or box(0)[0])
        return total > 0 and box(0)[0]

    assert dict(factored_reify(model)) == approx({False: 0.9**9, True: 1 - 0.9**9})


def test_few_memos_that_are_read_again_and_again_are_enumerated():
    def ring():
        return sum(map(cause, range(11))), sum(cause(n) and cause((n + 1) % 11) for n in range(11))

    def ends():
        first = next((n for n in range(26) if cause(n)), -1)
        return first, next((n for n in reversed(range(26)) if cause(n)), -1)

    assert factored_reify(ring).expectation() == approx((1.1, 0.11))
    assert factored_reify(ends)[3, 20] == approx(0.01 * 0.9**8)


def retries():
    while flip():
        pass
    return flip(0.1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: [cause(n) for n in range(60)], "list that is being built"),
        (lambda: sum(cause(n) * 2**n for n in range(60)), "too many paths"),
        (memo(retries), r"retries\(\), which has a loop .* bucket"),
    ],
)
def test_what_is_too_large_is_refused_with_the_cause(model, message, monkeypatch):
    monkeypatch.setattr(paths, "_JUDGED", 5000)
    monkeypatch.setattr(chains, "_JUDGED", 1000)
    with pytest.raises(k.LimitError, match=message):
        factored_reify(model)


def test_cycle_in_a_memo_is_solved_by_exact_reify_or_in_a_bucket():
    outside, bucketed = memo(retries), k.bucket(retries)
    assert exact_reify(lambda: outside()).prob(True) == approx(0.1)
    assert factored_reify(memo(lambda: bucketed())).prob(True) == approx(0.1)
