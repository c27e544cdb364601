"""`jaxev fit`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Group, Parameter

from jaxev.analysis.asked import flood_files
from jaxev.analysis.bulletin import FloodAnalysis
from jaxev.analysis.call import analyse
from jaxev.analysis.outcome import Outcome
from jaxev.cli import options
from jaxev.cli.choices import Kind
from jaxev.cli.options import MODEL_FLAGS, OUTPUT_FLAGS, Files, Model, Output, Reading, Series
from jaxev.cli.output import note, print_csv, print_json, print_line, print_table
from jaxev.cli.pages import write_report
from jaxev.inference.promise import PRIOR
from jaxev.report import tables
from jaxev.report.saving import outcome_page, report_path


@Parameter(name="*", group=Group("Bulletin 17C", sort_key=2.5))
@dataclass(frozen=True, kw_only=True)
class Bulletin:
    """For --method b17c.

    Parameters
    ----------
    regional_skew
        The regional skew, to weight the station's with.
    regional_mse
        Its mean square error; 0 takes the regional skew alone.
    weighting
        The rule of the Bulletin and PeakFQ 7.4, which is the default, or that of PeakFQ 7.5.1.
    low_threshold
        Flows under this are low outliers, in place of those of the Multiple Grubbs-Beck test.
    regulated
        Keep the USGS peaks that are coded as regulated or urban, 6 or C.
    """

    regional_skew: float | None = None
    regional_mse: float | None = None
    weighting: Literal["bulletin", "determinant"] | None = None
    low_threshold: float | None = None
    regulated: bool = False


def fit(
    *files: Files,
    reading: Reading = options.READING,
    series: Series = options.SERIES,
    model: Model = options.MODEL,
    method: Annotated[str, Parameter(group=MODEL_FLAGS)] = "mle",
    bulletin: Bulletin = Bulletin(),
    interval: Annotated[Kind, Parameter(group=OUTPUT_FLAGS)] = "auto",
    level: Annotated[float, Parameter(group=OUTPUT_FLAGS)] = 0.95,
    values: Annotated[tuple[float, ...], options.MANY, Parameter(group=OUTPUT_FLAGS, show_default=False)] = (),
    checks: Annotated[bool, Parameter(group=OUTPUT_FLAGS)] = False,
    output: Output = options.OUTPUT,
    report: Annotated[Path | None, Parameter(group=OUTPUT_FLAGS)] = None,
) -> int:
    """Fit a record and print its design levels, with intervals.

    Parameters
    ----------
    files
        A text table, an Excel workbook or an agency's file, compressed or not; "-" is standard input. Several are a
        network of stations.
    method
        The estimator: mle, gml, lmom, or any other that "jaxev compare" lists; or b17c, for Bulletin 17C.
    interval
        The kind of interval; auto is the best that the fit allows.
    level
        The intervals' confidence level.
    values
        Also give the return period of each of these, such as an observed flood, with its interval.
    checks
        Also make the checks that cost further fits, as --report does.
    report
        Write a self-contained HTML report to this file.
    """
    output.check()
    reading, sources = reading.with_files(files)
    if report is not None:
        report = report_path(report, [*sources, *flood_files(model.historical_floods)])
    outcome = analyse(
        sources if sources[1:] else next(iter(sources), None),
        **options.given(reading, series, model, bulletin),
        method=method,
        return_periods=output.return_periods,
        interval=interval,
        level=level,
        values=values,
        checks=checks or report is not None,
        seed=output.seed,
    )
    for text in outcome.notes:
        note(f"note: {text}")
    if report is not None:
        write_report(report, partial(outcome_page, outcome), outcome.converged or outcome._is_network)
    if output.json:
        print_json(outcome.to_dict())
    elif output.csv:
        print_csv(outcome.to_frame())
        if any(part.analysis.without_prior for part in outcome._parts):
            note(f"note: {PRIOR}")
    else:
        _print_text(outcome)
    for text in outcome.warnings:
        note(f"warning: {text}")
    return 0 if outcome.converged else 1


def _print_text(outcome: Outcome) -> None:
    analyses = [part.analysis for part in outcome._parts]
    analysis, first = analyses[0], analyses[0].results[0]
    print_line(outcome._name)
    print_line(outcome._description)
    if outcome._is_network:
        print_line()
        print_line(outcome._caption)
        print_table(tables.network_table(outcome))
        for text in dict.fromkeys(own.subject.sign_convention for own in analyses):
            print_line(text)
    elif first.converged:
        print_line()
        if isinstance(analysis, FloodAnalysis):
            print_table(tables.bulletin_table(first))
        else:
            print_line(tables.parameters_caption(analysis))
            print_table(tables.parameters_table(analysis, first))
            print_line(analysis.subject.sign_convention)
            if first.curves:
                print_line(tables.about_the_splines(first))
        print_line()
        print_line(tables.levels_caption(analysis))
        print_table(tables.levels_table(first))
    else:
        print_line(f"No estimate: {first.status.name.lower()}")
        return
    if first.periods:
        print_line()
        print_line(tables.periods_caption(analysis))
        print_table(tables.periods_table([own for part in analyses for own in part.results], outcome._is_network))
    for text in tables.conventions(analyses):
        print_line(text)
    for caption, table in tables.without_prior_tables(analyses, outcome._is_network):
        print_line()
        print_line(caption)
        print_table(table)
    if any(own.without_prior for own in analyses):
        print_line(PRIOR)
