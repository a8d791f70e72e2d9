"""How many species are in this catch of fish? A Dirichlet-process mixture.

Each species has its own typical length, and there is no limit on their number. `dp_memo` gives each
fish a species that was seen before, the common ones more often, or else a new one.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from kakuritu import dp_memo, exact_reify, observe, sample_reify
from kakuritu.distributions import Normal

LENGTHS = [24.1, 35.2, 25.6, 33.9, 23.8, 30.4, 36.0, 24.7]
ALPHA = 1.0  # How readily a new species turns up.
MEAN, BETWEEN_SPECIES, WITHIN_SPECIES = 30.0, 5.0, 2.0


def next_length(lengths: list[float]) -> Normal:
    """What to expect of a fish, given the others of its species."""
    variance = 1 / (1 / BETWEEN_SPECIES**2 + len(lengths) / WITHIN_SPECIES**2)
    typical = variance * (MEAN / BETWEEN_SPECIES**2 + sum(lengths) / WITHIN_SPECIES**2)
    return Normal(typical, math.sqrt(variance + WITHIN_SPECIES**2))


def number_of_species() -> int:
    # A species is the list of its lengths so far. Each world has its own, so it is safe to append.
    species: Callable[[], list[float]] = dp_memo(ALPHA, list)
    count = 0
    for length in LENGTHS:
        relatives = species()
        observe(next_length(relatives), length)
        count += not relatives
        relatives.append(length)
    return count


def partitions(fish: list[float]) -> Iterator[list[list[float]]]:
    if not fish:
        yield []
        return
    for groups in partitions(fish[1:]):
        yield [[fish[0]], *groups]
        for i, group in enumerate(groups):
            yield [*groups[:i], [fish[0], *group], *groups[i + 1 :]]


def density(group: list[float]) -> float:
    """With their typical length integrated out, the lengths in one species are jointly normal."""
    offsets = np.array(group) - MEAN
    covariance = WITHIN_SPECIES**2 * np.eye(len(group)) + BETWEEN_SPECIES**2
    distance = offsets @ np.linalg.solve(covariance, offsets)
    return math.exp(-distance / 2) / math.sqrt(np.linalg.det(2 * math.pi * covariance))


def closed_form() -> dict[int, float]:
    """The probability of each number of species, by Ewens's formula over every partition."""
    weights: dict[int, float] = defaultdict(float)
    for groups in partitions(LENGTHS):
        terms = (ALPHA * math.factorial(len(group) - 1) * density(group) for group in groups)
        weights[len(groups)] += math.prod(terms)
    return {count: weights[count] / sum(weights.values()) for count in sorted(weights)}


def main() -> None:
    exact, sampled = exact_reify(number_of_species), sample_reify(number_of_species, seed=0)
    print("species  sampled     exact  closed form")
    for count, known in closed_form().items():
        print(f"{count:7}  {sampled.prob(count):7.3f}  {exact.prob(count):8.6f}  {known:11.6f}")


if __name__ == "__main__":
    main()
