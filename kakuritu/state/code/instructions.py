"""Turns each Python's bytecode into a few operations of our own. No other file knows an opcode.

Every operation takes some entries from the top of the frame's value stack, and leaves some. An
instruction that is not listed here raises `UnknownCodeError`, so nothing is concluded from it.
"""

from __future__ import annotations

import dis
import enum
import sys
from bisect import bisect_right
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple


class UnknownCodeError(ValueError):
    """The code cannot be understood. The argument completes "because ..."."""


class Op(enum.Enum):
    """What a step does. The comments give its `argument`, and then its operands, lowest first."""

    LOAD = enum.auto()  # A variable's slot.
    STORE = enum.auto()
    LOAD_CELL = enum.auto()  # The slot of a variable that closures share.
    STORE_CELL = enum.auto()
    INSPECT = enum.auto()  # A slot that it deletes or wraps, which may depend on what is there.
    LOAD_GLOBAL = enum.auto()  # A name.
    STORE_GLOBAL = enum.auto()
    DELETE_GLOBAL = enum.auto()
    LOAD_ATTRIBUTE = enum.auto()  # A name; the owner. For a method it leaves two entries.
    STORE_ATTRIBUTE = enum.auto()  # A name; the value and the owner.
    DELETE_ATTRIBUTE = enum.auto()
    LOAD_ITEM = enum.auto()  # The container and the key, or a slice's two ends.
    STORE_ITEM = enum.auto()  # The value, and then the same.
    DELETE_ITEM = enum.auto()
    IMPORT = enum.auto()  # A module's name.
    IMPORT_FROM = enum.auto()  # A name in that module.
    CONSTANT = enum.auto()  # Its value.
    NULL = enum.auto()  # An empty slot, beside a function that is not a method.
    BUILD = enum.auto()  # tuple, list, set, slice, dict or KEYED; the items.
    OPERATE = enum.auto()  # A sign such as "+", "+=", "<", "is not" or "in"; both operands.
    UNARY = enum.auto()  # "-", "~", "not" or "bool".
    CALL = enum.auto()  # How many arguments; two slots for the function, and the arguments.
    CALL_SPREAD = enum.auto()  # As in f(*args, **kwargs), with two slots for the function.
    ITERATE = enum.auto()  # The iterable of a loop.
    NEXT = enum.auto()  # The iterator of a `for` or a `yield from`, and what lies above it.
    UNPACK = enum.auto()  # How many names, or None with a star; the iterable in `a, b = ...`.
    EXTEND = enum.auto()  # How far down the list then lies; the iterable in `[*items]`.
    APPEND = enum.auto()  # The same; an item of a list comprehension.
    FORMAT = enum.auto()  # A value in an f-string that has no format, or all its pieces.
    MATCH_CLASS = enum.auto()  # Reads attributes, by names that a class may give.
    POP = enum.auto()
    COPY = enum.auto()  # Which entry, from 1 at the top.
    SWAP = enum.auto()
    JUMP = enum.auto()
    BRANCH = enum.auto()  # It jumps if its operand is "TRUE", "FALSE", "NONE" or "NOT_NONE".
    RETURN = enum.auto()
    YIELD = enum.auto()
    RAISE = enum.auto()
    OTHER = enum.auto()  # It touches only the stack, and goes on to the next step.

    __hash__ = object.__hash__


class Step(NamedTuple):
    """One operation. A step that jumps changes the stack's depth by `jump_effect` if it does."""

    op: Op
    argument: Any
    takes: int
    leaves: int
    offset: int = 0
    target: int | None = None  # The offset that it may jump to.
    jump_effect: int = 0
    keywords: tuple[str, ...] = ()  # Of a call, unless they are its last operand.


class Handler(NamedTuple):
    """Where an exception goes. The stack is cut to `kept` entries, and then has `depth`."""

    step: int
    kept: int
    depth: int


# Before 3.13 a function written in C may borrow the slot of the function that is being called.
MAY_OVERWRITE_CALLED = sys.version_info < (3, 13)
# From 3.15 a loop has a second slot. Over a list, a tuple and the like, it holds the position.
LOOP_SLOTS = 1 if sys.version_info < (3, 15) else 2

KEYED = "keyed"  # A dict is built from its values, and a tuple of its keys.

