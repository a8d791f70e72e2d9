"""Plain loops get exact answers, and merging never changes a table."""

import functools
import io
import itertools
import math
import sys
import threading
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

import kakuritu as k
from kakuritu import LimitError, exact_reify, flip, uniform
from kakuritu.inference.exact import builder, checks, scheduler, states
from kakuritu.inference.exact.solve import elimination, visits
from kakuritu.state.code import liveness, memory, stack

N = 60


def heads_in(n, p=0.25):
    return {h: math.comb(n, h) * p**h * (1 - p) ** (n - h) for h in range(n + 1)}


def coin():
    return flip(0.25)


def by_while():
    heads, left = 0, N
    while left:
        heads, left = heads + coin(), left - 1
    return heads


def by_tail_call(heads=0, left=N):
    return by_tail_call(heads + coin(), left - 1) if left else heads


class Counter:
    heads = 0

    def toss(self):
        face = coin()
        self.heads += face

    def run(self):
        for _ in range(N):
            self.toss()
        return self.heads


def in_containers():
    state = {"list": [0], "set": {0}, "array": np.zeros(1, int)}
    for _ in range(N):
        if coin():
            state["list"][0] += 1
            state["array"] += 1
            state["set"] = {state["set"].pop() + 1}
    return max(state["list"][0], int(state["array"][0]), *state["set"])


def by_generator():
    def tosses():
        while True:
            yield coin()

    heads = 0
    for face, _ in zip(tosses(), range(N), strict=False):
        heads += face
    return heads


def by_data_that_the_run_makes():
    heads = 0
    for p in [0.25] * N + [0] * 200:
        heads += flip(p)
    return heads


OUTSIDE = Counter()
CALLS = 0


def in_outside_state():
    global CALLS
    CALLS += 1
    OUTSIDE.heads = 0
    return OUTSIDE.run()


def with_memos_and_nested_inference():
    bias, heads = k.memo(lambda: k.dist({0.25: 1})), 0
    for _ in range(N):
        heads += k.dist(exact_reify(lambda: flip(k.once(float, "0.25")))) * (bias() > 0)
    return heads


BINOMIAL = {
    "while": by_while,
    "tail call": by_tail_call,
    "method": lambda: Counter().run(),
    "containers": in_containers,
    "generator": by_generator,
    "own data": by_data_that_the_run_makes,
    "outside": in_outside_state,
    "nested": with_memos_and_nested_inference,
    "sum": lambda: sum(coin() for _ in range(N)),
    "sorted": lambda: sum(sorted(coin() for _ in range(N))),
    "bucket": k.bucket(by_while),
    "fold": lambda: k.fold(lambda *_: by_while(), int, "a"),
    "inner": lambda: k.dist(exact_reify(by_while)),
}


@pytest.mark.parametrize("model", BINOMIAL.values(), ids=BINOMIAL.keys())
def test_loop_in_any_guise_is_solved(model):
    assert dict(exact_reify(model)) == approx(heads_in(N), rel=1e-9, abs=0)


def test_filter_merges_inside_its_step():
    [table] = k.exact_filter(lambda *_: by_while(), int, "a")
    assert dict(table) == approx(heads_in(N), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("consume", "p"), [(max, 1 - 0.75**N), (min, 0.25**N), (any, 1 - 0.75**N), (all, 0.25**N)]
)
def test_consumer_of_a_generator_is_solved(consume, p):
    table = exact_reify(lambda: consume(coin() for _ in range(N)))
    assert table[True] == approx(p, rel=1e-9, abs=0)


def test_sum_of_floats_has_the_very_same_outcomes():
    def model():
        return sum(k.choice([0.1, 0.2, 1e-17]) for _ in range(7))

    assert dict(exact_reify(model, merge=True)) == approx(dict(exact_reify(model, merge=False)))


def ruin(start, goal, p):
    purse = start
    while 0 < purse < goal:
        purse += 1 if flip(p) else -1
    return purse == goal


def test_cycle_keeps_fractions_exact():
    table = exact_reify(lambda: ruin(3, 9, Fraction(1, 3)))
    assert dict(table) == {True: Fraction(7, 511), False: Fraction(504, 511)}


