import gc
import sys
import threading

import greenlet
import pytest

import kakuritu as k
from kakuritu import exact_reify, flip


def footprint():
    gc.collect()
    k.reset(int)  # Dropped runs are unwound at the next call.
    gc.collect()
    live = sum(isinstance(thing, greenlet.greenlet) and bool(thing) for thing in gc.get_objects())
    return live, sys.getallocatedblocks()


def assert_flat(work, times):
    for _ in range(times // 20 + 1):
        work()
    greenlets, blocks = footprint()
    for _ in range(times):
        work()
    after = footprint()
    assert after[0] <= greenlets + 2  # An ended thread's last greenlet is freed a little later.
    assert after[1] < blocks + 500


def test_ten_thousand_inference_calls_leave_nothing():
    coin = k.memo(flip)
    assert_flat(lambda: exact_reify(coin), 10_000)


def test_twenty_thousand_abandoned_possibilities_leave_nothing():
    (_, heads), _ = k.reify(lambda: (flip(), flip()))
    assert_flat(heads, 20_000)


def nested(n):
    return n and k.dist(exact_reify(lambda: nested(n - 1)))


def raises():
    with pytest.raises(ZeroDivisionError):
        k.sample_reify(lambda: 1 / (flip() + flip()), seed=0)


def in_a_thread():
    thread = threading.Thread(target=lambda: exact_reify(lambda: nested(3)))
    thread.start()
    thread.join()


@pytest.mark.parametrize(
    "work",
    [
        lambda: k.sample_reify(lambda: k.memo(flip)() + k.uniform(9), 8, seed=0),
        lambda: k.factored_reify(k.memo(flip)),
        lambda: k.reset(lambda: k.shift(lambda resume: resume)),
        raises,
        in_a_thread,
    ],
)
def test_other_work_leaves_nothing(work):
    assert_flat(work, 600)


def test_deep_nesting_is_freed_at_once():
    exact_reify(lambda: nested(100))
    before = footprint()
    exact_reify(lambda: nested(3000))
    assert footprint() == pytest.approx(before, abs=500)


def test_held_trees_share_a_bounded_number_of_greenlets():
    before = footprint()[0]
    trees = [k.reify(lambda n=n: n + flip()) for n in range(3000)]
    assert footprint()[0] < before + 600
    assert [tree[0][1]()[0][1].value for tree in trees] == list(range(1, 3001))
