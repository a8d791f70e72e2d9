"""Random programs that keep their state where a reader could miss it: in C, or behind a name.

A program is the text of a module with a function `model`. It repeats a few *pieces*, each of which
makes choices and gives a number, and it returns a total or only a yes or a no. All keep the rules.
"""

import random
import re
import sys
import textwrap
from typing import ClassVar

PRELUDE = """
import abc, array, collections, contextlib, dataclasses, datetime, decimal, fractions, functools
import io, itertools, math, operator, pathlib, re, statistics, types, typing
import numpy as np

def coin(*_):
    return int(flip(0.25))

def other(*_):
    return int(flip(0.625))

def coins(count):
    for _ in range(count):
        yield coin()

class Coins:
    def __init__(self, count):
        self.left = count
    def __iter__(self):
        return self
    def __next__(self):
        if not self.left:
            raise StopIteration
        self.left -= 1
        return coin()

def passed_on(_):
    return flip(0.25)

class Endless:
    def __iter__(self):
        return self
    def __next__(self):
        return flip(0.25)

class Maybe:
    def __bool__(self):
        return flip(0.25)

class Noted:
    def __init__(self, log, v):
        self.log, self.v = log, v
    def __del__(self):
        self.log.append(self.v)

def noting(log, v):
    try:
        yield
    finally:
        log.append(v)

def started(generator):
    next(generator)
    return generator

class Caller:
    def __call__(self, a=0, b=0):
        return a + 2 * b * other()

def checked(f):
    @functools.wraps(f)
    def wrapper(self, *args):
        result = f(self, *args)
        other()
        return result
    return wrapper

def spread(f):
    def wrapper(*args, **kwargs):
        f(*args, **kwargs)
        other()
    return wrapper

def fold_digits(items):
    number = 0
    for item in items:
        number = 2 * number + (fold_digits(item) if type(item) is tuple else int(item))
    return number

class Fighter:
    hits = 0

RED, BLUE, HOLDER = Fighter(), Fighter(), Fighter()
LEFT, RIGHT, SLOTS, SEATS, PS = [], [], [None], {}, [0.25, 0.625, 0.5]
target = None
"""

