"""`python -m benchmarks [PART ...]` prints the tables that the docs hold, in Markdown."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version
from pathlib import Path

import jax

from benchmarks.harness import isolated

PARTS = (
    "fitting",
    "intervals",
    "own",
    "startup",
    "grids",
    "studies",
    "reading",
    "reliability",
    "pooling",
    "coverage",
    "standards",
    "bounds",
    "regions",
    "models",
    "changes",
    "networks",
    "alarms",
)
PACKAGES = ("jax", "numpy", "scipy", "openturns", "lmoments3", "pyextremes", "xclim", "pandas")


def device() -> str:
    return jax.devices()[0].device_kind


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--ceiling", type=Path, help="a hand-written fit in C, for `fitting` to build and compare with")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    machine = f"{processor}, {len(os.sched_getaffinity(0))} cores, JAX on {isolated(device)}"
    print(f"{machine}. Python {platform.python_version()}, {versions}.")
    for part in given.parts or PARTS:
        run = importlib.import_module(f"benchmarks.{part}").run
        rows = run(given.ceiling) if part == "fitting" else run()
        columns = [name for name in rows[0] if any(row[name] for row in rows)]
        table = [columns, ["---"] * len(columns), *([row[name] for name in columns] for row in rows)]
        print(f"\n### {part}\n", *(f"| {' | '.join(cells)} |" for cells in table), sep="\n", flush=True)


if __name__ == "__main__":
    main()
