"""Finds the network in a model. Each memo call is a variable.

A variable's body is enumerated with the memos that it calls left opaque: reading one is a choice
among its values, each of weight 1, and those values are found in the same way. The model's top
level is enumerated like a body. Only the variables that some path reads are ever found.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, NoReturn

from kakuritu.control.run import Origin, Run, Unwind, current
from kakuritu.errors import LimitError
from kakuritu.inference.contract import Contract
from kakuritu.inference.depth_first import DepthFirst
from kakuritu.model.lazy import LazyList
from kakuritu.model.memo import Memo
from kakuritu.model.owner import Owned
from kakuritu.model.questions import Choice
from kakuritu.model.scope import Scope
from kakuritu.table.outcomes import SCALARS, key_of, snapshot
from kakuritu.table.tally import Outcome
from kakuritu.table.weights import Weight

_MAX_READS = 100_000  # On one path, and in a chain of variables.
_MAX_PATHS = 2_000_000  # Of one body. An estimate is made from time to time.
_ESTIMATE_EVERY = 30_000
_CATCHES = "it catches an exception from a memo"
_NORMALIZED = 1e-13


class GiveUp(BaseException):
    """The model is not a network. It passes through the model's own handlers."""


class Thrown(NamedTuple):
    """A body's exception, which is a value like any other until a possible world reads it."""

    error: Exception
    source: Variable | None  # The variable that it came from, if not from this body.


class Path(NamedTuple):
    reads: dict[Variable, int]
    weight: Weight
    value: Any  # For a variable, an index into its values.
    raised: Thrown | None


class Variable:
    __slots__ = (
        "always",
        "label",
        "lossy",
        "may_fail",
        "number",
        "parents",
        "paths",
        "question",
        "values",
    )

    def __init__(self, label: Callable[[], str]) -> None:
        self.label = label
        self.number = -1  # Counts up as variables are finished, so parents come first.
        self.values: list[Outcome | Exception] = []  # One exception stands for all of its type.
        self.paths: list[Path] = []
        self.lossy = False  # For some values of its parents, its weights do not sum to 1.
        self.may_fail = False  # It is lossy, or an ancestor is.
        self.parents: list[Variable] = []
        self.always: set[Variable] = set()  # The parents that every path reads.
        self.question: Choice


class _Frame:
    """One run of a body or of the top level."""

    __slots__ = ("copies", "memo", "raised", "reads", "run", "values")

    def __init__(self, run: Run, memo: Hashable) -> None:
        self.run, self.memo = run, memo
        self.reads: dict[Variable, int] = {}
        self.values: dict[Variable, Any] = {}
        self.copies: list[tuple[Any, Outcome]] = []
        self.raised: Thrown | None = None


