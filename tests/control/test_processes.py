"""Threads, forks and the collector. Whatever could crash or hang runs in a child interpreter."""

import gc
import os
import subprocess
import sys
import textwrap
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import kakuritu as k
from kakuritu import exact_reify, flip


def output(*arguments):
    command = [sys.executable, "-X", "faulthandler", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(Path(k.__file__).parent.parent)}
    child = subprocess.run(command, capture_output=True, text=True, timeout=100, env=environment)
    assert child.returncode == 0, child.stderr
    return child.stdout.strip()


def output_of(script):
    return output("-c", "from kakuritu import *\n" + textwrap.dedent(script))


def test_stress():
    assert output(Path(__file__).with_name("stress.py"), 4, 0).startswith("clean")


@pytest.mark.parametrize("how", ["exact_reify(flip)", "reset(int)", "branch()", "resume(1)"])
@pytest.mark.parametrize("around", ["collect()", "exact_reify(lambda: flip() + collect())"])
def test_switch_during_a_collection_is_refused(how, around):
    names = vars(k) | {
        "branch": k.reify(flip)[0][1],
        "resume": k.reset(lambda: k.shift(lambda c: c)),
    }
    refusals = []

    class Cycle:
        pass

    def finalize():
        try:
            eval(how, names)
        except k.KakurituError as error:
            refusals.append(str(error))

    def collect():
        cycle = Cycle()
        cycle.itself = cycle
        weakref.finalize(cycle, finalize)
        del cycle
        return 0 * gc.collect(1)

    eval(around, names | {"collect": collect})
    assert refusals and all("garbage collection" in text for text in refusals)
    assert (names["branch"]()[0][1].value, names["resume"](2)) == (True, 2)


def test_another_threads_collection_is_no_reason_to_refuse():
    inside, may_end = threading.Event(), threading.Event()

    class Slow:
        def __del__(self):
            inside.set()
            may_end.wait(5)

    def collect():
        slow = Slow()
        slow.itself = slow
        del slow
        gc.collect()

    with ThreadPoolExecutor(1) as threads:
        threads.submit(collect)
        inside.wait()
        threading.Timer(0.05, may_end.set).start()
        assert exact_reify(flip)[True] == 0.5


def test_no_collector_callback_is_left():
    assert output_of("import gc; tree = reify(flip); del tree; print(gc.callbacks)") == "[]"


def test_tree_that_a_user_holds_has_no_lock():
    lock = threading.Lock()

    def model():
        with lock:
            return flip() + flip()

    tree = k.reify(model)
    assert not lock.locked()
    with ThreadPoolExecutor(1) as threads:
        assert [p.value for _, p in threads.submit(k.explore, tree, 2).result()] == [2, 1, 1, 0]


def test_call_that_fails_leaves_another_threads_workers_alone(tmp_path):
    def waits():
        if not flip() and os.getpid() != home:
            (tmp_path / "begun").touch()
            while not (tmp_path / "go").exists():
                threading.Event().wait(0.01)

    home = os.getpid()
    with ThreadPoolExecutor(1) as threads:
        first = threads.submit(exact_reify, waits, merge=False, workers=1)
        while not (tmp_path / "begun").exists() and not first.done():
            threading.Event().wait(0.01)
        with pytest.raises(ZeroDivisionError):
            exact_reify(lambda: 1 / flip(), workers=1)
        (tmp_path / "go").touch()
        assert first.result() == {None: 1}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_child_gets_workers_of_its_own_and_ends():
    script = """
        import multiprocessing
        def job():
            print(exact_reify(lambda: flip() + flip(), workers=1)[2], flush=True)
        job()
        child = multiprocessing.get_context("fork").Process(target=job)
        child.start()
        child.join()
        job()
    """
    assert output_of(script).split() == ["0.25"] * 3


def test_progress_bar_leaves_the_start_method_open():
    script = """
        import multiprocessing
        exact_reify(flip, progress=True)
        print(multiprocessing.get_start_method(allow_none=True))
    """
    assert output_of(script) == "None"


@pytest.mark.parametrize("first", ["", "import kakuritu"])
def test_greenlets_of_gevent_are_one_thread(first):
    script = f"""
        {first}
        from gevent import monkey; monkey.patch_all()
        import gevent
        from kakuritu import *
        def model():
            coin = memo(flip)
            gevent.sleep(0)
            return sample_reify(lambda: coin() and flip(), 99, seed=0).prob(True)
        jobs = [gevent.spawn(exact_reify, model) for _ in range(2)]
        print(*(job.get().expectation() for job in jobs))
    """
    assert output("-c", textwrap.dedent(script)) == "0.25 0.25"


def test_ctrl_c_at_any_moment_of_a_switch_leaves_the_library_usable():
    script = """
        import contextlib, random, signal
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        rng = random.Random(0)
        for _ in range(1500):
            with contextlib.suppress(KeyboardInterrupt):
                try:
                    signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-5, 6e-4))
                    for _ in range(50):
                        reset(lambda: reset(int))
                finally:
                    signal.setitimer(signal.ITIMER_REAL, 0)
        print(exact_reify(flip)[True])
    """
    assert output_of(script) == "0.5"
