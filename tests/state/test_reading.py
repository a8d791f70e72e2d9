"""Everyday forms merge on every Python, and a wrong merge is caught by the states that follow it.

Each model here has far too many paths to be enumerated.
"""

import abc
import builtins
import collections
import dataclasses
import functools
import itertools
import math
import os
import re
import subprocess
import sys
import time
import types
import typing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

import kakuritu as k
from kakuritu import LimitError, exact_reify, flip, uniform
from kakuritu.inference.exact import checks, states
from kakuritu.state.code import memory, passages, stack

from_3_15 = pytest.mark.skipif(sys.version_info < (3, 15), reason="new in Python 3.15")

N, P = 40, 0.25
PS = [P] * N


def assert_binomial(model):
    expected = {h: math.comb(N, h) * P**h * (1 - P) ** (N - h) for h in range(N + 1)}
    assert dict(exact_reify(model)) == approx(expected, rel=1e-9, abs=0)


def coin(*_):
    return flip(P)


def coins():
    while True:
        yield coin()


class Coin:
    def __init__(self, toss=False):
        self.face = toss and coin()

    __lt__ = __add__ = __radd__ = __neg__ = __getitem__ = __contains__ = __call__ = coin
    __bool__ = __len__ = query = coin
    value = property(coin)
    with_one = functools.partialmethod(coin, 1)


class Coins:
    def __iter__(self):
        return self

    __next__ = coin


COIN = Coin()


def unpacked():
    first, second = (coin() if n else False for n in range(2))
    return first + second


def beside_a_match():
    match = re.match("(a)b", "ab")
    return coin() * len(match[1])


def by_a_default():
    drawn = collections.defaultdict(coin)
    return drawn["a"] & drawn["a"]


def with_local_types():
    pair, kind = collections.namedtuple("Pair", "a b"), typing.TypeVar("kind")
    return pair(coin(), kind).a


def with_a_query():
    dead = uniform(2), uniform(2)
    return len(dead) // 2 * COIN.query("weather")


ONE_COIN = {
    "unpacking": unpacked,
    "match": beside_a_match,
    "defaultdict": by_a_default,
    "query": with_a_query,
    "less": lambda: COIN < 1,
    "reflected less": lambda: 1 > COIN,  # noqa: SIM300
    "add": lambda: COIN + 1,
    "reflected add": lambda: 1 + COIN,
    "negation": lambda: -COIN,
    "item": lambda: COIN[0],
    "in": lambda: 0 in COIN,
    "truth": lambda: 1 if COIN else 0,
    "len": lambda: len(COIN),
    "call": lambda: COIN(),
    "property": lambda: COIN.value,
    "constructor": lambda: Coin(True).face,
    "call of a result": lambda: Coin()(),
    "partialmethod": lambda: COIN.with_one(),
    "local types": with_local_types,
    "next": lambda: next(Coins()),
    "star": lambda: [*(coin() for _ in "a")][0],  # noqa: RUF015
    "search": lambda: True in (coin() for _ in "a"),
    "join": lambda: len("".join("a" * coin() for _ in "a")),
    "Counter": lambda: collections.Counter(map(coin, "a"))[True],
}


@pytest.mark.parametrize("draw", ONE_COIN.values(), ids=ONE_COIN.keys())
def test_loop_whose_only_choice_is_made_through_c_merges(draw):
    def model():
        heads = 0
        for _ in range(N):
            heads += draw()
        return heads

    assert_binomial(model)


FACES = {
    "map": lambda: map(flip, PS),
    "map of a partial": lambda: map(functools.partial(coin, 1), range(N)),
    "starmap": lambda: itertools.starmap(coin, [()] * N),
    "islice": lambda: itertools.islice(coins(), N),
    "islice of a class": lambda: itertools.islice(Coins(), N),
}
OTHER_FACES = {
    "zip": lambda: (face for _, face in zip(range(N), coins(), strict=False)),
    "zip with data": lambda: (face for _, face in zip(PS, coins(), strict=False)),
    "pairwise": lambda: (a for a, _ in itertools.pairwise(itertools.chain(map(flip, PS), [0]))),
    "compress": lambda: itertools.compress(itertools.repeat(1, N), coins()),
    "filter": lambda: filter(coin, [1] * N),
    "chain": lambda: itertools.chain(map(flip, PS[:5]), map(flip, PS[5:])),
}


