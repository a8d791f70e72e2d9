"""Runs a generated program on kakuritu.

All its calls come from the same few lines, so the library can tell them apart only by what they
close over. program_source.py gives each its own line.
"""

from collections import deque
from functools import lru_cache
from types import SimpleNamespace

import program_ast as ast

import kakuritu as k


def walk(response, breadth_first=False):
    """The table of a tree, by requesting each open possibility in turn."""
    pending, leaves = deque(response), []
    while pending:
        weight, possibility = pending.popleft() if breadth_first else pending.pop()
        if isinstance(possibility, k.Closed):
            leaves.append((weight, possibility.value))
        else:
            pending.extend((weight * w, child) for w, child in possibility())
    return k.Table(leaves)


NESTED = {
    "exact": k.exact_reify,
    "likeliest": lambda model: k.exact_reify(model, paths=10**6),
    "walk": lambda model: walk(k.reify(model), breadth_first=True),
    "factored": k.factored_reify,
}


def digest(table):
    """0, 1 or 2, from every digit of the weights."""
    return sum((v + 1) * w.numerator + w.denominator for v, w in table.items()) % 3


def as_mapping(pairs):
    return {value: sum(w for w, v in pairs if v == value) for _, value in pairs}


def make_store(kind, content):
    """A function that adds to the store, and one that reads it."""
    if kind == "list":
        return content.append, lambda: sum(content)
    if kind == "dict":
        entries = {0: content}
        return lambda v: entries.update({len(entries): v}), lambda: sum(entries.values())
    if kind == "object":
        holder = SimpleNamespace(total=content)
        return lambda v: setattr(holder, "total", (holder.total + v) % 3), lambda: holder.total

    def add(v):
        nonlocal content
        content = (content + v) % 3

    return add, lambda: content


def define(function, env):
    env = dict(env)

    def plain(*args):
        return run(function.body, env | dict(zip(function.params, args, strict=True)))

    if function.kind in ("cached", "evicting"):

        @lru_cache(maxsize=None if function.kind == "cached" else 1)
        def table(*args):
            return k.exact_reify(lambda: plain(*args))

        env[function.name] = lambda *args: k.dist(table(*args))
    else:
        wrap = {"plain": lambda f: f, "memo": k.memo, "bucket": k.bucket}[function.kind]
        env[function.name] = wrap(plain)
    return env


def fold_parts(node, env):
    """The `step` and `start` of a Fold."""

    def step(state, item):
        if not node.in_place:
            return run(node.step, env | {node.state: state, node.item: item})
        state[0] = run(node.step, env | {node.state: state[0], node.item: item})
        return state

    return step, lambda: run(ast.Box(node.start) if node.in_place else node.start, env)


def run(node, env):
    def numbers(pairs):
        return [(env["number"](weight), value) for weight, value in pairs]

    match node:
        case ast.Const(value):
            return value
        case ast.Var(name):
            return env[name]
        case ast.Add(left, right):
            return (run(left, env) + run(right, env)) % 3
        case ast.If(test, then, otherwise):
            return run(then if run(test, env) else otherwise, env)
        case ast.Let(name, value, body):
            return run(body, env | {name: run(value, env)})
        case ast.AnyOf(items):
            return int(any(run(item, env) for item in items))
        case ast.Repeat(name, count, body):
            return sum(run(body, env | {name: i}) for i in range(count)) % 3
        case ast.Flip(p):
            return int(k.flip(env["number"](p)))
        case ast.Dist(pairs, form):
            shape = {"pairs": list, "mapping": as_mapping, "table": k.Table}[form]
            return k.dist(shape(numbers(pairs)))
        case ast.Choice(values, weights):
            return k.choice(values, [env["number"](weight) for weight in weights])
        case ast.Fail():
            return k.fail()
        case ast.Condition(test):
            k.condition(value := run(test, env))
            return value
        case ast.Observe(pairs, value):
            k.observe(numbers(pairs), value := run(value, env))
            return value
        case ast.Raise():
            raise ast.Boom
        case ast.Try(body, handler, bare):
            try:
                return run(body, env)
            except BaseException if bare else ast.Boom:  # noqa: B030
                return run(handler, env)
        case ast.Finally(body, cleanup):
            try:
                return run(body, env)
            finally:
                run(cleanup, env)
        case ast.Once(value):
            return k.once(run, value, env)
        case ast.Nested(body, procedure, use):
            table = NESTED[procedure](lambda: run(body, env))
            if use == "draw":
                return k.dist(table)
            return len(table) % 3 if use == "size" else digest(table)
        case ast.Fold():
            last = k.fold(*fold_parts(node, env), node.inputs)
            return last[0] if node.in_place else last
        case ast.Define(function, body):
            return run(body, define(function, env))
        case ast.Call(name, args):
            return env[name](*[run(arg, env) for arg in args])
        case ast.Box(value):
            return [run(value, env)]
        case ast.Hold(name, kind, source, body):
            return run(body, env | {name: make_store(kind, run(source, env))})
        case ast.Push(name, value):
            env[name][0](value := run(value, env))
            return value
        case ast.Total(name):
            return env[name][1]() % 3
    raise TypeError(node)


def outside_of(program, number):
    env = {"number": number}
    for function in program.outside:
        env = define(function, env)
    return env


def interpreted(program, number):
    """The program as a model, with weights of the type `number`."""
    env = outside_of(program, number)
    return lambda: run(program.body, env)
