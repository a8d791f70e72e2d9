"""`show_tree`: walks the top of a model's tree, and keeps what it saw as text."""

from __future__ import annotations

import heapq
import linecache
import os
from collections import deque
from collections.abc import Callable
from typing import Any

from kakuritu.control.frames import Site, cell_name, is_debugger_exit, last_site
from kakuritu.control.run import Unwind, current
from kakuritu.control.server import close
from kakuritu.display import text
from kakuritu.display.tree import Drawing, Kind, Node
from kakuritu.errors import LimitError, ReplayError
from kakuritu.inference import options
from kakuritu.model.functions import check_function
from kakuritu.model.level import ModelOrigin
from kakuritu.state.signals import is_from_signal
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.table import numerals
from kakuritu.table.weights import Weight, add, mul, total
from kakuritu.tree import Branch, Closed, Response, reify

_MAX_BRANCHES = 8
_MAX_NODES = 200
_MAX_OPTIONS = 10**6  # `reify` lists every option of a choice, also those that are not shown.
_VALUE, _SOURCE, _MESSAGE = 32, 60, 200


def show_tree(model: Callable[[], Any], depth: int = 3) -> Drawing:
    """The first `depth` choices on each path, to print or to look at in a notebook.

    Each line is a branch: its value, its weight in brackets, and what the model does next. A path
    ends where it returns, fails, raises, or meets a choice that cannot be listed. A wide choice
    shows its 8 heaviest branches, and a tree stops growing at 200 lines.

    >>> def model():
    ...     rain = flip(0.25)
    ...     condition(rain or flip(0.5))
    ...     return rain
    >>> show_tree(model)  # doctest: +ELLIPSIS
    rain = flip(0.25)  [...:2]
    ├─ True  (0.25) → returns True, weight 0.25
    └─ False (0.75) → condition(rain or flip(0.5))  [...:3]
       ├─ True  (0.5) → returns False, weight 0.375
       └─ False (0.5) → fails at condition(rain or flip(0.5))  [...:3]
    evidence 0.625
    """
    check_function(model, "show_tree")
    depth = options.whole(depth, "depth", 0)
    watched = _Watched(model)
    try:
        return _Walk(watched, depth).run()
    finally:
        if watched.origin is not None:
            close(watched.origin)


class _Watched(Composite):
    """The model, noting the line at which a run came to grief. A response does not say."""

    def __init__(self, model: Callable[[], Any]) -> None:
        self.func = getattr(model, "func", model)  # What messages name, as for a `partial`.
        self.model = model
        self.origin: ModelOrigin | None = None
        self.site: Site | None = None
        self.refused = False  # The run met a choice that cannot be listed.

    def _parts(self) -> Parts:
        return (self.model,)

    def __call__(self) -> Any:
        run = current()
        assert run is not None
        self.origin = run.origin
        try:
            return self.model()
        except (Unwind, Exception) as error:
            if not run.dead or run.failed or run.error is not None:  # Else it was merely dropped.
                self.site, self.refused = last_site(error), isinstance(run.error, LimitError)
            raise


