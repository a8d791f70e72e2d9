"""State that a function reaches in a roundabout way, and state that the runs leave behind."""

import collections
import contextvars
import functools
import io
import operator
import sys
import types
import uuid

import numpy as np
import pandas as pd
import pytest
from procedures import EXACT, SAMPLED, each
from pytest import approx

import kakuritu as k
from kakuritu import bucket, choice, exact_reify, flip, fold, memo
from kakuritu.state.outside.caches import entries


class Box:
    value = 0


# Each gives a function that sets a number, and one that gets it.


def behind(cache):
    def make():
        box = cache(lambda: Box())
        return lambda x: setattr(box(), "value", x), lambda: box().value

    return make


def cached_method():
    class Holder:
        @functools.cache  # noqa: B019
        def cells(self):
            return np.zeros(3, int)

    holder = Holder()

    def put(x):
        holder.cells()[1] = x

    return put, lambda: int(holder.cells()[1])


def cleared_cache():
    box = Box()
    first = functools.cache(lambda: box.value)

    def put(x):
        first.cache_clear()
        box.value = x
        first()
        box.value = 0

    return put, first


def later_entry_of_a_dict():
    boxes = {}

    def box(name):
        if name not in boxes:
            boxes[name] = Box()
        return boxes[name]

    look = bucket(lambda name: box(name).value)

    def put(x):
        look("a"), look("b"), look("c")
        box("c").value = x

    return put, lambda: box("c").value


def read_by(reader):
    def make():
        box = Box()
        box.value = 0

        def put(x):
            box.value = x

        return put, reader(box)

    return make


def from_source(source):
    def make():
        names = vars(sys.modules.setdefault("hidden_model", types.ModuleType("hidden_model")))
        sys.modules["hidden_settings"] = types.ModuleType("hidden_settings")
        sys.modules["hidden_settings"].RATE = 0
        exec(source, names)
        return names["put"], names["get"]

    return make


THROUGH_A_MODULE = """
import importlib, sys
def settings():
    {}
def put(x): settings().RATE = x
def get(): return settings().RATE
"""
THROUGH_A_QUERY = """
import pandas as pd
frame, cut, TEXT = pd.DataFrame({{"x": range(20)}}), 0, "x < @cut"
def put(x):
    global cut
    cut = x
def get(): return len(frame.query({}))
"""
THROUGH_CLASSES = """
class Meta(type): value = 0
class Base(metaclass=Meta): pass
class Sub(Base): pass
def put(x): {}.value = x
def get(): return {}.value
"""
TEMPLATE, SETTINGS = "{0.value}", None
WAYS = {
    "cache": behind(functools.cache),
    "bounded cache": behind(functools.lru_cache(4)),
    "cached method": cached_method,
    "cleared cache": cleared_cache,
    "later entry of a dict": later_entry_of_a_dict,
    "attrgetter": read_by(lambda box: functools.partial(operator.attrgetter("value"), box)),
    "getattr": read_by(lambda box: functools.partial(getattr, box, "value")),
    "template": read_by(lambda box: lambda: int(TEMPLATE.format(box))),
    "its dict": read_by(lambda box: functools.partial(vars(box).get, "value")),
    "ufunc": read_by(lambda box: functools.partial(np.frompyfunc(lambda _: box.value, 1, 1), 0)),
    **{
        line: from_source(THROUGH_A_MODULE.format(line))
        for line in (
            "import hidden_settings as s; return s",
            "return importlib.import_module('hidden_settings')",
            "return sys.modules['hidden_settings']",
        )
    },
    "global module": from_source(
        "import hidden_settings" + THROUGH_A_MODULE.format("return hidden_settings")
    ),
    "query": from_source(THROUGH_A_QUERY.format("'x < @cut'")),
    "named query": from_source(THROUGH_A_QUERY.format("TEXT")),
    "metaclass": from_source(THROUGH_CLASSES.format("Meta", "Base")),
    "subclasses": from_source(THROUGH_CLASSES.format("Sub", "Base.__subclasses__()[0]")),
}


