"""A fast path for a caller that only computes with a result, as in `return 1 + max(left, f(n))`.

Each of its edges would cost a run, and there is one for each result. Foresight gives them with
none. That makes the height of a search tree four times as fast.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from kakuritu.inference.exact.calls.keys import Call
from kakuritu.inference.exact.pruning import place_of
from kakuritu.inference.exact.states import States
from kakuritu.model.evidence import condition, fail
from kakuritu.state.code import memory
from kakuritu.state.code.foresight import UNSEEN
from kakuritu.state.code.memory import Unbound
from kakuritu.state.code.unseen import SEEN
from kakuritu.state.scalars import is_flat
from kakuritu.state.values.table import token_of

Ahead = Callable[[Any], Any]


def ahead_of(states: States, caller: Call | None, call: Call) -> Ahead | None:
    """Make a function from the value of a call to that of its caller, or to DOOMED or UNSEEN."""
    frame, layout = call.frame.f_back, memory.layout()
    if caller is None or frame is not caller.frame or caller.shared or call.shared or not layout:
        return None
    if caller.start.seen != SEEN:  # Its results are named by less than their values.
        return None
    foresight = place_of(frame).foresight
    if not (foresight and layout.is_direct(frame, call.frame)):
        return None
    # They are read long after this run is over, so they must be such as cannot change.
    slots, fixed = layout.read(frame, foresight.slots), states.outside.fixed
    if not all(is_flat(x) or x is Unbound or id(x) in fixed or _is_builtin(x) for x in slots):
        return None
    names = frame.f_globals, frame.f_builtins
    return lambda value: foresight.ends(slots, *names, [value], condition, fail).get(0, UNSEEN)


def _is_builtin(thing: Any) -> bool:
    return callable(thing) and token_of(thing) is not None
