"""One execution of a thunk. It replays its log, and puts each further question to a handler."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from contextvars import copy_context
from operator import length_hint
from threading import get_ident
from typing import Any, NoReturn, TypeVar

from kakuritu.control.fiber import Fiber, here
from kakuritu.control.frames import is_debugger_exit, where
from kakuritu.control.log import Entry, Question, Shelf, check_repeat, describe_path, did_not_repeat
from kakuritu.control.session import Session
from kakuritu.errors import OutsideInferenceError

T = TypeVar("T")
Handler = Callable[["Run", Any], Any]

FAILED: Any = object()  # What `execute` returns for a run that was abandoned.

_NO_SCRIPT: Iterator[Entry] = iter(())
_NOTED_LEVELS = 3
_NOTE = "Choices that led here"


class Unwind(BaseException):
    """Unwinds a run that has failed or is no longer needed."""


class Origin:
    """What all the runs of one thunk have in common.

    `parent` is the run that called for them. `session` is None where no inference is running,
    which is under a plain `reset`.
    """

    def __init__(self, thunk: Callable[[], Any], parent: Run | None, session: Session | None):
        if parent is not None and parent.dead and parent.running:
            raise Unwind
        self.thunk = thunk
        self.model: Callable[..., Any] = thunk  # For messages: the user's own, if this wraps it.
        self.parent = parent
        self.session = session
        self.context = copy_context()
        self.root: Run | None = None  # The run of the outermost inference, unless these are.
        if parent is not None and parent.origin.session is not None:
            self.root = parent.origin.root or parent

        # What kind of procedure this is.
        self.delimits = False  # A `reset`, which answers `shift`.
        self.sampling = False  # It can draw from a distribution that it cannot list.
        self.exhaustive = False  # It tries every branch, so an endless choice is refused.
        self.forgetful = False  # A step of a top-level filter: its worlds end with the step.
        self.merging = False  # A bucket or a fold, which stands for code of the parent's level.

        # Records.
        self.shelf = Shelf()
        self.first: Any = None  # A shortcut to the first of them.
        self.kept: set[Shelf] | None = None  # Holds them, if the procedure returns to old paths.

        # Suspended runs.
        self.parked = 0
        self.latest: Run | None = None
        self.exclusive = False  # They share a mutable object, so two must never be alive together.


class Run:
    """One world in the making."""

    __slots__ = (
        *("origin", "log", "script", "handler", "weight", "running"),
        *("dead", "failed", "error", "sealed"),
        *("fiber", "message", "site", "on_end"),
        *("shelf", "taken", "lent"),
        *("memos", "made", "thread", "depth", "reads", "changes", "network"),
    )

    def __init__(self, origin: Origin, log: list[Entry], handler: Handler, weight: Any) -> None:
        self.origin = origin
        self.log = log
        self.script = iter(log)  # What is left to replay. Once spent, it stays so as the log grows.
        self.handler = handler
        self.weight = weight  # Evidence multiplies it; what else does is up to the handler.
        self.running = True

        self.dead = False  # Abandoned. The model may swallow the Unwind, but its result is dropped.
        self.failed = False  # It is dead because it failed, not because nobody needs it.
        self.error: BaseException | None = None  # Or because of this, which `except` cannot hide.
        self.sealed: Callable[[], Exception] | None = None  # Makes the error, if it may not choose.

        self.fiber: Fiber | None = None  # Set if the run can be suspended.
        self.message: Any = None  # The question on its way out, or the answer on its way in.
        self.site: Any = None  # Where the question was asked, if the handler wants that known.
        self.on_end: Callable[[Run], None] | None = None

        self.shelf: Shelf | None = None  # The last shelf of records that the run has looked at...
        self.taken: Any = None  # ...and which of them it has used.
        self.lent: Container[int] = ()  # Ids of the objects that the nested call under way can see.

        self.memos: dict[Any, Any] | None = None  # This world's tables for memos made outside it.
        self.made = 0  # Memos that it has made.
        self.thread = 0  # Set with the first of them.
        self.depth = 0  # Memo calls under way.
        self.reads = 0  # Counts reads of what this world alone has decided.
        self.changes = 0  # Counts changes to this world that the log does not show.
        self.network: Any = None  # Under `factored_reify`, answers memo calls for their bodies.

    def execute(self) -> Any:
        """Call the thunk on the current stack, and return its value or FAILED."""
        stack = here()
        origin = self.origin
        try:
            stack.world = self
            stack.gr_context = origin.context.copy()
            value = origin.thunk()
        except Unwind:
            if not self.dead:
                raise
        except Exception as error:
            # In a dead run this comes from code that should never have run: a handler that
            # caught the Unwind, or a `finally` that met a half-finished world.
            if not self.dead:
                self._annotate(error)
                raise
        finally:
            self.running = False
            stack.world = origin.parent
            if self.on_end is not None:
                self.on_end(self)
        if self.dead:
            if self.error is None:
                return FAILED
            raise self.error
        for question, _ in self.script:
            raise self.ended_early(question)
        return value

    def ended_early(self, missed: Question) -> Exception:
        return did_not_repeat(missed, f"ended before that, in {_name(self.origin.model)}")

    @property
    def position(self) -> int:
        """How many questions the run has asked so far."""
        return len(self.log) - length_hint(self.script)

    @property
    def caller(self) -> Run:
        """The run that called this `reset`, or its continuation."""
        assert self.fiber is not None
        around: Run = self.fiber.caller.world
        return around

    def ask(self, question: Question) -> Any:
        """The answer from the log, or else from the handler."""
        if self.sealed is not None:
            raise self.sealed()
        for earlier, answer in self.script:
            if earlier is not question and (error := check_repeat(question, earlier)):
                self.abandon(error)
            return answer
        if self.dead:
            raise Unwind
        answer = self.handler(self, question)
        self.log.append((question, answer))
        return answer

    def upcoming(self) -> Question | None:
        """What the log says that this run is about to ask."""
        return self.log[self.position][0] if length_hint(self.script) else None

    def unread(self) -> None:
        """Put back the entry that a fast path took from the script and could not use."""
        self.script.__setstate__(self.position - 1)  # type: ignore[attr-defined]

    def abandon(self, error: BaseException | None = None) -> NoReturn:
        """End this run from inside. Its driver gets FAILED, or the error."""
        if not self.dead:
            if error is None:
                for question, _ in self.script:
                    error = did_not_repeat(question, f"failed before that, at {where()}")
                    break
            self.dead, self.failed = True, error is None
            self.error, self.script = error, _NO_SCRIPT
        raise Unwind

    def host(self, work: Callable[..., T], *args: Any) -> T:
        """From a nested run: do some work at this run's level, so that its choices are ours."""
        stack = here()
        guest: Run | None = getattr(stack, "world", None)
        if guest is not None and guest.dead:
            raise Unwind  # Code that has caught a failure must not touch the worlds around it.
        stack.world = self
        try:
            return work(*args)
        finally:
            stack.world = guest
            if self.dead:
                while guest is not None and not guest.dead:
                    guest.dead, guest.error, guest.script = True, Unwind(), _NO_SCRIPT
                    guest = guest.origin.parent
                raise Unwind

    def reachable(self) -> Run:
        """This run if it can take choices now. Otherwise a stand-in that refuses them."""
        if self.running and self.thread in (0, get_ident()):
            return self
        ghost = Run(self.origin, [], self.handler, 1)
        ghost.memos = self.memos
        ghost.sealed = _on_another_thread if self.running else _escaped
        return ghost

    def _annotate(self, error: Exception) -> None:
        notes = getattr(error, "__notes__", [])
        if not isinstance(notes, list) or is_debugger_exit(error):
            return
        levels = sum(str(note).startswith(_NOTE) for note in notes)
        if levels >= _NOTED_LEVELS or (levels and not self.position):
            return
        note = f"{_NOTE}{', one level out' * bool(levels)}:"
        note += describe_path(self.log[: self.position])
        if length_hint(self.script):
            note += (
                "\nAn earlier run with the same choices did not raise this, "
                "so the model depends on state from outside it."
            )
        # Not add_note, which a frozen dataclass refuses.
        vars(error)["__notes__"] = [*notes, note]


