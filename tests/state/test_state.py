"""However a model keeps its state, the table is right, or the library says that it may not be."""

import array
import collections
import dataclasses
import enum
import functools
import importlib
import itertools
import random
import socket
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from procedures import EXACT, SAMPLED, assert_probabilities, each, each_procedure
from pytest import approx

import kakuritu as k
from kakuritu import bucket, exact_reify, factored_reify, flip, fold, memo, once
from kakuritu.state.values.copies import copy_of
from kakuritu.state.values.snapshot import Snapshot

TWO_FLIPS = [(0, 0.25), (1, 0.5), (2, 0.25)]
each_with_memos = each({n: infer for n, infer in (EXACT | SAMPLED).items() if "filter" not in n})


class Box:
    def __init__(self, value=0):
        self.value = value


class Slots:
    __slots__ = ("value",)


def fingerprint(value):
    return Snapshot(value, {}).fingerprint


def shared_pair():
    items = []
    return [items, items]


def window(start):
    grid = np.zeros(4)
    return grid, grid[start : start + 2]


def advanced(make, steps):
    iterator = make()
    collections.deque(itertools.islice(iterator, steps), 0)
    return iterator


DIFFERENT = {
    "type": (lambda: 1, lambda: True),
    "type in a list": (lambda: [1, 2, 3], lambda: [1.0, 2, 3]),
    "sign of zero": (lambda: 0.0, lambda: -0.0),
    "order": (lambda: {"a": 1, "b": 2}, lambda: {"b": 2, "a": 1}),
    "sharing": (shared_pair, lambda: [[], []]),
    "attribute": (lambda: Box(1), lambda: Box(2)),
    "far end": (lambda: [[0]] * 10**4 + [1], lambda: [[0]] * 10**4 + [2]),
    "view": (lambda: window(0), lambda: window(2)),
    "dtype": (lambda: np.zeros(1), lambda: np.zeros(1, int)),
    "frame": (lambda: pd.DataFrame({"a": ["x"]}), lambda: pd.DataFrame({"a": ["y"]})),
    "limit": (lambda: collections.deque(maxlen=1), lambda: collections.deque(maxlen=2)),
    "closure": (lambda: (lambda n: lambda: n)(1), lambda: (lambda n: lambda: n)(2)),
    "exception": (lambda: OSError(2, "lost", "a"), lambda: OSError(2, "lost", "b")),
    "random": (lambda: random.Random(1), lambda: random.Random(2)),
    **{
        name: (functools.partial(advanced, make, 1), functools.partial(advanced, make, 2))
        for name, make in {
            "range iterator": lambda: iter(range(5)),
            "set iterator": lambda: iter({1, 2, 3}),
            "zip": lambda: zip("abc", "def", strict=True),
            "combinations": lambda: itertools.combinations("abcd", 2),
            "generator": lambda: (x for x in "aaa"),
        }.items()
    },
}


@pytest.mark.parametrize(("one", "other"), DIFFERENT.values(), ids=DIFFERENT.keys())
def test_states_are_the_same_only_if_no_code_could_tell_them_apart(one, other):
    assert fingerprint(one()) == fingerprint(one()) != fingerprint(other())
    assert Snapshot(one(), {}).unreadable is None


def test_what_cannot_be_read_is_said_to_be_so():
    with socket.socket() as unconnected:
        assert Snapshot([Box(unconnected)], {}).unreadable is unconnected


def set_item(key):
    return lambda thing, value: thing.__setitem__(key, value), lambda thing: int(thing[key])


ATTRIBUTE = lambda thing, value: setattr(thing, "value", value), lambda thing: thing.value
HOLDERS = {
    "instance": (Box, *ATTRIBUTE),
    "slots": (Slots, *ATTRIBUTE),
    "class": (lambda: type("Holder", (), {}), *ATTRIBUTE),
    "long list": (lambda: [0] * 50_000, *set_item(4321)),
    "large dict": (lambda: dict.fromkeys(range(5000), 0), *set_item(4321)),
    "array": (lambda: np.zeros((200, 200)), *set_item((150, 150))),
    "typed array": (lambda: array.array("i", [0] * 5000), *set_item(4321)),
    "series": (lambda: pd.Series([0, 0], ["a", "b"]), *set_item("b")),
}
each_holder = pytest.mark.parametrize(("make", "put", "get"), HOLDERS.values(), ids=HOLDERS.keys())


