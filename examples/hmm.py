"""A hidden Markov model, from exponential time to linear. (Kiselyov and Shan, §2.)

A walker moves along a line. At each time we may see L or R, and L is likelier near the left end.
The four ways to run the model mean the same, and an ordinary counter shows what each costs.

    python examples/hmm.py               the paper's 8 states
    python examples/hmm.py --states 64
"""

import argparse
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from kakuritu import Table, bucket, dist, exact_reify, fold, observe, uniform

Seen = Sequence[str | None]  # "L", "R", or None at a time when nobody looked.


class Walker:
    def __init__(self, states: int = 8) -> None:
        self.states, self.calls = states, 0
        last = states - 1
        self.moves = [
            [(0.4, s), (0.3, max(s - 1, 0)), (0.3, min(s + 1, last))] for s in range(states)
        ]
        # Cut to five digits, as the paper's are.
        self.left = [100_000 * (last - s) // last / 100_000 for s in range(states)]

    def see(self, state: int, side: str | None) -> int:
        if side:
            observe({"L": self.left[state], "R": 1 - self.left[state]}, side)
        return state

    def start(self, side: str | None) -> int:
        return self.see(uniform(self.states), side)

    def step(self, state: int, side: str | None) -> int:
        self.calls += 1
        return self.see(dist(self.moves[state]), side)


def naive(walker: Walker, seen: Seen) -> Table[int]:
    def run(n: int) -> int:
        return walker.step(run(n - 1), seen[n]) if n else walker.start(seen[0])

    return exact_reify(lambda: run(len(seen) - 1))


def nested(walker: Walker, seen: Seen) -> Table[int]:
    """The paper's idiom: inference inside the model merges the paths that reach one state."""

    def run(n: int) -> int:
        if not n:
            return walker.start(seen[0])
        return walker.step(dist(exact_reify(lambda: run(n - 1))), seen[n])

    return exact_reify(lambda: run(len(seen) - 1))


def bucketed(walker: Walker, seen: Seen) -> Table[int]:
    @bucket
    def run(n: int) -> int:
        return walker.step(run(n - 1), seen[n]) if n else walker.start(seen[0])

    return exact_reify(lambda: run(len(seen) - 1))


def folded(walker: Walker, seen: Seen) -> Table[int]:
    """The inputs are what was seen, not the time, so they repeat and `fold` reuses its work."""
    return exact_reify(lambda: fold(walker.step, partial(walker.start, seen[0]), seen[1:]))


METHODS: list[Callable[[Walker, Seen], Table[int]]] = [naive, nested, bucketed, folded]

L_AT_TIME_5 = [None] * 4 + ["L"] + [None] * 5


def two_lefts_and_a_right(steps: int) -> Seen:
    return ["L" if time % 3 else "R" for time in range(1, steps + 1)]


def forward(walker: Walker, seen: Seen) -> tuple[list[float], float]:
    """The last state's probabilities and the log evidence, by the forward algorithm."""
    moves = np.zeros((walker.states, walker.states))
    for state, options in enumerate(walker.moves):
        for p, target in options:
            moves[state, target] += p
    left = np.array(walker.left)
    likelihood = {"L": left, "R": 1 - left, None: np.ones(walker.states)}
    belief, log_evidence = np.full(walker.states, 1 / walker.states), 0.0
    for time, side in enumerate(seen):
        belief = (belief @ moves if time else belief) * likelihood[side]
        log_evidence += math.log(belief.sum())
        belief /= belief.sum()
    return belief.tolist(), log_evidence


def calls(method: Callable[[Walker, Seen], Table[int]], states: int, steps: int) -> int:
    walker = Walker(states)
    method(walker, two_lefts_and_a_right(steps))
    return walker.calls


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--states", type=int, default=8, help="the length of the line")
    states = parser.parse_args(arguments).states
    if states < 2:
        parser.error("the line needs at least 2 states")
    walker = Walker(states)

    print("The weight of each state at time 10, with L seen at time 5")
    table = nested(walker, L_AT_TIME_5)
    belief, log_evidence = forward(walker, L_AT_TIME_5)
    for state in range(0, states, max(states // 8, 1)):
        known = belief[state] * math.exp(log_evidence)
        print(f"{state:6}  {table[state]:.13f} (forward algorithm: {known:.13f})")

    print("\nCalls of step, replays included\n steps", *(f"{m.__name__:>9}" for m in METHODS))
    for steps in (2, 4, 6, 8, 16, 32):
        counts = ["-" if m is naive and steps > 8 else calls(m, states, steps) for m in METHODS]
        print(f"{steps:6}", *(f"{count:>9}" for count in counts))

    print("\nThe log evidence of L L R L L R ..., by fold")
    for steps in (1000, 10_000):
        seen = two_lefts_and_a_right(steps)
        found, known = folded(walker, seen).log_evidence, forward(walker, seen)[1]
        print(f"{steps:6}  {found:.8f} (forward algorithm: {known:.8f})")


if __name__ == "__main__":
    main()
