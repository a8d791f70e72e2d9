"""The kinds of pandas's, Polars's and Arrow's objects. This file imports none of the three."""

from __future__ import annotations

import gc
import sys
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from kakuritu.state.code import structs
from kakuritu.state.values.kinds import (
    HIDDEN,
    Copying,
    Keys,
    Kind,
    Kinds,
    Parts,
    Tag,
    constant,
    holder,
)
from kakuritu.state.values.known.arrays import (
    address_of,
    array_key,
    copy_array,
    items_in,
    memory_of,
)
from kakuritu.state.values.known.iterators import stages

# Cython keeps all of a generator's state in one struct. In these, that holds no other pointers.
_ARROW_WALKS = frozenset({"Array.__iter__", "ChunkedArray.__iter__", "ChunkedArray.iterchunks"})
_OF_AN_INDEX = ["dtype", "names", "freq", "start", "stop", "step", "levshape"]
_COLUMNS = [[1], [2], [1.0], [1, None], [None, 1], ["a"], ["b"]]


class _Backup:
    """A copy of a frame, among its parts, to put it back from. It says nothing of its state."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame.copy()


def _columns(value: Any) -> list[Any]:
    return [column for _, column in value.items()] if value.ndim == 2 else [value]


def _pandas(value: Any) -> Parts:
    parts = [type(value), *value.shape]
    for each in *getattr(value, "axes", ()), *_columns(value):
        parts += type(each), _settings(each), getattr(each.dtype, "categories", None)
        if type(each).__name__ == "MultiIndex":
            parts += [label for labels in (*each.levels, *each) for label in labels]
        else:
            is_numpy = isinstance(each.dtype, np.dtype)
            parts += items_in(each.to_numpy() if is_numpy else each.to_numpy(dtype=object))
    return (
        [*parts, *value.attrs, *value.attrs.values(), _Backup(value)] if _is_frame(value) else parts
    )


def _settings(column: Any) -> bytes:
    """Spell out what a column or an index has besides its items."""
    names = ["dtype", "name", "flags"] if _is_frame(column) else _OF_AN_INDEX
    return repr([getattr(column, name, None) for name in names]).encode()


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "iloc")


def _copy_pandas(value: Any, copier: Copying) -> Any:
    """pandas does not copy the objects in its cells."""
    new = value.copy()
    for place, column in enumerate(_columns(value) if _is_frame(value) else ()):
        if column.dtype == object:
            cells = copy_array(column.to_numpy(), copier)
            cells = sys.modules["pandas"].Series(cells, column.index, object, column.name)
            if value.ndim == 1:
                return cells.__finalize__(value)
            new.isetitem(place, cells)
    return new


def _pandas_key(value: Any, keys: Keys) -> Hashable:
    axes = tuple(keys(axis.tolist()) for axis in getattr(value, "axes", ()))
    name = keys([value.name]) if _is_frame(value) and value.ndim == 1 else ()  # A row's label.
    return Tag.PANDAS, axes, name, array_key(value.to_numpy(dtype=object), keys)


def _pandas_memory(value: Any) -> list[tuple[Any, int]]:
    """A frame may write to the array that it was made from, and before pandas 3 to other frames."""
    found = [(value.attrs, 0)] if _is_frame(value) else []
    for column in _columns(value):
        inner = getattr(column, "_values", column)
        array = getattr(inner, "_ndarray", getattr(inner, "_data", inner))
        found += memory_of(array) if isinstance(array, np.ndarray) else [(inner, 0)]
    return found


def _time(value: Any) -> Hashable:
    return repr(value), getattr(value, "unit", None)


def _polars(value: Any) -> Parts:
    parts: list[Any] = []
    for column in value.get_columns() if hasattr(value, "get_columns") else [value]:
        dtype = column.dtype
        plain = column.to_physical() if dtype.is_temporal() else column
        parts += [column.name, repr((dtype, column.flags))]
        if dtype.is_object():
            parts += plain.to_list()
        elif plain.dtype.is_numeric() and not plain.dtype.is_decimal() and not plain.null_count():
            parts += items_in(plain.to_numpy())
        else:
            parts.append(repr(plain.to_list()))
    return parts


def _arrow(value: Any) -> Parts:
    """Read an array, a table or one item. None of them can change."""
    if hasattr(value, "columns"):
        return str(value.schema), *(part for column in value.columns for part in _arrow(column))
    if hasattr(value, "as_py"):
        return str(value.type), repr(value.as_py())
    chunks = [
        (len(chunk), chunk.dictionary.to_pylist() if hasattr(chunk, "dictionary") else None)
        for chunk in getattr(value, "chunks", [value])
    ]
    return str(value.type), repr(chunks), repr(value.to_pylist())


def _arrow_walk(generator: Any) -> Parts:
    """Read a loop over an Arrow array. No other generator of Cython's is known."""
    scopes = [x for x in gc.get_referents(generator) if "_scope_struct" in type(x).__name__]
    is_arrows = all(type(scope).__module__ == "pyarrow.lib" for scope in scopes)
    if generator.__qualname__ not in _ARROW_WALKS or not is_arrows or generator.gi_running:
        return (HIDDEN,)
    return generator.__qualname__, *(part for scope in scopes for part in structs.words(scope))


def _arrow_walks() -> list[Any]:
    arrow = sys.modules["pyarrow"]
    return stages(
        lambda: iter(arrow.array([1, 1, 1])),
        lambda: iter(arrow.chunked_array([[1, 1], [1]])),
        lambda: iter(arrow.chunked_array([[1], [1], [1]])),
    )()


def _made(library: str, make: Any, values: list[Any] = _COLUMNS) -> Any:
    """Make examples with a library that is known to have been imported."""
    return lambda: [make(sys.modules[library], each) for each in values]


