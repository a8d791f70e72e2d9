"""How `seconds=` reaches long runs, and the buckets, folds and nested inference inside a run."""

from __future__ import annotations

from time import monotonic
from typing import NamedTuple

from kakuritu.control.run import AnyRun

EVERY = 512  # Choices, between a sampler's looks at the clock.

_GRACE = 0.5  # Seconds.


class Deadline(NamedTuple):
    """When the time of one level of inference is up, by the monotonic clock."""

    time: float
    level: object
    # A search counts a run that is cut as unexplored. A sampler loses its weight, so it gives runs
    # some grace, and warns.
    is_exact: bool

    def cutoff(self) -> Deadline:
        """Give the deadline of inference that a run of this level begins now."""
        return self if self.is_exact else self._replace(time=max(self.time, monotonic()) + _GRACE)

    def check(self, run: AnyRun | None) -> None:
        """If the time is up, drop the run of that level which this run is in."""
        if monotonic() <= self.time:
            return
        while run is not None and (run.origin.level is not self.level or run.origin.delimits):
            run = run.origin.parent
        if run is None or not run.running:
            return
        if not self.is_exact:
            run.origin.level.session.warn_once(
                "The time ran out during some very long runs, which were dropped. The table lacks "
                "their weight, so it may be far off. Give more seconds, or bound the model's loops."
            )
        run.host(run.drop)


def cut_if_late(run: AnyRun) -> None:
    """Drop a sampler's run that is still going on when the time is long over."""
    deadline = run.origin.level.deadline
    if deadline is not None:
        deadline._replace(time=deadline.time + _GRACE).check(run)
