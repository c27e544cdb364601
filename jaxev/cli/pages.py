"""The flags `--report` and `--plot`."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxev.cli import command_line
from jaxev.cli.output import note
from jaxev.records.atomic import check_output, replacing


def report_path(path: Path, inputs: list[str]) -> Path:
    return _checked(path, inputs, (".html", ".htm"), "--report takes the name of a page to write, such as flood.html")


def plot_path(path: Path, inputs: list[str]) -> Path:
    return _checked(path, inputs, (".png", ".svg", ".pdf"), "--plot takes the name of a .png, .svg or .pdf to write")


def _checked(path: Path, inputs: list[str], suffixes: tuple[str, ...], wanted: str) -> Path:
    path = path.expanduser()
    check_output(path, [Path(name).expanduser() for name in inputs])
    # Any other name is more likely a record that was meant as the input.
    if path.is_dir() or path.suffix.lower() not in suffixes:
        raise ValueError(f"{wanted}, not {path}")
    return path


def write_report(path: Path, kind: str, analysis: Any, converged: bool = True) -> None:
    """`kind` names the function that makes the page. Each is loaded only now, with the libraries that it needs."""
    module = importlib.import_module("jaxev.report.page" if kind == "fit_page" else "jaxev.report.procedures")
    _write(path, converged, lambda: getattr(module, kind)(analysis, command_line.get()).encode())


def write_plot(path: Path, analysis: Any, converged: bool) -> None:
    module = importlib.import_module("jaxev.report.procedures")
    _write(path, converged, lambda: module.model_picture(analysis, path.suffix.lower()[1:]))


def _write(path: Path, converged: bool, content: Callable[[], bytes]) -> None:
    if not converged:
        note(f"note: There is no estimate, so {path} was not written.")
        return
    whole = content()
    with replacing(path) as draft:
        draft.write_bytes(whole)
    note(f"note: Wrote {path}.")
