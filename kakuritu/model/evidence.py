"""How a model takes in what was observed: by failing, or by weighing the world."""

from __future__ import annotations

import math
import numbers
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import ValuesView
from typing import Any, NoReturn

import numpy as np

from kakuritu.control.frames import Site, call_site, where
from kakuritu.distributions.counts import Count
from kakuritu.distributions.data import gap_error, is_gap, is_marked_gap
from kakuritu.distributions.light import NUMBERS
from kakuritu.distributions.likelihood import as_distribution, is_short_list, log_likelihood
from kakuritu.distributions.reals import Real
from kakuritu.errors import brief
from kakuritu.model.dist import WIDE, choose, failure, listed, refuse_evidence, remember
from kakuritu.model.failures import Cause
from kakuritu.model.level import ModelRun, require_model
from kakuritu.model.questions import Choice, Evidence
from kakuritu.model.session import Session
from kakuritu.state.scalars import ATOMS, SCALARS, is_flat
from kakuritu.state.values.equality import is_own_key, key_of
from kakuritu.table import weights
from kakuritu.table.table import Table
from kakuritu.table.weights import Weight, mul

_COLLECTIONS = (list, tuple, set, frozenset, deque, ValuesView)
_UNNORMALIZED = 1e-6
_OF_NUMBERS = (Real, Count)
_DICTS = frozenset({dict, Counter, defaultdict, OrderedDict})


def fail() -> NoReturn:
    """Say that this world is impossible. It never returns, and cannot be caught.

    >>> dict(exact_reify(lambda: flip(0.25) or fail()))
    {True: 0.25}
    """
    raise failure(require_model("fail"))


def condition(ok: object) -> None:
    """Fail unless `ok`.

    A branch that fails costs the length of its path, so a condition on each of n data can take time
    in proportion to n squared. `observe` takes time in proportion to n.

    >>> exact_reify(lambda: condition(uniform(4) > 0)).evidence
    0.75
    """
    run = require_model("condition")
    if not ok:
        raise failure(run)
    if ok is not True:
        _refuse_if_always_true(ok)


def _refuse_if_always_true(ok: Any) -> None:
    truths = _truths(ok) if _is_collection(ok) else ()
    if callable(ok) or hasattr(ok, "__next__") or (False in truths and None not in truths):
        advice = "call it" if callable(ok) else "write all(...)"
        raise TypeError(
            f"condition() was given {brief(ok)}, which is always true. Did you mean to {advice}?"
        )


def _is_collection(thing: Any) -> bool:
    is_array = hasattr(thing, "__len__") and getattr(thing, "ndim", 0) > 0
    return is_array or isinstance(thing, _COLLECTIONS)


def _truths(items: Any, levels: int = 3) -> set[bool | None]:
    """None stands for an item that is no truth value. A list of those asks that there be some."""
    if isinstance(items, bool | np.bool_):
        return {bool(items)}
    if is_marked_gap(items):  # What a comparison with a gap gives.
        return {False}
    if not (levels and _is_collection(items)):
        return {None}
    found: set[bool | None] = set()
    for item in items:
        found |= _truths(item, levels - 1)
        if None in found:
            break
    return found


def factor(log_weight: float) -> None:
    """Weigh the world by `exp(log_weight)`.

    >>> exact_reify(lambda: factor(-2)).log_evidence
    -2.0
    """
    run = require_model("factor")
    if type(log_weight) is float and -690 < log_weight < 690 and log_weight:
        return weigh(run, math.exp(log_weight))
    if not isinstance(log_weight, float | numbers.Real):
        raise TypeError(f"factor() takes one number, a logarithm, not {brief(log_weight)}.")
    if not log_weight < math.inf:
        raise ValueError(
            f"factor() takes the logarithm of a finite weight, not {brief(log_weight)}. "
            "Only -inf is allowed, and it means fail()."
        )
    weigh(run, weights.exp(float(log_weight)) if log_weight else 1)


def observe(distribution: Any, value: Any, *, missing: str = "raise") -> None:
    """Weigh the world by how likely `value` is, without branching.

    Takes whatever `dist` or `sample` takes. For a continuous distribution the weight is a density.
    A list, array or column under `Normal`, `Poisson` and the like is that many independent
    observations. NaN, `None`, `pd.NA` or a masked entry is an error, unless `missing="skip"`.

    >>> exact_reify(lambda: observe({"rain": 0.25, "sun": 0.75}, "rain")).evidence
    0.25
    >>> exact_reify(lambda: observe(Bernoulli(0.5), [1, None, 0], missing="skip")).evidence
    0.25
    """
    run = require_model("observe")
    if missing != "raise" and missing != "skip":
        raise ValueError(f'missing must be "raise" or "skip", not {brief(missing)}.')
    kind = type(distribution)
    if isinstance(distribution, _OF_NUMBERS) and not distribution._batch:
        if (
            type(value) in (int, bool)
            and isinstance(distribution, Count)
            and (exact := distribution._fractions())
        ):
            weight: Any = exact[value] if 0 <= value < len(exact) else 0
            return weigh(run, weight, (distribution, value))
        log_weight = math.nan  # Or what `log_likelihood` would come to.
        if type(value) in NUMBERS:
            log_weight = distribution.log_prob(value)
        elif is_short_list(value):
            log_weight = distribution._log_likelihood_of_list(value)
        if -690 < log_weight < 690:
            return weigh(run, math.exp(log_weight))
    if (
        kind is Table
        or kind in _DICTS
        or kind is list
        or not (found := as_distribution(distribution))
    ):
        _observe_listed(run, distribution, value, missing == "skip")
    else:
        weigh(run, weights.exp(log_likelihood(found, value, missing == "skip")), (found, value))


