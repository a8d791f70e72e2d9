"""`dist`: a choice among weighted values, from which the other choices derive.

Most calls are replays, so it begins with a fast path: if the next entry of the log was made by the
same arguments, return its answer. Anything else puts the entry back and takes the plain path,
`run.ask`, which checks the arguments and reports a mismatch.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Sized
from operator import length_hint
from typing import Any, NoReturn, TypeVar, overload

from kakuritu.control.fiber import here
from kakuritu.control.frames import where
from kakuritu.control.run import Unwind
from kakuritu.errors import KakurituError, brief
from kakuritu.model.failures import Cause, Failures, nothing
from kakuritu.model.level import ModelRun, require_model
from kakuritu.model.listing import in_order
from kakuritu.model.questions import Choice, weighted
from kakuritu.model.session import Session
from kakuritu.state.code.names import Globals
from kakuritu.state.scalars import SCALARS
from kakuritu.state.values.kinds import identity
from kakuritu.state.values.snapshot import Snapshot, mutations
from kakuritu.table import weights as w
from kakuritu.table.table import Table
from kakuritu.table.tally import Outcome

T = TypeVar("T")

_TINY = w.TINY
_PLAIN = (list, dict)
_REMEMBERED = 512
WIDE = 64  # With more options, it pays to ask whether they can have changed.


@overload
def dist(choices: Mapping[T, Any]) -> T: ...
@overload
def dist(choices: Iterable[tuple[Any, T]]) -> T: ...
def dist(choices: Any) -> Any:
    """One of the values, from `(weight, value)` pairs, a `{value: weight}` mapping or a `Table`.

    Weights are not normalized: the one that is chosen multiplies the world's weight. A zero weight
    is never explored, and no choices at all means `fail()`.

    >>> dict(exact_reify(lambda: dist([(0.1, "a"), (0.3, "b")])))
    {'a': 0.1, 'b': 0.3}
    """
    try:
        run = here().active
        for earlier, answer in run.script:
            # It is the same object, or its values were scalars: == calls nothing of the user's.
            if type(choices) is Table:
                if earlier.source is choices._tally and not choices._tally.outcomes:
                    return earlier.values[answer]
            elif (
                earlier.source is choices or (earlier.is_plain and type(choices) in _PLAIN)
            ) and earlier.options == choices:
                return earlier.values[answer]
            run.unread()
            break
        options = run.origin.level.session.options
    except AttributeError:
        run, options = require_model("dist"), {}
    if type(choices) is Table:
        return draw_from(run, choices)
    question = options.get(id(choices))
    if question is None or not (question.is_plain and question.options == choices):
        question = listed(run, choices, "dist")
    # It asks at one place, so that a run's state does not show whether the question was kept.
    return question.values[run.ask(question) if question.weights else choose(run, question)]


def choose(run: ModelRun, question: Choice, source: Any = ()) -> Any:
    """Ask, or fail if there is nothing to choose from."""
    if not question.weights and not question.unexplored:
        raise failure(run, nothing(source))
    return run.ask(question)


def failure(run: ModelRun, cause: Cause | None = None) -> type[Unwind]:
    """Mark the run as failed. The caller raises the result, since each frame unwound costs time."""
    if run.sealed is not None:
        raise run.sealed()
    origin = run.origin
    if origin.delimits and not run.dead:
        around = run.caller
        around.host(failure, around, cause)
    if run.dead or length_hint(run.script):
        run.abandon()
    level = origin.level
    if not level.abilities.weighs:
        refuse_evidence(run)
    level.session.has_failed = True
    if not origin.has_succeeded:
        level.failures = level.failures or Failures()
        level.failures.note(run, cause)
    run.dead = run.failed = True
    return Unwind


def refuse_evidence(run: ModelRun) -> NoReturn:
    """End a run that has met evidence, under a procedure that can make no sense of it."""
    run.abandon(
        KakurituError(
            f"{run.origin.level.abilities.name} takes no evidence, but the model fails or is "
            f"weighed at {where()}. Draw again in a loop until the condition holds, or draw from a "
            "table that nested inference has found: sample(exact_reify(...))."
        )
    )


def _made_from_wide(_: Session) -> dict[Hashable, Any]:
    return {}


def wide(run: ModelRun, name: Hashable, sources: tuple[Any, ...], make: Callable[[], T]) -> T:
    """`make()`, which reads these large objects. It is done once if they are fixed outside."""
    session, key = run.origin.level.session, (name, *map(id, sources))
    made = session.own(_made_from_wide)
    if not length_hint(run.script) or key not in made:
        session.trust.rely()  # A replay need not: it asks what it asked before, or is at fault.
    if not all(map(session.outside.fixed.__contains__, key[1:])):
        return make()
    if key not in made:
        made[key] = make()
    found: T = made[key]
    return found


def listed(run: ModelRun, choices: Any, name: str) -> Choice:
    """What `dist(choices)` asks."""
    if (type(choices) in _PLAIN or isinstance(choices, Sized)) and len(choices) > WIDE:
        return wide(run, name, (choices,), lambda: _listed(run, choices, name))
    return _listed(run, choices, name)


def _listed(run: ModelRun, choices: Any, name: str) -> Choice:
    """A list that is given again, unchanged, is not checked again."""
    session = run.origin.level.session
    if type(choices) is list:
        known: Choice | None = session.options.get(id(choices))
        same_size = known is not None and len(known.options) == len(choices)
        if known and same_size and all(map(operator.is_, known.options, choices)):
            return known
        pairs = choices
    elif w.is_mapping(choices):
        pairs = w.as_pairs(choices, name)
    elif isinstance(choices, Iterable) and not isinstance(choices, str):
        pairs = in_order(choices, name) if isinstance(choices, set | frozenset) else list(choices)
    else:
        advice = "sample(distribution)" if hasattr(choices, "draw") else "choice(values)"
        advice = "observe(distribution, value)" if name == "observe" else advice
        raise TypeError(
            f"{name}() takes (weight, value) pairs, a {{value: weight}} dict or a Table, not "
            f"{brief(choices)}. Did you mean {advice}?"
        )
    weights, values, whole, may_keep = [], [], 0.0, True
    for pair in pairs:  # The usual case in one pass: tuples, with floats that are well in range.
        if type(pair) is not tuple or len(pair) != 2:
            break
        weight, value = pair
        if type(weight) is not float or not _TINY < weight < 1e200:
            break
        weights.append(weight)
        values.append(value)
        whole += weight
    if len(weights) == len(pairs):
        key = replay_key(weights, values)
        question = Choice(name, key, weights, range(len(weights)), whole, values)
    else:
        weights, values = map(list, zip(*w.as_pairs(pairs, f"{name}()"), strict=True))
        question = weighted(name, replay_key(weights, values), weights, values)
        if type(weights[0]) is int and not w.is_mapping(choices) and _swapped(weights, values):
            session.warn_once(
                f"{name}() takes (weight, value) pairs, and {brief(pairs[:3])} looks like (value, "
                "weight). Swap them, or write the weights as floats if they are meant."
            )
        may_keep = all(type(pair) is tuple for pair in pairs)
    session.has_rounded_weights |= name == "dist" and w.is_nearly_one(question.total)
    is_fixed = len(pairs) > WIDE and id(choices) in session.outside.fixed
    if may_keep and (type(choices) is list or type(choices) is dict) and not is_fixed:
        question.source, question.options = choices, choices.copy()
        question.is_plain = question.key[1] is not None
        remember(session.options, id(choices), question)
    return question


def replay_key(weights: Any, values: Sequence[Any]) -> tuple[Any, ...]:
    return weights, tuple(values) if SCALARS.issuperset(map(type, values)) else None


def _swapped(weights: Sequence[Any], values: Sequence[Any]) -> bool:
    """Distinct whole numbers, each with a probability, and the probabilities sum to 1."""
    return (
        len(set(weights)) == len(weights) > 1
        and all(type(weight) is int for weight in weights)
        and all((type(p) is float or w.is_fraction(p)) and 0 < p < 1 for p in values)
        and math.isclose(sum(values), 1)
    )


def choice_of(table: Table[Any]) -> Choice:
    """What `dist(table)` asks."""
    if table._choice is None:
        tally = table._tally
        keys, weights = list(tally.weights), list(tally.weights.values())
        values = keys
        if outcomes := tally.outcomes:
            values = [outcomes[key].value if key in outcomes else key for key in keys]
        answers, total, unexplored = range(len(keys)), table._evidence, table._unexplored
        if unexplored:
            weights = [w.mul(weight, table._certain) for weight in weights]
            total, unexplored = w.mul(total, table._certain), w.mul(unexplored, table._certain)
        question = Choice("dist", replay_key(weights, values), weights, answers, total, values)
        question.source, question.options, question.unexplored = tally, keys, unexplored
        table._choice = question
    return table._choice  # type: ignore[no-any-return]


def draw_from(run: ModelRun, table: Table[T]) -> T:
    question = table._choice or choice_of(table)
    key = question.options[run.ask(question) if question.weights else choose(run, question, table)]
    outcome = table._tally.outcomes.get(key)
    if outcome is None:
        return key  # type: ignore[no-any-return]
    if outcome.unique:
        _watch_shared(run, outcome)
    return outcome.copy()  # type: ignore[no-any-return]


def _watch_shared(run: ModelRun, outcome: Outcome) -> None:
    """Every run that draws this outcome gets the very same objects."""
    level = run.origin.level
    if level.drawn is None or len(level.drawn) > _REMEMBERED * 16:
        level.drawn = {}
    if id(outcome) not in level.drawn:
        level.drawn[id(outcome)] = outcome, run, data_in(outcome.unique)
    _, first, snapshot = level.drawn[id(outcome)]
    level.is_exclusive |= bool(snapshot.readings)
    if first is not run and mutations(snapshot.glance()):
        run.abandon(uncopyable(outcome.unique[0]))


def data_in(things: list[Any]) -> Snapshot:
    """Of these objects, without their classes and the globals of their functions."""
    return Snapshot(things, {}, lambda x: identity(x) if isinstance(x, type | Globals) else None)


def uncopyable(thing: Any) -> KakurituError:
    kind = type(thing).__name__
    return KakurituError(
        f"A {kind} that came from a table or a filter has been mutated, near {where()}. "
        f"Each branch needs its own copy, and a {kind} cannot be copied because it is equal only "
        "to itself. Make the class a dataclass, or build a new object and leave this one alone."
    )


def remember(cache: dict[Any, Any], key: Hashable, question: object) -> None:
    if len(cache) >= _REMEMBERED:
        cache.clear()
    cache[key] = question
