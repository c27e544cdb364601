"""What the plots draw, for every kind of record, against scipy and plotting positions worked out by hand."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import jaxev
from jaxev import report

X = stats.genextreme(-0.1, 100, 30).rvs(40, random_state=3).round(1)
YEARS = np.arange(1980.0, 2020)


def cunnane(n):
    return (np.arange(1, n + 1) - 0.4) / (n + 0.2)


def new_axes():
    return Figure().add_subplot()


def dots(ax, marker="o"):
    return next(line for line in ax.lines if line.get_marker() == marker).get_data()


def fitted(kind):
    deeper = np.stack([X, X - 10, X - 25], axis=1)
    return {
        "maxima": lambda: jaxev.fit(np.append(X, np.nan)),
        "minima": lambda: jaxev.fit(-X, minima=True),
        "censored": lambda: jaxev.fit(
            jaxev.Censored.from_history(X, {1900: 400, 1910: (310, 350)}, [(1880, 1979, 300)])
        ),
        "peaks": lambda: jaxev.fit(jaxev.Peaks(X, 90, years=10), "gpd"),
        "point process": lambda: jaxev.fit(jaxev.Peaks(X, 90, years=10), "gev"),
        "largest minima": lambda: jaxev.fit(jaxev.Largest(-deeper), minima=True),
        "trend": lambda: jaxev.fit(X + 3 * (YEARS - 1980), covariates={"loc": YEARS}),
    }[kind]()


@pytest.mark.parametrize("kind", ["maxima", "minima", "censored", "peaks", "point process", "largest minima", "trend"])
def test_every_kind_of_record_is_drawn(kind):
    fit, figure = fitted(kind), Figure()
    axes = figure.subplots(2, 3)
    probability, quantiles, levels, density = report.plot_diagnostics(fit, axes[:, :2], kind="wald").ravel()
    assert report.plot_series(fit, axes[0, 2]) is axes[0, 2]
    assert report.plot_methods({"mle": fit}, axes[1, 2]) is axes[1, 2]
    x, y = density.lines[0].get_data()
    assert 0.97 < np.trapezoid(y, x) < 1.001
    assert_allclose(sum(bar.get_width() * bar.get_height() for bar in density.patches), 1)
    periods, values = dots(levels)
    assert np.all(np.diff(periods) > 0) and np.all(np.diff(values) * (-1 if fit.minima else 1) >= 0)
    if kind == "largest minima":  # the blocks' extremes are drawn, whatever the fit made of the rest
        assert_allclose(values, -np.sort(X))
        return
    assert np.max(np.abs(np.subtract(*dots(probability)))) < 0.15
    if kind != "trend":  # a point's fitted quantile is the curve at its period
        assert_allclose(dots(quantiles)[0], fit.return_level(periods), rtol=1e-8)


def test_maxima_and_minima_against_scipy():
    law = fitted("maxima").distribution.to_scipy()
    assert_allclose(dots(report.plot_probability(fitted("maxima"), new_axes())), [cunnane(40), law.cdf(np.sort(X))])
    assert_allclose(dots(report.plot_quantiles(fitted("maxima"), new_axes()))[0], law.ppf(cunnane(40)))
    lows = dots(report.plot_probability(fitted("minima"), new_axes()))
    assert_allclose(lows, [1 - cunnane(40), law.sf(np.sort(X))], rtol=1e-6)
    x, y = report.plot_density(fitted("maxima"), new_axes()).lines[0].get_data()
    assert_allclose(y, law.pdf(x), rtol=2e-3)  # differences over 400 steps


def test_the_band_is_the_interval():
    ax = report.plot_return_levels(fitted("maxima"), new_axes(), kind="wald", level=0.8, longest=500)
    corners = ax.collections[0].get_paths()[0].vertices
    at_the_end = corners[np.isclose(corners[:, 0], 500), 1]
    limits = jaxev.interval(fitted("maxima"), return_period=[500], kind="wald", level=0.8)
    assert_allclose([at_the_end.min(), at_the_end.max()], np.ravel([limits.lower, limits.upper]))
    assert ax.get_xscale() == "log"


def test_historical_floods_take_their_period_from_all_the_years():
    ax = report.plot_return_levels(fitted("censored"), new_axes(), kind=None)
    periods, values = dots(ax)
    assert X.max() < 300 and values[-2:].tolist() == [330, 400]
    # Hirsch and Stedinger: two floods in 140 years pass the threshold, and the gauged years share the rest.
    expected = [0.6 / 140, 1.6 / 140, 2 / 140 + 0.6 * (138 / 140) / 40]
    assert_allclose(1 / periods[:-4:-1], np.divide(expected, 1 + 0.2 / 140), rtol=1e-8)
    assert "98 censored" in ax.get_legend().get_texts()[1].get_text()


def test_greater_than_values_give_kaplan_and_meier_s_masses():
    open_ended = np.arange(40) % 5 == 0
    x = X + np.arange(40) * 1e-6
    periods, values = dots(
        report.plot_return_levels(jaxev.fit(jaxev.Censored(x, np.where(open_ended, np.inf, x))), new_axes(), kind=None)
    )
    after = stats.ecdf(stats.CensoredData.right_censored(x, open_ended)).sf.evaluate(values)
    mass = -np.diff(after, prepend=1)
    assert_allclose(1 / periods, (after + 0.6 * mass) / (1 + 0.2 * mass.min()), rtol=1e-7)


def test_peaks_are_placed_by_their_rate():
    n = np.sum(X > 90)
    between = 10 / n / (1 - cunnane(n))
    assert_allclose(dots(report.plot_return_levels(fitted("peaks"), new_axes(), kind=None))[0], between)
    annual = dots(report.plot_return_levels(fitted("point process"), new_axes(), kind=None))[0]
    assert_allclose(annual, 1 / (1 - np.exp(-1 / between)), rtol=1e-6)


def test_a_trend_is_drawn_and_taken_out_of_the_observations():
    fit, x = fitted("trend"), X + 3 * (YEARS - 1980)
    slope, moved = float(fit.coefficients["loc"][1]), fit.at({"loc": 2030.0})
    values = dots(report.plot_return_levels(moved, new_axes(), kind=None))[1]
    assert_allclose(values, np.sort(x + slope * (2030 - YEARS)))
    assert_allclose(dots(report.plot_quantiles(fit, new_axes()))[1], np.sort(fit.residuals))
    years, level = report.plot_series(fit, new_axes(), times=YEARS).lines[0].get_data()
    assert_allclose(level, float(moved.return_level(100)) + slope * (years - 2030))


def test_the_profile_crosses_its_line_at_coles_limits():
    curve, line = report.plot_profile(jaxev.fit(jaxev.example("portpirie")), new_axes()).lines
    x, y = curve.get_data()
    top, cut = np.argmax(y), line.get_ydata()[0]
    assert_allclose(cut, -stats.chi2.ppf(0.95, 1) / 2)
    crossings = np.interp(cut, y[:top], x[:top]), np.interp(-cut, -y[top:], x[top:])
    assert_allclose(crossings, [4.50, 5.27], atol=0.015)


def test_influence_is_drawn_at_each_value():
    x, change = dots(report.plot_influence(fitted("maxima"), new_axes()))
    assert_allclose(x, X)
    expected = jaxev.fit(X[1:]).return_level(100) - fitted("maxima").return_level(100)
    assert_allclose(change[0], expected, rtol=1e-5)


def test_thresholds_are_drawn_in_order():
    ax = report.plot_thresholds(jaxev.threshold_diagnostics(X, [110, 90]), new_axes())
    assert_allclose(dots(ax), [[90, 110], [X[X > 90].mean() - 90, X[X > 110].mean() - 110]])


def test_labels_are_literal_and_a_failed_method_is_named():
    with pytest.warns(jaxev.FitWarning):
        failed = jaxev.fit(np.ones(9))
    ax = report.plot_methods({r"_$\no$": fitted("maxima"), "flat": failed}, new_axes(), units=r"$\bad{$")
    ax.figure.savefig(io.BytesIO(), format="png")  # as mathematics, neither label would parse
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()][:2] == [r"_$\no$", "flat: no estimate"]
    with pytest.raises(ValueError, match="no estimate to plot"):
        report.plot_density(failed, new_axes())
    with pytest.raises(ValueError, match=r"fit\[0\]"):
        report.plot_density(jaxev.fit([X, X]), new_axes())
