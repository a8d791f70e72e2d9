"""Random programs that keep the library's rules, so that each has one right table.

The rules are kept by tracking effects. A function is given its effects before its body is made, and
the body can see only the names whose effects are among them.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count

import program_ast as ast
from hypothesis import strategies as st

WEIGH = "fails, observes or has weights that do not sum to 1"
RAISE = "lets Boom out"
MEMO = "calls a memo"
WEIGHING_MEMO = "calls a memo that weighs its owner's world"
READ = "reads a store that it did not make"
WRITE = "mutates a store that it did not make"
EVERYTHING = frozenset({WEIGH, RAISE, MEMO, WEIGHING_MEMO, READ, WRITE})

PROBABILITIES = [Fraction(p) for p in ("1/2", "1/3", "3/4", "1/5", "9/10", "2/7")] * 3 + [0, 1]
WEIGHTS = [Fraction(w) for w in ("1/2", "1", "1/3", "2", "1/7", "5/2", "3/4")] * 2 + [Fraction(0)]
PROCEDURES = ("exact",) * 6 + ("likeliest", "walk", "factored")


@dataclass(frozen=True)
class Name:
    text: str
    kind: str = "number"  # or "store", or the kind of a function
    effects: frozenset = frozenset()
    arity: int = 0
    gives_list: bool = False
    mutable: bool = False


@dataclass(frozen=True)
class Scope:
    names: tuple = ()
    may: frozenset = frozenset({WEIGH})  # which of WEIGH and RAISE are allowed here

    def add(self, *names):
        return replace(self, names=self.names + names)

    def only(self, effects):
        names = [n for n in self.names if n.effects <= effects]
        names = [replace(n, mutable=n.mutable and WRITE in effects) for n in names]
        return Scope(tuple(names), self.may & effects)

    def allow(self, *effects):
        return replace(self, may=self.may | set(effects))

    def callable(self, gives_list):
        return [
            n
            for n in self.names
            if n.kind not in ("number", "store")
            and n.gives_list == gives_list
            and n.effects & {WEIGH, RAISE} <= self.may
        ]


class Dice:
    """Draws from Hypothesis. A failure shrinks towards the first of the options."""

    def __init__(self, draw, gains=True):
        self.draw, self.gains, self.serial = draw, gains, count()

    def pick(self, options):
        return options[self.draw(st.integers(0, len(options) - 1))]

    def chance(self, one_in):
        return self.pick(range(one_in)) == one_in - 1

    def fresh(self, prefix):
        return f"{prefix}{next(self.serial)}"

    def pairs(self, sizes=(2, 2, 2, 2, 2, 3, 3, 1)):
        pairs = [
            (self.pick(WEIGHTS), (i + self.pick((0, 0, 0, 0, 1, 2))) % 3)
            for i in range(self.pick(sizes))
        ]
        scale = 1 if self.gains else max(1, sum(w for w, _ in pairs))
        return tuple((w / scale, v) for w, v in pairs)

    def random_choice(self, may_weigh):
        kind = self.pick(("flip", "choice", "dist", "dist") if may_weigh else ("flip", "choice"))
        if kind == "flip":
            return ast.Flip(self.pick(PROBABILITIES))
        pairs = self.pairs()
        if kind == "dist":
            return ast.Dist(pairs, self.pick(("pairs", "mapping", "table")))
        weights, values = zip(*pairs, strict=True)
        return ast.Choice(values, weights if any(weights) else (Fraction(1),) * len(values))


class Builder(Dice):
    """`size` is roughly the number of nodes to spend."""

    def split(self, size, parts=2):
        sizes = [self.pick((1, 2, 3)) for _ in range(parts)]
        return [(size - 1) * share // sum(sizes) for share in sizes]

    def several(self, scope, size, parts=2):
        return [self.expression(scope, share) for share in self.split(size, parts)]

    def simple(self, scope):
        numbers = [ast.Var(n.text) for n in scope.names if n.kind == "number"]
        return self.pick([ast.Const(0), ast.Const(1), ast.Const(2), *numbers, *numbers[-2:] * 2])

    def call(self, scope, name):
        return ast.Call(name.text, tuple(self.simple(scope) for _ in range(name.arity)))

    def leaf(self, scope):
        functions = scope.callable(gives_list=False)
        stores = [n for n in scope.names if n.kind == "store"]
        kinds = ["simple", "choice", "choice", "choice"]
        kinds += ["call"] * 6 * bool(functions) + ["total"] * 2 * bool(stores)
        kinds += ["raise"] * (RAISE in scope.may)
        match self.pick(kinds):
            case "simple":
                return self.simple(scope)
            case "choice":
                return self.random_choice(WEIGH in scope.may)
            case "call":
                return self.call(scope, self.pick(functions))
            case "total":
                return ast.Total(self.pick(stores).text)
        return ast.If(self.random_choice(False), self.simple(scope), ast.Raise())

    def expression(self, scope, size):
        if size <= 1:
            return self.leaf(scope)
        forms = [self.add, self.add, self.let, self.branch, self.nested, self.nested]
        if size > 3:
            forms += [self.define] * 4 + [self.hold, self.hold, self.guard, self.guard]
            forms += [self.fold, self.repeat, self.once]
        if WEIGH in scope.may:
            forms += [self.evidence]
        if any(n.mutable and n.kind == "store" for n in scope.names):
            forms += [self.push] * 4
        if scope.callable(gives_list=True):
            forms += [self.hold_result] * 4
        return self.pick(forms)(scope, size)

    def add(self, scope, size):
        return ast.Add(*self.several(scope, size))

    def branch(self, scope, size):
        return ast.If(*self.several(scope, size, 3))

    def let(self, scope, size):
        name, first = self.fresh("x"), self.split(size)[0] // 2
        value = self.expression(scope, first)
        return ast.Let(name, value, self.expression(scope.add(Name(name)), size - first - 1))

    def repeat(self, scope, size):
        name = self.fresh("i")
        return ast.Repeat(
            name, self.pick((2, 3)), self.expression(scope.add(Name(name)), size // 2)
        )

    def evidence(self, scope, size):
        value = self.expression(scope, size - 1)
        match self.pick(("condition", "observe", "observe", "fail")):
            case "condition":
                return ast.Condition(value)
            case "observe":
                return ast.Observe(self.pairs(sizes=(3, 3, 4, 2)), value)
        return ast.If(self.leaf(scope), value, self.pick((ast.Fail(), ast.Dist((), "pairs"))))

    def guard(self, scope, size):
        first, second = self.split(size)
        if self.chance(3):
            return ast.Finally(*self.several(scope, size))
        body = self.expression(scope.allow(RAISE), max(first, second))
        return ast.Try(body, self.expression(scope, min(first, second)), self.chance(3))

    def once(self, scope, size):
        # A query of nested inference makes no choice, unless it draws an outer memo.
        inner = scope.only({WEIGH, READ}).allow(WEIGH)
        value = ast.Add(self.simple(scope), self.simple(scope))
        if self.chance(2):
            value = ast.Nested(self.expression(inner, size // 2), "exact", "digest")
        return ast.Add(ast.Once(value), self.expression(scope, size // 2))

    def nested(self, scope, size, gives_list=False):
        procedure = self.pick(PROCEDURES)
        use = "draw" if gives_list else self.use(scope)
        # What an exception cuts short depends on the order, which only depth-first search fixes.
        banned = {WRITE} if procedure == "exact" else {WRITE, RAISE}
        body = self.expression(scope.only(EVERYTHING - banned).allow(WEIGH), size - 1)
        return ast.Nested(ast.Box(body) if gives_list else body, procedure, use)

    def fold(self, scope, size):
        inner = scope.only({WEIGH, MEMO})
        state, item = self.fresh("s"), self.fresh("x")
        step = self.expression(inner.add(Name(item), Name(state)), size // 2)
        if not self.chance(3):
            step = ast.Add(ast.Var(state), step)
        inputs = tuple(self.pick((0, 1)) for _ in range(self.pick((2, 1, 3, 0))))
        return ast.Fold(state, item, step, self.leaf(inner), inputs, self.chance(3))

    def hold(self, scope, size):
        first = size // 3
        kind = self.pick(("list", "list", "variable", "dict", "object"))
        if kind == "list" and WEIGH in scope.may and self.chance(2):
            source = self.nested(scope, first, gives_list=True)
        else:
            source = self.expression(scope, first // 2)
            source = ast.Box(source) if kind == "list" else source
        return self.with_store(scope, size - first, kind, source, mutable=True)

    def hold_result(self, scope, size, name=None):
        name = name or self.pick(scope.callable(gives_list=True))
        mutable = name.mutable or name.kind != "memo"
        return self.with_store(scope, size - 1, "list", self.call(scope, name), mutable)

    def with_store(self, scope, size, kind, source, mutable):
        store = Name(self.fresh("store"), "store", frozenset({READ}), mutable=mutable)
        body = self.expression(scope.add(store), size)
        return ast.Hold(store.text, kind, source, ast.Add(body, ast.Total(store.text)))

    def push(self, scope, size):
        store = self.pick([n for n in scope.names if n.mutable and n.kind == "store"])
        first, second = self.several(scope, size)
        return ast.Let(self.fresh("_"), ast.Push(store.text, first), second)

    def define(self, scope, size):
        function, name = self.function(scope, size // 3)
        return ast.Define(function, self.using(scope.add(name), name, size - size // 3))

    def using(self, scope, name, size):
        """An expression that calls the function if it can, often first from nested inference."""
        if name in scope.callable(gives_list=True):
            first = self.hold_result(scope, size // 3, name)
        elif name not in scope.callable(gives_list=False):
            if RAISE in scope.may:
                return self.expression(scope, size)
            body = self.using(scope.allow(RAISE), name, size - 1)
            return ast.Try(body, self.leaf(scope), self.chance(3))
        else:
            first = self.call(scope, name)
            for _ in range(0 if WRITE in name.effects else self.pick((0, 1, 1, 2, 3))):
                first = self.around(scope, first, name.effects)
        parts = [first, self.expression(scope, size - 3)]
        return ast.Add(*(parts[::-1] if self.chance(3) else parts))

    def around(self, scope, call, effects):
        """Nested inference or a fold, some of whose paths make the call."""
        coin = self.random_choice(may_weigh=False)
        body = self.pick(
            (ast.Add(coin, call), ast.If(coin, call, ast.Const(1)), ast.Add(call, coin))
        )
        if effects <= {WEIGH, MEMO} and self.chance(3):
            state = self.fresh("s")
            step = ast.Add(ast.Var(state), body)
            return ast.Fold(state, self.fresh("x"), step, ast.Const(0), (0, 0), False)
        procedure = "exact" if RAISE in effects else self.pick(PROCEDURES)
        return ast.Nested(body, procedure, self.use(scope))

    def use(self, scope):
        return self.pick(("digest", "size", "digest") + ("draw",) * 4 * (WEIGH in scope.may))

    def function(self, scope, size, limit=EVERYTHING, outside=False):
        """A function whose effects are within `limit`, and its name."""
        kinds = ("memo",) * 4 * (MEMO in limit) + (
            "plain",
            "bucket",
            "bucket",
            "cached",
            "evicting",
        )
        kind = self.pick(kinds)
        effects = {MEMO} | self.pick(({WEIGH}, set()))
        if kind in ("cached", "evicting"):
            # An outside cache outlives the world, so it must not hold what a memo decided.
            effects = {WEIGH} if outside else {WEIGH, MEMO} | self.pick((set(), {WEIGHING_MEMO}))
        elif kind != "bucket":
            effects |= self.pick((set(), set(), {READ}, {READ, WRITE}, {RAISE}))
            effects |= {WEIGHING_MEMO} if WEIGH in effects else set()
        if kind == "memo" and not (WEIGH in scope.may and WEIGHING_MEMO in limit):
            effects -= {WEIGH, WEIGHING_MEMO}
        effects = frozenset(effects) & limit

        text = self.fresh(kind)
        params = tuple(self.fresh("a") for _ in range(self.pick((0, 1, 1, 2))))
        inner = scope.only(effects).add(*map(Name, params)).allow(*effects & {WEIGH, RAISE})
        body = self.expression(inner, size)
        if (earlier := inner.callable(gives_list=False)) and self.chance(2):
            body = ast.Add(self.call(inner, self.pick(earlier)), body)
        if isinstance(body, ast.Const | ast.Var) and not self.chance(3):
            body = ast.Add(body, self.random_choice(WEIGH in effects))
        if RAISE in effects:
            body = ast.If(self.random_choice(may_weigh=False), body, ast.Raise())
        name = Name(text, kind, effects, len(params))
        if self.chance(5):
            mutable = not outside or WRITE in limit
            shared = {READ} if kind == "memo" else set()
            name = replace(name, effects=effects | shared, gives_list=True, mutable=mutable)
            body = ast.Box(body)
        elif len(params) == 1 and self.chance(3):
            below = ast.Call(text, (ast.Add(ast.Var(params[0]), ast.Const(2)),))
            body = ast.If(ast.Var(params[0]), ast.Add(below, body), self.leaf(inner))
        return ast.Function(text, kind, params, body), name

    def outside(self, limit, size):
        scope, functions = Scope(), []
        for _ in range(self.pick((0, 1, 2, 3))):
            function, name = self.function(scope, size, limit, outside=True)
            functions.append(function)
            scope = scope.add(name)
        return tuple(functions), scope


@st.composite
def programs(draw, sizes=(4, 6, 9, 12, 16, 22), outside=EVERYTHING, gains=True):
    """`outside` limits the effects of outside functions. Without `gains`, no weight is above 1."""
    builder = Builder(draw, gains)
    size = builder.pick(sizes)
    functions, scope = builder.outside(frozenset(outside), size // 4)
    if functions:
        body = builder.using(scope, scope.names[-1], size)
        if (drawn := scope.callable(gives_list=False)) and builder.chance(2):
            body = ast.Add(builder.call(scope, builder.pick(drawn)), body)
        return ast.Program(functions, body)
    return ast.Program((), builder.define(scope, size))


@st.composite
def fold_programs(draw, sizes):
    """Programs that are one Fold. A filter cannot carry an outside memo, so there is none."""
    builder = Builder(draw)
    size = builder.pick(sizes)
    functions, scope = builder.outside(frozenset({WEIGH}), size // 4)
    return ast.Program(functions, builder.fold(scope, size))
