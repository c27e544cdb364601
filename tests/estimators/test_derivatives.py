"""A derivative is right, or says that it is not. A sample with no value gives the others' derivatives nothing."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxev

GOOD = 10 + 2 * np.random.default_rng(0).gumbel(size=(2, 30))
MIXED = np.concatenate([GOOD, np.full((1, 30), 3.0)])
RAIN = 5 * np.random.default_rng(1).gamma(0.6, 1.5, size=3000)


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


USES = {
    "return_period": lambda fit, s: fit.return_period(14 * s),
    "sf": lambda fit, s: fit.distribution.sf(14 * s),
    "log_prob": lambda fit, s: fit.distribution.log_prob(14 * s),
    "quantile": lambda fit, s: fit.distribution.quantile(0.9 * s),
    "crps": lambda fit, s: fit.distribution.crps(14 * s),
    "shared scale": lambda fit, s: jaxev.GEV(fit.params.loc, s, fit.params.shape).mean(),
    "shortfall": lambda fit, s: fit.expected_shortfall(0.9 * s),
    "wald": lambda fit, s: jaxev.interval(fit, return_period=50 * s, kind="wald", level=0.9 * s).upper,
}


@pytest.mark.parametrize("name", [*list(USES)[:3], *slow(*list(USES)[3:])])
def test_a_failed_sample_leaves_the_gradient_of_the_others(name):
    with pytest.warns(jaxev.FitWarning, match="NO_SPREAD"):
        fit = jaxev.fit(MIXED)

    def mean(s):
        return jnp.nanmean(USES[name](fit, s))

    np.testing.assert_allclose(jax.jit(jax.grad(mean))(1.0), (mean(1 + 1e-6) - mean(1 - 1e-6)) / 2e-6, rtol=1e-6)


def test_a_missing_value_leaves_the_gradient_in_the_parameters():
    def total(scale, x):
        return jnp.nansum(jaxev.GEV(10, scale, 0.1).log_prob(x))

    slope = jax.jit(jax.grad(total))
    np.testing.assert_allclose(slope(2.0, np.array([9, np.nan, 14])), slope(2.0, np.array([9.0, 14])), rtol=1e-14)


@pytest.mark.slow
def test_shortfalls_of_logarithms_and_beside_zeros():
    def shortfall(scale):
        return jaxev.LogPearsonIII(1, scale, 0.1).expected_shortfall(0.9)

    np.testing.assert_allclose(jax.grad(shortfall)(0.2), (shortfall(0.200001) - shortfall(0.199999)) / 2e-6, rtol=1e-6)
    with pytest.warns(jaxev.FitWarning, match="NO_SPREAD"):
        fit = jaxev.fit(np.where(np.arange(30) < 5, 0, MIXED), "gev", "lmom", zeros=True)
    assert np.isnan(fit.expected_shortfall(0.9)).tolist() == [False, False, True]


def level(values, threshold):
    return jaxev.fit(jaxev.Peaks(values, threshold, 30), "gpd", "lmom").return_level(100)


def by_rank(s):
    return level(s * RAIN, jax.lax.top_k(s * RAIN, 91)[0][-1])


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda s: level(s * RAIN, 15.0), "cross the threshold.*by rank"),
        (lambda s: level(RAIN, 15 * s), "cross the threshold.*by rank"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (jax.jit(lambda s: level(s * RAIN, 15.0)), "cross the threshold"),
                (lambda s: jaxev.fit(jax.nn.relu(GOOD[0] - 9 * s), "gev", "lmom", zeros=True).quantile(0.9), "zero"),
            ]
        ),
    ],
)
def test_a_derivative_that_leaves_out_crossings_says_so(function, words):
    with pytest.warns(jaxev.FitWarning, match=words):
        jax.eval_shape(lambda s: jax.jvp(function, (s,), (s,)), 1.0)


@pytest.mark.slow
def test_with_a_threshold_by_rank_it_is_right_and_silent():
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(jax.jit(jax.grad(by_rank))(1.0), by_rank(1.0), rtol=1e-8)  # it scales with the rain
        jax.jit(lambda s: level(s * RAIN, 15.0))(1.0)
