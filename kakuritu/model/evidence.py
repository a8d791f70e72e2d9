"""How a model takes in what was observed: by failing, or by weighing the world."""

from __future__ import annotations

import math
import numbers
from collections import Counter, OrderedDict, defaultdict
from typing import Any, NoReturn

from kakuritu.control.fiber import here
from kakuritu.control.run import Run
from kakuritu.distributions.light import Light
from kakuritu.model.dist import WIDE, choose, failure, listed, remember
from kakuritu.model.level import level_of, require_model
from kakuritu.model.questions import Choice, Evidence
from kakuritu.model.sample import as_distribution, log_likelihood
from kakuritu.state.equality import is_own_key, key_of
from kakuritu.state.kinds import ATOMS, is_flat
from kakuritu.table import weights
from kakuritu.table.table import Table
from kakuritu.table.weights import Weight, mul

_DICTS = frozenset({dict, Counter, defaultdict, OrderedDict})


def fail() -> NoReturn:
    """Say that this world is impossible. It never returns, and cannot be caught.

    >>> dict(exact_reify(lambda: flip(0.25) or fail()))
    {True: 0.25}
    """
    raise failure(require_model("fail"))


def condition(ok: object) -> None:
    """Fail unless `ok`.

    A replay costs the length of its path, so `condition(flip(p) == seen)` over n data takes time in
    proportion to n squared. `observe` takes time in proportion to n.

    >>> exact_reify(lambda: condition(uniform(4) > 0)).evidence
    0.75
    """
    run = getattr(here(), "active", None)
    if run is None or run.origin.level is None:
        run = require_model("condition")
    if not ok:
        raise failure(run)
    if ok is not True and (callable(ok) or hasattr(ok, "__next__")):
        advice = "call it" if callable(ok) else "write all(...)"
        raise TypeError(
            f"condition() was given {ok!r}, which is always true. Did you mean to {advice}?"
        )


def factor(log_weight: float) -> None:
    """Weigh the world by `exp(log_weight)`.

    >>> exact_reify(lambda: factor(-2)).log_evidence
    -2.0
    """
    run = require_model("factor")
    if type(log_weight) is float and -690 < log_weight < 690 and log_weight:
        return weigh(run, math.exp(log_weight))
    if not isinstance(log_weight, float | numbers.Real):
        raise TypeError(f"factor() takes one number, a logarithm, not {log_weight!r}.")
    if not log_weight < math.inf:
        raise ValueError(
            f"factor() takes the logarithm of a finite weight, not {log_weight!r}. "
            "Only -inf is allowed, and it means fail()."
        )
    weigh(run, weights.exp(float(log_weight)) if log_weight else 1)


def observe(distribution: Any, value: Any) -> None:
    """Weigh the world by how likely `value` is, without branching.

    Takes whatever `dist` or `sample` takes. For a continuous distribution the weight is a density.
    A list or array under `Normal`, `Poisson` and the like is that many independent observations.

    >>> exact_reify(lambda: observe({"rain": 0.25, "sun": 0.75}, "rain")).evidence
    0.25
    """
    run = require_model("observe")
    if type(distribution) is Table:
        _observe_table(run, distribution, value)
    elif isinstance(distribution, Light):
        weigh(run, weights.exp(log_likelihood(distribution, value)))
    elif type(distribution) in _DICTS and (type(value) in ATOMS or is_own_key(value)):
        _check_weights(run, distribution)
        weigh(run, weights.as_weight(distribution.get(value, 0)))
    elif type(distribution) in (dict, list) or not (found := as_distribution(distribution)):
        question = listed(run, distribution, "observe")
        matches = _matches(question, value)
        if not matches and isinstance(value, float) and value != value:
            raise ValueError("observe() was given NaN. Skip an observation that is missing.")
        if not matches and isinstance(value, list) and value and question.key[1] is not None:
            level_of(run).session.warn_once(
                "observe() was given a list, which none of these values can equal, so the world "
                "fails. To observe each of its items, write a loop."
            )
        weigh(run, weights.total(matches))
    else:
        weigh(run, weights.exp(log_likelihood(found, value)))


def _check_weights(run: Run, options: dict[Any, Any]) -> None:
    """Those of a large dict are checked when it is first seen. The one that is used always is."""
    if len(options) > WIDE:
        checked, key = level_of(run).session.options, ("observed", id(options))
        if key in checked:
            return
        remember(checked, key, options)
    for weight in options.values():
        weights.as_weight(weight)


def _matches(question: Choice, value: Any) -> list[Weight]:
    by_key = question.by_key
    if by_key is None:
        by_key = {}
        for index, weight in zip(question.answers, question.weights, strict=True):
            by_key.setdefault(key_of(question.values[index]), []).append(weight)
        if all(map(is_flat, question.values)):  # Or they could be mutated.
            question.by_key = by_key
    return by_key.get(key_of(value), [])


def _observe_table(run: Run, table: Table[Any], value: Any) -> None:
    weight = table.get(value, 0)
    if not table._unexplored:
        weigh(run, weight)
        return
    # The part that the search left out might be this value too.
    weight = mul(weight, table._certain)
    options = [weight] if weight else []
    question = Choice("observe", ("observe", weight), options, range(len(options)), weight)
    question.unexplored = mul(table.unexplored, table._certain)
    choose(run, question)


def weigh(run: Run, weight: Weight) -> None:
    if not weight or run.dead:
        raise failure(run)
    if run.sealed is not None:
        raise run.sealed()
    for earlier, _ in run.script:
        if earlier.key != ("evidence", weight):
            run.unread()
            run.ask(Evidence(weight))
        return
    if run.origin.delimits:
        around = run.caller
        around.host(weigh, around, weight)
    question = Evidence(weight)
    if run.origin.before_question is not None:
        run.origin.before_question(run, question)
    run.log.append((question, None))
    run.weight = mul(run.weight, weight)
