"""The models in FlipPy, whose compiler reads their source."""

from collections.abc import Callable
from typing import Any

from flippy import condition, draw_from, flip, inference
from flippy.distributions import Categorical

from bench.models.hmm import Hmm, Sightings
from bench.timing import Timed, timed

CHAIN = Hmm()
MOVES = [Categorical([s for _, s in row], probabilities=[p for p, _ in row]) for row in CHAIN.moves]
LEFT = CHAIN.left


def number(bits: int) -> int:
    return 0 if bits == 0 else 2 * number(bits - 1) + flip(0.5)


def remainder(bits: int) -> int:
    return number(bits) % 7


def run(n: int, seen: Sightings) -> int:
    state = draw_from(8) if n == 1 else MOVES[run(n - 1, seen)].sample()
    if seen[n - 1]:
        condition(("L" if flip(LEFT[state]) else "R") == seen[n - 1])
    return state


def _enumerate(method: str, model: Callable[..., int], small: tuple[Any, ...], *args: Any) -> Timed:
    """A small case first, to compile. The algorithm is new each time, or it would reuse results."""
    algorithm = getattr(inference, method)(model)
    algorithm.run(*small)
    return timed(lambda: dict(algorithm.run(*args)))


def flips(method: str, bits: int) -> Timed:
    return _enumerate(method, remainder, (1,), bits)


def hmm(method: str, seen: Sightings) -> Timed:
    return _enumerate(method, run, (2, ("R", "R")), len(seen), tuple(seen))