# Iterators of two or three numbers, which make a choice for each.
SOURCES = [
    "coins(2)",
    "coins(3)",
    "Coins(2)",
    "(other() for _ in 'ab')",
    "map(coin, range(2))",
    "map(flip, PS)",
    "map(flip, [0.25, 0.625])",
    "map(Caller(), [0, 1], [1, 1])",
    "map(functools.partial(coin, 1), 'ab')",
    "itertools.starmap(other, [(), ()])",
    "itertools.islice(iter(coin, 2), 2)",
]
# Iterators in C over one or two of those, or with a function that makes choices.
WRAPPERS = [
    *["{a}"] * 6,
    "zip({a}, {b})",
    "zip(range(3), {a})",
    "zip(range(2), {a}, strict=False)",
    "zip(PS, {a})",
    "zip(*[{a}] * 2)",
    "enumerate({a})",
    "map(operator.or_, {a}, {b})",
    "map(operator.sub, {a}, [1, 0, 0])",
    "map(int, {a})",
    "map(passed_on, {a})",
    "map(passed_on, itertools.islice(Endless(), 2))",
    "map(Caller(), [1, 0], {a})",
    "filter(None, {a})",
    "filter(other, {a})",
    "filter(coin, [1, 2, 0])",
    "itertools.filterfalse(other, [1, 2])",
    "itertools.takewhile(other, [1, 2, 1])",
    "itertools.dropwhile(coin, {a})",
    "itertools.accumulate({a})",
    "itertools.accumulate([1, 1, 2], Caller())",
    "itertools.chain({a}, [1])",
    "itertools.chain.from_iterable([[1], {a}])",
    "itertools.compress([1, 2, 3], {a})",
    "itertools.compress({a}, {b})",
    "itertools.islice({a}, 2)",
    "itertools.islice({a}, 1, None)",
    "itertools.islice({a}, 0, None, 2)",
    "itertools.islice(itertools.cycle({a}), 4)",
    "itertools.pairwise({a})",
    "itertools.zip_longest({a}, [1], fillvalue=1)",
    "itertools.zip_longest([1], {a}, fillvalue=0)",
    "itertools.product({a}, [1])",
    "itertools.combinations({a}, 2)",
    "itertools.permutations({a}, 1)",
    "zip(*itertools.tee({a}))",
    "(key + len(list(group)) for key, group in itertools.groupby({a}))",
    *["itertools.batched({a}, 2)"] * (sys.version_info >= (3, 12)),
]
# Ways to use up the iterator `{}`, as statements that set `x`. Its items may be tuples.
USES = [
    "x = 0\nfor item in {}:\n    x = 2 * x + fold_digits([item])",
    "x = 0\nfor item in {}:\n    x += fold_digits([item]) * other()",
    "x = fold_digits({})",
    "x = fold_digits(list({}))",
    "x = fold_digits([*{}])",
    "x = fold_digits(sorted({}))",
    "x = fold_digits(sorted(set({})))",
    "x = fold_digits(collections.deque({}, 2))",
    "x = fold_digits(collections.Counter({}).values())",
    "x = fold_digits([max({}, default=0)])",
    "x = fold_digits([min({}, default=0, key=lambda item: -fold_digits([item]))])",
    "x = fold_digits([next({}, 0)])",
    "x = (lambda *items: fold_digits(items))(*{})",
    "x = int(any({}))",
    "x = int(all({}))",
    "x = int(1 in {})",
    "x = sum(map(lambda item: fold_digits([item]), {}))",
    "x = sum(fold_digits([item]) for item in {})",
    "x = len('-'.join(map(str, {})).partition('1')[0])",
    "x = len(dict(zip({}, itertools.count())))",
    "try:\n    x = sum({})\nexcept TypeError:\n    x = 1",
    "try:\n    a, b = {}\n    x = fold_digits([a, b])\nexcept ValueError:\n    x = 1",
    "try:\n    a, *b = {}\n    x = fold_digits([a, *b])\nexcept ValueError:\n    x = 1",
    "items = {}\nx = fold_digits([next(items, 0)])\nother()\nx += fold_digits(items)",
    "def relay():\n    yield from {}\nx = fold_digits(relay())",
    "x = functools.reduce(lambda a, b: 2 * a + fold_digits([b]), {}, 0)",
]

