"""The page's figures, as images that it can carry inside itself."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from jaxev.analysis.review import Review
from jaxev.estimators.facts import facts
from jaxev.inference.thresholds import threshold_diagnostics
from jaxev.report.diagnostics import plot_density, plot_probability, plot_quantiles
from jaxev.report.levels import plot_methods, plot_return_levels
from jaxev.report.sensitivity import draw_influence, plot_profile
from jaxev.report.series import plot_series, plot_thresholds
from jaxev.report.trends import draw_curve
from jaxev.wording import FitWarning

_WIDE, _NARROW = (8.0, 4.2), (4.4, 3.4)  # inches
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "jaxev", "font.size": 10}
Drawing = tuple[str, str, Callable[[Axes], object]]


class Image(NamedTuple):
    """Data URLs: `wide` is for a figure that spans the page, which a phone replaces by `narrow`."""

    title: str
    caption: str
    narrow: str
    wide: str | None


def lead_figure(found: Review) -> Image:
    analysis = found.analysis
    options: dict[str, Any] = {"kind": analysis.interval, "level": analysis.level, "key": jax.random.key(analysis.seed)}
    draw = partial(plot_return_levels, analysis.fit, units=_units(found), longest=_longest(found), **options)
    caption = "The fitted levels, their interval, and the observations at Cunnane's plotting positions."
    caption += " Where the interval is very wide, it leaves the plot."
    caption += " The orange lines are without the prior." * any(
        plain.result.converged for plain in analysis.without_prior
    )
    return render(("Return levels", caption, draw), wide=True)


def methods_figure(found: Review) -> Image:
    draw = partial(plot_methods, found.comparison.fits, units=_units(found), longest=_longest(found))
    return render(("Methods", "The curves part where the data say least.", draw), wide=True)


def trend_figures(found: Review) -> list[Image]:
    caption = "The fitted curve, with a band of intervals at each point that takes its smoothness as known."
    return [
        render(
            (f"The {curve.parameter} as {curve.term}", caption, partial(draw_curve, curve, units=_units(found))), True
        )
        for curve in found.analysis.results[0].curves
    ]


def check_figures(found: Review) -> list[Image]:
    return [render(drawing) for drawing in (*_checks(found), *_threshold_checks(found))]


def _units(found: Review) -> str:
    return found.analysis.subject.record.units


def _longest(found: Review) -> float:
    return max(100, *(level.period for level in found.analysis.results[0].levels))


def _checks(found: Review) -> Iterator[Drawing]:
    analysis, units, period = found.analysis, _units(found), found.focus.period
    fit, record = analysis.fit, analysis.subject.record
    times = record.times if analysis.subject.is_peaks else analysis.subject.row_years
    caption = "The values fitted, with two fitted levels."
    caption += " Historical years without a flood are not drawn." * analysis.subject.has_history
    yield "The record", caption, partial(plot_series, fit, times=times, return_period=period, units=units)
    yield "Density", "The curve should follow the bars.", partial(plot_density, fit, units=units)
    yield "Probability", "Points near the line mean a good fit of the common values.", partial(plot_probability, fit)
    caption = "Points near the line mean a good fit of the rare values."
    yield "Quantiles", caption, partial(plot_quantiles, fit, units=units)
    if facts(fit).has_likelihood and not facts(fit).zeros:
        draw = partial(plot_profile, fit, return_period=period, level=analysis.level, units=units)
        yield "Profile likelihood", "Levels above the dashed line are consistent with the data.", draw
    if found.leave_one_out is not None:
        draw = partial(draw_influence, fit, change=found.leave_one_out, return_period=period, units=units)
        yield "Influence", "How the level changes when one value is left out.", draw


def _threshold_checks(found: Review) -> Iterator[Drawing]:
    if not found.analysis.subject.is_peaks:
        return
    try:
        diagnostics = threshold_diagnostics(found.analysis.subject.data)
    except ValueError:
        found.skipped.append("Higher thresholds were not tried, as there are too few peaks.")
        return
    draw = partial(plot_thresholds, diagnostics, units=_units(found))
    yield "Mean excess", "A threshold that is high enough starts a straight line.", draw
    yield "Stability", "Above a threshold that is high enough, the shape is steady.", partial(draw, quantity="shape")


def render(drawing: Drawing, wide: bool = False, tall: bool = False) -> Image:
    """A `tall` figure has room for a long legend above it."""
    title, caption, draw = drawing
    with _drawn(draw) as figure:
        narrow, broad = ((width, height + 1.2 * tall) for width, height in (_NARROW, _WIDE))
        return Image(title, caption, _as_url(figure, narrow), _as_url(figure, broad) if wide else None)


def picture(drawing: Drawing, kind: str) -> bytes:
    """As a file of a kind such as "png"."""
    with _drawn(drawing[2]) as figure:
        figure.set(size_inches=(_WIDE[0], _WIDE[1] + 1.2), layout_engine="constrained")
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=200)
        return buffer.getvalue()


@contextmanager
def _drawn(draw: Callable[[Axes], object]) -> Iterator[Figure]:
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Matplotlib currently does not support"
        )  # the browser draws the text
        warnings.simplefilter("ignore", FitWarning)  # the page has its own
        figure = Figure()
        draw(figure.add_subplot())
        yield figure


def _as_url(figure: Figure, size: tuple[float, float]) -> str:
    figure.set_size_inches(size)
    ConstrainedLayoutEngine().execute(figure)  # once; a figure that had the engine would be drawn twice
    figure.savefig(buffer := io.BytesIO(), format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
