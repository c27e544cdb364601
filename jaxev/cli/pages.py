"""The flags `--report` and `--plot`."""

import os
import shlex
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from jaxev.cli import typed
from jaxev.cli.output import note
from jaxev.report.saving import save


def procedures() -> ModuleType:
    """Their pages, which are loaded only now, with the libraries that they need."""
    from jaxev.report import procedures

    return procedures


def write_report(path: Path, page: Callable[[str], str], converged: bool = True) -> None:
    """`page` gets the command, with the names of its files and not their paths."""
    write(path, lambda: page(shlex.join(["jaxev", *map(_without_folder, typed.get())])).encode(), converged)


def _without_folder(word: str) -> str:
    flag, sign, value = word.partition("=") if word.startswith("--") else ("", "", word)
    folder = os.path.dirname(os.path.expanduser(value))
    return flag + sign + os.path.basename(value) if os.path.isabs(folder) or os.path.isdir(folder) else word


def write(path: Path, content: Callable[[], bytes], converged: bool) -> None:
    if converged:
        save(path, content())
    note(f"note: Wrote {path}." if converged else f"note: There is no estimate, so {path} was not written.")
