"""The values and weights of a `choice`, as lists that are in the same order in every run."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from kakuritu.distributions.data import labels_of
from kakuritu.errors import brief
from kakuritu.state.scalars import is_flat
from kakuritu.state.values.equality import key_of

SEQUENCES = frozenset({list, tuple, str, range})


def as_sequence(items: Any) -> Sequence[Any]:
    if type(items) in SEQUENCES:
        return items  # type: ignore[no-any-return]
    labels = labels_of(items)
    if isinstance(items, Mapping) or (labels is not None and _kinds(items) == ("O", "f")):
        raise TypeError(
            "choice() takes a list of values and a list of weights, not a mapping. "
            "Write dist({value: weight}), or choice(list(mapping)) for one of its keys."
        )
    if isinstance(items, set | frozenset):
        return in_order(items, "choice")
    if isinstance(items, np.ndarray):
        return items.tolist() if items.ndim == 1 and items.dtype.kind in "biuf" else list(items)
    if not isinstance(items, Iterable):
        raise TypeError(
            f"choice() takes a list of values and a list of weights, not {brief(items)}. "
            "For one of 0..n-1 write uniform(n)."
        )
    return list(items)


def _kinds(series: Any) -> tuple[str, str]:
    return series.index.dtype.kind, series.dtype.kind


def as_weights(
    values: Any, options: Sequence[Any], weights: Any, warn: Callable[[str], object]
) -> Sequence[Any]:
    """`options` is the list of the `values`. A Series goes by its labels, if they say which."""
    labels = labels_of(weights)
    if labels is None:
        return as_sequence(weights)
    listed, own = weights.tolist(), labels_of(values)
    if len(labels) != len(options) or (own is not None and own.is_(labels)):  # Of one frame.
        return listed  # type: ignore[no-any-return]
    names = [key_of(label) for label in labels]
    is_count = weights.name in ("count", "proportion") or labels.name is not None
    are_numbers = labels.dtype.kind in "iu" and not is_count  # They may only number the rows.
    for wanted in [key_of(x) for x in options], [key_of(x) for x in (() if own is None else own)]:
        if wanted == names:
            return listed  # type: ignore[no-any-return]
        if set(wanted) == set(names) and len(set(names)) == len(names):
            by_position = are_numbers and names == list(range(len(names)))
            if are_numbers:
                warn(
                    "choice() was given a Series of weights whose labels are also its values, in "
                    f"another order. It pairs them by {'position' if by_position else 'label'}. "
                    "Write dist(series) to go by label, or pass series.to_numpy() for position."
                )
            by_label = dict(zip(names, listed, strict=True))
            return listed if by_position else [by_label[name] for name in wanted]
    is_mapping = is_count or _kinds(weights) == ("O", "f")
    if not are_numbers and is_mapping and not set(names).isdisjoint(map(key_of, options)):
        raise ValueError(
            f"choice() was given the values {brief(options)} and a Series of weights for "
            f"{brief(list(labels))}. Write dist(series), or series.reindex(values, fill_value=0)."
        )
    if _kinds(weights) == ("O", "f") or weights.name in ("count", "proportion"):
        warn(
            "choice() was given a Series of weights whose labels are not its values, and pairs "
            "them by position. Pass series.to_numpy() if that is meant."
        )
    return listed  # type: ignore[no-any-return]


def in_order(items: Iterable[Any], name: str) -> list[Any]:
    """A set's own order can differ from one run to the next, and so can its `repr`."""

    def text(key: Hashable) -> str:
        if isinstance(key, tuple | frozenset) and not is_flat(key):
            parts = map(text, key)
            return f"({', '.join(parts if isinstance(key, tuple) else sorted(parts))})"
        found = repr(key)
        if not is_flat(key) and ("at 0x" in found or "{" in found):
            raise TypeError(
                f"{name}() cannot put this set in an order that is the same in every run. "
                "Use a list."
            )
        return found

    return sorted(items, key=lambda item: text(key_of(item)))
