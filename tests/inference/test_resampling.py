import jax
import numpy as np
import pytest
from scipy import stats

import jaxev
from tests.samples import gev, pareto

KEY = jax.random.key(0)


@pytest.mark.parametrize("parametric", [True, False])
def test_resamples_keep_the_gaps_and_are_fitted_as_samples_are(parametric):
    x = np.where(np.arange(40) % 7 == 0, np.nan, -gev())
    fit = jaxev.fit(x, method="lmom", minima=True)
    refits = jaxev.bootstrap(fit, KEY, 200, parametric)
    drawn = np.asarray(refits._model.data.values)
    assert np.all(np.isnan(drawn) == np.isnan(x))
    if parametric:
        assert stats.kstest(drawn[~np.isnan(drawn)], fit.distribution.cdf).pvalue > 0.001
    else:
        assert stats.chisquare([np.sum(drawn == value) for value in x[~np.isnan(x)]]).pvalue > 0.001
    np.testing.assert_allclose(refits[3].params, jaxev.fit(drawn[3], method="lmom", minima=True).params)


def test_percentile_limits_leave_out_failed_refits_and_count_them():
    fit = jaxev.fit(stats.genextreme.ppf((np.arange(15) + 0.5) / 15, 0.5))
    with pytest.warns(jaxev.FitWarning, match="SHAPE_TO_MINUS_ONE"):
        refits = jaxev.bootstrap(fit, KEY, 200)
    with pytest.warns(jaxev.FitWarning, match="refits failed"):
        found = jaxev.interval(fit, return_period=[10, 100], kind="bootstrap", key=KEY, resamples=200)
    np.testing.assert_allclose(
        [found.lower, found.upper], np.nanquantile(refits.return_level([10, 100]), [0.025, 0.975], 0)
    )
    assert found.n_failed[0] == np.sum(~refits.converged)


def test_bca_follows_efron():
    x = gev(0.3)
    fit = jaxev.fit(x, method="lmom")
    draws = np.asarray(jaxev.bootstrap(jaxev.fit(x, method="lmom"), KEY, 200, parametric=False).params.scale)
    jackknife = np.asarray(jaxev.fit(np.where(np.eye(40), np.nan, x), method="lmom").params.scale)
    d, bias = jackknife.mean() - jackknife, stats.norm.ppf(np.mean(draws < fit.params.scale))
    z = bias + stats.norm.ppf([0.025, 0.975])
    expected = np.quantile(draws, stats.norm.cdf(bias + z / (1 - z * np.sum(d**3) / (6 * np.sum(d**2) ** 1.5))))
    found = jaxev.interval(fit, "scale", key=KEY, resamples=200, parametric=False, bca=True)
    np.testing.assert_allclose([found.lower, found.upper], expected)


def test_the_rate_of_peaks_varies_as_a_poisson_count():
    fit = jaxev.fit(jaxev.Peaks(pareto(), 10, 20), "gpd", "lmom")
    assert np.std(np.log(jaxev.bootstrap(fit, KEY, 1000).rate)) == pytest.approx(80**-0.5, rel=0.1)
    near_threshold = jaxev.interval(fit, return_period=1.1 / 4, kind="bootstrap", key=KEY)
    assert near_threshold.n_failed == 0
    assert near_threshold.lower < 10 < near_threshold.estimate


def test_a_method_that_is_itself_random_can_be_bootstrapped():
    fit = jaxev.fit(gev(size=100), method="bshm", key=KEY)
    found = jaxev.interval(fit, "shape", key=KEY, resamples=12)
    assert (found.kind, found.n_failed) == ("bootstrap", 0)
    assert 0.4 < found.se / jaxev.fit(gev(size=100)).se.shape < 2
