"""The progress bar."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from functools import cache
from time import monotonic
from typing import Any

from kakuritu.errors import brief

_DELAY = 2.0
_INTERVAL = 0.1
_FORMAT = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}"


class Progress:
    """A context that shows the share of the work that is done. It is false if it never will."""

    def __init__(self, name: str, wanted: bool | None, is_nested: bool) -> None:
        if wanted not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {brief(wanted)}.")
        self._name = name
        self._asked_for = bool(wanted)
        self._on = self._asked_for or (wanted is None and not is_nested and _is_watched())
        self._began = monotonic()
        self._due = self._began + (0 if wanted else _DELAY)
        self._bar: Any = None

    def __bool__(self) -> bool:
        return self._on

    def update(self, share: Callable[[], float]) -> None:
        """Cheap enough to call for each run: `share` is worked out only when it will be shown."""
        if not self._on or monotonic() < self._due:
            return
        if self._bar is None:
            self._bar = _bar_class()(
                desc=self._name, total=1, bar_format=_FORMAT, leave=self._asked_for, file=sys.stderr
            )
            if not self._bar.disable:  # As it is by TQDM_DISABLE in the environment.
                self._bar.start_t -= monotonic() - self._began
        self._bar.n = min(max(float(share()), self._bar.n), 1)
        # Without tqdm's lock, which stays held if Ctrl-C comes while it is.
        self._bar.refresh(nolock=True)
        self._due = monotonic() + _INTERVAL

    def write(self, message: str) -> None:
        """On a line of its own, above the bar."""
        if self._bar is not None:
            self._bar.clear(nolock=True)
        self.say(message)

    @staticmethod
    def say(message: str) -> None:
        print(f"kakuritu: {message}", file=sys.stderr)

    def __enter__(self) -> Progress:
        self.update(float)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._bar is not None:
            if kind is None:
                self._bar.n = 1
            elif kind is KeyboardInterrupt and not self._bar.disable:
                self._bar.display(f"{self._bar}  ")  # Covers the ^C that the terminal echoed.
            self._bar.close()


@cache
def _bar_class() -> Any:
    from tqdm import tqdm  # It takes longer to import than most calls take to finish.

    # tqdm's monitor is a thread that would outlive the call, and make a later fork unsafe.
    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())  # Making tqdm's own would fix multiprocessing's start method.
    return bar


def _is_watched() -> bool:
    """Is standard error a terminal or a notebook?"""
    stream = sys.stderr
    if any(kind.__module__.startswith("ipykernel") for kind in type(stream).__mro__):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):
        return False
