"""`dist`, and the common cases of it.

Most calls are replays, so `flip`, `uniform`, `dist` and `choice` each begin with a fast path: if
the next entry of the log was made by the same arguments, return its answer. Anything else puts the
entry back and takes the plain path, `run.ask`, which checks the arguments and reports a mismatch.
"""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from operator import length_hint
from typing import Any, NoReturn, TypeVar, overload

import numpy as np

from kakuritu.control.fiber import here
from kakuritu.control.frames import where
from kakuritu.control.run import Run, Unwind, require_model
from kakuritu.errors import KakurituError
from kakuritu.model.questions import Choice, Equal, weighted
from kakuritu.table import weights as w
from kakuritu.table.outcomes import SCALARS
from kakuritu.table.table import Table
from kakuritu.table.weights import Weight

T = TypeVar("T")

_TINY = w.TINY
_REMEMBERED = 512
_COINS: dict[float, Choice] = {}
_DICE: dict[int, Choice] = {}


def flip(p: Any = 0.5) -> bool:
    """True with probability `p`.

    >>> dict(exact_reify(lambda: flip(0.25)))
    {True: 0.25, False: 0.75}
    """
    try:
        run = here().world
        for earlier, answer in run.script:
            if earlier.key == p:
                return answer  # type: ignore[no-any-return]
            run.unread()
            break
    except AttributeError:
        run = None
    if run is None or run.origin.session is None:
        require_model("flip")
    coin = _COINS.get(p) if type(p) is float else None
    return run.ask(coin or _coin(p))  # type: ignore[no-any-return]


def _coin(p: Any) -> Choice:
    heads = p if type(p) is float and w.TINY < p < 1 else as_probability(p, "flip")
    if 0 < heads < 1:
        whole = Fraction(1) if w.is_fraction(heads) else 1
        coin = Choice("flip", heads, (heads, 1 - heads), (True, False), whole)  # type: ignore[arg-type]
    else:
        coin = Choice("flip", heads, (1,), (bool(heads),), 1)
    if type(p) is float:
        _remember(_COINS, p, coin)
    return coin


def as_probability(p: Any, name: str) -> Weight:
    try:
        probability = w.as_weight(p, f"The probability in {name}()")
    except ValueError:
        probability = math.inf
    if probability > 1:
        raise ValueError(
            f"{name}() takes a probability between 0 and 1, not {p!r}. Divide a percentage by 100, "
            "and clamp a rounding error with min(p, 1). For other weights use dist()."
        )
    return probability


def _remember(cache: dict[Any, Choice], key: Any, question: Choice) -> None:
    if len(cache) >= _REMEMBERED:
        cache.clear()
    cache[key] = question


def uniform(n: int, *_: NoReturn) -> int:
    """One of `0, 1, ..., n - 1`, each with probability `1 / n`.

    For a real number, use `sample(Uniform(low, high))` from `kakuritu.distributions`.

    >>> dict(exact_reify(lambda: uniform(2)))
    {0: 0.5, 1: 0.5}
    """
    try:
        run = here().world
        for earlier, answer in run.script:
            if earlier.key == ("uniform", n):
                return answer  # type: ignore[no-any-return]
            run.unread()
            break
    except AttributeError:
        run = None
    die = (_DICE.get(n) if type(n) is int and not _ else None) or _die(n, _)
    if run is None or run.origin.session is None:
        require_model("uniform")
    return run.ask(die)  # type: ignore[no-any-return]


