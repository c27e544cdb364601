"""Totals and means over a moving window, in every cell, by the rules of a single series."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from jaxev.records.extremes.running import is_signed
from jaxev.records.observed import Observed


def running(values: Any, observed: Observed, length: int, mean: bool, neutral: float | None) -> Any:
    """The statistic of the window that ends at each time, shaped as `values` (times, ...).

    Without a `neutral` value a gap counts as nothing. With one, a window with a gap is NaN; or it has that value, which
    no extreme takes, if it is short only by the schedule or as the record begins.
    """
    start, span, due = observed.start, observed.span, observed.due(length)
    reach = np.arange(len(start)) - np.searchsorted(start, start + span - length).clip(max=np.arange(len(start)))
    full = length if due.max() >= length - 0.5 else due.max()  # a week of weekdays is as whole as it can be
    function = partial(_windows, length=length, full=full, mean=mean, neutral=neutral)
    along = [a.reshape(-1, *[1] * (values.ndim - 1)) for a in (reach, span, due)]
    if isinstance(values, np.ndarray):
        return function(values, *along)
    depth = min(int(reach.max()), len(start))
    values = values.rechunk({0: da.overlap.ensure_minimum_chunksize(depth, values.chunks[0])})
    along = [da.from_array(a, (values.chunks[0], *a.shape[1:])) for a in along]
    before = [da.overlap.overlap(a, {0: (depth, 0)}, "none") for a in (values, *along)]
    whole = da.map_blocks(function, *before, chunks=before[0].chunks, meta=values._meta)
    return da.overlap.trim_internal(whole, {0: (depth, 0)}, "none")


def _windows(
    values: np.ndarray, reach: Any, span: Any, due: Any, length: int, full: float, mean: bool, neutral: float | None
) -> np.ndarray:
    first = (np.arange(len(values)) - reach.ravel()).clip(0)

    def summed(terms: np.ndarray) -> np.ndarray:
        so_far = np.zeros((len(terms) + 1, *terms.shape[1:]))
        np.cumsum(terms, axis=0, out=so_far[1:])
        return so_far[1:] - so_far[first]

    measured, found = (
        summed(~np.isnan(values) * span),
        summed(np.nan_to_num(values, posinf=0, neginf=0) * (span if mean else 1.0)),
    )
    found = found / np.maximum(measured, 1) if mean else found
    for end in (np.inf, -np.inf) if np.isinf(values).any() else ():  # it would spoil every later sum
        found[summed(values == end) > 0] = end
    if neutral is None:
        return np.where((measured > 0) & (measured <= length), found, np.nan).astype(values.dtype)
    sound = (measured >= due - 0.5) & (span <= length)
    return np.where(sound, np.where(measured >= full - 0.5, found, neutral), np.nan).astype(values.dtype)


def signed_cells(values: Any) -> Any:
    """Whether each cell's quantity can be negative."""
    negative = values < 0
    differ = np.where(negative, values, 0).min(axis=0) < np.where(negative, values, -np.inf).max(axis=0)
    return is_signed((~np.isnan(values)).sum(axis=0), negative.sum(axis=0), differ)
