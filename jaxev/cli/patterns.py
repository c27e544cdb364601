"""Patterns of files, for a shell that does not expand them."""

import glob
from pathlib import Path

from jaxev.records.source import expanded


def matches(word: str) -> list[Path]:
    """A quoted pattern is expanded here. One with no match stands as it is, and is reported as a missing file."""
    path = expanded(word)
    return [path] if path.exists() else [Path(name) for name in sorted(glob.glob(str(path)))] or [path]