def test_cycle_keeps_weights_that_would_underflow():
    table = exact_reify(lambda: k.condition(ruin(1, 800, 0.1)))
    assert table.log_evidence == approx(math.log(8) - 800 * math.log(9))


def test_cycle_that_is_seldom_left_loses_no_digits():
    def wait():
        while not (first := flip(1e-14)) and not flip(3e-14):
            pass
        return first

    assert exact_reify(wait)[True] == approx(0.25, rel=1e-12)


def test_cycle_with_evidence_and_failure():
    def model():
        while flip(Fraction(1, 2)):
            k.observe({"x": Fraction(1, 3)}, "x")
            k.dist({0: Fraction(1, 2), 1: Fraction(1, 4)}) and k.fail()

    assert exact_reify(model).evidence == Fraction(1, 2) / (1 - Fraction(1, 12))


@pytest.mark.parametrize("dense", [True, False])
def test_walk_on_a_grid_leaves_by_each_side_as_its_linear_system_says(dense, monkeypatch):
    def model():
        x, y = 3, 7
        while 0 <= x < 16 and 0 <= y < 16:
            dx, dy = k.choice([(0, 1), (0, -1), (1, 0), (-1, 0)])
            x, y = x + dx, y + dy
        return x < 0

    line = (np.eye(16, k=1) + np.eye(16, k=-1)) / 4
    moves = np.kron(line, np.eye(16)) + np.kron(np.eye(16), line)
    expected = np.linalg.solve(np.eye(256) - moves, np.repeat([0.25] + [0] * 15, 16))[3 * 16 + 7]
    solved = []
    monkeypatch.setattr(visits, "_LARGE", math.inf)
    monkeypatch.setattr(
        elimination,
        "_solve_dense",
        lambda *args, f=elimination._solve_dense: solved.append(dense and f(*args)) or solved[-1],
    )
    assert exact_reify(model).prob(True) == approx(expected, rel=1e-11)
    assert solved == [dense]


@pytest.mark.parametrize(
    ("inside", "message"), [(flip, "never left"), (lambda: k.factor(1) or flip(), "gains weight")]
)
def test_cycle_with_no_solution_is_refused(inside, message):
    def model():
        while inside() or inside is flip:
            pass

    with pytest.raises(LimitError, match=rf"test_merging.py, line \d+ .*{message}"):
        exact_reify(model)


def test_loop_that_is_never_left_is_unexplored_when_there_is_a_time_limit():
    def model():
        if flip(0.25):
            while True:
                flip()

    table = exact_reify(model, seconds=30, merge=True)
    assert (table.evidence, table.unexplored) == (0.75, 0.25)


def coupons(kinds=4):
    owned, bought = set(), 0
    while len(owned) < kinds:
        owned.add(uniform(kinds))
        bought += 1
    return bought


def test_loop_that_counts_comes_out_to_its_tolerance_with_true_bounds():
    table = exact_reify(coupons, tolerance=1e-12)
    assert 0 < table.unexplored <= 1e-12
    assert table.evidence + table.unexplored == approx(1, abs=1e-13)
    assert table.expectation() == approx(25 / 3, rel=1e-9)
    low, high = table.bounds(4)
    assert low - 1e-15 <= 24 / 256 <= high + 1e-15


def test_search_of_the_graph_stops_at_a_number_of_paths():
    table = exact_reify(coupons, paths=20, merge=True)
    assert 0 < table.unexplored < 0.9
    assert table.evidence + table.unexplored == approx(1)


def test_long_for_loop_is_no_endless_one():
    def model():
        on = False
        for _ in range(6000):
            on ^= flip(1e-4)
        return on

    assert exact_reify(model)[True] == approx((1 - (1 - 2e-4) ** 6000) / 2)
    with pytest.raises(LimitError, match="more than 5,001 choices"):
        exact_reify(model, max_depth=5001)


def keeps_the_list():
    rolls = []
    while flip(0.9):
        rolls.append(uniform(6))
    return tuple(rolls)


def counts():
    tries = 0
    while not flip():
        tries += 1
    return tries


def recurs():
    return 1 + 2 * recurs() if flip() else 0


