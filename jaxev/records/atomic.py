"""Output files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


def check_output(path: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is one of `inputs` by any name."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise ValueError(f"cannot write {path}: it is not an ordinary file")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only")
    if target.exists() and any(Path(source).exists() and target.samefile(source) for source in inputs):
        raise ValueError(f"{path} is the input, which is never overwritten; choose another name")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a temporary path of the same name, not yet created, that becomes `path` if the block succeeds.

    The block may make a file or a folder there. A folder at `path` that has anything in it is never replaced.
    """
    check_output(path)
    target = Path(path).resolve()
    staging = Path(tempfile.mkdtemp(prefix=".jaxev-", dir=target.parent))
    try:
        draft = staging / Path(path).name
        yield draft
        if target.is_file() and draft.is_file():
            shutil.copymode(target, draft)
        try:
            os.replace(draft, target)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
