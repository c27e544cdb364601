"""The refits behind a report's checks, made one after another.

`jaxev.influence` and `jaxev.goodness_of_fit` give the same numbers from batched refits. Those run faster, but for one
record they take several times longer to compile than these take to compile and run.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from jaxev.estimators.estimate import Target
from jaxev.estimators.result import Fit
from jaxev.inference.goodness import _distances
from jaxev.inference.question import Sample, map_fit
from jaxev.inference.resampling import leave_out, replicate
from jaxev.numerics.seeds import Seeds

_RESAMPLES = 999


def leave_one_out(fit: Fit, period: float, key: Any) -> np.ndarray:
    """The change in a level without each row, (n,), of one sample whose peaks, if it has any, fill its rows."""
    change = map_fit(_changes, fit, fit._level(period), Seeds.of(key, (), "the method"))
    return np.asarray(change)[: fit._model.data._length()]


def _changes(sample: Sample, target: Target, seeds: Seeds) -> Array:
    rows = jnp.arange(sample.model.data._length())
    levels = lax.map(lambda row: target.value(leave_out(sample, rows == row, seeds.key())), rows)
    return jnp.where(sample.model.complete()._weights() > 0, levels - target.value(sample.fitted), jnp.nan)


def anderson_darling_p_value(fit: Fit, key: Any) -> float:
    """Of one sample, by parametric bootstrap; NaN if most refits fail."""
    observed, simulated = map(np.asarray, map_fit(_statistics, fit, Seeds.of(key, (), "a p-value")))
    good = np.count_nonzero(~np.isnan(simulated))
    return float((1 + np.sum(simulated >= observed)) / (1 + good)) if 2 * good >= _RESAMPLES else np.nan


def _statistics(sample: Sample, seeds: Seeds) -> tuple[Array, Array]:
    keys = random.split(seeds.key(), _RESAMPLES)
    simulated = lax.map(lambda key: _distances(*replicate(sample, key, True)).anderson_darling, keys)
    return _distances(sample.model, sample.fitted).anderson_darling, simulated
