"""Random programs that keep their state as users do: in objects, containers, arrays and frames.

A program is the text of a module with a function `model`. Each store holds 0, 1 or 2, and is made
inside the model, or outside and reset by each run. Functions are plain, memos or buckets.
"""

import random
from itertools import count
from typing import NamedTuple

PRELUDE = """
import array, collections, dataclasses, enum, functools, types
import numpy as np, pandas as pd
calls, log = 0, []

def relay(f):
    yield f(0)
    yield from (f(n) for n in (1, 2))

class Oops(Exception):
    def __init__(self, code):
        super().__init__("oops")
        self.code = code
"""

CLASSES = """
class Box:
    def __init__(self, v=0):
        self.v = v
class Slots:
    __slots__ = ("v",)
@dataclasses.dataclass
class Point:
    v: int = 0
class Side(enum.Enum):
    A, B, C = 0, 1, 2
"""

# How to make a store, and where in it the number is.
STORES = {
    "list": ("[0]", "{}[0]"),
    "dict": ("{'v': 0}", "{}['v']"),
    "long list": ("[0] * 400", "{}[333]"),
    "large dict": ("dict.fromkeys(range(300), 0)", "{}[222]"),
    "grid": ("[[0] * 9 for _ in range(9)]", "{}[8][7]"),
    "board": ("Box({(i, j): 0 for i in range(9) for j in range(9)})", "{}.v[8, 8]"),
    "instance": ("Box()", "{}.v"),
    "slots": ("Slots()", "{}.v"),
    "dataclass": ("Point()", "{}.v"),
    "class": ("type('Holder', (), {'v': 0})", "{}.v"),
    "function": ("(lambda: 0)", "{}.v"),
    "namespace": ("types.SimpleNamespace()", "{}.v"),
    "deque": ("collections.deque([0], 2)", "{}[0]"),
    "counter": ("collections.Counter()", "{}['v']"),
    "array": ("np.zeros(3, int)", "{}[1]"),
    "view": ("np.zeros((30, 30), int)[2:]", "{}[1, 1]"),
    "frame": ("pd.DataFrame({'v': [0]})", "{}.iat[0, 0]"),
    "typed array": ("array.array('i', [0])", "{}[0]"),
    "cache": ("functools.cache(Box)", "{}().v"),
    "bounded cache": ("functools.lru_cache(2)(lambda: [0])", "{}()[0]"),
    "made on first use": ("collections.defaultdict(Box)", "{}[1].v"),
    "variable": ("0", "{}"),
}

# How to wrap a number, how to get it back, and whether the wrapper can be assigned to.
WRAPPERS = [
    *[("{}", "{}", False)] * 3,
    ("[{}]", "{}[0]", True),
    ("Box({})", "{}.v", True),
    ("Point({})", "{}.v", True),
    ("Side({})", "list(Side).index({})", False),
    ("np.array([{}])", "{}[0]", True),
]


class Store(NamedTuple):
    name: str
    kind: str
    is_outside: bool

    @property
    def place(self):
        return STORES[self.kind][1].format(self.name)


class Function(NamedTuple):
    call: str
    kind: str
    wrapper: tuple
    takes: str | None  # The kind of store that it is passed.
    effects: frozenset


class Scope(NamedTuple):
    numbers: tuple = ()
    stores: tuple = ()
    functions: tuple = ()
    may: frozenset = frozenset({"choose", "write", "weigh", "raise", "memo"})

    def without(self, *effects):
        return self._replace(may=self.may - set(effects))


