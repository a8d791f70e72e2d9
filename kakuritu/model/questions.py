"""What a model asks of inference: to choose, to draw, or to take note of evidence."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

from kakuritu.control.log import Question
from kakuritu.distributions.parameters import Values
from kakuritu.errors import brief
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.copies import unique_parts
from kakuritu.state.values.equality import key_of
from kakuritu.table import weights
from kakuritu.table.weights import Weight

_LABELLED = 20
RARE = 0.05  # Of the mean weight of a choice's options.
_ROUNDING = 1e-11  # A sum can differ by this much with the order of a set.


class Choice(Question):
    """A choice among options of positive weight. Taking option `i` gives `answers[i]`.

    The `key` holds all that a replay must repeat: the weights, and the values if they are scalars.
    Other values are each run's own, so an answer says which value, and never is one.
    """

    __slots__ = (
        "answers",
        "by_key",
        "cumulative",
        "is_plain",
        "name",
        "number",
        "options",
        "pruned",
        "rare",
        "rare_share",
        "source",
        "total",
        "unexplored",
        "values",
        "weights",
    )

    def __init__(
        self,
        name: str,
        key: Any,
        weights: Sequence[Weight],
        answers: Sequence[Any],
        total: Weight,
        values: Any = None,
    ) -> None:
        self.name = name
        self.key = key
        self.weights = weights
        self.answers = answers
        self.total = total
        self.values = values  # By answer, for messages. None if each answer stands for itself.
        self.unexplored: Weight = 0  # The weight of options that a search has left out.
        self.pruned: Weight = 0  # That of options which have been left out since they would fail.
        self.source: Any = None  # The list that `dist` was given...
        self.options: Any = None  # ...and what was in it.
        self.is_plain = False  # An equal list would ask the same.
        self.by_key: dict[Hashable, list[Weight]] | None = None  # For `observe`.
        self.cumulative: list[float] | None = None
        self.rare: Collection[int] = ()  # Options far lighter than the rest, once cumulated.
        self.rare_share = 0.0
        self.number: tuple[object, int] = (None, 0)  # Who has numbered it, and how.

    def without(self, doomed: Collection[int]) -> Choice:
        """Give the choice among its other options. To a replay that is the same question."""
        kept = [option for option in range(len(self.answers)) if option not in doomed]
        left, answers = [self.weights[n] for n in kept], tuple([self.answers[n] for n in kept])
        part = Choice(self.name, self.key, left, answers, weights.total(left), self.values)
        part.pruned = weights.total([self.weights[n] for n in doomed])
        part.source, part.options, part.is_plain = self.source, self.options, self.is_plain
        return part

    def cumulate(self) -> list[float]:
        """The running sum of the options' probabilities, without the last."""
        if self.cumulative is None:
            found, total = self.weights, self.total
            if type(total) is float and 1e-100 < total < 1e100:
                shares = [float(weight) / total for weight in found]
            else:
                shares = [float(weights.div(weight, total)) for weight in found]
            if min(shares) < (least := RARE / len(shares)):
                self.rare = {option for option, share in enumerate(shares) if share < least}
                self.rare_share = sum(shares[option] for option in self.rare)
            self.cumulative = list(itertools.accumulate(shares[:-1]))
        return self.cumulative

    def value(self, answer: Any) -> Any:
        return answer if self.values is None else self.values[answer]

    def show(self, answer: Any) -> str:
        return _short(self.value(answer))

    def describe(self) -> str:
        if self.name in ("flip", "uniform"):
            return f"{self.name}({self.key[1] if self.name == 'uniform' else self.key})"
        shown = zip(self.answers, self.weights[:6], strict=False)
        options = [f"{self.show(answer)}: {weight}" for answer, weight in shown]
        if len(self.weights) > len(options):
            options.append(f"... {len(self.weights):,} in all")
        return f"{self.name}({{{', '.join(options)}}})"

    def repeats(self, earlier: Question) -> bool:
        if type(earlier) is not Choice:
            return False
        if type(earlier.key) is _RemoteKey and _keys(self.values) == earlier.key.values:
            earlier.key = earlier.key.key  # One check is enough.
        return is_close(self.key, earlier.key)

    def __reduce__(self) -> tuple[Any, ...]:
        # The values stay behind: they may not pickle, and the next replay makes its own. But their
        # order is checked there if it can be, since that of a set differs between processes.
        key, values = self.key, self.values
        if (
            self.name != "sample"
            and isinstance(values, Sequence)
            and not isinstance(values, _Labels)
        ):
            keys = _keys(values)
            key = key if keys is None else _RemoteKey(key, keys)
            values = _Labels(map(_short, values[:_LABELLED]))
        arguments = self.name, key, self.weights, self.answers, self.total, values
        return Choice, arguments, (None, {"unexplored": self.unexplored})


