"""Likelihood-ratio tests."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaincc

from jaxev.estimators.result import Fit
from jaxev.inference.question import is_plain_likelihood, require_fit
from jaxev.models.model import Model
from jaxev.models.peaks import Peaks
from jaxev.numerics.batching import broadcast_map
from jaxev.numerics.tree import is_traced


class LikelihoodRatio(NamedTuple):
    statistic: Array
    df: int
    p_value: Array


def likelihood_ratio(small: Fit, large: Fit) -> LikelihoodRatio:
    """Test a maximum-likelihood fit against a larger one that contains it, on the same data.

    Returns `.statistic`, `.df` and the chi-squared `.p_value`, of the batch's shape and NaN where either fit failed.
    Freeing the location of a Pareto counts for two degrees of freedom.

    >>> sea = jaxev.example("portpirie")
    >>> round(float(jaxev.likelihood_ratio(jaxev.fit(sea, "gumbel"), jaxev.fit(sea)).p_value), 3)
    0.622
    """
    for fit in (small, large):
        require_fit(fit)
        if not is_plain_likelihood(fit):
            raise ValueError('the test holds only for plain maximum likelihood; fit both with method="mle"')
    df = large.n_params - small.n_params
    if df <= 0:
        raise ValueError("the first fit must have fewer parameters than the second; give the smaller model first")
    # The Pareto's location is estimated by the sample minimum, whose exponential error counts as two squared normals.
    df += large.family == "gpd" and "loc" in small.method.fixed and "loc" not in large.method.fixed
    _require_same_data(small, large)
    _require_nested(small, large)
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    # A larger model that fits worse has found another local maximum, and the theory does not apply.
    slack = jnp.finfo(statistic.dtype).eps ** 0.5 * (1 + jnp.abs(small.log_likelihood))
    statistic = jnp.where((statistic > -slack) & (small.n_obs == large.n_obs), jnp.maximum(statistic, 0), jnp.nan)
    return LikelihoodRatio(statistic, df, gammaincc(df / 2, statistic / 2))


def _equal(a: Any, b: Any) -> bool:
    if is_traced((a, b)):
        return True
    try:
        return bool(np.all((np.asarray(a) == np.asarray(b)) | (np.isnan(a) & np.isnan(b))))
    except ValueError:
        return False


def _require_same_data(small: Fit, large: Fit) -> None:
    a, b = (jax.tree.leaves(fit._model.data) for fit in (small, large))
    alike = type(small._model.data) is type(large._model.data) and small.minima == large.minima
    if not alike or not all(map(_equal, a, b)):
        raise ValueError("the two fits are of different data; fit both models to the same values")
    if not _equal(small.n_obs, large.n_obs) or not _equal(_rows_kept(small), _rows_kept(large)):
        raise ValueError("a missing covariate left values out of one fit; set those values to NaN for both")


def _rows_kept(fit: Fit) -> Any:
    """The point process also draws on the rows that have no peak."""
    if not isinstance(fit._model.data, Peaks) or fit._model.form.has_rate:
        return 0
    return broadcast_map(_rows_present, (fit._model,), fit.status.shape)


def _rows_present(model: Model) -> Array:
    return model.complete()._present().sum()


def _require_nested(small: Fit, large: Fit) -> None:
    def fixed(fit: Fit) -> dict[str, Any]:
        return fit.method.fixed | ({"shape": 0.0} if fit.family == "gumbel" else {})

    nested = (small.family == "gpd") == (large.family == "gpd")
    nested &= all(name in fixed(small) and _equal(value, fixed(small)[name]) for name, value in fixed(large).items())
    for name, x in small._model.covariates.items():
        nested &= name in large._model.covariates and _spans(large._model.covariates[name], x)
    if not nested:
        raise ValueError("the first model is not a special case of the second; compare such fits by their aic")


def _spans(large: Any, small: Any) -> bool:
    if is_traced((large, small)):
        return True
    missing = np.isnan(large).any(axis=-1, keepdims=True) | np.isnan(small).any(axis=-1, keepdims=True)

    def centred(x: Any) -> Any:
        x = np.where(missing, 0, x)
        x = np.where(missing, 0, x - x.sum(-2, keepdims=True) / np.maximum(np.sum(~missing, -2, keepdims=True), 1))
        return x / np.maximum(np.linalg.norm(x, axis=-2, keepdims=True), 1e-30)

    basis, columns = np.linalg.qr(centred(large))[0], centred(small)
    return bool(np.all(np.abs(columns - basis @ (basis.mT @ columns)) < 1e-4))
