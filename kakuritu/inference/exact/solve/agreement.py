"""Picks one option for all the states that a decider cannot tell apart.

The best values are found as if the decider saw the whole state. If one option is best in each state
with the same `given`, then seeing more is of no use, and that policy is the best of all. If there
is no such option, those values rest on something that is hidden.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from decimal import Decimal
from typing import Any

from kakuritu.inference.exact.graph import START
from kakuritu.inference.exact.solve.decisions import Action, Process, never_leaving

# Options tie if their worths are this near, since the model's floats are rounded. The value of the
# policy must then be as near as the second figure.
_TIE, _SAME_VALUE = Decimal("1e-11"), Decimal("1e-9")

Name = Callable[[Action], Hashable]  # Gives the name of an action's option, in any state.


class DisagreementError(Exception):
    """Two states have the same `given`, and need different actions."""

    def __init__(self, one: Action, other: Action) -> None:
        self.actions = one, other


def agree(
    process: Process, givens: Mapping[int, Hashable], name: Name
) -> tuple[dict[int, Action], Any]:
    """Give a best policy with one option for each given, and its value. Optimize it first."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for state in filter(process.actions.__contains__, givens):
        groups[givens[state]].append(state)
    split = [x for x in groups.values() if len({name(process.picks[n]) for n in x}) > 1]
    if not split:
        return process.picks, process.values[START]
    picks, scale = process.picks.copy(), _may_cancel(process)
    untried = {given: _common(process, states, name, scale) for given, states in groups.items()}
    for options in untried.values():
        picks |= options.pop(0)
    while trapped := set(never_leaving(picks)):  # Among options that tie, some only wait.
        before = picks.copy()
        for given in dict.fromkeys(givens[state] for state in sorted(trapped) if state in givens):
            ways_out = [each for each in untried[given] if _leads_out(each, trapped)]
            if ways_out:
                untried[given].remove(ways_out[0])
                picks |= ways_out[0]
        if picks == before:
            near = [states for states in split if not trapped.isdisjoint(states)]
            raise _disagreement(process, (near or split)[0], name)
    best, value = process.values[START], process.value_of(picks)
    if value < best - (0 if process.is_exact else _SAME_VALUE * (abs(best) + scale)):
        raise _disagreement(process, split[0], name)
    return picks, value


def _may_cancel(process: Process) -> Any:
    """Give the size of the gains and losses whose rounding may be left in any value."""
    ends = process.ends.values()
    added = (action.turnover for each in process.actions.values() for action in each)
    return max(*added, max(ends) - min(ends) if min(ends) < 0 < max(ends) else 0)


def _common(process: Process, states: list[int], name: Name, scale: Any) -> list[dict[int, Action]]:
    """List the options that are best in all these states, each as its action in every one."""
    options: dict[Hashable, dict[int, Action]] = defaultdict(dict)
    regrets: dict[Hashable, Any] = defaultdict(int)
    for state in states:
        best = process.picks[state]
        for action in process.actions[state]:
            regret = best.worth(process.values) - action.worth(process.values)
            sizes = best.size(process.values) + action.size(process.values)
            if regret <= (0 if process.is_exact else _TIE * (sizes + scale)):
                options[name(action)].setdefault(state, action)
                regrets[name(action)] += regret * (regret > process.noise(best, action))
    first = name(process.picks[states[0]])
    common = [option for option, actions in options.items() if len(actions) == len(states)]
    if not common:
        ours = options[first]
        raise DisagreementError(ours[states[0]], process.picks[min(set(states) - ours.keys())])
    return [options[x] for x in sorted(common, key=lambda x: (regrets[x], x != first))]


def _leads_out(actions: Mapping[int, Action], trapped: set[int]) -> bool:
    moves = (move for state in trapped & actions.keys() for move in actions[state].moves)
    return any(target not in trapped for target, _ in moves)


def _disagreement(process: Process, states: list[int], name: Name) -> DisagreementError:
    one, *others = map(process.picks.__getitem__, states)
    return DisagreementError(one, next(each for each in others if name(each) != name(one)))
