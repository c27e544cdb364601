"""`jaxev fit`."""

import math
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxev.analysis import export
from jaxev.analysis.cautions import add_cautions
from jaxev.analysis.results import Analysis, analyse
from jaxev.cli import command_line, options
from jaxev.cli.choices import Kind
from jaxev.cli.options import MODEL_FLAGS, OUTPUT_FLAGS, File, Model, Output, Reading, Series, subject_of
from jaxev.cli.output import note, print_csv, print_json, print_line, print_table
from jaxev.cli.remarks import print_notes, print_warnings
from jaxev.inference.promise import PRIOR
from jaxev.records.atomic import check_output, replacing
from jaxev.report import tables


def fit(
    file: File = None,
    /,
    *,
    reading: Reading = options.READING,
    series: Series = options.SERIES,
    model: Model = options.MODEL,
    method: Annotated[str, Parameter(group=MODEL_FLAGS)] = "mle",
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
        The estimator: mle, gml, lmom, or any other that "jaxev compare" lists.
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
    if not 0 < level < 1:
        raise ValueError(f"--level must be between 0 and 1, such as 0.95, not {level:g}")
    if not all(map(math.isfinite, values)):
        raise ValueError("--values must be finite numbers, in the record's units")
    if report is not None:
        report = _report_path(report, [*filter(None, [file]), *model.flood_files])
    subject = subject_of(file, reading, series, model)
    if report is not None and subject.record.stations:
        raise ValueError("a report is of one station; choose it with --station")
    analysis = analyse(subject, method, output.periods, interval, level, output.seed, list(dict.fromkeys(values)))
    add_cautions(analysis)
    print_notes(subject)
    if report is not None:
        _write_report(analysis, report)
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


def _report_path(path: Path, inputs: list[str]) -> Path:
    path = path.expanduser()
    check_output(path, [Path(name).expanduser() for name in inputs])
    # Any other name is more likely a record that was meant as the input.
    if path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report takes the name of a page to write, such as flood.html, not {path}")
    return path


def _write_report(analysis: Analysis, path: Path) -> None:
    if not analysis.converged:
        note(f"note: There is no estimate, so {path} was not written.")
        return
    from jaxev.analysis.review import review
    from jaxev.report.page import render_page

    page = render_page(review(analysis), command_line.get())
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    note(f"note: Wrote {path}.")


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
        print_line(tables.parameters_caption(analysis))
        print_table(tables.parameters_table(analysis, first))
        print_line(subject.sign_convention)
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
    if analysis.without_prior:
        for caption, table in tables.without_prior_tables(analysis):
            print_line()
            print_line(caption)
            print_table(table)
        print_line(PRIOR)
