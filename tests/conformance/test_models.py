"""Likelihoods of a user's own, functions of a result, groups and a large model, against independent values."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxev
from tests.conformance.reference import load, table


def test_the_upper_end_point(shared):
    expected = load(shared, "models")["end_point"]
    fit = jaxev.fit(table(shared, expected["data"]).tmax_c.to_numpy())
    for asked in ({"return_period": np.inf}, {"parameter": lambda f: f.params.loc - f.params.scale / f.params.shape}):
        end = jaxev.interval(fit, kind="profile", **asked)
        np.testing.assert_allclose(
            [end.estimate, end.lower, end.upper], [expected["estimate"], *expected["profile"]], rtol=1e-6
        )


def test_one_shape_for_45_sites(shared):
    expected = load(shared, "models")["shared_shape"]
    fit = jaxev.fit_formula(
        table(shared, "series/atlantic_canada_amax.csv"), "flow_m3s", loc="C(site)", scale="C(site)"
    )
    np.testing.assert_allclose([fit.params.shape, fit.se.shape], [expected["shape"], expected["shape_se_hessian"]])
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)


def test_a_probability_ratio_that_may_be_infinite(shared):
    expected = load(shared, "models")["attribution"]["fort_collins_shift"]
    heat = table(shared, "series/fort_collins_txx.csv").set_index("year").tmax_c
    warming = table(shared, "examples/gistemp.csv").set_index("year").smoothed_c

    def model(params, warming):
        return jaxev.GEV(params["mu0"] + params["alpha"] * warming, params["sigma0"], params["shape"])

    found = jaxev.fit_model(model, {"mu0": 30, "sigma0": 3, "alpha": 0, "shape": 0}, heat, warming)
    assert found.params == pytest.approx(expected["estimate"], abs=1e-6)
    event, now, then, limits = (
        np.array([question[name] for question in expected["questions"]], float)
        for name in ("event", "gmst_factual", "gmst_counterfactual", "probability_ratio_profile")
    )
    ratio = jaxev.interval(
        found, lambda m: m.distribution_at(now).sf(event) / m.distribution_at(then).sf(event), "profile"
    )
    np.testing.assert_allclose(np.c_[ratio.lower, ratio.upper], limits, rtol=1e-5)


def test_the_sandwich_over_years_and_its_profile(shared):
    reference = load(shared, "models")["idf"]["montreal"]
    expected, hours = reference["offset"], np.array(reference["duration_h"])
    intensity = table(shared, reference["data"]).set_index("year").to_numpy() / hours
    years, durations = (a.ravel() for a in np.meshgrid(np.arange(len(intensity)), hours, indexing="ij"))

    def model(params, d):
        scale = params["sigma0"] * (d + params["theta"]) ** -params["eta"]
        return jaxev.GEV(
            params["mu_tilde"] * scale, scale * jnp.power(d + params["theta"], -params.get("eta2", 0)), params["shape"]
        )

    start = {"mu_tilde": 2, "sigma0": 10, "shape": 0, "eta": 0.5, "theta": 0}
    small, large = (
        jaxev.fit_model(model, start | more, intensity.ravel(), durations, bounds={"theta": (0, np.inf)}, groups=years)
        for more in ({}, {"eta2": 0})
    )
    np.testing.assert_allclose(small.cov, expected["cov_sandwich"], rtol=1e-4)
    np.testing.assert_allclose(small.aic / 2 + small.log_likelihood, expected["effective_parameters"])
    hourly = next(q for q in expected["quantiles"] if (q["duration_h"], q["period"]) == (1, 100))
    limits = jaxev.interval(small, lambda m: m.distribution_at(1.0).quantile(0.99))
    np.testing.assert_allclose([limits.lower, limits.upper], hourly["profile_adjusted"], rtol=1e-5)
    assert jaxev.likelihood_ratio(small, large).statistic == pytest.approx(3.72, abs=0.005)
