"""The reader of frames, used by itself."""

import contextlib
import dis
import functools
import sys

import pytest

from kakuritu.state.code import instructions, memory
from kakuritu.state.code.callables import UnreadableError
from kakuritu.state.code.listening import ReadAgain
from kakuritu.state.code.stack import StackReader


def states(model, *arguments, is_heard=True):
    """What the model's frames hold at each call of its first argument, which gives 1."""

    def bottom():
        with contextlib.suppress(ReadAgain):
            return model(ask, *arguments) or True

    def ask(*_):
        try:
            values = reader.read(sys._getframe(1))
            found.append([x.copy() if type(x) is list else x for x in values if x is not ask])
        except UnreadableError as error:
            found.append(str(error))
        return 1

    reader = StackReader(memory.layout(), bottom.__code__, lambda _: False)
    try:
        while (found := []) or not (reader.listener.during(bottom) if is_heard else bottom()):
            pass
    finally:
        reader.listener.close()
    assert sys.getprofile() is None
    return found


def items(state):
    """The numbers that the tests of consumers use."""
    return [value for value in state if type(value) is int and value >= 100]


def words(state):
    return [value for value in state if type(value) is str]


def test_layout_is_found():
    assert memory.layout() is not None


def test_only_variables_that_may_still_be_read_are_held():
    def model(ask, dead, live, later, handled):
        try:
            ask(dead)
            later = "new"
            return live + later
        except KeyError:
            return handled

    assert words(*states(model, "dead", "live", "later", "handled")) == ["live", "handled"]


def test_every_variable_is_held_by_code_that_can_see_them_all():
    def model(ask, hidden):
        ask()
        return eval("hidden")

    assert words(*states(model, "hidden")) == ["hidden"]


def test_pending_operands_are_held():
    def model(ask):
        return ["first", max("second", "third" * ask())]

    assert words(*states(model)) == ["first", "second", "third"]


def test_iterator_of_a_loop_is_held():
    items = iter("ab")

    def model(ask):
        for _ in items:
            ask()

    assert [items in state for state in states(model)] == [True, True]


def test_exit_of_a_with_and_the_list_of_a_comprehension_are_held():
    manager = contextlib.nullcontext()

    def model(ask):
        with manager:
            return [ask() + n for n in (1, 2)]

    first, second = states(model)
    assert [] in first and [2] in second
    assert any(getattr(value, "__self__", value) is manager for value in first)


def test_frame_that_only_returns_its_callees_result_holds_nothing():
    def model(ask, left=3):
        more = ask() and left
        return model(ask, left - 1) if more else 0

    assert len({len(state) for state in states(model)}) == 1


def test_frame_that_waits_for_its_callee_is_held():
    def model(ask, left=3):
        return ask() + model(ask, left - 1) if left else 0

    assert len({len(state) for state in states(model)}) == 3


def test_state_of_a_consumer_follows_from_what_was_yielded():
    for consume, last in (sum, [600]), (max, [300]), (min, [100]), (list, [300, 100, 200]):

        def model(ask, consume=consume):
            return consume(n * ask() for n in (300, 100, 200, 0))

        assert items(states(model)[-1])[-len(last) :] == last


def test_sorted_forgets_the_order():
    def model(ask):
        return sorted((n * ask() for n in (300, 100, 200, 0)), reverse=True)

    assert items(states(model)[-1])[-3:] == [100, 200, 300]


def test_what_was_yielded_before_the_call_does_not_count():
    def model(ask):
        numbers = (n * ask() for n in (300, 100, 0))
        next(numbers)
        return sum(numbers)

    assert items(states(model)[-1])[-1] == 100


def test_function_in_c_that_hides_its_state_is_named():
    def model(ask):
        functools.reduce(lambda total, _: total + ask(), [1], 0)
        max([1], key=lambda n: n + ask())
        for _ in zip([1], (ask() for _ in "a"), strict=True):
            pass

    first, second, third = states(model)
    assert "reduce" in first and "max" in second and type(third) is str


def test_calls_through_c_that_hide_nothing_are_read():
    class Agent:
        def __init__(self, ask):
            self.ask = ask
            ask()

        def __call__(self, *_):
            return self.ask() + 1

        def __getitem__(self, _):
            return self.ask() + 1

        mood = property(__call__)

    def model(ask):
        agent = Agent(ask)
        bound = functools.partial(Agent.__call__, agent)
        found = [agent(), agent[0], agent.mood, bound()]
        return found, Agent.__call__(*[agent]), any(ask() for _ in "a"), next(ask() for _ in "a")

    for _ in range(20):  # Until the interpreter has specialized the calls.
        assert [type(state) for state in states(model)] == [list] * 8


def test_cell_that_is_only_written_to_is_kept_apart():
    def model(ask):
        for _ in range(2):
            face = "face" * ask()
            any(face for _ in "a")

    assert not any(type(value).__name__ == "cell" for state in states(model) for value in state)


def test_consumer_is_not_read_in_a_run_that_nobody_has_listened_to():
    def model(ask):
        return sum(n * ask() for n in (300, 100))

    assert [type(state) for state in states(model, is_heard=False)] == [str, str]


def test_argument_of_a_partial_is_not_taken_for_the_function_that_was_called():
    class Step:
        def __init__(self, ask):
            self.ask = ask

        def __call__(self, total, item):
            return total + self.ask()

    def model(ask):
        fold = functools.partial(functools.reduce, Step(ask))
        return fold([0, 1]), functools.partial(functools.reduce, Step(ask))([0, 1])

    assert [type(state) for state in states(model)] == [str, str]


def test_a_place_has_one_number_however_the_interpreter_has_specialized_it():
    class Part:
        def __init__(self, ask):
            ask()

        def __getitem__(self, ask):
            return ask() + 1

    def model(ask):
        for _ in range(100):
            Part(ask)[ask]
            sum(ask() for _ in "a")

    numbers = [tuple(x for x in state if type(x) is int and x < 0) for state in states(model)]
    assert len(set(numbers)) == 3


# These never occur in the code that `dis` shows.
UNSEEN = {"CACHE", "RESERVED", "ENTER_EXECUTOR", "EXIT_INIT_CHECK", "INTERPRETER_EXIT"}
UNSEEN |= {"TRACE_RECORD"}
OPCODES = [name for name, n in dis.opmap.items() if n < 256 and "INSTRUMENTED" not in name]


def instruction(name):
    [some] = (each for each in dis.get_instructions("x") if each.opname == "LOAD_NAME")
    number = dis.opmap[name]
    has_argument = number in getattr(dis, "hasarg", range(dis.HAVE_ARGUMENT, 256))
    return some._replace(opname=name, opcode=number, arg=1 if has_argument else None)


def test_every_instruction_of_this_python_is_known():
    steps = {name: instructions._translate(instruction(name)) for name in set(OPCODES) - UNSEEN}
    assert len(steps) > 100
    assert all(step.takes >= 0 for found in steps.values() for step in found)


def test_instruction_that_is_not_known_is_refused():
    with pytest.raises(instructions.UnknownCodeError, match="RESUME_TWICE"):
        instructions._translate(instruction("RESUME")._replace(opname="RESUME_TWICE"))
