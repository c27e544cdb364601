"""`fit`: check the call, run the method over the batch, and say what failed."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxev.estimators.estimate import Estimate, estimate
from jaxev.estimators.method import Method
from jaxev.estimators.presets import resolve
from jaxev.estimators.result import Fit
from jaxev.estimators.summary import failures
from jaxev.models.model import Model
from jaxev.numerics.batching import align, map_samples, on_host, padded_length
from jaxev.numerics.seeds import Seeds
from jaxev.numerics.tree import is_traced


class FitWarning(UserWarning):
    """Some samples have no estimate, or no interval. Their statuses say why.

    >>> issubclass(jaxev.FitWarning, UserWarning)
    True
    """


def fit(
    x: Any,
    family: str = "gev",
    method: str | Method = "mle",
    *,
    covariates: Mapping[str, Any] | None = None,
    minima: bool = False,
    key: Any = None,
) -> Fit:
    """Fit an extreme-value distribution to each sample of a batch.

    Args:
        x: (..., n), with NaN for a missing value; or a `Censored`, `Peaks`, `Largest` or `Record`.
        family: "gev", "gumbel" or "gpd".
        method: a preset such as "mle", "gml" or "lmom", or a value such as `MLE(BetaPenalty(9, 6))`.
        covariates: for any of "loc", "scale" and "shape", an array (n,) or (..., n, k). An intercept is added, and
            the scale is log-linear.
        minima: the values are minima, and return levels are low levels.
        key: a JAX key, or one for each sample, for a random method.

    A sample with no estimate gets a `Status` and NaN, and outside `jit` a `FitWarning` counts the causes.

    >>> fit = jaxev.fit([[4.1, 3.9, 4.6, 3.7, 4.0, 5.2], [12, 15, 11, 19, 14, np.nan]], method="gml")
    >>> fit.return_level([10, 100]).shape
    (2, 2)
    """
    result = fit_quietly(x, family, method, covariates=covariates, minima=minima, key=key)
    warn_of_failures(result.status)
    return result


def fit_quietly(
    x: Any,
    family: str = "gev",
    method: str | Method = "mle",
    *,
    covariates: Any = None,
    minima: bool = False,
    key: Any = None,
) -> Fit:
    """`fit` without its warning, for callers that report the statuses themselves."""
    if getattr(x, "kind", None) == "minima" and not minima:
        raise ValueError("this record holds minima; pass minima=True, or pass its .values to fit them as maxima")
    model, resolved = Model.build(x, family, covariates, minima), resolve(method)
    resolved._check(model)
    (model, resolved), batch = align(on_host((model, resolved)))
    seeds = Seeds.of(key, batch, type(resolved).__name__) if resolved._RANDOM else None
    return Fit(model, resolved, map_models(_estimate, (model, resolved, seeds), batch, resolved._cost()))


def _estimate(model: Model, method: Method, seeds: Seeds | None) -> Estimate:
    return estimate(model, method, seeds.key() if seeds else None)


def map_models(function: Callable[..., Any], arguments: tuple[Any, ...], batch: tuple[int, ...], fits: int = 1) -> Any:
    """`map_samples` for arguments that start with a model, which is padded to one of a few lengths."""
    model = arguments[0].compact()
    n = padded_length(model.data._length(), math.prod(batch) * fits, is_traced(arguments))
    columns = 1 + model.form.layout.n_slopes
    return map_samples(function, (model.padded(n), *arguments[1:]), batch, n * columns * fits)


def warn_of_failures(status: Any, stacklevel: int = 3) -> None:
    if not is_traced(status) and getattr(status, "is_fully_addressable", True) and np.any(status := np.asarray(status)):
        warnings.warn(failures(status), FitWarning, stacklevel=stacklevel)
