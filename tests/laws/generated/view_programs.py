"""Random programs that use one list, text, set or counter in a random mix of ways.

A program is the text of a module with a function `model`. Most of its uses see only a part of the
value. Some only look as if they did: an alias, a closure, a shadowed builtin, a float.
"""

import random
import textwrap

PRELUDE = """
import collections, fractions, math
from collections import Counter
import numpy as np

ONE = 1

def coin():
    return int(flip(0.25))

def die():
    return coin() + int(flip(0.625))

def ends(items):
    return [*items][:1] + [*items][-1:]
"""
SHADOWS = {
    "sum": "lambda items, *_: ends(items)",
    "max": "lambda items: [*items][0]",
    "len": "lambda items: str(items).find('1')",
    "sorted": "lambda items, **_: [*items]",
    "Counter": "lambda items: dict.fromkeys(items, 1)",
}
ITEMS = ["die()"] * 6 + [
    *("coin()", "flip(0.25)", "(1, 1.0, True)[die()]", "(1e16, 1.0, -1e16)[die()]"),
    *("(0, 1, 0.5)[die()]", "(coin(), coin())", "'abc'[die()]", "fractions.Fraction(die(), 2)"),
]
LIST_USES = [
    *("sum(xs)", "len(xs)", "max(xs)", "min(xs)", "any(xs)", "all(xs)", "bool(xs)", "not xs"),
    *("xs.count(1)", "xs.count(other)", "1 in xs", "other not in xs", "xs[-1]", "xs[-2:]", "xs[0]"),
    *("xs[:2]", "xs[-2]", "xs[1:3]", "sorted(xs)", "sorted(xs)[:2]", "sorted(xs)[-1]"),
    *("sorted(xs, reverse=True)[:2]", "sorted(xs, reverse=True)[-2:]", "sorted(xs)[1:]"),
    *("sorted(xs, reverse=other)[:1]", "len(set(xs))", "sorted(set(xs))", "Counter(xs)[1]"),
    *("max(Counter(xs).values())", "sorted(collections.Counter(xs).values())", "len(Counter(xs))"),
    *("sum(x == 1 for x in xs)", "sum(1 for x in xs if x)", "any(x == 2 for x in xs)"),
    *("max(x * 2 for x in xs)", "sum(xs + [other])", "(xs + [other])[-2]"),
    "sum(x == ONE for x in xs)",
]
LIST_TRAPS = [
    *("xs", "xs[1:]", "xs[::2]", "xs[other]", "xs[:-1]", "xs[-3:-1]", "xs[-2::-1]", "xs.index(1)"),
    *("ends(xs)", "list(Counter(xs).values())", "Counter(xs).most_common(1)", "xs.pop()"),
    *("sorted(xs, key=bool)[:1]", "max(xs, key=bool)", "sum(xs, 0.5)", "[x for x in xs][1]"),
    *("sum(x == other for x in xs)", "next(x for x in xs if x)", "tuple(x for x in xs)"),
    *("max(xs + np.arange(len(xs)))", "([other] + xs)[1]", "(xs * 2)[1]", "xs == [1, 0, 1]"),
]
TEXT_USES = [
    *("len(xs)", "not xs", "xs.endswith('ab')", "xs[-1]", "xs[-2:]", "xs[0]", "xs.count('a')"),
    *("'ab' in xs", "'aba' in xs", "'a' not in xs", "(xs + 'a').endswith('ba')"),
]
TEXT_TRAPS = [
    *("xs", "xs.count('ab')", "xs.endswith('a', 0, 2)", "xs.startswith('ab')", "xs in 'abab'"),
    *("('a' + xs)[:2]", "xs[1:]", "xs == 'aba'", "xs.endswith(('a', 'bb'))", "xs.count('a', 1)"),
]
SET_USES = ["len(xs)", "8 in xs", "sorted(xs)", "min(xs)", "len(xs & {0, 8})", "xs == {0, 8}"]
SET_TRAPS = ["list(xs)", "xs.pop()", "next(iter(xs))", "list(xs | {24})", "ends(xs)"]


def indented(lines):
    return textwrap.indent("\n".join(lines), "    ")


