"""How much of a list, a text or a set the rest of a run can see. Only that need be in its state.

A value's *sights* follow from its uses, by the one table below. A use that is not in the table sees
all of it. Each sight of a list holds however the list grows: two lists that look the same in it
still do when the same items are added to both.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from itertools import chain, filterfalse
from types import FunctionType
from typing import Any, NamedTuple

from kakuritu.state.code.consumers import sum_so_far
from kakuritu.state.code.flow import Flow
from kakuritu.state.code.instructions import Op
from kakuritu.state.code.uses import Resolver, Spot, Use, result_of, uses
from kakuritu.state.scalars import SCALARS, is_flat
from kakuritu.state.signals import pass_on_signal

# Equal items of one of these types are the same, and the type has a total order.
_ORDERED: tuple[set[type], ...] = (set(), {int}, {bool}, {str})
_MOST_SORTED = 256  # Items. More are quicker to compare as they are.


class Sight(NamedTuple):
    name: str
    argument: Any = None


ALL, RETURNED = Sight("all"), Sight("returned")  # What the caller sees of that is for it to say.
_UNORDERED = Sight("unordered")


class Onward(NamedTuple):
    """The use's result stands for the value. It is of this kind, and what is seen of it counts."""

    kind: str
    sights: Callable[[set[Sight]], set[Sight]] = set


Rule = Callable[[Use], Sight | Onward | None]  # None, if the use sees nothing.
Blind = Callable[[Use], bool]


def _nothing(_: Use) -> None:
    return None


def _itself(use: Use) -> Sight:
    return Sight(use.name)


def _in_any_order(_: Use) -> Sight:
    return _UNORDERED


def _searched(use: Use) -> Sight:
    """Judge `item in items` and `items.count(item)`."""
    [item, *others] = use.argument if use.name == ".count" and use.argument else [use.argument]
    return ALL if others else Sight(use.name, item) if type(item) in SCALARS else _UNORDERED


def _searched_text(use: Use) -> Sight:
    [text, *others] = [use.argument] if use.name == "in" else use.argument or [None]
    if others or type(text) is not str or not text or (use.name == ".count" and len(text) > 1):
        return ALL
    return Sight("last", len(text)) if use.name == ".endswith" else Sight(use.name, text)


def _indexed(use: Use) -> Sight:
    """Judge an index or a slice, which may take a few items from one end."""
    at = use.argument
    if type(at) is int:
        return Sight("last", -at) if at < 0 else Sight("first", at + 1)
    if type(at) is not slice or at.step is not None:
        return ALL
    if at.stop is None and type(at.start) is int and at.start < 0:
        return Sight("last", -at.start)
    is_from_start = at.start is None or (type(at.start) is int and at.start >= 0)
    return (
        Sight("first", at.stop) if is_from_start and type(at.stop) is int and at.stop >= 0 else ALL
    )


def _sorted(use: Use) -> Onward:
    def sights(found: set[Sight]) -> set[Sight]:
        if type(use.argument) is not bool or any(
            name not in ("first", "last") for name, _ in found
        ):
            return {_UNORDERED}
        return {
            Sight("lowest" if (name == "first") != use.argument else "highest", n)
            for name, n in found
        }

    return Onward("sorted", sights)


def _unless_ordered(kind: str, sight: Sight) -> Rule:
    """Make the rule for a use whose result has the items' order, and does not need it."""
    return lambda _: Onward(kind, lambda found: {sight if found <= {_UNORDERED} else ALL})


def _joined(use: Use) -> Sight | Onward:
    """Judge `items + [...]`. With an array on the right, it would add item by item."""
    return Onward("list") if use.argument and use.argument[:2] == (Op.BUILD, list) else ALL


def _mapped(use: Use) -> Sight:
    """Judge the likes of `sum(roll >= 5 for roll in rolls)`."""
    return Sight("each", use.argument) if use.argument[1] in _FOLDS else ALL


def _each(names: str, rule: Rule) -> dict[str, Rule]:
    return dict.fromkeys(names.split(), rule)


# By the kind of a value, and then by the name of a use. See docs/loops.md.
TABLE: dict[str, dict[str, Rule]] = {
    "list": {
        **_each(".append .extend", _nothing),
        **_each("bool len() sum() min() max() any() all()", _itself),
        **_each("in .count", _searched),
        **_each("set() frozenset()", _unless_ordered("set", Sight("distinct"))),
        "Counter()": _unless_ordered("counts", _UNORDERED),
        "+": _joined,
        "[]": _indexed,
        "each": _mapped,
        "sorted()": _sorted,
        ".sort": _in_any_order,
        "return": lambda _: RETURNED,
    },
    "str": {
        **_each("bool len()", _itself),
        **_each("in .count .endswith", _searched_text),
        "+": lambda _: Onward("str"),
        "[]": _indexed,
        "return": lambda _: RETURNED,
    },
    "set": {
        **_each("bool len() min() max() sorted() in == != r== r!=", _in_any_order),
        **_each(".add .remove .discard", _in_any_order),
        **_each("| & ^ - r| r& r^ r- set() frozenset() .copy", lambda _: Onward("set")),
        "return": lambda _: RETURNED,
    },
    "sorted": {"[]": _indexed},
    "counts": {
        **_each("bool len() in [] .get", _in_any_order),
        ".values": lambda _: Onward("tallies"),
    },
    "tallies": _each("len() sum() min() max() sorted() in", _in_any_order),
}


