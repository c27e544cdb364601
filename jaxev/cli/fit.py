"""`jaxev fit`."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Group, Parameter

from jaxev.analysis import export
from jaxev.analysis.bulletin import METHOD, UNOFFICIAL, Choices, FloodAnalysis, analyse_floods
from jaxev.analysis.cautions import add_cautions
from jaxev.analysis.results import Analysis, analyse
from jaxev.cli import options
from jaxev.cli.choices import Kind
from jaxev.cli.options import MODEL_FLAGS, OUTPUT_FLAGS, File, Model, Output, Reading, Series, check_level, subject_of
from jaxev.cli.output import note, print_csv, print_json, print_line, print_table
from jaxev.cli.pages import report_path, write_report
from jaxev.cli.remarks import print_notes, print_warnings
from jaxev.inference.promise import PRIOR
from jaxev.report import tables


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
    """

    regional_skew: float | None = None
    regional_mse: float | None = None
    weighting: Literal["bulletin", "determinant"] | None = None
    low_threshold: float | None = None

    def checked(self, method: str, model: Model, interval: str) -> Model:
        if method != METHOD:
            for name in (name for name, value in asdict(self).items() if value is not None):
                raise ValueError(f"--{name.replace('_', '-')} is for Bulletin 17C; add --method {METHOD}")
            return model
        others = {"family": model.family not in (None, "lp3"), "interval": interval != "auto"}
        others |= {name: getattr(model, name) for name in ("minima", "zeros", "loc", "scale")}
        for name in (name for name, given in others.items() if given):
            raise ValueError(
                "Bulletin 17C prescribes log-Pearson III for floods with no trend, its own limits, and zeros as low"
                f" outliers; drop --{name}, or choose another --method"
            )
        return replace(model, family="lp3")


def fit(
    file: File = None,
    /,
    *,
    reading: Reading = options.READING,
    series: Series = options.SERIES,
    model: Model = options.MODEL,
    method: Annotated[str, Parameter(group=MODEL_FLAGS)] = "mle",
    bulletin: Bulletin = Bulletin(),
    interval: Annotated[Kind, Parameter(group=OUTPUT_FLAGS)] = "auto",
    level: Annotated[float, Parameter(group=OUTPUT_FLAGS)] = 0.95,
    values: Annotated[tuple[float, ...], options.MANY, Parameter(group=OUTPUT_FLAGS, show_default=False)] = (),
    output: Output = options.OUTPUT,
    report: Annotated[Path | None, Parameter(group=OUTPUT_FLAGS)] = None,
) -> int:
    """Fit a record and print its design levels, with intervals.

    Parameters
    ----------
    file
        A text table, an Excel workbook or an agency's file, compressed or not; "-" is standard input.
    method
        The estimator: mle, gml, lmom, or any other that "jaxev compare" lists; or b17c, for Bulletin 17C.
    interval
        The kind of interval; auto is the best that the fit allows.
    level
        The intervals' confidence level.
    values
        Also give the return period of each of these, such as an observed flood, with its interval.
    report
        Write a self-contained HTML report to this file.
    """
    output.check()
    reading, file = reading.with_file(file)
    check_level(level)
    if not all(map(math.isfinite, values)):
        raise ValueError("--values must be finite numbers, in the record's units")
    if report is not None:
        report = report_path(report, [*filter(None, [file]), *model.flood_files])
    subject = subject_of(file, reading, series, bulletin.checked(method, model, interval))
    if report is not None and subject.record.stations:
        raise ValueError("a report is of one station; choose it with --station")
    analysis: Analysis
    distinct = list(dict.fromkeys(values))
    if method == METHOD:
        analysis = analyse_floods(subject, Choices(**asdict(bulletin)), output.periods, level, output.seed, distinct)
    else:
        analysis = analyse(subject, method, output.periods, interval, level, output.seed, distinct)
        add_cautions(analysis)
    print_notes(subject)
    if report is not None:
        write_report(report, "bulletin_page" if method == METHOD else "fit_page", analysis, analysis.converged)
    if output.json:
        print_json(export.fit_document(analysis))
    elif output.csv:
        print_csv(export.fit_rows(analysis))
        if analysis.without_prior:
            note(f"note: {PRIOR}")
    else:
        _print_text(analysis)
    print_warnings(subject, (result.warnings for result in analysis.results), analysis.shortfall)
    return 0 if analysis.converged else 1


def _print_text(analysis: Analysis) -> None:
    subject, first = analysis.subject, analysis.results[0]
    print_line(subject.record.name)
    print_line(analysis.description)
    if subject.record.stations:
        print_line()
        print_line(tables.levels_caption(analysis))
        print_table(tables.stations_table(analysis))
        print_line(subject.sign_convention)
    elif first.converged:
        print_line()
        if isinstance(analysis, FloodAnalysis):
            print_table(tables.bulletin_table(first))
        else:
            print_line(tables.parameters_caption(analysis))
            print_table(tables.parameters_table(analysis, first))
            print_line(subject.sign_convention)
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
        print_table(tables.periods_table(analysis))
    print_line(subject.definition)
    if isinstance(analysis, FloodAnalysis):
        for text in (analysis.about_the_skew, tables.outliers_caption(analysis), UNOFFICIAL):
            print_line(text)
    if analysis.without_prior:
        for caption, table in tables.without_prior_tables(analysis):
            print_line()
            print_line(caption)
            print_table(table)
        print_line(PRIOR)
