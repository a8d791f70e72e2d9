"""One Markov chain: its moves, and the burn-in that tunes them. After that nothing is tuned."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from typing import Any

import numpy as np

from kakuritu.control.fiber import on_fresh_stack
from kakuritu.distributions.reals import Normal
from kakuritu.inference.randomness import Randomness
from kakuritu.inference.sampling.block import Block, Step
from kakuritu.inference.sampling.coordinates import Rigid
from kakuritu.inference.sampling.guided import LOOKED_WIDTH, guided
from kakuritu.inference.sampling.peaks import Array, Peak, climb, cost_of_iteration
from kakuritu.inference.sampling.worlds import (
    Address,
    Pick,
    Rerun,
    World,
    from_prior,
    warn_of_edge,
)
from kakuritu.model.level import ModelOrigin
from kakuritu.state.signals import pass_on_signal

# Of the moves of one choice:
_FRESH_TAIL = 0.05, 0.3  # Those that reuse nothing after it: more, if the choices are few.
_FROM_PRIOR = 0.2  # Those that redraw it.
_ORDERED = 8  # A choice with more options is nudged too, since neighbours are often alike.
_HUMP = 0.95  # A nudge has two humps, so that it is seldom too small to matter.
_HUMP_WIDTH = math.sqrt(1 - _HUMP**2)
_STANDARD = Normal()

_LEAST_SINGLE = 0.1  # The share of those moves, if there is a block...
_BLOCK_WORTH = 2  # ...which counts as this many choices.
_IN_BLOCK = 0.15  # How often one of its numbers is moved alone, beside another choice.
_MOST_WHOLE, _MAX_WHOLE_COST = 0.2, 400  # The share of whole worlds, and the runs for one.

# Of the burn-in:
_FIRST_PART, _SCOUTING, _CLIMBING, _LAST_FIT, _WINDOW = 0.1, 0.45, 0.6, 0.9, 0.08
_NEGLIGIBLE_PEAK = 7.0  # In the logarithm of its mass.


class Chain:
    def __init__(
        self, origin: ModelOrigin, randomness: Randomness, world: World, starts: int
    ) -> None:
        self._starts = starts  # From which it looks for peaks.
        self.origin, self.randomness, self.world = origin, randomness, world
        self.steps = 0  # With the runs that climbing takes.
        self.block: Block | None = None
        # For each discrete choice: how often it might have changed, after the burn-in.
        self.chances: dict[Address, float] = defaultdict(float)
        self._nudges: dict[Address, Step] = {}
        self._single, self._whole = 1.0, 0.0  # Shares of the moves.
        self._spared: set[Address] = set()  # Of those moves, since the block serves them well.
        self._fresh_tail = _FRESH_TAIL[0]
        self._changes = 0  # Of the world, by moves of one choice.
        self._whole_accepted, self._whole_tried = 0.0, 0
        self._is_tuning = False

    def step(self) -> None:
        self.steps += 1
        if self._whole and self.randomness.chance(self._whole):
            self._move_whole()
        elif self.block is not None and not self.randomness.chance(self._single):
            self._move_block(self.block)
        elif self.world.addresses:
            before = self.world
            self._move_one()
            self._changes += self.world is not before

    def _settle(self, new: World | None, log_ratio: float) -> float:
        """Move or stay, and give the probability of moving. The ratio lacks the evidence."""
        if new is None:
            return 0.0
        log_ratio += new.log_weight - self.world.log_weight
        acceptance = math.exp(min(log_ratio, 0)) if log_ratio == log_ratio else 0.0
        if self.randomness.chance(acceptance):
            self.world = new
        return acceptance

    # Moves

    def _move_whole(self) -> None:
        old, acceptance = self.world, 0.0
        new = guided(self.origin, self.randomness)
        if new is not None and old.guidance is None:
            guided(self.origin, self.randomness, old)
        if new is not None and new.guidance is not None and old.guidance is not None:
            acceptance = self._settle(new, new.guidance - old.guidance)
        self._whole_accepted += acceptance
        self._whole_tried += 1

    def _move_block(self, block: Block) -> None:
        z = block.position(self.world)
        if z is not None:
            z, log_ratio = block.propose(z, self.randomness)
            new, priors = self._with(block, z)
            acceptance = self._settle(new, log_ratio + priors)
            if self.world is new:
                block.note_move(new, z)
            if self._is_tuning:
                block.tune(acceptance)

    def _with(self, block: Block, z: Array) -> tuple[World | None, float]:
        rerun = Rerun(self.randomness, {}, self.world.picks)
        rerun.moved = block.split(z)
        new = rerun.world(self.origin, [], 1)
        is_whole = new is not None and all(map(new.picks.__contains__, block.addresses))
        return new if is_whole else None, rerun.log_ratio

    def _move_one(self) -> None:
        old, randomness = self.world, self.randomness
        index = randomness.below(len(old.addresses))
        while old.addresses[index] in self._spared and not randomness.chance(_IN_BLOCK):
            index = randomness.below(len(old.addresses))
        address = old.addresses[index]
        pick = old.picks[address]
        fresh_tail = randomness.chance(self._fresh_tail)
        is_redrawn = fresh_tail or not _can_be_nudged(pick) or randomness.chance(_FROM_PRIOR)
        nudge = None
        if is_redrawn:
            z = from_prior(randomness, pick.question, pick.coordinates)
            if pick.coordinates is None and z == pick.z and not fresh_tail:
                return
        elif pick.coordinates is None and (
            len(answers := pick.question.answers) <= _ORDERED or randomness.chance(_FROM_PRIOR)
        ):  # Any other option, however unlikely: the evidence may favour it.
            z = answers[answers.index(pick.z) - 1 - randomness.below(len(answers) - 1)]
        else:
            nudge = self._nudges.get(address) or self._first_nudge(address)
            z = self._nudged(pick, nudge.size)
        log_prior, acceptance = pick.log_prior_at(z), 0.0
        if log_prior > -math.inf:
            kept = {earlier: old.picks[earlier] for earlier in old.addresses[:index]}
            kept[address] = Pick(
                pick.position, pick.question, pick.coordinates, z, log_prior, pick.weight
            )
            rerun = Rerun(randomness, kept, {} if fresh_tail else old.picks)
            rerun.log_ratio = 0 if is_redrawn else log_prior - pick.log_prior
            log = [*old.log[: pick.position], (pick.question, pick.answer_at(z))]
            if new := rerun.world(self.origin, log, pick.weight):
                counts = math.log(self._count(old) / self._count(new))
                acceptance = self._settle(new, rerun.log_ratio + counts)
        elif is_redrawn:
            warn_of_edge(self.origin, pick.question)
        if nudge is not None and self._is_tuning:
            nudge.tune(acceptance)
        elif pick.coordinates is None and z != pick.z and not self._is_tuning:
            self.chances[address] += acceptance

    def _count(self, world: World) -> float:
        """Its choices, each by how often it is the one to be moved."""
        spared = sum(map(world.picks.__contains__, self._spared))
        return len(world.picks) - (1 - _IN_BLOCK) * spared

    def _first_nudge(self, address: Address) -> Step:
        """That of the same line's last draw, if any. It must not depend on the world."""
        site, count = address
        before = self._nudges.get((site, count - 1))
        return self._nudges.setdefault(address, Step(before.size if before else 1.0))

    def _nudged(self, pick: Pick, size: float) -> Any:
        randomness, z = self.randomness, pick.z
        sign = 2 * randomness.below(2) - 1
        if isinstance(z, int):
            return z + sign * (1 + randomness.below(min(int(size), 2**40) + 1))
        step = sign * size * (_HUMP + _HUMP_WIDTH * randomness.draw(_STANDARD))
        if isinstance(z, float):
            return z + step
        moved = z.copy()
        step = step if moved.dtype.kind == "f" else round(min(max(step, -1e15), 1e15))
        moved.flat[randomness.below(moved.size)] += step
        if randomness.chance(0.3):  # Keep the sum, for a draw whose items must add up.
            moved.flat[randomness.below(moved.size)] -= step
        return moved

    # Burn-in

    def burn_in(self, share_done: Callable[[int], float], tick: Callable[[], object]) -> None:
        """`share_done(more)` is that of the burn-in, once `more` runs have been added."""
        self._is_tuning, due, has_climbed = True, _FIRST_PART, False
        lasting = set(self.world.addresses)  # Those of every world in this window.
        self._share_moves()
        while (done := share_done(0)) < 1:
            before = self.world
            self.step()
            tick()
            if self.world is not before and self.world.addresses != before.addresses:
                lasting.intersection_update(self.world.addresses)
            if self.block is not None:
                self.block.note(self.world)
            if due <= done and due <= _LAST_FIT:
                self._review(lasting)
                if self.block is not None and not has_climbed:
                    has_climbed = True
                    self._climb(self.block, share_done, tick)
                lasting, due = set(self.world.addresses), share_done(0) + _WINDOW
        self._is_tuning = False

    def _review(self, lasting: set[Address]) -> None:
        world = self.world
        real = [a for a in world.addresses if a in lasting and _is_free(world.picks[a])]
        if self.block is not None and set(real) == set(self.block.addresses):
            self.block.refit()
        else:
            sizes = [(self._nudges.get(a) or self._first_nudge(a)).size for a in real]
            self.block = Block(world, real, sizes) if real else None
        self._share_moves()

    def _share_moves(self) -> None:
        picks, block = self.world.picks.values(), self.block
        others = len(picks) - (len(block.addresses) if block else 0)
        self._single = max(others / (others + _BLOCK_WORTH), _LEAST_SINGLE)
        self._spared = set(block.addresses) if block and others and not block.is_poor() else set()
        if block is not None and block.is_poor():
            self._single = max(self._single, 0.4)
        widths = [len(pick.question.weights) for pick in picks if pick.coordinates is None]
        cost = 2 * (sum(width for width in widths if width <= LOOKED_WIDTH) + len(picks))
        hope = (self._whole_accepted + 0.5) / (self._whole_tried + 1)
        is_useful = (
            bool(widths)
            and len(picks) > 1
            and cost <= _MAX_WHOLE_COST
            and not self.randomness.exact
        )
        runs = 8 if self._changes < self.steps / 10 and block is None else 1  # For each step.
        self._whole = min(_MOST_WHOLE, min(10 * hope, 1) * runs / cost) if is_useful else 0
        least, most = _FRESH_TAIL
        self._fresh_tail = min(max(least, 1 / len(picks)), most) if widths else least

    def _climb(
        self, block: Block, share_done: Callable[[int], float], tick: Callable[[], object]
    ) -> None:
        cost = cost_of_iteration(block.size)
        if share_done(3 * cost) > _CLIMBING:
            return

        def density(z: Array) -> float:
            self.steps += 1
            tick()
            try:
                new, priors = self._with(block, z) if np.isfinite(z).all() else (None, 0)
            except (ArithmeticError, ValueError) as error:
                pass_on_signal(error)
                return -math.inf
            is_alike = new is not None and len(new.picks) == len(self.world.picks)
            return priors + new.log_weight if new and is_alike else -math.inf

        def from_(z: Array) -> Peak | None:
            work = partial(climb, density, z, root, lambda: share_done(cost) < _CLIMBING)
            return self.origin.context.copy().run(self._quietly, work)

        root, began = block.shapes[0].root, self.steps
        first = from_(block.position(self.world))
        if first is None:
            return
        peaks, taken = [first], self.steps - began
        is_all_real = len(block.addresses) == len(self.world.picks)
        for _ in range(self._starts - 1 if first.is_reached and is_all_real else 0):
            if share_done(taken) > _SCOUTING:
                break
            other = Rerun(self.randomness, {}, {}).world(self.origin, [], 1)
            z = block.read(other) if other and other.addresses == self.world.addresses else None
            peak = None if z is None else from_(z)
            if peak and peak.is_reached and not any(_is_within(peak, each) for each in peaks):
                peaks.append(peak)
        peaks.sort(key=lambda peak: -peak.log_mass)
        peaks = [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - _NEGLIGIBLE_PEAK]
        self.world = self._with(block, peaks[0].shape.centre)[0] or self.world
        block.adopt([peak.shape for peak in peaks], first.is_reached)
        self._share_moves()

    def _quietly(self, work: Callable[[], Peak | None]) -> Peak | None:
        """A climb tries absurd points, at which an overflow is no news."""
        origin, before = self.origin, self.origin.context
        try:
            with np.errstate(all="ignore"):
                origin.context = copy_context()
                return on_fresh_stack(work)
        finally:
            origin.context = before


def _is_within(peak: Peak, other: Peak) -> bool:
    u = other.shape.standardize(peak.shape.centre)
    return bool(u @ u < 4)


def _can_be_nudged(pick: Pick) -> bool:
    z = pick.z
    if type(pick.coordinates) is Rigid:
        return False
    if isinstance(z, np.ndarray):
        return z.size > 0 and z.dtype.kind in "fi"
    return pick.coordinates is None or (isinstance(z, float | int) and not isinstance(z, bool))


def _is_free(pick: Pick) -> bool:
    """Not if it has to be a whole number, or its items have to add up."""
    if not pick.is_real() or type(pick.coordinates) is Rigid:
        return False
    z, shift = pick.z, 1e-6 * (abs(pick.z) + 1e-3)
    return max(pick.log_prior_at(z + shift), pick.log_prior_at(z - shift)) > -math.inf
