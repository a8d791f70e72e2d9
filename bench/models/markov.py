"""Five Markov chains from model checking, each as a plain loop and as a solver by hand.

The solver by hand is what one writes without a library: a function from a state to its successors,
a dict of the states, and `scipy.sparse`. Each chain asks for the probability of one event.
"""

import itertools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, identity
from scipy.sparse.linalg import spsolve

from kakuritu import choice, flip, uniform

Successors = Callable[[Any], Iterable[tuple[float, Hashable]]]  # True and False end the chain.


class Chain(NamedTuple):
    model: Callable[[], bool]
    start: Hashable
    successors: Successors


def by_hand(chain: Chain) -> tuple[float, int]:
    """Give the probability of ending with True, and the number of states."""
    numbers, states, wins = {chain.start: 0}, [chain.start], []
    rows, columns, weights = [], [], []
    for row, state in enumerate(states):
        win = 0.0
        for p, after in chain.successors(state):
            if after is True:
                win += p
            elif after is not False:
                if after not in numbers:
                    numbers[after] = len(states)
                    states.append(after)
                rows.append(row)
                columns.append(numbers[after])
                weights.append(p)
        wins.append(win)
    moves = csr_matrix((weights, (rows, columns)), (len(states),) * 2)
    return spsolve((identity(len(states)) - moves).tocsc(), np.array(wins))[0], len(states)


FRAME_LOST, ACK_LOST, TRIES = 0.02, 0.01, 3


def retransmission(chunks: int) -> Chain:
    """A file is sent in chunks, each tried a few times. Does the sender give up?"""

    def model() -> bool:
        for _ in range(chunks):
            for _ in range(TRIES):
                if not flip(FRAME_LOST) and not flip(ACK_LOST):
                    break
            else:
                return True
        return False

    def successors(state: tuple[int, int, bool]) -> Iterable[tuple[float, Hashable]]:
        chunk, tries, has_arrived = state
        again = tries + 1 == TRIES or (chunk, tries + 1, False)
        if has_arrived:
            return (ACK_LOST, again), (1 - ACK_LOST, chunk + 1 < chunks and (chunk + 1, 0, False))
        return (FRAME_LOST, again), (1 - FRAME_LOST, (chunk, tries, True))

    return Chain(model, (0, 0, False), successors)


CORRUPT, FORWARD = 0.091, 0.8


def crowds(size: int, messages: int) -> Chain:
    """Member 0 sends messages through a crowd. Do the corrupt members see it more than once?"""

    def model() -> bool:
        seen = [0] * size
        for _ in range(messages):
            holder = 0
            while not flip(CORRUPT):
                if not flip(FORWARD):
                    break
                holder = uniform(size)
            else:
                seen[holder] += 1
        return seen[0] > 1

    def next_message(sent: int, seen: tuple[int, ...]) -> Hashable:
        return seen[0] > 1 if sent + 1 == messages else (sent + 1, 0, seen)

    def successors(state: tuple[int, int, tuple[int, ...]]) -> Iterable[tuple[float, Hashable]]:
        sent, holder, seen = state
        yield CORRUPT, next_message(sent, (*seen[:holder], seen[holder] + 1, *seen[holder + 1 :]))
        yield (1 - CORRUPT) * (1 - FORWARD), next_message(sent, seen)
        for other in range(size):
            yield (1 - CORRUPT) * FORWARD / size, (sent, other, seen)

    return Chain(model, (0, 0, (0,) * size), successors)


STEPS = [(1, 0), (-1, 0), (0, 1), (0, -1)]


def walk(side: int) -> Chain:
    """A walk on a square. Does it leave by the left side?"""
    start = side // 3, side // 2

    def model() -> bool:
        x, y = start
        while 0 <= x < side and 0 <= y < side:
            dx, dy = choice(STEPS)
            x, y = x + dx, y + dy
        return x < 0

    def successors(state: tuple[int, int]) -> Iterable[tuple[float, Hashable]]:
        for dx, dy in STEPS:
            x, y = state[0] + dx, state[1] + dy
            yield 0.25, (x, y) if 0 <= x < side and 0 <= y < side else x < 0

    return Chain(model, start, successors)


EVENTS, RATES = ("arrival", "transfer", "departure"), (0.34, 0.335, 0.325)


def tandem(room: int) -> Chain:
    """Two queues, one after the other. Does the second fill before both are empty?"""

    def model() -> bool:
        first, second = 1, 0
        while first + second and second < room:
            event = choice(EVENTS, RATES)
            if event == "arrival":
                first += first < room
            elif event == "transfer" and first:
                first, second = first - 1, second + 1
            elif event == "departure" and second:
                second -= 1
        return second == room

    def successors(state: tuple[int, int]) -> Iterable[tuple[float, Hashable]]:
        first, second = state
        moved = (first - 1, second + 1) if first else state
        afters = (first + (first < room), second), moved, (first, max(second - 1, 0))
        for rate, after in zip(RATES, afters, strict=True):
            yield rate, after[1] == room or (after != (0, 0) and after)

    return Chain(model, (1, 0), successors)


def herman(size: int) -> Chain:
    """Herman's ring, in which a process has a token if its bit is its neighbour's.

    When one token is left, is it that of process 0?
    """
    start = (True,) * size

    def tokens(bits: Any) -> int:
        return sum(bits[i] == bits[i - 1] for i in range(size))

    def model() -> bool:
        bits = list(start)
        while tokens(bits) > 1:
            bits = [flip() if bits[i] == bits[i - 1] else bits[i - 1] for i in range(size)]
        return bits[0] == bits[-1]

    def successors(bits: tuple[bool, ...]) -> Iterable[tuple[float, Hashable]]:
        options = [(True, False) if bits[i] == bits[i - 1] else (bits[i - 1],) for i in range(size)]
        p = 0.5 ** tokens(bits)
        for after in itertools.product(*options):
            yield p, after if tokens(after) > 1 else after[0] == after[-1]

    return Chain(model, start, successors)
