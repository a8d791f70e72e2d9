"""Every sample in the README, the docs and the docstrings runs, and prints what it shows."""

import doctest
import inspect
import linecache
import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import kakuritu
from kakuritu import Table, distributions, lazy

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
REFERENCE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")

MODULES = kakuritu, distributions, lazy
NAMES = {name: getattr(module, name) for module in MODULES for name in module.__all__}
MEMBERS = {
    name: getattr(kind, name)
    for kind in (lazy.LazyList, Table)
    for name in vars(kind)
    if not name.startswith("_") and name not in ("get", "items", "values")
}

matplotlib.use("Agg")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples_print_what_the_page_shows(page, capsys, monkeypatch):
    names = {"__name__": "__main__"}
    for code, shown in SAMPLE.findall(page.read_text(encoding="utf-8")):
        lines = code.splitlines(keepends=True)
        monkeypatch.setitem(linecache.cache, "model.py", (len(code), None, lines, "model.py"))
        exec(compile(code, "model.py", "exec"), names)
        assert capsys.readouterr().out == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


DOCUMENTED = {"kakuritu": kakuritu} | NAMES | {f".{name}": x for name, x in MEMBERS.items()}
DOCUMENTED["LazyList.map"] = lazy.LazyList.map


@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_public_name_has_an_example_that_runs(name):
    test = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, dict(NAMES), name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    pyplot.close("all")
    assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize("name", NAMES | MEMBERS)
def test_reference_has_every_public_name(name):
    assert re.search(rf"`{name}[`(]", REFERENCE)


@pytest.mark.parametrize("name", [n for n, x in NAMES.items() if inspect.isfunction(x)])
def test_reference_has_the_true_parameters(name):
    parameters = inspect.signature(NAMES[name]).parameters
    shown = re.search(rf"\| [^|]*`{name}\((.*?)\)`", REFERENCE)[1]
    assert re.findall(r"(?:^|, )\**(\w+)", shown) == [p for p in parameters if p != "_"]


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_nothing_else_is_public(module):
    names = (n for n, x in vars(module).items() if n[0] != "_" and not inspect.ismodule(x))
    assert sorted(names) == sorted(module.__all__)
