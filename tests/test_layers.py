import ast
from pathlib import Path

import pytest

import kakuritu

PACKAGE = Path(kakuritu.__file__).parent
MAY_IMPORT = {
    "errors": set(),
    "control": {"errors"},
    "table": {"errors"},
    "model": {"errors", "control", "table"},
    "tree": {"errors", "control", "table", "model"},
    "inference": {"errors", "control", "table", "model", "tree"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]
    used = {name.split(".")[1] for p in paths for name in imports(p) if name.startswith("kakuritu")}
    assert paths
    assert used <= MAY_IMPORT[layer] | {layer}


def test_one_file_imports_greenlet():
    assert [p.name for p in PACKAGE.rglob("*.py") if "greenlet" in imports(p)] == ["fiber.py"]
