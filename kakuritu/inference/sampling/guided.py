"""Whole worlds from the look-ahead sampler: to start a chain from, and to propose."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import monotonic
from typing import Any, NamedTuple

from kakuritu.control.log import Entry
from kakuritu.control.run import FAILED, Run
from kakuritu.control.server import Stop
from kakuritu.errors import ZeroEvidenceError
from kakuritu.inference.randomness import Randomness
from kakuritu.inference.sampling.coordinates import coordinates_of
from kakuritu.inference.sampling.lookahead import LookaheadPolicy
from kakuritu.inference.sampling.shares import Shares
from kakuritu.inference.sampling.walk import Walk
from kakuritu.inference.sampling.worlds import Rerun, World, from_prior
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice, Draw
from kakuritu.table import weights
from kakuritu.table.weights import Weight, div, mul

LOOKED_WIDTH = 16
_LONGEST = 400  # Choices.
_SEARCH_SECONDS, _SEARCH_RUNS = 5.0, 50
_RIVALS, _FAIR_SAMPLE = 8, 10


def first_worlds(
    origin: ModelOrigin, randomness: Randomness, budget: int, note: Callable[[], object]
) -> list[World]:
    """One to start from. Then some more, if the worlds found are a fair sample of the posterior."""
    deadline, runs, policy = monotonic() + _SEARCH_SECONDS, 0, LookaheadPolicy()
    found: list[tuple[Weight, Stop]] = []

    def tick() -> None:
        nonlocal runs
        runs += 1
        note()
        if runs > _SEARCH_RUNS and not found and monotonic() > deadline:
            raise ZeroEvidenceError(
                f"mh_reify found no possible world in {_SEARCH_SECONDS:.0f} seconds. The evidence "
                "may be impossible. If it is only unlikely, observe() each part of it where that "
                "part is drawn, in place of one condition() at the end." + _where(origin)
            )

    while True:
        found.clear()
        shares = Shares(randomness)
        walk = Walk(origin, shares, None, lambda w, stop, _: found.append((w, stop)), policy)
        walk.run(budget, tick)
        if not found and not walk.by_chance:
            raise ZeroEvidenceError(
                f"Every path failed: the evidence is impossible.{_where(origin)}"
            )
        budget = min(2 * budget, 4096)
        if found:
            masses = [weight for weight, _ in found]
            among = Choice("sampler", None, masses, (), weights.total(masses))
            squares = sum(float(div(mass, among.total)) ** 2 for mass in masses)
            is_fair = not randomness.exact and (not walk.by_chance or squares < 1 / _FAIR_SAMPLE)
            logs = [found[randomness.pick(among)][1].log for _ in range(1 + _RIVALS * is_fair)]
            if worlds := [w for log in logs if (w := _world_of(origin, randomness, log))]:
                return worlds
            found.clear()
            tick()


def _where(origin: ModelOrigin) -> str:
    failures = origin.level.failures
    return f" {failures.explain()}" if failures else ""


def _world_of(origin: ModelOrigin, randomness: Randomness, log: list[Entry]) -> World | None:
    rerun = Rerun(randomness, {}, {})
    Run(origin, log, rerun, 1).execute()  # A replay, to check that the model repeats itself.
    rerun.given = [answer for question, answer in reversed(log) if _branches(question)]
    rerun.is_given_as_answers = True
    return rerun.world(origin, [], 1)


def _branches(question: Any) -> bool:
    return type(question) is Draw or (type(question) is Choice and len(question.weights) > 1)


class _Reached(NamedTuple):
    log: list[Entry]
    question: Any  # None at the end.
    mass: Weight  # Since the last choice, with that of the question.


def _reach(origin: ModelOrigin, log: list[Entry]) -> _Reached | None:
    asked: list[Any] = []

    def stop(run: ModelRun, question: Any) -> Any:
        if not question.total:
            run.abandon()
        run.weight = mul(run.weight, question.total)
        if not _branches(question):
            return question.answers[0]
        asked.append(question)
        run.drop()

    run = Run(origin, log, stop, 1)
    if run.execute() is FAILED and not asked:
        return None
    return _Reached(log, asked[0] if asked else None, run.weight)


def guided(origin: ModelOrigin, randomness: Randomness, world: World | None = None) -> World | None:
    """A new world, each choice picked by how far its options get. Or that world's `guidance`.

    The guidance is the logarithm of its prior probability over that of its being picked so.
    """
    forced = None if world is None else [pick.z for pick in reversed(world.picks.values())]
    taken: list[Any] = []
    guidance, at = 0.0, _reach(origin, [])
    while at is not None and (question := at.question) is not None:
        if len(taken) == _LONGEST:
            return None  # Each choice replays those before it. No move leads from or to this world.
        if type(question) is Draw or len(question.weights) > LOOKED_WIDTH:
            coordinates = coordinates_of(question.distribution) if type(question) is Draw else None
            z = forced.pop() if forced else from_prior(randomness, question, coordinates)
            answer = z if coordinates is None else coordinates.value(z)
            at = _reach(origin, [*at.log, (question, answer)])
        else:
            tries = [_reach(origin, [*at.log, (question, answer)]) for answer in question.answers]
            pairs = zip(question.weights, tries, strict=True)
            masses = [mul(prior, each.mass) if each else 0 for prior, each in pairs]
            alive = [option for option, mass in enumerate(masses) if mass]
            if not alive:
                return None
            masses = [masses[option] for option in alive]
            among = Choice("sampler", None, masses, (), weights.total(masses))
            option = (
                question.answers.index(forced.pop()) if forced else alive[randomness.pick(among)]
            )
            z, at = question.answers[option], tries[option]
            if at is not None:
                guidance += weights.log(div(among.total, mul(question.total, at.mass)))
        taken.append(z)
    if at is None:
        return None
    if world is None:
        rerun = Rerun(randomness, {}, {})
        rerun.given = taken[::-1]
        world = rerun.world(origin, [], 1)
    if world is not None:
        world.guidance = guidance if math.isfinite(guidance) else None
    return world
