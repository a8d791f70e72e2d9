"""Tasks on other processes: loky's for `workers=`, or any executor's, Dask's included."""

from __future__ import annotations

import os
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from kakuritu.control.frames import call_site
from kakuritu.display.progress import Progress
from kakuritu.errors import KakurituError, brief
from kakuritu.inference import options
from kakuritu.inference.parallel.local import local_workers
from kakuritu.inference.parallel.pickling import dumps
from kakuritu.inference.parallel.worker import Reply, Setting, perform
from kakuritu.model.level import ModelOrigin, current_model
from kakuritu.state.signals import pass_on_signal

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
            "executor must be a concurrent.futures.Executor or a Dask Client, not "
            f"{brief(executor)}. For local processes write workers=N."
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
        self._warned: set[Any] = set()
        self._setting = b""

    @contextmanager
    def running(self, origin: ModelOrigin) -> Iterator[None]:
        """Make the workers ready. Whatever ends the work early cancels all that is outstanding."""
        self._setting = dumps(Setting.here(origin.level.session.outside.everything()))
        if self._is_ours:
            with local_workers(self.size, self._running) as self._executor:
                yield
            return
        try:
            yield
        finally:
            for future in self._running:
                future.cancel()

    def submit(self, label: Any, function: Callable[..., Any], *args: Any) -> None:
        task = dumps((function, args))
        with _reporting_loss():
            self._running[self._executor.submit(perform, task, self._setting)] = label

    def finished(self) -> list[tuple[Any, Any]]:
        """The label and result of each task that is done. It waits a moment if there is none."""
        from concurrent.futures import FIRST_COMPLETED, wait

        done, _ = wait(self._running, _POLL, FIRST_COMPLETED)
        done |= {future for future in self._running if future.cancelled()}
        return [(self._running.pop(future), self._open(future)) for future in done]

    def _open(self, future: Future[bytes]) -> Any:
        with _reporting_loss():
            data = future.result()
        reply: Reply = pickle.loads(data)
        for message, category, site in reply.warnings:
            if (message, site) not in self._warned:
                self._warned.add((message, site))
                warnings.warn_explicit(message, category, *(site or call_site()))
        if reply.failure is not None:
            raise reply.result from RemoteTraceback(f"\n{reply.failure}")
        return reply.result

    def map(
        self, origin: ModelOrigin, function: Callable[..., Any], tasks: Sequence[Any], bar: Progress
    ) -> list[Any]:
        results: dict[int, Any] = {}
        waiting = list(enumerate(tasks))[::-1]
        with self.running(origin):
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
        pass_on_signal(error)
        raise KakurituError(
            f"A worker was lost before its part was done, so there is no table: {brief(error)}. "
            "It may have been killed, or run out of memory."
        ) from error
