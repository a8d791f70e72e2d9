"""The checkpoint log: what a run asked, what it was told, and the results that it recorded."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any
from weakref import ref

from kakuritu.control.frames import where
from kakuritu.errors import ReplayError, brief

_NOTE_LENGTH = 20


class Question:
    """What a run stops to ask. A replay must ask one with an equal `key` at the same position."""

    __slots__ = ("key",)

    key: Any
    # For the fast paths of a replay: what it was made from, and whether an equal one would do.
    source: Any = None
    is_plain = False

    def describe(self) -> str:
        """The call that asked this, for messages."""
        raise NotImplementedError

    def show(self, answer: Any) -> str | None:
        """An answer as the user knows it, or None if it is not worth a mention."""
        return brief(answer)

    def repeats(self, earlier: Question) -> bool:
        return type(self) is type(earlier) and bool(self.key == earlier.key)


Entry = tuple[Question, Any]  # With its answer.


def did_not_repeat(earlier: Question, now: str) -> ReplayError:
    return ReplayError(
        "The model did not repeat itself when it was run again with the same choices.\n"
        f"  first run: {earlier.describe()}\n"
        f"  this run:  {now}\n"
        "Likely cause: it depends on something that changes between runs, such as a counter, list "
        "or iterator made outside the model, the clock, `random`, or functools.cache around a "
        "function that makes choices. Make such state inside the model, read the outside world "
        "through once(), and cache choices with memo()."
    )


def check_repeat(question: Question, earlier: Question) -> ReplayError | None:
    if question.repeats(earlier):
        return None
    return did_not_repeat(earlier, f"{question.describe()} at {where()}")


def describe_path(log: Sequence[Entry]) -> str:
    shown: list[str] = []
    for question, answer in reversed(log):
        if len(shown) == _NOTE_LENGTH:
            shown.append("...")
            break
        text = question.show(answer)
        if text is not None:
            shown.append(f"{question.describe()} -> {text}")
    return "".join(f"\n  {line}" for line in reversed(shown)) or " none"


class Point:
    """A place in the tree, with the results recorded there for every run that passes it.

    A point holds the ones above it, and only weakly the ones below. So a record lasts exactly as
    long as some run or server beneath it is held, and a search forgets what it has left behind.
    """

    __slots__ = ("__weakref__", "above", "below", "entry", "position", "records")

    def __init__(self, above: Point | None = None, entry: Entry | None = None) -> None:
        self.above = above
        self.entry = entry  # Keeps an answer alive while its id is a key.
        self.position: int = above.position + 1 if above else 0
        self.below: dict[Hashable, ref[Point]] = {}  # With no callback, which could lose a Ctrl-C.
        self.records: dict[Hashable, list[Any]] = {}

    def descend(self, log: Sequence[Entry], position: int) -> Point:
        """The point at `position` on the path that `log` takes from here."""
        point = self
        for entry in log[self.position : position]:
            answer = entry[1]
            key: Any = (type(answer), answer if isinstance(answer, int | None) else id(answer))
            child = point.below[key]() if key in point.below else None
            if child is None:
                if len(point.below) % 256 == 255:
                    point.below = {k: below for k, below in list(point.below.items()) if below()}
                child = Point(point, entry)
                point.below[key] = ref(child)
            point = child
        return point
