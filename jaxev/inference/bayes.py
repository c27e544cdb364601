"""The posterior by NUTS, with flat priors on the location and the log scale, and the fit's penalty on the shape."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.distributions import Params
from jaxev.estimators import derived
from jaxev.estimators.estimate import Estimate, Target
from jaxev.estimators.objective import PenalisedLikelihood, anchors, from_anchors
from jaxev.estimators.result import Fit
from jaxev.inference.question import Sample, for_each_target, has_likelihood, map_fit, require_fit
from jaxev.numerics.batching import broadcast_map, insert_axes
from jaxev.numerics.roots import root_between
from jaxev.numerics.seeds import Seeds
from jaxev.numerics.special import expm1_over, log1p_over
from jaxev.numerics.tree import MOST_DRAWS, Node, Numbers, is_traced, whole_number
from jaxev.wording import warn

CHAINS, DRAWS, WARMUP = 4, 1000, 500
_MIXED = 1.05  # the largest R-hat at which chains are trusted


class Chains(Node):
    """One sample's draws, in the user's units."""

    points: Array  # (chains, draws, p)
    r_hat: Array  # (p,), 1 for a fixed parameter
    ess: Array
    divergences: Array


class Posterior(Node):
    """Draws from the posterior, shaped as the fit's batch and then (chains, draws). Made by `jaxev.posterior`.

    `r_hat` is the worst over the coefficients, `ess` the least, and `divergences` a count, each of the batch's shape.

    >>> draws = jaxev.posterior(jaxev.fit(jaxev.example("portpirie"), method="gml"), jax.random.key(0))
    >>> draws.params.shape.shape, bool(draws.r_hat < 1.01)
    ((4, 1000), True)
    """

    _fit: Fit
    _chains: Chains

    @property
    def status(self) -> Array:
        """The fit's. A sample that did not converge has NaN draws."""
        return self._fit.status

    @property
    def r_hat(self) -> Array:
        return jnp.max(self._chains.r_hat, axis=-1)

    @property
    def ess(self) -> Array:
        return jnp.min(self._chains.ess, axis=-1)

    @property
    def divergences(self) -> Array:
        return self._chains.divergences

    @property
    def params(self) -> Params:
        return self._as_fits().params

    @property
    def coefficients(self) -> dict[str, Array]:
        return self._as_fits().coefficients

    def return_level(self, years: Numbers) -> Array:
        """Each draw's, with the shape of `years` last."""
        return self._as_fits().return_level(years)

    def predictive_level(self, years: Numbers) -> Array:
        """The level that is passed once in `years` when the uncertainty of the parameters is averaged in."""
        fit = self._fit
        aligned, batch = fit._with_argument(fit._level(years), fit._estimate, self._chains.points)
        return broadcast_map(_predictive_level, aligned, batch)

    def _as_fits(self) -> Fit:
        points, fit = self._chains.points, insert_axes(self._fit, self.status.ndim, 2)
        status = jnp.broadcast_to(fit.status, points.shape[:-1])
        return fit._replace(_estimate=fit._estimate._replace(point=points, status=status))

    def __repr__(self) -> str:
        return f"Posterior(r_hat={self.r_hat}, ess={self.ess}, divergences={self.divergences})"


def _predictive_level(fitted: Estimate, points: Array, target: Target) -> Array:
    draws = fitted._replace(point=points.reshape(-1, points.shape[-1]))
    levels = jax.vmap(lambda point: target.value(fitted, point))(draws.point)
    middle, unit = jnp.nanmedian(levels), fitted.form.sign * fitted.params().scale

    def level(u: Array) -> Array:
        return middle + unit * jnp.sinh(u)  # heavy-tailed draws can be many orders of magnitude apart

    def surplus(u: Array) -> Array:
        chance = jax.vmap(lambda point: derived.exceedance(fitted._replace(point=point), target.kind, level(u)))
        return -jnp.log(jnp.mean(chance(draws.point)) * target.argument)

    ends = jnp.arcsinh((levels - middle) / unit)
    return level(root_between(surplus, 0 * middle, jnp.nanmin(ends), jnp.nanmax(ends)))


def _unconstrained(objective: PenalisedLikelihood, best: Array) -> tuple[Callable[[Array], Array], Array]:
    """A map from all of R^p to points, and where it has `best`.

    It keeps the shape within its prior and, without covariates, the data within the support, whose edge would
    otherwise make trajectories diverge.
    """
    form, (lower, upper, *_) = objective.likelihood.form, objective.bounds()
    pareto = form.family == "gpd" and not form.layout.n_slopes and objective.moves(-2)
    reach = 1 if form.has_rate else 1 - best[-3]  # from the Pareto's location to the largest value

    def to_point(u: Array) -> Array:
        shape = lower + (upper - lower) * jax.nn.sigmoid(u[-1]) if objective.moves(-1) else best[-1]
        if objective.anchored:
            loc, inverse_scale = from_anchors(u[0], jnp.exp(u[1]), shape)
            u = jnp.stack([loc, -jnp.log(inverse_scale), shape])
        elif pareto:
            u = u.at[1].set(jnp.log(reach / expm1_over(shape, jnp.exp(u[1]))))
        return jnp.where(objective.free(), u.at[-1].set(shape), best)

    centre = best.at[-1].set(jax.scipy.special.logit(jnp.clip((best[-1] - lower) / (upper - lower), 0.02, 0.98)))
    if objective.anchored:
        low, high = anchors(best)
        centre = centre.at[:2].set(jnp.stack([low, jnp.log(high - low)]))
    elif pareto:
        centre = centre.at[1].set(jnp.log(log1p_over(best[-1], reach * jnp.exp(-best[-2]))))
    return to_point, centre