def _inside(name: str, parts: Any, make: Any) -> Kind:
    """Make the kind of an object in C that pandas does not show its users."""
    examples = _made("pandas", make, [[0], [1], [0, 1]])
    return Kind(name, parts, mutable=True, is_whole=True, covers_attributes=True, examples=examples)


def _whole(kind: Kind) -> Kind:
    return replace(kind, is_whole=True)


_PANDAS = Kind(
    "pandas",
    _pandas,
    key=_pandas_key,
    mutable=True,
    copy=_copy_pandas,
    size=lambda value: 5000 + value.size // 8,
    is_whole=True,
    memory=_pandas_memory,
)
_MISSING = _whole(replace(constant("missing", repr), key=lambda *_: Tag.NAN))
_MISSING = replace(_MISSING, examples=_made("pandas", getattr, ["NA", "NaT"]))
_POLARS = Kind(
    "polars",
    _polars,
    mutable=True,
    copy=lambda value, _: value.clone(),
    size=lambda value: 1000 + int(np.prod(value.shape)) // 8,
    is_whole=True,
)
_ARROW = Kind(
    "arrow", _arrow, is_whole=True, size=lambda x: 8 * len(x) if hasattr(x, "take") else 1
)
_PANDAS_VALUES: dict[str, list[Any]] = {
    "Timestamp": ["2000", "2001", "2000-01-01T00Z"],
    "Timedelta": [1, 2],
    "Period": ["2000", "2000-01"],
}
_ARROW_MAKERS = {
    "Array": lambda arrow, items: arrow.array(items),
    "ChunkedArray": lambda arrow, items: arrow.chunked_array([items]),
    "Table": lambda arrow, items: arrow.table({"a": items}),
    "RecordBatch": lambda arrow, items: arrow.record_batch({"a": items}),
    "Scalar": lambda arrow, items: arrow.scalar(items),
}

KINDS: Kinds = {
    ("pandas", "NDFrame"): replace(
        _PANDAS,
        fill=lambda value, parts: value.__init__(parts[-1].frame.copy()),
        examples=_made("pandas", lambda pandas, items: pandas.Series(items), _COLUMNS[:5]),
    ),
    ("pandas", "Index"): replace(
        _PANDAS,
        mutable=False,
        memory=None,
        examples=_made("pandas", lambda pandas, items: pandas.Index(items)),
    ),
    ("pandas", "ExtensionArray"): replace(
        _PANDAS, examples=_made("pandas", lambda pandas, items: pandas.array(items))
    ),
    ("pandas", "NDFrameIndexerBase"): replace(
        holder(
            "indexer",
            "obj name",
            _made("pandas", lambda pandas, name: getattr(pandas.Series([1]), name), ["loc", "iat"]),
        ),
        is_whole=True,
    ),
    # pandas's own loops hold these, as in `groupby` and `apply`.
    ("pandas", "Block"): _inside(
        "block",
        lambda block: (block.values, block.mgr_locs.as_array.tobytes()),
        lambda pandas, items: pandas.Series(items)._mgr.blocks[0],
    ),
    ("pandas", "BaseBlockManager"): _inside(
        "manager",
        lambda manager: (*manager.axes, *manager.blocks),
        lambda pandas, items: pandas.Series(items)._mgr,
    ),
    ("_cyutility", "_memoryviewslice"): _inside(
        "slice of memory",
        lambda view: (
            view.base,
            address_of(view) - address_of(view.base),
            view.shape,
            view.strides,
        ),
        lambda pandas, items: pandas._libs.lib.generate_slices(np.intp(items), 3)[1].base.obj,
    ),
    ("pandas", "NAType"): _MISSING,
    ("pandas", "NaTType"): _MISSING,
    **{
        ("pandas", name): _whole(
            constant(
                name, _time, _made("pandas", lambda pd, x, name=name: vars(pd)[name](x), values)
            )
        )
        for name, values in _PANDAS_VALUES.items()
    },
    ("pandas", "Interval"): _whole(
        constant("Interval", repr, _made("pandas", lambda pd, end: pd.Interval(0, end), [1, 2]))
    ),
    ("pandas", "BaseOffset"): replace(
        constant("offset", repr, _made("pandas", lambda pd, n: pd.DateOffset(days=n), [1, 2])),
        is_whole=True,
        covers_attributes=True,
    ),
    ("pandas", "ExtensionDtype"): replace(
        Kind("pandas dtype", lambda dtype: (repr(dtype), getattr(dtype, "categories", None))),
        is_whole=True,
        covers_attributes=True,
        examples=_made("pandas", lambda pandas, items: pandas.CategoricalDtype(items), [[1], [2]]),
    ),
    _Backup: replace(constant("backup", lambda _: 0), covers_attributes=True),
    ("polars", "DataFrame"): replace(
        _POLARS, examples=_made("polars", lambda polars, items: polars.DataFrame({"a": items}))
    ),
    # A plan or an expression of Polars's never changes.
    **{("builtins", name): constant(name) for name in ("PyLazyFrame", "PyExpr")},
    ("polars", "Series"): replace(
        _POLARS, examples=_made("polars", lambda polars, items: polars.Series(items))
    ),
    **{
        ("pyarrow", name): replace(_ARROW, examples=_made("pyarrow", make))
        for name, make in _ARROW_MAKERS.items()
    },
    ("pyarrow", "DataType"): _whole(
        constant(
            "arrow type", str, _made("pyarrow", lambda arrow, x: arrow.array(x).type, [[1], ["a"]])
        )
    ),
    ("_cython", "generator"): Kind("arrow walk", _arrow_walk, mutable=True, examples=_arrow_walks),
}
