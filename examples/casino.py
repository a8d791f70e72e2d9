"""A casino that sometimes swaps its die for a loaded one. When did it?

One model answers two questions. `most_likely` gives the likeliest history as a whole, and
`marginals` gives the chance at each roll. They need not agree.

    python examples/casino.py [output.png]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from kakuritu import dist, flip, marginals, most_likely, observe, simulate

SWAP = {False: 0.05, True: 0.1}  # The chance of a swap before a roll, by whether the die is loaded.
DIE = {False: dict.fromkeys(range(1, 7), 1 / 6), True: dict.fromkeys(range(1, 6), 0.1) | {6: 0.5}}


def evening(length: int) -> list[tuple[bool, int]]:
    """Make up the dice and their rolls."""
    is_loaded, found = False, []
    for _ in range(length):
        is_loaded ^= flip(SWAP[is_loaded])
        found.append((is_loaded, dist(DIE[is_loaded])))
    return found


def history(rolls: tuple[int, ...]) -> list[bool]:
    is_loaded, dice = False, []
    for roll in rolls:
        is_loaded ^= flip(SWAP[is_loaded])
        observe(DIE[is_loaded], roll)
        dice.append(is_loaded)
    return dice


def by_matrices(rolls: tuple[int, ...]) -> tuple[float, np.ndarray]:
    """Give the probability of Viterbi's path, and the chance of the loaded die at each roll."""
    move = np.array([[1 - SWAP[False], SWAP[False]], [SWAP[True], 1 - SWAP[True]]])
    steps = [move * [DIE[False][roll], DIE[True][roll]] for roll in rolls]
    forward, backward, best = [np.eye(2)[0]], [np.ones(2)], np.eye(2)[0]
    for step, later in zip(steps, reversed(steps), strict=True):
        forward.append(forward[-1] @ step)
        backward.append(later @ backward[-1])
        best = (best[:, None] * step).max(0)
    evidence = forward[-1].sum()
    return best.max() / evidence, (np.array(forward) * backward[::-1])[1:, 1] / evidence


def main(path: Path) -> None:
    truth, rolls = zip(*simulate(partial(evening, 300), seed=3), strict=True)
    best = most_likely(partial(history, rolls))
    chances = [table.prob(True) for table in marginals(partial(history, rolls))]
    prob, known = by_matrices(rolls)
    print(f"The likeliest history has probability {best.prob:.4e} (by matrices: {prob:.4e})")
    print(f"The loaded die rolled {sum(chances):.4f} times (by matrices: {known.sum():.4f})")

    figure, ax = pyplot.subplots(figsize=(9, 3), layout="constrained")
    ax.fill_between(range(len(rolls)), truth, step="mid", color="0.88", label="the truth")
    ax.plot(chances, color="#4c8ed9", label="marginals")
    ax.plot(best.outcome, color="#e69f00", drawstyle="steps-mid", label="most_likely")
    ax.set(xlabel="roll", ylabel="the die is loaded", xlim=(0, len(rolls)))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Find when a die was loaded, and draw it.")
    default = Path(__file__).parent.parent / "docs" / "casino.png"
    parser.add_argument("output", nargs="?", type=Path, default=default)
    main(parser.parse_args().output)
