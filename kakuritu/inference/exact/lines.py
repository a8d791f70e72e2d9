"""The lines at which a model chooses: where states are read, and why runs did not merge there.

Reading is slow, so each line has a credit of new states. A merge earns it more.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Hashable
from types import CellType, FrameType
from typing import Any, NoReturn, TypeVar

from kakuritu.control.frames import Site, call_site, where
from kakuritu.control.log import Entry
from kakuritu.control.run import Run
from kakuritu.inference.exact.calls.keys import CallKeys
from kakuritu.inference.exact.calls.policy import Policy
from kakuritu.inference.exact.states import States
from kakuritu.model.decisions import is_decision
from kakuritu.model.level import ModelOrigin, ModelRun
from kakuritu.model.questions import Choice
from kakuritu.model.restarts import Restart
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.listening import ReadAgain
from kakuritu.state.code.memory import Layout
from kakuritu.state.code.names import is_trusted
from kakuritu.state.code.seeing import EVERYTHING, Wanted
from kakuritu.state.values.attributes import contents
from kakuritu.state.values.snapshot import Snapshot

T = TypeVar("T")

_REWARD = 32  # The new states that a merge pays for.
_SPOT_CHECK = 61  # With no credit, one state in so many is still read. A prime, to fit no loop.
_FIRST_TESTS = 8  # Merges at each line that are all tested. Then one is, each time they double.
_WINDOW = 64  # New states in a row that are sampled for calls. Then that many of each eightfold.
_FIRST_SAMPLE = 16
_UNNAMED = "_under_construction"
_LONG_RESULT = (
    "Even the shortest way to one result of a call is that long, and each caller has to replay it. "
    "If the function changes nothing that it is given, put it in a bucket."
)
_CONTAINERS = (list, tuple, str, dict, set, frozenset)


def line_name(frame: Any) -> Hashable:
    """Name a line by where its three callers are, which tells one use of a helper from another."""
    try:
        caller = frame.f_back.f_back
        return frame.f_back.f_lasti, caller.f_lasti, caller.f_back.f_lasti
    except AttributeError:
        return None


class Lines:
    """Reads the states of one origin's runs. With no `layout`, it reads none.

    It raises a Restart of its own when states have to be read in a new way.
    """

    def __init__(
        self,
        origin: ModelOrigin,
        layout: Layout | None,
        solves_calls: bool = True,
        wanted: Wanted = EVERYTHING,
    ) -> None:
        self.origin, self.wanted = origin, wanted
        self.states = States(origin, layout) if layout else None
        self.keys = CallKeys(self.states) if self.states else None
        self.policy = Policy(self.keys, origin.level.session, solves_calls) if self.keys else None
        self.functions = self.policy.functions if self.policy else set()  # See `Policy`.
        self.seeing = self.states.reader.seeing if self.states else None
        if self.seeing is not None:
            self.seeing.wanted = wanted
        self.sites: list[Site] = []  # By the number of a line.
        self.frames = 0  # How many the last state had that was read.
        self.has_long_result = False  # The search was refused for the way to a call's result.
        self._lines: dict[Hashable, Line] = {}
        self._credit: float = 0  # What a new line starts with.
        self._unread = 0
        self._is_deaf = False
        self._cut_short: list[Entry] = []  # The run that called for the last restart.

    def close(self) -> None:
        if self.states is not None:
            self.states.reader.listener.close()
        if self.policy is not None:
            self.policy.forget_frames()

    def allow(self, reads: float) -> None:
        """Let each line read this many more new states."""
        self._credit = reads
        for line in self._lines.values():
            line.credit = max(line.credit, reads)

    def is_spent(self, ends: int) -> bool:
        """Say whether a line has no credit left, or more runs have ended than each was allowed."""
        return ends > self._credit or any(line.credit <= 0 for line in self._lines.values())

    def execute(self, run: ModelRun, is_hearing: bool = True) -> Any:
        """Make a run whose states may be read. One that is not hearing needs `hear_from`."""
        self._is_deaf = not is_hearing
        return self.states.execute(run, is_hearing) if self.states else run.execute()

    def read(self, run: ModelRun, choice: Choice, frame: FrameType) -> tuple[Line, Hashable]:
        """Give the line at which a run asks, and its state's key if that is worth reading."""
        line = self._lines.get(name := line_name(frame))
        if line is None:
            line = self._lines[name] = Line(len(self.sites), self._credit)
            self.sites.append(line.site)
        if (
            self.functions
            and is_decision(choice)
            and self.policy
            and self.policy.note_decision(frame)
        ):
            self.restart(run)
        if line.credit <= 0:
            self._unread += 1
            if self._unread % _SPOT_CHECK and not (self.functions and self._must_read(frame)):
                return line, None
        return line, self.key(run, choice, frame, line)

    def _must_read(self, frame: FrameType) -> bool:
        assert self.policy and self.states
        return self.policy.may_begin(frame) or not self.states.may_split()

    def key(
        self, run: ModelRun, choice: Choice, frame: FrameType, line: Line | None = None
    ) -> Hashable:
        """Give the key of a run's state within its call, or None for *cannot tell*."""
        if self.keys is None:
            return None
        try:
            key = self.keys.key(run, choice, frame, self.functions)
        except UnreadableError as error:
            assert self.policy
            why = f"the state of {error} cannot be read, at {where()}"
            if line is not None and self.functions and self.policy.note_unread(frame, why):
                self.restart(run)
            if line is not None:
                line.unreadable = str(error), error.cure
                line.credit -= 1
            return None
        except ReadAgain:
            self.restart(run, choice)
        finally:
            self.keys.states.let_go()
        self.frames = self.keys.states.reader.depth
        return key

    def dive_key(self, run: ModelRun, choice: Choice, frame: FrameType) -> Hashable:
        """Give a key that comes again if a run has come round a loop, or round a recursion."""
        if not (self.keys and self.policy):
            return None
        keys, recursive = self.keys, self.policy.recursive
        return self.unless_unread(run, choice, keys.innermost, choice, frame, recursive)

    def consider(self, run: ModelRun, choice: Choice, frame: FrameType) -> None:
        """Start again if this state shows that the calls of some function should be solved once."""
        if self.policy and self.unless_unread(run, choice, self.policy.consider, choice, frame):
            self.restart(run)

    def unless_unread(
        self, run: ModelRun, choice: Choice | None, read: Callable[..., T], *args: Any
    ) -> T | None:
        """Read something of a run. None means that it cannot be read."""
        try:
            return read(run, *args)
        except UnreadableError:
            return None
        except ReadAgain:
            self.restart(run, choice)
        finally:
            assert self.states
            self.states.let_go()

    def restart(self, run: ModelRun | None, choice: Choice | None = None) -> NoReturn:
        """End the run and the graph, since states are read in a new way from now on."""
        if run is None:
            raise Restart(self)
        self._cut_short = run.log[: run.position]
        self._cut_short += [(choice, answer) for answer in choice.answers[:1]] if choice else []
        run.abandon(Restart(self))

    def begin_again(self) -> None:
        """Get ready for a new graph, and replay the run that called for it.

        No later run is compared with that one, so this is where it would fail to repeat itself.
        """
        if self.states and self.policy:
            self.states.has_calls = bool(self.functions)
            self.policy.begin()
        self._lines.clear()
        log, self._cut_short = self._cut_short, []
        Run(self.origin, log, lambda run, _: run.drop(), 1).execute()

    def is_comparable(self) -> bool:
        """Say whether the current run's keys must equal those of others in the same states."""
        states, seeing = self.states, self.seeing
        return bool(states and seeing and not (states.has_arbitrary_order or seeing.has_kept_more))

    def note_new(self, line: Line, run: ModelRun, choice: Choice, frame: FrameType) -> None:
        """Charge a line for a new state, and sample that now and then."""
        assert self.states
        line.note_new(self.states, frame)
        if line.is_sampled():
            self.consider(run, choice, frame)

    def size_of(self, key: Any) -> int:
        """Give about how many bytes a new key takes, with what the reader has kept for it."""
        assert self.states and self.keys
        kept, self.keys.bytes = self.keys.bytes + self.states.kept_bytes(), 0
        return sum(map(sys.getsizeof, key)) + kept

    def heard(self, frame: FrameType) -> Any:
        """Give what `sum` and the like have taken up to here, if a replay can do with that."""
        return self.states and self.states.reader.listener.save(frame)

    def hear_from(self, frame: FrameType, heard: Any) -> bool:
        """Let a run that was not hearing go on from what `heard` gave. False for any other run."""
        if not (self._is_deaf and self.states):
            return False
        self.states.reader.listener.restore(frame, heard)
        self._is_deaf = False
        return True

    def explain(self) -> str:
        """Say why runs did not merge, at the line where that cost most."""
        lines = sorted(self._lines.values(), key=lambda x: (x.unreadable is None, x.merges - x.new))
        reasons = (line.reason() for line in lines)
        of_calls = (self.policy and self.policy.explain()) or _LONG_RESULT * self.has_long_result
        return of_calls or next(filter(None, reasons), "")


