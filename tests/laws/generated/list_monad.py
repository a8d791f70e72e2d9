"""What a generated program means: a list-monad interpreter in Fractions, with no kakuritu in it.

A computation takes a world, a dict that is never mutated, and lists its `(weight, end)` pairs in
depth-first order. Each level of inference has its own worlds. To reach a memo or a store of an
outer level, a computation ends in `Ask`, and the inference around it passes the request outwards.
"""

from collections import namedtuple
from fractions import Fraction
from itertools import count

import program_ast as ast

Done = namedtuple("Done", "value world")
Ask = namedtuple("Ask", "level computation resume")
Closure = namedtuple("Closure", "function env level identity")
Store = namedtuple("Store", "level key")
Meaning = namedtuple("Meaning", "table paths raises")

RAISED = object()
MOST_PATHS = 500
MOST_STEPS = 4000


class TooLarge(Exception):
    """The program has too many paths for a quick test."""


def unit(value):
    return lambda world: [(Fraction(1), Done(value, world))]


def branch(pairs):
    return lambda world: [(Fraction(w), Done(value, world)) for w, value in pairs if w]


def extend(ends, rest):
    longer = []
    for weight, end in ends:
        if isinstance(end, Ask):
            resume = lambda answer, end=end: extend(end.resume(answer), rest)  # noqa: E731
            longer.append((weight, end._replace(resume=resume)))
        else:
            longer += [(weight * w, last) for w, last in rest(end.value)(end.world)]
        if len(longer) > MOST_PATHS:
            raise TooLarge
    return longer


def always(computation, rest):
    """Go on with `rest`, which also gets RAISED."""
    return lambda world: extend(computation(world), rest)


def bind(computation, rest):
    return always(computation, lambda value: unit(RAISED) if value is RAISED else rest(value))


def at(owner, level, computation):
    """From `level`, run the computation in the world of the level `owner`."""
    if owner == level:
        return computation
    return lambda world: [(Fraction(1), Ask(owner, computation, lambda v: unit(v)(world)))]


def write(key, value):
    return lambda world: unit(value)({**world, key: value})


def read(key):
    return lambda world: unit(world[key])(world)


def infer(inner, level):
    """The table of `inner`, as a computation of `level`. The first exception ends the search."""

    def search(pending, table):
        table = dict(table)
        for done, (weight, end) in enumerate(pending, 1):
            if isinstance(end, Ask):
                return always(
                    at(end.level, level, end.computation),
                    lambda answer, weight=weight, end=end, done=done: search(
                        [(weight * w, e) for w, e in end.resume(answer)] + pending[done:], table
                    ),
                )
            if end.value is RAISED:
                return unit(RAISED)
            table[end.value] = table.get(end.value, 0) + weight
        return unit(table)

    def guarded(world):
        try:
            return search(inner({}), {})(world)
        except RecursionError:
            raise TooLarge from None

    return guarded


def use_table(table, use):
    if use == "draw":
        return branch([(weight, value) for value, weight in table.items()])
    if use == "size":
        return unit(len(table) % 3)
    return unit(sum((v + 1) * w.numerator + w.denominator for v, w in table.items()) % 3)


def define(function, env, level):
    env = dict(env)
    env[function.name] = Closure(function, env, level, object())
    return env


def call(closure, args, level):
    function, env, owner, identity = closure
    env = env | dict(zip(function.params, args, strict=True))
    if function.kind in ("plain", "bucket"):
        return evaluate(function.body, env, level)
    if function.kind in ("cached", "evicting"):
        return evaluate(ast.Nested(function.body, "exact", "draw"), env, level)
    key = identity, args
    # An exception is the result in that world, like any other.
    first = always(evaluate(function.body, env, owner), lambda value: write(key, value))
    return at(owner, level, lambda world: (read(key) if key in world else first)(world))


def evaluate(node, env, level):
    def computation(world):
        if next(env["steps"]) > MOST_STEPS:
            raise TooLarge
        return meaning_of(node, env, level)(world)

    return computation