@pytest.fixture(params=WAYS)
def way(request):
    yield WAYS[request.param]()
    for name in "hidden_model", "hidden_settings":
        sys.modules.pop(name, None)


SHORTCUTS = {
    "bucket": bucket,
    "fold": lambda f: lambda: fold(lambda *_: f(), int, "a"),
    "infer": lambda f: functools.partial(lambda agent: k.sample(agent()), k.infer(f)),
    "memo": memo,
}


@pytest.mark.parametrize("shortcut", SHORTCUTS.values(), ids=SHORTCUTS)
@pytest.mark.parametrize("infer", [exact_reify, k.factored_reify])
def test_shortcut_follows_state_however_it_is_reached(way, shortcut, infer):
    put, get = way
    hit = shortcut(lambda: flip(get() / 10))

    def model():
        put(choice([1, 8, 3]))
        return hit()

    assert infer(model).prob(True) == approx(0.4)


def test_runs_merge_by_state_however_it_is_reached(way):
    put, get = way

    def model():
        put(0)
        for step in range(4):
            if flip(0.25):
                put(step + 1)
        return get()

    expected = {0: 0.75**4} | {n: 0.25 * 0.75 ** (4 - n) for n in (1, 2, 3, 4)}
    assert dict(exact_reify(model, merge=True)) == approx(expected)


def test_bucket_follows_what_a_cache_of_the_models_own_holds():
    def model():
        box = functools.cache(lambda: Box())
        look = bucket(lambda: box().value)
        before = look()
        box().value = 1 + flip()
        return before, look()

    assert dict(exact_reify(model)) == {(0, 1): 0.5, (0, 2): 0.5}


@pytest.mark.parametrize("size", [None, 1, 3, 128])
def test_entries_of_a_cache_are_found(size):
    f = functools.lru_cache(size)(lambda x: {"of": x} if x % 2 else x)
    results = {x: f(x) for x in range(5)}
    assert entries(f) == dict(list(results.items())[-(size or 5) :])


@pytest.mark.parametrize("cache", [functools.cache, functools.lru_cache(8)])
def test_cache_of_lists_that_stay_as_they_are_leaves_a_loop_fast(cache):
    moves, runs = cache(lambda at: [(0.5, at), (0.5, at + 1)]), []

    def model():
        runs.append(at := 0)
        for _ in range(40):
            at = k.dist(moves(at))
        return at

    assert exact_reify(model, merge=True).prob(40) == approx(0.5**40)
    assert len(runs) < 500


def test_cached_method_of_each_runs_own_object_is_that_runs():
    class Hand:
        @functools.cache  # noqa: B019
        def cards(self):
            return []

    def model():
        hand = Hand()
        for _ in range(3):
            hand.cards().append(flip())
        return sum(hand.cards())

    assert dict(exact_reify(model, merge=True)) == {3: 1 / 8, 2: 3 / 8, 1: 3 / 8, 0: 1 / 8}


# What the runs leave behind


class Forgetful:
    broken, winner, best = False, None, 0

    def __init__(self):
        self.points, self.hits, self.board = 3, [], np.zeros((2, 2), int)

    def fight(self):
        for _ in range(3):
            self.points -= flip()
        return self.points > 0

    def survive(self):
        k.condition(self.fight())

    def wear_out(self):
        for _ in range(9):
            if flip(0.1):
                self.broken = True
        return self.broken

    def race(self):
        for runner in "ab":
            if flip() and self.winner is None:
                self.winner = runner
        return self.winner

    def shoot(self):
        self.hits.append(flip())
        return any(self.hits)

    def set_record(self):
        for _ in range(2):
            self.best = max(self.best, k.uniform(4))
        return self.best

    def paint(self):
        for _ in range(2):
            self.board[k.uniform(2), k.uniform(2)] = 1
        return int(self.board.sum())


LAPSES = ["fight", "wear_out", "race", "shoot", "set_record", "paint"]
each_lapse = pytest.mark.parametrize("name", LAPSES)


