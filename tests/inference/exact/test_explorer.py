"""The graph that the explorer makes, and the limits that hold while it does."""

import collections
import functools
import itertools
import signal
import subprocess
import sys
import tracemalloc
from fractions import Fraction as F

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import kakuritu as k
from bench.models import markov
from kakuritu import LimitError, choice, dist, exact_reify, flip, uniform
from kakuritu.control.frames import trim
from kakuritu.inference.exact import builder, enumeration, orders
from kakuritu.inference.exact.graph import FAILURE, START
from kakuritu.model import clock
from kakuritu.state.values import readings


def graph_of(model, monkeypatch):
    found, table_of = [], enumeration.table_of
    monkeypatch.setattr(enumeration, "table_of", lambda *x: found.append(x[0]) or table_of(*x))
    exact_reify(model, merge=True)
    return found[0].graph


def test_graph_has_an_edge_for_each_option_even_where_states_cannot_be_read(monkeypatch):
    def model():
        return functools.reduce(lambda n, _: n + flip(0.4), range(8), 0) > -1

    graph = graph_of(model, monkeypatch)
    assert collections.Counter(graph.weights) == {1: 1, 0.4: 255, 0.6: 255}
    assert not any(graph.open)


def test_edge_carries_the_evidence_on_it_and_failure_is_a_state(monkeypatch):
    def model():
        if flip(F(1, 4)):
            k.observe({"x": F(1, 3)}, "x")
            return "seen"
        return k.fail()

    graph = graph_of(model, monkeypatch)
    edges = dict(zip(graph.targets, graph.weights, strict=True))
    state = graph.targets[graph.sources.index(START)]
    assert edges == {state: 1, graph.outcomes["seen"]: F(1, 12), FAILURE: F(3, 4)}
    assert graph.lost == {state: F(1, 6)}


CHAINS = {
    "retransmission": markov.retransmission(30),
    "crowds": markov.crowds(4, 3),
    "walk": markov.walk(25),
    "tandem": markov.tandem(25),
    "herman": markov.herman(7),
}


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS.keys())
@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-14}])
def test_chain_equals_its_linear_system(chain, options):
    assert exact_reify(chain.model, **options)[True] == approx(markov.by_hand(chain)[0], rel=1e-9)


def test_small_cycle_does_not_import_scipy():
    script = (
        "import sys, kakuritu as k\n"
        "def model():\n    while k.flip(): pass\n"
        "print(k.exact_reify(model).evidence, 'scipy' in sys.modules)"
    )
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert child.stdout.split() == ["1.0", "False"]


# Endless models, and long ones


def numbers(count):
    yield from range(count)


def numbers_by_while(count):
    while count:
        count -= 1
        yield count


@pytest.mark.parametrize(
    "make",
    [
        lambda n: collections.deque(range(n)),
        numbers,
        numbers_by_while,
        lambda n: (x for x in range(n)),
    ],
)
def test_finite_loop_over_any_iterable_may_pass_the_default_depth(make):
    def model():
        on = False
        for _ in make(5500):
            on ^= flip(1e-4)
        return on

    assert exact_reify(model)[True] == approx((1 - (1 - 2e-4) ** 5500) / 2)


def test_loop_over_an_endless_generator_is_refused():
    def rolls():
        while True:
            yield uniform(6)

    def model():
        total = 0
        for roll in rolls():
            total += roll
            if roll == 0:
                return total

    with pytest.raises(LimitError, match="`total`"):
        exact_reify(model)


def test_long_cycle_is_not_taken_for_an_endless_loop():
    def model():
        place = 0
        while not flip(0.001):
            place = (place + 1) % 3001
        return place == 0

    assert exact_reify(model)[True] == approx(0.001 / (1 - 0.999**3001))


ROWS = np.array([[0.5, 0.3, 0.2], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])


def to_the_last_row():
    state = 0
    while state != 2:
        state = choice(range(3), ROWS[state])
    return state


def test_cycle_of_choices_with_one_option_is_named_or_left_unexplored():
    with pytest.raises(LimitError, match="never left"):
        exact_reify(to_the_last_row)
    table = exact_reify(to_the_last_row, seconds=60)
    assert (table[2], table.unexplored) == approx((0.4, 0.6))


# Time


INSIDE = {
    "bucket": lambda f: k.bucket(f),
    "fold": lambda f: lambda: k.fold(lambda *_: f(), int, "a"),
    "exact_reify": lambda f: lambda: dist(exact_reify(f)),
    "infer": lambda f: lambda: dist(k.infer(f)()),
    "factored_reify": lambda f: lambda: dist(k.factored_reify(f)),
    "a sampler": lambda f: lambda: dist(k.rejection_reify(f, 10**6, seed=0)),
    "two levels": lambda f: lambda: dist(exact_reify(k.bucket(f))),
}


@pytest.mark.parametrize("wrap", INSIDE.values(), ids=INSIDE.keys())
def test_seconds_hold_inside(wrap, monkeypatch):
    ticks = itertools.count()
    for module in orders, clock:
        monkeypatch.setattr(module, "monotonic", lambda: next(ticks) / 1000)
    inner = wrap(many_paths)
    table = exact_reify(lambda: inner() if flip(0.25) else "quick", seconds=1)
    assert (dict(table), table.unexplored) == ({"quick": 0.75}, 0.25)
    assert next(ticks) < 1100


def many_paths():
    number = 0
    for _ in range(40):
        number = 2 * number + flip()
    return number % 2


