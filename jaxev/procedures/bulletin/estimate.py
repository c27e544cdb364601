"""One gauge's fit: the low outliers, the station skew, and then the weighted one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxev.distributions.lp3 import GammaOfLogs
from jaxev.models.status import Status, first_that_holds
from jaxev.numerics.implicit import isolated
from jaxev.numerics.tree import select
from jaxev.procedures.bulletin import moments
from jaxev.procedures.bulletin.covariance import covariance_and_error, determinant_weight
from jaxev.procedures.bulletin.data import Floods
from jaxev.procedures.bulletin.outliers import Screen, low_outliers, tested_values

FEWEST = 6  # positive exact flows
# A low outlier lies this far under its threshold at most. PeakFQ's floor is 1e-6 of the unit, which is the same for a
# threshold of 1,000 ft3/s, and would make a fit depend on its units.
_DECADES = 9


class Settings(NamedTuple):
    """All are data, so that every kind of call shares one program."""

    regional_skew: Any
    regional_mse: Any  # infinite without a regional skew
    low_threshold: Any  # NaN for the test
    by_determinant: Any

    def own_share(self, mse: Array) -> Array:
        """The weight of a station's skew that has this mean square error."""
        alone, regional = jnp.isinf(self.regional_mse), jnp.nan_to_num(self.regional_mse, posinf=1)
        return jnp.where(alone, 1, regional / (regional + mse))


class Estimate(NamedTuple):
    point: Array
    station_skew: Array
    station_mse: Array
    weight: Array  # W
    cut: Array  # to which the perception thresholds were raised
    threshold: Array
    low_outliers: Array
    n_obs: Array
    rough: Array  # the search for the skew's error did not converge
    status: Array

    def screened(self, settings: Settings) -> Array:
        return (self.low_outliers > 0) & jnp.isnan(settings.low_threshold)


def estimate(floods: Floods, settings: Settings) -> Estimate:
    found, status = isolated(lambda given: _estimate(*given), (floods, settings))
    *numbers, outliers, n_obs, rough = found
    numbers = jax.tree.map(lambda a: jnp.where(status == 0, a, jnp.nan), numbers)
    counts = (a.astype(jnp.int32) for a in (jnp.where(status == 0, outliers, 0), n_obs))
    return Estimate(*numbers, *counts, (rough > 0) & (status == 0), status)  # type: ignore[call-arg, arg-type]


def _estimate(flows: Floods, settings: Settings) -> tuple[tuple[Array, ...], Array]:
    floods = flows.in_logs()
    x, spans = floods.values, floods.intervals
    tested, fixed = jnp.isnan(settings.low_threshold), GammaOfLogs.linear(settings.low_threshold)
    cut, threshold = select(tested, low_outliers(tested_values(floods), tested), Screen(fixed, fixed))
    low = spans.upper < cut
    count = jnp.sum(x < cut) + jnp.sum(jnp.where(low, spans.count, 0))
    intervals = spans._replace(count=jnp.where(low, 0, spans.count))
    intervals = intervals.with_row(threshold - _DECADES, jnp.where(count > 0, threshold, jnp.inf), count)
    exact, n = moments.Exact.of(x, (x >= cut) & jnp.isfinite(x)), floods.size()
    checks = {
        Status.INFINITE_VALUES: jnp.isinf(flows.values).any(),
        Status.NEGATIVE_VALUES: (flows.values < 0).any() | (flows.intervals.upper < 0).any(),
        Status.NO_DATA: n == 0,
        Status.TOO_FEW_VALUES: (jnp.sum(flows.values > 0) < FEWEST) | (exact.n < 3),
        Status.ZERO_VALUES: (flows.values == 0).any() & (cut == -jnp.inf),
        Status.NO_SPREAD: exact.squares <= exact.n * (16 * jnp.finfo(x.dtype).eps * exact.mean) ** 2,
    }
    status, zero = first_that_holds(checks), jnp.zeros((), x.dtype)
    ranges, screened = floods.perception(cut), (count > 0) & tested

    def one_fit(share: Array, nothing: None) -> tuple[Array, tuple[Array, ...]]:
        """With this share of the regional skew. It gives the next fit's."""
        point, converged = moments.solve(exact, intervals, settings.regional_skew, share, status == 0)
        _, error, found = covariance_and_error(ranges, point, screened)
        weight = jnp.where(settings.by_determinant, determinant_weight(ranges, point), 1)
        return 1 - settings.own_share(weight * error), (
            point,
            converged & (share >= 0) & (share <= 1),
            error,
            weight,
            found,
        )

    (station, point), converged, (error, _), (weight, _), (found, _) = lax.scan(one_fit, zero, length=2)[1]
    status = jnp.where((status == 0) & ~(converged.all() & jnp.isfinite(point).all()), int(Status.NO_ROOT), status)
    return (point, station[2], error, weight, cut, threshold, count, n, 1.0 - found), status
