"""Networks in which one body, or the top level, reads many memos. Each comes with its answer."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kakuritu import condition, flip, memo, observe

Case = tuple[Callable[[], Any], dict[Any, float]]


def hidden_chain(days: int, see: Callable[..., None]) -> Case:
    data = [day % 3 < 2 for day in range(days)]
    wet = memo(lambda day: flip(0.7 if day and wet(day - 1) else 0.3))
    umbrella = memo(lambda day: flip(0.9 if wet(day) else 0.2))

    def model() -> bool:
        for day, seen in enumerate(data):
            if see is condition:
                condition(umbrella(day) == seen)
            else:
                observe({True: 0.9, False: 0.1} if wet(day) else {True: 0.2, False: 0.8}, seen)
        return wet(days - 1)

    belief = np.array([1.0, 0])
    for seen in data:
        belief = belief @ [[0.7, 0.3], [0.3, 0.7]] * ([0.2, 0.9] if seen else [0.8, 0.1])
        belief /= belief.sum()
    return model, dict(enumerate(belief))


def total(parents: int) -> Case:
    part = memo(lambda n: flip(0.1))
    known = {n: math.comb(parents, n) * 0.1**n * 0.9 ** (parents - n) for n in range(parents + 1)}
    return memo(lambda: sum(part(n) for n in range(parents))), known


def findings(count: int, diseases: int) -> Case:
    """All are present. The answer is by inclusion and exclusion."""
    strengths = np.random.default_rng(0).uniform(0, 0.9, (count, diseases))
    rows, disease = strengths.tolist(), memo(lambda n: flip(0.05))
    finding = memo(lambda f: any(disease(n) and flip(rows[f][n]) for n in range(diseases)))

    def model() -> bool:
        condition(all(finding(f) for f in range(count)))
        return disease(0)

    known = np.zeros(2)
    for absent in itertools.product([False, True], repeat=count):
        silent = (1 - strengths)[list(absent)].prod(0)
        rest = (-1) ** sum(absent) * (0.95 + 0.05 * silent[1:]).prod()
        known += rest * np.array([0.95, 0.05 * silent[0]])
    return model, dict(enumerate(known / known.sum()))
