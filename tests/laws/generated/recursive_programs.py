"""Random programs whose functions call each other, and share objects with their callers.

A program is the text of a module with a function `model`. Its functions take a depth and two
*boxes*, which may be one object, or views of one array. All programs keep the rules.
"""

import collections
import math
import random
import textwrap

from list_monad import TooLarge

PRELUDE = """
import dataclasses, functools
import numpy as np

@dataclasses.dataclass
class Pot:
    coins: int = 0

class Plain:
    def __init__(self, inner):
        self.inner = inner

class Oops(Exception):
    pass

def coin():
    return int(flip(0.25))

def cell():
    held = 0
    def get():
        return held
    def put(value):
        nonlocal held
        held = value
    return get, put

LEVEL = [0]
outside_memo = memo(lambda n: coin())
"""
# How to make a box, to read one, and to write to one.
BOXES = [
    ("[0]", "{}[0]", "{}[0] = {}"),
    ("Pot()", "{}.coins", "{}.coins = {}"),
    ("{'n': 0}", "{}['n']", "{}['n'] = {}"),
    ("Plain([0])", "{}.inner[0]", "{}.inner[0] = {}"),
    ("Plain([0])", "{}.inner[0]", "{}.inner = [{}]"),
    ("np.zeros(2, int)", "int({}[0])", "{}[0] = {}"),
    ("cell()", "{}[0]()", "{}[1]({})"),
    ("[0] * 200", "{}[0]", "{}[0] = {}"),
    ("[Pot() for _ in range(20)]", "{}[0].coins", "{}[0].coins = {}"),
]
# Another object that writes to the same place.
VIEWS = {"Plain([0])": "Plain({}.inner)", "np.zeros(2, int)": "{}[:1]"}
VIEWS["[Pot() for _ in range(20)]"] = "{}[:1]"


def indented(lines):
    return textwrap.indent("\n".join(lines), "    ")


class Writer:
    """Writes a finite recursion. Each program has few features, so that its paths are few."""

    FEATURES = ("boxes", "memos", "raising", "nonlocal", "global", "evidence", "iterator")

    def __init__(self, seed, features=None):
        self.rng = rng = random.Random(seed)
        self.features = set(
            rng.sample(self.FEATURES, rng.randrange(4)) if features is None else features
        )
        self.new, self.get, self.put = rng.choice(BOXES)
        self.count, self.is_nested = rng.choice([1, 1, 2]), rng.random() < 0.4
        self.is_nested |= "nonlocal" in self.features
        self.is_method = rng.random() < 0.2
        self.gives_box = "boxes" in self.features and rng.random() < 0.4

    def pick(self, *options, **by_feature):
        extra = [
            x for name, each in by_feature.items() if name.strip("_") in self.features for x in each
        ]
        return self.rng.choice([*options, *extra, *extra])

    def box(self):
        if "boxes" not in self.features:
            return "None"
        name = self.pick("a", "b")
        return self.pick(name, name, name, self.new, VIEWS.get(self.new, "{}").format(name))

    def call(self, depth="n - 1"):
        name = f"{'self.' * self.is_method}f{self.rng.randrange(self.count)}"
        text = f"{name}({depth}, {self.box()}, {self.box()}, items)"
        spelled = self.pick(text, text, text, f"functools.partial({text.replace('(', ', ', 1)}()")
        return spelled if "partial" not in spelled or self.rng.random() < 0.2 else text

    def number(self, depth="n - 1"):
        return self.get.format(self.call(depth)) if self.gives_box else self.call(depth)

    def atom(self):
        return self.pick(
            *("coin()", "coin()", "x", "1", "n"),
            boxes=[self.get.format("a"), self.get.format("b")],
            memos=["outside_memo(n % 2)", "outside_memo(0)", *["own_memo()"] * 2 * self.is_nested],
            nonlocal_=["found"],
            global_=["LEVEL[0]"],
            iterator=["next(items, 0)"],
        )

    def recursion(self):
        one, other, atom = self.number(), self.number(), self.atom()
        return self.pick(
            *(one, f"{atom} + {one}", f"{one} + {atom}", f"max({one}, {atom})", f"x - {one}"),
            *(
                f"({one} + {other}) % 2",
                f"int({one} and {other})",
                f"({one} if coin() else {atom})",
            ),
            f"sum({one} for _ in range(1 + coin()))",
            f"int(all({one} for _ in range(2)))",
            f"max([{one} for _ in range(1 + x % 2)])",
            f"sum(map(lambda _: {one}, range(1 + coin())))",
        )

    def statement(self):
        value = f"({self.atom()} + {self.atom()}) % 2"
        return self.pick(
            *(f"x = {value}", "x = coin()"),
            boxes=[self.put.format(name, value) for name in "ab"] + ["a, b = b, a"],
            raising=[f"if {self.pick('coin()', 'x')}: raise Oops({self.atom()})"],
            nonlocal_=[f"found = {value}", "if coin(): found = 1"],
            global_=[f"LEVEL[0] = {value}"],
            evidence=["observe({0: 0.5, 1: 0.125}, x % 2)", f"observe({{0: 1, 1: 0}}, {value})"],
            memos=[f"if coin(): outside_memo({self.pick('0', 'n % 2')})"],
        )

    def statements(self):
        return [self.statement() for _ in range(self.rng.randrange(3))]

    def guarded(self, line):
        """Perhaps put a statement in a `try`."""
        if "raising" not in self.features or self.rng.random() < 0.5:
            return line
        handler = self.pick(
            "except Oops as error:\n    x = error.args[0] + coin()",
            "except Oops:\n    x = 1",
            "except Oops:\n    if coin(): raise",
            "except KeyError:\n    pass",
            f"finally:\n    {self.statement()}",
        )
        return f"try:\n    {line}\n{handler}"

    def result(self, number):
        if not self.gives_box:
            return f"return {number}"
        return f"return {self.box()} if {number} else {self.box()}"

    def function(self, number):
        head = ["nonlocal found"] * ("nonlocal" in self.features) + ["x = 0", *self.statements()]
        middle = self.pick(
            [self.guarded(f"x = {self.recursion()}"), *self.statements()],
            [self.guarded(f"x = {self.recursion()}"), *self.statements()],
            [self.result(self.recursion())],
            [f"if coin(): return {self.call()}", self.guarded(f"x = {self.recursion()}")],
        )
        body = [*head, "if n:", indented(middle), self.result(self.pick("x", f"x + {self.atom()}"))]
        return f"def f{number}({'self, ' * self.is_method}n, a, b, items):\n{indented(body)}"

    def program(self):
        functions = [self.function(number) for number in range(self.count)]
        if self.is_method:
            functions = [f"class Game:\n{indented(functions)}", "self = Game()"]
        has_boxes, depth = "boxes" in self.features, self.pick("2", "2", "3", "1 + coin()")
        rounds, second = (
            self.pick(1, 1, 2),
            self.pick("a", self.new, f"a if coin() else {self.new}"),
        )
        body = [
            "found, x, n, LEVEL[0], own_memo = 0, 0, 0, 0, memo(coin)",
            f"items = {'iter([1, 0, 1, 1])' if 'iterator' in self.features else None}",
            f"a = {self.new if has_boxes else None}",
            f"b = {second if has_boxes else None}",
            *(functions if self.is_nested else ()),
            f"for _ in range({rounds}):\n    try:\n        x += {self.number(depth)}",
            "    except Oops as error:\n        x += 10 + error.args[0]",
            f"return x, {self.atom()}, {self.atom()}",
        ]
        outer = [] if self.is_nested else functions
        return "\n".join([PRELUDE, *outer, f"def model():\n{indented(body)}"])


