"""The modified likelihood root r* = r + log(q/r)/r of the tangent exponential model (Fraser, Reid and Wu, 1999)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxev.inference.constrained import Constrained
from jaxev.models.observations import Row
from jaxev.numerics.linalg import log_determinant, restrict
from jaxev.numerics.minimize import Minimum

Correction = Callable[[Array, Minimum, Array], Array]


def correction(problem: Constrained, best: Array) -> Correction:
    """log(q/r)/r as a function of r, the constrained minimum and the Hessian at `best`, all in the problem's chart."""
    likelihood, free = problem.base.likelihood, problem.base.free()
    data, has_rate = likelihood.data, likelihood.form.has_rate
    x = data.values  # type: ignore[attr-defined]

    def rows(coordinates: Array) -> Row:
        row = likelihood.rows(problem.embed(coordinates))
        row = row._replace(loc=jnp.zeros_like(row.loc)) if has_rate else row
        return Row(*(a.reshape(-1, 1) for a in row)) if x.ndim == 2 else row

    # V: how each value would move with the parameters if its probability F(x) stayed the same.
    used = x > 0 if has_rate else ~jnp.isnan(x)
    y = jnp.where(used, rows(best).reduce(x), 0)
    directions = jax.jacfwd(lambda coordinates: jnp.where(used, rows(coordinates).restore(y), 0))(best)

    def phi(coordinates: Array) -> tuple[Array, Array]:
        point = problem.embed(coordinates)
        score = -jax.grad(lambda x: jnp.sum(likelihood._replace(data=data._replace(values=x)).row_nll(point)))(x)
        value = jnp.sum((directions * score[..., None]).reshape(-1, len(best)), axis=0)
        if has_rate:  # a count is an exponential family already, with the log rate as its canonical parameter
            value += point[-3] * jax.grad(lambda coordinates: problem.embed(coordinates)[-3])(best)
        return value, value

    slopes_at_best, phi_at_best = jax.jacfwd(phi, has_aux=True)(best)
    volume = jnp.linalg.det(restrict(slopes_at_best, free))

    def at(r: Array, found: Minimum, information: Array) -> Array:
        slopes, value = jax.jacfwd(phi, has_aux=True)(found.point)
        departure = jnp.where(problem.slot[None, :], (phi_at_best - value)[:, None], slopes)
        log_ratio = log_determinant(information, free) - log_determinant(found.hessian, problem.free())
        q = jnp.linalg.det(restrict(departure, free)) / volume * jnp.exp(log_ratio / 2)
        return jnp.log(q / r) / r

    return at
