"""Tells a model that has no end from one that is only long, and words the refusal.

A model can be endless and yet so wide that a search would take years to get deep. So now and then
a probe dives: it keeps to one option at each line, as an endless loop needs.
"""

from __future__ import annotations

import math
import random
import sys
from collections.abc import Hashable
from types import FrameType
from typing import Any, NoReturn

from kakuritu.control.frames import Site, last_site, where
from kakuritu.control.log import Entry
from kakuritu.control.run import Run, asking_frame
from kakuritu.errors import LimitError
from kakuritu.inference.exact.lines import Lines, line_name
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice
from kakuritu.state.code.flow import flow_of
from kakuritu.state.code.iterators import UNKNOWN_LENGTH
from kakuritu.state.code.liveness import wait_at
from kakuritu.tree import require_listed

MAX_DEPTH = 5000
MAX_WIDTH = 10**7
MAX_PATH = 2 * 10**6  # Choices with one option do not branch, but they do fill the log.

_RECURSIVE_DEPTH = 100  # Choices. With fewer, a RecursionError is the model's own affair.
_DOUBTS = 8  # How often a loop over an iterator of unknown length may go past the limit.
_FURTHER = 4  # Times the greatest depth. A dive may pass by a shorter way to its states.
_LEAST_DIVES, _MOST_DIVES = 8, 128
_READ = 20  # Reading a state takes about as long as so many choices.


class TooLargeError(LimitError):
    """The tree, or the graph, is too deep or too wide. Where the tree is, the graph may not be."""

    def __init__(self, fact: str, advice: str = "") -> None:
        super().__init__(f"{fact}{advice}")
        self.fact = fact  # Without the advice, which is for `exact_reify`.


class DepthLimit:
    """How many choices a state may take to reach. A loop over data raises the default limit."""

    def __init__(self, max_depth: int, scale: int = 1) -> None:
        self.limit = self._step = scale * max_depth
        self._max_depth = max_depth
        self._progress: dict[Hashable, list[int]] = {}
        self._doubts = 0

    def extends(self, lines: Lines, frame: FrameType) -> bool:
        """Raise the limit if this run is in a `for` loop that is getting through its items."""
        if self._max_depth != MAX_DEPTH or lines.states is None:
            return False
        place, left = lines.states.reader.loop_progress(frame)
        if not left or (place in self._progress and left >= self._progress[place]):
            self._doubts += 1
            if UNKNOWN_LENGTH not in left or self._doubts > _DOUBTS:
                return False
        self._progress[place] = left
        self.limit += self._step
        return True

    def refusal(self, site: Site | None = None, is_limited: bool = False) -> TooLargeError:
        start = f"A path has made more than {self._max_depth:,} choices, the last at {where(site)}"
        if is_limited:
            return TooLargeError(
                start,
                ", and the search has not yet reached its goal. Raise max_depth=, ask for "
                "less, or use sample_reify.",
            )
        return TooLargeError(
            start,
            ", so the tree may be endless. Give exact_reify a tolerance=, paths= or "
            "seconds= to search the likeliest branches, or use sample_reify. If the model is "
            "finite, raise max_depth=, or shorten its paths with observe() or fold().",
        )


def blame_recursion(depth: int, error: RecursionError, is_limited: bool = False) -> NoReturn:
    """Refuse a recursive model, which meets Python's limit before it meets ours."""
    if depth < _RECURSIVE_DEPTH:
        raise error
    advice = (
        "Ask for less"
        if is_limited
        else "Give exact_reify a tolerance=, paths= or seconds= to search the likeliest branches"
    )
    raise TooLargeError(
        f"A path has reached Python's recursion limit of {sys.getrecursionlimit():,} calls, at "
        f"{where(last_site(error))}",
        f", so the tree may be endless. {advice}, or use sample_reify. If "
        "the model is finite, write the recursion as a loop, or raise that limit with "
        "sys.setrecursionlimit().",
    ) from None


