"""`sample` and `geometric`: choices among numbers, which may be too many to list."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, overload

import numpy as np

from kakuritu.control.frames import where
from kakuritu.distributions.counts import Count, Geometric
from kakuritu.distributions.light import Distribution, Light
from kakuritu.distributions.likelihood import as_distribution
from kakuritu.distributions.scipy_stats import SciPyJoint, SciPyNumbers
from kakuritu.errors import LimitError, brief
from kakuritu.model.choices import as_probability, choice, flip
from kakuritu.model.dist import dist
from kakuritu.model.level import ModelRun, current_model, require_model
from kakuritu.model.questions import Choice, Draw, weighted
from kakuritu.state.scalars import SCALARS
from kakuritu.state.values.attributes import attributes
from kakuritu.state.values.copies import copy_of
from kakuritu.table import weights
from kakuritu.table.table import Table

T = TypeVar("T")

MAX_LISTED = 10**6

_LISTED_BY_SAMPLERS = 32  # They look ahead into a short list, and draw from a long one.
_FIRST_BLOCK, _LAST_BLOCK = 32, 4096
_MAX_FLIPS = 64
_MOST_COMPOSED = 256


@overload
def sample(distribution: Distribution[T], size: None = None) -> T: ...
@overload
def sample(distribution: Any, size: int | tuple[int, ...] | None = None) -> Any: ...
def sample(distribution: Any, size: int | tuple[int, ...] | None = None) -> Any:
    """A draw from a `kakuritu.distributions` or `scipy.stats` distribution, or from a `Table`.

    A continuous draw needs a sampler. A discrete one works under every procedure, and if it has no
    last value, `exact_reify` unfolds it as far as `tolerance=` asks. With `size`, it gives an array
    of independent draws. As in NumPy, that is the shape to which any array parameters broadcast.

    >>> from kakuritu.distributions import Binomial
    >>> round(exact_reify(lambda: sample(Binomial(2, 0.5))).prob(1), 6)
    0.5
    >>> round(exact_reify(lambda: sample(Binomial(2, 0.5), size=2).sum()).prob(4), 6)
    0.0625
    """
    run = require_model("sample")
    if size is not None:
        return _many(run, distribution, _as_shape(size))
    if isinstance(distribution, Light):
        found, key = distribution, distribution.key
    elif type(distribution) is Table:
        return dist(distribution.normalize())
    else:
        found = _require_distribution(distribution)
        key = found.key if isinstance(found, Light) else _key(found)
    for earlier, answer in run.script:
        if earlier.key == key and type(answer) is float:
            return answer
        run.unread()
        break
    support = getattr(found, "support", None)
    if support is None:
        if getattr(found, "_is_discrete", False) and isinstance(found, Light):
            return _compose(run, found)
    elif isinstance(found, Count) and (listed := _listed(run, found)) is not None:
        return choice(range(len(listed)), listed)
    elif not run.origin.level.abilities.draws or support[1] - support[0] < _LISTED_BY_SAMPLERS:
        return _unfold(run, found, key)
    value = run.ask(Draw(key, found))
    return value if type(value) is float else copy_of(value)


def _listed(run: ModelRun, distribution: Count) -> Sequence[Any] | None:
    """List the weights of all the values, if they are at hand. A sampler needs no Fractions."""
    exact = None if run.origin.level.abilities.draws else distribution._fractions()
    return exact or distribution._weights()


def _require_distribution(thing: Any) -> Any:
    found = as_distribution(thing)
    if found is None:
        raise TypeError(
            "sample() takes a Table, or a distribution from kakuritu.distributions or scipy.stats, "
            f"not {brief(thing)}. For a dict or (weight, value) pairs write dist()."
        )
    return found


def _as_shape(size: Any) -> tuple[int, ...]:
    lengths = size if isinstance(size, tuple | list) else (size,)
    if not all(hasattr(n, "__index__") and not isinstance(n, bool) and n >= 0 for n in lengths):
        raise ValueError(
            f"size must be a whole number from 0, or a tuple of them, not {brief(size)}."
        )
    return tuple(map(operator.index, lengths))


def _many(run: ModelRun, distribution: Any, shape: tuple[int, ...]) -> Any:
    found = distribution if type(distribution) is Table else _require_distribution(distribution)
    if not shape:
        return sample(found)
    if isinstance(found, Light) and not isinstance(found, SciPyJoint):
        sized = found._sized(shape)
        if sized._is_discrete:
            return _compose(run, sized)
        return copy_of(run.ask(Draw((sized.key[0], (*sized.key[1], shape)), sized)))
    drawn = []
    for _ in range(math.prod(shape)):
        drawn.append(sample(found))
    # NumPy would make strings of both 1 and "a".
    array = np.fromiter(drawn, object, len(drawn)) if _are_objects(drawn) else np.array(drawn)
    return array.reshape(shape + array.shape[1:])


def _are_objects(drawn: list[Any]) -> bool:
    are_numbers = all(isinstance(x, int | float | np.number | np.bool_) for x in drawn)
    are_arrays = all(isinstance(x, np.ndarray) and x.shape == drawn[0].shape for x in drawn)
    return not (are_numbers or are_arrays)


def _compose(run: ModelRun, distribution: Any) -> Any:
    """An array of whole numbers. Taken one by one, they can be enumerated and looked ahead at."""
    shape = distribution._batch + distribution._event
    is_taken_whole = math.prod(shape) > _MOST_COMPOSED or (
        isinstance(distribution, SciPyNumbers) and not hasattr(distribution.inner, "dist")
    )
    if run.origin.level.abilities.draws and is_taken_whole:
        name, parameters = distribution.key
        return copy_of(run.ask(Draw((name, (*parameters, shape)), distribution)))
    return distribution._compose(sample)


def _key(distribution: Any) -> tuple[str, Any]:
    """The name and parameters of a user's distribution, as far as they can be seen."""
    parameters = (
        x for name, x in attributes(distribution).items() if name[0] != "_" and type(x) in SCALARS
    )
    return type(distribution).__name__, tuple(parameters)


