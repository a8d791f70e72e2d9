"""What the frames of a running model hold: all that the rest of its run depends on."""

from __future__ import annotations

import collections
import functools
import operator
from collections.abc import Callable, Iterator
from types import BuiltinMethodType, CodeType, FrameType, FunctionType, GeneratorType, MethodType
from typing import Any, NamedTuple

from kakuritu.state.liveness import CALLS, Wait, flow_of, names_of
from kakuritu.state.memory import Layout, Unbound
from kakuritu.state.yields import CONSUMERS, Yields

# Written in C, but all their state is in their arguments.
_STATELESS = {any, all, next, list.extend, GeneratorType.send, GeneratorType.__next__}
_STATELESS.add(collections._count_elements)  # type: ignore[attr-defined]
_STATELESS_IDS = frozenset(map(id, _STATELESS))
_GETTERS = frozenset({"LOAD_ATTR", "BINARY_SUBSCR", "BINARY_OP"})


class UnreadableError(Exception):
    """The argument names what cannot be read."""


class ReadAgain(Exception):
    """A generator is watched from now on, and this run began before that."""


class Place:
    """An instruction at which a frame waits."""

    __slots__ = ("code", "consumer", "number", "read", "slots", "wait")

    def __init__(self, number: int, code: CodeType, wait: Wait, layout: Layout) -> None:
        self.number, self.code, self.wait = number, code, wait
        self.slots = (*wait.variables, *wait.stack)
        # These give None unless the frame is in a call of Python code, or of the last consumer.
        self.read = layout.reader(self.slots, wait.stack.stop if wait.operation in CALLS else -2)
        self.consumer: _Consumer | None = None


class _Consumer(NamedTuple):
    """A call such as `sum(generator)`, as it was last seen at a place."""

    read: Callable[[FrameType], Any]  # The place's slots, and then the operands.
    function: Any
    code: CodeType


