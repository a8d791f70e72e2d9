"""`most_likely` gives the heaviest single worlds, and `marginals` a table for each part."""

import collections
import functools
import math
import pickle
from fractions import Fraction as F

import numpy as np
import pytest
from pytest import approx

import kakuritu as k
from kakuritu import choice, condition, flip, marginals, most_likely, observe, uniform
from kakuritu.distributions import Binomial, Normal, Poisson
from kakuritu.inference.exact import builder
from kakuritu.state.code import memory

MOVE, SHOW = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([[0.9, 0.1], [0.4, 0.6]])
SEEN = [int(t % 7 > 3) for t in range(150)]


def step(state, seen):
    state = choice(range(2), MOVE[state])
    observe(dict(enumerate(SHOW[state])), seen)
    return state


def by_appending():
    path = [0]
    for seen in SEEN:
        path.append(step(path[-1], seen))
    return path


def by_adding():
    state, path = 0, [0]
    for seen in SEEN:
        state = step(state, seen)
        path = path + [state]  # noqa: RUF005
    return tuple(path)


def in_a_helper():
    path = by_appending()
    observe({0: 0.5, 1: 0.5}, path[-1])
    return path


def as_text():
    state, text = 0, "0"
    for seen in SEEN:
        state = step(state, seen)
        text += str(state)
    return text


def with_a_cost():
    state, path, cost = 0, [0], 0.0
    for seen in SEEN:
        state = step(state, seen)
        cost += 0.1 * state
        path.append(state)
    return {"cost": cost, "path": path}


@functools.cache
def by_hand():
    """Give Viterbi's log probability, given the evidence, and each step's chance of state 1."""
    forward, backward, best = [np.eye(2)[0]], [np.ones(2)], np.array([0, -math.inf])
    for seen in SEEN:
        after = forward[-1] @ MOVE * SHOW[:, seen]
        best = (best[:, None] + np.log(MOVE)).max(0) + np.log(SHOW[:, seen] / after.sum())
        forward.append(after / after.sum())
    for seen in reversed(SEEN):
        backward.append(MOVE @ (SHOW[:, seen] * backward[-1]))
    both = np.array(forward) * backward[::-1]
    return best.max(), both[:, 1] / both.sum(1)


@pytest.mark.parametrize("model", [by_appending, by_adding, in_a_helper, as_text, with_a_cost])
def test_answer_that_is_built_on_the_way_is_no_part_of_a_state(model):
    world = most_likely(model)
    path = world.outcome["path"] if model is with_a_cost else list(map(int, world.outcome))
    assert world.log_prob == approx(by_hand()[0])
    assert [value for _, value in world.choices] == path[1:]


def test_answer_may_be_sliced():
    assert most_likely(lambda: by_appending()[1:]).log_prob == approx(by_hand()[0])


def test_several_worlds_or_tables_print_apart_and_pickle_as_plain_containers():
    worlds, tables = most_likely(flip, 2), marginals(lambda: {"die": uniform(4), "one": 1})
    assert repr(worlds) == f"{worlds[0]}\n\n{worlds[1]}"
    assert repr(tables).splitlines()[1:] == [
        "'die'  0: 0.2500, 1: 0.2500, 2: 0.2500, 1 more",
        "'one'  1: 1.0000",
    ]
    assert "0.2500" in tables._repr_html_() and worlds._repr_html_().count("<table") == 2
    stored = pickle.loads(pickle.dumps(tables))
    assert (type(stored), stored) == (dict, tables)


def test_paths_within_a_fold_count_one_by_one():
    assert most_likely(lambda: k.fold(step, lambda: 0, SEEN)).log_prob == approx(by_hand()[0])


def test_bucket_that_nested_inference_has_tabulated_still_counts_by_its_paths():
    pair = k.bucket(lambda: flip(F(2, 5)) + flip(F(2, 5)))
    world = most_likely(lambda: (k.exact_reify(pair).mode(), pair()))
    assert (world.outcome, world.prob) == ((1, 0), F(9, 25))


WORDS = "abaabbabaaba"


def phrase(at):
    """A pair that starts with a single word is likelier, so the best tree leans to the right."""
    rule = choice(["word", "word and phrase", "two phrases"], [F(5), F(3), F(2)])
    if rule == "two phrases":
        left, at = phrase(at)
    else:
        left, at = choice("ab", [F(1), F(1)]), at + 1
        condition(WORDS[at - 1 : at] == left)
    if rule == "word":
        return left, at
    right, at = phrase(at)
    return (left, right), at


def test_best_parse_of_an_ambiguous_grammar_that_builds_its_trees():
    def parse():
        tree, end = phrase(0)
        condition(end == len(WORDS))
        return tree

    @functools.cache
    def inside(size):
        pairs = F(2, 10) * sum(inside(n) * inside(size - n) for n in range(1, size))
        return F(1, 4) if size == 1 else F(3, 20) * inside(size - 1) + pairs

    world = most_likely(parse)
    assert world.outcome == functools.reduce(lambda tree, word: (word, tree), WORDS[::-1])
    assert world.prob == approx(F(3, 20) ** 11 / 4 / inside(12))


def test_likeliest_worlds_may_go_round_a_cycle_that_has_a_density_above_1():
    def model():
        rounds = 0
        while flip(F(1, 5)):
            observe({"seen": 3}, "seen")
            rounds += 1
        return rounds

    worlds = most_likely(model, 3)
    assert [(x.outcome, x.prob) for x in worlds] == [(n, F(2, 5) * F(3, 5) ** n) for n in range(3)]


