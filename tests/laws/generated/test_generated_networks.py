"""`factored_reify` agrees with `exact_reify` and with the list monad on networks of memos."""

from fractions import Fraction
from unittest import mock

import pytest
from generated_laws import assert_same, expect, law, numbers, runners
from hypothesis import assume
from network_strategies import networks
from program_ast import Boom
from program_source import compiled

from kakuritu import KakurituError, exact_reify, factored_reify, flip, memo
from kakuritu.inference.factored import paths

LINKS = 40


def beyond_enumeration(model, number):
    """The model, then a chain with 2**LINKS paths that leaves its table as it is.

    An answer for it shows that `factored_reify` did not fall back on enumeration.
    """

    def longer():
        @memo
        def link(n):
            return flip(number(Fraction(1, 4) if n and link(n - 1) else Fraction(1, 2)))

        result = model()
        link(LINKS)
        return result

    return longer


def check(program, runner, number):
    expected = expect(program, number)
    model = runner(program, number)
    for infer in (exact_reify, factored_reify):
        if expected.raises:
            with pytest.raises(Boom):
                infer(model)
        else:
            assert_same(infer(model), expected.table, number)


@law(80, program=networks(), runner=runners, number=numbers)
def test_factored_reify_equals_exact_reify(program, runner, number):
    check(program, runner, number)


@law(40, program=networks() | networks(extras=("raise",)), runner=runners, number=numbers)
def test_a_network_that_keeps_the_contract_is_not_enumerated(program, runner, number):
    expected = expect(program, number)
    assume(not expected.raises)
    model = beyond_enumeration(runner(program, number), number)
    assert_same(factored_reify(model), expected.table, number)


@law(20, program=networks(wide=True), runner=runners, number=numbers)
def test_a_body_may_have_many_parents_and_read_few(program, runner, number):
    expected = expect(program, number).table
    model = runner(program, number)
    assert_same(exact_reify(model), expected, number)
    assert_same(factored_reify(beyond_enumeration(model, number)), expected, number)


@law(60, program=networks(extras=("raise",)) | networks(long=True), number=numbers)
def test_a_body_that_is_made_a_chain_keeps_its_table(program, number):
    expected = expect(program, number)
    model = compiled(program, number)
    with mock.patch.multiple(paths, _SMALL_TREE=1, _LARGE_TREE=1):
        if expected.raises:
            with pytest.raises(Boom):
                factored_reify(model)
        else:
            assert_same(factored_reify(model), expected.table, number)


@law(80, program=networks(extras=("raise", "try")), runner=runners, number=numbers)
def test_an_exception_in_a_body_matters_only_if_a_world_reaches_it(program, runner, number):
    check(program, runner, number)


@law(80, program=networks(breach=True), runner=runners, number=numbers)
def test_a_breach_of_the_contract_never_gives_a_wrong_table(program, runner, number):
    expected = expect(program, number).table
    model = runner(program, number)
    assert_same(exact_reify(model), expected, number)
    try:
        table = factored_reify(model)
    except KakurituError:
        return
    assert_same(table, expected, number)
