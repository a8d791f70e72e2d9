"""Programs that matter, and that the short search is unlikely to make."""

from fractions import Fraction

import pytest
from generated_laws import assert_same
from list_monad import meaning
from program_ast import (
    Add,
    Call,
    Condition,
    Const,
    Define,
    Dist,
    Flip,
    Function,
    Hold,
    If,
    Let,
    Nested,
    Program,
    Push,
    Raise,
    Total,
    Try,
)
from program_interpreter import interpreted, walk
from program_source import compiled

from kakuritu import exact_reify, factored_reify, reify

COIN = Flip(Fraction(1, 3))
DIE = Dist(tuple((Fraction(1, 3), value) for value in range(3)), "pairs")
CALL = Call("f", ())


def memo_of(body):
    return Function("f", "memo", (), body)


RISKY = memo_of(If(COIN, Raise(), Const(1)))
PROGRAMS = {
    "an outside bucket reads a memo that is already drawn": Program(
        (memo_of(COIN), Function("g", "bucket", (), Add(CALL, COIN))), Add(CALL, Call("g", ()))
    ),
    "the model catches a memo's exception": Program((), Define(RISKY, Try(CALL, Const(0), False))),
    "a bare handler surrounds nested inference over a memo that raises": Program(
        (), Define(RISKY, Condition(Try(Nested(CALL, "exact", "size"), Const(0), True)))
    ),
    "a body's paths together put a variable back as it was": Program(
        (),
        Hold(
            "n",
            "variable",
            Const(0),
            Define(memo_of(Push("n", DIE)), Let("_", CALL, Total("n"))),
        ),
    ),
}


@pytest.mark.parametrize("runner", [compiled, interpreted])
@pytest.mark.parametrize("name", PROGRAMS)
def test_exact_procedures_equal_the_list_monad(name, runner):
    expected = meaning(PROGRAMS[name]).table
    model = runner(PROGRAMS[name], Fraction)
    assert_same(exact_reify(model), expected)
    assert_same(walk(reify(model)), expected)
    assert_same(factored_reify(model), expected)
