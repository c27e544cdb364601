"""The command in this process, with small records to give it."""

import json
import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxev.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = main(shlex.split(line))
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def floods(tmp_path):
    """Forty years with no trend, in floods.csv."""
    values = stats.genextreme(-0.1, 100, 30).rvs(40, random_state=3).round(1)
    frame = pd.DataFrame({"year": np.arange(1980, 2020), "flow_m3s": values})
    frame.to_csv(tmp_path / "floods.csv", index=False)
    return frame


@pytest.fixture
def rain(tmp_path):
    """Thirty years of days, in rain.csv."""
    days = pd.date_range("1990-01-01", "2019-12-31", name="date")
    series = pd.Series(np.random.default_rng(0).gamma(0.8, 8, len(days)).round(2) + 0.005, days, name="rain_mm")
    series.round(3).to_csv(tmp_path / "rain.csv")
    return series.round(3)
