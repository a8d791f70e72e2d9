"""Tells what is kept in C between a frame and the one that it has called.

Code in C is passed only if it is on one of these lists, each of which says why its state is known:
calls of Python code (`callables`), special methods (`operators`), iterators (`iterators`), and the
functions that use them up (`consumers`). Anything else raises `UnreadableError`.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from types import BuiltinMethodType, FrameType, GeneratorType, MethodWrapperType
from typing import Any, NamedTuple

from kakuritu.state.code import consumers, memory
from kakuritu.state.code.callables import (
    UnreadableError,
    candidates,
    first_argument,
    kept_by_call,
    lookup,
)
from kakuritu.state.code.flow import UNKNOWN, Flow
from kakuritu.state.code.instructions import LOOP_SLOTS, MAY_OVERWRITE_CALLED, Op, UnknownCodeError
from kakuritu.state.code.iterators import Running
from kakuritu.state.code.listening import Heard, Listener
from kakuritu.state.code.liveness import Wait
from kakuritu.state.code.memory import Layout, Unbound
from kakuritu.state.code.operators import DISPATCHERS, kept_by_operator, runs_method


class Facts(NamedTuple):
    """What is known of the whole model, which lets more be read."""

    is_constant: Callable[[Any], bool]  # No run changes this list.
    may_use_partial: Callable[[], bool]  # It may call a partial of a function in C.
    # Gives what a global name of this frame stands for in every run. None if views are not safe.
    resolver: Callable[[FrameType], Callable[[str], Any] | None] = lambda _: None


NO_FACTS = Facts(lambda _: False, lambda: True)


# Gives the view of a consumer's state. See `Seeing.see_taken`.
See = Callable[[str, Sequence[Any], int, FrameType | None], Sequence[Any]]


class _Call(NamedTuple):
    """A call of a consumer. `kept` holds the function, its other arguments, and the like."""

    name: str
    kept: list[Any]
    summary: consumers.Summary
    others: Sequence[Any]

    def state(self, heard: Heard, see: See | None) -> list[Any]:
        try:
            state = self.summary(heard, self.others) if heard.code else None
        except (ArithmeticError, TypeError):  # The consumer has raised it too.
            state = heard.code = None
        if state is None:
            raise UnreadableError(f"`{self.name}` with such values, or with a key,")
        is_on_stack = type(heard.source) is GeneratorType  # So it is read as a frame.
        if see is not None:
            state = see(self.name, state, len(self.kept), heard.frame if is_on_stack else None)
        return [*self.kept, *state, None if is_on_stack else heard.source]


class Consuming(NamedTuple):
    """A fast path for a step that has been seen to call `sum` or the like on a generator.

    Working that out again in each state takes a quarter of the time of a dice game.
    """

    name: str  # The global by which it calls the function.
    slots: list[int]  # Of the function, the generator and the other arguments.
    function: Any
    summary: consumers.Summary

    def kept(
        self,
        layout: Layout,
        frame: FrameType,
        callee: FrameType,
        listener: Listener,
        see: See | None,
    ) -> list[Any] | None:
        """Do as `Passage.kept` does, or give None if the step is doing something else now."""
        if not layout.holds(frame, self.slots[-1]):
            return None
        f, source, *others = layout.read(frame, self.slots)
        is_same = (
            f is self.function is frame.f_globals.get(self.name, frame.f_builtins.get(self.name))
        )
        if not (is_same and type(source) is GeneratorType and source.gi_frame is callee):
            return None
        heard = listener.taken_by(frame, source, f.__name__, None)
        return _Call(f.__name__, [f, *others], self.summary, others).state(heard, see)


class Passage(NamedTuple):
    """The code in C that a frame is waiting for, and that has called another frame."""

    layout: Layout
    flow: Flow
    wait: Wait
    frame: FrameType
    callee: FrameType
    facts: Facts = NO_FACTS
    see: See | None = None

    def only_hands_on(self) -> bool:
        """Say whether this is a call that gives just what the callee returns."""
        if self.wait.op is not Op.CALL or not self._has_operands():
            return False
        try:
            return kept_by_call(self._called()[0], None, self.callee, self.layout) == []
        except (UnreadableError, UnknownCodeError):
            return False

    def kept(self, listener: Listener) -> list[Any]:
        """List values that fix the state of the code in C."""
        wait, name = self.wait, self.callee.f_code.co_name
        running = Running(self.callee, self.layout, self.facts.is_constant)
        found: list[Any] | None = None
        if name == "__del__":
            pass  # The step may have let go of its operands.
        elif wait.op is Op.CALL:
            found = self._kept_by_call(running, listener)
        elif wait.op is Op.CALL_SPREAD:
            found = self._kept_by_spread()
        elif wait.op is Op.NEXT:
            found = running.kept_by(self._read(wait.stack[-LOOP_SLOTS]))
        elif wait.op is Op.UNPACK and memory.keeps_popped_operands():
            slot = wait.operands[0]
            call = _Call("=", running.kept_by(self._read(slot)), consumers.each, ())
            found = self._consumed(call, slot, listener)
        else:
            found = self._kept_by_operator(running)
        if found is None:
            raise UnreadableError(f"the operation that called `{name}`")
        return found

    def as_consuming(self) -> Consuming | None:
        """Make the fast path for this step, if it has one. Call this after `kept`."""
        flow, wait = self.flow, self.wait
        if wait.op is not Op.CALL or (origin := flow.called(wait.index)) == UNKNOWN:
            return None
        if flow.steps[origin].op is not Op.LOAD_GLOBAL or not self._has_operands():
            return None
        slots = wait.operands[: 2 + flow.steps[wait.index].argument]
        used = [slot for slot in slots if self.layout.address_in(self.frame, slot)]
        consumer = consumers.CONSUMERS.get(id(f := self._read(used[0])))
        if consumer is None or consumer.position or consumer.summary is None or len(used) < 2:
            return None
        return Consuming(flow.steps[origin].argument, used, f, consumer.summary)

    def _read(self, slot: int) -> Any:
        return self.layout.read(self.frame, [slot])[0]

    def _has_operands(self) -> bool:
        return self.layout.holds(self.frame, self.wait.operands[-1])

    def _kept_by_operator(self, running: Running) -> list[Any] | None:
        step, slots = self.flow.steps[self.wait.index], self.wait.operands
        is_search = step.op is Op.OPERATE and step.argument in ("in", "not in")
        if (is_search or step.op is Op.EXTEND) and self._has_operands():
            # One keeps nothing between two items, and the other puts each into a list on the stack.
            operands = self.layout.read(self.frame, slots)
            kind = type(operands[-1])
            if lookup(kind, "__next__") and not lookup(kind, "__contains__"):
                return [*operands, *self._kept_by_iterator(running, operands[-1], "in")]
        return kept_by_operator(step, slots, self.frame, self.callee, self.layout)

    def _called(self) -> tuple[Any, list[int]]:
        """Give the function that a plain call has called, and the slots of its arguments."""
        slots = self.wait.operands[: 2 + self.flow.steps[self.wait.index].argument]
        used = [slot for slot in slots if self.layout.address_in(self.frame, slot)]
        f = self._read(used[0])
        if not MAY_OVERWRITE_CALLED:
            return f, used[1:]
        # While a partial with one argument runs, that argument stands in the partial's own slot.
        # So the slot is believed only if the expression for the function agrees with it, or the
        # model has no partial that could hide anything.
        found = candidates(self.flow, self.flow.called(self.wait.index), self.frame, self.layout)
        partials = [
            each
            for each in found
            if issubclass(type(each), functools.partial) and each.args and each.args[0] is f
        ]
        is_itself = any(each is f for each in found)
        if is_itself + len(partials) == 1:
            return (f if is_itself else partials[0]), used[1:]
        method = None if partials else _unbound(f)
        is_bound = method is not None and any(each is method for each in found)
        if is_bound or not (partials or self.facts.may_use_partial()):
            return f, used[1:]
        raise UnreadableError(f"the call of `{self.callee.f_code.co_name}`")

    def _kept_by_call(self, running: Running, listener: Listener) -> list[Any] | None:
        callee, layout = self.callee, self.layout
        if not self._has_operands():  # From 3.13 the interpreter may make an instance itself.
            instance = first_argument(callee, layout)
            return [instance] if layout.is_being_made(instance, callee) else None
        f, slots = self._called()
        args = layout.read(self.frame, slots)
        if (method := _unbound(f)) is not None:
            f, args, slots = method, [f.__self__, *args], [-1, *slots]
        consumer = consumers.CONSUMERS.get(id(f))
        if consumer is not None and len(args) > consumer.position:
            source = args.pop(consumer.position)
            found = [f, *args, *self._kept_by_iterator(running, source, f.__name__)]
            if consumer.summary is None:
                return [*found, source]
            call = _Call(f.__name__, found, consumer.summary, args)
            return self._consumed(call, slots[consumer.position], listener)
        if id(f) in DISPATCHERS and len(args) == 1:
            if runs_method(args[0], DISPATCHERS[id(f)], callee, layout):
                return [f]
        elif f is operator.call and args:
            f, *args = args
        found_in_call = kept_by_call(f, args, callee, layout)
        if found_in_call is None:
            raise UnreadableError(f"`{getattr(f, '__name__', type(f).__name__)}`")
        return found_in_call

    def _kept_by_iterator(self, running: Running, source: Any, name: str) -> list[Any]:
        """A consumer takes `iter(source)`, so the source must be its own iterator."""
        if type(source) is GeneratorType and source.gi_frame is self.callee:
            return []
        if lookup(type(source), "__next__") is None:
            raise UnreadableError(f"`{name}` over a {type(source).__name__}")
        return running.kept_by(source)

    def _consumed(self, call: _Call, slot: int, listener: Listener) -> list[Any]:
        """List the state of a consumer, whose iterator is in that slot."""
        wait = self.wait

        def place() -> Any:
            return self.flow.offsets(wait.index), (slot, wait.op is Op.UNPACK)

        return call.state(
            listener.taken_by(self.frame, self._read(slot), call.name, place), self.see
        )

    def _kept_by_spread(self) -> list[Any] | None:
        """In `f(*items)` the items are listed first, and their slot may then hold a freed object.

        That listing is over, or runs no code, if the slot has the address of a list or a tuple.
        """
        slots, layout = self.wait.operands, self.layout
        origin = self.flow.operands(self.wait.index)[2]
        address = layout.address_in(self.frame, slots[2])
        found = candidates(self.flow, origin, self.frame, layout)
        is_listed = any(id(x) == address and _is_listed(type(x)) for x in found)
        is_built = origin != UNKNOWN and self.flow.steps[origin].op is Op.BUILD
        if not ((is_listed or is_built) and layout.holds(self.frame, slots[1])):
            return None
        f = next(each for each in layout.read(self.frame, slots[:2]) if each is not Unbound)
        return kept_by_call(f, None, self.callee, layout)


def _unbound(f: Any) -> Any:
    """Give the method in C that has been bound to make this, as `list.extend` for `[].extend`."""
    is_bound = type(f) in (BuiltinMethodType, MethodWrapperType)
    return lookup(type(f.__self__), f.__name__) if is_bound else None


def _is_listed(kind: type) -> bool:
    return lookup(kind, "__iter__") in (list.__iter__, tuple.__iter__)
