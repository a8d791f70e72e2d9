import gc

import pytest

import kakuritu as k
from kakuritu import exact_reify, flip, reset, shift


def test_continuation_resumes_any_number_of_times():
    assert reset(lambda: 1 + shift(lambda resume: resume(1) + resume(10))) == 13
    assert reset(lambda: 1 + shift(lambda resume: resume(resume(resume(0))))) == 3
    assert reset(lambda: 1 + shift(lambda resume: "dropped")) == "dropped"
    assert reset(lambda: "no shift") == "no shift"


def test_first_resumption_is_live_and_later_ones_replay():
    entries = []
    resume = reset(lambda: (entries.append(1), shift(lambda c: c))[1])
    assert (resume("a"), len(entries)) == ("a", 1)
    assert (resume("b"), len(entries)) == ("b", 2)


def test_shift_gives_the_list_monad():
    def amb(*options):
        return shift(lambda resume: [x for option in options for x in resume(option)])

    assert reset(lambda: [amb(1, 2) * amb(10, 100)]) == [10, 100, 20, 200]


def test_shift_reaches_only_the_nearest_reset():
    assert reset(lambda: 1 + reset(lambda: 10 + shift(lambda _: 100))) == 101


def test_handler_runs_under_a_reset_of_its_own():
    assert reset(lambda: 1 + shift(lambda _: 10 + shift(lambda again: again(again(5))))) == 25


def test_each_resumption_has_its_own_local_state():
    def body():
        items = ["start"]
        items.append(shift(lambda c: c))
        return items

    resume = reset(body)
    assert [resume(1), resume(2)] == [["start", 1], ["start", 2]]


def test_exception_reaches_whoever_resumed():
    resume = reset(lambda: 1 / shift(lambda c: c))
    with pytest.raises(ZeroDivisionError):
        resume(0)
    assert resume(2) == 0.5


def test_dropping_a_continuation_unwinds_its_run():
    events = []

    def body():
        try:
            shift(lambda c: c)
        finally:
            events.append("unwound")

    resume = reset(body)
    assert events == []
    del resume
    assert events == []  # A finalizer must not switch.
    reset(int)
    assert events == ["unwound"]

    cycle = [reset(body)]
    cycle.append(cycle)
    del cycle
    gc.collect()
    reset(int)
    assert events == ["unwound"] * 2


def test_handler_that_drops_its_continuation_unwinds_the_run_at_once():
    events = []

    def body():
        try:
            shift(lambda _: events.append("handled"))
        finally:
            events.append("unwound")

    reset(body)
    assert events == ["handled", "unwound"]


def test_replay_that_shifts_elsewhere_is_refused():
    first = iter([True, False])

    def body():
        if next(first):
            return shift(lambda c: c)
        return shift(lambda c: c)

    resume = reset(body)
    resume(1)
    with pytest.raises(k.ReplayError):
        resume(2)


def test_choice_before_a_shift_is_drawn_once_and_after_it_for_each_resumption():
    def model():
        return reset(lambda: flip() + shift(lambda c: (c(0), c(0))) + 10 * flip())

    expected = {(a + b, a + c): 0.125 for a in (0, 1) for b in (0, 10) for c in (0, 10)}
    assert dict(exact_reify(model)) == expected


def test_evidence_inside_a_reset_counts_once_and_failure_reaches_the_model():
    def body():
        k.observe({"a": 0.5}, "a")
        k.condition(flip())
        return shift(lambda c: c(1) + c(2))

    assert dict(exact_reify(lambda: reset(body))) == {3: 0.25}


def test_inference_inside_a_reset_is_outermost():
    coin = k.memo(flip)
    assert dict(reset(lambda: exact_reify(lambda: coin() == coin()))) == {True: 1}
    with pytest.raises(k.OutsideInferenceError):
        reset(flip)


def test_shift_cannot_capture_a_model():
    with pytest.raises(k.OutsideInferenceError, match="reset"):
        shift(lambda c: c)
    with pytest.raises(k.KakurituError, match="reset"):
        reset(lambda: exact_reify(lambda: shift(lambda c: c)))


def test_continuation_cannot_leave_its_world():
    [resume] = exact_reify(lambda: reset(lambda: shift(lambda c: c) + flip()))
    with pytest.raises(k.KakurituError, match="another world"):
        exact_reify(lambda: resume(1))
