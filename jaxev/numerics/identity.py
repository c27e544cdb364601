"""The keys of stored programs. Each covers everything that the machine code depends on."""

import contextlib
import dataclasses
import enum
import hashlib
import os
import platform
import sys
import time
from collections import OrderedDict
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import jax
import numpy as np
from jax.extend.mlir import ir

_IMPORTED = time.time()
_SMALL = 64  # elements of an array that is a setting


class _NotOurs(Exception):
    """A name does not say what it computes."""


def _key(*parts: Any) -> str:
    return hashlib.sha256(repr((_machine(), os.environ.get("XLA_FLAGS"), parts)).encode()).hexdigest()


def key_of_program(lowered: Any, options: Any) -> str | None:
    """For one that has been traced. There is none if it depends on anything that cannot be read."""
    text = lowered.as_text()
    if "callback" in text:  # an address in this process
        return None
    # Later releases of JAX keep closed-over arrays out of the text, and pass them as further arguments.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", ())
    main = ir.SymbolTable(lowered.compiler_ir().operation)["main"]
    if len(main.regions[0].blocks[0].arguments) != len(constants) + len(jax.tree.leaves(lowered.args_info)):
        return None
    with contextlib.suppress(TypeError):  # a random key has no bytes
        return _key(text, options, [hashlib.sha256(np.asarray(a).tobytes()).hexdigest() for a in constants])
    return None


def key_of_call(call: Any) -> str | None:
    """For a call that has not been traced. There is none if any code but ours has a part in it."""
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    try:
        return _key(_source(), sorted(settings.items()), list(_words(call)))
    except _NotOurs:
        return None


def words_of(item: Any) -> tuple[str, ...] | None:
    """All that it computes in this process, or None if any code but ours has a part in it."""
    try:
        return tuple(_words(item))
    except _NotOurs:
        return None


def _words(item: Any) -> Iterator[str]:
    if item is OrderedDict:
        yield "OrderedDict"
    elif isinstance(item, type | FunctionType):
        if str(item.__module__).partition(".")[0] not in ("jaxev", "builtins") or "<" in item.__qualname__:
            raise _NotOurs
        yield f"{item.__module__}.{item.__qualname__}"
    elif item is None or type(item) in (bool, int, float, str) or isinstance(item, np.dtype | np.generic):
        yield repr(item)
    elif type(item) is np.ndarray and item.size <= _SMALL and item.dtype.kind in "biuf":
        yield f"{item.dtype.str}{item.shape}{item.tobytes().hex()}"
    elif isinstance(item, partial) and not item.keywords:
        yield from _words(("partial", item.func, item.args))
    elif isinstance(item, MethodType):
        yield from _words(("method", item.__func__, item.__self__))
    elif isinstance(item, jax.tree_util.PyTreeDef):
        yield from _words((item.node_data(), item.children()))
    else:
        yield from _words(type(item))
        parts = _parts(item)
        yield str(len(parts))
        for part in parts:
            yield from _words(part)


def _parts(item: Any) -> list[Any]:
    if isinstance(item, tuple | list):
        return list(item)
    if isinstance(item, enum.Enum):
        return [item.name]
    if getattr(item, "own_digest", None):  # a traced function of ours
        return [item.own_digest]
    if dataclasses.is_dataclass(item):
        return [getattr(item, field.name) for field in dataclasses.fields(item)]
    raise _NotOurs


@cache
def _source() -> str:
    digest, files = hashlib.sha256(np.__version__.encode()), sorted(Path(__file__).parents[1].rglob("*.py"))
    for file in files:
        digest.update(file.read_bytes())
    if not files or any(_IMPORTED < file.stat().st_mtime <= time.time() for file in files):
        raise _NotOurs  # what is on the disk is not what this process runs
    return digest.hexdigest()


@cache
def _machine() -> tuple[Any, ...]:
    processor = platform.node()  # a home folder can be shared by unlike machines
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    device = jax.devices()[0]
    libraries = jax.__version__, jax.lib.__version__, device.client.platform_version, sys.version
    return processor, device.device_kind, jax.device_count(), libraries
