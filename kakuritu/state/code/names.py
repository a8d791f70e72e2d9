"""The globals of a function, as objects that can be read and watched like any other."""

from __future__ import annotations

import builtins
import re
import sys
import types
import weakref
from types import CodeType, FunctionType, ModuleType
from typing import Any

from kakuritu.state.code.usage import Usage, usage_of

# A library's code is trusted to keep no state of a model's in its globals, apart from the two
# random generators: following it would lead through all of the library. Its objects are read.
_LIBRARIES = sys.stdlib_module_names | {
    "kakuritu",
    "numpy",
    "scipy",
    "pandas",
    "matplotlib",
    "tqdm",
}
_LIBRARY_MODULES = 20  # Another installed package counts as one if it has this many.
_BUILTINS = frozenset(dir(builtins))
_MAX_CACHED = 4096

LAZY_IMPORT: Any = getattr(types, "LazyImportType", None)  # From 3.15.

Namespace = dict[str, Any]

_trusted: dict[str, bool] = dict.fromkeys(_LIBRARIES, True)


def is_trusted(module: object) -> bool:
    package = str(module).partition(".")[0]
    if package not in _trusted:
        path = getattr(sys.modules.get(package), "__file__", None) or ""
        parts = (name.startswith(f"{package}.") for name in list(sys.modules))
        _trusted[package] = "-packages" in path and sum(parts) >= _LIBRARY_MODULES
    return _trusted[package]


def follow(model: Any) -> None:
    """The package that a model is in is always followed, whatever its size."""
    package = str(getattr(getattr(model, "func", model), "__module__", "")).partition(".")[0]
    if package not in _LIBRARIES and is_trusted(package):
        _trusted[package] = False
        _globals.clear()
    if len(_globals) > _MAX_CACHED:
        _globals.clear()


def imported(value: Any) -> Any:
    """Give what a `lazy import` stands for, once its module is loaded. Nothing is imported here."""
    if type(value) is not LAZY_IMPORT:
        return value
    path = repr(value).split("'")[1]
    module, _, name = path.rpartition(".")
    is_there = path in sys.modules or name in getattr(sys.modules.get(module), "__dict__", ())
    return value.resolve() if is_there else value


class Global:
    """One global variable. It acts as the cell of a closure does."""

    __slots__ = ("__weakref__", "name", "namespace")

    def __init__(self, namespace: Namespace, name: str) -> None:
        self.namespace, self.name = namespace, name

    @property
    def cell_contents(self) -> Any:
        try:
            return imported(self.namespace[self.name])
        except KeyError:
            raise ValueError(self.name) from None

    @cell_contents.setter
    def cell_contents(self, value: Any) -> None:
        self.namespace[self.name] = value

    @cell_contents.deleter
    def cell_contents(self) -> None:
        self.namespace.pop(self.name, None)


class Globals:
    """The global variables that one function names, in its own module and in others."""

    __slots__ = ("_own", "handed_on", "namespace", "usage")

    def __init__(self, namespace: Namespace, usage: Usage) -> None:
        self.namespace, self.usage = namespace, usage
        self._own = [variable(namespace, name) for name in usage.globals]
        self.handed_on: set[int] = set()  # The namespaces of modules, by id, as of `variables`.

    def variables(self) -> list[Global]:
        own, usage = self.namespace, self.usage
        found = [each for each in self._own if each.name in own or each.name not in _BUILTINS]
        if usage.reads_any_global():
            # A string may name one that is not there yet.
            named = (text for text in usage.strings if text.isidentifier() and text[:2] != "__")
            found += [variable(own, name) for name in (*public(own), *named)]
        found += [variable(own, name) for name in self.quoted()]
        # Of a module it sees the attributes that it names, unless it hands the module on.
        reached = [(imported(own.get(each.name)), each.name in usage.whole) for each in found]
        for name in usage.imports:  # Under each name that an import statement can mean.
            spellings = name, name.partition(".")[0], f"{own.get('__package__')}.{name}".rstrip(".")
            reached += [(sys.modules.get(each), name in usage.whole) for each in spellings]
        seen = set()
        for module, is_whole in reached:
            if type(module) is ModuleType and (module, is_whole) not in seen:
                seen.add((module, is_whole))
                if not is_trusted(module.__name__):
                    inner, is_open = vars(module), is_whole or usage.reads_any_attribute()
                    wanted = public(inner) if is_open else []
                    wanted += [n for n in usage.attributes if n in inner or n in usage.assigned]
                    found += [variable(inner, name) for name in wanted]
                    if is_whole:
                        self.handed_on.add(id(inner))
                    reached += [
                        (imported(inner.get(name)), is_whole or name in usage.whole)
                        for name in wanted
                    ]
        return found

    def may_import(self) -> bool:
        """Say whether the loading of a module can give it more variables."""
        return bool(self.usage.imports) or LAZY_IMPORT is not None

    def quoted(self) -> list[str]:
        """The globals that a library may read for it, by their names in a text."""
        own, usage = self.namespace, self.usage
        if not usage.evaluates_text():
            return []
        named = (own.get(name) for name in usage.globals)
        text = " ".join([*usage.strings, *(x for x in named if type(x) is str)])
        return [word for word in dict.fromkeys(re.findall(r"\w+", text)) if word in own]


def public(namespace: Namespace) -> list[str]:
    return [name for name in list(namespace) if not name.startswith("__")]


# Each has one object, so that functions which share a variable are seen to.
_variables: weakref.WeakValueDictionary[tuple[int, str], Global] = weakref.WeakValueDictionary()
_globals: dict[tuple[int, int], tuple[object, Globals | None]] = {}


def variable(namespace: Namespace, name: str) -> Global:
    key = id(namespace), name
    return _variables.get(key) or _variables.setdefault(key, Global(namespace, name))


def globals_of(f: FunctionType) -> Globals | None:
    return globals_in(f.__code__, f.__globals__)


def globals_in(code: CodeType, namespace: Namespace) -> Globals | None:
    known = _globals.get((id(code), id(namespace)))
    if known is not None:
        return known[1]
    found = Globals(namespace, usage_of(code))
    # The methods that `dataclass` writes are new code for each class, and name nothing.
    is_written = code.co_filename == "<string>" and namespace.keys().isdisjoint(found.usage.globals)
    if is_trusted(namespace.get("__name__")) or (is_written and code.co_name.startswith("__")):
        _globals[id(code), id(namespace)] = (code, namespace), None
        return None
    _globals[id(code), id(namespace)] = code, found
    return found
