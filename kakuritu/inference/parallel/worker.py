"""One task, run in the caller's setting. Its reply is bytes, so that any executor will do."""

from __future__ import annotations

import decimal
import os
import pickle
import sys
import traceback
import uuid
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from kakuritu.control.frames import Site, trim
from kakuritu.errors import KakurituError, ReplayError, brief
from kakuritu.inference.parallel import modules
from kakuritu.inference.parallel.pickling import dumps
from kakuritu.inference.parallel.witnesses import ADVICE

# Not the process id, which can be the same in every container.
_process = [uuid.uuid4().hex]
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _process.append(uuid.uuid4().hex))

_last_setting: list[bytes] = []


class Setting(NamedTuple):
    process: str
    decimals: decimal.Context
    float_errors: dict[str, Any]
    modules: modules.Settings

    @staticmethod
    def here(reached: Any) -> Setting:
        errors = {kind: how for kind, how in np.geterr().items() if how not in ("call", "log")}
        return Setting(_process[-1], decimal.getcontext(), errors, modules.settings(reached))


class Reply(NamedTuple):
    result: Any  # Or the exception...
    failure: str | None  # ...whose traceback this is.
    warnings: list[tuple[str, type[Warning], Site | None]]


def perform(task: bytes, packed_setting: bytes) -> bytes:
    setting: Setting = pickle.loads(packed_setting)
    is_remote = setting.process != _process[-1]
    with warnings.catch_warnings(record=True) if is_remote else nullcontext() as caught:
        try:
            with decimal.localcontext(setting.decimals), np.errstate(**setting.float_errors):
                if caught is None:
                    function, args = pickle.loads(task)
                    result = function(*args)
                else:
                    result = _remotely(task, packed_setting, caught)
            return dumps(Reply(result, None, _listed(caught)), is_reply=True)
        except BaseException as error:
            trim(error)
            if is_remote and isinstance(error, ReplayError):
                error.add_note(ADVICE)
            text = "".join(traceback.format_exception(error))
            return dumps(Reply(_portable(error), text, _listed(caught)), is_reply=True)


def _remotely(task: bytes, setting: bytes, caught: list[Any]) -> Any:
    """If the model imports a module as it runs, and that proves out of step, it runs again."""
    undo: list[Callable[[], object]] = []
    try:
        while True:
            function, args = pickle.loads(task)
            sent: modules.Settings = pickle.loads(setting).modules
            if undo or _last_setting != [setting]:
                modules.clear_caches(sent)
                _last_setting[:] = [setting]
            caught.clear()
            warnings.simplefilter("default")
            later = sent.keys() - sys.modules.keys()
            modules.adopt(sent, sent.keys() - later, undo)
            try:
                result = function(*args)
            except Exception:
                if not modules.adopt(sent, later & sys.modules.keys(), undo):
                    raise
            else:
                if not modules.adopt(sent, later & sys.modules.keys(), undo):
                    return result
    finally:
        for step in reversed(undo):  # The next caller may have no value to set in their place.
            step()


def _listed(caught: list[Any] | None) -> list[tuple[str, type[Warning], Site | None]]:
    """One that was put down to the executor's own code, or to no file, gets no place."""
    if not caught:
        return []
    around = {frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe())}
    around.update(w.filename for w in caught if w.filename.startswith("<"))
    found = (
        (str(w.message), w.category, None if w.filename in around else (w.filename, w.lineno))
        for w in caught
    )
    return list(dict.fromkeys(found))


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(dumps(error))
    except Exception:
        return KakurituError(f"The model raised {brief(error)}, which cannot be pickled.")
    return error
