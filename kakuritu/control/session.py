"""What lasts for one outermost inference call, and the watch on hidden randomness."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from kakuritu.control import sources
from kakuritu.control.frames import warn


class Session:
    """The state that all the levels and worlds of one outermost call share."""

    def __init__(self) -> None:
        self.shared: dict[Any, Any] = {}  # Results of outside memos that needed no choice.
        self.transient: dict[Any, Any] = {}  # The same, for arguments that may belong to one run.
        self.checked: dict[int, Any] = {}  # Lists that `dist` has validated, by their id.
        self.warned: set[str] = set()
        self._watched: dict[str, tuple[Any, Any]] = {}
        self._drawn: set[str] = set()

    def warn_once(self, message: str) -> None:
        if message not in self.warned:
            self.warned.add(message)
            warn(message)

    def watch(self, model: Callable[..., Any] | None) -> None:
        """Note the state of the generators and iterators that a model could use up unseen."""
        generators = sources.near(model)
        if "distributed" in sys.modules and not sources.mentions_random(model):
            del generators["random"]  # Dask's threads draw from it all the time.
        self._watched = {name: (g, sources.state_of(g)) for name, g in generators.items()}

    def excuse(self, work: Callable[[], Any]) -> Any:
        """`work()`, which may draw what it likes because its result goes in the log."""
        drawn = self._drawn | self._moved()
        try:
            return work()
        finally:
            self._moved()
            self._drawn = drawn

    def _moved(self) -> set[str]:
        before = self._watched
        self._watched = {name: (g, sources.state_of(g)) for name, (g, _) in before.items()}
        return {name for name, (_, state) in before.items() if state != self._watched[name][1]}

    def report(self) -> None:
        """Warn if a watched generator has moved."""
        drawn, self._drawn = self._drawn | self._moved(), set()
        used = {name for name in drawn if hasattr(self._watched.get(name, [0])[0], "__next__")}
        if used:
            warn(
                f"The model read from the iterator `{'`, `'.join(sorted(used))}`, which was made "
                "outside it. The first run uses it up, so the table may be wrong. Make it a list."
            )
        if drawn := drawn - used:
            warn(
                f"The model (or another thread) drew from `{'`, `'.join(sorted(drawn))}` during "
                "inference. Inference cannot see such draws, and each replay gets different ones, "
                "so the table may be wrong. Use flip(), choice() or sample(), or wrap a draw that "
                "is meant to stay fixed in once()."
            )
