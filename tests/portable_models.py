"""Models that a worker imports for itself."""

import kakuritu as k
from kakuritu.distributions import Normal

RATE = 0.5
NOISE = Normal(0, 1)
COINS = [k.memo(lambda: k.flip(RATE))]


def first_coin():
    return COINS[0]()


def measured():
    heads = k.flip()
    k.observe(NOISE, heads)
    return heads
