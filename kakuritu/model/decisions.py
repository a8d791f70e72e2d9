"""`decide`: a choice that a policy makes, and not chance.

Under `best_policy` it is a question whose options are all tried. In a policy's own model it is a
choice with one option, so that whatever keeps results knows that this one depends on the run.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from kakuritu.control.frames import where
from kakuritu.errors import KakurituError, brief
from kakuritu.model.level import ModelRun, current_model, require_model
from kakuritu.model.listing import in_order
from kakuritu.model.questions import Choice, Equal
from kakuritu.model.restarts import Plain
from kakuritu.state.values.equality import key_of
from kakuritu.table.tally import Outcome

T = TypeVar("T")

Rules = Mapping[Hashable, Hashable]  # The key of an option, by that of what is given.

# Those of the policy that the run follows. A run's context is a part of its state.
FOLLOWED: ContextVar[Rules | None] = ContextVar("policy", default=None)


def decide(options: Iterable[T], *, given: Any) -> T:
    """The one of `options` that a policy picks, knowing only what is `given`.

    `best_policy` finds the policy. `given` is its key: a number, a tuple, or any other value that
    could be an outcome. Equal ones get the same option, at whichever line they are asked.

    >>> def bet():
    ...     odds = choice([0.2, 0.7])
    ...     return flip(odds) if decide(["bet", "pass"], given=odds) == "bet" else 0.5
    >>> dict(best_policy(bet))
    {0.2: 'pass', 0.7: 'bet'}
    """
    run = require_model("decide")
    listed = _listed(options)
    key = "decide", key_of(given), listed if type(listed) is range else tuple(map(key_of, listed))
    question = run.upcoming()
    if question is None or question.key != key:
        question = _question(run, key, listed, given)
    return listed[run.ask(question)]  # type: ignore[no-any-return]


def is_decision(choice: Choice) -> bool:
    """Say whether `best_policy` has to pick an option of this choice.

    Its `source` then holds what was given and the options, and its `key` ends with their keys.
    """
    return choice.name == "decide" and choice.source is not None


def _listed(options: Any) -> Sequence[Any]:
    if isinstance(options, set | frozenset):
        return in_order(options, "decide")
    if not isinstance(options, Iterable):
        raise TypeError(f"decide() takes a list of options, not {brief(options)}.")
    return options if type(options) in (list, tuple, range) else list(options)  # type: ignore[return-value]


def _question(run: ModelRun, key: tuple[Any, ...], options: Sequence[Any], given: Any) -> Choice:
    level, rules = run.origin.level, FOLLOWED.get()
    if not options:
        raise ValueError("decide() needs at least one option.")
    if level.stand_in is not None:  # A bucket's table would outlast the policy.
        run.abandon(Plain(level.stand_in))
    if rules is not None:
        if key[1] not in rules or rules[key[1]] not in key[2]:
            problem = f"The policy has no option for {brief(given)} among {brief(options)}"
            run.abandon(KakurituError(f"{problem}, at {where()}. It was found for another model."))
        return Choice("decide", key, (1,), (key[2].index(rules[key[1]]),), 1, options)
    if not level.abilities.decides:
        run.abandon(
            KakurituError(
                f"decide() at {where()} needs a policy. Find one with best_policy(model), and give "
                "policy.model to any other procedure. Nested inference cannot decide for the "
                "model around it."
            )
        )
    kept = Outcome((given, options if type(options) is range else tuple(options)))
    for thing in (thing for thing in kept.unique if id(thing) not in level.session.outside.fixed):
        raise TypeError(
            f"decide() was given a {type(thing).__name__} that is equal only to itself, and that "
            "the model makes or changes. So no policy could name it. Use numbers, strings, tuples "
            "or dataclasses, for `given` and for the options."
        )
    count = len(options)
    question = Choice("decide", key, Equal(count), range(count), 1, kept.value[1])
    question.source = kept
    return question


def following(rules: Rules, model: Callable[[], T]) -> Callable[[], T]:
    """Make the model in which these rules answer `decide`."""
    return partial(_follow, rules, model)


def _follow(rules: Rules, model: Callable[[], T]) -> T:
    run, before = current_model(), FOLLOWED.get()
    given = getattr(run and run.origin.thunk, "args", None)
    FOLLOWED.set(rules)
    if given and given[0] is rules:  # The run ends with it, and a tail call keeps its counters.
        return model()
    try:
        return model()
    finally:
        FOLLOWED.set(before)
