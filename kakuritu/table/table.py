"""`Table`: outcomes and their weights."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Hashable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from functools import partial
from types import FunctionType
from typing import Any, TypeVar, overload

import numpy as np

from kakuritu.display.plot import plot
from kakuritu.display.sheet import as_html, as_text
from kakuritu.errors import KakurituError, ZeroEvidenceError, brief
from kakuritu.state.scalars import ATOMS
from kakuritu.state.values.equality import key_of
from kakuritu.state.values.kinds import Composite, Copying, identity
from kakuritu.state.values.snapshot import Fingerprint, Snapshot
from kakuritu.table import chart, doubts, frames, numerals, parts, sheet, stored, summaries, weights
from kakuritu.table.sampling import Sampling
from kakuritu.table.survey import MAX_ROWS, Contents
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add, div, mul

T = TypeVar("T")
U = TypeVar("U")

_REALS = frozenset({bool, int, float})
_NO_VALUE: Any = object()
_ROUNDING = 1e-9


def _identity(value: Any) -> Any:
    return value


class Table(Mapping[T, Weight], Composite):
    """An immutable mapping from outcome to unnormalized weight.

    Takes `(weight, value)` pairs or a `{value: weight}` mapping. Equal outcomes merge, also lists,
    dicts, sets, arrays and dataclasses. `table[value]` is a weight, and `table.prob(value)` is a
    probability.

    >>> table = Table([(1, "a"), (2, "b"), (1, "a")])
    >>> table["a"], table.evidence, table.prob("a")
    (2, 4, 0.5)
    """

    __slots__ = (
        "_certain",
        "_choice",
        "_evidence",
        "_failures",
        "_hash",
        "_normalized",
        "_rounded",
        "_sampling",
        "_state",
        "_tally",
        "_unexplored",
    )

    # `kakuritu.model` supplies this, since a table knows nothing of runs. None outside a model.
    _choose_in_model: Callable[[Table[T], int], list[T] | None]

    def __init__(self, pairs: Iterable[tuple[Any, T]] | Mapping[T, Any] = ()) -> None:
        tally = Tally()
        tally.may_be_rounded = True
        for weight, value in weights.as_pairs(pairs, "Table"):
            if weight:
                tally.add(weight, value)
        self._fill(tally, 0, None)

    @classmethod
    def _of(
        cls, tally: Tally, unexplored: Weight = 0, sampling: Sampling | None = None
    ) -> Table[Any]:
        table = cls.__new__(cls)
        table._fill(tally, unexplored, sampling)
        return table

    def _fill(self, tally: Tally, unexplored: Weight, sampling: Sampling | None) -> None:
        self._tally = tally
        self._evidence = weights.total(tally.weights.values())
        self._unexplored = unexplored
        self._sampling = sampling
        # `normalize` divides by the evidence found, so this share of each weight is certain.
        self._certain: Weight = 1
        self._failures: Any = None  # If it is empty, what can explain that.
        self._hash: int | None = None
        self._state: Fingerprint | None = None  # Of its weights and its plain outcomes.
        self._normalized: Any = None  # What `normalize` gave, or True if this table is that.
        self._rounded: dict[Hashable, Weight] | None = None  # See `_by_rounding`.
        self._choice: Any = None  # The question that `dist` asks of this table, once it has.

    # A mapping

    def __getitem__(self, value: T) -> Weight:
        try:
            return self._tally.weights[key_of(value)]
        except KeyError:
            raise KeyError(value) from None

    def get(self, value: Any = _NO_VALUE, default: Any = None, *, key: Any = _NO_VALUE) -> Any:
        """Give the weight of an outcome, or the default. `key=` is another name for `value=`."""
        if (value is _NO_VALUE) == (key is _NO_VALUE):
            raise TypeError("get() takes one outcome: write table.get(value), or get(value, 0).")
        return self._tally.weights.get(key_of(key if value is _NO_VALUE else value), default)

    def __iter__(self) -> Iterator[T]:
        return map(self._tally.value, self._tally.weights)

    def __len__(self) -> int:
        return len(self._tally.weights)

    def items(self) -> ItemsView[T, Weight]:
        return _Items(self)

    def values(self) -> ValuesView[Weight]:
        return self._tally.weights.values()

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Table):
            mine, theirs = self._tally.weights, other._tally.weights
            return mine == theirs and self._unexplored == other._unexplored
        if isinstance(other, Mapping):
            return self._tally.weights == {key_of(value): w for value, w in other.items()}
        return NotImplemented

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(frozenset(self._tally.weights.items()))
        return self._hash

    # Evidence and error

    @property
    def evidence(self) -> Weight:
        """The total weight: the probability of what the model observed.

        >>> exact_reify(lambda: flip(0.25) or fail()).evidence
        0.25
        """
        if self._sampling is not None and not self._sampling.has_evidence:
            raise KakurituError(
                "mh_reify gives frequencies, and no estimate of the evidence. Use sample_reify."
            )
        return self._evidence

    @property
    def log_evidence(self) -> float:
        """The natural logarithm of `evidence`, or -inf if every path failed.

        >>> round(exact_reify(lambda: factor(-5000)).log_evidence, 6)
        -5000.0
        """
        return weights.log(self.evidence)

    @property
    def unexplored(self) -> Weight:
        """The weight of the branches that a search left out. It is 0 for any other table.

        >>> exact_reify(lambda: geometric(0.5), paths=3).unexplored
        0.125
        """
        return self._unexplored

    def bounds(self, value: T) -> tuple[Weight, Weight]:
        """The least and the greatest that `prob(value)` could be, whatever is unexplored.

        They hold if no unexplored branch gains weight, by a density or a weight above 1.

        >>> exact_reify(lambda: geometric(0.5), paths=3).bounds(0)
        (0.5, 0.625)
        """
        if self._sampling is not None:
            raise KakurituError("A sampled table has no certain bounds. Use stderr(value).")
        self._refuse_predicate(value)
        whole = add(self._evidence, self._unexplored) or self._require_evidence()
        weight = self.get(value, 0)
        return div(weight, whole), div(add(weight, self._unexplored), whole)

    def stderr(self, value: T) -> float:
        """The standard error of `prob(value)`: 0 if exact, NaN if there was only one round.

        Two of them cover the truth about 95 times in 100. That of an outcome which was not seen is
        about the probability of one path. After a search that stopped early, it is the most by
        which the unexplored weight can move the probability.

        >>> rejection_reify(flip, 10_000, seed=0).stderr(True) < 0.01
        True
        """
        self._refuse_predicate(value)
        p = float(div(self.get(value, 0), self._require_evidence()))
        error = 0.0 if self._sampling is None else self._sampling.error(key_of(value))
        return error + float(self._left_out()) * max(p, 1 - p)

    @property
    def evidence_stderr(self) -> Weight:
        """The standard error of `evidence`: 0 if not sampled, NaN if there is nothing to go by.

        >>> rejection_reify(lambda: flip() or fail(), 10_000, seed=0).evidence_stderr < 0.01
        True
        """
        if self._sampling is None:
            return 0.0
        if not self.evidence:
            return math.nan
        return mul(self._sampling.relative_evidence_error(self._evidence), self._evidence)

    @property
    def log_evidence_stderr(self) -> float:
        """The standard error of `log_evidence`: 0 if not sampled.

        >>> rejection_reify(lambda: flip() or fail(), 10_000, seed=0).log_evidence_stderr < 0.02
        True
        """
        return float(div(self.evidence_stderr, self.evidence or 1))

    def _left_out(self) -> Weight:
        """Give the share of all the weight that is unexplored."""
        return self._unexplored and div(self._unexplored, add(self._evidence, self._unexplored))

    def _doubt_probability(self, p: Weight) -> None:
        share, farthest = self._left_out(), max(float(p), 1 - float(p))
        if mul(share, farthest) > mul(p, doubts.MOVES):
            doubts.warn(doubts.unexplored("this probability", share))

    def _by_rounding(self) -> dict[Hashable, Weight]:
        """Give the weights of the outcomes, with those that differ only by rounding as one."""
        if self._rounded is None:
            self._rounded = doubts.by_rounding(self._tally.weights.items())
        return self._rounded

    # Probabilities

    def prob(self, value: T) -> Weight:
        """The probability of an outcome, given the evidence. It is 0 for one not in the table.

        >>> Table({"a": 1, "b": 3}).prob("b")
        0.75
        """
        key = value if type(value) in ATOMS else self._key_asked(value)
        weight, evidence = self._tally.weights.get(key, 0), self._evidence
        if type(weight) is type(evidence) is float and weight > 1e-100 and evidence < 1e100:
            p = weight / evidence
        else:
            p = div(weight, evidence or self._require_evidence())
        if self._unexplored:
            self._doubt_probability(p)
        return p

    def _key_asked(self, value: Any) -> Hashable:
        """Give the key of a value whose probability is asked for. Warn if more may be meant."""
        self._refuse_predicate(value)
        key = key_of(value)
        weight = self._tally.weights.get(key, 0)
        if not weight and doubts.is_many_outcomes(value, self):
            doubts.warn(
                f"{brief(value)} is taken for one outcome, which the table does not have. For the "
                "probability of any of them, write table.map(lambda x: x in values).prob(True)."
            )
        if isinstance(value, float) and self._sampling is None:
            whole = self._by_rounding().get(doubts.rounded(key), 0)
            if whole > mul(weight, 1 + doubts.MOVES):
                doubts.warn(doubts.split_by_rounding("this probability"))
        return key

    def cdf(self, x: Any) -> Weight:
        """The probability of an outcome that is at most `x`.

        >>> Table({1: 1, 2: 1, 3: 2}).cdf(2)
        0.5
        """
        if isinstance(x, float) and x != x:
            raise ValueError("NaN has no place in the order of the outcomes.")
        below = [weight for value, weight in self.items() if value <= x]
        p = div(weights.total(below), self._require_evidence())
        self._doubt_probability(p)
        return p

    def most_common(self, n: int | None = None) -> list[tuple[T, Weight]]:
        """The `n` likeliest outcomes, or all of them, each with its probability.

        >>> Table({"a": 1, "b": 3}).most_common(1)
        [('b', 0.75)]
        """
        if n is not None and (not isinstance(n, numbers.Integral) or n < 0):
            raise ValueError(f"The number of outcomes must be a whole number, not {brief(n)}.")
        shares = weights.divided(self._tally.weights, self._require_evidence())
        keys = sorted(shares, key=shares.__getitem__, reverse=True)[:n]
        if keys:
            self._doubt_mode(keys[0], "most_common()")
            self._doubt_probability(shares[keys[0]])
        return [(self._tally.value(key), shares[key]) for key in keys]

    def log_prob(self, value: T) -> float:
        """The natural logarithm of `prob(value)`, also where that is too small for a float.

        >>> Table({"a": 1}).log_prob("b")
        -inf
        """
        p = self.prob(value)
        return math.log(p) if type(p) is float and p else weights.log(p)

    def _refuse_predicate(self, value: Any) -> None:
        if type(value) is FunctionType and not any(map(callable, self._unique())):
            raise TypeError(
                "This takes an outcome, not a function. For the probability that a function holds, "
                "write table.map(f).prob(True)."
            )

    def normalize(self) -> Table[T]:
        """The table with weights that sum to 1.

        >>> dict(Table({"a": 1, "b": 3}).normalize())
        {'a': 0.25, 'b': 0.75}
        """
        if self._normalized is None:
            evidence, tally = self._evidence or self._require_evidence(), Tally()
            tally.weights = weights.divided(self._tally.weights, evidence)
            tally.outcomes = self._tally.outcomes
            unexplored = self._unexplored and div(self._unexplored, evidence)
            table = Table._of(tally, unexplored, self._sampling)
            if unexplored:
                table._certain = div(1, add(1, unexplored))
            table._normalized, self._normalized = True, table
        return self if self._normalized is True else self._normalized

    def map(self, f: Callable[[T], U]) -> Table[U]:
        """The table of `f(outcome)`.

        >>> dict(Table({1: 1, 2: 1, 3: 1}).map(lambda n: n % 2))
        {1: 2, 0: 1}
        """
        return self._select(f, lambda value: True)

    def marginal(self, *keys: Any) -> Table[Any]:
        """The table of one part of each outcome: a key, a field or a position.

        With several keys, it is the table of a dict of those parts.

        >>> dict(Table({(0, "a"): 1, (1, "a"): 2, (1, "b"): 4}).marginal(1))
        {'a': 3, 'b': 4}
        """
        if not keys:
            raise TypeError("marginal() takes at least one key, field or position.")
        if len(keys) == 1:
            return self.map(lambda value: parts.part(value, keys[0]))
        return self.map(lambda value: {key: parts.part(value, key) for key in keys})

    def given(self, predicate: Callable[[T], object]) -> Table[T]:
        """The outcomes for which `predicate` holds, with their weights unchanged.

        >>> Table({1: 1, 2: 1, 3: 1}).given(lambda n: n > 1).prob(3)
        0.5
        """
        return self._select(_identity, predicate)

    def _select(self, f: Callable[[T], Any], keep: Callable[[T], object]) -> Table[Any]:
        if not (callable(f) and callable(keep)):
            raise TypeError("map() and given() take a function of the outcome.")
        tally, value = Tally(), self._tally.value
        new_keys = {
            key: tally.add(weight, f(value(key)))
            for key, weight in self._tally.weights.items()
            if keep(value(key))
        }
        sampling = self._sampling and self._sampling.regroup(new_keys)
        table = Table._of(tally, self._unexplored, sampling)
        table._certain, table._failures = self._certain, self._failures
        if self._evidence and not table._evidence:
            table._failures = _NoneKept()
        return table

    # Summaries

    def expectation(self, f: Callable[[T], Any] = _identity) -> Any:
        """The mean of `f(outcome)`: a number, or part by part a list, tuple, dict or array.

        >>> Table({0: 1, 4: 3}).expectation()
        3.0
        """
        found, evidence = self._tally.weights, self._evidence
        is_plain = f is _identity and not (self._tally.outcomes or self._unexplored)
        is_float = type(evidence) is float and 1e-50 < evidence < 1e50
        if is_plain and is_float and _REALS.issuperset(map(type, found)):
            return float(sum(map(operator.mul, found.values(), found)) / evidence)
        return self._summary(summaries.expectation, f, "this mean", 1)

    def _summary(self, summarize: Any, f: Callable[[T], Any], what: str, power: int) -> Any:
        """Give a summary that rests on this power of the values. Warn if it may be far off."""
        shares, values = self._weighted(f)
        found, left_out = summarize(shares, values), self._left_out()
        if left_out and summaries.may_move(shares, values, float(left_out), power):
            doubts.warn(doubts.unexplored(what, left_out))
        return found

    def expectation_stderr(self, f: Callable[[T], Any] = _identity) -> Any:
        """The standard error of `expectation(f)`: 0 if exact, NaN after only one round.

        After a search that stopped early, it estimates how far the rest may move the mean.

        >>> rejection_reify(lambda: uniform(6), 10_000, seed=0).expectation_stderr() < 0.03
        True
        """
        keys, left_out = list(self._tally.weights), float(self._left_out())
        return summaries.error_of_mean(*self._weighted(f), keys, self._sampling, left_out)

    def variance(self, f: Callable[[T], Any] = _identity) -> Any:
        """The variance of `f(outcome)`.

        >>> Table({0: 1, 4: 3}).variance()
        3.0
        """
        return self._summary(summaries.variance, f, "this variance", 2)

    def std(self, f: Callable[[T], Any] = _identity) -> Any:
        """The standard deviation of `f(outcome)`.

        >>> Table({0: 1, 4: 1}).std()
        2.0
        """
        return self._summary(summaries.deviation, f, "this deviation", 2)

    def _weighted(self, f: Callable[[T], Any]) -> tuple[list[Weight], list[Any]]:
        if not callable(f):
            raise TypeError(
                f"This takes a function of the outcome, not {brief(f)}. For one part, call "
                f"marginal({brief(f)}) first."
            )
        shares = weights.divided(self._tally.weights, self._require_evidence())
        return list(shares.values()), list(map(f, self))

    @overload
    def quantile(self, q: float) -> T: ...
    @overload
    def quantile(self, q: Iterable[float]) -> list[T]: ...
    def quantile(self, q: Any) -> Any:
        """The least outcome at or below which lies a probability of `q`. A list gives a list.

        For lists, tuples, dicts and arrays that all have the same parts, it is that of each part.

        >>> Table({1: 1, 2: 1, 3: 2}).quantile([0.25, 0.5])
        [1, 2]
        """
        if np.ndim(q) == 1:
            return [self.quantile(each) for each in q]
        if np.ndim(q) or not 0 <= q <= 1:
            raise ValueError(f"A quantile is a number between 0 and 1, not {brief(q)}.")
        at, left_out = partial(summaries.quantile, *self._weighted(_identity)), self._left_out()
        if left_out > _ROUNDING * min(q, 1 - q):
            # The weight that is left out may all lie below, or all above.
            low, high = ((q - below) / (1 - left_out) for below in (left_out, 0))
            if low <= 0 or high >= 1 or key_of(at(low)) != key_of(at(high)):
                doubts.warn(doubts.unexplored("this quantile", left_out))
        return at(q)

    def mode(self) -> T:
        """The likeliest outcome, or the first of them.

        Like `entropy`, it is about outcomes and not densities. Round continuous ones with `map`.

        >>> Table({"a": 1, "b": 3}).mode()
        'b'
        """
        self._require_evidence()
        found = self._tally.weights
        key = max(found, key=found.__getitem__)
        self._doubt_mode(key, "mode()")
        if (
            self._unexplored
            and add(sorted([0, *found.values()])[-2], self._unexplored) > found[key]
        ):
            doubts.warn(doubts.unexplored("the mode", self._left_out()))
        return self._tally.value(key)  # type: ignore[no-any-return]

    def _is_continuous(self, key: Hashable) -> bool:
        """Say whether the outcomes are real numbers that a sampler has drawn, as this one shows."""
        sampling = self._sampling
        if sampling is None or len(self) <= MAX_ROWS or sampling.has_recurred(key):
            return False
        return any(map(numerals.is_unrounded, parts.numbers_in(self._tally.value(key))))

    def _doubt_mode(self, key: Hashable, name: str) -> None:
        if self._is_continuous(key):
            doubts.warn(
                f"{name} of continuous samples is only the heaviest sample, and not where the "
                "density peaks. Round them first, as in table.map(lambda x: round(x, 1))."
            )
            return
        merged = self._by_rounding()
        if max(merged.values()) > mul(merged[doubts.rounded(key)], 1 + _ROUNDING):
            doubts.warn(doubts.split_by_rounding(name))

    def entropy(self) -> float:
        """The entropy in nats. Divide by `math.log(2)` for bits.

        >>> round(Table({"a": 1, "b": 1}).entropy(), 4)
        0.6931
        """
        found, merged = (
            summaries.entropy(self._tally.weights, self._require_evidence()),
            self._by_rounding(),
        )
        if self._is_continuous(max(self._tally.weights, key=self._tally.weights.__getitem__)):
            doubts.warn(
                "entropy() of continuous samples is about the log of their number, and not that of "
                "their density. Round them to a step h first, and add log(h) to the result."
            )
        elif found - summaries.entropy(merged, self._evidence) > doubts.MOVES * found:
            doubts.warn(doubts.split_by_rounding("entropy()"))
        elif (share := self._left_out()) and -share * weights.log(share) > doubts.MOVES * found:
            doubts.warn(doubts.unexplored("the entropy", share))
        return found

    def sample(self, n: int, *, seed: int | np.random.Generator | None = None) -> list[T]:
        """`n` independent draws. Inside a model and with no `seed`, they are the model's choices.

        >>> Table({"a": 1}).sample(3, seed=0)
        ['a', 'a', 'a']
        """
        if not isinstance(n, numbers.Integral) or n < 0:
            raise ValueError(f"The number of draws must be a whole number, not {brief(n)}.")
        if seed is None and (chosen := self._choose_in_model(n)) is not None:
            return chosen
        keys = list(self._tally.weights)
        drawn = np.random.default_rng(seed).choice(len(keys) or 1, n, p=self._probabilities())
        return [self._tally.value(keys[index]) for index in drawn]

    def _probabilities(self) -> list[float]:
        evidence = self._require_evidence()
        return list(map(float, weights.divided(self._tally.weights, evidence).values()))

    def _require_evidence(self) -> Weight:
        if self._evidence:
            return self._evidence
        raise ZeroEvidenceError(sheet.nothing_found(self._contents()))

    # Other forms

    def to_pandas(self) -> Any:
        """A DataFrame with columns `value`, `weight` and `probability`, and `stderr` if sampled.

        Dicts, named tuples, dataclasses and tuples also get a column for each part.

        >>> Table({"a": 1, "b": 3}).to_pandas()["probability"].tolist()
        [0.25, 0.75]
        """
        return frames.to_pandas(self._contents(), self._probabilities() if self else [])

    def to_arviz(self) -> Any:
        """The chains of an `mh_reify` table, in order, with a variable for each part of an outcome.

        Booleans become 0 and 1. A part that has the name of one of ArviZ's dimensions, such as
        `draw` or `chain`, becomes `value_draw` or `value_chain`.

        >>> mh_reify(lambda: {"rain": flip()}, 400, seed=0).to_arviz().posterior["rain"].shape
        (4, 100)
        """
        chains = self._sampling and self._sampling.chains
        if not chains:
            raise KakurituError(
                "This table has no chains. They come from mh_reify, and survive map() but not "
                "given(). A table that an earlier release stored never had them."
            )
        values = dict(zip(self._tally.weights, self, strict=True))
        return frames.to_arviz([[values[key] for key in chain] for chain in chains])

    def plot(self, ax: Any = None) -> Any:
        """Draw bars, or a histogram for many numbers. Returns the matplotlib axes.

        Two parts get a heat map, and more a panel of marginals, in the place of those axes.

        >>> ax = Table({"a": 1, "b": 3}).plot()
        """
        self._require_evidence()
        return plot(chart.chart_of(self._contents()), ax)

    def __repr__(self) -> str:
        return as_text(sheet.sheet_of(self._contents()))

    def _repr_html_(self) -> str:
        return as_html(sheet.sheet_of(self._contents()))

    def _contents(self) -> Contents:
        return Contents(
            self._tally, self._evidence, self._unexplored, self._sampling, self._failures
        )

    def _labelled_items(self) -> Iterator[tuple[Any, str]]:
        """For showing it inside another table."""
        return ((value, numerals.weight(weight, 4)) for value, weight in self.items())

    # As an outcome, and as something that a model closes over

    def _key(self) -> Hashable:
        return self

    def _copy(self, copier: Copying) -> Table[T]:
        for thing in self._unique():
            copier.share(thing)
        return self

    def _unique(self) -> list[Any]:
        return [thing for outcome in self._tally.outcomes.values() for thing in outcome.unique]

    def _token(self) -> Hashable:
        if self._tally.outcomes or self._sampling is not None:
            return None
        return self._state or self._parts()[0]

    def _parts(self) -> list[Any]:
        tally = self._tally
        if self._state is None:
            keys = [None if key in tally.outcomes else key for key in tally.weights]
            places = [place for place, key in enumerate(tally.weights) if key in tally.outcomes]
            found = [
                *keys,
                *places,
                *map(stored.pack, (self._certain, self._unexplored, *self.values())),
            ]
            self._state = Snapshot(found, {}).fingerprint
        values = (tally.outcomes[key].value for key in tally.weights if key in tally.outcomes)
        sampling = self._sampling and identity(self._sampling)
        return [self._state, sampling, *(values if tally.outcomes else ())]

    def __getstate__(self) -> dict[str, Any]:
        return stored.dump(self._tally, self._unexplored, self._sampling, self._certain)

    def __setstate__(self, state: dict[str, Any]) -> None:
        tally, unexplored, sampling, certain = stored.load(state)
        self._fill(tally, unexplored, sampling)
        self._certain = certain


class _NoneKept:
    subject = ""
    is_plain_code = False

    def explain(self, levels: int = 0) -> str:
        return "The predicate of given() held for no outcome."


class _Items(ItemsView[Any, Weight]):
    _mapping: Table[Any]

    def __iter__(self) -> Iterator[tuple[Any, Weight]]:
        return zip(self._mapping, self._mapping.values(), strict=True)
