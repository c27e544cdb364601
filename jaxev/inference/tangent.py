"""The modified likelihood root r* = r + log(q/r)/r (Fraser, Reid and Wu, 1999), for any canonical parameter phi."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxev.estimators.criterion import Criterion
from jaxev.numerics.linalg import log_determinant, restrict, solve
from jaxev.numerics.taylor import projected


def departure(objective: Criterion, best: Array) -> Callable[[Array, Array, Array, Array, Array], Array]:
    """q at a point of the profile. It needs no coordinates for the nuisance parameters.

    Its arguments are the point, the coordinates that move, the Hessian at `best`, the Hessian H of the Lagrangian (or
    that plus any multiple of a a'), and the target's gradient a, scaled to make a' H^-1 a = 1. The determinant of the
    nuisance parameters' information is then that of H.
    """
    with_slopes = partial(projected, *objective.canonical(best))
    slopes_at_best, phi_at_best = with_slopes(best)

    def at(point: Array, moving: Array, information: Array, hessian: Array, normal: Array) -> Array:
        slopes, value = with_slopes(point)
        gap = jnp.where(moving, phi_at_best - value, 0)
        step, pivots = solve(restrict(slopes, moving), gap)
        volume = jnp.prod(pivots / solve(restrict(slopes_at_best, moving), gap)[1])
        log_ratio = log_determinant(information, moving) - log_determinant(hessian, moving)
        return jnp.sum(normal * step) * volume * jnp.exp(log_ratio / 2)

    return at
