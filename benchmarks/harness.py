"""Timing, and measuring in a fresh process on chosen cores. Linux only, for the pinning and the peak memory."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Row = dict[str, str]

_DEVICE = ("JAX_PLATFORMS", "XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_PYTHON_CLIENT_MEM_FRACTION")


def row(case: str, ours: str, baseline: str = "", ratio: str = "") -> Row:
    return {"case": case, "ours": ours, "baseline": baseline, "ratio": ratio}


def once(call: Callable[[], Any]) -> float:
    import jax

    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def warm(*calls: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The least time of each call after a first run. They take turns, so that a slow spell hits them all."""
    for call in calls:
        once(call)
    return [min(times) for times in zip(*([once(call) for call in calls] for _ in range(repeats)), strict=True)]


def duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def peak_gigabytes(process: int | str = "self") -> float:
    """Unlike getrusage, this does not inherit the peak of the parent."""
    line = next(line for line in Path(f"/proc/{process}/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024 / 1e9


def isolated(function: Callable[..., Any], *arguments: Any, cores: int = 1, cache: str | None = None) -> Any:
    """The function's result, through JSON, from a new process."""
    module = f"benchmarks.{Path(function.__code__.co_filename).stem}"
    script = f"import json, {module} as m; print(json.dumps(m.{function.__name__}(*{arguments!r})))"
    return json.loads(python("-c", script, cores=cores, cache=cache)[1].splitlines()[-1])


def python(*words: str, cores: int | None = None, cache: str | None = None) -> tuple[float, str]:
    """The wall time and the output of a new interpreter on so many cores, which keeps programs only in `cache`.

    Of the caller's JAX settings it has only the choice of a device.
    """
    ours = ("JAX_", "XLA_", "JAXEV_", "PYTHONDONTWRITEBYTECODE")  # an installed package has its bytecode
    environment = {name: value for name, value in os.environ.items() if name in _DEVICE or not name.startswith(ours)}
    environment |= {"JAXEV_CACHE_DIR": cache} if cache else {"JAXEV_NO_CACHE": "1"}
    everywhere = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(everywhere)[:cores])  # of this thread, whose child inherits it
    start = time.perf_counter()
    try:
        result = subprocess.run(
            [sys.executable, *words], cwd=Path(__file__).parents[1], env=environment, capture_output=True, text=True
        )
    finally:
        os.sched_setaffinity(0, everywhere)
    if result.returncode:
        raise RuntimeError(result.stderr)
    return time.perf_counter() - start, result.stdout
