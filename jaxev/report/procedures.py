"""The reports of Bulletin 17C, of a comparison and of a region."""

from functools import partial

from jaxev.analysis.bulletin import UNOFFICIAL, FloodAnalysis
from jaxev.analysis.comparison import Comparison
from jaxev.analysis.regional import RegionalAnalysis
from jaxev.models import Censored
from jaxev.report import figures, region_tables
from jaxev.report.bulletin import draw_years, plot_bulletin17c
from jaxev.report.figures import render
from jaxev.report.levels import plot_methods
from jaxev.report.page import about, page
from jaxev.report.ratios import draw_growth, plot_lmoment_ratios

_DIAGRAM = "L-moment ratio diagram"


def bulletin_page(analysis: FloodAnalysis, command: str) -> str:
    (result,), flood, units = analysis.results, analysis.fit, analysis.subject.record.units
    longest = max(500, *(level.period for level in result.levels))
    curve = partial(plot_bulletin17c, flood, units=units, level=analysis.level, longest=longest)
    caption = "Normal probability paper, with the floods at Hirsch and Stedinger's positions."
    caption += " Low outliers count only as under their threshold." * bool(result.details["low_outliers"])
    years = (
        "The record",
        "In a shaded period, only a flood above the shading would be known.",
        partial(draw_years, flood, units=units),
    )
    images = [render(drawing, wide=True, tall=True) for drawing in (("Frequency curve", caption, curve), years)]
    return page("bulletin", command, **about(analysis), result=result, images=images, unofficial=UNOFFICIAL)


def comparison_page(comparison: Comparison, command: str) -> str:
    subject, longest = (
        comparison.subject,
        max(100, *(level.period for level in comparison.stations[0][0].result.levels)),
    )
    draw = partial(plot_methods, comparison.shown, units=subject.record.units, longest=longest)
    drawings: list[figures.Drawing] = [("Return levels", "The curves part where the data say least.", draw)]
    if (
        not (subject.is_peaks or subject.covariates or isinstance(subject.data, Censored))
        and comparison.stations[0][0].result.n_obs > 3
    ):
        caption = "A family suits a sample that lies near its curve. One short record scatters widely about it."
        drawings.append((_DIAGRAM, caption, partial(plot_lmoment_ratios, subject.fitted_values, minima=subject.minima)))
    return page(
        "comparison", command, **about(comparison), images=[render(own, wide=True, tall=True) for own in drawings]
    )


def region_page(analysis: RegionalAnalysis, command: str) -> str:
    region, longest = analysis.region, max(100, *(level.period for level in analysis.growth))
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
    images = {"Growth curve": render(growth, wide=True), "Families": render(diagram, wide=True, tall=True)}
    sections = reversed(list(region_tables.sections(analysis)))
    return page(
        "region", command, name=analysis.name, units=analysis.units, analysis=analysis, images=images, sections=sections
    )