def run_chains(sample: Sample, seeds: Seeds, chains: int, draws: int, warmup: int) -> Chains:
    import blackjax

    objective, best = sample.objective()
    likelihood, free, ok = objective.likelihood, objective.free(), sample.fitted.status == 0
    to_point, centre = _unconstrained(objective, best)
    # Roughly the posterior's width in each coordinate, so that adaptation starts near its end.
    in_scales = (likelihood.form.layout.owner() == 0) & (not objective.anchored and not likelihood.form.has_rate)
    width = jnp.where(in_scales, jnp.exp(best[-2]), 1).at[-1].set(2) / jnp.sqrt(objective.size())

    def log_density(v: Array) -> Array:
        u = centre + width * v
        jacobian = jnp.where(free[:, None] & free[None, :], jax.jacfwd(to_point)(u), jnp.eye(len(u)))
        volume = jnp.linalg.det(jacobian) if objective.anchored else jnp.prod(jnp.diagonal(jacobian))
        value = jnp.log(jnp.abs(volume)) - objective.value(to_point(u))
        # Fixed coordinates, and all those of a failed fit, are idle normals.
        idle = -jnp.sum(jnp.where(free & ok, 0, v**2)) / 2
        return idle + jnp.where(ok, jnp.where(jnp.isnan(value), -jnp.inf, value), 0)

    def chain(key: Array) -> tuple[Array, Array]:
        keys = jax.random.split(key, 3)
        start = jax.random.normal(keys[0], best.shape)
        start = jnp.where(jnp.isfinite(log_density(start)), start, 0)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            log_density,
            is_mass_matrix_diagonal=False,
            target_acceptance_rate=0.9,
            adaptation_info_fn=lambda *_: None,
            max_num_doublings=8,
        )
        (state, tuned), _ = adaptation.run(keys[1], start, num_steps=warmup)
        kernel = blackjax.nuts(log_density, **tuned)

        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
            state, info = kernel.step(key, state)
            return state, (to_point(centre + width * state.position), info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(keys[2], draws))[1]

    points, divergent = jax.vmap(chain)(jax.random.split(seeds.key(), chains))
    halves = points[:, : draws // 2 * 2].reshape(2 * chains, draws // 2, -1)
    r_hat = jnp.where(free, blackjax.diagnostics.potential_scale_reduction(halves), 1)
    ess = jnp.where(free, blackjax.diagnostics.effective_sample_size(halves), jnp.inf)
    shift, stretch = likelihood.conversion()
    points = jax.vmap(jax.vmap(lambda point: shift + stretch * point))(points)
    points, r_hat, ess = (jnp.where(ok, a, jnp.nan) for a in (points, r_hat, ess))
    return Chains(points, r_hat, ess, jnp.where(ok, jnp.sum(divergent, dtype=jnp.int32), 0))


def credible_limits(
    sample: Sample, targets: Target, level: Array, seeds: Seeds, chains: int, draws: int, warmup: int
) -> tuple[Array, Array, Array]:
    """The equal-tailed limits (targets, 2), NaN unless the chains mixed; the posterior sd; and the divergences."""
    result = run_chains(sample, seeds, chains, draws, warmup)
    points = result.points.reshape(chains * draws, -1)

    def one(target: Target) -> tuple[Array, Array, Array]:
        values = jax.vmap(lambda point: target.value(sample.fitted, point))(points)
        limits = jnp.quantile(values, jnp.stack([1 - level, 1 + level]) / 2)
        return jnp.where(jnp.max(result.r_hat) < _MIXED, limits, jnp.nan), jnp.std(values), result.divergences

    return for_each_target(one, targets)


def require_prior(fit: Fit) -> None:
    if not has_likelihood(fit):
        raise ValueError("a posterior needs a likelihood method, such as mle or gml; use the bootstrap for this fit")


def posterior(fit: Fit, key: Any, *, chains: int = CHAINS, draws: int = DRAWS, warmup: int = WARMUP) -> Posterior:
    """Sample the posterior of a likelihood fit by NUTS.

    The prior is flat in the location, the log scale and any slopes, times exp(-penalty), on shapes from -1 to 6.
    Outside `jit`, a `FitWarning` tells of chains that did not mix or that often diverged. See `Posterior`.

    >>> draws = jaxev.posterior(jaxev.fit(jaxev.example("portpirie"), method="gml"), jax.random.key(0))
    >>> round(float(draws.predictive_level(100)), 1)
    4.9
    """
    require_fit(fit)
    require_prior(fit)
    sizes = (
        whole_number(chains, "chains", 1, 1000),
        whole_number(draws, "draws", 10, MOST_DRAWS),
        whole_number(warmup, "warmup", 20, MOST_DRAWS),
    )
    seeds = Seeds.of(key, fit.status.shape, "the posterior")
    result = Posterior(fit, map_fit(run_chains, fit, seeds, options=sizes, fits=8 * chains, what="the posterior"))
    if not is_traced(result):
        doubtful = np.sum(
            (np.asarray(result.r_hat) > _MIXED) | (np.asarray(result.divergences) > 0.02 * chains * draws)
        )
        if doubtful:
            message = f"in {doubtful} samples R-hat is above {_MIXED}, or over 2% of steps diverged; try more draws"
            warn(message)
    return result
