"""A world of a Markov chain, and the run that proposes another.

Each choice reuses the answer that was given at the same *address* (the lines that led to it, and
how many came before it there), or is drawn afresh. Fresh and dropped choices come from their
priors, so they cancel out of the acceptance ratio. What is left is the evidence, the reused
answers, and the proposal.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kakuritu.control.log import Entry, Point
from kakuritu.control.run import FAILED, Run, call_chain
from kakuritu.distributions.light import Light
from kakuritu.inference.randomness import Randomness
from kakuritu.inference.sampling.coordinates import Coordinates, Rigid, coordinates_of
from kakuritu.model import clock
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice, Draw
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.attributes import attributes
from kakuritu.state.values.copies import copy_of
from kakuritu.table import weights
from kakuritu.table.weights import Weight, mul

_ABSURD = -25.0  # A log prior, beside the last world's.

Address = tuple[Hashable, int]


@dataclass(slots=True)
class Pick:
    """A choice that a step can change. `z` is the answer of a choice, or a draw's coordinates."""

    position: int
    question: Any
    coordinates: Coordinates | None
    z: Any
    log_prior: float
    weight: Weight  # The evidence up to and including it.

    def is_real(self) -> bool:
        z = self.z
        is_array = isinstance(z, np.ndarray) and z.size > 0 and z.dtype.kind == "f"
        return self.coordinates is not None and (is_array or isinstance(z, float))

    def log_prior_at(self, z: Any) -> float:
        return log_prior(self.question, self.coordinates, z)

    def answer_at(self, z: Any) -> Any:
        return z if self.coordinates is None else self.coordinates.value(z)


@dataclass(slots=True)
class World:
    log: list[Entry]
    addresses: list[Address]
    picks: dict[Address, Pick]
    log_weight: float
    value: Any
    point: Point | None  # Keeps its records.
    guidance: float | None = None  # See `guided`, if that has been worked out.


def log_prior(question: Any, coordinates: Coordinates | None, z: Any) -> float:
    if coordinates is not None:
        found = coordinates.log_prob(z)
        return found if found < math.inf else -math.inf  # A pole has no probability.
    if z not in question.answers:
        return -math.inf
    return weights.log(question.weights[question.answers.index(z)]) - weights.log(question.total)


def from_prior(randomness: Randomness, question: Any, coordinates: Coordinates | None) -> Any:
    if coordinates is None or type(coordinates) in (Coordinates, Rigid):
        return randomness.answer(question)
    return randomness.draw(coordinates)


class Rerun:
    """The handler of one proposed run, which goes on from some of the `picks` of an old one."""

    def __init__(
        self, randomness: Randomness, picks: dict[Address, Pick], reuse: dict[Address, Pick]
    ) -> None:
        self.randomness, self.picks, self.reuse = randomness, picks, reuse
        self.counts: dict[Hashable, int] = dict(picks.keys())
        self.log_ratio = 0.0  # Of the priors of what is reused or moved.
        self.moved: dict[Address, Any] = {}  # New coordinates, in place of those to be reused.
        self.given: list[Any] = []  # Those of all the picks, last first, if they are known.
        self.is_given_as_answers = False

    def __call__(self, run: ModelRun, question: Any) -> Any:
        coordinates = None
        if len(run.log) % clock.EVERY == clock.EVERY - 1:
            clock.cut_if_late(run)
        if type(question) is Choice:
            if not question.weights:
                run.abandon()
            run.weight = mul(run.weight, question.total)
            if len(question.weights) == 1:
                return question.answers[0]
            site: Any = call_chain(), question.answers
        else:
            coordinates = coordinates_of(question.distribution)
            site = call_chain(), question.key[0], type(coordinates), _shape(question.distribution)
        count = self.counts[site] = self.counts.get(site, -1) + 1
        address = site, count
        old = self.reuse.get(address)
        if old is None:
            z, found = self._fresh(run, question, coordinates)
        elif (z := self.moved.get(address, old.z)) is old.z and _is_same(old.question, question):
            found = old.log_prior
        else:
            found = log_prior(question, coordinates, z)
            if not found > -math.inf:
                run.abandon()
            self.log_ratio += found - old.log_prior
        self.picks[address] = Pick(len(run.log), question, coordinates, z, found, run.weight)
        return z if coordinates is None else coordinates.value(z)

    def _fresh(
        self, run: ModelRun, question: Any, coordinates: Coordinates | None
    ) -> tuple[Any, float]:
        if not self.given:
            z = from_prior(self.randomness, question, coordinates)
        elif self.is_given_as_answers and coordinates is not None:
            z = coordinates.locate(self.given.pop())
        else:
            z = self.given.pop()
        found = log_prior(question, coordinates, z)
        if not found > -math.inf:
            warn_of_edge(run.origin, question)
            run.abandon()
        return z, found

    def world(self, origin: ModelOrigin, log: list[Entry], weight: Weight) -> World | None:
        run = Run(origin, log, self, weight)
        try:
            value = run.execute()
        except (ArithmeticError, ValueError) as error:
            pass_on_signal(error)
            if self.log_ratio > _ABSURD:
                raise
            return None  # The model need not cope with what its prior all but rules out.
        if value is FAILED:
            return None
        log_weight = weights.log(run.weight)
        return World(log, list(self.picks), self.picks, log_weight, copy_of(value), run.point)


def warn_of_edge(origin: ModelOrigin, question: Draw) -> None:
    origin.level.session.warn_once(
        f"A draw from {question.key[0]} has rounded to the edge of its support, where it has no "
        "density. mh_reify cannot go there, so the table may be biased. Use one from "
        "kakuritu.distributions, or sample_reify."
    )


def _is_same(old: Any, new: Any) -> bool:
    if old is new:
        return True
    return type(new) is Draw and _is_ours(new.distribution) and old.key == new.key


def _is_ours(distribution: Any) -> bool:
    """Then its key says all about it."""
    return type(distribution).__module__ == "kakuritu.distributions"


def _shape(distribution: Any) -> Hashable:
    """Of its draws, or something that changes with that. A reused array must keep its size."""
    if isinstance(distribution, Light):
        return distribution._batch + distribution._event
    parts = attributes(distribution).items()
    sized = (x for name, x in parts if name[0] != "_" and isinstance(x, list | tuple | np.ndarray))
    return tuple(x.shape if isinstance(x, np.ndarray) else len(x) for x in sized)
