"""`factored_reify` against pgmpy and pyAgrum: building a network, and answering one query."""

from collections.abc import Iterator
from functools import partial

from bench import checks, peers
from bench.models import networks, reads
from bench.models.networks import Network
from bench.report import SKIPPED, Report, Target, at_most, duration, number
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import Table, condition, factored_reify, observe

TOLERANCE = 1e-5
PEERS = ("pgmpy", "pyAgrum")


def run(options: Options) -> Iterator[Report]:
    rounds = 1 if options.quick else 5
    if options.quick:
        generated = [networks.chain(100), networks.grid(5), networks.tangle(30)]
    else:
        generated = [networks.chain(1000), networks.grid(12), networks.tangle(300)]
    yield compare("Generated networks", generated, rounds, None)
    yield chains(0.1 if options.quick else 1, min(rounds, 3))
    if options.networks:
        yield compare("The folder's networks", networks.load(options.networks), rounds, at_most(1))


def chains(scale: float, rounds: int) -> Report:
    steps, parents = int(1000 * scale), int(60 * scale)
    cases = {
        f"{n:,} observations, by `{see.__name__}`": reads.hidden_chain(n, see)
        for see in (observe, condition)
        for n in (steps, 10 * steps)
    } | {
        f"A noisy-or of {parents} causes": reads.findings(1, parents),
        f"A sum of {parents} parents": reads.total(parents),
        f"4 findings that share {2 * parents // 3} diseases": reads.findings(4, 2 * parents // 3),
    }
    entries = [
        Entry(
            name,
            partial(factored_reify, model, progress=False),
            partial(checks.same_posterior, known=known),
        )
        for name, (model, known) in cases.items()
    ]
    rows = [[name, duration(seconds)] for name, seconds in race(entries, rounds).items()]
    return Report("Memos that are read one after another", ["Model", "Time"], rows)


def measure(network: Network, rounds: int) -> dict[str, float]:
    check = partial(checks.same_weights, known=network.posterior, tolerance=TOLERANCE)

    def check_ours(table: Table[int]) -> None:
        check(table.normalize())
        checks.same_weights({"log": table.log_evidence}, {"log": network.log_evidence}, TOLERANCE)

    ours = partial(factored_reify, networks.model(network), progress=False)
    methods = ("LazyPropagation", "VariableElimination")
    entries = [
        Entry("kakuritu", ours, check_ours),
        Entry("pgmpy", peers.bind("pgmpy", "posterior", network), check),
        *(Entry(m, peers.bind("pyagrum", "posterior", m, network), check) for m in methods),
    ]
    try:
        times = race(entries, rounds)
    except checks.WrongAnswer as error:
        raise checks.WrongAnswer(f"{network.name}, {error}") from None
    if methods[0] in times:
        times["pyAgrum"] = min(times.pop(method) for method in methods)
    return times


def compare(title: str, group: list[Network], rounds: int, target: Target | None) -> Report:
    def row(name: str, nodes: int, times: dict[str, float]) -> list[str]:
        ours = times["kakuritu"]
        theirs = [duration(times[peer]) if peer in times else SKIPPED for peer in PEERS]
        ratios = [number(ours / times[peer]) if peer in times else "" for peer in PEERS]
        return [name, f"{nodes:,}", duration(ours), *theirs, *ratios]

    results = [measure(network, rounds) for network in group]
    total = {name: sum(times[name] for times in results) for name in results[0]}
    rows = [row(n.name, len(n.nodes), times) for n, times in zip(group, results, strict=True)]
    rows.append(row("Together", sum(len(network.nodes) for network in group), total))
    columns = ["Network", "Nodes", "kakuritu", *PEERS, *(f"Ratio to {peer}" for peer in PEERS)]
    if target and "pgmpy" in total:
        columns += ["Target, to pgmpy", "Result"]
        rows[-1] += target.cells(total["kakuritu"] / total["pgmpy"])
    note = "pyAgrum's time is the better of `LazyPropagation` and `VariableElimination`."
    return Report(title, columns, rows, note)
