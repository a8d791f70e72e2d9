"""The lazy tree of a model's choices (§3.1), which is what the model means."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

from kakuritu.control.frames import Site, call_site, trim, where
from kakuritu.control.server import Server, Stop, start, suspend
from kakuritu.errors import LimitError, brief
from kakuritu.model.dist import choose
from kakuritu.model.functions import check_function
from kakuritu.model.level import STOPS_EARLY, ModelRun, require_model
from kakuritu.model.questions import Choice, Draw, weighted
from kakuritu.model.sample import MAX_LISTED
from kakuritu.model.scope import Scope
from kakuritu.state.values.copies import copy_of
from kakuritu.state.values.kinds import Composite, Parts, identity
from kakuritu.table.weights import Weight, as_pairs, mul

T = TypeVar("T")

_ALWAYS_WATCHED, _WATCH_EVERY = 64, 16


@dataclass(frozen=True)
class Closed(Generic[T]):
    """A leaf of the tree: the model has returned `value`.

    >>> reify(lambda: 7)
    [(1, Closed(value=7))]
    """

    value: T


class Open(Generic[T]):
    """A branch of the tree that is not computed yet. Call it, as often as you like, for a response.

    `Open(request)` makes one from a function that returns a response.

    >>> (_, heads), (_, tails) = reify(flip)
    >>> heads()
    [(1, Closed(value=True))]
    """

    __slots__ = ("_request",)

    def __init__(self, request: Callable[[], Response[T]]) -> None:
        self._request = request

    def __call__(self) -> Response[T]:
        return self._request()

    def __repr__(self) -> str:
        request = self._request
        return f"<Open: {request.describe()}>" if isinstance(request, Branch) else "<Open>"


Response: TypeAlias = list[tuple[Weight, Open[T] | Closed[T]]]


def reify(model: Callable[[], T]) -> Response[T]:
    """Run the model up to its first choice, and return a list of `(weight, possibility)`.

    A model that fails gives `[]`, and one that returns gives `[(1, Closed(value))]`. Evidence that
    it took in on the way multiplies those weights.

    >>> reify(lambda: flip(0.25))
    [(0.25, <Open: flip(0.25) -> True>), (0.75, <Open: flip(0.25) -> False>)]
    """
    check_function(model, "reify")
    tree = _Tree(model)
    return tree.respond(lambda: start(tree.origin, stop_at_choice))


def stop_at_choice(run: ModelRun, question: Choice | Draw) -> Any:
    """The handler that suspends a run at each choice, whose options have to be listed."""
    listed = require_listed(run, question, MAX_LISTED)
    run.site = call_site()
    return suspend(run, listed)


class _Tree:
    def __init__(self, model: Callable[[], Any]) -> None:
        self.scope = Scope(model, lasting=True)
        self.origin = self.scope.origin(model, STOPS_EARLY)
        self.requests = 0

    def respond(self, advance: Callable[[], Stop | None]) -> Response[Any]:
        # Watching the random generators costs several small requests, so most later ones skip it.
        self.requests += 1
        if self.requests <= _ALWAYS_WATCHED or self.requests % _WATCH_EVERY == 0:
            with self.scope:
                return self._response(advance())
        try:
            return self._response(advance())
        except BaseException as error:
            trim(error)
            raise

    def _response(self, stop: Stop | None) -> Response[Any]:
        if stop is None:
            return []
        if stop.question is None:
            return [(stop.weight, Closed(copy_of(stop.value)))]
        stop.close_if_holding()
        server, question = Server(stop), stop.question
        return [
            (mul(stop.weight, weight), Open(Branch(self, server, answer)))
            for weight, answer in zip(question.weights, question.answers, strict=True)
        ]


class Branch(Composite):
    """The request of an `Open` that `reify` made: one answer to a suspended choice."""

    __slots__ = ("answer", "server", "tree")

    def __init__(self, tree: _Tree, server: Server, answer: Any) -> None:
        self.tree = tree
        self.server = server
        self.answer = answer

    def __call__(self) -> Response[Any]:
        return self.tree.respond(lambda: self.server.stop.resume(self.answer, stop_at_choice))

    def _parts(self) -> Parts:
        return (identity(self),)

    @property
    def question(self) -> Choice:
        question: Choice = self.server.stop.question
        return question

    @property
    def site(self) -> Site:
        site: Site = self.server.stop.site
        return site

    def describe(self) -> str:
        return f"{self.question.describe()} -> {self.question.show(self.answer)}"


def require_listed(run: ModelRun, question: Choice | Draw, limit: int) -> Choice:
    """Refuse a question whose options cannot be taken one by one."""
    if isinstance(question, Draw):
        problem = "is continuous or gives arrays, so its values cannot be listed"
    elif len(question.weights) > limit:
        problem = "has too many values to list"
    else:
        return question
    run.abandon(
        LimitError(
            f"{question.describe()} at {where()} {problem}. "
            "Use sample_reify, rejection_reify, particle_filter or mh_reify."
        )
    )


def reflect(response: Sequence[tuple[Any, Open[T] | Closed[T]]]) -> T:
    """In a model: go on as the tree does. It undoes `reify`.

    >>> dict(exact_reify(lambda: reflect(reify(lambda: flip(0.25)))))
    {True: 0.25, False: 0.75}
    """
    run = require_model("reflect")
    while True:
        pairs: Response[T] = _checked(response, "reflect()")
        weights, possibilities = [w for w, _ in pairs], [p for _, p in pairs]
        labels = [p.value if isinstance(p, Closed) else "open" for p in possibilities]
        index: int = choose(run, weighted("reflect", weights, weights, labels))
        chosen = possibilities[index]
        if isinstance(chosen, Closed):
            return copy_of(chosen.value)
        response = chosen()


def explore(response: Sequence[tuple[Any, Open[T] | Closed[T]]], depth: int) -> Response[T]:
    """The response with its open possibilities requested, `depth` levels down, as one flat list.

    Failures drop out, and the possibilities that are still open at that depth are kept.

    >>> explore(reify(lambda: flip(0.25) or fail()), 1)
    [(0.25, Closed(value=True))]
    """
    if not isinstance(depth, numbers.Integral) or depth < 0:
        raise ValueError(f"The depth must be a whole number from 0, not {brief(depth)}.")
    flat: Response[T] = []
    stack = [(weight, p, depth) for weight, p in reversed(_checked(response, "explore()"))]
    while stack:
        weight, possibility, left = stack.pop()
        if isinstance(possibility, Closed) or not left:
            flat.append((weight, possibility))
        elif weight:
            stack += [(mul(weight, w), p, left - 1) for w, p in reversed(possibility())]
    return flat


def _checked(response: Any, name: str) -> Response[Any]:
    if isinstance(response, Sequence):
        pairs = as_pairs(response, name)
        if all(isinstance(possibility, Open | Closed) for _, possibility in pairs):
            return pairs
    raise TypeError(
        f"{name} takes a response, a list of (weight, Open or Closed) such as reify(model) gives, "
        f"not {brief(response)}."
    )
