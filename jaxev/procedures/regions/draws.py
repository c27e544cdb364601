"""Simulated regions with the sites' own lengths, as a batch axis."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.distributions import Law, Params
from jaxev.distributions.law import exponential
from jaxev.estimators.lmoments import match, unbiased
from jaxev.numerics import normal
from jaxev.numerics.batching import WithOptions, each, insert_axes, map_samples
from jaxev.numerics.compilation import kept
from jaxev.numerics.seeds import Seeds
from jaxev.numerics.special import fast_log
from jaxev.numerics.tree import default_float, stored
from jaxev.procedures.regions.kappa import Kappa
from jaxev.procedures.regions.sites import dispersions, regional_ratios


def _sites(
    key: Array, n: Array, quantile: Callable[[Array], Array], correlation: Array | None, rows: int
) -> tuple[Array, Array]:
    """One region's means (sites,) and ratios (sites, 3). `quantile` takes the logarithm of a probability."""
    rank, keys = jnp.arange(rows, dtype=n.dtype), jax.random.split(key, len(n) + 1)
    common = 0.0 if correlation is None else stored(jax.random.normal(keys[-1], (rows,)) * jnp.sqrt(correlation))

    def site(own: tuple[Array, Array]) -> Array:
        key, length = own
        if correlation is None:  # in falling order, from independent spacings (Renyi), which spares the ranking
            log_cdf = -jnp.cumsum(stored(exponential(key, (rows,)) / jnp.maximum(length - rank, 1)))
        else:
            log_cdf = fast_log(normal.cdf(common + jax.random.normal(key, (rows,)) * jnp.sqrt(1 - correlation)))
        return unbiased(stored(jnp.where(rank < length, quantile(stored(log_cdf)), jnp.nan)), 4, (0, 0))

    l1, l2, l3, l4 = each(site, (keys[:-1], n), rows).T
    return l1, jnp.stack([l2 / l1, l3 / l2, l4 / l2], axis=1)


def _homogeneous(seeds: Seeds, n: Array, kappa: Kappa, rows: int) -> tuple[Array, Array]:
    ratios = _sites(seeds.key(), n, kappa.of_log_cdf, None, rows)[1]
    return dispersions(n, ratios), regional_ratios(n, ratios)[2]


def growth_curve(ratios: Array, law: type[Law]) -> Params:
    """With mean 1, and this t and t3. NaN if the family has none."""
    params, status = match(jnp.stack([1, ratios[0], ratios[0] * ratios[1]]), (0, 0), law)
    return jax.tree.map(lambda a: jnp.where(status == 0, a, jnp.nan), params)


def _refitted(
    seeds: Seeds, n: Array, params: Params, curve: Any, correlation: Array | None, law: type[Law], rows: int
) -> tuple[Params, Array]:
    def quantile(log_cdf: Array) -> Array:
        return params.loc + params.scale * law.along(curve, stored(law.from_log_cdf(log_cdf)))

    means, ratios = _sites(jax.random.fold_in(seeds.key(), 1), n, quantile, correlation, rows)
    return growth_curve(regional_ratios(n, ratios), law), means


@kept(0)
def _curve(law: type[Law], shape: Array) -> Any:
    return law.curve(shape)


def _for_each_region(function: Any, options: tuple[Any, ...], seeds: Seeds, n: np.ndarray, *given: Any) -> Any:
    rows = 8 * -(-int(n.max()) // 8)
    shared = insert_axes(jax.tree.map(lambda a: np.asarray(a, default_float()), (n, *given)), 0, 1)
    return map_samples(WithOptions(function, (*options, rows)), (seeds, *shared), seeds.index.shape, rows * len(n))


def homogeneous_regions(seeds: Seeds, n: np.ndarray, kappa: Kappa) -> tuple[np.ndarray, np.ndarray]:
    """Each one's dispersions (regions, 3), and its regional t4."""
    return jax.device_get(_for_each_region(_homogeneous, (), seeds, n, kappa))


def refitted_regions(
    seeds: Seeds, n: np.ndarray, law: type[Law], params: Params, correlation: float
) -> tuple[Params, Array]:
    """Drawn from a growth curve: each one's own curve, and its sites' means (regions, sites)."""
    return _for_each_region(_refitted, (law,), seeds, n, params, _curve(law, params.shape), correlation or None)
