"""The kinds of functions, classes, modules and generators, and of what wraps a function."""

from __future__ import annotations

import functools
import gc
import operator
import re
import sys
import types
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from kakuritu.state.code import memory
from kakuritu.state.code.flow import flow_of
from kakuritu.state.code.instructions import UnknownCodeError
from kakuritu.state.code.liveness import needed_on_resuming
from kakuritu.state.code.names import Global, Globals, globals_of, is_trusted, public, variable
from kakuritu.state.scalars import is_flat
from kakuritu.state.values.attributes import ANNOTATIONS, refill, split, with_attributes
from kakuritu.state.values.classes import is_users
from kakuritu.state.values.instances import itself
from kakuritu.state.values.kinds import HIDDEN, Kind, Kinds, Parts, constant, holder, identity

CACHE: Any = type(functools.cache(int))

_SLOTS = (types.MemberDescriptorType, types.GetSetDescriptorType)


def _contents(cell: Any) -> Parts:
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()


def _global_contents(each: Global) -> Parts:
    # A module is read through the names that a function uses of it, which `Globals` lists.
    return [identity(x) if type(x) is types.ModuleType else x for x in _contents(each)]


def _fill_cell(cell: Any, parts: Parts) -> None:
    if parts:
        cell.cell_contents = parts[0]
    else:
        del cell.cell_contents


def _function(f: types.FunctionType) -> Parts:
    contents = (
        f.__name__.encode(),
        globals_of(f),
        f.__defaults__,
        f.__kwdefaults__,
        *(f.__closure__ or ()),
    )
    return with_attributes(f.__code__, f.__dict__, contents)


def _function_token(f: types.FunctionType) -> Hashable:
    if "_tuple_new" in f.__globals__ and is_flat(f.__defaults__):
        return f.__code__, repr(f.__defaults__)  # `namedtuple` has written it, with new globals.
    if f.__closure__ is None and is_trusted(f.__globals__.get("__name__")):
        return None if "<locals>" in f.__qualname__ and f.__defaults__ else identity(f.__code__)
    return None


def _class_attributes(kind: type) -> dict[str, Any]:
    """Give what a class defines, without the tables that Python and its libraries keep there."""
    return {
        name: value
        for name, value in list(vars(kind).items())
        if not (name == "_abc_impl" or name in ANNOTATIONS or issubclass(type(value), _SLOTS))
        and (not name.startswith("__") or _is_code(value) or is_flat(value))
    }


def _is_code(value: Any) -> bool:
    return callable(value) or hasattr(type(value), "__get__")


def _class(kind: type) -> Parts:
    contents = type(kind), *kind.__bases__
    return with_attributes(kind.__qualname__, _class_attributes(kind), contents)


def _class_token(kind: Any) -> Hashable:
    if is_users(kind):
        return None
    # A library may make a named tuple's class anew in each call, as `itertuples` does.
    is_made = "_fields" in vars(kind) and kind.__bases__ == (tuple,)
    if is_made and getattr(sys.modules.get(kind.__module__), kind.__name__, None) is not kind:
        return kind.__module__, kind.__name__, kind._fields
    return identity(kind)


def _fill_class(kind: type, parts: Parts) -> None:
    named = split(parts)[1]
    for name in _class_attributes(kind).keys() - named.keys():
        type.__delattr__(kind, name)
    for name, value in named.items():
        if vars(kind).get(name, named) is not value:
            type.__setattr__(kind, name, value)


def _builtin_token(f: Any) -> Hashable:
    return identity(f) if issubclass(type(f.__self__), types.ModuleType | None) else None


def _module(module: types.ModuleType) -> Parts:
    return [variable(vars(module), name) for name in public(vars(module))]


def _generator(generator: Any) -> Parts:
    """Read a suspended generator from its frame. One that is running is read with the stack."""
    frame, layout = generator.gi_frame, memory.layout()
    if frame is None:
        return ()
    if generator.gi_running:
        return (HIDDEN,)
    try:
        flow = flow_of(frame.f_code)
        if layout is not None:
            needed, slots = needed_on_resuming(flow, frame.f_lasti), range(layout.in_use(frame))
            values = [  # Any other object may be a cell that it writes to, or have a finalizer.
                x if slot in needed or slot >= len(flow.names) or not is_flat(x) else None
                for slot, x in enumerate(layout.read(frame, slots))
            ]
            held = layout.function(frame), flow.index(frame.f_lasti), *values
            # The exception that it is handling is in no slot.
            return *held, *(x for x in gc.get_referents(generator) if _is_exception(x))
    except UnknownCodeError:
        pass
    return frame.f_lasti, *frame.f_locals.values(), HIDDEN


def _is_exception(thing: Any) -> bool:
    return issubclass(type(thing), BaseException)


def _generators() -> list[Any]:
    def walk(items: Any, error: type[Exception]) -> Any:
        try:
            raise error
        except Exception:
            for _ in items:
                yield

    found = []
    for items, error, steps in [([0, 0, 0], KeyError, n) for n in range(5)] + [
        ((0, 0, 0), KeyError, 1),
        ((0, 0, 0), KeyError, 2),
        ([0, 0, 0], OSError, 1),
    ]:
        found.append(walk(items, error))
        for _ in range(steps):
            next(found[-1], None)
    return found


