"""Finds the user's code among the library's frames, for messages and for call sites."""

from __future__ import annotations

import os
import sys
import warnings
from types import FrameType, TracebackType

from kakuritu.errors import KakurituError

Site = tuple[str, int]

LIBRARY = os.path.dirname(os.path.dirname(__file__)) + os.sep
_MAX_FRAMES = 500  # At each end of a traceback.
_NOWHERE: Site = ("<unknown>", 0)


def is_library(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(LIBRARY)


def call_site(skip: int = 0) -> Site:
    """The innermost line of the user's code. `skip` callers are known to be the library's."""
    frame: FrameType | None = sys._getframe(skip + 1)
    while frame is not None:
        filename = frame.f_code.co_filename
        if not filename.startswith(LIBRARY):
            return filename, frame.f_lineno
        frame = frame.f_back
    return _NOWHERE


def call_line(skip: int = 0) -> tuple[str, int]:
    """As `call_site`, but by the function's name. A worker may know its file by another."""
    frame: FrameType | None = sys._getframe(skip + 1)
    while frame is not None:
        if not frame.f_code.co_filename.startswith(LIBRARY):
            return frame.f_code.co_name, frame.f_lineno
        frame = frame.f_back
    return _NOWHERE


def last_site(error: BaseException) -> Site | None:
    """The innermost line of the user's code in a traceback."""
    site, entry = None, error.__traceback__
    while entry is not None:
        if not is_library(entry.tb_frame):
            site = entry.tb_frame.f_code.co_filename, _line(entry)
        entry = entry.tb_next
    return site


def _line(entry: TracebackType) -> int:
    """A signal can interrupt an instruction that has no line."""
    return entry.tb_lineno or entry.tb_frame.f_code.co_firstlineno


def where(site: Site | None = None) -> str:
    filename, line = site or call_site()
    if not line:
        return "a call that inference made directly"
    return f"{cell_name(filename) or filename}, line {line}"


def cell_name(filename: str) -> str | None:
    """`In[3]`, if IPython made up this name for the code of a cell."""
    try:
        return str(sys.modules["IPython"].get_ipython().compile.format_code_name(filename)[1])
    except (KeyError, AttributeError, TypeError):
        return None


def warn(message: str) -> None:
    """A RuntimeWarning at the user's line, shown every time: a REPL has only one line."""
    warnings.warn_explicit(message, RuntimeWarning, *call_site())


def is_debugger_exit(error: BaseException) -> bool:
    """The user has typed `q` at a breakpoint. That says nothing about the model."""
    return "bdb" in sys.modules and isinstance(error, sys.modules["bdb"].BdbQuit)


def trim(error: BaseException) -> None:
    """Take the library's frames out of a traceback, but for the last ones if it may be our bug."""
    kept: list[TracebackType] = []
    trailing: list[TracebackType] = []
    entry = error.__traceback__
    while entry is not None:
        if is_library(entry.tb_frame):
            trailing.append(entry)
        else:
            kept.append(entry)
            trailing.clear()
        entry = entry.tb_next
    if not isinstance(error, KakurituError | ValueError | TypeError | KeyboardInterrupt):
        kept += trailing
    del kept[_MAX_FRAMES:-_MAX_FRAMES]
    trimmed = None
    for entry in reversed(kept):  # Setting `tb_next` would search the whole chain for a loop.
        trimmed = TracebackType(trimmed, entry.tb_frame, entry.tb_lasti, _line(entry))
    error.__traceback__ = trimmed
