"""A variable of a network: its values, and the paths of its body that lead to them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from kakuritu.errors import LimitError
from kakuritu.model.failures import Failures
from kakuritu.model.questions import Choice
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.state.values.saved import Saved
from kakuritu.table.weights import Weight


class Thrown(NamedTuple):
    """A body's exception, which is a value like any other until a possible world reads it."""

    error: Exception
    source: Variable | None  # The variable that it came from, if not from this body.


class Path(NamedTuple):
    reads: dict[Variable, int]
    weight: Weight
    value: Any  # For a variable, an index into its values.
    raised: Thrown | None


class Variable(Composite):
    __slots__ = (
        "always",
        "failures",
        "is_state",
        "label",
        "lossy",
        "may_fail",
        "number",
        "parents",
        "paths",
        "question",
        "values",
    )

    def __init__(self, label: Callable[[], str], is_state: bool = False) -> None:
        self.label = label
        self.is_state = is_state  # It is no memo, but a link of a chain: see `chains`.
        self.failures: Failures | None = None
        self.number = -1  # Counts up as variables are finished, so parents come first.
        self.values: list[Any] = []  # Plain, `Saved`, or an exception for all of its type.
        self.paths: list[Path] = []
        self.lossy = False  # For some values of its parents, its weights do not sum to 1.
        self.may_fail = False  # It is lossy, or an ancestor is.
        self.parents: list[Variable] = []
        self.always: set[Variable] = set()  # The parents that every path reads.
        self.question: Choice

    def finish(self, number: int) -> None:
        """Its paths are all known."""
        self.parents = list({parent: None for path in self.paths for parent in path.reads})
        self.may_fail = self.lossy or any(parent.may_fail for parent in self.parents)
        self.always = set(self.parents).intersection(*(path.reads for path in self.paths))
        self.number, size = number, len(self.values)
        shown = [x.value if type(x) is Saved else x for x in self.values]
        self.question = Choice("memo", ("memo", size), (1,) * size, range(size), 1, shown)
        self.question.source = self

    def _parts(self) -> Parts:
        return (id(self),)


def too_wide(problem: str, variables: list[Variable]) -> LimitError:
    widest = sorted(variables, key=lambda variable: -len(variable.values))[:6]
    names = ", ".join(f"{v.label()} with {len(v.values)} values" for v in widest)
    return LimitError(
        f"The network is too densely connected for factored_reify: {problem}. It joins "
        f"{len(variables)} variables, of which the widest are {names}. Use sample_reify."
    )