class StackReader:
    """Reads from a frame up to the first whose code is `bottom`, which is left out.

    `meet` is called with the first frame at each place, and may raise UnreadableError.
    """

    def __init__(self, layout: Layout, bottom: CodeType, meet: Callable[[FrameType], None]) -> None:
        self.yields = Yields()
        self.depth = 0  # How many frames there were, at the last reading.
        self.cells: list[Any] = []  # Those of them that the frames will only write to.
        self._layout, self._bottom, self._meet = layout, bottom, meet
        self._places: dict[tuple[int, int], Place] = {}
        self._numbers: dict[tuple[CodeType, Wait, int], int] = {}

    def read(self, frame: FrameType | None) -> list[Any]:
        """For each frame that holds anything: a number for its place, and then its values."""
        found: list[Any] = []
        places, bottom = self._places, self._bottom
        callee: Any = None
        depth, self.cells = 0, []
        while frame is not None:
            code = frame.f_code
            if code is bottom:
                self.depth = depth
                return found
            place = places.get((id(code), frame.f_lasti)) or self._place(frame)
            wait = place.wait
            if callee is not None or not wait.is_tail:
                values = place.read(frame)
                if values is None:
                    self._read_through_c(place, frame, callee, found)
                elif not wait.is_tail or callee.f_code.co_name == "__init__":
                    found.append(place.number)
                    found += values
                if wait.cells and not wait.is_tail:
                    self.cells += self._layout.read(frame, wait.cells)
            callee, frame = frame, frame.f_back
            depth += 1
        raise UnreadableError("a call this deep, or made by nested inference")

    def _read_through_c(
        self, place: Place, frame: FrameType, callee: Any, found: list[Any]
    ) -> None:
        known = place.consumer
        if known is not None and callee.f_code is known.code and (values := known.read(frame)):
            # This saves working out again what kind of call it is.
            count = len(place.slots)
            f, generator, *others = values[count:]
            if f is known.function and getattr(generator, "gi_frame", None) is callee:
                state = self._summarize(f, others, frame, callee)
                found += ~place.number, *values[:count], 1 + len(state), f, *state
                return
        hidden = [] if callee is None else self._hidden(place, frame, callee)
        if hidden:
            found += ~place.number, *self._layout.read(frame, place.slots), len(hidden), *hidden
        elif not place.wait.is_tail or (callee and callee.f_code.co_name == "__init__"):
            found += place.number, *self._layout.read(frame, place.slots)

    def variables(self, frame: FrameType | None) -> Iterator[tuple[FrameType, str | None, Any]]:
        """The same values, for a message. Those on the stack have no name."""
        while frame is not None and frame.f_code is not self._bottom:
            place = self._places.get((id(frame.f_code), frame.f_lasti))
            if place is not None and not place.wait.is_tail:
                names = dict(enumerate(names_of(place.code)))
                values = self._layout.read(frame, place.slots)
                yield from (
                    (frame, names.get(n), x) for n, x in zip(place.slots, values, strict=True)
                )
            frame = frame.f_back

    def _place(self, frame: FrameType) -> Place:
        code = frame.f_code
        self._meet(frame)
        try:
            wait = flow_of(code).at(frame.f_lasti)
        except ValueError as error:
            raise UnreadableError(f"`{code.co_name}`, because {error},") from None
        # By value, since a class that the model defines may get new code in each run.
        number = self._numbers.setdefault((code, wait, frame.f_lasti), len(self._numbers))
        place = Place(number, code, wait, self._layout)
        self._places[id(code), frame.f_lasti] = place
        return place

    def _hidden(self, place: Place, frame: FrameType, callee: FrameType) -> list[Any]:
        """The state of whatever is in C between this frame and the one that it has called."""
        wait = place.wait
        operation, name = wait.operation, callee.f_code.co_name
        if operation in ("FOR_ITER", "SEND"):
            _require_plain(self._layout.read(frame, wait.stack[-1:])[0], callee)
            return []
        if operation in _GETTERS and (operation == "LOAD_ATTR" or name == "__getitem__"):
            return []
        if operation not in CALLS:
            raise UnreadableError(f"the operation that called `{name}`")
        if -1 != self._layout.in_use(frame) < wait.operands.stop - 2 * ("EX" in operation):
            raise UnreadableError(f"the call of `{name}`")
        # The arguments of f(*args) may have been replaced, and freed.
        is_spread = operation == "CALL_FUNCTION_EX"
        slots = wait.operands[:2] if is_spread else wait.operands
        if operation == "CALL_KW":
            slots = slots[:-1]  # The last has their names.
        operands = zip(slots, self._layout.read(frame, slots), strict=True)
        used, (f, *args) = zip(*[pair for pair in operands if pair[1] is not Unbound], strict=True)
        if type(f) is BuiltinMethodType and hasattr(type(f.__self__), f.__name__):
            f, args = getattr(type(f.__self__), f.__name__), [f.__self__, *args]
        if id(f) in CONSUMERS and not is_spread:
            state = self._consumed(f, args, frame, callee)
            read = self._layout.reader((*place.slots, *used), self._layout.in_use(frame))
            place.consumer = _Consumer(read, f, callee.f_code)
            return [f, *state]
        if id(f) in _STATELESS_IDS and args and not is_spread:
            _require_plain(
                args[1] if len(args) > 1 and f.__name__ in _TAKE_SECOND else args[0], callee
            )
            return [f, *args]
        if _calls_directly(f, callee) and (is_spread or type(f) is not FunctionType):
            return []
        if f is operator.call and args and _calls_directly(args[0], callee):
            return []
        # A partial with one argument puts that in its own slot for the time of the call.
        if callee.f_code.co_argcount and self._layout.read(callee, [0])[0] is f:
            return []
        raise UnreadableError(f"`{getattr(f, '__name__', type(f).__name__)}`")

    def _consumed(self, f: Any, args: list[Any], frame: FrameType, callee: FrameType) -> list[Any]:
        others = [x for x in args if type(x) is not GeneratorType or x.gi_frame is not callee]
        if len(others) != len(args) - 1:
            raise UnreadableError(f"`{f.__name__}`, unless it is given a generator and no key,")
        if id(callee.f_code) not in self.yields.codes:
            if self.yields.watch(callee.f_code):
                raise ReadAgain
            raise UnreadableError(f"`{f.__name__}`, while a profiler is running,")
        return self._summarize(f, others, frame, callee)

    def _summarize(self, f: Any, others: list[Any], frame: FrameType, callee: Any) -> list[Any]:
        yielded = self.yields.to(frame, callee)
        state = CONSUMERS[id(f)](yielded, others)
        if state is None:
            raise UnreadableError(f"`{f.__name__}` over such values")
        return [*others, *state]


_TAKE_SECOND = frozenset({"extend", "_count_elements"})


def _calls_directly(f: Any, callee: FrameType) -> bool:
    """Does a call of `f` do nothing but run that code, and hand on its result?"""
    while isinstance(f, functools.partial | MethodType):
        f = f.func if isinstance(f, functools.partial) else f.__func__
    if isinstance(f, type) and type(type(f).__call__) is not FunctionType:
        f = f.__init__  # type: ignore[misc]
    elif type(f) is not FunctionType:
        f = getattr(type(f), "__call__", None)  # noqa: B004
    return type(f) is FunctionType and f.__code__ is callee.f_code


def _require_plain(iterator: Any, callee: FrameType) -> None:
    """Refuse an iterator that holds part of an item while it waits for that frame."""
    while True:
        kind = type(iterator)
        if kind is GeneratorType and iterator.gi_frame is callee:
            return
        if getattr(getattr(kind, "__next__", None), "__code__", None) is callee.f_code:
            return
        if kind in (enumerate, zip, map):
            sources = iterator.__reduce__()[1]
            if kind is map and _calls_directly(sources[0], callee):
                return
            iterator = sources[kind is map]
        else:
            raise UnreadableError(f"`{kind.__name__}`")
