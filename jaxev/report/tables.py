"""Results for people: tables of text, rounded to what the spread of the data supports, and their captions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from jaxev.analysis.bulletin import UNOFFICIAL, FloodAnalysis, record_details
from jaxev.analysis.comparison import Comparison
from jaxev.analysis.outcome import LEFT_OUT, Outcome
from jaxev.analysis.results import Analysis, Level, Result, in_units
from jaxev.analysis.text import decimals, number, percent, supported
from jaxev.inference.intervals import KIND_NAMES, RESAMPLES
from jaxev.models import Censored

_STATISTICS = {"ks": "KS", "cvm": "CvM", "anderson_darling": "A-D", "asae": "ASAE"}
_METHODS = {
    "mle": "maximum likelihood",
    "gml": "Martins and Stedinger's prior on the shape",
    "park": "Park's prior on the shape",
    "lmom": "L-moments",
}


def levels_caption(analysis: Analysis, what: str = "Return levels") -> str:
    where = f" at {analysis.subject.where}" if analysis.subject.at else ""
    return f"{what}{where}, with {percent(analysis.level)} intervals ({KIND_NAMES[analysis.interval]})"


def periods_caption(analysis: Analysis) -> str:
    return levels_caption(analysis, "Return periods in years")


def parameters_caption(analysis: Analysis) -> str:
    where = f" at {analysis.subject.where}" if analysis.subject.at else ""
    source = f"{RESAMPLES:,} bootstrap resamples" if analysis.se_from == "bootstrap" else "the exact Hessian"
    return f"Parameters{where}, with standard errors from {source}"


def methods_caption(comparison: Comparison) -> str:
    return "; ".join(f"{name}: {_METHODS[name]}" for name in comparison.fits if name in _METHODS) + "."


def statistics_caption(comparison: Comparison) -> str:
    if isinstance(comparison.subject.data, Censored):
        return "A larger log-likelihood is a closer fit. The other statistics of fit need exact values."
    return (
        "A closer fit has a larger log-likelihood, and smaller KS (Kolmogorov-Smirnov), CvM (Cramer-von Mises), A-D"
        " (Anderson-Darling) and ASAE (average scaled absolute error)."
    )


def comparison_captions(comparison: Comparison) -> list[str]:
    subject = comparison.subject
    if not comparison.families:
        return [subject.sign_convention, subject.definition, statistics_caption(comparison)]
    aic = "The least AIC is the best supported, and one within 2 of it is about as good; only mle has one."
    aic += " That of gpd is about 2 too low, as its location is the sample's end." * ("gpd" in comparison.families)
    shapes = "Each family has its own meaning of the parameters, and those of lp3 are of the base-10 logarithms."
    return [shapes, subject.definition, statistics_caption(comparison), aic]


def bulletin_table(result: Result) -> pd.DataFrame:
    (mean, sd, skew), details = result.params.values(), result.details
    rows = {
        "mean of log10": decimals(mean, 4),
        "standard deviation of log10": decimals(sd, 4),
        "skew of log10": decimals(skew, 3),
        "station skew": decimals(details["station_skew"], 3),
        "its mean square error": decimals(details["station_mse"], 3),
        "low outliers": str(details["low_outliers"]),
    }
    rows |= {"low-outlier threshold": f"{details['low_threshold']:.6g}"} if details["low_outliers"] else {}
    return pd.DataFrame(rows.items(), columns=["parameter", "estimate"])


def outliers_caption(analysis: FloodAnalysis) -> str:
    if (fixed := analysis.choices.low_threshold) is not None:
        return f"Flows under the given {fixed:g} are low outliers."
    return "Low outliers are by the Multiple Grubbs-Beck test."


def perception_table(analysis: FloodAnalysis) -> pd.DataFrame:
    return pd.DataFrame(
        {"first year": f"{first:.0f}", "last year": f"{last:.0f}", "floods perceived from": f"{level:.6g}"}
        for first, last, level in record_details(analysis.fit)["perception_periods"].to_numpy()
    )


def to_quote(level: Level, result: Result) -> tuple[str, ...]:
    """The level and its limits, to the digits that those support."""
    return supported(level.estimate, level.lower, level.upper, result.spread(level.estimate))


def to_compare(level: Level, result: Result) -> tuple[str, ...]:
    """The same, to the digits of the data's own spread."""
    return tuple(in_units(value, result) for value in (level.estimate, level.lower, level.upper))


def with_limits(estimate: str, lower: str, upper: str) -> str:
    return estimate if lower == "-" else f"{estimate} ({lower}{' to' if ',' in lower + upper else ','} {upper})"


def levels_table(result: Result, quoted: bool = False) -> pd.DataFrame:
    def se(level: Level) -> str:
        return supported(level.se, 0, 0, level.se)[0] if quoted else in_units(level.se, result)

    return pd.DataFrame(
        [(f"{own.period:.10g}", *(to_quote if quoted else to_compare)(own, result), se(own)) for own in result.levels],
        columns=["years", "level", "lower", "upper", "se"],
    )


def conventions(analyses: Sequence[Analysis]) -> list[str]:
    texts = [analysis.subject.definition for analysis in analyses]
    if isinstance(first := analyses[0], FloodAnalysis):
        texts += [first.about_the_skew, outliers_caption(first), UNOFFICIAL]
    return list(dict.fromkeys(texts))


