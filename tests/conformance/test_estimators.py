"""Every estimator against an independent implementation, and against R's packages, on real series."""

import numpy as np
import pytest

import jaxev
from tests.conformance.reference import assert_params, estimator_series, load, peer_series, row, stacked, table

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.FitWarning")

SHARED = {"ml": "mle", "lmom": "lmom", "tl01": "tl01", "tl11": "tl11", "tl02": jaxev.LMoments((0, 2)), "cvm": "cvm"}
CASES = {
    "gumbel": SHARED,
    "gev": SHARED
    | {
        "pwm_plotting": "pwm",
        "mom": "mom",
        "coles_dixon": "coles-dixon",
        "gml_9_6": "gml",
        "park_2.5_2.5": "park",
        **{f"ml_shape_fixed_{shape}": jaxev.MLE(fixed={"shape": shape}) for shape in (0.1, 1, 2.48)},
        "shm_coarse": jaxev.SHM(refine=False),
        "shm_refined": "shm",
        "shpse_coarse": jaxev.SHPSE(refine=False),
        "shpse_refined": "shpse",
    },
    "gp3": {
        "mom": "mom",
        "pwm_plotting": "pwm",
        "pwm_unbiased": jaxev.PWM(unbiased=True),
        "lmom": "lmom",
        "ml_loc_at_min": "mle",
        "ls": "ls",
        "ls_anchored": jaxev.LeastSquares("anchored"),
        "ls_free": jaxev.LeastSquares("free"),
        "pome": "pome",
    },
}


@pytest.mark.parametrize(("family", "key"), [(family, key) for family, keys in CASES.items() for key in keys])
def test_estimators(shared, family, key):
    entries, x = estimator_series(shared)
    fit = jaxev.fit(x, family.replace("gp3", "gpd"), CASES[family][key])
    tolerance = 1e-4 if key == "cvm" else 1e-6
    checked = [(i, entry[family][key]) for i, entry in enumerate(entries) if key in entry.get(family, {})]
    assert checked
    for i, expected in checked:
        assert fit.converged[i] == (expected is not None)
        if expected is None:
            continue
        assert_params(row(fit.params, i), expected, tolerance)
        if "nll" in expected:
            assert (fit.n_outside_support[i] > 0) == (expected["nll"] is None)
            np.testing.assert_allclose(-fit.log_likelihood[i], expected["nll"] or np.inf, rtol=tolerance)
        if "se" in expected:
            np.testing.assert_allclose(row(fit.se, i), expected["se"], rtol=1e-6)
            np.testing.assert_allclose(fit.quantile_se(0.99)[i], expected["se_q99"], rtol=1e-6)
        if "a" in expected and not expected["on_edge"]:
            assert (fit.penalty.a[i], fit.penalty.b[i]) == (expected["a"], expected["b"])


@pytest.mark.parametrize(("key", "trim"), [("lmom", (0, 0)), ("tl01", (0, 1)), ("tl11", (1, 1)), ("tl02", (0, 2))])
def test_sample_lmoments(shared, key, trim):
    entries, x = estimator_series(shared)
    given = [i for i, entry in enumerate(entries) if "sample_tl_moments" in entry]
    expected = [entries[i]["sample_tl_moments"][key] for i in given]
    assert given
    np.testing.assert_allclose(jaxev.sample_lmoments(x[given], trim=trim), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("key", "family", "method"),
    [
        ("gev_mle", "gev", "mle"),
        ("gumbel_mle", "gumbel", "mle"),
        ("gev_gmle_martins_stedinger", "gev", "gml"),
        ("gev_penalized_coles_dixon", "gev", "coles-dixon"),
    ],
)
def test_peers(shared, key, family, method):
    entries, x = peer_series(shared)
    fit = jaxev.fit(x, family, method)
    for i, expected in enumerate(entry[key] for entry in entries):
        assert_params(row(fit.params, i), expected["params"])
        np.testing.assert_allclose(-fit.log_likelihood[i], expected["nll"], rtol=1e-6)
        for name, se in (expected.get("se") or {}).items():
            np.testing.assert_allclose(getattr(fit.se, name)[i], se, rtol=1e-6)


@pytest.mark.parametrize("method", ["mle", "gml", "coles-dixon"])
def test_hard_series(shared, method):
    answers = load(shared, "hard")
    fit = jaxev.fit(stacked([table(shared, f"hard/{name}.csv")["value"] for name in answers]), method=method)
    for i, answer in enumerate(answers.values()):
        if answer[method] is None:
            assert fit.status[i] == jaxev.Status.SHAPE_RAN_AWAY
        else:
            assert_params(row(fit.params, i), answer[method])
