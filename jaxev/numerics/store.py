"""The user's folder of compiled programs. It only ever saves time: whatever goes wrong with it, an entry is absent."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

_OFF = "JAXEV_NO_CACHE"
_SUFFIX = ".program"
_MEGABYTES = 256
_BLOCK = 4096  # bytes that even the smallest file takes


def private_folder() -> Path | None:
    """None if it is turned off, or cannot be trusted with code because others may write to it."""
    if os.environ.get(_OFF, "").lower() not in ("", "0", "false"):
        return None
    try:
        folder = Path(os.environ.get("JAXEV_CACHE_DIR") or _usual_folder()).expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return None if _is_shared(folder.stat()) else folder
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None


@contextlib.contextmanager
def turned_off(off: bool) -> Iterator[None]:
    """Meanwhile, and also for the processes that this one starts."""
    before = os.environ.get(_OFF)
    if off:
        os.environ[_OFF] = "1"
    try:
        yield
    finally:
        os.environ.pop(_OFF, None)
        os.environ.update({} if before is None else {_OFF: before})


def _usual_folder() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("jaxev", appauthor=False)


def _is_shared(found: os.stat_result) -> bool:
    return os.name == "posix" and (found.st_uid != os.getuid() or bool(found.st_mode & 0o022))


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def load(folder: Path, key: str) -> bytes | None:
    """What was saved under this key, if it is whole."""
    path = folder / f"{key}{_SUFFIX}"
    try:
        stored = path.read_bytes()
        if _is_shared(path.stat()) or stored[:32] != _seal(key, stored[32:]):
            return None
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # it has been used, and is the last to be evicted
    return stored[32:]


def save(folder: Path, key: str, content: bytes) -> None:
    """Other processes see all of an entry or none of it."""
    with contextlib.suppress(OSError):
        if not _make_room(folder, 32 + len(content)):
            return
        handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", folder)  # one that a killed process leaves is evicted too
        try:
            with open(handle, "wb") as file:
                file.write(_seal(key, content) + content)
            os.replace(draft, folder / f"{key}{_SUFFIX}")
        finally:
            Path(draft).unlink(missing_ok=True)


def _make_room(folder: Path, size: int) -> bool:
    """Evict what has gone unused the longest, and say whether so many more bytes are within the limit."""
    room = _limit() - max(size, _BLOCK)
    if room < 0:
        return False
    entries = []
    for entry in os.scandir(folder):
        with contextlib.suppress(OSError):  # another process has evicted it
            if entry.name.endswith(_SUFFIX):
                entries.append((entry.stat().st_mtime_ns, max(entry.stat().st_size, _BLOCK), entry.path))
    for _, taken, path in sorted(entries, reverse=True):
        if (room := room - taken) < 0:
            Path(path).unlink(missing_ok=True)
    return True


def _limit() -> float:
    given = os.environ.get("JAXEV_CACHE_MB") or _MEGABYTES
    with contextlib.suppress(ValueError):
        if float(given) >= 0:
            return 1e6 * float(given)
    raise ValueError(f"JAXEV_CACHE_MB is {given!r}; set it to a number of megabytes, such as {_MEGABYTES}")
