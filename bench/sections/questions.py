"""The likeliest world, marginals, the long run and the best policy."""

from collections.abc import Iterator
from functools import partial

from bench import checks, peers
from bench.models import questions
from bench.report import Report, against_first, at_most
from bench.sections import Options
from bench.timing import Entry, race
from kakuritu import best_policy, exact_reify, long_run, marginals, most_likely


def run(options: Options) -> Iterator[Report]:
    quick, rounds = options.quick, 1 if options.quick else 3
    yield hidden_chain(50 if quick else 10_000, rounds)
    yield queues(9 if quick else 99, rounds)
    yield pig(15 if quick else 100, rounds)


def hidden_chain(steps: int, rounds: int) -> Report:
    seen = questions.sightings(steps)
    (posteriors, log_prob), path = questions.smoothed(seen), partial(questions.whole_path, seen)
    entries = [
        Entry(
            "`exact_reify` of the last state",
            partial(exact_reify, partial(questions.last_state, seen), progress=False),
            lambda table: checks.close(table.prob(0), posteriors[-1, 0]),
        ),
        Entry(
            "`most_likely`",
            partial(most_likely, path, progress=False),
            lambda world: checks.close(world.log_prob, log_prob),
        ),
        Entry(
            "`marginals`",
            partial(marginals, path, progress=False),
            lambda tables: checks.same_weights(
                {n: table.prob(0) for n, table in enumerate(tables)},
                dict(enumerate(posteriors[:, 0])),
            ),
        ),
    ]
    targets = {entry.name: at_most(2) for entry in entries[1:]}
    times = race(entries, rounds, 20)
    return against_first(f"A hidden chain of {steps:,} steps", entries, times, targets)


def queues(room: int, rounds: int) -> Report:
    check = partial(checks.same_weights, known=questions.queues_by_hand(room))
    ours = partial(long_run, partial(questions.queues, room), lambda: (0, 0), progress=False)
    entries = [
        Entry("By hand, with `scipy.sparse`", partial(questions.queues_by_hand, room), check),
        Entry("`long_run`", ours, check),
    ]
    title = f"Two queues, with {(room + 1) ** 2:,} states"
    return against_first(title, entries, race(entries, rounds), {"`long_run`": at_most(15)})


def pig(goal: int, rounds: int) -> Report:
    check = partial(checks.close, known=questions.pig_by_hand(goal))
    ours = partial(best_policy, partial(questions.pig, goal), minimize=True, progress=False)
    entries = [
        Entry("Value iteration by hand", partial(questions.pig_by_hand, goal), check),
        Entry("`best_policy`", lambda: ours().value, check),
        Entry("Storm", peers.bind("stormpy", "pig", goal), partial(check, tolerance=1e-3)),
    ]
    times = race(entries, rounds, 20)
    return against_first(f"Pig alone, to {goal}", entries, times, {"`best_policy`": at_most(15)})
