"""What the text of a program means, with no kakuritu in it.

The module is made afresh for each path, and `bucket`, `fold` and `once` are the plain code.
"""

import functools
import inspect

import numpy as np
from list_monad import TooLarge

MOST_RUNS = 600


class Failed(BaseException):
    pass


class Weights(dict):
    def prob(self, value):
        return self.get(value, 0) / sum(self.values())


class BruteForce:
    def __init__(self):
        self.levels = []
        self.runs = 0

    def exact_reify(self, model):
        table, scripts = Weights(), [[]]
        while scripts:
            self.runs += 1
            if self.runs > MOST_RUNS:
                raise TooLarge
            level = {"script": scripts.pop(), "taken": [], "weight": 1, "scripts": scripts}
            self.levels.append(level)
            try:
                value = model()
                table[value] = table.get(value, 0) + level["weight"]
            except Failed as failure:
                if failure.args[0] is not level:
                    raise
            finally:
                self.levels.pop()
        return table

    def flip(self, p):
        level = self.levels[-1]
        script, taken = level["script"], level["taken"]
        if len(taken) == len(script):
            level["scripts"].append([*taken, False])
            script.append(True)
        taken.append(script[len(taken)])
        level["weight"] *= p if taken[-1] else 1 - p
        return taken[-1]

    def observe(self, options, value):
        level = self.levels[-1]
        level["weight"] *= options[value]
        if not options[value]:
            raise Failed(level)

    def memo(self, f):
        results, depth = [], len(self.levels)

        def call(*args, **kwargs):
            given = inspect.signature(f).bind(*args, **kwargs)
            given.apply_defaults()
            found = next((x for arguments, x in results if arguments == given.arguments), None)
            if found is None:
                levels, self.levels = self.levels, self.levels[:depth]
                try:
                    found = (f(*args, **kwargs), None)
                except Exception as error:
                    found = (None, error)
                finally:
                    self.levels = levels
                results.append((given.arguments, found))
            if found[1] is not None:
                raise found[1]
            return found[0]

        return call

    def bucket(self, f):
        return f

    def once(self, f):
        return f()

    def fold(self, step, start, inputs):
        return functools.reduce(step, inputs, start())


def module_of(code, library):
    names = ("flip", "observe", "memo", "bucket", "once", "fold", "exact_reify")
    module = {name: getattr(library, name) for name in names} | {"__name__": "__main__"}
    exec(code, module)
    return module


def model_of(code, library):
    return module_of(code, library)["model"]


def meaning(code):
    library = BruteForce()
    return library.exact_reify(lambda: model_of(code, library)())


def meaning_of_cycle(code):
    """Of a program from `Writer.cycle`: each step by brute force, the loop by linear algebra."""
    library = BruteForce()
    module = module_of(code, library)
    states, rows = [module["START"]], []
    for state in states:
        rows.append(library.exact_reify(functools.partial(module["step"], state)))
        states += {after for _, after in rows[-1]} - set(states)
    again, stop = (
        np.array([[row.get((goes_on, after), 0) for after in states] for row in rows])
        for goes_on in (True, False)
    )
    weights = np.linalg.solve(np.eye(len(states)) - again, stop)[0]
    return {state: weight for state, weight in zip(states, weights, strict=True) if weight}
