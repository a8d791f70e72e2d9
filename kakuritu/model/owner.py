"""Which world a memoized function belongs to, and how its body runs at that world's level."""

from __future__ import annotations

import functools
import importlib
import inspect
import sys
import types
import weakref
from collections.abc import Callable, Hashable
from threading import get_ident
from typing import Any

from kakuritu.control.fiber import here, on_fresh_stack
from kakuritu.control.frames import where
from kakuritu.control.run import Run, Unwind, current_model
from kakuritu.errors import KakurituError
from kakuritu.table.likeness import Composite
from kakuritu.table.outcomes import key_of

_CALLS_PER_STACK = 40


def claim(owner: Run) -> int:
    """Count a memo or lazy value that this run has made, and return its serial number."""
    if not owner.made:
        owner.thread = get_ident()
    owner.made += 1
    return owner.made


def evaluate(owner: Run, f: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """`f(*args)`, with its choices made by `owner`, however deep the recursion goes."""
    try:
        stack = here()
        at_home = stack.world is owner
    except AttributeError:
        at_home = False
    if not at_home:
        owner = owner.reachable()
        return owner.host(evaluate, owner, f, args)
    owner.depth = depth = owner.depth + 1
    try:
        value = f(*args) if depth % _CALLS_PER_STACK else _hop(owner, stack.gr_context, f, args)
    finally:
        owner.depth = depth - 1
    if owner.dead:
        raise Unwind  # The body swallowed the first one, so its result means nothing.
    return value


def _hop(owner: Run, context: Any, f: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    def work() -> Any:
        stack = here()
        stack.world, stack.gr_context = owner, context
        return f(*args)

    return on_fresh_stack(work)


class Owned(Composite):
    """A function with a table of its own in each world.

    One that a model made is made again by each replay, so it can keep the table itself. For one
    that was made outside, the outermost inference's run keeps it.
    """

    _owner: Run | None = None
    _serial: Any = 0
    _address: tuple[str, int] | None = None

    def __init__(self, f: Callable[..., Any], name: str) -> None:
        if not callable(f):
            raise TypeError(f"{name}() takes a function, not {f!r}. Write {name}(lambda: ...).")
        self._f = f
        self._table: dict[Hashable, Any] = {}
        owner = current_model()
        if owner is None:
            functools.update_wrapper(self, f, updated=())
            self._address = _register(self)
        else:
            self._owner = owner
            self._serial = claim(owner)
            if owner.network is not None:
                self._serial = owner.network.name(owner, self)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError

    def _home(self) -> tuple[Run | None, dict[Hashable, Any]]:
        """The world that owns this function now, if any, and the table there."""
        if self._owner is not None:
            return self._owner, self._table
        run = current_model()
        if run is None:
            return None, self._table
        owner = run.origin.root or run
        if owner.memos is None:
            owner.memos = {}
        table = owner.memos.get(self)
        if table is None:
            table = owner.memos[self] = {}
        return owner, table

    def _key(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Hashable:
        """The same for `f(1)`, `f(x=1)` and, if 1 is the default, `f()`."""
        if not kwargs and type(self._f) is types.FunctionType and not self._f.__defaults__:
            return key_of(args)
        if self._signature is None:
            return key_of((args, kwargs))
        given = self._signature.bind(*args, **kwargs).arguments
        parameters = self._signature.parameters
        keys = {name: key_of(value) for name, value in given.items()}
        return tuple(
            (name, key)
            for name, key in keys.items()
            if parameters[name].default is inspect.Parameter.empty
            or key != key_of(parameters[name].default)
        )

    @functools.cached_property
    def _signature(self) -> inspect.Signature | None:
        try:
            return inspect.signature(self._f)
        except ValueError:
            return None

    def _call_text(self, args: tuple[Any, ...]) -> str:
        return f"{getattr(self._f, '__name__', 'memo')}({', '.join(map(repr, args))})"

    def _require_steady_world(self, owner: Run, args: tuple[Any, ...]) -> None:
        if self._owner is None and owner.origin.forgetful:
            owner.abandon(
                KakurituError(
                    f"{self._call_text(args)}, called at {where()}, was memoized outside the "
                    "filter and is random. A filter keeps nothing between steps but its states, so "
                    "it would be drawn again at each step. Draw it in `start`, and put it into the "
                    "state."
                )
            )

    def __get__(self, instance: Any, kind: Any = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)

    def __getattr__(self, name: str) -> Any:
        if name in ("__name__", "__qualname__") and "_f" in vars(self):
            return getattr(self._f, name)
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"<memoized {getattr(self._f, '__qualname__', self._f)}>"

    def _parts(self) -> tuple[Any, ...]:
        if type(self._serial) is tuple:
            return (self._serial,)  # A network's name for it, whose function is checked apart.
        return self._serial, self._f

    def __deepcopy__(self, _: object) -> Owned:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._owner is not None:
            raise TypeError(f"{self!r} belongs to one world of a model, so it cannot be pickled.")
        if self._address is not None:
            return _look_up, self._address
        state = {name: value for name, value in vars(self).items() if name != "_signature"}
        return object.__new__, (type(self),), state | {"_table": {}}


# A worker process imports a module, and so makes that module's memos for itself. One that was
# sent to it by value would be a second variable beside the first. So they travel by address: the
# module, and their number among those that it made as it was imported.
_by_module: dict[str, tuple[Any, list[weakref.ref[Owned]]]] = {}


def _register(memo: Owned) -> tuple[str, int] | None:
    frame: types.FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    names = frame.f_globals if frame else {}
    module, spec = names.get("__name__", ""), names.get("__spec__")
    if not getattr(spec, "_initializing", False) or module not in sys.modules:
        return None
    if _by_module.get(module, (None,))[0] is not spec:
        _by_module[module] = spec, []
    made = _by_module[module][1]
    made.append(weakref.ref(memo))
    return module, len(made) - 1


def _look_up(module: str, number: int) -> Owned:
    importlib.import_module(module)
    made = _by_module.get(module, (None, []))[1]
    memo = made[number]() if number < len(made) else None
    if memo is None:
        raise KakurituError(f"The module {module} does not make the same memos in this process.")
    return memo
