"""A series into independent peaks over a threshold, and how strongly its exceedances cluster."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxev.models import Peaks
from jaxev.models.dates import MILLISECOND, YEAR
from jaxev.models.doubts import about_rounding
from jaxev.models.inputs import along_batch, record_axes
from jaxev.records.extremes.running import (
    Timeline,
    Windows,
    in_words,
    measured_totals,
    needs_whole_windows,
    whole_windows,
    window_length,
)
from jaxev.records.extremes.series import Series, as_series, observed_time, require_per_year, rows_at
from jaxev.records.extremes.threshold import Relative, at_percentile, for_count
from jaxev.records.observed import Observed, lists_quiet_times, to_duration
from jaxev.records.record import AboutMaxima, Record, each_station, flagged_extremes, identity
from jaxev.records.rows import Rows
from jaxev.records.years import Blocks
from jaxev.wording import Caution, counted, listed, option, require_choice, spelt, warn


class _Unasked(str):
    """A default, which a list of separate events does not take."""


USUAL_RUN = _Unasked("3D")
_THRESHOLDS = 25


def peaks_over_threshold(
    record: Series,
    threshold: ArrayLike | str,
    run: str | int | None = USUAL_RUN,
    *,
    years: ArrayLike | None = None,
    per_year: float | None = None,
    season: str | None = None,
    duration: int | str | None = None,
    statistic: str = "total",
    minima: bool = False,
) -> Peaks:
    """The largest value of each cluster of values above a threshold, and the years in which they were observed.

    Args:
        record: A series, as for `block_maxima`, or a record that lists events. An agency's file of peaks is only cut
            at the higher threshold, as its peaks are already independent.
        threshold: A number, or one for each station: (stations,), or a dict or pandas series by name. Or each
            station's own percentile, such as "99%", or the level that leaves it so many peaks, such as "3/year".
        run: A cluster ends after this long with no value above the threshold: a time such as "3D" or "12h", or a
            number of values. None keeps every exceedance, as the default does for a list of events.
        years: The length of the record. By default it is the time observed, without outages. It is needed where rows
            are absent at quiet times, as in a list of events or of wet days.
        per_year: For a series with no dates, the number of values in a year.
        season, duration, statistic: As for `block_maxima`. A season counts as a year, and the default `run` is at
            least the duration.
        minima: Take the troughs under the threshold instead, for `fit(..., minima=True)`.

    Returns:
        `Peaks` with values of shape (peaks,), or (stations, peaks) padded with NaN, and notes.

    >>> peaks = peaks_over_threshold([0, 5, 7, 0, 0, 6, 0, 0], 4, run=2, per_year=4)
    >>> peaks.values.tolist(), float(peaks.years)
    ([7.0, 6.0], 2.0)
    """
    peaks, rows = peaks_and_rows(
        as_series(record), threshold, Rule(run, years, per_year, season, duration, statistic, minima)
    )
    warn(*rows.warnings)
    return peaks


@dataclass(frozen=True)
class Rule:
    """The options of `peaks_over_threshold`."""

    run: str | int | None = USUAL_RUN
    years: Any = None
    per_year: float | None = None
    season: str | None = None
    duration: int | str | None = None
    statistic: str = "total"
    minima: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.minima else 1

    @property
    def noun(self) -> str:
        return "trough" if self.minima else "peak"

    @property
    def side(self) -> str:
        return "under" if self.minima else "above"

    @property
    def months(self) -> Blocks:
        return Blocks.parse(None, self.season)


def peaks_and_rows(record: Record, threshold: Any, rule: Rule) -> tuple[Peaks, Record]:
    """The peaks, and a record of the same values with their times and other columns."""
    rule = _checked(record, rule)
    asked: Any = Relative.parse(threshold) if isinstance(threshold, str) else threshold
    given: Any = (
        [None] * (len(record.stations) or 1) if rule.years is None else _per_station(record, rule.years, "years")
    )
    if rule.years is not None and (given <= 0).any():
        raise ValueError(f"{option('years')} must be positive")
    stations = [_Station(station, rule, years) for station, years in zip(each_station(record), given, strict=True)]
    relative = isinstance(asked, Relative)
    levels = np.array([own.level(asked) for own in stations]) if relative else _per_station(record, asked, "threshold")
    if record.threshold is not None and levels.min() < record.threshold:
        raise ValueError(f"the file lists only peaks over {record.threshold:g}; raise {option('threshold')}")
    found = [station.peaks(level) for station, level in zip(stations, levels, strict=True)]
    if not (exceedances := sum(len(above) for _, above in found)):
        raise _none_beyond(stations, rule)
    rows, lengths = Rows.of_stations([own for own, _ in found], record.stations), [own.years for own in stations]
    notes = [_about_the_threshold(asked, levels, stations, len(rows.values))] if relative else []
    spans = "years" if rule.season is None else rule.months
    how = "with no declustering" if rule.run is None else f"in clusters parted by runs of {rule.run}"
    what = (
        counted(exceedances, "value")
        if rule.duration is None
        else f"{exceedances:,} {in_words(rule.duration, rule.statistic)}"
    )
    notes.append(
        f"Took {counted(len(rows.values), rule.noun)} from {what} {rule.side} the threshold, {how},"
        f" over {sum(lengths):.2f} {'station-' if record.stations else ''}{spans}"
        f" {'observed' if rule.years is None else 'as given'}."
    )
    if count := sum(
        np.count_nonzero(own.series.censored[above]) for own, (_, above) in zip(stations, found, strict=True)
    ):
        notes.append(f"Took {counted(count, 'censored value')} {rule.side} the threshold at the figure given.")
    for station, level, (own, _) in zip(stations, levels, found, strict=True):
        notes += [text.of(station.series.name if record.stations else None) for text in station.cautions(level, own)]
    shape, taken = record.values.shape[:-1], rows.to_record("peaks", **identity(record))
    # What reading said of these values as annual maxima does not hold for the peaks among them.
    earlier = [note for note in record.notes if not isinstance(note, AboutMaxima)]
    taken = replace(taken, notes=(*earlier, *notes, *flagged_extremes(taken, f"{rule.noun}s")))
    # A station with no data has no peaks either; any positive length lets it fail alone, and not the whole batch.
    exposure = np.where(np.array(lengths) > 0, lengths, 1.0).reshape(shape)
    # Each value of a whole series is a trial, which makes the number of peaks binomial.
    whole = record.kind == "series" and rule.years is None
    trials = np.reshape([len(own.known) if whole else np.inf for own in stations], shape)
    peaks = Peaks(taken.values, levels.reshape(shape), exposure, trials=trials, notes=taken.notes, minima=rule.minima)
    return peaks._replace(_axes=record_axes(taken)), taken


def at_other_thresholds(record: Record, rule: Rule, chosen: float) -> Peaks:
    """One station's peaks as a batch, declustered afresh at thresholds on both sides of the chosen one.

    They run from one that leaves up to twice as many peaks to one that leaves ten.
    """
    rule = _checked(record, rule)
    station, chosen = _Station(record, rule, rule.years), rule.sign * chosen
    low, high = (for_count(station.known, station.count, n, record.threshold) for n in (2 * station.count(chosen), 10))
    if high <= chosen:
        raise ValueError("there are too few peaks to try other thresholds")
    levels = rule.sign * np.linspace(np.clip(low, chosen - (high - chosen) / 2, chosen), high, _THRESHOLDS)
    found = Rows.of_stations([station.peaks(level)[0] for level in levels], tuple(map(str, levels)))
    return Peaks(found.to_record("peaks").values, levels, 1.0, trials=np.inf, minima=rule.minima)


def _checked(record: Record, rule: Rule) -> Rule:
    """With the run that holds for this record."""
    require_choice("statistic", rule.statistic, ("total", "mean"))
    if record.kind == "minima" or (record.kind == "maxima" and rule.years is None):
        raise ValueError(
            f"the record holds annual {record.kind}, and peaks over a threshold need a daily or finer series; if it"
            f" lists every event above the threshold, pass {option('years')}, the length of the record"
        )
    if rule.minima and record.threshold is not None:
        raise ValueError(f"the file lists only peaks, and so has no troughs; drop {option('minima', True)}")
    if rule.duration is not None and record.kind != "series":
        raise ValueError(f"{option('duration')} is for a daily or finer series, and this holds {record.kind}")
    if rule.season is not None and (record.times is None or record.times.dtype == np.dtype("M8[Y]")):
        raise ValueError("the record has no dates, so it has no seasons; add a column of dates")
    if record.threshold is not None or (record.kind != "series" and rule.run is USUAL_RUN):
        return replace(rule, run=None)
    if rule.duration is not None and rule.run is USUAL_RUN:  # windows that overlap are one event
        duration = f"{rule.duration}D" if str(rule.duration).isdecimal() else rule.duration
        return replace(rule, run=max(USUAL_RUN, duration, key=lambda time: to_duration(time, "duration")))
    return rule


class _Station:
    """The values that can be peaks, negated for troughs and NaN elsewhere, and the years that they cover."""

    def __init__(self, series: Record, rule: Rule, years: float | None) -> None:
        self.series, self.rule, self.has_length = series, rule, years is not None
        needs_times = series.kind == "series" or rule.run is not None or rule.season is not None
        self.observed = observed = observed_time(series) if needs_times else None
        line = Timeline.of(series.values, observed, np.zeros(len(series.values)))
        self.windows, counted = Windows.of_one_value(line), ~np.isnan(series.values)
        if rule.duration is not None and counted.any():
            per_year = require_per_year(rule.per_year) if observed is None else 1
            length, mean = window_length(rule.duration, observed, per_year), rule.statistic == "mean"
            if needs_whole_windows(series.values, mean, rule.minima):
                self.windows, counted = whole_windows(line, length, mean, observed)
            else:
                self.windows, counted = measured_totals(line, length), counted & (line.span <= length)
        self.values = np.where(
            observed is None or observed.within(rule.months), rule.sign * self.windows.values, np.nan
        )
        self.known = self.values[~np.isnan(self.values)]
        self.years = self._length(counted) if years is None else years

    def _length(self, counted: np.ndarray) -> float:
        series, observed = self.series, self.observed
        if series.observed_years is not None or not len(series.values):
            return series.observed_years or 0.0
        if series.times is None and series.kind == "series":
            return np.count_nonzero(counted) / require_per_year(self.rule.per_year)
        if series.kind != "series" or observed is None or observed.is_list(series.values, int(series._n_missing)):
            years = series.years
            reach = "" if years is None else f", which runs from {years.min():.0f} to {years.max():.0f}"
            raise ValueError(
                "the rows look like a list of events, in which outages cannot be told from quiet spells; pass"
                f" {option('years')}, the length of the record{reach}"
            )
        return observed.years_of(self.rule.months, counted)

    def _starts(self, above: np.ndarray) -> np.ndarray:
        return _cluster_starts(self.observed, above, self.rule.run, self.rule.per_year)

    def count(self, level: float) -> int:
        """Of the peaks above a level, which is negated for troughs."""
        return len(self._starts(np.flatnonzero(self.values > level)))

    def level(self, asked: Relative) -> float:
        rule = self.rule
        if not len(self.known):
            return 0.0
        if asked.is_percentile:
            return at_percentile(rule.sign * self.known, asked.amount, rule.minima)
        wanted = max(round(asked.amount * self.years), 1)
        if (found := self.count(level := for_count(self.known, self.count, wanted, self.series.threshold))) < wanted:
            raise ValueError(
                f"no threshold gives {self.series.name or 'the record'} {asked.amount:g} {rule.noun}s a year, and the"
                f" most is about {np.floor(100 * found / self.years) / 100:g}; ask for fewer"
                + f", or shorten {option('run')}"
                * (rule.run is not None)
            )
        return rule.sign * level

    def peaks(self, level: float) -> tuple[Rows, np.ndarray]:
        """With the positions of all values beyond the level."""
        starts = self._starts(above := np.flatnonzero(self.values > self.rule.sign * level))
        cluster = np.searchsorted(starts, np.arange(len(above)), side="right")
        at = above[np.lexsort((-self.values[above], cluster))[starts]]
        years = None if self.series.years is None else self.series.years[at]
        return rows_at(self.series, self.windows.values[at], self.windows.first[at], at, years), above

    def cautions(self, level: float, peaks: Rows) -> Iterator[Caution]:
        rule, at = self.rule, peaks.lines
        yield from about_rounding(rule.sign * self.known, level, rule.minima)
        yield from _few_a_year(self.series)
        if self.observed is not None and not self.has_length and len(at):
            yield from self._about_gaps(self.observed, at)
        if overlaps := np.count_nonzero(self.windows.first[at[1:]] <= at[:-1]):
            yield Caution(
                f"The windows of {counted(overlaps, rule.noun)} overlap the one before, so one event counts twice."
                f" Give a {option('run')} that is as long as the duration."
            )
        if rule.duration is not None and (gappy := np.count_nonzero(~self.windows.whole[at])):
            yield Caution(f"Gaps: {gappy:,} of the {len(at):,} totals span a gap, and so are lower bounds.")

    def _about_gaps(self, observed: Observed, peaks: np.ndarray) -> Iterator[Caution]:
        series, rule = self.series, self.rule
        bound = "troughs is only a lower bound" if rule.minima else "peaks and the levels are only lower bounds"
        yield from observed.cautions(rule.months, f"the rate of {bound}")
        yield from observed.about_steps() if rule.duration is None else ()
        whole = (observed.start[-1] + observed.span[-1] - observed.start[0]) / observed.year
        if not lists_quiet_times(series.values) and (share := observed.absent_share(int(series._n_missing), 30)) > 0.06:
            yield Caution(
                f"Gaps: rows are absent for {share:.0%} of the time, in short spells that were taken for outages. If"
                f" they are absent because nothing happened, pass {option('years', round(float(whole), 1))}."
            )
            return
        overall = observed.years_of(rule.months, np.ones(len(series.values), bool))
        if len(peaks) >= 10 and abs((ratio := observed.years_in_season_of(peaks) / overall) - 1) > 0.1:
            yield Caution(
                f"Gaps: the outages come mostly {'in' if ratio < 1 else 'outside'} the season of the {rule.noun}s,"
                f" which biases their rate. That season was observed for {ratio * self.years:.1f} years, against"
                f" {self.years:.1f} overall; to correct for it, pass {option('years', round(ratio * self.years, 1))}."
            )


def _none_beyond(stations: list[_Station], rule: Rule) -> ValueError:
    if not len(known := np.concatenate([station.known for station in stations])):
        asked = [spelt(name) for name in ("season", "duration") if getattr(rule, name) is not None]
        return ValueError(f"there is no value to take {rule.noun}s of; check {listed(asked) or 'the record'}")
    end, change = ("smallest", "raise") if rule.minima else ("largest", "lower")
    return ValueError(f"the {end} value is only {rule.sign * known.max():g}; {change} {option('threshold')}")


def _about_the_threshold(asked: Relative, levels: np.ndarray, stations: list[_Station], count: int) -> str:
    used = levels[[len(station.known) > 0 for station in stations]]
    size = f"is {used[0]:.6g}" if np.ptp(used) == 0 else f"runs from {used.min():.6g} to {used.max():.6g} by station"
    of = f" of all {sum(len(own.known) for own in stations):,} values" * asked.is_percentile
    rate = count / sum(station.years for station in stations)
    return f"The threshold for {asked}{of} {size}, and gives {rate:.3g} {stations[0].rule.noun}s a year."


def _few_a_year(station: Record) -> Iterator[Caution]:
    years = station.years if station.kind == "maxima" else None
    if years is not None and len(years) and len(np.unique(years)) == len(years) > 0.8 * (np.ptp(years) + 1):
        yield Caution(
            "The record has one value in nearly every year, as annual maxima do. If that is what they are, a year's"
            " other peaks are missing and the rate is too low: fit them with no threshold."
        )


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
