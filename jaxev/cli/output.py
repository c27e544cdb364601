"""What the commands print. Results go to standard output, notes and progress to standard error."""

from __future__ import annotations

import json
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from typing import TYPE_CHECKING, Any

from jaxev.analysis.text import cell, holds_words, printable
from jaxev.wording import FitWarning

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def note(text: str) -> None:
    """One line on standard error."""
    print(_encodable(printable(text), sys.stderr), file=sys.stderr)


def print_line(text: str = "") -> None:
    """One line on standard output."""
    print(_encodable(printable(text), sys.stdout))


def print_json(obj: Any) -> None:
    """Strict JSON: NaN and the infinities are null. Arrays are lists, and a data frame is a list of rows."""
    print(json.dumps(_plain(obj), indent=2, allow_nan=False))


def print_table(frame: pd.DataFrame) -> None:
    """Aligned columns, without the index. Nothing is cut to fit the terminal."""
    columns = []
    for name, column in frame.items():
        cells = [printable(str(name)), *(printable(cell(value)) for value in column)]
        width = max(map(len, cells))
        words = holds_words(cells[1:])
        columns.append([text.ljust(width) if words else text.rjust(width) for text in cells])
    for row in zip(*columns, strict=True):
        print_line("  ".join(row).rstrip())


def print_sections(sections: Iterable[tuple[str, str, pd.DataFrame]]) -> None:
    """Each table under its caption."""
    for _, caption, table in sections:
        print_line()
        print_line(caption)
        print_table(table)


def print_csv(frame: pd.DataFrame) -> None:
    """CSV in UTF-8, without the index. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = frame.astype(object).map(_inert).rename(columns=_inert)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(safe.to_csv(index=False, lineterminator="\n"))


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Each of our own warnings is one line, once."""
    shown, usual = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, FitWarning):
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            note(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show
        yield


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yields `update(done, total)`, which moves a bar on a terminal and writes a line for each tenth to a log."""
    if not sys.stderr.isatty():
        yield _log_tenths(description)
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(description)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _log_tenths(description: str) -> Callable[[int, int], None]:
    reached = 0

    def update(done: int, total: int) -> None:
        nonlocal reached
        tenths = 10 * done // max(total, 1)
        if tenths > reached:
            note(f"{description}: {done:,} of {total:,}")
        reached = tenths

    return update


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.name.lower()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "columns"):
        return _plain(value.to_dict("records"))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if cell(value) == cell(None) else str(value)


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    risky = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    return "'" * risky + printable(value)


def _encodable(text: str, stream: Any) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
