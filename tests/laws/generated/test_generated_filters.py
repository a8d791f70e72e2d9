"""`fold` and `exact_filter` equal the plain recurrence, however long and lopsided it is."""

from collections import namedtuple
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction

import program_ast as ast
import pytest
from generated_laws import assert_same, expect, law
from hypothesis import strategies as st
from program_interpreter import fold_parts, outside_of
from program_strategies import Dice, fold_programs

from kakuritu import ZeroEvidenceError, dist, exact_filter, exact_reify, factor, fold

WIDE = Context(prec=30, Emin=MIN_EMIN, Emax=MAX_EMAX)
ORDINARY = (0.5, 0.1, 0.9, 1.0, 3.0, 0.3, 0.0)
EXTREME = (*ORDINARY, 1e-5, 1e-30, 1e-85, 1e30, 1e85)
BEYOND = (*EXTREME, 1e-160, 1e-300, 1e160, 1e300, 5e-324)
MIXED = (*ORDINARY, 1, 1, 2, 10**200)

# `moves[state, symbol]` is a log weight for `factor`, and pairs for `dist`. The inputs are `runs`
# of a pattern and how often it repeats.
Chain = namedtuple("Chain", "start moves runs")


@st.composite
def chains(draw):
    dice = Dice(draw)
    states, symbols = range(dice.pick((2, 3, 4, 6, 9))), range(dice.pick((1, 2, 3)))
    weights = dice.pick((ORDINARY, EXTREME, BEYOND, MIXED))
    logs = (0, 0, 0, 0, -3, -800, 800) if weights is BEYOND else (0,)

    def pairs(state):
        # A state that only stays can fall far behind the others, and then outlive them.
        stay = [(dice.pick([w for w in weights if w]), state)]
        leave = [(dice.pick(weights), dice.pick(states)) for _ in range(dice.pick((0, 1, 2, 3)))]
        return leave if dice.chance(3) else stay + leave[:2]

    start = [(1.0, 0)] + [(dice.pick(weights), s) for s in states[1 : dice.pick(states) + 1]]
    moves = {(s, x): (dice.pick(logs), pairs(s)) for s in states for x in symbols}
    runs = [
        ([dice.pick(symbols) for _ in range(dice.pick((1, 2, 3)))], dice.pick((1, 7, 40, 150, 400)))
        for _ in range(dice.pick((1, 2, 3, 4)))
    ]
    return Chain(start, moves, runs)


def parts(chain):
    def step(state, symbol):
        log_weight, pairs = chain.moves[state, symbol]
        if log_weight:
            factor(log_weight)
        return dist(pairs)

    inputs = [symbol for pattern, times in chain.runs for symbol in pattern * times]
    return step, lambda: dist(chain.start), inputs


def recurrence(chain, inputs):
    """The weights of the states after each input, in decimals that cannot underflow."""
    moves = {
        key: [(WIDE.multiply(WIDE.exp(log_weight), Decimal(w)), s) for w, s in pairs if w]
        for key, (log_weight, pairs) in chain.moves.items()
    }
    weights = {state: Decimal(w) for w, state in chain.start if w}
    for symbol in inputs:
        before, weights = weights, {}
        for state, weight in before.items():
            for w, after in moves[state, symbol]:
                weights[after] = WIDE.fma(weight, w, weights.get(after, 0))
        yield weights


def assert_close(table, weights, steps):
    """Each step may add rounding, most of all where it takes the exponential of 800."""
    tolerance = 1e-12 + steps * 2e-13
    assert set(table) == set(weights)
    total = Decimal(0)
    for weight in weights.values():
        total = WIDE.add(total, weight)
    for state, weight in weights.items():
        probability = float(WIDE.divide(weight, total))
        assert table.prob(state) == pytest.approx(probability, rel=tolerance, abs=1e-300)
        log_weight = table.given(lambda s, state=state: s == state).log_evidence
        assert log_weight == pytest.approx(float(WIDE.ln(weight)), rel=1e-12, abs=tolerance)


@law(80, chain=chains())
def test_a_long_fold_equals_the_recurrence(chain):
    step, start, inputs = parts(chain)
    *_, last = recurrence(chain, inputs)
    assert_close(exact_reify(lambda: fold(step, start, inputs)), last, len(inputs))


@law(30, chain=chains())
def test_a_long_exact_filter_equals_the_recurrence(chain):
    step, start, inputs = parts(chain)
    tables = exact_filter(step, start, iter(inputs))
    for time, weights in enumerate(recurrence(chain, inputs), 1):
        if not weights:
            with pytest.raises(ZeroEvidenceError):
                next(tables)
            return
        table = next(tables)
        assert set(table) == set(weights)
        if time % 37 == 1 or time == len(inputs):
            assert_close(table, weights, time)
    assert next(tables, None) is None


@law(40, program=fold_programs(sizes=(4, 8, 14, 20)))
def test_exact_filter_equals_the_list_monad_at_every_step(program):
    node = program.body
    tables = exact_filter(*fold_parts(node, outside_of(program, Fraction)), node.inputs)
    for time in range(1, len(node.inputs) + 1):
        shorter = ast.Program(program.outside, node._replace(inputs=node.inputs[:time]))
        expected = expect(shorter).table
        if not expected:
            with pytest.raises(ZeroEvidenceError):
                next(tables)
            return
        table = next(tables)
        assert_same(table.map(sum) if node.in_place else table, expected)
    assert next(tables, None) is None
