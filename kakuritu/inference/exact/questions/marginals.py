"""`marginals`: a table for each part of the outcome, with no joint table of a list that grows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeVar, overload

from kakuritu.errors import brief
from kakuritu.inference.exact.outcomes import Listed
from kakuritu.inference.exact.questions.listings import TableDict, TableList, TableTuple
from kakuritu.inference.exact.questions.whole import explore_all, solve_all
from kakuritu.inference.exact.solve.backward import passes
from kakuritu.inference.procedure import EXHAUSTIVE, Procedure, perform
from kakuritu.model.level import current_model
from kakuritu.state.code.seeing import Wanted
from kakuritu.table.parts import DICTS, parts_of
from kakuritu.table.table import Table
from kakuritu.table.tally import Tally
from kakuritu.table.weights import div, ratio

K = TypeVar("K")
T = TypeVar("T")

_ABILITIES = EXHAUSTIVE._replace(name="marginals")
_SHOWN: dict[type, type] = {list: TableList, tuple: TableTuple, dict: TableDict}


class _Shape(NamedTuple):
    """The type of an outcome, and the keys or positions of its parts."""

    kind: type
    names: tuple[Hashable, ...]

    def __str__(self) -> str:
        parts = (
            f"keys {brief(list(self.names))}" if self.kind is dict else f"{len(self.names)} parts"
        )
        return f"a {self.kind.__name__} with {parts}"


@overload
def marginals(model: Callable[[], list[T]], *, progress: bool | None = None) -> list[Table[T]]: ...
@overload
def marginals(
    model: Callable[[], Mapping[K, T]], *, progress: bool | None = None
) -> dict[K, Table[T]]: ...
@overload
def marginals(
    model: Callable[[], tuple[T, ...]], *, progress: bool | None = None
) -> tuple[Table[T], ...]: ...
def marginals(model: Callable[[], Any], *, progress: bool | None = None) -> Any:
    """A list, tuple or dict like the outcome of `model`, with a normalized `Table` for each part.

    A list that the model makes, only appends to and then returns needs no joint table. So every
    step of a hidden chain is smoothed by one pass forward and one backward.

    >>> def coins():
    ...     tosses = [flip() for _ in range(2)]
    ...     condition(any(tosses))
    ...     return tosses
    >>> [round(table.prob(True), 4) for table in marginals(coins)]
    [0.6667, 0.6667]
    """
    (kind, names), tables = perform("marginals", model, _tables, _ABILITIES, (), progress)
    make = getattr(kind, "_make", kind) if current_model() or kind not in _SHOWN else _SHOWN[kind]
    return make(zip(names, tables, strict=True) if kind is dict else tables)


def _tables(call: Procedure) -> tuple[_Shape, tuple[Table[Any], ...]]:
    explorer = explore_all(call, Wanted(items=True))
    (found, evidence), graph = solve_all(call, explorer), explorer.graph
    tallies, shapes = defaultdict[Hashable, Tally](Tally), list[_Shape]()
    for key, state in graph.outcomes.items():
        outcome = graph.tally.value(key)
        if not shapes or not _are_alike(shapes[0], _shape_of(outcome)):
            shapes.append(_shape_of(outcome))
        if len(shapes) > 1:
            raise ValueError(
                f"marginals needs outcomes of one shape, but one is {shapes[0]}, and another is "
                f"{shapes[1]}. Give them all the same parts, with None for any that is missing."
            )
        parts = None if type(outcome) is Listed else parts_of(outcome)
        for name, part in (parts or {}).items():
            tallies[name].add(ratio(found.weights[state], evidence), part)
    taken = passes(found) if graph.items else []
    for edge, (start, items) in graph.items.items():
        for position, item in enumerate(items if taken[edge] else (), start):
            tallies[position].add(taken[edge], item)
    unexplored = found.unexplored and div(found.unexplored, evidence)
    return shapes[0], tuple(Table._of(tallies[x], unexplored).normalize() for x in shapes[0].names)


def _shape_of(outcome: Any) -> _Shape:
    if type(outcome) is Listed:
        return _Shape(outcome.kind, tuple(range(outcome.length)))
    if (parts := parts_of(outcome)) is None:
        raise TypeError(
            f"marginals takes a model whose outcome is a list, a tuple or a dict, not "
            f"{brief(outcome)}. For the table of one value, use exact_reify."
        )
    if isinstance(outcome, tuple):
        return _Shape(type(outcome) if hasattr(outcome, "_make") else tuple, tuple(parts))
    has_keys = isinstance(outcome, DICTS) or not hasattr(outcome, "__getitem__")
    return _Shape(dict if has_keys else list, tuple(parts))


def _are_alike(one: _Shape, other: _Shape) -> bool:
    """Compare shapes. A class that the model defines is a new one in each run."""
    return one.kind.__name__ == other.kind.__name__ and set(one.names) == set(other.names)
