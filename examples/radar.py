"""How many planes are behind these blips? (Kiselyov and Shan, §4.2, after Milch et al.)

Planes wander over a 10 by 10 screen. The radar may miss a plane, show two as one blip, or raise a
false alarm. Three blips have a probability near 1e-8, so the model helps the sampler: it draws each
coordinate only when it can compare it, fails as early as it can, and merges equal states.

    python examples/radar.py              exactly without noise, then by particles with noise
    python examples/radar.py --seeds 10   the particle filter's error, over that many runs
"""

import argparse
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from kakuritu import (
    Table,
    bucket,
    condition,
    dist,
    exact_filter,
    flip,
    geometric,
    particle_filter,
    uniform,
)


class Radar(NamedTuple):
    most_planes: int
    detects: float
    most_false_alarms: int


class Plane(NamedTuple):
    x: int
    y: int
    heading: int  # Quarter turns clockwise from north.


Sky = tuple[Plane | None, ...]  # None is a plane whose place has not been drawn yet.
Screen = frozenset[tuple[int, int]]

CLEAN = Radar(most_planes=3, detects=1.0, most_false_alarms=0)
NOISY = Radar(most_planes=7, detects=0.9, most_false_alarms=4)
SIZE = 10
SCREENS = [frozenset({(x, 5), (x, 7), (x, 9)}) for x in (3, 4, 5)]

DRIFT = [(0.1, -1), (0.8, 0), (0.1, 1)]
FORWARD = [(0.2, 0), (0.7, 1), (0.1, 2)]
BACKWARD = [(0.2, 0), (0.7, -1), (0.1, 2)]  # The authors' answers need this 2, and not -2.
VELOCITY = [(DRIFT, FORWARD), (FORWARD, DRIFT), (DRIFT, BACKWARD), (BACKWARD, DRIFT)]
TURN = [(0.2, -1), (0.6, 0), (0.2, 1)]


def start(radar: Radar) -> Sky:
    return (None,) * geometric(0.85, radar.most_planes)


def coordinate(plane: Plane | None, axis: int) -> int:
    if plane is None:
        return uniform(SIZE)
    moved = plane[axis] + dist(VELOCITY[plane.heading][axis])
    condition(0 <= moved < SIZE)
    return moved


def heading(plane: Plane | None) -> int:
    return uniform(4) if plane is None else (plane.heading + dist(TURN)) % 4


@bucket
def echoes(radar: Radar, planes: int, blips: int) -> tuple[tuple[bool, ...], int]:
    """Which planes are detected, and the number of false alarms: enough for all the blips.

    As a bucket this is one choice, with no option that fails. So the look-ahead sees at once how
    seldom a sky with few planes can fill the screen, and spends few particles on it.
    """
    detected = tuple(flip(radar.detects) for _ in range(planes))
    false_alarms = geometric(0.98, radar.most_false_alarms)
    condition(sum(detected) + false_alarms >= blips)
    return detected, false_alarms


def step(radar: Radar, sky: Sky, screen: Screen) -> tuple[Plane, ...]:
    """Move the planes, in a world where the radar then shows `screen`."""
    detected, false_alarms = echoes(radar, len(sky), len(screen))
    unexplained, echoes_left = set(screen), sum(detected) + false_alarms

    def on_a_blip(plane: Plane | None) -> tuple[int, int]:
        nonlocal echoes_left
        echoes_left -= 1
        allowed = screen if echoes_left >= len(unexplained) else unexplained
        x = coordinate(plane, 0)
        condition(any(x == column for column, _ in allowed))
        y = coordinate(plane, 1)
        condition((x, y) in allowed)
        unexplained.discard((x, y))
        return x, y

    places = {i: on_a_blip(plane) for i, plane in enumerate(sky) if detected[i]}
    for _ in range(false_alarms):
        on_a_blip(None)
    # What the screen says nothing about comes last, so it is drawn only in worlds that fit.
    for i, plane in enumerate(sky):
        if not detected[i]:
            places[i] = coordinate(plane, 0), coordinate(plane, 1)
    return tuple(Plane(*places[i], heading(plane)) for i, plane in enumerate(sky))


def merged_step(radar: Radar, sky: Sky, screen: Screen) -> Sky:
    """Planes are alike, so skies that differ only in their order can be one state."""
    return tuple(sorted(step(radar, sky, screen)))


def track_exactly() -> Iterator[Table[Sky]]:
    """The planes keep their order here, so that the states can be counted as the authors do."""
    return exact_filter(partial(step, CLEAN), partial(start, CLEAN), SCREENS)


def track(particles: int, seed: int) -> Iterator[Table[Sky]]:
    advance, begin = partial(merged_step, NOISY), partial(start, NOISY)
    return particle_filter(advance, begin, SCREENS, particles, seed=seed)


def first_screen() -> Callable[[], int]:
    """A model of the number of planes, given the first noisy screen."""
    return lambda: len(step(NOISY, start(NOISY), SCREENS[0]))


# After each screen. The first list is the authors', and the others are by inclusion-exclusion.
CLEAN_EVIDENCE = [1.72212182417e-8, 5.81216115659e-11, 2.07608302413e-12]
NOISY_EVIDENCE = [1.541483e-8, 3.003427e-11, 7.598896e-13]
THREE_PLANES = [0.804030, 0.989245, 0.997987]


def errors(particles: int, seeds: int) -> list[float]:
    """The root-mean-square error in Pr(3 planes) after each screen."""
    runs = [[table.map(len).prob(3) for table in track(particles, seed)] for seed in range(seeds)]
    return [
        math.sqrt(sum((run[index] - known) ** 2 for run in runs) / seeds)
        for index, known in enumerate(THREE_PLANES)
    ]


def measure(particles: int, seeds: int) -> None:
    began = time.perf_counter()
    found = errors(particles, seeds)
    seconds = (time.perf_counter() - began) / seeds
    print(f"{seeds} runs of {particles:,} particles, {seconds:.1f} s a run")
    print("The root-mean-square error in Pr(3 planes)")
    for index, papers in enumerate([" (the paper's run: 0.031)", "", " (the paper's run: 0.011)"]):
        print(f"  time {index}: {found[index]:.5f}{papers}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--particles", type=int, default=15_000, help="at each screen")
    parser.add_argument("--seeds", type=int, help="measure the error over this many runs")
    options = parser.parse_args(arguments)
    if options.particles < 1 or (options.seeds is not None and options.seeds < 1):
        parser.error("--particles and --seeds must be at least 1")
    if options.seeds:
        measure(options.particles, options.seeds)
        return
    print("Without noise, exactly")
    for index, table in enumerate(track_exactly()):
        print(
            f"  time {index}: evidence {table.evidence:.11e}, {len(table)} states "
            f"(published: {CLEAN_EVIDENCE[index]:.11e}, 384)"
        )
    print(f"With noise, by {options.particles:,} particles")
    for index, table in enumerate(track(options.particles, seed=0)):
        print(
            f"  time {index}: evidence {table.evidence:.3e} (known: {NOISY_EVIDENCE[index]:.3e}), "
            f"Pr(3 planes) {table.map(len).prob(3):.4f} (known: {THREE_PLANES[index]:.4f})"
        )


if __name__ == "__main__":
    main()