@each_lapse
@pytest.mark.parametrize("is_outside", [True, False])
def test_saturated_state_is_refused_in_nested_inference_too(name, is_outside):
    outside = Forgetful()

    def model():
        return k.dist(exact_reify(getattr(outside if is_outside else Forgetful(), name)))

    with pytest.raises(k.ReplayError, match="The model changes `"):
        exact_reify(model)


def test_nested_model_may_read_what_the_outer_one_sets_beside_what_it_resets():
    box = Box()

    def inner():
        box.heads = 0
        box.heads += flip(box.p)
        return box.heads

    def model():
        box.p = choice([0.25, 0.5])
        return k.dist(exact_reify(inner))

    assert exact_reify(model).prob(1) == 0.375


@each({n: infer for n, infer in (EXACT | SAMPLED).items() if "filter" not in n and "walk" not in n})
@pytest.mark.filterwarnings("ignore:The chains")
@each_lapse
def test_state_that_no_run_resets_is_refused_even_once_it_has_saturated(infer, name):
    thing = Forgetful()
    with pytest.raises(k.ReplayError, match="The model changes `"):
        infer(getattr(thing, name))


def test_saturated_state_that_makes_every_path_fail_is_refused():
    with pytest.raises(k.ReplayError, match="first run: failed"):
        exact_reify(Forgetful().survive)


def test_check_of_a_nested_sampler_draws_no_memo_of_the_outer_world():
    box, coins = Box(), memo(lambda _: flip())

    def inner():
        box.value = k.uniform(1000)
        return coins(box.value)

    table = exact_reify(lambda: k.rejection_reify(inner, 2, seed=0).prob(True))
    assert dict(table) == {1: 0.25, 0.5: 0.5, 0: 0.25}


def test_state_is_left_as_the_last_run_left_it():
    box, cells, seen = Box(), [], []

    def model():
        cells[:] = [flip(), flip()]
        box.value = sum(cells)
        seen.append((box.value, cells.copy()))
        return box.value

    assert dict(exact_reify(model)) == {2: 0.25, 1: 0.5, 0: 0.25}
    assert (box.value, cells) in seen


@pytest.mark.parametrize("make", [lambda: 7, lambda: str(uuid.uuid4()), lambda: [7]])
def test_set_up_on_first_use_is_no_leftover(make):
    box, table = types.SimpleNamespace(value=None, is_ready=False), []

    def model():
        if not box.is_ready:
            box.is_ready, box.value = True, make()
            table.append(1)
        return box.value, len(table) + flip()

    assert list(exact_reify(model)) == [(box.value, 2), (box.value, 1)]
    assert table == [1]


def flagged_index():
    index, box = collections.defaultdict(list), Box()

    def set_up():
        if not box.value:
            index["a"] += [1, 2]
            box.value = True

    return set_up, lambda: len(index["a"])


def flagged(make, size):
    def build():
        data, box = make(size), Box()

        def set_up():
            if not box.value:
                data[size - 1] += 2
                box.value = True

        return set_up, lambda: int(data[size - 1])

    return build


def flagged_list():
    items, box = [], Box()

    def set_up():
        if not box.value:
            items.extend("ab")
            box.value = True

    return set_up, lambda: len(items)


def done_once_by(wrap):
    def build():
        box = Box()

        @wrap
        def set_up():
            box.value += 2

        return set_up, lambda: box.value

    return build


def guarded_by_a_dict():
    known, box = {}, Box()

    def set_up():
        if "done" not in known:
            known["done"], box.value = True, box.value + 2

    return set_up, lambda: box.value


SET_UPS = {
    "index": flagged_index,
    "list": flagged_list,
    "small array": flagged(np.zeros, 3),
    "large list": flagged(lambda n: [0] * n, 20_000),
    "series": flagged(lambda n: pd.Series(np.zeros(n)), 3),
    "cache": done_once_by(functools.cache),
    "dict": guarded_by_a_dict,
}
PLACES = {
    "model": lambda f: f,
    "bucket": bucket,
    "nested": lambda f: lambda: k.dist(exact_reify(f)),
}