def endless_program(seed):
    """Write functions of a number and a box, both below 2, that may come back to the same call."""
    rng = random.Random(seed)

    def atom():
        return rng.choice(["0", "1", "n", "box[0]", "coin(0.5)"])

    def call():
        return f"call(f{rng.randrange(2)}, {atom()}, {rng.choice(['box', 'box', '[0]'])})"

    def function(number):
        effect = rng.choice(["pass", "pass", f"box[0] = {atom()}", "box[0] ^= 1", "weigh(0.75)"])
        stop = rng.choice([f"return {atom()}", f"return {atom()}", "raise KeyError", "weigh(0)"])
        onward = rng.choice(
            [
                *(f"return {call()}", f"return 1 - {call()}", f"return {call()} ^ {call()}"),
                *(f"return {call()} and {call()}", f"return max({call()} for _ in range(2))"),
                f"try:\n    return {call()} & {call()}\nexcept KeyError:\n    return n",
            ]
        )
        chance = rng.choice([0.25, 0.375, 0.625, 0.75, f"{rng.choice([0.25, 0.75])} * n"])
        body = [f"if coin({chance}): {stop}", effect, onward]
        return f"def f{number}(n, box):\n{indented(body)}"

    model = "box = [0]\ntry:\n    return call(f0, 1, box), box[0]\nexcept KeyError:\n    return ()"
    return "\n".join([function(0), function(1), f"def model():\n{indented([model])}"])


class _Lost(BaseException):
    pass


def meaning_of_endless(source):
    """Give the weight of each outcome, and of "endless". It iterates the equations of the calls."""
    ends = [(value, held) for value in (0, 1, KeyError) for held in (0, 1)] + [_Lost]
    script, factors, scripts = [], [], []

    def choose(weights):
        if len(factors) == len(script):
            scripts.extend([*script, option] for option in range(1, len(weights)))
            script.append(0)
        factors.append(weights[option := script[len(factors)]])
        return option

    def weigh(weight):
        if choose([weight, 1 - weight]):
            raise _Lost

    def call(f, n, box):
        end = ends[choose([((f, n, box[0]), each) for each in ends])]
        if end is _Lost:
            raise _Lost
        value, box[0] = end
        if value is KeyError:
            raise KeyError
        return value

    def terms(f, *args):
        scripts.append([])
        while scripts:
            script[:], factors[:], box = scripts.pop(), [], [*args[1:]]
            try:
                end = (f(args[0], box), box[0]) if args else f()
            except KeyError:
                end = KeyError, box[0]
            except _Lost:
                end = _Lost
            if 0 not in factors:
                calls = [each for each in factors if type(each) is tuple]
                yield end, math.prod(each for each in factors if type(each) is not tuple), calls

    module = {"coin": lambda p: choose([1 - p, p]), "weigh": weigh, "call": call}
    exec(source, module)
    starts = [(module[name], n, held) for name in ("f0", "f1") for n in (0, 1) for held in (0, 1)]
    equations = [((start, end), *rest) for start in starts for end, *rest in terms(*start)]
    known = collections.Counter()
    for _ in range(600):
        before, known = known, collections.Counter()
        for name, weight, calls in equations:
            known[name] += weight * math.prod(before[each] for each in calls)
        if all(abs(known[name] - before[name]) < 1e-15 for name in known):
            break
    else:
        raise TooLarge  # It is on the edge of growth, or near that.
    table = collections.Counter()
    for end, weight, calls in terms(module["model"]):
        table[end] += weight * math.prod(known[each] for each in calls)
    table["endless"] = 1 - table.total()
    del table[_Lost]
    return table
