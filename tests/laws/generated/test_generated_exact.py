"""Every exact procedure gives a generated program the table that the list monad does."""

from fractions import Fraction

from generated_laws import assert_same, expect, law, runners
from hypothesis import strategies as st
from program_interpreter import walk
from program_strategies import EVERYTHING, WRITE, programs

from kakuritu import exact_reify, explore, factored_reify, reflect, reify


@law(120, program=programs(), runner=runners)
def test_exact_reify_equals_the_list_monad(program, runner):
    expected = expect(program).table
    model = runner(program, Fraction)
    assert_same(exact_reify(model), expected)
    # The second call finds the outside caches full, and must find the outside memos empty.
    assert_same(exact_reify(model), expected)


@law(80, program=programs(), runner=runners, paths=st.sampled_from([None, 10**6]))
def test_merging_from_the_first_choice_equals_the_list_monad(program, runner, paths):
    expected = expect(program).table
    assert_same(exact_reify(runner(program, Fraction), merge=True, paths=paths), expected)


@law(50, program=programs(), runner=runners)
def test_likeliest_first_with_paths_to_spare_is_exact(program, runner):
    expected = expect(program).table
    table = exact_reify(runner(program, Fraction), paths=10**6)
    assert_same(table, expected)
    assert table.unexplored == 0


@law(
    50, program=programs(gains=False), runner=runners, paths=st.integers(1, 5), merge=st.booleans()
)
def test_bounds_of_a_search_cut_short_contain_the_truth(program, runner, paths, merge):
    expected = expect(program).table
    table = exact_reify(runner(program, Fraction), paths=paths, merge=merge)
    evidence = sum(expected.values())
    assert bool(table) == bool(expected)
    assert all(weight <= expected[value] for value, weight in table.items())
    assert evidence <= table.evidence + table.unexplored + 1e-12
    for value in range(3) if expected else ():
        least, greatest = table.bounds(value)
        assert least - 1e-12 <= expected.get(value, 0) / evidence <= greatest + 1e-12


@law(50, program=programs(), runner=runners, breadth_first=st.booleans())
def test_a_tree_can_be_walked_in_any_order_and_again(program, runner, breadth_first):
    expected = expect(program).table
    tree = reify(runner(program, Fraction))
    assert_same(walk(tree, breadth_first), expected)
    assert_same(walk(tree, not breadth_first), expected)


# Reified inside a model, the program is nested code: it must not mutate an outside memo's result.
@law(50, program=programs(outside=EVERYTHING - {WRITE}), runner=runners, depth=st.integers(0, 2))
def test_reflect_undoes_reify(program, runner, depth):
    expected = expect(program).table
    model = runner(program, Fraction)
    assert_same(exact_reify(lambda: reflect(reify(model))), expected)
    tree = explore(reify(model), depth)
    assert_same(exact_reify(lambda: reflect(tree)), expected)


@law(70, program=programs(), runner=runners)
def test_factored_reify_equals_the_list_monad(program, runner):
    expected = expect(program).table
    assert_same(factored_reify(runner(program, Fraction)), expected)