@pytest.mark.parametrize("make", SET_UPS.values(), ids=SET_UPS)
@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
@pytest.mark.parametrize("infer", [exact_reify, k.factored_reify, SAMPLED["sample"]])
def test_set_up_on_first_use_takes_effect_once(make, place, infer):
    set_up, get = make()

    @place
    def draw():
        set_up()
        return get() + flip()

    assert dict(infer(lambda: draw() + flip())) == {4: 0.25, 3: 0.5, 2: 0.25}
    assert get() == 2


@each(EXACT)
def test_bucket_may_change_its_argument_and_fill_a_cache(infer):
    double = functools.cache(lambda x: 2 * x)

    @bucket
    def hit(box):
        box.value += double(flip())

    def model():
        hit(box := Box())
        return box.value

    assert dict(infer(model)) == {2: 0.5, 0: 0.5}


def test_records_and_logs_stay_in_step_with_each_other():
    box, record, ids = Box(), {}, []
    box.best = -1

    def model():
        ids.append(box.value)
        box.value += 1
        pair = k.uniform(4), k.uniform(4)
        if sum(pair) > box.best:
            box.best, record["pair"] = sum(pair), pair
        return pair

    assert len(exact_reify(model)) == 16
    assert (box.best, record["pair"], ids) == (6, (3, 3), list(range(box.value)))


@pytest.mark.parametrize("wrap", [bucket, k.infer])
def test_module_may_be_an_argument(wrap, monkeypatch):
    monkeypatch.setitem(globals(), "SETTINGS", types.ModuleType("hidden_settings"))
    SETTINGS.rate = 0
    hit = wrap(lambda settings: flip(settings.rate))

    def model():
        SETTINGS.rate = choice([0.1, 0.6])
        return hit(SETTINGS) if wrap is bucket else k.sample(hit(SETTINGS))

    assert exact_reify(model).prob(True) == approx(0.35)


def test_fold_is_plain_code_to_a_model_that_counts_the_hits_of_a_cache():
    page = functools.lru_cache(1)(abs)

    def model():
        page.cache_clear()
        fold(lambda state, _: page(k.uniform(2)) * 0, int, "abc")
        return page.cache_info().hits

    assert dict(exact_reify(model)) == {2: 0.25, 1: 0.5, 0: 0.25}


def test_slow_thing_that_is_built_on_first_use_is_built_once():
    box, cache, built = Box(), {}, []
    box.value = None

    def model():
        if box.value is None:
            box.value = built.append("box") or Box()
        if "key" not in cache:
            cache["key"] = built.append("key") or 1
        return flip() + cache["key"] + box.value.value

    assert len(exact_reify(model)) == 2
    assert built == ["box", "key"]


def test_bucket_may_set_outside_state_to_what_it_already_is():
    class Node:
        p = 0.1

        @memo
        def is_up(self):
            return flip(self.p)

    nodes = [Node(), Node(), Node()]

    @bucket
    def count():
        scale = choice([1, 2])
        for number, node in enumerate(nodes):
            node.p = 0.1 * scale * (number + 1)
        return sum(node.is_up() for node in nodes)

    assert exact_reify(lambda: (flip(), count())[1]).expectation() == approx(0.9)


def test_bucket_may_reset_what_cannot_be_put_back():
    text, variable = io.StringIO(), contextvars.ContextVar("count")

    @bucket
    def write():
        text.seek(0), text.truncate(), text.write("x" * (flip() + flip()))
        return len(text.getvalue())

    @bucket
    def count():
        variable.set(flip() + flip())

    for model in write, lambda: count() or variable.get():
        assert dict(exact_reify(model)) == {2: 0.25, 1: 0.5, 0: 0.25}


def test_outer_memo_that_reads_what_a_nested_branch_has_set_is_not_silent():
    box = Box()
    cost = memo(lambda: 2 * box.value)

    def inner():
        box.value = choice([1, 2, 3])
        return cost()

    with pytest.warns(RuntimeWarning, match="one branch of nested inference"):
        exact_reify(lambda: k.dist(exact_reify(inner)))