@dataclass
class _RemoteKey:
    """The key of a choice that another process made, with the keys of its values."""

    key: Any
    values: Any


def _keys(values: Any) -> Any:
    try:
        return None if unique_parts(tuple(values)) else [key_of(value) for value in values]
    except (TypeError, ValueError) as error:
        pass_on_signal(error)
        return None


class _Labels(list[str]):
    def __getitem__(self, index: Any) -> Any:
        return _Text(super().__getitem__(index) if index < len(self) else f"option {index}")


class _Text(str):
    __repr__ = str.__str__


def weighted(name: str, key: Any, all_weights: Sequence[Weight], values: Any) -> Choice:
    """A choice of an index into `all_weights`, leaving out those that are zero."""
    answers: Sequence[int] = range(len(all_weights))
    if not all(all_weights):
        answers = tuple(index for index in answers if all_weights[index])
        all_weights = [all_weights[index] for index in answers]
    return Choice(name, key, all_weights, answers, weights.total(all_weights), values)


class Equal(Sequence[Weight]):
    """`n` equal weights that sum to 1, in constant memory."""

    __slots__ = ("n",)

    def __init__(self, n: int) -> None:
        self.n = n

    def __len__(self) -> int:
        return self.n

    @overload
    def __getitem__(self, index: int) -> Weight: ...
    @overload
    def __getitem__(self, index: slice) -> list[Weight]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if type(index) is slice:
            return [1 / self.n] * len(range(self.n)[index])
        return 1 / self.n

    def __iter__(self) -> Iterator[Weight]:
        return itertools.repeat(1 / self.n, self.n)


class Draw(Question):
    """A draw from a distribution that is not listed. The answer is the value drawn."""

    __slots__ = ("distribution",)

    total = 1

    def __init__(self, key: tuple[str, Any], distribution: Any) -> None:
        self.key = key  # The name of the distribution, and its parameters.
        self.distribution = distribution

    def describe(self) -> str:
        return f"sample({self.key[0]}({', '.join(map(brief, self.key[1]))}))"

    def show(self, answer: Any) -> str:
        return _short(answer)

    def repeats(self, earlier: Question) -> bool:
        return type(earlier) is Draw and is_close(self.key, earlier.key)


class Evidence(Question):
    """A weight that the world took on. It needs no answer, and is logged only to be checked."""

    __slots__ = ()

    def __init__(self, weight: Weight) -> None:
        self.key = ("evidence", weight)

    def describe(self) -> str:
        return f"evidence of weight {self.key[1]}"

    def show(self, answer: Any) -> None:
        return None

    def repeats(self, earlier: Question) -> bool:
        return type(earlier) is Evidence and is_close(self.key, earlier.key)


def is_close(new: Any, old: Any, rounding: float = _ROUNDING) -> bool:
    """Are two keys equal, but for rounding?"""
    if new == old:
        return True
    if isinstance(new, tuple | list) and type(new) is type(old):
        pairs = zip(new, old, strict=False)
        return len(new) == len(old) and all(is_close(a, b, rounding) for a, b in pairs)
    if type(new) is Values and type(old) is Values and new.array.shape == old.array.shape:
        return bool((abs(new.array - old.array) <= abs(old.array) * rounding).all())
    if isinstance(new, frozenset) and isinstance(old, frozenset):
        return is_close(sorted(new - old, key=repr), sorted(old - new, key=repr), rounding)
    if isinstance(new, float) and isinstance(old, float):
        return (new != new and old != old) or abs(new - old) <= abs(old) * rounding
    return False


def _short(value: Any) -> str:
    return brief(value, 40)