def _die(n: Any, surplus: tuple[Any, ...]) -> Choice:
    if surplus or not hasattr(n, "__index__"):
        raise TypeError(
            f"uniform() takes one whole number n and gives one of 0..n-1, but it was given "
            f"{', '.join(map(repr, (n, *surplus)))}. For a real number write "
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
    _remember(_DICE, n, die)
    return die


@overload
def dist(choices: Mapping[T, Any]) -> T: ...
@overload
def dist(choices: Iterable[tuple[Any, T]]) -> T: ...
def dist(choices: Any) -> Any:
    """One of the values, from `(weight, value)` pairs, a `{value: weight}` mapping or a `Table`.

    Weights are not normalized: the one that is chosen multiplies the world's weight. A zero weight
    is never explored, and no choices at all means `fail()`.

    >>> dict(exact_reify(lambda: dist([(0.1, "a"), (0.3, "b")])))
    {'a': 0.1, 'b': 0.3}
    """
    run: Any = getattr(here(), "world", None)
    if run is None or run.origin.session is None:
        require_model("dist")
    if type(choices) is list or type(choices) is dict:
        for earlier, answer in run.script:
            # It is the same object, or its values were scalars: == calls nothing of the user's.
            if (earlier.source is choices or earlier.is_plain) and earlier.options == choices:
                return earlier.values[answer]
            run.unread()
            break
        known = run.origin.session.checked.get(id(choices))
        if known is not None and known.is_plain and known.options == choices and known.weights:
            return known.values[run.ask(known)]
    elif type(choices) is Table:
        for earlier, answer in run.script:
            if earlier is choices._choice and not choices._tally.outcomes:
                return earlier.values[answer]
            run.unread()
            break
        return _take(run, choices)
    question = listed(run, choices, "dist")
    return question.values[choose(run, question)]


def choose(run: Run, question: Choice) -> Any:
    """Ask, or fail if there is nothing to choose from."""
    if not question.weights and not question.unexplored:
        raise failure(run)
    return run.ask(question)


def failure(run: Run) -> type[Unwind]:
    """Mark the run as failed. The caller raises the result, since each frame unwound costs time."""
    if run.sealed is not None:
        raise run.sealed()
    if run.origin.delimits and not run.dead:
        around = run.caller
        around.host(failure, around)
    if run.dead or length_hint(run.script):
        run.abandon()
    run.dead = run.failed = True
    return Unwind


def listed(run: Run, choices: Any, name: str) -> Choice:
    """What `dist(choices)` asks. A list that is given again, unchanged, is not checked again."""
    session = run.origin.session
    assert session is not None
    if type(choices) is list:
        known: Choice | None = session.checked.get(id(choices))
        same_size = known is not None and len(known.options) == len(choices)
        if known and same_size and all(map(operator.is_, known.options, choices)):
            return known
        pairs = choices
    elif type(choices) is dict and all(type(weight) is float for weight in choices.values()):
        pairs = list(zip(choices.values(), choices, strict=True))
    elif isinstance(choices, Mapping):
        pairs = [(w.as_weight(weight), value) for value, weight in choices.items()]
    elif isinstance(choices, Iterable) and not isinstance(choices, str):
        pairs = list(choices)
    else:
        advice = "sample(distribution)" if hasattr(choices, "draw") else "choice(values)"
        raise TypeError(
            f"{name}() takes (weight, value) pairs, a {{value: weight}} dict or a Table, not "
            f"{choices!r}. Did you mean {advice}?"
        )
    weights, values, whole = [], [], 0.0
    for pair in pairs:  # The usual case in one pass: tuples, with floats that are well in range.
        if type(pair) is not tuple or len(pair) != 2:
            break
        weight, value = pair
        if type(weight) is not float or not _TINY < weight < 1e200:
            break
        weights.append(weight)
        values.append(value)
        whole += weight
    if len(weights) == len(pairs):
        key = _key(weights, values)
        question = Choice(name, key, weights, range(len(weights)), whole, values)
    else:
        weights, values = map(list, zip(*w.as_pairs(pairs, f"{name}()"), strict=True))
        question = weighted(name, _key(weights, values), weights, values)
        if type(weights[0]) is int and pairs is choices and _swapped(weights, values):
            session.warn_once(
                f"{name}() takes (weight, value) pairs, and {pairs[:3]!r} looks like (value, "
                "weight). Swap them, or write the weights as floats if they are meant."
            )
        if any(type(pair) is not tuple for pair in pairs):
            return question
    if type(choices) is list or type(choices) is dict:
        question.source, question.options = choices, choices.copy()
        question.is_plain = question.key[1] is not None
        _remember(session.checked, id(choices), question)
    return question


def _key(weights: Any, values: Sequence[Any]) -> tuple[Any, ...]:
    return weights, tuple(values) if SCALARS.issuperset(map(type, values)) else None


def _swapped(weights: Sequence[Any], values: Sequence[Any]) -> bool:
    """Distinct whole numbers, each with a probability, and the probabilities sum to 1."""
    return (
        len(set(weights)) == len(weights) > 1
        and all(type(weight) is int for weight in weights)
        and all((type(p) is float or w.is_fraction(p)) and 0 < p < 1 for p in values)
        and math.isclose(sum(values), 1)
    )


def _take(run: Run, table: Table[T]) -> T:
    tally = table._tally
    if table._choice is None:
        keys, weights = list(tally.weights), list(tally.weights.values())
        values = [tally.outcomes[key].value if key in tally.outcomes else key for key in keys]
        answers = range(len(keys))
        question = Choice("dist", _key(weights, values), weights, answers, table._evidence, values)
        question.options, question.unexplored = keys, table._unexplored
        table._choice = question
    question = table._choice
    key = question.options[run.ask(question) if question.weights else choose(run, question)]
    outcome = tally.outcomes.get(key)
    if outcome is None:
        return key  # type: ignore[no-any-return]
    if outcome.album is not None:
        run.origin.exclusive = True
        if outcome.is_spoiled():
            run.abandon(uncopyable(outcome.unique[0]))
    return outcome.copy()  # type: ignore[no-any-return]


def uncopyable(thing: Any) -> KakurituError:
    kind = type(thing).__name__
    return KakurituError(
        f"A {kind} that came from a table, a bucket or a fold has been mutated, near {where()}. "
        f"Each branch needs its own copy, and a {kind} cannot be copied because it is equal only "
        "to itself. Make the class a dataclass, or build a new object and leave this one alone."
    )


def choice(values: Iterable[T], weights: Iterable[Any] | None = None) -> T:
    """One of `values`. The `weights` are normalized, and equal if there are none.

    >>> dict(exact_reify(lambda: choice("ab", [1, 3])))
    {'a': 0.25, 'b': 0.75}
    """
    run = require_model("choice")
    options: Sequence[T] = _as_sequence(values)
    if weights is not None:
        weights = tuple(_as_sequence(weights))
    elif len(options) > 64:
        return options[uniform(len(options))]
    key = _key(weights or len(options), options)
    for earlier, answer in run.script:
        if type(earlier) is Choice and earlier.name == "choice" and earlier.key == key:
            return options[answer]
        run.unread()
        break
    if not options:
        raise ValueError("choice() needs at least one value. To fail on none, use dist().")
    if weights is None:
        shares: Sequence[Weight] = _die(len(options), ()).weights
    else:
        shares = _normalize(weights, len(options))
    return options[run.ask(weighted("choice", key, shares, options))]  # type: ignore[no-any-return]


def _as_sequence(items: Any) -> Sequence[Any]:
    if type(items) in (list, tuple, str, range):
        return items  # type: ignore[no-any-return]
    if isinstance(items, Mapping):
        raise TypeError(
            "choice() takes a list of values and a list of weights, not a mapping. "
            "Write dist({value: weight}), or choice(list(mapping)) for one of its keys."
        )
    if isinstance(items, set | frozenset):
        return _in_order(items)
    if isinstance(items, np.ndarray):
        return items.tolist() if items.ndim == 1 and items.dtype.kind in "biuf" else list(items)
    if not isinstance(items, Iterable):
        raise TypeError(
            f"choice() takes a list of values and a list of weights, not {items!r}. "
            "For one of 0..n-1 write uniform(n)."
        )
    return list(items)


def _in_order(items: Any) -> Sequence[Any]:
    """A set's own order can differ from one run to the next."""
    if any("at 0x" in repr(item) for item in items):
        raise TypeError(
            "choice() cannot put this set in an order that is the same in every run. Use a list."
        )
    return sorted(items, key=repr)


def _normalize(weights: Iterable[Any], count: int) -> list[Weight]:
    checked = [w.as_weight(weight) for weight in weights]
    if len(checked) != count:
        raise ValueError(f"choice() was given {count} values but {len(checked)} weights.")
    whole = w.total(checked)
    if not whole:
        raise ValueError("choice() needs a weight above zero. To fail on none, use dist().")
    return [w.div(weight, whole) for weight in checked]