def periods_table(results: Sequence[Result], named: bool = False) -> pd.DataFrame:
    def years(period: float) -> str:
        return "unbounded" if math.isinf(period) else f"{period:.2e}" if period >= 1e7 else number(period, 3)

    return pd.DataFrame(
        ({"station": result.name} if named else {})
        | {"value": f"{value:.10g}", "years": years(estimate), "lower": years(lower), "upper": years(upper)}
        for result in results
        for value, estimate, lower, upper in result.periods
    )


def without_prior_tables(
    analyses: Sequence[Analysis], many: bool = False, quoted: bool = False
) -> Iterator[tuple[str, pd.DataFrame]]:
    """With their captions: those of the levels and of any periods, for the stations that each method answers."""
    found = [plain for analysis in analyses for plain in analysis.without_prior if plain.result.converged]
    for method, kind in dict.fromkeys(plain[:2] for plain in found):
        own, results = (
            replace(analyses[0], interval=kind),
            [plain.result for plain in found if plain[:2] == (method, kind)],
        )
        levels = pd.DataFrame(_station(own, result) for result in results) if many else levels_table(results[0], quoted)
        yield levels_caption(own, f"Without the prior, by {method}: return levels"), levels
        if results[0].periods:
            caption = levels_caption(own, f"Without the prior, by {method}: return periods in years")
            yield caption, periods_table(results, many)


def parameters_table(analysis: Analysis, result: Result) -> pd.DataFrame:
    rows = []
    for name, text in _parameters(result).items():
        se = result.se[name]
        label = name
        if name == "loc" and se == 0:  # a Pareto's
            label = "loc (threshold)" if analysis.subject.is_peaks else "loc (end of the sample)"
        rows.append((label, text, "fixed" if se == 0 else _parameter(name, se, result)))
    if not math.isnan(share := result.zero_share):
        rows.append(("share of zeros", decimals(share, 3), decimals(math.sqrt(share * (1 - share) / result.n_obs), 3)))
    if not math.isnan(result.rate):
        rows.append((f"{analysis.subject.noun}s a year", number(result.rate, 3), number(math.nan)))
    for parameter, term, estimate, se in result.coefficients:
        rows.append((f"{parameter.replace('_', ' ')}: {term}", number(estimate, beside=se), number(se, 3)))
    return pd.DataFrame(rows, columns=["parameter", "estimate", "se"])


def parameters_line(result: Result) -> str:
    extras = {"a year": result.rate, "are zero": result.zero_share}
    words = [f"{name} {text}" for name, text in _parameters(result).items()]
    return ", ".join([*words, *(f"{value:.3g} {name}" for name, value in extras.items() if not math.isnan(value))])


def about_the_splines(result: Result) -> str:
    each = "; ".join(
        f"{curve.term} on the {curve.parameter} has {curve.effective_parameters:.2f}"
        + ", a straight line" * curve.straight
        for curve in result.curves
    )
    return (
        f"The fit has {result.effective_parameters:.2f} effective parameters, with the smoothness chosen by REML:"
        f" {each}. A spline's listed slope is that of its whole curve."
    )


def network_table(outcome: Outcome) -> pd.DataFrame:
    stations = list(outcome._stations())
    rows = [_station(station.part.analysis, station.result) for station in stations]
    if len({station.units for station in stations}) > 1 or (outcome._parts[0].file and stations[0].units):
        rows = [row | {"units": station.units or "-"} for row, station in zip(rows, stations, strict=True)]
    return pd.DataFrame([*rows, *({"station": own.name, "status": LEFT_OUT} for own in outcome._failed)]).fillna("-")


def _station(analysis: Analysis, result: Result) -> dict[str, str]:
    row = {"station": result.name, "n": str(result.n_obs), **_parameters(result)}
    row |= {"zeros": decimals(result.zero_share, 3)} if analysis.subject.zeros else {}
    splines = analysis.subject.design and analysis.subject.design.smooths
    row |= {"effective parameters": decimals(result.effective_parameters, 2)} if splines else {}
    row |= {"low outliers": str(result.details["low_outliers"])} if result.details else {}
    row |= {f"{level.period:.10g}-year": with_limits(*to_compare(level, result)) for level in result.levels}
    return row | {"status": result.status.name.lower()}


def comparison_table(comparison: Comparison) -> pd.DataFrame:
    rows = []
    for entries in comparison.stations:
        first = next((entry.result for entry in entries if entry.result.converged), entries[0].result)
        for family, method, result, statistics in entries:
            row = {"station": result.name} if comparison.subject.record.stations else {}
            row |= ({"family": family} if comparison.families else {}) | {"method": method}
            like = first if first.of_logs == result.of_logs else result
            row |= {name: _parameter(name, value, like) for name, value in result.params.items()}
            row |= {f"{level.period:.10g}-year": in_units(level.estimate, first) for level in result.levels}
            row |= {"log-lik": decimals(result.log_likelihood, 2)}
            row |= {"AIC": decimals(result.aic, 2)} if comparison.families else {}
            rows.append(row | {title: decimals(statistics[name], 4) for name, title in _STATISTICS.items()})
    table = pd.DataFrame(rows)
    return table.drop(columns=[title for title in _STATISTICS.values() if (table[title] == number(math.nan)).all()])


def _parameters(result: Result) -> dict[str, str]:
    return {name: _parameter(name, value, result) for name, value in result.params.items()}


def _parameter(name: str, value: float, result: Result) -> str:
    return decimals(value, 3) if name == "shape" else number(value, beside=result.params["scale"])
