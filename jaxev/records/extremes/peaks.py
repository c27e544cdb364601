"""A series into independent peaks over a threshold, and how strongly its exceedances cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxev.models.spacing import SECOND, YEAR, observed_seconds, to_duration
from jaxev.records.assemble import Rows
from jaxev.records.extremes.series import Series, as_series, require_per_year
from jaxev.records.record import Record, each_station
from jaxev.wording import counted, option, require_choice

if TYPE_CHECKING:
    from jaxev.models import Peaks


def peaks_over_threshold(
    record: Series,
    threshold: ArrayLike,
    run: str | int | None = "3D",
    *,
    years: ArrayLike | None = None,
    per_year: float | None = None,
) -> Peaks:
    """The largest value of each cluster of values above a threshold, and the years in which they were observed.

    Args:
        record: A record of one or many stations, a pandas series indexed by time, or (n,) values. A record of
            peaks is only cut at the higher threshold, as its peaks are already independent.
        threshold: A number, or one for each station, shape (stations,).
        run: A cluster ends after this long with no value above the threshold: a time such as "3D" or "12h", or a
            number of values. None keeps every exceedance.
        years: The length of the record. By default it is the time observed, without gaps, in years of 365.25 days.
        per_year: For a series with no dates, the number of values in a year.

    Returns:
        `Peaks` with values of shape (peaks,), or (stations, peaks) padded with NaN, and notes.

    >>> peaks = peaks_over_threshold([0, 5, 7, 0, 0, 6, 0, 0], 4, run=2, per_year=4)
    >>> peaks.values.tolist(), float(peaks.years)
    ([7.0, 6.0], 2.0)
    """
    return peaks_and_rows(as_series(record), threshold, run, years, per_year)[0]


def peaks_and_rows(
    record: Record, threshold: ArrayLike, run: str | int | None, years: ArrayLike | None, per_year: float | None
) -> tuple[Peaks, Record]:
    """The peaks, and a record of the same values with their times and other columns."""
    from jaxev.models import Peaks

    if record.kind not in ("series", "peaks"):
        raise ValueError(f"the record holds annual {record.kind}; peaks over a threshold need a daily or finer series")
    stations, levels = each_station(record), _per_station(record, threshold, "threshold")
    if record.threshold is not None:
        if levels.min() < record.threshold:
            raise ValueError(f"the file lists only peaks over {record.threshold:g}; raise {option('threshold')}")
        run = None
    if years is None:
        lengths = np.array([_observed_years(station, per_year) for station in stations])
    elif ((lengths := _per_station(record, years, "years")) <= 0).any():
        raise ValueError(f"{option('years')} must be positive")
    parts, exceedances, censored = [], 0, 0
    for station, level in zip(stations, levels, strict=True):
        above = np.flatnonzero(station.values > level)
        parts.append(_cluster_peaks(station, above, _cluster_starts(station, above, run, per_year)))
        exceedances, censored = exceedances + len(above), censored + int(np.count_nonzero(station.censored[above]))
    if not exceedances:
        raise ValueError(f"the largest value is only {np.nanmax(record.values):g}; lower {option('threshold')}")
    rows = Rows.of_stations(parts, record.stations)
    how = "with no declustering" if run is None else f"in clusters parted by runs of {run}"
    notes = [
        f"Took {counted(len(rows.values), 'peak')} from {counted(exceedances, 'value')} above the threshold, {how},"
        f" over {lengths.sum():.2f} {'station-' if record.stations else ''}years"
        f" {'observed' if years is None else 'as given'}."
    ]
    if censored:
        notes.append(f"Took {counted(censored, 'censored value')} above the threshold at the figure given.")
    shape = record.values.shape[:-1]
    taken = rows.to_record("peaks", name=record.name, units=record.units, notes=(*record.notes, *notes))
    # A station with no data has no peaks either; any positive length lets it fail alone, and not the whole batch.
    lengths = np.where(lengths > 0, lengths, 1.0).reshape(shape)
    # Each value of a whole series is a trial, which makes the number of peaks binomial.
    whole = record.kind == "series" and years is None
    trials = np.count_nonzero(~np.isnan(record.values), axis=-1) if whole else np.full(shape, np.inf)
    return Peaks(taken.values, levels.reshape(shape), lengths, trials=trials, notes=taken.notes), taken


def _cluster_peaks(station: Record, above: np.ndarray, starts: np.ndarray) -> Rows:
    cluster = np.searchsorted(starts, np.arange(len(above)), side="right")
    at = above[np.lexsort((-station.values[above], cluster))[starts]]
    times, years = (None if array is None else array[at] for array in (station.times, station.years))
    return Rows(station.values[at], at, times, years, columns={name: x[at] for name, x in station.columns.items()})


def extremal_index(
    record: Series, threshold: ArrayLike, method: str = "intervals", run: str | int | None = None
) -> float | np.ndarray:
    """The reciprocal of the mean size of clusters above a threshold: 1 if exceedances come singly.

    Args:
        record: A record of one or many stations, a pandas series indexed by time, or (n,) values.
        threshold: A number, or one for each station, shape (stations,).
        method: "intervals" is the estimator of Ferro and Segers (2003), from the numbers of values observed between
            exceedances. "runs" is the number of clusters over the number of exceedances.
        run: For "runs", as in `peaks_over_threshold`.

    Returns:
        A number, or shape (stations,) with NaN for a station that has fewer than two exceedances.

    >>> extremal_index([0, 5, 7, 0, 0, 6, 8, 0], 4, method="runs", run=2)
    0.5
    """
    require_choice("method", method, ("intervals", "runs"))
    if (method == "runs") != (run is not None):
        raise ValueError(f"the runs method needs {option('run')}, and the intervals method takes none")
    record = as_series(record)
    if record.kind != "series":
        raise ValueError(f"the record holds {record.kind}; the extremal index needs the whole series")
    estimates = []
    for station, level in zip(each_station(record), _per_station(record, threshold, "threshold"), strict=True):
        above = np.flatnonzero(station.values > level)
        if len(above) < 2:
            estimates.append(np.nan)
        elif method == "runs":
            estimates.append(len(_cluster_starts(station, above, run, None)) / len(above))
        else:
            estimates.append(_intervals_estimate(np.diff(np.cumsum(~np.isnan(station.values))[above]).astype(float)))
    if np.isnan(estimates).all():
        raise ValueError(f"fewer than two values are above the threshold; lower {option('threshold')}")
    return np.array(estimates) if record.stations else estimates[0]


def _intervals_estimate(gaps: np.ndarray) -> float:
    if gaps.max() <= 2:
        return min(1.0, float(2 * gaps.mean() ** 2 / np.mean(gaps**2)))
    return min(1.0, float(2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1) * (gaps - 2))))


def _per_station(record: Record, given: ArrayLike, keyword: str) -> np.ndarray:
    numbers, count = np.asarray(given, float), max(1, len(record.stations))
    if numbers.shape not in ((), (count,)) or not np.isfinite(numbers).all():
        raise ValueError(f"{option(keyword)} must be a finite number, or one for each station")
    return np.full(count, numbers)


def _observed_years(station: Record, per_year: float | None) -> float:
    if station.observed_years is not None:
        return station.observed_years
    if station.times is None:
        return np.count_nonzero(~np.isnan(station.values)) / require_per_year(per_year)
    if station.step is None:
        raise ValueError(
            f"the values are irregular in time, so gaps cannot be told from quiet spells; pass {option('years')}"
        )
    return float(observed_seconds(station.times, station.step).sum() / (YEAR / SECOND)) if len(station.times) else 0.0


def _cluster_starts(station: Record, above: np.ndarray, run: str | int | None, per_year: float | None) -> np.ndarray:
    """The positions among the exceedances `above` at which a new cluster begins."""
    if run is None or not len(above):
        return np.arange(len(above))
    if str(run).isdecimal():
        regular = station.times is not None and station.step is not None
        steps = (
            np.diff(station.times[above]) / station.step if regular and station.times is not None else np.diff(above)
        )
        apart = steps > int(run)
    elif station.times is not None:
        apart = np.diff(station.times[above]) > to_duration(run, "run")
    else:
        length = to_duration(run, "run")
        if per_year is None:
            raise ValueError(f"the series has no dates; give {option('run')} as a number of values")
        apart = np.diff(above) > round(float(length / YEAR) * require_per_year(per_year))
    return np.flatnonzero(np.append(True, apart))
