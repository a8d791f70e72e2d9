"""What a sampled table knows about its own error."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from kakuritu.table.weights import Weight, div, mul, to_float, total

FEW_PATHS = 10


@dataclass(frozen=True)
class Sampling:
    """The parts that independent rounds gave to a table. Their spread is its standard error."""

    # For each round: its share of the effort, and the fraction of the evidence that it gave to
    # each outcome. All the fractions add up to 1.
    rounds: tuple[tuple[float, Mapping[Hashable, float]], ...]
    # How many equally heavy paths would give as steady an estimate as those that were found.
    paths: float
    # False for frequencies, which say nothing about the evidence.
    has_evidence: bool = True

    @staticmethod
    def of(
        rounds: Sequence[tuple[float, Weight, Mapping[Hashable, Weight]]],
        paths: float,
        has_evidence: bool = True,
    ) -> Sampling:
        """From each round's share, and the scale and weights of what it added to the table."""
        evidence = total(mul(scale, total(part.values())) for _, scale, part in rounds if part)
        scaled = []
        for share, scale, part in rounds:
            unit = to_float(div(scale, evidence)) if part else 0
            scaled.append((share, {key: float(mul(weight, unit)) for key, weight in part.items()}))
        return Sampling(tuple(scaled), paths, has_evidence)

    def regroup(self, new_keys: Mapping[Hashable, Hashable]) -> Sampling:
        """The same rounds, with outcomes renamed, merged or dropped."""
        rounds = []
        for share, part in self.rounds:
            merged: dict[Hashable, float] = {}
            for key, fraction in part.items():
                if fraction and key in new_keys:
                    merged[new_keys[key]] = merged.get(new_keys[key], 0.0) + fraction
            rounds.append((share, 1, merged))
        kept = sum(sum(part.values()) for *_, part in rounds)
        return replace(self, rounds=Sampling.of(rounds, 0).rounds, paths=self.paths * kept)

    def pack(self, keys: list[Hashable]) -> dict[str, Any]:
        """The stored form, in which an outcome is its position in the table."""
        index = {key: position for position, key in enumerate(keys)}
        rounds = [(share, {index[k]: f for k, f in part.items()}) for share, part in self.rounds]
        return {"rounds": rounds, "paths": self.paths, "has_evidence": self.has_evidence}

    @staticmethod
    def unpack(state: dict[str, Any], keys: list[Hashable]) -> Sampling:
        stored = Sampling(tuple(state["rounds"]), state["paths"], state["has_evidence"])
        return replace(stored.regroup(dict(enumerate(keys))), paths=stored.paths)

    @cached_property
    def _totals(self) -> list[float]:
        return [sum(part.values()) for _, part in self.rounds]

    def relative_evidence_error(self) -> float:
        shares = (share for share, _ in self.rounds)
        return self._spread([z - share for z, share in zip(self._totals, shares, strict=True)])

    def error(self, key: Hashable) -> float:
        """Of an outcome's probability, which is a ratio of two estimates: the delta method."""
        mine = [part.get(key, 0.0) for _, part in self.rounds]
        p = sum(mine)
        return self._spread([w - p * z for w, z in zip(mine, self._totals, strict=True)])

    def _spread(self, deviations: list[float]) -> float:
        if len(deviations) < 2:
            return math.nan
        # A round's variance is taken to be inversely proportional to its share.
        squares = (d * d / share for d, (share, _) in zip(deviations, self.rounds, strict=True))
        return math.sqrt(sum(squares) / (len(deviations) - 1))
