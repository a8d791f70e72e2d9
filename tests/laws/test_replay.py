"""A model that does not repeat itself is never silent."""

import csv
import functools
import itertools
import random
import threading

import numpy as np
import pytest
from procedures import each_exact, each_procedure

import kakuritu as k
from kakuritu import exact_reify, flip
from kakuritu.distributions import Normal

GENERATOR = np.random.default_rng(0)

CHANGES = {
    "probability": lambda first: flip(0.5 if first else 0.25),
    "width": lambda first: k.uniform(2 if first else 3),
    "kind": lambda first: flip() if first else k.uniform(2),
    "weights": lambda first: k.dist([(0.5, [1]), (0.5 if first else 0.25, [2])]),
    "values": lambda first: k.dist({"a": 0.5, "b" if first else "c": 0.5}),
    "order": lambda first: k.choice("ab" if first else "ba"),
    "early return": lambda first: first and flip(),
    "early failure": lambda first: flip() if first else k.fail(),
}


@each_procedure
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES.keys())
def test_replay_that_differs_is_refused_and_cannot_be_hidden(infer, change):
    runs = itertools.count()

    def model():
        try:
            return change(next(runs) == 0)
        except Exception:
            return "hidden"

    with pytest.raises(k.ReplayError, match=r"(?s)first run.*this run.*tests/laws/\w+\.py, line"):
        infer(model)


@each_exact
def test_evidence_that_differs_is_refused(infer):
    runs = itertools.count()
    with pytest.raises(k.ReplayError, match="evidence of weight"):
        infer(lambda: (k.factor(-next(runs)), flip()))


def test_draw_that_differs_is_refused():
    runs = itertools.count()
    with pytest.raises(k.ReplayError, match="Normal"):
        k.sample_reify(lambda: k.sample(Normal(next(runs))), seed=0)


@each_procedure
def test_cache_around_a_choice_is_refused(infer):
    with pytest.raises(k.ReplayError, match=r"functools\.cache"):
        infer(functools.partial(functools.cache(flip), 0.5))


def test_error_shows_both_versions():
    chances = iter([0.5, 0.25])
    with pytest.raises(k.ReplayError, match=r"first run: flip\(0.5\)\n  this run:  flip\(0.25\)"):
        exact_reify(lambda: flip(next(chances)))


def test_exception_that_only_a_replay_raises_says_so():
    items = [1]
    with pytest.raises(IndexError) as caught:
        exact_reify(lambda: (items.pop(), flip()))
    assert "state from outside" in caught.value.__notes__[0]


@each_procedure
@pytest.mark.parametrize(
    ("draw", "name"),
    [(random.random, "random"), (np.random.rand, "numpy.random"), (GENERATOR.random, "GENERATOR")],
)
def test_hidden_randomness_is_not_silent(infer, draw, name):
    with pytest.warns(RuntimeWarning, match=f"`{name}`"):
        infer(lambda: (draw() < 2, flip()))


def test_hidden_randomness_is_noticed_beside_once_and_in_nested_inference():
    with pytest.warns(RuntimeWarning, match="`random`"):
        exact_reify(lambda: (exact_reify(random.random), k.once(random.random)))


def test_with_dask_loaded_only_a_model_that_mentions_random_is_blamed():
    pytest.importorskip("distributed")
    asked, drawn = threading.Event(), threading.Event()
    thread = threading.Thread(target=lambda: (asked.wait(), random.random(), drawn.set()))
    thread.start()
    assert len(exact_reify(lambda: (asked.set(), drawn.wait(), flip()))) == 2
    thread.join()

    def helper():
        return [random.choice("ab") for _ in "a"]

    with pytest.warns(RuntimeWarning, match="`random`"):
        exact_reify(lambda: helper())


@pytest.mark.parametrize(
    "make",
    [
        iter,
        enumerate,
        csv.reader,
        lambda text: (x for x in text),
        lambda text: zip(text, text, strict=True),
    ],
)
def test_outside_iterator_that_the_model_uses_up_is_not_silent(make):
    rows = make("ab")
    with pytest.warns(RuntimeWarning, match="iterator `rows`"):
        exact_reify(lambda: (flip(), len(list(rows))))
    rows = make("ab")
    assert len(exact_reify(lambda: (len(k.once(list, rows)), flip()))) == 2
