"""Only what is on a list is read, and only after it has passed its test on this interpreter."""

import collections
import contextlib
import ctypes
import dataclasses
import importlib
import itertools
import socket
import typing
import weakref

import numpy as np
import pytest
from pytest import approx

from kakuritu import LimitError, exact_reify, flip
from kakuritu.state.code import consumers, structs
from kakuritu.state.outside import caches
from kakuritu.state.values import selftest, table
from kakuritu.state.values.classes import is_python_class
from kakuritu.state.values.kinds import identity
from kakuritu.state.values.snapshot import Snapshot

LIBRARIES = {"pandas": "pandas", "polars": "polars", "pyarrow": "pyarrow", "_cython": "pyarrow"}
LIBRARIES |= {"sqlite3": "sqlite3", "_cyutility": "pandas"}


def name_of(entry):
    return ".".join(entry) if type(entry) is tuple else entry.__name__


def reading(value):
    snapshot = Snapshot(value, {})
    return None if snapshot.unreadable is not None else snapshot.fingerprint


@pytest.mark.parametrize(
    "entry", [entry for entry, kind in table.TABLE.items() if kind.examples], ids=name_of
)
def test_each_kind_passes_its_self_test_on_this_python(entry):
    if type(entry) is tuple and entry[0] in LIBRARIES:
        pytest.importorskip(LIBRARIES[entry[0]])
    kind = table.TABLE[entry]
    assert selftest.passes(kind, table.kind_of)
    if kind.name != "function":  # Those of the library go by their code.
        examples = kind.examples()
        readings = list(map(reading, examples))
        assert None not in readings and len(set(readings)) == len(readings)


def test_each_type_in_c_that_is_read_has_a_self_test():
    untested = {
        name_of(entry)
        for entry, kind in table.TABLE.items()
        if not kind.examples and kind.token is not identity  # An identity cannot be misread.
        if not (isinstance(entry, type) and is_python_class(entry))
    }
    has_no_fields = {"object", "tzinfo"}
    goes_by_identity = {"numpy.ufunc"}
    is_never_the_same = {"sqlite3.Connection"}
    is_in_python = {"scipy.rv_generic", "scipy.multi_rv_generic"}
    assert untested == has_no_fields | goes_by_identity | is_never_the_same | is_in_python


@pytest.fixture
def forget_verdicts(monkeypatch):
    monkeypatch.setattr(table, "_known", {})
    monkeypatch.setattr(table, "_verdicts", {})
    structs._reader.cache_clear()
    yield
    structs._reader.cache_clear()


def taking_turns(rounds):
    def model():
        turns = itertools.repeat(1, rounds)
        for _ in range(rounds):
            if flip():
                next(turns)
        return sum(turns) == rounds // 2

    return model


@pytest.mark.parametrize("layout", ["ox", "onn", "no"], ids=["omits", "too long", "swapped"])
def test_type_whose_layout_has_changed_is_slower_and_never_wrong(
    layout, forget_verdicts, monkeypatch
):
    monkeypatch.setitem(structs._LAYOUTS, itertools.repeat, layout)
    assert reading(itertools.repeat(1, 5)) is None
    assert exact_reify(taking_turns(8), merge=True).prob(True) == approx(70 / 256)
    with pytest.raises(LimitError, match=r"object of type `repeat` cannot be read.* plain data"):
        exact_reify(taking_turns(40), max_depth=30)


def test_kind_that_misses_a_part_fails_its_self_test(forget_verdicts, monkeypatch):
    kind = table.TABLE[slice]
    monkeypatch.setitem(table.TABLE, slice, dataclasses.replace(kind, parts=lambda s: [s.stop]))
    assert reading(slice(1, 2)) is None


def test_sum_and_caches_are_understood_on_this_python():
    assert consumers._this_pythons_sum() is not None
    assert caches.can_be_read()


def test_sum_that_is_not_understood_keeps_all_its_terms(monkeypatch):
    monkeypatch.setattr(consumers, "_this_pythons_sum", lambda: None)
    table = exact_reify(lambda: sum(flip() for _ in range(8)), merge=True)
    assert table[4] == approx(70 / 256)


class Point:
    pass


def test_type_that_is_not_listed_cannot_be_read():
    point = Point()
    with contextlib.closing(socket.socket()) as unconnected:
        unknown = [unconnected, np.nditer(np.zeros(1)), weakref.proxy(point), ctypes.c_int(1)]
        assert [reading(each) for each in unknown] == [None] * 4


def test_class_in_c_is_not_taken_for_a_python_class():
    random = importlib.import_module("_random")
    assert not any(map(is_python_class, [random.Random, collections.deque, np.ndarray, int]))
    slotted = type("Slotted", (), {"__slots__": ("a", "b", "__weakref__")})
    subclasses = [type("Sub", (base,), {}) for base in (int, tuple, dict, Exception, slotted)]
    assert all(map(is_python_class, [Point, slotted, *subclasses]))


T = typing.TypeVar("T")


class Box(typing.Generic[T]):
    def __init__(self, item: T | None) -> None:
        self.item = item


def test_types_in_annotations_can_be_read():
    assert reading([Box[int](1), T, list[int], int | None, typing.Any, typing.Protocol])


def test_subclass_of_an_iterator_is_read_as_its_base_is():
    class Numbered(enumerate):
        def __reduce__(self):
            return Numbered, ("",)

    assert reading(Numbered("ab")) == reading(Numbered("ab")) != reading(Numbered("ab", 1))


def test_instance_is_known_by_which_dict_it_has():
    first, second = Point(), Point()
    assert reading([first, second, vars(first)]) != reading([first, second, vars(second)])


def test_frame_is_known_by_which_array_it_writes_to():
    pandas = pytest.importorskip("pandas")
    first, second = np.zeros(2), np.zeros(2)
    one, other = ([first, second, pandas.Series(x, copy=False)] for x in (first, second))
    assert reading(one) != reading(other)


def test_attribute_that_is_set_on_a_frame_counts():
    pandas = pytest.importorskip("pandas")
    frames = [pandas.DataFrame({"a": [1]}) for _ in range(3)]
    frames[0].label, frames[1].label, frames[2].label = 1, 1, 2
    frames[1].sum()  # This may fill the frame's own caches, which do not count.
    assert reading(frames[0]) == reading(frames[1]) != reading(frames[2])


def test_settings_of_an_index_count():
    pandas = pytest.importorskip("pandas")
    days = [pandas.date_range("2020-01-06", periods=3, freq=freq) for freq in "BD"]
    pairs = [pandas.MultiIndex.from_product([levels, [0]])[:1] for levels in (["a", "b"], ["a"])]
    numbers = [pandas.RangeIndex(1), pandas.RangeIndex(0, 1, 2), pandas.Index([0])]
    assert len({reading(index) for index in (*days, *pairs, *numbers)} - {None}) == 7
