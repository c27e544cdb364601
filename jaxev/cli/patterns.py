"""Patterns of files, for a shell that does not expand them."""

import glob
from pathlib import Path


def matches(word: str) -> list[Path]:
    """A quoted pattern is expanded here. One with no match stands as it is, and is reported as a missing file."""
    path = Path(word).expanduser()
    return [path] if path.exists() else [Path(name) for name in sorted(glob.glob(str(path)))] or [path]
