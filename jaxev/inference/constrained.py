"""The objective in coordinates of which one is the quantity of interest, so that holding it is holding a coordinate."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.distributions import Params
from jaxev.estimators.estimate import Estimate, Target
from jaxev.estimators.objective import PenalisedLikelihood
from jaxev.numerics import taylor
from jaxev.numerics.newton import Bounds, Objective
from jaxev.numerics.special import expm1_over
from jaxev.numerics.taylor import Taylor
from jaxev.numerics.tree import static


class Constrained(Objective):
    """The coordinate marked by `slot` holds the target, psi, in standardised units, and does not move."""

    base: PenalisedLikelihood
    offset: Array  # the target's covariates, standardised
    slot: Array  # (p,) with one True
    variate: Array | None  # of a level; for Pareto excesses, less the log rate
    index: int = static()  # of any other target among the coordinates, from the end

    @classmethod
    def of(cls, base: PenalisedLikelihood, fitted: Estimate, target: Target) -> Self:
        likelihood = base.likelihood
        positions, offset = np.arange(-len(fitted.point), 0), fitted.offset / likelihood.spread
        if not target.is_level:
            name = {"log scale": "scale", "rate": "loc"}.get(target.kind, target.kind)
            index = positions[target.index] if name == "slope" else Params._fields.index(name) - 3
            return cls(base, offset, jnp.asarray(positions == index), None, int(index))
        y = target.variate(fitted) - (fitted.log_rate() if fitted.form.has_rate else 0)
        # A far level hardly depends on the location, and solving for that would make a narrow curved valley.
        by_scale = ((y > 1.5) & base.moves(-2)) | (fitted.form.has_rate or not base.moves(-3))
        return cls(base, offset, positions == jnp.where(by_scale, -2, -3), y, 0)

    def _predictors(self, point: Array) -> Array:
        return self.base.likelihood.form.layout.predictors(point, self.offset)

    def _loc_and_multiple(self, point: Array) -> tuple[Array, Array]:
        """A level is the first plus the scale times the second."""
        first, _, shape = self._predictors(point)
        if self.base.likelihood.form.has_rate:
            return jnp.zeros_like(first), expm1_over(shape, self.variate + first)
        return first, expm1_over(shape, self.variate)  # type: ignore[arg-type]

    def psi(self, point: Array) -> Array:
        """At a point in the base's coordinates."""
        if self.variate is None:
            return point[self.index] if self.index < -3 else self._predictors(point)[self.index]
        loc, multiple = self._loc_and_multiple(point)
        return loc + jnp.exp(self._predictors(point)[1]) * multiple

    def chart(self, point: Array) -> Array:
        return jnp.where(self.slot, self.psi(point), point)

    def held(self, coordinates: Array) -> Array:
        return jnp.sum(jnp.where(self.slot, coordinates, 0))

    def embed(self, coordinates: Array) -> Array:
        """The inverse of `chart`."""
        psi, rest = self.held(coordinates), jnp.where(self.slot, 0, coordinates)
        if self.variate is None:  # psi is its coordinate plus a part from the others
            return jnp.where(self.slot, psi - self.psi(rest), coordinates)
        (loc, multiple), log_scale, by_scale = self._loc_and_multiple(rest), self._predictors(rest)[1], self.slot[-2]
        scale = jnp.where(by_scale, psi - loc, 1) / jnp.where(by_scale, multiple, 1)
        solved = jnp.where(by_scale, jnp.log(scale) - log_scale, psi - loc - jnp.exp(log_scale) * multiple)
        return jnp.where(self.slot, solved, coordinates)

    @property
    def _is_coordinate(self) -> bool:
        return self.variate is None and (self.index < -3 or not len(self.offset))

    def expand(self, point: Array) -> Taylor:
        return self.base.expand(point) if self._is_coordinate else taylor.compose(self.base.expand, self.embed, point)

    def move(self, point: Array, step: Array) -> Array:
        return self.base.move(point, step) if self._is_coordinate and self.index == -1 else point + step

    def free(self) -> Array:
        return self.base.free() & ~self.slot

    def size(self) -> Array:
        return self.base.size()

    def bounds(self) -> Bounds:
        return self.base.bounds()

    def to_user(self, psi: Array, target: Target) -> Array:
        likelihood = self.base.likelihood
        if target.is_level:
            return likelihood.origin + likelihood.unit * psi
        shift, stretch = likelihood.conversion()
        value = shift[self.index] + stretch[self.index] * psi
        return jnp.exp(value) if target.kind in ("scale", "rate") else value

    def from_user(self, value: Array, target: Target) -> Array:
        likelihood = self.base.likelihood
        if target.is_level:
            return (value - likelihood.origin) / likelihood.unit
        return likelihood.standardize(jnp.log(value) if target.kind in ("scale", "rate") else value)[self.index]
