"""The look-ahead sampler on the paper's music model, against rejection sampling in bare Python."""

from collections.abc import Iterator
from functools import partial

from bench import checks
from bench.efficiency import Runs, compare, estimate_evidence
from bench.models.music import hits
from bench.report import Report, Target, at_least, duration, number
from bench.sections import Options
from bench.timing import timed
from examples.music import PAIRS, Motif, development, spell
from kakuritu import sample_reify

FORWARD_RUNS = 20_000


def run(options: Options) -> Iterator[Report]:
    check_both_on_the_easy_pair()
    plans = [(0.1, 10), (1.0, 4)] if options.quick else [(0.5, 48), (10.0, 16)]
    targets = [at_least(4), at_least(20)]
    yield Report(
        "`sample_reify` against rejection sampling",
        [
            "Pair",
            "Runs",
            "Mean / known",
            "RMS relative error",
            "Efficiency",
            "One forward run",
            "Rejection's efficiency",
            "Ratio (90% interval)",
            "Target",
            "Result",
        ],
        [
            measure(*pair, *plan, target)
            for pair, plan, target in zip(PAIRS[1:], plans, targets, strict=True)
        ],
        "Efficiency is 1 / (mean squared relative error * seconds). Rejection's is the likelihood "
        "over the time of one forward run. The interval is a bootstrap over the seeds; the errors "
        "have a heavy tail, so it is more likely too high than too low.",
    )


def check_both_on_the_easy_pair() -> None:
    source, destination, known = PAIRS[0]
    checks.frequency(hits(source, destination, 500_000), 500_000, known)
    table = sample_reify(development(source, destination), 50_000, seed=0, progress=False)
    checks.close(table.evidence, known, tolerance=0.2)


def measure(
    source: Motif, destination: Motif, known: float, seconds: float, seeds: int, target: Target
) -> list[str]:
    model, runs, forward = development(source, destination), Runs(), []
    for seed in range(seeds):
        estimate_evidence(runs, model, known, seconds=seconds, seed=seed)
        forward.append(timed(partial(hits, source, destination, FORWARD_RUNS, seed)).seconds)
    one_run = min(forward) / FORWARD_RUNS
    cells = [
        f"{spell(source)} to {spell(destination)}",
        f"{seeds} of {duration(runs.mean_seconds)}",
        number(1 + runs.mean_error),
        number(runs.rms_error),
    ]
    if not runs.is_centred():
        return [*cells, "too far off to measure", "", "", "", *target.cells(0)]
    ratio = compare(runs, known / one_run)
    cells += [number(runs.efficiency), duration(one_run), number(known / one_run), str(ratio)]
    return cells + target.cells(ratio.value)
