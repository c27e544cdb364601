"""Results as text, as HTML and as frames."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import jaxev

NAMES = ["007", "<b>$Tay$", "dry"]
FRAME = pd.DataFrame(stats.genextreme(-0.1, 100, 30).rvs((40, 3), random_state=1), range(1980, 2020), NAMES).assign(
    dry=0.0
)
pytestmark = pytest.mark.filterwarnings("ignore::jaxev.FitWarning")


def test_a_fit_has_a_row_for_each_named_station():
    fit = jaxev.fit(FRAME)
    table = fit.to_frame()
    assert (table.index.name, list(table.index), list(table.status)) == (
        "station",
        NAMES,
        [*["converged"] * 2, "no_spread"],
    )
    assert_allclose(table[["loc", "scale", "shape", "shape_se"]].T, [*fit.params, fit.se.shape])
    assert all(name in repr(fit) for name in NAMES) and f"{fit.params.loc[0]:.5g}" in fit._repr_html_()
    assert "<b><span>" not in fit._repr_html_() and "&lt;b&gt;<span>$</span>Tay" in fit._repr_html_()
    assert list(fit[::-2].to_frame().index) == ["dry", "007"] and list(fit[0].to_frame().index) == ["007"]
    assert list(pickle.loads(pickle.dumps(fit)).to_frame().index) == NAMES
    assert jaxev.fit(FRAME.to_numpy().T).to_frame().index.name == "sample"


def test_names_are_no_part_of_the_pytree():
    one, other = jaxev.fit(FRAME), jaxev.fit(FRAME.set_axis(list("abc"), axis=1))
    assert jax.tree.structure(one) == jax.tree.structure(other)
    assert list(jax.tree.map(lambda a: a, one).to_frame().index) == [0, 1, 2]
    shown = []
    jax.eval_shape(lambda fit: shown.extend([repr(fit), repr(jaxev.interval(fit, "shape", "wald"))]), one)
    assert shown[0] == "Fit(gev, traced)" and shown[1].startswith("Interval(estimate=")


def test_a_batch_has_a_length_and_every_fit_is_true():
    fit = jaxev.fit(FRAME)
    assert (len(fit), len(list(fit)), len(fit[:0]), len(jaxev.interval(fit, "shape", "wald"))) == (3, 3, 0, 3)
    assert fit and fit[0] and fit[2] and fit[:0] and jaxev.interval(fit[0], "shape", "wald")
    with pytest.raises(TypeError, match="only a batch"):
        len(fit[0])


def test_an_interval_has_a_row_for_each_station_and_period():
    found = jaxev.interval(jaxev.fit(FRAME), None, "wald", 0.9, return_period=[10, 100])
    table = found.to_frame()
    assert table.index.names == ["station", "return_period"] and table.loc[("007", 100), "upper"] == found.upper[0, 1]
    assert repr(found).startswith("90% intervals (Wald)") and "no_spread" in repr(found)


def test_the_cells_of_a_grid_keep_their_coordinates():
    values = FRAME.to_numpy()[:, [[0, 1, 0], [1, 1, 0]]] * np.array([1, 2, 3])
    fit = jaxev.fit(xr.DataArray(values, {"year": FRAME.index, "lat": [50.5, 51.5]}, ("year", "lat", "x")))
    table = fit.to_frame()
    assert table.index.names == ["lat", "axis_1"] and table.loc[(51.5, 2), "scale"] == fit.params.scale[1, 2]
    assert list(fit[1].to_frame().index) == [(51.5, 0), (51.5, 1), (51.5, 2)]


def test_a_trend_has_its_coefficients_until_it_is_placed():
    fit = jaxev.fit(FRAME, covariates={"loc": pd.Series(FRAME.index, FRAME.index, name="year")})
    assert_allclose(fit.to_frame()["loc_year"], fit.coefficients["loc"][:, 1])
    placed = fit.at({"loc": np.array([1980.0, 2020])[:, None, None]})
    assert placed.to_frame().loc[(1, "007"), "loc"] == placed.params.loc[1, 0]


def test_named_tuples_keep_their_fields():
    fit = jaxev.fit(FRAME)
    statistic, df, p_value = test = jaxev.likelihood_ratio(jaxev.fit(FRAME, "gumbel"), fit)
    assert (len(test), test._fields) == (3, ("statistic", "df", "p_value"))
    assert list(test.to_frame().loc["007"]) == [statistic[0], df, p_value[0]]
    match, pull = jaxev.goodness_of_fit(fit), jaxev.influence(fit[0])
    assert match.to_frame().loc["007", "tail_ad"] == match.tail.ad[0]
    assert_allclose(pull.to_frame()["leave_one_out"], pull.leave_one_out)
    diagnostics = jaxev.threshold_diagnostics(FRAME.iloc[:, :2], [90, 100])
    assert diagnostics.to_frame().loc[("007", 1), "mean_excess"] == diagnostics.mean_excess[0, 1]
    for result in (test, match, jaxev.goodness_of_fit(fit[0]), pull, diagnostics):
        assert len(repr(result).splitlines()) < 20 and "<table" in result._repr_html_()
        assert type(jax.tree.map(lambda a: a, result)) is type(pickle.loads(pickle.dumps(result))) is type(result)
