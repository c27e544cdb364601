"""Parsed rows into a record: in order, without gaps or repeats, known for maxima or a series, one row a station."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from jaxev.models.spacing import DAY, describe, is_autocorrelated, regular_step
from jaxev.records.options import Options
from jaxev.records.record import Kind, Record
from jaxev.records.years import Blocks, block_years
from jaxev.wording import counted, listed, option

_MAX_CELLS = 100_000_000


@dataclass
class Rows:
    """Arrays (n,) with an entry for each row of a file; `station` holds codes into `stations`."""

    values: np.ndarray
    lines: np.ndarray
    times: np.ndarray | None = None
    years: np.ndarray | None = None
    censored: np.ndarray | None = None
    historic: np.ndarray | None = None
    station: np.ndarray | None = None
    stations: tuple[str, ...] = ()
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_stations(cls, parts: list["Rows"], stations: tuple[str, ...]) -> "Rows":
        """The rows of each named station in turn, or of the one part if there are no names."""
        if not stations:
            return parts[0]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0]._arrays()
        }
        columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns}
        station = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
        return cls(**arrays, station=station, stations=stations, columns=columns)

    def _arrays(self) -> dict[str, Any]:
        return {f.name: array for f in fields(self) if isinstance(array := getattr(self, f.name), np.ndarray)}

    def take(self, index: np.ndarray) -> "Rows":
        taken = replace(self, columns=dict(self.columns))
        taken.keep(index)
        return taken

    def keep(self, index: np.ndarray) -> None:
        """Select rows in place, one array at a time, so that memory never holds two copies of them all."""
        for name in list(self._arrays()):
            setattr(self, name, getattr(self, name)[index])
        for name in self.columns:
            self.columns[name] = self.columns[name][index]

    def same_station(self) -> np.ndarray:
        """(n - 1,): whether each row is of the station of the row before."""
        return np.ones(len(self.values) - 1, bool) if self.station is None else np.diff(self.station) == 0

    def to_record(self, kind: Kind, **details: Any) -> Record:
        """Rows must be grouped by station."""
        count = len(self.values)
        spread = _Padding(self.station, len(self.stations))
        return Record(
            values=spread(self.values),
            times=None if self.times is None else spread(self.times),
            years=None if self.years is None else spread(self.years),
            censored=spread(np.zeros(count, np.int8) if self.censored is None else self.censored),
            historic=spread(np.zeros(count, bool) if self.historic is None else self.historic),
            columns={name: spread(column) for name, column in self.columns.items()},
            stations=self.stations,
            kind=kind,
            **details,
        )


class _Padding:
    """Spreads (n,) arrays that are grouped by station into (stations, longest)."""

    def __init__(self, station: np.ndarray | None, stations: int) -> None:
        self.filled = None
        if station is not None:
            counts = np.bincount(station, minlength=stations)
            if stations * counts.max() > _MAX_CELLS:
                raise ValueError(f"{stations:,} stations of up to {counts.max():,} values are too many; split the file")
            self.filled = np.arange(counts.max()) < counts[:, None]

    def __call__(self, array: np.ndarray) -> np.ndarray:
        if self.filled is None:
            return array
        if self.filled.all():
            return array.reshape(self.filled.shape)
        padded = np.full(self.filled.shape, {"f": np.nan, "M": "NaT"}.get(array.dtype.kind, 0), array.dtype)
        padded[self.filled] = array
        return padded


def assemble(rows: Rows, options: Options, notes: list[str], kind: Kind | None = None, year_start: int = 1) -> Record:
    """`kind` is what the format implies; without it, or the user's word, the spacing of the rows decides."""
    kind = kind or ("series" if options.kind == "series" else "maxima" if options.kind else None)
    missing = np.isnan(rows.values)
    if missing.all():
        raise ValueError(f"every value is missing; check the file, or pass {option('column')}")
    if kind is None and rows.times is None and _is_undated_series(rows, notes):
        kind = "series"
    undated_series = kind == "series" and rows.times is None
    if missing.any():
        notes.append(f"{counted(missing.sum(), 'missing value')} left out.")
        if not undated_series:  # there, only its position gives a value's time
            rows.keep(~missing)
    clock = None if undated_series else _clock(rows, kind)
    _sort(rows, clock, notes)
    if clock is not None:
        _settle_repeats(rows, clock, options, notes)
    step = None
    if rows.times is not None and clock == "times" and kind in (None, "series"):
        gaps = np.diff(rows.times)[rows.same_station()]
        step = regular_step(gaps)
        if kind is None and (step is not None or (len(gaps) > 5 and np.median(gaps) < 200 * DAY)):
            kind = "series"
        if kind == "series":
            notes.append(f"The values are {describe(step)}, not annual maxima.")
    kind = kind or "maxima"
    if rows.times is not None and rows.years is None:
        year_start = _label_years(rows, rows.times, kind, year_start, notes)
    if rows.years is not None and kind == "maxima":
        _note_shared_years(rows, rows.years, notes)
        if rows.times is None:
            rows.times = (rows.years.astype(np.int64) - 1970).astype("M8[Y]")
    if rows.censored is not None:
        for sign, words in ((-1, "less"), (1, "greater")):
            if count := np.count_nonzero(rows.censored == sign):
                notes.append(f"{counted(count, 'value')} censored: known only to be {words} than the figure given.")
    return rows.to_record(kind, step=step, year_start=year_start)


