"""Wall time of each reproduction, and the peak memory of a long study. Each runs in a new process with no cache."""

import os
import subprocess
import sys
import time

PAPERS = ("martins-stedinger", "coles-dixon", "lee-shin-park", "fischer-fried-schumann", "oztekin")
REPLICATES = 10_000_000
AIM_SECONDS, LIMIT_BYTES = 60, 2e9

# VmHWM belongs to this process alone; ru_maxrss would include the parent's memory at the time of the fork.
STUDY = """
import re, sys, jax, jaxev
frame = jaxev.simulate(jaxev.GEV(0, 1, 0.1), 25, "lmom", int(sys.argv[1]), jax.random.key(0)).to_frame()
assert frame["median_bias"].notna().all()
print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
"""


def python(*words: str) -> str:
    cold = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    return subprocess.run([sys.executable, *words], env=cold, capture_output=True, text=True, check=True).stdout


def reproduction(paper: str) -> dict:
    start = time.perf_counter()
    python("-m", "jaxev", "reproduce", paper, "--json", "--no-cache")
    seconds = time.perf_counter() - start
    return {
        "case": f"Reproduce {paper}, " + ("with no series to fit" if paper == "oztekin" else "with compilation"),
        "ours": f"{seconds:.0f} s",
        "baseline": f"{AIM_SECONDS} s (aim)",
        "ratio": f"{seconds / AIM_SECONDS:.2f}x the aim",
    }


def memory(replicates: int) -> dict:
    peak = int(python("-c", STUDY, str(replicates)))
    return {
        "case": f"Simulate {replicates:,} replicates (lmom, n = 25): peak memory",
        "ours": f"{peak / 1e9:.2f} GB",
        "baseline": f"{LIMIT_BYTES / 1e9:.0f} GB (limit)",
        "ratio": f"{peak / LIMIT_BYTES:.2f}x the limit",
    }


def run(replicates: int = REPLICATES) -> list[dict]:
    return [*map(reproduction, PAPERS), memory(replicates)]


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row.values()))
