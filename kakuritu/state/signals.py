"""Tells an exception that a signal handler has raised from one that the code at work has."""

from __future__ import annotations

import inspect
from itertools import pairwise
from traceback import walk_tb


def is_from_signal(error: BaseException) -> bool:
    """Say whether a handler raised this, as for a timeout. It must then reach the user as it is.

    Python calls a handler with the number of the signal and the very frame that it has interrupted.
    """
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    for outer, inner in pairwise(frames):
        names, rest, _, values = inspect.getargvalues(inner)
        more = values.get(rest or "")
        given = [*map(values.get, names), *(more if type(more) is tuple else ())]
        if any(isinstance(a, int) and b is outer for a, b in pairwise(given)):
            return True
    return False


def pass_on_signal(error: BaseException) -> None:
    """In a handler that takes any exception for a failure: raise one that is a signal's."""
    if is_from_signal(error):
        raise error
