"""The contract of a family: the law of its reduced variate, and what the estimators need to know of it."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.distributions.lmoments import Trim, quadrature
from jaxev.numerics.special import expm1_over, fast_log
from jaxev.numerics.tree import default_float


class Law:
    """A family at location 0 and scale 1. Its functions of y take infinite y, and keep their derivatives finite.

    A new law writes `name`, `title`, `log_density_inside`, `cdf`, `sf` and `from_log_cdf`, and for the method of
    moments `mean`, `variance` and `skewness`. All else follows from these, and may be replaced by a closed form.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    variate_name: ClassVar[str] = "reduced variate"
    scipy: ClassVar[tuple[str, int] | None] = None  # scipy's name, and the sign of its shape (0 if it has none)
    has_shape: ClassVar[bool] = True  # otherwise it is 0
    of_excesses: ClassVar[bool] = False  # its support begins at the location, which for peaks is their threshold
    of_process: ClassVar[bool] = False  # it is that of the largest point of the Poisson process of extremes
    # The likelihood has no bound beyond these shapes. A search that reaches one has failed.
    shapes: ClassVar[tuple[float, float]] = (-0.999, 6.0)
    lowest_shape_by_skewness: ClassVar[float] = -1 / 3

    @staticmethod
    def log_density_inside(y: Array, shape: Array) -> Array:
        """The log density in z, for finite y."""
        raise NotImplementedError

    @staticmethod
    def cdf(y: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def sf(y: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def from_log_cdf(log_cdf: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def mean(shape: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def variance(shape: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def skewness(shape: Array) -> Array:
        raise NotImplementedError

    @classmethod
    def supports(cls, z: Array, shape: Array) -> Array:
        return (shape * z > -1) & (z >= 0) if cls.of_excesses else shape * z > -1

    @classmethod
    def log_density(cls, y: Array, shape: Array) -> Array:
        outside = cls.has_no_density(y)
        return jnp.where(outside, -jnp.inf, cls.log_density_inside(jnp.where(outside, 0, y), shape))

    @classmethod
    def has_no_density(cls, y: Array) -> Array:
        return jnp.isinf(y) | (y < 0) if cls.of_excesses else jnp.isinf(y)

    @classmethod
    def log_between(cls, low: Array, high: Array) -> Array:
        """log P(low < Y <= high)."""
        chance = jnp.where(low > 0, cls.sf(low) - cls.sf(high), cls.cdf(high) - cls.cdf(low))
        return jnp.where(chance > 0, jnp.log(jnp.where(chance > 0, chance, 1)), -jnp.inf)

    @classmethod
    def draw(cls, key: Array, shape: tuple[int, ...]) -> Array:
        return cls.from_log_cdf(-exponential(key, shape))

    @classmethod
    def variate(cls, p: Array, upper_tail: bool = False) -> Array:
        """The reduced variate with probability p below it, or above it. NaN for p outside [0, 1]."""
        inside = (p > 0) & (p < 1)
        safe = jnp.where(inside, p, 0.5)
        y = cls.from_log_cdf(jnp.log1p(-safe) if upper_tail else jnp.log(safe))
        top, bottom = (p == 0, p == 1) if upper_tail else (p == 1, p == 0)
        ends = jnp.where(top, jnp.inf, jnp.where(bottom, 0.0 if cls.of_excesses else -jnp.inf, jnp.nan))
        return jnp.where(inside, y, ends)

    @classmethod
    def lmoment(cls, r: int, trim: Trim, shape: Array) -> Array:
        """The r-th trimmed L-moment, for shape < trim[1] + 1."""
        log_cdf, weights = quadrature(r, trim)
        return jnp.sum(weights * expm1_over(shape, cls.from_log_cdf(jnp.asarray(log_cdf))))

    @classmethod
    def lmoment_ratio(cls, r: int, trim: Trim, shape: Array) -> Array:
        """L_r/L_(r-1), which rises with the shape."""
        return cls.lmoment(r, trim, shape) / cls.lmoment(r - 1, trim, shape)

    @staticmethod
    def first_shape(compactness: Array, lopsidedness: Array) -> Array:
        """A start from the mean deviation over the lower semi-deviation, and the upper less the lower share of the
        variance. Both are nearly straight lines in the shape, and need no sort."""
        return 0 * compactness

    @staticmethod
    def first_loc_and_scale(mean: Array, deviation: Array, low: Array, shape: Array) -> tuple[Array, Array]:
        """A start from the mean, the mean absolute deviation and the lowest value, for a shape within 0.6 of 0."""
        return mean, deviation


def exponential(key: Array, shape: tuple[int, ...]) -> Array:
    return -fast_log(jax.random.uniform(key, shape, minval=np.finfo(default_float()).eps / 2))
