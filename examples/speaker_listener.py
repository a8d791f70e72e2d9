"""A speaker and a listener who reason about each other: rational speech acts.

There are three things on the table, and the speaker says "blue". That fits two of them. But for the
blue circle she had a better word, "circle", so a listener who thinks about her leans to the square.
Each agent is an inference that calls the other's.
"""

from kakuritu import choice, condition, infer, observe

THINGS = ["blue square", "blue circle", "green square"]
WORDS = ["blue", "green", "square", "circle"]


@infer
def listener(word: str, depth: int) -> str:
    """What is meant by `word`? At depth 0 the listener takes it literally."""
    thing = choice(THINGS)
    if depth:
        observe(speaker(thing, depth), word)
    else:
        condition(word in thing.split())
    return thing


@infer
def speaker(thing: str, depth: int) -> str:
    """She picks a word in proportion to the chance that a simpler listener gets it right."""
    word = choice(WORDS)
    observe(listener(word, depth - 1), thing)
    return word


def closed_form(depth: int) -> float:
    """Bayes's rule, worked out for this table.

    If a listener takes "blue" for the square with probability p, the speaker says "blue" for the
    square with 1 / 2, and for the circle with (1 - p) / (2 - p).
    """
    p = 1 / 2
    for _ in range(depth):
        p = (2 - p) / (4 - 3 * p)
    return p


def main() -> None:
    print('Pr(blue square | "blue")')
    for depth in (0, 1, 2, 3, 10):
        found = listener("blue", depth).prob("blue square")
        print(f"  depth {depth:2}: {found:.6f} (closed form: {closed_form(depth):.6f})")


if __name__ == "__main__":
    main()
