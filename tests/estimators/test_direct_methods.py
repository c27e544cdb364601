"""Each moment-type method solves its own defining equations, written here afresh."""

import itertools

import numpy as np
import pytest
from scipy import stats

import jaxev
from jaxev import Status
from tests.samples import NO_MAXIMUM, gev, nll, pareto, polish


def test_published_sample():
    np.testing.assert_allclose(jaxev.fit(NO_MAXIMUM, method="lmom").params, [0.250755, 1.066172, 0.434927], atol=1e-6)
    np.testing.assert_allclose(jaxev.fit(NO_MAXIMUM, method="mom").params, [0.361915, 1.772592, 0.136982], atol=1e-6)


@pytest.mark.parametrize("n", [30, 300])
def test_sample_lmoments_match_scipy_with_ties(n):
    x = np.round(gev(size=n))
    np.testing.assert_allclose(jaxev.sample_lmoments(x), stats.lmoment(x, standardize=False), atol=1e-10)


def test_trimmed_lmoments_are_means_over_subsamples():
    x = gev(size=9)
    second = np.mean([(s[2] - s[1]) / 2 for s in map(sorted, itertools.combinations(x, 5))])
    assert jaxev.sample_lmoments(x, 7, (1, 2))[1] == pytest.approx(second)
    assert np.isnan(jaxev.sample_lmoments(x, 7, (1, 2))).tolist() == [False] * 6 + [True]


@pytest.mark.parametrize(("family", "shape"), [("gev", -0.4), ("gev", 0.0), ("gev", 1.0), ("gpd", 0.3)])
def test_trimmed_inversion_recovers_a_population(family, shape):
    truth = (jaxev.GEV if family == "gev" else jaxev.GPD)(10, 2, shape)
    x = truth.quantile((np.arange(4000) + 0.5) / 4000)
    np.testing.assert_allclose(jaxev.fit(x, family, jaxev.LMoments((1, 2))).params, [10, 2, shape], atol=5e-3)


@pytest.mark.parametrize(("family", "x"), [("gev", gev()), ("gev", -gev(0.4)), ("gpd", pareto())])
def test_moments(family, x):
    fitted = jaxev.fit(x, family, "mom").distribution.to_scipy()
    np.testing.assert_allclose(fitted.stats("mvs"), [x.mean(), x.var(ddof=1), stats.skew(x, bias=False)], rtol=1e-9)


def test_plotting_position_pwm():
    x, p = np.sort(gev()), (np.arange(1, 41) - 0.35) / 40
    fitted = jaxev.fit(x, method="pwm").distribution.to_scipy()
    for weight in (lambda u: u**0, lambda u: 2 * u - 1, lambda u: 6 * u**2 - 6 * u + 1):
        expected = fitted.expect(lambda v, weight=weight: v * weight(fitted.cdf(v)))
        assert expected == pytest.approx(np.mean(x * weight(p)), abs=1e-6)


def test_pareto_pwm_matches_the_mean_and_the_minimum():
    x = pareto()
    loc, scale, shape = jaxev.fit(x, "gpd", jaxev.PWM(unbiased=True)).params
    found = [loc + scale / (1 - shape), loc + scale / (80 - shape), scale / (1 - shape) / (2 - shape)]
    np.testing.assert_allclose(found, [x.mean(), x.min(), stats.lmoment(x, 2)])


def test_minimum_distance():
    x = gev()
    best = polish(lambda p: stats.cramervonmises(x, stats.genextreme.cdf, (-p[2], *p[:2])).statistic, [10, 2, 0.1]).x
    np.testing.assert_allclose(jaxev.fit(x, method="cvm").params, best, atol=1e-5)


def test_maximum_entropy_solves_its_equations_or_says_that_it_cannot():
    x = pareto(-0.1, (48, 30))
    with pytest.warns(jaxev.FitWarning, match="NO_ROOT"):
        fit = jaxev.fit(x, "gpd", "pome")
    ok = np.asarray(fit.converged)
    assert stats.binomtest(int(np.sum(~ok)), 48, 0.37).pvalue > 0.001  # the share with no root in this design
    loc, scale, shape = np.array(fit.params)[:, ok]
    u = np.log1p((shape / scale)[:, None] * (x[ok] - loc[:, None]))
    np.testing.assert_allclose([u.mean(1), np.exp(-u).mean(1), u.var(1)], [shape, 1 / (1 + shape), shape**2], rtol=1e-9)


def test_least_squares():
    x, f = np.sort(pareto()), (np.arange(1, 81) - 0.4) / 80.2
    best = polish(lambda p: np.sum((x - stats.genpareto.ppf(f, p[2], *p[:2])) ** 2), [10, 2, 0.1]).x
    np.testing.assert_allclose(jaxev.fit(x, "gpd", jaxev.LeastSquares("free")).params, best, atol=1e-6)
    loc, scale, shape = jaxev.fit(x, "gpd", "ls").params
    r = x - stats.genpareto.ppf(f, shape, loc, scale)
    np.testing.assert_allclose([r[0], r @ stats.genpareto.ppf(f, shape)], 0, atol=1e-9)


def test_a_fit_that_leaves_values_outside_its_support_says_so():
    x = gev(size=(12, 30))  # a Pareto cannot follow its lower tail
    fit = jaxev.fit(x, "gpd", "mom")
    expected = np.sum(fit.distribution.to_scipy().pdf(x.T) == 0, axis=0)
    assert expected.any()
    np.testing.assert_array_equal(fit.n_outside_support, expected)
    np.testing.assert_array_equal(fit.log_likelihood == -np.inf, expected > 0)
    assert "outside the fitted support" in str(fit)


def test_degenerate_lmoments():
    x = [[1, 1, 1, 1, 1, 9], [9, 9, 9, 9, 9, 1], [1, 2, 4, 8, np.nan, np.nan]]
    with pytest.warns(jaxev.FitWarning):
        plain, trimmed = jaxev.fit(x, method="lmom"), jaxev.fit(x, method="tl11")
    assert plain.status.tolist() == [Status.NO_ROOT, Status.NO_ROOT, 0]
    assert trimmed.status.tolist() == [Status.NO_SPREAD, Status.NO_SPREAD, Status.TOO_FEW_VALUES]


def test_detrending():
    year = np.arange(1950.0, 2010)
    x = gev(size=60) + 0.05 * (year - 1950)
    slope, intercept = np.polyfit(year, x, 1)
    residual = jaxev.fit(x - intercept - slope * year, method="pwm").params
    fit = jaxev.fit(x, method="detrended", covariates={"loc": year})
    np.testing.assert_allclose(
        [*fit.coefficients["loc"], *fit.params[1:]], [intercept + residual.loc, slope, *residual[1:]]
    )
    fit = jaxev.fit(x, method="detrended-iterated", covariates={"loc": year})
    (loc, scale, shape), t = np.array(fit.params), year - year.mean()
    best = polish(lambda b: nll(x, loc + b[0] * t, scale, shape), [slope]).x[0]
    assert fit.coefficients["loc"][1] == pytest.approx(best, abs=1e-8)
    assert shape == pytest.approx(float(jaxev.fit(x - x.mean() - best * t, method="pwm").params.shape), abs=1e-6)