_NULL = Step(Op.NULL, None, 0, 1)
_IS_NULL_FIRST = sys.version_info < (3, 13)


def _each(names: str, meaning: Any) -> dict[str, Any]:
    return dict.fromkeys(names.split(), meaning)


_SKIPPED = frozenset({"NOP", "NOT_TAKEN", "EXTENDED_ARG", "PRECALL", "KW_NAMES"})
_ON_VARIABLES: dict[str, tuple[Op, ...]] = {
    **_each("LOAD_FAST LOAD_FAST_CHECK LOAD_FAST_BORROW LOAD_CLOSURE", (Op.LOAD,)),
    **_each("LOAD_FAST_LOAD_FAST LOAD_FAST_BORROW_LOAD_FAST_BORROW", (Op.LOAD, Op.LOAD)),
    **_each("DELETE_FAST DELETE_DEREF MAKE_CELL", (Op.INSPECT,)),
    **_each("LOAD_DEREF LOAD_CLASSDEREF", (Op.LOAD_CELL,)),
    "LOAD_FAST_AND_CLEAR": (Op.LOAD,),
    "STORE_FAST": (Op.STORE,),
    "STORE_FAST_LOAD_FAST": (Op.STORE, Op.LOAD),
    "STORE_FAST_STORE_FAST": (Op.STORE, Op.STORE),
    "STORE_DEREF": (Op.STORE_CELL,),
}
# The operation, and how many entries it leaves. None means as many as it adds, and at least one.
_PLAIN: dict[str, tuple[Op, int | None]] = {
    **_each("LOAD_NAME LOAD_FROM_DICT_OR_GLOBALS", (Op.LOAD_GLOBAL, 1)),
    "STORE_GLOBAL": (Op.STORE_GLOBAL, 0),
    "DELETE_GLOBAL": (Op.DELETE_GLOBAL, 0),
    "STORE_ATTR": (Op.STORE_ATTRIBUTE, 0),
    "DELETE_ATTR": (Op.DELETE_ATTRIBUTE, 0),
    **_each("BINARY_SUBSCR BINARY_SLICE", (Op.LOAD_ITEM, 1)),
    **_each("STORE_SUBSCR STORE_SLICE", (Op.STORE_ITEM, 0)),
    "DELETE_SUBSCR": (Op.DELETE_ITEM, 0),
    "IMPORT_NAME": (Op.IMPORT, 1),
    "IMPORT_FROM": (Op.IMPORT_FROM, 1),
    **_each("LOAD_CONST LOAD_SMALL_INT", (Op.CONSTANT, 1)),
    "PUSH_NULL": (Op.NULL, 1),
    "CALL_FUNCTION_EX": (Op.CALL_SPREAD, 1),
    **_each("GET_ITER GET_YIELD_FROM_ITER", (Op.ITERATE, LOOP_SLOTS)),
    "LIST_EXTEND": (Op.EXTEND, 0),
    "LIST_APPEND": (Op.APPEND, 0),
    **_each("FORMAT_VALUE FORMAT_SIMPLE CONVERT_VALUE BUILD_STRING", (Op.FORMAT, 1)),
    "MATCH_CLASS": (Op.MATCH_CLASS, 1),
    "YIELD_VALUE": (Op.YIELD, 1),
    "POP_TOP": (Op.POP, 0),
    "COPY": (Op.COPY, 1),
    "SWAP": (Op.SWAP, 0),
    **_each("JUMP_FORWARD JUMP_BACKWARD JUMP_BACKWARD_NO_INTERRUPT", (Op.JUMP, 0)),
    **_each("RAISE_VARARGS RERAISE", (Op.RAISE, 0)),
    **_each(
        "RESUME COPY_FREE_VARS POP_EXCEPT POP_ITER END_FOR END_ASYNC_FOR SET_ADD "
        "MAP_ADD SET_UPDATE DICT_UPDATE DICT_MERGE STORE_NAME DELETE_NAME SETUP_ANNOTATIONS "
        "IMPORT_STAR PRINT_EXPR",
        (Op.OTHER, 0),
    ),
    **_each("BEFORE_WITH BEFORE_ASYNC_WITH LOAD_SPECIAL PUSH_EXC_INFO", (Op.OTHER, 2)),
    **_each(
        "END_SEND CLEANUP_THROW ASYNC_GEN_WRAP GET_AITER GET_ANEXT GET_AWAITABLE "
        "GET_LEN MATCH_KEYS MATCH_MAPPING MATCH_SEQUENCE CHECK_EXC_MATCH CHECK_EG_MATCH "
        "PREP_RERAISE_STAR WITH_EXCEPT_START MAKE_FUNCTION SET_FUNCTION_ATTRIBUTE "
        "FORMAT_WITH_SPEC BUILD_TEMPLATE "
        "BUILD_INTERPOLATION LOAD_ASSERTION_ERROR LOAD_BUILD_CLASS LOAD_LOCALS UNARY_POSITIVE "
        "CALL_INTRINSIC_1 CALL_INTRINSIC_2",
        (Op.OTHER, None),
    ),
}
_BUILT: dict[str, Any] = {
    "BUILD_TUPLE": tuple,
    "LIST_TO_TUPLE": tuple,
    "BUILD_LIST": list,
    "BUILD_SET": set,
}
_BUILT |= {"BUILD_MAP": dict, "BUILD_CONST_KEY_MAP": KEYED, "BUILD_SLICE": slice}
_UNARY = {"UNARY_NEGATIVE": "-", "UNARY_INVERT": "~", "UNARY_NOT": "not", "TO_BOOL": "bool"}
_TESTS = {"IS_OP": ("is", "is not"), "CONTAINS_OP": ("in", "not in")}
_JUMPS = frozenset(dis.hasjrel) - {dis.opmap["END_ASYNC_FOR"]}  # That one only names its loop.
_GIVING = frozenset(map(dis.opmap.get, ["RETURN_VALUE", "RETURN_CONST", "YIELD_VALUE"]))


