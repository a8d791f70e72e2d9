"""The check that a model draws from no random generator or iterator that was made outside it."""

from __future__ import annotations

import random
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from kakuritu.control.frames import warn
from kakuritu.state.outside.outside import Outside
from kakuritu.state.values.readings import Reading
from kakuritu.state.values.table import kind_of

T = TypeVar("T")


class Sources:
    """The generators and iterators that a model can reach, and which of them have moved."""

    def __init__(self, outside: Outside) -> None:
        self._outside = outside
        self.has_once = False  # So some results cannot be computed again.
        self._readings: dict[int, Reading] = {}
        self._moved: dict[int, Any] = {}

    def note(self) -> None:
        """Take them as they now are."""
        things = [np.random.mtrand._rand, *(source.thing for source in self._outside.sources)]
        # Dask's threads draw from `random` all the time.
        if "distributed" not in sys.modules or self._outside.names_module(random):
            things.append(random._inst)
        kinds = [kind_of(type(thing)) for thing in things]
        self._readings = {
            id(thing): Reading(thing, kind, kind.parts(thing))
            for thing, kind in zip(things, kinds, strict=True)
        }

    def _note_moves(self) -> None:
        for source in *self._readings.values(), *self._outside.sources:
            is_baseline = self._readings.setdefault(id(source.thing), source) is source
            if is_baseline and source.has_changed():
                self._moved[id(source.thing)] = source.thing

    def allowing_draws(self, work: Callable[[], T]) -> T:
        """Call `work`, which may draw what it likes because its result goes in the log."""
        self._note_moves()
        self.has_once, moved = True, self._moved.copy()
        try:
            return work()
        finally:
            self.note()
            self._moved = moved

    def report(self) -> bool:
        """Warn if one has moved, and say whether it has."""
        self._note_moves()
        moved, self._moved = list(self._moved.values()), {}
        names = {id(random._inst): "random", id(np.random.mtrand._rand): "numpy.random"}
        labels: dict[bool, set[str]] = {True: set(), False: set()}
        for thing in moved:
            labels[hasattr(thing, "__next__")].add(
                names.get(id(thing)) or self._outside.label(thing)
            )
        if used := "`, `".join(sorted(labels[True])):
            warn(
                f"The model read from the iterator `{used}`, which was made outside it. The first "
                "run uses it up, so the table may be wrong. Make it a list."
            )
        if drawn := "`, `".join(sorted(labels[False])):
            warn(
                f"The model (or another thread) drew from `{drawn}` during inference. Inference "
                "cannot see such draws, and each replay gets different ones, so the table may be "
                "wrong. Use flip(), choice() or sample(), or wrap a draw that is meant to stay "
                "fixed in once()."
            )
        return bool(moved)
