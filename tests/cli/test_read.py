"""`jaxev read`, and the flags that choose rows, years and stations in every command."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxev

PEAKS = "agency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\n"
FLOWS = np.exp(np.random.default_rng(0).normal(8, 0.4, 30)).round()


def usgs(folder, codes):
    """Thirty years from 1980, with these codes by year."""
    rows = (
        f"USGS\t01234567\t{1980 + i}-05-01\t{flow:.0f}\t{codes.get(1980 + i, 'NA')}\n" for i, flow in enumerate(FLOWS)
    )
    (folder / "peaks.rdb").write_text(PEAKS + "".join(rows))
    return folder / "peaks.rdb"


def test_read_shows_the_columns_period_gaps_units_and_extremes(run, rain):
    table = rain.to_frame().assign(flag="", remark="x").drop(rain.index[100:110])
    table.loc[rain.idxmax(), "flag"] = "E"
    table.to_csv("rain.csv")
    done = run("read rain.csv")
    words = " ".join(done.out.split())
    assert done.code == 0 and "date date rain_mm values flag flags remark not used" in words
    assert (
        "Period: 1990-01-01 to 2019-12-31 Step: 1 day Gaps: 1 (0.091% of the time): 10 days after 1990-04-10" in words
    )
    assert (
        f"Units: mm The largest values year time value flag {rain.idxmax():%Y %Y-%m-%d} {rain.max()} estimated" in words
    )
    assert "To be fitted: 30 annual maxima" in words and "warning: Flagged" in done.err


@pytest.mark.parametrize(
    "flags", ["", "--year-start oct --exclude 2000", "--threshold 40 --first-year 2000", "--minima"]
)
def test_its_csv_holds_what_a_fit_takes(run, rain, flags):
    rows = pd.read_csv(io.StringIO(run(f"read rain.csv --csv {flags}").out), parse_dates=["time"])
    assert_array_equal(rows["value"], rain[rows["time"]])
    assert len(rows) == run(f"fit rain.csv --json --interval wald {flags}").json["n_obs"]


def test_it_shows_a_series_that_has_no_whole_year(run, rain):
    rain[:40].to_csv("short.csv")
    done = run("read short.csv")
    assert done.code == 0 and "Step: 1 day" in done.out and "No extremes can be taken: no year is 90%" in done.err
    assert run("read short.csv --csv").code == 2


@pytest.mark.parametrize("command", ["read", "fit --interval wald", "compare --methods lmom"])
def test_a_flag_of_several_words_gives_back_the_file(run, floods, command):
    pd.concat([floods.assign(basin=2, number=n, kind="H") for n in (1, 7)]).to_csv("two.csv", index=False)
    for flags in (
        "--exclude 2/7 1990 --by basin number",
        "--by basin number --exclude 2/7 1990",
        "--by basin,number --exclude 2/7 1990 --where kind=H",
    ):
        done = run(f"{command} --first-year 1985 {flags} two.csv")
        assert done.code == 0 and "as asked: 2/7." in done.err and "1980, 1981, 1982, 1983, 1984, 1990." in done.err
        assert "1985" in done.out and "2019" in done.out
    assert "cannot read 'absent'" in run(f"{command} --by basin absent").err


def test_marks_for_a_missing_value_are_not_taken_for_files(run, floods):
    assert run("read floods.csv --missing x * ?").code == 0


def test_one_of_several_files_is_excluded_by_its_name(run, floods):
    for name, shift in (("avon", 0), ("tay", 5), ("spey", -30)):
        floods.assign(year=floods["year"] + shift, site=name).to_csv(f"{name}.csv", index=False)
    done = run("fit --interval wald --by site avon.csv tay.csv spey.csv --exclude spey 2021")
    assert "79 values from 2 files, 1980 to 2024" in done.out and "Left out 1 file, as asked: spey.csv." in done.err
    assert "'spay' is no station" in run("fit --interval wald avon.csv tay.csv --exclude spay").err


@pytest.mark.slow
def test_the_procedures_take_the_same_choices(run, floods):
    for shift, name in enumerate("abcdef"):
        floods.assign(flow_m3s=np.roll(floods["flow_m3s"], shift) + shift).to_csv(f"{name}.csv", index=False)
    for line, period in (
        ("regional a.csv b.csv c.csv d.csv e.csv f.csv --regions 100 --family gev --exclude e", "5 sites"),
        ("attribute a.csv --covariate gistemp --interval wald", "30 annual maxima"),
    ):
        done = run(f"{line} --first-year 1990")
        assert done.code == 0 and period in done.out and "1990 to 2019" in done.out and "as asked: 1980" in done.err


def test_one_station_gets_no_note_about_another(run, floods):
    other = floods.assign(site="Tay", flag="E", flow_m3s=floods["flow_m3s"].where(floods["year"] > 1982, -999))
    pd.concat([floods.assign(site="Avon", flag=""), other]).to_csv("two.csv", index=False)
    assert run("read two.csv --by site --station Avon").err == "note: The values are column 'flow_m3s'.\n"
    assert "3 missing values" in run("read two.csv --by site --station Tay").err
    assert "the record has Avon, Tay" in run("read two.csv --by site --station Spey").err


def test_an_unknown_flag_is_named(run, floods):
    for line in ("fit floods.csv --frist-year 3", "read --frist-year=3 floods.csv"):
        assert run(line).err == "jaxev: error: Unknown option: --frist-year. Did you mean --first-year?\n"


def test_advice_on_a_rising_series_leads_to_a_trend_in_its_annual_maxima(run, rain):
    (rain + np.linspace(0, 15, len(rain))).to_csv("rising.csv")
    assert "--loc year, and no --threshold" in run("fit rising.csv --threshold 5/year --interval wald").err
    for flags in ("--loc year", "--loc year --family gev"):
        assert "drop --threshold" in run(f"fit rising.csv --threshold 5/year {flags}").err


CODES = {1985: "3", 1986: "O", 1990: "6", 1991: "2,C", 1992: "5"}


@pytest.mark.parametrize(("regulated", "out"), [(False, [1985, 1986, 1990, 1991]), (True, [1985, 1986])])
def test_bulletin_17c_leaves_out_what_peakfq_does(run, tmp_path, regulated, out):
    record = jaxev.read(usgs(tmp_path, CODES))
    expected = float(jaxev.bulletin17c(np.delete(FLOWS, np.array(out) - 1980)).return_level(100))
    found = run("fit peaks.rdb --method b17c --json" + " --regulated" * regulated).json
    assert found["n_obs"] == 30 - len(out) and found["return_levels"][-1]["estimate"] == pytest.approx(expected)
    assert ["--regulated keeps" in text for text in found["warnings"] if "code" in text] == [False, True][
        : 2 - regulated
    ]
    with pytest.warns(jaxev.FitWarning, match=r"Left out 2 peaks.*1985 \(code 3, dam failure\); 1986 \(code O"):
        assert float(jaxev.bulletin17c(record, regulated=regulated).return_level(100)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("natural", "n_obs", "said"), [(9, 30, "Regulated: kept 21"), (10, 10, "Regulated: left out 20")]
)
def test_regulated_peaks_stay_if_under_ten_others_would(run, tmp_path, natural, n_obs, said):
    usgs(tmp_path, dict.fromkeys(range(1980 + natural, 2010), "6"))
    found = run("fit peaks.rdb --method b17c --json").json
    assert found["n_obs"] == n_obs and found["warnings"][0].startswith(said)


def test_a_frame_of_usgs_peaks_is_read_as_its_file_is(tmp_path):
    frame = pd.read_csv(usgs(tmp_path, CODES), sep="\t")
    with pytest.warns(jaxev.FitWarning, match="dam failure"):
        assert jaxev.analyse(frame, method="b17c").to_dict()["n_obs"] == 26


def test_other_methods_keep_them_and_warn(run, tmp_path):
    usgs(tmp_path, CODES)
    done = run("fit peaks.rdb --interval wald --json")
    assert done.json["n_obs"] == 29 and "dam failure" in done.err and "pass --exclude 1990:1991" in done.err
    assert "Regulated" not in run("fit peaks.rdb --interval wald --exclude 1990:1991").err
    assert "Regulated" not in run("read peaks.rdb --where peak_cd!=6,C").err
    assert "--method b17c" in run("fit peaks.rdb --regulated").err


def test_a_historic_peak_that_is_left_out_is_a_warning_whose_remedy_uses_it(run, tmp_path):
    path = usgs(tmp_path, {})
    path.write_text(path.read_text() + "USGS\t01234567\t1960-05-01\t20000\t7\n")
    for flags in ("", "--historical-periods 1961:1979:20000"):
        err = run(f"fit peaks.rdb --method b17c {flags}").err
        assert "warning: Left out of the fit" in err and "pass --historical-periods 1960:1979:20000," in err
    done = run("fit peaks.rdb --method b17c --historical-periods 1960:1979:20000")
    assert "50 annual maxima, 1960 to 2009, historical years included" in done.out and "Left out" not in done.err
