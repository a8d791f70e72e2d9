"""A program that keeps its state in objects gets the right table, or is told that it may not."""

import contextlib
import warnings
from unittest import mock

import hidden_programs
import pytest
from brute_force import meaning, meaning_of_cycle, model_of
from generated_laws import law
from hypothesis import note, reject
from hypothesis import strategies as st
from list_monad import TooLarge
from object_programs import Writer
from program_interpreter import walk

import kakuritu as k
from kakuritu.inference.exact import checks

PROCEDURES = {
    "exact": k.exact_reify,
    "likeliest": lambda model: k.exact_reify(model, paths=10**6),
    "factored": k.factored_reify,
    "walk": lambda model: walk(k.reify(model), breadth_first=True),
    "sample": lambda model: k.sample_reify(model, 10**12, seed=0, lookahead=1),
}
MERGING = {
    "merged": lambda model: k.exact_reify(model, merge=True),
    "merged, likeliest": lambda model: k.exact_reify(model, merge=True, paths=10**6),
}
seeds, procedures = st.integers(0, 2**40), st.sampled_from(sorted(PROCEDURES))


def complaints(seed, procedure, careful, shape="straight"):
    """What the library said. A `careful` program keeps the rules, so no refusal will do."""
    writer = Writer(seed, careful, loops=shape != "straight")
    writer = hidden_programs.Writer(seed) if shape == "hidden" else writer
    source = writer.cycle() if shape == "cycle" else writer.program()
    note(source)
    try:
        solve = meaning_of_cycle if shape == "cycle" else meaning
        return complaints_about(source, solve, procedure, careful)
    except TooLarge:
        reject()


def complaints_about(source, solve, procedure, careful):
    code = compile(source, "<generated>", "exec")
    expected = solve(code)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            table = (PROCEDURES | MERGING)[procedure](model_of(code, k))
        except k.KakurituError as error:
            if careful:
                raise
            return [str(error)]
        except AssertionError:  # A replay may well differ after a change was warned of.
            if careful or not caught:
                raise
            return [str(each.message) for each in caught]
    said = [str(each.message) for each in caught if each.category is RuntimeWarning]
    if careful and "    @memo\n    def f" in source and "(self, " in source:
        # A memoized method reaches all that its class does, so what it reads cannot be told.
        said = [text for text in said if not text.startswith("A memo was first called by")]
    if careful or not said:
        outcomes = {*table, *expected}
        found, expected = ({x: each.get(x, 0) for x in outcomes} for each in (table, expected))
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-13)
    return said


@law(50, seed=seeds, procedure=procedures)
def test_any_program_is_right_or_loud(seed, procedure):
    complaints(seed, procedure, careful=False)


@law(50, seed=seeds, procedure=procedures.filter(lambda name: name != "walk"))
def test_program_whose_memos_only_draw_is_right_and_quiet(seed, procedure):
    assert complaints(seed, procedure, careful=True) == []


@law(30, seed=seeds, procedure=st.sampled_from(sorted(MERGING)), careful=st.booleans())
def test_merging_never_changes_a_table(seed, procedure, careful):
    with no_mismatch():
        assert complaints(seed, procedure, careful, "loops") == [] or not careful


@law(600, seed=seeds, procedure=st.sampled_from(sorted(MERGING)))
def test_state_in_c_or_behind_a_name_is_never_missed(seed, procedure):
    with no_mismatch():
        assert complaints(seed, procedure, True, "hidden") == []


@law(30, seed=seeds, procedure=st.sampled_from(sorted(MERGING)))
def test_cycle_is_solved(seed, procedure):
    with no_mismatch():
        assert complaints(seed, procedure, True, "cycle") == []


@pytest.mark.parametrize("seed", [438, 13591989])
def test_objects_that_each_path_has_in_its_own_tables_are_no_wrong_merge(seed):
    with no_mismatch():
        source = Writer(seed, careful=True, loops=True).cycle()
        assert complaints_about(source, meaning_of_cycle, "merged", careful=True) == []


@pytest.mark.parametrize("piece", hidden_programs.Writer.PIECES)
def test_each_way_to_hide_state_is_seen_through(piece):
    count = 20 * hidden_programs.Writer.PIECES[piece]
    with no_mismatch(), mock.patch.object(hidden_programs.Writer, "PIECES", {piece: 1}):
        for seed in range(count):
            source = hidden_programs.Writer(seed).program()
            with contextlib.suppress(TooLarge):
                assert complaints_about(source, meaning, "merged", careful=True) == [], source


def no_mismatch():
    """The test of a merge would hide a fault in the reading of states, so here it is one."""
    return mock.patch.object(checks.Checks, "mismatch", lambda _: AssertionError("A wrong merge"))
