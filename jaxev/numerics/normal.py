"""The standard normal law, accurate in both tails, with derivatives that are short to compile."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def log_density(u: Array) -> Array:
    return -u * u / 2 - LOG_ROOT_TWO_PI


def cdf(u: Array) -> Array:
    """Its derivatives are 0 for infinite u."""
    return jax.lax.erfc(-jnp.clip(u, -40, 40) / math.sqrt(2)) / 2


@jax.custom_jvp
def quantile(p: Array) -> Array:
    return special.ndtri(p)


quantile.defjvps(lambda tangent, u, _: tangent * jnp.exp(-log_density(u)))


def from_log_cdf(log_cdf: Array) -> Array:
    upper = log_cdf > -math.log(2)
    return jnp.where(upper, -1, 1) * quantile(jnp.where(upper, -jnp.expm1(log_cdf), jnp.exp(log_cdf)))
