"""Tasks on other processes: loky's for `workers=`, or any executor's, Dask's included."""

from __future__ import annotations

import atexit
import decimal
import os
import pickle
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from kakuritu.control.frames import call_site, trim
from kakuritu.display.progress import Progress
from kakuritu.errors import KakurituError, ReplayError, import_extra
from kakuritu.inference import options
from kakuritu.inference.parallel import modules
from kakuritu.inference.parallel.transport import dumps
from kakuritu.model.level import current_model

if TYPE_CHECKING:
    from concurrent.futures import Future

_POLL = 0.1


def pool_for(workers: int | None, executor: Any) -> WorkerPool | None:
    if workers is None and executor is None:
        return None
    if current_model() is not None:
        raise ValueError(
            "workers= and executor= cannot be used inside a running model, whose world cannot be "
            "shared with other processes. Give them to the outermost call."
        )
    if executor is None:
        return WorkerPool(options.whole(workers, "workers"), None)
    if workers is not None:
        raise ValueError("Give workers= or executor=, not both.")
    if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):  # A Dask client.
        return WorkerPool(sum(executor.nthreads().values()) or 1, executor.get_executor(pure=False))
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}. "
            "For local processes write workers=N."
        )
    return WorkerPool(getattr(executor, "_max_workers", None) or os.cpu_count() or 1, executor)


class RemoteTraceback(Exception):
    """The cause of an exception that came from a worker: its traceback there, as text."""


class WorkerPool:
    """`size` workers. Tasks go out and results come back as bytes, so any executor will do."""

    def __init__(self, size: int, executor: Any) -> None:
        self.size = size
        self._executor = executor
        self._is_ours = executor is None
        # Tasks to have out at once. A spare one for each worker hides a remote engine's latency.
        self.window = size if self._is_ours else 2 * size
        self._running: dict[Future[bytes], Any] = {}
        self._warned: set[str] = set()
        self._setting = b""

    @contextmanager
    def running(self) -> Iterator[None]:
        """Whatever ends the work early, Ctrl-C or an error, cancels all that is outstanding."""
        if self._is_ours:
            self._executor = _local_pool(self.size)
        self._setting = dumps((os.getpid(), decimal.getcontext(), modules.constants()))
        try:
            yield
        except BaseException:
            if self._is_ours:
                _close_local_pool()
            else:
                for future in self._running:
                    future.cancel()
            raise

    def submit(self, label: Any, function: Callable[..., Any], *args: Any) -> None:
        task = dumps((function, args))
        with _reporting_loss():
            self._running[self._executor.submit(_perform, task, self._setting)] = label

    def finished(self) -> list[tuple[Any, Any]]:
        """The label and result of each task that is done. It waits a moment if there is none."""
        from concurrent.futures import FIRST_COMPLETED, wait

        done, _ = wait(self._running, _POLL, FIRST_COMPLETED)
        done |= {future for future in self._running if future.cancelled()}
        return [(self._running.pop(future), self._open(future)) for future in done]

    def _open(self, future: Future[bytes]) -> Any:
        with _reporting_loss():
            reply = future.result()
        result, failure, messages = pickle.loads(reply)
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn_explicit(message, RuntimeWarning, *call_site())
        if failure is not None:
            raise result from RemoteTraceback(f"\n{failure}")
        return result

    def map(self, function: Callable[..., Any], tasks: Sequence[Any], bar: Progress) -> list[Any]:
        results: dict[int, Any] = {}
        waiting = list(enumerate(tasks))[::-1]
        with self.running():
            while waiting or self._running:
                while waiting and len(self._running) < self.window:
                    index, args = waiting.pop()
                    self.submit(index, function, *args)
                results.update(self.finished())
                bar.update(lambda: len(results) / len(tasks))
        return [results[index] for index in range(len(tasks))]


@contextmanager
def _reporting_loss() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise KakurituError(
            f"A worker was lost before its part was done, so there is no table: {error!r}. "
            "It may have been killed, or run out of memory."
        ) from error


def _perform(task: bytes, setting: bytes) -> bytes:
    """In the worker. The reply is the result or the exception, its traceback, and any warnings."""
    sender, context, constants = pickle.loads(setting)
    is_remote = sender != os.getpid()
    with warnings.catch_warnings(record=True) if is_remote else nullcontext() as caught:
        try:
            if is_remote:
                warnings.simplefilter("always", RuntimeWarning)
            function, args = pickle.loads(task)
            if is_remote:
                modules.adopt(constants)
            with decimal.localcontext(context):
                result = function(*args)
            messages = [str(w.message) for w in caught or () if w.category is RuntimeWarning]
            return dumps((result, None, messages))
        except BaseException as error:
            trim(error)
            if is_remote and isinstance(error, ReplayError):
                error.add_note(
                    "This run was in a worker. There a set has another order, so use sorted(), and "
                    "a module's objects are as its import leaves them, so close over new data."
                )
            return dumps((_portable(error), "".join(traceback.format_exception(error)), []))


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(dumps(error))
    except Exception:
        return KakurituError(f"The model raised {error!r}, which cannot be pickled.")
    return error


# Starting processes takes a while, so they are kept for the next call, unless they could be stale.
_pools: dict[Any, Any] = {}
atexit.register(_pools.clear)  # loky cannot tidy up once modules are being torn down.


def _local_pool(size: int) -> Any:
    loky = import_extra("loky", "parallel", "workers=")
    key = size, os.getcwd(), tuple(sys.path), modules.versions()
    if key not in _pools or _pools[key]._flags.broken:
        _close_local_pool()
        _pools[key] = loky.ProcessPoolExecutor(size, timeout=300)
    return _pools[key]


def _close_local_pool() -> None:
    while _pools:
        _pools.popitem()[1].shutdown(kill_workers=True)
