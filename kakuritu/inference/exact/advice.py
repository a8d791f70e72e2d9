"""What has been learned at each line of a model, and why its runs did not merge, in plain words."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from types import CellType, FrameType
from typing import Any

from kakuritu.control.frames import Site, call_site, where
from kakuritu.inference.exact.states import States
from kakuritu.state.code.names import is_trusted
from kakuritu.state.values.patterns import contents
from kakuritu.state.values.snapshot import Snapshot

_RECURSIVE = 3  # Frames of one function.
_FIRST_SAMPLE = 16
_UNNAMED = "_under_construction"
_CONTAINERS = (list, tuple, str, dict, set, frozenset)


class Line:
    """A place where the model chooses. States are read there while it has `credit`."""

    __slots__ = (
        *("credit", "site", "first", "new", "merges", "next_test", "unreadable"),
        *("_next_sample", "_values", "_recursion"),
    )

    def __init__(self, credit: float) -> None:
        self.credit = credit
        self.site = call_site()
        self.first = 0  # The option to take first.
        self.new = self.merges = self.next_test = 0
        self.unreadable: tuple[str, str] | None = None  # What, and the cure.
        self._next_sample = _FIRST_SAMPLE
        # Of a few states: the values of each variable, by its name, line, and whether it is a list.
        self._values: dict[tuple[str, Site, bool], set[Hashable]] = defaultdict(set)
        self._recursion: str | None = None

    def note_new(self, states: States, frame: FrameType) -> None:
        self.credit -= 1
        self.new += 1
        if self.new >= self._next_sample:
            self._next_sample += self._next_sample // 3
            self._sample(states, frame)

    def _sample(self, states: States, frame: FrameType) -> None:
        outside, frames = states.outside, set()
        for each, name, value in states.reader.variables(frame):
            if is_trusted(each.f_globals.get("__name__")):
                continue
            frames.add(each)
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
        for code, count in Counter(each.f_code for each in frames).most_common(1):
            self._recursion = code.co_name if count >= _RECURSIVE else self._recursion

    def reason(self) -> str:
        if self.unreadable is not None:
            what, cure = self.unreadable
            return (
                f"The state of {what} cannot be read, at {where(self.site)}, so runs do not merge "
                f"there: {cure}."
            )
        if self._recursion is not None:
            return (
                f"Runs do not merge while calls of `{self._recursion}` wait for each other's "
                "results: use `bucket` for this recursion, or write a loop."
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


def explain(lines: Iterable[Line]) -> str:
    worst = sorted(lines, key=lambda line: (line.unreadable is None, line.merges - line.new))
    return next(filter(None, (line.reason() for line in worst)), "")
