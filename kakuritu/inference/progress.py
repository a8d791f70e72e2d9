"""The progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable
from time import monotonic
from typing import Any

from kakuritu.model.scope import Scope

_DELAY = 2.0
_INTERVAL = 0.1
_FORMAT = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}"


class Progress:
    """A context that shows the share of the work that is done. It is false if it never will."""

    def __init__(self, name: str, wanted: bool | None, scope: Scope) -> None:
        if wanted not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {wanted!r}.")
        self._name = name
        self._on = not scope.nested and _someone_is_watching() if wanted is None else wanted
        self._asked_for = bool(wanted)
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
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._name, total=1, bar_format=_FORMAT, leave=self._asked_for, file=sys.stderr
            )
            self._bar.start_t -= monotonic() - self._began
        self._bar.n = min(max(share(), self._bar.n), 1)
        self._bar.refresh()
        self._due = monotonic() + _INTERVAL

    def __enter__(self) -> Progress:
        self.update(float)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._bar is not None:
            if kind is None:
                self._bar.n = 1
            self._bar.close()


def _someone_is_watching() -> bool:
    stream = sys.stderr
    if type(stream).__module__.startswith("ipykernel"):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):
        return False
