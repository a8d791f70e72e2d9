"""Random programs that build their answer as they go: a path, a text or a tree.

Most only return what they build. Some also look at it, or change it under another name, in a way
that moves the weight of their worlds.
"""

import random

from view_programs import PRELUDE, indented

PEEK = """
def peek(thing):
    observe({0: 0.125, 1: 0.5, 2: 1.0}, sum(n * ord(c) for n, c in enumerate(repr(thing))) % 3)

class Loud:
    def __init__(self, n):
        self.n = n
    def __repr__(self):
        observe({0: 0.25, 1: 0.75}, self.n)
        return "loud"
"""


class Writer:
    """Writes a program of one of the `SHAPES`."""

    SHAPES = ("path", "text", "tree", "parser")

    def __init__(self, seed, shape=None):
        self.rng = random.Random(seed)
        self.shape = shape or self.rng.choice(self.SHAPES)

    def pick(self, *options):
        return self.rng.choice(options)

    def seldom(self, *options):
        return [self.pick(*options)] if self.rng.random() < 0.2 else []

    def chain(self, start, grow, traps, ends):
        step = [self.pick("state = (state + coin()) % 2", "state = coin()"), grow]
        step += self.seldom(*traps) + self.seldom("observe({0: 0.5, 1: 0.25}, state)")
        body = [*start, "state = 0", "for _ in range(3):", indented(step)]
        body += [*self.seldom("coin()", *traps), f"return {self.pick(*ends)}"]
        return [f"def play():\n{indented(body)}"]

    def path(self):
        """Its outcome is a list or a tuple."""
        item = self.pick(*["state"] * 4, "coin()", "(state, coin())", "box", "frozenset([state])")
        grow = self.pick(
            *[f"xs.append({item})"] * 3,
            *(f"xs += [{item}]", f"xs = xs + [{item}]", f"xs.extend([{item}, 2])"),
        )
        grow += "; box[0] += state" * (item == "box")
        traps = [
            *(
                "state = int(xs[-1] == 1)",
                "state = len(xs) % 2",
                "state = int(1 in xs)",
                "peek(xs)",
            ),
            *("xs.reverse()", "xs[0] = 2", "xs.sort(key=repr)", "xs = xs[1:] + [0]", "box[0] += 1"),
            *(
                "same.reverse()",
                "same.append(3)",
                "peek(same)",
                "change()",
                "xs = [state] * len(xs)",
            ),
        ]
        start = [self.pick("xs = []", "xs = [7]", "same = xs = []", "xs = [coin() for _ in 'a']")]
        start += ["box = [0]", self.pick("same = xs", "same = []", "same = []")]
        start += [self.pick("change = xs.reverse", *["change = list"] * 5)]
        functions = self.chain(
            start, grow, traps, ["xs", "xs", "tuple(xs)", "xs + [state]", "xs[1:]"]
        )
        last = self.pick(
            *(["return play()"], ["return play()"], ["xs = play()", "coin()", "return xs"]),
            *(["xs = play()", "peek(xs[-1])", "return xs"], ["return play()[::-1]"]),
            ["xs = play()", "observe({0: 0.5, 1: 0.25}, int(xs[0] == 1))", "return xs"],
            [f"return [{self.pick('coin()', 'die()')} for _ in range(3)]"],
        )
        return [*functions, f"def model():\n{indented(last)}"]

    def text(self):
        start, grow, ends = self.pick(
            ("xs = ''", "xs += 'ab'[state]", ["xs", "(xs, state)", "{'text': xs}", "f'{xs}!'"]),
            ("xs = []", "xs.append('ab'[state])", ["''.join(xs)", "len(xs), xs", "str(xs)"]),
            ("xs = []", "xs.append(Loud(state))", ["str(xs)", "f'{xs}'", "len(xs)"]),
            ("xs = 0", "xs += state * 0.5", ["xs", "[xs, state]", "1 + xs", "xs - 1"]),
            ("xs = ()", "xs = (xs, state)", ["xs", "xs[1]", "(*xs,)", "str(xs)", "xs[::-1]"]),
        )
        traps = ["peek(xs)", "state = int(bool(xs))", "pair = (xs, state); state = pair[1]"]
        traps += ["_, last = (state, xs); peek(last)", "pair = (state, xs); peek(pair[-1])"]
        last = self.pick(
            *(["return play()"], ["return play(), coin()"], ["peek(play())"]),
            ["xs = []", "same = xs", "xs.append(play())", "coin()", "peek(same)"],
            ["xs = []", "same = xs", "xs += [play()]", "peek(same)", "return xs"],
            ["_, second = (*[coin(), play()],)", "peek(second)"],
        )
        return [*self.chain([start], grow, traps, ends), f"def model():\n{indented(last)}"]

    def tree(self):
        child = "grow(n - 1)"
        node = self.pick(
            *([f"return ('node', {child}, {child})"], [f"return [{child} for _ in 'ab']"]),
            *([f"return tuple({child} for _ in 'ab')"], [f"return f'({{{child}}} {{{child}}})'"]),
            *([f"return 1 + len([{child}, {child}])"], [f"return {{'a': {child}, 'b': {child}}}"]),
            [f"return ' '.join(str({child}) for _ in 'ab')"],
            [f"return tuple(filter(None, ({child} for _ in 'ab')))"],
            ["xs = []", "for _ in 'ab':", f"    xs.append({child})", "return xs"],
            [f"left = {child}", f"right = {child}", "peek(left)", "return left, right"],
            [f"peek({child})", f"return [{child}]"],
        )
        leaf = self.pick("coin()", "'ab'[coin()]", "[coin()]", "(None, 1)[coin()]")
        body = [f"if not n or coin(): return {leaf}", *node]
        last = self.pick(
            "return grow(2)", "return grow(2)", "return grow(1), grow(1)", "peek(grow(2))"
        )
        return [f"def grow(n):\n{indented(body)}", f"def model():\n    {last}"]

    def parser(self):
        """Each call gives a tree and a position."""
        first = self.pick(
            *(["left, at = parse(n - 1, at)"], ["left, *rest = parse(n - 1, at)", "at = rest[0]"]),
            ["found = parse(n - 1, at)", "coin()", "left, at = found[0], found[1]"],
            ["found = parse(n - 1, at)", "left, at = found[0], found[-1]"],
        )
        leaf = [
            "word = coin()",
            "observe({0: 0.5, 1: 0.25}, (word + at) % 2)",
            "return word, at + 1",
        ]
        body = ["if not n or coin():", indented(leaf), *first, "right, at = parse(n - 1, at)"]
        body += [*self.seldom("peek(left)", "at += left == right"), "return (left, right), at"]
        depth = 1 if "coin()" in first else 2
        last = [
            f"tree, end = parse({depth}, 0)",
            "peek(end)",
            *self.seldom("peek(tree)"),
            "return tree",
        ]
        return [f"def parse(n, at):\n{indented(body)}", f"def model():\n{indented(last)}"]

    def program(self):
        return "\n".join([PRELUDE, PEEK, *getattr(self, self.shape)()])
