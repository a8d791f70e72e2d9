"""A time counts only if the answer that came with it is right. Each check raises if not."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any


class WrongAnswer(Exception):
    pass


def close(found: float, known: float, tolerance: float = 1e-9) -> None:
    if not math.isclose(found, known, rel_tol=tolerance):
        raise WrongAnswer(f"expected {known!r}, found {found!r}")


def same_weights(
    found: Mapping[Any, float], known: Mapping[Any, float], tolerance: float = 1e-9
) -> None:
    for value in {*found, *known}:
        ours, theirs = found.get(value, 0), known.get(value, 0)
        if not abs(ours - theirs) <= tolerance:
            raise WrongAnswer(f"expected {theirs!r} for {value!r}, found {ours!r}")


def normalized(weights: Mapping[Any, float]) -> dict[Any, float]:
    total = sum(weights.values())
    return {value: weight / total for value, weight in weights.items()}


def same_posterior(
    found: Mapping[Any, float], known: Mapping[Any, float], tolerance: float = 1e-9
) -> None:
    same_weights(normalized(found), normalized(known), tolerance)


def frequency(hits: int, runs: int, known: float) -> None:
    """Within five standard deviations of the binomial mean."""
    if not abs(hits - runs * known) <= 5 * math.sqrt(runs * known * (1 - known)):
        raise WrongAnswer(f"expected about {runs * known:.0f} of {runs} runs, found {hits}")


def frequencies(outcomes: Sequence[Any], known: Mapping[Any, float]) -> None:
    """`None` stands for a run that failed."""
    counts = Counter(outcomes)
    for value in {*counts, *known} - {None}:
        frequency(counts[value], len(outcomes), known.get(value, 0))
