"""Each section is a module with `run(options)`, which yields reports."""

from dataclasses import dataclass
from pathlib import Path

NAMES = (
    "enumeration",
    "loops",
    "graphs",
    "calls",
    "questions",
    "chains",
    "agents",
    "music",
    "lookahead",
    "overhead",
    "growth",
    "networks",
    "continuous",
    "data",
    "mixing",
    "calibration",
    "parallel",
)


@dataclass(frozen=True)
class Options:
    quick: bool = False
    networks: Path | None = None
