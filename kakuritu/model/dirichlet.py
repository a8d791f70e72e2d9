"""`dp_memo`: memoization by a Dirichlet process, as the Chinese restaurant process."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from kakuritu.control.frames import where
from kakuritu.errors import LimitError
from kakuritu.model.choices import choice
from kakuritu.model.level import require_model
from kakuritu.model.owner import Owned, call_key
from kakuritu.model.world import reachable, world_of
from kakuritu.table.weights import Weight, as_weight

P = ParamSpec("P")
T = TypeVar("T")


def dp_memo(alpha: Any, f: Callable[P, T]) -> Callable[P, T]:
    """`f`, reusing its earlier results in proportion to how often each has been returned.

    After n calls with equal arguments, the next one calls `f` afresh with probability
    `alpha / (n + alpha)`.

    >>> def model():
    ...     group = dp_memo(1, object)
    ...     return group() is group()
    >>> dict(exact_reify(model))
    {True: 0.5, False: 0.5}
    """
    return _Process(as_weight(alpha, "The alpha of dp_memo()"), f)


class _Process(Owned):
    def __init__(self, alpha: Weight, f: Callable[..., Any]) -> None:
        super().__init__(f, "dp_memo")
        self._alpha = alpha

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        run = require_model("dp_memo")
        owner, processes = self._home()
        assert owner is not None
        sealed = reachable(owner).sealed
        if sealed is not None:
            raise sealed()
        self._require_steady_world(owner, args)
        if owner is not run:
            run.abandon(
                LimitError(
                    f"The dp_memo called at {where()} belongs to an outer level of inference. Each "
                    "call changes its counts, which the branches of this level cannot share. "
                    "Make it at this level, or call it outside and pass the result in."
                )
            )
        world_of(run).changes += 1
        results, counts = processes.setdefault(call_key(self, self._f, args, kwargs), ([], []))
        seat = choice(range(len(counts) + 1), [*counts, self._alpha]) if counts else 0
        if seat == len(counts):
            result = self._f(*args, **kwargs)
            seat = len(counts)  # A recursive `f` may have seated others meanwhile.
            results.append(result)
            counts.append(0)
        counts[seat] += 1
        return results[seat]

    def _parts(self) -> tuple[Any, ...]:
        return *super()._parts(), self._alpha
