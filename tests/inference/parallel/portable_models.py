"""Models that a worker imports for itself."""

import collections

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


class Shop:
    tax = 0

    def __init__(self):
        self.price = 1


SHOP = Shop()
LARGE = [0] * 20_000


def bill():
    return SHOP.price * k.flip() + SHOP.tax


def tip(amount):
    return amount


def tipped():
    return tip(-(not k.flip()))


def first_of_large():
    return LARGE[k.flip()]


class Till:
    __slots__ = ("cash",)


TILL, SALES, STOCK = Till(), collections.Counter(), collections.defaultdict(list)
TILL.cash = 0


def takings():
    SALES[heads := k.flip()] += 1
    return TILL.cash + heads * sum(STOCK["nails"])
