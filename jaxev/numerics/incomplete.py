"""Incomplete gamma functions of an order that may be negative or zero, with every derivative in it.

JAX's own are for positive orders, and regularised by a gamma function that has a pole at 0.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

SWITCH = 3.0  # the series is for t up to this, and the continued fraction from there on


def lower_deficit(a: Array, log_t: Array) -> Array:
    """The integral of (1 - exp(-s)) * s**(a - 1) from 0 to t, for a > -1."""
    t, orders = jnp.exp(log_t), np.arange(28 if a.dtype == jnp.float64 else 18, 0, -1)
    weights = np.array([(-1) ** (k + 1) / math.factorial(k) for k in orders], a.dtype)

    def term(total: Array, own: Any) -> tuple[Array, None]:
        return total * t + own[1] / (own[0] + a), None

    return jnp.exp((1 + a) * log_t) * lax.scan(term, jnp.zeros_like(a * t), (orders.astype(a.dtype), weights))[0]


def upper_gamma(a: Array, log_t: Array) -> Array:
    """The integral of exp(-s) * s**(a - 1) from t on, by Legendre's continued fraction."""
    t, depths = jnp.exp(log_t), np.arange(36 if a.dtype == jnp.float64 else 14, 0, -1)

    def level(rest: Array, k: Any) -> tuple[Array, None]:
        return k * (k - a) / (t + 2 * k + 1 - a - rest), None

    return jnp.exp(a * log_t - t) / (t + 1 - a - lax.scan(level, jnp.zeros_like(a * t), depths.astype(a.dtype))[0])
