"""Spearman's test of a quantity against time, for the warnings that a fit assumes no trend."""

import math

import numpy as np

# Of the tests behind warnings. At 5%, one or two stations of every network would be warned of by chance alone.
SIGNIFICANCE = 0.01
TREND = "trend"  # the topic of such a warning


def trend(years: np.ndarray, values: np.ndarray) -> tuple[bool, str] | None:
    """Whether the values (n,) rise, and the evidence in words; or None if there is too little."""
    known = ~np.isnan(years) & ~np.isnan(values)
    ranks = [_ranks(own[known]) for own in (years, values)]
    if known.sum() < 10 or not all(map(np.ptp, ranks)):
        return None
    correlation = np.corrcoef(ranks)[0, 1]
    p_value = math.erfc(abs(correlation) * math.sqrt((known.sum() - 1) / 2))
    if p_value >= SIGNIFICANCE:
        return None
    return bool(correlation > 0), f"Spearman's correlation {correlation:.2f}, p = {p_value:.2g}"


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ties share the mean of theirs."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[position]
