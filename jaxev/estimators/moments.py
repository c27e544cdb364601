"""The method of ordinary moments."""

import jax.numpy as jnp
from jax import Array

from jaxev.distributions import Params
from jaxev.estimators.lmoments import LMoments
from jaxev.estimators.method import DirectMethod
from jaxev.models.form import Form
from jaxev.models.likelihood import Likelihood
from jaxev.numerics.roots import root_between


class Moments(DirectMethod):
    """Match the mean, the standard deviation (divisor n - 1) and the skewness G1.

    A shape that is the power of a tail is then below 1/3. For the Gumbel the first two are matched, and so they
    are with a known threshold, where the shape is below 1/2.

    >>> round(float(jaxev.fit([4.1, 3.9, 4.6, 3.7, 4.0, 5.2, 4.3], "gumbel", jaxev.Moments()).params.scale), 4)
    0.3946
    """

    _PEAKS = True

    def estimate(self, x: Array, likelihood: Likelihood) -> tuple[Params, Array]:
        form, n = likelihood.form, likelihood.n_obs.astype(x.dtype)
        law = form.law
        mean = jnp.nansum(x) / n
        deviation = jnp.where(jnp.isnan(x), 0, x - mean)
        m2, m3 = jnp.sum(deviation**2) / n, jnp.sum(deviation**3) / n
        variance, skewness = m2 * n / (n - 1), m3 / m2**1.5 * jnp.sqrt(n * (n - 1)) / (n - 2)
        if not law.has_shape:
            shape = jnp.zeros_like(mean)
        elif form.has_rate:
            shape = (1 - mean**2 / variance) / 2
        else:
            # The skewness takes every value, so there is always a root; asinh straightens any pole at 1/3.
            target, ends = jnp.arcsinh(skewness), law.shapes_by_skewness
            shape = root_between(lambda shape: jnp.arcsinh(law.skewness(shape)) - target, 0 * mean, *ends)
        scale = jnp.sqrt(variance / law.variance(shape))
        return Params(mean - scale * law.mean(shape), scale, shape), jnp.int32(0)

    def _inverted(self, form: Form) -> tuple[DirectMethod, ...]:
        # Under a heavy tail all three moments follow the largest value, and alone they misplace the common levels.
        return (self, LMoments()) if form.law.has_shape else (self,)
