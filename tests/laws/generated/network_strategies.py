"""Random networks of memos, as programs for `factored_reify`."""

import program_ast as ast
from hypothesis import strategies as st
from program_strategies import Dice


class NetworkBuilder(Dice):
    def __init__(self, draw, extras):
        super().__init__(draw)
        self.extras = extras
        self.memos, self.numbers = [], []
        # How often the store is read, mutated in a body, and mutated between the memos.
        self.reads = self.writes = self.assignments = 0

    def parent(self, numbers):
        """A call of an earlier memo. Recent ones are likelier, which makes the network deep."""
        name, arity = self.pick(self.memos[::-1] + self.memos[-2:])
        options = [ast.Const(0), ast.Const(1), *map(ast.Var, numbers)]
        return ast.Call(name, tuple(self.pick(options) for _ in range(arity)))

    def source(self, numbers):
        kinds = ["parent"] * 5 * bool(self.memos) + ["choice"] + ["number"] * bool(numbers)
        match self.pick(kinds + ["store"] * self.reads):
            case "parent":
                return self.parent(numbers)
            case "number":
                return ast.Var(self.pick(numbers))
            case "store":
                return ast.Total("store")
        return self.random_choice(may_weigh=True)

    def body(self, numbers, depth):
        if depth == 0:
            last = self.random_choice(may_weigh=self.chance(2))
            return ast.Push("store", last) if self.writes and self.chance(6) else last
        source, rest = self.source(numbers), self.body(numbers, depth - 1)
        kinds = ["add", "add", "if", "if", "if", "observe", "fail", "nested", *self.extras]
        match self.pick(kinds + ["push"] * self.writes):
            case "add":
                return ast.Add(source, rest)
            case "if":
                return ast.If(source, rest, self.body(numbers, depth - 1))
            case "observe":
                return ast.Add(ast.Observe(self.pairs(sizes=(3, 4)), source), rest)
            case "fail":
                return ast.If(source, rest, ast.Condition(self.source(numbers)))
            case "nested":
                inner = ast.Add(self.random_choice(may_weigh=True), self.parent_or_flip(numbers))
                return ast.Add(ast.Nested(inner, "exact", self.pick(("draw", "size"))), rest)
            case "raise":
                # Two readings often cannot occur together, least of all two of the same memo.
                other = self.pick((source, self.source(numbers)))
                return ast.If(source, ast.If(other, rest, ast.Raise()), ast.Const(0))
            case "try":
                return ast.Add(ast.Try(source, self.source(numbers), False), rest)
        return ast.Add(ast.Push("store", source), rest)

    def parent_or_flip(self, numbers):
        return self.parent(numbers) if self.memos else self.random_choice(may_weigh=False)

    def memo(self, body=None):
        params = () if body or not self.chance(4) else (self.fresh("a"),)
        body = body or self.body([*self.numbers, *params], self.pick((1, 0, 1, 2)))
        self.memos.append((self.fresh("node"), len(params)))
        return ast.Function(self.memos[-1][0], "memo", params, body)

    def wide(self):
        """Twelve or more memos, and one that reads them until it finds one that is not 0."""
        shared = self.parent_or_flip(self.numbers)
        parents = []
        for _ in range(self.pick((12, 13, 16, 24))):
            body = self.random_choice(may_weigh=self.chance(4))
            parents.append(
                self.memo(ast.If(shared, body, ast.Const(0)) if self.chance(4) else body)
            )
        return [*parents, self.memo(ast.AnyOf(tuple(ast.Call(f.name, ()) for f in parents)))]

    def long(self):
        """Eight or nine memos, and one that reads them in turn, some of them twice."""
        parents = []
        for _ in range(self.pick((8, 9))):
            body = self.random_choice(may_weigh=self.chance(4))
            parents.append(
                self.memo(
                    ast.If(self.parent([]), body, ast.Const(0))
                    if self.memos and self.chance(3)
                    else body
                )
            )
        calls = [ast.Call(f.name, ()) for f in parents]
        calls.insert(self.pick((1, 4, 8)), self.pick(calls))
        total = ast.Const(0)
        for call in calls:
            match self.pick(("add", "add", "observe", "noisy", "fail")):
                case "observe":
                    call = ast.Observe(self.pairs(sizes=(3, 4)), call)
                case "noisy":
                    call = ast.If(call, self.random_choice(may_weigh=False), ast.Const(0))
                case "fail":
                    call = ast.Condition(call)
            total = ast.Add(total, call)
        return [*parents, self.memo(total)]

    def model(self, memos):
        """The rest of the model: that many memos, with draws and stores between, then a query."""
        if memos == 0:
            query = self.parent(self.numbers)
            return ast.Add(query, self.body(self.numbers, self.pick((1, 0, 2))))
        kinds = ["memo"] * 5 + ["draw"] + ["assign"] * self.assignments
        match self.pick(kinds):
            case "draw":
                value = self.source(self.numbers)
                self.numbers.append(name := self.fresh("x"))
                return ast.Let(name, value, self.model(memos))
            case "assign":
                push = ast.Push("store", self.source(self.numbers))
                return ast.Let(self.fresh("_"), push, self.model(memos))
        return ast.Define(self.memo(), self.model(memos - 1))


@st.composite
def networks(draw, extras=(), wide=False, breach=False, long=False):
    """`extras` may hold "raise" and "try". With `breach`, bodies read and mutate a store."""
    builder = NetworkBuilder(draw, extras)
    outside = [builder.memo() for _ in range(builder.pick((0, 0, 1, 3)))]
    if breach:
        builder.reads = builder.pick((1, 3))
        builder.writes, builder.assignments = builder.pick(((1, 0), (0, 3), (4, 0), (2, 2)))
    local = builder.wide() if wide else builder.long() if long else []
    body = builder.model(builder.pick((1, 2) if local else (2, 3, 4, 6, 8)))
    if local:
        body = ast.Add(ast.Call(local[-1].name, ()), body)
    for function in reversed(local):
        body = ast.Define(function, body)
    if breach:
        kind = builder.pick(("variable", "list", "dict", "object"))
        zero = ast.Box(ast.Const(0)) if kind == "list" else ast.Const(0)
        body = ast.Add(body, ast.Total("store")) if builder.chance(2) else body
        body = ast.Hold("store", kind, zero, body)
    return ast.Program(tuple(outside), body)
