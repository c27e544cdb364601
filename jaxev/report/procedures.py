"""The reports of Bulletin 17C, of a comparison, of a region, of an attribution and of rainfall curves."""

from functools import partial
from typing import Any

from jaxev.analysis.attribution import AttributionAnalysis
from jaxev.analysis.bulletin import UNOFFICIAL, FloodAnalysis
from jaxev.analysis.comparison import Comparison
from jaxev.analysis.rainfall import RainfallAnalysis
from jaxev.analysis.regional import RegionalAnalysis
from jaxev.models import Censored
from jaxev.report import figures, model_tables, region_tables
from jaxev.report.attribution import plot_attribution
from jaxev.report.bulletin import draw_years, plot_bulletin17c
from jaxev.report.figures import render
from jaxev.report.levels import plot_methods
from jaxev.report.page import about, page
from jaxev.report.rainfall import plot_idf
from jaxev.report.ratios import draw_growth, plot_lmoment_ratios

_DIAGRAM = "L-moment ratio diagram"


def bulletin_page(analysis: FloodAnalysis, command: str) -> str:
    (result,), flood, units = analysis.results, analysis.fit, analysis.subject.record.units
    longest = figures.longest_of(analysis, 500)
    curve = partial(plot_bulletin17c, flood, units=units, level=analysis.level, longest=longest)
    caption = "Normal probability paper, with the floods at Hirsch and Stedinger's positions."
    caption += " Low outliers count only as under their threshold." * bool(result.details["low_outliers"])
    years = (
        "The record",
        "In a shaded period, only a flood above the shading would be known.",
        partial(draw_years, flood, units=units),
    )
    images = [render(drawing, wide=True, taller=1.2) for drawing in (("Frequency curve", caption, curve), years)]
    return page("bulletin", command, **about(analysis), result=result, images=images, unofficial=UNOFFICIAL)


def comparison_page(comparison: Comparison, command: str) -> str:
    subject, longest = comparison.subject, figures.longest_of(comparison)
    draw = partial(plot_methods, comparison.shown, units=subject.record.units, longest=longest)
    drawings: list[figures.Drawing] = [("Return levels", "The curves part where the data say least.", draw)]
    if (
        not (subject.is_peaks or subject.covariates or isinstance(subject.data, Censored))
        and comparison.stations[0][0].result.n_obs > 3
    ):
        caption = "A family suits a sample that lies near its curve. One short record scatters widely about it."
        drawings.append((_DIAGRAM, caption, partial(plot_lmoment_ratios, subject.fitted_values, minima=subject.minima)))
    return page(
        "comparison", command, **about(comparison), images=[render(own, wide=True, taller=1.2) for own in drawings]
    )


def region_page(analysis: RegionalAnalysis, command: str) -> str:
    region, longest = analysis.region, max(100, *(2.5 * level.period for level in analysis.growth))
    growth = (
        "Growth curve",
        "A site's level is its mean times this.",
        partial(draw_growth, region, level=analysis.level, longest=longest),
    )
    diagram = (
        _DIAGRAM,
        "A family suits the region if its curve passes near the weighted mean.",
        partial(plot_lmoment_ratios, region),
    )
    images = {"Growth curve": render(growth, wide=True), "Families": render(diagram, wide=True, taller=1.2)}
    sections = reversed(list(region_tables.sections(analysis)))
    return page("sections", command, name=analysis.name, analysis=analysis, lead=[], images=images, sections=sections)


def model_page(analysis: AttributionAnalysis | RainfallAnalysis, command: str) -> str:
    sections, lead = list(model_tables.sections(analysis)), model_tables.lead(analysis)
    images = {sections[0][0]: render(_drawing(analysis), wide=True, taller=1.2)}
    return page("sections", command, name=analysis.name, analysis=analysis, lead=lead, images=images, sections=sections)


def model_picture(analysis: AttributionAnalysis | RainfallAnalysis, kind: str) -> bytes:
    return figures.picture(_drawing(analysis), kind)


def _drawing(analysis: AttributionAnalysis | RainfallAnalysis) -> figures.Drawing:
    if isinstance(analysis, AttributionAnalysis):
        caption = "Return levels with their intervals. Each observation is shown as the model moves it to each climate."
        return "Both climates", caption, partial(plot_attribution, analysis.change, units=analysis.units)
    options: dict[str, Any] = {"return_periods": analysis.periods, "units": analysis.units, "level": analysis.level}
    caption = "Both axes are logarithmic. The bands are profile intervals, and the dashes each year's maxima."
    return "Intensity, duration and frequency", caption, partial(plot_idf, analysis.curves, **options)
