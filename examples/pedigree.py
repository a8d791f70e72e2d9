"""Inbred mice: a pedigree with a loop in every generation.

In each generation a brother and a sister are mated. How likely is a pup to be albino, which takes
two copies of a recessive gene? The paths multiply with each generation, so `exact_reify` cannot
finish. But each mouse depends only on its parents, and `factored_reify` takes linear time.
"""

from collections.abc import Callable

from kakuritu import exact_reify, factored_reify, flip, memo

IN_THE_WILD = 0.1  # The share of genes that are the albino one.


def albino(generation: int) -> Callable[[], bool]:
    """Generation 0 is an unrelated wild pair, and generation 1 is their litter."""

    def model() -> bool:
        @memo
        def copies(generation: int, sex: str) -> int:
            if not generation:
                return flip(IN_THE_WILD) + flip(IN_THE_WILD)
            father, mother = copies(generation - 1, "male"), copies(generation - 1, "female")
            return flip(father / 2) + flip(mother / 2)

        return copies(generation, "female") == 2

    return model


def closed_form(generation: int) -> float:
    """By Wright's recurrence for the chance that a mouse's two genes are copies of one."""
    earlier = inbreeding = 0.0
    for _ in range(generation - 1):
        earlier, inbreeding = inbreeding, (1 + 2 * inbreeding + earlier) / 4
    return inbreeding * IN_THE_WILD + (1 - inbreeding) * IN_THE_WILD**2


def main() -> None:
    print("Pr(albino), by factored_reify")
    for generation in (1, 2, 5, 20, 50):
        found, known = factored_reify(albino(generation)).prob(True), closed_form(generation)
        print(f"  generation {generation:2}: {found:.12f} (closed form: {known:.12f})")
    low, high = exact_reify(albino(20), seconds=1).bounds(True)
    print(f"After a second on generation 20, exact_reify knows only {low:.3f} to {high:.3f}")


if __name__ == "__main__":
    main()
