import ast
import graphlib
from pathlib import Path

import pytest

import kakuritu

PACKAGE = Path(kakuritu.__file__).parent
LOWER = {"errors", "control", "state", "display", "table", "distributions", "model", "tree"}
MAY_IMPORT = {
    "errors": set(),
    "control": {"errors", "state"},
    "state": set(),
    "display": {"errors"},
    "distributions": {"errors"},
    "table": {"errors", "state", "display"},
    "model": {"errors", "control", "state", "table", "distributions"},
    "tree": {"errors", "control", "state", "table", "model"},
    "inference": LOWER,
    "lazy": {"model"},
}
FAMILIES = {
    "parallel": set(),
    "exact": {"parallel"},
    "factored": {"exact"},
    "sampling": {"exact", "parallel"},
}
STATE = {"code": set(), "values": {"code"}, "outside": {"code", "values"}}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Those inside functions count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def parts_used(package, part):
    inside = [name for name in MODULES if f"{name}.".startswith(f"{package}.{part}.")]
    assert inside
    used = {name for module in inside for name in imports(module) if name.startswith(f"{package}.")}
    return {name.removeprefix(f"{package}.").split(".")[0] for name in used} - {part}


def test_every_layer_has_its_place():
    assert {name.split(".")[1] for name in MODULES if "." in name} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    assert parts_used("kakuritu", layer) <= MAY_IMPORT[layer]


@pytest.mark.parametrize("family", FAMILIES)
def test_families_of_procedures_import_one_way(family):
    assert parts_used("kakuritu.inference", family) & set(FAMILIES) <= FAMILIES[family]


@pytest.mark.parametrize("folder", STATE)
def test_folders_of_state_import_one_way(folder):
    assert parts_used("kakuritu.state", folder) & set(STATE) <= STATE[folder]


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) & set(MODULES) for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_one_file_imports_greenlet():
    assert [name for name in MODULES if "greenlet" in imports(name)] == ["kakuritu.control.fiber"]


def test_one_file_knows_opcodes():
    readers = [name for name in MODULES if {"dis", "opcode"} & set(imports(name))]
    assert readers == ["kakuritu.state.code.instructions"]
