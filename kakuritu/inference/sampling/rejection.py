"""`rejection_reify` and `simulate`: walks from the root to a leaf, by the model's own odds."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from operator import truediv
from typing import Any, TypeVar

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.frames import call_line
from kakuritu.control.log import check_repeat, describe_path
from kakuritu.control.run import FAILED, Run
from kakuritu.errors import ZeroEvidenceError
from kakuritu.inference import options
from kakuritu.inference.parallel.pool import pool_for
from kakuritu.inference.procedure import SAMPLING, Procedure, perform
from kakuritu.inference.randomness import Randomness, Seed, entropy_of, randomness_for
from kakuritu.inference.sampling.rare import RareOptions
from kakuritu.inference.sampling.rounds import (
    Round,
    Tick,
    count_rounds,
    estimate,
    play,
    split,
)
from kakuritu.model.functions import check_function
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice, Draw
from kakuritu.model.scope import Scope
from kakuritu.table.table import Table
from kakuritu.table.weights import mul

T = TypeVar("T")

_ROUNDS = 32
_REMEMBERED = 2000


def rejection_reify(
    model: Callable[[], T],
    samples: int = 1000,
    *,
    seed: Seed = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Table[T]:
    """An unbiased estimate of `exact_reify(model)`, from independent runs of the model.

    A run that fails is dropped, and one that observes is weighed. Inside a model and with no
    `seed`, the sampler's own random choices are the model's.

    >>> round(rejection_reify(lambda: flip(0.3), 10_000, seed=0).prob(True), 1)
    0.3
    """
    samples = options.whole(samples, "samples")
    pool, entropy = pool_for(workers, executor), entropy_of(seed)

    def work(call: Procedure) -> Table[T]:
        sizes = split(samples, count_rounds(samples, min(_ROUNDS, samples)))
        seen = _Seen()
        jobs = [partial(_round, entropy, number, size, seen) for number, size in enumerate(sizes)]
        rounds = play(call.origin, jobs, pool, call.bar)
        played = Round.sum(rounds, [Fraction(1, samples)] * len(rounds))
        return estimate(call.scope, played, 1, [size / samples for size in sizes])

    return perform("rejection_reify", model, work, SAMPLING, (samples, entropy), progress)


def simulate(model: Callable[[], T], *, seed: Seed = None) -> T:
    """Run the model once, making its choices at random. It is for debugging: nothing is replayed.

    Weights are ignored, so the result is not a draw from the posterior. If the run fails, this
    raises `ZeroEvidenceError`.

    >>> simulate(lambda: uniform(6), seed=0) in range(6)
    True
    """
    check_function(model, "simulate")
    entropy = entropy_of(seed)
    with Scope(model) as scope:
        origin = scope.origin(model, SAMPLING)
        run = Run(origin, [], _Forward(randomness_for(entropy, scope.parent), _Seen()).answer, 1)
        value: T = on_fresh_stack(run.execute)
        if value is FAILED:
            cause = origin.level.failures and origin.level.failures.explain()
            where = f" It{cause.removeprefix('They')}" if cause else ""
            raise ZeroEvidenceError(
                f"This run failed.{where} Try another seed, or show_tree(model) to see which "
                f"paths fail. Its choices:{describe_path(run.log)}"
            )
        return value


class _Seen:
    """The top of the tree, as earlier walks found it. Each point is `[choice, {answer: point}]`.

    These walks never replay, so this is what notices a model that does not repeat itself.
    """

    def __init__(self) -> None:
        self.root: list[Any] = [None, {}]
        self.room = _REMEMBERED


class _Forward:
    def __init__(self, randomness: Randomness, seen: _Seen) -> None:
        self.randomness, self.seen = randomness, seen
        self.point: list[Any] | None = seen.root
        self.rare = RareOptions()

    def answer(self, run: ModelRun, question: Choice | Draw) -> Any:
        if not question.total:
            run.abandon()
        if isinstance(question, Draw):
            answer = self.randomness.draw(question.distribution)
        else:
            option = self.randomness.pick(question)
            if question.rare:
                self.rare.note(call_line(2), question, run.weight, (option,))
            answer, run.weight = question.answers[option], mul(run.weight, question.total)
        point = self.point
        if point is not None:
            if point[0] is None:
                point[0] = question
            elif point[0] is not question and (error := check_repeat(question, point[0])):
                run.abandon(error)
            self.point = None if type(question) is Draw else point[1].get(answer)
            if self.point is None and self.seen.room and type(question) is not Draw:
                self.seen.room -= 1
                self.point = point[1][answer] = [None, {}]
        return answer

    def check_end(self, run: ModelRun) -> None:
        if self.point is not None and self.point[0] is not None:
            raise run.ended_early(self.point[0])
        self.point = self.seen.root


def _round(
    entropy: int | None, number: int, size: int, seen: _Seen, origin: ModelOrigin, tick: Tick
) -> list[Round]:
    played = Round(size)
    forward = _Forward(randomness_for(entropy, origin.parent, number), seen)
    played.rare = forward.rare

    def walk() -> None:
        for done in range(size):
            run = Run(origin, [], forward.answer, 1)
            value = run.execute()
            forward.check_end(run)
            if value is not FAILED:
                played.add(run.weight, value, 2 * number)
            if tick is not None:
                tick(partial(truediv, done, size))

    on_fresh_stack(walk)
    played.close([number], is_paired=False)
    return [played]
