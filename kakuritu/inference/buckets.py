"""`bucket` and `fold`: merging equal intermediate results, by nested inference (§2.3).

Each means the same as the plain code that it stands for. So where a part cannot be enumerated,
because it is continuous or endless, they run that plain code.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from kakuritu.control.run import Origin, require_model
from kakuritu.errors import LimitError
from kakuritu.inference.chain import Chain
from kakuritu.inference.depth_first import enumerate_all
from kakuritu.model.choices import dist
from kakuritu.model.memo import memo
from kakuritu.model.scope import Scope, check_function, infer
from kakuritu.table.outcomes import snapshot
from kakuritu.table.table import Table

P = ParamSpec("P")
T = TypeVar("T")
S = TypeVar("S")
X = TypeVar("X")


def bucket(f: Callable[P, T]) -> Callable[P, T]:
    """The same stochastic function, with its outcomes for each argument list found once and merged.

    Each call is still an independent draw. `f` must depend only on its arguments and on memos. Made
    outside the model, a bucket shares its tables among all the worlds.

    >>> @bucket
    ... def heads(n):
    ...     return 0 if n == 0 else heads(n - 1) + flip()
    >>> round(exact_reify(lambda: heads(100)).prob(50), 4)
    0.0796
    """
    if not callable(f):
        raise TypeError(f"bucket() takes a function, not {f!r}. Write bucket(f)(x).")

    @memo
    @functools.wraps(f, assigned=("__name__", "__qualname__"), updated=())
    def table_for(*args: Any, **kwargs: Any) -> Table[Any] | None:
        def model() -> Any:
            return f(*snapshot(args), **(kwargs and snapshot(kwargs)))

        return infer((f, "bucket", args, kwargs), functools.partial(_table_or_none, model))

    @functools.wraps(f, updated=())
    def bucketed(*args: Any, **kwargs: Any) -> Any:
        require_model("bucket")
        table = table_for(*args, **kwargs)
        return f(*args, **kwargs) if table is None else dist(table)

    return bucketed


def _merging(scope: Scope, model: Callable[[], Any]) -> Origin:
    origin = scope.origin(model)
    origin.merging = True
    return origin


def _table_or_none(model: Callable[[], Any], scope: Scope) -> Table[Any] | None:
    try:
        return enumerate_all(_merging(scope, model))
    except LimitError:
        return None


def fold(step: Callable[[S, X], S], start: Callable[[], S], inputs: Iterable[X]) -> S:
    """`state = start()`, then `state = step(state, x)` for each input. Returns the last state.

    It merges equal states after each step, so its time grows with the number of inputs and not with
    the number of paths. `step` must depend only on its arguments and on memos. Inputs that repeat
    are much faster than inputs that do not, so pass what was seen rather than the time.

    >>> table = exact_reify(lambda: fold(lambda n, p: n + flip(p), lambda: 0, [0.5] * 100))
    >>> round(table.prob(50), 4)
    0.0796
    """
    require_model("fold")
    check_function(step, "fold", "step", 2)
    check_function(start, "fold", "start")
    listed = (
        inputs if isinstance(inputs, list | tuple | str | range | np.ndarray) else tuple(inputs)
    )
    table, done = infer((step, "fold", start, listed), functools.partial(_fold, start, listed))
    state: S = start() if table is None else dist(table)
    for x in listed[done:]:
        state = step(state, x)
    return state


def _fold(
    start: Callable[[], Any], inputs: Sequence[Any] | Any, scope: Scope
) -> tuple[Table[Any] | None, int]:
    """The table of states after as many steps as can be enumerated, and how many that is."""
    origin = functools.partial(_merging, scope)
    try:
        chain = Chain(origin, scope.model, enumerate_all(origin(start)))
    except LimitError:
        return None, 0
    by_matrix = chain.advance_by_matrix
    for done, x in enumerate(inputs):
        if not by_matrix(x):
            if chain.is_over():
                break
            try:
                chain.advance_by_rows(x)
            except LimitError:
                return chain.table(), done
    return chain.table(), len(inputs)
