"""`fold`: a loop that merges equal states after each step."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from kakuritu.errors import brief
from kakuritu.inference.exact.chain import Chain
from kakuritu.inference.exact.tabulation import Given, Tabulation
from kakuritu.model.clock import Deadline
from kakuritu.model.dist import dist
from kakuritu.model.functions import check_function
from kakuritu.model.level import ModelRun, require_model
from kakuritu.model.memo import Raised
from kakuritu.model.records import recorded
from kakuritu.model.scope import Scope
from kakuritu.state.values.copies import copy_of
from kakuritu.state.values.saved import Saved
from kakuritu.table.table import Table

S = TypeVar("S")
X = TypeVar("X")

_CHUNK = 64


def fold(step: Callable[[S, X], S], start: Callable[[], S], inputs: Iterable[X]) -> S:
    """`state = start()`, then `state = step(state, x)` for each input. Returns the last state.

    It merges equal states after each step, so its time grows with the number of inputs and not with
    the number of paths. Inputs that repeat are much faster than inputs that do not, so pass what
    was seen rather than the time. A step that cannot be enumerated, or that changes anything but
    its state, is simply called.

    >>> table = exact_reify(lambda: fold(lambda n, p: n + flip(p), lambda: 0, [0.5] * 100))
    >>> round(table.prob(50), 4)
    0.0796
    """
    run = require_model("fold")
    check_function(step, "fold", "step", 2)
    check_function(start, "fold", "start")
    is_listed = isinstance(inputs, list | tuple | str | range | np.ndarray)
    listed: Any = inputs if is_listed else tuple(map(own_copy, inputs))  # It may reuse a buffer.
    level, given, table, done = run.origin.level, None, None, 0
    if level.abilities.tabulates:
        given = Given(run, step, level.session.trust.read((step, start)), (listed,))
    if given and given.can_be_tabulated():
        identifiers = tuple(snapshot.fingerprint for snapshot in given.snapshots())
        table, done = recorded(run, identifiers, partial(_fold, run, given, step, start, listed))
        if (table is None or done < len(listed)) and given.is_outdated():
            return fold(step, start, listed)
    state: S = start() if table is None or not given else given.release(dist(table))
    for x in listed[done:] if done else listed:
        state = step(state, x)
    return state


def own_copy(x: X) -> X:
    shared: list[Any] = []
    x = copy_of(x, shared)
    if shared and any(isinstance(thing, Iterator) for thing in shared):
        raise TypeError(
            f"The input {brief(x)} is or holds an iterator, which the first branch would use up. "
            "Make it a list."
        )
    return x


def _in_time(run: ModelRun, cutoff: Deadline | None, inputs: Sequence[X]) -> Iterator[Sequence[X]]:
    """Give the inputs a few at a time. A known step runs no model, and so reads no clock."""
    for start in range(0, len(inputs), _CHUNK):
        if cutoff is not None:
            cutoff.check(run)
        yield inputs[start : start + _CHUNK]


def _fold(
    run: ModelRun,
    given: Given,
    step: Callable[[Any, Any], Any],
    start: Callable[[], Any],
    inputs: Sequence[Any],
    _: object,
) -> tuple[Table[Any] | None, int]:
    """The table of states after as many steps as can be enumerated, and how many that is."""
    tabulation = Tabulation(run, Scope(step), given)

    def advance(state: Callable[[], Any], x: Any) -> Any:
        before = state()
        if type(before) is Saved:
            before = before.open(given.at)
            if type(before) is Raised:
                return before
        return step(before, x)

    with tabulation.unless_plain():
        chain = Chain(partial(tabulation.table, advance), tabulation.table(start))
        rest, done = (
            itertools.chain.from_iterable(_in_time(run, tabulation.scope.cutoff, inputs)),
            0,
        )
        with tabulation.unless_plain():  # The steps that are left are then plain code.
            while (done := done + chain.advance_by_matrices(rest)) < len(
                inputs
            ) and not chain.is_over():
                tabulation.begin_step(chain.size())
                chain.advance_by_rows(inputs[done])
                done += 1
                if tabulation.refers_to_arguments:  # An equal input is then not the same.
                    chain.forget_rows()
        tabulation.begin_step(0)
        tabulation.finish()
        return chain.table(), done
    return None, 0
