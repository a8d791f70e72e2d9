"""A fast path beside the walk, for a step of `particle_filter`: resample, and run each particle.

Where the states are real numbers and no look-ahead pays, a walk comes to the same, at three times
the cost: it suspends runs, and shares out a budget of one sample each.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.run import FAILED, Run
from kakuritu.distributions.reals import Normal
from kakuritu.inference.randomness import Randomness
from kakuritu.model.dist import choice_of
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice, Draw
from kakuritu.table import weights
from kakuritu.table.sampling import Sampling
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import div, mul

_NORMALS = 256


def move(origin: ModelOrigin, table: Table[Any], count: int, randomness: Randomness) -> Table[Any]:
    """The first act of the origin's model is `dist(table)`."""
    choice, found, answer = choice_of(table), Tally(), _forward(randomness)
    ends = np.cumsum(_shares(table))
    points = (np.arange(count) + randomness.offset(())) / count * ends[-1]
    picks = np.searchsorted(ends[:-1], points, side="right").tolist()

    def run_all() -> None:
        for pick in picks:
            run = Run(origin, [(choice, pick)], answer, 1.0)
            value = run.execute()
            if value is not FAILED:
                found.add(run.weight, value)

    on_fresh_stack(run_all)
    return _table(found, div(table._evidence, count))


def _shares(table: Table[Any]) -> list[float]:
    """Those that the last step found spare reading weights that may be far beyond the floats."""
    sampling = table._sampling
    if sampling and not sampling.certain and list(sampling.parts[0]) == list(table._tally.weights):
        return list(sampling.parts[0].values())
    return table._probabilities()


def _forward(randomness: Randomness) -> Callable[[ModelRun, Any], Any]:
    generator, normals = randomness.generator, list[float]()

    def answer(run: ModelRun, question: Choice | Draw) -> Any:
        if isinstance(question, Draw):
            distribution = question.distribution
            if type(distribution) is not Normal or distribution._batch:
                return distribution.draw(generator)
            if not normals:  # A call of NumPy for each would take as long as all else here.
                normals.extend(randomness.normals(_NORMALS).tolist())
            mean, sd = distribution.key[1]
            return mean + sd * normals.pop()
        if not question.total:
            run.abandon()
        run.weight = mul(run.weight, question.total)
        return question.answers[randomness.pick(question)]

    return answer


def _table(found: Tally, unit: weights.Weight) -> Table[Any]:
    whole = weights.total(found.weights.values())
    fractions: Any = weights.divided(found.weights, whole) if whole else {}
    shares = np.fromiter(fractions.values(), float, len(fractions))
    if not shares.min(initial=1) > weights.TINY:
        fractions = dict(zip(fractions, shares.tolist(), strict=True))
    one_path = float(np.square(np.maximum(shares, 1e-100)).sum()) or 1.0
    found.weights = weights.divided(found.weights, div(1, unit))
    sampling = Sampling(((1.0, fractions),), 1 / one_path if whole else 0, one_path=one_path)
    return Table._of(found, 0, sampling)