def _observe_listed(run: ModelRun, options: Any, value: Any, skips: bool) -> None:
    if hasattr(type(value), "as_py"):  # An item of an Arrow array is equal to no Python value.
        value = value.as_py()
    is_atom = type(value) in ATOMS
    if skips and is_gap(value):
        return
    if type(options) is Table:
        weight = options._tally.weights.get(value if is_atom else key_of(value), 0)
    elif type(options) in _DICTS and (is_atom or is_own_key(value)):
        _check_weights(run, options)
        weight = weights.as_weight(options.get(value, 0))
    else:
        options = listed(run, options, "observe")
        weight = weights.total(_matches(options, value))
    if value is None:
        run.origin.level.session.own(Nones).note(call_site(), bool(weight))
    elif not weight and not is_atom:
        _check_datum(run, options, value)
    if type(options) is Table:
        _observe_table(run, options, value, weight)
    else:
        weigh(run, weight, (options, value))


class Nones:
    """The lines at which None has been observed, and whether any world could give it."""

    def __init__(self, session: Session) -> None:
        self._session, self._was_possible = session, dict[Site, bool]()

    def note(self, site: Site, is_possible: bool) -> None:
        self._was_possible[site] = self._was_possible.get(site, False) or is_possible

    def report(self) -> None:
        for site in (site for site, was_possible in self._was_possible.items() if not was_possible):
            self._session.warn_once(
                f"observe() at {where(site)} was given None, which no world could give, so all "
                'that came there failed. If it stands for a missing value, pass missing="skip".'
            )


def _check_datum(run: ModelRun, options: Any, value: Any) -> None:
    """It is none of the values."""
    values = options.values if type(options) is Choice else options
    if is_gap(value) and not any(map(is_gap, values)):
        raise gap_error(value)
    is_many = isinstance(value, list) or getattr(value, "ndim", 0) > 0
    if is_many and len(value) and len(values) and all(type(x) in SCALARS for x in values):
        run.origin.level.session.warn_once(
            "observe() was given a list, which none of these values can equal, so the world "
            "fails. To observe each of its items, write a loop."
        )


def _check_weights(run: ModelRun, options: dict[Any, Any]) -> None:
    """Those of a large dict are checked when it is first seen. The one that is used always is."""
    if len(options) > WIDE:
        checked, key = run.origin.level.session.options, ("observed", id(options))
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


def _observe_table(run: ModelRun, table: Table[Any], value: Any, weight: Weight) -> None:
    if table._normalized is not True and not _is_normalized(table):
        run.origin.level.session.warn_once(
            f"observe() at {where()} weighs the world by a table's weights, which do not sum to 1. "
            "For the probabilities that it prints, write observe(table.normalize(), value). If "
            "the weights are meant, write observe(dict(table), value)."
        )
    if not table._unexplored:
        weigh(run, weight, (table, value))
        return
    # The part that the search left out might be this value too.
    weight = mul(weight, table._certain)
    options = [weight] if weight else []
    question = Choice("observe", ("observe", weight), options, range(len(options)), weight)
    question.unexplored = mul(table.unexplored, table._certain)
    choose(run, question)


def _is_normalized(table: Table[Any]) -> bool:
    """As far as its error or its unexplored weight lets one tell. An empty one just fails."""
    evidence, slack = table._evidence, _UNNORMALIZED
    if not evidence or -slack < evidence - 1 < slack:
        return True
    if table._sampling is not None:
        error = table.evidence_stderr if table._sampling.has_evidence else 0
        slack += 4 * (error if error == error else table._sampling.one_path * evidence + 0.02)
    return 1 - table._unexplored - slack < evidence < 1 + slack


def weigh(run: ModelRun, weight: Weight, cause: Cause | None = None) -> None:
    if not weight or run.dead:
        raise failure(run, cause)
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
    if not run.origin.level.abilities.weighs and weight != 1:
        refuse_evidence(run)
    question = Evidence(weight)
    if run.origin.before_question is not None:
        run.origin.before_question(run, question)
    run.log.append((question, None))
    run.weight = mul(run.weight, weight)
