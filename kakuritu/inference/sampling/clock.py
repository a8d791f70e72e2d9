"""What becomes of a run that is still going on when the `seconds` are long over."""

from __future__ import annotations

from time import monotonic

from kakuritu.control.run import Run

EVERY = 512  # Choices, between looks at the clock.

_GRACE = 0.5  # Seconds.


def cut_if_late(run: Run) -> None:
    session = run.origin.level.session
    if session.deadline is not None and monotonic() > session.deadline + _GRACE:
        session.warn_once(
            "The time ran out during some very long runs, which were dropped. The table lacks "
            "their weight, so it may be far off. Give more seconds, or bound the model's loops."
        )
        run.drop()
