"""What lasts for one outermost inference call, and the watch on hidden randomness."""

from __future__ import annotations

import contextlib
import ctypes
import random
import sys
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from kakuritu.control.frames import warn

_LISTENED_EVENTS = 10_000
_MT19937_BYTES = 624 * 4 + 4  # Its words, and its position among them.


def _state_of(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        generator = generator._bit_generator
    elif isinstance(generator, np.random.Generator):
        generator = generator.bit_generator
    if type(generator) is np.random.MT19937:  # Its `state` takes a hundred times as long to read.
        return ctypes.string_at(generator.ctypes.state_address, _MT19937_BYTES)
    return repr(generator.state)


def _generators_near(model: Any) -> dict[str, Any]:
    """The global generators, and those that the model or a function it names has a name for."""
    found: dict[str, Any] = {"random": random._inst, "numpy.random": np.random.mtrand._rand}
    model = getattr(model, "func", model)
    spaces = [getattr(getattr(model, "__self__", None), "__dict__", {})]
    if hasattr(model, "__globals__"):
        code, closure = model.__code__, {}
        for name, cell in zip(code.co_freevars, model.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):
                closure[name] = cell.cell_contents
        named = model, *closure.values(), *map(model.__globals__.get, code.co_names)
        modules = (f.__globals__ for f in named if f is model or type(f) is FunctionType)
        spaces += [closure, *{id(names): names for names in modules}.values()]
    kinds = {random.Random, np.random.Generator, np.random.RandomState}
    for names in spaces:
        if not kinds.isdisjoint(map(type, list(names.values()))):
            found.update((name, x) for name, x in list(names.items()) if type(x) in kinds)
    return found


class Session:
    """The state that all the levels and worlds of one outermost call share."""

    def __init__(self) -> None:
        self.shared: dict[Any, Any] = {}  # Results of outside memos that needed no choice.
        self.transient: dict[Any, Any] = {}  # The same, for arguments that may belong to one run.
        self.checked: dict[int, Any] = {}  # Lists that `dist` has validated, by their id.
        self.warned: set[str] = set()
        self._watched: dict[str, tuple[Any, Any]] = {}
        self._drawn: set[str] = set()
        self._events = 0

    def warn_once(self, message: str) -> None:
        if message not in self.warned:
            self.warned.add(message)
            warn(message)

    def watch(self, model: Callable[..., Any] | None) -> None:
        """Note the state of the generators that a model could draw from behind our back."""
        generators = _generators_near(model)
        if "distributed" in sys.modules and threading.active_count() > 1:
            # Dask's threads draw from `random` all the time, so its state says nothing.
            del generators["random"]
            if sys.getprofile() is None:
                self._events = 0
                sys.setprofile(self._listen)
        self._watched = {name: (g, _state_of(g)) for name, g in generators.items()}

    def _listen(self, _: object, event: str, callee: Any) -> None:
        """Hears this thread's calls alone. That is slow, so it hears only the first runs."""
        self._events += 1
        if event == "c_call" and getattr(callee, "__self__", None) is random._inst:
            self._drawn.add("random")
        if self._events > _LISTENED_EVENTS:
            self.stop()

    def stop(self) -> None:
        if sys.getprofile() == self._listen:
            sys.setprofile(None)

    def excuse(self, work: Callable[[], Any]) -> Any:
        """`work()`, which may draw what it likes because its result goes in the log."""
        drawn = self._drawn | self._moved()
        try:
            return work()
        finally:
            self._moved()
            self._drawn = drawn

    def _moved(self) -> set[str]:
        before = self._watched
        self._watched = {name: (g, _state_of(g)) for name, (g, _) in before.items()}
        return {name for name, (_, state) in before.items() if state != self._watched[name][1]}

    def report(self) -> None:
        """Warn if a watched generator has moved."""
        drawn, self._drawn = self._drawn | self._moved(), set()
        if drawn:
            warn(
                f"The model (or another thread) drew from `{'`, `'.join(sorted(drawn))}` during "
                "inference. Inference cannot see such draws, and each replay gets different ones, "
                "so the table may be wrong. Use flip(), choice() or sample(), or wrap a draw that "
                "is meant to stay fixed in once()."
            )