@each_holder
@pytest.mark.parametrize("place", ["argument", "closure", "state", "outside"])
def test_bucket_or_fold_that_mutates_gives_what_the_plain_code_does(make, put, get, place):
    outside = make()

    def add(thing, _=None):
        put(thing, get(thing) + flip())
        return thing

    def model():
        thing = outside if place == "outside" else make()
        put(thing, 0)
        if place == "state":
            return get(fold(add, lambda: put(new := make(), 0) or new, "ab"))
        step = (
            functools.partial(bucket(add), thing)
            if place == "argument"
            else bucket(lambda: add(thing))
        )
        assert step() is step() is thing
        return get(thing)

    assert dict(exact_reify(model)) == dict(TWO_FLIPS)


@each_holder
@pytest.mark.parametrize("infer", [exact_reify, EXACT["likeliest first"], SAMPLED["sample"]])
def test_outside_state_that_each_run_resets_is_right(make, put, get, infer):
    thing = make()
    put(thing, 0)
    seen = memo(lambda _: get(thing))

    def model():
        put(thing, 0)
        for step in range(2):
            heads = flip()
            put(thing, seen(step) + heads)
        return get(thing)

    assert_probabilities(infer, infer(model), TWO_FLIPS)


@pytest.mark.parametrize("name", [n for n in k.__all__ if n.islower()])
def test_no_function_of_the_library_is_taken_to_read_a_counter(name):
    counter, named = Box(), getattr(k, name)
    counter.calls = 0

    def step(total, _):
        counter.calls += 1
        return total + flip() * callable(named)

    assert exact_reify(lambda: fold(step, int, "a" * 12)).prob(12) == 2**-12
    assert counter.calls == 2 * 12  # Each state's two paths, once.


@pytest.mark.parametrize("wrap", [bucket, lambda f: lambda: fold(lambda *_: f(), int, "a")])
def test_call_that_first_shows_outside_state_to_change_goes_as_its_replays_will(wrap):
    store = [0]

    @bucket
    def put(value):
        store[0] = value

    @wrap
    def there_and_back():
        put(1), put(0)
        return k.choice("ab")

    def model():
        store[0] = 0
        return there_and_back(), flip()

    assert list(exact_reify(model).values()) == [0.25] * 4


class Game:
    score = 0

    def play(self):
        for _ in range(2):
            if flip():
                self.score += 1
        return self.score


@each_procedure
@pytest.mark.filterwarnings("ignore:The chains")
def test_outside_state_that_no_run_resets_is_refused_by_name(infer):
    game = Game()
    with pytest.raises(k.ReplayError, match="changes `game`"):
        infer(lambda: game.play())


@pytest.mark.parametrize("size", [2, 200])
@pytest.mark.parametrize("equal", [1.0, True])
def test_change_to_an_equal_value_is_a_change_in_a_table_of_any_size(size, equal):
    grid = [[1] * size for _ in range(size)]

    def model():
        flip()
        row = grid[-1]
        before, row[0] = repr(row[0]), equal
        return before

    with pytest.raises(k.ReplayError, match="changes `grid"):
        exact_reify(model)


def test_nested_inference_that_adds_to_the_enclosing_models_state_is_refused():
    outside = Game()
    for model in lambda: exact_reify(Game().play), lambda: exact_reify(outside.play):
        with pytest.raises(k.ReplayError, match="first run: returned"):
            exact_reify(model)


@pytest.mark.parametrize("read", [time.perf_counter_ns, lambda: np.random.default_rng().random()])
def test_what_affects_only_the_result_is_not_silent(read):
    with pytest.warns(RuntimeWarning, match="did not repeat itself"):
        exact_reify(lambda: (read(), k.uniform(100)))