class Instructions:
    """The steps of one code object, and the handler that covers each of them."""

    def __init__(self, code: CodeType) -> None:
        self.code = code
        self.steps: list[Step] = []
        self._offsets: list[int] = []
        self._firsts: list[int] = []  # For each instruction. A skipped one has the next one's.
        keywords: tuple[str, ...] = ()
        for each in dis.get_instructions(code):
            self._offsets.append(each.offset)
            self._firsts.append(len(self.steps))
            self.steps += [Step(*step[:4], each.offset, *step[5:]) for step in _translate(each)]
            if each.opname == "KW_NAMES":
                keywords = code.co_consts[each.arg or 0]
            elif each.opname == "CALL":
                self.steps[-1], keywords = self.steps[-1]._replace(keywords=keywords), ()
        self.handlers: dict[int, Handler] = {}
        for entry in dis.Bytecode(code).exception_entries:  # type: ignore[attr-defined]
            handler = Handler(self.index(entry.target), entry.depth, entry.depth + entry.lasti + 1)
            end = self.index(entry.end) if entry.end <= self._offsets[-1] else len(self.steps)
            self.handlers |= dict.fromkeys(range(self.index(entry.start), end), handler)

    def index(self, offset: int) -> int:
        """Find the step that a frame is at, from its `f_lasti`."""
        return self._firsts[bisect_right(self._offsets, offset) - 1]

    def offsets(self, index: int) -> Iterator[int]:
        """List every `f_lasti` that a frame may have at this step."""
        ends = [*self._offsets[1:], len(self.code.co_code)]
        for start, end, first in zip(self._offsets, ends, self._firsts, strict=True):
            if first == index:
                yield from range(start, end, 2)


def is_returning(code: CodeType, offset: int) -> bool:
    """Say whether a frame that is left at this offset returns or yields, and does not raise."""
    return code.co_code[offset] in _GIVING


def has_try_or_with(code: CodeType) -> bool:
    return bool(code.co_exceptiontable) and dis.opmap["PUSH_EXC_INFO"] in code.co_code[::2]