class Writer:
    """Writes a program of one of the `SHAPES`."""

    SHAPES = ("list", "list", "list", "text", "set", "counter", "counter", "recursion", "summed")
    SHAPES += ("yielded",)

    def __init__(self, seed, shape=None):
        self.rng = random.Random(seed)
        self.shape = shape or self.rng.choice(self.SHAPES)
        self.outside, self.item = [], self.pick(*ITEMS)

    def pick(self, *options):
        return self.rng.choice(options)

    def seldom(self, *options):
        return [self.pick(*options)] if self.rng.random() < 0.2 else []

    def uses(self, usual, traps):
        return [
            self.pick(*(traps if self.rng.random() < 0.15 else usual))
            for _ in range(self.pick(1, 1, 2, 3))
        ]

    def shadow(self):
        """Perhaps give a builtin's name to another function: here, outside, or as the run ends."""
        name = self.pick(*SHADOWS)
        line = f"{name} = {SHADOWS[name]}"
        if self.rng.random() < 0.1:
            self.outside.append(line)
        return [line] if self.rng.random() < 0.05 else []

    def collection(self, empty, grow, usual, traps, built=()):
        uses, rounds = self.uses(usual, traps), self.pick(2, 3, 3)
        other_name = self.seldom(
            "same = xs", "same = [xs]", "same = lambda: xs", "same = xs if coin() else 0"
        )
        inside = self.seldom(
            *(f"if coin() and xs: other = int(bool({use}))" for use in usual),
            f"if coin(): xs = {empty}",
        )
        loop = [
            f"xs = {empty}",
            *other_name,
            f"for _ in range({rounds}):",
            indented([*grow, *inside]),
        ]
        made = (
            [f"xs = {self.pick(*built)}", *other_name]
            if built and self.rng.random() < 0.4
            else loop
        )
        uses += ["same() if callable(same) else same"] * bool(
            other_name and self.rng.random() < 0.7
        )
        last = self.pick(
            *[f"return repr(({', '.join(uses)},))"] * 3, f"return repr({uses[0]}), len(xs)"
        )
        if built and not other_name and self.rng.random() < 0.2:
            use = self.pick(*usual)
            lazily = [f"({self.item} for _ in range(3))"] * use.startswith(("sum(xs)", "sorted(xs"))
            direct = use.replace("xs", self.pick(*built, *lazily * 3))
            made, last = [], f"return repr({direct})" if use != "sum(xs)" else f"return {direct}"
        elif built and self.item == "die()" and self.rng.random() < 0.3:
            last = self.pick(
                "return sum(xs)", "return len(xs), 1 + sum(xs)", "return other, sum(xs)"
            )
        body = ["other = coin()", *self.shadow(), *made, *self.seldom("coin()"), last]
        return self.guarded(body)

    def guarded(self, body):
        """Make an exception an outcome, in a frame of its own or not at all."""
        if self.item == "die()" and "repr" not in body[-1]:
            return [f"def model():\n{indented(body)}"]
        catcher = (
            "try:\n    return play()\nexcept Exception as error:\n    return type(error).__name__"
        )
        return [f"def play():\n{indented(body)}", f"def model():\n{indented([catcher])}"]

    def list(self):
        item = self.item
        self.outside.append(f"def roll(count):\n    return [{item} for _ in range(count)]")
        built = [f"[{item} for _ in range(3)]", "roll(3)", f"list({item} for _ in range(3))"]
        grow = [
            self.pick(
                *[f"xs.append({item})"] * 3,
                *(f"xs += [{item}]", f"xs = xs + [{item}]", f"xs.extend([{item}])"),
                *(f"if coin(): xs.append({item})", f"xs.insert(0, {item})"),
            ),
            *self.seldom("xs.sort()", "xs.reverse()", "xs = xs[-2:]", "xs[:1] = []"),
        ]
        return self.collection("[]", grow, LIST_USES, LIST_TRAPS, built)

    def text(self):
        letter = self.pick("'ab'[coin()]", "('a' if coin() else 'b')", "('', 'a', 'ba')[die()]")
        grow = [self.pick(f"xs += {letter}", f"xs = xs + {letter}", f"xs = (xs + {letter})[-3:]")]
        return self.collection("''", grow * self.pick(1, 1, 2), TEXT_USES, TEXT_TRAPS)

    def set(self):
        grow = [self.pick("xs.add(8 * die())", "xs ^= {8 * die()}", "xs = xs | {8 * die()}")]
        return self.collection("set()", grow + self.seldom("xs.discard(0)"), SET_USES, SET_TRAPS)

    def amount(self):
        return self.pick(
            *["die()"] * 6,
            *("1", "flip(0.25)", "other", "-die()", "2**70 * coin()", "sum(coin() for _ in 'ab')"),
            *("(1, 0.1)[coin()]", "np.int64(die())", "fractions.Fraction(coin(), 3)"),
        )

    def counter(self):
        def change():
            name, amount = self.pick("total", "total", "count"), self.amount()
            return self.pick(
                *[f"{name} += {amount}"] * 5,
                *(f"{name} = {amount} + {name}", f"{name} -= {amount}", f"if coin(): {name} += 1"),
                *("other = coin()", "observe({0: 0.5, 1: 0.25}, other)", "if coin(): break"),
            )

        trap = self.seldom(
            *("total = die() - total", "total *= 2", "total += total", "if coin(): total = 0"),
            *("other = total % 2", "count += total", "total, count = count, total"),
            *("if total > 1 and coin(): return -1", "if coin(): return -1", "peek = lambda: total"),
            *("other = int(locals()['total'] > 1)", "total += Capped()"),
            "if not coin(): raise KeyError",
            "try:\n    total += 1 // die()\nexcept ZeroDivisionError:\n    other = int(total > 0)",
            "match total:\n    case 1:\n        other = 1",
        )
        if "total += Capped()" in trap:
            self.outside.append(
                "class Capped:\n    def __radd__(self, n):\n        return min(n, 1)"
            )
        result = self.pick(
            *(
                "total",
                "total",
                "total + die()",
                "total, count",
                "other, total",
                "count, coin(), total",
            ),
            *(
                "total + count",
                "1 - total",
                "-total, other - count",
                "total > 1",
                "total, total",
                "total if other else count",
            ),
            *("((total, count) if other else (count, total))", "total + sum(coin() for _ in 'ab')"),
        )
        trap = trap or self.seldom(f"if coin(): return {result}")
        steps = [change() for _ in range(self.pick(1, 2))] + trap
        body = [f"total, count, other = {self.pick('0', '0', 'coin()', '0.0')}, 0, coin()"]
        body += [f"for _ in range({self.pick(2, 3)}):", indented(steps), f"return {result}"]
        call = self.pick(
            "play()",
            "play()",
            "(play(),)",
            "[play()][0]",
            "1 + play()" if "," not in result and "-1" not in result else "play()",
        )
        if result == "total" and self.rng.random() < 0.5:
            call = self.pick(
                "coin() + play() + coin()",
                "play() + coin(), coin()",
                "play() - coin()",
                "coin() - play()",
                "play() * coin()",
            )
        last = [f"return {call}"]
        if "KeyError" in str(trap):
            last = ["try:", indented(last), "except KeyError:", "    return 0"]
        return [f"def play():\n{indented(body)}", f"def model():\n{indented(last)}"]

    def recursion(self):
        amount, rest = (
            self.amount(),
            self.pick("steps(n - 1, other)", "steps(n - 1 - coin(), coin())"),
        )
        onward = self.pick(
            *(f"return {amount} + {rest}", f"return {rest} + 1", f"return 1 + {rest} + other"),
            *(f"cost = {amount}\nreturn {rest} + cost", f"return {amount} - {rest}"),
            *(
                f"return {amount} + {rest} + {rest}",
                f"total = {amount}\ntotal += 1\nreturn total + {rest}",
            ),
            *(f"return {rest} if coin() else 2 + {rest}", f"return n + {rest} * 2"),
        )
        body = [f"if n <= 0: return {self.pick('0', 'other', self.amount())}", onward]
        call = self.pick("steps(3, 0)", "steps(2, coin()) + 1", "steps(2, 0), coin()")
        return [f"def steps(n, other):\n{indented(body)}", f"def model():\n    return {call}"]

    def summed(self):
        """Sum a helper whose paths differ in length, so that runs come to a state by many ways."""

        def branches(depth):
            if not depth or self.rng.random() < 0.3:
                return self.pick("0", "1", "2", "n", "coin()")
            return f"({branches(depth - 1)} if coin() else {branches(depth - 1)})"

        source = self.pick("part(n) for n in range(3)", "map(part, range(3))")
        return self.sum_of(source, [f"return {branches(3)}"])

    def yielded(self):
        """Sum a helper that counts, through a generator that may do more with its count."""
        count = [f"count = {self.pick('0', 'n')}", "for _ in range(2):"]
        count += [f"    count += {self.amount()}", "    if coin(): break", "return count"]
        item = self.pick(*["part(n)"] * 4, "n + part(n)", "n - part(n)", "part(n) > 0")
        source = self.pick(
            *(f"{item} for n in range(2)", "map(part, range(2))"),
            *(f"{item} for n in range(2)", "n for n in range(2) if part(n)"),
            *("islice(map(part, range(2)), 1, None)", "parts(2)"),
        )
        kept = self.pick("yield x", "yield x; yield x", "if coin(): yield x", "yield 1; yield x")
        parts = (
            f"def parts(rounds):\n    for n in range(rounds):\n        x = part(n)\n        {kept}"
        )
        self.outside += ["from itertools import islice", "other = 1", parts]
        return self.sum_of(source, count)

    def sum_of(self, source, body):
        total = self.pick(f"sum({source})", f"sum(list({source}))", f"coin() + sum({source})")
        result = self.pick(total, total, f"{total}, coin()", f"{total} + part(1)")
        return [f"def part(n):\n{indented(body)}", f"def model():\n    return {result}"]

    def program(self):
        functions = getattr(self, self.shape)()
        return "\n".join([PRELUDE, *self.outside, *functions])
