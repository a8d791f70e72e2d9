"""A hiker plans a route past a cliff. The more the ground slips, the further round she goes.

She picks each step by the softmax of what she expects to gain, knowing that she will pick her later
steps in the same way. The picture shows how often she expects to be in each cell.

    python examples/planner.py [output.png]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from kakuritu import choice, exact_reify, factor, infer, sample

Cell = tuple[int, int]

MAP = [
    "......",
    ".####.",
    "......",
    "S^^^^G",
]
START, STEPS, CARE = (3, 0), 18, 6.0
MOVES = [(-1, 0), (0, 1), (1, 0), (0, -1)]
REWARDS = {"G": 10.0, "^": -10.0}  # These end the walk. Any other step costs a little.
COST = 0.3


def ground(cell: Cell) -> str:
    row, column = cell
    return MAP[row][column] if 0 <= row < len(MAP) and 0 <= column < len(MAP[0]) else "#"


def beside(cell: Cell, move: int) -> Cell:
    there = cell[0] + MOVES[move % 4][0], cell[1] + MOVES[move % 4][1]
    return cell if ground(there) == "#" else there


def step(cell: Cell, move: int, slip: float) -> Cell:
    return beside(cell, move + choice([0, 1, -1], [1 - slip, slip / 2, slip / 2]))


@infer
def act(cell: Cell, left: int, slip: float) -> int:
    move = choice(range(4))
    factor(CARE * gain(cell, move, left, slip).expectation())
    return move


@infer
def gain(cell: Cell, move: int, left: int, slip: float) -> float:
    cell = step(cell, move, slip)
    if ground(cell) in REWARDS or left == 1:
        return REWARDS.get(ground(cell), -COST)
    return gain(cell, sample(act(cell, left - 1, slip)), left - 1, slip).expectation() - COST


def somewhere(slip: float) -> Cell | None:
    """Where she is at a time drawn at random, or None if the walk was over by then."""
    cell = START
    for left in range(STEPS, choice(range(STEPS + 1)), -1):
        if ground(cell) in REWARDS:
            return None
        cell = step(cell, sample(act(cell, left, slip)), slip)
    return cell


def visits(slip: float) -> np.ndarray:
    """How often she expects to be in each cell."""
    table = exact_reify(lambda: somewhere(slip))
    cells = np.ndindex(len(MAP), len(MAP[0]))
    return (STEPS + 1) * np.reshape([table.prob(cell) for cell in cells], (len(MAP), -1))


def by_matrices(slip: float) -> float:
    """Her chance of reaching the goal, by backward induction with NumPy."""
    cells = [cell for cell in np.ndindex(len(MAP), len(MAP[0])) if ground(cell) != "#"]
    to = np.array([[cells.index(beside(cell, move)) for move in range(4)] for cell in cells])
    kinds = np.array([ground(cell) for cell in cells])
    goes_on, reward = ~np.isin(kinds, list(REWARDS)), [REWARDS.get(x, -COST) for x in kinds]

    def after(values: np.ndarray) -> np.ndarray:
        aside = np.roll(values[to], 1, 1) + np.roll(values[to], -1, 1)
        return (1 - slip) * values[to] + slip / 2 * aside

    value, arrives = np.zeros(len(cells)), np.zeros(len(cells))
    for _ in range(STEPS):
        gains = after(reward + goes_on * value)
        policy = np.exp(CARE * gains) / np.exp(CARE * gains).sum(1, keepdims=True)
        value = (policy * gains).sum(1)
        arrives = (policy * after((kinds == "G") + goes_on * arrives)).sum(1)
    return float(arrives[cells.index(START)])


def main(path: Path) -> None:
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    walls = np.array([list(row) for row in MAP]) == "#"
    for ax, slip in zip(axes, (0.01, 0.1), strict=True):
        found = visits(slip)
        print(f"slip {slip}: arrives {found[-1, -1]:.6f} (by matrices: {by_matrices(slip):.6f})")
        colours = pyplot.get_cmap("Blues").with_extremes(bad="grey")
        image = ax.imshow(np.ma.array(found, mask=walls), cmap=colours, vmin=0, vmax=1.5)
        for row, column in np.ndindex(found.shape):
            name = {"S": "start", "G": "goal", "^": "cliff"}.get(MAP[row][column], "")
            ax.text(column, row, name, ha="center", va="center", color="orangered", weight="bold")
        ax.set(title=f"She slips {slip:.0%} of the time", xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="expected visits", shrink=0.8)
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Plan two walks, and draw them.")
    default = Path(__file__).parent.parent / "docs" / "planner.png"
    parser.add_argument("output", nargs="?", type=Path, default=default)
    main(parser.parse_args().output)
