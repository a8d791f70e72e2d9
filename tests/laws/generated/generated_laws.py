"""How the generated tests run, and what they share.

By default each law is tried on the same few examples. To search for longer, give the seconds for
the whole run, which the collected laws divide among them, and a seed:

    KAKURITU_FUZZ_SECONDS=900 KAKURITU_FUZZ_SEED=1 pytest tests/laws/generated

A failure prints its program as Python.
"""

import os
import time
from fractions import Fraction
from itertools import count
from numbers import Rational

import pytest
from hypothesis import HealthCheck, Phase, given, note, reject, seed, settings
from hypothesis import strategies as st
from list_monad import TooLarge, meaning
from program_interpreter import interpreted
from program_source import compiled, source_of

SECONDS = float(os.environ.get("KAKURITU_FUZZ_SECONDS", 0))
SEED = int(os.environ.get("KAKURITU_FUZZ_SEED", 0))
LAWS = []

runners = st.sampled_from([compiled, interpreted])
numbers = st.sampled_from([Fraction, float])


def law(examples, **strategies):
    """Make a test that tries the function on batches of that many examples, or a third of one."""
    options = settings(
        max_examples=examples if SECONDS else examples // 3,
        derandomize=True,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        phases=[Phase.generate, Phase.shrink],
        suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
    )

    def decorate(check):
        LAWS.append(check)
        search = options(given(**strategies)(check))

        def test():
            stop = time.monotonic() + SECONDS / len(LAWS)
            for batch in count():
                seed(f"{check.__name__} {SEED} {batch}")(search)()
                if time.monotonic() >= stop:
                    break

        return pytest.mark.timeout(0)(test) if SECONDS else test

    return decorate


def expect(program, number=Fraction):
    """The program's meaning. An example that is too large is dropped."""
    note(source_of(program, number))
    try:
        return meaning(program)
    except TooLarge:
        reject()


def assert_same(table, expected, number=Fraction):
    """The same outcomes, with weights that are exactly equal, or to 12 digits for floats."""
    found = dict(table)
    if number is Fraction:
        assert found == expected
        assert all(isinstance(weight, Rational) for weight in found.values())
    else:
        assert found == pytest.approx({v: float(w) for v, w in expected.items()}, rel=1e-12, abs=0)
