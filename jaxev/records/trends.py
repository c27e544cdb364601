"""Spearman's test of a quantity against time, for the warnings that a fit assumes no trend."""

import math

import numpy as np
import pandas as pd

# Of the tests behind warnings. At 5%, one or two stations of every network would be warned of by chance alone.
SIGNIFICANCE = 0.01
TREND = "trend"  # the topic of such a warning


def trend(years: np.ndarray, values: np.ndarray) -> tuple[bool, str] | None:
    """Whether the values (n,) rise, and the evidence in words; or None if there is too little."""
    table = pd.DataFrame({"year": years, "value": values}).dropna()
    if len(table) < 10 or table.nunique().min() < 2:
        return None
    correlation = np.corrcoef(table.rank().to_numpy().T)[0, 1]
    p_value = math.erfc(abs(correlation) * math.sqrt((len(table) - 1) / 2))
    if p_value >= SIGNIFICANCE:
        return None
    return bool(correlation > 0), f"Spearman's correlation {correlation:.2f}, p = {p_value:.2g}"
