import pytest
from procedures import assert_probabilities, each_procedure

import kakuritu as k
from kakuritu import Closed, Open, exact_reify, explore, fail, flip, reflect, reify


def either():
    a, b = flip(0.25), flip(0.5)
    k.condition(a or b)
    return a


def test_response_of_failure_return_and_choice():
    assert reify(fail) == []
    assert reify(lambda: 3) == [(1, Closed(3))]
    assert [(w, type(p)) for w, p in reify(either)] == [(0.25, Open), (0.75, Open)]


def test_tree_is_lazy():
    reached = []
    (_, heads), _ = reify(lambda: reached.append(flip()))
    assert reached == []
    heads()
    assert reached == [True]


def test_open_can_be_requested_again_in_any_order():
    (_, heads), (_, tails) = reify(lambda: (flip(), flip()))
    for _ in range(2):
        (_, tails_heads), _ = tails()
        _, (_, heads_tails) = heads()
        assert tails_heads() == [(1, Closed((False, True)))]
        assert heads_tails() == [(1, Closed((True, False)))]


def test_evidence_multiplies_the_next_response():
    def model():
        k.observe({"x": 0.5}, "x")
        return flip(0.25)

    assert [weight for weight, _ in reify(model)] == [0.125, 0.375]


@each_procedure
def test_reflect_undoes_reify(infer):
    tree = reify(either)
    for model in lambda: reflect(tree), lambda: reflect(reify(either)):
        assert_probabilities(infer, infer(model), [(True, 0.4), (False, 0.6)])


def test_reflect_takes_a_tree_of_the_users_own():
    tree = [(0.5, Closed("a")), (0.5, Open(lambda: [(0.5, Closed(["b"]))]))]
    assert exact_reify(lambda: reflect(tree)) == k.Table([(0.5, "a"), (0.25, ["b"])])


def test_explore_flattens_to_a_depth():
    assert [w for w, _ in explore(reify(either), 0)] == [0.25, 0.75]
    assert [w for w, _ in explore(reify(either), 1)] == [0.125, 0.125, 0.375, 0.375]
    leaves = [(0.125, Closed(True)), (0.125, Closed(True)), (0.375, Closed(False))]
    assert explore(reify(either), 2) == explore(reify(either), 50) == leaves


@pytest.mark.parametrize(
    "use", [lambda r: explore(r, 1), lambda r: exact_reify(lambda: reflect(r))]
)
@pytest.mark.parametrize("response", [either, [(1, "value")], None])
def test_only_a_response_is_taken(use, response):
    with pytest.raises(TypeError, match="response"):
        use(response)
