"""Files that were once misread or fitted wrongly, with their right results."""

import json
import shlex

import numpy as np
import pytest
from scipy import stats

import jaxev
from jaxev.cli import main

DAILY = "files/usgs_daily_03335000_from1995.rdb --minima --duration 7"


@pytest.fixture
def run(shared, capsys, monkeypatch):
    monkeypatch.chdir(shared / "data")

    def run(line):
        assert main([*shlex.split(line), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(
    ("line", "n_obs", "level", "digits"),
    [
        ("inputs/max_and_min_rows.csv --where PEAK_CODE=H", 45, 743.3, 1),
        ("inputs/hydat_08MF005_instant_peaks.csv --where PEAK_CODE=H", 68, 13580, -1),
        ("inputs/two_part_station.csv --by basin number --station 2/1", 30, 195.41, 2),
        ("inputs/null_value.txt", 10, 3.2312, 4),
        ("inputs/numbered_flags.txt", 15, 3.3515, 4),
        ("inputs/usgs_na_codes.csv --drop-flagged", 40, 7866.4, 1),
        ("inputs/dam_failure.rdb --method b17c", 49, 7740, 0),
        ("peakfq/pk04170500.txt --method b17c", 32, 641, 0),
        ("peakfq/pk04170500.txt --method b17c --regulated", 65, 771, 0),
        ("peakfq/pk04058500.txt --method b17c --historical-periods 1985:1985:2700", 27, 3205.6, 1),
        ("peakfq/pk04062200.txt --method b17c --historical-periods 1985:2000:6100", 50, 6690.7, 1),
    ],
)
def test_levels(run, line, n_obs, level, digits):
    found = run(f"fit {line}" + " --interval wald" * ("b17c" not in line))
    assert found["n_obs"] == n_obs
    assert round(found["return_levels"][-1]["estimate"], digits) == level


@pytest.mark.parametrize(
    ("line", "count", "total"),
    [
        ("special_reports.csv --block month --duration 6h --repeats max-in-step", 3, 0.79 + 0.32 + 0.51),
        ("odd_stamps.txt", 8, 321.446),
        ("tabs_and_spaces.txt --column rain", 6, 185.9),
        ("records.json", 20, 6806),
        ("idf_report.txt --wide", 109, 3391.0),
    ],
)
def test_extremes(run, line, count, total):
    values = [row["value"] for row in run(f"read inputs/{line}")["extremes"]]
    assert len(values) == count and sum(values) == pytest.approx(total, abs=1e-9)


@pytest.mark.parametrize(
    ("line", "said", "remedy", "largest"),
    [
        ("asos_lga_2013.csv --column p01i", "Extra rows", "--repeats max-in-step", 4.08),
        ("since_midnight.csv", "Accumulated", "--accumulated", 14.8),
    ],
)
def test_totals_are_right_once_the_warning_is_followed(run, line, said, remedy, largest):
    line = f"read inputs/{line} --block month --duration 24h"
    assert any(text.startswith(said) and remedy in text for text in run(line)["warnings"])
    found = run(f"{line} {remedy}")
    assert found["extremes"][0]["value"] == pytest.approx(largest)
    assert not any(text.startswith(said) for text in found["warnings"])


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("inputs/hydat_08MF005_instant_peaks.csv", "--where PEAK_CODE=H"),
        ("peakfq/pk04058500.txt", "--historical-periods 1985:1985:2700"),
        (DAILY, "--statistic mean"),
        (f"{DAILY} --statistic mean", "5 events across the start of October"),
        (f"{DAILY} --statistic mean", "--year-start apr"),
        ("series/florida_s20_daily_max.csv --threshold 3/year", "--loc year"),
    ],
)
def test_warnings_name_the_remedy(run, line, said):
    assert any(said in text for text in run(f"read {line}")["warnings"])


def test_the_advice_ends_in_sound_levels(run):
    for start, expected in (("oct", 92.5), ("apr", 102.9)):  # by the moments of the logarithms, as the USGS takes it
        logs = np.log([row["value"] for row in run(f"read {DAILY} --statistic mean --year-start {start}")["extremes"]])
        law = stats.pearson3(stats.skew(logs, bias=False), logs.mean(), logs.std(ddof=1))
        assert round(np.exp(law.median()), 1) == expected
    sea = run("fit series/florida_s20_daily_max.csv --loc year --at year=2070")["return_levels"][-1]
    assert sea["lower"] < 4.4 and sea["upper"] < 10.3  # the peaks of the detrended series; a trend in their scale


def test_most_gauges_of_a_real_network_get_no_warning(shared):
    with pytest.warns(jaxev.FitWarning):
        found = jaxev.analyse(shared / "data/series/atlantic_canada_amax.csv", by="site", checks=True)
    assert np.mean([not own["warnings"] for own in found.to_dict()["stations"]]) == 0.8
