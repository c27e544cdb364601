"""A series into the maximum or minimum of each year or season."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxev.models.dates import DAY, MILLISECOND, MONTH, SECOND, YEAR, month_start
from jaxev.records.extremes.running import Windows, windows
from jaxev.records.extremes.series import Series, as_series, observed_time, require_per_year, warned_of
from jaxev.records.observed import to_duration
from jaxev.records.record import Record, each_station, flagged_extremes, identity, is_list_of_events
from jaxev.records.rows import Rows
from jaxev.records.years import Blocks, is_covered, mostly_missing, none_covered
from jaxev.wording import Caution, counted, either, listed, option, require_choice, spans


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
        record: A record of one or many stations; a dated pandas series, frame of stations or DataArray; or (n,)
            values with `per_year`.
        year_start: The first month, such as "oct" or 10; by default the record's own. A year or season is named for
            the calendar year in which it ends.
        min_coverage: The fraction of a year or season that must have been observed. Weekends or months that are never
            observed do not count against it.
        season: Only these months of each year, such as "DJF", "nov-mar" or "jul".
        minima: Take the smallest value instead.
        duration: Take the extreme of running totals or means over this many days, or over a time such as "6h". A
            window belongs to the block in which it ends. For the largest total of values that are never negative, a
            gap counts as zero; otherwise a window with a gap is not used, and does not count as observed.
        statistic: "total" or "mean", for `duration`.
        per_year: For a series with no dates, the number of values in a year, counted from its first value.

    Returns:
        A record with values of shape (years,) or (stations, years), and the time at which each occurred. A
        `FitWarning` tells where gaps make them only bounds, or where one is flagged.

    >>> import pandas as pd
    >>> days = pd.date_range("2000-01-01", "2002-06-30")
    >>> maxima = block_maxima(pd.Series(range(len(days)), days))
    >>> maxima.years, maxima.values
    (array([2000., 2001.]), array([365., 730.]))
    """
    require_choice("statistic", statistic, ("total", "mean"))
    record = as_series(record)
    if record.kind != "series" and not is_list_of_events(record):
        remedy = f"fit it as it is, or read it with {option('kind', 'series')}"
        raise ValueError(f"the record holds {record.kind} already; {remedy}")
    blocks = Blocks.parse(year_start, season, record.year_start)
    what = str(blocks)
    if record.times is None:
        if year_start is not None or season is not None:
            raise ValueError("the series has no dates, so it has no water years or seasons; add a column of dates")
        what = f"blocks of {require_per_year(per_year):g} values"
    rule = _Rule(blocks, min_coverage, minima, duration, statistic == "mean", per_year)
    stations = [_Station(station, rule) for station in each_station(record)]
    rows = Rows.of_stations([station.rows for station in stations], record.stations)
    names = record.stations or (None,)
    dropped = [
        f"{name} {text}" if name else text for name, s in zip(names, stations, strict=True) for text in s.dropped
    ]
    if not len(rows.values):
        raise _no_year(stations, dropped, rule)
    of = "" if duration is None else f" of {statistic}s over {duration}{' days' if str(duration).isdecimal() else ''}"
    notes = [f"Took {len(rows.values):,} {'minima' if minima else 'maxima'}{of} in {what}."]
    if dropped:
        why = "in whole windows" if any(station.needs_whole_windows for station in stations) else "observed"
        notes.append(f"Left out {counted(len(dropped), 'year')} under {min_coverage:.0%} {why}: {listed(dropped)}.")
    if duration is not None and record.censored.any():
        notes.append(f"Censored values entered the {statistic}s at the figure given.")
    notes += [text.of(name) for name, station in zip(names, stations, strict=True) for text in station.cautions()]
    taken = rows.to_record("minima" if minima else "maxima", year_start=blocks.start, **identity(record))
    return warned_of(replace(taken, notes=(*record.notes, *notes, *flagged_extremes(taken))))


@dataclass(frozen=True)
class _Rule:
    blocks: Blocks
    min_coverage: float
    minima: bool
    duration: int | str | None
    mean: bool
    per_year: float | None


