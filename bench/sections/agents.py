"""Agents that reason about agents, beside WebPPL."""

import statistics
from collections.abc import Iterator
from functools import partial

from bench import checks
from bench.models.agents import CASES, cached
from bench.peers import webppl
from bench.report import SKIPPED, Report, at_most, duration, number
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import infer

STYLES = {"`infer`": infer(progress=False), "`functools.cache`": cached}
EACH, MEAN = at_most(2.5), at_most(1)


def run(options: Options) -> Iterator[Report]:
    rows, ratios = [], {name: [] for name in STYLES}
    for case in CASES:
        sizes = case.quick if options.quick else case.sizes
        check = partial(checks.same_posterior, known=case.known(**sizes))
        entries = [Entry(n, partial(case.solve, a, **sizes), check) for n, a in STYLES.items()]
        entries.append(Entry("WebPPL", webppl.bind(case.key, "agents.wppl", **sizes), check))
        times = race(entries, 1 if options.quick else 5, patience=3)
        row = [case.name, *(duration(times[name]) for name in STYLES)]
        if "WebPPL" not in times:
            rows.append([*row, SKIPPED])
            continue
        for name in STYLES:
            ratios[name].append(times[name] / times["WebPPL"])
        last = [each[-1] for each in ratios.values()]
        rows.append([*row, duration(times["WebPPL"]), *map(number, last), *EACH.cells(max(last))])
    if all(ratios.values()):
        means = [statistics.geometric_mean(each) for each in ratios.values()]
        rows.append(["Geometric mean", "", "", "", *map(number, means), *MEAN.cells(max(means))])
    over = [f"{name} over WebPPL" for name in STYLES]
    columns = ["Model", *STYLES, "WebPPL", *over, "Target", "Result"]
    note = "WebPPL's times leave out its start-up and compilation, and are the best of three runs."
    yield Report("Cached agents", columns, rows, note)
