"""What a chain has been through, and the table and the warning that several of them give."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kakuritu.inference.sampling.convergence import Array, effective_size, r_hat
from kakuritu.inference.sampling.rounds import Round
from kakuritu.inference.sampling.worlds import Address, World
from kakuritu.table.parts import numbers_in
from kakuritu.table.sampling import Sampling
from kakuritu.table.table import Table

MAX_R_HAT, LEAST_EFFECTIVE = 1.1, 50
_MAX_ROWS = 1000  # For each chain. Beyond that, every second one is dropped.
_MAX_CHOICES, _MAX_PARTS, _COMMONEST = 200, 20, 5
_LEAST_ROWS = 4
_FAIR_CHANCE, _FEW_MOVES = 0.25, 6  # Changes of one choice, as expected or as seen.
_PER_BATCH, _MAX_BATCHES = 20, 32  # Effective samples in a batch, and batches.
_ABSENT, _HUGE = -math.inf, 1e300
_ADVICE = "so the table may be far off. Take more samples, lengthen burn_in, or try sample_reify."


@dataclass
class Trace(Round):
    order: list[int] = field(default_factory=list)  # The outcomes, by their places in the tally.
    rows: list[dict[Hashable, Any]] = field(default_factory=list)  # Evenly spaced.
    stride: int = 1
    rivals: list[dict[Address, Any]] = field(default_factory=list)  # Answers it might have had.
    chances: dict[Address, float] = field(default_factory=dict)  # See `Chain`.


class Recorder:
    def __init__(self, rivals: list[World]) -> None:
        self.trace = Trace(0)
        self.trace.rivals = [
            {a: pick.z for a, pick in world.picks.items() if pick.coordinates is None}
            for world in rivals
        ]
        self._places: dict[Hashable, int] = {}
        self._world: World | None = None
        self._key: Hashable = None
        self._row: dict[Hashable, Any] | None = None

    def note(self, world: World) -> None:
        trace = self.trace
        if world is self._world:
            trace.tally.weights[self._key] += 1
        else:
            self._world, self._key, self._row = world, trace.tally.add(1, world.value), None
        trace.order.append(self._places.setdefault(self._key, len(self._places)))
        if not trace.samples % trace.stride:
            self._row = self._row or _row(world)
            trace.rows.append(self._row)
            if len(trace.rows) > _MAX_ROWS:
                del trace.rows[1::2]
                trace.stride *= 2
        trace.samples += 1


def _row(world: World) -> dict[Hashable, Any]:
    row: dict[Hashable, Any] = {"the weight": world.log_weight}
    for place, x in enumerate(itertools.islice(numbers_in(world.value), _MAX_PARTS)):
        row[place] = x if -_HUGE < x < _HUGE else _clipped(x)
    every = len(world.addresses) // _MAX_CHOICES + 1
    for address, pick in world.picks.items():
        z = pick.z
        if every > 1 and address[1] % every:
            continue
        if isinstance(z, (int, float)):
            row[address] = z if -_HUGE < z < _HUGE else _clipped(z)
        elif isinstance(z, np.ndarray) and z.dtype.kind in "fiub":
            items = z.flat[:: z.size // _MAX_PARTS + 1].tolist()
            row.update(((*address, place), x) for place, x in enumerate(items))
    return row


def _clipped(x: Any) -> Any:
    return max(min(x, _HUGE), -_HUGE)


def conclude(traces: list[Trace], is_checked: bool) -> tuple[Table[Any], str | None]:
    """The errors come from batches of each chain, long enough to be all but independent."""
    count = sum(trace.samples for trace in traces)
    merged = Round.sum(list(traces), [1 / count] * len(traces))
    chains = tuple([keys[n] for n in t.order] for t in traces for keys in [list(t.tally.weights)])
    message, effective = _diagnose(traces, chains) if is_checked else (None, merged.samples)
    count = max(int(min(effective / _PER_BATCH, _MAX_BATCHES)) // len(chains), 1, 2 // len(chains))
    batches = [
        chain[len(chain) * n // count : len(chain) * (n + 1) // count]
        for chain in chains
        for n in range(count)
    ]
    batches = [batch for batch in batches if batch]
    efforts, parts = [len(batch) / merged.samples for batch in batches], list(map(Counter, batches))
    counts = Counter(itertools.chain(*chains))
    sampling = Sampling.of(counts, efforts, parts, math.inf, 1 / min(effective, merged.samples))
    return Table._of(merged.tally, 0, replace(sampling, has_evidence=False, chains=chains)), message


def _diagnose(traces: list[Trace], chains: tuple[list[Hashable], ...]) -> tuple[str | None, float]:
    """A warning if one is due, and the least effective sample size."""
    stride = max(trace.stride for trace in traces)
    rows = [trace.rows[:: stride // trace.stride] for trace in traces]
    length = min(map(len, rows))
    if length < _LEAST_ROWS:
        return f"The chains of mh_reify are too short to be checked, {_ADVICE}", len(traces)
    worst, least = (1.0, ""), (float(sum(map(len, chains))), "")
    constants, seldom = {}, []
    for name, series in _series([each[:length] for each in rows], chains, stride):
        moves = np.count_nonzero(series[:, 1:] != series[:, :-1])
        if moves < _FEW_MOVES and series.min() > _ABSENT:
            seldom.append(name)
        if series.min() == series.max():
            constants[name] = series[0, 0]
            continue
        series = np.maximum(series, np.nextafter(series[series > _ABSENT].min(), _ABSENT))
        worst = max(worst, (r_hat(series), _describe(name)))
        size = effective_size(series)
        if stride == 1 or size < series.size / 2:  # Or thinning has hidden how good it is.
            least = min(least, (size, _describe(name)))
    message = None
    if worst[0] > MAX_R_HAT:
        message = (
            f"The chains of mh_reify disagree about {worst[1]} (R-hat is {worst[0]:.2f}, and "
            f"should be under {MAX_R_HAT}), {_ADVICE}"
        )
    elif least[0] < LEAST_EFFECTIVE and least[1]:
        message = (
            f"The chains of mh_reify have hardly moved {least[1]} (it has {least[0]:.0f} effective "
            f"samples, and should have {LEAST_EFFECTIVE}), {_ADVICE}"
        )
    elif stuck := _stuck(traces, constants, seldom):
        message = (
            f"The chains of mh_reify have seldom or never moved {_describe(stuck)}, though it has "
            f"other values that may be likely, {_ADVICE}"
        )
    return message, least[0]


def _stuck(traces: list[Trace], constants: dict[Any, Any], seldom: list[Any]) -> Any:
    """A choice that never changed though other worlds had other values, or had but a few chances.

    A value that is seldom entered can hold much of the weight, if it is as seldom left.
    """
    rivals = [rival for trace in traces for rival in trace.rivals]
    differing = Counter(a for r in rivals for a, z in r.items() if constants.get(a, z) != z)
    for name in seldom:
        chances = sum(trace.chances.get(name, 0) for trace in traces)
        if differing[name] > 1 or _FAIR_CHANCE < chances < _FEW_MOVES:
            return name
    return None


def _series(
    rows: list[list[dict[Hashable, Any]]], chains: tuple[list[Hashable], ...], stride: int
) -> Iterator[tuple[Hashable, Array]]:
    names = list(dict.fromkeys(name for each in rows for row in each[::4] for name in row))
    for name in names[: 2 * _MAX_CHOICES]:
        series = np.array([[row.get(name, _ABSENT) for row in each] for each in rows], float)
        if name == "the weight":  # Its last digits depend on the order of the sum.
            series = np.round(np.clip(series, -1e290, 1e290), 9)
        yield name, np.where(np.isnan(series), _ABSENT, series)
    thinned = [chain[::stride][: len(rows[0])] for chain in chains]
    for key, count in Counter(itertools.chain(*thinned)).most_common(_COMMONEST):
        if count > len(rows) * len(rows[0]) / 20:
            yield 0, np.array([[each == key for each in chain] for chain in thinned], float)


def _describe(name: Any) -> str:
    if not isinstance(name, tuple):
        return name if isinstance(name, str) else "the outcome"
    while name and isinstance(name[0], tuple):
        name = name[0]
    return f"the choice at line {name[0]}" if name else "a choice"
