"""Wall time of each reproduction on two cores, with compilation, and the peak memory of a long study."""

import jax

import jaxev
from benchmarks.harness import Row, duration, isolated, peak_gigabytes, python, row

PAPERS = ("martins-stedinger", "coles-dixon", "lee-shin-park", "fischer-fried-schumann", "oztekin")


def memory() -> float:
    frame = jaxev.simulate(jaxev.GEV(0, 1, 0.1), 25, "lmom", 10_000_000, jax.random.key(0)).to_frame()
    assert frame["median_bias"].notna().all()
    return peak_gigabytes()


def run() -> list[Row]:
    times = {paper: python("-m", "jaxev", "reproduce", paper, "--json", "--no-cache")[0] for paper in PAPERS}
    rows = [row(f"reproduce {paper}, without --data", duration(seconds)) for paper, seconds in times.items()]
    return [*rows, row("peak memory, ten million replicates of lmom", f"{isolated(memory, cores=2):.2f} GB")]
