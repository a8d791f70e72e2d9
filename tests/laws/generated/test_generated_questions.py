"""Each question that is put to the graph has the answer of brute force."""

import contextlib
import heapq
import itertools
import random
from fractions import Fraction
from unittest import mock

import answer_programs
import brute_force
import numpy as np
import pytest
import recursive_programs
import view_programs
from generated_laws import law, numbers
from hypothesis import note, reject
from hypothesis import strategies as st
from list_monad import TooLarge

import kakuritu as k
from kakuritu.inference.exact import builder, checks
from kakuritu.state.code import future, unseen

seeds = st.integers(0, 2**40)
WRITERS = [answer_programs.Writer] * 3 + [view_programs.Writer, recursive_programs.Writer]


def no_mismatch():
    """The test of a merge would hide a fault, so here it is one."""
    return mock.patch.object(checks.Checks, "mismatch", lambda _: AssertionError("A wrong merge"))


def worlds_of(source):
    """Give our model, and the outcome and the probability of each of its paths."""
    code, library, outcomes = compile(source, "<generated>", "exec"), brute_force.BruteForce(), {}

    def path():
        outcome = brute_force.model_of(code, library)()
        taken = tuple(library.levels[0]["taken"])
        outcomes[taken] = outcome
        return taken

    try:
        with mock.patch.object(brute_force, "MOST_RUNS", 300):
            table = library.exact_reify(path)
    except (TypeError, ValueError, LookupError, OverflowError):  # The program is at fault.
        raise TooLarge from None
    if not table:
        raise TooLarge
    return brute_force.model_of(code, k), {x: (outcomes[x], table.prob(x)) for x in table}


def check_likeliest(source, count):
    model, worlds = worlds_of(source)
    with no_mismatch():
        found = k.most_likely(model, count)
    best = sorted((p for _, p in worlds.values()), reverse=True)[:count]
    assert [world.prob for world in found] == pytest.approx(best, rel=1e-9)
    paths = [tuple(value for _, value in world.choices) for world in found]
    assert len(set(paths)) == len(paths)
    for world, path in zip(found, paths, strict=True):
        outcome, p = worlds[path]
        assert (repr(world.outcome), world.prob) == (repr(outcome), pytest.approx(p, rel=1e-9))


@law(450, seed=seeds, writer=st.sampled_from(WRITERS), count=st.sampled_from([1, 4, 40]))
def test_likeliest_worlds_are_the_heaviest_paths(seed, writer, count):
    note(source := writer(seed).program())
    try:
        check_likeliest(source, count)
    except TooLarge:
        reject()


def check_marginals(source):
    model, worlds = worlds_of(source)
    [size] = {len(outcome) for outcome, _ in worlds.values()}
    with no_mismatch():
        found = k.marginals(model)
    assert len(found) == size
    for position, table in enumerate(found):
        expected = k.Table([(p, outcome[position]) for outcome, p in worlds.values()])
        assert len(table) == len(expected)
        assert [table.prob(x) for x in expected] == pytest.approx(list(expected.values()), rel=1e-9)


@law(300, seed=seeds)
def test_marginals_are_those_of_the_joint_table(seed):
    note(source := answer_programs.Writer(seed, "path").program())
    try:
        check_marginals(source)
    except TooLarge:
        reject()


def ignore_a_second_name(monkeypatch):
    monkeypatch.setattr(unseen, "makers", lambda *_: [])


def make_text_of_anything(monkeypatch):
    monkeypatch.setattr(unseen, "TEXT", unseen.NOTHING - 1)


def trust_any_list_to_grow(monkeypatch):
    monkeypatch.setattr(future, "only_grows", lambda *_: True)


def trust_any_item_to_stay(monkeypatch):
    monkeypatch.setattr(builder.Builder, "_is_steady", lambda *_: True)


@pytest.mark.parametrize(
    ("plant", "shape"),
    [
        (ignore_a_second_name, "text"),
        (make_text_of_anything, "text"),
        (trust_any_list_to_grow, "path"),
        (trust_any_item_to_stay, "path"),
    ],
)
def test_planted_fault_is_caught(plant, shape, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError):
        for seed in range(1500):
            source = answer_programs.Writer(seed, shape).program()
            with contextlib.suppress(TooLarge):
                check_marginals(source) if shape == "path" else check_likeliest(source, 4)


# Chains and decisions, from tables


def random_row(rng, size, number):
    """Give a few targets, with probabilities."""
    targets = rng.sample(range(size), rng.choice([1, 1, 2, 2, min(size, 3)]))
    weights = [rng.randint(1, 5) for _ in targets]
    return {n: number(Fraction(w, sum(weights))) for n, w in zip(targets, weights, strict=True)}


