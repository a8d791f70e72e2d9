"""WebPPL, which runs in Node. It reports its own time, once compiled and warm."""

import json
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bench.timing import Timed

_HERE = Path(__file__).parent


def executable() -> str | None:
    local = _HERE.parent / "node_modules" / ".bin"
    found = shutil.which("webppl") or shutil.which("webppl", path=local)
    return found if shutil.which("node") else None


def _output(*command: Any) -> str:
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def version() -> str:
    ours, node = _output(executable(), "--version"), _output("node", "--version")
    return f"WebPPL {ours.split()[0].lstrip('v')} on Node {node.strip().lstrip('v')}"


def bind(model: str, file: str = "models.wppl", **parameters: Any) -> Callable[[], Timed] | None:
    """A run of one of the models in that file, or None without WebPPL."""

    def run() -> Timed:
        job = json.dumps({"model": model, **parameters})
        output = _output(executable(), _HERE / file, "--", "--job", job)
        results = json.loads(next(line for line in output.splitlines() if line.startswith("[{")))
        best = min(results, key=lambda result: result["seconds"])
        return Timed(dict(best["posterior"]), best["seconds"])

    return run if executable() else None
