"""Trimmed L-moments of the standard distributions, as functions of the shape, for shape < trim[1] + 1."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxev.distributions.standard import Excess, Law, Maximum
from jaxev.numerics.special import expm1_over

Trim = tuple[int, int]


def order_statistics(r: int, trim: Trim) -> list[tuple[Fraction, int, int]]:
    """The r-th L-moment is the sum over these (weight, i, m) of weight * E[i-th smallest of m]."""
    s, t = trim
    return [(Fraction((-1) ** k * math.comb(r - 1, k), r), r + s - k, r + s + t) for k in range(r)]


def lmoment(law: Law, r: int, trim: Trim, shape: Array) -> Array:
    if law is Excess:
        return sum((float(w) * _pareto_order_mean(i, m, shape) for w, i, m in order_statistics(r, trim)), 0 * shape)
    if not _closed_form_is_accurate(trim):
        return _gev_by_quadrature(r, trim, shape)
    t = trim[1]
    pole, total = _power_sum(r, trim, shape)
    # Gamma(-shape)*(pole - shape), with the pole's factor cancelled by hand.
    factor = jnp.exp(gammaln(t + 1 - shape))
    for j in range(t + 1 if t else 0):
        factor /= jnp.where(pole == j, 1, j - shape)
    if r > 1:
        return factor * total
    near_zero = pole == 0
    return factor * total + jnp.where(
        near_zero, Maximum.mean(jnp.where(near_zero, shape, 0)), -1 / jnp.where(near_zero, 1, shape)
    )


def ratio(law: Law, r: int, trim: Trim, shape: Array) -> Array:
    """L_r/L_(r-1), which rises with the shape."""
    if law is Maximum and r > 2 and _closed_form_is_accurate(trim):  # the gamma function cancels
        return _power_sum(r, trim, shape)[1] / _power_sum(r - 1, trim, shape)[1]
    return lmoment(law, r, trim, shape) / lmoment(law, r - 1, trim, shape)


def _pareto_order_mean(i: int, m: int, shape: Array) -> Array:
    mean = 0 * shape
    for v in range(m, m - i, -1):
        mean = (v * mean + 1) / (v - shape)
    return mean


def _power_weights(r: int, trim: Trim) -> dict[int, Fraction]:
    """c such that the GEV's L_r is the sum over v of c[v] * (Gamma(1 - shape) * v**shape - 1)/shape."""
    weights: dict[int, Fraction] = defaultdict(Fraction)
    for weight, i, m in order_statistics(r, trim):
        for j in range(m - i + 1):
            weights[i + j] += weight * i * math.comb(m, i) * (-1) ** j * math.comb(m - i, j) / (i + j)
    return weights


def _closed_form_is_accurate(trim: Trim) -> bool:
    return sum(map(abs, _power_weights(3, trim).values())) < 1e6 or trim[1] == 0


def _power_sum(r: int, trim: Trim, shape: Array) -> tuple[Array, Array]:
    """The pole k of Gamma(-shape) nearest the shape, and sum(c[v] * v**shape)/(shape - k).

    The sum vanishes at each pole, so it can be written with expm1, and the singularity is gone.
    """
    pole = jnp.clip(jnp.round(shape), 0, trim[1])
    terms = [
        float(c)
        * (jnp.exp(pole * math.log(v)) if trim[1] else 1)
        * expm1_over(shape - pole, jnp.full_like(shape, math.log(v)))
        for v, c in _power_weights(r, trim).items()
        if v > 1
    ]
    return pole, sum(terms, 0 * shape)


def _gev_by_quadrature(r: int, trim: Trim, shape: Array) -> Array:
    """For heavy trimming, where the closed form's alternating weights cancel: the trapezoid rule in y."""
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
    return jnp.sum(weights[keep] * expm1_over(shape, jnp.asarray(y[keep])))
