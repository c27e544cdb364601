"""The mean of a standard law beyond a quantile."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.distributions import standard
from jaxev.distributions.law import Law

# A double-exponential rule for the integral of f(t) exp(-t) over t > 0, which allows f a pole at 0.
_U = np.arange(-4.25, 4.4, 0.125)
_T = np.exp(_U - np.exp(-_U))
_WEIGHTS = 0.125 * _T * (1 + np.exp(-_U)) * np.exp(-_T)


def mean_beyond(law: type[Law], chance: Array, shape: Array) -> Array:
    """Of the values that are passed with this chance, between 0 and 1. Infinite where the tail has no mean.

    The chance of a value in the tail is `chance` times exp(-t), for an exponential t. Where the tail is a power, the
    Pareto that it tends to is taken out and added back in closed form, as its integral converges too slowly.
    """
    missing = law.lacks_moment(1, shape) & (shape > 0)
    shape, start = jnp.where(missing, 0, shape), -jnp.log(chance)
    t, weights = (a.astype(shape.dtype).reshape((1,) * shape.ndim + (-1,)) for a in (_T, _WEIGHTS))
    depth, each = start[..., None] + t, shape[..., None] + 0 * t
    near = depth < 1
    log_cdf = jnp.where(near, jnp.log(-jnp.expm1(-depth)), jnp.log1p(-jnp.exp(-jnp.where(near, 1, depth))))
    values, pareto = law.restore(law.from_log_cdf(jnp.minimum(log_cdf, -np.finfo(t.dtype).tiny)), each), 0 * shape
    if law.is_tail_index:
        values, pareto = values - standard.restore(depth, each), (standard.restore(start, shape) + 1) / (1 - shape)
        values = jnp.where(depth > -np.log(np.finfo(t.dtype).eps), 0, values)  # the two agree to rounding
    return jnp.where(missing, jnp.inf, pareto + jnp.sum(weights * values, axis=-1))
