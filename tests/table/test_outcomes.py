import dataclasses
import datetime
import enum
import math
from collections import Counter, OrderedDict, deque, namedtuple
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from procedures import assert_probabilities, each_procedure

import kakuritu as k
from kakuritu import Table, dist, exact_reify, flip
from kakuritu.lazy import LazyList

Pair = namedtuple("Pair", "left right")


@dataclasses.dataclass
class Point:
    x: object
    note: object = dataclasses.field(default=None, compare=False)


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    x: object


class Comparable:
    def __init__(self, x):
        self.x = [x]

    def __eq__(self, other):
        return isinstance(other, Comparable) and self.x == other.x


class Hashable(Comparable):
    def __hash__(self):
        return hash(self.x[0])


class Box:
    def __init__(self, *items):
        self.items = list(items)


BUILDERS = {
    "list": lambda n: [n, [n]],
    "dict": lambda n: {"n": {n}},
    "tuple of lists": lambda n: ([n], math.nan),
    "named tuple": lambda n: Pair(n, [n]),
    "deque": lambda n: deque([n]),
    "counter": lambda n: Counter({"a": n, "b": 1}),
    "ordered dict": lambda n: OrderedDict(a=[n]),
    "bytearray": lambda n: bytearray([n]),
    "namespace": lambda n: SimpleNamespace(x=[n]),
    "dataclass": lambda n: Point(np.array([n, 1.0]), note=object()),
    "frozen dataclass": lambda n: Frozen([n]),
    "equality": Comparable,
    "equality and hash": Hashable,
    "numpy scalar": np.float32,
    "array": lambda n: np.array([[n, np.nan]]),
    "object array": lambda n: np.array([{n}, None]),
    "dates": lambda n: np.array([n, "NaT"], "datetime64[D]"),
    "date": lambda n: datetime.date(2000, 1, 1 + n),
    "series": lambda n: pd.Series([n, None], index=["a", "b"]),
    "frame": lambda n: pd.DataFrame({"x": [n], "y": [pd.NA]}),
    "lazy list": lambda n: LazyList([n, 0]).map(str),
    "table": lambda n: Table([(1, [n])]),
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS.keys())
def test_outcomes_and_memo_arguments_merge_by_value(build):
    table = exact_reify(lambda: build(flip() + flip()))
    assert (len(table), table.prob(build(1))) == (3, 0.5)
    coin = k.memo(lambda _: flip())
    agree = exact_reify(
        lambda: (coin(build(0)) == coin(build(0)), coin(build(0)) == coin(build(1)))
    )
    assert dict(agree) == {(True, True): 0.5, (True, False): 0.5}


@pytest.mark.parametrize(
    "equal",
    [
        [1, True, 1.0, np.int8(1), np.True_, Decimal(1), np.array(1), 1 + 0j],
        [math.nan, float("nan"), np.float32("nan"), Decimal("nan"), pd.NA],
        [(1, 2), Pair(1, 2)],
        [{1}, frozenset([1.0])],
        [{"a": 1, "b": 2}, {"b": 2, "a": 1}, Counter(a=1, b=2, c=0)],
        [np.array([1, 2]), np.array([1.0, 2.0])],
    ],
)
def test_equal_values_are_one_outcome(equal):
    assert list(Table((1, value) for value in equal).values()) == [len(equal)]


def test_unequal_values_stay_apart():
    values = [[1], (1,), {1}, deque([1]), np.array([1]), np.array([[1]]), Point(1), Frozen(1)]
    values += [1, "1", b"1", Box(), Box(), pd.Series([1]), pd.Series([1], index=["a"])]
    assert len(Table((1, value) for value in values)) == len(values)


def test_classes_that_the_model_defines_merge_across_replays():
    def model():
        @dataclasses.dataclass
        class Total:
            n: int

        class Side(enum.Enum):
            UP = 1

        return Total(flip() + flip()), Side.UP

    assert sorted(exact_reify(model).values()) == [0.25, 0.25, 0.5]


@each_procedure
@pytest.mark.parametrize("build", [Point, Comparable, Hashable])
def test_table_keeps_what_was_returned_though_it_is_mutated_later(infer, build):
    buffer = build(0)

    def model():
        vars(buffer).update(vars(build(flip(0.25))))
        return buffer

    assert_probabilities(infer, infer(model), [(build(True), 0.25), (build(False), 0.75)])


def test_mutating_what_a_table_gives_does_not_change_it():
    table = Table([(1, {"a": [1]})])
    for value in *table, table.mode(), *table.sample(1), next(iter(table.items()))[0]:
        value["a"].append(2)
    table.map(lambda value: value.clear())
    assert list(table) == [{"a": [1]}]


@each_procedure
def test_each_branch_has_its_own_copy_of_a_tables_outcome(infer):
    table = Table([(1, Point([]))])

    def model():
        point = dist(table)
        point.x.append(flip())
        point.x.append(flip())
        return len(point.x)

    assert list(infer(model)) == [2]


@each_procedure
def test_object_from_nested_inference_that_cannot_be_copied_is_made_again(infer):
    def model():
        box = dist(exact_reify(lambda: Box(flip())))
        box.items.append(flip())
        box.items.append(flip())
        return len(box.items)

    assert list(infer(model)) == [3]


def test_mutating_a_shared_object_that_cannot_be_copied_is_refused():
    table = Table([(1, Box())])
    with pytest.raises(k.KakurituError, match="dataclass"):
        exact_reify(lambda: dist(table).items.append(flip()))

    def step(box, _):
        box.items.append(flip())
        return box

    for run_filter in k.exact_filter, k.particle_filter:
        with pytest.raises(k.KakurituError, match="dataclass"):
            list(run_filter(step, Box, range(2)))


def test_objects_that_are_equal_only_to_themselves_keep_their_identity():
    a, b = Box(), Box()
    table = exact_reify(lambda: dist(exact_reify(lambda: k.choice([a, b]))) is a)
    assert dict(table) == {True: 0.5, False: 0.5}


def test_outcome_that_cannot_be_compared_is_refused():
    class Elementwise:
        def __eq__(self, other):
            return np.array([True, False])

    loop = []
    loop.append(loop)
    with pytest.raises(TypeError, match="Elementwise"):
        exact_reify(Elementwise)
    with pytest.raises(ValueError, match="contains itself"):
        exact_reify(lambda: loop)
