"""Does a family name die out? This is the branching process of Galton and Watson.

A man has no son with some probability, and otherwise one son and perhaps more. If the name does not
die out, the run never ends, so `endless=` gives such runs their outcome.
"""

from kakuritu import exact_reify, flip

NO_SON, ONE_MORE = 0.48, 0.56


def dies_out() -> bool:
    if flip(NO_SON):
        return True
    while dies_out():  # The line of one son.
        if not flip(ONE_MORE):
            return True
    return False


def main() -> None:
    found = exact_reify(dies_out, endless=False).prob(True)
    # With a geometric number of sons, the chance solves a quadratic equation whose other root is 1.
    print(f"The name dies out with probability {found:.12f} (known: {NO_SON / ONE_MORE:.12f})")


if __name__ == "__main__":
    main()
