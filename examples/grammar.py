"""An ambiguous, left-recursive grammar, written as the parser that it describes.

An expression is a number, or two expressions with a plus or a times between them. The chance of a
text is the sum over all its parse trees, whose number is a Catalan number.
"""

import math

from kakuritu import choice, condition, exact_reify, flip

SPLIT = 0.3
TEXT = "n+n*n+n*n+n*n+n*n+n"


def expression(text: str, at: int) -> tuple[int, str]:
    """Read an expression from this position. Give where it ends, and its topmost sign."""
    if not flip(SPLIT):
        condition(text[at : at + 1] == "n")
        return at + 1, "n"
    at, _ = expression(text, at)
    sign = choice("+*")
    condition(text[at : at + 1] == sign)
    return expression(text, at + 1)[0], sign


def top_sign(text: str = TEXT) -> str:
    end, sign = expression(text, 0)
    condition(end == len(text))
    return sign


def trees(signs: int) -> int:
    return math.comb(2 * signs, signs) // (signs + 1)


def main() -> None:
    table, signs = exact_reify(top_sign), TEXT[1::2]
    count = len(signs)
    chance = trees(count) * (SPLIT / 2) ** count * (1 - SPLIT) ** (count + 1)
    sums = sum(trees(n) * trees(count - 1 - n) for n, sign in enumerate(signs) if sign == "+")
    print(f"{TEXT} has {trees(count):,} parse trees.")
    print(f"Its chance is {table.evidence:.6e} (by counting trees: {chance:.6e})")
    print(f"It is a sum with probability {table.prob('+'):.6f} (known: {sums / trees(count):.6f})")


if __name__ == "__main__":
    main()
