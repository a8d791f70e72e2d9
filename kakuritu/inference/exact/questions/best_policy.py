"""`best_policy`: the option for each decision that gives the best mean outcome."""

from __future__ import annotations

import decimal
import math
import numbers
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from kakuritu.control.frames import is_library, where
from kakuritu.errors import KakurituError, LimitError, brief
from kakuritu.inference.exact.expectation import LARGE, Numbers
from kakuritu.inference.exact.explorer import Explorer
from kakuritu.inference.exact.graph import START, Graph
from kakuritu.inference.exact.orders import solved
from kakuritu.inference.exact.questions.policy import Policy
from kakuritu.inference.exact.questions.whole import explore_all, replay
from kakuritu.inference.exact.solve.agreement import DisagreementError, agree
from kakuritu.inference.exact.solve.decisions import Action, Process
from kakuritu.inference.exact.solve.elimination import GainError
from kakuritu.inference.exact.solve.recursion import DIGITS, to_weight
from kakuritu.inference.procedure import EXHAUSTIVE, Procedure, perform
from kakuritu.model.decisions import FOLLOWED, is_decision
from kakuritu.model.questions import Choice
from kakuritu.state.code.seeing import Wanted

T = TypeVar("T")

_ABILITIES = EXHAUSTIVE._replace(tabulates=False, decides=True, weighs=False, name="best_policy")
_ROUNDED = 1e-6  # Weights that sum this near to 1 are normalized, as float32s must be.


def best_policy(
    model: Callable[[], T], *, minimize: bool = False, progress: bool | None = None
) -> Policy[T]:
    """The `Policy` for the model's calls of `decide` that gives the greatest mean outcome.

    With `minimize`, it gives the least. Only policies under which the model ends for certain count.
    The outcome is a number, and may be a counter of turns or costs. It is an error if the best
    option depends on anything that is not `given`, and so is evidence.

    >>> def die_with_a_second_try():
    ...     face = 1 + uniform(6)
    ...     return face if decide(["keep", "roll"], given=face) == "keep" else 1 + uniform(6)
    >>> policy = best_policy(die_with_a_second_try)
    >>> policy[3], policy[4], round(policy.value, 9)
    ('roll', 'keep', 4.25)
    """
    if type(minimize) is not bool:
        raise TypeError(f"minimize must be True or False, not {brief(minimize)}.")

    def work(call: Procedure) -> Policy[T]:
        if FOLLOWED.get() is not None:  # A policy that a model around it follows is not this one's.
            call.origin.context.run(FOLLOWED.set, None)
        explorer = explore_all(call, Wanted(Numbers(LARGE)))
        with decimal.localcontext(DIGITS):
            return _solve(call, explorer, model, -1 if minimize else 1)

    return perform("best_policy", model, work, _ABILITIES, (minimize,), progress)


def _solve(call: Procedure, explorer: Explorer, model: Callable[[], T], sign: int) -> Policy[T]:
    graph = explorer.graph
    _require_probabilities(graph)
    givens = {n: each.key[1] for n, each in enumerate(graph.choices) if each and is_decision(each)}
    ends = {state: _number(graph.tally.value(key)) for key, state in graph.outcomes.items()}
    # No call has a decision in it, so each can be solved by itself.
    process = Process(solved(graph, {}).graph if graph.callees else graph, givens, ends, sign)
    if START not in process.actions:
        raise LimitError(
            "No policy ends for certain: under each, some runs enter a loop or a recursion that is "
            "never left. Give it a way out."
        )

    def name(action: Action) -> Hashable:
        return graph.choice(action.state).key[2][action.option]  # type: ignore[no-any-return]

    try:
        process.optimize(lambda: call.bar.update(float))
        picks, value = agree(process, givens, name)
    except GainError as error:
        raise LimitError(
            f"No policy is best. One can make the mean as {'large' if sign > 0 else 'small'} as it "
            f"likes, by going round the loop through the decision at "
            f"{where(graph.site(error.state))} for longer. Give that loop a bound"
            f"{', or pass minimize=True' * (sign > 0)}."
        ) from None
    except DisagreementError as error:
        raise _hidden(explorer, *error.actions) from None
    decided = [(graph.choice(state), picks[state].option) for state in givens if state in picks]
    return Policy(model, decided, to_weight(sign * value + 0))


def _require_probabilities(graph: Graph) -> None:
    for state, choice in enumerate(graph.choices):
        if choice and (choice.unexplored or choice.pruned or abs(choice.total - 1) > _ROUNDED):
            raise KakurituError(
                f"best_policy takes no evidence, but the options of {choice.describe()} at "
                f"{where(graph.site(state))} that go on weigh {float(choice.total):.9g}. Use "
                "choice(values, weights) in place of dist(), and sample(table) for a whole table: "
                "those normalize."
            )


def _number(outcome: Any) -> Any:
    """Give an outcome as an int, a float or a Fraction."""
    value = outcome.item() if isinstance(outcome, np.generic) else outcome
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal) and math.isfinite(value):
        return float(value) if isinstance(value, float) else Fraction(value)  # type: ignore[arg-type]
    raise TypeError(
        f"best_policy takes a model whose outcome is a finite number, not {brief(outcome)}. Return "
        "a score, a cost, or True for a win."
    )


def _hidden(explorer: Explorer, one: Action, other: Action) -> KakurituError:
    """Word the error for two states that have the same `given`, and no best option in common."""
    choice, graph = explorer.graph.choice(one.state), explorer.graph
    (ours, live), (theirs, _) = (_variables(explorer, each.state) for each in (one, other))
    names = [name for name in ours if name in theirs and ours[name] != theirs[name]]
    names = [name for name in names if name in live] or names

    def case(action: Action, variables: Mapping[str, str]) -> str:
        option = brief(graph.choice(action.state).value(action.option))
        facts = " and ".join(f"`{name}` is {variables[name]}" for name in names[:3])
        return (
            f"{option} is best if {facts}"
            if facts
            else f"{option} is best at {where(graph.site(action.state))}"
        )

    return KakurituError(
        f"The best option of decide() at {where(graph.site(one.state))} depends on more than it is "
        f"given. Given {brief(choice.source.value[0])}, {case(one, ours)}, but "
        f"{case(other, theirs)}. If the decider knows that, add it to given=. If it is hidden, "
        "draw it after the decision, from what is known by then."
    )


def _variables(explorer: Explorer, state: int) -> tuple[dict[str, str], set[str]]:
    """Replay the way to a decision. Give its callers' variables as text, and those in its state."""
    path = [entry for entry in explorer.routes.path_to(state) if type(entry[0]) is Choice]
    path.append((explorer.graph.choice(state), 0))
    found, live, count = dict[str, str](), set[str](), iter(range(len(path) - 1, -1, -1))

    def note(_: Choice, __: Any, asking: FrameType) -> None:
        if next(count):
            return
        if (states := explorer.lines.states) is not None:
            kept = states.reader.variables(asking)
            live.update(name for _, name, value in kept if name and value is not None)
        frame: FrameType | None = asking
        while frame is not None:
            if not is_library(frame):
                for name, value in frame.f_locals.items():
                    if name.isidentifier() and not callable(value):
                        found.setdefault(name, _as_text(value))
            frame = frame.f_back

    replay(explorer.origin, path, note)
    return found, live


def _as_text(value: Any) -> str:
    """Show a value without its address, which differs in each run."""
    if " at 0x" not in (text := brief(value)):
        return text
    return f"a {type(value).__name__} with {brief(getattr(value, '__dict__', {}))}"
