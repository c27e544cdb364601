"""Minimum Cramer-von Mises distance."""

import jax.numpy as jnp
from jax import Array, lax

from jaxev.distributions import Params
from jaxev.distributions.standard import Maximum
from jaxev.estimators.method import DirectMethod
from jaxev.estimators.objective import HIGHEST_SHAPE
from jaxev.models.model import Likelihood, first_that_holds
from jaxev.models.observations import Row
from jaxev.models.status import Status
from jaxev.numerics import taylor
from jaxev.numerics.implicit import differentiable
from jaxev.numerics.minimize import minimize
from jaxev.numerics.newton import Bounds, Objective
from jaxev.numerics.ranks import ranked
from jaxev.numerics.taylor import Taylor
from jaxev.numerics.tree import static


class _Distance(Objective):
    """W2 without its constant, in (loc, log scale, shape)."""

    x: Array
    target: Array
    weight: Array
    gumbel: bool = static()

    def expand(self, point: Array) -> Taylor:
        def term(*row: Array) -> Array:
            return self.weight * (Maximum.cdf(Row(*row).reduce(self.x)) - self.target) ** 2

        return taylor.total(taylor.partials(term, *point))

    def free(self) -> Array:
        return jnp.array([True, True, not self.gumbel])

    def size(self) -> Array:
        return jnp.sum(self.weight)

    def bounds(self) -> Bounds:
        return Bounds(-HIGHEST_SHAPE, HIGHEST_SHAPE)

    def move(self, point: Array, step: Array) -> Array:
        # The distance is bounded, so a long step lands on a plateau with no slope to lead back.
        return point + step / jnp.maximum(1, 2 * jnp.maximum(jnp.abs(step[0]) * jnp.exp(-point[1]), jnp.abs(step[1])))


class MinimumDistance(DirectMethod):
    """Minimise W2 = 1/(12n) + sum((F(x_i) - (i - 0.5)/n)**2) over the sorted values. Resists a few wild values.

    >>> x = jaxev.GEV(0, 1, 0.2).quantile((np.arange(30) + 0.5) / 30)
    >>> round(float(jaxev.fit(x, method=jaxev.MinimumDistance()).params.shape), 6)
    0.2
    """

    _FAMILIES = ("gev", "gumbel")

    def _estimate(self, x: Array, likelihood: Likelihood) -> tuple[Params, Array]:
        x, i, present, n = ranked(x)
        p = (i - 0.5) / n
        objective = _Distance(x, p, present.astype(x.dtype), likelihood.form.family == "gumbel")
        found = minimize(objective, _central_line(lax.stop_gradient(x), p, present), likelihood.status == 0)
        loc, log_scale, shape = differentiable(objective, found)[0]
        checks = {
            Status.SHAPE_RAN_AWAY: found.held & (shape > 0),
            Status.NO_ROOT: found.held,
            Status.OUT_OF_STEPS: ~found.converged,
        }
        return Params(loc, jnp.exp(log_scale), shape), first_that_holds(checks)


def _central_line(x: Array, p: Array, present: Array) -> Array:
    """A start that the tails hardly affect: the Gumbel line through the middle of the probability plot."""
    weight, y = present * (p * (1 - p)) ** 3, -jnp.log(-jnp.log(p))
    mean_x, mean_y = jnp.average(x, weights=weight), jnp.average(y, weights=weight)
    scale = jnp.sum(weight * (x - mean_x) * (y - mean_y)) / jnp.sum(weight * (y - mean_y) ** 2)
    return jnp.stack([mean_x - scale * mean_y, jnp.log(scale), jnp.zeros_like(scale)])
