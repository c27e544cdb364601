"""Pearson's type III distribution: the gamma law, by its mean, standard deviation and skew."""

import math
from functools import cache
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial

from jaxev.distributions.distribution import Distribution
from jaxev.distributions.law import log_of_chance
from jaxev.distributions.lmoments import Trim
from jaxev.distributions.symmetric import OnNormal
from jaxev.numerics import gamma
from jaxev.numerics.quadrature import graded
from jaxev.numerics.special import expm1_over, fast_log, polynomial

_FARTHEST, _STEPS = 8.5, 256  # of a curve: no normal draw is farther out


class Gamma(OnNormal):
    """y is the logarithm of a gamma value over half the skew. Its law changes with the skew, so the variate is its
    normal score."""

    name, title = "pe3", "Pearson III"
    scipy: ClassVar[tuple[str, int] | None] = ("pearson3", 1)
    bend, y_is_variate, often_irregular = 0.5, False, True
    shapes, ridges, tabulated, plausible = (-1.998, 1.998), (False, False), (0, 1.6, -2.9, 2.9), 4.0
    shapes_by_skewness = (-1e5, 1e5)

    @classmethod
    def about_the_shape(cls, minima: bool) -> str:
        skew = "minus the skew, so that a positive shape is a long lower tail" if minima else "the skew"
        of = "Of the base-10 logarithms, loc" if cls.of_logs else "Here loc"
        return f"{of} is the mean, scale the standard deviation, and shape {skew}."

    @staticmethod
    def log_density_inside(y: Array, shape: Array) -> Array:
        return gamma.log_density(y, shape / 2) - shape / 2 * y

    @staticmethod
    def to_variate(y: Array, shape: Array) -> Array:
        return gamma.score(y, shape / 2)

    @staticmethod
    def from_variate(v: Array, shape: Array) -> Array:
        return jnp.where(jnp.isfinite(v), gamma.from_score(jnp.where(jnp.isfinite(v), v, 0), shape / 2), v)

    @classmethod
    def log_between(cls, low: Array, high: Array, shape: Array) -> Array:
        below, above = gamma.tails(
            jnp.stack(jnp.broadcast_arrays(low, high)), shape[None] / 2 if shape.ndim else shape / 2
        )
        return log_of_chance(jnp.where(low > 0, above[0] - above[1], below[1] - below[0]))

    @classmethod
    def curve(cls, shape: Array) -> Any:
        v = jnp.linspace(-_FARTHEST, _FARTHEST, _STEPS + 1, dtype=shape.dtype)
        y = cls.from_variate(v, shape)
        return shape, y, 2 * _FARTHEST / _STEPS / gamma.score_slope(y, v, shape / 2)

    @classmethod
    def along(cls, curve: Any, v: Array) -> Array:
        """By Hermite's cubics in y."""
        shape, y, slope = curve
        position = (jnp.clip(v, -_FARTHEST, _FARTHEST) / _FARTHEST + 1) * (_STEPS / 2)
        i = jnp.clip(jnp.nan_to_num(position).astype(jnp.int32), 0, _STEPS - 1)
        t, rise = position - i, y[i + 1] - y[i]
        bow = (1 - t) * (slope[i] - rise) + t * (rise - slope[i + 1])
        return expm1_over(shape / 2, y[i] + t * (rise + (1 - t) * bow))

    @staticmethod
    def mean(shape: Array) -> Array:
        return 0 * shape

    @staticmethod
    def variance(shape: Array) -> Array:
        return 0 * shape + 1

    @staticmethod
    def skewness(shape: Array) -> Array:
        return shape

    @classmethod
    def lmoment(cls, r: int, trim: Trim, shape: Array) -> Array:
        if any(trim) or r > 3:
            return super().lmoment(r, trim, shape)
        if r != 2:
            return 0 * shape if r == 1 else cls.lmoment(2, trim, shape) * _l_skewness(shape)
        return gamma.mean_root(shape / 2) / math.sqrt(math.pi)

    @classmethod
    def lmoment_ratio(cls, r: int, trim: Trim, shape: Array) -> Array:
        return _l_skewness(shape) if r == 3 and not any(trim) else super().lmoment_ratio(r, trim, shape)

    @classmethod
    def lmoment_search(cls, ratio: Array, trim: Trim) -> tuple[Array, float, float]:
        ratio = jnp.clip(ratio, -0.99, 0.99)
        return 6.14 * ratio * (1 - 0.65 * ratio**2) / jnp.sqrt(1 - ratio**2), -200, 200

    @staticmethod
    def first_shape(compactness: Array, lopsidedness: Array) -> Array:
        return 3.4 * lopsidedness

    @staticmethod
    def first_loc_and_scale(mean: Array, deviation: Array, low: Array, shape: Array) -> tuple[Array, Array]:
        return mean, deviation / (0.798 - 0.016 * shape**2)


def _l_skewness(skew: Array) -> Array:
    """6 I(1/3; a, 2a) - 3, from the beta density on each side of 1/3. JAX's `betainc` has no derivative in a."""
    size = jnp.abs(skew)
    v, weights = graded(40, 5.5 + 9.5 * size, 2 * size**2)

    def side(w: Array) -> Array:
        near = jnp.abs(w) < 0.25
        far = jnp.where(near, 1, w)
        small = jnp.exp(-jnp.abs(far))
        log = jnp.maximum(far, 0) + fast_log(jnp.where(far > 0, 1 + 2 * small, 2 + small) / 3)
        fall = jnp.where(near, polynomial(_series(), jnp.where(near, w, 0)), (3 * log - far) / far**2)
        return jnp.sum(weights * jnp.exp(-4 * v * v * fall), axis=-1)

    below, above = side(-skew[..., None] * v), side(skew[..., None] * v)
    return 3 * (below - above) / (below + above)


@cache
def _series() -> list[float]:
    """Of (3 log((2 + exp(w))/3) - w)/w**2, whose coefficients are the cumulants of a trial with chance 1/3."""
    p, coefficients = Polynomial([0, 1]), []
    cumulant = p
    for order in range(2, 16):
        cumulant = p * (1 - p) * cumulant.deriv()
        coefficients.append(3 * float(cumulant(np.float64(1 / 3))) / math.factorial(order))
    return coefficients


class PearsonIII(Distribution, law=Gamma):
    """Pearson's type III distribution: a gamma law with the mean `loc`, standard deviation `scale` and skew `shape`.

    It is the normal at skew 0, and has an upper end if the skew is negative. Parameters are arrays that broadcast.

    >>> round(float(jaxev.PearsonIII(0, 1, 1.0).quantile(0.99)), 4)
    3.0226
    """
