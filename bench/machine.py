"""The hardware and the versions that a run's figures belong to."""

import os
import platform
from importlib import metadata
from pathlib import Path

from bench.peers import webppl

PACKAGES = (
    "kakuritu",
    "greenlet",
    "numpy",
    "scipy",
    "stormpy",
    "flippy-lang",
    "cathedral",
    "lea",
    "pgmpy",
    "pyagrum",
    "loky",
    "distributed",
)


def linux_field(file: str, name: str) -> str | None:
    """A `name: value` line of a file under /proc, where there is one."""
    path = Path("/proc", file)
    for line in path.read_text().splitlines() if path.exists() else []:
        key, _, value = line.partition(":")
        if key.strip() == name:
            return value.strip()
    return None


def describe() -> str:
    processor = linux_field("cpuinfo", "model name") or platform.processor() or "unknown processor"
    hardware = [processor, f"{os.cpu_count()} cores"]
    if memory := linux_field("meminfo", "MemTotal"):
        hardware.append(f"{int(memory.split()[0]) / 2**20:.0f} GiB")
    hardware.append(f"{platform.system()} {platform.machine()}")
    versions = [f"{platform.python_implementation()} {platform.python_version()}"]
    for package in PACKAGES:
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            continue
    if webppl.executable():
        versions.append(webppl.version())
    return f"Hardware: {', '.join(hardware)}.\n\nVersions: {', '.join(versions)}."
