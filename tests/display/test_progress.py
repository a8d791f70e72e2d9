"""The progress bar, on a clock that only the model moves."""

import io
import os
import re
import subprocess
import sys
import threading

import pytest

from kakuritu import (
    exact_filter,
    exact_reify,
    flip,
    mh_reify,
    rejection_reify,
    sample,
    sample_reify,
    uniform,
)
from kakuritu.display import progress
from kakuritu.distributions import Normal


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


class Clock:
    now = 0.0

    def __call__(self):
        return self.now

    def after(self, seconds, value):
        self.now += seconds
        return value


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(progress, "monotonic", clock := Clock())
    return clock


@pytest.fixture
def stderr(monkeypatch):
    """Called from the test, since pytest sets sys.stderr again after the fixtures."""

    def install(kind=Terminal):
        monkeypatch.setattr(sys, "stderr", stream := kind())
        return stream

    return install


def percentages(stream):
    return [int(number) for number in re.findall(r"(\d+)%\|", stream.getvalue())]


def last_line(stream):
    """What is left on the screen, once each carriage return has done its work."""
    line = ""
    for part in stream.getvalue().rstrip("\n").split("\r"):
        line = part + line[len(part) :]
    return line.strip()


def enumerate_slowly(clock, seconds=1, **options):
    return exact_reify(lambda: clock.after(seconds, uniform(10)), **options)


PROCEDURES = {
    "exact_reify": lambda then, **options: exact_reify(lambda: then(uniform(40)), **options),
    **{
        sampler.__name__: lambda then, sampler=sampler, **options: sampler(
            lambda: then(sample(Normal(0, 1))), 2000, seed=0, **options
        )
        for sampler in (sample_reify, rejection_reify, mh_reify)
    },
}


@pytest.mark.parametrize("kind, shown", [(Terminal, True), (Notebook, True), (io.StringIO, False)])
def test_a_slow_call_shows_a_bar_where_someone_is_watching(kind, shown, clock, stderr):
    stream = stderr(kind)
    enumerate_slowly(clock)
    assert ("exact_reify" in stream.getvalue()) == shown
    assert last_line(stream) == ""


def test_a_call_under_two_seconds_shows_nothing(clock, stderr):
    stream = stderr()
    enumerate_slowly(clock, 0.19)
    assert stream.getvalue() == ""


def test_false_hides_the_bar(clock, stderr):
    stream = stderr()
    enumerate_slowly(clock, progress=False)
    assert stream.getvalue() == ""


def test_true_shows_the_bar_anywhere_and_leaves_it(clock, stderr, capsys):
    stream = stderr(io.StringIO)
    enumerate_slowly(clock, 0, progress=True)
    assert last_line(stream).startswith("exact_reify 100%")
    assert capsys.readouterr().out == ""


def test_a_nested_call_shows_no_bar(clock, stderr):
    stream = stderr()
    exact_reify(lambda: enumerate_slowly(clock, max_depth=10), progress=False)
    assert stream.getvalue() == ""


def test_enumeration_shows_the_share_of_the_tree_that_is_done(clock, stderr):
    stream = stderr()
    first_seen_at = {}

    def model():
        leaf = clock.after(1, uniform(10))
        first_seen_at.setdefault(percentages(stream)[-1], leaf)

    exact_reify(model, progress=True)
    first_seen_at.pop(100, None)  # The paths that are run again, as a check.
    assert len(first_seen_at) > 2
    assert all(percent == 10 * leaf for percent, leaf in first_seen_at.items())


@pytest.mark.parametrize("name", PROCEDURES)
def test_the_bar_moves_forward_and_changes_no_result(name, clock, stderr):
    stream, infer = stderr(), PROCEDURES[name]
    table = infer(lambda x: clock.after(0.03, x), progress=True)
    shown = percentages(stream)
    assert shown == sorted(shown) and len(set(shown)) > 4
    assert last_line(stream).startswith(f"{name} 100%")
    assert table == infer(lambda x: x, progress=False)


def test_a_filter_counts_its_inputs(clock, stderr):
    stream = stderr()
    for _ in exact_filter(lambda state, _: state ^ flip(), flip, range(4), progress=True):
        clock.now += 1
    assert {50, 75, 100} <= set(percentages(stream))


@pytest.mark.parametrize("name", PROCEDURES)
def test_ctrl_c_stops_at_once_and_leaves_all_in_order(name, clock, stderr):
    def then(value):
        if clock.now >= 30:
            clock.now += 1
            stream.write("^C")  # As a terminal does.
            raise KeyboardInterrupt
        return clock.after(1, value)

    stream = stderr()
    with pytest.raises(KeyboardInterrupt):
        PROCEDURES[name](then)
    assert clock.now == 31
    assert last_line(stream) == ""
    assert dict(exact_reify(flip)) == {True: 0.5, False: 0.5}


def test_a_bar_starts_no_thread(clock, stderr):
    stderr()
    before = set(threading.enumerate())
    during = exact_reify(lambda: set(threading.enumerate()) <= before, progress=True)
    assert list(during) == [True]


def test_tqdms_own_switch_is_obeyed():
    program = "from kakuritu import *; exact_reify(flip, progress=True)"
    environment = {**os.environ, "TQDM_DISABLE": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_progress_takes_only_a_truth_value():
    with pytest.raises(TypeError, match="progress must be"):
        exact_reify(flip, progress="yes")
