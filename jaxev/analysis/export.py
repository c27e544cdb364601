"""Results for other programs, at full precision: the objects of the JSON and the rows of the CSV."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxev.analysis.bulletin import UNOFFICIAL, FloodAnalysis, record_details
from jaxev.analysis.comparison import Comparison, Entry
from jaxev.analysis.results import Analysis, Level, Period, Result, WithoutPrior
from jaxev.analysis.subject import Subject
from jaxev.inference.promise import PRIOR


def fit_document(analysis: Analysis) -> dict[str, Any]:
    settings = {name: getattr(analysis, name) for name in ("method", "interval", "level", "seed", "se_from")}
    stations = [
        {
            "name": result.name,
            "n_obs": result.n_obs,
            **_estimates(result),
            "se": result.se,
            "coefficients": [coefficient._asdict() for coefficient in result.coefficients],
            **(_smooths(result) if analysis.subject.design and analysis.subject.design.smooths else {}),
            **_intervals(result),
            **({"without_prior": _without_prior(result.without_prior)} if result.without_prior else {}),
            "warnings": result.warnings,
        }
        for result in analysis.results
    ]
    notes = [PRIOR] * bool(analysis.without_prior)
    if isinstance(analysis, FloodAnalysis):
        notes += [analysis.about_the_skew, UNOFFICIAL]
        for i, (station, result) in enumerate(zip(stations, analysis.results, strict=True)):
            station |= result.details | record_details(analysis.station(i))
    document = _document(analysis.subject, settings, stations)
    document["notes"] += notes
    return document


def of_files(files: list[str], documents: list[dict[str, Any]]) -> dict[str, Any]:
    """Laid out as for many stations. Each has its file's settings too, which at the top are null where they differ."""
    stations = [
        {"file": file} | {name: value for name, value in document.items() if name != "stations"} | station
        for file, document in zip(files, documents, strict=True)
        for station in document.get("stations", [{}])
    ]
    first, names = stations[0], list(documents[0])
    settings = names[: names.index("name")]
    head = {name: first[name] if all(own.get(name) == first[name] for own in stations) else None for name in settings}
    notes = [text for text in documents[0]["notes"] if all(text in own["notes"] for own in documents)]
    return head | {"name": None, "stations": stations, "notes": notes}


def _smooths(result: Result) -> dict[str, Any]:
    names = ("parameter", "term", "effective_parameters", "smoothing", "straight", "x", "estimate", "lower", "upper")
    smooths = [{name: getattr(curve, name) for name in names} for curve in result.curves]
    return {"effective_parameters": result.effective_parameters, "smooths": smooths}


def _without_prior(plain: WithoutPrior) -> dict[str, Any]:
    return {"method": plain.method, "interval": plain.interval, **_estimates(plain.result), **_intervals(plain.result)}


def _intervals(result: Result) -> dict[str, Any]:
    levels, periods = ([row.to_dict() for row in rows] for rows in (result.levels, result.periods))
    return {"return_levels": levels} | ({"return_periods": periods} if periods else {})


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    def method(entry: Entry) -> dict[str, Any]:
        levels = [{"period": level.period, "estimate": level.estimate} for level in entry.result.levels]
        return {
            "family": entry.family,
            "method": entry.method,
            **_estimates(entry.result),
            "aic": entry.result.aic,
            "return_levels": levels,
            "statistics": entry.statistics,
        }

    stations = [
        {"name": name, "n_obs": entries[0].result.n_obs, "methods": list(map(method, entries)), "warnings": warnings}
        for name, entries, warnings in zip(
            comparison.subject.names, comparison.stations, comparison.warnings, strict=True
        )
    ]
    document = _document(comparison.subject, {"seed": comparison.seed}, stations)
    if comparison.families:
        notes = [*comparison.subject.notes, comparison.subject.definition]
        document |= {"family": None, "families": comparison.families, "notes": notes}
    return document


def _estimates(result: Result) -> dict[str, Any]:
    names = ("status", "params", "rate", "zero_share", "log_likelihood", "n_outside_support")
    return {name: getattr(result, name) for name in names}


def _document(subject: Subject, settings: dict[str, Any], stations: list[dict[str, Any]]) -> dict[str, Any]:
    levels = subject.by_station(subject.data.threshold) if subject.is_peaks else [None]
    threshold = levels[0] if len(set(levels)) == 1 else None
    for i, station in enumerate(stations if subject.record.stations else ()):
        station |= {"threshold": levels[i % len(levels)], "units": subject.units_of(i)}
    head = {"family": subject.family, **settings, "minima": subject.minima, "threshold": threshold}
    head |= {} if (blocks := subject.record.blocks_per_year) == 1 else {"blocks_per_year": blocks}
    body = {"name": subject.record.name, "stations": stations} if subject.record.stations else stations[0]
    notes = [*subject.notes, subject.sign_convention, subject.definition]
    return head | {"at": subject.at, "units": subject.record.units} | body | {"notes": notes}


def fit_rows(analysis: Analysis) -> list[dict[str, Any]]:
    """A row for each station."""
    rows = []
    for result in analysis.results:
        row = _row(analysis.subject, analysis.method, result) | {f"{name}_se": se for name, se in result.se.items()}
        for parameter, term, estimate, se in result.coefficients:
            row |= {f"{parameter}_{term}": estimate, f"{parameter}_{term}_se": se}
        row |= {"effective_parameters": result.effective_parameters} if result.curves else {}
        row |= result.details | limit_columns(result.levels, result.periods)
        if plain := result.without_prior:
            columns = {"method": plain.method} | limit_columns(plain.result.levels, plain.result.periods)
            row |= {f"without_prior_{name}": value for name, value in columns.items()}
        rows.append(row)
    return rows


def limit_columns(levels: Sequence[Level], periods: Sequence[Period] = ()) -> dict[str, Any]:
    rows: dict[str, Level | Period] = {f"level_{level.period:.10g}": level for level in levels}
    rows |= {f"period_{period.value:.10g}": period for period in periods}
    ends = {"": "estimate", "_lower": "lower", "_upper": "upper"}
    return {name + suffix: getattr(row, end) for name, row in rows.items() for suffix, end in ends.items()}


def comparison_rows(comparison: Comparison) -> pd.DataFrame:
    """A row for each station and method."""
    return pd.DataFrame(
        _row(comparison.subject, method, result)
        | {f"level_{level.period:.10g}": level.estimate for level in result.levels}
        | {"log_likelihood": result.log_likelihood, **statistics}
        | ({"family": family, "aic": result.aic} if comparison.families else {})
        for entries in comparison.stations
        for family, method, result, statistics in entries
    )


def _row(subject: Subject, method: str, result: Result) -> dict[str, Any]:
    head = {"name": result.name, "method": method, "status": result.status.name.lower(), "n_obs": result.n_obs}
    return head | result.params | {name: getattr(result, name) for name in subject.extras}
