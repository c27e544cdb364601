"""`jaxev.analyse`, beside the command and from data in memory; and networks."""

import inspect
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import jaxev
from jaxev import FitWarning
from jaxev.cli import app

QUICK = {"interval": "wald"}
NETWORK = pd.DataFrame(
    stats.genextreme(-0.1, 100, 30).rvs((40, 3), random_state=2).round(1),
    pd.Index(range(1980, 2020), name="year"),
    [*"abc"],
)
pytestmark = pytest.mark.filterwarnings("ignore::jaxev.FitWarning")


def levels(result):
    return result.to_frame().set_index("name")["level_100"]


def test_every_flag_is_a_keyword():
    flags = app["fit"].assemble_argument_collection(default_parameter=app.default_parameter)
    names = {name[2:].replace("-", "_") for flag in flags for name in flag.names if re.fullmatch("--[a-z-]+", name)}
    assert names - {"json", "csv", "report"} == set(inspect.signature(jaxev.analyse).parameters) - {"source"}


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("floods.csv --values 150 --return-periods 5 20", {"values": 150, "return_periods": [5, 20]}),
        ("floods.csv --loc year --at year=2030", {"loc": "year", "at": {"year": 2030}}),
        (
            "floods.csv --historical-periods 1900:1979:250 --historical-floods 1920=300 1950=260:280",
            {"historical_periods": [(1900, 1979, 250)], "historical_floods": {1920: 300, 1950: (260, 280)}},
        ),
        ("rain.csv --year-start oct --duration 3", {"year_start": 10, "duration": 3}),
        ("rain.csv --block 3M", {"block": "3M"}),
        ("rain.csv --threshold 3/year --season JJA --run 0", {"threshold": "3/year", "season": "JJA", "run": 0}),
        (
            "rain.csv --threshold 3.5 --duration 20 --statistic mean --minima",
            {"threshold": 3.5, "duration": 20, "statistic": "mean", "minima": True},
        ),
        ("network.csv --wide --checks", {"wide": True, "checks": True}),
    ],
)
def test_the_command_gives_the_same(run, floods, rain, words, options):
    NETWORK.to_csv("network.csv")
    result, printed = (
        jaxev.analyse(Path(words.split()[0]), **options, **QUICK),
        run(f"fit {words} --interval wald --json"),
    )

    def without_advice(document):
        """Advice names an option as each interface spells it."""
        stations = [without_advice(own) for own in document.get("stations", ())]
        return document | {"stations": stations} | {name: len(document.get(name, ())) for name in ("warnings", "notes")}

    assert without_advice(result.to_dict()) == without_advice(printed.json) and result.converged
    assert [text[:25] for text in result.warnings] == re.findall("^warning: (.{25})", printed.err, re.MULTILINE)
    assert "--" not in " ".join(result.warnings + result.notes)
    table = pd.read_csv(io.StringIO(run(f"fit {words} --interval wald --csv").out))
    pd.testing.assert_frame_equal(result.to_frame(), table, check_dtype=False)


def test_data_in_memory_are_read_as_a_file_is(floods, rain):
    series = floods.set_index("year").flow_m3s
    by_date, expected = (
        series.set_axis(pd.date_range("1980", periods=40, freq="YE")),
        jaxev.fit(series).return_level(100),
    )
    sources = [series, series.rename(None).rename_axis(None)[::-1], by_date, by_date.to_period("Y"), series.to_xarray()]
    sources += [
        floods,
        floods[::-1],
        series.to_frame(),
        series.to_numpy(),
        list(series),
        io.StringIO(floods.to_csv(index=False)),
    ]
    for source in sources:
        result = jaxev.analyse(source, **QUICK)
        assert_allclose(levels(result), expected)
        assert isinstance(source, np.ndarray | list) or "1980 to 2019" in repr(result)
    expected = jaxev.fit(maxima := jaxev.block_maxima(rain)).return_level(100)
    for source in (rain, rain.reset_index(), rain.tz_localize("Etc/GMT-10"), rain.to_xarray(), rain.to_frame(), maxima):
        document = jaxev.analyse(source, **QUICK).to_dict()
        assert document["return_levels"][-1]["estimate"] == pytest.approx(float(expected))
        assert source is maxima or document["units"] == "mm"


def test_stations_in_any_layout():
    expected = pd.Series(jaxev.fit(NETWORK).return_level(100), [*"abc"])
    long = NETWORK.melt(ignore_index=False, var_name="gauge", value_name="flow")
    for source, options in (
        (NETWORK, {}),
        (NETWORK.reset_index(), {"wide": True}),
        (NETWORK.T, {}),
        (xr.DataArray(NETWORK.T), {}),
        (long, {"by": "gauge"}),
        (long.set_index("gauge", append=True).flow, {"by": "gauge"}),
    ):
        result = jaxev.analyse(source, **options, **QUICK)
        pd.testing.assert_series_equal(levels(result), expected, check_names=False, check_index_type=False)
        assert len(result) == 3 and list(result.fit.to_frame().index) == [*"abc"]