def current() -> Run | None:
    """The run that is executing, if any."""
    run: Run | None = getattr(here(), "world", None)
    return run


def current_model() -> Run | None:
    """The run that is executing, if it is under inference."""
    run: Run | None = getattr(here(), "world", None)
    return run if run is not None and run.origin.session is not None else None


def require_model(name: str) -> Run:
    run: Run | None = getattr(here(), "world", None)
    if run is None or run.origin.session is None:
        raise OutsideInferenceError(
            f"{name}() was called outside inference, at {where()}. Put it in a function with no "
            "arguments, and pass the function itself: exact_reify(model), not "
            "exact_reify(model()). simulate(model) runs it once. A thread that a model starts is "
            "outside inference too, and so is a generator or a lazy value that outlives its model: "
            "force it before returning it."
        )
    return run


def _escaped() -> Exception:
    return OutsideInferenceError(
        f"A memo or lazy value has left the world that made it, and now needs a choice at "
        f"{where()}. Force it before returning it: call the memo, or take list(the_lazy_list)."
    )


def _on_another_thread() -> Exception:
    return OutsideInferenceError(
        f"A memo needs a choice at {where()}, in a thread that the model started. "
        "Make choices in the model's own thread, and hand the results to the other."
    )


def _name(thunk: Callable[..., Any]) -> str:
    code = getattr(getattr(thunk, "func", thunk), "__code__", None)
    if code is None:
        return repr(thunk)
    return f"{code.co_name} at {where((code.co_filename, code.co_firstlineno))}"
