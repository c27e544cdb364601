"""A series into the maximum or minimum of each year or season."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxev.models.spacing import DAY, MONTH, SECOND, YEAR, observed_seconds, to_duration
from jaxev.records.assemble import Rows
from jaxev.records.extremes.series import Series, as_series, require_per_year
from jaxev.records.record import Record, each_station
from jaxev.records.years import Blocks, is_covered, year_and_month
from jaxev.wording import counted, listed, option, require_choice


def block_maxima(
    record: Series,
    year_start: str | int | None = None,
    min_coverage: float = 0.9,
    *,
    season: str | None = None,
    minima: bool = False,
    duration: int | str | None = None,
    statistic: str = "total",
    per_year: float | None = None,
) -> Record:
    """The largest value of each year of a series. A year with too little data is left out, and noted.

    Args:
        record: A record of one or many stations, a pandas series indexed by time, or (n,) values with `per_year`.
        year_start: The first month, such as "oct" or 10; by default the record's own. A year or season is named for
            the calendar year in which it ends.
        min_coverage: The fraction of a year or season that must have been observed.
        season: Only these months of each year, such as "DJF", "nov-mar" or "jul".
        minima: Take the smallest value instead.
        duration: Take the extreme of running totals or means over this many days, or over a time such as "6h". A
            window with a gap is not used, and a window belongs to the block in which it ends.
        statistic: "total" or "mean", for `duration`.
        per_year: For a series with no dates, the number of values in a year, counted from its first value.

    Returns:
        A record with values of shape (years,) or (stations, years), and the time at which each occurred.

    >>> import pandas as pd
    >>> days = pd.date_range("2000-01-01", "2002-06-30")
    >>> maxima = block_maxima(pd.Series(range(len(days)), days))
    >>> maxima.years, maxima.values
    (array([2000., 2001.]), array([365., 730.]))
    """
    require_choice("statistic", statistic, ("total", "mean"))
    record = as_series(record)
    if record.kind != "series":
        raise ValueError(f"the record holds {record.kind} already; fit it as it is, or read it with {option('kind')}")
    blocks = Blocks.parse(year_start, season, record.year_start)
    step, what = record.step, str(blocks)
    if record.times is None:
        if year_start is not None or season is not None:
            raise ValueError("the series has no dates, so it has no water years or seasons; add a column of dates")
        step, what = round(YEAR / SECOND / require_per_year(per_year)) * SECOND, f"blocks of {per_year:g} values"
    window = 1 if duration is None else _window(duration, step, exact=record.times is not None)
    parts, dropped = [], []
    for station in each_station(record):
        label, labels, coverage = _coverage(station, blocks, per_year)
        values = _running(station, window) / (window if statistic == "mean" else 1)
        covered = labels[is_covered(coverage, 1.0, min_coverage)]
        part = _extremes(station, values, np.where(np.isin(label, covered), label, np.nan), minima, window)
        parts.append(part)
        prefix = f"{station.name} " if record.stations else ""
        short = ~np.isin(labels, part.years if part.years is not None else [])
        dropped += [
            f"{prefix}{y} ({np.floor(100 * c):.0f}%)" for y, c in zip(labels[short], coverage[short], strict=True)
        ]
    rows = Rows.of_stations(parts, record.stations)
    if not len(rows.values):
        raise ValueError(
            f"no year is {min_coverage:.0%} observed: {listed(dropped, 5) or 'none has data'}; use a longer series, or"
            f" lower {option('min_coverage')}"
        )
    of = "" if duration is None else f" of {statistic}s over {duration}{' days' if str(duration).isdecimal() else ''}"
    notes = [f"Took {len(rows.values):,} {'minima' if minima else 'maxima'}{of} in {what}."]
    if dropped:
        notes.append(f"Left out {counted(len(dropped), 'year')} under {min_coverage:.0%} observed: {listed(dropped)}.")
    if window > 1 and record.censored.any():
        notes.append(f"Censored values entered the {statistic}s at the figure given.")
    details = {"name": record.name, "units": record.units, "year_start": blocks.start}
    return replace(rows.to_record("minima" if minima else "maxima", **details), notes=(*record.notes, *notes))


def _window(duration: int | str, step: np.timedelta64 | None, exact: bool) -> int:
    """How many values make up a duration."""
    length = int(duration) * DAY if str(duration).isdecimal() else to_duration(duration, "duration")
    if step is None or step == MONTH:
        raise ValueError(f"{option('duration')} needs evenly spaced values, such as daily or hourly ones")
    count = float(length / step)
    if round(count) < 1 or (exact and count != round(count)):
        raise ValueError(f"{option('duration')} must be a multiple of the series' step, {step / SECOND / 3600:g} hours")
    return round(count)


def _running(station: Record, window: int) -> np.ndarray:
    """The total (n,) of the window that ends at each value; NaN where it would span a gap."""
    if window == 1:
        return station.values
    totals = pd.Series(station.values).rolling(window).sum().to_numpy(copy=True)
    if station.times is not None and station.step is not None and window <= len(totals):
        spans = station.times[window - 1 :] - station.times[: 1 - window]
        totals[window - 1 :][spans != (window - 1) * station.step] = np.nan
    return totals


def _coverage(station: Record, blocks: Blocks, per_year: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each value's block (NaN out of season), every block from first to last, and the fraction observed of each."""
    if station.times is None:
        count = require_per_year(per_year)
        label = np.arange(len(station.values)) // count + 1
        weight = ~np.isnan(station.values) / np.floor(count)
    else:
        year, month = year_and_month(station.times)
        label = np.where(blocks.contains(month), blocks.label(year, month), np.nan)
        weight = observed_seconds(station.times, station.step) if len(label) else label
    inside = ~np.isnan(label)
    if not inside.any():
        return label, np.empty(0, int), np.empty(0)
    first = int(label[inside].min())
    observed = np.bincount(label[inside].astype(int) - first, weight[inside])
    labels = first + np.arange(len(observed))
    if station.times is not None:
        start, end = ((months - 12 * 1970).astype("M8[M]").astype("M8[s]") for months in blocks.bounds(labels))
        return label, labels, observed / ((end - start) / SECOND)
    return label, labels, observed


def _extremes(station: Record, values: np.ndarray, label: np.ndarray, minima: bool, window: int) -> Rows:
    usable = np.flatnonzero(~np.isnan(values) & ~np.isnan(label))
    groups = pd.Series(values[usable], usable).groupby(label[usable])
    at = (groups.idxmin() if minima else groups.idxmax()).to_numpy(int)
    return Rows(
        values[at],
        at,
        None if station.times is None else station.times[at],
        label[at],
        station.censored[at] * (window == 1),
        columns={name: column[at] for name, column in station.columns.items()},
    )
