"""The bootstrap and the jackknife, with the resamples as a batch axis."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxev.estimators.estimate import Estimate, Target, estimate
from jaxev.estimators.fitting import warn_of_failures
from jaxev.estimators.result import Fit
from jaxev.inference.question import Sample, for_each_target, map_fit, require_fit
from jaxev.models.censored import Censored
from jaxev.models.model import Model
from jaxev.numerics.batching import insert_axes, leading_rows, on_host
from jaxev.numerics.seeds import Seeds
from jaxev.numerics.tree import MOST_DRAWS, stored, whole_number

_JACKKNIFE_GROUPS = 256
_FITS_AT_ONCE = 2**22  # values


def resample(sample: Sample, key: Array, parametric: bool) -> Model:
    """New data with the same missing values: from the fit, or drawn from the rows with their covariates."""
    model = sample.model._replace(data=sample.model.complete())
    if parametric:
        likelihood = model.likelihood()
        rows = likelihood.rows(likelihood.standardize(sample.fitted.point))
        drawn = likelihood.data._simulate(model.form.family, rows, key)
        return model._replace(
            data=stored(drawn._standardized(-likelihood.origin / likelihood.unit, 1 / likelihood.unit))
        )
    drawn, index = model.data._resample(key)
    return model._replace(data=drawn, covariates={name: x[index] for name, x in model.covariates.items()})


def refit(sample: Sample, model: Model, key: Array | None) -> Estimate:
    """The same method on other data, with results wanted at the same covariates."""
    new, old = estimate(model, sample.method, key), sample.fitted
    if sample.fixed_rate:
        new = new._replace(point=new.point.at[-3].set(old.point[-3]))
    return new._replace(offset=old.center + old.offset - new.center)


def map_refits(function: Any, sample: Sample, arguments: Any) -> Any:
    """`vmap`, in as many parts as memory needs. For one sample a plain loop runs slower, but compiles far sooner."""
    count = len(jax.tree.leaves(arguments)[0])
    size = sum(a.size for a in jax.tree.leaves(sample.model)) * sample.method._cost()
    return leading_rows(function, arguments, count, max(1, _FITS_AT_ONCE // size))


def replicate(sample: Sample, key: Array, parametric: bool) -> tuple[Model, Estimate]:
    data_key, method_key = jax.random.split(key)
    model = resample(sample, data_key, parametric)
    return model, refit(sample, model, method_key)


def leave_out(sample: Sample, rows: Array, key: Array | None) -> Estimate:
    return refit(sample, sample.model._replace(data=sample.model.complete()._leave_out(rows)), key)


def bootstrap_limits(
    sample: Sample, targets: Target, level: Array, seeds: Seeds, resamples: int, parametric: bool, bca: bool
) -> tuple[Array, Array, Array]:
    """The limits (targets, 2), the standard errors, and the numbers of resamples that gave no value."""

    def values(fitted: Estimate) -> Array:
        return for_each_target(lambda target: target.value(fitted), targets)

    sample = sample._replace(method=sample.method._for_estimates_only())
    keys = jax.random.split(seeds.key(), resamples)
    draws = map_refits(lambda key: values(replicate(sample, key, parametric)[1]), sample, keys).T
    good = jnp.sum(~jnp.isnan(draws), axis=1)
    p = jnp.broadcast_to(jnp.stack([1 - level, 1 + level]) / 2, (len(draws), 2))
    if bca:
        centre = values(sample.fitted)[:, None]
        bias = ndtri((jnp.sum(draws < centre, axis=1) + jnp.sum(draws == centre, axis=1) / 2) / good)[:, None]
        z, acceleration = bias + ndtri(p), _acceleration(sample, values, keys[0])[:, None]
        p = ndtr(bias + z / jnp.where(acceleration * z < 1, 1 - acceleration * z, jnp.nan))
    limits = jax.vmap(jnp.nanquantile)(draws, p)
    enough = (2 * good >= resamples)[:, None] & ~jnp.isnan(p)
    return jnp.where(enough, limits, jnp.nan), jnp.nanstd(draws, axis=1, ddof=1), resamples - good


def _acceleration(sample: Sample, values: Any, key: Array) -> Array:
    """Efron's, from the skewness of the jackknife values. A long record is left out in groups."""
    weights = sample.model.complete()._weights()
    groups = jnp.arange(min(len(weights), _JACKKNIFE_GROUPS))
    member = (jnp.cumsum(weights > 0) - 1) % len(groups)
    left_out = (weights > 0)[None, :] & (member[None, :] == groups[:, None])
    jackknife = jax.lax.map(lambda rows: values(leave_out(sample, rows, key)), left_out)
    weight = jnp.max(jnp.where(left_out, weights[None, :], 0), axis=1)[:, None] * ~jnp.isnan(jackknife)
    jackknife = jnp.nan_to_num(jackknife)
    d = (jnp.sum(weight * jackknife, axis=0) / jnp.sum(weight, axis=0))[None, :] - jackknife
    spread = jnp.sum(weight * d**2, axis=0)
    return jnp.where(spread > 0, jnp.sum(weight * d**3, axis=0) / (6 * spread**1.5), 0)


def is_parametric(fit: Fit, parametric: bool | None) -> bool:
    """By default wherever it can be."""
    return not isinstance(fit._model.data, Censored) if parametric is None else bool(parametric)


def _replicates(sample: Sample, seeds: Seeds, resamples: int, parametric: bool, rows: int) -> tuple[Model, Estimate]:
    def one(key: Array) -> tuple[Model, Estimate]:
        model, fitted = replicate(sample, key, parametric)
        return model.first_rows(rows), fitted

    return map_refits(one, sample, jax.random.split(seeds.key(), resamples))


def bootstrap(fit: Fit, key: Any, resamples: int = 1000, parametric: bool | None = None) -> Fit:
    """Refit resampled data by the same method. The result is a `Fit` with a last batch axis of `resamples`.

    A parametric resample is drawn from the fit, and any other from the rows, with replacement; the default is
    parametric, except for censored data. Missing values stay where they are. A failed refit keeps its status.

    >>> refits = jaxev.bootstrap(jaxev.fit(jaxev.example("portpirie"), method="lmom"), jax.random.key(0), 200)
    >>> refits.return_level(100).shape
    (200,)
    """
    require_fit(fit)
    resamples, seeds = (
        whole_number(resamples, "resamples", 1, MOST_DRAWS),
        Seeds.of(key, fit.status.shape, "the bootstrap"),
    )
    options = (resamples, is_parametric(fit, parametric), on_host(fit._model).compact().data._length())
    fits = resamples * fit._method._cost()
    models, estimates = map_fit(_replicates, fit, seeds, options=options, fits=fits, what="the bootstrap")
    warn_of_failures(estimates.status, fit.minima)
    return fit._replace(_model=models, _method=insert_axes(fit._method, fit.status.ndim, 1), _estimate=estimates)
