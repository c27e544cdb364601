"""The record: what a file held, and what was assumed in reading it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from jaxev.models.spacing import describe
from jaxev.wording import counted, listed, quoted

if TYPE_CHECKING:
    from jaxev.models import Censored, Peaks

Kind = Literal["maxima", "minima", "series", "peaks"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """Measurements at one station, shape (n,), or at several, shape (stations, n) and padded with NaN.

    Values are in order of time and missing ones are left out, except that a series with no dates keeps them as NaN.

    Attributes:
        values: The measurements, historic and censored ones included.
        times: numpy datetimes like `values`, in whole years if only years are known; None if the source has neither.
        years: The year of each value, as floats, or None. A water year is named for the year in which it ends.
        censored: Like `values`: -1 where the truth is less than the value, 1 where it is greater, else 0.
        historic: Like `values`: True for a flood from outside the gauged record.
        columns: The table's other numeric columns, each like `values`, by lower-case name with `_` between words.
        units: As the source states them, or "".
        name: The station or file.
        stations: The name of each row of `values`; empty for a single station.
        kind: "maxima" or "minima" (one a year), "series" (such as daily values) or "peaks" (over a threshold).
        step: The interval of a regular series, or None.
        year_start: The month, 1 to 12, in which the source's years begin.
        threshold: For peaks, the level that they exceed.
        observed_years: For peaks, the length of the record without its gaps.
        perception: Shape (k, 4) or (stations, k, 4), or None. Each row is a historical period: its first year, its
            last year, a level, and how many of its years had no flood on record and so stayed below that level.
        notes: Everything that was assumed or dropped.

    >>> from jaxev.records import example
    >>> record = example("portpirie")
    >>> record
    <Record 'Port Pirie': 65 values (maxima) [m], 1923 to 1987>
    >>> record.observations()[:3]
    array([4.03, 3.83, 3.65])
    """

    values: np.ndarray
    times: np.ndarray | None = None
    years: np.ndarray | None = None
    censored: np.ndarray
    historic: np.ndarray
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    units: str = ""
    name: str = ""
    stations: tuple[str, ...] = ()
    kind: Kind = "maxima"
    step: np.timedelta64 | None = None
    year_start: int = 1
    threshold: float | None = None
    observed_years: float | None = None
    perception: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def observations(self) -> np.ndarray | Censored | Peaks:
        """What `jaxev.fit` takes: an array like `values`, `Censored` or `Peaks`.

        Entries line up with `values`. A historic flood outside every perception period is NaN, and `Censored` has
        one more entry for each period.
        """
        if self.kind == "series":
            what = "a series with no dates" if self.times is None else describe(self.step)
            raise ValueError(f"the record is {what}, not maxima; take block_maxima or peaks_over_threshold of it first")
        if self.kind == "peaks":
            from jaxev.models import Peaks

            return Peaks(self.values, self.threshold, self.observed_years, notes=self.notes)
        periods = np.empty((*self.values.shape[:-1], 0, 4)) if self.perception is None else self.perception
        first, last, level, count = np.moveaxis(periods, -1, 0)
        usable = ~self.historic
        if self.years is not None:
            years = self.years[..., None]
            usable |= ((first[..., None, :] <= years) & (years <= last[..., None, :])).any(-1)
        values = np.where(usable, self.values, np.nan)
        censored = self.censored * usable
        if not censored.any() and not (count > 0).any():
            return values
        from jaxev.models import Censored

        level = np.where(count > 0, level, np.nan)
        return Censored(
            np.concatenate([np.where(censored < 0, -np.inf, values), np.where(count > 0, -np.inf, np.nan)], -1),
            np.concatenate([np.where(censored > 0, np.inf, values), level], -1),
            np.concatenate([np.ones(values.shape), np.where(count > 0, count, 1)], -1),
        )

    def station(self, name: str) -> Record:
        """One station of a record of many, without its padding."""
        if name not in self.stations:
            raise ValueError(
                f"there is no station {quoted(name)}; the record has {listed(self.stations) or 'only one'}"
            )
        return station_at(self, self.stations.index(name))

    def to_frame(self) -> pd.DataFrame:
        """A row for each entry of `values.ravel()`, padding included.

        The columns are `value`; `station`, `time` and `year` where known; `censored` and `historic` if any value
        is; and those of `columns`.
        """
        table: dict[str, Any] = {
            "station": np.repeat(self.stations, self.values.shape[-1]) if self.stations else None,
            "time": None if self.times is None else self.times.astype("M8[s]"),
            "year": self.years,
            "value": self.values,
            "censored": self.censored if self.censored.any() else None,
            "historic": self.historic if self.historic.any() else None,
        }
        table = {name: array for name, array in table.items() if array is not None}
        table |= {name + "_" * (name in table): array for name, array in self.columns.items()}
        return pd.DataFrame({name: array.ravel() for name, array in table.items()})

    def __repr__(self) -> str:
        text = f"{counted(np.count_nonzero(~np.isnan(self.values)), 'value')} ({self.kind})"
        text += f" [{self.units}]" if self.units else ""
        text += f" at {counted(len(self.stations), 'station')}" if self.stations else ""
        if self.years is not None and not np.isnan(self.years).all():
            text += f", {np.nanmin(self.years):.0f} to {np.nanmax(self.years):.0f}"
        return f"<Record {self.name!r}: {text}>"


def station_at(record: Record, row: int) -> Record:
    present = np.flatnonzero(~np.isnan(record.values[row]))
    entries = (row, slice(present[-1] + 1 if len(present) else 0))
    periods = None if record.perception is None else record.perception[row]
    return replace(
        record,
        values=record.values[entries],
        times=None if record.times is None else record.times[entries],
        years=None if record.years is None else record.years[entries],
        censored=record.censored[entries],
        historic=record.historic[entries],
        columns={name: column[entries] for name, column in record.columns.items()},
        perception=None if periods is None else periods[~np.isnan(periods[:, 0])],
        name=record.stations[row],
        stations=(),
    )


def each_station(record: Record) -> list[Record]:
    return [station_at(record, row) for row in range(len(record.stations))] or [record]