@pytest.mark.parametrize("how", ["partial", "default", "callable", "deep"])
def test_generator_is_found_wherever_the_model_keeps_it(how):
    rng = np.random.default_rng(0)
    deep = Box({"generators": [rng]})

    def roll(rng=rng):
        return flip(), rng.random() < 2

    class Agent(Box):
        def __call__(self):
            return roll(self.value)

    models = {"partial": functools.partial(roll, rng), "default": roll, "callable": Agent(rng)}
    with pytest.warns(RuntimeWarning, match="drew from"):
        exact_reify(models.get(how, lambda: roll(deep.value["generators"][0])))


def test_outside_itertools_iterator_is_not_silent():
    pairs = itertools.combinations(range(3), 2)
    with pytest.warns(RuntimeWarning, match="iterator `pairs`"):
        exact_reify(lambda: (flip(), any(a > b for a, b in pairs)))


def test_counters_logs_and_caches_leave_a_bucket_fast():
    calls, log, counts, squares = 0, [], collections.Counter(), {}

    class Meter:
        calls = 0

        def tick(self):
            self.calls += 1

    meter = Meter()

    @bucket
    def odd(n):
        nonlocal calls
        calls += 1
        counts[n] += 1
        log.append(squares.setdefault(n, n * n))
        meter.tick()
        return n > 0 and odd(n - 1) ^ flip(0.25)

    assert exact_reify(lambda: odd(40)).prob(True) == approx((1 - 0.5**40) / 2)
    assert calls == len(log) == counts.total() == meter.calls < 200


def test_class_gets_the_same_wherever_it_is_installed(tmp_path, monkeypatch):
    folder = tmp_path / "site-packages"
    folder.mkdir()
    (folder / "kiosk.py").write_text("RATE = 0\nclass Kiosk:\n    sold = 0\nrate = lambda: RATE\n")
    monkeypatch.syspath_prepend(folder)
    kiosk = importlib.import_module("kiosk")
    sale = bucket(lambda: flip(kiosk.rate()))

    def step(shop, _):
        shop.sold += sale()
        return shop

    def model():
        kiosk.RATE = k.choice([0.0, 1.0])
        return fold(step, kiosk.Kiosk, "ab").sold

    assert dict(exact_reify(model)) == {0: 0.5, 2: 0.5}


def test_fold_merges_plain_objects_by_their_state():
    def step(box, _):
        box.value ^= flip(0.25)
        return box

    assert exact_reify(lambda: fold(step, Box, range(99)).value)[1] == approx((1 - 0.5**99) / 2)


def test_bucket_gives_the_callers_own_objects_and_new_ones_of_its_own():
    pick, make = bucket(k.choice), bucket(Box)
    person = functools.cache(Box)
    known = bucket(lambda: person(flip()))

    def model():
        lists = [[], []]
        pick(lists).append(1)
        return len(lists[0]), make() is make(), known() in (person(True), person(False))

    assert dict(exact_reify(model)) == {(1, False, True): 0.5, (0, False, True): 0.5}


def test_bucket_follows_a_variable_that_it_closes_over():
    def model():
        heads, total = bucket(lambda: sum(flip() for _ in range(coins))), 0
        for coins in 0, 2:  # noqa: B007
            total += heads()
        return total

    assert dict(exact_reify(model)) == dict(TWO_FLIPS)


def test_exceptions_with_different_attributes_stay_apart():
    class Late(Exception):
        def __init__(self, day):
            super().__init__("late")
            self.day = day

    def step(_, day):
        if flip():
            raise Late(day)

    def model():
        try:
            fold(step, int, [1, 2])
        except Late as error:
            return error.day

    assert dict(exact_reify(model)) == {1: 0.5, 2: 0.25, None: 0.25}


def test_zero_evidence_belongs_to_the_branch_of_a_bucket_that_met_it():
    belief = bucket(lambda: exact_reify(k.fail if flip(0.25) else flip).prob(True))

    def model():
        try:
            return belief()
        except k.ZeroEvidenceError:
            return None

    assert dict(exact_reify(model)) == {None: 0.25, 0.5: 0.75}


@each_with_memos
def test_argument_is_the_same_by_keyword_and_by_position(infer):
    strength = memo(lambda player: k.uniform(3))
    assert list(infer(lambda: strength("Ann") == strength(player="Ann"))) == [True]


