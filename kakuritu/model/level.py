"""One level of inference: what its procedure can do, and what its runs share."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol, TypeAlias

from kakuritu.control.fiber import here
from kakuritu.control.frames import where
from kakuritu.control.run import Origin, Run
from kakuritu.errors import OutsideInferenceError
from kakuritu.model.clock import Deadline
from kakuritu.model.failures import Failures
from kakuritu.model.session import Session
from kakuritu.model.world import World
from kakuritu.state.values.snapshot import Snapshot, mutations


class Abilities(NamedTuple):
    """What a procedure's handler can answer. A replay has no handler, so its level says this."""

    draws: bool = False  # From a distribution that it cannot list.
    stops_early: bool = True  # So a choice may have no last option.
    keeps_memos: bool = True  # Not so in an outermost filter, whose worlds end with each step.
    tabulates: bool = True  # If not, a bucket or a fold is plain code, with each of its paths.
    decides: bool = False  # It tries each option of `decide`.
    weighs: bool = True  # If not, evidence is an error.
    name: str = ""  # Of a procedure that has no `tolerance=`, for messages.


SAMPLING, STOPS_EARLY, EXHAUSTIVE = Abilities(draws=True), Abilities(), Abilities(stops_early=False)


class StandIn(Protocol):
    """Inference that stands for plain code of the level around it, as a bucket's does."""

    def snapshots(self) -> list[Snapshot]:
        """Of what the code was given."""

    def run_memo(self, body: Callable[[], Any]) -> Any:
        """One of its runs is the first to call a memo of an outer world."""

    def note_memo(self, caller: ModelRun, owner: ModelRun, call: Hashable, value: Any) -> None:
        """One of its runs has got this from a memo of an outer world."""

    def note_drawn(
        self, caller: ModelRun, owner: ModelRun, call: Hashable, if_needless: Callable[[], None]
    ) -> None:
        """That memo has been drawn for all its paths, though some might never call it."""


class Level:
    """What the runs of one origin share. `nested_model` is its model, if it is inside another."""

    deadline: Deadline | None = None  # Its own.
    is_exclusive = False  # Its runs share a mutable object, so two must not be alive together.
    failures: Failures | None = None  # Made when the first is noted.
    drawn: dict[int, tuple[Any, ModelRun, Snapshot]] | None = (
        None  # Outcomes that cannot be copied.
    )
    _enclosing: list[Snapshot] | None = None

    def __init__(
        self,
        session: Session,
        nested_model: Callable[..., Any] | None,
        abilities: Abilities,
        cutoff: Deadline | None,
        stand_in: StandIn | None = None,
    ) -> None:
        self.session, self.abilities, self.stand_in = session, abilities, stand_in
        self.cutoff = cutoff  # The deadline of a level around it.
        self._nested_model = nested_model

    def limit_time(self, time: float, is_exact: bool = False) -> None:
        """Set its deadline, which holds for all the inference inside it too."""
        self.deadline = Deadline(time, self, is_exact)

    def inner_cutoff(self) -> Deadline | None:
        """Give the deadline of inference that one of its runs begins now."""
        if self.deadline is None:
            return self.cutoff
        return min(filter(None, (self.cutoff, self.deadline.cutoff())), key=lambda each: each.time)

    def read_enclosing(self) -> list[Snapshot]:
        """To nested inference, what it reaches of the enclosing model's state is outside state."""
        if self.stand_in is not None:
            return self.stand_in.snapshots()
        if self._nested_model is None:
            return []
        outside = self.session.outside
        return [Snapshot(self._nested_model, outside.names, outside.name_globals)]

    def shares_state(self) -> bool:
        """Could one run disturb another that is suspended?"""
        if not self.is_exclusive:
            session = self.session
            session.trust.rely()
            outside = session.outside
            if outside.changing or outside.unreadable:
                self.is_exclusive = True
            if self._enclosing is None:
                self._enclosing = self.read_enclosing()
            for snapshot in self._enclosing:
                changes = snapshot.glance()
                self.is_exclusive |= snapshot.unreadable is not None
                self.is_exclusive |= bool(changes and mutations(changes))
        return self.is_exclusive


ModelRun: TypeAlias = Run[Level, World]
ModelOrigin: TypeAlias = Origin[Level, World]


def current_model() -> ModelRun | None:
    """The run that is executing, if it is under inference."""
    run: ModelRun | None = getattr(here(), "active", None)
    return run if run is not None and run.origin.level is not None else None


def require_model(name: str) -> ModelRun:
    run: ModelRun | None = getattr(here(), "active", None)
    if run is None or run.origin.level is None:
        raise OutsideInferenceError(
            f"{name}() was called outside inference, at {where()}. Put it in a function with no "
            "arguments, and pass the function itself: exact_reify(model), not "
            "exact_reify(model()). simulate(model) runs it once. A thread that a model starts is "
            "outside inference too, and so is a generator or a lazy value that outlives its model: "
            "force it before returning it."
        )
    return run
