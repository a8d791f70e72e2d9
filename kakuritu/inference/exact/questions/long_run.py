"""`long_run`: the share of time that a Markov chain spends in each state.

Each state's row of next states is a small enumeration. The rows make a graph, which
`solve/shares.py` solves.
"""

from __future__ import annotations

import sys
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, TypeVar

from kakuritu.errors import KakurituError, LimitError, brief
from kakuritu.inference import options
from kakuritu.inference.exact.builder import EDGE_BYTES, FULL, MAX_BYTES, STATE_BYTES
from kakuritu.inference.exact.enumeration import enumerate_all
from kakuritu.inference.exact.graph import START, Graph
from kakuritu.inference.exact.solve.shares import shares
from kakuritu.inference.procedure import EXHAUSTIVE, Procedure, perform
from kakuritu.model.functions import check_function
from kakuritu.model.level import require_model
from kakuritu.state.scalars import ATOMS
from kakuritu.state.values.equality import is_own_key
from kakuritu.state.values.snapshot import Snapshot
from kakuritu.table.parts import parts_of
from kakuritu.table.table import Table
from kakuritu.table.tally import Outcome, Tally

S = TypeVar("S")

_ROUNDED = 1e-6  # A row whose weights sum this near to 1 is normalized, as one of float32s must be.
_ITEM_STEPS = 20  # A step takes about as long as copying so many items, so a length may grow less.
_BITS = 64  # A Fraction counts once more for each so many bits of its denominator.
_LEVELS = 3  # Of the parts of a state, in which growth is looked for.


def long_run(
    step: Callable[[S], S],
    start: Callable[[], S],
    *,
    max_growth: int = 20_000,
    progress: bool | None = None,
) -> Table[S]:
    """The share of time that `state = step(state)` spends in each state, from `start()`.

    The chain may be periodic or reducible, and `Fraction`s stay exact. Each state is stepped from
    once. They must be finitely many: a number in them that reaches a new high or a new low more
    than `max_growth` times raises `LimitError`. Evidence is an error.

    >>> def weather(is_wet):
    ...     return flip(0.6 if is_wet else 0.1)
    >>> round(long_run(weather, lambda: False).prob(True), 9)
    0.2
    """
    check_function(step, "long_run", "step", 1)
    check_function(start, "long_run", "start")
    most = options.whole(max_growth, "max_growth")

    def work(call: Procedure) -> Table[S]:
        chain = _Chain(call, step, start, most)
        found, tally = shares(chain.explored()), Tally()
        for key, state in chain.states.items():
            if state in found:
                tally.add(found[state], chain.value(key))
        return Table._of(tally)

    return perform("long_run", lambda: step(start()), work, EXHAUSTIVE, (most,), progress)


class _Chain:
    """Finds the states of a chain, and the edges between them."""

    def __init__(self, call: Procedure, step: Any, start: Any, max_growth: int) -> None:
        self.states: dict[Hashable, int] = {}  # By the key of each.
        self._values: dict[Hashable, Outcome] = {}  # Those that are not their own keys.
        self._call, self._step, self._start = call, step, start
        self._abilities = EXHAUSTIVE._replace(
            keeps_memos=call.scope.nested, weighs=False, name="long_run"
        )
        self._graph, self._growth, self._bytes = Graph(), _Growth(step, max_growth), 0
        # Queues of the states that have no row yet. One in which something has grown starts a
        # new queue, which goes first. So endless growth is followed straight up, and soon refused.
        self._todo: list[deque[Hashable]] = [deque()]

    def explored(self) -> Graph:
        graph, todo, done = self._graph, self._todo, 0
        self._add_row(START, partial(_marked, self._start))
        while todo:
            if not todo[-1]:
                todo.pop()
                continue
            key, done = todo[-1].popleft(), done + 1
            self._add_row(self.states[key], partial(self._after, key))
            if self._bytes + EDGE_BYTES * len(graph.weights) > MAX_BYTES:
                raise LimitError(f"{FULL}, so long_run refuses the chain. {self._growth.most()}")
            if self._call.bar:
                self._call.bar.update(partial(float, done / len(graph)))
        return graph

    def value(self, key: Hashable) -> Any:
        """Give a state, as a copy if it is mutable."""
        return self._values[key].copy()[0] if key in self._values else key

    def _after(self, key: Hashable) -> Any:
        return _marked(self._step, self.value(key))

    def _add_row(self, source: int, model: Callable[[], Any]) -> None:
        row = enumerate_all(self._call.scope.origin(model, self._abilities))
        if row._unexplored or abs(row._evidence - 1) > _ROUNDED:
            keys = [key for key, state in self.states.items() if state == source]
            what = f"the step from {brief(self.value(*keys))}" if keys else "the start"
            raise KakurituError(
                f"long_run takes no evidence, but the weights of {what} sum to "
                f"{float(row._evidence):.9g}. Use choice(values, weights) in place of dist(), and "
                "sample(table) for a table: those normalize."
            )
        for option, (key, weight) in enumerate(row._tally.weights.items()):
            target = self.states.get(key) or self._add_state(key, row._tally)
            self._graph.add_edge(source, option, target, weight)

    def _add_state(self, key: Hashable, row: Tally) -> int:
        value, size = key, sys.getsizeof(key)
        if (outcome := row.outcomes.get(key)) is not None:
            outside = self._call.scope.session.outside
            for thing in (thing for thing in outcome.unique if id(thing) not in outside.fixed):
                raise TypeError(
                    f"A state of long_run holds a {type(thing).__name__} that is equal only to "
                    "itself, so no two states could merge. Make its class a dataclass."
                )
            (value, [fingerprint]), self._values[key] = outcome.value, outcome
            size = 3 * sum(map(sys.getsizeof, fingerprint.tokens))
        self._bytes += STATE_BYTES + size
        if self._growth.is_record(value):
            self._todo.append(deque())
        self._todo[-1].append(key)
        self.states[key] = self._graph.add_state()
        return self.states[key]


