"""Is the default look-ahead ever much less efficient than the paper's, on any shape of model?"""

from collections.abc import Iterator

from bench import checks
from bench.efficiency import Runs, compare, estimate_evidence
from bench.models import shapes
from bench.models.shapes import Case
from bench.report import Report, at_least, duration, number
from bench.sections import Options
from examples import music, radar
from kakuritu import exact_reify

LOOKAHEADS = (None, 1, 0)
TARGET = at_least(0.5)
OFF = "too far off"


def run(options: Options) -> Iterator[Report]:
    for small in shapes.grammar(3), shapes.agents(3), shapes.hidden_markov(4), shapes.dice(3):
        checks.close(exact_reify(small.model).evidence, small.evidence)
    source, destination, likelihood = music.PAIRS[1]
    cases = [
        Case("Music, C A G# A to B A B", music.development(source, destination), likelihood),
        shapes.grammar(8),
        shapes.agents(10),
        shapes.hidden_markov(14),
        shapes.dice(10),
        Case("The radar's first noisy screen", radar.first_screen(), radar.NOISY_EVIDENCE[0]),
    ]
    seconds, seeds = (0.1, 6) if options.quick else (0.2, 30)
    yield Report(
        f"Efficiency of `sample_reify`, over {seeds} runs of {duration(seconds)}",
        [
            "Model",
            "Evidence",
            "Default",
            "`lookahead=1`",
            "`lookahead=0`",
            "Default / 0",
            "Default / 1",
            "Target",
            "Result",
        ],
        [measure(case, seconds, seeds) for case in cases],
        f'Ratios have 90% bootstrap intervals. "{OFF.capitalize()}" means that the mean of the '
        "estimates missed the evidence, as it does when few runs find a possible world.",
    )


def measure(case: Case, seconds: float, seeds: int) -> list[str]:
    runs = {lookahead: Runs() for lookahead in LOOKAHEADS}
    for seed in range(seeds):
        for lookahead, found in runs.items():
            options = {"seconds": seconds, "seed": seed, "lookahead": lookahead}
            estimate_evidence(found, case.model, case.evidence, **options)
    cells = [case.name, f"{case.evidence:.2e}"]
    cells += [number(found.efficiency) if found.is_centred() else OFF for found in runs.values()]
    if not runs[None].is_centred():
        return [*cells, "", "", *TARGET.cells(0)]
    ratios = {n: compare(runs[None], runs[n]) for n in (0, 1) if runs[n].is_centred()}
    verdict = TARGET.cells(ratios[1].value if 1 in ratios else float("inf"))
    return [*cells, str(ratios.get(0, "")), str(ratios.get(1, "")), *verdict]
