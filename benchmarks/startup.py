"""Wall time of `jaxev fit --example saskatchewan`, on a first and a later run, beside importing its libraries."""

import statistics
import tempfile

from benchmarks.harness import Row, duration, python, row

BASELINE = ["-c", "import jax.numpy, pandas"]
COMMAND = ["-m", "jaxev", "fit", "--example", "saskatchewan"]


def run(repeats: int = 3) -> list[Row]:
    rounds = []
    for _ in range(repeats):  # interleaved, so that a busy machine slows all three alike
        with tempfile.TemporaryDirectory() as cache:
            seconds, printed = zip(
                *(python(*arguments, JAXEV_CACHE_DIR=cache) for arguments in (BASELINE, COMMAND, COMMAND)), strict=True
            )
        assert printed[1] == printed[2], "the cache changed the answer"
        rounds.append(seconds)
    baseline, first, later = map(statistics.median, zip(*rounds, strict=True))
    imports = f"import jax.numpy, pandas {duration(baseline)}"
    runs = {"first": first, "later": later}
    return [
        row(f"jaxev fit --example saskatchewan, {name} run", duration(t), imports, f"{t / baseline:.1f}")
        for name, t in runs.items()
    ]
