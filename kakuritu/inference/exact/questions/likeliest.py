"""`most_likely`: the heaviest single worlds of a model."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar, overload

from kakuritu.control.frames import Site, call_site
from kakuritu.control.run import FAILED
from kakuritu.errors import ReplayError
from kakuritu.inference import options
from kakuritu.inference.exact.graph import Graph
from kakuritu.inference.exact.questions.explanation import Explanation
from kakuritu.inference.exact.questions.listings import Explanations
from kakuritu.inference.exact.questions.whole import explore_all, replay, solve_all
from kakuritu.inference.exact.solve.paths import Paths
from kakuritu.inference.procedure import EXHAUSTIVE, Procedure, perform
from kakuritu.model.level import current_model
from kakuritu.model.questions import Choice
from kakuritu.state.code.seeing import Wanted
from kakuritu.state.values.copies import copy_of
from kakuritu.table.weights import Weight, div, mul

T = TypeVar("T")

_ABILITIES = EXHAUSTIVE._replace(tabulates=False, name="most_likely")


@overload
def most_likely(
    model: Callable[[], T], n: None = None, *, progress: bool | None = None
) -> Explanation[T]: ...
@overload
def most_likely(
    model: Callable[[], T], n: int, *, progress: bool | None = None
) -> list[Explanation[T]]: ...
def most_likely(
    model: Callable[[], T], n: int | None = None, *, progress: bool | None = None
) -> Any:
    """The heaviest single world of `model`, as an `Explanation`, or a list of the `n` heaviest.

    That is Viterbi's path, or the best parse. It is not `Table.mode()`, which adds up the worlds of
    each outcome. It costs what the graph of states does, and a list, a text or a tree that is built
    only to be returned is no part of a state.

    >>> def illness():
    ...     cause = choice(["cold", "flu"], [0.8, 0.2])
    ...     condition(flip(0.9 if cause == "flu" else 0.1))
    ...     return cause
    >>> best = most_likely(illness)
    >>> best.outcome, round(best.prob, 4)
    ('flu', 0.6923)
    """
    count = 1 if n is None else options.whole(n, "n")

    def work(call: Procedure) -> tuple[Explanation[T], ...]:
        explorer = explore_all(call, Wanted(outcome=False))
        (found, evidence), graph = solve_all(call, explorer), explorer.graph
        [end] = graph.outcomes.values()
        paths = itertools.islice(Paths(graph, found).to(end), count)
        worlds = tuple(_explained(call, graph, edges, evidence) for edges in paths)
        if div(found.unexplored, evidence) > worlds[-1].prob:
            call.scope.session.warn_once(
                "The model draws from a table whose unexplored weight is more than that of a world "
                "which most_likely gives, so a likelier one may be missing. Search it further."
            )
        return worlds

    worlds = perform("most_likely", model, work, _ABILITIES, (count,), progress)
    if n is None:
        return worlds[0]
    return list(worlds) if current_model() else Explanations(worlds)


def _explained(
    call: Procedure, graph: Graph, edges: list[int], evidence: Weight
) -> Explanation[Any]:
    """Replay a path, to get its outcome, its weight, and the lines of its choices."""
    path, choices = [], list[tuple[Site, Any]]()
    weight: Weight = 1
    for edge in edges:
        choice, option = graph.choice(graph.sources[edge]), graph.options[edge]
        path.append((choice, choice.answers[option]))
        weight = mul(weight, choice.weights[option])

    def note(choice: Choice, answer: Any, frame: FrameType) -> None:
        is_unlisted = choice.name == "choice" and choice.values is None  # It has very many.
        value = frame.f_locals["options"][answer] if is_unlisted else choice.value(answer)
        is_block = choice.name == "sample" and type(value) is str  # It only leads to more values.
        if not is_block and choice.name != "observe":
            choices.append((call_site(), copy_of(value)))

    run, outcome = replay(call.origin, path, note)
    if outcome is FAILED:
        raise ReplayError(
            "The likeliest world did not end as it had, when it was run again. The model keeps "
            "state where it cannot be seen. Make such state inside the model."
        )
    return Explanation(outcome, div(mul(weight, run.weight), evidence), choices)