def meaning_of(node, env, level):
    def go(child, names=None):
        return evaluate(child, env | (names or {}), level)

    def each(children, rest, values=()):
        if not children:
            return rest(values)
        return bind(go(children[0]), lambda v: each(children[1:], rest, (*values, v)))

    def loop(first, items, step):
        for item in items:
            first = bind(first, lambda state, item=item: step(state, item))
        return first

    match node:
        case ast.Const(value):
            return unit(value)
        case ast.Var(name):
            return unit(env[name])
        case ast.Add(left, right):
            return each((left, right), lambda values: unit(sum(values) % 3))
        case ast.If(test, then, otherwise):
            return bind(go(test), lambda v: go(then if v else otherwise))
        case ast.Let(name, value, body):
            return bind(go(value), lambda v: go(body, {name: v}))
        case ast.AnyOf(items):
            found = loop(unit(0), items, lambda v, item: unit(v) if v else go(item))
            return bind(found, lambda v: unit(min(v, 1)))
        case ast.Repeat(name, times, body):
            return loop(
                unit(0), range(times), lambda v, i: go(ast.Add(ast.Const(v), body), {name: i})
            )
        case ast.Flip(p):
            return branch([(p, 1), (1 - p, 0)])
        case ast.Dist(pairs, _):
            return branch(pairs)
        case ast.Choice(values, weights):
            return branch([(w / sum(weights), v) for w, v in zip(weights, values, strict=True)])
        case ast.Fail():
            return branch([])
        case ast.Condition(test):
            return bind(go(test), lambda v: branch([(1, v)] if v else []))
        case ast.Observe(pairs, value):
            return bind(go(value), lambda v: branch([(sum(w for w, u in pairs if u == v), v)]))
        case ast.Raise():
            return unit(RAISED)
        case ast.Try(body, handler, _):
            return always(go(body), lambda v: go(handler) if v is RAISED else unit(v))
        case ast.Finally(body, cleanup):
            return always(go(body), lambda v: bind(go(cleanup), lambda _: unit(v)))
        case ast.Once(value) | ast.Box(value):
            return go(value)
        case ast.Nested(body, _, use):
            table = infer(evaluate(body, env, level + 1), level)
            return bind(table, lambda table: use_table(table, use))
        case ast.Fold(state, item, step, start, inputs, _):
            return loop(go(start), inputs, lambda s, x: go(step, {state: s, item: x}))
        case ast.Define(function, body):
            return evaluate(body, define(function, env, level), level)
        case ast.Call(name, args):
            return each(args, lambda values: call(env[name], values, level))
        case ast.Hold(name, "list", ast.Call(f, args), body) if env[f].function.kind == "memo":
            # The list is the memo's own result, so the store is the memo's entry in the world.
            def hold(values):
                store = Store(env[f].level, (env[f].identity, values))
                return bind(call(env[f], values, level), lambda _: go(body, {name: store}))

            return each(args, hold)
        case ast.Hold(name, _, source, body):
            store = Store(level, object())
            filled = bind(go(source), lambda v: write(store.key, v))
            return bind(filled, lambda _: go(body, {name: store}))
        case ast.Push(name, value):
            owner, key = env[name]
            assert owner == level, "generated code mutates the state of an outer level"

            def push(v):
                added = bind(read(key), lambda old: write(key, (old + v) % 3))
                return bind(added, lambda _: unit(v))

            return bind(go(value), push)
        case ast.Total(name):
            return at(env[name].level, level, read(env[name].key))
    raise TypeError(node)


def meaning(program):
    """The program's table, its number of successful paths, and whether some path raises."""
    env = {"steps": count()}
    for function in program.outside:
        env = define(function, env, 0)
    ends = evaluate(program.body, env, 0)({})
    table = {}
    for weight, end in ends:
        table[end.value] = table.get(end.value, 0) + weight
    return Meaning(table, len(ends), RAISED in table)
