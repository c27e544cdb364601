"""`jaxev compare`."""

from typing import Annotated

from cyclopts import Parameter

from jaxev.analysis import export
from jaxev.analysis.comparison import Comparison, compare_methods
from jaxev.cli import options
from jaxev.cli.options import MODEL_FLAGS, File, Model, Output, Reading, Series, Words, subject_of
from jaxev.cli.output import print_csv, print_json, print_line, print_table, progress
from jaxev.cli.remarks import print_notes, print_warnings
from jaxev.report import tables
from jaxev.wording import listed


def compare(
    file: File = None,
    /,
    *,
    reading: Reading = options.READING,
    series: Series = options.SERIES,
    model: Model = options.MODEL,
    methods: Annotated[Words, Parameter(group=MODEL_FLAGS)] = (),
    output: Output = options.OUTPUT,
) -> int:
    """Fit a record by every method that suits it, side by side.

    Parameters
    ----------
    file
        A text table, an Excel workbook or an agency's file, compressed or not; "-" is standard input.
    methods
        Only these, such as mle gml lmom.
    """
    output.check()
    reading, file = reading.with_file(file)
    subject = subject_of(file, reading, series, model)
    suitable = subject.suitable_methods()
    if unsuitable := [name for name in methods if name not in suitable]:
        raise ValueError(f"cannot compare {listed(unsuitable)} here; choose --methods from {', '.join(suitable)}")
    with progress("Fitting methods") as update:
        chosen = list(dict.fromkeys(methods or suitable))
        comparison = compare_methods(subject, chosen, output.periods, output.seed, update)
    print_notes(subject)
    if output.json:
        print_json(export.comparison_document(comparison, output.seed))
    elif output.csv:
        print_csv(export.comparison_rows(comparison))
    else:
        _print_text(comparison)
    print_warnings(subject, comparison.warnings)
    return 0 if comparison.converged else 1


def _print_text(comparison: Comparison) -> None:
    subject = comparison.subject
    print_line(subject.record.name)
    print_line(comparison.description + (f", at {subject.where}" if subject.at else ""))
    print_line()
    print_table(tables.comparison_table(comparison))
    print_line()
    for text in (subject.sign_convention, subject.definition, tables.statistics_caption(comparison)):
        print_line(text)
