"""The notebook tour, and the example that draws the README's picture."""

import itertools
import json
import math
import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

TOUR = Path(__file__).parents[2] / "examples" / "tour.ipynb"
CELLS = [c for c in json.loads(TOUR.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]


@pytest.fixture(autouse=True)
def no_screen():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def test_the_tour_runs_and_what_it_says_is_true():
    names = {}
    for cell in CELLS:
        exec("".join(cell["source"]), names)

    assert names["exact_reify"](names["diagnosis"]) == pytest.approx({True: 0.009, False: 0.0495})
    totals = [sum(dice) for dice in itertools.product(range(1, 7), repeat=3) if 6 in dice]
    assert names["totals"].expectation() == pytest.approx(sum(totals) / len(totals))
    assert names["causes"].marginal("rain")[True] == pytest.approx(0.2838)
    low, high = names["waits"].bounds(0)
    assert low < 3 / 4 < high
    assert names["masses"].expectation() == pytest.approx(78.2 / 13, abs=0.03)
    assert names["masses"].variance() == pytest.approx(1 / 13, rel=0.15)
    assert "very few" in repr(names["rejection_reify"](names["which_coin"], 2000, seed=0))
    assert len(pyplot.get_fignums()) == 3


def test_the_tour_is_stored_executed_and_clean():
    assert [cell["execution_count"] for cell in CELLS] == list(range(1, len(CELLS) + 1))
    for output in (output for cell in CELLS for output in cell["outputs"]):
        assert output["output_type"] != "error" and output.get("name") != "stderr"
        output.get("data", {}).pop("image/png", None)
        assert not re.search(r"ipykernel|/\w+/\w+", json.dumps(output))


def test_the_picture_is_small_and_its_two_models_agree(tmp_path, capsys):
    import picture

    picture.draw(path := tmp_path / "picture.png")
    assert path.read_bytes().startswith(b"\x89PNG") and path.stat().st_size < 60_000
    sampled, exact = map(float, re.findall(r"\d\.\d+", capsys.readouterr().out))
    assert math.isclose(sampled, exact, abs_tol=0.01)
