"""A few whole paths of the caller's. A worker runs them again, and must come to the same end.

That shows what could not be sent: a module's object that the caller has changed, or an order that
differs between processes.
"""

from __future__ import annotations

from dataclasses import dataclass
from time import monotonic
from typing import Any

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.log import describe_path
from kakuritu.control.run import FAILED, Run
from kakuritu.errors import ReplayError
from kakuritu.inference.parallel.pickling import trouble
from kakuritu.inference.parallel.transport import Continuation, pack
from kakuritu.inference.randomness import randomness_for
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.repeats import ending, is_same_result
from kakuritu.model.scope import Scope
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.copies import copy_of

_LEAST, _MOST, _TRIES = 2, 8, 64  # Paths.
_SECONDS = 0.2  # After these, the least will do.
_MAX_LENGTH = 10_000
_UNKNOWN: tuple[Any, ...] = (None, None)

ADVICE = (
    "This run was in a worker. There a set has another order, so use sorted(), and most of a "
    "module's objects are as its import leaves them, so close over new data."
)


@dataclass
class Witness:
    path: Continuation
    ending: tuple[Any, ...]  # The result, nothing if the run failed, or two if that is not known.


def witnesses(origin: ModelOrigin) -> list[Witness]:
    """The origin should keep its records, so that `once` is called once for all of them."""
    randomness, began = randomness_for(0, None), monotonic()
    found: dict[str, Witness] = {}

    def answer(run: ModelRun, question: Any) -> Any:
        if len(run.log) >= _MAX_LENGTH or not getattr(question, "weights", True):
            run.drop()
        return randomness.answer(question)

    for tried in range(1, _TRIES + 1):
        run, end = Run(origin, [], answer, 1), _UNKNOWN
        try:
            value = on_fresh_stack(run.execute)
            if run.failed:
                end = ()
            elif not run.dead and trouble(value) is None:
                end = (copy_of(value),)
        except Exception as error:  # It counts only if a worker meets it too.
            pass_on_signal(error)
        path = Continuation.of(origin, run.log, run.point, [])
        found.setdefault(repr([answer for _, answer in run.log]), Witness(path, end))
        successes = sum(len(each.ending) == 1 for each in found.values())
        is_late = tried >= _LEAST and monotonic() > began + _SECONDS
        if successes >= _MOST or is_late or not run.log:
            break
    chosen = sorted(found.values(), key=lambda each: len(each.ending) != 1)[:_MOST]
    for each in chosen:
        pack(each.path)  # Its error names the culprit.
    return chosen


def verify(paths: list[Witness]) -> None:
    """In a worker."""
    for witness in paths:
        scope = Scope(witness.path.model)
        run = Run(witness.path.origin_in(scope), list(witness.path.log), _stop, 1)
        try:
            now = on_fresh_stack(run.execute)
        except ReplayError:
            raise
        except Exception as error:
            pass_on_signal(error)
            if run.upcoming() is not None or len(witness.ending) < len(_UNKNOWN):
                raise
            continue
        before = (*witness.ending, FAILED)[0]
        if len(witness.ending) < len(_UNKNOWN) and not is_same_result(before, now):
            scope.session.warn_once(
                f"With the same choices, the model {ending(before)} here, but {ending(now)} in a "
                f"worker, so the table may be wrong. The choices:{describe_path(run.log)}\n{ADVICE}"
            )
            return


def _stop(run: ModelRun, _: object) -> None:
    run.drop()
