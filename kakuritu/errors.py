"""The errors that kakuritu raises. A bad argument is a plain ValueError or TypeError."""

import importlib
import reprlib
from typing import Any

_ROOM = 160  # Characters, for one value in a message.
_REPR = reprlib.Repr()
_REPR.maxlevel, _REPR.maxstring, _REPR.maxother = 3, 80, _ROOM


class KakurituError(Exception):
    """The base of the library's own errors.

    >>> issubclass(ReplayError, KakurituError)
    True
    """


class OutsideInferenceError(KakurituError):
    """A choice was made where no inference can answer it.

    >>> flip()
    Traceback (most recent call last):
    kakuritu.OutsideInferenceError: flip() was called outside inference...
    """


class ReplayError(KakurituError):
    """The model did something else when it was run again with the same choices.

    >>> sizes = iter([2, 3])
    >>> exact_reify(lambda: uniform(next(sizes)))
    Traceback (most recent call last):
    kakuritu.ReplayError: The model did not repeat itself...
    """


class ZeroEvidenceError(KakurituError):
    """A probability was asked for, but every path failed.

    >>> exact_reify(fail).prob(True)
    Traceback (most recent call last):
    kakuritu.ZeroEvidenceError: Every path failed...
    """


class LimitError(KakurituError):
    """The model is beyond this procedure: endless, continuous, or too large.

    >>> exact_reify(lambda: geometric(0.5))
    Traceback (most recent call last):
    kakuritu.LimitError: ...tolerance=...
    """


def brief(value: Any, room: int = _ROOM) -> str:
    """A user's value for a message: on one line, and cut short."""
    try:
        text = " ".join(_REPR.repr(value).split()) if type(value) is not str else _REPR.repr(value)
    except ValueError:  # An int with too many digits.
        text = f"<{type(value).__name__}>"
    return text if len(text) <= room else f"{text[: room - 3]}..."


def import_extra(module: str, extra: str, needed_by: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{needed_by} needs {package}. Run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a clone of kakuritu.'
        ) from error
