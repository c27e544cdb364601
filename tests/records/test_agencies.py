"""USGS, NRFA and GRDC files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxev.records import peaks_over_threshold
from tests.records import samples


@pytest.mark.parametrize("content", [samples.USGS_PEAKS, samples.WATSTORE])
def test_usgs_peaks(read_text, content):
    record = read_text(content)
    assert (record.name, record.units, record.year_start) == ("USGS 01234567 EXAMPLE RIVER AT NOWHERE", "ft3/s", 10)
    assert_array_equal(record.values, [7000, 9000, 50, 800, 3000])
    assert_array_equal(record.years, [1870, 1910, 1920, 1921, 1922])
    assert_array_equal(record.historic, [True, True, False, False, False])
    assert_array_equal(record.censored, [0, 0, -1, 0, 1])
    # 1901 to 1919, without the flood of 1910 itself and that of 1905, whose size is unknown.
    assert_array_equal(record.perception, [[1901, 1919, 9000, 17]])
    assert any("2 peaks with code 6" in note for note in record.notes)
    assert any("1 historic peak (1870)" in note for note in record.notes)


def test_historic_peaks_are_not_gauged_years(read_text):
    observed = read_text(samples.USGS_PEAKS).observations()
    assert_array_equal(observed.lower, [np.nan, 9000, -np.inf, 800, 3000, -np.inf])
    assert_array_equal(observed.upper, [np.nan, 9000, 50, 800, np.inf, 9000])
    assert_array_equal(observed.count, [1, 1, 1, 1, 1, 17])


def test_a_historic_peak_with_no_period_leaves_a_plain_array(read_text):
    record = read_text("peak_dt,peak_va,peak_cd\n1900-05-01,900,7\n1950-05-01,100,\n1951-05-01,200,\n")
    assert_array_equal(record.observations(), [np.nan, 100, 200])


def test_nested_historical_periods_count_each_year_once(read_text):
    text = "peak_dt,peak_va,peak_cd,year_last_pk\n1880,900,7,1850\n1890,500,7,1880\n1900,100,,\n"
    assert_array_equal(read_text(text).perception, [[1881, 1899, 500, 18], [1851, 1880, 900, 29]])


def test_usgs_stations_keep_their_own_history(read_text):
    record = read_text(samples.USGS_PEAKS + "USGS\t07654321\t1950-03-01\t\t120\t\t\t\t\n")
    assert record.stations == ("01234567", "07654321")
    assert_array_equal(record.observations().upper[:, -1], [9000, np.nan])
    assert_array_equal(record.station("07654321").observations(), [120])


def test_usgs_daily_values(read_text):
    record = read_text(samples.USGS_DAILY)
    assert (record.kind, record.units, record.year_start) == ("series", "ft3/s", 10)
    assert_array_equal(record.values, [10, 30, 40])
    assert_array_equal(record.censored, [0, 0, 1])
    assert_array_equal(read_text(samples.USGS_DAILY, "00065").values, [1.5, 1.6, 1.7, 1.8])


def test_usgs_daily_values_of_several_stations(read_text):
    other = samples.USGS_DAILY.replace("01234567", "07654321").replace("12_", "99_")
    assert_array_equal(read_text(samples.USGS_DAILY + other).values, [[10, 30, 40]] * 2)
    with pytest.raises(ValueError, match="line 12: 'Wet'"):
        read_text(samples.USGS_DAILY + other.replace("Ice", "Wet"))


def test_nrfa_rejects_years_by_their_start_and_turns_the_year_at_nine(read_text):
    record = read_text(samples.NRFA_MAXIMA)
    assert_array_equal(record.values, [10.5, 40, 50])
    assert_array_equal(record.years, [1971, 1974, 1975])
    timed = samples.NRFA_MAXIMA.replace("20 Mar 1973", "1973-10-01 08:45:00Z")
    assert_array_equal(read_text(timed).values, [10.5, 40, 50])


def test_nrfa_peaks_count_only_observed_time(read_text):
    record = read_text(samples.NRFA_PEAKS)
    peaks = record.observations()
    assert_array_equal(peaks.values, [71, 47])
    assert peaks.threshold == 40
    assert float(peaks.years) == pytest.approx((1461 - 41) / 365.25)
    assert_array_equal(peaks_over_threshold(record, 50).values, [71])
    with pytest.raises(ValueError, match="only peaks over 40"):
        peaks_over_threshold(record, 30)


def test_a_truncated_nrfa_file_is_refused(read_text):
    with pytest.raises(ValueError, match="stops before"):
        read_text(samples.NRFA_MAXIMA[:-12])


@pytest.mark.parametrize("content", [samples.GRDC, samples.GRDC_OLD])
def test_grdc(read_text, content):
    record = read_text(content)
    assert_array_equal(record.values, [78.125, 174, 80])
    assert (record.kind, record.units, record.times[0]) == ("series", "m3/s", np.datetime64("1887-11-01"))