@law(150, seed=seeds, number=numbers)
def test_likeliest_worlds_of_a_cycle_are_those_that_a_search_finds_first(seed, number):
    rng = random.Random(seed)
    rows = [random_row(rng, 4, number) for _ in range(4)]
    stops = [number(Fraction(rng.randint(1, 4), 5)) for _ in rows]

    def model():
        path = [0]
        while not k.flip(stops[path[-1]]):
            path.append(k.dist(rows[path[-1]]))
        return path

    heap, expected = [(-1, False, 0)], []
    while len(expected) < 12:
        weight, has_ended, state = heapq.heappop(heap)
        if has_ended:
            expected.append(-weight)
            continue
        heapq.heappush(heap, (weight * stops[state], True, state))
        for after, p in rows[state].items():
            heapq.heappush(heap, (weight * (1 - stops[state]) * p, False, after))
    found = k.most_likely(model, 12)
    assert [x.prob for x in found] == (expected if number is Fraction else pytest.approx(expected))
    assert len({tuple(world.outcome) for world in found}) == 12


@law(240, seed=seeds, number=numbers, size=st.integers(2, 9))
def test_long_run_is_the_limit_of_a_dense_matrix(seed, number, size):
    rng = random.Random(seed)
    start, *rows = (random_row(rng, size, number) for _ in range(size + 1))
    first, *matrix = np.array(
        [[row.get(n, 0) for n in range(size)] for row in (start, *rows)], float
    )
    lazy = (matrix + np.eye(size)) / 2  # It has the same shares, and no period.
    for _ in range(30):
        lazy = lazy @ lazy
        lazy /= lazy.sum(1, keepdims=True)
    table = k.long_run(lambda state: k.dist(rows[state]), lambda: k.dist(start))
    assert [float(table.get(n, 0)) for n in range(size)] == pytest.approx(first @ lazy, abs=1e-12)
    assert number is float or table.evidence == 1


class Game:
    """States 0 to 3 have options, each with a row and a reward. States 4 and 5 end the game."""

    def __init__(self, seed, number):
        rng = random.Random(seed)
        rewards = rng.choice([[0], [0, 0, -1], [-1, -2, 0, 1], [1, 2]])
        self.sign, self.prizes = rng.choice([1, -1]), {4: 0, 5: rng.choice([1, 7])}
        self.givens = rng.choice([[0, 1, 2, 3]] * 2 + [[0, 1, 1, 2], [0, 0, 1, 1]])
        self.moves = {
            (state, option): (random_row(rng, 6, number), rng.choice(rewards))
            for state in range(4)
            for option in "ab"
        }

    def model(self):
        state = total = 0
        while state < 4:
            row, reward = self.moves[state, k.decide("ab", given=self.givens[state])]
            total += reward
            state = k.dist(row)
        return total + self.prizes[state]

    def mean(self, options):
        """Give the mean under an option for each state. None if it may never end."""
        matrix, gains = np.zeros((4, 4)), np.zeros(4)
        for state, option in enumerate(options):
            row, gains[state] = self.moves[state, option]
            gains[state] += sum(row.get(end, 0) * prize for end, prize in self.prizes.items())
            matrix[state] = [row.get(n, 0) for n in range(4)]
        if np.linalg.matrix_power(matrix, 2**20)[0].sum() > 1e-6:
            return None
        met = np.linalg.matrix_power(matrix + np.eye(4), 4)[0] > 0
        return np.linalg.solve((np.eye(4) - matrix)[met][:, met], gains[met])[0]

    def best(self, givens):
        policies = itertools.product("ab", repeat=max(givens) + 1)
        means = (self.mean([policy[given] for given in givens]) for policy in policies)
        return max((self.sign * mean for mean in means if mean is not None), default=None)

    def has_loop_that_gains(self):
        """Say whether some policy gains in the mean, in states that it never leaves."""
        for options in itertools.product("ab", repeat=4):
            rows, rewards = zip(*(self.moves[pair] for pair in enumerate(options)), strict=True)
            matrix = np.array([[row.get(n, 0) for n in range(4)] for row in rows], float)
            shares = np.linalg.matrix_power((matrix + np.eye(4)) / 2, 2**20)
            if (self.sign * shares @ rewards > 1e-6).any():
                return True
        return False


@law(600, seed=seeds, number=numbers)
def test_best_policy_is_the_best_of_all_that_end(seed, number):
    game = Game(seed, number)
    best = game.best(game.givens)
    try:
        policy = k.best_policy(game.model, minimize=game.sign < 0)
    except k.KakurituError as error:
        reasons = {
            "No policy ends for certain": game.best(range(4)) is None,
            "No policy is best": game.has_loop_that_gains(),
            "`state` is": len(set(game.givens)) < 4,
        }
        assert any(words in str(error) and holds for words, holds in reasons.items()), error
        return
    assert game.sign * policy.value == pytest.approx(best, abs=1e-9)
    options = [policy.get(given, "a") for given in game.givens]
    assert game.mean(options) == pytest.approx(policy.value, abs=1e-9)
    assert k.expectation(policy.model) == pytest.approx(policy.value, abs=1e-9)