def _unfold(run: ModelRun, distribution: Any, key: Any) -> Any:
    """Choose among the whole numbers of the support, listing no more of them than is needed."""
    low, high = distribution.support
    log_tail = getattr(distribution, "log_tail", None)
    if math.isinf(high - low):
        _refuse_if_exhaustive(run, brief(distribution))
    if log_tail is None and high - low >= MAX_LISTED:
        raise TypeError(
            f"{brief(distribution)} has too many values to list, so it needs `log_tail`."
        )
    if low > -math.inf:
        return _walk(run, key, distribution.log_prob, log_tail, low, high, 0.0)
    # There is no first value, so pick a side of zero and walk away from it.
    above, below = distribution.log_tail(-1), distribution.log_head(-1)
    sides = [weights.exp(above), weights.exp(below)]
    if run.ask(weighted("sample", (key, "side"), sides, ["0 or more", "below 0"])) == 0:
        return _walk(run, key, distribution.log_prob, log_tail, 0, high, above)
    log_prob, log_head = distribution.log_prob, distribution.log_head
    return -_walk(run, key, lambda k: log_prob(-k), lambda k: log_head(-k - 1), 1, math.inf, below)


def _walk(
    run: ModelRun,
    key: Any,
    log_prob: Callable[[int], float],
    log_tail: Callable[[int], float] | None,
    first: int,
    high: float,
    log_left: float,
) -> Any:
    """Choose a block at a time. The last option of a block, "more", leads to the next block."""
    size = _FIRST_BLOCK if log_tail else MAX_LISTED
    while True:
        count = int(min(size, high - first + 1))
        last = first + count - 1
        question = run.upcoming()  # A replay need not work out the weights again.
        if type(question) is not Choice or question.key != (key, first):
            values: list[Any] = [first + offset for offset in range(count)]
            logs = [log_prob(value) for value in values]
            if last < high and log_tail:
                # A tail that has underflowed is not empty. Any weight will do: it cancels out.
                logs.append(max(log_tail(last), log_prob(last + 1)))
            shares = [weights.exp(log - log_left) for log in logs]
            question = weighted("sample", (key, first), shares, [*values, "more"])
        index = run.ask(question)
        if index < count:
            return first + index
        log_left += weights.log(question.weights[-1])
        first, size = last + 1, min(2 * size, _LAST_BLOCK)


def _refuse_if_exhaustive(run: ModelRun, what: str) -> None:
    abilities = run.origin.level.abilities
    if abilities.stops_early:
        return
    advice = (
        f"{abilities.name} needs every option. Make a capped table outside the model, and sample "
        "that: Table(dict(exact_reify(lambda: min(draw(), cap), tolerance=1e-15)))."
        if abilities.name
        else "Give exact_reify a tolerance=, paths= or seconds= to search the likeliest branches, "
        "or use sample_reify."
    )
    run.abandon(
        LimitError(f"{what} at {where()} has no last value, so it cannot be enumerated. {advice}")
    )


def geometric(p: Any, bound: int | None = None) -> int:
    """The number of failures before the first success, when each try succeeds with probability `p`.

    With `bound`, the probabilities of `0..bound` are scaled to sum to 1. Without it the tree is
    endless, so `exact_reify` needs `tolerance=`.

    >>> round(exact_reify(lambda: geometric(0.5, 1)).prob(0), 4)
    0.6667
    """
    run = require_model("geometric")
    p = as_probability(p, "geometric")
    if not p:
        raise ValueError("geometric() needs a probability of success above 0.")
    if bound is not None:
        if not hasattr(bound, "__index__") or bound < 0:
            raise ValueError(
                f"The bound of geometric() is a whole number from 0, not {brief(bound)}."
            )
        if bound >= MAX_LISTED:
            raise LimitError(f"geometric() cannot list {bound:,} values. Leave the bound out.")
        terms = [p]
        for _ in range(operator.index(bound)):
            terms.append(weights.mul(terms[-1], 1 - p))
        return choice(range(len(terms)), terms)
    if p < 1:
        _refuse_if_exhaustive(run, f"geometric({p})")
    failures = 0
    while not flip(p):
        failures += 1
        if failures == _MAX_FLIPS and (isinstance(p, float) or run.origin.level.abilities.draws):
            return failures + sample(Geometric(p))  # The rest has the same distribution.
    return failures


def _choose_in_model(table: Table[T], n: int) -> list[T] | None:
    run = current_model()
    if run is None or run.sealed is not None:  # Under `once`, any draws will do.
        return None
    drawn = []
    for _ in range(n):
        drawn.append(dist(table.normalize()))
    return drawn


Table._choose_in_model = _choose_in_model  # type: ignore[misc]
