"""Years of zero, as a share of their own beside a law for the others. The two parts have separate likelihoods."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy

from jaxev.models.weighting import Weighting


class Zeros(NamedTuple):
    share: Array
    n: Array  # of the rows that are zero
    size: Array  # the weighted number of all rows

    @classmethod
    def of(cls, x: Array, weighting: Weighting) -> Self:
        size = jnp.sum(weighting.times(~jnp.isnan(x)), dtype=x.dtype)
        share = jnp.sum(weighting.times(x == 0), dtype=x.dtype) / jnp.where(size > 0, size, 1)
        return cls(share, jnp.sum(x == 0, dtype=jnp.int32), size)

    def log_likelihood(self) -> Array:
        share = lax.stop_gradient(self.share)  # it is the maximum
        chances = (jnp.where(chance > 0, chance, 1) for chance in (share, 1 - share))
        return self.size * sum(map(xlogy, (self.share, 1 - self.share), chances))

    def variance(self) -> Array:
        return self.share * (1 - self.share) / self.size

    def at_root(self, z: Array) -> Self:
        """With the share at Wilson's limit of z standard errors, which is not 0 for having seen no zero."""
        spread = z * jnp.sqrt(self.variance() + (z / (2 * self.size)) ** 2)
        share = (self.share + z * z / (2 * self.size) + spread) / (1 + z * z / self.size)
        return self._replace(share=jnp.maximum(share, 0))

    def conditional(self, p: Array, below: bool) -> tuple[Array, Array]:
        """For the chance p of a value below a level, or above it: that among the others, and whether the level is 0."""
        own = (p - self.share * below) / (1 - self.share)
        dry = (own <= 1e-12 * self.share) & (self.share > 0) if below else (own >= 1 - 1e-12) & (self.share > 0)
        return jnp.where(dry, 0.5, own), dry

    def overall(self, p: Array, x: Array, below: bool) -> Array:
        """The chance of a value at or below x, or above x, from that among the others."""
        return jnp.where(x < 0, float(not below), self.share * below + (1 - self.share) * p)
