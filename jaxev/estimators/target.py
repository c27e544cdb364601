"""The quantities that a fit of a built-in family knows by name."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.distributions import standard
from jaxev.distributions.gev import BlockMaximum
from jaxev.estimators.contract import Quantity
from jaxev.estimators.estimate import Estimate
from jaxev.numerics.implicit import only_if
from jaxev.numerics.tree import as_float, static

_SCALARS = ("loc", "scale", "log scale", "shape", "rate")


class Target(Quantity):
    """`kind` is one of these:

    - "loc", "scale", "log scale", "shape" or "rate"; or "slope", with the slope's `index`;
    - "level" or "annual level" of a return period, or "quantile" of a probability, as `argument`;
    - "period" or "annual period" of a value, as `argument`.
    """

    kind: str = static()
    index: int = static(default=0)
    extrapolate: bool = static(default=False)  # a level may lie under the threshold, as a resample's can
    to_the_end: bool = static(default=False)  # a level may be the end of the support

    def may_be_flat(self) -> bool:
        return self.to_the_end or self.kind.endswith("period")

    def lowest(self) -> float:
        return {"scale": 0.0, "rate": 0.0, "period": 0.0, "annual period": 1.0}.get(self.kind, -np.inf)

    def widened(self) -> Quantity:
        if self.may_be_flat() or self.kind not in (*_SCALARS, "slope", "level"):
            return self
        position = len(_SCALARS) + 1 + self.index if self.kind == "slope" else (*_SCALARS, "level").index(self.kind)
        period = as_float([100], "period") if self.argument is None else self.argument
        return _AnyTarget(period, np.asarray(position), as_float(self.lowest(), "lowest"))

    def for_draws(self) -> Self:
        return self._replace(extrapolate=True)

    def of(self, view: Estimate) -> Array:
        params = view.params()
        if self.kind.endswith("period"):
            return 1 / exceedance(view, self.kind, self.argument)
        if self.argument is not None:
            y = only_if(view.status == 0, self._variate(view))
            return params.loc + view.form.sign * params.scale * standard.restore(y, params.shape)
        if self.kind == "slope":
            return view.point[self.index]
        if self.kind == "log scale":
            return jnp.log(params.scale)
        return jnp.exp(view.log_rate()) if self.kind == "rate" else getattr(params, self.kind)

    def _variate(self, fitted: Estimate) -> Array:
        """A level's reduced variate. For Pareto excesses it is NaN if the level would be under the threshold."""
        form = fitted.form
        if self.kind == "quantile":
            return form.law.variate(self.argument, upper_tail=form.minima)
        if not form.has_rate:
            return form.law.variate(1 / self.argument, upper_tail=True)
        annual = self.kind == "annual level"
        y = BlockMaximum.variate(1 / self.argument, upper_tail=True) if annual else jnp.log(self.argument)
        y += fitted.log_rate()
        return y if self.extrapolate else jnp.where(y < 0, jnp.nan, y)


class _AnyTarget(Quantity):
    """A parameter, the level of the period `argument`, or a slope: which of them is data."""

    position: Any
    floor: Any

    def lowest(self) -> Array:
        return self.floor

    def of(self, view: Estimate) -> Array:
        each = [*(Target(None, kind) for kind in _SCALARS), Target(self.argument, "level")]
        return jnp.concatenate([jnp.stack([target.of(view) for target in each]), view.point[:-3]])[self.position]


def reduced(fitted: Estimate, x: Array) -> Array:
    """The reduced variate of x."""
    (loc, scale, shape), sign = fitted.params(), fitted.form.sign
    y = standard.reduce(sign * x, sign * loc, 1 / scale, shape)
    return jnp.where(jnp.isnan(x) | jnp.isnan(loc + scale + shape), jnp.nan, y)


def exceedance(fitted: Estimate, kind: str, x: Array) -> Array:
    """One over the return period of x."""
    y = reduced(fitted, x)
    if not fitted.form.has_rate:
        return fitted.form.law.sf(y)
    y = jnp.where(y < 0, jnp.nan, y) - fitted.log_rate()
    return BlockMaximum.sf(y) if kind.startswith("annual") else jnp.exp(-y)
