"""The generalized logistic distribution."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxev.distributions import powers
from jaxev.distributions.lmoments import Trim
from jaxev.distributions.symmetric import Shifted, Symmetric
from jaxev.numerics.special import fast_exp, fast_log, log1mexp

_SIGNS = (1, -1)


@jax.custom_jvp
def _softplus(y: Array) -> Array:
    return jnp.maximum(y, 0) + fast_log(1 + fast_exp(-jnp.abs(y)))


@jax.custom_jvp
def _sigmoid(y: Array) -> Array:
    small = fast_exp(-jnp.abs(y))
    return jnp.where(jnp.isinf(y), y > 0, jnp.where(y > 0, 1, small) / (1 + small))


_softplus.defjvps(lambda tangent, _, y: tangent * _sigmoid(y))
_sigmoid.defjvps(lambda tangent, value, y: tangent * value * _sigmoid(-y))  # 1 - value would round to 0


class Logistic(Symmetric):
    """y is standard logistic."""

    name, title, variate_name = "glo", "Generalized logistic", "logistic"
    paper = "logistic"
    shapes, ridges, tabulated = (-0.999, 0.999), (False, False), (0, 0.45, -2.6, 2.6)

    @staticmethod
    def log_density_inside(y: Array, shape: Array) -> Array:
        return (1 - shape) * y - 2 * _softplus(y)

    cdf = staticmethod(_sigmoid)

    @staticmethod
    def sf(y: Array) -> Array:
        return _sigmoid(-y)

    @staticmethod
    def from_log_cdf(log_cdf: Array) -> Array:
        return log_cdf - log1mexp(-log_cdf)

    @classmethod
    def lacks_moment(cls, order: int, shape: Array) -> Array:
        return jnp.abs(shape) >= 1 / order

    @staticmethod
    def mean(shape: Array) -> Array:
        return powers.mean(_SIGNS, shape)

    @staticmethod
    def variance(shape: Array) -> Array:
        return powers.variance(_SIGNS, shape)

    @staticmethod
    def skewness(shape: Array) -> Array:
        return powers.skewness(_SIGNS, shape)

    @classmethod
    def lmoment(cls, r: int, trim: Trim, shape: Array) -> Array:
        if any(trim) or r > 4:
            return super().lmoment(r, trim, shape)
        mean = cls.mean(shape)
        return mean if r == 1 else (1 + shape * mean) * (1, shape, (1 + 5 * shape**2) / 6)[r - 2]

    @classmethod
    def lmoment_ratio(cls, r: int, trim: Trim, shape: Array) -> Array:
        return shape if r == 3 and not any(trim) else super().lmoment_ratio(r, trim, shape)

    @classmethod
    def lmoment_search(cls, ratio: Array, trim: Trim) -> tuple[Array, float, float]:
        return jnp.clip(ratio, -0.9, 0.9), -1 - trim[0], 1 + trim[1]

    @staticmethod
    def first_shape(compactness: Array, lopsidedness: Array) -> Array:
        return 0.6 * lopsidedness

    @staticmethod
    def first_loc_and_scale(mean: Array, deviation: Array, low: Array, shape: Array) -> tuple[Array, Array]:
        scale = deviation / (1.386 + 4 * shape**2)
        return mean - scale * shape * (1.645 + 2.8 * shape**2), scale


class GLO(Shifted, law=Logistic, scipy=("fisk", "logistic"), power=-1):
    """The generalized logistic distribution, F(x) = 1/(1 + (1 + shape*z)^(-1/shape)) with z = (x - loc)/scale.

    `loc` is the median, and `shape` is minus Hosking's k. Parameters are arrays that broadcast.

    >>> round(float(jaxev.GLO(0, 1, 0.1).quantile(0.99)), 4)
    5.833
    """