class _Station:
    """One station's extremes, and the fraction observed of each block from its first to its last."""

    def __init__(self, series: Record, rule: _Rule) -> None:
        self.series, self.rule, values = series, rule, series.values
        self.observed = observed_time(series)
        if self.observed is None:
            count = require_per_year(rule.per_year) if len(values) else 1
            start, span = np.arange(len(values)), (~np.isnan(values)).astype(np.int64)
            label, weight = start // count + 1, span
        else:
            start, span, label, weight = (
                self.observed.start,
                self.observed.span,
                self.observed.label(rule.blocks),
                self.observed.weight,
            )
        inside = ~np.isnan(label)
        self.years = np.arange(label[inside].min(), label[inside].max() + 1).astype(int) if inside.any() else start[:0]
        found = Windows(values, np.arange(len(values)), np.arange(len(values)), span, np.ones(len(values), bool))
        self.needs_whole_windows, block = False, label
        if rule.duration is not None and len(self.years):
            self.needs_whole_windows = rule.mean or rule.minima or bool((values < 0).any())
            found, block, weight = self._running(start, span, label, weight)
        self.coverage = np.zeros(len(self.years))
        if len(self.years):
            expected = self.observed.scheduled(*rule.blocks.bounds(self.years)) if self.observed else np.floor(count)
            observed = np.bincount(label[inside].astype(int) - self.years[0], weight[inside])
            self.coverage = np.where(expected > 0, observed / np.maximum(expected, 1), 0)
        covered = self.years[is_covered(self.coverage, 1.0, rule.min_coverage)]
        self.rows, self.spans_a_gap = self._extremes(found, np.where(np.isin(block, covered), block, np.nan))
        self.kept = np.isin(self.years, [] if self.rows.years is None else self.rows.years)
        self.dropped = [
            f"{y} ({np.floor(100 * c):.0f}%)"
            for y, c in zip(self.years[~self.kept], self.coverage[~self.kept], strict=True)
        ]

    def _running(
        self, start: np.ndarray, span: np.ndarray, label: np.ndarray, weight: np.ndarray
    ) -> tuple[Windows, np.ndarray, np.ndarray]:
        """The windows, their blocks, and the time that each value counts for."""
        values, length, observed = self.series.values, self._length(span), self.observed
        if self.needs_whole_windows:
            found = windows(values, start, span, length, self.rule.mean)
            # A window that is short only by the schedule, or as the record begins, shows no outage.
            due = np.minimum(start + 1, length) if observed is None else observed.due(length)
            sound = (found.measured >= due - 0.5) & (span <= length)
            return found._replace(values=np.where(found.complete, found.values, np.nan)), label, weight * sound
        # A block that opens in a gap has a window there too, with what was measured just before.
        position, block = np.arange(len(values)), label
        if observed is not None:
            opens = month_start(self.rule.blocks.bounds(self.years)[0], observed.calendar) // MILLISECOND
            after = np.searchsorted(start, opens)
            opens += (start[after - 1] - opens) % np.maximum(span[after - 1], 1)
            extra = (after > 0) & (opens < np.append(start, np.iinfo(np.int64).max)[after])
            at, last = after[extra], span[after[extra] - 1]
            values, start, span = (
                np.insert(values, at, 0),
                np.insert(start, at, opens[extra] + last),
                np.insert(span, at, 0),
            )
            position, block = np.insert(position, at, at - 1), np.insert(label, at, self.years[extra])
        else:
            start = start + (span == 0)
        found = windows(values, start, span, length, mean=False)
        fits = (self.observed.span if self.observed else 1) <= length
        return found._replace(last=position, first=position[found.first]), block, weight * fits

    def _length(self, span: np.ndarray) -> int:
        """The duration in the unit of the spans."""
        duration = self.rule.duration
        length = int(duration) * DAY if str(duration).isdecimal() else to_duration(duration, "duration")  # type: ignore[arg-type]
        if self.observed is None:
            step = YEAR / require_per_year(self.rule.per_year)
            count = round(float(length / step))
        elif self.observed.step is None or self.observed.step == MONTH or not span.all():
            raise ValueError(f"{option('duration')} needs evenly spaced values, such as daily or hourly ones")
        else:
            rates, counts = np.unique(span, return_counts=True)
            count, step = int(length // MILLISECOND), self.observed.step
            count *= bool((count % rates[counts >= min(8, counts.max())] == 0).any())
        if count < 1:
            raise ValueError(
                f"{option('duration')} must be a multiple of the series' step, {step / SECOND / 3600:g} hours"
            )
        return count

    def _extremes(self, found: Windows, block: np.ndarray) -> tuple[Rows, np.ndarray]:
        series, usable = self.series, np.flatnonzero(~np.isnan(found.values) & ~np.isnan(block))
        if not found.complete.all():  # of equal totals, a whole one is taken
            usable = usable[np.argsort(~found.complete[usable], kind="stable")]
        groups = pd.Series(found.values[usable], usable).groupby(block[usable])
        best = (groups.idxmin() if self.rule.minima else groups.idxmax()).to_numpy(int)
        first, at = found.first[best], found.last[best]
        rows = Rows(found.values[best], at, None if series.times is None else series.times[at], block[best])
        rows.censored = series.censored[at] * (self.rule.duration is None)
        rows.columns = {name: column[at] for name, column in series.columns.items()}
        if series.flags is not None:
            rows.flags = np.array([max(series.flags[a : b + 1]) for a, b in zip(first, at, strict=True)], object)
        return rows, block[best][~found.complete[best]]

    def cautions(self) -> Iterator[Caution]:
        if not self.kept.any():
            return
        bound = "the minima are only upper bounds" if self.rule.minima else "the maxima are only lower bounds"
        if self.observed is not None:
            yield from self.observed.cautions(self.rule.blocks, bound)
        yield from mostly_missing(self.years[self.kept], self.coverage[self.kept], bound)
        if gappy := len(self.spans_a_gap):
            yield Caution(
                f"Gaps: {gappy:,} of the {self.kept.sum():,} largest totals span a gap ({spans(self.spans_a_gap)})."
                " Each is what was measured, and so a lower bound."
            )
        elif self.rule.duration is not None and not self.needs_whole_windows and self.coverage[self.kept].mean() < 0.99:
            yield Caution("Gaps: none of the largest totals spans a gap, but one that does could have been larger.")


def _no_year(stations: list[_Station], dropped: list[str], rule: _Rule) -> ValueError:
    station = max(stations, key=lambda station: len(station.series.values))
    series, observed = station.series, station.observed
    if (
        observed is not None
        and len(station.years) > 1
        and (series.kind == "peaks" or observed.is_list(series.values, int(series._n_missing)))
    ):
        peaks = either("peaks_over_threshold with years=", "--threshold with --years")
        return ValueError(
            f"most years lack many rows ({listed(dropped, 3)}), and outages cannot be told from quiet spells; if a row"
            f" is absent only where nothing happened, pass {option('min_coverage', 0)}, or use {peaks}"
        )
    if station.needs_whole_windows and station.coverage.max(initial=0) >= max(rule.min_coverage, 0.9):
        return ValueError(
            f"no window of that {option('duration')} is free of the series' weekends or other breaks; shorten it"
        )
    return none_covered(
        dropped, rule.min_coverage, "in windows with no gap" if station.needs_whole_windows else "observed"
    )
