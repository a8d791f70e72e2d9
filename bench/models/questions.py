"""Models for the questions other than a table, each with a solver by hand."""

import numpy as np
from scipy.sparse import csr_matrix, identity
from scipy.sparse.linalg import spsolve

from kakuritu import choice, decide, observe, uniform

MOVE = [[0.9, 0.07, 0.03], [0.1, 0.8, 0.1], [0.02, 0.13, 0.85]]
SHOW = [{0: 0.7, 1: 0.2, 2: 0.1}, {0: 0.25, 1: 0.6, 2: 0.15}, {0: 0.05, 1: 0.3, 2: 0.65}]
_SHOW = np.array([list(row.values()) for row in SHOW])


def sightings(steps: int) -> list[int]:
    return np.random.default_rng(0).integers(3, size=steps).tolist()


def last_state(seen: list[int]) -> int:
    state = 0
    for sighting in seen:
        state = choice(range(3), MOVE[state])
        observe(SHOW[state], sighting)
    return state


def whole_path(seen: list[int]) -> list[int]:
    state, path = 0, []
    for sighting in seen:
        state = choice(range(3), MOVE[state])
        observe(SHOW[state], sighting)
        path.append(state)
    return path


def smoothed(seen: list[int]) -> tuple[np.ndarray, float]:
    """Give each step's posterior, and the log of the probability of the likeliest path."""
    move, forward, backward = np.array(MOVE), [np.eye(3)[0]], [np.ones(3)]
    best = np.array([0, -np.inf, -np.inf])
    for sighting in seen:
        after = forward[-1] @ move * _SHOW[:, sighting]
        best = (best[:, None] + np.log(move)).max(0) + np.log(_SHOW[:, sighting] / after.sum())
        forward.append(after / after.sum())
    for sighting in seen[:0:-1]:
        before = move @ (_SHOW[:, sighting] * backward[-1])
        backward.append(before / before.sum())
    both = np.array(forward[1:]) * backward[::-1]
    return both / both.sum(1, keepdims=True), best.max()


EVENTS, RATES = ("arrival", "transfer", "departure"), (0.335, 0.335, 0.33)


def queues(room: int, state: tuple[int, int]) -> tuple[int, int]:
    """Take one step of two queues in tandem, each with room for so many."""
    first, second = state
    event = choice(EVENTS, RATES)
    if event == "arrival":
        return first + (first < room), second
    if event == "transfer":
        return (first - 1, second + 1) if first and second < room else state
    return first, max(second - 1, 0)


def queues_by_hand(room: int) -> dict[tuple[int, int], float]:
    """Use a dict of the states, and `scipy.sparse`."""
    numbers, states, rows, columns, weights = {(0, 0): 0}, [(0, 0)], [], [], []
    for row, (first, second) in enumerate(states):
        moved = (first - 1, second + 1) if first and second < room else (first, second)
        afters = (first + (first < room), second), moved, (first, max(second - 1, 0))
        for rate, after in zip(RATES, afters, strict=True):
            if after not in numbers:
                numbers[after] = len(states)
                states.append(after)
            rows.append(row)
            columns.append(numbers[after])
            weights.append(rate)
    inflow = csr_matrix((weights, (columns, rows)), (len(states),) * 2)
    system = (identity(len(states)) - inflow).tocsc()
    shares = np.append(1, spsolve(system[1:, 1:], inflow[1:, 0].toarray()))
    return dict(zip(states, (shares / shares.sum()).tolist(), strict=True))


def pig(goal: int) -> int:
    """Count the turns that one player takes to get to the goal."""
    score = turns = 0
    while score < goal:
        turns += 1
        held = 0
        while score + held < goal:
            if held and decide(["roll", "hold"], given=(score, held)) == "hold":
                break
            face = 1 + uniform(6)
            if face == 1:
                held = 0
                break
            held += face
        score += held
    return turns


def pig_by_hand(goal: int) -> float:
    """Use value iteration, from the highest scores down, until no value moves by 1e-12."""
    turns = [[0.0] * (goal + 6 - score) for score in range(goal)]  # After the present one.
    change = 1.0
    while change > 1e-12:
        change = 0.0
        for score in reversed(range(goal)):
            row = turns[score]
            for held in reversed(range(goal - score)):
                best = (1 + row[0] + sum(row[held + 2 : held + 7])) / 6
                if held:
                    best = min(best, 1 + turns[score + held][0])
                change, row[held] = max(change, abs(best - row[held])), best
    return 1 + turns[0][0]
