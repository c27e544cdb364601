"""The reproductions against an independent recomputation of the papers' cells.

The whole of the simulations takes minutes, and runs only if JAXEV_FULL_PAPERS is set.
"""

import json
import os

import numpy as np
import pandas as pd
import pytest

from jaxev.cli import main
from jaxev.simulation.papers import PAPERS
from jaxev.simulation.papers.cells import printed_cells

REAL_DATA = {
    "martins-stedinger": (["text"], []),
    "coles-dixon": (["3"], ["uk_tide"]),
    "oztekin": (["1", "2"], ["potomac", "st_marys", "harricana"]),
    "lee-shin-park": (["4", "5"], ["blackstone", "haenam", "wando"]),
}


def reference(shared, paper):
    [path] = (shared / "reference" / "tables").glob(f"{paper.replace('-', '_')}_*.csv")
    frame = pd.read_csv(path, dtype={"table": str, "printed": str}).query("table != '2 (added)'")
    return frame.fillna({"printed": ""}).replace({"table": {"section 4": "text"}}).reset_index(drop=True)


@pytest.fixture
def rerun(shared, capsys):
    def run(paper, tables, *words):
        assert main(["reproduce", paper, "--no-cache", "--json", "--table", *tables, *map(str, words)]) == 0
        known = reference(shared, paper)
        known = known[known["table"].isin(tables)].reset_index(drop=True)
        found = pd.DataFrame(json.loads(capsys.readouterr().out)["cells"]).astype({"ours": float})
        assert found["printed"].tolist() == known["printed"].tolist()
        return found.assign(status=known["status"], theirs=known["ours"], their_se=known["ours_mc_se"])

    return run


@pytest.mark.parametrize("paper", PAPERS)
def test_the_printed_cells_are_whole(shared, paper):
    cells, known = printed_cells(paper), reference(shared, paper)
    listed = [[cell.table, int(cell.n), cell.method, cell.printed] for cell in cells]
    assert listed == known[["table", "n", "method", "printed"]].to_numpy().tolist()
    for cell, status in zip(cells, known["status"], strict=True):
        assert status == "unchecked" or bool(cell.caveat) == (status != "reproduces"), cell


@pytest.mark.parametrize("paper", REAL_DATA)
def test_real_data_cells(shared, rerun, paper):
    tables, names = REAL_DATA[paper]
    files = [shared / "data" / "series" / f"{name}.csv" for name in names]
    cells = rerun(paper, tables, *(["--data", *files] if files else []))
    assert cells.query("status == 'reproduces' and verdict != 'reproduces'").empty
    assert cells.query("status != 'unchecked' and verdict == 'unchecked'").empty
    assert cells.query("verdict == 'differs' and caveat == ''").empty
    # The reference inverts Coles and Dixon's PWMs by a polynomial, and its BSHM is a median of many runs.
    same = cells[cells["theirs"].notna() & (cells["ours_se"] == 0) & (cells["caveat"] != "bshm-random")]
    same = same[(same["method"] != "PWM") | (same["family"] == "gpd")]
    np.testing.assert_allclose(same["ours"], same["theirs"], rtol=2e-3, atol=1e-4)


def agreement(cells):
    """How far our stable cells are from the reference's, in combined standard errors."""
    stable = cells[cells["status"] != "unstable"]
    return np.abs(stable["ours"] - stable["theirs"]) / np.hypot(stable["ours_se"], stable["their_se"])


def test_a_short_run_of_coles_and_dixon_agrees(rerun):
    cells = rerun("coles-dixon", ["1"], "--replicates", 384)
    assert (agreement(cells[cells["statistic"] != "mse"]) < 4).all()  # so few miss the tail of a mean square


@pytest.mark.skipif(not os.environ.get("JAXEV_FULL_PAPERS"), reason="takes minutes; set JAXEV_FULL_PAPERS=1")
def test_the_simulations_reproduce(rerun):
    cells = pd.concat(rerun(name, list(paper.replicates)) for name, paper in PAPERS.items() if paper.replicates)
    assert (cells.query("status == 'reproduces'")["verdict"] == "reproduces").mean() >= 0.98
    assert (agreement(cells.reset_index()) < 4).mean() >= 0.99
