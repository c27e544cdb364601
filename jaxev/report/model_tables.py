"""The sentences and tables of an attribution and of rainfall curves, with their titles and captions."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxev.analysis.attribution import AttributionAnalysis
from jaxev.analysis.rainfall import RainfallAnalysis
from jaxev.analysis.text import number, percent, with_units
from jaxev.inference.intervals import KIND_NAMES
from jaxev.procedures.attribution.models import QUANTITIES
from jaxev.procedures.attribution.words import figure
from jaxev.records.durations import label
from jaxev.report.tables import with_limits

Section = tuple[str, str, pd.DataFrame]


def lead(analysis: AttributionAnalysis | RainfallAnalysis) -> list[str]:
    """The findings of one station's attribution, in words."""
    if isinstance(analysis, RainfallAnalysis) or analysis.many:
        return []
    return [" ".join([analysis.question, *analysis.cases[0].findings[:1]]), *analysis.cases[0].findings[1:]]


def sections(analysis: AttributionAnalysis | RainfallAnalysis) -> Iterator[Section]:
    return _of_rainfall(analysis) if isinstance(analysis, RainfallAnalysis) else _of_attribution(analysis)


def _of_attribution(analysis: AttributionAnalysis) -> Iterator[Section]:
    caption = f"With {percent(analysis.level)} intervals ({KIND_NAMES[analysis.change.kind]})"
    names = ("probability ratio", with_units("intensity change", analysis.change_units), "return period (years)")
    titles = dict(zip(QUANTITIES, names, strict=True))
    if analysis.many:
        rows = [
            {"station": case.name, "n": str(case.n_obs), "event": number(case.event)}
            | {title: with_limits(*map(figure, case.found[name])) for name, title in titles.items()}
            | {"status": case.status.name.lower()}
            for case in analysis.cases
        ]
        yield "Findings", f"{analysis.question} {caption}", pd.DataFrame(rows)
        return
    (case,) = analysis.cases
    rows = [
        {"quantity": title} | {end: figure(value) for end, value in case.found[name]._asdict().items()}
        for name, title in titles.items()
    ]
    yield "Findings", caption, pd.DataFrame(rows)
    yield "Parameters", "Parameters, with standard errors from the exact Hessian", _parameters(case)


def _of_rainfall(analysis: RainfallAnalysis) -> Iterator[Section]:
    kind = "bootstrap of years" if analysis.kind == "bootstrap" else f"{KIND_NAMES[analysis.kind]}, by the sandwich"
    for title, name, units in (("Intensities", "intensity", analysis.rate_units), ("Depths", "depth", analysis.units)):
        rows: dict[float, dict[str, str]] = {}
        for level in analysis.levels:
            cells = (number(level[name + end], 3) for end in ("", "_lower", "_upper"))
            row = rows.setdefault(level["duration"], {"duration": label(level["duration"])})
            row[f"{level['period']:.10g}-year"] = with_limits(*cells)
        caption = f"{with_units(title, units)}, with {percent(analysis.level)} intervals ({kind})"
        yield title, caption, pd.DataFrame(rows.values())
    yield "Parameters", "Parameters, with standard errors from the sandwich over years", _parameters(analysis)


def _parameters(found: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {"parameter": name, "estimate": number(value, beside=(se := found.se[name]))}
        | {"se": "on its bound" if math.isnan(se) else number(se, 3)}
        for name, value in found.params.items()
    )
