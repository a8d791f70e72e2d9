"""Each call is solved once, so recursions get exact answers."""

import contextlib
import io
import logging
import math
import subprocess
import sys
import traceback
import warnings
from fractions import Fraction as F

import pytest
from pytest import approx

import kakuritu as k
from kakuritu import LimitError, choice, condition, exact_reify, flip, uniform
from kakuritu.inference.exact import enumeration, states
from kakuritu.inference.exact.graph import START, Graph
from kakuritu.inference.exact.solve import recursion
from kakuritu.inference.exact.solve.calls import solve


@pytest.fixture
def graphs(monkeypatch):
    """The graphs that tables have been made from."""
    found, plain = [], enumeration.table_of
    monkeypatch.setattr(enumeration, "table_of", lambda *x: found.append(x[0].graph) or plain(*x))
    return found


def longest_run(n, p=0.5):
    """Give the heads at the end of n tosses, and the longest run of them."""
    if not n:
        return 0, 0
    last, most = longest_run(n - 1, p)
    return (last + 1, max(most, last + 1)) if flip(p) else (0, most)


def test_finite_recursion_keeps_fractions():
    fewer = [1, 2, 4]  # How many sequences have no three heads in a row.
    while len(fewer) <= 24:
        fewer.append(sum(fewer[-3:]))
    assert exact_reify(lambda: longest_run(24, F(1, 2))[1] < 3)[True] == F(fewer[24], 2**24)


def dies_out(p):
    return flip(p) or (dies_out(p) and dies_out(p))


@pytest.mark.parametrize("p", [1e-9, 0.1, F(1, 3), 0.499, 0.499999, 0.5, 0.500001, 0.9])
def test_branching_process_dies_out_with_the_least_root(p):
    table = exact_reify(lambda: dies_out(p), endless=False)
    assert table[True] == approx(min(p / (1 - p), 1), rel=1e-13)
    assert table.get(False, 0) == approx(max(1 - 2 * p, 0) / (1 - p), rel=1e-9, abs=0)


def test_recursion_on_the_edge_by_rounded_weights_always_ends():
    def ends():
        return flip(2 / 3) or all(ends() for _ in range(3))

    assert dict(exact_reify(ends)) == approx({True: 1}, abs=1e-12)


def test_runs_that_never_end_are_an_error_that_gives_their_weight():
    with pytest.raises(
        LimitError, match=r"0\.666667 never end: the recursion .*line \d+ .*endless="
    ):
        exact_reify(lambda: dies_out(0.25))


@pytest.mark.parametrize("limit", [{"tolerance": 1e-9}, {"seconds": 60}, {"paths": 10**6}])
def test_runs_that_never_end_are_unexplored_in_a_search(limit):
    def stuck():
        while True:
            flip()

    table = exact_reify(lambda: dies_out(0.25) if flip() else stuck(), **limit)
    assert (table[True], table.unexplored) == approx((1 / 6, 5 / 6))


def test_endless_runs_count_for_each_time_that_their_call_is_made():
    def line():
        return dies_out(0.25)

    def model():
        condition(flip(0.75))
        return line() and line()

    assert dict(exact_reify(model, endless=None)) == approx({True: 0.75 / 9, None: 0.75 * 8 / 9})


def test_evidence_in_each_call_leaves_no_weight_to_endless_runs():
    def unseen():
        k.observe({False: 0.9, True: 0.1}, False)
        return flip(0.25) or (unseen() and unseen())

    root = (1 - math.sqrt(1 - 4 * 0.675 * 0.225)) / (2 * 0.675)
    assert dict(exact_reify(unseen)) == approx({True: root})


def test_rounded_weights_that_hide_endless_runs_give_a_warning():
    def line():
        return k.dist({True: 0.25, False: 0.749}) or (line() and line())

    with pytest.warns(RuntimeWarning, match="sum to 0.999"):
        exact_reify(line)


def test_recursion_that_gains_weight_is_refused():
    def line():
        return k.dist({True: 1.0, False: 0.5}) or (line() and line())

    with pytest.raises(LimitError, match="gains weight"):
        exact_reify(line)


@pytest.mark.parametrize("rare", [1e-3, 1e-13])
def test_recursion_that_is_seldom_left_loses_no_digits(rare):
    def is_odd():
        return not (flip(rare) or is_odd())

    assert exact_reify(is_odd)[False] == approx(1 / (2 - rare), rel=1e-13)


