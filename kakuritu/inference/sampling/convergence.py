"""Whether Markov chains agree, by Gelman and Rubin's ratio of variances."""

from __future__ import annotations

import dataclasses
import heapq
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from kakuritu.inference.sampling.rounds import Round
from kakuritu.table.tally import Tally

_THRESHOLD = 1.1
_COMPARED = 20  # Of the commonest outcomes, and of the numbers inside an outcome.


def disagreement(rounds: list[Round]) -> str | None:
    """A warning, if the chains differ from each other by much more than each does within itself."""
    if len(rounds) < 2:
        return None
    for one, other in itertools.combinations(rounds, 2):
        if any(other.stuck.get(address, key) != key for address, key in one.stuck.items()):
            return (
                "The chains of mh_reify disagree: each is stuck with another value of a choice, so "
                "the table may be far off. Changing one choice at a time cannot keep a condition "
                "that ties several together. Try sample_reify."
            )
    chains = [played.tally for played in rounds]
    counts: dict[Hashable, float] = {}
    for chain in chains:
        for key, count in chain.weights.items():
            counts[key] = counts.get(key, 0) + count
    sizes = [sum(chain.weights.values()) for chain in chains]
    moments: list[list[tuple[float, float]]] = []  # For each quantity, by chain.
    for key in heapq.nlargest(_COMPARED, counts, counts.__getitem__):
        shares = [
            chain.weights.get(key, 0) / size for chain, size in zip(chains, sizes, strict=True)
        ]
        moments.append([(p, p * (1 - p)) for p in shares])
    moments += map(list, zip(*map(_number_moments, chains), strict=False))
    worst = max(map(_ratio, moments))
    if worst <= _THRESHOLD:
        return None
    return (
        f"The chains of mh_reify disagree (R-hat is {worst:.2f}, and should be under "
        f"{_THRESHOLD}), so the table may be far off. Take more samples, lengthen burn_in, or "
        "try sample_reify."
    )


def _ratio(moments: list[tuple[float, float]]) -> float:
    means = [mean for mean, _ in moments]
    centre = sum(means) / len(means)
    between = sum((mean - centre) ** 2 for mean in means) / (len(means) - 1)
    within = sum(variance for _, variance in moments) / len(moments)
    if not between > (1e-12 * centre) ** 2:
        return 1.0
    return math.sqrt(1 + between / within) if within else math.inf


def _number_moments(chain: Tally) -> list[tuple[float, float]]:
    """The mean and variance of each number that all the chain's outcomes have."""
    values = (chain.outcomes[key].value if key in chain.outcomes else key for key in chain.weights)
    rows = [list(itertools.islice(_numbers(value), _COMPARED)) for value in values]
    width = min(map(len, rows))
    table, counts = np.array([row[:width] for row in rows], float), list(chain.weights.values())
    with np.errstate(all="ignore"):
        means = np.average(table, 0, counts)
        variances = np.average((table - means) ** 2, 0, counts)
    return list(zip(means.tolist(), variances.tolist(), strict=True))


def _numbers(value: Any) -> Iterator[Any]:
    if isinstance(value, float | int | Fraction | np.floating | np.integer | np.bool_):
        yield max(min(value, 1e300), -1e300)
        return
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, Mapping):
        value = list(value.values())
    elif isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        for item in value:
            yield from _numbers(item)
    else:
        yield 0  # So that the numbers after it keep their places.
