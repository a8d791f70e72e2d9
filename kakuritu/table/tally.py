"""Weights being summed by outcome."""

from __future__ import annotations

from collections.abc import AsyncGenerator, Coroutine, Hashable, Iterator
from typing import Any

from kakuritu.state.scalars import ATOMS
from kakuritu.state.values.copies import copy_of
from kakuritu.state.values.equality import is_own_key, key_of
from kakuritu.table.weights import Weight, add, mul, scaled

_MANY = 16


class Outcome:
    """A table's own copy of a value."""

    __slots__ = ("mutable", "unique", "value")

    def __init__(self, value: Any) -> None:
        found: list[Any] = []
        self.value = copy_of(value, found)
        self.mutable = self.value is not value
        self.unique = found  # The objects in it that are equal only to themselves.

    def copy(self) -> Any:
        return copy_of(self.value) if self.mutable else self.value


class Tally:
    """`weights` has every outcome's key. `outcomes` has those that are not their own key."""

    __slots__ = ("may_be_rounded", "outcomes", "weights")

    def __init__(self) -> None:
        self.may_be_rounded = False  # If they nearly sum to 1, that need not be due to evidence.
        self.weights: dict[Hashable, Weight] = {}
        self.outcomes: dict[Hashable, Outcome] = {}

    def add(self, weight: Weight, value: Any) -> Hashable:
        """Count a value, and return its key."""
        kind = type(value)
        is_plain = kind in ATOMS or (value == value if kind is float else is_own_key(value))
        key = value if is_plain else key_of(value)
        before = self.weights.get(key)
        if before is None:
            self.weights[key] = weight
            if not is_plain:
                outcome = Outcome(value)
                _refuse_iterators(outcome.unique)
                if key is not value or outcome.mutable or outcome.unique:
                    self.outcomes[key] = outcome
        else:
            self.weights[key] = add(before, weight)
        return key

    def absorb(self, other: Tally, scale: Weight = 1) -> None:
        weights = self.weights
        if len(other.weights) > _MANY and weights.keys().isdisjoint(other.weights):
            weights |= scaled(other.weights, scale)  # As real numbers that were drawn are.
            self.outcomes |= other.outcomes
            return
        for key, weight in other.weights.items():
            before = weights.get(key)
            if before is not None:
                weights[key] = add(before, mul(weight, scale))
                continue
            weights[key] = mul(weight, scale)
            if key in other.outcomes:
                self.outcomes[key] = other.outcomes[key]

    def value(self, key: Hashable) -> Any:
        """The outcome with this key, as a copy if it is mutable."""
        outcome = self.outcomes.get(key)
        return key if outcome is None else outcome.copy()

    def pairs(self) -> Iterator[tuple[Weight, Any]]:
        return ((weight, self.value(key)) for key, weight in self.weights.items())

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (list(self.pairs()),)


def _refuse_iterators(things: list[Any]) -> None:
    for thing in things:
        if isinstance(thing, Iterator | Coroutine | AsyncGenerator):
            if isinstance(thing, Coroutine):
                thing.close()  # Or Python would warn that it was never awaited.
            raise TypeError(
                f"An outcome cannot be or hold a {type(thing).__name__}, whose work is still to "
                "do and can be done only once. Return list(...) of it, or for a coroutine, "
                "asyncio.run(...)."
            )


def _rebuild(pairs: list[tuple[Weight, Any]]) -> Tally:
    tally = Tally()
    for weight, value in pairs:
        tally.add(weight, value)
    return tally
