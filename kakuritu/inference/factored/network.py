"""Finds the network in a model. Each memo call is a variable.

A variable's body is enumerated with the memos that it calls left opaque: reading one is a choice
among its values, each of weight 1, and those values are found in the same way. The model's top
level is enumerated like a body. Only the variables that some path reads are ever found.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple, NoReturn

from kakuritu.control.run import Origin, Run, Unwind, current
from kakuritu.errors import LimitError, brief
from kakuritu.inference.exact.depth_first import DepthFirst
from kakuritu.inference.exact.pruning import ASKERS
from kakuritu.inference.factored.contract import Contract
from kakuritu.model.lazy import LazyList
from kakuritu.model.level import Level, level_of
from kakuritu.model.memo import Memo
from kakuritu.model.owner import Owned
from kakuritu.model.questions import Choice
from kakuritu.model.scope import Scope
from kakuritu.model.world import touch, world_of
from kakuritu.state.copies import copy_of
from kakuritu.state.equality import key_of
from kakuritu.state.kinds import ATOMS, is_flat
from kakuritu.state.saved import Saved
from kakuritu.table.weights import Weight

_MAX_READS = 100_000  # On one path, and in a chain of variables.
_MAX_PATHS = 2_000_000  # Of one body. An estimate is made from time to time.
_ESTIMATE_EVERY = 30_000
_CATCHES = "it catches an exception from a memo"
UNREADABLE = ", whose state cannot be read"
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
        self.values: list[Any] = []  # Plain, `Saved`, or an exception for all of its type.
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
        self.copies: list[tuple[Any, Hashable]] = []  # Mutable values, with their first keys.
        self.raised: Thrown | None = None


class Network:
    def __init__(self, scope: Scope, trusts_unreadable: bool = False) -> None:
        self.scope, self.trusts_unreadable = scope, trusts_unreadable
        self.contract = Contract(scope.session)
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
            world_of(run).reader, self.prefix = self, (0, 0)
            self.contract.begin_run()
            try:
                return self._attempt(run, None, self.scope.model)
            finally:
                world_of(run).reader = None
                self.reason = self.reason or self.contract.after_run()

        self.search = DepthFirst(
            self.scope.origin(top), lambda w, path: leaf(path._replace(weight=w)), _MAX_READS
        )
        self.search.finish(tick)
        if self.search.unexplored:
            self.give_up("it draws from a table that has unexplored weight")
        if self.reason:
            raise GiveUp

    def check_at_end(self) -> None:
        self._require(self.contract.at_end())

    def _require(self, breach: str | None) -> None:
        if breach:
            self.give_up(breach)
        if self.contract.unreadable is not None and not self.trusts_unreadable:
            self.give_up(f"a memo can see a {type(self.contract.unreadable).__name__}{UNREADABLE}")

    # What memos call

    def name(self, owner: Run, memo: Any) -> Hashable:
        """A name for a new memo that is the same in every replay: its path, and its number."""
        prefix, length = self.prefix
        for _, answer in owner.log[length : owner.position]:
            prefix = self.prefixes.setdefault((prefix, answer), len(self.prefixes) + 1)
        self.prefix = prefix, owner.position
        self.contract.memos[prefix, world_of(owner).made] = memo
        return prefix, world_of(owner).made

    def read(self, memo: Memo, key: Hashable, f: Callable[..., Any], args: Any) -> Any:
        if self.reason:
            raise GiveUp
        caller = current()
        if caller is not None and caller.dead:
            raise Unwind
        frame, name = self.frames[-1], memo._serial or memo
        variable = self.variables.get((name, key))
        run = frame.run
        touch(run)
        if variable in frame.values:
            return frame.values[variable]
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
        if variable.may_fail and caller and caller is not run and level_of(caller).stand_in:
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
        if type(outcome) is Saved:
            value = outcome.open(self._locate, copy_made=False)
            if value is not outcome.value and not outcome.links.keys() >= {id(outcome.value)}:
                frame.copies.append((value, key_of(value)))
            outcome = value
        frame.values[variable] = outcome
        return outcome

    def _locate(self, place: tuple[Hashable, Any]) -> Any:
        name, address = place
        if name not in self.contract.memos:
            self.give_up("a memo returns an object that the model made")
        self._require(self.contract.check(name))
        return self.contract.seen_by(name).at(address)

    def _read_at_top(
        self, variable: Variable | None, memo: Memo, name: Hashable, *call: Any
    ) -> Variable:
        self.contract.memos[name] = memo
        self._require(self.contract.at_read(name))
        if variable is None:
            top = self.frames[0].run
            world = world_of(top)
            before = top.position, world.changes, world.made
            variable = self._find(memo, name, *call)
            if before != (top.position, world.changes, world.made):
                self.give_up(f"{variable.label()} forces a lazy list that was made outside it")
            self._require(self.contract.at_read(name))  # Now it is known what it depends on.
        return variable

    # Enumerating a body

    def _find(self, memo: Memo, name: Hashable, key: Hashable, f: Any, args: Any) -> Variable:
        variable = self.variables[name, key] = Variable(lambda: memo._call_text(args))
        if len(self.frames) > _MAX_READS:
            self.give_up(f"its memos call each other more than {_MAX_READS:,} deep")
        unique: list[Any] = []
        args = copy_of(args, unique)
        self.contract.before_body(name, memo)
        if unique:
            self.contract.share(unique)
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
                return self._attempt(run, name, lambda: f(*copy_of(args)))
            finally:
                self.reason = self.reason or self.contract.after_path(name)
                variable.lossy = variable.lossy or run.dead or not _is_normalized(run)

        def leaf(weight: Weight, path: Path) -> None:
            index = self._index(variable, name, indices, path)
            variable.paths.append(Path(path.reads, weight, index, path.raised))

        origin = Origin(body, self.frames[0].run, Level(self.scope.session, None))
        origin.model, origin.before_question = f, self.frames[0].run.origin.before_question
        search = DepthFirst(origin, leaf, _MAX_READS)
        try:
            search.finish()
        except Exception as error:
            self.give_up(error)
        if search.unexplored:
            self.give_up("it draws from a table that has unexplored weight")
        variable.lossy |= search.has_pruned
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
        if any(key_of(copy) != key for copy, key in frame.copies):
            self.give_up("the result of a memo is mutated")
        return Path(frame.reads, 1, value, None)

    def _index(
        self, variable: Variable, name: Hashable, indices: dict[Hashable, int], path: Path
    ) -> int:
        """Values merge here only if nothing could tell them apart: 1 and True stay two."""
        value = path.value
        if path.raised is not None:
            key: Any = type(path.raised.error)
            value = path.raised.error
        elif is_flat(value):
            key = (value, type(value)) if type(value) in ATOMS else repr(value)
        else:
            key_of(value)  # Refuses what cannot be compared.
            value = Saved(
                value, self.scope.session.outside.names, partial(self.contract.address, name)
            )
            key = value.fingerprint, *map(id, value.made)
        if key not in indices:
            indices[key] = len(indices)
            if type(value) is Saved and value.made:
                self._keep(variable, name, value)
            variable.values.append(value)
        return indices[key]

    def _keep(self, variable: Variable, name: Hashable, value: Saved) -> None:
        """Every run gets the very objects that the body made, so they cannot be another run's."""
        self.require_settled(value.made, variable.label())
        names = self.scope.session.outside.names
        is_local = any(isinstance(thing, type) for thing in value.made)
        if is_local or Saved(value.made, names, partial(self.contract.address, name)).links:
            self.give_up(f"{variable.label()} returns an object that refers to one of the model's")
        self.contract.share(value.made)

    def require_settled(self, things: list[Any], owner: str) -> None:
        for thing in things:
            is_local = "<locals>" in getattr(thing, "__qualname__", "<locals>")
            if (callable(thing) and is_local) or isinstance(thing, LazyList | Iterator | Owned):
                self.give_up(f"{owner} returns {brief(thing)}, which may hold choices of its own")

    def _finish(self, variable: Variable) -> None:
        parents = {parent: None for path in variable.paths for parent in path.reads}
        variable.parents = list(parents)
        variable.may_fail = variable.lossy or any(parent.may_fail for parent in parents)
        variable.always = {p for p in parents if all(p in path.reads for path in variable.paths)}
        variable.number, self.finished = self.finished, self.finished + 1
        size = len(variable.values)
        shown = [x.value if type(x) is Saved else x for x in variable.values]
        variable.question = Choice("memo", ("memo", size), (1,) * size, range(size), 1, shown)

    def _check_size(self, variable: Variable, runs: int, search: DepthFirst) -> None:
        if runs > _MAX_PATHS * search.share_done():
            reads = max((path.reads for path in variable.paths), key=len, default={})
            self.give_up(too_wide(f"{variable.label()} has too many paths", [variable, *reads]))


ASKERS.add(Network.read.__code__)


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
