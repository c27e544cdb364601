"""Wall time of `jaxev fit --example saskatchewan`, on a first and a later run, beside importing its libraries."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

BASELINE = ["-c", "import jax.numpy, pandas"]
COMMAND = ["-m", "jaxev", "fit", "--example", "saskatchewan"]


def timed(arguments: list[str], cache: str) -> tuple[float, str]:
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment["JAXEV_CACHE_DIR"] = cache
    start = time.perf_counter()
    result = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, result.stdout


def run(repeats: int = 3) -> list[dict]:
    rounds = []
    for _ in range(repeats):  # interleaved, so that a busy machine slows all three alike
        with tempfile.TemporaryDirectory() as cache:
            seconds, printed = zip(
                *(timed(arguments, cache) for arguments in (BASELINE, COMMAND, COMMAND)), strict=True
            )
        assert printed[1] == printed[2], "the cache changed the answer"
        rounds.append(seconds)
    baseline, first, later = map(statistics.median, zip(*rounds, strict=True))
    return [
        {
            "case": f"jaxev fit --example saskatchewan: {which} run",
            "ours": f"{seconds:.1f} s",
            "baseline": f"{baseline:.2f} s (import jax.numpy, pandas)",
            "ratio": f"{seconds / baseline:.1f}x the time",
        }
        for which, seconds in (("first", first), ("later", later))
    ]


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row.values()))
