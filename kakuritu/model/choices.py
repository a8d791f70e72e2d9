"""`flip`, `uniform` and `choice`: the common cases of `dist`, each with a fast path for replay."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterable, Sequence, Sized
from fractions import Fraction
from functools import partial
from itertools import compress
from typing import Any, NoReturn, TypeVar

import numpy as np

from kakuritu.control.fiber import here
from kakuritu.errors import brief
from kakuritu.model.dist import WIDE, remember, replay_key, wide
from kakuritu.model.level import ModelRun, require_model
from kakuritu.model.listing import SEQUENCES, as_sequence, as_weights
from kakuritu.model.questions import Choice, Equal, weighted
from kakuritu.state.scalars import is_flat
from kakuritu.table import weights as w
from kakuritu.table.weights import Weight

T = TypeVar("T")

_FLOATS = frozenset({float})
_NUMBERS = frozenset({int, float, Fraction})
_FLIPS: dict[float, Choice] = {}
_UNIFORMS: dict[int, Choice] = {}


def flip(p: Any = 0.5) -> bool:
    """True with probability `p`.

    >>> dict(exact_reify(lambda: flip(0.25)))
    {True: 0.25, False: 0.75}
    """
    try:
        run = here().active
        for earlier, answer in run.script:
            if earlier.key == p:
                return answer  # type: ignore[no-any-return]
            run.unread()
            break
    except AttributeError:
        run = None
    if run is None or run.origin.level is None:
        require_model("flip")
    coin = _FLIPS.get(p) if type(p) is float else None
    return run.ask(coin or _coin(p))  # type: ignore[no-any-return]


def _coin(p: Any) -> Choice:
    heads = p if type(p) is float and w.TINY < p < 1 else as_probability(p, "flip")
    if 0 < heads < 1:
        whole = Fraction(1) if w.is_fraction(heads) else 1
        coin = Choice("flip", heads, (heads, 1 - heads), (True, False), whole)  # type: ignore[arg-type]
    else:
        coin = Choice("flip", heads, (1,), (bool(heads),), 1)
    if type(p) is float:
        remember(_FLIPS, p, coin)
    return coin


def as_probability(p: Any, name: str) -> Weight:
    try:
        probability = w.as_weight(p, f"The probability in {name}()")
    except ValueError:
        probability = math.inf
    if probability > 1:
        raise ValueError(
            f"{name}() takes a probability between 0 and 1, not {brief(p)}. Divide a percentage "
            "by 100, and clamp a rounding error with min(p, 1). For other weights use dist()."
        )
    return probability


def uniform(n: int, *_: NoReturn) -> int:
    """One of `0, 1, ..., n - 1`, each with probability `1 / n`.

    For a real number, use `sample(Uniform(low, high))` from `kakuritu.distributions`.

    >>> dict(exact_reify(lambda: uniform(2)))
    {0: 0.5, 1: 0.5}
    """
    try:
        run = here().active
        for earlier, answer in run.script:
            if earlier.key == ("uniform", n):
                return answer  # type: ignore[no-any-return]
            run.unread()
            break
    except AttributeError:
        run = None
    die = (_UNIFORMS.get(n) if type(n) is int and not _ else None) or _die(n, _)
    if run is None or run.origin.level is None:
        require_model("uniform")
    return run.ask(die)  # type: ignore[no-any-return]


def _die(n: Any, surplus: tuple[Any, ...]) -> Choice:
    if surplus or not hasattr(n, "__index__"):
        raise TypeError(
            f"uniform() takes one whole number n and gives one of 0..n-1, but it was given "
            f"{', '.join(map(brief, (n, *surplus)))}. For a real number write "
            "sample(Uniform(low, high)), with Uniform from kakuritu.distributions. For other "
            "values write choice(values) or choice(range(low, high))."
        )
    n = operator.index(n)
    if not 0 < n <= sys.maxsize:
        raise ValueError(
            f"uniform(n) gives one of 0..n-1, so n must be from 1 to {sys.maxsize}, not {n}."
        )
    equal: Sequence[Weight] = (1,) if n == 1 else (1 / n,) * n if n <= 64 else Equal(n)
    die = Choice("uniform", ("uniform", n), equal, range(n), 1)
    remember(_UNIFORMS, n, die)
    return die


def choice(values: Iterable[T], weights: Iterable[Any] | None = None) -> T:
    """One of `values`. The `weights` are normalized, and equal if there are none.

    >>> dict(exact_reify(lambda: choice("ab", [1, 3])))
    {'a': 0.25, 'b': 0.75}
    """
    try:
        run = here().active
        for earlier, answer in run.script:
            if (
                type(earlier) is Choice
                and type(values) in SEQUENCES
                and (weights is None or type(weights) in SEQUENCES)
                and earlier.name == "choice"
                and earlier.options == (values, weights)
                and (earlier.is_plain or earlier.source is run.origin.level.session.outside.version)
            ):
                return values[answer]  # type: ignore[index,no-any-return]
            run.unread()
            break
    except AttributeError:
        run = None
    if run is None or run.origin.level is None:
        require_model("choice")
    options: Sequence[T] = values if type(values) in SEQUENCES else _options(run, values)  # type: ignore[assignment]
    if len(options) > WIDE:
        return options[run.ask(_wide(run, values, options, weights))]  # type: ignore[no-any-return]
    if weights is not None and type(weights) not in SEQUENCES:
        weights = as_weights(values, options, weights, run.origin.level.session.warn_once)
    question = _narrow(run, options, weights)
    if question.is_plain:  # Its values are read once with it, and not in each state.
        return run.ask(question, options)  # type: ignore[no-any-return]
    return options[run.ask(question)]  # type: ignore[no-any-return]


def _narrow(run: ModelRun, options: Sequence[Any], weights: Any) -> Choice:
    """Give the question for a few options. That for the very same plain items is made only once."""
    items = options if type(options) is range else tuple(options)
    shape: Any = len(items) if weights is None else tuple(weights)
    ids = items if type(items) is range else tuple(map(id, items))
    same = ids, None if weights is None else tuple(map(id, shape))
    known = run.origin.level.session.options
    if question := known.get(same):
        return question  # type: ignore[no-any-return]
    key = (shape, tuple(items)) if type(items) is range else replay_key(shape, items)
    earlier = run.upcoming()
    if type(earlier) is Choice and earlier.name == "choice" and earlier.key == key:
        return earlier
    question = _question(key, items, weights)
    if key[1] is not None or all(map(is_flat, items)):
        question.options, question.is_plain = (options[:], weights and weights[:]), True
        if weights is None or _NUMBERS.issuperset(map(type, weights)):
            remember(known, same, question)  # It keeps the items, so their ids stay theirs.
    return question


def _question(key: Any, options: Sequence[Any], weights: Any) -> Choice:
    count = len(options)
    if not count:
        raise ValueError("choice() needs at least one value. To fail on none, use dist().")
    if weights is None:
        die = _UNIFORMS.get(count) or _die(count, ())
        return Choice("choice", key, die.weights, die.answers, 1, options)
    if len(weights) == count and _FLOATS.issuperset(map(type, weights)):
        whole = sum(weights)
        if 0 < whole < 1e50 and min(filter(None, weights)) > 1e-200:
            shares = [weight / whole for weight in weights if weight]
            answers = (
                range(count) if len(shares) == count else tuple(compress(range(count), weights))
            )
            return Choice("choice", key, shares, answers, sum(shares), options)
    return weighted("choice", key, _normalize(weights, count), options)


def _wide(run: ModelRun, values: Any, options: Sequence[Any], weights: Any) -> Choice:
    """The values are read afresh, so only the weights need be fixed for the question to be kept."""
    outside = run.origin.level.session.outside
    is_listed = type(values) is range or (options is values and id(values) in outside.fixed)
    sources = (values,) if is_listed and type(values) is not range else ()
    if weights is not None:
        sources += (weights, values) if w.is_mapping(weights) else (weights,)
    name = "choice", values if type(values) is range else len(options)

    def make() -> Choice:
        warn = run.origin.level.session.warn_once
        found = None if weights is None else tuple(as_weights(values, options, weights, warn))
        question = _question((found or len(options), None), options, found)
        question.values = options if is_listed else None
        return question

    question = wide(run, name, sources, make)
    if is_listed and all(id(source) in outside.fixed for source in sources):
        question.options, question.source = (values, weights), outside.version
    return question


def _options(run: ModelRun, values: Any) -> Sequence[Any]:
    if not isinstance(values, Sized) or (isinstance(values, np.ndarray) and not values.ndim):
        return as_sequence(values)
    if len(values) > WIDE:
        return wide(run, "values", (values,), partial(as_sequence, values))
    return as_sequence(values)


def _normalize(weights: Iterable[Any], count: int) -> list[Weight]:
    checked = [w.as_weight(weight) for weight in weights]
    if len(checked) != count:
        raise ValueError(f"choice() was given {count} values but {len(checked)} weights.")
    whole = w.total(checked)
    if not whole:
        raise ValueError("choice() needs a weight above zero. To fail on none, use dist().")
    return [w.div(weight, whole) for weight in checked]
