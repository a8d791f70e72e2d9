"""Finds the network in a model. Each memo call is a variable.

A variable's body is enumerated with the memos that it calls left opaque: reading one is a choice
among its values, each of weight 1, and those values are found in the same way. The model's top
level is enumerated like a body. Only the variables that some path reads are ever found.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from operator import length_hint
from types import FunctionType
from typing import Any, NoReturn

from kakuritu.control.fiber import here
from kakuritu.control.run import Origin, Unwind, current
from kakuritu.errors import brief
from kakuritu.inference.exact.pruning import ASKERS
from kakuritu.inference.factored.contract import Contract
from kakuritu.inference.factored.paths import MAX_READS, Body, Finder, Sink, call
from kakuritu.inference.factored.variables import Path, Thrown, Variable
from kakuritu.model.lazy import LazyList
from kakuritu.model.level import EXHAUSTIVE, Level, ModelOrigin, ModelRun
from kakuritu.model.memo import Memo
from kakuritu.model.owner import Owned
from kakuritu.model.restarts import Plain
from kakuritu.model.scope import Scope
from kakuritu.model.world import world_of
from kakuritu.state.scalars import ATOMS, SCALARS, is_flat
from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.copies import copy_of
from kakuritu.state.values.equality import key_of
from kakuritu.state.values.kinds import Composite, Parts
from kakuritu.state.values.saved import Saved

_SOON = 2  # Other reads, between two of one variable.
_MUTATED = "the result of a memo is mutated"
_CATCHES = "it catches an exception from a memo"
UNREADABLE = ", whose state cannot be read"


class _Frame(Composite):
    """One run of a body or of the top level.

    If it `forgets`, it asks again for what it read a while ago, and the network sees to it that the
    answers agree. Its runs can then merge, however their earlier reads differed.
    """

    __slots__ = ("copies", "forgets", "memo", "raised", "reads", "recent", "run", "values")

    def __init__(self, run: ModelRun, memo: Hashable, forgets: bool) -> None:
        self.run, self.memo, self.forgets = run, memo, forgets
        self.reads: dict[Variable, int] = {}
        self.values: dict[Variable, Any] = {}
        self.recent: dict[Variable, int] = {}  # For how many more reads each is to be kept.
        # Mutable values, with their first keys.
        self.copies: dict[Variable, list[tuple[Any, Hashable]]] = {}
        self.raised: Thrown | None = None

    def age(self) -> None:
        for variable in list(self.recent):
            self.recent[variable] -= 1
            if self.recent[variable] < 0:
                del self.recent[variable], self.values[variable]

    def has_mutated(self, variable: Variable) -> bool:
        return any(key_of(copy) != key for copy, key in self.copies[variable])

    def _parts(self) -> Parts:
        kept = ((v.number, self.recent.get(v), x) for v, x in self.values.items())
        return self.raised is None, *(part for each in sorted(kept) for part in each)


class Network(Composite):
    def __init__(self, scope: Scope, trusts_unreadable: bool, may_merge: bool) -> None:
        self.scope, self.trusts_unreadable, self.may_merge = scope, trusts_unreadable, may_merge
        self.has_merged = False
        self.tick: Callable[[], None] = bool  # type: ignore[assignment]
        self.rereads: dict[Hashable, int] = {}  # By memo: after how many other reads that comes.
        self.contract = Contract(scope.session)
        self.variables: dict[tuple[Hashable, Hashable], Variable] = {}
        self.finished = 0
        self.frames: list[_Frame] = []  # The top level's, then those of the bodies under way.
        self.prefixes: dict[tuple[int, Any], int] = {}
        self.prefix = 0, 0  # A number for the top level's path so far, and its length.
        self.reason: str | Exception | None = None
        self.search: Finder

    def _parts(self) -> Parts:
        return ()

    def give_up(self, reason: str | Exception) -> NoReturn:
        """End the search, since the model is no network. The first reason is kept."""
        self.reason = self.reason or reason
        raise Plain(self)

    def enumerate(self, paths: Sink) -> None:
        """Find the paths of the top level."""

        def top(forgets: bool) -> Path:
            run = current()
            assert run is not None
            world_of(run).reader, self.prefix = self, (0, 0)
            self.contract.begin_run()
            try:
                path = self._attempt(run, None, forgets, self.scope.model, ())
            finally:
                world_of(run).reader = None
                self.reason = self.reason or self.contract.after_run()
            return path

        def kept(path: Path) -> Path:
            unique: list[Any] = []
            value = copy_of(path.value, unique)
            self.require_settled(unique, "the model")
            return Path(path.reads, path.weight, value, path.raised)

        body = Body(
            lambda: "the top level",
            top,
            partial(self.scope.origin, abilities=EXHAUSTIVE),
            kept,
            paths,
            is_top=True,
        )
        self.search = Finder(self, body)
        self.search.run()
        if self.reason:
            raise Plain(self)

    def check_at_end(self) -> None:
        self._require(self.contract.at_end())

    def _require(self, breach: str | None) -> None:
        if breach:
            self.give_up(breach)
        if self.contract.unreadable is not None and not self.trusts_unreadable:
            self.give_up(f"a memo can see a {type(self.contract.unreadable).__name__}{UNREADABLE}")

    # What memos call

    def name(self, owner: ModelRun, memo: Any) -> Hashable:
        """A name for a new memo that is the same in every replay: its path, and its number."""
        prefix, length = self.prefix
        for _, answer in owner.log[length : owner.position]:
            prefix = self.prefixes.setdefault((prefix, answer), len(self.prefixes) + 1)
        self.prefix = prefix, owner.position
        self.contract.memos[prefix, world_of(owner).made] = memo
        return prefix, world_of(owner).made

    def read(self, memo: Memo, key: Hashable, f: Callable[..., Any], args: Any) -> Any:
        if self.reason:
            raise Plain(self)
        caller = getattr(here(), "active", None)
        if caller is not None and caller.dead:
            raise Unwind
        frame, name = self.frames[-1], memo._serial or memo
        variable, run = self.variables.get((name, key)), frame.run
        self.scope.session.touched |= 1 << run.origin.depth
        if variable in frame.values:
            if variable in frame.copies and frame.has_mutated(variable):  # It might be undone.
                self.give_up(_MUTATED)
            self._note_reread(frame, variable, name, caller is run)
            return frame.values[variable]
        if frame.memo is not None:
            if variable is None or not length_hint(run.script):
                self.contract.calls[frame.memo].add(name)
            if variable is None:
                variable = self._find(memo, name, key, f, args)
            elif variable.number < 0:
                self.give_up(f"{variable.label()} can depend on itself")
        elif variable is None or not length_hint(run.script):
            variable = self._read_at_top(variable, memo, name, key, f, args)
        if frame.raised is not None:
            self.give_up(_CATCHES)
        if variable.may_fail and caller and caller is not run and caller.origin.level.stand_in:
            self.give_up(
                f"{variable.label()} holds evidence, and is first read in a bucket or fold"
            )
        if not variable.values:
            run.origin.level.failures = run.origin.level.failures or variable.failures
            run.host(run.abandon)
        # Nested inference replays, so what it has read must stay the same.
        life = self.rereads.get(name, 0) if frame.forgets and caller is run else None
        if life is not None:
            frame.age()
        index = (
            run.ask(variable.question) if caller is run else run.host(run.ask, variable.question)
        )
        frame.reads[variable] = index
        outcome = variable.values[index]
        if type(outcome) not in SCALARS:
            outcome = self._open(frame, variable, outcome)
        frame.values[variable] = outcome
        if life is not None:
            frame.recent[variable] = life
        return outcome

    def _note_reread(self, frame: _Frame, variable: Variable, name: Hashable, is_own: bool) -> None:
        """Asking again so soon, as in `n() and f(n() - 1)`, would run code that no world can."""
        if variable in frame.recent:
            frame.recent[variable] = self.rereads.get(name, 0)
            if not is_own:
                del frame.recent[variable]
        elif not (frame.forgets or self.has_merged):
            for between, other in zip(range(_SOON + 1), reversed(frame.reads), strict=False):
                if other is variable:
                    self.rereads[name] = max(self.rereads.get(name, 0), between)

    def _open(self, frame: _Frame, variable: Variable, outcome: Any) -> Any:
        if isinstance(outcome, Exception):
            frame.raised = Thrown(_copy_of(outcome), variable)
            raise frame.raised.error
        if type(outcome) is not Saved:
            return outcome
        value = outcome.open(self._locate, copy_made=False)
        if value is not outcome.value and not outcome.links.keys() >= {id(outcome.value)}:
            frame.copies.setdefault(variable, []).append((value, key_of(value)))
        return value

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
        if len(self.frames) > MAX_READS:
            self.give_up(f"its memos call each other more than {MAX_READS:,} deep")
        unique: list[Any] = []
        args = copy_of(args, unique)
        self.contract.before_body(name, memo)
        if unique:
            self.contract.share(unique)
        indices: dict[Any, int] = {}
        top = self.frames[0].run

        def attempt(forgets: bool) -> Path:
            try:
                return self._attempt(here().active, name, forgets, f, copy_of(args))
            finally:
                self.reason = self.reason or self.contract.after_path(name)

        def origin_of(thunk: Callable[[], Any]) -> ModelOrigin:
            origin = Origin(
                thunk, top, Level(self.scope.session, None, EXHAUSTIVE, self.scope.cutoff)
            )
            origin.model, origin.before_question = f, top.origin.before_question
            return origin

        def kept(path: Path) -> Path:
            index = self._index(variable, name, indices, path)
            return Path(path.reads, path.weight, index, path.raised)

        def index_of(value: Any) -> int:
            return indices.get((value, type(value))) or kept(Path({}, 1, value, None)).value

        is_direct = type(getattr(f, "func", f)) is FunctionType
        body = Body(variable.label, attempt, origin_of, kept, variable.paths, is_top=False)
        finder = Finder(self, body, index_of if is_direct else None)
        try:
            finder.run()
        except Exception as error:
            pass_on_signal(error)
            self.give_up(error)
        variable.lossy, variable.failures = finder.is_lossy, finder.failures
        self.finish(variable)
        return variable

    def _attempt(self, run: ModelRun, memo: Hashable, forgets: bool, f: Any, args: Any) -> Path:
        if self.reason:
            raise Plain(self)
        frame = _Frame(run, memo, forgets)
        self.frames.append(frame)
        try:
            value = call(f, args)
        except RecursionError:
            raise
        except Exception as error:
            pass_on_signal(error)
            if frame.raised is not None and error is not frame.raised.error:
                self.give_up(_CATCHES)
            return Path(frame.reads, 1, None, frame.raised or Thrown(error, None))
        except BaseException:
            if frame.raised is not None:
                self.reason = self.reason or _CATCHES
            raise
        finally:
            self.frames.pop()
            if frame.copies and any(map(frame.has_mutated, frame.copies)):
                self.reason = self.reason or _MUTATED
        if frame.raised is not None or self.reason:
            self.give_up(_CATCHES)
        return tuple.__new__(Path, (frame.reads, 1, value, None))  # Twice as fast.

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

    def finish(self, variable: Variable) -> None:
        variable.finish(self.finished)
        self.finished += 1


ASKERS.add(id(Network.read.__code__))


def _copy_of(error: Exception) -> Exception:
    """For a reader to catch or let pass, leaving the first traceback as it is."""
    try:
        copy = type(error).__new__(type(error), *error.args)
    except TypeError:
        return error
    vars(copy).update(vars(error))
    return copy
