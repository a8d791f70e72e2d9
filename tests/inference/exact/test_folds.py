import dataclasses
import gc
import itertools
import math
import sys
from fractions import Fraction as F

import numpy as np
import pytest
from pytest import approx

import kakuritu as k
from kakuritu import exact_filter, exact_reify, flip, fold, particle_filter
from kakuritu.distributions import Normal
from kakuritu.inference.exact.chain import Chain

FILTERS = [exact_filter, lambda *args: particle_filter(*args, seed=0)]


def plain_fold(step, start, inputs):
    state = start()
    for x in inputs:
        state = step(state, x)
    return state


def ring(size):
    def step(state, x):
        state = (state + k.choice([0, 1, 2], [2, 1, 1])) % size
        k.observe({True: 0.25 + state % 3 / 4, False: 0.75 - state % 3 / 4}, x)
        return state

    return step


def test_fold_means_the_plain_loop_exactly():
    def step(items, x):
        items.append(flip(F(1, x)))
        k.condition(items[-2:] != [True, True])
        return items[-2:]

    tables = [exact_reify(lambda f=f: f(step, list, iter([2, 3] * 4))) for f in (fold, plain_fold)]
    assert tables[0] == tables[1]


@pytest.mark.parametrize("size", [5, 300], ids=["dense", "sparse"])
def test_matrix_steps_equal_row_steps(size, monkeypatch):
    def model():
        return fold(ring(size), lambda: k.uniform(size), [True, True, False] * 40)

    fast = exact_reify(model)
    monkeypatch.setattr(Chain, "advance_by_matrices", lambda *_: 0)
    assert dict(fast) == approx(dict(exact_reify(model)), rel=1e-12, abs=0)


def test_row_is_computed_once_and_only_for_states_that_are_reached():
    calls = []

    def step(state, x):
        calls.append((state, x))
        assert state == x
        return 1 - x

    assert dict(exact_reify(lambda: fold(step, lambda: 0, [0, 1] * 500))) == {0: 1}
    assert calls == [(0, 0), (1, 1)]


def test_state_that_falls_far_behind_can_still_win():
    def step(fair, seen):
        k.observe({"heads": 0.5, "tails": 0.5} if fair else {"heads": 1.0}, seen)
        return fair

    table = exact_reify(lambda: fold(step, flip, ["heads"] * 3000 + ["tails"]))
    assert (list(table), table.log_evidence) == ([True], approx(3002 * math.log(0.5)))


def test_step_may_read_a_memo_of_the_model():
    bias = k.memo(lambda: k.choice([0.1, 0.9]))
    table = exact_reify(lambda: fold(lambda n, _: n + flip(bias()), int, "x" * 50))
    assert table[50] == approx((0.1**50 + 0.9**50) / 2)


def test_fold_with_a_continuous_step_is_the_plain_loop():
    def step(total, x):
        return total + (k.sample(Normal(1, 0.1)) if x else flip())

    table = k.sample_reify(lambda: fold(step, int, [0, 0, 1, 0]), 2000, seed=0)
    assert table.expectation() == approx(2.5, abs=0.05)


def test_exact_filter_yields_each_fold():
    inputs = [True, False, True] * 4
    for n, table in enumerate(exact_filter(ring(4), int, inputs), 1):
        expected = exact_reify(lambda n=n: fold(ring(4), int, inputs[:n]))
        assert dict(table) == approx(dict(expected), rel=1e-12)


@pytest.mark.parametrize("run_filter", FILTERS)
def test_filter_is_lazy(run_filter):
    inputs = itertools.count()
    tables = run_filter(lambda n, x: n + x, int, inputs)
    assert ([next(tables).mode() for _ in range(3)], next(inputs)) == ([0, 1, 3], 3)


def test_exact_filter_runs_in_constant_memory():
    tables = exact_filter(lambda _, time: (time, flip()), tuple, itertools.count())
    sizes = []
    for _ in range(2):
        next(itertools.islice(tables, 4096, None))
        gc.collect()
        sizes.append(sys.getallocatedblocks())
    assert sizes[1] < sizes[0] + 1000


@pytest.mark.parametrize("run_filter", FILTERS)
def test_impossible_input_is_named_and_earlier_tables_stay_valid(run_filter):
    def step(n, seen):
        n += flip()
        k.condition(n >= seen)
        return n

    tables = []
    with pytest.raises(k.ZeroEvidenceError, match=r"step 3 \(inputs\[2\] = 9\)"):
        tables.extend(run_filter(step, int, [1, 0, 9, 0]))
    assert [dict(table) for table in tables] == [{1: 0.5}, {2: 0.25, 1: 0.25}]


@pytest.mark.parametrize("run_filter", FILTERS)
@pytest.mark.parametrize("wrap", [k.memo, lambda f: k.dp_memo(1, f)])
def test_top_level_filter_refuses_an_outside_draw(run_filter, wrap):
    bias = wrap(lambda: k.choice([0.1, 0.9]))
    with pytest.raises(k.KakurituError, match="into the state"):
        list(run_filter(lambda n, _: n + flip(bias()), int, range(3)))


@pytest.mark.parametrize("run_filter", FILTERS)
def test_filter_inside_a_model_carries_the_models_memo(run_filter):
    bias = k.memo(lambda: k.choice([0, 1]))
    table = exact_reify(
        lambda: list(run_filter(lambda n, _: n + flip(bias()), int, "abc"))[-1].mode()
    )
    assert dict(table) == {0: 0.5, 3: 0.5}


def test_particle_filter_tracks_the_kalman_filter():
    def step(x, seen):
        x = k.sample(Normal(0.9 * x, 0.5))
        k.observe(Normal(x, 0.7), seen)
        return x

    data = np.random.default_rng(0).normal(1, 1, 8).tolist()
    tables = particle_filter(step, lambda: k.sample(Normal()), data, 4000, seed=0)
    mean, variance, log_evidence = 0, 1, 0
    for seen, table in zip(data, tables, strict=True):
        mean, variance = 0.9 * mean, 0.81 * variance + 0.25
        spread = variance + 0.49
        log_evidence -= ((seen - mean) ** 2 / spread + math.log(math.tau * spread)) / 2
        mean, variance = mean + variance / spread * (seen - mean), variance * 0.49 / spread
        assert (table.expectation(), table.variance()) == approx((mean, variance), abs=0.05)
        assert table.log_evidence == approx(log_evidence, abs=0.15)


def test_data_that_a_dataclass_does_not_declare_are_part_of_the_state():
    @dataclasses.dataclass
    class Player:
        def __init__(self):
            self.score = 0

    def step(player, _):
        player.score += flip()
        return player

    assert dict(exact_reify(lambda: fold(step, Player, "ab").score)) == {2: 0.25, 1: 0.5, 0: 0.25}


def test_lazy_inputs_are_read_as_the_plain_loop_would_or_refused():
    def rows():
        buffer = [0]
        for buffer[0] in 1, 2:
            yield buffer

    assert list(exact_reify(lambda: fold(lambda n, row: n + row[0], int, rows()))) == [3]
    with pytest.raises(TypeError, match="iterator"):
        exact_reify(lambda: fold(lambda n, group: n, int, itertools.groupby("aab")))


def test_particles_that_have_collapsed_say_so_ever_after():
    def step(mean, seen):
        k.observe(Normal(mean, 1), seen)
        return mean

    with pytest.warns(RuntimeWarning, match="few successful paths"):
        *_, last = particle_filter(step, lambda: k.sample(Normal(0, 1000)), [5.0] * 9, seed=0)
    assert "few" in repr(last)
