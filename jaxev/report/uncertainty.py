"""Intervals and standard errors for a reader, from as few compiled programs as will do."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.estimators import derived
from jaxev.estimators.result import Fit
from jaxev.inference.intervals import Interval, choose_kind, interval_quietly
from jaxev.inference.question import Question, Sample, map_fit
from jaxev.inference.resampling import is_parametric, map_refits, replicate
from jaxev.numerics.seeds import Seeds

RESAMPLES = 1000
RANDOM_KINDS = ("bootstrap", "bayes")
KIND_NAMES = {
    "wald": "Wald",
    "profile": "profile likelihood",
    "rstar": "modified likelihood root r*",
    "bootstrap": "bootstrap",
    "bayes": "Bayesian credible",
}


def kind_for_levels(fit: Fit, kind: str) -> str:
    """What "auto" stands for. A kind that does not suit the fit is an error."""
    return choose_kind(Question(fit, None, 100.0), kind)


def level_intervals(fit: Fit, periods: Any, kind: str, level: float, key: Any) -> Interval:
    """NumPy arrays (..., periods).

    A program is compiled for each number of periods, so they are asked for in groups of one size: singly where each
    has its own search, and together where they share the random draws.
    """
    kind, count = kind_for_levels(fit, kind), len(periods)
    size = 32 if kind in RANDOM_KINDS else 1
    groups = np.resize(np.asarray(periods, float), (-(-count // size), size))
    parts = [interval_quietly(Question(fit, None, group), kind, level, key, resamples=RESAMPLES) for group in groups]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1)[..., :count], *parts)


def bootstrap_errors(fit: Fit, key: Any) -> Any:
    """In place of `fit.se` and `fit.coefficient_se`, and the number of refits that failed."""
    seeds = Seeds.of(key, fit.status.shape, "the bootstrap")
    return map_fit(_spread, fit, seeds, options=(is_parametric(fit, None),), fits=RESAMPLES * fit._method._cost())


def _spread(sample: Sample, seeds: Seeds, parametric: bool) -> Any:
    def one(key: Any) -> Any:
        fitted = replicate(sample, key, parametric)[1]
        return (fitted.params(), derived.coefficients(fitted)), fitted.status != 0

    draws, failed = map_refits(one, sample, jax.random.split(seeds.key(), RESAMPLES))
    usable = (sample.fitted.status == 0) & (2 * jnp.sum(failed) <= RESAMPLES)
    # About a draw of their own, so that a constant such as the threshold has an error of exactly zero.
    errors = jax.tree.map(lambda a: jnp.nanstd(a - a[jnp.argmin(failed)][None], axis=0, ddof=1), draws)
    return *jax.tree.map(lambda a: jnp.where(usable, a, jnp.nan), errors), jnp.sum(failed)
