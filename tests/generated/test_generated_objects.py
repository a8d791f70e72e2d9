"""A program that keeps its state in objects gets the right table, or is told that it may not."""

import warnings

import pytest
from brute_force import meaning, model_of
from generated_laws import law
from hypothesis import note, reject
from hypothesis import strategies as st
from list_monad import TooLarge
from object_programs import Writer
from program_interpreter import walk

import kakuritu as k

PROCEDURES = {
    "exact": k.exact_reify,
    "likeliest": lambda model: k.exact_reify(model, paths=10**6),
    "factored": k.factored_reify,
    "walk": lambda model: walk(k.reify(model), breadth_first=True),
    "sample": lambda model: k.sample_reify(model, 10**12, seed=0, lookahead=1),
}
seeds, procedures = st.integers(0, 2**40), st.sampled_from(sorted(PROCEDURES))


def complaints(seed, procedure, careful):
    """What the library said. If it said nothing, its table has been checked."""
    source = Writer(seed, careful).program()
    note(source)
    code = compile(source, "<generated>", "exec")
    try:
        expected = meaning(code)
    except TooLarge:
        reject()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            table = PROCEDURES[procedure](model_of(code, k))
        except k.KakurituError as error:
            return [str(error)]
    said = [str(each.message) for each in caught if each.category is RuntimeWarning]
    if not said:
        assert dict(table) == pytest.approx(dict(expected), rel=1e-9)
    return said


@law(100, seed=seeds, procedure=procedures)
def test_any_program_is_right_or_loud(seed, procedure):
    complaints(seed, procedure, careful=False)


@law(100, seed=seeds, procedure=procedures.filter(lambda name: name != "walk"))
def test_program_whose_memos_only_draw_is_right_and_quiet(seed, procedure):
    assert complaints(seed, procedure, careful=True) == []
