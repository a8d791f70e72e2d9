import dataclasses
import enum
import os
import random
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction as F
from pathlib import Path

import portable_models
import pytest
from distributed import Client, LocalCluster
from pytest import approx

import kakuritu as k
from kakuritu import exact_reify, flip
from kakuritu.distributions import Normal
from kakuritu.inference.exact import subtrees


def sample_widely(model, **options):
    """`sample_reify` would enumerate a small tree in the caller's own process."""
    return k.sample_reify(lambda: (k.uniform(10**9), model())[1], **options)


SAMPLERS = [k.sample_reify, k.rejection_reify, k.mh_reify]
PROCEDURES = [exact_reify, sample_widely, k.rejection_reify, k.mh_reify]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(params=["loky", "dask", "threads"])
def engine(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as executor:
            yield {"executor": executor}
    else:
        loky = request.param == "loky"
        yield {"workers": 2} if loky else {"executor": request.getfixturevalue("client")}


processes = pytest.mark.parametrize("engine", ["loky", "dask"], indirect=True)


def test_enumeration_agrees_exactly_and_keeps_its_order(engine, monkeypatch):
    monkeypatch.setattr(subtrees, "_FIRST_SLICE", 0.001)
    coin, noisy = k.memo(lambda n: flip(F(1, 3))), k.bucket(lambda n: n + flip(F(1, 2)))

    @dataclasses.dataclass
    class Result:
        total: list

    def lopsided():
        if flip(F(1, 2)):
            return "short"
        total = sum(coin(n % 8) for n in range(12))
        k.condition(total != 3)
        return Result([noisy(total) + k.dist(exact_reify(lambda: coin(0) + flip(F(1, 5))))])

    assert list(exact_reify(lopsided, **engine).items()) == list(exact_reify(lopsided).items())


@pytest.mark.parametrize("infer", SAMPLERS)
def test_seeded_result_is_the_same_for_any_workers(engine, infer):
    def model():
        n = sum(k.uniform(3) for _ in range(4))
        k.observe(Normal(k.sample(Normal(n, 2)), 3), 5.0)
        k.condition(flip() or n % 2)
        return n > 3

    table, alone = infer(model, 3000, seed=1, **engine), infer(model, 3000, seed=1)
    assert list(table.items()) == list(alone.items())
    assert table.stderr(True) == alone.stderr(True)


def test_seconds_are_spent_on_every_worker():
    with pytest.warns(RuntimeWarning, match="in a worker"):
        table = k.sample_reify(lambda: (k.uniform(10**9), os.getpid())[1], seconds=1.5, workers=2)
    assert len(table) == 2
    assert os.getpid() not in table


@processes
@pytest.mark.parametrize("infer", [exact_reify, *SAMPLERS])
def test_once_above_the_split_is_computed_once(engine, infer, tmp_path):
    log, calls = tmp_path / "calls", []

    def load(name):
        calls.append(name)
        with log.open("a") as file:
            file.write("x")
        return os.getpid()

    table = infer(lambda: (k.once(load, "data"), [flip() for _ in range(6)])[0], **engine)
    assert (list(table), log.read_text()) == ([os.getpid()], "x")


@processes
def test_workers_see_a_modules_memos_and_its_current_constants(engine, monkeypatch):
    coin, same_coin = portable_models.COINS[0], portable_models.first_coin
    for rate in 0.25, 0.75:
        monkeypatch.setattr(portable_models, "RATE", rate)
        table = exact_reify(lambda: (flip(), coin() + same_coin())[1], **engine)
        assert dict(table) == {2: rate, 0: 1 - rate}


@pytest.mark.parametrize("infer", PROCEDURES)
def test_workers_see_plain_data_inside_a_modules_objects(infer, monkeypatch):
    monkeypatch.setattr(portable_models.Shop, "tax", 7)
    monkeypatch.setattr(portable_models.SHOP, "price", 100)
    assert set(infer(portable_models.bill, workers=2)) == {7, 107}


def test_module_that_the_model_imports_as_it_runs_has_the_callers_globals(monkeypatch):
    monkeypatch.setattr(portable_models, "RATE", 0.125)

    def model():
        return flip() or flip(__import__("portable_" + "models").RATE)

    assert exact_reify(model, workers=1)[True] == 0.5 + 0.5 * 0.125


@pytest.mark.parametrize("infer", PROCEDURES)
def test_what_cannot_be_sent_and_changes_only_some_results_is_not_silent(infer, monkeypatch):
    monkeypatch.setattr(portable_models, "tip", abs)
    with pytest.warns(RuntimeWarning) as caught:
        infer(portable_models.tipped, workers=2)
    said = " ".join(str(each.message) for each in caught)
    assert "returned 1 here, but returned -1 in a worker" in said
    assert "`portable_models.tip` cannot be sent" in said


def test_value_that_the_caller_has_taken_back_does_not_stay_in_the_workers(monkeypatch):
    monkeypatch.setattr(portable_models, "SHOP", portable_models.Shop())
    portable_models.SHOP.tax = 7
    assert set(exact_reify(portable_models.bill, workers=1)) == {7, 8}
    del portable_models.SHOP.tax
    assert set(exact_reify(portable_models.bill, workers=1)) == {0, 1}


def test_workers_see_slots_and_collections_and_may_count_in_them(monkeypatch):
    monkeypatch.setattr(portable_models.TILL, "cash", 10)
    monkeypatch.setitem(portable_models.STOCK, "nails", [2, 3])
    assert dict(exact_reify(portable_models.takings, workers=2)) == {15: 0.5, 10: 0.5}


def test_members_of_an_enum_keep_their_attributes(engine):
    side = enum.Enum("Side", "HEADS TAILS").HEADS
    side.bonus = 4
    assert set(exact_reify(lambda: flip() or getattr(side, "bonus", 0), **engine)) == {True, 4}


def test_large_data_that_differ_are_not_silent(monkeypatch):
    monkeypatch.setattr(portable_models, "LARGE", [0] * 19_999 + [1])
    with pytest.warns(RuntimeWarning, match="`portable_models.LARGE` is too large"):
        exact_reify(portable_models.first_of_large, workers=2)


def test_workers_leave_the_callers_classes_as_they_are(engine):
    rate = 0.25

    class Side(enum.Enum):
        HEADS, TAILS = range(2)

    @dataclasses.dataclass(frozen=True)
    class Coin:
        side: Side

        def toss(self):
            return flip(rate)

    table = exact_reify(lambda: Coin(k.choice(list(Side))), **engine)
    rate = 0.75
    assert table == {Coin(Side.HEADS): 0.5, Coin(Side.TAILS): 0.5}
    assert exact_reify(Coin(Side.HEADS).toss)[True] == 0.75


@processes
def test_warning_of_any_kind_comes_home(engine):
    class Stale(UserWarning):
        pass

    home = os.getpid()

    def model():
        if flip() + flip() and os.getpid() != home:
            warnings.warn("old prices", Stale, stacklevel=1)

    with pytest.warns(Stale, match="old prices") as caught:
        exact_reify(model, **engine)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("ignore:`portable_models.NOISE` cannot be sent")
@pytest.mark.parametrize("infer", PROCEDURES)
def test_worker_that_sees_another_model_is_refused(infer, monkeypatch):
    monkeypatch.setattr(portable_models, "NOISE", Normal(5, 1))
    with pytest.raises(k.ReplayError) as caught:
        infer(portable_models.measured, workers=2)
    assert "as its import leaves them" in caught.value.__notes__[-1]

    home, cards = os.getpid(), [("ace", 1), ("king", 2)]
    with pytest.raises(k.ReplayError, match="ace"):
        infer(lambda: k.choice(cards[:: 1 if os.getpid() == home else -1]), workers=2)


@pytest.mark.parametrize("infer", PROCEDURES)
def test_exception_arrives_with_its_remote_traceback(engine, infer):
    def divides():
        return 1 / flip()

    with pytest.raises(ZeroDivisionError) as caught:
        infer(divides, **engine)
    assert "in divides" in str(caught.value.__cause__)
    assert "flip(0.5) -> False" in caught.value.__notes__[0]


@processes
def test_hidden_randomness_in_a_worker_is_not_silent(engine):
    with pytest.warns(RuntimeWarning, match="`random`|in a worker"):
        exact_reify(lambda: flip() or random.random(), **engine)


def test_what_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="uses `lock`"):
        exact_reify(lambda: flip() and lock.locked(), workers=2)
    with pytest.raises(TypeError, match="result of once"):
        exact_reify(lambda: k.once(threading.Lock) and flip(), workers=2)
    with pytest.raises(TypeError, match=r"outcome <.*lock.* cannot be pickled"):
        exact_reify(lambda: flip() or threading.Lock(), workers=2)
    marker = object()
    for infer in exact_reify, sample_widely:
        with pytest.raises(TypeError, match="equal only to itself"):
            infer(lambda: flip() or [marker], workers=2)
    assert exact_reify(lambda: k.choice([int, len]), workers=2) == {int: 0.5, len: 0.5}


