"""The look-ahead sampler on the paper's music model, against rejection sampling in bare Python."""

from collections.abc import Iterator
from functools import partial

from bench import checks
from bench.efficiency import Runs, compare, estimate_evidence
from bench.models.music import BASELINES, hits
from bench.report import Report, Target, at_least, duration, number
from bench.sections import Options
from bench.timing import timed
from examples.music import PAIRS, Motif, development, spell
from kakuritu import sample_reify

FORWARD_RUNS = 20_000


def run(options: Options) -> Iterator[Report]:
    check_both_on_the_easy_pair()
    # Efficiency grows with the length of a run, so the short pair is measured at two lengths.
    plans = [(0.1, 10), (0.3, 4), (1.0, 4)] if options.quick else [(0.5, 48), (3.0, 32), (10.0, 16)]
    pairs, targets = [PAIRS[1], *PAIRS[1:]], [at_least(4), at_least(4), at_least(20)]
    yield Report(
        "`sample_reify` against rejection sampling",
        [
            "Pair",
            "Runs",
            "Mean / known",
            "RMS relative error",
            "Efficiency",
            "Rejection",
            "One forward run",
            "Rejection's efficiency",
            "Ratio (90% interval)",
            "Target",
            "Result",
        ],
        [
            row
            for pair, plan, target in zip(pairs, plans, targets, strict=True)
            for row in measure(*pair, *plan, target)
        ],
        "Efficiency is 1 / (mean squared relative error * seconds). Rejection's is the likelihood "
        "over the time of one forward run: plain with `random.choices`, or tuned with tables. "
        "The interval is a bootstrap over the seeds; the errors "
        "have a heavy tail, so it is more likely too high than too low.",
    )


def check_both_on_the_easy_pair() -> None:
    source, destination, known = PAIRS[0]
    for develop in BASELINES.values():
        checks.frequency(hits(source, destination, 300_000, 0, develop), 300_000, known)
    table = sample_reify(development(source, destination), 50_000, seed=0, progress=False)
    checks.close(table.evidence, known, tolerance=0.2)


def measure(
    source: Motif, destination: Motif, known: float, seconds: float, seeds: int, target: Target
) -> Iterator[list[str]]:
    model, runs = development(source, destination), Runs()
    forward: dict[str, list[float]] = {name: [] for name in BASELINES}
    for seed in range(seeds):
        estimate_evidence(runs, model, known, seconds=seconds, seed=seed)
        for name, develop in BASELINES.items():
            job = partial(hits, source, destination, FORWARD_RUNS, seed, develop)
            forward[name].append(timed(job).seconds / FORWARD_RUNS)
    cells = [
        f"{spell(source)} to {spell(destination)}",
        f"{seeds} of {duration(runs.mean_seconds)}",
        number(1 + runs.mean_error),
        number(runs.rms_error),
    ]
    if not runs.is_centred():
        yield [*cells, "too far off to measure", "", "", "", "", *target.cells(0)]
        return
    for name, times in forward.items():
        rejection = known / min(times)
        ratio = compare(runs, rejection)
        baseline = [name, duration(min(times)), number(rejection), str(ratio)]
        yield [*cells, number(runs.efficiency), *baseline, *target.cells(ratio.value)]
