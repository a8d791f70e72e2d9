"""Events whose probabilities are known in closed form. Some are easy to sample, and some not."""

import math
from statistics import NormalDist

from kakuritu import choice, condition, flip, geometric, observe, sample, uniform
from kakuritu.distributions import Beta, Binomial, Dirichlet, Exponential, Gamma, Normal, Poisson

cdf = NormalDist().cdf


def two_children() -> bool:
    girls = flip() + flip()
    condition(girls)
    return girls == 2


def even_total() -> bool:
    return sum([uniform(5) for _ in range(7)]) % 2 == 0


def noisy_reading() -> bool:
    x = sample(Normal(0, 2))
    observe(Normal(x, 1), 1.0)
    return x > 0


def biased_coin() -> bool:
    p = sample(Beta(1, 1))
    observe(Binomial(3, p), 3)
    return p < 0.7


def arrival_rate() -> bool:
    rate = sample(Gamma(1, 1))
    observe(Poisson(rate), 1)
    return rate > 1


def race() -> bool:
    return sample(Exponential(1)) < sample(Exponential(3))


def long_wait() -> bool:
    failures = geometric(0.3)
    condition(failures >= 2)
    return failures >= 4


def which_hypothesis() -> bool:
    has_effect = flip()
    observe(Normal(sample(Normal(0, 2)) if has_effect else 0, 1), 2.0)
    return has_effect


def next_draw() -> bool:
    shares = sample(Dirichlet([1, 1, 1]))
    for seen in 0, 0, 1:
        observe(dict(enumerate(shares)), seen)
    return choice(range(3), shares) == 0


def rare_disease() -> bool:
    is_ill = flip(0.0005)
    for _ in range(2):
        condition(flip(0.95 if is_ill else 0.02))
    return is_ill


def rare_outlier() -> bool:
    x, is_outlier = sample(Normal(0, 1)), flip(0.002)
    observe(Normal(x, 10 if is_outlier else 1), 5.0)
    return is_outlier


def rare_outage() -> bool:
    return any(flip(0.004) and flip(0.005) for _ in range(25))


def sharp_reading() -> bool:
    x, y = sample(Normal(0, 10)), sample(Normal(0, 10))
    observe(Normal(x + y, 0.5), 3.0)
    observe(Normal(x - y, 0.5), 1.0)
    return x > 2.2


def two_peaks() -> bool:
    x = sample(Normal(0.5, 2))
    observe(Normal(abs(x), 0.1), 2.0)
    return x > 0


def tied_dice() -> bool:
    rolls = [uniform(6) for _ in range(4)]
    condition(sum(rolls) == 5)
    return rolls[0] == 0


def _share(mine: float, other: float) -> float:
    return mine / (mine + other)


def _density(sd: float, x: float) -> float:
    return NormalDist(0, sd).pdf(x)


_PRECISION = 8 + 1 / 100  # Of x in `sharp_reading`.

EASY = {
    two_children: 1 / 3,
    even_total: (1 + 5**-7) / 2,
    noisy_reading: cdf(0.8 / 0.8**0.5),
    biased_coin: 0.7**4,
    arrival_rate: 3 * math.exp(-2),
    race: 1 / 4,
    long_wait: 0.7**2,
    which_hypothesis: _share(_density(5**0.5, 2), _density(1, 2)),
    next_draw: 1 / 2,
}
HARD = {
    rare_disease: _share(0.0005 * 0.95**2, 0.9995 * 0.02**2),
    rare_outlier: _share(0.002 * _density(101**0.5, 5), 0.998 * _density(2**0.5, 5)),
    rare_outage: 1 - (1 - 2e-5) ** 25,
    sharp_reading: cdf((16 / _PRECISION - 2.2) * _PRECISION**0.5),
    two_peaks: _share(_density(4.01**0.5, 1.5), _density(4.01**0.5, 2.5)),
    tied_dice: math.comb(7, 2) / math.comb(8, 3),
}
