"""Finds the values that only go into the outcome, for a search that does not ask for the outcome.

The likeliest world is replayed to get its outcome. So a path that is appended to, or a parse tree
that calls return, need not be in any state. Only its type is kept. That decides whether the few
operations in `_onward` can be done, and none of them runs the user's code or tells anything else.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from kakuritu.state.code.flow import Flow
from kakuritu.state.code.uses import ANY, Resolver, Spot, Use, makers, result_of, uses
from kakuritu.state.scalars import SCALARS

# How much is seen of a value. To make TEXT of a container could run the code of its items.
NOTHING, TEXT, ALL = range(3)
_PARTS = 4  # So many positions of a tuple are followed by themselves, as in `tree, end = parse()`.

Seen = tuple[int, ...]  # How much is seen of a whole value, and then of each of those positions.
UNSEEN: Seen = (NOTHING,) * (1 + _PARTS)
SEEN: Seen = (ALL,) * (1 + _PARTS)

# A step, and a spot that then has the value somewhere in it: in one position, or if None, anywhere.
Holder = tuple[int, Spot, int | None]

_PASSED_ON = frozenset({"+", "-", "negated", "len()", "list()", "tuple()"})
_HIDEABLE = frozenset({int, bool, float, Fraction, str, tuple, list, dict})


class Follower:
    """Follows values through one function, of whose result that much is seen."""

    def __init__(self, flow: Flow, resolve: Resolver, of_result: Seen) -> None:
        self._flow, self._resolve, self._of_result = flow, resolve, of_result
        self._end = "yield" if flow.code.co_flags & inspect.CO_GENERATOR else "return"

    def seen_at(self, index: int, spot: Spot) -> Seen:
        """Say how much is seen of the value that is in a spot before a step."""
        found = list(uses(self._flow, index, spot, self._resolve))
        return tuple(self.seen_by(found, part) for part in (None, *range(_PARTS)))

    def seen_by(self, found: Iterable[Use], part: int | None = None) -> int:
        """Say how much these uses see of a value, or of one position in it."""
        todo, done, most = [(use, part) for use in found], set[Holder](), NOTHING
        for use, part in todo:
            for each in self._onward(use, part):
                if isinstance(each, int):
                    most = max(most, each)
                elif each not in done:
                    done.add(each)
                    todo += [(use, each[2]) for use in uses(self._flow, *each[:2], self._resolve)]
        return most

    def _onward(self, use: Use, part: int | None) -> Iterator[Holder | int]:
        """Give what a use sees of the value by itself, and the holders that it passes it on to."""
        flow, (name, argument, index) = self._flow, use
        if name == self._end:
            yield self._of_result[0 if part is None else 1 + part]
        elif name in (".append", ".extend"):  # It is the list that grows.
            pass
        elif name == "[]" and part is not None and type(argument) is int and argument >= 0:
            yield from [(*result_of(flow, index), None)] * (argument == part)
        elif name == "[]" and type(argument) is slice:
            yield *result_of(flow, index), None
        elif name == "unpacked" and part is not None:
            top = len(flow.stacks[index + 1]) - 1
            yield from [(index + 1, ~(top - part), None)] * (part < argument)
        elif name == "part" and argument is not ANY:
            step = flow.steps[index]
            is_position = step.argument is tuple and step.takes > 1 and argument < _PARTS
            yield *result_of(flow, index), argument if is_position else None
        elif name == "gathered":
            yield index + 1, argument, None
        elif name == "appended" or (name == "r+" and flow.steps[index].argument == "+="):
            made = makers(flow, argument if name == "appended" else flow.operands(index)[0])
            yield from [ALL] if made is None else ((*result_of(flow, n), None) for n in made)
        elif name in _PASSED_ON or name in ("r+", "text"):
            yield *result_of(flow, index), None
            yield TEXT if name == "text" else NOTHING
        else:
            yield ALL


def can_hide(value: Any, seen: int) -> bool:
    """Say whether a state can do with the type of a value, of which that much is seen."""
    if seen == TEXT and type(value) not in SCALARS:
        return type(value) in (list, tuple) and set(map(type, value)) <= {str}
    return seen != ALL and type(value) in _HIDEABLE


def cut_down(value: Any, seen: Seen) -> Any:
    """Give a value with names in place of what is unseen. That may be the value itself."""
    if can_hide(value, seen[0]):
        return "unseen", type(value).__name__
    if type(value) is not tuple or not any(map(can_hide, value, seen[1:])):
        return value
    parts = (cut_down(part, (each,)) for part, each in zip(value, seen[1:], strict=False))
    return "partly unseen", *parts, *value[_PARTS:]


def shows_more(value: Any, seen: Seen) -> bool:
    """Say whether a value is kept though it is unseen. It may hold what earlier states hid."""
    if can_hide(value, seen[0]) or value is None:
        return False
    parts = zip(value, seen[1:], strict=False) if type(value) is tuple else ()
    return seen[0] != ALL or any(shows_more(part, (each,)) for part, each in parts)
