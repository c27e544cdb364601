"""Totals and means over a moving window of time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.indexers import BaseIndexer


class Windows(NamedTuple):
    """For each window (m,), its statistic, the positions of its last and first values, and the time that they cover."""

    values: np.ndarray
    last: np.ndarray
    first: np.ndarray
    measured: np.ndarray
    complete: np.ndarray


class _Between(BaseIndexer):
    def get_window_bounds(
        self, num_values: int = 0, min_periods: Any = None, center: Any = None, closed: Any = None, step: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.first, np.arange(1, num_values + 1)


def windows(values: np.ndarray, start: np.ndarray, span: np.ndarray, length: int, mean: bool) -> Windows:
    """Those that end with each value. Times are whole numbers, and a missing value is one with no span.

    A gap counts as nothing, and a value that lasts longer than the window is in none, which leaves that one NaN.
    """
    first = np.searchsorted(start, start + span - length).clip(max=np.arange(len(start)))
    first = np.maximum.accumulate(first)
    so_far = np.append(0, np.cumsum(span))
    measured = so_far[1:] - so_far[first]
    terms = np.where(span > 0, values * (span / length if mean else 1), 0)
    totals = pd.Series(terms).rolling(_Between(first=first), min_periods=1).sum().to_numpy()
    totals = totals if (terms < 0).any() else totals.clip(min=0)  # a running sum keeps a trace of what has left it
    usable = (measured > 0) & (measured <= length)
    return Windows(np.where(usable, totals, np.nan), np.arange(len(values)), first, measured, measured == length)
