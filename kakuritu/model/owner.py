"""Which world a memoized function belongs to, and which calls of it are the same call."""

from __future__ import annotations

import functools
import importlib
import inspect
import sys
import types
import weakref
from collections.abc import Callable, Hashable
from typing import Any

from kakuritu.control.frames import where
from kakuritu.errors import KakurituError, brief
from kakuritu.model.level import ModelRun, current_model
from kakuritu.model.world import claim, world_of
from kakuritu.state.scalars import ATOMS
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.equality import key_of
from kakuritu.state.values.kinds import Composite, Tag


class Arguments:
    """Puts the arguments of a function in one form, however they were passed."""

    def __init__(self, f: Callable[..., Any]) -> None:
        self._f = f

    @functools.cached_property
    def _signature(self) -> inspect.Signature | None:
        try:
            return inspect.signature(self._f)
        except ValueError as error:
            pass_on_signal(error)
            return None

    def key(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Hashable:
        """The same for `f(1)`, `f(x=1)` and, if 1 is the default, `f()`."""
        if self._signature is None:
            return key_of((*args, Tag.DICT, kwargs) if kwargs else args)
        given = self._signature.bind(*args, **kwargs).arguments
        keys: list[Hashable] = []
        for name, parameter in self._signature.parameters.items():
            value, default = given.get(name, parameter.default), parameter.default
            if parameter.kind is parameter.VAR_POSITIONAL:
                keys += map(key_of, given.get(name, ()))
            elif parameter.kind is parameter.VAR_KEYWORD and not given.get(name):
                continue
            elif value is default or (default is not parameter.empty and _equal(value, default)):
                keys.append(Tag.DEFAULT)
            else:
                is_named = parameter.kind > parameter.VAR_POSITIONAL
                keys += [Tag.DICT, name, key_of(value)] if is_named else [key_of(value)]
        while keys and keys[-1] is Tag.DEFAULT:
            keys.pop()
        return tuple(keys)


def _equal(value: Any, default: Any) -> bool:
    return key_of(value) == key_of(default)


def call_key(keeper: Any, f: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Hashable:
    """`keeper` keeps the signature, which is slow to find and seldom needed."""
    if not kwargs and type(f) is types.FunctionType and not (f.__defaults__ or f.__kwdefaults__):
        return args if ATOMS.issuperset(map(type, args)) else key_of(args)
    if keeper._arguments is None:
        keeper._arguments = Arguments(f)
    key: Hashable = keeper._arguments.key(args, kwargs)
    return key


class Results(dict[Hashable, Any]):
    """A memo's results in one world. No code of a model can tell in which order they were found."""


class Owned(Composite):
    """A function with a table of its own in each world.

    One that a model made is made again by each replay, so it can keep the table itself. For one
    that was made outside, the outermost inference's run keeps it.
    """

    _owner: ModelRun | None = None
    _serial: Any = 0
    _arguments: Arguments | None = None
    _address: tuple[str, int] | None = None

    def __init__(self, f: Callable[..., Any], name: str) -> None:
        if not callable(f):
            raise TypeError(
                f"{name}() takes a function, not {brief(f)}. Write {name}(lambda: ...)."
            )
        self._f = f
        self._table: dict[Hashable, Any] = Results()
        owner = current_model()
        if owner is None:
            functools.update_wrapper(self, f, updated=())
            self._address = _register(self)
        else:
            self._owner = owner
            self._serial = claim(owner)
            if (reader := world_of(owner).reader) is not None:
                self._serial = reader.name(owner, self)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError

    def _home(self) -> tuple[ModelRun | None, dict[Hashable, Any]]:
        """The world that owns this function now, if any, and the table there."""
        if self._owner is not None:
            return self._owner, self._table
        run = current_model()
        if run is None:
            return None, self._table
        owner = run.origin.root or run
        world = world_of(owner)
        if world.memos is None:
            world.memos = {}
        table = world.memos.get(self)
        if table is None:
            table = world.memos[self] = Results()
        return owner, table

    def _call_text(self, args: tuple[Any, ...]) -> str:
        name = getattr(self._f, "__name__", "memo")
        if name == "<lambda>" and (code := getattr(inspect.unwrap(self._f), "__code__", None)):
            name = f"<lambda at line {code.co_firstlineno}>"
        return f"{name}({brief(args)[1:-1].removesuffix(',')})"

    def _require_steady_world(self, owner: ModelRun, args: tuple[Any, ...]) -> None:
        if self._owner is None and not owner.origin.level.abilities.keeps_memos:
            name = owner.origin.level.abilities.name or "the filter"
            owner.abandon(
                KakurituError(
                    f"{self._call_text(args)}, called at {where()}, was memoized outside {name} "
                    "and is random. Nothing is kept between steps but the states, so it would be "
                    "drawn again at each step. Draw it in `start`, and put it into the state."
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
            return (self._serial,)  # A reader has named it, and checks its function apart.
        return self._serial, self._f

    def _state(self) -> tuple[Any, ...]:
        """As part of its world's. How many were made before it matters only to a reader."""
        return (self._serial, self._f) if type(self._serial) is tuple else self._parts()[1:]

    def __deepcopy__(self, _: object) -> Owned:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._owner is not None:
            raise TypeError(f"{self!r} belongs to one world of a model, so it cannot be pickled.")
        if self._address is not None:
            return _look_up, self._address
        state = {name: value for name, value in vars(self).items() if name != "_arguments"}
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