# Classes `C`, each with the expressions that give a number through it.
CLASSES = [
    (
        "class C:\n    def __init__(self, v):\n        self.v = v + coin()\n        other()",
        ["C(coin()).v", "C(*[coin()]).v", "C(v=coin()).v", "next(map(C, [coin()])).v"],
    ),
    (
        "class C:\n    @checked\n    def __init__(self):\n        self.v = coin()",
        ["C().v", "functools.partial(C)().v", "(lambda: C())().v", "operator.call(C).v"],
    ),
    (
        "class C:\n    @spread\n    def __init__(self, v):\n        self.v = v",
        ["C(coin()).v", "functools.partial(C, coin())().v"],
    ),
    (
        "class C:\n    def __init__(self):\n        self.v = coin()\n        self = None\n"
        "        other()",
        ["C().v"],
    ),
    (
        "class C:\n    def __new__(cls, v):\n        other()\n        return object.__new__(cls)\n"
        "    def __init__(self, v):\n        self.v = v",
        ["C(coin()).v", "C(*[coin()]).v", "next(map(C, coins(1))).v"],
    ),
    (
        "@dataclasses.dataclass\nclass C:\n    a: int\n    b: int = dataclasses.field("
        "default_factory=other)\n    @classmethod\n    def rolls(cls):\n        yield coin()\n"
        "        yield other()\n        other()",
        ["C(*C.rolls()).a", "C(coin()).a", "C(*map(coin, 'ab')).a"],
    ),
    (
        "class M(type):\n    def __call__(cls):\n        made = super().__call__()\n"
        "        other()\n        return made\nclass C(metaclass=M):\n    def __init__(self):\n"
        "        self.v = coin()",
        ["C().v"],
    ),
    (
        "class C(typing.NamedTuple):\n    a: int\n    b: int",
        ["C._make(coins(2)).a", "C(*coins(2)).a"],
    ),
    (
        "class C:\n    def __init__(self, v):\n        self.v = v\n    def __lt__(self, o):\n"
        "        return self.v < o.v if coin() else NotImplemented\n    def __gt__(self, o):\n"
        "        return bool(other())",
        ["C(coin()) < C(1)", "sorted([C(coin()), C(1)])[0].v", "min(C(1), C(coin())).v"],
    ),
    (
        "class C:\n    def __eq__(self, o):\n        return NotImplemented if other() else True\n"
        "    def __add__(self, o):\n        return NotImplemented if coin() else 1\n"
        "    def __radd__(self, o):\n        return 2 * other()\nclass D(C):\n"
        "    def __radd__(self, o):\n        return NotImplemented if other() else 3",
        ["C() == C()", "C() != C()", "coin() + C()", "[C()] == [C()]", "C() in [C(), C()]"],
    ),
    (
        "class C:\n    def __init__(self, v):\n        self.w = v\n    @property\n"
        "    def v(self):\n        if other():\n            raise AttributeError\n"
        "        return 2\n    def __getattr__(self, name):\n        return self.w",
        ["C(coin()).v", "getattr(C(coin()), 'v')", "operator.attrgetter('v')(C(coin()))"],
    ),
    (
        "class C(dict):\n    def __missing__(self, key):\n        return key + other()\n"
        "    def __len__(self):\n        return coin()\n    def __neg__(self):\n"
        "        return other()",
        ["C()[coin()]", "len(C()) + 2 * (not C())", "-C()", "'{0[1]}'.format(C()) == '1'"],
    ),
    (
        "class C:\n    def __lt__(self, o):\n        return Maybe()",
        ["1 if C() < C() else 0", "not (1 > C())"],
    ),
    (
        "def C(make, log):\n    unused = make(log, coin())\n    other()\n    return flip(0.5)",
        [
            "C(Noted, log := []) and log[0]",
            "C(lambda *x: [started(noting(*x))], log := []) and log[0]",
        ],
    ),
    (
        "class C:\n    __dict__ = property(lambda self: {})\n    def __init__(self, v):\n"
        "        self.v = v",
        ["(C(coin()), other())[0].v"],
    ),
    (
        "C = functools.partial(functools.reduce, Caller())",
        ["C([coin(), 1, 1])", "functools.partial(functools.reduce, Caller())([1, coin(), 1])"],
    ),
    (
        "def C(*parts):\n    return coin() + 2 * sum(parts)",
        ["C(*map(C, [0, 1]))", "C(*[coin()])", "sum(map(C, map(C, [0])))"],
    ),
]