class Line:
    """A place where the model chooses. States are read there while it has `credit`."""

    __slots__ = (
        *("number", "credit", "site", "new", "merges", "tests", "unreadable"),
        *("_next_test", "_next_sample", "_values"),
    )

    def __init__(self, number: int, credit: float) -> None:
        self.number, self.credit, self.site = number, credit, call_site()
        self.new = self.merges = self.tests = self._next_test = 0
        self.unreadable: tuple[str, str] | None = None  # What, and the cure.
        self._next_sample = _FIRST_SAMPLE
        # Of a few states: the values of each variable, by its name, line, and whether it is a list.
        self._values: dict[tuple[str, Site, bool], set[Hashable]] = defaultdict(set)

    def note_merge(self) -> bool:
        """Count a merge, and say whether it is one of those that are to be tested."""
        self.credit += _REWARD
        self.merges += 1
        return self.merges >= self._next_test

    def is_sampled(self) -> bool:
        """Say whether its newest state is one of those that are searched for calls to solve."""
        windows = self.new // _WINDOW
        return not windows or (windows.bit_count() == 1 and windows.bit_length() % 3 == 1)

    def note_test(self) -> None:
        self.tests += 1
        self._next_test = self.merges + (1 if self.tests < _FIRST_TESTS else self.merges)

    def note_new(self, states: States, frame: FrameType) -> None:
        self.credit -= 1
        self.new += 1
        if self.new >= self._next_sample:
            self._next_sample += self._next_sample // 3
            self._sample(states, frame)

    def _sample(self, states: States, frame: FrameType) -> None:
        outside = states.outside
        for each, name, value in states.reader.variables(frame):
            if is_trusted(each.f_globals.get("__name__")):
                continue
            value = contents(value) if type(value) is CellType else value
            if name is None and type(value) in (list, set, dict):
                name = _UNNAMED
            if name is not None and name.isidentifier() and not callable(value):
                site = each.f_code.co_filename, each.f_lineno
                found = hash(Snapshot(value, outside.names, _without_code).fingerprint)
                self._values[name, site, issubclass(type(value), _CONTAINERS)].add(found)
        for thing in outside.changing[:3]:
            found = hash(Snapshot(thing, outside.fixed, _without_code).fingerprint)
            self._values[outside.label(thing), self.site, False].add(found)

    def reason(self) -> str:
        if self.unreadable is not None:
            what, cure = self.unreadable
            return (
                f"The state of {what} cannot be read, at {where(self.site)}, so runs do not merge "
                f"there: {cure}."
            )
        if not self._values:
            return ""
        name, site, is_list = most = max(self._values, key=lambda x: (len(self._values[x]), x[2]))
        if len(self._values[most]) < 2:
            return ""
        start = f"`{name}`, at {where(site)},"
        if name == _UNNAMED:
            return (
                f"The list that is being built at {where(site)} differs in every run: keep a "
                "total, or give sum() or max() a generator, with no brackets."
            )
        if is_list:
            return f"{start} differs in every run: keep a total, not the list."
        return f"{start} keeps taking new values. If it has no bound, round it or cap it."


def _without_code(thing: Any) -> Hashable:
    return "code" if callable(thing) else None
