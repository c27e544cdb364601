"""The time dimension of a grid, in any CF calendar."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import cftime
import numpy as np
import xarray as xr

from jaxev.models.spacing import DAY, SECOND, regular_step
from jaxev.records.years import year_and_month
from jaxev.wording import listed, option, quoted

_EPOCH = "seconds since 1970-01-01"


def time_dimension(data: xr.DataArray, dim: Hashable | None) -> Hashable:
    """`dim`, or else the only dimension that has dates or says that it is time."""
    if not isinstance(data, xr.DataArray):
        raise ValueError(f"a grid is an xarray.DataArray, such as dataset['pr'], not a {type(data).__name__}")
    if dim is not None:
        if dim not in data.dims:
            raise ValueError(f"there is no dimension {quoted(dim)}; {option('dim')} takes one of {listed(data.dims)}")
        return dim
    found = [name for name in data.dims if _is_time(data[name])]
    found = [name for name in found if data.sizes[name] > 1] or found
    if len(found) == 1:
        return found[0]
    problem = f"the time dimension is ambiguous between {listed(found)}"
    raise ValueError(f"{problem if found else f'none of {listed(data.dims)} is time'}; name it with {option('dim')}")


def _is_time(axis: xr.DataArray) -> bool:
    declared = axis.attrs.get("axis") == "T" or axis.attrs.get("standard_name") == "time"
    return declared or str(axis.name).lower() in ("time", "year", "years") or _has_dates(axis) or _is_encoded(axis)


def _has_dates(axis: xr.DataArray) -> bool:
    return axis.dtype.kind == "M" or (axis.size > 0 and isinstance(axis.values[0], cftime.datetime))


def _is_encoded(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "iuf" and " since " in str(axis.attrs.get("units", ""))


def with_dates(data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """With times that are still numbers, in units such as "days since 1850-01-01", turned into dates."""
    axis = data[dim]
    if not _is_encoded(axis) or axis.attrs["units"].lower().startswith("year"):
        return data
    attrs = dict(axis.attrs)
    units, calendar = attrs.pop("units"), attrs.pop("calendar", "standard")
    if not np.isfinite(axis.values).all():
        raise ValueError(f"{dim} has missing dates; correct it first")
    try:
        dates = cftime.num2date(axis.values, units, calendar)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"cannot read {dim} as dates in {quoted(units)} and the calendar {calendar}: {error}"
        ) from None
    return data.assign_coords({dim: (dim, dates, attrs)})


@dataclass(frozen=True)
class Dates:
    """Dates as calendar years and months, and as the time that has passed since 1970 in their own calendar."""

    year: np.ndarray
    month: np.ndarray
    elapsed: np.ndarray
    example: Any

    @classmethod
    def of(cls, axis: xr.DataArray) -> Self | None:
        """None if the axis has no dates."""
        if not axis.size or not _has_dates(axis):
            return None
        times = axis.values
        if axis.isnull().any():
            raise ValueError(f"{axis.name} has missing dates; correct it first")
        year, month = (
            year_and_month(times) if times.dtype.kind == "M" else np.array([(t.year, t.month) for t in times]).T
        )
        return cls(year, month, elapsed(times), times[0])

    @property
    def step(self) -> np.timedelta64 | None:
        return regular_step(np.diff(np.unique(self.elapsed)))

    @property
    def within_years(self) -> bool:
        """Whether there are usually several in a year, so that they cannot be the dates of annual maxima."""
        gaps = np.diff(np.unique(self.elapsed))
        return len(gaps) > 0 and bool(np.median(gaps / DAY) < 200)

    def month_starts(self, months: np.ndarray) -> np.ndarray:
        """The first instants, in this calendar, of months counted as 12 * year + month - 1."""
        if isinstance(self.example, np.datetime64):
            return (months - 12 * 1970).astype("M8[M]").astype("M8[s]")
        midnight = {"day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
        return np.array([self.example.replace(year=m // 12, month=m % 12 + 1, **midnight) for m in months.tolist()])


def elapsed(times: np.ndarray) -> np.ndarray:
    """To the nearest second, since times that were stored as fractions of a day are not exact."""
    seconds = (times - np.datetime64(0, "s")) / SECOND if times.dtype.kind == "M" else cftime.date2num(times, _EPOCH)
    return np.round(seconds).astype(np.int64) * SECOND