def test_sampler_that_runs_out_of_time_in_a_bucket_warns(monkeypatch):
    monkeypatch.setattr(clock, "_GRACE", 0.01)
    with pytest.warns(RuntimeWarning) as caught:
        k.sample_reify(k.bucket(many_paths), seconds=0.05, seed=0)
    assert any("The time ran out" in str(each.message) for each in caught)


# Memory


@pytest.mark.parametrize("size", [100, 20_000])
def test_limit_on_memory_counts_the_bytes_of_arrays(size, monkeypatch):
    def model():
        counts = np.zeros(size)
        for step in range(40):
            counts[step] = flip()
        return counts[0]

    monkeypatch.setattr(builder, "MAX_BYTES", 2**23)
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match="has reached its limit"):
            exact_reify(model, merge=True)
        assert tracemalloc.get_traced_memory()[1] < 2 * 2**23
    finally:
        tracemalloc.stop()


# Weights


def loan(default, state):
    rows = {
        "issued": {"good": 0.5, "repaid": 0.5},
        "good": {"good": 0.666, "late": 0.333, "default": default},
        "late": {"good": 0.5, "late": 0.499, "repaid": 0.001},
    }
    while state in rows:
        state = dist(rows[state])
    return state


@pytest.mark.parametrize(
    ("start", "words"),
    [("issued", "A probability .* give 0.(375|625)"), ("good", "evidence .* 1.6,")],
)
def test_cycle_that_magnifies_rounded_weights_warns(start, words):
    with pytest.warns(RuntimeWarning, match=rf"line \d+ sum to 1.001, .*{words}"):
        exact_reify(lambda: loan(0.002, start))
    assert exact_reify(lambda: loan(0.001, "good")).prob("default") == approx(1 / (1 + 333 / 501))


THIRDS = {0: 0.3333, 1: 0.3333, 2: 0.3333}


@pytest.mark.parametrize(
    "step", [functools.partial(dist, k.Table(THIRDS)), k.bucket(lambda: dist(THIRDS))]
)
def test_rounded_weights_warn_from_a_table_or_a_bucket(step):
    def model():
        if is_early := flip():
            return is_early
        while not flip(1e-4):
            step()

    with pytest.warns(RuntimeWarning, match=r"A probability comes out as 0\.(667|333)"):
        exact_reify(model)


def test_evidence_in_a_bucket_is_no_rounding():
    survives = k.bucket(lambda: k.condition(flip(0.99)))

    def model():
        while not flip(0.01):
            survives()

    assert exact_reify(model).evidence == approx(0.01 / (1 - 0.99**2))


def test_rounded_weights_that_move_a_mean_warn():
    def model():
        rounds = 0
        while not flip(0.01):
            dist(THIRDS)
            rounds += 1
        return rounds

    with pytest.warns(RuntimeWarning, match=r"The mean of a count comes out as 98, .* give 99"):
        k.expectation(model)


def test_rounded_weights_that_change_little_are_quiet():
    def model():
        while (face := dist({1: 0.333, 2: 0.333, 3: 0.333})) == 3:
            pass
        return face

    assert exact_reify(model).prob(1) == approx(0.5)


@pytest.mark.parametrize("merge", [False, True])
def test_tail_of_a_distribution_is_no_gain(merge):
    law = stats.dlaplace(0.2)
    table = exact_reify(lambda: k.sample(law), tolerance=1e-9, merge=merge)
    assert table.evidence + table.unexplored == approx(1)


# Signals


@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="It needs a spare signal.")
@pytest.mark.parametrize("place", ["in the run", "as a failed run unwinds"])
@pytest.mark.parametrize(
    "procedure",
    [
        lambda model: exact_reify(model, merge=True),
        lambda model: exact_reify(k.bucket(model)),
        lambda model: exact_reify(k.memo(model)),
        lambda model: k.factored_reify(k.memo(model)),
    ],
)
def test_what_a_signal_handler_raises_arrives_whenever_it_comes(procedure, place):
    def stop(*_):
        raise TimeoutError

    def model():
        heads = 0
        for _ in range(4):
            heads += flip()
            tick(place == "in the run")
        try:
            k.condition(heads % 2)
        finally:
            tick(place != "in the run")

    before = signal.signal(signal.SIGUSR1, stop)
    try:
        for moment in range(8):
            countdown = itertools.count(-moment)
            tick = functools.partial(send_at_zero, countdown.__next__)
            with pytest.raises(TimeoutError):
                procedure(model)
    finally:
        signal.signal(signal.SIGUSR1, before)


@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="It needs a spare signal.")
@pytest.mark.parametrize("error", [RuntimeError, ValueError])
def test_signal_arrives_from_a_look_at_the_outside(error, monkeypatch):
    def stop(*_):
        raise error

    def addresses(items, plain=readings._addresses):
        send_at_zero(countdown.__next__, True)
        return plain(items)

    rates, countdown = [0.5] * 40, itertools.count(-3)
    monkeypatch.setattr(readings, "_addresses", addresses)
    before = signal.signal(signal.SIGUSR1, stop)
    try:
        with pytest.raises(error):
            exact_reify(lambda: sum(flip(p) for p in rates), merge=True)
    finally:
        signal.signal(signal.SIGUSR1, before)


def send_at_zero(count, is_counted):
    if is_counted and count() == 0:
        signal.raise_signal(signal.SIGUSR1)


def test_traceback_entry_with_no_line_is_trimmed_like_any_other():
    def raises():
        raise KeyboardInterrupt

    raises.__code__ = raises.__code__.replace(co_linetable=b"")
    with pytest.raises(KeyboardInterrupt) as caught:
        raises()
    trim(caught.value)
    assert caught.value.__traceback__.tb_next.tb_lineno == raises.__code__.co_firstlineno