def _marked(f: Callable[..., Any], *args: Any) -> Any:
    """Call for a state. If it is more than plain values, pair it with all that code can see of it.

    Equal dicts may differ in their order, and equal dataclasses in a field that is not compared.
    """
    state = f(*args)
    if type(state) in ATOMS or is_own_key(state):
        return state
    names = require_model("long_run").origin.level.session.outside.fixed
    return state, [Snapshot(state, names).fingerprint]


class _Growth:
    """Watches the numbers and the lengths in a chain's states, and refuses one that has no end."""

    def __init__(self, step: Any, limit: int) -> None:
        code = getattr(step, "__code__", None)
        names = code.co_varnames[hasattr(step, "__self__") : code.co_argcount] if code else ()
        self._name, self._limit = names[0] if names else "state", limit
        self._ranges: dict[str, list[Any]] = {}  # The least and the greatest, by name.
        self._records = Counter[str]()
        self._fractions: dict[str, set[Any]] = {}  # Those can be endless between two bounds.

    def is_record(self, state: Any) -> bool:
        """Say whether a new state holds a number beyond all that its place has held."""
        found = False
        for name, number in _numbers(state, self._name, _LEVELS):
            if type(number) is int:
                ends = self._ranges.setdefault(name, [number, number])
                if ends[0] <= number <= ends[1]:
                    continue
                ends[number > ends[1]] = number
            elif number in (known := self._fractions.setdefault(name, set())):
                continue
            else:
                known.add(number)
            found = True
            size = getattr(number, "denominator", 1).bit_length() // _BITS
            self._records[name] += _ITEM_STEPS if name.startswith("len(") else 1 + size
            if self._records[name] > self._limit:
                raise LimitError(
                    f"long_run needs finitely many states. {self.most()} If it has a bound, raise "
                    "max_growth=."
                )
        return found

    def most(self) -> str:
        """Name what has grown most."""
        for name, _ in self._records.most_common(1):
            return f"`{name}` keeps taking new values: cap it, round it, or leave it out."
        return ""


def _numbers(value: Any, name: str, levels: int) -> Iterator[tuple[str, Any]]:
    """Go through the numbers in a value, and its lengths, each with an expression for it."""
    if type(value) is int or (not hasattr(value, "__len__") and hasattr(value, "real")):
        yield name, int(value) if hasattr(value, "__index__") else value
        return
    if isinstance(value, str | list | tuple | set | frozenset | dict | deque):
        yield f"len({name})", len(value)
    if levels and (parts := parts_of(list(value) if type(value) is deque else value)):
        has_fields = hasattr(value, "_fields") or not hasattr(value, "__getitem__")
        for key, part in parts.items():
            inner = f"{name}.{key}" if has_fields else f"{name}[{key!r}]"
            yield from _numbers(part, inner, levels - 1)
