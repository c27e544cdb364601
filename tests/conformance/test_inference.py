"""Intervals, tests and fit statistics on real series."""

import numpy as np
import pytest

import jaxev
from tests.conformance.reference import estimator_series, load, peer_series, stacked, table

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.FitWarning")


def limits(interval, i):
    return [interval.lower[i], interval.upper[i]]


def ends(expected):
    return [-np.inf if expected[0] is None else expected[0], np.inf if expected[1] is None else expected[1]]


@pytest.mark.parametrize("family", ["gev", "gumbel"])
def test_level_intervals_match_peers(shared, family):
    entries, x = peer_series(shared)
    fit = jaxev.fit(x, family)
    for kind, key in [("profile", "profile95"), ("wald", "delta95")]:
        found = jaxev.interval(fit, return_period=100, kind=kind)
        for i, entry in enumerate(entries):
            np.testing.assert_allclose(limits(found, i), ends(entry[f"{family}_mle"]["level100"][key]), rtol=1e-5)


def test_shape_profile_and_gumbel_test_match_peers(shared):
    entries, x = peer_series(shared)
    found = jaxev.interval(jaxev.fit(x), "shape", kind="profile")
    test = jaxev.likelihood_ratio(jaxev.fit(x, "gumbel"), jaxev.fit(x))
    for i, entry in enumerate(entries):
        np.testing.assert_allclose(limits(found, i), ends(entry["gev_mle"]["shape_profile95"]), atol=1e-5)
        np.testing.assert_allclose(test.p_value[i], entry["gumbel_mle"]["lr_vs_gev"]["p_value"], rtol=1e-6)


@pytest.mark.parametrize(
    ("key", "method"), [("ml", "mle"), ("gml_9_6", "gml"), ("park_2.5_2.5", "park"), ("coles_dixon", "coles-dixon")]
)
def test_penalised_shape_profiles(shared, key, method):
    entries, x = estimator_series(shared)
    found = jaxev.interval(jaxev.fit(x, method=method), "shape", kind="profile")
    expected = {i: (entry["gev"].get(key) or {}).get("shape_profile95") for i, entry in enumerate(entries)}
    expected = {i: value for i, value in expected.items() if value}
    assert expected
    np.testing.assert_allclose([limits(found, i) for i in expected], [ends(e) for e in expected.values()], atol=1e-5)


@pytest.mark.parametrize(("family", "names"), [("gev", ["cvm", "ks", "asae"]), ("gp3", ["ad", "mre", "arpe", "ce"])])
def test_fit_statistics(shared, family, names):
    entries, x = estimator_series(shared)
    found = jaxev.goodness_of_fit(jaxev.fit(x, family.replace("gp3", "gpd"), "lmom"))
    expected = {i: entry[family]["lmom"] for i, entry in enumerate(entries) if family in entry}
    for name in names:
        values = np.asarray(getattr(found, name))[list(expected)]
        np.testing.assert_allclose(values, [entry[name] for entry in expected.values()], rtol=1e-6)


def test_pooling_atlantic_canada(shared):
    frame = table(shared, "series/atlantic_canada_amax.csv")
    sites = stacked([flows for _, flows in frame.groupby("site")["flow_m3s"]])
    penalty = jaxev.pool_shape(sites)
    regional = load(shared, "peers")["regional"]["atlantic_canada"]["gev_growth_curve"]["params"]["shape"]
    shapes = jaxev.fit(sites)
    assert len(sites) == 45
    assert abs(penalty.mean - regional) < 2 * np.std(shapes.params.shape) / np.sqrt(45)
    assert penalty.sd < np.std(shapes.params.shape)
    assert jaxev.fit(sites, method=jaxev.MLE(penalty)).converged.all()