def _is_undated_series(rows: Rows, notes: list[str]) -> bool:
    count = len(rows.values) // max(1, len(rows.stations))
    if rows.years is not None:
        plain = count >= 100 * len(np.unique(rows.years)) and bool(
            (np.diff(rows.years)[rows.same_station()] >= 0).all()
        )
        reason = "have hundreds of values a year"
    else:
        values = rows.values[~np.isnan(rows.values)]
        plain = count >= 365 and (np.mean(values == 0) > 0.2 or is_autocorrelated(values))
        reason = "are often zero or follow one another closely"
    if plain:
        notes.append(
            f"The rows have no dates but {reason}: read as a series. If they are maxima, pass {option('kind')}."
        )
    elif count >= 500 and rows.years is None:
        notes.append(f"Read {count:,} undated values as maxima; if they are daily or hourly, pass {option('kind')}.")
    return bool(plain)


def _clock(rows: Rows, kind: Kind | None) -> str | None:
    """The field that places every row in time. Annual maxima may know the year of a flood and not its day."""
    if rows.times is not None and not np.isnat(rows.times).any():
        return "times"
    if rows.years is not None and not np.isnan(rows.years).any():
        several_a_year = len(rows.years) > 2 * len(np.unique(rows.years)) * max(1, len(rows.stations))
        if rows.times is None or not (several_a_year or kind == "series"):
            return "years"
    if rows.times is not None:
        unplaced = np.isnat(rows.times)
    elif rows.years is not None:
        unplaced = np.isnan(rows.years)
    else:
        return None
    raise ValueError(
        f"line {rows.lines[np.argmax(unplaced)]} has a value but no valid date; add one, or remove the row"
    )


def _sort(rows: Rows, clock: str | None, notes: list[str]) -> None:
    if rows.station is not None and (np.diff(rows.station) < 0).any():
        rows.keep(np.argsort(rows.station, kind="stable"))
    if clock is not None:
        when = getattr(rows, clock)
        if ((when[1:] < when[:-1]) & rows.same_station()).any():
            notes.append("The rows were out of order, and were sorted by time.")
            rows.keep(np.lexsort((when,) if rows.station is None else (when, rows.station)))


def _settle_repeats(rows: Rows, clock: str, options: Options, notes: list[str]) -> None:
    when = getattr(rows, clock)
    repeat = np.append(False, (when[1:] == when[:-1]) & rows.same_station())
    if not repeat.any():
        return
    group = np.cumsum(~repeat)
    conflict = repeat & (rows.values != np.roll(rows.values, 1))
    if options.repeats is not None:
        position = np.arange(len(group))
        rank = {"first": position, "last": -position, "max": -rows.values, "min": rows.values}[options.repeats]
        kept, how = np.lexsort((rank, group))[~repeat], f"keeping the {options.repeats} of each"
    elif not conflict.any() or (clock == "years" and conflict.mean() <= 0.25):
        # Water years put two floods in one calendar year now and then; `_note_shared_years` reports those.
        kept, how = np.flatnonzero(~repeat | conflict), "which repeated both time and value"
    elif clock == "years" and options.kind == "maxima":
        return
    else:
        row = int(np.argmax(conflict))
        moment = f"{when[row]:.0f}" if clock == "years" else str(when[row]).removesuffix("T00:00:00")
        raise ValueError(
            f"lines {rows.lines[row - 1]} and {rows.lines[row]} give different values for {moment}; pass"
            f" {option('repeats')} first, last, max or min, or {option('by')} if they are different stations"
        )
    if len(kept) < len(group):
        notes.append(f"Dropped {counted(len(group) - len(kept), 'repeated row')}, {how}.")
        rows.keep(kept)


def _shared_years(rows: Rows, years: np.ndarray) -> np.ndarray:
    return years[1:][(np.diff(years) == 0) & rows.same_station()]


def _label_years(rows: Rows, times: np.ndarray, kind: Kind, year_start: int, notes: list[str]) -> int:
    """Years from dates. Maxima that share calendar years were taken in water years, of which October's are usual."""
    rows.years = block_years(times, year_start)
    if kind == "maxima" and _shared_years(rows, rows.years).size:
        for start in (10, 9, 11, 7, 4, 8, 6, 5, 3, 12, 2):
            if not _shared_years(rows, years := block_years(times, start)).size:
                notes.append(f"Some calendar years hold two maxima, so the years are taken as {Blocks(start)}.")
                rows.years = years
                return start
    return year_start


def _note_shared_years(rows: Rows, years: np.ndarray, notes: list[str]) -> None:
    if (shared := np.unique(_shared_years(rows, years))).size:
        notes.append(f"More than one value was kept for {counted(shared.size, 'year')}: {listed(shared.astype(int))}.")