class Network:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.contract = Contract()
        self.variables: dict[tuple[Hashable, Hashable], Variable] = {}
        self.finished = 0
        self.frames: list[_Frame] = []  # The top level's, then those of the bodies under way.
        self.prefixes: dict[tuple[int, Any], int] = {}
        self.prefix = 0, 0  # A number for the top level's path so far, and its length.
        self.reason: str | Exception | None = None
        self.search: DepthFirst

    def give_up(self, reason: str | Exception) -> NoReturn:
        self.reason = self.reason or reason
        raise GiveUp

    def enumerate(self, leaf: Callable[[Path], None], tick: Callable[[], None] | None) -> None:
        """Find the paths of the top level."""

        def top() -> Path:
            run = current()
            assert run is not None
            run.network, self.prefix = self, (0, 0)
            self.contract.begin_run()
            try:
                return self._attempt(run, None, self.scope.model)
            finally:
                run.network = None

        self.search = DepthFirst(
            self.scope.origin(top), lambda w, path: leaf(path._replace(weight=w)), _MAX_READS
        )
        self.search.finish(tick)
        if self.search.unexplored:
            self.give_up("it draws from a table that has unexplored weight")
        if self.reason:
            raise GiveUp

    def check_at_end(self) -> None:
        if self.contract.has_pins:
            self.enumerate(lambda path: None, None)
        values = (value for v in self.variables.values() for value in v.values)
        outcomes = (value for value in values if isinstance(value, Outcome))
        if self.contract.was_mutated() or any(value.is_spoiled() for value in outcomes):
            self.give_up("an object that a memo reads or returns is mutated while the model runs")

    # What memos call

    def name(self, owner: Run, memo: Any) -> Hashable:
        """A name for a new memo that is the same in every replay: its path, and its number."""
        prefix, length = self.prefix
        for _, answer in owner.log[length : owner.position]:
            prefix = self.prefixes.setdefault((prefix, answer), len(self.prefixes) + 1)
        self.prefix = prefix, owner.position
        self.contract.memos[prefix, owner.made] = memo
        return prefix, owner.made

    def read(self, memo: Memo, key: Hashable, f: Callable[..., Any], args: Any) -> Any:
        if self.reason:
            raise GiveUp
        caller = current()
        if caller is not None and caller.dead:
            raise Unwind
        frame, name = self.frames[-1], memo._serial or memo
        variable = self.variables.get((name, key))
        if variable in frame.values:
            return frame.values[variable]
        run = frame.run
        if frame.memo is not None:
            self.contract.calls[frame.memo].add(name)
            if variable is None:
                variable = self._find(memo, name, key, f, args)
            elif variable.number < 0:
                self.give_up(f"{variable.label()} can depend on itself")
        elif variable is None or run.upcoming() is None:
            variable = self._read_at_top(variable, memo, name, key, f, args)
        if frame.raised is not None:
            self.give_up(_CATCHES)
        if variable.may_fail and caller and caller.origin.merging:
            self.give_up(
                f"{variable.label()} holds evidence, and is first read in a bucket or fold"
            )
        question = variable.question
        if not question.weights:
            run.host(run.abandon)
        index = run.ask(question) if caller is run else run.host(run.ask, question)
        frame.reads[variable] = index
        outcome = variable.values[index]
        if isinstance(outcome, Exception):
            frame.raised = Thrown(_copy_of(outcome), variable)
            raise frame.raised.error
        value = frame.values[variable] = outcome.copy()
        if outcome.mutable:
            frame.copies.append((value, outcome))
        return value

    def _read_at_top(
        self, variable: Variable | None, memo: Memo, name: Hashable, *call: Any
    ) -> Variable:
        stale, top = self.contract.stale(), self.frames[0].run
        if variable is None:
            before = top.position, top.changes, top.made
            variable = self._find(memo, name, *call)
            if before != (top.position, top.changes, top.made):
                self.give_up(f"{variable.label()} forces a lazy list that was made outside it")
            stale |= self.contract.stale(after_bodies=True)
        if culprit := self.contract.culprit(name, stale):
            self.give_up(culprit)
        return variable

    # Enumerating a body

    def _find(self, memo: Memo, name: Hashable, key: Hashable, f: Any, args: Any) -> Variable:
        variable = self.variables[name, key] = Variable(lambda: memo._call_text(args))
        if len(self.frames) > _MAX_READS:
            self.give_up(f"its memos call each other more than {_MAX_READS:,} deep")
        unique: list[Any] = []
        args = snapshot(args, unique)
        self.contract.note(name, memo)
        self.contract.watch(unique, pin=False)
        indices: dict[Hashable, int] = {}
        runs = 0

        def body() -> Path:
            nonlocal runs
            run = current()
            assert run is not None
            runs += 1
            if runs % _ESTIMATE_EVERY == 0:
                self._check_size(variable, runs, search)
            try:
                return self._attempt(run, name, lambda: f(*snapshot(args)))
            finally:
                self.contract.after_path(name, memo)
                variable.lossy = variable.lossy or run.dead or not _is_normalized(run)

        def leaf(weight: Weight, path: Path) -> None:
            index = self._index(variable, indices, path)
            variable.paths.append(Path(path.reads, weight, index, path.raised))

        origin = Origin(body, self.frames[0].run, self.scope.session)
        origin.model = f
        search = DepthFirst(origin, leaf, _MAX_READS)
        try:
            search.finish()
        except Exception as error:
            self.give_up(error)
        if search.unexplored:
            self.give_up("it draws from a table that has unexplored weight")
        self._finish(variable)
        return variable

    def _attempt(self, run: Run, memo: Hashable, work: Callable[[], Any]) -> Path:
        if self.reason:
            raise GiveUp
        frame = _Frame(run, memo)
        self.frames.append(frame)
        try:
            value = work()
        except RecursionError:
            raise
        except Exception as error:
            if frame.raised is not None and error is not frame.raised.error:
                self.give_up(_CATCHES)
            return Path(frame.reads, 1, None, frame.raised or Thrown(error, None))
        except BaseException:
            if frame.raised is not None:
                self.reason = self.reason or _CATCHES
            raise
        finally:
            self.frames.pop()
        if frame.raised is not None:
            self.give_up(_CATCHES)
        if any(key_of(copy) != key_of(outcome.value) for copy, outcome in frame.copies):
            self.give_up("the result of a memo is mutated")
        return Path(frame.reads, 1, value, None)

    def _index(self, variable: Variable, indices: dict[Hashable, int], path: Path) -> int:
        # Values merge here only if nothing could tell them apart: 1 and True stay two.
        value = path.value
        if path.raised is not None:
            key: Any = type(path.raised.error)
        else:
            key = key_of(value), type(value) if type(value) in SCALARS else repr(value)
        # A mutable object that the body only passes on must stay that very object.
        is_alias = self.contract.has_mutable(value)
        key = (key, id(value)) if is_alias else key
        if key not in indices:
            indices[key] = len(indices)
            outcome = Outcome(value) if path.raised is None else path.raised.error
            if isinstance(outcome, Outcome) and is_alias:
                outcome.share(value)
            if isinstance(outcome, Outcome) and outcome.unique:
                self.require_settled(outcome.unique, variable.label())
                self.contract.watch(outcome.unique, pin=True)
            variable.values.append(outcome)
        return indices[key]

    def require_settled(self, things: list[Any], owner: str) -> None:
        for thing in things:
            is_local = "<locals>" in getattr(thing, "__qualname__", "<locals>")
            if (callable(thing) and is_local) or isinstance(thing, LazyList | Iterator | Owned):
                self.give_up(f"{owner} returns {thing!r}, which may hold choices of its own")

    def _finish(self, variable: Variable) -> None:
        parents = {parent: None for path in variable.paths for parent in path.reads}
        variable.parents = list(parents)
        variable.may_fail = variable.lossy or any(parent.may_fail for parent in parents)
        variable.always = {p for p in parents if all(p in path.reads for path in variable.paths)}
        variable.number, self.finished = self.finished, self.finished + 1
        size = len(variable.values)
        shown = [x.value if isinstance(x, Outcome) else x for x in variable.values]
        variable.question = Choice("memo", ("memo", size), (1,) * size, range(size), 1, shown)

    def _check_size(self, variable: Variable, runs: int, search: DepthFirst) -> None:
        if runs > _MAX_PATHS * search.share_done():
            reads = max((path.reads for path in variable.paths), key=len, default={})
            self.give_up(too_wide(f"{variable.label()} has too many paths", [variable, *reads]))


def _copy_of(error: Exception) -> Exception:
    """For a reader to catch or let pass, leaving the first traceback as it is."""
    try:
        copy = type(error).__new__(type(error), *error.args)
    except TypeError:
        return error
    vars(copy).update(vars(error))
    return copy


def _is_normalized(run: Run) -> bool:
    """Did the run take in no evidence, and did each choice's weights sum to 1?"""
    return all(abs(getattr(q, "total", 0) - 1) < _NORMALIZED for q, _ in run.log)


def too_wide(problem: str, variables: list[Variable]) -> LimitError:
    widest = sorted(variables, key=lambda variable: -len(variable.values))[:6]
    names = ", ".join(f"{v.label()} with {len(v.values)} values" for v in widest)
    return LimitError(
        f"The network is too densely connected for factored_reify: {problem}. It joins "
        f"{len(variables)} variables, of which the widest are {names}. Use sample_reify, or break "
        "a memo that reads many others into a chain of memos that each read a few."
    )
