"""Writes a generated program as the Python that a user would, to run it and to report a failure."""

from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache
from itertools import count
from types import SimpleNamespace

import program_ast as ast
from program_interpreter import NESTED, as_mapping, digest

import kakuritu

# How to make a store, add to it and read it.
STORES = {
    "list": ("{0} = {1}", "{0}.append({1})", "sum({0})"),
    "dict": ("{0} = {{0: {1}}}", "{0}[len({0})] = {1}", "sum({0}.values())"),
    "object": (
        "{0} = SimpleNamespace(total={1})",
        "{0}.total = ({0}.total + {1}) % 3",
        "{0}.total",
    ),
    "variable": ("{0} = {1}", "{0} = ({0} + {1}) % 3", "{0}"),
}


class Writer:
    def __init__(self, number):
        self.number = number
        self.lines = []
        self.depth = 0
        self.names = (f"t{i}" for i in count())
        self.kinds = {}
        self.homes = {}
        self.functions = []

    def line(self, text):
        self.lines.append("    " * self.depth + text)

    def assign(self, text):
        self.line(f"{(name := next(self.names))} = {text}")
        return name

    @contextmanager
    def block(self, header):
        self.line(header)
        self.depth += 1
        yield
        self.depth -= 1

    def clause(self, header, target, node):
        with self.block(header):
            self.line(f"{target} = {self.write(node)}")

    @contextmanager
    def function(self, name, params):
        with self.block(f"def {name}({', '.join(params)}):"):
            top, assigned = len(self.lines), set()
            self.functions.append(assigned)
            yield
            self.functions.pop()
            for variable in sorted(assigned):
                self.lines.insert(top, "    " * self.depth + f"nonlocal {variable}")

    def thunk(self, node):
        with self.function(name := next(self.names), ()):
            self.line(f"return {self.write(node)}")
        return name

    def define(self, function):
        name, kind, params, body = function
        self.kinds[name] = kind
        if kind in ("memo", "bucket"):
            self.line(f"@{kind}")
        elif kind != "plain":
            self.line(f"@lru_cache(maxsize={None if kind == 'cached' else 1})")
        with self.function(name, params):
            if kind in ("cached", "evicting"):
                self.line(f"return exact_reify({self.thunk(body)})")
            else:
                self.line(f"return {self.write(body)}")

    def numbers(self, pairs):
        return [(self.number(weight), value) for weight, value in pairs]

    def write(self, node):
        """Add the statements that compute the node, and return a name or literal for its value."""
        write, assign = self.write, self.assign
        match node:
            case ast.Const(value) | ast.Var(value):
                return str(value)
            case ast.Add(left, right):
                return assign(f"({write(left)} + {write(right)}) % 3")
            case ast.If(test, then, otherwise):
                self.clause(f"if {write(test)}:", result := next(self.names), then)
                self.clause("else:", result, otherwise)
                return result
            case ast.Let(name, value, body):
                self.line(f"{name} = {write(value)}")
                return write(body)
            case ast.AnyOf(items):
                return assign(f"int(any(f() for f in [{', '.join(map(self.thunk, items))}]))")
            case ast.Repeat(name, times, body):
                result = assign("0")
                self.clause(
                    f"for {name} in range({times}):", result, ast.Add(ast.Var(result), body)
                )
                return result
            case ast.Flip(p):
                return assign(f"int(flip({self.number(p)!r}))")
            case ast.Dist(pairs, form):
                pairs = self.numbers(pairs)
                shapes = {"pairs": pairs, "mapping": as_mapping(pairs), "table": f"Table({pairs})"}
                return assign(f"dist({shapes[form]})")
            case ast.Choice(values, weights):
                return assign(f"choice({values}, {[self.number(w) for w in weights]})")
            case ast.Fail():
                return assign("fail()")
            case ast.Condition(test):
                self.line(f"condition({(result := write(test))})")
                return result
            case ast.Observe(pairs, value):
                self.line(f"observe({self.numbers(pairs)}, {(result := write(value))})")
                return result
            case ast.Raise():
                self.line("raise Boom")
                return "0"
            case ast.Try(body, handler, bare):
                self.clause("try:", result := next(self.names), body)
                self.clause("except:" if bare else "except Boom:", result, handler)
                return result
            case ast.Finally(body, cleanup):
                self.clause("try:", result := next(self.names), body)
                self.clause("finally:", "_", cleanup)
                return result
            case ast.Once(value):
                return assign(f"once({self.thunk(value)})")
            case ast.Nested(body, procedure, use):
                infer = "exact_reify" if procedure == "exact" else f"NESTED[{procedure!r}]"
                uses = {"draw": "dist({})", "size": "len({}) % 3", "digest": "digest({})"}
                return assign(uses[use].format(f"{infer}({self.thunk(body)})"))
            case ast.Fold(state, item, step, start, inputs, False):
                self.define(ast.Function(name := next(self.names), "plain", (state, item), step))
                return assign(f"fold({name}, {self.thunk(start)}, {inputs})")
            case ast.Fold(state, item, step, start, inputs, True):
                with self.function(name := next(self.names), (box := next(self.names), item)):
                    self.line(f"{state} = {box}[0]")
                    self.line(f"{box}[0] = {write(step)}")
                    self.line(f"return {box}")
                return assign(f"fold({name}, {self.thunk(ast.Box(start))}, {inputs})[0]")
            case ast.Define(function, body):
                self.define(function)
                return write(body)
            case ast.Call(name, args):
                text = f"{name}({', '.join(map(write, args))})"
                cached = self.kinds[name] in ("cached", "evicting")
                return assign(f"dist({text})" if cached else text)
            case ast.Box(value):
                return assign(f"[{write(value)}]")
            case ast.Hold(name, kind, source, body):
                self.kinds[name], self.homes[name] = kind, self.functions[-1]
                self.line(STORES[kind][0].format(name, write(source)))
                return write(body)
            case ast.Push(name, value):
                if self.kinds[name] == "variable" and self.homes[name] is not self.functions[-1]:
                    self.functions[-1].add(name)
                self.line(STORES[self.kinds[name]][1].format(name, result := write(value)))
                return result
            case ast.Total(name):
                return assign(STORES[self.kinds[name]][2].format(name) + " % 3")
        raise TypeError(node)


def source_of(program, number):
    writer = Writer(number)
    for function in program.outside:
        writer.define(function)
    writer.define(ast.Function("model", "plain", (), program.body))
    return "\n".join(writer.lines)


def compiled(program, number):
    """The program as a model, with weights of the type `number`."""
    module = {name: getattr(kakuritu, name) for name in kakuritu.__all__}
    module |= {f.__name__: f for f in (ast.Boom, Fraction, SimpleNamespace, digest, lru_cache)}
    module |= {"NESTED": NESTED, "__name__": "generated"}
    exec(compile(source_of(program, number), "<generated>", "exec"), module)
    return module["model"]