def sights_of(
    flow: Flow, index: int, spot: Spot, kind: str, resolve: Resolver, is_blind: Blind | None = None
) -> set[Sight]:
    """Find all that is seen of the value that is in a spot before a step.

    `is_blind` says of a use that it is known to see nothing, whatever the table says.
    """
    return set(_sights(flow, uses(flow, index, spot, resolve), kind, resolve, set(), is_blind))


def sights_by(flow: Flow, use: Use, kind: str, resolve: Resolver) -> set[Sight]:
    """Find all that is seen of a value through one use."""
    return set(_sights(flow, iter([use]), kind, resolve, set(), None))


def _sights(
    flow: Flow,
    found: Iterator[Use],
    kind: str,
    resolve: Resolver,
    seen: set[tuple[int, str]],
    is_blind: Blind | None,
) -> Iterator[Sight]:
    for use in filterfalse(is_blind, found) if is_blind else found:
        verdict = TABLE[kind][use.name](use) if use.name in TABLE[kind] else ALL
        if type(verdict) is Sight:
            yield verdict
        elif type(verdict) is Onward and (use.step, verdict.kind) not in seen:
            seen.add((use.step, verdict.kind))
            later = uses(flow, *result_of(flow, use.step), resolve)
            # What is seen of another kind is judged as a whole, so it needs a search of its own.
            inner = (seen, is_blind) if verdict.kind == kind else ({(use.step, verdict.kind)}, None)
            yield from verdict.sights(set(_sights(flow, later, verdict.kind, resolve, *inner)))


# What each sight sees. They raise one of `_NO_VIEW` where that would not tell all.

_NO_VIEW = (TypeError, ValueError, ArithmeticError, LookupError)


def _flat(items: Any) -> Any:
    if not (SCALARS.issuperset(map(type, items)) or all(map(is_flat, items))):
        raise TypeError
    return items


def _in_order(items: Collection[Any]) -> list[Any]:
    kinds = set(map(type, items))
    if (
        len(items) > _MOST_SORTED
        or (set(map(type, chain(*items))) if kinds == {tuple} else kinds) not in _ORDERED
    ):
        raise TypeError
    return sorted(items)


def _has(items: Any, item: Any) -> Sequence[Any]:
    """A text may also end in the beginning of what is looked for."""
    if type(items) is not str:
        return [item in _flat(items)]
    return [True] if item in items else [False, items[max(len(items) - len(item) + 1, 0) :]]


def _each_of(items: Any, how: Any) -> Sequence[Any]:
    code, fold, constants = how
    return _FOLDS[fold](list(FunctionType(code, dict(constants))(iter(_flat(items)))), None)


_FOLDS: dict[str, Callable[[Any, Any], Sequence[Any]]] = {
    "sum()": lambda items, _: sum_so_far(items),
    "min()": lambda items, _: [min(_flat(items))] if items else [],
    "max()": lambda items, _: [max(_flat(items))] if items else [],
    "any()": lambda items, _: [any(_flat(items))],
    "all()": lambda items, _: [all(_flat(items))],
}
_SEES: dict[str, Callable[[Any, Any], Sequence[Any]]] = {
    **_FOLDS,
    "bool": lambda items, _: [bool(items)],
    "len()": lambda items, _: [len(items)],
    ".count": lambda items, item: [_flat(items).count(item)],
    "in": _has,
    "first": lambda items, count: items[:count],
    "last": lambda items, count: items[-count:],
    "lowest": lambda items, count: _in_order(items)[:count],
    "highest": lambda items, count: _in_order(items)[::-1][:count],
    "unordered": lambda items, _: _in_order(items),
    "distinct": lambda items, _: list(dict.fromkeys(_in_order(items))),
    "each": _each_of,
}


def view_of(items: Any, sights: Sequence[Sight]) -> tuple[Hashable, ...] | None:
    """Give all that these sights see of a value. None if they cannot take its items."""
    found: list[Any] = ["view", type(items).__name__]
    try:
        for name, argument in sights:
            seen = _SEES[name](items, argument)
            found += len(seen), *seen
    except _NO_VIEW as error:
        pass_on_signal(error)
        return None
    return tuple(found)
