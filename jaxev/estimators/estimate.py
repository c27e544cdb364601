"""One sample's estimate in the user's units, and the quantities that follow from it."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxev.distributions import FAMILIES, Params, standard
from jaxev.estimators.method import Method
from jaxev.models.model import Form, Model
from jaxev.numerics.implicit import only_if
from jaxev.numerics.tree import Node, static


class Estimate(Node):
    """What a fit found. No array depends on the record's length, so records of any length share compiled code."""

    form: Form
    point: Array  # (p,), in the order of Layout
    cov: Array  # (p, p)
    center: Array  # (slopes,): the covariates' means
    offset: Array  # (slopes,): from there to the covariates at which results are wanted
    threshold: Array
    status: Array
    n_obs: Array
    n_dropped: Array
    n_outside: Array
    log_likelihood: Array
    chosen: Any

    def _event_ndims(self) -> Self:
        return jax.tree.map(lambda _: 0, self)._replace(point=1, cov=2, center=1, offset=1)

    def params(self, point: Array | None = None) -> Params:
        first, log_scale, shape = self._predictors(point)
        loc = jnp.where(self.status == 0, self.threshold, jnp.nan) if self.form.has_rate else first
        return Params(loc, jnp.exp(log_scale), shape)

    def log_rate(self, point: Array | None = None) -> Array:
        return self._predictors(point)[0]

    def _predictors(self, point: Array | None) -> tuple[Array, ...]:
        predictors = self.form.layout.predictors(self.point if point is None else point, self.offset)
        return tuple(predictors[..., i] for i in range(3))

    def variance(self, gradient: Array) -> Array:
        """By the delta method, for one sample."""
        return jnp.sum(gradient[:, None] * self.cov * gradient[None, :])


def estimate(model: Model, method: Method, key: Array | None) -> Estimate:
    """Fit one sample."""
    likelihood = model.likelihood()
    found = method._solve(likelihood, key)
    shift, stretch = likelihood.conversion()
    ok = found.status == 0

    def if_ok(a: Array) -> Array:
        return jnp.where(ok, a, jnp.nan)

    return Estimate(
        form=model.form,
        point=if_ok(shift + stretch * found.point),
        cov=if_ok(stretch[:, None] * found.cov * stretch[None, :]),
        center=only_if(ok, likelihood.center),
        offset=jnp.zeros_like(likelihood.center),
        threshold=getattr(model.data, "threshold", jnp.zeros_like(likelihood.origin)),
        status=found.status,
        n_obs=likelihood.n_obs,
        n_dropped=likelihood.n_dropped,
        n_outside=jnp.where(ok, found.n_outside, 0),
        log_likelihood=if_ok(likelihood.user_log_likelihood(found.nll)),
        chosen=jax.tree.map(if_ok, found.chosen),
    )


class Target(Node):
    """A scalar quantity of one sample's fit.

    `kind` is "loc", "scale", "shape" or "rate"; "level" or "annual level" with a return period as `argument`;
    "quantile" with a probability; "log scale"; or "slope" with the slope's `index`.
    """

    kind: str = static()
    argument: Any = None
    index: int = static(default=0)
    extrapolate: bool = static(default=False)  # a level may lie under the threshold, as a resample's can

    @property
    def is_level(self) -> bool:
        return self.argument is not None

    def variate(self, fitted: Estimate, point: Array | None = None) -> Array:
        """A level's reduced variate. For Pareto excesses it is NaN if the level would be under the threshold."""
        form, law = fitted.form, FAMILIES[fitted.form.family]._law
        if self.kind == "quantile":
            return standard.variate(law, self.argument, upper_tail=form.minima)
        if not form.has_rate:
            return standard.variate(law, 1 / self.argument, upper_tail=True)
        annual = self.kind == "annual level"
        y = standard.variate(standard.Maximum, 1 / self.argument, upper_tail=True) if annual else jnp.log(self.argument)
        y += fitted.log_rate(point)
        return y if self.extrapolate else jnp.where(y < 0, jnp.nan, y)

    def value(self, fitted: Estimate, point: Array | None = None) -> Array:
        params = fitted.params(point)
        if self.is_level:
            y = only_if(fitted.status == 0, self.variate(fitted, point))
            return params.loc + fitted.form.sign * params.scale * standard.restore(y, params.shape)
        if self.kind == "slope":
            return (fitted.point if point is None else point)[self.index]
        if self.kind == "log scale":
            return jnp.log(params.scale)
        return jnp.exp(fitted.log_rate(point)) if self.kind == "rate" else getattr(params, self.kind)

    def gradient(self, fitted: Estimate) -> Array:
        return jax.grad(lambda point: self.value(fitted, point))(fitted.point)

    def se(self, fitted: Estimate) -> Array:
        return standard_error(jnp.where(jnp.isnan(self.value(fitted)), jnp.nan, fitted.variance(self.gradient(fitted))))


def standard_error(variance: Array) -> Array:
    """The square root, with a finite derivative for the zero variance of a fixed parameter."""
    return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))
