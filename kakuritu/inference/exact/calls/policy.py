"""Decides which functions have their calls solved once. That changes the time, and never a table.

A search begins with none, since most calls gain nothing. A function is taken up when a sample of
the states shows that it recurs, or that its work is being repeated for several callers. It is
given up again if that does not pay, or cannot be done safely. Each change starts the search again.
"""

from __future__ import annotations

import inspect
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from types import CodeType, FrameType

from kakuritu.control.run import BOTTOM
from kakuritu.inference.exact.calls.keys import CallKeys
from kakuritu.model.functions import LAZY_FUNCTION
from kakuritu.model.level import ModelRun
from kakuritu.model.questions import Choice
from kakuritu.model.session import Session
from kakuritu.model.world import evaluate
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.names import is_trusted

# A helper is taken up after so many sampled states, if that share of them lie in a call that had
# made a choice before, and each comes so often. A die gains nothing, and two dice half their edges.
_LEAST_STATES, _ONWARD, _REPEATS = 24, 0.4, 2
# It is given up if it has this many results, and ten more for each path that has merged or failed.
_BARREN, _RESULTS_A_MERGE = 1000, 10
_SLACK = 500  # States that calls may repeat, beyond twice what their callers would.
_MISMATCHES = 3  # Keys also change when an object proves to be outside state.
_FEW_RESULTS = 50  # For one call. Those are not counted.


def requested(_: Session) -> set[int]:
    """Keep the ids of the code of the functions that `bucket` asks to be taken up."""
    return set()


@dataclass
class _Counts:
    """What has been seen of one function. The sets hold the hashes of keys."""

    states: int = 0
    onward: int = 0
    distinct: set[int] = field(default_factory=set)
    callers: set[int] = field(default_factory=set)
    results: int = 0
    merges: int = 0


