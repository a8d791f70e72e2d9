"""Bodies and top levels that read many memos one after another, under `factored_reify`."""

import dataclasses
import enum
import math
from fractions import Fraction

import pytest
from pytest import approx
from scipy import stats

import kakuritu as k
from bench.models import reads
from kakuritu import condition, exact_reify, factored_reify, flip, memo, observe
from kakuritu.inference.factored import chains, paths

cause = memo(lambda n: flip(0.1))
Health = enum.Enum("Health", "GOOD BAD")
Part = dataclasses.make_dataclass("Part", ["is_bad"])


@pytest.mark.parametrize("see", [observe, condition])
def test_loop_over_data_equals_the_forward_algorithm_in_linear_time(see):
    (model, known), runs = reads.hidden_chain(400, see), []
    assert dict(factored_reify(lambda: runs.append(1) or model()).normalize()) == approx(known)
    assert len(runs) < 100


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
    model, known = reads.findings(4, 40)
    assert dict(factored_reify(model).normalize()) == approx(known)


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


retried = memo(retries)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: [cause(n) for n in range(60)], "list that is being built"),
        (lambda: sum(cause(n) * 2**n for n in range(60)), "too many paths"),
        (
            lambda: (retried(), [cause(n) for n in range(60)]),
            r"retries\(\), which has a loop .* bucket",
        ),
    ],
)
def test_what_is_too_large_is_refused_with_the_cause(model, message, monkeypatch):
    monkeypatch.setattr(paths, "_JUDGED", 20_000)
    monkeypatch.setattr(chains, "_JUDGED", 1000)
    with pytest.raises(k.LimitError, match=message):
        factored_reify(model)


def test_cycle_in_a_memo_is_solved_by_exact_reify_or_in_a_bucket():
    outside, bucketed = memo(retries), k.bucket(retries)
    assert exact_reify(lambda: outside()).prob(True) == approx(0.1)
    assert factored_reify(outside).prob(True) == approx(0.1)
    assert factored_reify(memo(lambda: bucketed())).prob(True) == approx(0.1)
