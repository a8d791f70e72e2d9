"""The README's picture: when did the coin change, and how biased is the new one?

A fair coin is swapped for a biased one at an unknown toss. The left panel is exact, since the bias
can be summed out in closed form. The right panel samples the bias.

    python examples/picture.py [output.png]
"""

import argparse
import math
from pathlib import Path

from matplotlib import pyplot

from kakuritu import exact_reify, factor, sample, sample_reify, uniform
from kakuritu.distributions import Uniform

TOSSES = "HTTHTHHTTTHTHTTHTHTTHHHHHHTHHHHHHHHTHHHH"


def counts(swap: int) -> tuple[int, int]:
    return TOSSES[swap:].count("H"), TOSSES[swap:].count("T")


def swap_time() -> int:
    swap = uniform(len(TOSSES))
    heads, tails = counts(swap)
    log_beta = math.lgamma(heads + 1) + math.lgamma(tails + 1) - math.lgamma(heads + tails + 2)
    factor(swap * math.log(0.5) + log_beta)
    return swap


def new_bias() -> float:
    swap, bias = uniform(len(TOSSES)), sample(Uniform(0, 1))
    heads, tails = counts(swap)
    factor(swap * math.log(0.5) + heads * math.log(bias) + tails * math.log1p(-bias))
    return bias


def draw(path: Path) -> None:
    when, bias = exact_reify(swap_time), sample_reify(new_bias, 40_000, seed=0)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
    figure.suptitle(f"A fair coin was swapped for a biased one\n{TOSSES}\n")
    when.plot(left).set(title="When? (exact_reify)", xlabel="tosses before the swap")
    bias.plot(right).set(title="How biased? (sample_reify)", xlabel="chance of heads")
    figure.savefig(path, dpi=110)
    pyplot.close(figure)

    # Given the swap, the mean bias is Laplace's rule of succession.
    known = when.expectation(lambda swap: (counts(swap)[0] + 1) / (sum(counts(swap)) + 2))
    print(f"mean bias: sampled {bias.expectation():.3f}, exact {known:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Draw the README's picture.")
    default = Path(__file__).parent.parent / "docs" / "picture.png"
    parser.add_argument("output", nargs="?", type=Path, default=default)
    draw(parser.parse_args().output)