class Policy:
    """The functions of one search. A method that changes them says so."""

    def __init__(self, keys: CallKeys, session: Session, is_on: bool) -> None:
        self.functions: set[int] = set()  # The ids of their code, which the listener keeps alive.
        self.recursive: set[int] = set()  # Those of them that have been seen to recur.
        self.reason = ""  # Why the last one was given up.
        self._keys, self._is_on = keys, is_on
        self._requested = session.own(requested)
        self._given_up: set[int] = set()
        self._mismatches = 0
        self._last: set[FrameType] = set()  # The calls in the last state that was sampled.
        self._codes: dict[int, CodeType] = {}
        self._sampled: dict[int, _Counts] = defaultdict(_Counts)
        self._solved: dict[int, _Counts] = defaultdict(_Counts)

    def begin(self) -> None:
        """Forget the counts, as the search starts again."""
        self._sampled.clear()
        self._solved.clear()

    def forget_frames(self) -> None:
        self._last = set()

    def _frames(self, frame: FrameType | None) -> Iterator[FrameType]:
        """Go through the frames of the call that the run is in, but for its outermost."""
        until = self._keys.current and self._keys.current.frame
        while frame is not None and frame is not until and frame.f_code is not BOTTOM:
            yield frame
            frame = frame.f_back

    def may_begin(self, frame: FrameType) -> bool:
        """Say whether a call of one of the functions may begin at this choice."""
        return any(id(each.f_code) in self.functions for each in self._frames(frame))

    def consider(self, run: ModelRun, choice: Choice, frame: FrameType) -> bool:
        """Sample a new state, and take up the functions that seem worth it."""
        states, current = self._keys.states, self._keys.current
        frames = {id(each.f_code): each for each in self._frames(frame)}
        codes = {key: each.f_code for key, each in frames.items() if _is_users(each)}
        if not self._is_on or codes.keys() <= self._given_up | self.recursive:
            return False
        self._codes |= codes
        values = states.read(frame, current and current.frame, codes.keys() - self._given_up)
        splits = states.reader.splits
        if all(id(split.frame.f_code) in self.recursive for split in splits):
            return False
        parts = self._keys.parts(run, choice, values, [*splits, None])
        hashes = [hash((part.key, part.overlap)) for part in parts]
        called = [id(split.frame.f_code) for split in splits]
        before, self._last = (
            self._last,
            {split.frame for split in splits if not states.outside.has_finalizers},
        )
        recursive = {code for code, count in Counter(called).items() if count > 1}
        wanted = recursive | self._requested.intersection(called)
        for depth, code in enumerate(called if not wanted - self.functions else (), 1):
            counts = self._sampled[code]
            counts.states += 1
            counts.distinct.add(hash(tuple(hashes[:depth])))
            counts.onward += splits[depth - 1].frame in before
            is_repeated = counts.states >= max(_LEAST_STATES, _REPEATS * len(counts.distinct))
            is_counting = (
                code in states.reader.seeing.counting
            )  # It would have a result for each count.
            if is_repeated and counts.onward >= _ONWARD * counts.states and not is_counting:
                wanted.add(code)
        self.recursive |= recursive
        return self._take_up(wanted - self.functions)

    def _take_up(self, wanted: set[int]) -> bool:
        for code in map(self._codes.__getitem__, wanted):
            try:
                self._keys.states.reader.listener.listen(code, code.co_name)
                self.functions.add(id(code))
            except UnreadableError as error:
                self._give_up([id(code)], f"the end of {error} cannot be seen")
        return not self.functions.isdisjoint(wanted)

    def note_state(self, code: int, key: Hashable) -> bool:
        """Count a new state of a call. Give its function up if calls repeat each other's work."""
        counts = self._solved[code]
        counts.states += 1
        counts.distinct.add(hash(key))
        if counts.states <= 2 * len(counts.distinct) * len(counts.callers) + _SLACK:
            return False
        return self._give_up([code], "")

    def note_caller(self, code: int, key: Hashable) -> None:
        self._solved[code].callers.add(hash(key))

    def note_merge(self, code: int) -> bool:
        """Count a path of a call that has merged or failed, and say if a test is due."""
        count = self._solved[code].merges = self._solved[code].merges + 1
        return count.bit_count() == 1

    def note_result(self, code: int, count: int) -> bool:
        """Count a new result of a call that has so many. Give up if each path has its own."""
        counts = self._solved[code]
        counts.results += count > _FEW_RESULTS
        if counts.results <= _BARREN + _RESULTS_A_MERGE * counts.merges:
            return False
        return self._give_up([code], "nearly each path has a result of its own")

    def note_unread(self, frame: FrameType | None, why: str) -> bool:
        """Give up the functions whose calls may begin at a state that cannot be read.

        All are given up if the end of the call that the run is in could be missed.
        """
        frames, current = list(self._frames(frame)), self._keys.current
        last = frames[-1].f_back if frames else frame
        is_lost = current is not None and last is not current.frame
        if is_lost or not self._keys.states.may_split():
            return self.give_up_all(why)
        return self._give_up({id(each.f_code) for each in frames} & self.functions, why)

    def note_decision(self, frame: FrameType | None) -> bool:
        """Give up the functions around a decision, whose best option depends on their callers."""
        codes = set()
        while frame is not None and frame.f_code is not BOTTOM:
            codes.add(id(frame.f_code))
            frame = frame.f_back
        self._given_up |= codes
        return self._give_up(codes & self.functions, "")

    def note_mismatch(self) -> bool:
        """Take note that a check has failed, and say whether calls may be the cause."""
        self._mismatches += bool(self.functions)
        why = "two calls that seemed the same went on differently"
        return bool(self.functions) and (self._mismatches < _MISMATCHES or self.give_up_all(why))

    def give_up_all(self, why: str) -> bool:
        return self._give_up(self.functions, why)

    def _give_up(self, codes: Iterable[int], why: str) -> bool:
        codes = list(codes)
        for code in codes if why else ():
            self.reason = (
                f"The calls of `{self._codes[code].co_name}` are not solved once for all their "
                f"callers, because {why}."
            )
        self._given_up.update(codes)
        self.functions.difference_update(codes)
        self.recursive.difference_update(codes)
        return bool(codes)

    def explain(self) -> str:
        """Say why calls have not made the search finite, if that is known."""
        for code in self.recursive:
            if self._solved[code].results > _FEW_RESULTS:
                name = self._codes[code].co_name
                return f"`{name}` keeps giving new results. If they have no bound, cap them."
        return self.reason


def _is_users(frame: FrameType) -> bool:
    """Say whether this is a plain function of the model's, and no generator or comprehension.

    Nor may it be the body of a memo. That leaves a mark on its world, so its calls seldom repeat.
    """
    code = frame.f_code
    if frame.f_back is not None and frame.f_back.f_code is evaluate.__code__:
        return False
    is_plain = code.co_flags & (LAZY_FUNCTION | inspect.CO_OPTIMIZED) == inspect.CO_OPTIMIZED
    is_named = not code.co_name.endswith("comp>")
    return is_plain and is_named and not is_trusted(frame.f_globals.get("__name__"))
