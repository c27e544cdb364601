"""A series into independent peaks over a threshold, and how strongly its exceedances cluster."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxev.models import Peaks
from jaxev.models.dates import MILLISECOND, YEAR
from jaxev.models.doubts import about_rounding
from jaxev.models.inputs import along_batch, record_axes
from jaxev.records.extremes.series import Series, as_series, observed_time, require_per_year
from jaxev.records.observed import Observed, lists_quiet_times, to_duration
from jaxev.records.record import AboutMaxima, Record, each_station, flagged_extremes, identity
from jaxev.records.rows import Rows
from jaxev.records.years import Blocks
from jaxev.wording import Caution, counted, option, require_choice, warn


class _Unasked(str):
    """A default, which a list of separate events does not take."""


USUAL_RUN = _Unasked("3D")


def peaks_over_threshold(
    record: Series,
    threshold: ArrayLike,
    run: str | int | None = USUAL_RUN,
    *,
    years: ArrayLike | None = None,
    per_year: float | None = None,
) -> Peaks:
    """The largest value of each cluster of values above a threshold, and the years in which they were observed.

    Args:
        record: A series, as for `block_maxima`, or a record that lists events. An agency's file of peaks is only cut
            at the higher threshold, as its peaks are already independent.
        threshold: A number, or one for each station: (stations,), or a dict or pandas series by name.
        run: A cluster ends after this long with no value above the threshold: a time such as "3D" or "12h", or a
            number of values. None keeps every exceedance, as the default does for a list of events.
        years: The length of the record. By default it is the time observed, without outages. It is needed where rows
            are absent at quiet times, as in a list of events or of wet days.
        per_year: For a series with no dates, the number of values in a year.

    Returns:
        `Peaks` with values of shape (peaks,), or (stations, peaks) padded with NaN, and notes.

    >>> peaks = peaks_over_threshold([0, 5, 7, 0, 0, 6, 0, 0], 4, run=2, per_year=4)
    >>> peaks.values.tolist(), float(peaks.years)
    ([7.0, 6.0], 2.0)
    """
    peaks, rows = peaks_and_rows(as_series(record), threshold, run, years, per_year)
    warn(*rows.warnings)
    return peaks


def peaks_and_rows(
    record: Record, threshold: ArrayLike, run: str | int | None, years: ArrayLike | None, per_year: float | None
) -> tuple[Peaks, Record]:
    """The peaks, and a record of the same values with their times and other columns."""
    if record.kind == "minima" or (record.kind == "maxima" and years is None):
        raise ValueError(
            f"the record holds annual {record.kind}, and peaks over a threshold need a daily or finer series; if it"
            f" lists every event above the threshold, pass {option('years')}, the length of the record"
        )
    stations, levels = each_station(record), _per_station(record, threshold, "threshold")
    if record.threshold is not None and levels.min() < record.threshold:
        raise ValueError(f"the file lists only peaks over {record.threshold:g}; raise {option('threshold')}")
    if record.threshold is not None or (record.kind != "series" and run is USUAL_RUN):
        run = None
    given = None if years is None else _per_station(record, years, "years")
    if given is not None and (given <= 0).any():
        raise ValueError(f"{option('years')} must be positive")
    parts, lengths, cautions, exceedances, censored = [], [], list[str](), 0, 0
    for row, (station, level) in enumerate(zip(stations, levels, strict=True)):
        observed = observed_time(station) if station.kind == "series" or run is not None else None
        above = np.flatnonzero(station.values > level)
        parts.append(_cluster_peaks(station, above, _cluster_starts(observed, above, run, per_year)))
        lengths.append(_observed_years(station, observed, per_year) if given is None else given[row])
        found = [*about_rounding(station.values, level), *_few_a_year(station)]
        if observed is not None and given is None and len(above):
            found += _about_gaps(station, observed, parts[-1].lines)
        cautions += [text.of(station.name if record.stations else None) for text in found]
        exceedances, censored = exceedances + len(above), censored + int(np.count_nonzero(station.censored[above]))
    if not exceedances:
        raise ValueError(f"the largest value is only {np.nanmax(record.values):g}; lower {option('threshold')}")
    rows = Rows.of_stations(parts, record.stations)
    how = "with no declustering" if run is None else f"in clusters parted by runs of {run}"
    notes = [
        f"Took {counted(len(rows.values), 'peak')} from {counted(exceedances, 'value')} above the threshold, {how},"
        f" over {sum(lengths):.2f} {'station-' if record.stations else ''}years"
        f" {'observed' if years is None else 'as given'}."
    ]
    if censored:
        notes.append(f"Took {counted(censored, 'censored value')} above the threshold at the figure given.")
    shape, taken = record.values.shape[:-1], rows.to_record("peaks", **identity(record))
    # What reading said of these values as annual maxima does not hold for the peaks among them.
    earlier = [note for note in record.notes if not isinstance(note, AboutMaxima)]
    taken = replace(taken, notes=(*earlier, *notes, *cautions, *flagged_extremes(taken)))
    # A station with no data has no peaks either; any positive length lets it fail alone, and not the whole batch.
    exposure = np.where(np.array(lengths) > 0, lengths, 1.0).reshape(shape)
    # Each value of a whole series is a trial, which makes the number of peaks binomial.
    whole = record.kind == "series" and years is None
    trials = np.count_nonzero(~np.isnan(record.values), axis=-1) if whole else np.full(shape, np.inf)
    peaks = Peaks(taken.values, levels.reshape(shape), exposure, trials=trials, notes=taken.notes)
    return peaks._replace(_axes=record_axes(taken)), taken


def _few_a_year(station: Record) -> Iterator[Caution]:
    years = station.years if station.kind == "maxima" else None
    if years is not None and len(years) and len(np.unique(years)) == len(years) > 0.8 * (np.ptp(years) + 1):
        yield Caution(
            "The record has one value in nearly every year, as annual maxima do. If that is what they are, a year's"
            " other peaks are missing and the rate is too low: fit them with no threshold."
        )


def _about_gaps(station: Record, observed: Observed, peaks: np.ndarray) -> Iterator[Caution]:
    yield from observed.cautions(Blocks(), "the rate of peaks and the levels are only lower bounds")
    yield from observed.about_steps()
    whole = (observed.start[-1] + observed.span[-1] - observed.start[0]) / observed.year
    if not lists_quiet_times(station.values) and (share := observed.absent_share(int(station._n_missing), 30)) > 0.06:
        yield Caution(
            f"Gaps: rows are absent for {share:.0%} of the time, in short spells that were taken for outages. If they"
            f" are absent because nothing happened, pass {option('years', round(float(whole), 1))}."
        )
    elif len(peaks) >= 10 and abs((seasonal := observed.years_in_season_of(peaks)) / observed.years - 1) > 0.1:
        yield Caution(
            f"Gaps: the outages come mostly {'in' if seasonal < observed.years else 'outside'} the season of the peaks,"
            f" which biases their rate. That season was observed for {seasonal:.1f} years, against"
            f" {observed.years:.1f} overall; to correct for it, pass {option('years', round(seasonal, 1))}."
        )


def _cluster_peaks(station: Record, above: np.ndarray, starts: np.ndarray) -> Rows:
    cluster = np.searchsorted(starts, np.arange(len(above)), side="right")
    at = above[np.lexsort((-station.values[above], cluster))[starts]]
    times, years = (None if array is None else array[at] for array in (station.times, station.years))
    columns, flags = {name: x[at] for name, x in station.columns.items()}, station.flags
    return Rows(station.values[at], at, times, years, columns=columns, flags=None if flags is None else flags[at])


def extremal_index(
    record: Series, threshold: ArrayLike, method: str = "intervals", run: str | int | None = None
) -> float | np.ndarray:
    """The reciprocal of the mean size of clusters above a threshold: 1 if exceedances come singly.

    Args:
        record: A series, as for `block_maxima`.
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
            estimates.append(len(_cluster_starts(observed_time(station), above, run, None)) / len(above))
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
    count, labelled = max(1, len(record.stations)), hasattr(given, "keys") or hasattr(given, "dims")
    numbers = np.asarray(along_batch(given, record_axes(record), keyword) if labelled else given, float)
    if numbers.shape not in ((), (count,)) or not np.isfinite(numbers).all():
        raise ValueError(f"{option(keyword)} must be a finite number, or one for each station")
    return np.full(count, numbers)


