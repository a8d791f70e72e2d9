"""`exact_filter` and `particle_filter`: a table of states after each input (§4.2)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sized
from dataclasses import replace
from functools import partial
from operator import truediv
from typing import Any, TypeVar

from kakuritu.display.progress import Progress
from kakuritu.errors import ZeroEvidenceError, brief
from kakuritu.inference import options
from kakuritu.inference.exact.chain import Chain
from kakuritu.inference.exact.enumeration import enumerate_all
from kakuritu.inference.exact.folds import own_copy
from kakuritu.inference.randomness import Seed, entropy_of, randomness_for
from kakuritu.inference.sampling.collapse import Variety
from kakuritu.inference.sampling.importance import one_walk
from kakuritu.inference.sampling.lookahead import LookaheadPolicy
from kakuritu.inference.sampling.particles import move
from kakuritu.inference.sampling.rounds import estimate, warn_if_unsure
from kakuritu.inference.sampling.shares import Shares
from kakuritu.inference.sampling.walk import Walk
from kakuritu.model.dist import data_in, dist, uncopyable
from kakuritu.model.functions import check_function
from kakuritu.model.lazy import LazyList
from kakuritu.model.level import (
    EXHAUSTIVE,
    SAMPLING,
    Abilities,
    ModelOrigin,
    require_model,
)
from kakuritu.model.scope import Scope
from kakuritu.state.scalars import is_flat
from kakuritu.state.values.copies import copy_of, unique_parts
from kakuritu.state.values.snapshot import mutations
from kakuritu.table.table import Table

S = TypeVar("S")
X = TypeVar("X")

_MAX_SHARED = 20_000  # Results of outside memos and buckets that are carried from step to step.
_SURVIVING = 0.7  # Distinct states for each particle. With fewer, a step is walked.


def exact_filter(
    step: Callable[[S, X], S],
    start: Callable[[], S],
    inputs: Iterable[X],
    *,
    progress: bool | None = None,
) -> Iterator[Table[S]]:
    """Yield the table of states after each input, as `fold` would give it.

    It reads one input at a time, in constant memory. Each table's evidence covers all the inputs so
    far. If an input is impossible it raises `ZeroEvidenceError`, which says at which step.

    >>> for table in exact_filter(lambda n, p: n + flip(p), lambda: 0, [0.5, 1]):
    ...     print(dict(table))
    {1: 0.5, 0: 0.5}
    {2: 0.5, 1: 0.5}
    """
    _check("exact_filter", step, start)

    def begin(scope: Scope) -> Callable[[X], Table[S]]:
        def row(state: Callable[[], S], x: X) -> Table[S]:
            table = enumerate_all(_origin(scope, EXHAUSTIVE, lambda: guarded(state(), own_copy(x))))
            scope.explain(table)
            return table

        chain, seen = Chain(row, enumerate_all(_origin(scope, EXHAUSTIVE, start))), None
        guarded = step

        def advance(x: X) -> Table[S]:
            nonlocal guarded, seen
            before, seen = seen, scope.session.trust.read(step, seen)
            if before is not None and before.fingerprint != seen.fingerprint:
                chain.forget_rows()  # The caller has changed something between two steps.
            if not chain.advance_by_matrices([x]):
                guarded = _guarded(step, chain.table(), x)
                with scope:
                    chain.advance_by_rows(x)
            return chain.table()

        return advance

    return _filter("exact_filter", step, start, begin, iter(inputs), _length(inputs), progress)


def particle_filter(
    step: Callable[[S, X], S],
    start: Callable[[], S],
    inputs: Iterable[X],
    particles: int = 1000,
    *,
    seed: Seed = None,
    progress: bool | None = None,
) -> Iterator[Table[S]]:
    """Yield an unbiased estimate of each of `exact_filter`'s tables, by the look-ahead sampler.

    Each step draws its states from the table before it. The particles are one population, so the
    tables have no standard error: compare runs with different seeds. Inside a model and with no
    `seed`, the sampler's own random choices are the model's.

    >>> *_, last = particle_filter(lambda n, p: n + flip(p), lambda: 0, [0.5] * 20, seed=0)
    >>> round(last.expectation())
    10
    """
    _check("particle_filter", step, start)
    particles, entropy = options.whole(particles, "particles"), entropy_of(seed)

    def begin(scope: Scope) -> Callable[[X], Table[S]]:
        randomness, policy = randomness_for(entropy, scope.parent), LookaheadPolicy()
        table: Table[S] | None = None
        is_exact, is_plain, variety = True, False, Variety(particles)

        def walk(origin: ModelOrigin) -> Table[S]:
            nonlocal is_exact, is_plain
            played = one_walk(
                partial(Walk, origin, Shares(randomness), None, policy=policy), particles, (), None
            )
            is_exact = is_exact and played.is_exact
            is_varied = played.has_drawn and len(played.tally.weights) >= _SURVIVING * particles
            is_plain = is_varied and not policy.has_use() and not randomness.exact
            if not is_exact:
                played.halves.setdefault(0, {})
            played.rare.lines.clear()  # Among the states, light ones are no sign of trouble.
            return estimate(scope, played)

        def advance(x: X) -> Table[S]:
            nonlocal table, is_plain
            before = table
            # The first step is sampled together with the start, so its evidence guides both.
            draw = start if before is None else partial(dist, before)
            guarded, is_shared = _guarded(step, before or Table(), x), is_flat(x)
            with scope:
                origin = _origin(
                    scope, SAMPLING, lambda: guarded(draw(), x if is_shared else copy_of(x))
                )
                if before is not None and is_plain:
                    table = move(origin, before, particles, randomness)
                    is_plain = len(table) >= _SURVIVING * particles
                    if table and table._sampling and not scope.nested and particles >= 50:
                        warn_if_unsure(scope, table._sampling.paths, None)
                else:
                    table = walk(origin)
            if table._sampling and before is not None and before._sampling:
                # What one step has lost, no later step brings back.
                paths = min(table._sampling.paths, before._sampling.paths)
                table._sampling = replace(table._sampling, paths=paths)
            if table and not (is_exact or scope.nested) and (message := variety.collapsed(table)):
                scope.session.warn_once(message)
            return table

        return advance

    return _filter("particle_filter", step, start, begin, iter(inputs), _length(inputs), progress)


def _guarded(step: Callable[[S, X], S], states: Table[S], x: X) -> Callable[[S, X], S]:
    """A filter has no plain code to fall back on, so what it cannot copy must not be mutated."""

    def guarded(state: S, x: X) -> S:
        shared = unique_parts((state, x))
        before = data_in(shared)
        try:
            return step(state, x)
        finally:
            if mutations(before.changed()):
                require_model("filter").abandon(uncopyable(shared[0]))

    return guarded if states._unique() or unique_parts(x) else step


def _check(name: str, step: Any, start: Any) -> None:
    check_function(step, name, "step", 2)
    check_function(start, name, "start")


def _length(inputs: Iterable[Any]) -> float:
    """0 if it is unknown. Asking a lazy list would decide it."""
    return len(inputs) if isinstance(inputs, Sized) and not isinstance(inputs, LazyList) else 0


def _origin(scope: Scope, abilities: Abilities, model: Callable[[], Any]) -> ModelOrigin:
    return scope.origin(model, abilities._replace(keeps_memos=scope.nested))


def _filter(
    name: str,
    step: Callable[..., Any],
    start: Callable[[], S],
    begin: Callable[[Scope], Callable[[X], Table[S]]],
    inputs: Iterator[X],
    length: float,
    progress: bool | None,
) -> Iterator[Table[S]]:
    with Scope(step, start, lasting=True) as scope:
        advance = begin(scope)
    # The caller sets the pace and may print between steps, so there is no bar unless asked for.
    with Progress(name, progress or False, scope.nested) as bar:
        for number, x in enumerate(inputs, 1):
            table = advance(x)
            if not table and not table.unexplored:
                advice = "" if table._sampling is None else " for these particles. Try more of them"
                raise ZeroEvidenceError(
                    f"Every path failed at step {number} (inputs[{number - 1}] = {brief(x)}): "
                    f"the evidence is impossible{advice}. {_cause(scope, table)}".rstrip()
                )
            if not scope.nested and scope.session.results > _MAX_SHARED:
                scope.session.forget()
            if length:
                bar.update(partial(truediv, number, length))
            yield table


def _cause(scope: Scope, table: Table[Any]) -> str:
    failures = table._failures or (scope.level and scope.level.failures)
    return failures.explain() if failures else ""
