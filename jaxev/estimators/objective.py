"""The penalised negative log-likelihood of one sample, as the solver sees it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.estimators.penalties import Penalty
from jaxev.models.model import Likelihood
from jaxev.numerics import taylor
from jaxev.numerics.newton import Bounds, Objective
from jaxev.numerics.special import expm1_over, fast_log, log1p_over
from jaxev.numerics.taylor import Taylor
from jaxev.numerics.tree import static

# The likelihood is unbounded below -1 and for very large shapes. A search that reaches these limits has failed.
LOWEST_SHAPE = -0.999
HIGHEST_SHAPE = 6.0


class PenalisedLikelihood(Objective):
    likelihood: Likelihood
    penalty: Penalty | None
    fixed: dict[str, Any]  # in the user's units
    limits: tuple[Any, Any]  # of the shape
    needs_hessian: bool = static(default=True)

    def penalty_at(self, point: Array) -> Array:
        if self.penalty is None:
            return jnp.zeros((), point.dtype)
        return self.penalty(self.likelihood.user_params(point))

    def value(self, point: Array) -> Array:
        return self.likelihood.nll(point) + self.penalty_at(point)

    def expand(self, point: Array) -> Taylor:
        total = self.likelihood.expand(point)
        return total if self.penalty is None else taylor.add(total, taylor.expand(self.penalty_at, point))

    def _pinned(self) -> dict[int, Array]:
        """The values of the coordinates that do not move, by their index from the end."""
        likelihood, form = self.likelihood, self.likelihood.form
        pinned = {}
        if form.family == "gumbel":
            pinned[-1] = jnp.zeros_like(likelihood.unit)
        if form.family == "gpd" and not form.has_rate:  # the likelihood rises with the location up to the minimum
            pinned[-3] = likelihood.data._range()[0]
        if "loc" in self.fixed:
            pinned[-3] = (self.fixed["loc"] - likelihood.origin) / likelihood.unit
        if "rate" in self.fixed:
            pinned[-3] = jnp.log(self.fixed["rate"])
        if "scale" in self.fixed:
            pinned[-2] = jnp.log(self.fixed["scale"] / jnp.abs(likelihood.unit))
        if "shape" in self.fixed:
            pinned[-1] = self.fixed["shape"]
        return pinned

    def moves(self, index: int) -> bool:
        """Whether the location or rate (-3), the scale (-2) or the shape (-1) is estimated by the search."""
        return index not in self._pinned()

    def free(self) -> Array:
        pinned = self._pinned()
        return jnp.asarray([i not in pinned for i in range(-3 - self.likelihood.form.layout.n_slopes, 0)])

    def pin(self, point: Array) -> Array:
        for index, value in self._pinned().items():
            point = jnp.where(np.arange(-len(point), 0) == index, value, point)
        return point

    def size(self) -> Array:
        return self.likelihood.n_obs.astype(self.likelihood.unit.dtype)

    def tolerance(self) -> float:
        return super().tolerance() if self.needs_hessian else 1e-10  # the last step still squares the error

    def hopeless(self, point: Array, held: Array) -> Array:
        return self.moves(-1) & ((point[-1] >= self.limits[1]) | (held & (point[-1] <= self.limits[0])))

    def bounds(self) -> Bounds:
        bounds = Bounds() if self.penalty is None else self.penalty._bounds()
        return bounds._replace(
            lower=jnp.maximum(bounds.lower, self.limits[0]), upper=jnp.minimum(bounds.upper, self.limits[1])
        )

    @property
    def anchored(self) -> bool:
        """Whether `anchors` are coordinates for it."""
        form = self.likelihood.form
        return not form.layout.n_slopes and form.family != "gpd" and self.moves(-3) and self.moves(-2)

    def move(self, point: Array, step: Array) -> Array:
        if not self.anchored:
            return point + step / jnp.maximum(1, jnp.abs(step[-2]))
        # In location and scale the edge of the support is curved, and straight steps near it are mostly rejected.
        (low, high), (d_low, d_high) = jax.jvp(anchors, (point,), (step,))
        gap = (high - low) * jnp.exp(jnp.clip((d_high - d_low) / (high - low), -1, 1))
        shape = point[2] + step[2]
        loc, inverse_scale = from_anchors(low + jnp.clip(d_low, -1.5, 1.5), gap, shape)
        return jnp.stack([loc, -fast_log(inverse_scale), shape])


def anchors(point: Array) -> Array:
    """The reduced variates of the lowest and the highest value, which are 0 and 1.

    Any two in the right order, with any shape, describe a GEV that has all the data inside its support.
    """
    return log1p_over(point[2], (np.array([0, 1], point.dtype) - point[0]) * jnp.exp(-point[1]))


def from_anchors(low: Array, gap: Array, shape: Array) -> tuple[Array, Array]:
    """The location and the inverse scale."""
    inverse_scale = expm1_over(shape, gap) * jnp.exp(shape * low)
    return -expm1_over(shape, low) / inverse_scale, inverse_scale