def _observed_years(station: Record, observed: Observed | None, per_year: float | None) -> float:
    if station.observed_years is not None or not len(station.values):
        return station.observed_years or 0.0
    if station.times is None and station.kind == "series":
        return np.count_nonzero(~np.isnan(station.values)) / require_per_year(per_year)
    if station.kind != "series" or observed is None or observed.is_list(station.values, int(station._n_missing)):
        reach = (
            "" if station.years is None else f", which runs from {station.years.min():.0f} to {station.years.max():.0f}"
        )
        raise ValueError(
            "the rows look like a list of events, in which outages cannot be told from quiet spells; pass"
            f" {option('years')}, the length of the record{reach}"
        )
    return observed.years


def _cluster_starts(
    observed: Observed | None, above: np.ndarray, run: str | int | None, per_year: float | None
) -> np.ndarray:
    """The positions among the exceedances `above` at which a new cluster begins."""
    if run is None or not len(above):
        return np.arange(len(above))
    gaps = np.diff(above) if observed is None else np.diff(observed.start[above]) * MILLISECOND
    if str(run).isdecimal():
        apart = (np.diff(above) if observed is None or observed.step is None else gaps / observed.step) > int(run)
    elif observed is not None:
        apart = gaps > to_duration(run, "run")
    else:
        length = to_duration(run, "run")
        if per_year is None:
            raise ValueError(f"the series has no dates; give {option('run')} as a number of values")
        apart = gaps > round(float(length / YEAR) * require_per_year(per_year))
    return np.flatnonzero(np.append(True, apart))
