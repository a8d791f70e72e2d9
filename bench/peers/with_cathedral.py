"""The models in Cathedral."""

from cathedral import Categorical, UniformDraw, condition, flip, infer, model, sample

from bench.models.hmm import Hmm, Sightings

CHAIN = Hmm()
START = UniformDraw(list(range(CHAIN.states)))
MOVES = [Categorical([s for _, s in row], [p for p, _ in row]) for row in CHAIN.moves]


@model
def remainder(bits: int) -> int:
    number = 0
    for _ in range(bits):
        number = 2 * number + flip(0.5)
    return number % 7


@model
def last_state(seen: Sightings) -> int:
    state = None
    for signal in seen:
        state = sample(START if state is None else MOVES[state])
        if signal:
            condition(("L" if flip(CHAIN.left[state]) else "R") == signal)
    return state


def flips(bits: int) -> dict[int, float]:
    return infer(remainder, bits, method="enumerate").histogram()


def hmm(seen: Sightings) -> dict[int, float]:
    return infer(last_state, seen, method="enumerate").histogram()