def _functions() -> list[Any]:
    def make(value: int, default: int) -> Any:
        return lambda x=default, *, y=default: value

    return [make(0, 0), make(1, 0), make(0, 1)]


def _named(thing: Any) -> Parts:
    """Read a function that a library defines in C. It may wrap one of Python's, as a ufunc can."""
    return identity(thing), *filter(callable, gc.get_referents(thing))


def _of(wrap: Any) -> Any:
    return lambda: [wrap(abs), wrap(len)]


_CELL = Kind(
    "cell",
    _contents,
    mutable=True,
    fill=_fill_cell,
    examples=lambda: [types.CellType(), types.CellType(1), types.CellType(2)],
)
_BUILTIN = replace(
    holder(
        "builtin",
        "__name__ __self__",
        lambda: [abs, len, [].pop, [].sort, [1].pop, re.compile("a").match, re.compile("b").match],
    ),
    token=_builtin_token,
    build=lambda _, parts: getattr(parts[1], parts[0]),
)
_DESCRIPTORS = [str.join, str.upper, int.__add__, int.__sub__, int.real, slice.start]
_DESCRIPTORS += [vars(dict)["fromkeys"], vars(functools._CacheInfo)["hits"]]
_DESCRIPTORS += [vars(functools._CacheInfo)["misses"]]

KINDS: Kinds = {
    types.CodeType: constant("code", itself, lambda: [_of.__code__, _named.__code__]),
    types.CellType: _CELL,
    Global: replace(_CELL, name="global", parts=_global_contents, covers_attributes=True),
    Globals: Kind("globals", Globals.variables, covers_attributes=True),
    types.FunctionType: Kind(
        "function",
        _function,
        _function_token,
        mutable=True,
        fill=lambda f, parts: refill(vars(f), split(parts)[1]),
        views=lambda f: [vars(f).values()],
        memory=lambda f: [(vars(f), 0)],
        has_attributes=True,
        covers_attributes=True,
        examples=_functions,
    ),
    type: Kind(
        "class",
        _class,
        _class_token,
        mutable=True,
        fill=_fill_class,
        views=lambda kind: [vars(kind).values()],
        size=lambda kind: len(vars(kind)),
        has_attributes=True,
        is_whole=True,
        covers_attributes=True,
        examples=lambda: [type("A", (), {"__module__": "", "n": n}) for n in range(2)],
    ),
    types.ModuleType: Kind(
        "module",
        _module,
        lambda module: identity(module) if is_trusted(module.__name__) else None,
        is_whole=True,
        covers_attributes=True,
        examples=lambda: [gc, sys],
    ),
    types.GeneratorType: Kind("generator", _generator, mutable=True, examples=_generators),
    types.MethodType: replace(
        holder("method", "__func__ __self__", _of(functools.partial(types.MethodType, id))),
        build=lambda _, parts: types.MethodType(*parts),
    ),
    types.BuiltinMethodType: _BUILTIN,
    type(re.compile("").match): _BUILTIN,  # A method that knows the class which defines it.
    types.MethodWrapperType: holder(
        "wrapper", "__name__ __self__", lambda: [[].__len__, [].__iter__, [1].__len__]
    ),
    functools.partial: holder(
        "partial",
        "func args keywords",
        lambda: [
            *_of(functools.partial)(),
            functools.partial(abs, 1),
            functools.partial(max, key=id),
        ],
    ),
    functools.cached_property: replace(
        holder("cached_property", "func attrname", _of(functools.cached_property)),
        covers_attributes=True,
    ),
    CACHE: holder("cache", "__wrapped__", _of(functools.cache)),
    type(functools.cmp_to_key(id)): Kind(  # type: ignore[arg-type]
        "comparison",
        gc.get_referents,  # Its function, and its item if it has one.
        examples=lambda: (
            [functools.cmp_to_key(operator.sub)(n) for n in (1, 2)] + _of(functools.cmp_to_key)()
        ),
    ),
    property: holder("property", "fget fset fdel", lambda: [property(abs), property(fdel=print)]),
    staticmethod: holder("staticmethod", "__func__", _of(staticmethod)),
    classmethod: holder("classmethod", "__func__", _of(classmethod)),
    super: holder(
        "super", "__thisclass__ __self__", lambda: [super(int, 1), super(int, 2), super(bool, True)]
    ),
    **dict.fromkeys(map(type, _DESCRIPTORS), constant("descriptor", repr, _DESCRIPTORS.copy)),
    # A library's functions hold no state of a model's, just as its globals do not.
    ("numpy", "ufunc"): Kind("ufunc", _named, covers_attributes=True),
    **dict.fromkeys(
        [
            ("numpy", "_ArrayFunctionDispatcher"),
            ("_cython", "cython_function_or_method"),
            ("_cython", "fused_cython_function"),
        ],
        replace(constant("compiled function"), covers_attributes=True),
    ),
    ("builtins", "lazy_import"): constant("lazy import"),
}
