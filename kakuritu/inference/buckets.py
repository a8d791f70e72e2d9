"""`bucket` and `fold`: merging equal intermediate results, by nested inference (§2.3).

Each means the same as the plain code that it stands for. So where a part cannot be enumerated,
because it is continuous or endless or mutates its caller's data, they run that plain code.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from kakuritu.control.run import Origin, require_model
from kakuritu.errors import KakurituError, LimitError
from kakuritu.inference.chain import Chain
from kakuritu.inference.depth_first import enumerate_all
from kakuritu.model.dist import dist
from kakuritu.model.memo import Memo, Raised
from kakuritu.model.scope import Scope, check_function, infer
from kakuritu.table.outcomes import key_of, snapshot
from kakuritu.table.table import Table
from kakuritu.table.tally import Outcome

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

    def table_for(*args: Any, **kwargs: Any) -> Table[Any] | None:
        return infer((f, "bucket", args, kwargs), functools.partial(_tabulate, args, kwargs))

    tables = _Tables(functools.wraps(f, updated=())(table_for), "bucket")

    @functools.wraps(f, updated=())
    def bucketed(*args: Any, **kwargs: Any) -> Any:
        require_model("bucket")
        table = tables(*args, **kwargs)
        return f(*args, **kwargs) if table is None else _release(dist(table))

    return bucketed


class _Tables(Memo):
    def _circular(self, args: tuple[Any, ...]) -> KakurituError:
        return LimitError("A bucket that calls itself with the same arguments is endless.")


def _tabulate(args: Any, kwargs: Any, scope: Scope) -> Table[Any] | None:
    """None if the function has to be called as it is."""
    f, given = scope.model, Outcome((args, kwargs) if kwargs else (args, ()))
    if any(isinstance(thing, Iterator) for thing in given.unique):
        return None

    def model() -> Any:
        mine = given.copy()
        try:
            return _attempt(f, *mine[0], **dict(mine[1]))
        finally:
            if given.mutable and key_of(mine) != key_of(given.value):
                mutated.append(True)

    mutated: list[bool] = []
    try:
        table = enumerate_all(_merging(scope, model))
    except LimitError:
        return None
    return None if mutated else table


def _attempt(f: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """An exception belongs to some branches, which may catch it, and not to all."""
    try:
        return f(*args, **kwargs)
    except (KakurituError, RecursionError):
        raise
    except Exception as error:
        return Raised(error)


def _attempt_step(step: Callable[[Any, Any], Any], state: Any, x: Any) -> Any:
    return state if type(state) is Raised else _attempt(step, state, x)


def _release(outcome: Any) -> Any:
    if type(outcome) is Raised:
        outcome.again()
    return outcome


def _merging(scope: Scope, model: Callable[[], Any]) -> Origin:
    origin = scope.origin(model)
    origin.merging = True
    return origin


def fold(step: Callable[[S, X], S], start: Callable[[], S], inputs: Iterable[X]) -> S:
    """`state = start()`, then `state = step(state, x)` for each input. Returns the last state.

    It merges equal states after each step, so its time grows with the number of inputs and not with
    the number of paths. `step` must depend only on its arguments and on memos, and change nothing
    but its state. Inputs that repeat are much faster than inputs that do not, so pass what was seen
    rather than the time.

    >>> table = exact_reify(lambda: fold(lambda n, p: n + flip(p), lambda: 0, [0.5] * 100))
    >>> round(table.prob(50), 4)
    0.0796
    """
    require_model("fold")
    check_function(step, "fold", "step", 2)
    check_function(start, "fold", "start")
    is_listed = isinstance(inputs, list | tuple | str | range | np.ndarray)
    listed: Any = inputs if is_listed else tuple(map(snapshot, inputs))  # It may reuse a buffer.
    table, done = infer((step, "fold", start, listed), functools.partial(_fold, start, listed))
    state: S = start() if table is None else _release(dist(table))
    for x in listed[done:]:
        state = step(state, x)
    return state


def _fold(
    start: Callable[[], Any], inputs: Sequence[Any] | Any, scope: Scope
) -> tuple[Table[Any] | None, int]:
    """The table of states after as many steps as can be enumerated, and how many that is."""
    origin = functools.partial(_merging, scope)
    try:
        first = enumerate_all(origin(functools.partial(_attempt, start)))
        chain = Chain(origin, functools.partial(_attempt_step, scope.model), first)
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