@processes
@pytest.mark.parametrize("infer", [exact_reify, k.rejection_reify])
def test_worker_that_dies_never_gives_a_partial_table(engine, infer, tmp_path):
    home, mark = os.getpid(), tmp_path / "killed"

    def model():
        n = sum(flip() for _ in range(8))
        if n == 3 and os.getpid() != home and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return n

    if "workers" in engine:
        with pytest.raises(k.KakurituError, match="worker was lost"):
            infer(model, **engine)
    assert infer(model, **engine).evidence == approx(1)  # Dask does the lost work again.
    assert mark.exists()


def test_options_are_refused_where_they_cannot_work():
    with pytest.raises(ValueError, match="inside a running model"):
        exact_reify(lambda: k.sample_reify(flip, workers=2))
    with pytest.raises(ValueError, match="one process"):
        exact_reify(flip, tolerance=0.1, workers=2)
    with ThreadPoolExecutor(1) as executor, pytest.raises(ValueError, match="not both"):
        exact_reify(flip, workers=2, executor=executor)


def test_endless_enumeration_is_refused_on_workers_too():
    def model():
        tries = 0
        while not flip():
            tries += 1
        return tries

    with pytest.raises(k.LimitError, match="tolerance="):
        exact_reify(model, workers=2, max_depth=200)


def test_progress_is_shown_for_workers(capsys):
    for infer in exact_reify, sample_widely:
        infer(lambda: flip() + flip(), workers=2, progress=True)
        assert "100%" in capsys.readouterr().err


def test_script_needs_no_main_guard_and_ctrl_c_ends_its_workers(tmp_path):
    script, pids = tmp_path / "script.py", tmp_path / "pids"
    pids.mkdir()
    script.write_text(f"""
import os, pathlib
from kakuritu import *
def model():
    n = uniform(10**9)
    pathlib.Path({str(pids)!r}, str(os.getpid())).touch()
    return n % 2
try:
    rejection_reify(model, 10**9, workers=2)
except KeyboardInterrupt:
    print(len(exact_reify(lambda: flip() + flip(), workers=2)))
""")
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as process:
        while len(workers := list(pids.iterdir())) < 2:
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0] == "3\n"
    assert not any(Path("/proc", worker.name).exists() for worker in workers)