@each_with_memos
def test_classes_that_the_model_defines_are_each_runs_own(infer):
    moved = memo(lambda point: dataclasses.replace(point, x=point.x + 1))

    def model():
        Sky = enum.Enum("Sky", "SUN RAIN", qualname="model.<locals>.Sky")

        @dataclasses.dataclass(frozen=True)
        class Point:
            x: int

        sky = memo(lambda: Sky.SUN if flip() else Sky.RAIN)
        points = once(Point, 1), k.dist(exact_reify(lambda: Point(1))), bucket(Point)(1)
        return (sky() is Sky.SUN) + flip(), all(p == moved(Point(0)) for p in points)

    if infer not in (SAMPLED["mh"], SAMPLED["rejection"]):  # They would make thousands of classes.
        assert_probabilities(infer, infer(model), [((n, True), p) for n, p in TWO_FLIPS])
    else:
        few = functools.partial(k.mh_reify, chains=1, burn_in=0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The chains of mh_reify")
            table = (few if infer is SAMPLED["mh"] else k.rejection_reify)(model, 40, seed=0)
        assert {same for _, same in table} == {True}


def test_network_with_an_enum_of_the_models_is_not_enumerated():
    def model():
        class Sky(enum.Enum):
            SUN, RAIN = 0, 1

        @memo
        def sky(day):
            return Sky.SUN if flip(0.75 if day and sky(day - 1) is Sky.SUN else 0.25) else Sky.RAIN

        return sky(0) is Sky.SUN, sky(80) is Sky.SUN

    assert factored_reify(model).prob((True, True)) == approx(0.125)


def test_network_whose_method_reads_what_the_model_set_is_enumerated():
    class House:
        @memo
        def alarm(self):
            return flip(self.risk)

        def model(self):
            self.risk = 0.75 if flip() != flip() else 0.125
            return self.alarm()

    assert factored_reify(House().model).prob(True) == approx(0.4375)


def test_reading_a_defaultdict_changes_nothing():
    def model():
        stay, rates = collections.defaultdict(lambda: 0.75), once(collections.defaultdict, float)
        wet = memo(lambda day: day == 0 or wet(day - 1) == flip(stay[day % 7]))
        return wet(50), rates["unknown"]

    assert factored_reify(model).prob((True, 0)) == approx(0.5)


def test_frame_that_a_world_edits_is_that_worlds_own():
    sheets = memo(lambda: {"stock": pd.DataFrame({"count": [2]})})

    def model():
        for _ in range(2):
            sheets()["stock"].loc[0, "count"] -= flip()
        return int(sheets()["stock"].loc[0, "count"])

    assert dict(exact_reify(model)) == dict(TWO_FLIPS)
    with pytest.warns(RuntimeWarning, match="has been mutated"):
        exact_reify(lambda: once(pd.Series, [0]).__iadd__(flip() + flip()).size)


def test_copy_of_a_frame_has_its_own_lists():
    series = pd.Series([[]], ["a"], name="baskets")
    for value in series, series.to_frame():
        copied = copy_of(value)
        copied.to_numpy().flat[0].append(1)
        assert (series["a"], copied.index.tolist()) == ([], ["a"])


def test_once_tells_frames_apart_when_a_call_is_skipped():
    total = lambda n: once(lambda rows: int(rows.sum()), pd.Series([n]))  # noqa: E731
    first = memo(total)
    assert list(exact_reify(lambda: (first(1), total(2), flip())[:2])) == [(1, 2)]


def test_memo_that_nested_inference_called_first_keeps_its_result_in_replays():
    def model():
        price = 10
        opening = memo(lambda: price)
        exact_reify(lambda: opening() + flip())
        price = 20
        return flip() and opening(), opening()

    assert dict(exact_reify(model)) == {(10, 10): 0.5, (False, 10): 0.5}


def test_memo_that_a_bucket_drew_before_its_time_is_not_silent():
    def model():
        price = 10
        quoted = memo(lambda: price)
        bucket(lambda: flip() and quoted())()
        price = 20
        return quoted()

    with pytest.warns(RuntimeWarning, match="What it reads has changed"):
        exact_reify(model)


def test_memo_with_evidence_that_every_step_reads_is_quiet():
    bias = memo(lambda: k.dist({0.0: 1, 1.0: 3}))
    table = exact_reify(lambda: fold(lambda n, _: n + flip(bias()), flip, "ab"))
    assert dict(table) == {0: 0.5, 1: 0.5, 2: 1.5, 3: 1.5}


def test_equal_dataclasses_that_share_a_draw_are_not_silent():
    @dataclasses.dataclass
    class Patient:
        age: int

        @memo
        def is_ill(self):
            return flip()

    with pytest.warns(RuntimeWarning, match="eq=False"):
        exact_reify(lambda: Patient(40).is_ill() + Patient(40).is_ill())
    assert len(exact_reify(lambda: (one := Patient(40)).is_ill() + one.is_ill())) == 2


@each(EXACT | SAMPLED | {"simulate": k.simulate})
def test_choice_beneath_a_cache_is_refused_on_the_first_call(infer):
    @functools.cache
    def strength(player):
        return k.uniform(3)

    for _ in range(2):
        with pytest.raises(k.ReplayError, match=r"strength\(\), which is under functools"):
            infer(lambda: strength("Ann"))


def test_cache_that_each_run_makes_is_not_taken_for_an_outside_one_of_the_same_code():
    def cached(f):
        return functools.lru_cache(1)(lambda x: f(x))

    outside = cached(abs)

    def model():
        coin = cached(flip)
        return outside(1) + outside(2) + coin(0.5) + coin(0.5)

    assert dict(exact_reify(model)) == {5: 0.5, 3: 0.5}
    outside = cached(flip)
    with pytest.raises(k.ReplayError, match=r"under functools\.cache"):
        exact_reify(lambda: outside(0.5))


def test_cache_that_each_run_makes_is_its_own():
    assert len(exact_reify(lambda: (coin := functools.cache(flip))() + coin())) == 2


@pytest.mark.parametrize("ends", [(0, 6), (0,)], ids=["cyclic", "unbounded"])
@pytest.mark.parametrize("infer", [SAMPLED["sample"], SAMPLED["rejection"]])
def test_bucket_over_an_endless_recursion_runs_about_as_often_as_the_plain_code(infer, ends):
    calls = collections.Counter()

    def make(wrap):
        @wrap
        def walk(n):
            calls[wrap] += 1
            return n if n in ends else walk(n + 1 if flip(0.25) else n - 1)

        return lambda: walk(2)

    won = (3**2 - 1) / (3**6 - 1) * (6 in ends)
    for wrap in bucket, functools.partial:
        assert infer(make(wrap)).prob(0) == approx(1 - won, abs=0.02)
    assert calls[bucket] < 1.3 * calls[functools.partial] + 1000


def test_bounds_hold_through_a_normalized_table_that_was_cut_short():
    cut = exact_reify(lambda: k.geometric(0.5), tolerance=0.1).normalize()
    for weigh in lambda: k.observe(cut, 0), lambda: k.condition(k.dist(cut) == 0):
        low, high = exact_reify(lambda weigh=weigh: flip() or weigh()).bounds(None)
        assert low - 1e-12 <= 1 / 3 <= high


def test_geometric_with_a_small_p_reaches_its_tolerance():
    table = exact_reify(lambda: k.geometric(0.001) >= 100, tolerance=1e-3)
    assert table.prob(True) == approx(0.999**100, abs=1e-3)


def test_weights_may_be_a_series_whose_labels_are_the_values():
    shares = pd.Series({"a": 0.25, "b": 0.75})
    assert dict(exact_reify(lambda: k.choice(shares.index, shares))) == shares.to_dict()


@pytest.mark.parametrize("infer", [exact_reify, SAMPLED["sample"]])
@pytest.mark.parametrize("draw", [k.dist, lambda urn: k.choice(range(200), urn.values())])
def test_wide_choice_follows_weights_that_the_model_changes(infer, draw):
    urn = collections.Counter(range(200))

    def model():
        urn[0] = 199 if flip() else 0
        return draw(urn) == 0

    expected = 1 / 3 if draw is k.dist else 1 / 4
    assert_probabilities(infer, infer(model), [(True, expected), (False, 1 - expected)])


def test_wide_choice_from_a_deck_that_no_run_puts_back_is_refused():
    deck = list(range(101))
    with pytest.raises(k.ReplayError, match="`deck`"):
        exact_reify(lambda: deck.append(deck.pop(0) + 101) or k.choice(deck))


def test_large_input_is_looked_at_only_a_few_times():
    looks = 0

    class Weights(dict):
        def items(self):
            nonlocal looks
            looks += 1
            return super().items()

    weights = Weights.fromkeys(range(500), 1)
    assert len(exact_reify(lambda: (flip(), k.dist(weights)))) == 1000
    assert looks == 1


def tally(n):
    global CALLS
    CALLS = CALLS + 1


def fill_lazily(n):
    global TABLE
    if TABLE is None:
        TABLE = [1]
    while len(TABLE) <= n:
        TABLE.append(TABLE[-1] * 2)
    assert TABLE[n] == 2**n


@pytest.mark.parametrize("aside", [tally, fill_lazily])
@pytest.mark.parametrize("how", ["fold", "bucket", "network"])
def test_bookkeeping_on_the_side_does_not_stop_the_merging(aside, how, monkeypatch):
    monkeypatch.setitem(globals(), "CALLS", 0)
    monkeypatch.setitem(globals(), "TABLE", None)
    counts, lists, array, steps = {}, collections.defaultdict(list), np.zeros(40), []

    def step(odd, n):
        steps.append(n)
        lists[n].append(n)
        array[n] += 1
        counts[n] = counts.get(n, 0) + 1
        aside(n)
        return odd ^ flip(0.25)

    chain = (bucket if how == "bucket" else memo)(lambda n: n >= 0 and step(chain(n - 1), n))
    model = (lambda: fold(step, bool, range(40))) if how == "fold" else lambda: chain(39)
    table = factored_reify(model) if how == "network" else exact_reify(model, merge=False)
    assert table.prob(True) == approx((1 - 0.5**40) / 2)
    assert len(steps) < 400


def test_fold_keeps_which_parts_of_a_state_are_one_object():
    def start():
        queues = [[], []]
        return {"queues": queues, "mine": queues[k.uniform(2)]}

    def step(state, _):
        state["mine"].append(0)
        return state

    table = exact_reify(lambda: tuple(map(len, fold(step, start, "ab")["queues"])))
    assert dict(table) == {(2, 0): 0.5, (0, 2): 0.5}


def test_view_from_a_bucket_is_still_a_view():
    def model():
        grid = np.zeros((2, 2))
        bucket(lambda: grid[k.uniform(2)])()[0] = 1
        return tuple(grid[:, 0])

    assert dict(exact_reify(model)) == {(1, 0): 0.5, (0, 1): 0.5}


def test_module_that_a_function_imports_for_itself_is_watched(tmp_path, monkeypatch):
    (tmp_path / "late_settings.py").write_text("rate = 0.5\n")
    monkeypatch.syspath_prepend(tmp_path)

    @bucket
    def toss():
        import late_settings

        return flip(late_settings.rate)

    def model():
        import late_settings

        late_settings.rate = k.choice([0.0, 1.0])
        return toss()

    assert dict(exact_reify(model)) == {True: 0.5, False: 0.5}


@pytest.mark.parametrize("calls", [1, 2])
def test_cache_of_choices_that_each_run_clears_is_state(calls):
    seen = {}

    @bucket
    def colour():
        if "a" not in seen:
            seen["a"] = flip(0.25)

    def model():
        seen.clear()
        return [colour() for _ in range(calls)] and seen["a"]

    assert dict(exact_reify(model)) == {True: 0.25, False: 0.75}


@pytest.mark.parametrize("through", [k.bucket, lambda f: lambda: k.fold(lambda *_: f(), int, [0])])
def test_evidence_of_a_memo_is_not_silent_when_its_caller_turns_to_plain_code(through):
    @k.memo
    def notes(side):
        k.factor(-1 - side)
        return []

    def model():
        return through(lambda: notes(k.flip()).append(1))()

    with pytest.warns(RuntimeWarning, match="first called inside"):
        k.exact_reify(model)
