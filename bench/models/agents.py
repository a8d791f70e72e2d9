"""Textbook models of agents that reason about agents, each with its answer by NumPy.

A model is made from `agent`, a decorator that turns a function into one that gives its posterior,
and keeps it. bench/peers/agents.wppl has the same models.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kakuritu import Table, choice, condition, dist, exact_reify, factor, flip, observe

Agent = Callable[[Callable[..., Any]], Callable[..., Table[Any]]]
Posterior = dict[Any, float]


class Case(NamedTuple):
    name: str
    key: str  # WebPPL's name for it.
    solve: Callable[..., Table[Any]]
    known: Callable[..., Posterior]
    sizes: dict[str, int]
    quick: dict[str, int]


def cached(f: Callable[..., Any]) -> Callable[..., Table[Any]]:
    @functools.cache
    def posterior(*args: Any) -> Table[Any]:
        return exact_reify(lambda: f(*args), progress=False).normalize()

    return posterior


def log_prob(table: Table[Any], value: Any) -> float:
    p = table.prob(value)
    return math.log(p) if p else -math.inf


def normalized(array: Any, axis: Any = None) -> Any:
    return array / array.sum(axis, keepdims=True)


def bell(count: int, mean: float, spread: float) -> list[float]:
    return normalized(np.exp(-(((np.arange(count) - mean) / spread) ** 2) / 2)).tolist()


# "The kettle cost 10,000 dollars." The speaker may care about the price, the feeling, or both.

PRICES = [50, 51, 500, 501, 1000, 1001, 5000, 5001, 10000, 10001]
PRICE_PRIOR = [420, 387, 53, 54, 22, 21, 11, 11, 8, 12]
UPSET = [0.32, 0.32, 0.79, 0.79, 0.89, 0.89, 0.95, 0.95, 0.99, 0.99]
TOPICS = ["price", "upset", "both", "roughly", "roughly both"]


def gist(topic: str, price: int, upset: bool) -> int:
    told = price // 10 * 10 if "roughly" in topic else price
    return {"upset": upset, "price": told, "roughly": told}.get(topic, 2 * told + upset)


def hyperbole(agent: Agent, heard: int) -> Table[int]:
    def situation() -> tuple[int, bool]:
        index = choice(range(10), PRICE_PRIOR)
        return PRICES[index], flip(UPSET[index])

    @agent
    def literal(said: int, topic: str) -> int:
        price, upset = situation()
        condition(price == said)
        return gist(topic, price, upset)

    @agent
    def speaker(meant: int, topic: str) -> int:
        said = choice(PRICES)
        factor(log_prob(literal(said, topic), meant) - said % 10)
        return said

    @agent
    def listener(said: int) -> int:
        price, upset = situation()
        topic = choice(TOPICS)
        observe(speaker(gist(topic, price, upset), topic), said)
        return price

    return listener(heard)


def hyperbole_known(heard: int) -> Posterior:
    feeling = np.column_stack([1 - np.array(UPSET), UPSET])
    found = np.zeros(10)
    for topic in TOPICS:
        gists = np.array([[gist(topic, price, upset) for upset in (0, 1)] for price in PRICES])
        understood = ((gists[:, :, None, None] == gists) * feeling).sum(3)
        says = normalized(understood * np.exp(-(np.array(PRICES) % 10)), 2)
        found += (says[:, :, PRICES.index(heard)] * feeling).sum(1) * PRICE_PRIOR
    return dict(zip(PRICES, normalized(found).tolist(), strict=True))


# A planner picks a move by the softmax of its expected utility. It may slip to either side.

STEPS = [(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1), (0, 0)]


def moved(cell: int, move: int, side: int) -> int:
    x, y = cell % side + STEPS[move][0], cell // side + STEPS[move][1]
    return y * side + x if 0 <= x < side and 0 <= y < side else cell


def reward(cell: int, side: int) -> float:
    return 1.0 if cell == side * side - 1 else -1.0 if cell % 7 == 3 else -0.1


def planner(agent: Agent, side: int, steps: int, moves: int, slip: int) -> Table[int]:
    """The first move, from a cell drawn at random. `slip` is in tenths."""
    turns = [(1 - slip / 10, 0), (slip / 20, 1), (slip / 20, 3)]

    @agent
    def act(cell: int, left: int) -> int:
        move = choice(range(moves))
        factor(utility(cell, move, left))
        return move

    @agent
    def future(cell: int, move: int, left: int) -> float:
        there = moved(cell, (move + dist(turns)) % 4 if slip else move, side)
        return utility(there, dist(act(there, left - 1)), left - 1)

    @functools.cache
    def utility(cell: int, move: int, left: int) -> float:
        return reward(cell, side) + (future(cell, move, left).expectation() if left > 1 else 0)

    @agent
    def first_move() -> int:
        return dist(act(choice(range(side * side)), steps))

    return first_move()


def planner_known(side: int, steps: int, moves: int, slip: int) -> Posterior:
    cells = range(side * side)
    to = np.array([[moved(cell, move, side) for move in range(moves)] for cell in cells])
    rewards, value = np.array([reward(cell, side) for cell in cells]), np.zeros(side * side)
    for _ in range(steps):
        sideways = np.roll(value[to], 1, 1) + np.roll(value[to], -1, 1)
        utility = rewards[:, None] + (1 - slip / 10) * value[to] + slip / 20 * sideways
        policy = normalized(np.exp(utility), 1)
        value = (policy * utility).sum(1)
    return dict(enumerate(policy.mean(0).tolist()))


# One arm pays 0.55 for sure. The other pays 1 at a rate that the agent learns.

RATES = [0.1, 0.3, 0.5, 0.7, 0.9]
SURE = 0.55


def bandit(agent: Agent, pulls: int) -> Table[bool]:
    @agent
    def updated(belief: Table[float], paid: bool) -> float:
        rate = dist(belief)
        condition(flip(rate) == paid)
        return rate

    @agent
    def act(belief: Table[float], left: int) -> bool:
        risky = flip()
        factor(3 * utility(belief, risky, left))
        return risky

    @agent
    def future(belief: Table[float], risky: bool, left: int) -> float:
        paid = flip(dist(belief)) if risky else SURE
        if left == 1:
            return paid
        after = updated(belief, paid) if risky else belief
        return paid + utility(after, dist(act(after, left - 1)), left - 1)

    @functools.cache
    def utility(belief: Table[float], risky: bool, left: int) -> float:
        return future(belief, risky, left).expectation()

    return act(Table(dict.fromkeys(RATES, 0.2)), pulls)


def bandit_known(pulls: int) -> Posterior:
    rates = np.array(RATES)
    value: dict[tuple[int, int], float] = defaultdict(float)
    for pulled in reversed(range(pulls)):
        later, value = value, {}
        for won, lost in ((w, n - w) for n in range(pulled + 1) for w in range(n + 1)):
            p = normalized(rates**won * (1 - rates) ** lost) @ rates
            risk = p * (1 + later[won + 1, lost]) + (1 - p) * later[won, lost + 1]
            utility = np.array([SURE + later[won, lost], risk])
            policy = normalized(np.exp(3 * utility))
            value[won, lost] = policy @ utility
    return {False: policy[0], True: policy[1]}


# "It is expensive." Nobody knows above which price that holds.


def adjective(agent: Agent, count: int) -> Table[int]:
    prices, prior = list(range(count)), bell(count, count / 3, count / 5)

    @agent
    def literal(says: bool, threshold: int) -> int:
        price = choice(prices, prior)
        condition(not says or price >= threshold)
        return price

    @agent
    def speaker(price: int, threshold: int) -> bool:
        says = flip()
        factor(log_prob(literal(says, threshold), price) - says)
        return says

    @agent
    def listener() -> int:
        price = choice(prices, prior)
        observe(speaker(price, choice(prices)), True)
        return price

    return listener()


def adjective_known(count: int) -> Posterior:
    prior = np.array(bell(count, count / 3, count / 5))[:, None]
    informed = normalized(prior * np.tri(count), 0) / math.e
    return dict(enumerate(normalized((prior * informed / (informed + prior)).sum(1)).tolist()))


# "He is tall", of a basketball player. For a player, or for a person?


def comparison(agent: Agent, count: int) -> Table[int]:
    heights = list(range(count))
    priors = [bell(count, count / 2, count / 5), bell(count, 0.7 * count, count / 10)]

    @agent
    def literal(word: int, threshold: int, group: int) -> int:
        height = choice(heights, priors[group])
        condition(word == 0 or (height >= threshold if word == 1 else height <= threshold))
        return height

    @agent
    def speaker(height: int, threshold: int, group: int) -> int:
        word = choice([0, 1, 2])
        factor(2 * log_prob(literal(word, threshold, group), height))
        return word

    @agent
    def listener() -> int:
        group = choice([0, 1])
        observe(speaker(choice(heights, priors[1]), choice(heights), group), 1)
        return group

    return listener()


def comparison_known(count: int) -> Posterior:
    priors = np.array([bell(count, count / 2, count / 5), bell(count, 0.7 * count, count / 10)])
    meanings = np.array([np.ones((count, count)), np.tri(count), np.tri(count).T])
    says = normalized(normalized(priors[:, None, :, None] * meanings, 2) ** 2, 1)
    return dict(enumerate(normalized(says[:, 1].sum(2) @ priors[1]).tolist()))


# Two friends each go where they think that the other will.


def meeting(agent: Agent, bars: int, depth: int) -> Table[int]:
    places, liking = list(range(bars)), [1 + bar / bars / 10 for bar in range(bars)]

    @agent
    def alice(depth: int) -> int:
        me = choice(places, liking)
        condition(me == dist(bob(depth - 1)))
        return me

    @agent
    def bob(depth: int) -> int:
        me = choice(places, liking)
        if depth:
            condition(me == dist(alice(depth)))
        return me

    return alice(depth)


def meeting_known(bars: int, depth: int) -> Posterior:
    return dict(enumerate(normalized((1 + np.arange(bars) / bars / 10) ** (2 * depth)).tolist()))


def _grid(side: int, steps: int, moves: int, slip: int) -> dict[str, int]:
    return {"side": side, "steps": steps, "moves": moves, "slip": slip}


CASES = [
    Case("Hyperbole", "hyperbole", hyperbole, hyperbole_known, {"heard": 10000}, {"heard": 500}),
    Case(
        "A noisy 5 by 5 gridworld, 13 steps",
        *("planner", planner, planner_known, _grid(5, 13, 4, 2), _grid(3, 3, 4, 2)),
    ),
    Case(
        "A bandit whose beliefs are tables, 11 steps",
        *("bandit", bandit, bandit_known, {"pulls": 11}, {"pulls": 3}),
    ),
    Case(
        "A vague adjective, 80 prices by 80 thresholds",
        *("adjective", adjective, adjective_known, {"count": 80}, {"count": 8}),
    ),
    Case(
        "Comparison classes, 12,000 inner calls",
        *("comparison", comparison, comparison_known, {"count": 76}, {"count": 6}),
    ),
    Case(
        "A 21 by 21 planning grid, 20 steps, 84,000 inner calls",
        *("planner", planner, planner_known, _grid(21, 20, 9, 0), _grid(3, 3, 9, 0)),
    ),
    Case(
        "Meeting at one of 100 bars, depth 20",
        *("meeting", meeting, meeting_known, {"bars": 100, "depth": 20}, {"bars": 9, "depth": 2}),
    ),
]