def probe(lines: Lines, log: list[Entry], max_depth: int, work: int) -> None:
    """Dive for about this many choices, and raise TooLargeError if a dive has no end.

    Dives begin at the start, or on the way that `log` takes. If `lines` reads states, a dive that
    comes back to one has an end. Any error that a dive meets, the search would meet in the end.
    """
    rng, habits = random.Random(work), dict[Hashable, int]()
    for number in range(_MOST_DIVES):
        if work <= 0 and number >= _LEAST_DIVES:
            return
        if number < _LEAST_DIVES:  # The last options, the first, and then any.
            habits = {name: rng.randrange(MAX_WIDTH) for name in habits if number > 1}
        start = log[: rng.randrange(len(log) + 1) * (number % 2)]
        dive = _Dive(lines, habits, -(number == 0), max_depth, start)
        work -= dive.run(lines.origin) + 1 + _READ * dive.reads
        if dive.last in habits:  # That option has led to an end, so try the next.
            habits[dive.last] += 1


class _Dive:
    """A run that takes the same option whenever it is at the same line.

    It reads few states: one in every `stride`, and all of the last `stride` before the limit.
    If it is going round a cycle, two of those are the same, however long the cycle is.
    """

    def __init__(
        self, lines: Lines, habits: dict[Hashable, int], new: int, max_depth: int, log: list[Entry]
    ) -> None:
        self.reads, self._reads_all = 0, False
        self.last: Hashable = ()  # The line of its last choice.
        self._lines, self._habits, self._new_habit, self._log = lines, habits, new, log
        self._limit = DepthLimit(max_depth, 1 if lines.states is None else _FURTHER)
        self._stride = math.isqrt(self._limit.limit)
        self._depth = sum(len(getattr(question, "weights", ())) > 1 for question, _ in log)
        self._seen: set[int] = set()  # The hashes of their keys.
        self._is_readable: set[bool] = set()

    def run(self, origin: ModelOrigin) -> int:
        """Make the run, and give its length."""
        start, depth, policy = self._log.copy(), self._depth, self._lines.policy
        try:
            self._lines.execute(Run(origin, self._log, self._answer, 1))
        except RecursionError as error:
            seeing = self._lines.seeing
            if policy and seeing and (policy.recursive or seeing.names) and not self._reads_all:
                # It may have come back to a call between the few states that it has read.
                self._log, self._depth, self._seen, self._reads_all = start, depth, set(), True
                return self.run(origin)
            if policy is None or _mostly_wait(error):
                blame_recursion(self._depth, error)
        return len(self._log)

    def _answer(self, run: ModelRun, choice: Choice) -> Any:
        width, frame = len(require_listed(run, choice, MAX_WIDTH).weights), asking_frame()
        if not width or len(run.log) > self._depth + MAX_DEPTH * (1 + self._depth):
            run.drop()
        self._depth += width > 1
        is_last = self._depth > self._limit.limit
        if width > 1 and self._depth.bit_count() == 1:
            self._lines.consider(run, choice, frame)
        is_due = not self._depth % self._stride or self._depth + self._stride > self._limit.limit
        if width > 1 and (is_due or self._reads_all):
            key, self.reads = self._lines.dive_key(run, choice, frame), self.reads + 1
            self._is_readable.add(key is not None)
            if (key is not None and hash(key) in self._seen) or len(self._is_readable) > 1:
                run.drop()  # It is on a cycle, or may be.
            self._seen.add(hash(key))
        if is_last and not self._limit.extends(self._lines, frame):
            run.abandon(self._limit.refusal())
        self.last = line_name(frame)
        return choice.answers[self._habits.setdefault(self.last, self._new_habit) % width]


def _mostly_wait(error: RecursionError) -> bool:
    """Say whether the calls wait for each other. All are then part of a state, which is as deep."""
    entry, waiting = error.__traceback__, []
    while entry is not None:
        try:
            waiting.append(not wait_at(flow_of(entry.tb_frame.f_code), entry.tb_lasti).is_tail)
        except ValueError:
            waiting.append(True)
        entry = entry.tb_next
    return sum(waiting) > len(waiting) / 3
