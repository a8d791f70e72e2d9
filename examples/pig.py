"""Pig, played alone: when should you hold?

In a turn you roll a die again and again, and add up the faces. If you hold, they join your score.
If you roll a 1, they are lost. The policy is the one that gets to 100 in the fewest turns.

    python examples/pig.py [output.png]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.colors import ListedColormap

from kakuritu import Policy, best_policy, decide, uniform

KNOWN = 12.545  # The mean number of turns to 100, with the best play.


def turns_to(goal: int) -> int:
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


def draw(policy: Policy[int], goal: int, path: Path) -> None:
    holds = np.full((goal, goal), np.nan)
    for (score, held), option in policy.items():
        holds[held, score] = option == "hold"
    figure, ax = pyplot.subplots(figsize=(5.5, 4.5), layout="constrained")
    image = ax.imshow(holds, origin="lower", cmap=ListedColormap(["#4c8ed9", "#e69f00"]))
    figure.colorbar(image, shrink=0.3).set_ticks([0.25, 0.75], labels=["roll", "hold"])
    title = f"Pig alone to {goal}, in {policy.value:.3f} turns"
    ax.set(title=title, xlabel="score", ylabel="points in this turn")
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


def main(path: Path) -> None:
    policy = best_policy(partial(turns_to, 100), minimize=True)
    first = min(held for (score, held), option in policy.items() if (score, option) == (0, "hold"))
    print(f"It takes {policy.value:.3f} turns (known: {KNOWN}). In the first, hold at {first}.")
    draw(policy, 100, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Find the best policy for Pig, and draw it.")
    default = Path(__file__).parent.parent / "docs" / "pig.png"
    parser.add_argument("output", nargs="?", type=Path, default=default)
    main(parser.parse_args().output)
