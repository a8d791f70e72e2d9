"""What lasts for one outermost call of inference, and is shared by all its levels and worlds."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from kakuritu.control.frames import warn
from kakuritu.model.sources import Sources
from kakuritu.model.trust import Trust
from kakuritu.state.outside.outside import Outside

T = TypeVar("T")


class Session:
    """Holds what every feature needs. What only one needs is in a class of its own: see `own`."""

    def __init__(self, *roots: Any) -> None:
        self._roots = roots
        self._warned: set[str] = set()
        self.advice = ""  # To be added to a LimitError or a ReplayError.
        self.has_failed = False  # Some run has.
        self.has_rounded_weights = False  # Some that `dist` was given have nearly summed to 1.
        self.forget()

    def forget(self) -> None:
        """Read the outside afresh. A filter, which may go on for ever, does so between steps."""
        self.outside = Outside(self._roots)
        self.trust, self.sources = Trust(self.outside, self.warn_once), Sources(self.outside)
        self.begin()

    def begin(self) -> None:
        """Forget all that has been computed."""
        self.trust.begin()
        self._owned: dict[Hashable, Any] = {}
        self.options: dict[Hashable, Any] = {}  # Questions, by the ids of what they were made from.
        self.results = 0  # How many it keeps for all worlds, of memos and of solved calls.
        self.calls = 0  # How many nested calls of inference have been begun.
        self.touched = 0  # A bit for each depth whose world has been read or changed.

    def own(self, make: Callable[[Session], T]) -> T:
        """Give the state that a feature keeps in this session, and make it if there is none yet."""
        try:
            return self._owned[make]  # type: ignore[no-any-return]
        except KeyError:
            return self._owned.setdefault(make, make(self))  # type: ignore[no-any-return]

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)
