"""`Policy`: an option for each thing that a decider can be given."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar

from kakuritu.display import text
from kakuritu.display.sheet import Sheet, Shown, shortened
from kakuritu.model.decisions import following
from kakuritu.model.questions import Choice
from kakuritu.state.values.copies import copy_of
from kakuritu.state.values.equality import key_of
from kakuritu.table import numerals
from kakuritu.table.weights import Weight

T = TypeVar("T")


class Policy(Shown, Mapping[Any, Any], Generic[T]):
    """What `best_policy` has found: an immutable mapping from `given` to the option to take.

    It has every `given` that the model can come to and still end for certain, in order if they have
    one. It prints as a table.

    >>> policy = best_policy(lambda: decide([1, 2], given="me") * flip())
    >>> dict(policy), policy.value, dict(exact_reify(policy.model))
    ({'me': 2}, 1.0, {2: 0.5, 0: 0.5})
    """

    def __init__(
        self, model: Callable[[], T], decided: Iterable[tuple[Choice, int]], value: Weight
    ) -> None:
        rules: dict[Hashable, Hashable] = {}
        rows: dict[Hashable, tuple[Any, Any]] = {}  # What is given and the option, by the first.
        for choice, option in decided:
            _, given, options = choice.key
            rules[given], rows[given] = (
                options[option],
                (choice.source.value[0], choice.value(option)),
            )
        with contextlib.suppress(TypeError, ValueError):
            rows = dict(sorted(rows.items(), key=lambda row: row[1][0]))
        self._rows, self._value, self._model = rows, value, following(rules, model)

    @property
    def value(self) -> Weight:
        """The mean outcome under this policy."""
        return self._value

    @property
    def model(self) -> Callable[[], T]:
        """The model in which `decide` follows this policy. Any procedure can take it."""
        return self._model

    def __getitem__(self, given: Any) -> Any:
        if (row := self._rows.get(key_of(given))) is None:
            raise KeyError(given)
        return copy_of(row[1])

    def __iter__(self) -> Iterator[Any]:
        return (copy_of(given) for given, _ in self._rows.values())

    def __len__(self) -> int:
        return len(self._rows)

    def _sheet(self) -> Sheet:
        rows = shortened(list(self._rows.values()), lambda row: [text.label(x, 38) for x in row])
        return Sheet(
            [["given", "option"], *rows] if rows else [],
            numeric=[False, False],
            last_line=f"mean outcome {numerals.weight(self._value)}",
        )
