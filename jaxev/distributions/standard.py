"""What every family shares at location 0 and scale 1: the reduced variate y = log1p(shape*z)/shape.

y is standard Gumbel for the GEV and standard exponential for the generalized Pareto. Every function takes infinite
y, which stands for a value beyond an end of the support, and keeps its derivatives finite there.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.numerics.special import expm1_over, log1p_over


def reduce(x: Array, loc: Array, inverse_scale: Array, shape: Array) -> Array:
    """The reduced variate of x: -inf below the support and +inf above it. A NaN x counts as above.

    Callers mask missing values afterwards, and no NaN reaches a derivative on the way.
    """
    finite = jnp.isfinite(x)
    z = (jnp.where(finite, x, 0) - loc) * inverse_scale
    outside = ~finite | (shape * z <= -1)
    y = log1p_over(shape, jnp.where(outside, 0, z))
    return jnp.where(outside, jnp.where(jnp.where(finite, z, x) < 0, -jnp.inf, jnp.inf), y)


def restore(y: Array, shape: Array) -> Array:
    """The standardised value whose reduced variate is y; for infinite y, that end of the support."""
    infinite = jnp.isinf(y)
    bounded = infinite & (jnp.sign(y) * shape < 0)
    end = jnp.where(bounded, -1 / jnp.where(bounded, shape, 1), y)
    return jnp.where(infinite, end, expm1_over(shape, jnp.where(infinite, 0, y)))


def log_intensity_inside(y: Array, shape: Array) -> Array:
    return -(1 + shape) * y


def log_intensity(y: Array, shape: Array) -> Array:
    """Log density in z of the Poisson process of extremes, from which every likelihood here is built."""
    outside = jnp.isinf(y)
    return jnp.where(outside, -jnp.inf, log_intensity_inside(jnp.where(outside, 0, y), shape))


def overflows(y: Array) -> Array:
    return y < -0.99 * float(np.log(jnp.finfo(y.dtype).max))


def expected_above(y: Array) -> Array:
    """The mean number of that process's points above y, which is minus the GEV's log cdf."""
    overflow = overflows(y)
    return jnp.where(overflow, jnp.inf, jnp.exp(-jnp.where(overflow, 0, y)))
