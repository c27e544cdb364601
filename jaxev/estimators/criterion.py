"""A penalised negative log-likelihood as inference sees it: rows, a point, and nothing of what the point means."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxev.models.weighting import Weighting
from jaxev.numerics.implicit import only_if
from jaxev.numerics.linalg import product
from jaxev.numerics.minimize import Minimum
from jaxev.numerics.newton import Objective


class Criterion(Objective):
    """Of one sample. The methods with a body hold for any likelihood, and a model that knows more replaces them."""

    SMOOTH_ON_BOUNDS: ClassVar[bool] = True  # its derivatives are known to exist there

    def value(self, point: Array) -> Array:
        raise NotImplementedError

    def terms(self, point: Array) -> Array:
        """Each row's weighted negative log-likelihood, (n,)."""
        raise NotImplementedError

    def rows(self) -> tuple[Array, Weighting]:
        """How many observations each row holds, 0 for one that is left out, and their weights and groups."""
        raise NotImplementedError

    def sampler(self, best: Array) -> Callable[[Array], tuple[Array, Array]]:
        """A map from all of R^p, where the posterior is roughly standard normal, to a point and its log Jacobian."""
        raise NotImplementedError

    def to_user(self, point: Array) -> Array:
        """In the coordinates of the estimate."""
        return point

    def variability(self, point: Array) -> Array | None:
        """J, the sandwich's filling, if there are groups."""
        counts, weighting = self.rows()
        return None if weighting.groups is None else weighting.variability(jax.jacfwd(self.terms)(point), counts > 0)

    def canonical(self, best: Array) -> tuple[Callable[[Array], Array], Array]:
        """A function with m values, and directions (m, p) against which they sum to r*'s canonical parameter.

        These are the rows' log-likelihoods and their scores (Severini, 1999).
        """
        counts, weighting = self.rows()
        weights = weighting.times(counts.astype(best.dtype))
        scores = jax.jacfwd(self.terms)(best) / jnp.where(weights > 0, weights, 1)[:, None]
        return self.terms, scores

    def strides(self, point: Array, step: Array) -> Array | float:
        """The length of a step along a profile, in strides that are safe whatever the curvature says."""
        return 0.0

    def on_profile(self, found: Minimum) -> Array:
        """Whether a search with the target tied has found the least value that the rest allow."""
        return found.converged

    def is_singular(self, point: Array, best: Array, lost: bool) -> Array | bool:
        """Whether a profile that has come here, or is `lost` here, is heading for a pole of the likelihood."""
        return False

    def pole(self, point: Array) -> Array:
        """Where such a profile would end, if that is known."""
        return point


def sandwich(objective: Criterion, best: Array, inverse_hessian: Array, ok: Array) -> tuple[Array, Array | None]:
    """The covariance, and with groups the effective number of parameters, trace(J/H)."""
    if objective.rows()[1].groups is None:
        return inverse_hessian, None
    objective, best, inverse_hessian = only_if(ok, (objective, best, inverse_hessian))
    half = product(inverse_hessian, objective.variability(best))  # type: ignore[arg-type]
    return product(half, inverse_hessian), jnp.trace(half)
