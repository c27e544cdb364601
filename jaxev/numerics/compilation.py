"""Ahead-of-time compilation for the host's chunk loop, and a cache on disk that spares the tracing too."""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

# For a few samples the compiler's time is all that a user waits for. These hold for our programs alone.
_QUICK: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 2,
}
# Each core has a chunk of its own, and handing small kernels to XLA's thread pool only makes them wait.
_ONE_THREAD: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}
_USUAL_MODES = {
    "disable_jit": False,
    "debug_nans": False,
    "debug_infs": False,
    "numpy_dtype_promotion": "standard",
    "numpy_rank_promotion": "allow",
}
_folder: Path | None = None


def cache_programs_in(folder: Path | None) -> None:
    """Keep compiled programs there. They are code, so nobody else may be able to write to the folder."""
    global _folder
    _folder = folder


@contextlib.contextmanager
def ordinary_jax() -> Iterator[None]:
    """Without the modes in which users debug their own code. Ours has NaN for a missing value, and counts in sums."""
    with contextlib.ExitStack() as stack:
        for name, usual in _USUAL_MODES.items():
            if getattr(jax.config, f"jax_{name}") != usual:
                stack.enter_context(getattr(jax, name)(usual))
        yield


def compiled(function: Callable[..., Any], static: tuple[Any, ...], example: list[Any], quick: bool) -> Any:
    """`function(*static, leaves)` compiled for leaves like `example`."""
    types = tuple((a.shape, a.dtype) for a in example)
    return _compile(function, static, types, quick, _settings())


def _settings() -> tuple[Any, ...]:
    """Those of JAX that change what a program computes."""
    names = ("jax_enable_x64", "jax_default_prng_impl", "jax_threefry_partitionable")
    return tuple(getattr(jax.config, name, None) for name in names)


@lru_cache(maxsize=256)
def _compile(function: Callable[..., Any], static: Any, types: Any, quick: bool, settings: Any) -> Any:
    path = _path_for(function, static, types, quick, settings)
    if path and (program := _load(path)):
        return program
    whole: Any = partial(function, *static)
    if path:  # A program that came out of JAX's own cache cannot be stored again. A new name is never in it.
        whole.__name__ = f"jaxev_{uuid.uuid4().hex}"
    lowered = jax.jit(whole).lower([jax.ShapeDtypeStruct(*a) for a in types])
    options = _ONE_THREAD | (_QUICK if quick else {})
    program = lowered.compile({name: value for name, value in options.items() if _may_set(name, value)})
    if path:
        _store(path, program)
    return program


@cache
def _may_set(name: str, value: Any) -> bool:
    """XLA's options come and go between releases, and an unknown one is an error. The user's own flags win."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return name not in os.environ.get("XLA_FLAGS", "")


def _path_for(function: Callable[..., Any], static: Any, *rest: Any) -> Path | None:
    if _folder is None:
        return None
    names = [f"{a.__module__}.{a.__qualname__}" if hasattr(a, "__qualname__") else a for a in (function, *static)]
    description = repr((names, rest))
    if " at 0x" in description or "<locals>" in description:  # a user's function has no name that lasts
        return None
    return _folder / f"{hashlib.sha256((_environment() + description).encode()).hexdigest()}.program"


@cache
def _environment() -> str:
    """Everything else that the machine code depends on: our source, the libraries and the processor."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    processor = platform.node()  # a home folder can be shared by unlike machines
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    libraries = jax.__version__, jax.lib.__version__, sys.version
    return repr((digest.hexdigest(), libraries, processor, os.environ.get("XLA_FLAGS"), jax.device_count()))


def _load(path: Path) -> Any:
    with contextlib.suppress(Exception):  # absent or damaged in any way: compile again
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            code, inputs, outputs = pickle.loads(stored[32:])
            return serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1])
    return None


def _store(path: Path, program: Any) -> None:
    with contextlib.suppress(Exception):  # a cache that cannot be written only costs time
        payload = pickle.dumps(serialize_executable.serialize(program))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(payload).digest() + payload)
        os.replace(file.name, path)
