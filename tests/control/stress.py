"""Threads, trees, the collector, Ctrl-C and workers, all mixed. Every answer is checked.

    python -X faulthandler tests/control/stress.py SECONDS SEED

The seed fixes what each thread does, though not how the threads interleave. A step that takes a
minute counts as a hang.
"""

import contextlib
import faulthandler
import gc
import random
import signal
import sys
import threading
import time
from collections import Counter, deque

import kakuritu as k

HANG = 60
THRESHOLDS = [1, 7, 50, 700, 700, 700]
shared_trees = deque(maxlen=300)
errors, done = [], Counter()


def heads(n):
    return sum(k.flip() for _ in range(n))


def nested(n):
    return n and k.dist(k.exact_reify(lambda: nested(n - 1))) + k.flip(1)


def mean(response):
    return sum(w * (p.value if isinstance(p, k.Closed) else mean(p())) for w, p in response)


def tree(rng):
    lock = threading.Lock()

    def locking():
        with lock:
            return heads(2)

    return k.reify(rng.choice([lambda: heads(2), locking]))


def infer(rng):
    n = rng.choice([3, 3, 3, 14])
    assert abs(k.exact_reify(lambda: heads(n)).expectation() - n / 2) < 1e-9


def infer_deeply(rng):
    n = rng.randrange(1, 90)
    assert k.exact_reify(lambda: nested(n)).mode() == n


def sample(rng):
    table = k.sample_reify(lambda: heads(6) + k.memo(k.flip)(), 40, seed=rng.randrange(99))
    assert set(table) <= set(range(8)) and 0.3 < table.evidence < 3


def hold(rng):
    shared_trees.extend(tree(rng) for _ in range(rng.randrange(1, 12)))


def walk(rng):
    with contextlib.suppress(IndexError):
        assert mean(shared_trees[rng.randrange(300)]) == 1


def drop_in_a_cycle(rng):
    junk = [tree(rng) for _ in range(rng.randrange(1, 90))]
    junk.append(junk)


def drop_a_chain(rng):
    chain = None
    for n in range(rng.randrange(2000)):
        chain = (n % 50 or tree(rng), chain)


def continue_twice(rng):
    resume = k.reset(lambda: 1 + k.shift(lambda resume: resume))
    if rng.random() < 0.5:
        assert (resume(1), resume(2)) == (2, 3)


class Finalized:
    def __init__(self):
        self.itself = self

    def __del__(self):
        try:
            k.exact_reify(k.flip)
            errors.append("Inference ran during a collection.")
        except k.KakurituError:
            done["refusals"] += 1
        except KeyboardInterrupt:
            pass


def finalize(rng):
    Finalized()


def collect(rng):
    gc.set_threshold(rng.choice(THRESHOLDS))
    generation = rng.randrange(3)
    assert k.exact_reify(lambda: k.flip() + 0 * gc.collect(generation))[1] == 0.5


def on_workers(rng):
    gc.set_threshold(700)
    size = rng.choice([1, 2, 2, 2])
    if rng.random() < 0.9:
        assert k.exact_reify(lambda: heads(4), workers=size)[4] == 1 / 16
        return
    with contextlib.suppress(ZeroDivisionError):
        k.exact_reify(lambda: 1 / heads(4), workers=size)
        errors.append("An exception was lost.")


def in_a_new_thread(rng):
    thread = threading.Thread(target=steps, args=(rng.random(), 0, 4))
    thread.start()
    thread.join()


def interrupt(rng):
    """As Ctrl-C does, at any moment of a step."""
    step = rng.choice([infer, infer_deeply, sample, hold, drop_in_a_cycle, continue_twice])
    with contextlib.suppress(KeyboardInterrupt):
        try:
            signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-5, 3e-3))
            step(rng)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            time.sleep(0)
    assert k.exact_reify(k.flip)[True] == 0.5


STEPS = [infer, infer_deeply, sample, hold, walk, walk, drop_in_a_cycle, drop_a_chain]
STEPS += [continue_twice, finalize, collect]


def steps(seed, end, least):
    rng = random.Random(seed)
    is_main = threading.current_thread() is threading.main_thread()
    choices = STEPS + [in_a_new_thread] * bool(end) + [interrupt] * 4 * is_main
    try:
        while not errors and (least > 0 or time.monotonic() < end):
            step = on_workers if end and rng.random() < 0.01 else rng.choice(choices)
            step(rng)
            done[step.__name__] += 1
            least -= 1
            if is_main:
                faulthandler.dump_traceback_later(HANG, exit=True)
    except BaseException as error:
        errors.append(error)


def note_lost(lost):
    if not isinstance(lost.exc_value, KeyboardInterrupt):  # Python drops one in any finalizer.
        errors.append(lost.exc_value)


def main(seconds, seed):
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    sys.unraisablehook = note_lost
    sys.setswitchinterval(2e-4)
    on_workers(random.Random(1))
    gc.freeze()  # Or full collections would take most of the time.
    end = time.monotonic() + seconds
    threads = [threading.Thread(target=steps, args=(f"{seed} {n}", end, 30)) for n in range(2)]
    for thread in threads:
        thread.start()
    steps(seed, end, 30)
    for thread in threads:
        thread.join()
    for error in errors:
        raise error if isinstance(error, BaseException) else AssertionError(error)
    print("clean:", done.total(), "steps", dict(done))


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]))
