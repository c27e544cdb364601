"""The flag `--report`."""

import importlib
from pathlib import Path
from typing import Any

from jaxev.cli import command_line
from jaxev.cli.output import note
from jaxev.records.atomic import check_output, replacing


def report_path(path: Path, inputs: list[str]) -> Path:
    path = path.expanduser()
    check_output(path, [Path(name).expanduser() for name in inputs])
    # Any other name is more likely a record that was meant as the input.
    if path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report takes the name of a page to write, such as flood.html, not {path}")
    return path


def write_report(path: Path, kind: str, analysis: Any, converged: bool = True) -> None:
    """`kind` names the function that makes the page. Each is loaded only now, with the libraries that it needs."""
    if not converged:
        note(f"note: There is no estimate, so {path} was not written.")
        return
    module = importlib.import_module("jaxev.report.page" if kind == "fit_page" else "jaxev.report.procedures")
    text = getattr(module, kind)(analysis, command_line.get())
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    note(f"note: Wrote {path}.")