def _translate(each: dis.Instruction) -> list[Step]:
    """Give the steps that one instruction stands for."""
    name, number = each.opname, each.arg or 0
    if name in _SKIPPED:
        return []
    if name in _ON_VARIABLES:
        ops = _ON_VARIABLES[name]
        slots = divmod(number, 16) if len(ops) == 2 else [number]
        return [_on_variable(op, slot) for op, slot in zip(ops, slots, strict=True)]
    if each.opcode in _JUMPS:
        return _jump(each)
    effect = dis.stack_effect(each.opcode, each.arg)
    if name == "LOAD_GLOBAL":
        load = Step(Op.LOAD_GLOBAL, each.argval, 0, 1)
        return [load] if effect == 1 else [_NULL, load] if _IS_NULL_FIRST else [load, _NULL]
    if name == "LOAD_FROM_DICT_OR_DEREF":
        return [Step(Op.POP, None, 1, 0), _on_variable(Op.LOAD_CELL, number)]
    if name == "RETURN_CONST":
        return [Step(Op.CONSTANT, each.argval, 0, 1), Step(Op.RETURN, None, 1, 0)]
    if name == "RETURN_VALUE":
        return [Step(Op.RETURN, None, 1, 0)]
    if name == "RETURN_GENERATOR":  # It is resumed with a value.
        return [Step(Op.OTHER, None, 0, 1)]
    if name in ("CALL", "CALL_KW"):  # The second has the keywords' names as one more operand.
        return [Step(Op.CALL, number, number + 2 + (name == "CALL_KW"), 1)]
    op, argument, leaves = _meaning(each, effect)
    return [Step(op, argument, leaves - effect, leaves)]


def _meaning(each: dis.Instruction, effect: int) -> tuple[Op, Any, int]:
    """Give the operation, its argument, and how many entries it leaves."""
    name, number = each.opname, each.arg or 0
    if name in _BUILT or (name, each.argrepr) == ("CALL_INTRINSIC_1", "INTRINSIC_LIST_TO_TUPLE"):
        return Op.BUILD, _BUILT.get(name, tuple), 1
    if name == "FORMAT_VALUE" and effect:  # It has a format, which may refuse some values.
        return Op.OTHER, None, 1
    if name in _PLAIN:
        op, leaves = _PLAIN[name]
        return op, each.argval, max(effect, 1) if leaves is None else leaves
    if name in ("LOAD_ATTR", "LOAD_METHOD"):
        return Op.LOAD_ATTRIBUTE, each.argval, effect + 1
    if name == "LOAD_SUPER_ATTR":
        return Op.LOAD_ATTRIBUTE, each.argval, effect + 3
    if name == "LOAD_COMMON_CONSTANT":
        return Op.CONSTANT, dis._common_constants[number], 1  # type: ignore[attr-defined]
    if name in ("UNPACK_SEQUENCE", "UNPACK_EX"):
        return Op.UNPACK, number if name == "UNPACK_SEQUENCE" else None, effect + 1
    if name == "BINARY_OP":
        return Op.LOAD_ITEM if each.argrepr == "[]" else Op.OPERATE, each.argrepr, 1
    if name == "COMPARE_OP":  # From 3.13 it may take the truth of its result too.
        return Op.OPERATE, each.argval, 1
    if name in _TESTS:
        return Op.OPERATE, _TESTS[name][number], 1
    if name in _UNARY:
        return Op.UNARY, _UNARY[name], 1
    raise UnknownCodeError(f"it has the instruction {name}")


def _on_variable(op: Op, slot: int) -> Step:
    return Step(op, slot, int(op in (Op.STORE, Op.STORE_CELL)), int(op in (Op.LOAD, Op.LOAD_CELL)))


def _jump(each: dis.Instruction) -> list[Step]:
    name, target = each.opname, each.argval
    if name in ("FOR_ITER", "SEND"):
        takes = LOOP_SLOTS + (name == "SEND")
        effects = [dis.stack_effect(each.opcode, each.arg, jump=jump) for jump in (False, True)]
        return [Step(Op.NEXT, None, takes, takes + effects[0], 0, target, effects[1])]
    if name in _PLAIN:
        return [Step(Op.JUMP, None, 0, 0, 0, target)]
    test = name.partition("_IF_")[2].removesuffix("_OR_POP")
    if test not in ("TRUE", "FALSE", "NONE", "NOT_NONE"):
        raise UnknownCodeError(f"it has the instruction {name}")
    branch = Step(Op.BRANCH, test, 1, 0, 0, target, -1)
    if name.endswith("_OR_POP"):
        return [Step(Op.COPY, 1, 0, 1), branch, Step(Op.POP, None, 1, 0)]
    return [branch]
