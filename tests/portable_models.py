"""Models that a worker imports for itself."""

import kakuritu as k

RATE = 0.5
COINS = [k.memo(lambda: k.flip(RATE))]


def first_coin():
    return COINS[0]()
