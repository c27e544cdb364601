"""Starting points for the likelihood search: cheap, free of sorting, and with all the data inside the support."""

import jax.numpy as jnp
from jax import Array, lax

from jaxev.distributions.standard import restore
from jaxev.estimators.objective import PenalisedLikelihood
from jaxev.models.model import Likelihood
from jaxev.models.observations import extent
from jaxev.models.peaks import Peaks
from jaxev.numerics.linalg import inverse
from jaxev.numerics.special import polynomial
from jaxev.numerics.taylor import fused_sums
from jaxev.numerics.tree import Node


def least_squares_slopes(likelihood: Likelihood) -> tuple[Array, Array]:
    """The location's slopes by least squares, padded with zeros for the other slopes, and the values without them."""
    x, design, layout = likelihood.data._typical(), likelihood.design, likelihood.form.layout
    if not layout.loc or isinstance(likelihood.data, Peaks):
        return jnp.zeros(layout.n_slopes, x.dtype), x
    of_loc = layout.owner()[:-3] == 0
    slopes = inverse(design.T @ design, jnp.asarray(of_loc))[0] @ (jnp.where(jnp.isnan(x), 0, x) @ design)
    return slopes, x - design @ slopes


def _shape_from_asymmetry(compactness: Array, lopsidedness: Array, family: str) -> Array:
    """About as good a start as L-moments, which would need a sort.

    Both measures are nearly straight lines in the shape. The first, the mean deviation over the lower
    semi-deviation, resists a heavy tail. The second, the upper less the lower share of the variance, suits a light one.
    """
    if family == "gpd":
        return (compactness - 1.43) / 0.3
    heavy, light = (compactness - 1.275) / 0.52, (lopsidedness - 0.277) / 1.05
    return light + jnp.clip(0.55 + 1.3 * light, 0.1, 1) * (heavy - light)


class Start(Node):
    """A sample's summary, from which a start for any shape costs no further pass over the data."""

    slopes: Array
    mean: Array
    deviation: Array  # mean absolute deviation, which a heavy tail inflates less than the variance
    shape: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, likelihood: Likelihood) -> "Start":
        likelihood = lax.stop_gradient(likelihood)
        slopes, x = least_squares_slopes(likelihood)
        present = ~jnp.isnan(x)
        count, total = fused_sums([present.astype(x.dtype), jnp.where(present, x, 0)])
        mean = total / count
        d = jnp.where(present, x - mean, 0)
        below = jnp.minimum(d, 0)
        first, second, lower = fused_sums([jnp.abs(d), d * d, below * below]) / count
        shape = _shape_from_asymmetry(first / jnp.sqrt(lower), 1 - 2 * lower / second, likelihood.form.family)
        low, high = jnp.zeros_like(mean), jnp.ones_like(mean)
        if likelihood.form.layout.loc and not isinstance(likelihood.data, Peaks):
            low, high = extent(x)
        return cls(slopes, mean, jnp.maximum(first, 1e-9), jnp.clip(jnp.nan_to_num(shape), -0.55, 0.8), low, high)

    def point(self, objective: PenalisedLikelihood, shape: Array) -> Array:
        """Coefficients with about the given shape, as far as the penalty and the fixed parameters allow."""
        objective = lax.stop_gradient(objective)
        likelihood, form = objective.likelihood, objective.likelihood.form
        if objective.penalty is not None:
            params = likelihood.user_params(jnp.stack([self.mean, jnp.log(self.deviation), shape]))
            shape = objective.penalty._first_shape(shape, params)
        if not objective.moves(-2) and not objective.moves(-3):
            shape = jnp.where(objective.penalty is None, 0, shape)
        pinned = objective.pin(jnp.stack([self.mean, self.mean, shape]))
        shape = pinned[-1]
        loc, scale = self._loc_and_scale(likelihood, shape)
        if not objective.moves(-3) and not form.has_rate:
            loc = pinned[-3]
        # How far the extremes may lie from the location, in scales.
        below = -restore(jnp.asarray(-2.2, shape.dtype), shape)
        above = restore(jnp.log(objective.size()) + jnp.where(shape < 0, 2.5, 30), shape)
        if objective.moves(-2):
            scale = jnp.maximum(scale, (self.high - loc) / above)
            scale = scale if isinstance(likelihood.data, Peaks) else jnp.maximum(scale, (loc - self.low) / below)
        else:
            scale = jnp.exp(pinned[-2])
            lowest, highest = self.high - scale * above, self.low + scale * below
            loc = jnp.where(shape < 0, jnp.maximum(loc, lowest), jnp.minimum(loc, highest))
        first = likelihood.log_rate() if form.has_rate else loc
        return objective.pin(jnp.concatenate([self.slopes, jnp.stack([first, jnp.log(scale), shape])]))

    def _loc_and_scale(self, likelihood: Likelihood, shape: Array) -> tuple[Array, Array]:
        mild = jnp.clip(shape, -0.6, 0.6)
        if likelihood.form.family == "gpd":
            return self.low, self.mean * (1 - mild)
        if isinstance(likelihood.data, Peaks):  # the point process that matches Pareto excesses
            scale, log_rate = self.mean * (1 - mild), likelihood.log_rate()
            return scale * restore(log_rate, shape), scale * jnp.exp(shape * log_rate)
        # The standard GEV's mean absolute deviation and mean, to a few percent.
        scale = self.deviation / polynomial([0.981, 0.833, 1.312, 2.385, 2.314], mild)
        return self.mean - scale * polynomial([0.576, 0.942, 0.905, 1.57, 1.428], mild), scale
