"""Measure kakuritu beside plain Python and other libraries, and print Markdown tables.

The peers come from `pip install -e '.[bench]'` and `npm install --prefix bench`. One that is
missing is skipped. The exit status is 1 if an answer was wrong; a missed target is only reported.
"""

import argparse
import importlib
import sys
from pathlib import Path
from time import perf_counter

from bench import machine
from bench.checks import WrongAnswer
from bench.sections import NAMES, Options


def parse(arguments: list[str] | None) -> tuple[list[str], Options]:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("section", nargs="*", help=f"any of {', '.join(NAMES)}; all by default")
    parser.add_argument(
        "--networks",
        type=Path,
        metavar="FOLDER",
        help="more networks, as JSON files in the format of bench/models/networks.py",
    )
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parsed = parser.parse_args(arguments)
    for name in parsed.section:
        if name not in NAMES:
            parser.error(f"there is no section {name!r}: choose from {', '.join(NAMES)}")
    if parsed.networks and not any(parsed.networks.glob("*.json")):
        parser.error(f"there are no .json files in {parsed.networks}")
    return parsed.section or list(NAMES), Options(parsed.quick, parsed.networks)


def main(arguments: list[str] | None = None) -> int:
    names, options = parse(arguments)
    print(machine.describe(), end="\n\n")
    if options.quick:
        print("A quick run: the sizes are smaller than the targets assume.", end="\n\n")
    status = 0
    for name in names:
        print(f"## {name.capitalize()}", end="\n\n", flush=True)
        began = perf_counter()
        try:
            for report in importlib.import_module(f"bench.sections.{name}").run(options):
                print(report, end="\n\n", flush=True)
        except WrongAnswer as error:
            print(f"**Stopped at a wrong answer.** {error}", end="\n\n", flush=True)
            status = 1
        print(f"({name} took {perf_counter() - began:.0f} s)", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
