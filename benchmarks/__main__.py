"""`python -m benchmarks [PART ...]` prints the tables that the docs hold, in Markdown."""

import importlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

PARTS = ("fitting", "intervals", "own", "startup", "grids", "studies", "reading", "reliability", "pooling", "coverage")
PACKAGES = ("jax", "numpy", "scipy", "openturns", "lmoments3", "pyextremes", "xclim", "pandas")


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    print(f"{processor}, {len(os.sched_getaffinity(0))} cores. Python {platform.python_version()}, {versions}.")
    for part in parts or PARTS:
        rows = importlib.import_module(f"benchmarks.{part}").run()
        columns = [name for name in rows[0] if any(row[name] for row in rows)]
        table = [columns, ["---"] * len(columns), *([row[name] for name in columns] for row in rows)]
        print(f"\n### {part}\n", *(f"| {' | '.join(cells)} |" for cells in table), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
