"""Whatever a caller holds a series in, as a record."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxev.records.assemble import Rows, assemble
from jaxev.records.options import Options
from jaxev.records.record import Record
from jaxev.records.tables.numbers import mask_sentinels
from jaxev.wording import option

Series: TypeAlias = Record | pd.Series | ArrayLike


def as_series(series: Series) -> Record:
    """A record as it is; a pandas series by its dates, if it has any; any other (n,) values as an undated series."""
    if isinstance(series, Record):
        return series
    times, name = None, ""
    if isinstance(series, pd.Series):
        values = series.to_numpy(float, na_value=np.nan, copy=True)
        times, name = _index_times(series.index), "" if series.name is None else str(series.name)
    else:
        values = np.ma.filled(np.ma.array(series, dtype=float, copy=True), np.nan)
    if values.ndim != 1 or np.isnan(values).all() or np.isinf(values).any():
        raise ValueError("a series must be one-dimensional and finite, and hold a value; mark missing ones with NaN")
    if times is not None and (np.isnat(times).any() or _has_conflicts(times, values)):
        raise ValueError("the series has missing dates, or different values for one time; correct its index first")
    notes: list[str] = []
    mask_sentinels(values, name or "the series", notes)
    record = assemble(Rows(values, np.arange(len(values)), times), Options(), notes, "series")
    return replace(record, name=name, notes=tuple(notes))


def require_per_year(per_year: float | None) -> float:
    if per_year is None or not 1 <= per_year < np.inf:
        raise ValueError(f"the series has no dates; pass {option('per_year')}, such as 365 for daily values")
    return per_year


def _has_conflicts(times: np.ndarray, values: np.ndarray) -> bool:
    if (times[1:] > times[:-1]).all():
        return False
    return bool(pd.DataFrame({"time": times, "value": values}).dropna().drop_duplicates().duplicated("time").any())


def _index_times(index: pd.Index) -> np.ndarray | None:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    local = index.tz_localize(None).to_numpy("M8[s]")
    if index.tz is None or (local == local.astype("M8[D]")).all():
        return local
    universal = index.tz_convert(None).to_numpy("M8[s]")
    return universal + (local - universal).min()  # local standard time, which has no repeated hour
