"""Standard errors by the bootstrap, for the methods that have no Hessian."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxev.estimators import derived
from jaxev.estimators.result import Fit
from jaxev.estimators.sample import FitSample
from jaxev.inference.question import map_fit
from jaxev.inference.resampling import is_parametric, map_refits, replicate
from jaxev.numerics.seeds import Seeds


def bootstrap_errors(fit: Fit, key: Any, resamples: int) -> Any:
    """In place of `fit.se` and `fit.coefficient_se`, and the number of refits that failed."""
    seeds = Seeds.of(key, fit.status.shape, "the bootstrap")
    sample = fit._sample()
    return map_fit(
        _spread,
        sample,
        seeds,
        options=(resamples, is_parametric(fit, None)),
        fits=resamples * sample.cost(),
    )


def _spread(sample: FitSample, seeds: Seeds, resamples: int, parametric: bool) -> Any:
    def one(key: Any) -> Any:
        fitted = replicate(sample, key, parametric).fitted
        return (fitted.params(), derived.coefficients(fitted)), fitted.status != 0

    draws, failed = map_refits(one, sample, jax.random.split(seeds.key(), resamples))
    usable = (sample.fitted.status == 0) & (2 * jnp.sum(failed) <= resamples)
    # About a draw of their own, so that a constant such as the threshold has an error of exactly zero.
    errors = jax.tree.map(lambda a: jnp.nanstd(a - a[jnp.argmin(failed)][None], axis=0, ddof=1), draws)
    return *jax.tree.map(lambda a: jnp.where(usable, a, jnp.nan), errors), jnp.sum(failed)
