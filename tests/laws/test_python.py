"""Any Python in a model gives the right table, under every procedure."""

import asyncio
import contextlib
import contextvars
import decimal
import functools
import gc
import signal
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from procedures import EXACT, SAMPLED, assert_probabilities, each, each_procedure, walk

import kakuritu as k
from kakuritu import exact_reify, fail, flip

LOCK = threading.Lock()
SETTING = contextvars.ContextVar("setting", default=0)
STACK = []


def mutation():
    items, counts = [], {}
    for _ in range(2):
        items.append(flip())
        counts[items[-1]] = counts.get(items[-1], 0) + 1
    return counts.get(True, 0)


def classes():
    class Coin:
        fair = flip()

        @functools.cached_property
        def heads(self):
            return flip()

    coin = Coin()
    return coin.heads * coin.heads + Coin.fair


def generators():
    def coins():
        yield flip()
        yield from (flip() for _ in "a")

    return len([heads for heads in coins() if heads])


def callbacks():
    order = sorted([0, 1], key=lambda n: n if flip() else -n)
    return order[0] + sum(map(flip, [0.5]))


def exceptions():
    heads = 0
    try:
        heads += 1 // flip()
    except ZeroDivisionError:
        pass
    finally:
        heads += flip()
    return heads


def matching():
    match flip(), flip():
        case True, True:
            return 2
        case False, False:
            return 0
    return 1


def locking():
    with LOCK:
        return flip() + flip()


@contextlib.contextmanager
def pushed(value):
    STACK.append(value)
    try:
        yield
    finally:
        STACK.pop()


def global_state():
    with pushed(flip()), pushed(flip()):
        flip()
        return sum(STACK)


def context_variables():
    for _ in range(2):
        SETTING.set(SETTING.get() + flip())
    return SETTING.get()


def coroutines():
    async def toss():
        await asyncio.sleep(0)
        return 1

    return sum(asyncio.run(toss()) for _ in "ab" if flip())


@each_procedure
@pytest.mark.parametrize(
    "model",
    [
        *(mutation, classes, generators, callbacks, exceptions, matching),
        *(locking, global_state, context_variables),
    ],
)
def test_two_flips_in_any_guise(infer, model):
    assert_probabilities(infer, infer(model), [(0, 0.25), (1, 0.5), (2, 0.25)])
    assert (STACK, LOCK.locked(), SETTING.get()) == ([], False, 0)


def test_model_may_run_an_event_loop():
    assert dict(exact_reify(coroutines)) == {0: 0.25, 1: 0.5, 2: 0.25}


@each_procedure
def test_model_sees_the_callers_context(infer):
    with decimal.localcontext(prec=50), np.errstate(divide="raise"):
        table = infer(lambda: (flip(), decimal.getcontext().prec, np.geterr()["divide"])[1:])
    assert list(table) == [(50, "raise" if np.__version__ >= "2" else np.geterr()["divide"])]


def swallows():
    try:
        fail()
    except BaseException:
        return "caught"


def returns_from_finally():
    try:
        fail()
    finally:
        return flip()  # noqa: B012


def converts():
    try:
        fail()
    except BaseException as error:
        raise RuntimeError from error


def suppresses():
    with contextlib.suppress(BaseException):
        fail()
    k.factor(5)
    return k.dist(exact_reify(flip))


@each_procedure
@pytest.mark.parametrize("hide", [swallows, returns_from_finally, converts, suppresses])
def test_fail_cannot_be_caught(infer, hide):
    assert list(infer(lambda: "fine" if flip() else hide())) == ["fine"]


@each({name: infer for name, infer in (EXACT | SAMPLED).items() if "walk" not in name})
@pytest.mark.parametrize("error", [None, KeyError, KeyboardInterrupt])
def test_every_run_is_unwound_before_inference_returns(infer, error):
    class Guard:  # No `try` is on the stack, so the runs are free to stay suspended.
        live = 0

        def __init__(self):
            Guard.live += 1

        def __del__(self):
            Guard.live -= 1

    def model():
        _guard = Guard()
        total = sum(k.uniform(3) for _ in range(4))
        if error and total == 5:
            del _guard
            raise error
        return total or fail()

    with pytest.raises(error) if error else contextlib.nullcontext():
        infer(model)
    assert Guard.live <= bool(error)
    assert dict(exact_reify(flip)) == {True: 0.5, False: 0.5}
    with pytest.raises(k.OutsideInferenceError):
        flip()


def test_tree_that_a_model_makes_is_unwound_with_the_model():
    events = []

    def inner():
        try:
            return flip()
        finally:
            events.append("unwound")

    table = exact_reify(lambda: k.reify(inner))
    assert (len(table), events) == (1, ["unwound"])


