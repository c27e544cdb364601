"""What `jaxev attribute` and `jaxev idf` share: their files, and how they print."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cyclopts import Parameter

from jaxev.analysis.attribution import AttributionAnalysis
from jaxev.analysis.rainfall import RainfallAnalysis
from jaxev.cli.options import OUTPUT_FLAGS, Output
from jaxev.cli.output import note, print_csv, print_json, print_line, print_sections
from jaxev.cli.pages import procedures, write, write_report
from jaxev.report import model_tables
from jaxev.report.saving import plot_path, report_path


@Parameter(name="*", group=OUTPUT_FLAGS)
@dataclass(frozen=True, kw_only=True)
class Files:
    """What is written.

    Parameters
    ----------
    plot
        Write the chart to this PNG, SVG or PDF file.
    report
        Write a self-contained HTML report to this file.
    """

    plot: Path | None = None
    report: Path | None = None

    def checked(self, *inputs: str | None) -> "Files":
        names = [*filter(None, inputs)]
        return Files(
            plot=self.plot and plot_path(self.plot, names), report=self.report and report_path(self.report, names)
        )


NO_FILES = Files()


def deliver(analysis: AttributionAnalysis | RainfallAnalysis, output: Output, files: Files) -> int:
    for text in analysis.notes:
        note(f"note: {text}")
    if files.plot is not None:
        write(
            files.plot, partial(procedures().model_picture, analysis, files.plot.suffix.lower()[1:]), analysis.converged
        )
    if files.report is not None:
        write_report(files.report, partial(procedures().model_page, analysis), analysis.converged)
    if output.json:
        print_json(analysis.document())
    elif output.csv:
        print_csv(analysis.rows())
    else:
        _print_text(analysis)
    for text in analysis.warnings:
        note(f"warning: {text}")
    return 0 if analysis.converged else 1


def _print_text(analysis: AttributionAnalysis | RainfallAnalysis) -> None:
    print_line(analysis.name)
    print_line(analysis.description)
    if not analysis.converged:
        print_line("No estimate")
        return
    if lead := model_tables.lead(analysis):
        for sentence in ("", *lead):
            print_line(sentence)
    print_sections(model_tables.sections(analysis))
    for text in analysis.conventions:
        print_line(text)
