"""One execution of a thunk. It replays its log, and puts each further question to a handler."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from operator import length_hint
from types import FrameType
from typing import Any, Generic, NoReturn, Protocol, TypeAlias, TypeVar

from kakuritu.control.fiber import Fiber, here
from kakuritu.control.frames import LIBRARY, is_debugger_exit, where
from kakuritu.control.log import Entry, Point, Question, check_repeat, describe_path, did_not_repeat
from kakuritu.errors import brief
from kakuritu.state.signals import pass_on_signal

T = TypeVar("T")
# The state of the layer above: what the runs of one origin share, and what each has to itself.
L = TypeVar("L")
W = TypeVar("W")
AnyRun: TypeAlias = "Run[Any, Any]"
AnyOrigin: TypeAlias = "Origin[Any, Any]"

FAILED: Any = object()  # What `execute` returns for a run that was abandoned.

_NO_SCRIPT: Iterator[Entry] = iter(())
_NOTED_LEVELS = 3
_CHAIN_LENGTH = 6
_NOTE = "Choices that led here"


class Unwind(BaseException):
    """Unwinds a run that has failed or is no longer needed."""


class Handler(Protocol):
    """Answers a question that is not in the log: in place, or by suspending the run."""

    def __call__(self, run: AnyRun, question: Any, /) -> Any: ...


class Observer(Protocol):
    """Counts the runs that end, and is shown one now and then."""

    runs: int
    next_run: int

    def note(self, run: AnyRun, value: Any) -> None: ...


class Origin(Generic[L, W]):
    """What all the runs of one thunk have in common. `parent` is the run that called for them."""

    delimits = False  # It is a `reset`, which answers `shift`.
    kept: set[Point] | None = None  # Holds the records, if the caller returns to old paths.
    has_succeeded = False
    parked = 0  # How many of its runs are suspended...
    latest: AnyRun | None = None  # ...and the last of them, if nothing has run since.

    # Whoever makes an origin can ask to hear of these.
    before_question: Callable[[AnyRun, Question], None] | None = None
    observer: Observer | None = None
    shares_state: Callable[[], bool] | None = None  # If so, two runs must not be alive together.

    def __init__(self, thunk: Callable[[], Any], parent: Run[L, W] | None, level: L) -> None:
        self.thunk = thunk
        self.model: Callable[..., Any] = thunk  # For messages: the user's own, if this wraps it.
        self.parent = parent
        self.level = level  # None under a `reset` that is in no model.
        self.context = copy_context()
        self.point = Point()
        self.depth = 0
        self.root: Run[L, W] | None = None  # The outermost run that has a level, unless these are.
        if parent is not None:
            if parent.dead and parent.running:
                raise Unwind
            self.depth = parent.origin.depth + 1
            if parent.origin.level is not None:
                self.root = parent.origin.root or parent

    @contextmanager
    def keeping(self, points: set[Point]) -> Iterator[None]:
        """Within the block, keep the records of its runs in this set, unless it has one already."""
        before, self.kept = self.kept, points if self.kept is None else self.kept
        try:
            yield
        finally:
            self.kept = before


class Run(Generic[L, W]):
    """One execution, from the start of the thunk."""

    __slots__ = (
        *("origin", "log", "script", "handler", "weight", "running"),
        *("dead", "failed", "error", "sealed", "fiber", "message", "site", "on_end"),
        *("point", "world"),
    )

    def __init__(
        self, origin: Origin[L, W], log: list[Entry], handler: Handler, weight: Any
    ) -> None:
        self.origin = origin
        self.log = log
        self.script = iter(log)  # What is left to replay. Once spent, it stays so as the log grows.
        self.handler = handler
        self.weight = weight  # Evidence multiplies it; what else does is up to the handler.
        self.running = True

        self.dead = False  # Abandoned. The model may swallow the Unwind, but its result is dropped.
        self.failed = False  # It is dead because it failed, not because nobody needs it.
        self.error: BaseException | None = None  # Or because of this, which `except` cannot hide.
        self.sealed: Callable[[], Exception] | None = None  # Makes the error, if it may not ask.

        self.fiber: Fiber | None = None  # Set if the run can be suspended.
        self.message: Any = None  # The question on its way out, or the answer on its way in.
        self.site: Any = None  # Where the question was asked, if the handler wants that known.
        self.on_end: Callable[[AnyRun], None] | None = None

        self.point: Point | None = None  # The last one whose records it has looked at.
        self.world: W | None = None

    def execute(self) -> Any:
        """Call the thunk on the current stack, and return its value or FAILED."""
        stack = here()
        origin = self.origin
        try:
            stack.active = self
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
            pass_on_signal(error)
        finally:
            self.running = False
            stack.active = origin.parent
            if self.on_end is not None:
                self.on_end(self)
        if self.dead:
            if self.error is not None:
                raise self.error
            value = FAILED
        else:
            for question, _ in self.script:
                raise self.ended_early(question)
            origin.has_succeeded = True
        observer = origin.observer
        if observer is not None:
            observer.runs += 1
            if observer.runs == observer.next_run:
                observer.note(self, value)
        return value

    def ended_early(self, missed: Question) -> Exception:
        return did_not_repeat(missed, f"ended before that, in {_name(self.origin.model)}")

    @property
    def position(self) -> int:
        """How many questions the run has asked so far."""
        return len(self.log) - length_hint(self.script)

    @property
    def caller(self) -> Run[L, W]:
        """The run that called this `reset`, or its continuation."""
        assert self.fiber is not None
        around: Run[L, W] = self.fiber.caller.active
        return around

    def ask(self, question: Question, values: Any = None) -> Any:
        """Give the answer from the log, or else from the handler.

        With `values`, give the one that the answer picks. They must follow from the question, since
        no state holds them.
        """
        if self.sealed is not None:
            raise self.sealed()
        for earlier, answer in self.script:
            if earlier is not question and (error := check_repeat(question, earlier)):
                self.abandon(error)
            return answer if values is None else values[answer]
        if self.dead:
            raise Unwind
        if self.origin.before_question is not None:
            self.origin.before_question(self, question)
        position = len(self.log)
        answer = self.handler(self, question)
        self.log.insert(position, (question, answer))
        return answer if values is None else values[answer]

    def follow(self, entries: list[Entry]) -> Any:
        """From a handler: the first entry's answer. The run will replay the others next."""
        position = len(self.log)
        self.log += entries[1:]
        self.log.append(entries[0])  # Only so that the script may start this far along.
        self.script = iter(self.log)
        self.script.__setstate__(position + 1)  # type: ignore[attr-defined]
        self.log.pop()
        return entries[0][1]

    def drop(self) -> NoReturn:
        """End this run from inside, because nobody needs the rest. Its driver gets FAILED."""
        self.dead, self.script = True, _NO_SCRIPT
        raise Unwind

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
        guest: AnyRun | None = getattr(stack, "active", None)
        if guest is not None and guest.dead:
            raise Unwind  # Code that has caught a failure must not touch the runs around it.
        stack.active = self
        try:
            return work(*args)
        finally:
            stack.active = guest
            if self.dead:
                while guest is not None and not guest.dead:
                    guest.dead, guest.error, guest.script = True, Unwind(), _NO_SCRIPT
                    guest = guest.origin.parent
                raise Unwind

    def _annotate(self, error: Exception) -> None:
        notes = getattr(error, "__notes__", [])
        if not isinstance(notes, list) or is_debugger_exit(error):
            return
        if type(error) is RecursionError:
            vars(error).setdefault("choices", self.position)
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


BOTTOM = Run.execute.__code__  # That of the frame in which a run begins.
_ASK = Run.ask.__code__


def asking_frame() -> FrameType:
    """From a handler: find the frame that has called `Run.ask`."""
    frame: Any = sys._getframe(2)
    while frame.f_code is not _ASK:
        frame = frame.f_back
    return frame.f_back  # type: ignore[no-any-return]


def call_chain() -> tuple[int, ...]:
    """The lines of the user's innermost calls, which tell one use of a helper from another."""
    frame: FrameType | None = sys._getframe(2)
    lines: list[int] = []
    while frame is not None and (code := frame.f_code) is not BOTTOM:
        if not code.co_filename.startswith(LIBRARY):
            lines.append(frame.f_lineno)
            if len(lines) == _CHAIN_LENGTH:
                break
        frame = frame.f_back
    return tuple(lines)


def current() -> AnyRun | None:
    """The run that is executing, if any."""
    run: AnyRun | None = getattr(here(), "active", None)
    return run


def _name(thunk: Callable[..., Any]) -> str:
    code = getattr(getattr(thunk, "func", thunk), "__code__", None)
    if code is None:
        return brief(thunk)
    return f"{code.co_name} at {where((code.co_filename, code.co_firstlineno))}"
