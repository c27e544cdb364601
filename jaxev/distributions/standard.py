"""The families at location 0 and scale 1, written in the reduced variate y = log1p(shape*z)/shape.

y is standard Gumbel for the GEV and standard exponential for the generalized Pareto. Every function takes infinite
y, which stands for a value beyond an end of the support, and keeps its derivatives finite there.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.numerics.special import expm1_over, fast_log, log1mexp, log1p_over, log_gamma_difference, one_minus_exp
from jaxev.numerics.tree import default_float, stored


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


def _log_intensity_inside(y: Array, shape: Array) -> Array:
    return -(1 + shape) * y


def log_intensity(y: Array, shape: Array) -> Array:
    """Log density in z of the Poisson process of extremes, from which every likelihood here is built."""
    outside = jnp.isinf(y)
    return jnp.where(outside, -jnp.inf, _log_intensity_inside(jnp.where(outside, 0, y), shape))


def _overflows(y: Array) -> Array:
    return y < -0.99 * float(np.log(jnp.finfo(y.dtype).max))


def expected_above(y: Array) -> Array:
    """The mean number of that process's points above y, which is minus the GEV's log cdf."""
    overflow = _overflows(y)
    return jnp.where(overflow, jnp.inf, jnp.exp(-jnp.where(overflow, 0, y)))


class Maximum:
    """The GEV."""

    @staticmethod
    def draw(key: Array, shape: tuple[int, ...]) -> Array:
        return stored(-fast_log(stored(Excess.draw(key, shape))))

    @staticmethod
    def supports(z: Array, shape: Array) -> Array:
        return shape * z > -1

    @staticmethod
    def log_density_inside(y: Array, shape: Array) -> Array:
        return _log_intensity_inside(y, shape) - jnp.exp(-y)

    @staticmethod
    def log_density(y: Array, shape: Array) -> Array:
        outside = _overflows(y) | (y == jnp.inf)
        return jnp.where(outside, -jnp.inf, Maximum.log_density_inside(jnp.where(outside, 0, y), shape))

    @staticmethod
    def cdf(y: Array) -> Array:
        return jnp.exp(-jnp.exp(-jnp.maximum(y, -10)))  # below -10 it is 0 already

    @staticmethod
    def sf(y: Array) -> Array:
        return one_minus_exp(jnp.exp(-jnp.maximum(y, -10)))

    @staticmethod
    def log_between(low: Array, high: Array) -> Array:
        """log P(low < Y <= high)."""
        empty = (low >= high) | (high == -jnp.inf)
        above_low, above_high = expected_above(low), expected_above(jnp.where(empty, 0, high))
        open_below = empty | (above_low - above_high > 1e3)
        within = jnp.where(open_below, 0, log1mexp(jnp.where(open_below, 1, above_low - above_high)))
        return jnp.where(empty, -jnp.inf, within - above_high)

    @staticmethod
    def from_log_cdf(log_cdf: Array) -> Array:
        return -jnp.log(-log_cdf)

    @staticmethod
    def mean(shape: Array) -> Array:
        return expm1_over(shape, log_gamma_difference({1: 1}, 1, shape))

    @staticmethod
    def variance(shape: Array) -> Array:
        return (1 + shape * Maximum.mean(shape)) ** 2 * _spread(shape)

    @staticmethod
    def skewness(shape: Array) -> Array:
        # With g_k = Gamma(1 - k*shape), a = g_2/g_1^2 - 1 and b = g_3*g_1^3/g_2^3 - 1 vanish as shape^2 and shape^3,
        # and g_3/g_1^3 - 3*g_2/g_1^2 + 2 = (1 + a)^3*b + a^2*(3 + a) has no cancellation left.
        spread = _spread(shape)
        a = shape**2 * spread
        b_over_cube = expm1_over(shape**3, log_gamma_difference({3: 1, 2: -3, 1: 3}, 3, shape))
        return ((1 + a) ** 3 * b_over_cube + shape * spread**2 * (3 + a)) / spread**1.5


def _spread(shape: Array) -> Array:
    return expm1_over(shape**2, log_gamma_difference({2: 1, 1: -2}, 2, shape))


class Excess:
    """The generalized Pareto."""

    log_density_inside = staticmethod(_log_intensity_inside)

    @staticmethod
    def draw(key: Array, shape: tuple[int, ...]) -> Array:
        return -fast_log(jax.random.uniform(key, shape, minval=np.finfo(default_float()).eps / 2))

    @staticmethod
    def supports(z: Array, shape: Array) -> Array:
        return (shape * z > -1) & (z >= 0)

    @staticmethod
    def log_density(y: Array, shape: Array) -> Array:
        return jnp.where(y < 0, -jnp.inf, log_intensity(y, shape))

    @staticmethod
    def cdf(y: Array) -> Array:
        return one_minus_exp(jnp.where(y < 0, 0, y))

    @staticmethod
    def sf(y: Array) -> Array:
        return jnp.exp(-jnp.where(y < 0, 0, y))

    @staticmethod
    def from_log_cdf(log_cdf: Array) -> Array:
        return -log1mexp(-log_cdf)

    @staticmethod
    def mean(shape: Array) -> Array:
        return 1 / (1 - shape)

    @staticmethod
    def variance(shape: Array) -> Array:
        return 1 / ((1 - shape) ** 2 * (1 - 2 * shape))

    @staticmethod
    def skewness(shape: Array) -> Array:
        return 2 * (1 + shape) * jnp.sqrt(1 - 2 * shape) / (1 - 3 * shape)


Law = type[Maximum] | type[Excess]


def variate(law: Law, p: Array, upper_tail: bool = False) -> Array:
    """The reduced variate with probability p below it, or above it. NaN for p outside [0, 1]."""
    inside = (p > 0) & (p < 1)
    safe = jnp.where(inside, p, 0.5)
    y = law.from_log_cdf(jnp.log1p(-safe) if upper_tail else jnp.log(safe))
    top, bottom = (p == 0, p == 1) if upper_tail else (p == 1, p == 0)
    ends = jnp.where(top, jnp.inf, jnp.where(bottom, -jnp.inf if law is Maximum else 0.0, jnp.nan))
    return jnp.where(inside, y, ends)
