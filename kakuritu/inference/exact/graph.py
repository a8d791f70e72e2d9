"""A model as a graph of states. It is only data: `explorer` fills it, and `solve` reads it.

States and edges are numbers, and what is known of them lies in flat arrays. So a large graph is
small in memory, and the garbage collector has next to nothing to visit.

A call that is solved once has states of its own, from its *entry* to its *results*. A *caller* is a
state that waits for such a call. Its options are the results, and the weight of each is that of all
the paths from the entry to it.
"""

from __future__ import annotations

from array import array
from collections.abc import Hashable
from typing import Any

from kakuritu.control.frames import Site
from kakuritu.model.questions import Choice
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, add

# Every graph has these three states. The start has one option, which is to call the model.
START, FAILURE, UNEXPLORED = range(3)


class Graph:
    """The states at which a model chooses or ends, and an edge for each option that was taken."""

    def __init__(self, sites: list[Site] | None = None) -> None:
        self.sites = [] if sites is None else sites  # The lines at which the model chooses.

        # By state.
        self.choices: list[Choice | None] = [None] * 3  # None where a run starts or ends.
        self.places = array("i", [0] * 3)  # An index into `sites`.
        self.owners = array("i", [START] * 3)  # The entry of the call that it belongs to.
        self.open = array("i", [1, 0, 0])  # How many of its options have no edge yet.
        # 1 less the weight of all its options, as evidence has cut them, where that is not 0. It
        # is summed as it is found, since that subtraction would lose a seldom loss in rounding.
        self.lost: dict[int, Weight] = {}

        # By edge. The weight is the option's, times the evidence up to the next state. From a
        # caller it is that evidence alone, and the option is the result.
        self.sources, self.options, self.targets = array("i"), array("i"), array("i")
        self.weights: list[Weight] = []
        # The option's own weight, if evidence has raised it. Such a gain would swamp `lost`.
        self.priors: dict[int, Weight] = {}
        # What it adds to the counters, by their parts of the outcome. They are in no state's key.
        self.increments: dict[int, dict[Any, Any]] = {}
        # What it appends to a list that is to be the outcome, after how many items. See `ITEMS`.
        self.items: dict[int, tuple[int, list[Any]]] = {}

        # By entry. The first caller is the one in which the call is explored.
        self.results: dict[int, list[int]] = {}
        self.callers: dict[int, list[int]] = {}
        # By caller: the entry of its call, and the results that have no edge yet, as keys.
        self.callees: dict[int, int] = {}
        self.waiting: dict[int, dict[int, None]] = {}

        self.outcomes: dict[Hashable, int] = {}  # The state of each outcome, by its key...
        self.tally = Tally()  # ...in this, which keeps the values.

    def __len__(self) -> int:
        return len(self.choices)

    def add_state(self, choice: Choice | None = None, place: int = 0, owner: int = START) -> int:
        self.choices.append(choice)
        self.places.append(place)
        self.owners.append(owner)
        self.open.append(0 if choice is None else len(choice.weights))
        return len(self.choices) - 1

    def add_entry(self, choice: Choice | None = None, place: int = 0) -> int:
        """Add the first state of a call."""
        entry = self.add_state(choice, place, len(self))
        self.results[entry], self.callers[entry] = [], []
        return entry

    def add_call(self, caller: int, entry: int) -> None:
        """Make a new state wait for the call with this entry."""
        self.callees[caller], self.waiting[caller] = entry, dict.fromkeys(self.results[entry])
        self.open[caller] = len(self.results[entry])
        self.callers[entry].append(caller)

    def add_result(self, entry: int) -> int:
        """Add a way in which a call can end. It is a new option for each caller."""
        result = self.add_state(None, self.places[entry], entry)
        self.results[entry].append(result)
        for caller in self.callers[entry]:
            self.waiting[caller][result] = None
            self.open[caller] += 1
        return result

    def add_edge(self, source: int, option: int, target: int, weight: Weight) -> int:
        """Add an edge, and give its number. Weight that a table has left out has option -1."""
        self.sources.append(source)
        self.options.append(option)
        self.targets.append(target)
        self.weights.append(weight)
        if option >= 0:
            self.open[source] -= 1
        if source in self.waiting:
            del self.waiting[source][option]
        return len(self.weights) - 1

    def lose(self, state: int, weight: Weight) -> None:
        self.lost[state] = add(self.lost.get(state, 0), weight)

    def outcome(self, value: object) -> int:
        """Give the state in which runs end with this value, and add it if it is new."""
        key = self.tally.add(0, value)
        return self.outcomes.get(key) or self.outcomes.setdefault(key, self.add_state())

    def choice(self, state: int) -> Choice:
        choice = self.choices[state]
        assert choice is not None
        return choice

    def site(self, state: int) -> Site:
        return self.sites[self.places[state]]