@each({name: infer for name, infer in (EXACT | SAMPLED).items() if name != "factored"})
def test_models_exception_arrives_unchanged_with_its_choices(infer):
    boom = LookupError("boom")

    def model():
        if k.choice(["sun", "rain"]) == "rain" and not flip(0.25):
            raise boom

    with pytest.raises(LookupError) as caught:
        infer(model)
    assert caught.value is boom
    assert "-> 'rain'\n  flip(0.25) -> False" in boom.__notes__[0]
    frames = traceback.extract_tb(boom.__traceback__)
    assert frames[-1].name == "model"
    assert sum("kakuritu" in frame.filename.split("/")[-3:] for frame in frames) <= 4


def test_exception_from_deep_nesting_has_few_notes():
    def run(n):
        return flip() and (1 / 0 if n == 0 else exact_reify(lambda: run(n - 1)))

    with pytest.raises(ZeroDivisionError) as caught:
        exact_reify(lambda: run(500))
    assert len(caught.value.__notes__) == 3


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
@pytest.mark.parametrize("infer", [exact_reify, lambda model: k.sample_reify(model, 10**7, seed=0)])
def test_interrupt_at_any_moment_leaves_the_library_working(infer, monkeypatch):
    def model():
        return sum(k.dist(exact_reify(flip)) for _ in range(400))

    # Python drops an interrupt that lands in a finalizer or a callback. None may be ours.
    gc.collect()  # Or the trees of earlier tests could be freed meanwhile.
    dropped = []
    monkeypatch.setattr(sys, "unraisablehook", lambda lost: dropped.append(lost.object))
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for _ in range(60):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.001, 0.2)
                infer(model)
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            assert dict(walk(lambda: flip() + flip())) == {0: 0.25, 1: 0.5, 2: 0.25}
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert not [f for f in dropped if getattr(f, "__module__", "").startswith("kakuritu")]


def test_inference_runs_in_many_threads_at_once():
    coin = k.memo(lambda n: flip())

    def work(n):
        model = lambda: sum(coin(i) + coin(i) for i in range(n))  # noqa: E731
        return exact_reify(model)[0], walk(model)[0], k.sample_reify(model, 10**4, seed=n)[0]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(work, [7, 8] * 4)) == [(0.5**n,) * 3 for n in [7, 8] * 4]
    finally:
        sys.setswitchinterval(interval)


def test_inference_inside_asyncio_does_not_leak_into_tasks():
    async def task(n):
        tree = k.reify(flip)
        await asyncio.sleep(0)
        with pytest.raises(k.OutsideInferenceError):
            flip()
        return tree[n][1]()[0][1].value

    async def main():
        return await asyncio.gather(task(0), task(1))

    assert asyncio.run(main()) == [True, False]


def test_tree_made_on_one_thread_is_walked_on_another():
    def model():
        coin = k.memo(flip)
        return coin() + coin() + flip()

    with ThreadPoolExecutor(1) as pool:
        theirs, mine = pool.submit(k.reify, model).result(), k.reify(model)
        there = pool.submit(k.explore, mine, 2).result()
    assert there == k.explore(theirs, 2) == [(0.25, k.Closed(n)) for n in (3, 2, 1, 0)]


@pytest.mark.parametrize("wrap", [lambda f: f, k.memo])
def test_choice_from_a_thread_that_the_model_started_is_refused(wrap):
    def model():
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(wrap(flip)).result()

    with pytest.raises(k.OutsideInferenceError, match="thread"):
        exact_reify(model)


def run_script(script):
    command = [sys.executable, "-W", "error", "-"]
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_model_needs_no_source_file():
    script = "from kakuritu import *\nprint(dict(exact_reify(lambda: memo(flip)() or fail())))"
    assert run_script(script) == "{True: 0.5}\n"


def test_exit_is_clean_while_trees_are_held():
    script = """
import threading
from kakuritu import *
def model():
    try:
        return flip()
    finally:
        print("unwound")
        flip()
def chain(n):
    inner = n and reify(lambda: chain(n - 1))
    return flip(), inner
held = [reify(model), reify(lambda: chain(5000)), reset(lambda: shift(lambda c: c))]
thread = threading.Thread(target=lambda: held.append(reify(flip)))
thread.start()
thread.join()
"""
    assert run_script(script) == "unwound\n"


def test_first_call_from_a_deep_stack_does_not_cramp_later_models():
    script = """
from kakuritu import *
def deep(n, then):
    return deep(n - 1, then) if n else then()
deep(900, lambda: exact_reify(flip))
print(len(exact_reify(lambda: deep(900, flip))))
"""
    assert run_script(script) == "2\n"