# Types whose instances, or whose subclasses' instances, can be given an attribute.
BASES = [
    *(("int", "1"), ("float", "1"), ("str", "'a'"), ("bytes", "1"), ("tuple", "[1]")),
    *(("list", ""), ("set", ""), ("frozenset", ""), ("dict", ""), ("Exception", "")),
    *(("collections.deque", ""), ("collections.Counter", ""), ("collections.OrderedDict", "")),
    *(("collections.defaultdict", "int"), ("decimal.Decimal", "1"), ("fractions.Fraction", "1")),
    *(("datetime.date", "2000, 1, 1"), ("datetime.timedelta", "1"), ("array.array", "'i'")),
    *(("pathlib.PurePosixPath", "'a'"), ("functools.partial", "abs"), ("io.StringIO", "")),
    *(("np.float64", "1"), ("np.ndarray", "0"), ("types.SimpleNamespace", ""), ("property", "")),
    *(("staticmethod", "abs"), ("itertools.count", ""), ("enumerate", "''"), ("abc.ABC", "")),
    ("itertools.combinations", "range(9), 1"),
]
# Two stores `a` and `b`, a view of `{}` to write through, the write, and how to read a store.
VIEWS = [
    ("np.zeros(2, int)", "{}[1:]", "view += 1", "{}[1]"),
    ("np.zeros(2, [('v', int)])", "{}[0]", "view['v'] += 1", "{}['v'][0]"),
    ("np.zeros(2, int)", "{}.flat", "view[1] += 1", "{}[1]"),
    ("np.zeros(3000, int)", "{}[5:]", "view[0] += 1", "{}[5]"),
    ("bytearray(2)", "memoryview({})", "view[1] += 1", "{}[1]"),
    ("bytearray(2)", "np.frombuffer({}, np.uint8)", "view += 1", "{}[1]"),
    ("[]", "{}.append", "view(1)", "len({})"),
    ("[0]", "{}.__setitem__", "view(0, 1)", "{}[0]"),
    ("[0]", "functools.partial(operator.setitem, {}, 0)", "view(1)", "{}[0]"),
    ("Fighter()", "vars({})", "view['hits'] = 1", "{}.hits"),
    ("{'v': 0}", "collections.ChainMap({})", "view['v'] += 1", "{}['v']"),
    ("[{'v': 0} for _ in range(20)]", "{}[7]", "view['v'] += 1", "{}[7]['v']"),
    ("[Fighter() for _ in range(20)]", "{}[::-1]", "view[0].hits += 1", "{}[-1].hits"),
]
# Something that is made from a choice `{}`, and how to get the number back from `kept`.
KEPT = [
    ("re.search('1', '01' if {} else '10')", "kept.start()"),
    ("re.compile('a', re.I if {} else 0)", "bool(kept.match('A'))"),
    ("operator.itemgetter({})", "kept([0, 1])"),
    ("types.MappingProxyType({{0: {}}})", "kept[0]"),
    ("{{0: {}}}.values()", "sum(kept)"),
    ("itertools.count({})", "next(kept)"),
    ("itertools.repeat(1, {})", "sum(kept)"),
    ("io.StringIO('a' * {})", "len(kept.read())"),
    ("datetime.time(fold={})", "kept.fold"),
    ("decimal.Context(1 + {})", "kept.prec"),
    ("type('K', (), {{'__doc__': 'a' * {}}})", "len(kept.__doc__)"),
    ("functools.cmp_to_key(operator.sub)({})", "kept.obj"),
    ("statistics.NormalDist({})", "int(kept.mean)"),
    ("np.nditer(np.array([{}]))", "int(next(kept))"),
]
ADVANCED = ["iter({})", "reversed({})", "iter(dict.fromkeys(range(4), 1).values())"]
ADVANCED += ["(n for n in {})", "itertools.product({}, [1])", "itertools.permutations({}, 1)"]
ADVANCED += ["itertools.combinations({}, 1)", "itertools.tee({})[1]", "iter(np.array({}))"]
ADVANCED += ["itertools.islice(itertools.cycle({}), 5)", "iter(collections.deque({}))"]
# Outside stores: how to reset them, where the alias is kept, the two, the write, and the result.
OUTSIDE = [
    ("RED.hits = BLUE.hits = 0", "RED if {} else BLUE", "{}.hits += 1", "RED.hits"),
    ("LEFT.clear(); RIGHT.clear()", "LEFT if {} else RIGHT", "{}.append(1)", "len(LEFT)"),
    ("LEFT.clear(); RIGHT.clear()", "LEFT if {} else RIGHT", "{} += [1]", "len(LEFT)"),
    ("LEFT[:] = RIGHT[:] = [0]", "LEFT if {} else RIGHT", "{}[0] += 1", "LEFT[0]"),
]
RAISING = [
    ("SEATS.clear(); SEATS[coin()] = 0", "del SEATS[1]", "KeyError"),
    ("SEATS.clear(); SEATS[coin()] = 0", "SEATS[1] += 1", "KeyError"),
    ("LEFT.clear(); LEFT.extend([0] * coin())", "LEFT[0] = 1", "IndexError"),
    ("HOLDER.mark = 0\nif coin():\n    del HOLDER.mark", "del HOLDER.mark", "AttributeError"),
]


