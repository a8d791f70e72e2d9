"""What the questions share: a model's whole graph, its solution, and runs along its edges."""

from __future__ import annotations

from collections.abc import Callable
from types import FrameType
from typing import Any

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.control.log import check_repeat
from kakuritu.control.run import Run, asking_frame
from kakuritu.inference.exact.endless import MAX_DEPTH
from kakuritu.inference.exact.enumeration import UnreadGraph
from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.lines import Lines
from kakuritu.inference.exact.orders import ShallowestFirst, solved
from kakuritu.inference.exact.rounding import warn_of_rounding
from kakuritu.inference.exact.scheduler import Scheduler
from kakuritu.inference.exact.solve.calls import Solution
from kakuritu.inference.exact.tables import never_ends
from kakuritu.inference.procedure import Procedure
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice
from kakuritu.state.code.seeing import Wanted
from kakuritu.table.table import Table
from kakuritu.table.weights import Weight, total

Witness = Callable[[Choice, Any, FrameType], object]


def explore_all(call: Procedure, wanted: Wanted) -> Explorer:
    """Give the explorer of the whole graph. If states cannot be merged, that graph is the tree."""
    tree = UnreadGraph(Lines(call.origin, None, wanted=wanted), MAX_DEPTH, ShallowestFirst)
    tree.budget = 0
    return Scheduler(tree, MAX_DEPTH, None, call.bar, wanted=wanted).run() or tree


def solve_all(call: Procedure, explorer: Explorer) -> tuple[Solution, Weight]:
    """Give the solution and the evidence. Refuse a model that may never end, or never succeeds."""
    graph = explorer.graph
    found = solved(graph, {})
    warn_of_rounding(graph, {}, found, call.scope.session.warn_once)
    if total(found.endless.values()):
        raise never_ends(graph, found, "Give it a way out.")
    evidence = total([found.weights[state] for state in graph.outcomes.values()])
    if not evidence:
        call.scope.explain(empty := Table[Any]())
        empty._require_evidence()
    return found, evidence


def replay(
    origin: ModelOrigin, path: list[tuple[Any, Any]], witness: Witness
) -> tuple[ModelRun, Any]:
    """Run the model with these questions and answers, and show each to the witness as it is asked.

    Give the run and its value. The run is dropped if it asks anything more.
    """
    script = iter(path)

    def answer(run: ModelRun, question: Choice) -> Any:
        for recorded, given in script:
            if error := check_repeat(question, recorded):
                run.abandon(error)
            witness(question, given, asking_frame())
            return given
        run.drop()

    run = Run(origin, [], answer, 1)
    value = on_fresh_stack(run.execute)
    for missed, _ in script:
        raise run.ended_early(missed)
    return run, value
