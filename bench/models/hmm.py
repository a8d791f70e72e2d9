"""The hidden Markov model of the paper's §2, written in each of the ways that are measured."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

import kakuritu
from kakuritu import condition, dist, exact_reify, fold, uniform

Model = Callable[[], int]
Sightings = Sequence[str | None]  # "L", "R" or nothing, at each time.

SEEN_AT = 5
LEFT = [1.0, 0.85714, 0.71428, 0.57142, 0.42857, 0.28571, 0.14285, 0.0]


def moves_from(state: int, states: int) -> list[tuple[float, int]]:
    neighbours = [(0.3, other) for other in (state - 1, state + 1) if 0 <= other < states]
    return [(0.4 if len(neighbours) == 2 else 0.7, state), *neighbours]


def one_sighting(steps: int) -> Sightings:
    return ["L" if time == SEEN_AT else None for time in range(1, steps + 1)]


def all_sightings(steps: int) -> Sightings:
    return ["L" if time % 3 else "R" for time in range(1, steps + 1)]


class Hmm:
    def __init__(self, states: int = 8) -> None:
        self.states = states
        self.moves = [moves_from(state, states) for state in range(states)]
        self.left = LEFT if states == 8 else [1 - s / (states - 1) for s in range(states)]
        self.signals = [[(p, "L"), (1 - p, "R")] for p in self.left]

    def unmerged(self, seen: Sightings, choices: ModuleType = kakuritu) -> Model:
        """§2.2's `run`, with no buckets."""
        dist, uniform, fail = choices.dist, choices.uniform, choices.fail
        states, moves, signals = self.states, self.moves, self.signals

        def run(n: int) -> int:
            state = uniform(states) if n == 1 else dist(moves[run(n - 1)])
            if seen[n - 1] and dist(signals[state]) != seen[n - 1]:
                fail()
            return state

        return lambda: run(len(seen))

    def nested(self, seen: Sightings) -> Model:
        """§2.3's `run`, in which each step is an inference over the one before."""
        states, moves, signals = self.states, self.moves, self.signals

        def run(n: int) -> int:
            if n == 1:
                state = uniform(states)
            else:
                state = dist(moves[dist(exact_reify(lambda: run(n - 1)))])
            if seen[n - 1]:
                condition(dist(signals[state]) == seen[n - 1])
            return state

        return lambda: run(len(seen))

    def folded(self, seen: Sightings) -> Model:
        states, moves, signals = self.states, self.moves, self.signals

        def look(state: int, signal: str | None) -> int:
            if signal:
                condition(dist(signals[state]) == signal)
            return state

        def start() -> int:
            return look(uniform(states), seen[0])

        def step(state: int, signal: str | None) -> int:
            return look(dist(moves[state]), signal)

        later = seen[1:]
        return lambda: fold(step, start, later)

    def transitions(self) -> NDArray[np.float64]:
        matrix = np.zeros((self.states, self.states))
        for state, moves in enumerate(self.moves):
            for p, other in moves:
                matrix[state, other] = p
        return matrix

    def forward(self, seen: Sightings) -> tuple[dict[int, float], float]:
        """The forward algorithm in NumPy: the last state's posterior, and the log evidence.

        Each signal's likelihood is folded into its matrix, to leave one product for each step.
        """
        left, transitions = np.array(self.left), self.transitions()
        likelihood = {"L": left, "R": 1 - left, None: np.ones(self.states)}
        matrices = {signal: transitions * column for signal, column in likelihood.items()}
        belief = likelihood[seen[0]] / self.states
        log_evidence = math.log(belief.sum())
        belief /= belief.sum()
        for signal in seen[1:]:
            belief = belief @ matrices[signal]
            total = belief.sum()
            belief /= total
            log_evidence += math.log(total)
        return dict(enumerate(belief.tolist())), log_evidence

    def known(self, seen: Sightings) -> dict[int, float]:
        posterior, log_evidence = self.forward(seen)
        return {state: p * math.exp(log_evidence) for state, p in posterior.items()}

    def leaves(self, seen: Sightings) -> int:
        """The number of paths through `unmerged`, with those that fail."""
        paths, failed = [1] * self.states, 0
        for time, signal in enumerate(seen):
            if time:  # A move is possible in both directions or in neither.
                paths = [sum(paths[other] for _, other in moves) for moves in self.moves]
            if signal:
                chance = [p if signal == "L" else 1 - p for p in self.left]
                failed += sum(n for n, p in zip(paths, chance, strict=True) if p < 1)
                paths = [n if p else 0 for n, p in zip(paths, chance, strict=True)]
        return sum(paths) + failed