class _Walk:
    """Breadth first, so that too large a tree loses its depth and not its later branches."""

    def __init__(self, model: _Watched, depth: int) -> None:
        self.model, self.depth = model, depth
        self.drawing = Drawing(Node())
        self.queue: deque[tuple[Node, Callable[[], Response[Any]], Weight, int]] = deque()
        self.nodes, self.options = 1, 0
        self.evidence: Weight = 0
        self.unexplored: Weight = 0

    def run(self) -> Drawing:
        self.queue.append((self.drawing.root, lambda: reify(self.model), 1, 0))
        while self.queue:
            self._visit(*self.queue.popleft())
        self.drawing.evidence = numerals.weight(self.evidence)
        self.drawing.unexplored = numerals.weight(self.unexplored) if self.unexplored else ""
        return self.drawing

    def _visit(
        self, node: Node, request: Callable[[], Response[Any]], weight: Weight, level: int
    ) -> None:
        if self.options >= _MAX_OPTIONS:
            self.drawing.too_large = True
            self._leave(node, weight)
            return
        self.model.site, self.model.refused = None, False
        try:
            response = request()
        except Exception as error:
            if is_debugger_exit(error) or is_from_signal(error):
                raise
            self._report(node, error, weight)
            return
        if not response:
            node.kind, node.event = Kind.FAILURE, "fails"
            _locate(node, self.model.site)
        elif isinstance(first := response[0][1], Closed):
            evidence = response[0][0]
            weight = mul(weight, evidence)
            node.kind, node.evidence = Kind.RETURN, _evidence(evidence)
            node.event = (
                f"returns {text.label(first.value, _VALUE)}, weight {numerals.weight(weight)}"
            )
            self.evidence = add(self.evidence, weight)
        else:
            assert isinstance(first._request, Branch)
            self._branch(node, first._request, response, weight, level)

    def _branch(
        self, node: Node, first: Branch, response: Response[Any], weight: Weight, level: int
    ) -> None:
        question, evidence = first.question, first.server.stop.weight
        weight, node.evidence = mul(weight, evidence), _evidence(evidence)
        _locate(node, first.site)
        node.source = node.source or text.line(_describe(first), _SOURCE)
        weights = list(question.weights)
        self.options += len(weights)
        # One more branch takes no more room than the line that says it is left out.
        most = _MAX_BRANCHES + (len(weights) == _MAX_BRANCHES + 1)
        lines = min(len(weights), _MAX_BRANCHES + 1) + bool(question.unexplored)
        if level == self.depth or self.nodes + lines > _MAX_NODES:
            self.drawing.too_large |= level < self.depth
            self._leave(node, mul(weight, add(question.total, question.unexplored)))
            return
        self.nodes += lines
        shown = sorted(heapq.nlargest(most, range(len(weights)), weights.__getitem__))
        for index in shown:
            value = text.label(question.value(question.answers[index]), _VALUE)
            node.children.append(child := Node(value, numerals.weight(weights[index], 4)))
            request: Any = response[index][1]
            self.queue.append((child, request, mul(weight, weights[index]), level + 1))
        for index in reversed(shown):
            del weights[index]
        rests = {f"{len(weights):,} more": total(weights), "not searched": question.unexplored}
        for name, rest in rests.items():
            if rest:
                node.children.append(child := Node(name, numerals.weight(rest, 4)))
                self._leave(child, mul(weight, rest))

    def _leave(self, node: Node, weight: Weight) -> None:
        node.kind, node.event = Kind.UNEXPLORED, f"unexplored, weight {numerals.weight(weight)}"
        self.unexplored = add(self.unexplored, weight)

    def _report(self, node: Node, error: Exception, weight: Weight) -> None:
        _locate(node, self.model.site)
        if self.model.refused:
            self._leave(node, weight)
            node.event = node.event.replace(",", " (cannot be listed),", 1)
            # The message begins with the call, and goes on with its place.
            node.source = node.source or text.line(str(error).partition(" at ")[0], _SOURCE)
            return
        node.kind, node.event = Kind.ERROR, f"raises {text.line(type(error).__name__, _VALUE)}"
        self.drawing.errors += 1
        if isinstance(error, ReplayError):
            self.drawing.alarm = self.drawing.alarm or [
                text.line(line, 2 * _MESSAGE) for line in f"ReplayError: {error}".split("\n")
            ]
        elif message := _message(error):
            node.event += f" ({text.line(message, _MESSAGE)})"


def _message(error: Exception) -> str:
    try:
        return str(error)
    except Exception:
        return ""


def _describe(branch: Branch) -> str:
    """The call, for a session that keeps no source. The branches will show its options."""
    question = branch.question
    return question.describe() if question.values is None else f"{question.name}(...)"


def _evidence(weight: Weight) -> str:
    return "" if weight == 1 else f"evidence {numerals.weight(weight, 4)}"


def _locate(node: Node, site: Site | None) -> None:
    if site is None or not site[1]:
        return
    filename, line = site
    linecache.checkcache(filename)
    source = linecache.getline(filename, line).strip()
    if "show_tree(" not in source:  # A lambda in the call itself would fill every line alike.
        node.source = text.line(source, _SOURCE)
    node.place = f"{text.line(cell_name(filename) or os.path.basename(filename), _VALUE)}:{line}"
