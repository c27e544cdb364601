"""The per-user cache of compiled programs, which spares later runs the compiler."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from platformdirs import user_cache_path

from jaxev.numerics.compilation import cache_programs_in


@contextmanager
def program_cache(enabled: bool) -> Iterator[None]:
    """Use the cache meanwhile, if there is a folder that can be trusted with code."""
    folder = _private_folder() if enabled else None
    with ExitStack() as stack:
        if folder is not None:
            cache_programs_in(folder)
            stack.callback(cache_programs_in, None)
            if getattr(jax.config, "jax_compilation_cache_dir", None) is None:
                stack.enter_context(_small_programs_in(folder))
        yield


def _private_folder() -> Path | None:
    try:
        folder = Path(os.environ.get("JAXEV_CACHE_DIR") or user_cache_path("jaxev", appauthor=False)).expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    shared = os.name == "posix" and (found.st_uid != os.getuid() or found.st_mode & 0o022)
    return None if shared else folder


@contextmanager
def _small_programs_in(folder: Path) -> Iterator[None]:
    """JAX's own cache, for what is compiled outside the chunk loop."""
    settings = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0.0}
    before = {name: getattr(jax.config, name) for name in settings}
    _configure(settings)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            yield
    finally:
        _configure(before)


def _configure(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()
