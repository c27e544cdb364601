"""Trimmed L-moments as sums over order statistics, whatever the family."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

Trim = tuple[int, int]


def order_statistics(r: int, trim: Trim) -> list[tuple[Fraction, int, int]]:
    """The r-th L-moment is the sum over these (weight, i, m) of weight * E[i-th smallest of m]."""
    s, t = trim
    return [(Fraction((-1) ** k * math.comb(r - 1, k), r), r + s - k, r + s + t) for k in range(r)]


def quadrature(r: int, trim: Trim) -> tuple[np.ndarray, np.ndarray]:
    """Log probabilities, and weights that make the r-th L-moment a sum of the quantiles at them.

    It is the trapezoid rule in the Gumbel variate.
    """
    s, t = trim
    share = (s + 1) / (s + t + 2)
    center, width = -math.log(-math.log(share)), 2 / math.sqrt(min(s, t) + 1)
    steps = np.linspace(-3, 5, 321)
    y = center + width * np.sinh(steps)
    log_dy = np.log(width * np.cosh(steps) * (steps[1] - steps[0]))
    log_cdf, log_sf = -np.exp(-y), np.log(-np.expm1(-np.exp(-y)))
    weights: Any = sum(
        float(w) * np.exp(math.log(i * math.comb(m, i)) + i * log_cdf + (m - i) * log_sf - y + log_dy)
        for w, i, m in order_statistics(r, trim)
    )
    keep = np.abs(weights) > 1e-250
    return log_cdf[keep], weights[keep]