def test_loop_over_a_helper_that_seldom_fails_loses_no_digits(graphs):
    def trial():
        condition(sum(flip(1e-4) for _ in range(4)) < 4)
        return sum(flip(1e-4) for _ in range(4)) == 4

    def model():
        turn = 0
        while not trial():
            turn = (turn + 1) % 9

    assert exact_reify(model).evidence == approx(0.5, rel=1e-12)
    assert graphs[-1].callees


def size(p):
    return 1 + size(p) + size(p) if flip(p) else 1


@pytest.mark.parametrize(("p", "endless"), [(0.2, 0), (0.8, 0.75)])
def test_search_bounds_a_recursion_with_endless_results(p, endless):
    table = exact_reify(lambda: size(p), tolerance=1e-7)
    assert 0 < table.unexplored - endless < 1e-6 * table.evidence
    assert table.evidence + table.unexplored == approx(1, rel=1e-13)
    for n in range(20):
        known = math.comb(2 * n, n) / (n + 1) * p**n * (1 - p) ** (n + 1)
        low, high = table.bounds(2 * n + 1)
        assert low * (1 - 1e-12) <= known <= high


def test_recursion_with_endless_results_or_arguments_is_refused():
    def deeper(n):
        return flip(0.3) or (deeper(n + 1) and deeper(n + 1))

    def doubled():
        return 1 if flip() else 2 * doubled()

    with pytest.raises(LimitError, match=r"(?s)tolerance=.*`n`"):
        exact_reify(lambda: deeper(0))
    with pytest.raises(LimitError, match=r"(?s)tolerance=.*`doubled` keeps giving new results"):
        exact_reify(doubled)


class Player:
    def __init__(self, skill):
        self.skill = skill

    def wins(self, other):
        return flip(self.skill) or not other.wins(self)


def is_even():
    return flip() or is_odd()


def is_odd():
    return not is_even()


@pytest.mark.parametrize("wrap", [lambda f: f, k.bucket])
def test_methods_and_mutual_recursion_are_solved_inside_nested_inference(wrap):
    def model():
        duel = wrap(lambda: Player(0.25).wins(Player(0.5)))
        return k.dist(exact_reify(duel)), wrap(is_even)()

    assert exact_reify(model)[True, True] == approx(0.25 / (1 - 0.75 * 0.5) * 2 / 3)


def test_exceptions_merge_unless_the_model_reads_their_tracebacks():
    def attempt():
        if flip(0.25):
            raise KeyError
        return flip() or not attempt()

    def caught(describe):
        try:
            return attempt()
        except KeyError as error:
            return describe(error)

    def depth(error):
        return min(len(traceback.extract_tb(error.__traceback__)), 4)

    assert exact_reify(lambda: caught(type))[KeyError] == approx(0.25 / 0.625)
    table = exact_reify(lambda: caught(depth), merge=True, tolerance=1e-9)
    assert (table[2], table[3]) == approx((0.25, 0.25 * 0.375))


def test_options_are_not_pruned_for_one_caller():
    def face(n):
        return uniform(8) if not n else choice([face(n - 1), 0, 1, 2, 3, 4, 5, 6])

    def model():
        condition(flip(0.9) is False)
        condition(face(3) == 0)
        return face(3)

    assert exact_reify(model, merge=True).prob(7) == approx(8**-4)


def test_frames_that_only_wait_are_not_read_at_each_choice(monkeypatch):
    def state(n):
        return n and state(n - 1) ^ flip(0.1)

    def values_read(steps):
        counts, plain = [], states.States.key
        with monkeypatch.context() as patch:
            patch.setattr(
                states.States, "key", lambda *x, **y: counts.append(len(x[2])) or plain(*x, **y)
            )
            assert exact_reify(lambda: state(steps))[0] == approx((1 + 0.8**steps) / 2)
        return sum(counts)

    assert values_read(200) < 6 * values_read(50)


def test_helper_whose_calls_repeat_each_others_work_is_given_up(graphs):
    def ruin(purse):
        while 0 < purse < 100:
            purse += 1 if flip() else -1
        return purse > 0

    def model():
        wins = sum(ruin(50) for _ in range(3))
        return ruin(uniform(101)) and wins == 3

    assert exact_reify(model).prob(True) == approx(1 / 16)
    assert len(graphs[-1]) < 2000


