"""The models in Lea, as expressions over random variables."""

import lea

from bench.models.hmm import Hmm, Sightings

CHAIN = Hmm()


def flips(bits: int) -> dict[int, float]:
    number = 0
    for _ in range(bits):
        number = 2 * number + lea.bernoulli(0.5)
    return (number % 7).pmf_dict()


def hmm(seen: Sightings, merge: bool) -> dict[int, float]:
    """`new()` works a variable's distribution out at once, which merges its equal values."""
    state, evidence = lea.vals(*range(CHAIN.states)), []
    for time, signal in enumerate(seen):
        if time:
            moves = [lea.pmf({other: p for p, other in row}) for row in CHAIN.moves]
            state = state.switch(dict(enumerate(moves)))
        if signal:
            left = state.switch({s: lea.event(p) for s, p in enumerate(CHAIN.left)})
            evidence.append(left if signal == "L" else ~left)
        if merge:
            state, evidence = (state.given(*evidence) if evidence else state).new(), []
    return (state.given(*evidence) if evidence else state).pmf_dict()