class Writer:
    """Each method in `PIECES`, which says how often it is used, gives statements that set `x`."""

    PIECES: ClassVar = {"iterator": 7, "through_class": 5, "attribute": 3, "view": 2, "kept": 2}
    PIECES |= {"position": 2, "outside": 2, "raising": 1, "exception": 1, "rounding": 1}

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.definitions = []

    def pick(self, options):
        return self.rng.choice(options)

    def iterator(self):
        source = self.pick(WRAPPERS).format(a=self.pick(SOURCES), b=self.pick(SOURCES))
        return self.pick(USES).format(source)

    def through_class(self):
        definition, expressions = self.pick(CLASSES)
        name = f"C{len(self.definitions)}"
        text = f"{definition}\0x = int({self.pick(expressions)})"
        definition, use = re.sub(r"\bC\b", name, text).split("\0")
        is_local = self.rng.random() < 0.25
        self.definitions.append("" if is_local else definition)
        return f"{definition}\n{use}" if is_local else use

    def attribute(self):
        base, arguments = self.pick(BASES)
        name, body = f"S{len(self.definitions)}", self.pick(["pass", "def __repr__(s): return ''"])
        self.definitions.append(f"class {name}({base}):\n    {body}")
        has_dict = base.endswith(("Counter", "OrderedDict", "partial", "Exception", "StringIO"))
        maker = base if has_dict and self.rng.random() < 0.5 else name
        return f"kept = {maker}({arguments})\nkept.tag = coin()\nother()\nx = kept.tag"

    def view(self):
        store, view, write, read = self.pick(VIEWS)
        made = f"a, b = {store}, {store}\nview = {view.format('(a if coin() else b)')}"
        result = f"int({read.format('a')} + 2 * {read.format('b')})"
        return f"{made}\nif other():\n    {write}\nx = {result}"

    def kept(self):
        make, read = self.pick(KEPT)
        return f"kept = {make.format('coin()')}\nother()\nx = {read}"

    def position(self):
        made = self.pick(ADVANCED).format(self.pick(["[1, 1, 1]", "(1, 1, 1)"]))
        return (
            f"kept = {made}\nnext(kept)\nif coin():\n    next(kept)\nother()\nx = len(list(kept))"
        )

    def outside(self):
        reset, either, write, result = self.pick(OUTSIDE)
        alias = self.pick(["target", "HOLDER.target", "SLOTS[0]"])
        chosen = f"{reset}\n{alias} = {either.format('coin()')}"
        return f"{chosen}\nif other():\n    {write.format(alias)}\nx = {result}"

    def raising(self):
        prepare, write, error = self.pick(RAISING)
        return f"{prepare}\nother()\ntry:\n    {write}\n    x = 0\nexcept {error}:\n    x = 1"

    def exception(self):
        cause = self.pick(["", " from None", " from inner"])
        test = self.pick(["isinstance(error.__context__, KeyError)", "error.__context__.args[0]"])
        return (
            "try:\n    try:\n        raise (KeyError if coin() else OSError)(coin())\n"
            f"    except Exception as inner:\n        raise ValueError{cause}\n"
            f"except ValueError as error:\n    other()\n    x = int({test})"
        )

    def rounding(self):
        small = self.pick(["1", "1.0", "True", "0.1", "fractions.Fraction(1)", "np.float64(1)"])
        first = self.pick(["1e17", "10**17", "2**63"])
        values = [first, "0.0", f"{small} * coin()", "-1e17 + 0 * other()"]
        terms = f"[{', '.join(f'lambda: {value}' for value in values)}]"
        return f"x = int(sum(term() for term in {terms}) == {first} - 1e17)"

    def program(self):
        rounds, count = self.pick([(1, 1), (1, 2), (2, 1), (2, 1), (3, 1)])
        names = self.rng.choices(list(self.PIECES), list(self.PIECES.values()), k=count)
        pieces = [getattr(self, name)() for name in names]
        add = self.pick(["total += x", "total ^= x & 1", "total = max(total, x)"])
        body = textwrap.indent("\n".join(f"{piece}\n{add}" for piece in pieces), " " * 8)
        result = self.pick(["total", "total >= 1", "total >= 2", "total % 2 == 0"])
        model = (
            f"def model():\n    global target\n    total = 0\n    for _ in range({rounds}):\n{body}"
        )
        return "\n".join([PRELUDE, *self.definitions, model, f"    return {result}"])
