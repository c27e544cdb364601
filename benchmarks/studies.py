"""Wall time of each reproduction on two cores, with compilation, and the peak memory of a long study."""

import json
import sys
from collections import Counter

import jax

import jaxev
from benchmarks.harness import Row, duration, isolated, peak_gigabytes, python, row

PAPERS = ("martins-stedinger", "coles-dixon", "lee-shin-park", "fischer-fried-schumann", "oztekin")


def memory() -> float:
    frame = jaxev.simulate(jaxev.GEV(0, 1, 0.1), 25, "lmom", 10_000_000, jax.random.key(0)).to_frame()
    assert frame["median_bias"].notna().all()
    return peak_gigabytes()


def reproduction(paper: str) -> Row:
    seconds, printed = python("-m", "jaxev", "reproduce", paper, "--json", "--no-cache")
    verdicts = [cell["verdict"] for cell in json.loads(printed)["cells"] if not cell["caveat"] and not cell["site"]]
    print(paper, Counter(verdicts), file=sys.stderr)
    return row(f"reproduce {paper}, without --data", duration(seconds))


def run() -> list[Row]:
    peak = isolated(memory, cores=2)
    return [*map(reproduction, PAPERS), row("peak memory, ten million replicates of lmom", f"{peak:.2f} GB")]
