"""`sample` and `geometric`: choices among numbers, which may be too many to list."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numpy as np

from kakuritu.control.frames import where
from kakuritu.control.run import Run
from kakuritu.distributions import scipy_stats
from kakuritu.distributions.light import Distribution, Geometric, Light
from kakuritu.errors import LimitError
from kakuritu.model.choices import as_probability, choice, flip
from kakuritu.model.level import level_of, require_model
from kakuritu.model.questions import Choice, Draw, weighted
from kakuritu.state.copies import copy_of
from kakuritu.state.kinds import SCALARS, attributes
from kakuritu.table import weights

T = TypeVar("T")

MAX_LISTED = 10**6

_LISTED_BY_SAMPLERS = 32  # They look ahead into a short list, and draw from a long one.
_FIRST_BLOCK, _LAST_BLOCK = 32, 4096
_MAX_FLIPS = 64
_ARRAYS = (list, tuple, np.ndarray)


@overload
def sample(distribution: Distribution[T]) -> T: ...
@overload
def sample(distribution: Any) -> Any: ...
def sample(distribution: Any) -> Any:
    """A draw from a `kakuritu.distributions` or `scipy.stats` distribution.

    A continuous draw needs a sampler. A discrete one works under every procedure, and if it has no
    last value, `exact_reify` unfolds it as far as `tolerance=` asks.

    >>> from kakuritu.distributions import Binomial
    >>> round(exact_reify(lambda: sample(Binomial(2, 0.5))).prob(1), 6)
    0.5
    """
    run = require_model("sample")
    found = distribution if isinstance(distribution, Light) else as_distribution(distribution)
    if found is None:
        raise TypeError(
            f"sample() takes a distribution from kakuritu.distributions or scipy.stats, not "
            f"{distribution!r}. For a dict, a Table or (weight, value) pairs write dist()."
        )
    key = found.key if isinstance(found, Light) else _key(found)
    for earlier, answer in run.script:
        if earlier.key == key and type(answer) is float:
            return answer
        run.unread()
        break
    support = getattr(found, "support", None)
    if support is None or (
        level_of(run).abilities.draws and support[1] - support[0] >= _LISTED_BY_SAMPLERS
    ):
        value = run.ask(Draw(key, found))
        return value if type(value) is float else copy_of(value)
    return _unfold(run, found, key)


def as_distribution(thing: Any) -> Any:
    """The thing as a `Distribution`, or None if it is not one."""
    if isinstance(thing, Light):
        return thing
    if hasattr(thing, "draw") and hasattr(thing, "log_prob"):
        if isinstance(thing, type):
            raise TypeError(f"{thing.__name__} needs its parameters: write {thing.__name__}(...).")
        return thing
    return scipy_stats.adapt(thing)


def _key(distribution: Any) -> tuple[str, Any]:
    """The name and parameters of a user's distribution, as far as they can be seen."""
    parameters = (
        x for name, x in attributes(distribution).items() if name[0] != "_" and type(x) in SCALARS
    )
    return type(distribution).__name__, tuple(parameters)


def log_likelihood(distribution: Any, value: Any) -> float:
    """`log_prob`, with errors for the results that no weight can stand for."""
    if type(value) is not float and (hasattr(value, "__next__") or hasattr(value, "compressed")):
        raise TypeError(
            f"observe() takes a number, a list or a plain array, not a {type(value).__name__}. "
            "Use list() of an iterator, or .compressed() of a masked array."
        )
    if type(value) is float or not (isinstance(value, _ARRAYS) or hasattr(value, "to_numpy")):
        _refuse_if(value != value)
        result = float(distribution.log_prob(value))
    elif isinstance(distribution, Light) and distribution.scalar:
        value = _flat(value)
        result = float(distribution._log_prob_all(value))
    else:
        _refuse_if(_has_nan(value))
        result = float(distribution.log_prob(value))
    if result < math.inf:
        return result
    if result != result:
        raise ValueError(f"{distribution!r} has no density at {value!r}. Check its parameters.")
    raise ValueError(
        f"{distribution!r} has an infinite density at {value!r}, which cannot be a weight. "
        "Observe an interval, or move the value off the edge of the support."
    )


def _refuse_if(is_nan: bool) -> None:
    if is_nan:
        raise ValueError("observe() was given NaN. Skip an observation that is missing.")


def _flat(values: Any) -> Any:
    is_flat = isinstance(values, list | tuple) and not (values and isinstance(values[0], _ARRAYS))
    flat = values if is_flat else np.ravel(values).tolist()
    try:
        is_nan = math.isnan(sum(flat))
    except TypeError:
        raise TypeError(
            "observe() needs numbers under this distribution. Skip an observation that is missing."
        ) from None
    _refuse_if(is_nan and _has_nan(flat))
    return flat


def _has_nan(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(isinstance(x, float | np.floating) and x != x for x in values)
    array = np.asarray(values)
    return array.dtype.kind == "f" and bool(np.isnan(array).any())


def _unfold(run: Run, distribution: Any, key: Any) -> Any:
    """Choose among the whole numbers of the support, listing no more of them than is needed."""
    low, high = distribution.support
    log_tail = getattr(distribution, "log_tail", None)
    if math.isinf(high - low):
        _refuse_if_exhaustive(run, repr(distribution))
    if log_tail is None and high - low >= MAX_LISTED:
        raise TypeError(f"{distribution!r} has too many values to list, so it needs `log_tail`.")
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
    run: Run,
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


def _refuse_if_exhaustive(run: Run, what: str) -> None:
    if not level_of(run).abilities.stops_early:
        run.abandon(
            LimitError(
                f"{what} at {where()} has no last value, so it cannot be enumerated. Give "
                "exact_reify a tolerance=, paths= or seconds= to search the likeliest branches, "
                "or use sample_reify."
            )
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
            raise ValueError(f"The bound of geometric() is a whole number from 0, not {bound!r}.")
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
        if failures == _MAX_FLIPS and (isinstance(p, float) or level_of(run).abilities.draws):
            return failures + sample(Geometric(p))  # The rest has the same distribution.
    return failures
