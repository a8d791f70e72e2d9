"""In which month did the accident rate change? Discrete and continuous choices in one model.

The month is discrete, and the rates before and after it are continuous. Gamma priors are conjugate
to Poisson counts, so there is a closed form to compare the samplers with. The counts are made up.
"""

import math

from kakuritu import choice, mh_reify, observe, sample, sample_reify
from kakuritu.distributions import Gamma, Poisson

ACCIDENTS = [5, 3, 6, 4, 5, 3, 2, 1, 0, 2, 1, 1]
MONTHS = range(1, len(ACCIDENTS))  # The first month at the new rate, counting from 0.
SHAPE, SCALE = 2.0, 1.5


def change() -> tuple[int, float]:
    """The month of the change, and the rate after it."""
    month = choice(MONTHS)
    before = sample(Gamma(SHAPE, SCALE))
    observe(Poisson(before), ACCIDENTS[:month])
    after = sample(Gamma(SHAPE, SCALE))
    observe(Poisson(after), ACCIDENTS[month:])
    return month, after


def likelihood(counts: list[int]) -> float:
    """The probability of counts that share one rate, with the rate integrated out."""
    shape, scale = SHAPE + sum(counts), 1 / (1 / SCALE + len(counts))
    ratio: float = math.gamma(shape) * scale**shape / (math.gamma(SHAPE) * SCALE**SHAPE)
    return ratio / math.prod(map(math.factorial, counts))


def closed_form() -> tuple[dict[int, float], float, float]:
    """The probability of each month, the mean rate after the change, and the evidence."""
    weights = {m: likelihood(ACCIDENTS[:m]) * likelihood(ACCIDENTS[m:]) for m in MONTHS}
    total = sum(weights.values())
    months = {month: weight / total for month, weight in weights.items()}
    rates = {m: (SHAPE + sum(ACCIDENTS[m:])) / (1 / SCALE + len(ACCIDENTS[m:])) for m in MONTHS}
    return months, sum(months[m] * rates[m] for m in MONTHS), total / len(MONTHS)


def main() -> None:
    sampled, walked = sample_reify(change, 10_000, seed=0), mh_reify(change, 10_000, seed=0)
    known_months, known_rate, known_evidence = closed_form()
    months = [table.map(lambda outcome: outcome[0]) for table in (sampled, walked)]
    rates = [table.expectation(lambda outcome: outcome[1]) for table in (sampled, walked)]
    print(" " * 14 + "sample_reify     mh_reify  closed form")
    for month, known in known_months.items():
        row = [*(table.prob(month) for table in months), known]
        print(f"Pr(month {month:2}) ", *(f"{p:12.3f}" for p in row))
    print("rate after   ", *(f"{rate:12.3f}" for rate in (*rates, known_rate)))
    print(f"evidence      {sampled.evidence:12.3e} {'-':>12} {known_evidence:12.3e}")


if __name__ == "__main__":
    main()
