"""Inference about inference. (Kiselyov and Shan, §2.4.)

A coin is either fair or always heads. How likely are we to conclude that its chance of heads is at
least 0.3? If we work the chance out exactly, we are sure to. If we estimate it from two flips, we
are misled when the coin is fair and both are tails, which is one time in eight.
"""

from collections.abc import Callable
from fractions import Fraction

from kakuritu import Table, exact_reify, flip, memo, rejection_reify

HALF = Fraction(1, 2)

Inference = Callable[[Callable[[], bool]], Table[bool]]


def two_flips(coin: Callable[[], bool]) -> Table[bool]:
    # With no seed, the sampler's random choices belong to the model that calls it.
    return rejection_reify(coin, 2)


def concludes_at_least_0_3(infer: Inference) -> Table[bool]:
    def model() -> bool:
        biased = memo(lambda: flip(HALF))  # One draw for this level, though `infer` asks first.
        return infer(lambda: flip(HALF) or biased()).prob(True) >= 0.3

    return exact_reify(model)


def main() -> None:
    print("The probability of concluding that Pr(heads) >= 0.3")
    print(f"  by exact inference: {concludes_at_least_0_3(exact_reify).prob(True)} (published: 1)")
    print(f"  from two flips:     {concludes_at_least_0_3(two_flips).prob(True)} (published: 7/8)")


if __name__ == "__main__":
    main()