@pytest.mark.parametrize("faces", FACES.values(), ids=FACES.keys())
def test_sum_over_an_iterator_in_c_merges(faces):
    assert_binomial(lambda: sum(faces()))


@pytest.mark.parametrize("faces", (FACES | OTHER_FACES).values(), ids=(FACES | OTHER_FACES).keys())
def test_loop_over_an_iterator_that_makes_choices_merges(faces):
    def model():
        heads = 0
        for face in faces():
            heads += face
        return heads

    assert_binomial(model)


def heads_among(items):
    heads = 0
    for _ in items:
        heads += coin()
    return heads


DATA = {
    "product": lambda: itertools.product(range(N // 2), "aa"),
    "combinations": lambda: itertools.islice(itertools.combinations("a" * 10, 2), N),
    "permutations": lambda: itertools.permutations("a" * N, 1),
    "pairwise": lambda: itertools.pairwise(range(N + 1)),
    "zip_longest": lambda: itertools.zip_longest(range(N), "a"),
    "cycle": lambda: itertools.islice(itertools.cycle("ab"), N),
    "accumulate": lambda: itertools.accumulate(range(N)),
    "groupby": lambda: itertools.groupby(range(2 * N), lambda n: n // 2),
    "tee": lambda: itertools.tee(range(N))[0],
    "ordered": lambda: collections.OrderedDict.fromkeys(range(N)).items(),
    "records": lambda: [{"n": n} for n in range(N)],
    "objects": lambda: [types.SimpleNamespace(n=[n]) for n in range(N)],
}


@pytest.mark.parametrize("data", DATA.values(), ids=DATA.keys())
def test_loop_over_data_merges(data):
    assert_binomial(lambda: heads_among(data()))


FRAMES = {
    "pandas": lambda pandas: pandas.DataFrame({"sky": ["sun", "rain"] * (N // 2)})["sky"],
    "polars": lambda polars: polars.DataFrame({"sky": ["sun", None] * (N // 2)})["sky"],
    "pyarrow": lambda arrow: arrow.chunked_array([["sun"] * (N // 2)] * 2),
}


@pytest.mark.parametrize("library", FRAMES)
def test_loop_over_a_column_of_text_merges(library):
    column = FRAMES[library](pytest.importorskip(library))
    assert_binomial(lambda: heads_among(column))


def ruin(p):
    purse = 1
    while 0 < purse < 3:
        purse += 1 if flip(p) else -1
    return purse == 3


WINS = 1 / 3 + 1 / 13  # Of those two games, at odds of 1 to 1 and 1 to 3.


def test_endless_loop_inside_pandas_is_solved():
    frame = pytest.importorskip("pandas").DataFrame({"game": [0, 1], "p": [0.5, 0.25]})

    def by_group():
        return sum(ruin(group["p"].iloc[0]) for _, group in frame.groupby("game"))

    for model in by_group, lambda: frame.apply(lambda row: ruin(row["p"]), axis=1).sum():
        assert exact_reify(model).expectation() == approx(WINS)


def test_outside_object_in_c_that_never_changes_does_not_stop_merging():
    tree, find = ElementTree.fromstring("<games p='0.5'/>"), re.compile("[.0-9]+").search
    assert exact_reify(lambda: ruin(float(find(tree.get("p"))[0])))[True] == approx(1 / 3)


def test_outside_object_in_c_that_changes_is_never_the_same():
    tree = ElementTree.Element("score")

    def model():
        tree.text = "heads" if coin() else "tails"
        return heads_among(range(3)) == 3 and tree.text == "heads"

    assert exact_reify(model, merge=True)[True] == approx(P**4)


def test_setting_of_numpy_is_state():
    def model():
        np.seterr(divide="raise" if coin() else "ignore")
        return heads_among(range(3)) == 3 and np.geterr()["divide"] == "raise"

    assert exact_reify(model, merge=True)[True] == approx(P**4)


def test_records_that_the_model_changes_are_state():
    def model():
        records = [{"heads": 0} for _ in range(200)]
        for _ in range(N):
            records[150]["heads"] += coin()
        return records[150]["heads"]

    assert_binomial(model)


def test_large_data_that_do_not_change_are_read_once_in_each_run(monkeypatch):
    reads, runs = [], []
    read = states.LargeValues._read
    monkeypatch.setattr(states.LargeValues, "_read", lambda *x: reads.append(1) or read(*x))

    def model():
        runs.append(1)
        return heads_among([{"n": n} for n in range(N)])

    assert_binomial(model)
    assert 0 < len(reads) <= len(runs)


class Player(abc.ABC):
    @abc.abstractmethod
    def toss(self) -> None: ...


class Tosses(typing.Protocol):
    def toss(self) -> None: ...


@pytest.mark.parametrize("base", [Player, Tosses])
def test_annotated_subclass_merges(base):
    @dataclasses.dataclass
    class Tosser(base):
        heads: int = 0

        def toss(self) -> None:
            self.heads += coin()

    def model():
        tosser = Tosser()
        for _ in range(N):
            tosser.toss()
        return tosser.heads

    assert_binomial(model)


LOG, COUNTS, BY_FACE = [], {True: 0, False: 0}, {True: [], False: []}
NESTED, BY_HEADS = collections.defaultdict(collections.Counter), {}
TRACKER = types.new_class("Tracker")()


def test_counting_and_logging_do_not_stop_merging():
    def model():
        TRACKER.faces, TRACKER.calls, heads = [], 0, 0
        for _ in range(N):
            heads += (face := coin())
            LOG.append(face)
            COUNTS[face] += 1
            BY_FACE[face].append(heads)
            NESTED[face][heads] += 1
            BY_HEADS.setdefault(heads, []).append(face)
            TRACKER.faces.append(face)
            TRACKER.calls = TRACKER.calls + 1
        return heads

    assert_binomial(model)


def test_attribute_of_a_class_that_a_helper_has_made_is_state():
    rules = dataclasses.make_dataclass("Rules", [])

    def model():
        rules.heads = 0
        for _ in range(N):
            if coin():
                rules.heads += 1
        return rules.heads

    assert_binomial(model)


def test_reading_a_state_runs_no_code_of_the_models():
    class Strict:
        def __getattribute__(self, name):
            raise KeyError(name)

    outside = Strict()

    def model():
        kept = [Strict(), outside]
        return heads_among(range(N)) * len(kept) // 2

    assert_binomial(model)


def test_log_that_the_model_reads_is_not_taken_for_a_cache():
    log = []

    def model():
        log.append(coin())
        return heads_among(range(8)) == 8 and log[-1]

    assert exact_reify(model, merge=True)[True] == approx(P**9)


@pytest.mark.parametrize("target", ["globals()['made']", "empty.made"])
def test_global_that_the_model_creates_is_state(target):
    names = {"coin": coin, "empty": types.ModuleType("empty"), "__name__": "game"}
    exec(
        f"def model():\n {target} = coin()\n return all(coin() for _ in 'abc') and {target}", names
    )
    assert exact_reify(names["model"], merge=True)[True] == approx(P**4)


def test_equal_code_with_other_globals_is_another_place():
    source = "def play():\n    flip()\n    return PRIZE"
    modules = [{"flip": flip, "PRIZE": prize} for prize in (0, 1)]
    for names in modules:
        exec(source, names)
    assert exact_reify(lambda: modules[coin()]["play"](), merge=True)[1] == approx(P)


def test_variable_that_a_query_names_is_state():
    frame = pytest.importorskip("pandas").DataFrame({"x": [0]})
    text = "x < @cut"

    def model():
        cut = int(coin())  # noqa: F841
        flip()
        return len(frame.query(text))

    assert exact_reify(model, merge=True)[1] == approx(P)


def test_variable_that_a_callee_reads_from_its_frame_is_state():
    def peek():
        return sys._getframe(1).f_locals["hidden"]

    def model():
        hidden = coin()  # noqa: F841
        flip()
        return peek()

    assert exact_reify(model, merge=True)[True] == approx(P)


@from_3_15
def test_state_behind_a_lazy_import_is_seen(tmp_path, monkeypatch):
    (tmp_path / "lazy_score.py").write_text("heads = 0")
    monkeypatch.syspath_prepend(tmp_path)
    names = {"coin": coin, "N": N, "__name__": "game"}
    exec(
        "lazy import lazy_score\nlazy import not_installed\n"
        "def model():\n"
        "    lazy_score.heads = 0\n"
        "    for _ in range(N):\n"
        "        if coin():\n"
        "            lazy_score.heads += 1\n"
        "    return lazy_score.heads if N else not_installed",
        names,
    )
    assert_binomial(names["model"])


@from_3_15
def test_frozendict_is_state_and_an_outcome_with_parts():
    def model():
        state = builtins.frozendict(heads=0, seen=[])
        for _ in range(N):
            state |= {"heads": state["heads"] + coin()}
        return state

    assert exact_reify(model).marginal("heads").expectation() == approx(N * P)


def test_fast_path_for_a_consumer_reads_what_the_plain_path_does(monkeypatch):
    same = []

    def both(self, frame, callee, place, see, plain=stack.StackReader._kept_in_c):
        if self._consuming.get(place.number):
            fast = self._consuming[place.number].kept(
                self._layout, frame, callee, self.listener, None
            )
            passage = passages.Passage(self._layout, place.flow, place.wait, frame, callee)
            same.append(fast == passage.kept(self.listener))
        return plain(self, frame, callee, place, see)

    monkeypatch.setattr(stack.StackReader, "_kept_in_c", both)
    assert_binomial(lambda: sum((coin() for _ in range(N)), 0))
    assert len(same) >= N and all(same)


# Checks on merges


def chance_of_at_least(least, count):
    return sum(math.comb(count, h) for h in range(least, count + 1)) / 2**count


@pytest.mark.parametrize("least", range(1, 9))
def test_wrong_merge_is_caught_though_the_outcome_is_yes_or_no(least, monkeypatch):
    def model():
        heads = 0
        for _ in range(8):
            secret = "heads" if flip() else "tails"
            flip()
            heads += secret == "heads"
        return heads >= least

    def read(*args, read=stack.StackReader.read):
        return [x for x in read(*args) if x not in ("heads", "tails")]

    monkeypatch.setattr(stack.StackReader, "read", read)
    assert exact_reify(model, merge=True).prob(True) == approx(chance_of_at_least(least, 8))


def test_state_that_differs_in_every_run_is_no_wrong_merge(monkeypatch):
    doubts, settle = [], checks.Checks.settle_doubt
    monkeypatch.setattr(
        checks.Checks, "settle_doubt", lambda self: doubts.append(self._doubt) or settle(self)
    )

    def model():
        heads = 0
        for _ in range(N):
            heads += coin()
            began = time.perf_counter_ns()
            heads += flip() and began < 0
        return heads

    assert_binomial(model)
    assert any(doubts)


def test_order_of_a_set_is_no_wrong_merge():
    def model():
        seen = set()
        for _ in range(N):
            seen ^= {8 * uniform(4)}
        return len(seen)

    assert exact_reify(model).expectation() == approx(2)


# Where merging is off


def endless():
    while flip():
        pass


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("abiflags", "t", "free-threaded"),
        ("version_info", (3, 16, 0), "up to 3.15 only"),
        ("is_stack_trampoline_active", lambda: True, "-X perf"),
    ],
)
def test_refusal_gives_the_cause_where_merging_is_off(name, value, cause, monkeypatch):
    monkeypatch.setattr(memory, "sys", types.SimpleNamespace(**vars(sys) | {name: value}))
    with pytest.raises(LimitError, match=f"Merging of states is off, because .*{cause}"):
        exact_reify(endless, max_depth=50)


def test_python_under_perf_is_right_and_says_why_it_does_not_merge():
    script = (
        "import os, sys, kakuritu as k\n"
        "def endless():\n"
        "    while k.flip(): pass\n"
        "print(getattr(sys, 'is_stack_trampoline_active', bool)())\n"
        "print(k.exact_reify(lambda: sum(k.flip() for _ in range(4)), merge=True)[2])\n"
        "try: k.exact_reify(endless, max_depth=50)\n"
        "except k.LimitError as error: print(error)\n"
        "if os.path.exists(name := f'/tmp/perf-{os.getpid()}.map'): os.remove(name)"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(k.__file__).parent.parent)}
    command = [sys.executable, "-X", "perf", "-c", script]
    child = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    is_active, weight, *refusal = child.stdout.splitlines()
    assert float(weight) == 6 / 16
    assert ("-X perf" in "".join(refusal)) == (is_active == "True")