def test_model_with_a_finalizer_is_told_why_its_recursion_is_refused():
    class Noisy:
        def __del__(self):
            pass

    with pytest.raises(LimitError, match=r"`dies_out` are not solved once.*finalizers"):
        exact_reify(lambda: (Noisy(), dies_out(0.75))[1])


@pytest.mark.parametrize(
    ("get", "put"), [(sys.gettrace, sys.settrace), (sys.getprofile, sys.setprofile)]
)
def test_users_hook_is_not_displaced(get, put):
    before, seen = get(), []

    def hook(*_):
        seen.append(None)

    put(hook)
    try:
        table, after = exact_reify(lambda: dies_out(0.25), endless=False), get()
    finally:
        put(before)
    assert (table[True], after, bool(seen)) == (approx(1 / 3), hook, True)


@pytest.mark.parametrize("dense", [0, 300])
def test_solver_takes_a_recursion_that_is_written_by_hand(dense, monkeypatch):
    monkeypatch.setattr(recursion, "_DENSE", dense)
    graph = Graph()
    top, end, entry = graph.add_state(), graph.add_state(), graph.add_entry()
    first, second = (graph.add_state(None, 0, entry) for _ in range(2))
    result = graph.add_result(entry)
    for caller in top, first, second:
        graph.add_call(caller, entry)
    edges = [(START, 0, top, 1), (entry, 0, result, 0.2), (entry, 1, first, 0.8)]
    edges += [(top, result, end, 1), (first, result, second, 1), (second, result, result, 1)]
    for edge in edges:
        graph.add_edge(*edge)
    found = solve(graph)
    assert (found.weights[end], found.endless) == (approx(0.25), {entry: approx(0.75)})


def noisy(n, say):
    if n:
        noisy(n - 1, say)
        if flip(0.3):
            say()


def printed():
    with contextlib.redirect_stdout(io.StringIO()) as text:
        noisy(8, print)
    return len(text.getvalue())


class Tape:
    length = 0

    def write(self, text):
        self.length += len(text)


def taped():
    before, sys.stdout = sys.stdout, (tape := Tape())
    try:
        noisy(8, print)
    finally:
        sys.stdout = before
    return tape.length


def warned():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        noisy(8, lambda: warnings.warn("x", stacklevel=1))
    return len(caught)


def logged():
    logger, text = logging.getLogger("noisy"), io.StringIO()
    logger.addHandler(handler := logging.StreamHandler(text))
    try:
        noisy(8, lambda: logging.getLogger("noisy").error(""))
    finally:
        logger.removeHandler(handler)
    return len(text.getvalue())


LOG = []


def appended():
    before = len(LOG)
    noisy(8, lambda: LOG.append(1))
    return len(LOG) - before


@pytest.mark.parametrize("model", [printed, taped, warned, logged, appended])
def test_call_that_reaches_its_callers_objects_through_a_global_is_right(model):
    table = exact_reify(model, merge=True)
    assert (table.expectation(), table[0]) == approx((2.4, 0.7**8))


def test_bucket_may_branch_and_end_in_a_tail_call():
    @k.bucket
    def ends():
        return flip(0.25) or (ends() and ends())

    assert exact_reify(ends, endless=False)[True] == approx(1 / 3)


def test_endless_runs_that_cannot_be_told_from_unexplored_ones_give_a_warning():
    def ends():
        return all(ends() for _ in range(k.geometric(1 / 3)))

    with pytest.warns(RuntimeWarning, match="seem never to end"):
        table = exact_reify(ends, endless=False, tolerance=1e-9)
    assert (table[True], table.unexplored) == approx((0.5, 0.5))


def test_helper_with_one_choice_is_left_in_its_callers(graphs):
    def step(place):
        return (place + uniform(3)) % 10

    def model():
        place = 0
        for _ in range(40):
            place = step(place)
        return place

    assert (len(exact_reify(model)), graphs[-1].callees) == (10, {})


def test_recursion_is_the_first_thing_that_a_process_listens_to():
    script = (
        "from kakuritu import *\n"
        "def ends(): return flip(0.25) or (ends() and ends())\n"
        "print(round(exact_reify(ends, endless=False)[True], 6))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "0.333333\n")
