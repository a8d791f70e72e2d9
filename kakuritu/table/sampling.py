"""What a sampled table knows about its own error."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from kakuritu.table.weights import Weight, div, total

FEW_PATHS = 10
_ROUNDING = 1e-9

# Student's t at the level of two normal deviations, over 2, for 1 to 3 degrees of freedom.
_WIDENINGS = (6.98, 2.26, 1.65)

Fractions = Mapping[Hashable, float]  # Of the evidence, by outcome.


@dataclass(frozen=True)
class Sampling:
    """The parts that independent rounds gave to a table. Their spread is its standard error."""

    # For each round: its share of the effort, and what it gave to each outcome.
    rounds: tuple[tuple[float, Fractions], ...]
    # How many equally heavy paths would give as steady an estimate as those that were found.
    paths: float
    # False for frequencies, which say nothing about the evidence.
    has_evidence: bool = True
    # What was found before any round, and not by chance. With the rounds' it adds up to 1.
    certain: Fractions = field(default_factory=dict)
    # The fraction that one more path might have brought. No error is less than that.
    one_path: float = 0.0
    # What makes up for an error's being itself estimated, from few rounds.
    widening: float = 1.0
    # The rounds are halves of one walk, and only those of each pair estimate the same thing.
    is_paired: bool = False
    # The outcomes along each Markov chain.
    chains: tuple[Sequence[Hashable], ...] | None = None

    @staticmethod
    def of(
        whole: Mapping[Hashable, Weight],
        efforts: Sequence[float],
        parts: Sequence[Mapping[Hashable, Weight]],
        paths: float,
        one_path: float,
        is_paired: bool = False,
    ) -> Sampling:
        """From the table's weights, and what each round added to them."""
        evidence = total(whole.values())
        fractions = [_fractions(part, evidence) for part in parts]
        shares = _fractions(whole, evidence)
        left = shares.copy()
        for part in fractions:
            for key, fraction in part.items():
                left[key] -= fraction
        pairs = zip(left.items(), shares.values(), strict=True)
        certain = {key: rest for (key, rest), share in pairs if rest > share * _ROUNDING}
        rounds = tuple(zip(efforts, fractions, strict=True))
        widening = 1.0 if is_paired else _widening(len(rounds) - 1)
        return Sampling(rounds, paths, True, certain, one_path, widening, is_paired)

    @property
    def parts(self) -> list[Fractions]:
        return [*(part for _, part in self.rounds), self.certain]

    def regroup(self, new_keys: Mapping[Hashable, Hashable]) -> Sampling:
        """The same rounds, with outcomes renamed, merged or dropped."""
        parts = []
        for part in self.parts:
            merged: dict[Hashable, float] = {}
            for key, fraction in part.items():
                if fraction and key in new_keys:
                    merged[new_keys[key]] = merged.get(new_keys[key], 0.0) + fraction
            parts.append(merged)
        kept = sum(sum(part.values()) for part in parts)
        *fractions, certain = (_fractions(part, kept) for part in parts)
        try:
            chains = self.chains and tuple([new_keys[key] for key in c] for c in self.chains)
        except KeyError:  # With some outcomes dropped, they are no chains.
            chains = None
        return replace(
            self,
            rounds=tuple(zip((share for share, _ in self.rounds), fractions, strict=True)),
            paths=self.paths * kept,
            certain=certain,
            one_path=self.one_path / kept if kept else 1.0,
            chains=chains,
        )

    def pack(self, keys: list[Hashable]) -> dict[str, Any]:
        """The stored form, in which an outcome is its position in the table."""
        index = {key: position for position, key in enumerate(keys)}
        return {
            "rounds": [(s, {index[k]: f for k, f in part.items()}) for s, part in self.rounds],
            "paths": self.paths,
            "has_evidence": self.has_evidence,
            "certain": {index[key]: fraction for key, fraction in self.certain.items()},
            "one_path": self.one_path,
            "widening": self.widening,
            "is_paired": self.is_paired,
            "chains": self.chains and tuple([index[key] for key in c] for c in self.chains),
        }

    @staticmethod
    def unpack(state: dict[str, Any], keys: list[Hashable]) -> Sampling:
        """Formats 1 and 2 have only three fields. The defaults keep their errors as they were."""
        stored = Sampling(**state)
        found = stored.regroup(dict(enumerate(keys)))
        return replace(found, paths=stored.paths, one_path=stored.one_path)

    @cached_property
    def _totals(self) -> list[float]:
        return [sum(part.values()) for part in self.parts]

    def relative_evidence_error(self, evidence: Weight) -> float:
        *totals, certain = self._totals
        sums = [*totals, certain - 1]
        # If nothing is observed, all rounds come to exactly 1.
        is_sure = 1 - _ROUNDING < evidence < 1 + _ROUNDING and self.spread(sums, 0) < _ROUNDING
        return float(self.spread(sums, not is_sure))

    def error(self, key: Hashable) -> float:
        """Of an outcome's probability, which is a ratio of two estimates: the delta method."""
        mine = [part.get(key, 0.0) for part in self.parts]
        p = sum(mine)
        return float(self.spread([w - p * z for w, z in zip(mine, self._totals, strict=True)], 1))

    def spread(self, sums: Sequence[Any], size: Any) -> Any:
        """The error of a mean, from the sum of the deviations from it in each of the `parts`.

        `size` is that of the deviation which one more path might have.
        """
        if len(self.rounds) < 2:
            return math.nan * size
        if self.is_paired:
            squares = [(a - b) ** 2 for a, b in zip(sums[:-1:2], sums[1::2], strict=True)]
            variance = sum(squares) * _widening_of_pairs(squares) ** 2
        else:  # A round's variance is taken to be inversely proportional to its share.
            shares = (share for share, _ in self.rounds)
            squares = [(d + s * sums[-1]) ** 2 / s for d, s in zip(sums, shares, strict=False)]
            variance = self.widening**2 * sum(squares) / (len(self.rounds) - 1)
        return (variance + (min(self.one_path, 1) * size) ** 2) ** 0.5

    def has_recurred(self, key: Hashable) -> bool:
        """A real number that was drawn does not, though a chain may carry it over a boundary."""
        return key in self.certain or sum(key in part for _, part in self.rounds) > 2


def _fractions(part: Mapping[Hashable, Weight], evidence: Weight) -> dict[Hashable, float]:
    if type(evidence) in (float, int) and 1e-100 < evidence < 1e100:
        return {key: float(weight) / evidence for key, weight in part.items()}
    return {key: float(div(weight, evidence)) for key, weight in part.items()}


def _widening(freedom: int) -> float:
    """So that two standard errors cover 95%."""
    return _WIDENINGS[freedom - 1] if freedom <= len(_WIDENINGS) else _fisher(freedom)


def _fisher(freedom: Any) -> Any:
    """The same, by Fisher's expansion of t."""
    return 1 + 1.25 / freedom + 1.53 / freedom**2 + 1.6 / freedom**3


def _widening_of_pairs(squares: list[Any]) -> Any:
    """A few pairs may hold all the variance. How few is found as Satterthwaite does."""
    if len(squares) <= len(_WIDENINGS):
        return _widening(len(squares))
    whole = sum(squares) + 1e-300
    evenness = 1 / (sum((square / whole) ** 2 for square in squares) + 1e-9)
    return _fisher(np.clip(3 * evenness - 2, len(_WIDENINGS), len(squares)))
