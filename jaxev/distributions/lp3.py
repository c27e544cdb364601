"""The log-Pearson III distribution."""

import math

import jax.numpy as jnp
from jax import Array

from jaxev.distributions.distribution import Distribution
from jaxev.distributions.pe3 import Gamma, PearsonIII
from jaxev.numerics.special import log1p_over, second_exprel


class GammaOfLogs(Gamma):
    name, title, scipy = "lp3", "Log-Pearson III", None
    plausible = 2.0
    of_logs = PearsonIII


class LogPearsonIII(Distribution, law=GammaOfLogs):
    """Positive values whose base-10 logarithms have the `PearsonIII` distribution with these parameters.

    They are arrays that broadcast. `minima=True` mirrors the logarithms about `loc`.

    >>> round(float(jaxev.LogPearsonIII(3, 0.25, 0.0).quantile(0.99)))
    3816
    """

    def _log_moment(self, k: int) -> Array:
        """log E[(x/10**loc)**k], which is infinite from k*log(10)*scale*skew/2 = 1 on."""
        own = self._elements()[0]
        t, c = k * math.log(10) * self._sign * own.scale, own.shape / 2
        y = log1p_over(c, jnp.where(c * t >= 1, 0, -t))
        return jnp.where(c * t >= 1, jnp.inf, y * y * second_exprel(c * y))

    def mean(self) -> Array:
        """Of the values, and not of their logarithms; so are the two below. Each can be infinite."""
        return jnp.exp(math.log(10) * self._elements()[0].loc + self._log_moment(1))

    def _mean_beyond(self, chance: Array) -> Array:
        """Weighting a gamma law by an exponential gives another, so this is the mean times a chance under that."""
        chance, t, shape, mean = jnp.broadcast_arrays(
            chance, math.log(10) * self._sign * self.scale, self.shape, self.mean()
        )
        z = self._law.restore(self._law.variate(jnp.where(chance == 1, 0.5, chance), upper_tail=True), shape)
        tilted = PearsonIII()._replace(shape=shape).sf(z * (1 - t * shape / 2) - t)
        return jnp.where(jnp.isinf(mean) | (chance == 1), mean, mean * tilted / chance)

    def variance(self) -> Array:
        mean, first, second = jnp.broadcast_arrays(self.mean(), self._log_moment(1), self._log_moment(2))
        return jnp.where(jnp.isinf(second), jnp.inf, mean**2 * jnp.expm1(second - 2 * first))

    def skewness(self) -> Array:
        _, first, second, third = jnp.broadcast_arrays(self.loc, *map(self._log_moment, (1, 2, 3)))
        a, b = jnp.expm1(second - 2 * first), jnp.expm1(third - 3 * second + 3 * first)
        return jnp.where(jnp.isinf(third), jnp.nan, ((1 + a) ** 3 * b + a**2 * (3 + a)) / a**1.5)
