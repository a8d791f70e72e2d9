"""The state of a pickled table. Every format that was ever released must still load."""

from __future__ import annotations

from typing import Any

from kakuritu.errors import KakurituError
from kakuritu.table.sampling import Sampling
from kakuritu.table.tally import Tally
from kakuritu.table.weights import Weight, Wide, ldexp

_FORMAT = 3


def dump(
    tally: Tally, unexplored: Weight, sampling: Sampling | None, certain: Weight
) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "values": [tally.value(key) for key in tally.weights],
        "weights": [pack(weight) for weight in tally.weights.values()],
        "unexplored": pack(unexplored),
        "certain": pack(certain),
        "sampling": sampling and sampling.pack(list(tally.weights)),
    }


def load(state: dict[str, Any]) -> tuple[Tally, Weight, Sampling | None, Weight]:
    if state["format"] > _FORMAT:
        raise KakurituError(
            f"This table was stored in format {state['format']}, and this kakuritu reads "
            f"formats up to {_FORMAT}. Upgrade kakuritu."
        )
    if state["format"] == 1:
        state = state | {"certain": 1}
    tally = Tally()
    pairs = zip(state["weights"], state["values"], strict=True)
    keys = [tally.add(_unpack(weight), value) for weight, value in pairs]
    sampling = state["sampling"] and Sampling.unpack(state["sampling"], keys)
    return tally, _unpack(state["unexplored"]), sampling, _unpack(state["certain"])


def pack(weight: Weight) -> Any:
    return (weight.mantissa, weight.exponent) if isinstance(weight, Wide) else weight


def _unpack(weight: Weight | tuple[float, int]) -> Weight:
    return ldexp(*weight) if isinstance(weight, tuple) else weight
