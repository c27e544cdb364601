"""A prior never hides what the data say, and an interval that covers badly says so."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxev
from tests.samples import NO_MAXIMUM, gev


def limits(document):
    return [[level[name] for level in document["return_levels"]] for name in ("estimate", "lower", "upper")]


def test_every_output_has_the_interval_without_the_prior(run):
    words = "fit --example saskatchewan --values 185"
    plain, outcome = run(f"{words} --json").json, run(f"{words} --method gml --json --report page.html")
    without, page = outcome.json["without_prior"], Path("page.html").read_text(encoding="utf-8")
    assert "without_prior" not in plain and (without["method"], without["interval"]) == ("mle", "rstar")
    assert_allclose(limits(without), limits(plain))
    assert without["return_periods"] == plain["return_periods"]
    assert outcome.json["warnings"][0].startswith("The prior overrules the data: without it, the level for 100 years")
    assert "Without the prior it is 240, from 140 to 770" in page and "<li>The prior overrules" in page
    text = run(f"{words} --method gml")
    assert "766.6" in text.out and "only on average" in text.out and "overrules" in text.err
    table = pd.read_csv(io.StringIO(run(f"{words} --method gml --csv").out))
    assert table.without_prior_level_100_upper[0] == pytest.approx(limits(plain)[2][-1])


def test_a_prior_that_agrees_with_the_data_draws_no_warning(run):
    found = run("fit --example portpirie --method gml --json").json
    assert found["without_prior"]["status"] == "converged" and not found["warnings"]


def test_a_prior_on_a_shape_that_is_held_is_no_prior(run):
    assert "without_prior" not in run("fit --example portpirie --method gml --family gumbel --json").json


def test_l_moments_stand_in_at_a_station_with_no_maximum(run):
    pd.DataFrame({"year": range(2000, 2015), "hard": NO_MAXIMUM, "easy": gev(size=15)}).to_csv("two.csv", index=False)
    hard, easy = run("fit two.csv --wide --method gml --json --return-periods 100").json["stations"]
    expected = jaxev.interval(jaxev.fit(NO_MAXIMUM, method="lmom"), return_period=100)
    assert [station["without_prior"]["interval"] for station in (hard, easy)] == ["inversion", "rstar"]
    assert_allclose(np.ravel(limits(hard["without_prior"])), [expected.estimate, expected.lower, expected.upper])
    assert any("has no maximum, so the levels without it are those of lmom" in text for text in hard["warnings"])
    text = run("fit two.csv --wide --method gml --return-periods 100").out
    assert "Without the prior, by lmom" in text and "Without the prior, by mle" in text


def test_the_plot_draws_it_and_warns():
    floods, ax = jaxev.example("saskatchewan"), Figure().add_subplot()
    with pytest.warns(jaxev.FitWarning, match="overrules the data.* and 200 years"):
        jaxev.report.plot_return_levels(jaxev.fit(floods, method="gml"), ax)
    expected = jaxev.interval(jaxev.fit(floods), return_period=200)
    drawn = [line.get_ydata()[-1] for line in ax.lines[-3:]]
    assert_allclose(drawn, [expected.estimate, expected.lower, expected.upper], rtol=1e-6)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("--interval wald", "the rstar interval"),
        ("--method lmom --interval bootstrap", "the inversion interval"),
        ("--method detrended --loc year", "the method mle"),
        ("--family gpd", "the method lmom"),
        ("--method lmom", None),
        ("", None),
    ],
)
def test_an_interval_that_covers_badly_says_so(run, words, remedy):
    said = [text for text in run(f"fit --example portpirie --json {words}").json["warnings"] if "coverage" in text]
    assert [remedy in text for text in said] == [True] * bool(remedy)