def test_the_warnings_are_raised_and_kept():
    with pytest.warns(FitWarning, match="Short record"):
        result = jaxev.analyse(NETWORK.a[:15], **QUICK)
    assert "Warning: Short record" in repr(result) and "Short record" in result._repr_html_()


@pytest.mark.parametrize("layout", ["--wide", "--by gauge"])
def test_a_bad_station_is_listed_and_the_rest_go_on(run, layout):
    table = NETWORK.assign(d=NETWORK.a, e=np.nan).astype(object)
    table.loc[1990, "b"], table.loc[1991, "d"], table.loc[1992, "e"] = "12..5", "<50", 5
    (table if layout == "--wide" else table.melt(ignore_index=False, var_name="gauge")).to_csv("network.csv")
    code, _, err = outcome = run(f"fit network.csv {layout} --method lmom --json")
    found, causes = outcome.json["stations"], {own["name"]: own["cause"] for own in outcome.json["left_out"]}
    assert code == 0 and {own["name"]: own["status"] for own in found} == {
        "a": "converged",
        "c": "converged",
        "e": "too_few_values",
    }
    assert list(causes) == ["b", "d"] and "'12..5'" in causes["b"] and "warning: b: Left out: line" in err
    assert found[1]["params"]["shape"] == pytest.approx(float(jaxev.fit(NETWORK.c, method="lmom").params.shape))
    assert run(f"fit network.csv {layout} --station b").code == 2


def test_no_column_of_a_wide_table_goes_unmentioned():
    result = jaxev.analyse(NETWORK.assign(closed=np.nan, remarks="none given"), **QUICK)
    assert result.warnings[0] == "closed: Left out: its column has no values." and "'remarks'" in " ".join(result.notes)


def test_each_of_several_files_gives_what_it_gives_alone(run, floods, rain):
    Path("old").mkdir()
    (2 * floods.set_index("year")).to_csv("old/floods.csv")
    Path("notes.txt").write_text("nothing")
    files = ["floods.csv", "notes.txt", "old/floods.csv", "absent.csv", "rain.csv"]
    result = jaxev.analyse([Path(name).absolute() for name in files], **QUICK)
    table, document = result.to_frame().set_index("file"), result.to_dict()
    assert list(table.status[files]) == ["converged", "left_out"] * 2 + ["converged"] and table.name.is_unique
    assert str(Path.cwd()) not in str(document) and list(result.fit) == files[::2]
    for station in document["stations"]:
        assert station | {"name": ""} == jaxev.analyse(station["file"], **QUICK).to_dict() | {
            "file": station["file"],
            "name": "",
        }
    code, out, err = run(f"fit {' '.join(files)} --interval wald")
    assert code == 0 and out.count("left_out") == 2 and "Fitting files: 5 of 5" in err
    assert run("fit notes.txt absent.csv").code == 2
    by_pattern = run("fit *.csv --interval wald --json").json["stations"]
    assert [own["file"] for own in by_pattern] == list(jaxev.analyse(Path().glob("*.csv"), **QUICK).fit) == files[::4]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (None, {}, 'example="saskatchewan"'),
        ([], {}, "empty"),
        ({"a": 1}, {}, "cannot analyse this dict"),
        (np.ones((2, 2, 30)), {}, "jaxev.grid"),
        (NETWORK[:0], {}, "no values"),
        (NETWORK, {"loc": "b"}, "pass column="),
        (NETWORK, {"sheet": 1}, "sheet is for a file"),
        (jaxev.example("portpirie"), {"column": 2}, "does not go with a record"),
        (NETWORK.a, {"season": "JJA"}, "^season is for a daily"),
        (NETWORK.a, {"regional_skew": 0.1}, 'add method="b17c"'),
        (NETWORK.a, {"return_periods": 1}, "peaks_over_threshold"),
        (NETWORK.a, {"return_periods": []}, "at least one"),
        (NETWORK.a, {"level": 95}, "^level must"),
        (NETWORK.a, {"method": jaxev.MLE()}, "use jaxev.fit"),
        (NETWORK.a, {"historical_periods": [(1900, 1950)]}, "first, last, level"),
        (NETWORK.a.astype(object).replace(NETWORK.a[1983], "x"), {}, "row 3: 'x'"),
    ],
)
def test_a_wrong_call_says_why(source, options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.analyse(source, **options)