def test_there_may_be_fewer_worlds_than_are_asked_for():
    assert [world.outcome for world in most_likely(lambda: flip(0.3), 5)] == [False, True]
    assert [(x.outcome, x.prob, x.choices) for x in most_likely(lambda: 7, 2)] == [(7, 1, [])]


def test_choices_are_the_values_that_the_model_got():
    def model():
        box = choice([[n] for n in range(100)], [1 + (n == 70) for n in range(100)])
        box.append("later")
        return k.sample(Binomial(2000, 0.25)), k.dist(k.Table({"a": 1, "b": 2}))

    choices = most_likely(model).choices
    assert [value for _, value in choices] == [[70], 500, "b"]
    assert choices[0][0] == f"{__file__}, line {model.__code__.co_firstlineno + 1}"


def test_explanation_prints_each_choice_beside_its_code():
    world = most_likely(lambda: "<b>" if flip(0.9) else "")
    assert 'if flip(0.9) else "")  True' in repr(world)
    assert "probability 0.9" in repr(world)
    assert "&lt;b&gt;" in world._repr_html_()
    assert "... 130 more" in repr(most_likely(by_appending))


def test_table_with_much_unexplored_warns_that_a_world_may_be_missing():
    table = k.exact_reify(lambda: k.geometric(0.1), paths=2)
    with pytest.warns(RuntimeWarning, match="may be missing"):
        most_likely(lambda: k.dist(table))


@pytest.mark.parametrize("model", [by_appending, by_adding, in_a_helper])
def test_each_step_of_a_chain_is_smoothed(model):
    tables = marginals(model)
    assert isinstance(tables, tuple if model is by_adding else list)
    assert [table.prob(1) for table in tables] == approx(by_hand()[1])


def test_marginals_keep_fractions_through_cycles_and_calls():
    def dies_out(depth):
        return flip(F(1, 2)) if not depth else dies_out(depth - 1) and dies_out(depth - 1)

    def model():
        found = []
        for _ in range(30):
            while flip(F(1, 3)):
                observe({0: F(1, 2)}, 0)
            found.append(dies_out(2))
        return found

    assert [table.prob(True) for table in marginals(model)] == [F(1, 16)] * 30


def test_marginals_have_the_shape_of_the_outcome():
    Pair = collections.namedtuple("Pair", "coin cell")
    found = marginals(lambda: Pair(flip(0.25), (uniform(2), 0)))
    assert (found.coin.prob(True), dict(found.cell)) == (0.25, {(0, 0): 0.5, (1, 0): 0.5})
    either = marginals(lambda: {"a": 1, "b": 2} if flip(0.25) else {"b": 3, "a": 1})
    assert (dict(either["a"]), either["b"].prob(2)) == ({1: 1}, 0.25)


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (lambda: [0] * uniform(3), ValueError, "one shape.* a list with . parts"),
        (lambda: [flip() for _ in range(uniform(3))], ValueError, "one shape"),
        (lambda: [0] if flip() else (0,), ValueError, "a list .* a tuple"),
        (lambda: {uniform(2): 0}, ValueError, r"a dict with keys \[0\]"),
        (flip, TypeError, "a list, a tuple or a dict, not True"),
    ],
)
def test_marginals_refuse_outcomes_that_have_no_one_shape(model, error, words):
    with pytest.raises(error, match=words):
        marginals(model)


def never_ends():
    while flip() or True:
        pass


def wanders():
    place = 0
    while place >= 0:
        place += 1 if flip(0.1) else -1
    return [place]


@pytest.mark.parametrize("ask", [most_likely, marginals])
@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (lambda: [k.sample(Normal())], k.LimitError, "continuous"),
        (lambda: [k.sample(Poisson(2))], k.LimitError, "needs every option. Make a capped table"),
        (lambda: [flip() or never_ends()], k.LimitError, "Runs of weight 0.5 never end"),
        (lambda: [condition(flip(0))], k.ZeroEvidenceError, r"failed at .*line \d+"),
        (wanders, k.LimitError, "(?s)needs every state.*`place`"),
    ],
)
def test_model_that_cannot_be_taken_gets_its_reason(ask, model, error, words):
    with pytest.raises(error, match=words):
        ask(model)


@pytest.mark.parametrize("ask", [most_likely, marginals])
def test_limit_on_memory_holds(ask, monkeypatch):
    monkeypatch.setattr(builder, "MAX_BYTES", 50_000)
    with pytest.raises(k.LimitError, match="reached its limit"):
        ask(by_appending)


def test_answers_are_the_same_where_frames_cannot_be_read(monkeypatch):
    monkeypatch.setattr(memory, "layout", lambda: None)
    assert most_likely(lambda: [flip(0.25) for _ in range(3)]).prob == 0.75**3
    assert marginals(lambda: [flip(0.25) for _ in range(3)])[2].prob(True) == 0.25


def test_questions_work_inside_a_model():
    def model():
        p = choice([0.2, 0.7])
        guess, tables = most_likely(lambda: [flip(p)]).outcome, marginals(lambda: [flip(p)])
        guess.append(flip())
        return guess[:1], len(guess), tables.pop().prob(True)

    assert k.exact_reify(model) == k.Table([(0.5, ([p > 0.5], 2, p)) for p in (0.2, 0.7)])


@pytest.mark.parametrize("ask", [most_likely, marginals])
def test_progress_is_shown_if_asked_for(ask, capsys):
    ask(by_appending, progress=True)
    assert f"{ask.__name__} 100%" in capsys.readouterr().err