def reduces():
    return functools.reduce(lambda n, _: n ^ flip(), itertools.count(), 0)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (keeps_the_list, r"`rolls`, at .*line \d+, differs in every run: keep a total"),
        (counts, r"(?s)tolerance=.*`tries`, at .*line \d+, keeps taking new values"),
        (recurs, r"(?s)Python's recursion limit.*`recurs` keeps giving new results"),
        (reduces, r"The state of `reduce` cannot be read"),
    ],
)
def test_refusal_says_why_runs_did_not_merge(model, message):
    with pytest.raises(LimitError, match=message) as caught:
        exact_reify(model, max_depth=1500)
    assert type(caught.value) is LimitError


def test_long_search_in_a_terminal_says_why_once(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def model():
        rolls = [uniform(6)]
        for _ in range(5):
            rolls.append(uniform(6))
        return sum(tuple(rolls))

    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    monkeypatch.setattr(scheduler, "monotonic", functools.partial(next, itertools.count(0, 0.009)))
    monkeypatch.setattr(scheduler, "_WAIT", 0.2)
    monkeypatch.setattr(scheduler, "_LONG", 0.2)
    assert exact_reify(model)[0] == approx(6**-6)
    assert stream.getvalue().count("more than a minute. `rolls`") == 1


def test_graph_that_is_full_goes_on_as_an_enumeration_or_refuses(monkeypatch, capsys):
    monkeypatch.setattr(builder, "MAX_BYTES", 20_000)
    table = exact_reify(lambda: abs(sum(coin() for _ in range(12))))
    assert dict(table) == approx(heads_in(12))
    assert "Going on as a plain enumeration" in capsys.readouterr().err
    with pytest.raises(LimitError, match="so the model is refused"):
        exact_reify(lambda: abs(by_while()))


def test_python_whose_frames_cannot_be_read_enumerates_and_says_so(monkeypatch):
    monkeypatch.setattr(memory, "_passes_test", lambda _: False)
    monkeypatch.setattr(memory, "_tested_layout", memory._tested_layout.__wrapped__)
    table = exact_reify(lambda: sum(coin() for _ in range(12)), merge=True)
    assert dict(table) == approx(heads_in(12))
    assert exact_reify(counts, tolerance=1e-9, merge=True)[1] == 0.25
    with pytest.raises(LimitError, match=r"Merging of states is off, because .* self-test"):
        exact_reify(lambda: ruin(1, 4, 0.5))


def test_users_profiler_is_not_displaced():
    events = []
    sys.setprofile(profile := lambda *_: events.append(None))
    try:
        table = exact_reify(lambda: sum(coin() for _ in range(6)), merge=True)
    finally:
        after = sys.getprofile()
        sys.setprofile(None)
    assert (dict(table), after) == (approx(heads_in(6)), profile)
    exact_reify(lambda: sum(coin() for _ in range(6)), merge=True)
    assert sys.getprofile() is None


def on_the_stack(left=8):
    return coin() + on_the_stack(left - 1) if left else 0


def in_an_alias():
    first = []
    second = first if coin() else []
    for _ in range(6):
        coin()
    first.append(1)
    return len(tuple(second)) * len(tuple(first))


def in_a_global():
    OUTSIDE.heads = 0
    for _ in range(8):
        OUTSIDE.toss()
    return OUTSIDE.heads


def ignore_the_stack(monkeypatch):
    def wait_at(*args):
        wait = liveness.wait_at(*args)
        return wait._replace(stack=range(wait.stack.stop, wait.stack.stop))

    monkeypatch.setattr(stack, "wait_at", wait_at)


def ignore_aliases(monkeypatch):
    def read(*args, read=stack.StackReader.read):
        return [x.copy() if type(x) is list else x for x in read(*args)]

    monkeypatch.setattr(stack.StackReader, "read", read)


def ignore_globals(monkeypatch):
    monkeypatch.setattr(states.States, "_beyond_frames", lambda *_: [])
    monkeypatch.setattr(states.States, "_snapshot", lambda *_: [])


@pytest.mark.parametrize("is_faulty", [False, True])
@pytest.mark.parametrize(
    ("plant", "model", "expected"),
    [
        (ignore_the_stack, on_the_stack, heads_in(8)),
        (ignore_aliases, in_an_alias, heads_in(1)),
        (ignore_globals, in_a_global, heads_in(8)),
    ],
)
def test_fault_in_reading_a_state_is_caught(plant, model, expected, is_faulty, monkeypatch):
    caught, mismatch = [], checks.Checks.mismatch
    monkeypatch.setattr(checks.Checks, "mismatch", lambda self: caught.append(1) or mismatch(self))
    if is_faulty:
        plant(monkeypatch)
    assert dict(exact_reify(model, merge=True)) == approx(expected)
    assert bool(caught) == is_faulty


def test_model_that_never_merges_soon_stops_reading(monkeypatch):
    reads, key = [], states.States.key
    monkeypatch.setattr(states.States, "key", lambda *args: reads.append(1) or key(*args))

    def model():
        number = 0
        for _ in range(14):
            number = 2 * number + flip()
        return number % 2

    assert exact_reify(model)[0] == 0.5
    assert 0 < len(reads) < 2**14 / 30


def test_line_that_never_merges_leaves_the_others_merging():
    def model():
        heads, number = by_while() % 2, 0
        for _ in range(10):
            number = 2 * number + flip()
        return heads, number % 2

    assert exact_reify(model)[1, 0] == approx((1 - 0.5**N) / 4)


@pytest.mark.parametrize("merge", [None, True])
def test_workers_are_never_why_a_model_fails_to_finish(merge):
    def finite():
        return flip() or sum(flip() for _ in range(40)) % 2 == 0

    def endless():
        while (face := uniform(6)) == 5:
            pass
        return face

    assert exact_reify(finite, workers=2, merge=merge)[True] == approx(0.75)
    assert exact_reify(endless, workers=2, merge=merge)[0] == approx(0.2)


def test_bucket_over_a_tail_recursion_that_comes_back_is_solved():
    @k.bucket
    def walk(n):
        return n if n in (0, 4) else walk(n + 1 if flip() else n - 1)

    assert exact_reify(lambda: walk(1))[4] == approx(0.25)


def test_merge_must_be_a_truth_value():
    with pytest.raises(TypeError, match="merge"):
        exact_reify(flip, merge="yes")


def marks_rarely(mark, is_marked):
    """Only a few states change anything, and the next run puts it back."""

    def model():
        mark(False)
        heads = 0
        for step in range(24):
            heads += flip()
            if step == 14 and heads == 7:
                mark(True)
        return bool(is_marked())

    assert exact_reify(model).prob(True) == approx(math.comb(15, 7) / 2**15)


@pytest.mark.parametrize("size", [3, 30_000])
@pytest.mark.parametrize("make", [list, np.array])
def test_outside_data_that_change_under_another_name_are_state(size, make):
    board = [make([0] * size) for _ in range(2)]

    def mark(value):
        for row in board:
            row[-1] = value

    marks_rarely(mark, lambda: board[1][-1])


def test_class_attribute_that_is_set_by_reflection_is_state():
    class Rules:
        bonus = False

    marks_rarely(lambda value: setattr(Rules, "bonus", value), lambda: Rules.bonus)


@pytest.mark.parametrize("make", [threading.Lock, threading.RLock])
def test_whether_a_lock_is_held_is_state(make):
    def model():
        lock, heads = make(), 0
        for step in range(24):
            heads += flip()
            if step == 14 and heads == 7:
                lock.acquire()
        return "unlocked" not in repr(lock)

    assert exact_reify(model).prob(True) == approx(math.comb(15, 7) / 2**15)


def test_refusal_points_at_a_list_that_has_no_name():
    with pytest.raises(LimitError, match="list that is being built"):
        exact_reify(lambda: str([uniform(6) for _ in range(40)]), max_depth=30)


def test_refusal_names_a_list_whose_view_keeps_growing():
    def model():
        rolls = []
        while rolls[-2:] != [5, 5]:
            rolls.append(uniform(6))
        return len(rolls)

    with pytest.raises(LimitError, match="`rolls`"):
        exact_reify(model)


@pytest.mark.parametrize("is_outside", [False, True])
@pytest.mark.parametrize("procedure", [exact_reify, k.factored_reify])
def test_order_in_which_memos_were_drawn_is_no_part_of_a_state(procedure, is_outside):
    def contents(box):
        return flip() if box else 0

    outside = k.memo(contents)

    def model():
        in_box, found = outside if is_outside else k.memo(contents), 0
        for _ in range(12):
            found += in_box(uniform(4))
        return found

    assert procedure(model).expectation() == approx(12 * 3 / 8)