class Writer:
    """With `careful`, no memo writes or weighs, so nothing need warn."""

    def __init__(self, seed, careful=False, loops=False):
        self.loops = loops
        self.kinds_of_function = ["plain", "memo", "memo", "bucket", "bucket"]
        self.rng, self.careful = random.Random(seed), careful
        self.serial, self.lines, self.depth = count(), [], 0
        self.effects = set()
        self.has_local_classes = self.rng.random() < 0.25

    def fresh(self, prefix):
        return f"{prefix}{next(self.serial)}"

    def line(self, text):
        self.lines += ["    " * self.depth + part for part in text.strip("\n").split("\n")]

    def block(self, header, write):
        self.line(header)
        self.depth += 1
        write()
        self.depth -= 1

    def assign(self, text):
        self.line(f"{(name := self.fresh('x'))} = {text}")
        return name

    def number(self, scope):
        """An expression with no effect."""
        options = [*scope.numbers[-3:] * 2, *(f"int({s.place})" for s in scope.stores), "1", "2"]
        return f"({self.rng.choice(options)} + {self.rng.choice(options)}) % 3"

    def statements(self, scope, size):
        for _ in range(size):
            forms = [self.tally]
            forms += [self.draw] * 3 * ("choose" in scope.may)
            forms += [self.write] * 3 * bool("write" in scope.may and scope.stores)
            forms += [self.call] * 5 * bool(self.callable(scope))
            if self.depth < 4:
                forms += [self.branch, self.once, self.nested]
                forms += [self.loop, self.consume, self.recur] * 2 * self.loops
                forms += [self.fold] * 2 * ("choose" in scope.may)
            forms += [self.weigh] * ("weigh" in scope.may) + [self.throw] * ("raise" in scope.may)
            if name := self.rng.choice(forms)(scope):
                scope = scope._replace(numbers=(*scope.numbers, name))
        return scope

    def tally(self, scope):
        self.line(self.rng.choice(["calls += 1", "log.append(1)"]))

    def draw(self, scope):
        self.effects.add("choose")
        return self.assign(f"int(flip([0.25, 0.5, 0.875][{self.number(scope)}]))")

    def write(self, scope):
        self.effects.add("write")
        self.line(f"{self.rng.choice(scope.stores).place} = {self.number(scope)}")

    def weigh(self, scope):
        self.effects.add("weigh")
        self.line(
            f"observe({{0: 0.5, 1: 0.25, 2: {self.rng.choice([0, 0.125])}}}, {self.number(scope)})"
        )

    def throw(self, scope):
        self.effects.add("raise")
        self.line(f"if {self.number(scope)} == 1:\n    raise Oops({self.number(scope)})")

    def branch(self, scope):
        self.block(f"if {self.number(scope)}:", lambda: self.statements(scope, 1))

    def callable(self, scope):
        kinds = {store.kind for store in scope.stores} | {None}
        return [
            f for f in scope.functions if f.takes in kinds and f.effects - {"raise"} <= scope.may
        ]

    def call(self, scope):
        f = self.rng.choice(self.callable(scope))
        self.effects |= f.effects - {"raise"}
        a, b = self.number(scope), self.rng.choice(["1", "1", "2"])
        forms = [a, f"a={a}", f"{a}, {b}", f"{a}, b={b}", f"b={b}, a={a}"]
        arguments = self.rng.choice(forms)
        if f.takes:
            passed = self.rng.choice([s.name for s in scope.stores if s.kind == f.takes])
            arguments = f"{passed}, {arguments}"
        name, result = self.fresh("x"), self.fresh("r")
        place = f.wrapper[1].format(result)

        def use():
            self.line(f"{result} = {f.call}({arguments})")
            may_edit = f.kind != "memo" or ("write" in scope.may and not self.careful)
            if f.wrapper[2] and may_edit and self.rng.random() < 0.4:
                self.effects |= {"write"} if f.kind == "memo" else set()
                self.line(f"{place} = ({place} + {self.number(scope)}) % 3")
            self.line(f"{name} = int({place})")

        self.block("try:", use)
        self.line(f"except Oops as error:\n    {name} = error.code")
        return name

    def function(self, header, scope, size, wrap="{}", first=""):
        def body():
            variables = [s for s in scope.stores if s.kind == "variable"]
            self.line(
                f"global {', '.join(['calls', *(s.name for s in variables if s.is_outside)])}"
            )
            for store in variables:
                if not store.is_outside:
                    self.line(f"nonlocal {store.name}")
            if first:
                self.line(first)
            self.line(f"return {wrap.format(self.number(self.statements(scope, size)))}")

        self.block(header, body)

    def once(self, scope):
        name = self.fresh("f")
        self.function(f"def {name}():", scope._replace(may=frozenset()), 0)
        return self.assign(f"once({name})")

    def nested(self, scope):
        name, before = self.fresh("f"), self.effects.copy()
        inner = scope._replace(may=frozenset({"choose"}) | (scope.may & {"memo"}))
        self.function(f"def {name}():", inner, 2)
        self.effects = before | (self.effects & {"memo"})
        return self.assign(f"round(7 * exact_reify({name}).prob(1) + 0.01) % 3")

    def fold(self, scope):
        name, state, item = self.fresh("f"), self.fresh("s"), self.fresh("i")
        wrap, place, in_place = self.rng.choice(WRAPPERS)
        inner = scope._replace(numbers=(*scope.numbers, item, f"int({place.format(state)})"))
        wrap_result = f"put({state}, {{}})" if in_place and self.rng.random() < 0.5 else wrap
        self.effects.add("choose")
        self.function(f"def {name}({state}, {item}):", inner.without("raise"), 2, wrap_result)
        inputs = self.rng.choice(["[0, 0]", "[1, 2]", "[0]"])
        last = f"fold({name}, lambda: {wrap.format(0)}, {inputs})"
        return self.assign(f"int({place.format(last)})")

    def loop(self, scope):
        item, total = self.fresh("i"), self.assign("0")
        inner = scope._replace(numbers=(*scope.numbers, item, total))

        def body():
            self.line(f"{total} = {self.number(self.statements(inner, 2))}")
            if self.rng.random() < 0.2:
                self.line(f"if {self.number(inner)} == 2:\n    break")

        def guarded():
            self.block("try:", body)
            self.line(f"finally:\n    {total} = {self.number(inner)}")

        iterables = [
            "range(3)",
            "[0, 2]",
            "(1, 1)",
            "{0, 1}",
            "(n for n in (2, 0))",
            "map(abs, [1, 2])",
        ]
        write = self.rng.choice([body, body, guarded])
        if self.rng.random() < 0.7:
            self.block(f"for {item} in {self.rng.choice(iterables)}:", write)
        else:
            self.line(f"{item} = 2")
            self.block(f"while {item}:", lambda: (self.line(f"{item} -= 1"), write()))
        return total

    def consume(self, scope):
        name, item = self.fresh("f"), self.fresh("i")
        self.function(f"def {name}({item}):", scope._replace(numbers=(*scope.numbers, item)), 1)
        sources = [f"({name}(n) for n in range(3))"] * 3
        sources += [f"[{name}(n) for n in range(3)]", f"map({name}, range(3))", f"relay({name})"]
        source = self.rng.choice(sources)
        consumers = ["sum({})", "max({})", "min({}, default=0)", "any({})", "all({})", "sum({}, 1)"]
        consumers += [
            "sorted({})[1]",
            "list({})[0]",
            "len(set({}))",
            "max({}, key=lambda n: n % 2)",
        ]
        consumers += ["functools.reduce(lambda a, b: 2 * a + b, {})", "[*{}][1]", "next(iter({}))"]
        consumers += ["sum(a * b for a, b in enumerate({}))", "collections.Counter({})[1]"]
        return self.assign(f"int({self.rng.choice(consumers).format(source)}) % 3")

    def recur(self, scope):
        name, left, total = self.fresh("f"), self.fresh("n"), self.fresh("t")
        again = self.rng.choice(
            [f"{name}({left} - 1, {{}})", f"({{}} + {name}({left} - 1, 0)) % 3"]
        )
        inner = scope._replace(numbers=(*scope.numbers, total))
        self.function(
            f"def {name}({left}, {total}):", inner, 1, again, f"if not {left}: return {total}"
        )
        return self.assign(f"{name}(3, 0)")

    def define(self, scope, owner=""):
        """`owner` is the name of the instance, if it is to be a method."""
        name, kind = self.fresh("f"), self.rng.choice(self.kinds_of_function)
        wrapper = self.rng.choice(
            WRAPPERS[:4] if self.has_local_classes and self.depth < 2 - (not owner) else WRAPPERS
        )
        inner = scope._replace(numbers=(*scope.numbers, "a", "b"))
        passable = [kind for kind in self.kinds if kind != "variable"]
        takes = self.rng.choice(passable) if passable and self.rng.random() < 0.3 else None
        if takes and kind == "memo" and takes not in ("instance", "board", "slots"):
            takes = None
        if takes:
            inner = inner._replace(stores=(*inner.stores, Store(self.fresh("p"), takes, False)))
        if kind == "memo" and self.careful:
            inner = inner.without("write", "weigh")._replace(stores=())
            takes = None
        if self.rng.random() < 0.5:
            inner = inner.without("write")
        if kind != "plain":
            self.line(f"@{kind}")
        self.effects = {"memo"} if kind == "memo" else set()
        parameters = (
            ["self"] * bool(owner) + ([inner.stores[-1].name] if takes else []) + ["a", "b=1"]
        )
        self.function(f"def {name}({', '.join(parameters)}):", inner, 2, wrapper[0])
        call = f"{owner}.{name}" if owner else name
        function = Function(call, kind, wrapper, takes, frozenset(self.effects))
        return scope._replace(functions=(*scope.functions, function))

    def preamble(self):
        rng = self.rng
        kinds = [kind for kind in STORES if kind != "frame" or rng.random() < 0.3]
        self.kinds = [rng.choice(kinds) for _ in range(rng.choice([1, 2, 2, 3]))]
        stores = [Store(self.fresh("store"), kind, rng.random() < 0.5) for kind in self.kinds]
        self.line(PRELUDE + CLASSES)
        self.line("def put(state, v):\n    if hasattr(state, 'v'):\n        state.v = v")
        self.line("    else:\n        state[0] = v\n    return state")
        for store in stores:
            if store.is_outside:
                self.line(f"{store.name} = {STORES[store.kind][0]}")
        scope = Scope(stores=tuple(store for store in stores if store.is_outside))
        for _ in range(rng.choice([0, 1, 2])):
            scope = self.define(scope)
        return stores, scope

    def enter(self, stores):
        outside = [s.name for s in stores if s.is_outside and s.kind == "variable"]
        self.line(f"global {', '.join(['calls', *outside])}")
        if self.has_local_classes:
            self.line(CLASSES)
        for store in stores:
            if not store.is_outside:
                self.line(f"{store.name} = {STORES[store.kind][0]}")
            self.line(f"{store.place} = 0")

    def cycle(self):
        """A `model` that repeats one step until it says to stop, and that `step` by itself.

        Its state is its stores, so the model's table follows from a linear system.
        """
        self.kinds_of_function = ["plain", "bucket"]
        stores, scope = self.preamble()
        scope = scope._replace(stores=tuple(stores)).without("raise", "memo")
        state = f"({', '.join(f'int({store.place})' for store in stores)},)"
        before, self.lines = self.lines, []
        last = self.number(self.statements(scope, 3))
        self.line(f"{self.rng.choice(stores).place} = {last}")
        self.line(f"goes_on = flip([0.25, 0.5, 0.875][{self.number(scope)}])")
        step, self.lines = "\n".join(self.lines), before

        def once_round():
            self.enter(stores)
            for number, store in enumerate(stores):
                self.line(f"{store.place} = state[{number}]")
            self.line(f"{step}\nreturn goes_on, {state}")

        def repeated():
            self.enter(stores)
            header = self.rng.choice(
                ["while True:", "for _ in iter(int, 1):", "for _ in forever():"]
            )
            self.block(header, lambda: self.line(f"{step}\nif not goes_on:\n    return {state}"))

        self.line("def forever():\n    while True:\n        yield")
        self.line(f"START = {(0,) * len(stores)}")
        self.block("def step(state):", once_round)
        self.block("def model():", repeated)
        return "\n".join(self.lines)

    def program(self):
        rng = self.rng
        stores, scope = self.preamble()

        def model():
            nonlocal scope
            self.enter(stores)
            scope = scope._replace(stores=tuple(stores))
            for _ in range(rng.choice([0, 1, 2])):
                scope = self.define(scope)
            scope = self.statements(scope.without("raise"), rng.choice([3, 4, 6]))
            parts = [*scope.numbers[-3:], *(f"int({store.place})" for store in stores)]
            self.line(f"return {', '.join(parts)},")

        def game():
            nonlocal scope
            scope = self.define(scope, "game")
            self.block("def play(self):", model)

        if rng.random() < 0.3:
            self.block("class Game:", game)
            self.line("game = Game()\nmodel = game.play")
        else:
            self.block("def model():", model)
        return "\n".join(self.lines)
